"""`forecast`: predictive quantiles of the new and the cumulative counts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Unpack

import numpy as np

from epiderive.core import arguments
from epiderive.core.errors import InputError
from epiderive.core.results import Estimate, Floats, Result, plain_data
from epiderive.data.options import Options
from epiderive.data.reading import read
from epiderive.data.series import Series, require_counts, stray_rows, take, time_at, usual_step
from epiderive.data.windows import narrowed
from epiderive.numeric.estimating.delays import daily
from epiderive.numeric.fitting.fit import fitted
from epiderive.numeric.fitting.inference import Uncertainty
from epiderive.numeric.fitting.recipes import Recipe
from epiderive.numeric.fitting.result import Fit
from epiderive.numeric.forecasting import ensemble, from_model

LEVELS = np.array([0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975])
MAX_HORIZON = 1000
_TESTED_WEEKS = 4


class Prediction(NamedTuple):
    """Quantiles as (horizons, levels). A prevalence stands in `new`, and has no `cumulative`."""

    t: Floats
    new: Floats
    cumulative: Floats | None
    fit: Fit | None
    notes: list[str]


@dataclass(frozen=True, kw_only=True, eq=False)
class Forecast(Result):
    """Each of `rows` has the `quantiles` of the new cases and the `cumulative_quantiles`, by their level."""

    _document = "forecast"
    model: str
    origin: Any
    level: float
    final_size: Estimate | None = None
    peak_time: Estimate | None = None
    peak_height: Estimate | None = None
    fit: Fit | None = None
    _known: Series
    _whole: Series  # with any rows that were held out
    _prediction: Prediction

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        t, new, cumulative, *_ = self._prediction
        observed = observed_at(self._whole, t)
        return plain_data(
            [
                {"time": time_at(self._known, t[row]), "horizon": row + 1, "quantiles": by_level(new[row])}
                | {
                    "cumulative_quantiles": None if cumulative is None else by_level(cumulative[row]),
                    "observed": observed[row],
                }
                for row in range(len(t))
            ]
        )

    def _content(self) -> dict[str, Any]:
        return super()._content() | {"rows": self.rows}

    def _table(self) -> list[dict[str, Any]]:
        """The hubverse's format for quantiles."""
        kind = "prevalence" if self._prediction.cumulative is None else "inc"
        return [
            {
                "reference_date": self.origin,
                "target": f"{target} {self._known.column}",
                "horizon": row["horizon"],
            }
            | {
                "location": self._known.location or "all",
                "target_end_date": row["time"],
                "output_type": "quantile",
            }
            | {"output_type_id": float(level), "value": value}
            for target, key in ((kind, "quantiles"), ("cum", "cumulative_quantiles"))
            for row in self.rows
            for level, value in (row[key] or {}).items()
        ]


def by_level(quantiles: Floats) -> Mapping[str, float]:
    return {f"{level:g}": value for level, value in zip(LEVELS, quantiles.tolist(), strict=True)}


def observed_at(series: Series, t: Floats) -> Floats:
    """The count of the step that ends at each time, with a negative one as 0. NaN where no row is exactly that."""
    rows = np.minimum(np.searchsorted(series.t, t - 1e-9), len(series) - 1)
    matches = np.isclose(series.t[rows], t, rtol=0) & np.isclose(
        t - series._starts[rows], usual_step(series.t)
    )
    return np.where(matches, np.maximum(series.new[rows], 0), np.nan)


def forecast(
    series: Any = None,
    *,
    horizon: int | None = None,
    holdout: float | None = None,
    model: Any = None,
    loss: str = "negbin",
    waves: int | str = 1,
    offset: bool | float = False,
    weekday: bool = False,
    population: float | None = None,
    set: arguments.Assignments = None,
    constraint: str | Iterable[str] | None = None,
    observe: str | None = None,
    level: float = 0.95,
    seed: int = 0,
    **reading: Unpack[Options],
) -> Forecast:
    """Forecast `horizon` of the series' own steps, by the ensemble or by extending a fitted `model`.

    `holdout` keeps that last share of the rows out of the forecast, and is then the default horizon.

    >>> forecast(horizon=3).rows[-1]["time"]
    '2020-05-09'
    """
    whole = read(series, **reading)
    known = whole if holdout is None else _before_holdout(whole, arguments.fraction("--holdout", holdout))
    step = usual_step(known.t)
    if horizon is None and holdout is None:
        raise InputError("Give --horizon, the number of the series' own steps to forecast.")
    steps = max(1, round((whole.t[-1] - known.t[-1]) / step)) if horizon is None else horizon
    recipe = checked_recipe(Recipe(model, loss, waves, offset, weekday, population, set, constraint, observe))
    uncertainty = Uncertainty(arguments.fraction("--level", level), seed=arguments.seed(seed))
    prediction = predict(
        known, arguments.whole("--horizon", steps, 1, MAX_HORIZON), step, recipe, uncertainty
    )
    fit = prediction.fit
    outlook = (
        {}
        if fit is None
        else from_model.outlook(fit, prediction.new[0, 4], np.random.default_rng(uncertainty.seed))
    )
    return Forecast(
        model="ensemble" if fit is None else fit.model,
        origin=known.time[-1].tolist(),
        level=uncertainty.level,
        **outlook,
        fit=fit,
        notes=tuple(prediction.notes),
        _known=known,
        _whole=whole,
        _prediction=prediction,
    )


def checked_recipe(recipe: Recipe) -> Recipe:
    recipe = replace(recipe, model=None) if recipe.model == "ensemble" else recipe
    if recipe.model is None and recipe != Recipe(model=None):
        name = next(
            name for name, value in vars(recipe).items() if value != getattr(Recipe(model=None), name)
        )
        raise InputError(f"--{name} applies to a fitted model. Add --model, or leave it out.")
    return recipe


def _before_holdout(series: Series, share: float) -> Series:
    rows = len(series) - max(1, round(share * len(series)))
    if rows < 3:
        raise InputError(f"--holdout {share:g} leaves under 3 rows to forecast from.")
    return narrowed(take(series, slice(rows)), {})


def predict(
    series: Series, horizon: int, step: float, recipe: Recipe, uncertainty: Uncertainty
) -> Prediction:
    require_counts(series)
    edges = series.t[-1] + step * np.arange(horizon + 1)
    if recipe.model is None:
        return _by_ensemble(series, edges, step)
    fit = fitted(series, recipe, uncertainty)
    counts = from_model.paths(fit, edges, np.random.default_rng(uncertainty.seed))
    new, gained = (np.quantile(paths, LEVELS, axis=0).T for paths in (counts, counts.cumsum(axis=1)))
    total = None if fit._problem.family.is_prevalence else series.cumulative[-1] + gained
    return Prediction(edges[1:], new, total, fit, [note for note in fit.notes if "--bootstrap" not in note])


def _by_ensemble(series: Series, edges: Floats, step: float) -> Prediction:
    counts, per_week = evenly_spaced(series, step), min(max(1, round(7 / step)), 14)
    if len(counts) < 3:
        raise InputError("Too few rows: a forecast needs the new cases of 3 steps at least.")
    new, gained, weeks_of_errors = ensemble.predict(counts, per_week, len(edges) - 1, LEVELS)
    notes = list(series.notes)
    if weeks_of_errors < 10:
        notes.append(
            "The series has too few past errors to calibrate on, so the bands rest mostly on errors typical of COVID-19."
        )
    if len(new) > _TESTED_WEEKS * per_week:
        notes.append(
            "The ensemble is for the short term, and was tested to 4 weeks. Beyond that it is a guess."
        )
    return Prediction(
        edges[1:], new, None if series._is_prevalence else series.cumulative[-1] + gained, None, notes
    )


def evenly_spaced(series: Series, step: float) -> Floats:
    """The new cases of each step, back from the last row."""
    known = ~np.isnan(series._starts)
    if np.allclose(np.diff(series.t), step) and not stray_rows(series).any():
        return np.maximum(series.new[known], 0)
    days, length = daily(series).counts[0 if known[0] else int(step) :], int(step)
    return days[len(days) % length :].reshape(-1, length).sum(axis=1)
