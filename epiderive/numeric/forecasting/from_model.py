"""Extend a fitted curve or model, with the uncertainty of its parameters and of the counts."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from epiderive.core.results import Estimate, Floats
from epiderive.numeric.fitting import bootstrap, losses
from epiderive.numeric.fitting.result import Fit

_PATHS = 4000


def paths(fit: Fit, edges: Floats, random: np.random.Generator) -> Floats:
    """Simulated counts between the edges, as (paths, horizons): each refit's means, drawn several times."""
    problem, points = fit._problem, fit._replicates
    with np.errstate(all="ignore"):
        means = problem.means_between(points, edges[:-1], edges[1:])
    repeats = -(-_PATHS // len(points))
    return losses.draw(random, np.repeat(means, repeats, axis=0), np.repeat(_spreads(fit), repeats, axis=0))


def _spreads(fit: Fit) -> Floats:
    problem = fit._problem
    if fit.loss == "negbin":
        return problem.spread(fit._replicates)
    return np.full((len(fit._replicates), 1), bootstrap.expected_counts(problem, fit._best)[2])


def outlook(fit: Fit, next_count: float, random: np.random.Generator) -> dict[str, Estimate]:
    """The peak, and the final size of this outbreak: the cases so far and those still to come."""
    problem = fit._problem
    with np.errstate(all="ignore"):
        best, refitted = (
            problem.family.outcomes(problem.theta(points)) for points in (fit._best, fit._replicates)
        )
    if "to_come" in best:
        means, so_far = refitted.pop("to_come"), problem.series.cumulative[-1]
        # A sum over many reports is less dispersed than one report.
        spread = _spreads(fit)[:, 0] * np.minimum(1, next_count / np.maximum(2 * means, 1e-9))
        refitted["final_size"] = so_far + np.where(
            np.isfinite(means), losses.draw(random, means, spread), np.inf
        )
        best["final_size"] = so_far + best.pop("to_come")
    estimates = {name: _estimate(float(best[name][0]), refitted[name], fit.level) for name in best}
    return _opened(estimates, fit)


def _estimate(value: float, samples: Floats, level: float) -> Estimate:
    lower, upper = np.quantile(
        np.nan_to_num(samples, nan=np.inf, posinf=np.inf),
        [(1 - level) / 2, (1 + level) / 2],
        method="nearest",
    )
    return Estimate(value, min(lower, value), max(upper, value))


def _opened(estimates: Mapping[str, Estimate], fit: Fit) -> dict[str, Estimate]:
    return {
        name: replace(estimate, upper=None) if fit._is_before_the_peak else estimate
        for name, estimate in estimates.items()
    }
