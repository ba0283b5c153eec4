"""Users' formulas as SymPy expressions. The text is parsed, and never run."""

import ast
import operator
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp

from epiderive.core.errors import InputError, shortened, suggestion
from epiderive.symbolic.printing import greek_name
from epiderive.symbolic.symbols import t

MAX_LENGTH = 2000
MAX_DEPTH = 30
MAX_POWER = 100
MAX_SIZE = 2000  # operations, once the definitions are put in

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>\w+)|(?P<sign>[-+*/^(),<>=\s])|.",
    re.S,
)
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "≥": ">=", "≤": "<=", "²": "^2", "³": "^3"}
)
_OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}


def step(x: sp.Expr) -> sp.Expr:
    return sp.Heaviside(x, 1)


_PI_HINT = "It is an ordinary name. For the number, add pi = 3.141592653589793 to [parameters]."
FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    **{
        "exp": sp.exp,
        "log": sp.log,
        "ln": sp.log,
        "sqrt": sp.sqrt,
        "sin": sp.sin,
        "cos": sp.cos,
        "tanh": sp.tanh,
    },
    **{"abs": sp.Abs, "min": sp.Min, "max": sp.Max, "step": step, "heaviside": step},
}


def normalised(text: str) -> str:
    return unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY))


def check_name(name: str) -> str:
    name = normalised(name).strip()
    allowed = all(
        (letter.isascii() and (letter.isalnum() or letter == "_")) or greek_name(letter) for letter in name
    )
    if not (allowed and name[:1].isalpha() and len(name) <= 40):
        raise InputError(
            f"'{shortened(name)}' is not a name. Use up to 40 Latin or Greek letters, digits and _, from a letter."
        )
    if name == "t":
        raise InputError("'t' is the time. Choose another name.")
    return name


def names_in(text: str) -> list[str]:
    """The names that a formula uses, in order, without those of functions and of the time."""
    text = normalised(text[:MAX_LENGTH])
    tokens = [match for match in _TOKEN.finditer(text) if match["name"] not in (None, "t", "if", "else")]
    return [
        m["name"]
        for m in tokens
        if not (m["name"].lower() in FUNCTIONS and text[m.end() :].lstrip()[:1] == "(")
    ]


def parse(text: str, names: Mapping[str, sp.Expr]) -> sp.Expr:
    """`name(x)` is that name's expression at t = x."""
    return _Parser(text, names).result(lambda parser, tree: parser.expression(tree))


def parse_inequalities(text: str, names: Mapping[str, sp.Expr]) -> list[tuple[sp.Expr, sp.Expr]]:
    """A comparison, or a chain of them, as (greater, lesser) pairs."""
    return _Parser(text, names).result(lambda parser, tree: parser.inequalities(tree))


class _Parser:
    def __init__(self, text: str, names: Mapping[str, sp.Expr]) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(
                f"A formula may have {MAX_LENGTH:,} characters at most. Name its parts in [definitions]."
            )
        self.names = {"t": t, **names}
        self.tokens: list[str] = []
        self.depth = 0
        # Names and numbers become placeholders, so that `lambda` is no keyword and 0.1 stays exact.
        self.source = _TOKEN.sub(self._placeholder, normalised(text)).strip()

    def _placeholder(self, match: re.Match[str]) -> str:
        token = match[0]
        if match["sign"] or token in ("if", "else"):
            self.depth += (token == "(") - (token == ")")
            if self.depth > MAX_DEPTH:
                raise InputError(f"Brackets may nest {MAX_DEPTH} deep at most.")
            return {"^": "**"}.get(token, " " if token.isspace() else token)
        if not match.lastgroup:
            raise InputError(
                f"{token!r} cannot stand in a formula. Use numbers, names, + - * / ^ and brackets."
            )
        self.tokens.append(token)
        return f" _{len(self.tokens) - 1} "

    def result(self, build: Callable[["_Parser", Any], Any]) -> Any:
        if re.search(r"(\d |\))\s*_\d", self.source):
            raise InputError("An operator is missing. Write products with *, as in beta*S*I.")
        try:
            return build(self, ast.parse(self.source, mode="eval").body)
        except (SyntaxError, MemoryError):
            raise InputError("This is not a whole formula. Check its brackets and operators.") from None
        except RecursionError:
            raise InputError("The formula nests too deeply. Name its parts in [definitions].") from None

    def inequalities(self, node: ast.expr) -> list[tuple[sp.Expr, sp.Expr]]:
        if not isinstance(node, ast.Compare) or not all(
            isinstance(op, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for op in node.ops
        ):
            raise InputError("This needs a comparison with <, <=, > or >=.")
        sides = [self.expression(side) for side in (node.left, *node.comparators)]
        return [
            (x, y) if isinstance(op, ast.Gt | ast.GtE) else (y, x)
            for op, x, y in zip(node.ops, sides, sides[1:], strict=False)
        ]

    def expression(self, node: ast.expr, depth: int = 0) -> sp.Expr:
        if depth > MAX_DEPTH:
            raise RecursionError
        return _within_limits(self._build(node, depth))

    def _build(self, node: ast.expr, depth: int) -> sp.Expr:
        def inner(child: ast.expr) -> sp.Expr:
            return self.expression(child, depth + 1)

        match node:
            case ast.Name():
                return self._atom(self.tokens[int(node.id[1:])])
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return -inner(node.operand) if isinstance(node.op, ast.USub) else inner(node.operand)
            case ast.BinOp(op=ast.Pow()):
                return _power(inner(node.left), inner(node.right))
            case ast.BinOp() if type(node.op) in _OPERATORS:  # a long sum is not deep
                return _OPERATORS[type(node.op)](self.expression(node.left, depth), inner(node.right))
            case ast.Compare():
                return sp.Mul(*(step(greater - lesser) for greater, lesser in self.inequalities(node)))
            case ast.IfExp(test=ast.Compare()):
                holds = inner(node.test)
                return holds * inner(node.body) + (1 - holds) * inner(node.orelse)
            case ast.Call(func=ast.Name() as function, keywords=[]):
                return self._call(
                    self.tokens[int(function.id[1:])], [inner(argument) for argument in node.args]
                )
        raise InputError(
            "This is not a whole formula. Write products with *, and check its brackets and operators."
        )

    def _atom(self, token: str) -> sp.Expr:
        if re.match(r"[0-9.]", token):
            if len(token) > 30 or re.search(r"[eE][-+]?\d{3}", token):
                raise InputError(f"The number {shortened(token, 30)} is too long or too large.")
            return sp.Rational(token)
        if token not in self.names:
            hint = _PI_HINT if token in ("pi", "π") else suggestion(token, self.names)
            raise InputError(f"'{shortened(token)}' is not defined. {hint}")
        return self.names[token]

    def _call(self, name: str, arguments: list[sp.Expr]) -> sp.Expr:
        if name in self.names and len(arguments) == 1 and (arguments[0] == t or self.names[name].has(t)):
            return self.names[name].xreplace({t: arguments[0]})
        if name.lower() not in FUNCTIONS:
            hint = (
                "For a product, write * before the bracket."
                if name in self.names
                else suggestion(name, FUNCTIONS)
            )
            raise InputError(f"'{shortened(name)}' is not a function. {hint}")
        several = name.lower() in ("min", "max")
        if not (2 <= len(arguments) <= 6 if several else len(arguments) == 1):
            raise InputError(f"{name} takes {'two to six arguments' if several else 'one argument'}.")
        if name.lower() == "exp":
            _require_modest(arguments[0], 700)
        return FUNCTIONS[name.lower()](*arguments)


def _require_modest(exponent: sp.Expr, most: int) -> None:
    constant, _ = (
        exponent.as_independent(*exponent.free_symbols, as_Add=True)
        if exponent.free_symbols
        else (exponent, 0)
    )
    if abs(constant) > most and (most == MAX_POWER or exponent.is_number):
        raise InputError(f"The power is too large: its exponent may be {most} at most.")


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    _require_modest(exponent, MAX_POWER)
    return base**exponent


def _within_limits(expression: sp.Expr) -> sp.Expr:
    for count, part in enumerate(sp.preorder_traversal(expression)):
        if count > MAX_SIZE:
            raise InputError(
                f"With its definitions put in, the formula is too large: over {MAX_SIZE:,} operations."
            )
        if part.is_Pow and part.exp.is_number:
            _require_modest(part.exp, MAX_POWER)
        if part is sp.zoo or part is sp.nan:
            raise InputError("The formula divides by zero, or takes the log of zero.")
        if part.is_Rational and max(abs(part.p), part.q).bit_length() > 1000:
            raise InputError("A number or a power in the formula is too large.")
    if expression.is_number and not (expression.is_real and abs(expression) < 1e300):
        raise InputError("Part of the formula is too large, or is not a real number.")
    return expression
