"""The leading eigenvalue of a small symbolic matrix, in closed form where it has one."""

from typing import Any

import sympy as sp
from mpmath import mp

from epiderive.symbolic.checking import sample_points
from epiderive.symbolic.precise import evaluate

SAMPLED = (0.1, 0.45)  # where rates are positive even if they hold 1 − p − q


class Shorthand:
    """Symbols in place of bulky parts, so that algebra neither slows down nor multiplies them out."""

    def __init__(self) -> None:
        self.symbols: dict[sp.Expr, sp.Symbol] = {}

    def hide(self, part: sp.Expr) -> sp.Expr:
        if part.is_Atom:
            return part
        if part.is_Mul or (part.is_Pow and part.exp.is_Integer):
            return part.func(*map(self.hide, part.args))
        is_negative = part.is_Add and all(term.could_extract_minus_sign() for term in part.args)
        return -self.whole(-part) if is_negative else self.whole(part)

    def whole(self, part: sp.Expr) -> sp.Expr:
        return (
            part
            if part == 0
            else self.symbols.setdefault(part, sp.Symbol(f"part {len(self.symbols)}", positive=True))
        )

    def show(self, expression: Any) -> Any:
        return expression.xreplace({symbol: part for part, symbol in self.symbols.items()})


def tidy(expression: sp.Expr) -> sp.Expr:
    """Factorised, if that makes it shorter. Functions and roots are left whole."""
    if sp.count_ops(expression) > 60:
        return expression
    shorthand = Shorthand()
    opaque = [
        p for p in sp.ordered(expression.atoms(sp.Function, sp.Pow)) if not (p.is_Pow and p.exp.is_Integer)
    ]
    factored = shorthand.show(
        sp.factor(expression.xreplace({part: shorthand.whole(part) for part in opaque}))
    )
    return min(factored, expression, key=sp.count_ops)


def leading_value(matrix: Any) -> Any:
    """The largest real part of any eigenvalue of an mpmath matrix."""
    return mp.re(matrix[0]) if matrix.rows == 1 else max(map(mp.re, mp.eig(matrix, right=False)))


def leading_eigenvalue(matrix: sp.Matrix) -> sp.Expr | None:
    """Of a matrix whose entries off the diagonal are not negative. None if it has no closed form."""
    if len(matrix) == 1:
        return matrix[0]
    blocks = [matrix.extract(rows, rows) for rows in matrix.strongly_connected_components()]
    roots = [_of_irreducible(block) for block in blocks]
    if any(root is None for root in roots):
        return None
    # Several remain where the parameters decide which strain, or which stage, leads.
    distinct = list(dict.fromkeys(root for root in roots if root != 0)) or [sp.S.Zero]
    return distinct[0] if len(distinct) == 1 else sp.Max(*distinct, evaluate=False)


def _of_irreducible(block: sp.Matrix) -> sp.Expr | None:
    if len(block) == 1 or _has_rank_one(block):
        return tidy(block.trace())
    if block.rows == 2:
        common = sp.Mul(*set.intersection(*(set(sp.Mul.make_args(entry)) for entry in block if entry != 0)))
        (p, q), (r, s) = (block / common).tolist()
        if p == s == 0:
            return common * sp.sqrt(tidy(q * r))
        return sp.Mul(
            common, sp.S.Half, tidy(p + s) + sp.sqrt(tidy(p - s) ** 2 + 4 * tidy(q * r)), evaluate=common != 1
        )
    shorthand, x = Shorthand(), sp.Dummy()
    if block.rows > 6:
        return None
    # Hosts and vectors in a ring or a star give xⁿ = c, once the zero roots are taken out.
    coefficients = block.applyfunc(shorthand.whole).charpoly(x).all_coeffs()
    others = [
        (degree, coefficient)
        for degree, coefficient in enumerate(coefficients)
        if degree and coefficient != 0
    ]
    return shorthand.show(-others[0][1]) ** sp.Rational(1, others[0][0]) if len(others) == 1 else None


def _has_rank_one(block: sp.Matrix) -> bool:
    """Judged at a random point. The check of the derivation's step then confirms the result."""
    symbols = block.free_symbols
    with mp.workdps(30):
        (point,) = sample_points(symbols, 1, dict.fromkeys(symbols, SAMPLED))
        rows = evaluate(block, point).tolist()
        minors = [(row[j] * rows[0][0], row[0] * rows[0][j]) for row in rows for j in range(len(row))]
        return rows[0][0] != 0 and all(abs(x - y) <= 1e-24 * abs(x) for x, y in minors)
