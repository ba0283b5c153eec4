"""Rt and the growth rate through time."""

from functools import partial
from typing import Any

import numpy as np

from epiderive.data.series import title, when
from epiderive.numeric.estimating.rt import PRIOR_SCALE, PRIOR_SHAPE, Reproduction
from epiderive.report import plotting
from epiderive.report.document import Document, Figure, Paragraph, Table
from epiderive.report.numbers import number


def document(result: Reproduction) -> Document:
    interval, series = result.generation_interval, result._series
    rows = [
        [
            when(series, t),
            *(number(row[name], 3) for name in ("value", "lower", "upper", "growth_rate")),
            number(row["cases"]),
            row["flag"] or "",
        ]
        for t, row in zip(result._t, result.rows, strict=True)
    ]
    return Document(
        f"Rt of {title(series)}",
        [
            Paragraph(
                f"Cori's method over windows of {result.window} days, each dated by its last day, with a gamma prior "
                f"of shape {PRIOR_SHAPE:g} and scale {PRIOR_SCALE:g} and {100 * result.level:g} % intervals. "
                f"Generation interval: {interval['distribution']}, mean {number(interval['mean'])} days, "
                f"sd {number(interval['sd'])}. Growth is that of the cumulative count, per day."
            ),
            Figure(
                "New cases, the smoothed growth rate, and Rt. Flagged windows are grey.",
                partial(_draw, result),
                6,
            ),
            Table(
                ["Time", "Rt", "Lower", "Upper", "Growth", "Cases", "Flag"], rows, "lrrrrrl", screen_rows=44
            ),
        ],
    )


def _draw(result: Reproduction, canvas: Any) -> None:
    cases, growth, number_axes = canvas.subplots(3, sharex=True, height_ratios=[2, 2, 3])
    series, columns = result._series, result._columns
    cases.set_title(plotting.label(title(series)))
    plotting.draw_new_counts(cases, series)
    draw_growth_rate(result, growth)
    time, sound = plotting.times(series, result._t), ~columns["flag"].astype(bool)
    value, lower, upper = (np.where(sound, columns[name], np.nan) for name in ("value", "lower", "upper"))
    number_axes.plot(time, columns["value"], color=plotting.GREY, label="flagged")
    number_axes.plot(time, value, label="Rt", marker="o" if len(time) < 25 else "")
    plotting.band(number_axes, time, (lower, upper))
    plotting.mark_threshold(number_axes, "Rt")
    if sound.any():
        number_axes.set_ylim(top=1.15 * max(np.nanmax(upper), 1.5))
    number_axes.legend()
    for axes in (cases, growth):
        axes.set_xlabel("")
    plotting.time_axis(number_axes, series)


def draw_growth_rate(result: Reproduction, axes: Any) -> None:
    time, columns = plotting.times(result._series, result._t), result._columns
    axes.plot(time, columns["growth_rate"])
    plotting.band(axes, time, (columns["growth_rate_lower"], columns["growth_rate_upper"]))
    axes.set_ylabel("growth rate, per day")
    plotting.time_axis(axes, result._series)
