"""Géhin, Goorah, Moheeput and Ramchurn (2020)."""

import tomllib
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

import epiderive
from epiderive.papers.claims import Claim, Section, Tolerance
from epiderive.symbolic.formula import parse
from epiderive.symbolic.models.model import text_of
from epiderive.symbolic.symbols import t

PAPER = "Géhin et al. (2020)"
MODEL, LAST_DAY = "seiqr-mauritius", "2020-04-27"  # Day 41
OPTIMUM = {"Re0": "4.0", "t_alpha": "14.0", "s": "5.9"}
CONSTRAINT = "Re(1) >= 0.9*Re0"
RE = "Re0/(1 + exp((t - t_alpha)/s))"
_LOGISTIC = "(1 + exp(-(t - t0)/b))"
_OF_R2 = Tolerance(0, 0.005, is_relative=False)


class Gehin:
    def __init__(self, formulas: Mapping[str, sp.Expr]) -> None:
        self.formulas = formulas
        self.cases = epiderive.read(end=LAST_DAY)
        self.logistic = epiderive.fit(self.cases, loss="squares")
        self.seiqr = epiderive.fit(self.cases, model=MODEL, loss="squares", constraint=CONSTRAINT)

    @cached_property
    def map(self) -> Any:
        grid = {"t_alpha": (10, 18, 81), "s": (3, 9, 61)}
        return epiderive.scan(self.cases, model=MODEL, grid=grid, set={"Re0": OPTIMUM["Re0"]})

    def printed_re(self, time: float) -> float:
        return float(parse(RE, {name: sp.Rational(value) for name, value in OPTIMUM.items()}).subs(t, time))

    def claims(self) -> Iterator[Claim]:
        for part in (self._counts, self._formulas, self._model, self._fits):
            yield from part()

    def _counts(self) -> Iterator[Claim]:
        at = Section(PAPER, "1")
        yield at.number("Cases by Day 41", "332", lambda: self.cases.cumulative[-1])
        yield at.number(
            "Deaths by Day 41", "10", lambda: epiderive.read(column="deaths", end=LAST_DAY).cumulative[-1]
        )
        yield at.number("Day of the last local case", "40", lambda: np.flatnonzero(self.cases.new)[-1] + 1)

    def _formulas(self) -> Iterator[Claim]:
        derived = self.formulas
        yield Section(PAPER, "2.2").formula(
            "The prescribed incidence", f"a/b*exp(-(t - t0)/b)/{_LOGISTIC}^2", derived["logistic"].diff(t)
        )
        at = Section(PAPER, "2.3")
        yield at.formula(
            "Verhulst's solution", "K/(1 + exp(-r*(t - log((K - C0)/C0)/r)))", derived["verhulst"]
        )
        yield at.formula("Its midpoint", "log((K - C0)/C0)/r", derived["midpoint"])
        yield at.formula("The start below which it is S-shaped", "K/2", derived["s_shape_limit"])
        closed_form = f"N - (N - Nc0)*exp(-a/N*exp(t0/b)*(1 - exp(-t/b))/({_LOGISTIC}*(1 + exp(t0/b))))"
        yield Section(PAPER, "App.").formula("The closed form", closed_form, derived["cumulative_cases"])
        at = Section(PAPER, "3.1")
        yield at.formula(
            "Its small-outbreak limit",
            f"Nc0 + a*(1 - Nc0/N)*(1 - exp(-t/b))/{_LOGISTIC}",
            derived["small_outbreak"],
        )
        yield at.formula("Its small-t limit", f"Nc0 + a*(t/b)/{_LOGISTIC}", derived["small_t"])
        yield at.formula("Its large-t limit", f"Nc0 + a/{_LOGISTIC}", derived["large_t"])

    def _model(self) -> Iterator[Claim]:
        at, entries = Section(PAPER, "2.4"), tomllib.loads(text_of(MODEL))
        entries["definitions"]["beta"] = "Re/(gamma + delta2)"
        as_printed = epiderive.Model(**entries)
        yield at.number(
            "Cases by Day 41 with β = Re/(γ + δ2), as printed",
            "332",
            lambda: epiderive.simulate(as_printed, days=40, set=OPTIMUM).final_size,
            "We infer a misprint: with β = Re·(γ + δ2) the model follows the data, and the rest of our results use that.",
        )
        yield at.number(
            "The same with β = Re·(γ + δ2)",
            "332",
            lambda: epiderive.simulate(MODEL, days=40, set=OPTIMUM).final_size,
            "The fitted curve need not pass through the last count.",
        )
        yield at.formula(
            "Re is the reproduction number",
            RE,
            epiderive.derive(model=MODEL).results["re"],
            "The next-generation value is Re·α/(α + δ1), since some of the exposed are quarantined before they infect.",
        )
        yield at.number(
            "Logistic NRMSE by the printed formula",
            "0.0276",
            lambda: self.logistic.statistics.rss / len(self.cases) / np.ptp(self.cases.cumulative),
            "We infer a misprint: the formula lacks its square root.",
        )

    def _fits(self) -> Iterator[Claim]:
        longer = epiderive.fit(loss="squares").statistics
        window = "We infer a longer window than the 41 days described: "
        window += f"on 50 days the logistic gives {longer.nrmse:.4f} and {longer.r2:.4f}."
        for section, name, fit, nrmse, r2 in [
            ("3.2", "Logistic", self.logistic, "0.0276", "0.9945"),
            ("3.3", "SEIQR", self.seiqr, "0.0270", "0.9952"),
        ]:
            at = Section(PAPER, section)
            yield at.number(f"{name} NRMSE, with the root", nrmse, lambda: fit.statistics.nrmse, window)
            yield at.number(f"{name} R²", r2, lambda: fit.statistics.r2, window, _OF_R2)
        for name, printed in OPTIMUM.items():  # from a grid, so to 2 %
            yield at.number(
                f"Constrained optimum: {name}",
                printed,
                lambda: self.seiqr.parameters[name].value,
                window,
                Tolerance(0.02),
            )
        day_16 = "We infer that t = 16 was read as Day 16, although Day 1 is t = 0."
        yield at.number("Re on Day 16, taken as t = 15", "1.6", lambda: self.printed_re(15), day_16)
        yield at.number(
            "Re on Day 16, taken as t = 16",
            "1.6",
            lambda: self.printed_re(16),
            "The paper gives it as approximate.",
        )
