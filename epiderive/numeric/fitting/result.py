"""What `fit` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epiderive.core.results import Estimate, Floats, Result, estimate_rows, finite
from epiderive.data.series import time_at, total_before
from epiderive.numeric.fitting import bootstrap
from epiderive.numeric.fitting.problem import Problem

_BAND_REPLICATES = 200


@dataclass(frozen=True)
class Statistics:
    """RSS, NRMSE and R² are of the cumulative counts (or the prevalence) under every loss.

    `dispersion` is the negative binomial's size, and None at the Poisson limit or under another loss.
    """

    rss: float
    nrmse: float
    r2: float
    log_likelihood: float | None
    aicc: float | None
    dispersion: float | None
    observations: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit(Result):
    """`intervals` names their method: profile, bootstrap or none. If not `reliable`, the notes say why."""

    _document = "fit"
    model: str
    loss: str
    level: float
    intervals: str
    reliable: bool
    parameters: Mapping[str, Estimate]
    fixed: tuple[str, ...]
    derived: Mapping[str, Estimate]
    statistics: Statistics
    weekday: Mapping[str, float] | None = None
    ranking: tuple[Mapping[str, Any], ...] = ()
    _problem: Problem
    _best: Floats
    _is_before_the_peak: bool = False
    _seed: int = 0
    _refits: Floats | None = None

    @cached_property
    def values(self) -> dict[str, Any]:
        """The observed and the fitted count on each row."""
        series, problem = self._problem.series, self._problem
        return {
            "time": series.time,
            "observed": observed_levels(problem),
            "fitted": fitted_levels(problem, self._best)[0],
        }

    @cached_property
    def _replicates(self) -> Floats:
        """Refits of simulated series, for bands."""
        if self._refits is not None:
            return self._refits[:2000]
        return bootstrap.replicates(self._problem, self._best, _BAND_REPLICATES, self._seed)

    @cached_property
    def re(self) -> list[dict[str, Any]] | None:
        """A compartmental model's reproduction number on each row, with intervals from refits."""
        problem = self._problem
        values = problem.family.effective_r(problem.theta(self._best), problem.series.t)
        if values is None:
            return None
        ends: Any = np.full((2, len(problem.series)), np.nan)
        if self.intervals != "none":
            refitted: Any = problem.family.effective_r(problem.theta(self._replicates), problem.series.t)
            ends = central(refitted, self.level)
        rows = zip(problem.series.time.tolist(), values[0], *ends, strict=True)
        return [{"time": time, **vars(Estimate(*estimate))} for time, *estimate in rows]

    def _content(self) -> dict[str, Any]:
        return super()._content() | {"peak_date": self._peak_date(), "values": self.values, "re": self.re}

    def _peak_date(self) -> dict[str, Any] | None:
        series, peak = self._problem.series, self.derived.get("peak_time")
        if peak is None or series._origin is None:
            return None
        return {
            end: None if day is None or abs(day) > 1e5 else time_at(series, day)
            for end, day in vars(peak).items()
        }

    def _table(self) -> list[dict[str, Any]]:
        return estimate_rows({**self.parameters, **self.derived})


def central(samples: Floats, level: float) -> Floats:
    """The ends of the central interval of each column."""
    return np.quantile(np.nan_to_num(samples), [(1 - level) / 2, (1 + level) / 2], axis=0)


def observed_levels(problem: Problem) -> Floats:
    return problem.series.cumulative if problem.on_increments else problem.observed


def fitted_levels(problem: Problem, points: Floats) -> Floats:
    """A fit to new cases has no level of its own, so it starts from the reported total."""
    mean = problem.means(points)
    if not problem.on_increments:
        return mean
    unmodelled = len(problem.series) - mean.shape[1]
    return total_before(problem.series) + np.pad(np.cumsum(mean, axis=1), ((0, 0), (unmodelled, 0)))


def nrmse(rss: Any, observed: Floats) -> Any:
    """Géhin et al.'s (2020) measure, with the root that the paper omits, over the range of the data."""
    return np.sqrt(rss / len(observed)) / np.ptp(observed)


def statistics(problem: Problem, best: Floats) -> Statistics:
    observed = observed_levels(problem)
    error, centred = fitted_levels(problem, best)[0] - observed, observed - observed.mean()
    rss, rows = float(error @ error), len(problem.observed)
    size = int(problem.free.sum()) + (problem.loss == "squares")  # which estimates a variance too
    with np.errstate(all="ignore"):
        if problem.loss == "squares":
            log_likelihood = -rows / 2 * (np.log(2 * np.pi * rss / rows) + 1)
        else:
            log_likelihood = -problem.values(best)[0]
        aicc = 2 * size - 2 * log_likelihood + np.divide(2 * size * (size + 1), max(rows - size - 1, 0))
        scores = float(nrmse(rss, observed)), float(1 - rss / (centred @ centred))
        return Statistics(
            rss, *scores, finite(log_likelihood), finite(aicc), finite(1 / problem.spread(best)[0, 0]), rows
        )
