"""Simulate series from a fit, and refit them all at once."""

import numpy as np

from epiderive.core.progress import tracked
from epiderive.core.results import Floats
from epiderive.numeric.fitting import losses, profile
from epiderive.numeric.fitting.problem import Problem


def expected_counts(problem: Problem, best: Floats) -> tuple[Floats, Floats, float]:
    """The counts that vary independently, their fitted means and their spread, under any loss."""
    mean, observed = problem.means(best)[0], problem.observed
    if problem.loss != "squares":
        return observed, mean, problem.spread(best).item()
    if not problem.family.is_prevalence:
        observed, mean = np.maximum(np.diff(observed), 0), np.maximum(np.diff(mean), 0)
    return observed, mean, losses.spread_by_moments(observed, mean, int(problem.free.sum()))


def simulated(problem: Problem, best: Floats, count: int, random: np.random.Generator) -> Floats:
    """Rows like `problem.observed`. Under squares the new cases are drawn and then summed."""
    _, mean, spread = expected_counts(problem, best)
    counts = losses.draw(random, np.broadcast_to(mean, (count, len(mean))), spread)
    if problem.loss != "squares" or problem.family.is_prevalence:
        return counts
    opening = problem.means(best)[0, 0]
    base = problem.family.baseline(problem.theta(best))[0]
    first = base + losses.draw(random, np.full((count, 1), opening - base), 0.0)
    return np.cumsum(np.hstack([first, counts]), axis=1)


def refit(problem: Problem, starts: Floats, observed: Floats) -> Floats:
    """The optimum of each row of observations, from the best of the starts."""
    batches = [observed[rows] for rows in problem.batches(len(observed), problem.family.refitted)]
    points = []
    for rows in tracked(batches, "Refitting", len(batches)):
        optima = [problem.solve(np.tile(start, (len(rows), 1)), rows, rough=True) for start in starts]
        better = np.argmin([optimum.value for optimum in optima], axis=0)
        points.append(np.array([optimum.point for optimum in optima])[better, np.arange(len(rows))])
    return np.concatenate(points)


def _starts(problem: Problem, best: Floats) -> Floats:
    """From far out on a flat ridge, a refit could not find its way back to a peak that its own data show."""
    if (
        problem.family.can_be_confounded
        or np.diag(profile.covariance(problem, best))[: problem.width].max() < 100
    ):
        return best
    return np.vstack([best, problem.points(problem.family.starts(thorough=False)[2:3], best)])


def replicates(problem: Problem, best: Floats, count: int, seed: int) -> Floats:
    """Points that vary as the estimate would if the outbreak ran again."""
    random, starts = np.random.default_rng(seed), _starts(problem, best)
    rounds = [min(20_000, count - done) for done in range(0, count, 20_000)]  # to bound the memory
    points = np.concatenate(
        [refit(problem, starts, simulated(problem, best, size, random)) for size in rounds]
    )
    return problem.points(problem.family.in_order(problem.theta(points)), points)


def intervals(problem: Problem, points: Floats, level: float) -> Floats:
    """Percentile ends on each quantity's own scale. One that reaches the quantity's limit is open."""
    values = problem.measured(points)
    ends = np.quantile(
        np.nan_to_num(values, nan=1e300, posinf=1e300, neginf=-1e300),
        [(1 - level) / 2, (1 + level) / 2],
        axis=1,
    ).T
    with np.errstate(divide="ignore"):
        limits = np.array(
            [quantity.scaled((quantity.lower, quantity.upper)) for quantity in problem.family.quantities]
        )
    outwards = np.array([-1, 1])
    return np.where((ends - limits) * outwards > -1e-6, outwards * np.inf, ends)
