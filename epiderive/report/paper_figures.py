"""Our own version of each figure of the two papers."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import epiderive
from epiderive.core.errors import AnalysisError, InputError
from epiderive.papers import downloads, gehin
from epiderive.papers.gehin import Gehin
from epiderive.papers.sayed_hassen import SayedHassen
from epiderive.report import diagram, plotting
from epiderive.report.document import Block, Figure, Paragraph
from epiderive.report.documents import compare, r0, rt, scan, severity
from epiderive.symbolic.models.model import structure_of


def of_gehin(paper: Gehin) -> list[Block]:
    model = structure_of(gehin.MODEL)
    return [
        Figure(
            "After Géhin's Figure 1: the SEIQR model, with its flows rebuilt from the paper's prose.",
            partial(diagram.draw, model),
            diagram.height(model),
        ),
        Figure(
            "After Géhin's Figure 2: the reported cases, both fits, and Re at the printed optimum.",
            partial(_both_fits, paper),
            4.4,
        ),
        Figure(
            "After Géhin's Figure 3: 1/NRMSE at Re0 = 4, with the best point ringed.",
            lambda canvas: scan.draw(paper.map, canvas),
            3.6,
        ),
    ]


def of_sayed_hassen(paper: SayedHassen) -> list[Block]:
    data = paper.data
    fatality = _available(lambda: data.fatality) or paper.first_fatality
    return [
        Figure(
            "After Sayed Hassen's Figure 1: the S-curve of the first wave, and its slope.",
            partial(_first_wave, paper),
            4.2,
        ),
        Figure(
            "After Sayed Hassen's Figure 2: the effect of doubling α, and of halving t0.",
            partial(_effects, paper),
            2.8,
        ),
        _if_available(
            "After Sayed Hassen's Figure 3: ceiling per head against growth rate in first waves",
            lambda: data.comparison,
            partial(compare.draw, marked="Mauritius"),
        ),
        Figure(
            "After Sayed Hassen's Figure 4: the initial growth rate.",
            lambda canvas: r0.draw_growth(paper.growth, canvas.subplots()),
            2.8,
        ),
        Figure(
            "After Sayed Hassen's Figure 5: the growth rate, smoothed over 7 days.",
            lambda canvas: rt.draw_growth_rate(paper.through_time, canvas.subplots()),
            2.8,
        ),
        Figure(
            "After Sayed Hassen's Figure 6: the second wave, with the paper's curve and bounds.",
            partial(_second_wave, paper),
            3.6,
        ),
        Figure(
            "After Sayed Hassen's Figure 7: the case fatality rate in Mauritius.",
            partial(severity.draw, fatality),
            4,
        ),
        _if_available(
            "After Sayed Hassen's Figure 8: the case fatality rate in five countries",
            lambda: data.fatalities,
            severity.draw,
        ),
    ]


def _available(result: Callable[[], Any]) -> Any:
    try:
        return result()
    except (InputError, AnalysisError):
        return None


def _if_available(caption: str, result: Callable[[], Any], draw: Callable[..., None]) -> Block:
    found = _available(result)
    if found is None:
        return Paragraph(f"{caption}. This figure needs --cases and --deaths.", on_screen=False)
    return Figure(f"{caption}.", partial(draw, found), 3.8)


def _both_fits(paper: Gehin, canvas: Any) -> None:
    cases, number = canvas.subplots(2, sharex=True, height_ratios=[2, 1])
    series = paper.cases
    time = plotting.times(series, series.t)
    cases.plot(time, series.cumulative, "o", color=plotting.INK, label="reported")
    cases.plot(time, paper.logistic.values["fitted"], "--", color=plotting.VERMILION, label="logistic")
    cases.plot(time, paper.seiqr.values["fitted"], color=plotting.BLUE, label="SEIQR")
    plotting.counts_axis(cases, "cumulative cases")
    cases.legend()
    number.plot(time, [paper.printed_re(day) for day in series.t])
    plotting.mark_threshold(number, "Re")
    plotting.time_axis(number, series)


def _first_wave(paper: SayedHassen, canvas: Any) -> None:
    total, new = canvas.subplots(2, sharex=True)
    series, fit = paper.data.first_wave, paper.first_fit
    time = plotting.times(series, series.t)
    total.plot(time, series.cumulative, "o", color=plotting.INK, label="reported")
    total.plot(time, fit.values["fitted"], label="logistic")
    plotting.counts_axis(total, "cumulative cases")
    total.legend()
    plotting.draw_new_counts(new, series)
    ceiling, rate, midpoint = [
        estimate.value or 0 for estimate in (fit.derived["M"], fit.derived["alpha"], fit.parameters["t0"])
    ]
    new.plot(time, paper.curve(series.t, ceiling, rate, midpoint, slope=True))


def _effects(paper: SayedHassen, canvas: Any) -> None:
    axes, days = canvas.subplots(), np.linspace(0, 100, 400)
    for (text, rate, midpoint), dashes in zip(
        [("α, t0", 0.15, 60), ("2α, t0", 0.3, 60), ("α, t0/2", 0.15, 30)], plotting.DASHES, strict=False
    ):
        axes.plot(days, paper.curve(days, 1000, rate, midpoint, slope=True), dashes, label=text)
    axes.set(xlabel="day", ylabel="new cases per day")
    axes.legend()


def _second_wave(paper: SayedHassen, canvas: Any) -> None:
    axes, days = canvas.subplots(), np.arange(620.0)
    start = np.datetime64(downloads.SECOND_WAVE["start"])
    time = start + days.astype("timedelta64[D]")
    plotting.band(
        axes, time, [paper.printed_second_wave(days, side) for side in (-1, 1)], "the paper's bounds"
    )
    axes.plot(time, paper.printed_second_wave(days), label="the paper's curve")
    if _available(lambda: paper.data.second_wave):
        series = epiderive.read(paper.data.mauritius, start=str(start), end=str(time[-1]))
        fitted = series.time <= np.datetime64(downloads.SECOND_WAVE["end"])
        axes.plot(
            series.time[fitted], series.cumulative[fitted], color=plotting.INK, label="reported, fitted"
        )
        axes.plot(
            series.time[~fitted],
            series.cumulative[~fitted],
            "--",
            color=plotting.VERMILION,
            label="reported later",
        )
    plotting.counts_axis(axes, "cumulative cases")
    plotting.time_axis(axes, paper.data.first_wave)
    axes.legend()
