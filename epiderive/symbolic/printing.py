"""Expressions as a person would write them, in LaTeX and in plain text."""

import re
import unicodedata
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from epiderive.core.prose import Prose
from epiderive.symbolic.arranging import in_reading_order, ordered_terms, readable, size

_GREEK = {
    *["alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa", "lambda", "mu"],
    *["nu", "xi", "pi", "rho", "sigma", "tau", "upsilon", "phi", "chi", "psi", "omega"],
    *["Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega"],
}
_CONVENTIONAL = {"Nc": "N_c", "Nc0": "N_c_0", "tm": "t_m", "Re": "R_e", "Re0": "R_e_0"}


def latex(expression: Any) -> str:
    r"""
    >>> from epiderive.symbolic.symbols import LOGISTIC
    >>> print(latex(LOGISTIC))
    \frac{a}{1 + e^{- \left(t - t_{0}\right)/b}}
    """
    return _Latex({"ln_notation": True, "mat_str": "pmatrix", "mat_delim": ""}).doprint(readable(expression))


def plain(expression: Any) -> str:
    """One line for a person to read."""
    return _Plain().doprint(readable(expression)).replace("**", "^")


def parseable(expression: Any) -> str:
    """One line for SymPy to parse. Python reserves `lambda`, so it takes SymPy's spelling, `lamda`."""
    return re.sub(r"\blambda\b", "lamda", sp.sstr(expression))


def plain_prose(sentence: Prose) -> str:
    return "".join(part if isinstance(part, str) else plain(part) for part in sentence)


def greek_name(letter: str) -> str | None:
    """The name that TeX knows a Greek letter by, if it has one."""
    words = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] != ["GREEK"]:
        return None
    name = words[-1].lower() if "SMALL" in words else words[-1].capitalize()
    return name if name in _GREEK else None


def _latex_word(word: str) -> str:
    if word in _GREEK:
        return "\\" + word
    letters = "".join(f"\\{name} " if (name := greek_name(letter)) else letter for letter in word).strip()
    return letters if len(word) == 1 or word.isdigit() else rf"\mathrm{{{letters}}}"


def _latex_name(name: str) -> str:
    head, *subscripts = re.findall(r"[^\W\d_]+|\d+", _CONVENTIONAL.get(name, name))
    below = ",".join(map(_latex_word, subscripts))
    return _latex_word(head) + (f"_{{{below}}}" if below else "")


class _Latex(LatexPrinter):
    _in_exponent = False

    def _as_ordered_terms(self, expr: sp.Expr, order: Any = None) -> list[sp.Expr]:
        return ordered_terms(expr)

    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        return _latex_name(expr.name)

    def _print_MatrixSymbol(self, expr: sp.MatrixSymbol) -> str:
        return rf"\mathbf{{{expr.name}}}"

    def _print_Determinant(self, expr: sp.Determinant) -> str:
        return rf"\det\left({self._print(expr.arg)}\right)"

    def _print_Heaviside(self, expr: sp.Heaviside, exp: str | None = None) -> str:
        return rf"\operatorname{{step}}\left({self._print(expr.args[0])}\right)" + (
            f"^{{{exp}}}" if exp else ""
        )

    def _print_Float(self, expr: sp.Float) -> str:
        digits, _, power = f"{float(expr):.8g}".partition("e")
        return rf"{digits} \times 10^{{{int(power)}}}" if power else digits

    def _print_Function(self, expr: sp.Expr, exp: str | None = None) -> str:
        if not isinstance(expr, AppliedUndef):
            return super()._print_Function(expr, exp)
        call = f"{_latex_name(expr.name)}({', '.join(map(self._print, expr.args))})"
        return f"{call}^{{{exp}}}" if exp else call

    def _print_Derivative(self, expr: sp.Derivative) -> str:
        ((variable, order),) = expr.variable_count
        power = f"^{{{order}}}" if order > 1 else ""
        below = f"d{self._print(variable)}{power}"
        if isinstance(expr.expr, AppliedUndef | sp.Symbol):
            return rf"\frac{{d{power}{_latex_name(expr.expr.name)}}}{{{below}}}"
        return rf"\frac{{d{power}}}{{{below}}}\left[{self._print(expr.expr)}\right]"

    def _print_ExpBase(self, expr: sp.exp, exp: str | None = None) -> str:
        power = expr.args[0]
        if exp or size(power) > 12 or power.has(sp.exp, AppliedUndef):
            call = rf"\exp\left({self._print(power)}\right)"
            return f"{call}^{{{exp}}}" if exp else call
        return f"e^{{{self._exponent(power)}}}"

    def _print_Pow(self, expr: sp.Pow) -> str:
        if expr.exp.is_Rational:
            return super()._print_Pow(expr)
        base = self._print(expr.base)
        base = base if expr.base.is_Symbol else rf"\left({base}\right)"
        return f"{base}^{{{self._exponent(expr.exp)}}}"

    def _exponent(self, power: sp.Expr) -> str:
        outer, self._in_exponent = self._in_exponent, True
        text = self._print(power)
        self._in_exponent = outer
        return text

    def _print_Mul(self, expr: sp.Mul) -> str:
        negative, above, below = in_reading_order(expr)
        sign = "- " if negative else ""
        if not below:
            return sign + self._product(above)
        if self._in_exponent:  # a stacked fraction is too small to read there
            bottom = self._product(below)
            return f"{sign}{self._product(above)}/" + (f"({bottom})" if len(below) > 1 else bottom)
        beside = [f for f in above if f.has(sp.exp, AppliedUndef, sp.Integral) and not f.is_Symbol]
        above = [factor for factor in above if factor not in beside]
        if all(factor.is_Number for factor in above) or any(
            factor.has(sp.exp, AppliedUndef) for factor in below
        ):
            above, beside = above + beside, []
        top, bottom = (self._print(s[0]) if len(s) == 1 else self._product(s) for s in (above, below))
        return rf"{sign}\frac{{{top}}}{{{bottom}}} {self._product(beside)}".strip()

    def _product(self, factors: list[sp.Expr]) -> str:
        text = ""
        for factor in factors:
            printed = self._print(factor)
            if factor.is_Add or printed.startswith("-"):
                printed = rf"\left({printed}\right)"
            spaced = r"\mathrm" in printed or (text.endswith("}") and r"\mathrm" in text[-16:])
            gap = r" \cdot " if printed[0].isdigit() else r" \, " if spaced else " "
            text = text + gap + printed if text else printed
        return text

    def _print_MuchLess(self, expr: sp.Basic) -> str:
        return r" \ll ".join(map(self._print, expr.args))


class _Plain(StrPrinter):
    def _as_ordered_terms(self, expr: sp.Expr, order: Any = None) -> list[sp.Expr]:
        return ordered_terms(expr)

    def _print_Mul(self, expr: sp.Mul) -> str:
        negative, above, below = in_reading_order(expr)
        top, bottom = ("*".join(map(self._factor, side)) for side in (above, below))
        bottom = f"({bottom})" if len(below) > 1 else bottom
        return "-" * negative + top + (f"/{bottom}" if below else "")

    def _factor(self, factor: sp.Expr) -> str:
        text = self._print(factor)
        return (
            f"({text})"
            if factor.is_Add or factor.is_Mul or text.startswith("-") or factor.is_Derivative
            else text
        )

    def _print_Float(self, expr: sp.Float) -> str:
        return f"{float(expr):.8g}"

    def _print_Relational(self, expr: sp.Rel) -> str:
        sign = {"==": "=", "<=": "≤", ">=": "≥"}.get(expr.rel_op, expr.rel_op)
        return f"{self._print(expr.lhs)} {sign} {self._print(expr.rhs)}"

    def _print_Derivative(self, expr: sp.Derivative) -> str:
        ((variable, order),) = expr.variable_count
        power = f"^{order}" if order > 1 else ""
        if isinstance(expr.expr, AppliedUndef | sp.Symbol):
            return f"d{power}{expr.expr.name}/d{variable}{power}"
        return f"d{power}/d{variable}{power} [{self._print(expr.expr)}]"

    def _print_Integral(self, expr: sp.Integral) -> str:
        ((variable, low, high),) = expr.limits
        return f"∫[{self._print(low)}, {self._print(high)}] {self._print(expr.function)} d{variable}"

    def _print_Limit(self, expr: sp.Limit) -> str:
        function, variable, point, _ = map(self._print, expr.args)
        return f"lim[{variable} → {point}] {function}"

    def _print_Determinant(self, expr: sp.Determinant) -> str:
        return f"det({self._print(expr.arg)})"

    def _print_Heaviside(self, expr: sp.Heaviside) -> str:
        return f"step({self._print(expr.args[0])})"

    def _print_Infinity(self, expr: sp.Expr) -> str:
        return "∞"

    def _print_NegativeInfinity(self, expr: sp.Expr) -> str:
        return "-∞"

    def _print_MatrixBase(self, expr: sp.MatrixBase) -> str:
        return "[" + "; ".join(", ".join(map(self._print, row)) for row in expr.tolist()) + "]"

    def _print_MuchLess(self, expr: sp.Basic) -> str:
        return " ≪ ".join(map(self._print, expr.args))
