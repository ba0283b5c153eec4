"""Numbers as people write them. The decimal mark is decided from the whole column."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from epiderive.core.errors import InputError, shortened
from epiderive.core.results import Floats

LARGEST = 1e15  # above it a float no longer holds every whole number
_MISSING = {
    "",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "null",
    "none",
    "-",
    "--",
    "–",
    "—",
    ".",
    "..",
    "...",
    "?",
    "n.d.",
    "n.a.",
}
_SPACING = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_FORMS = {
    name: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}})({mark}\d*)?|{mark}\d+)([eE][+-]?\d{{1,3}})?",
        re.A,
    )
    for name, mark, group in [("point", r"\.", ","), ("comma", ",", r"\.")]
}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    return len(cell) < 40 and bool(_FORMS["point"].fullmatch(cell) or _marks(_bare(cell)))


def _bare(cell: str) -> str:
    return _SPACING.sub("", cell).replace("−", "-").rstrip("*†‡")  # footnote marks


def _marks(bare: str) -> set[str]:
    """The decimal marks under which the text is a number."""
    return {name for name, form in _FORMS.items() if form.fullmatch(bare)}


def parse(
    cells: Sequence[str], place: Callable[[int], str], decimal: str | None, usual: str | None = None
) -> Floats:
    """The cells' values, with NaN for the missing. `place` names a cell, by its position, in an error.

    `usual` is the mark that the file's delimiter implies, if any.
    """
    joined = "".join(cells)
    if joined.isascii() and joined.isdigit():  # the common case, at a tenth of the cost
        values = np.array([float(cell or "nan") for cell in cells])
    else:
        values = _parse_marked(
            ["" if is_missing(cell) else _bare(cell) for cell in cells], place, decimal, usual
        )
    for position in np.flatnonzero(np.abs(values) > LARGEST)[:1]:
        raise InputError(f"{place(position)}: {shortened(cells[position], 30)} is too large to be a count.")
    return values


def _parse_marked(
    cells: list[str], place: Callable[[int], str], decimal: str | None, usual: str | None
) -> Floats:
    marks = {cell: _marks(cell) for cell in dict.fromkeys(cells) if cell}
    possible = {decimal} if decimal else set(_FORMS)
    for cell, allowed in marks.items():
        if not possible & allowed:
            cause = "has another decimal mark than the rest" if allowed else "is not a number"
            raise InputError(
                f"{place(cells.index(cell))}: '{shortened(cell, 40)}' {cause}. Correct it or leave it empty."
            )
        possible &= allowed
    doubtful = [cell for cell in marks if not cell.lstrip("+-").isdigit() and "e" not in cell.lower()]
    mark = min(possible) if len(possible) == 1 or not doubtful else _settle(doubtful, list(marks), usual)
    if mark is None:
        raise InputError(
            f"{place(cells.index(doubtful[0]))}: '{doubtful[0]}' could be a decimal or have a thousands separator. "
            "Name the decimal mark with --decimal point or --decimal comma."
        )
    plain = str.maketrans({",": ""} if mark == "point" else {".": "", ",": "."})
    return np.array([float(cell.translate(plain) or "nan") for cell in cells])


def _settle(doubtful: list[str], cells: list[str], usual: str | None) -> str | None:
    """Every marked number looks like 1.234. It is in thousands if that continues the plain numbers."""
    if len({cell[-4] for cell in doubtful}) > 1:
        return None
    as_thousands = "comma" if doubtful[0][-4] == "." else "point"  # the decimal mark is then the other
    largest_plain = max((abs(float(cell)) for cell in cells if cell.lstrip("+-").isdigit()), default=0)
    if largest_plain >= 1000:
        return as_thousands if usual == as_thousands else None
    smallest = min(abs(float(cell.replace(",", "."))) for cell in doubtful)
    continues = (
        largest_plain**2 > 1000 * smallest**2 and not usual
    )  # a comma-separated file's mark is the point
    return as_thousands if usual == as_thousands or continues else None
