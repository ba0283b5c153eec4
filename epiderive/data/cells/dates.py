"""Dates as people write them. The order of day and month is decided from the whole column."""

import calendar
import datetime
import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

from epiderive.core.errors import InputError
from epiderive.data.cells.words import fold

_MONTH_NAMES = (
    "january janvier januar janner enero janeiro gennaio",
    "february fevrier februar febrero fevereiro febbraio",
    "march mars marz maerz mrz marzo marco",
    "april avril abril aprile",
    "may mai mayo maio maggio",
    "june juin juni junio junho giugno",
    "july juillet juli julio julho luglio",
    "august aout agosto",
    "september septembre septiembre setiembre setembro settembre",
    "october octobre oktober octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dezembro dicembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, 5, len(name))
    if name[:length] != "jui"  # juin or juillet
}
_CLOCK = re.compile(
    r"(t|,? )\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|gmt|[a-z]{1,2}[sd]?t)?([+-]\d\d:?(\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^[a-z-]{2,14}\.?,? (?=.*\d.*\d)")
_NUMERIC = re.compile(r"(\d{1,4})([-/. ]) ?(\d{1,2})\2 ?(\d{1,4})\.?", re.A)
_ISO_WEEK = re.compile(r"(\d{4})[-/ ]?k?w ?(\d{1,2})(?:-?([1-7]))?", re.A)
_YEAR_AND = re.compile(r"((?:18|19|20)\d\d)[-/ ](\d\d)", re.A)
_ORDERS = ("dmy", "mdy", "ymd")
_EXAMPLE = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

# What a cell can mean: a date under each order that allows one. Empty if it is no date.
Readings = Mapping[str, datetime.date]


@lru_cache(maxsize=65_536)
def readings(cell: str, weeks: bool = False) -> Readings:
    """With `weeks`, 2020-12 is a week and not a month. A week or a month is dated by its last day.

    >>> readings("1er avril 2020")["dmy"]
    datetime.date(2020, 4, 1)
    """
    if not 5 < len(cell) < 60 or cell.isdigit():
        return {}
    text = _CLOCK.sub("", fold(cell))
    if numeric := _NUMERIC.fullmatch(text) or _NUMERIC.fullmatch(_without_weekday(text)):
        fields = numeric[1], numeric[3], numeric[4]
        if len(fields[0]) == 4:
            return _under_any_order(_date(*fields))
        orders = _ORDERS if all(len(field) == 2 for field in fields) else _ORDERS[:2]
        found = {order: _date(*(fields[order.index(part)] for part in "ymd")) for order in orders}
        return {order: date for order, date in found.items() if date}
    return _under_any_order(
        _period_end(text, weeks) or _with_month_name(text) or _with_month_name(_without_weekday(text))
    )


def _without_weekday(text: str) -> str:
    return _WEEKDAY.sub("", text)


def _under_any_order(date: datetime.date | None) -> Readings:
    return dict.fromkeys(_ORDERS, date) if date else {}


def _date(year: str, month: str | int, day: str | int) -> datetime.date | None:
    if len(year) not in (2, 4):
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900  # POSIX's rule
    try:
        date = datetime.date(century + int(year), int(month), int(day))
    except ValueError:
        return None
    return date if 1000 < date.year < 3000 else None


def _period_end(text: str, weeks: bool) -> datetime.date | None:
    pair = _YEAR_AND.fullmatch(text)
    try:
        if week := _ISO_WEEK.fullmatch(text):
            return datetime.date.fromisocalendar(int(week[1]), int(week[2]), int(week[3] or 7))
        if pair and weeks:
            return datetime.date.fromisocalendar(int(pair[1]), int(pair[2]), 7)
        return _date(pair[1], pair[2], calendar.monthrange(int(pair[1]), int(pair[2]))[1]) if pair else None
    except ValueError:
        return None


def _with_month_name(text: str) -> datetime.date | None:
    tokens = re.findall(r"[a-z]+|[0-9]+", re.sub(r"(?<=\d)(st|nd|rd|th|er|o)\b|\b(de|del|of)\b", " ", text))
    words, numbers = (
        [token for token in tokens if token.isalpha()],
        [token for token in tokens if token.isdigit()],
    )
    if len(words) != 1 or words[0] not in _MONTHS:
        return None
    if len(numbers) != 2:
        return _period_end(f"{numbers[0]}-{_MONTHS[words[0]]:02}", weeks=False) if len(numbers) == 1 else None
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return _date(year, _MONTHS[words[0]], day)


def has_clock(cell: str) -> bool:
    return bool(_CLOCK.search(fold(cell)))


def mmwr_week_end(year: int, week: int) -> datetime.date:
    """The Saturday that ends an epidemiological week. Week 1 is the one that holds 4 January."""
    fourth = datetime.date(year, 1, 4)
    return fourth + datetime.timedelta(days=(5 - fourth.weekday()) % 7 + 7 * (week - 1))


def is_date(cell: str) -> bool:
    return bool(readings(cell) or readings(cell, weeks=True))


def parse(
    cells: Iterable[str], order: str | None, weeks: bool = False
) -> tuple[dict[str, datetime.date], str]:
    """The date of each cell that is one, and the order that was used, if it mattered."""
    distinct = list(dict.fromkeys(cells))
    weeks = weeks or any(readings(cell, True) and not readings(cell) for cell in distinct)
    found = {cell: dates for cell in distinct if (dates := readings(cell, weeks))}
    chosen = order or _decide(found)
    for cell, dates in found.items():
        if chosen not in dates:
            raise InputError(
                f"'{cell}' is not a date with the {_EXAMPLE[chosen]}. Correct it, or --date-order."
            )
    mattered = any(len(dates) < 3 or len(set(dates.values())) > 1 for dates in found.values())
    return {cell: dates[chosen] for cell, dates in found.items()}, _EXAMPLE[chosen] if mattered else ""


def _decide(found: Mapping[str, Readings]) -> str:
    misfits = {order: [cell for cell, dates in found.items() if order not in dates] for order in _ORDERS}
    columns = {order: [dates[order] for dates in found.values()] for order in _ORDERS if not misfits[order]}
    if not columns:
        raise InputError(
            f"The dates mix orders: '{misfits['dmy'][0]}' cannot be day first, and '{misfits['mdy'][0]}' "
            "cannot be month first. Write them all in one way."
        )
    if "ymd" in columns and len(columns) > 1 and found:
        # 18/03/20, 19/03/20 could be years apart, but nobody means that.
        spans = {order: max(dates) - min(dates) for order, dates in columns.items()}
        year_last = min(span for order, span in spans.items() if order != "ymd")
        if spans["ymd"] * 3 < year_last:
            return "ymd"
        if year_last * 3 < spans["ymd"]:
            del columns["ymd"]
    for cell, dates in found.items():
        if len({dates[order] for order in columns}) > 1:
            choices = " or ".join(f"{dates[order]} (--date-order {order})" for order in columns)
            raise InputError(
                f"The dates could be day first or month first: '{cell}' is {choices}. Say which."
            )
    return next(iter(columns))


def from_number(value: float) -> tuple[datetime.date | None, str]:
    """The date that a number can stand for, and the convention by which it does."""
    if 10_000 <= value < 80_000:
        return datetime.date(1899, 12, 30) + datetime.timedelta(days=int(value)), "spreadsheet serials"
    if 1.8e7 < value < 2.2e7 and value.is_integer():
        digits = str(int(value))
        return _date(digits[:4], digits[4:6], digits[6:]), "dates as YYYYMMDD"
    for per_day in (86_400, 86_400_000):
        if 3000 < value / per_day < 50_000:
            return datetime.date(1970, 1, 1) + datetime.timedelta(days=int(value / per_day)), "Unix times"
    return None, ""
