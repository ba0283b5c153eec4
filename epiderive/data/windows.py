"""Part of a series, and a series summed to weeks."""

from dataclasses import replace
from typing import Any

import numpy as np

from epiderive.core import arguments
from epiderive.core.errors import InputError, plural
from epiderive.data import steps
from epiderive.data.cells.dates import readings
from epiderive.data.containers.table import as_text
from epiderive.data.series import Series, span, take, usual_step

_SATURDAY = 5


def narrowed(series: Series, options: Any) -> Series:
    """Apply --start, --end and --weekly, and note what is odd about the rows that remain."""
    start, end = options.get("start"), options.get("end")
    if start is not None or end is not None:
        series = _window(series, start, end)
    if options.get("weekly"):
        series = _weekly(series)
    return replace(series, notes=(*series._source_notes, *steps.irregularities(series)))


def _window(series: Series, start: Any, end: Any) -> Series:
    low = -np.inf if start is None else _day(series, "--start", start)
    high = np.inf if end is None else _day(series, "--end", end)
    if low > high:
        raise InputError(f"--start {start} is after --end {end}.")
    inside = (series.t >= low) & (series.t <= high)
    if not inside.any():
        raise InputError(f"No row lies between --start and --end. The series runs from {span(series)}.")
    return take(series, inside)


def _day(series: Series, flag: str, value: Any) -> float:
    if series._origin is None:
        return arguments.number(f"{flag}, for a series without dates,", value)
    meanings = set(readings(as_text(value)).values())
    if len(meanings) != 1:
        raise InputError(f"{flag} must be a date such as 2020-03-18, not '{value}'.")
    return (meanings.pop() - series._origin).days


def _weekly(series: Series) -> Series:
    """Weeks end on Saturday, as epidemiological weeks do. Without dates they count from the first row."""
    t, step = series.t, usual_step(series.t)
    if step == 7 and not (np.diff(t) % 7).any():
        return series
    if series._is_prevalence:
        raise InputError(
            f"--weekly adds counts, and '{series.column}' is a prevalence, which cannot be added."
        )
    last_day = t[0] + 6 if series._origin is None else (_SATURDAY - series._origin.weekday()) % 7
    # Where there are never reports on Saturday, weeks end on the latest day that has them.
    last_day -= ((last_day - t) % 7).min() if len(t) > 7 else 0
    starts = np.append(t[0] - 1, series._starts[1:]) if np.isnan(series._starts[0]) else series._starts
    # Runs of rows, each up to a week's last day. One counts if its rows cover whole weeks without a hole.
    ends = np.flatnonzero((t - last_day) % 7 == 0)
    firsts = np.append(0, ends[:-1] + 1)[: len(ends)]
    covered = np.cumsum(np.append(0, t - starts))
    length = t[ends] - starts[firsts]
    whole = (length % 7 == 0) & (covered[ends + 1] - covered[firsts] == length)
    whole, firsts = _from_last_opening(series, starts, ends, firsts, whole)
    if not whole.any():
        raise InputError(f"--weekly finds no whole week in these {steps.describe(t)} counts.")
    ends, firsts = ends[whole], firsts[whole]
    new, opened = np.zeros(len(t)), np.zeros(len(t))
    new[ends] = series.cumulative[ends] - series.cumulative[firsts] + series.new[firsts]
    opened[ends] = series._starts[firsts]
    left_out = len(t) - int((ends - firsts + 1).sum())
    note = (
        f"Summed to weeks, leaving out {plural(left_out, 'row')} of partial weeks with "
        f"{series.new.sum() - new.sum():,.10g} new cases. Those before a week still count in its cumulative value."
    )
    return take(
        series,
        ends,
        new=new,
        _starts=opened,
        _source_notes=series._source_notes + ((note,) if left_out else ()),
    )


def _from_last_opening(series: Series, starts: Any, ends: Any, firsts: Any, whole: Any) -> tuple[Any, Any]:
    """A run that a missing Saturday has lengthened may still end in a whole week."""
    for run in np.flatnonzero(~whole):
        rows = np.arange(firsts[run], ends[run] + 1)
        rows = rows[starts[rows] >= series.t[ends[run]] - 7]
        if (series.t[rows] - starts[rows]).sum() == 7:
            whole[run], firsts[run] = True, rows[0]
    return whole, firsts
