"""CSV, TSV and their kin."""

import csv
import io
import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from epiderive.core.errors import InputError
from epiderive.core.results import Array
from epiderive.data.cells.words import fold, subject
from epiderive.data.containers import table
from epiderive.data.containers.picking import pick_lines
from epiderive.data.containers.table import Table, kind_of

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_HEAD = 1 << 18  # bytes from which the delimiter and the columns are judged
LARGE = 1 << 22  # bytes from which it pays to pick out the wanted lines first


def read(data: bytes, name: str, places: Collection[str], notes: tuple[str, ...]) -> Table:
    """With `places`, rows about other places may be left out."""
    data = data.rstrip(b"\x1a\0")  # DOS's end of file, and padding
    if b"\0" in data:
        raise InputError(f"{name} is not a text table or a workbook: it holds binary data.")
    head = data[:_HEAD].decode(errors="ignore").splitlines()[:200]
    delimiter = max(_DELIMITERS, key=lambda delimiter: _merit(head, delimiter))
    table.check_size(0, max((line.count(delimiter) for line in head), default=0))
    picked = _lines_about(data, head, delimiter, places) if places and len(data) > LARGE else None
    if picked is None:
        table.check_size(data.count(b"\n"), max((line.count(delimiter) + 1 for line in head[-3:]), default=0))
    content, numbers = picked or (data, None)
    rows, lines = _split(io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline=""), delimiter, name)
    return table.build(
        rows,
        lines if numbers is None else numbers[np.array(lines) - 1],
        ragged=True,
        name=name,
        source=f"{name}, text separated by {_DELIMITERS[delimiter]}",
        decimal="point" if delimiter == "," else None,
        notes=notes,
    )


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _merit(head: list[str], delimiter: str) -> float:
    """How many dates and numbers the delimiter sets free."""
    try:
        rows = [row[:30] for row in _reader(head[:60], delimiter)]
    except csv.Error:
        return -1
    kinds = [kind_of(cell.strip()) for row in rows for cell in row]
    found = 3 * kinds.count("date") + kinds.count("number") + sum(len(row) > 1 for row in rows) / 100
    if delimiter != " ":
        return found
    # Spaces also part dates and thousands, so they are the last resort.
    unmarked = sum(not re.search(r"[\t;|,]", line) for line in head) > len(head) / 2
    return found - len(rows) / 50 if unmarked else -1


def _split(text: Iterable[str], delimiter: str, name: str) -> tuple[list[list[str]], list[int]]:
    reader = _reader(text, delimiter)
    rows, lines = [], [0]
    try:
        for row in reader:
            rows.append([cell.strip() for cell in row])
            lines.append(reader.line_num)
            if lines[-1] - lines[-2] > 1:
                _check_quotes(row, delimiter)
    except csv.Error as error:
        start = lines[len(rows) - 1] if len(lines) > len(rows) > 0 and "quot" in str(error) else lines[-1]
        raise InputError(f"{name}, line {start + 1}: {error}. Check the quotation marks there.") from None
    return rows, [line + 1 for line in lines[:-1]]


def _check_quotes(row: list[str], delimiter: str) -> None:
    """An unclosed quotation mark would swallow the rows after it in silence."""
    for cell in row:
        for line in cell.splitlines()[1:]:
            if delimiter in line and {"date", "number"} & {
                kind_of(part.strip()) for part in line.split(delimiter)
            }:
                raise csv.Error("a quoted cell runs on into the next rows")


def _lines_about(
    data: bytes, head: list[str], delimiter: str, places: Collection[str]
) -> tuple[bytes, Array] | None:
    top = list(_reader(head[:-1], delimiter))
    body = top[len(top) // 2 :]
    labels = [i for i, column in enumerate(zip(*body, strict=False)) if "text" in map(kind_of, column)]
    # A place that is named at the top may be a column, and then every line is about it.
    titles = [
        fold(cell) for row in top[:30] if {kind_of(cell) for cell in row} <= {"text", "blank"} for cell in row
    ]
    if not labels or delimiter == " " or {*titles, *map(subject, titles)} & set(map(fold, places)):
        return None
    return pick_lines(data, delimiter, labels, places, len(top))
