"""Numbers as text, with no more digits than they deserve."""

import math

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
