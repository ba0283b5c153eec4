"""Distributions of delays, and counts day by day."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammainc, gammainccinv, gammaln, xlogy

from epiderive.core import arguments
from epiderive.core.errors import InputError
from epiderive.core.results import Array, Floats
from epiderive.data import mauritius
from epiderive.data.series import Intervals, Series, intervals, usual_step

PAPERS_INTERVAL = 3.96, 3.46  # the mean and the standard deviation that Sayed Hassen (2023) takes
MAX_DAYS = 100_000
_LEAST_SPREAD = 1e-4  # of the mean. A narrower delay is as good as fixed, and its shape would overflow.


@dataclass(frozen=True)
class Gamma:
    """A delay in days. With no spread it is fixed."""

    mean: float
    sd: float

    def weights(self, width: float = 1.0, shift: float = 0.0) -> Floats:
        """The chance of each whole number of steps between two events, each at a random time within its step.

        With a `shift` of one day this is EpiEstim's discretisation, in which nobody infects on their own day.
        """
        mean = self.mean - shift
        shape = max(self.sd / mean, _LEAST_SPREAD) ** -2
        longest = min(shift + gammainccinv(shape, 1e-14) * mean / shape, MAX_DAYS)
        x = np.maximum(width * np.arange(-1, longest / width + 3) - shift, 0)
        scaled = x * shape / mean
        area_under_cdf = x * gammainc(shape, scaled) - mean * gammainc(shape + 1, scaled)
        return np.maximum(np.diff(area_under_cdf, 2) / width, 0)

    def densities(self) -> Floats:
        """At whole days, as R's cfr package takes a delay. `weights` stand in where those are no distribution."""
        weights = self.weights()
        if not 0 < self.sd <= self.mean:
            return weights
        shape, scale, days = (self.mean / self.sd) ** 2, self.sd**2 / self.mean, np.arange(len(weights))
        densities = np.exp(xlogy(shape - 1, days / scale) - days / scale - gammaln(shape)) / scale
        return densities if abs(densities.sum() - 1) < 0.01 else weights


def gamma(mean: Any, sd: Any, flags: tuple[str, str] = ("--mean", "--sd")) -> Gamma:
    if mean is None or sd is None:
        raise InputError(f"Give both {flags[0]} and {flags[1]}, in days.")
    mean, sd = arguments.number(flags[0], mean, least=0.001), arguments.number(flags[1], sd, least=0)
    if max(mean, sd) > 3650:
        raise InputError(f"{flags[0]} and {flags[1]} are in days, and may be 3,650 at most.")
    return Gamma(mean, sd if sd > _LEAST_SPREAD * mean else 0.0)


def generation_interval(mean: Any, sd: Any, series: Series | None) -> tuple[Gamma, list[str]]:
    """The user's. The paper's is a default for the bundled outbreak alone."""
    if mean is not None or sd is not None:
        return gamma(mean, sd), []
    if series is not None and not mauritius.is_bundled(series):
        raise InputError(
            "Give the generation interval's --mean and --sd, in days. Each disease has its own, and the result "
            f"depends on it. For early COVID-19, Sayed Hassen takes --mean {PAPERS_INTERVAL[0]} --sd {PAPERS_INTERVAL[1]}."
        )
    return Gamma(*PAPERS_INTERVAL), [
        "The generation interval is Sayed Hassen's, for early COVID-19. Set another with --mean and --sd."
    ]


@dataclass(frozen=True)
class Daily:
    """Counts for each day from `first`. Days that no report covers are filled in, and are not `reported`."""

    first: int
    counts: Floats
    reported: Array


def daily(series: Series) -> Daily:
    """Each report is spread over its days along the local growth, so a week is never taken for a day."""
    start, end, count = _with_first_row(series)
    if (end % 1).any() or (start % 1).any() or end[-1] - start[0] > MAX_DAYS:
        raise InputError(f"This needs times in whole days, over {MAX_DAYS:,} days at most.")
    days = np.arange(start[0], end[-1]) + 1
    if len(days) == len(count):
        return Daily(int(days[0]), count, np.ones(len(days), dtype=bool))
    row = np.searchsorted(end, days)
    reported = days > start[row]
    middle, level = (start + end + 1) / 2, np.log((count + 0.5) / (end - start))
    slope = np.gradient(level, middle) if len(count) > 1 else np.zeros(1)
    shape = np.exp(np.clip(slope[row] * (days - middle[row]), -30, 30)) * reported
    spread = count[row] * shape / np.bincount(row, shape)[row]
    between = np.expm1(np.interp(days, days[reported], np.log1p(spread[reported])))
    return Daily(int(days[0]), np.where(reported, spread, between), reported)


def _with_first_row(series: Series) -> Intervals:
    """Cases already there on a cumulative file's first row are taken as that row's own."""
    start, end, count = intervals(series)
    if not np.isnan(series._starts[0]):
        return Intervals(start, end, count)
    first = series.t[0]
    return Intervals(
        np.append(first - usual_step(series.t), start),
        np.append(first, end),
        np.append(max(series.new[0], 0), count),
    )
