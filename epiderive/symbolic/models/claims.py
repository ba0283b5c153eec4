"""Compare a formula from a paper, or from the user's own algebra, with the derived one."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp
from mpmath import mp

from epiderive.core.errors import InputError, shortened, unknown
from epiderive.symbolic import formula
from epiderive.symbolic.algebra import reduces_to_zero
from epiderive.symbolic.checking import sample_points
from epiderive.symbolic.models.dynamics import Numbers, growth_symbol
from epiderive.symbolic.models.next_generation import linearised
from epiderive.symbolic.models.spectra import SAMPLED, tidy
from epiderive.symbolic.models.structure import Structure
from epiderive.symbolic.numbers import value_at
from epiderive.symbolic.printing import parseable
from epiderive.symbolic.symbols import t
from epiderive.symbolic.time_limit import within

TOLERANCE = 1e-10
SECONDS = 3


@dataclass(frozen=True)
class Claim:
    """`ratio` is the claimed formula over the derived one. `proved` means by algebra, not only at sampled points."""

    claim: str
    equal: bool
    proved: bool
    error: float
    tolerance: float
    derived: str | None
    ratio: str | None
    counterexample: Mapping[str, Any] | None
    _formulas: tuple[sp.Expr | None, sp.Expr | None]  # derived and ratio


def judge(text: str, model: Structure, results: Mapping[str, sp.Expr]) -> Claim:
    name, claimed = _parse(text, model, results)
    derived = None if results[name].is_Float else results[name]
    reference = _reference(name, derived, model)
    linear = linearised(model)
    symbols = claimed.free_symbols | (
        linear.F.free_symbols | linear.V.free_symbols if derived is None else derived.free_symbols
    )
    own = linear.with_sizes(model.values)
    points = [
        point
        for span in (SAMPLED, (0.05, 3))
        for point in sample_points(symbols, 6, dict.fromkeys(symbols, span))
    ]
    points = [
        {s: own.get(s, round(value, 2)) for s, value in points[0].items()},
        *({s: round(v, 2) for s, v in p.items()} for p in points),
    ]
    # A closed form holds for any values, but numbers need rates that are positive.
    trials = [
        (point, value_at(claimed, point), reference(point))
        for point in points[: 7 if derived is None else None]
    ]
    trials = [trial for trial in trials if math.isfinite(trial[2])]
    errors = [abs(x - y) / max(abs(x), abs(y), 1e-300) if math.isfinite(x) else 1.0 for _, x, y in trials]
    if max(errors) <= TOLERANCE:
        proved = derived is not None and bool(within(SECONDS, lambda: reduces_to_zero(claimed - derived)))
        return Claim(
            text, True, proved, max(errors), TOLERANCE, _text(derived), "1", None, (derived, sp.S.One)
        )
    point, x, y = next(trial for trial, error in zip(trials, errors, strict=True) if error > TOLERANCE)
    ratio = None if derived is None or derived == 0 else within(SECONDS, lambda: tidy(claimed / derived))
    example = {"values": {symbol.name: value for symbol, value in point.items()}, "claimed": x, "derived": y}
    return Claim(
        text, False, False, max(errors), TOLERANCE, _text(derived), _text(ratio), example, (derived, ratio)
    )


def _text(expression: sp.Expr | None) -> str | None:
    return None if expression is None else parseable(expression)


def _parse(text: str, model: Structure, results: Mapping[str, sp.Expr]) -> tuple[str, sp.Expr]:
    left, equals, right = text.partition("=")
    if not equals:
        raise InputError(
            f"--claim takes NAME = FORMULA, such as \"r0 = beta/gamma\", not '{shortened(text)}'."
        )
    linear = linearised(model)
    wanted = formula.normalised(left).strip()
    name = wanted if wanted in results else wanted.lower().replace("r_0", "r0").removesuffix("(t)")
    if name not in results:
        raise unknown(f"result of '{model.name}' called", wanted, results)
    extra = {symbol.name: symbol for symbol in (*linear.sizes, growth_symbol(linear))}
    extra |= {} if linear.r0 is None or name == "r0" else dict.fromkeys(("r0", "R0"), linear.r0)
    try:
        claimed = formula.parse(right, extra | dict(model.names)).xreplace(linear.state)
    except InputError as error:
        raise InputError(f"--claim '{shortened(text)}': {error}") from None
    return name, claimed if name == "re" else claimed.xreplace({t: sp.S.Zero})


def _reference(
    name: str, derived: sp.Expr | None, model: Structure
) -> Callable[[Mapping[sp.Symbol, float]], float]:
    if derived is not None:
        return lambda point: value_at(derived, point)
    if name not in ("r0", "growth_rate", "generation_interval"):
        raise InputError(f"{name} has no closed form in this model, so no formula can be compared with it.")

    def by_numbers(point: Mapping[sp.Symbol, float]) -> float:
        with mp.workdps(30):
            return float(getattr(Numbers(linearised(model), point), name)())

    return by_numbers
