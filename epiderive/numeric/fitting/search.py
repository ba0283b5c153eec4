"""Find the best point from the family's own starts, and look further when the first answer is doubtful."""

import numpy as np

from epiderive.core.errors import AnalysisError, InputError, plural
from epiderive.core.results import Floats
from epiderive.numeric.fitting.optimiser import Optimum
from epiderive.numeric.fitting.problem import Problem

_CLOSE = 0.04  # the NRMSE under which no other optimum is likely to be better


def require_enough_data(problem: Problem) -> None:
    parameters = int(problem.free.sum())
    if not problem.free[: problem.width].any():
        raise InputError("Every parameter is fixed, so there is nothing to fit. Free one, or use `simulate`.")
    if not problem.series.cumulative.any():
        raise InputError(
            "All the counts are zero, so there is no outbreak to fit. Choose another window or place."
        )
    if len(problem.observed) <= parameters:
        included = ", the dispersion included" if problem.loss == "negbin" else ""
        raise InputError(
            f"Too few points: {plural(len(problem.observed), 'usable row')} cannot determine "
            f"{plural(parameters, 'parameter')}{included}. "
            "Widen the window, or fix some with --set."
        )
    if not (problem.observed.any() if problem.on_increments else np.ptp(problem.observed) > 0):
        raise InputError("The count does not rise in this window: new cases are zero. Choose another window.")


def best_point(problem: Problem) -> Floats:
    """The optimum, as a batch of one."""
    found = _from_best_of(problem, problem.family.starts(False), 1 if problem.loss == "squares" else 2)
    if _is_doubtful(problem, found):
        further = _from_best_of(problem, problem.family.starts(True), 12, rough=True)
        found = _best(problem.solve(np.concatenate([found.point, further.point])))
    if not np.isfinite(found.value[0]):
        raise AnalysisError(
            f"The fit failed: {problem.family.name} cannot be evaluated at any starting point."
        )
    if problem.has_constraints and problem.margins(found.point).min() < -1e-6:
        raise InputError("No values within the bounds meet --constraint. Loosen it, or widen the bounds.")
    if not found.converged[0]:
        found = _last_attempt(problem, found)
    return problem.points(problem.family.in_order(problem.theta(found.point)), found.point)


def _from_best_of(problem: Problem, theta: Floats, count: int, rough: bool = False) -> Optimum:
    points = problem.points(theta)
    if len(points) > count:
        # The very best tend to share a basin, so a wide search takes some from further down.
        ranks = (
            np.unique(np.geomspace(1, max(len(points) / 2, count), count).astype(int)) - 1
            if rough
            else slice(count)
        )
        points = points[np.argsort(problem.values(points), kind="stable")[ranks]]
    return _best(problem.solve(points, rough=rough))


def _best(optima: Optimum) -> Optimum:
    return Optimum(*(part[[np.argmin(optima.value)]] for part in optima))


def _is_doubtful(problem: Problem, found: Optimum) -> bool:
    on_bound = ((found.point <= problem.box[0]) | (found.point >= problem.box[1])) & problem.free
    if (
        not found.converged[0]
        or on_bound[0, : problem.width].any()
        or problem.free[: problem.width].sum() > 4
    ):
        return True
    if problem.loss == "squares":
        return bool(np.sqrt(2 * found.value[0] / len(problem.observed)) > _CLOSE * np.ptp(problem.observed))
    drift = np.cumsum(problem.means(found.point)[0] - problem.observed)
    return bool(np.sqrt(np.mean(drift**2)) > _CLOSE * problem.observed.sum())


def _last_attempt(problem: Problem, found: Optimum) -> Optimum:
    """A search that only creeps along a flat ridge has found all that there is to find."""
    for _ in range(4):
        before, found = found.value[0], problem.solve(found.point)
        if found.converged[0] or before - found.value[0] < (
            1e-5 * before if problem.loss == "squares" else 0.01
        ):
            return found
    raise AnalysisError(
        f"The fit of {problem.family.name} did not converge. Try a window with one wave, a simpler model, "
        "or fixing a parameter with --set."
    )
