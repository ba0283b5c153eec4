"""`fit`: choose the family, the number of waves and the loss, and hand over to the core."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from epiderive.core import arguments
from epiderive.core.errors import AnalysisError, InputError
from epiderive.core.progress import tracked
from epiderive.core.results import Floats
from epiderive.data.options import Options
from epiderive.data.reading import read
from epiderive.data.series import Series
from epiderive.numeric.fitting import losses
from epiderive.numeric.fitting.inference import Uncertainty, infer, optimum
from epiderive.numeric.fitting.problem import Problem
from epiderive.numeric.fitting.recipes import MAX_WAVES, Recipe, problem_for
from epiderive.numeric.fitting.result import Fit, statistics
from epiderive.symbolic import curves

MAX_BOOTSTRAP = 1_000_000


def fit(
    series: Any = None,
    *,
    model: Any = "logistic",
    loss: str = "negbin",
    waves: int | str = 1,
    offset: bool | float = False,
    weekday: bool = False,
    population: float | None = None,
    set: arguments.Assignments = None,
    constraint: str | Iterable[str] | None = None,
    observe: str | None = None,
    level: float = 0.95,
    bootstrap: int | None = None,
    seed: int = 0,
    **reading: Unpack[Options],
) -> Fit:
    """Fit a growth curve or a compartmental model to a series, or to anything that `read` takes.

    >>> round(fit(loss="squares").parameters["a"].value, 4)
    334.6644
    """
    uncertainty = Uncertainty(
        arguments.fraction("--level", level),
        None if bootstrap is None else arguments.whole("--bootstrap", bootstrap, 20, MAX_BOOTSTRAP),
        arguments.seed(seed),
    )
    recipe = Recipe(model, loss, waves, offset, weekday, population, set, constraint, observe)
    return fitted(read(series, **reading), recipe, uncertainty)


def fitted(series: Series, recipe: Recipe, uncertainty: Uncertainty) -> Fit:
    arguments.choice("--loss", recipe.loss, losses.NAMES)
    if recipe.model == "all":
        return _best_of_all(series, recipe, uncertainty)
    result = infer(*_solved(series, recipe), uncertainty)
    notes = list(result._problem.family.notes)
    if recipe.offset is not False and recipe.loss != "squares":
        notes.append(
            "--offset changes nothing here: a fit to new cases already starts from the reported total."
        )
    if series._is_prevalence and not result._problem.family.is_prevalence:
        notes.append("This fit takes the values as new cases, which they may not be.")
    return replace(result, derived=_with_aliases(result), notes=(*result.notes, *notes))


def _with_aliases(result: Fit) -> Mapping[str, Any]:
    """Sayed Hassen's names for the logistic's parameters."""
    if result.model != "logistic":
        return result.derived
    return {**result.derived, "M": result.parameters["a"], "alpha": result.derived["growth_rate"]}


def _solved(series: Series, recipe: Recipe) -> tuple[Problem, Floats]:
    waves = (
        _count_waves(series, recipe)
        if recipe.waves == "auto" and recipe.model in curves.NAMES
        else recipe.waves
    )
    problem = problem_for(series, replace(recipe, waves=waves))
    return problem, optimum(problem)


def _count_waves(series: Series, recipe: Recipe) -> int:
    """By the negative binomial's BIC under any loss: cumulative errors would reward every further wave."""
    scores = []
    for waves in tracked(range(1, MAX_WAVES + 1), "Counting waves", MAX_WAVES):
        if waves > 1 and (len(series) < 8 * waves or recipe.model not in curves.WAVES):
            break
        try:
            problem, best = _solved(series, replace(recipe, loss="negbin", waves=waves))
            scores.append(2 * problem.values(best)[0] + (np.log(len(series)) + 2) * problem.free.sum())
        except AnalysisError:
            scores.append(np.inf)
        if waves - np.argmin(scores) > 2:  # two more have not helped
            break
    return int(np.argmin(scores)) + 1


def _best_of_all(series: Series, recipe: Recipe, uncertainty: Uncertainty) -> Fit:
    scores, failures = {}, {}
    for name in tracked(curves.NAMES, "Fitting", len(curves.NAMES)):
        try:
            scores[name] = statistics(*_solved(series, replace(recipe, model=name)))
        except (InputError, AnalysisError) as error:
            failures[name] = error
    if not scores:
        raise failures["logistic"]
    aicc = {name: np.inf if score.aicc is None else score.aicc for name, score in scores.items()}
    ranked = sorted(scores, key=aicc.__getitem__)
    ranking = tuple(
        {
            "model": name,
            "aicc": scores[name].aicc,
            "delta_aicc": aicc[name] - aicc[ranked[0]],
            "nrmse": scores[name].nrmse,
        }
        for name in ranked
    )
    notes = [f"{name} is not ranked. {error}" for name, error in failures.items()]
    if recipe.loss == "squares":
        notes.append(
            "Under squares, AICc overstates the differences between curves, because the errors are not independent."
        )
    best = fitted(series, replace(recipe, model=ranked[0]), uncertainty)
    return replace(best, ranking=ranking, notes=(*best.notes, *notes))
