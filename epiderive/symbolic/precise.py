"""Evaluate an expression with mpmath, as the independent side of a check.

Derivatives, integrals and limits are taken numerically here, so a check shares neither SymPy's
calculus nor the code that lambdify generates.
"""

from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp
from mpmath import mp

Point = Mapping[sp.Symbol, Any]

_OPERATIONS: dict[Any, Callable[..., Any]] = {
    sp.Add: lambda *terms: mp.fsum(terms),
    sp.Mul: lambda *factors: mp.fprod(factors),
    sp.Pow: mp.power,
    sp.exp: mp.exp,
    sp.log: mp.log,
    sp.gamma: mp.gamma,
    sp.sin: mp.sin,
    sp.cos: mp.cos,
    sp.tanh: mp.tanh,
    sp.Abs: abs,
    sp.Min: lambda *values: min(values, key=mp.re),
    sp.Max: lambda *values: max(values, key=mp.re),
    sp.LambertW: mp.lambertw,
    sp.Determinant: mp.det,
    sp.sign: mp.sign,
    sp.DiracDelta: lambda *_: mp.zero,
    sp.Heaviside: lambda x, at_zero: at_zero if x == 0 else mp.mpf(x > 0),
}


def evaluate(expression: sp.Expr, point: Point) -> Any:
    """The value at a point, at mpmath's working precision."""
    if expression.is_Matrix:
        return mp.matrix([[evaluate(entry, point) for entry in row] for row in expression.tolist()])
    if expression.is_Symbol:
        return mp.convert(point[expression])
    if expression.is_Atom:
        return expression._to_mpmath(mp.prec)
    if isinstance(expression, sp.Derivative):
        ((variable, order),) = expression.variable_count
        return mp.diff(_along(expression.expr, variable, point), point[variable], int(order))
    if isinstance(expression, sp.Integral):
        ((variable, *ends),) = expression.limits
        return mp.quad(_along(expression.function, variable, point), [evaluate(end, point) for end in ends])
    if isinstance(expression, sp.Limit):
        return _limit(expression, point)
    return _OPERATIONS[expression.func](*(evaluate(part, point) for part in expression.args))


def _along(expression: sp.Expr, variable: sp.Symbol, point: Point) -> Callable[[Any], Any]:
    return lambda value: evaluate(expression, {**point, variable: value})


def _limit(limit: sp.Limit, point: Point) -> Any:
    """The value close to the limit point, with digits to spare for the cancellation there."""
    function, variable, target, _ = limit.args
    with mp.extradps(4 * mp.dps):
        near = int(sp.sign(target)) * mp.mpf(10) ** 4 if target.is_infinite else mp.mpf(10) ** (-mp.dps // 4)
        return _along(function, variable, point)(
            near if target.is_infinite else evaluate(target, point) + near
        )
