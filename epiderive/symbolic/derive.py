"""`derive`: run derivations, check them, and put numbers into their results."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from epiderive.core import arguments
from epiderive.core.errors import InputError, unknown
from epiderive.core.results import Result
from epiderive.symbolic.arranging import readable
from epiderive.symbolic.checking import check
from epiderive.symbolic.derivation import Derivation
from epiderive.symbolic.derivations.approximations import with_approximations
from epiderive.symbolic.derivations.growth_rate import growth_rate
from epiderive.symbolic.derivations.logistic import logistic
from epiderive.symbolic.printing import latex, parseable, plain, plain_prose

BUILT_IN = {"cumulative-cases": with_approximations, "logistic": logistic, "growth-rate": growth_rate}


@dataclass(frozen=True, kw_only=True, eq=False)
class Derived(Result):
    """Checked derivations. `results` maps each result's name to its SymPy expression."""

    _document = "derive"
    results: Mapping[str, sp.Expr]
    _checked: tuple[tuple[Derivation, tuple[str, ...]], ...]
    _values: Mapping[sp.Symbol, float]

    def _content(self) -> dict[str, Any]:
        return {"results": {row.pop("name"): row for row in self._table()}, "steps": self._steps()}

    def _table(self) -> list[dict[str, Any]]:
        return [
            {"name": name, "expression": parseable(result), "latex": latex(result)}
            | self._with_values(result)
            for name, result in self.results.items()
        ]

    def _with_values(self, result: sp.Expr) -> dict[str, Any]:
        if not self._values:
            return {}
        filled = with_numbers(result, self._values)
        return {"with_values": parseable(filled), "value": float(filled) if filled.is_Number else None}

    def _steps(self) -> list[dict[str, Any]]:
        return [
            {
                "derivation": derivation.name,
                "sentence": plain_prose(step.sentence),
                "equation": None if step.equation is None else plain(step.equation),
                "latex": None if step.equation is None else latex(step.equation),
                "check": verdict or None,
                "result": step.result or None,
            }
            for derivation, verdicts in self._checked
            for step, verdict in zip(derivation.steps, verdicts, strict=True)
        ]


@dataclass(frozen=True, kw_only=True, eq=False)
class Catalogue(Result):
    """The names of the built-in derivations, with the results of each."""

    _document = "catalogue"
    derivations: Mapping[str, tuple[str, ...]]

    def _table(self) -> list[dict[str, Any]]:
        return [{"derivation": name, "results": " ".join(found)} for name, found in self.derivations.items()]


def derive(*names: str, set: arguments.Assignments = None) -> Derived:
    """Derive closed forms step by step, and check every step. With no name, run all the built-in ones.

    `set` gives values to symbols, and each result is then also shown with those numbers put in.

    >>> derive("growth-rate").results["herd_immunity"]
    1 - 1/R0
    """
    chosen = [arguments.choice("derivation", name, BUILT_IN) for name in dict.fromkeys(names or BUILT_IN)]
    derivations = [BUILT_IN[name]() for name in chosen]
    results = {name: result for derivation in derivations for name, result in derivation.results.items()}
    values = _values(set, results.values())
    checked = tuple((derivation, check(derivation)) for derivation in derivations)
    return Derived(results=results, _checked=checked, _values=values)


def catalogue() -> Catalogue:
    return Catalogue(derivations={name: tuple(build().results) for name, build in BUILT_IN.items()})


def _values(given: arguments.Assignments, results: Iterable[sp.Expr]) -> dict[sp.Symbol, float]:
    symbols = {symbol.name: symbol for result in results for symbol in result.free_symbols}
    values = {}
    for name, text in arguments.assignments("--set", given).items():
        if name not in symbols:
            raise unknown("symbol", name, sorted(symbols))
        symbol = symbols[name]
        value = arguments.number(name, text, least=0 if symbol.is_nonnegative else None)
        if value == 0 and symbol.is_positive:
            raise InputError(f"{name} must be greater than 0.")
        values[symbol] = value
    return values


def with_numbers(result: sp.Expr, values: Mapping[sp.Symbol, float]) -> sp.Expr:
    """A result with values put in. Constant parts become one number, and the rest keeps its shape."""
    return _with_numbers(readable(result), values)


def _with_numbers(result: sp.Expr, values: Mapping[sp.Symbol, float]) -> sp.Expr:
    if result.free_symbols <= values.keys():
        number = result.evalf(
            17, subs={symbol: sp.Float(values[symbol], 30) for symbol in result.free_symbols}
        )
        if not number.is_real:
            return sp.nan
        return result if result.is_Integer else number
    if not result.free_symbols & values.keys():
        return result
    return result.func(*(_part_with_numbers(part, values) for part in result.args), evaluate=False)


def _part_with_numbers(part: sp.Expr, values: Mapping[sp.Symbol, float]) -> sp.Expr:
    if part.is_Pow and part.exp == -1:  # stays a denominator: t/4.2, not 0.238·t
        return sp.Pow(_with_numbers(part.base, values), -1, evaluate=False)
    return _with_numbers(part, values)
