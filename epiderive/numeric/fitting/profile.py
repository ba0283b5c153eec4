"""Profile-likelihood intervals of any function of the parameters, with all their ends sought at once.

A spring pulls the quantity towards a target while everything else is refitted. Wherever the point comes to
rest lies exactly on the profile, and the spring's force is the profile's slope there. Newton's method on the
root of the deviance, which is nearly straight, then moves the target until the threshold is reached.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from epiderive.core.progress import tracked
from epiderive.core.results import Array, Floats
from epiderive.numeric.fitting.optimiser import Quadratic, minimise, pulled, with_gradient
from epiderive.numeric.fitting.problem import Problem

_ROUNDS = 40
_STIFFNESS = 400.0


class BetterOptimum(Exception):
    """A profile came upon a better fit than the one that it set out from."""

    def __init__(self, point: Floats) -> None:
        self.point = point


def threshold(problem: Problem, best: Floats, level: float) -> float:
    """The root of the deviance at an interval's end.

    An estimated dispersion makes the usual χ² too small for short series. This is the threshold that is
    exact for a normal regression with an unknown variance, and it tends to χ² as the series grows.
    """
    rows = len(problem.observed)
    if not problem.spread(best).any():
        return float(stdtrit(1e12, (1 + level) / 2))
    freedom = max(rows - int(problem.free.sum()) + 1, 1)
    return float(np.sqrt(rows * np.log1p(stdtrit(freedom, (1 + level) / 2) ** 2 / freedom)))


def covariance(problem: Problem, best: Floats) -> Floats:
    """From the curvature at the optimum. A direction that is flat gets a large variance."""
    with np.errstate(all="ignore"):
        curvature = (
            problem.constrained(best).curvature[0] * np.outer(problem.free, problem.free) / problem.unit
        )
    return np.linalg.inv(curvature + np.diag(1e-12 * np.diag(curvature) + 1e-8)) * np.outer(
        problem.free, problem.free
    )


@dataclass
class _End:
    """The search for one end. Distances are from the estimate, in the direction of that end."""

    quantity: int
    sign: int
    limit: float
    aim: float
    force: float  # that the spring is expected to exert there
    point: Floats
    inside: float = 0.0
    outside: float = np.inf
    found: float | None = None

    def update(self, reached: float, root: float, force: float, wanted: float) -> bool:
        """Take in a point of the profile, and choose the next aim. Returns whether it lay inside."""
        slope = force / max(root, 1e-9)
        newton = reached + (wanted - root) / slope if slope > 0 and np.isfinite(root) else np.nan
        is_inside = root < wanted
        # A bound stops the point dead. A steep likelihood only holds it far short of the aim.
        stalled = reached - self.inside <= 0.02 * min(self.aim - self.inside, reached)
        if abs(root - wanted) < 0.01 and abs(newton - reached) < 0.02 * reached:
            self.found = newton
        elif is_inside and (reached > 0.999 * self.limit or (stalled and self.outside == np.inf)):
            self.found = np.inf
        elif is_inside and stalled:
            self.found = self.outside
        if is_inside:
            self.inside = max(self.inside, reached)
        else:
            self.outside = min(self.outside, reached if reached > self.inside else self.aim)
        if self.found is None and self.outside - self.inside < 1e-4 * self.inside:
            self.found = self.outside
        if self.outside == np.inf:
            self.aim = min(np.fmin(newton, 3 * reached), 1.01 * self.limit)
        else:
            self.aim = newton if self.inside < newton < self.outside else (self.inside + self.outside) / 2
        self.force = slope * wanted if self.aim == newton else 0.0
        return is_inside


def intervals(problem: Problem, best: Floats, level: float, may_improve: bool = False) -> Floats:
    """Each quantity's ends on its own scale, as (quantities, 2). An open end is infinite."""
    wanted = threshold(problem, best, level)
    with np.errstate(all="ignore"):
        centre, ends = _first_aims(problem, best, wanted)
        floor = problem.constrained(best).value[0]
        for _ in tracked(range(_ROUNDS), "Profiling", _ROUNDS):
            if not (active := [end for end in ends if end.found is None]):
                break
            points, reached, force, settled = _pull(problem, active, centre)
            excess = (
                problem.constrained(points).value if problem.has_constraints else problem.values(points)
            ) - floor
            if may_improve and excess.min() < -0.01:
                raise BetterOptimum(points[[np.argmin(excess)]])
            for row, (end, root) in enumerate(zip(active, np.sqrt(2 * np.maximum(excess, 0)), strict=True)):
                # An unsettled point may yet come inside, so it must not close the interval.
                if (
                    (not settled[row] and np.isfinite(root) and root > wanted)
                    or end.update(reached[row], root, force[row], wanted)
                    or root < 1.5 * wanted
                ):
                    end.point = points[row]
    distances = np.array([end.sign * (end.outside if end.found is None else end.found) for end in ends])
    return centre[:, None] + distances.reshape(-1, 2)


def _first_aims(problem: Problem, best: Floats, wanted: float) -> tuple[Floats, list[_End]]:
    """Start where a quadratic likelihood would end, if that is near."""
    values, gradients = with_gradient(problem.measured, best, problem.width)
    variance, ends = covariance(problem, best), []
    for index, quantity in enumerate(problem.family.quantities):
        centre, gradient = values[index, 0], gradients[index, 0]
        error = np.sqrt(gradient @ variance @ gradient)
        aim = min(wanted * error, 1.0)
        move = variance @ gradient * aim / error**2
        move = move if np.abs(move).max() < 1.5 else 0 * best[0]
        for sign, edge in ((-1, quantity.lower), (1, quantity.upper)):
            limit = sign * (quantity.scaled(edge) - centre)
            found = 0.0 if error == 0 else np.inf if not (limit > 1e-6 and error > 0) else None
            force = aim / error**2
            ends.append(
                _End(index, sign, limit, min(aim, 1.01 * limit), force, best[0] + sign * move, found=found)
            )
    # Across a bent ridge, or cut short by a bound, that guess can be far worse than none.
    guesses = np.clip([end.point for end in ends], *problem.box)
    losses = problem.values(np.vstack([best, guesses]))
    for end, excess in zip(ends, losses[1:] - losses[0], strict=True):
        if excess > 10 * wanted**2:
            end.point = best[0]
    return values[:, 0], ends


def _pull(problem: Problem, ends: list[_End], centre: Floats) -> tuple[Floats, Floats, Floats, Array]:
    """The points at rest, the distances that they reached, the forces that hold them, and which have settled."""
    which, sign = np.array([(end.quantity, end.sign) for end in ends]).T
    aim, expected = np.array([(end.aim, end.force) for end in ends]).T
    stiffness = np.maximum(_STIFFNESS / aim**2, 20 * expected / aim)
    anchor = aim + expected / stiffness

    def objective(points: Floats, members: Array) -> Quadratic:
        values, gradients = with_gradient(problem.measured, points, problem.width)
        own = which[members], np.arange(len(members))
        distance = values[own] - centre[which[members]] - (sign * anchor)[members]
        return pulled(problem.constrained(points), distance, gradients[own], stiffness[members])

    tolerance = 1e-5 + 100 * problem.family.precision, 0.0
    starts = np.array([end.point for end in ends])
    points, _, settled = minimise(objective, starts, problem.box, tolerance, steps=40)
    reached = sign * (problem.measured(points)[which, np.arange(len(ends))] - centre[which])
    return points, reached, stiffness * (anchor - reached), settled
