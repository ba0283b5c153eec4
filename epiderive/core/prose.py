"""Sentences that hold formulas."""

from string import Formatter
from typing import Any

# Strings are text, which every format escapes. Any other part is a SymPy object, set as mathematics.
Prose = tuple[Any, ...]


def prose(template: str, *values: Any) -> Prose:
    """Put values in place of each {}. Users' text must come as a value, never as the template.

    >>> prose("Fitted to {}.", "{anything}")
    ('Fitted to ', '{anything}', '.')
    """
    remaining = iter(values)
    parts: list[Any] = []
    for text, field, _, _ in Formatter().parse(template):
        parts += [text] if text else []
        if field is not None:
            value = next(remaining)
            parts += value if isinstance(value, tuple) else [value]
    return tuple(parts)


def joined(values: Any, separator: str = ", ") -> Prose:
    return tuple(part for value in values for part in (separator, value))[1:]
