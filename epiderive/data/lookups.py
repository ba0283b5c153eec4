"""The tables that are not series: populations, and a generation interval's probabilities."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epiderive.core import arguments
from epiderive.core.errors import InputError, listing
from epiderive.core.results import Floats
from epiderive.data import columns
from epiderive.data.cells import numbers
from epiderive.data.containers.loading import load
from epiderive.data.containers.table import Table
from epiderive.data.places import same_place
from epiderive.data.series import Series

MAX_LAG = 1000


def _column(table: Table, index: int) -> Floats:
    def place(row: int) -> str:
        return f"{table.name}, row {table.lines[row]}"

    return numbers.parse(table.cells[:, index].tolist(), place, None, table.decimal)


def _days_and_chances(table: Table) -> tuple[Floats, Floats]:
    numeric = [i for i, kind in enumerate(columns.content_kinds(table)) if kind == "number"]
    if len(numeric) not in (1, 2):
        raise InputError(
            f"--interval needs two columns of numbers, the day and its probability; {table.name} has {len(numeric)}."
        )
    found = [_column(table, index) for index in numeric]
    if len(gaps := np.flatnonzero(np.isnan(found).any(axis=0))):
        raise InputError(
            f"{table.name}, row {table.lines[gaps[0]]}: --interval needs a number in every cell."
        )
    if len(found) == 1:
        return np.arange(len(found[0]), dtype=float), found[0]
    is_reversed = (found[0] % 1).any() and not (found[1] % 1).any()
    return (found[1], found[0]) if is_reversed else (found[0], found[1])


def read_interval(source: Any) -> Floats:
    """The probability of each day from 0 on, from a table of days and probabilities or from a plain list."""
    days, chances = _days_and_chances(load(source, {})[0])
    if not np.isin(days, np.arange(MAX_LAG + 1)).all() or len(set(days)) < len(days):
        raise InputError(f"The days of --interval must be whole numbers from 0 to {MAX_LAG:,}, each once.")
    if not (chances >= 0).all() or abs(chances.sum() - 1) > 0.02:
        raise InputError(
            f"The probabilities of --interval must not be negative and must add up to 1, not {chances.sum():.4g}."
        )
    weights = np.bincount(days.astype(int), chances / chances.sum()).astype(float)
    if weights[0] > 0:
        raise InputError(
            "--interval gives day 0 a probability, and in Cori's method nobody infects on their own day. Start at day 1."
        )
    return weights


class Populations:
    """Sizes by name, from a table or a mapping, or else from each series' own file."""

    def __init__(self, source: Any = None) -> None:
        self.sizes: dict[str, set[float]] = {}
        if isinstance(source, Mapping) and all(np.ndim(size) == 0 for size in source.values()):
            for name, size in source.items():
                number = arguments.number(f"The population of {name}", size, above=0)
                self.sizes.setdefault(same_place(str(name)), set()).add(number)
        elif source is not None:
            self._read(load(source, {})[0])

    def _read(self, table: Table) -> None:
        content = columns.content_kinds(table)
        found = [i for i, header in enumerate(table.header) if columns.is_population(header)]
        found = found or [i for i, kind in enumerate(content) if kind == "number"]
        names = [i for i, kind in enumerate(content) if kind == "text"]
        if len(found) != 1 or not names:
            raise InputError(
                "--populations needs a column that holds names and one called population; "
                f"{table.name} has {listing(table.header)}{'' if names else ', and no names in them'}."
            )
        sizes = _column(table, found[0])
        parts = [i for i in names if columns.place_rank(table.header[i]) == 1]
        whole = [i for i in names if columns.place_rank(table.header[i]) == 0] or names[:1]
        # A row names its finest place. Whole countries come last, so that they win a name such as Georgia.
        depths = (table.cells[:, parts] != "").sum(axis=1)
        for depth in sorted(set(depths), reverse=True):
            named: dict[str, set[float]] = {}
            for row in np.flatnonzero((depths == depth) & (sizes > 0)):
                finest = [cell for cell in table.cells[row, parts] if cell][:1]
                for name in finest or table.cells[row, whole]:
                    named.setdefault(same_place(name), set()).add(float(sizes[row]))
            self.sizes |= named

    def of(self, series: Series) -> float | None:
        sizes = sorted(self.sizes.get(same_place(series.location or ""), ()))
        if len(sizes) > 1:
            raise InputError(
                f"--populations gives {series.location} several sizes: {listing(f'{size:.10g}' for size in sizes)}. "
                "Keep one row for it."
            )
        return sizes[0] if sizes else series.population
