"""A forecast: its table and its fan chart."""

from functools import partial
from typing import Any

import numpy as np

from epiderive.core.results import Floats
from epiderive.data.series import title, when
from epiderive.numeric.forecasting.forecast import Forecast, observed_at
from epiderive.report import plotting
from epiderive.report.document import Block, Document, Figure, Heading, Paragraph, Table
from epiderive.report.documents.fit import LABELS, estimates_table
from epiderive.report.numbers import number

_SHOWN = {"Median": 4, "5 %": 1, "25 %": 3, "75 %": 5, "95 %": 7}


def document(result: Forecast) -> Document:
    known, (_, new, cumulative, fit, _) = result._known, result._prediction
    method = (
        "An ensemble of trends, with bands from its own past errors"
        if fit is None
        else f"{fit.model}, with the uncertainty of its parameters and of the counts"
    )
    return Document(
        f"Forecast of {title(known)}",
        [
            Paragraph(f"From {when(known, known.t[-1])}. {method}."),
            Figure("The median, and the 50, 80 and 95 % bands.", partial(_draw, result), 5.2),
            Heading("New cases" if cumulative is not None else "Prevalence"),
            _table(result, new, observed_at(result._whole, result._prediction.t)),
            *_cumulative(result),
            *_outlook(result),
        ],
    )


def _outlook(result: Forecast) -> list[Block]:
    names = [name for name in ("final_size", "peak_time", "peak_height") if getattr(result, name)]
    labels = LABELS | {"final_size": "final size"}
    if result._prediction.cumulative is None:
        labels["peak_height"] = "peak prevalence"
    estimates = {name: getattr(result, name) for name in names}
    return (
        [Heading("Outlook"), estimates_table(estimates, result._known, result.level, labels)] if names else []
    )


def _cumulative(result: Forecast) -> list[Block]:
    whole, (t, _, quantiles, *_) = result._whole, result._prediction
    if quantiles is None:
        return []
    reported = np.where(np.isin(t, whole.t), np.interp(t, whole.t, whole.cumulative), np.nan)
    return [Heading("Cumulative"), _table(result, quantiles, reported)]


def _table(result: Forecast, quantiles: Floats, observed: Floats) -> Table:
    header = ["Time", *_SHOWN, "Observed"][: 6 + bool(np.isfinite(observed).any())]
    rows = [
        [
            when(result._known, t),
            *(number(round(value, 1), 3) for value in (*row[list(_SHOWN.values())], seen)),
        ][: len(header)]
        for t, row, seen in zip(result._prediction.t, quantiles, observed, strict=True)
    ]
    return Table(header, rows, screen_rows=14)


def _draw(result: Forecast, canvas: Any) -> None:
    prediction = result._prediction
    panels = np.atleast_1d(canvas.subplots(1 + (prediction.cumulative is not None), sharex=True))
    draw_fan(result, panels[0], cumulative=False)
    if prediction.cumulative is not None:
        draw_fan(result, panels[1], cumulative=True)
    panels[0].set_title(plotting.label(title(result._known)))
    panels[0].legend()
    plotting.time_axis(panels[-1], result._known)


def draw_fan(result: Forecast, axes: Any, cumulative: bool) -> None:
    known, whole, prediction = result._known, result._whole, result._prediction
    quantiles: Any = prediction.cumulative if cumulative else prediction.new
    values = whole.cumulative if cumulative else np.where(np.isnan(whole._starts), np.nan, whole.new)
    rows = np.arange(len(whole))
    recent = rows >= (0 if result.fit else len(known) - max(60, 8 * len(prediction.t)))
    size, time = plotting.dot(recent.sum()), plotting.times(whole, whole.t)
    past, held = recent & (rows < len(known)), rows >= len(known)
    axes.plot(time[past], values[past], "o", color=plotting.INK, markersize=size, label="reported")
    if held.any():
        axes.plot(
            time[held],
            values[held],
            "o",
            color=plotting.VERMILION,
            markersize=size,
            label="held out",
            zorder=4,
        )
    # The fan opens from the last report.
    future = plotting.times(known, np.append(known.t[-1], prediction.t))
    fan = np.vstack([np.full(9, values[len(known) - 1]), quantiles])
    for low in (0, 2, 3):
        plotting.band(axes, future, (fan[:, low], fan[:, -1 - low]), "" if low else "50, 80 and 95 % bands")
    axes.plot(future, fan[:, 4], label="median")
    highest = max(np.nanmax(values[recent]), quantiles[:, 5].max(), 1)
    axes.set_ylim(None if cumulative else 0, min(axes.get_ylim()[1], 2 * highest))
    plotting.counts_axis(
        axes, "cumulative" if cumulative else "new" if prediction.cumulative is not None else "prevalence"
    )
