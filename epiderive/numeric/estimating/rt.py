"""`rt`: the reproduction number through time by Cori's method, and the smoothed growth rate."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Unpack

import numpy as np
from scipy.special import gammaincinv

from epiderive.core import arguments
from epiderive.core.errors import InputError
from epiderive.core.results import Array, Floats, Result, plain_data
from epiderive.data.lookups import read_interval
from epiderive.data.options import Options
from epiderive.data.reading import read
from epiderive.data.series import Series, time_at, total_before, usual_step
from epiderive.numeric.estimating.delays import Daily, daily, generation_interval

PRIOR_SHAPE, PRIOR_SCALE = 1.0, 5.0  # EpiEstim's
FEW_CASES = 12  # under which the posterior's coefficient of variation exceeds about 0.3
IMPLAUSIBLE = 20


@dataclass(frozen=True, kw_only=True, eq=False)
class Reproduction(Result):
    """Each of `rows` has the last `time` of its window. A `flag` says why a value is doubtful or withheld."""

    _document = "rt"
    method: str = "cori"
    level: float
    window: int
    generation_interval: Mapping[str, Any]
    _series: Series
    _t: Floats
    _columns: Mapping[str, Array]

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        columns = plain_data(self._table())
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def _content(self) -> dict[str, Any]:
        return super()._content() | {"rows": self.rows}

    def _table(self) -> dict[str, Array]:
        return {"time": time_at(self._series, self._t), **self._columns}


def rt(
    series: Any = None,
    *,
    mean: float | None = None,
    sd: float | None = None,
    interval: Any = None,
    window: int | None = None,
    level: float = 0.95,
    **reading: Unpack[Options],
) -> Reproduction:
    """Rt over sliding windows of `window` days, for a gamma generation interval or a table of one.

    `interval` is a file or a DataFrame of days and probabilities, or the probabilities from day 0 on.

    >>> rt().rows[0]["time"]
    '2020-03-25'
    """
    # Cases from before --start still infect, so it chooses the rows and not the history.
    start, level = reading.pop("start", None), arguments.fraction("--level", level)
    series = read(series, **reading)
    shown = series if start is None else read(series, start=start)
    first = series.t[-len(shown)]
    weights, described, notes = _weights(mean, sd, interval, series)
    step = usual_step(series.t)
    width = (
        int(np.ceil(7 / step) * step) if window is None else arguments.whole("--window", window, 1, 10_000)
    )
    if width < step:
        raise InputError(f"--window is in days, and must span at least one report: {step:g} days.")
    days = daily(series)
    ends = (series.t[series.t >= max(series.t[0] + width, first)] - days.first).astype(int)
    if not len(ends):
        raise InputError(f"The series is too short for a window of {width} days after its first row.")
    columns = _cori(days, weights, ends, width, level) | _growth(days, series, ends, width, level)
    if len(days.counts) > len(series):
        notes.append("Each report is spread over the days that it covers, along the local growth.")
    return Reproduction(
        level=level,
        window=width,
        generation_interval=described,
        notes=(*series.notes, *notes, *_flag_notes(columns)),
        _series=shown,
        _t=ends + float(days.first) - first + shown.t[0],
        _columns=columns,
    )


def _weights(mean: Any, sd: Any, table: Any, series: Series) -> tuple[Floats, dict[str, Any], list[str]]:
    if table is None:
        gamma, notes = generation_interval(mean, sd, series)
        if gamma.mean <= 1:
            raise InputError(
                "Cori's method works in whole days, so --mean must be over 1. Or give a table with --interval."
            )
        return gamma.weights(shift=1), {"distribution": "gamma", **vars(gamma)}, notes
    if mean is not None or sd is not None:
        raise InputError("Give either --interval or --mean and --sd, not both.")
    weights = read_interval(table)
    lags = np.arange(len(weights))
    return (
        weights,
        {
            "distribution": "table",
            "mean": weights @ lags,
            "sd": np.sqrt(weights @ (lags - weights @ lags) ** 2),
        },
        [],
    )


def _sums(values: Array, ends: Array, width: int) -> Floats:
    return np.convolve(values, np.ones(width))[ends]


def _gamma_ends(shape: Floats, level: float) -> Floats:
    distinct, rows = np.unique(shape, return_inverse=True)
    return gammaincinv(distinct, np.array([[(1 - level) / 2], [(1 + level) / 2]]))[:, rows]


def _cori(days: Daily, weights: Floats, ends: Array, width: int, level: float) -> dict[str, Array]:
    infectiousness = np.convolve(days.counts, weights[: len(days.counts)])[: len(days.counts)]
    cases, pressure = (_sums(values * days.reported, ends, width) for values in (days.counts, infectiousness))
    shape, rate = PRIOR_SHAPE + cases, 1 / PRIOR_SCALE + pressure
    few = np.round(cases, 6) < FEW_CASES
    young = ends - width + 1 - np.argmax(days.counts > 0) < weights @ np.arange(len(weights))
    # With under one earlier case to do the infecting, the answer would be the prior's and not the data's.
    withheld = (pressure < 1) | (few & young) | (shape > IMPLAUSIBLE * rate)
    reasons = {
        "too little history": withheld
        | young
        | (_unseen_pressure(days, weights, ends, width) > 0.05 * pressure),
        "too few cases": few,
        "missing days": _sums(~days.reported, ends, width) > 0,
    }
    reasons["too little history"] &= (cases > 0) | young
    flags = np.array([*reasons, None])[np.argmax([*reasons.values(), np.ones(len(ends), dtype=bool)], axis=0)]
    value, lower, upper = np.where(withheld, np.nan, np.vstack([shape, _gamma_ends(shape, level)]) / rate)
    return {"value": value, "lower": lower, "upper": upper, "cases": np.round(cases, 6), "flag": flags}


def _unseen_pressure(days: Daily, weights: Floats, ends: Array, width: int) -> Floats:
    """What cases from before the data would add, had they come as fast as on its first three days."""
    outlasting = np.zeros(len(days.counts))
    outlasting[: len(weights)] = np.maximum(1 - np.cumsum(weights), 0)[: len(outlasting)]
    return days.counts[:3].mean() * _sums(outlasting, ends, width)


def _growth(days: Daily, series: Series, ends: Array, width: int, level: float) -> dict[str, Floats]:
    """The mean of log(C[j + 1]/C[j]) over the window, as in Sayed Hassen's Figure 5, with the new cases as Poisson."""
    earlier = 0 if np.isnan(series._starts[0]) else total_before(series)
    base, cases = earlier + np.cumsum(days.counts)[ends - width], _sums(days.counts, ends, width)
    ranges = np.vstack([cases, _gamma_ends(cases + 0.5, level)])
    rates = np.log1p(ranges / np.where(base > 0, base, np.nan)) / width
    return {
        "growth_rate": rates[0],
        "growth_rate_lower": np.minimum(*rates[:2]),
        "growth_rate_upper": rates[2],
    }


def _flag_notes(columns: Mapping[str, Array]) -> list[str]:
    flagged, withheld = np.count_nonzero(columns["flag"]), np.isnan(columns["value"]).sum()
    note = (
        f"{flagged} of {len(columns['flag'])} windows are flagged, for under {FEW_CASES} cases, too little history or "
        f"missing days, and are no finding. {withheld} of them have too little behind them for any value."
    )
    return [note] if flagged else []
