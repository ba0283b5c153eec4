"""The one place where SymPy expressions become numeric functions."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.numpy import NumPyPrinter
from sympy.printing.pycode import PythonCodePrinter

from epiderive.core.results import Floats
from epiderive.symbolic.stable import stabilise


def _expit(x: Any) -> Any:
    """Quicker than SciPy's. Where exp overflows the result is a correct 0, so callers mute that warning."""
    return 1 / (1 + np.exp(-x))


def _softplus(x: Any) -> Any:
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


class _ScalarPrinter(PythonCodePrinter):
    """A solver calls these functions hundreds of times, so even one inner call is worth saving."""

    def _print_Expit(self, expression: sp.Expr) -> str:
        return f"(1/(1 + exp(-_x)) if (_x := {self._print(expression.args[0])}) > -700 else exp(_x))"


_ARRAYS = NumPyPrinter, {"Expit": _expit, "Softplus": _softplus, "Expm1": np.expm1, "Log1p": np.log1p}
_SCALARS = _ScalarPrinter, {"exp": math.exp, "Softplus": _softplus, "Expm1": math.expm1, "Log1p": math.log1p}


@lru_cache(maxsize=512)
def compiled(
    expressions: tuple[sp.Expr, ...], arguments: tuple[Any, ...], scalar: bool = False
) -> Callable[..., list[Any]]:
    """A function of the arguments that returns the list of the expressions' values.

    A tuple of symbols among the arguments takes one sequence. A constant expression gives a plain
    number. With `scalar` the function takes floats alone, and is
    several times quicker on them.
    """
    symbols = sp.flatten(arguments)
    if unbound := set().union(*(expression.free_symbols for expression in expressions)) - set(symbols):
        raise ValueError(f"Unbound symbols: {sorted(map(str, unbound))}")
    # A parameter called e, pi or gamma would shadow the function or constant of that name.
    neutral = {argument: sp.Symbol(f"_a{index}") for index, argument in enumerate(symbols)}
    printer, functions = _SCALARS if scalar else _ARRAYS
    return sp.lambdify(
        [
            [neutral[x] for x in argument] if isinstance(argument, tuple) else neutral[argument]
            for argument in arguments
        ],
        [expression.xreplace(neutral) for expression in expressions],
        modules=[functions],
        printer=printer({"fully_qualified_modules": False, "allow_unknown_functions": True, "inline": True}),
        cse=True,
        use_imps=False,
        docstring_limit=0,
    )


@lru_cache(maxsize=512)
def function_of(
    expressions: tuple[sp.Expr, ...], arguments: tuple[sp.Symbol, ...]
) -> Callable[..., list[Any]]:
    """For expressions as they were written, which are first made safe for floating point."""
    return compiled(tuple(map(stabilise, expressions)), arguments)


def values_of(expressions: Sequence[sp.Expr], point: Mapping[sp.Symbol, Any]) -> Floats:
    """The expressions' values at a point, whose coordinates may be arrays, along a new first axis."""
    function = function_of(tuple(expressions), tuple(point))
    coordinates = [np.asarray(coordinate, dtype=float) for coordinate in point.values()]
    with np.errstate(all="ignore"):
        values = np.broadcast_arrays(*function(*coordinates), *coordinates)
    return np.array(values[: len(expressions)], dtype=float)


def value_of(expression: sp.Expr, point: Mapping[sp.Symbol, Any]) -> Floats:
    return values_of([expression], point)[0]
