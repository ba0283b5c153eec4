"""Numbers as text, with no more digits than they deserve."""

import math
from collections.abc import Callable, Mapping

from epiderive.core.results import Estimate

MISSING = "–"


def number(value: float | None, digits: int = 4) -> str:
    """
    >>> number(1220000), number(0.000123456), number(334.6644, 7)
    ('1,220,000', '0.0001235', '334.6644')
    """
    if value is None or not math.isfinite(value):
        return MISSING
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value + 0.0:,.{digits}g}"


def percent(fraction: float | None, digits: int = 3) -> str:
    return (
        MISSING if fraction is None or not math.isfinite(fraction) else f"{number(100 * fraction, digits)} %"
    )


def cells(estimate: Estimate, show: Callable[[float | None, int], str] = number) -> list[str]:
    """The value and its two ends, to about two digits of the interval's width."""
    value, ends = estimate.value, [estimate.lower, estimate.upper]
    widths = [abs(end - value) for end in ends if end is not None and value]
    digits = 7 if ends == [None, None] else 4
    if value and widths and min(widths) > 0:
        digits = min(max(3, 2 + math.floor(math.log10(abs(value))) - math.floor(math.log10(min(widths)))), 9)
    return [show(value, digits), *("open" if end is None else show(end, digits) for end in ends)]


def interval_header(first: str, level: float) -> list[str]:
    return [first, "Estimate", f"Lower {100 * level:g} %", f"Upper {100 * level:g} %"]


def assigned(values: Mapping[str, float | None], digits: int = 6) -> str:
    return ", ".join(f"{name} = {number(value, digits)}" for name, value in values.items())
