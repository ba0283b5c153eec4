"""`backtest`: forecast from each past origin with only what was known then, and score the results."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

import numpy as np

from epiderive.core import arguments
from epiderive.core.errors import AnalysisError, InputError, plural
from epiderive.core.parallel import Workers
from epiderive.core.results import Floats, Result, finite
from epiderive.data.options import Options
from epiderive.data.reading import read
from epiderive.data.series import Series, require_counts, take, time_at, usual_step
from epiderive.numeric.fitting.inference import Uncertainty
from epiderive.numeric.fitting.recipes import Recipe, model_name, problem_for
from epiderive.numeric.forecasting import scoring
from epiderive.numeric.forecasting.forecast import (
    MAX_HORIZON,
    by_level,
    checked_recipe,
    evenly_spaced,
    observed_at,
    predict,
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Backtest(Result):
    """Scores of the new cases, overall and by horizon in `rows`. A `relative_wis` under 1 beats the baseline."""

    _document = "backtest"
    model: str
    wis: float
    baseline_wis: float
    relative_wis: float | None
    coverage: Mapping[str, float]
    rows: tuple[Mapping[str, Any], ...]
    _series: Series
    _origins: Floats
    _quantiles: Floats  # as (origins, horizons, levels), like the next but for the levels
    _baseline: Floats
    _observed: Floats

    @property
    def forecasts(self) -> list[dict[str, Any]]:
        """Every forecast that was scored."""
        return [
            {"origin": time_at(self._series, self._origins[row]).tolist(), "horizon": step + 1}
            | {
                "observed": float(self._observed[row, step]),
                "quantiles": by_level(self._quantiles[row, step]),
            }
            for row, step in np.argwhere(~np.isnan(self._observed)).tolist()
        ]

    def _content(self) -> dict[str, Any]:
        return super()._content() | {"forecasts": self.forecasts}

    def _table(self) -> list[dict[str, Any]]:
        return [
            {k: v for k, v in row.items() if k != "coverage"}
            | {f"coverage_{band}": v for band, v in row["coverage"].items()}
            for row in self.rows
        ]


def backtest(
    series: Any = None,
    *,
    horizon: int = 4,
    history: int | None = None,
    every: int = 1,
    model: Any = None,
    loss: str = "negbin",
    waves: int | str = 1,
    offset: bool | float = False,
    weekday: bool = False,
    population: float | None = None,
    set: arguments.Assignments = None,
    constraint: str | Iterable[str] | None = None,
    observe: str | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    **reading: Unpack[Options],
) -> Backtest:
    """Score forecasts made after `history` rows (by default 10), and after `every` so many rows from there.

    >>> [row["horizon"] for row in backtest(horizon=2).rows]
    [1, 2]
    """
    series, horizon = read(series, **reading), arguments.whole("--horizon", horizon, 1, MAX_HORIZON)
    require_counts(series)
    recipe = checked_recipe(Recipe(model, loss, waves, offset, weekday, population, set, constraint, observe))
    if recipe.model not in (None, "all") and waves != "auto":
        problem_for(series, recipe)  # so that a wrong flag is one message, and not a failure at every origin
    first = arguments.whole("--history", 10 if history is None else history, 4, 10**9)
    lengths = range(first, len(series), arguments.whole("--every", every, 1, 10**9))
    if not lengths:
        raise InputError(
            f"A backtest needs more than {first} rows (--history), and the series has {len(series)}."
        )
    work = partial(
        _from_origin, series, horizon, recipe, Uncertainty(seed=arguments.seed(seed), wanted=False)
    )
    outcomes = dict(zip(lengths, Workers(jobs, scheduler).map(work, lengths, "Backtesting"), strict=True))
    return _scored(series, outcomes, "ensemble" if recipe.model is None else model_name(model))


def _from_origin(series: Series, horizon: int, recipe: Recipe, uncertainty: Uncertainty, rows: int) -> Any:
    """The forecast, the baseline's and what came, or the reason why there is none."""
    known = take(series, slice(rows))
    step = usual_step(known.t)
    try:
        prediction = predict(known, horizon, step, recipe, uncertainty)
    except (InputError, AnalysisError) as error:
        return str(error)
    return (
        prediction.new,
        scoring.baseline(evenly_spaced(known, step), horizon),
        observed_at(series, prediction.t),
    )


def _scored(series: Series, outcomes: Mapping[int, Any], model: str) -> Backtest:
    made = {rows: outcome for rows, outcome in outcomes.items() if not isinstance(outcome, str)}
    failures = [outcome for outcome in outcomes.values() if isinstance(outcome, str)]
    if not made:
        raise AnalysisError(f"No forecast could be made from any origin. The last reason: {failures[-1]}")
    quantiles, baseline, observed = map(np.array, zip(*made.values(), strict=True))
    scored = ~np.isnan(observed)
    if not scored.any():
        raise InputError("No later report covers exactly one step, so nothing can be scored. Try --weekly.")

    def scores(chosen: Any) -> dict[str, Any]:
        ours, flat = (
            float(scoring.weighted_interval_score(q[chosen], observed[chosen]).mean())
            for q in (quantiles, baseline)
        )
        bands = scoring.coverage(quantiles[chosen], observed[chosen])
        return {
            "wis": ours,
            "baseline_wis": flat,
            "relative_wis": finite(ours / flat) if flat else None,
            "coverage": bands,
        }

    by_horizon = [scored & (np.arange(scored.shape[1]) == step) for step in range(scored.shape[1])]
    notes = [
        f"{plural(len(failures), 'origin')} gave no forecast, and count for neither side. The first reason: {reason}"
        for reason in failures[:1]
    ]
    return Backtest(
        model=model,
        **scores(scored),
        rows=tuple(
            {"horizon": step + 1, "forecasts": int(chosen.sum()), **scores(chosen)}
            for step, chosen in enumerate(by_horizon)
            if chosen.any()
        ),
        notes=(*series.notes, *notes),
        _series=series,
        _origins=series.t[np.array(list(made)) - 1],
        _quantiles=quantiles,
        _baseline=baseline,
        _observed=observed,
    )
