"""A family, a series and a loss, as one objective over scaled coordinates."""

from functools import cached_property
from typing import Any

import numpy as np

from epiderive.core.errors import InputError
from epiderive.core.results import Array, Floats
from epiderive.data.series import Intervals, Series, intervals, published, require_counts, usual_step
from epiderive.numeric.fitting import losses
from epiderive.numeric.fitting.family import Coordinate, Family, Prediction
from epiderive.numeric.fitting.optimiser import Optimum, Quadratic, minimise, pulled, with_gradient

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_NUDGE = 1e-4 * np.arange(3.0)[:, None, None]  # for one-sided differences, which work at the Poisson limit
_POISSON = np.zeros((1, 1, 1))


class Problem:
    """A point holds the family's coordinates, then any weekday effects, then negbin's spread."""

    def __init__(self, family: Family, series: Series, loss: str, weekday: bool = False) -> None:
        self.family, self.series, self.loss = family, series, loss
        self.on_increments = loss != "squares" and not family.is_prevalence
        self.observed = self._observed()
        self.weekdays = self._checked_weekdays() if weekday else None
        self.width = len(family.coordinates)
        self.coordinates = [
            *family.coordinates,
            *(Coordinate(day, -12, 12, 1) for day in WEEKDAYS[1:] if weekday),
            *([Coordinate("spread", 0, 40, 1)] if loss == "negbin" else []),
        ]
        self.box = np.array([c.scaled((c.lower, c.upper)) for c in self.coordinates]).T
        self.free = self.box[0] < self.box[1]
        self._logged = np.array([c.unit is None for c in family.coordinates])
        self._units = np.array([c.unit or 1.0 for c in family.coordinates])
        self._typical = max(float(np.abs(self.observed).mean()), 1e-9) if len(self.observed) else 1.0
        # What a unit of log-likelihood is worth in this loss, roughly.
        self.unit = 1e-4 * self._typical**2 if loss == "squares" else 1.0

    @cached_property
    def intervals(self) -> Intervals:
        return intervals(self.series)

    def _observed(self) -> Floats:
        if self.on_increments:
            return self.intervals.count
        if not self.family.is_prevalence:
            return self.series.cumulative
        if self.loss != "squares":
            require_counts(self.series)
            if (published(self.series) < 0).any():
                raise InputError("A prevalence cannot be negative. Correct the file, or use --loss squares.")
        return published(self.series)

    def _checked_weekdays(self) -> Floats:
        if not self.on_increments or usual_step(self.series.t) != 1 or (self.series.t % 1).any():
            raise InputError("--weekday needs daily new cases, and --loss negbin or poisson.")
        return self._weekday_shares(*self.intervals[:2])

    def _weekday_shares(self, start: Floats, end: Floats) -> Floats:
        """The share of each interval that falls on each day of the week."""
        shift = (self.series._origin.weekday() if self.series._origin else 0) - np.arange(7)[:, None]
        return ((end + shift) // 7 - (start + shift) // 7) / (end - start)

    def theta(self, points: Floats) -> Floats:
        theta = points[:, : self.width] * self._units
        return np.exp(theta, out=theta, where=self._logged)

    def points(self, theta: Floats, rest: Floats | None = None) -> Floats:
        """The inverse of `theta`. The other coordinates are `rest`, or else neutral starting values."""
        points = np.zeros((len(theta), len(self.coordinates)))
        if rest is not None:
            points[:] = rest
        elif self.loss == "negbin":
            points[:, -1] = np.log1p(0.2 * self._typical)
        points[:, : self.width] = np.where(
            self._logged, np.log(np.maximum(theta, 1e-300)), theta / self._units
        )
        return np.clip(points, *self.box)

    def spread(self, points: Floats, nudge: Any = 0.0) -> Floats:
        """1/dispersion, as a column. Its coordinate is linear near 0 and logarithmic beyond."""
        return (
            np.expm1(points[:, -1:] + nudge) / self._typical if self.loss == "negbin" else 0 * points[:, -1:]
        )

    def weekday_factors(self, points: Floats) -> Floats:
        """Seven factors whose mean is 1."""
        raw = np.exp(np.pad(points[:, self.width : self.width + 6], ((0, 0), (1, 0))))
        return raw / raw.mean(axis=1, keepdims=True)

    def means(self, points: Floats) -> Floats:
        """The expected observations."""
        with np.errstate(all="ignore"):
            return self._means(points, self.theta(points), slopes=False)[0]

    def means_between(self, points: Floats, start: Floats, end: Floats) -> Floats:
        """The expected new cases of other intervals, or the prevalence at their ends."""
        if self.family.is_prevalence:
            return self.family.levels(self.theta(points), end)[0]
        mean = self.family.increments(self.theta(points), start, end)[0]
        return (
            mean
            if self.weekdays is None
            else mean * (self.weekday_factors(points) @ self._weekday_shares(start, end))
        )

    def _means(self, points: Floats, theta: Floats, slopes: bool) -> Prediction:
        """Slopes are by theta, then by the weekday coordinates."""
        if not self.on_increments:
            return self.family.levels(theta, self.series.t, slopes)
        mean, jacobian = self.family.increments(theta, *self.intervals[:2], slopes)
        if self.weekdays is None:
            return mean, jacobian
        factors = self.weekday_factors(points)
        effect = factors @ self.weekdays
        if slopes:
            by_day = factors[:, 1:, None] * (self.weekdays[1:] - effect[:, None] / 7)
            jacobian = np.concatenate([jacobian * effect[:, None], mean[:, None] * by_day], axis=1)
        return mean * effect, jacobian

    def values(self, points: Floats) -> Floats:
        """The loss alone, which is cheaper than `quadratic`. It is infinite where the model fails."""
        with np.errstate(all="ignore"):
            mean = self.means(points)
            value = self._terms(self.observed, mean, self.spread(points)[None]).value.reshape(
                -1, len(points)
            )[0]
        return np.where(np.isnan(value), np.inf, value)

    def _terms(self, observed: Floats, mean: Floats, spread: Floats) -> losses.Terms:
        return (
            losses.squares(observed, mean)
            if self.loss == "squares"
            else losses.counts(observed, mean, spread)
        )

    def quadratic(self, points: Floats, observed: Floats | None = None) -> Quadratic:
        theta = self.theta(points)
        rows = 1 if observed is not None and (points == points[0]).all() else None  # refits share a start
        mean, jacobian = self._means(points[:rows], theta[:rows], slopes=True)
        spread = self.spread(points, _NUDGE) if self.loss == "negbin" else _POISSON
        value, slope, weight = self._terms(self.observed if observed is None else observed, mean, spread)
        chain = np.where(self._logged, theta, self._units)
        if self.weekdays is not None:
            chain = np.pad(chain, ((0, 0), (0, 6)), constant_values=1)
        gradient = np.vecdot(jacobian, slope[:, None]) * chain
        weighted = jacobian if weight is None else jacobian * weight[:, None]
        curvature = np.vecdot(weighted[:, :, None], jacobian[:, None]) * (chain[:, :, None] * chain[:, None])
        if self.loss == "negbin":
            return _with_spread(value, gradient, curvature)
        return Quadratic(value.reshape(-1), gradient, curvature)

    def constrained(
        self, points: Floats, observed: Floats | None = None, stiffness: float = 1e5
    ) -> Quadratic:
        """The loss, with a spring against each broken constraint."""
        total = self.quadratic(points, observed)
        if self.has_constraints:
            margins = with_gradient(self.margins, points, self.width)
            for margin, direction in zip(*margins, strict=True):
                total = pulled(total, np.minimum(margin, 0), direction, stiffness * self.unit * (margin < 0))
        return total

    def margins(self, points: Floats) -> Any:
        return self.family.margins(self.theta(points))

    @cached_property
    def has_constraints(self) -> bool:
        return self.margins(self.box[:1]) is not None

    def solve(self, starts: Floats, observed: Floats | None = None, rough: bool = False) -> Optimum:
        """Minimise from each start: on the data, or each on its own row of `observed`."""

        def stage(points: Floats, stiffness: float) -> Optimum:
            def objective(trial: Floats, members: Array) -> Quadratic:
                if observed is None:
                    return self.constrained(trial, None, stiffness)
                # The optimiser is quickest on all members at once, and the family on what fits the cache.
                parts = [
                    self.constrained(trial[rows], observed[members[rows]], stiffness)
                    for rows in self.batches(len(members), self.family.batch)
                ]
                return Quadratic(*map(np.concatenate, zip(*parts, strict=True)))

            return minimise(objective, points, self.box, self.tolerance(rough))

        # A stiff spring is hard to follow from afar, so it is tightened by stages.
        optimum = stage(starts, 1e3)
        if self.has_constraints:
            for stiffness in (1e5,) if rough else (1e5, 1e7, 1e10):
                optimum = stage(optimum.point, stiffness)
        return optimum

    def batches(self, members: int, cells: int) -> list[slice]:
        """Runs of members with about `cells` observations in each."""
        size = max(cells // len(self.observed), 1)
        return [slice(first, first + size) for first in range(0, members, size)]

    def tolerance(self, rough: bool) -> tuple[float, float]:
        if self.loss == "squares":
            return 1e-18 * self.unit, max(3e-7 if rough else 1e-12, self.family.precision / 100)
        return (1e-5 if rough else 1e-9), self.family.precision / 100

    def measured(self, points: Floats) -> Floats:
        """Each quantity on its own scale, as (quantities, members)."""
        with np.errstate(all="ignore"):
            values = self.family.measure(self.theta(points))
            return np.array([q.scaled(row) for q, row in zip(self.family.quantities, values, strict=True)])


def _with_spread(values: Floats, gradient: Floats, curvature: Floats) -> Quadratic:
    """Append the spread's coordinate. It is orthogonal to the means, so there are no cross terms."""
    width = _NUDGE[1].item()
    members, size = gradient.shape
    full = Quadratic(values[0], np.empty((members, size + 1)), np.zeros((members, size + 1, size + 1)))
    full.gradient[:, :size], full.curvature[:, :size, :size] = gradient, curvature
    full.gradient[:, size] = (4 * values[1] - 3 * values[0] - values[2]) / (2 * width)
    full.curvature[:, size, size] = np.abs(values[0] - 2 * values[1] + values[2]) / width**2
    return full
