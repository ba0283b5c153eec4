"""Each derived result of a compartmental model against the model's own numeric behaviour."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from epiderive.core.errors import InputError, listing
from epiderive.core.results import Floats, Result, plain_data
from epiderive.numeric.bridge import values_of
from epiderive.numeric.compartments.reproduction import leading, radius
from epiderive.numeric.compartments.simulate import run
from epiderive.numeric.compartments.system import System
from epiderive.numeric.verifying.checks import Check, agreement
from epiderive.symbolic.checking import sample_points
from epiderive.symbolic.models.appendix import appendix
from epiderive.symbolic.models.cautions import likely_slips, limits_of_r0
from epiderive.symbolic.models.claims import Claim, judge
from epiderive.symbolic.models.dynamics import growth_symbol
from epiderive.symbolic.models.next_generation import Linearised, linearised
from epiderive.symbolic.models.spectra import SAMPLED
from epiderive.symbolic.models.structure import Structure
from epiderive.symbolic.numbers import value_at
from epiderive.symbolic.symbols import t

_DAYS = 365


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelVerification(Result):
    """`results` are the derived results at the values that were checked."""

    _document = "verify_model"
    model: str
    passed: bool
    parameters: Mapping[str, float]
    results: Mapping[str, float]
    checks: tuple[Check, ...]
    claims: tuple[Claim, ...]

    def _table(self) -> list[dict[str, Any]]:
        return plain_data(self.checks)


def verify_model(model: Structure, claims: Sequence[str]) -> ModelVerification:
    missing = [symbol for symbol in model.parameters if symbol not in model.values]
    (drawn,) = sample_points(set(missing), 1, dict.fromkeys(missing, SAMPLED))
    valued = replace(
        model, values={**model.values, **{symbol: round(value, 2) for symbol, value in drawn.items()}}
    )
    notes = (
        [f"{listing(missing, 20)}: no values were given, so the checks use random ones."] if missing else []
    )
    notes += likely_slips(model)
    formulas = appendix(valued).results
    judged = tuple(judge(text, valued, formulas) for text in claims)
    checks, results = list(_trajectory_checks(valued)), {}
    if "r0" in formulas:
        numeric = _Numeric(linearised(valued))
        results = numeric.results(formulas)
        checks[:0] = numeric.checks(results, formulas)
        notes += limits_of_r0(numeric.linear)
        if unsized := [
            size for size in numeric.linear.sizes if size not in numeric.linear.with_sizes(valued.values)
        ]:
            notes.append(f"{listing(unsized)}: no initial values give this size, so the checks take it as 1.")
        if "growth_rate" not in results:
            notes.append("The growth rate could not be derived in time, so it is not checked.")
    elif not checks:
        linearised(valued)  # says why there is nothing to check
        raise InputError(
            "R0 could not be computed at these values, and the model has no initial values to run from."
        )
    else:
        notes.append("The model has no R0 here, so only its solution is checked. `derive` says why.")
    checks += [Check(f"claim: {claim.claim}", claim.error, claim.tolerance) for claim in judged]
    return ModelVerification(
        model=model.name,
        passed=all(check.passed for check in checks),
        parameters={symbol.name: value for symbol, value in valued.values.items()},
        results=results,
        checks=tuple(checks),
        claims=judged,
        notes=tuple(notes),
    )


def _trajectory_checks(model: Structure) -> Iterator[Check]:
    """On a year's run from the model's initial values, or else from a seed in the disease-free state."""
    initial = dict(model.initial)
    values = dict(model.values)
    if not initial:
        try:
            numeric = _Numeric(linearised(model))
        except InputError:
            return
        initial = dict(zip(model.compartments, numeric.seeded(1e-4), strict=True))
    states = run(System(model.rates, initial, values), np.linspace(0, _DAYS, 2 * _DAYS + 1))
    rows = dict(zip(model.compartments, states, strict=True))
    for members in model.conserved:
        total = np.sum([rows[x] for x in members], axis=0)
        yield agreement(f"conservation of {' + '.join(map(str, members))}", total, total[0], 1e-9)
    yield Check("positivity", max(0.0, -states.min()) / max(np.abs(states).max(), 1e-300), 1e-9)


class _Numeric:
    """The model with its rates as they are at t = 0, known through numbers alone."""

    def __init__(self, linear: Linearised) -> None:
        self.linear, self.model = linear, linear.model
        self.values = dict.fromkeys(linear.sizes, 1.0) | linear.with_sizes(self.model.values)
        self.rates = linear.held_rates
        self.infected = np.array([x in linear.infected for x in self.model.compartments])
        self.rest = self._rest(self.values)
        if not (np.isfinite(self.rest).all() and (self.rest >= 0).all()):
            raise InputError(
                "At these values the disease-free state is infinite or negative. Check for a rate that is 0."
            )
        self.size = float(self.rest.sum()) or 1.0

    def _rest(self, values: Mapping[sp.Symbol, float]) -> Floats:
        return values_of(list(self.linear.state.values()), values)

    def seeded(self, share: float) -> Floats:
        return self.rest + share * self.size * self.infected

    def _at(self, rates: Any, states: Floats, values: Mapping[sp.Symbol, float] | None = None) -> Floats:
        return values_of(
            list(rates),
            {**(values or self.values), **dict(zip(self.model.compartments, states, strict=True)), t: 0.0},
        )

    def matrices(self, values: Mapping[sp.Symbol, float] | None = None) -> tuple[Floats, Floats]:
        """F and V by finite differences of the rates. Those are 0 at rest, so a tiny step loses nothing."""
        step = 1e-20 * self.size
        nudged = self._rest(values or self.values)[:, None] + step * np.eye(len(self.rest))[:, self.infected]
        new = self._at(self.linear.new, nudged, values) / step
        return new, new - self._at([self.rates[x] for x in self.linear.infected], nudged, values) / step

    def results(self, formulas: Mapping[str, sp.Expr]) -> dict[str, float]:
        numbers = {
            name: value_at(f, self.values)
            for name, f in formulas.items()
            if f.free_symbols <= self.values.keys()
        }
        if not np.isfinite(numbers.get("r0", np.nan)):
            raise InputError(
                "R0 is not finite at these values: nobody leaves an infected compartment. Check for a rate that is 0."
            )
        persists = (
            numbers["r0"] > 1 and sum(numbers.get(f"endemic_{x}", 0) for x in self.linear.infected) != 0
        )
        return {name: value for name, value in numbers.items() if persists or not name.startswith("endemic")}

    def checks(self, results: Mapping[str, float], formulas: Mapping[str, sp.Expr]) -> Iterator[Check]:
        (new, transitions), r0 = self.matrices(), results["r0"]
        pace = float(np.abs(transitions).max())
        yield Check(
            "disease-free state is at rest",
            np.abs(self._at(self.rates.values(), self.rest)).max() / self.size / pace,
            1e-10,
        )
        yield agreement("R0 against numeric eigenvalues", r0, radius(new, transitions), 1e-8, floor=1e-12)
        if r0 == 0:
            return
        yield Check(
            "no growth when R0 is scaled to 1", abs(float(leading(new / r0 - transitions))) / pace, 1e-8
        )
        if "growth_rate" in results:
            rate = results["growth_rate"]
            yield agreement(
                "growth rate against the ODE's early slope",
                rate,
                self._early_slope(new - transitions),
                1e-5,
                1e-3 * pace,
            )
            if relation := formulas.get("r0_from_growth_rate"):
                implied = value_at(relation, {**self.values, growth_symbol(self.linear): rate})
                yield agreement("R0 against the growth rate", implied, r0, 1e-8)
        if "generation_interval" in results:
            step = 1e-5 * np.abs(np.linalg.eigvals(transitions)).min()
            ends = [radius(new, transitions + shift * np.eye(len(new))) for shift in (-step, step)]
            yield agreement(
                "generation interval against differences",
                results["generation_interval"],
                np.log(ends[0] / ends[1]) / (2 * step),
                1e-6,
            )
        yield from self._outcome_checks(results, pace)
        yield from self._elasticity_checks(results)

    def _outcome_checks(self, results: Mapping[str, float], pace: float) -> Iterator[Check]:
        if "final_size" in results:
            yield agreement(
                "final size against a long run", results["final_size"], self._long_run(pace), 1e-5, floor=1
            )
        if any(name.startswith("endemic") for name in results):
            state = np.array([results.get(f"endemic_{x}", 0.0) for x in self.model.compartments])
            living = [rate for x, rate in self.rates.items() if f"endemic_{x}" in results]
            drift = np.abs(self._at(living, state)).max() / pace / state[self.infected].sum()
            for members in self.model.conserved:
                rows = [self.model.compartments.index(x) for x in members]
                drift = max(drift, abs(state[rows].sum() - self.rest[rows].sum()) / self.size)
            yield Check(
                "endemic state is positive and at rest", drift if (state >= 0).all() else np.inf, 1e-7
            )

    def _elasticity_checks(self, results: Mapping[str, float]) -> Iterator[Check]:
        symbols = [s for s in self.model.parameters if np.isfinite(results.get(f"elasticity_{s}", np.nan))]

        def by_differences(symbol: sp.Symbol) -> float:
            ends = [
                radius(*self.matrices({**self.values, symbol: self.values[symbol] * np.exp(h)}))
                for h in (1e-5, -1e-5)
            ]
            return float(np.log(ends[0] / ends[1]) / 2e-5)

        if symbols:
            derived = [results[f"elasticity_{symbol}"] for symbol in symbols]
            yield agreement(
                "elasticities against differences", derived, list(map(by_differences, symbols)), 1e-6, floor=1
            )

    def _system(self, start: Floats) -> System:
        return System(self.rates, dict(zip(self.model.compartments, start, strict=True)), self.values)

    def _early_slope(self, jacobian: Floats) -> float:
        """Run from a seed too small to matter, shrinking it again and again until the mix of stages has settled."""
        span = min(
            8 / max(abs(float(leading(jacobian))), 1e-300), 50 / max(np.abs(np.diag(jacobian)).min(), 1e-3)
        )
        state, slope = self.seeded(1e-20), np.inf
        system = self._system(state)
        for _ in range(300):
            path = system.solve(
                np.empty((1, 0)), np.linspace(0, span, 9), start=state[None], floor=1e-38 * self.size
            )[:, 0]
            growth = path[self.infected, -1].sum() / path[self.infected, 0].sum()
            before, slope = slope, np.log(growth) / span
            if not abs(slope - before) > 1e-9 / span:
                break
            state = np.where(self.infected, path[:, -1] / growth, self.rest)
        return float(slope)

    def _long_run(self, pace: float) -> float:
        """The share infected from a seed of 1e-12. Times double, so even a critical outbreak has ended."""
        states = run(
            self._system(self.seeded(1e-12)), np.append(0, 2.0 ** np.arange(40) / pace), tolerance=1e-11
        )
        sources = np.array(
            [any(flow.source == x for flow in self.linear.infections) for x in self.model.compartments]
        )
        return float(1 - states[sources, -1].sum() / states[sources, 0].sum())
