"""Inequalities that a fit or a scan must respect."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from epiderive.core import arguments
from epiderive.core.errors import InputError, listing, shortened
from epiderive.core.results import Floats
from epiderive.numeric.bridge import values_of
from epiderive.symbolic.formula import parse_inequalities


@dataclass(frozen=True)
class Constraints:
    sides: tuple[sp.Expr, ...]  # the greater and the lesser side of each, in turn
    symbols: tuple[sp.Symbol, ...]

    def margins(self, values: Mapping[str, Any]) -> Floats:
        """Relative to the sides' size, so that a rate of 1e-9 counts as much as a population."""
        point = {symbol: values[symbol.name] for symbol in self.symbols}
        sides = values_of(self.sides, point | {_EACH: np.zeros(max(map(np.size, values.values())))})
        greater, lesser = sides[0::2], sides[1::2]
        size = np.where(
            greater * lesser > 0, np.abs(greater + lesser) / 2, np.maximum(np.abs(greater - lesser), 1)
        )
        return np.nan_to_num((greater - lesser) / size, nan=-1)


_EACH = sp.Symbol("each member")  # makes a constraint on fixed parameters as long as the others


def parse(
    texts: str | Iterable[str] | None, names: Mapping[str, sp.Expr], known: Iterable[sp.Symbol]
) -> Constraints | None:
    """`known` are the symbols that will have values."""
    sides: list[sp.Expr] = []
    for text in arguments.several(texts):
        try:
            found = [side for pair in parse_inequalities(text, names) for side in pair]
        except InputError as error:
            raise InputError(f"--constraint '{shortened(text)}': {error}") from None
        if others := set().union(*(side.free_symbols for side in found)) - set(known):
            raise InputError(
                f"--constraint '{shortened(text)}' depends on {listing(sorted(map(str, others)))}. It may use parameters "
                "that have values, and a definition at a given time, such as Re(1)."
            )
        sides += found
    symbols = set().union(*(side.free_symbols for side in sides))
    return Constraints(tuple(sides), tuple(sp.ordered(symbols))) if sides else None
