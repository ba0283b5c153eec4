"""Sayed Hassen (2023)."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

import epiderive
from epiderive.numeric.bridge import value_of
from epiderive.papers import tables
from epiderive.papers.claims import DIFFERS, NEAR, REPRODUCED, Claim, Section, Tolerance
from epiderive.papers.downloads import OFFSET, SECOND_WAVE, Downloads
from epiderive.symbolic.symbols import R0, a, b, mu, sigma, t, t0

PAPER = "Sayed Hassen (2023)"
INTERVAL: dict[str, Any] = {"mean": 3.96, "sd": 3.46}
FIRST_WAVE = {"M": "334.7", "α": "0.236", "t0": "14.3", "RSS": "4059.2"}
SECOND = {"M": "251,341", "α": "0.020", "t0": "279.8", "RSS": "4.28e10"}
BOUNDS = {"M": "36,791", "α": "0.00166", "t0": "0.845"}
GROWTH_RATE, REPRODUCTION = "0.42", "2.54"
_REVISED = "We infer that the paper used another version of the series; publishers revise theirs."
_IN_POINTS = Tolerance(0, 2, is_relative=False)


def _value(printed: str) -> float:
    return float(printed.replace(",", ""))


def _estimate(fit: Any, name: str) -> Any:
    return fit.parameters["t0"] if name == "t0" else fit.derived[{"α": "alpha"}.get(name, name)]


def _fitted(fit: Any, name: str) -> float:
    return fit.statistics.rss if name == "RSS" else _estimate(fit, name).value


class SayedHassen:
    def __init__(self, formulas: Mapping[str, sp.Expr], data: Downloads) -> None:
        self.formulas, self.data = formulas, data
        self.first_fit = epiderive.fit(data.first_wave, loss="squares")
        self.growth = epiderive.r0(data.first_wave, method="log-cumulative", window=7, **INTERVAL)
        self.through_time = epiderive.rt(data.first_wave, **INTERVAL)
        self.first_fatality: Any = epiderive.severity()

    def curve(self, times: Any, ceiling: float, rate: float, midpoint: float, slope: bool = False) -> Any:
        logistic = self.formulas["logistic"]
        return value_of(
            logistic.diff(t) if slope else logistic, {t: times, a: ceiling, b: 1 / rate, t0: midpoint}
        )

    def printed_second_wave(self, times: Any, side: int = 0) -> Any:
        """The paper's own curve, or with `side` ±1 its upper or lower bound."""
        ceiling, rate, midpoint = (_value(SECOND[name]) + side * _value(BOUNDS[name]) for name in BOUNDS)
        return OFFSET + self.curve(times, ceiling, rate, midpoint)

    def claims(self) -> Iterator[Claim]:
        for part in (
            self._first_wave,
            self._countries,
            self._reproduction,
            self._second_wave,
            self._fatality,
            self._mortality,
        ):
            yield from part()

    def _first_wave(self) -> Iterator[Claim]:
        at = Section(PAPER, "2")
        cause = (
            _REVISED
            if self.data.given
            else "We infer that the paper fitted Our World in Data's series, which differs a little from the official one."
        )
        for name, printed in FIRST_WAVE.items():
            yield at.number(f"First wave: {name}", printed, partial(_fitted, self.first_fit, name), cause)
        M, alpha = sp.symbols("M alpha", positive=True)
        slope = self.formulas["logistic"].diff(t).subs({a: M, b: 1 / alpha})
        yield at.formula(
            "The slope of the S-curve", "M*alpha*exp(-alpha*(t - t0))/(1 + exp(-alpha*(t - t0)))^2", slope
        )
        yield at.number(
            "Days without a case by 6 May 2020",
            "12",
            lambda: np.argmax(epiderive.read().new[::-1] > 0),
            "The official series has its last case on 26 April; we infer that the days were counted otherwise.",
        )

    def _countries(self) -> Iterator[Claim]:
        at, height = Section(PAPER, "3"), self.formulas["peak_height"]
        yield at.number("Doubling α multiplies the peak by", "2", lambda: height.subs(b, b / 2) / height)
        yield at.judged(
            "Rank correlation of ceiling per head with α",
            "negative",
            lambda: self.data.comparison.correlation.value,
            lambda value: (
                REPRODUCED if self.data.comparison.correlation.upper < 0 else NEAR if value < 0 else DIFFERS
            ),
            "The paper lists neither its countries nor their windows, which decide the result; ours end in June 2020.",
            "reproduced if the whole 95 % interval is negative; near if the estimate is",
            "negative",
        )

    def _reproduction(self) -> Iterator[Claim]:
        def immunity(number: float) -> float:
            return 100 * float(self.formulas["herd_immunity"].subs(R0, number))

        at = Section(PAPER, "4")
        yield at.formula("The immunity threshold", "1 - 1/R0", self.formulas["herd_immunity"])
        yield at.number("Its value at R0 = 5, %", "80", lambda: immunity(5))
        at, rate = Section(PAPER, "4.1"), _value(GROWTH_RATE)
        cause = _REVISED if self.data.given else "We infer that the paper used Our World in Data's series."
        yield at.number("Initial growth rate", GROWTH_RATE, lambda: self.growth.growth_rate.value, cause)
        yield at.number("Daily factor at that rate", "1.52", lambda: np.exp(rate))
        yield at.number(
            "The smoothed growth rate starts at",
            "0.35",
            lambda: self.through_time.rows[0]["growth_rate"],
            "We infer another alignment of the 7-day smoothing, which the paper does not specify.",
        )
        yield at.number(
            "Daily factor at 0.35",
            "1.41",
            lambda: np.exp(0.35),
            "We infer that it was cut short, not rounded.",
        )
        at = Section(PAPER, "4.2")
        yield at.formula(
            "R0 from the growth rate", "exp(mu^2/sigma^2*log(1 + sigma^2/mu*rho))", self.formulas["r0_gamma"]
        )
        number = epiderive.r0(growth_rate=rate, **INTERVAL).r0.value or 0
        needed = value_of(
            self.formulas["rho_gamma"],
            {R0: _value(REPRODUCTION), mu: INTERVAL["mean"], sigma: INTERVAL["sd"]},
        )
        cause = f"The paper's formula and inputs do not give it: it needs ρ = {needed:.3f}, so we infer another rate."
        yield at.number(f"R0 at ρ = {GROWTH_RATE}", REPRODUCTION, lambda: number, cause)
        printed = partial(immunity, _value(REPRODUCTION))
        yield at.number(f"Immunity at R0 = {REPRODUCTION}, %", "61", printed, tolerance=_IN_POINTS)
        cause = f"It disagrees with section 4.2, and is closer to the {immunity(number):.1f} % of R0 = {number:.3f}."
        yield Section(PAPER, "7").number(
            f"Immunity at R0 = {REPRODUCTION} in the conclusion, %", "67", printed, cause, _IN_POINTS
        )

    def _second_wave(self) -> Iterator[Claim]:
        at, data = Section(PAPER, "5"), self.data
        yield at.number(
            "Cases before the second wave",
            str(OFFSET),
            lambda: data.second_wave.cumulative[0],
            _REVISED,
            Tolerance(0),
        )
        for name, printed in SECOND.items():
            yield at.number(f"Second wave: {name}", printed, lambda: _fitted(data.second_fit, name), _REVISED)
        yield at.number(
            "Share of the S-curve that the data cover, %",
            "80",
            lambda: 100 * (data.second_fit.values["fitted"][-1] - OFFSET) / _fitted(data.second_fit, "M"),
            "The paper assumes this share; its own fitted curve is further along.",
        )
        where = f"column {tables.COLUMN}, row {tables.ROW:g}"
        for name, printed in BOUNDS.items():  # α is printed to two digits, so its bound is known to 3 %
            claim = f"Δ{name} from Table 1 (we infer {where})"
            yield at.number(
                claim,
                printed,
                lambda: tables.uncertainty(name) * _value(SECOND[name]),
                tolerance=Tolerance(0.03 if name == "α" else 0.001),
            )
        for name, printed in BOUNDS.items():
            cause = "These are different methods, and one logistic describes this wave poorly, so neither is dependable."
            if name == "t0":
                cause = "We infer, but could not confirm, that Table 1 gives this bound in units of 1/α and not in per cent."
            yield at.number(
                f"Δ{name} against half our own 90 % interval", printed, partial(self._half_width, name), cause
            )
        yield at.number(
            "Days of the next 6 months within the bounds, %", "100", self._share_within_bounds, _REVISED
        )

    def _half_width(self, name: str) -> float | None:
        estimate = _estimate(self.data.second_intervals, name)
        return None if None in (estimate.lower, estimate.upper) else (estimate.upper - estimate.lower) / 2

    def _share_within_bounds(self) -> float:
        series = epiderive.read(self.data.until("2022-12-31"), start=SECOND_WAVE["start"], end="2022-12-31")
        later = series.time > np.datetime64(SECOND_WAVE["end"])
        lower, upper = (self.printed_second_wave(series.t[later], side) for side in (-1, 1))
        return 100 * np.mean((lower <= series.cumulative[later]) & (series.cumulative[later] <= upper))

    def _fatality(self) -> Iterator[Claim]:
        at, data, (first,) = Section(PAPER, "6.1"), self.data, self.first_fatality.rows
        cause = "On so few cases the rate moves with the day on which each death is dated; we infer another series."
        yield at.number(
            "Highest CFR of the first wave, %", "5", lambda: 100 * first.through_time["cfr"].max(), cause
        )
        yield at.number("CFR after the first wave, %", "3", lambda: 100 * first.cfr.value)
        yield at.number(
            "Lowest CFR of 2021, %",
            "0.1",
            lambda: _cfr(data.fatality.rows[0], np.nanmin, "2021-01-01"),
            _REVISED,
        )
        yield at.number(
            "CFR after the second wave, %", "0.45", lambda: 100 * data.fatality.cfr.value, _REVISED
        )
        for row, (place, highest, last) in enumerate(
            [("US", "6", None), ("UK", "10", "0.8"), ("India", "2.5", "1"), ("Fiji", "7", "1")], start=1
        ):
            yield at.number(
                f"{place}: highest CFR from April 2020, %",
                highest,
                lambda: _cfr(data.fatalities.rows[row], np.nanmax, "2020-04-01"),
                _REVISED,
            )
            if last:
                yield at.number(
                    f"{place}: CFR in June 2022, %",
                    last,
                    lambda: 100 * data.fatalities.rows[row].cfr.value,
                    _REVISED,
                )
        yield at.judged(
            "Month of Fiji's first case",
            "2020-07",
            lambda: str(
                (fiji := data.fatalities.rows[-1].through_time)["time"][np.argmax(fiji["cases"] > 0)]
            )[:7],
            lambda month: REPRODUCED if month == "2020-07" else DIFFERS,
            "We infer that the date is that of the first death, where the CFR's curve begins.",
            "the same month",
            "2020-07",
        )

    def _mortality(self) -> Iterator[Claim]:
        at, rates = Section(PAPER, "6.2"), {}
        yield at.number(
            "Deaths in Mauritius by June 2022", "1,003", lambda: self.data.fatality.rows[0].deaths, _REVISED
        )
        for place, (deaths, people, printed) in tables.MORTALITY.items():
            # Table 2 has no cases, and the mortality rate needs none.
            counts = {"day": [0], "total cases": [people], "total deaths": [deaths]}
            mortality: Any = epiderive.severity(counts, population=people).cmr
            rates[place] = 100 * mortality.value
            yield at.number(
                f"Crude mortality, {place}, %",
                printed,
                partial(rates.get, place),
                "We infer that it was cut short, not rounded.",
            )
        yield at.number(
            "The US rate over India's",
            "10",
            lambda: rates["United States"] / rates["India"],
            "The paper gives it as approximate.",
            Tolerance(near=0.25),
        )


def _cfr(place: Any, extreme: Any, since: str) -> float:
    return 100 * extreme(place.through_time["cfr"][place.through_time["time"] >= np.datetime64(since)])
