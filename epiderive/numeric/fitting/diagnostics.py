"""Reasons not to trust a fit, each as one sentence."""

from collections.abc import Mapping

import numpy as np
from scipy.special import chdtrc

from epiderive.core.errors import listing
from epiderive.core.results import Estimate, Floats
from epiderive.numeric.fitting import losses
from epiderive.numeric.fitting.bootstrap import expected_counts
from epiderive.numeric.fitting.problem import Problem

_SURPRISING = 3.3  # standard errors: a sound model passes about 1,999 times in 2,000


def residuals(observed: Floats, mean: Floats, spread: float) -> Floats:
    """Deviance residuals, which are near standard normal where the model holds."""
    return np.sign(observed - mean) * np.sqrt(2 * np.maximum(losses.half_deviance(observed, mean, spread), 0))


def misfit(problem: Problem, best: Floats) -> list[str]:
    observed, mean, spread = expected_counts(problem, best)
    # Stretches with nothing expected and nothing seen would all lean one way.
    telling = (mean > 0.5) | (observed > 0)
    left = residuals(observed[telling], mean[telling], spread)
    if len(left) < 8 or np.abs(left).max() < 0.1:
        return []
    notes = []
    if _correlation(left, (1, 2, 3)) > max(0.15, _SURPRISING / np.sqrt(3 * len(left))):
        notes.append(
            "The curve does not describe the data: the residuals run in long stretches above and below it, so any "
            "interval is too narrow. Try a shorter window, another --model or more --waves."
        )
    elif (
        problem.on_increments
        and problem.weekdays is None
        and len(left) > 20
        and _correlation(left, (7,)) > _SURPRISING / np.sqrt(len(left))
    ):
        notes.append(
            "The residuals repeat every 7 rows. For daily counts, --weekday or --weekly allows for that."
        )
    freedom = max(len(left) - problem.width, 1)
    if problem.loss == "poisson" and chdtrc(freedom, left @ left) < 5e-4 and left @ left > 1.5 * freedom:
        notes.append(
            f"The counts vary {left @ left / freedom:.1f} times as much as Poisson's, so the intervals are too "
            "narrow. Use --loss negbin."
        )
    if problem.loss == "negbin" and spread > 2 and not notes:
        notes.append(
            f"The counts scatter very widely about the curve (dispersion {1 / spread:.2g}): it describes them poorly."
        )
    return notes


def _correlation(values: Floats, lags: tuple[int, ...]) -> float:
    centred = values - values.mean()
    return sum(centred[lag:] @ centred[:-lag] for lag in lags) / len(lags) / max(centred @ centred, 1e-300)


def on_bounds(problem: Problem, estimates: Mapping[str, Estimate]) -> list[str]:
    stuck = [
        f"{quantity.name} = {value:.4g}"
        for quantity in problem.family.quantities
        if quantity.is_parameter
        and quantity.lower < quantity.upper
        and (value := estimates[quantity.name].value) is not None
        and min(abs(value - edge) / (quantity.unit or edge) for edge in (quantity.lower, quantity.upper))
        < 1e-3
    ]
    return [f"On a bound: {listing(stuck)}. The bound set that value, and the data did not."] if stuck else []


def confounded(problem: Problem, best: Floats) -> list[str]:
    """Parameters that can move far, together or alone, with hardly a change in the fit."""
    free = np.flatnonzero(problem.free[: problem.width])
    with np.errstate(all="ignore"):
        value, _, curvature = problem.quadratic(best)
    information = curvature[0][np.ix_(free, free)]
    if problem.loss == "squares":
        information = information / max(2 * value[0] / len(problem.observed), 1e-6 * problem.unit)
    if not np.isfinite(information).all():
        return []
    names = np.array([problem.coordinates[index].name for index in free])
    scale = np.sqrt(np.diag(information))
    felt = scale > 1e-4
    notes = (
        [] if felt.all() else [f"The data say nothing about {listing(names[~felt])}. Fix that with --set."]
    )
    strengths, directions = np.linalg.eigh(
        (information / np.maximum(np.outer(scale, scale), 1e-300))[np.ix_(felt, felt)]
    )
    for strength, direction in zip(strengths, directions.T, strict=True):
        is_far = np.abs(direction / scale[felt]).max() > 0.5 * np.sqrt(max(strength, 0))
        if strength < 1e-9 or (strength < 2e-3 and is_far):
            together = listing(names[felt][np.abs(direction) > 0.05])
            notes.append(
                f"The data cannot tell {together} apart: other combinations fit as well. Fix one with --set."
            )
    return list(dict.fromkeys(notes))


def open_ends(estimates: Mapping[str, Estimate]) -> list[str]:
    sides = {
        side: [name for name, estimate in estimates.items() if getattr(estimate, end) is None]
        for side, end in (("below", "lower"), ("above", "upper"))
    }
    phrases = [f"{listing(names, 12)} from {side}" for side, names in sides.items() if names]
    return [f"The data do not bound {', nor '.join(phrases)}."] if phrases else []
