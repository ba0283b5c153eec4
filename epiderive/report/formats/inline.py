"""What the renderers share: a sentence's three kinds of part, and breaking a long formula."""

import re
from collections.abc import Callable
from typing import Any

from epiderive.report.document import Reference, parts

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
LINE = 110  # characters of plain text that a displayed line of mathematics holds


def printable(text: str) -> str:
    """Without the control characters by which a name could steer a terminal or break a table."""
    return _CONTROL.sub(" ", text)


def render(
    text: Any,
    words: Callable[[str], str],
    mathematics: Callable[[Any], str],
    reference: Callable[[int], str] = "({})".format,
) -> str:
    return "".join(
        words(printable(part))
        if isinstance(part, str)
        else reference(part.number)
        if isinstance(part, Reference)
        else mathematics(part)
        for part in parts(text)
    )


def as_plain(text: Any) -> str:
    return render(text, str, plain_formula)


def plain_formula(formula: Any) -> str:
    from epiderive.symbolic.printing import plain  # SymPy is slow to load, and not every document needs it

    return plain(formula)


def latex_formula(formula: Any) -> str:
    from epiderive.symbolic.printing import latex

    return latex(formula)


def latex_lines(formula: Any) -> list[str]:
    """An equation's LaTeX, with a long sum on its right side broken between terms."""
    from epiderive.symbolic.arranging import ordered_terms

    if (
        len(plain_formula(formula)) <= LINE
        or getattr(formula, "rel_op", "") != "=="
        or not formula.rhs.is_Add
    ):
        return [latex_formula(formula)]
    lines, used = [latex_formula(formula.lhs) + " ="], len(plain_formula(formula.lhs))
    for index, term in enumerate(ordered_terms(formula.rhs)):
        width = len(plain_formula(term)) + 3
        if index and used + width > LINE:
            lines, used = [*lines, r"\qquad {}"], 6
        negative = term.could_extract_minus_sign()
        lines[-1] += (" - " if negative else " + " if index else " ") + latex_formula(
            -term if negative else term
        )
        used += width
    return lines


def latex_display(formula: Any) -> str:
    lines = latex_lines(formula)
    if len(lines) == 1:
        return lines[0]
    return "\\begin{aligned}\n& " + " \\\\\n& ".join(lines) + "\n\\end{aligned}"
