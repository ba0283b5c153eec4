"""One place's counts through time: what every reader gives and every analysis takes."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from epiderive.core.results import Array, Floats, Result


@dataclass(frozen=True, kw_only=True, eq=False)
class Series(Result):
    """Counts as they were published, in order of time.

    `t` is in days. With dates, `origin` is the date of t = 0; without, `t` is the file's own numbers.
    `counts` says what `values` are.
    """

    _document = "read"
    t: Floats
    values: Floats
    counts: str
    origin: datetime.date | None = None
    location: str | None = None
    column: str = "cases"
    population: float | None = None
    reading: Mapping[str, str] = field(default_factory=dict)  # how the source was understood

    @cached_property
    def time(self) -> Array:
        """Each row's date, or its day number."""
        return self.time_at(self.t)

    @cached_property
    def cumulative(self) -> Floats:
        return np.cumsum(self.values) if self.counts == "new" else self.values

    @cached_property
    def new(self) -> Floats:
        return self.values if self.counts == "new" else np.diff(self.values, prepend=0)

    def time_at(self, t: Any) -> Any:
        """Days as dates, if the series has dates."""
        return t if self.origin is None else np.datetime64(self.origin) + np.round(t).astype("timedelta64[D]")

    def _table(self) -> dict[str, Any]:
        return {"time": self.time, "new": self.new, "cumulative": self.cumulative}
