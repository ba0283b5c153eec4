"""Growth curves. Each is one expression, from which everything else about it follows."""

from dataclasses import dataclass
from functools import cache, cached_property

import sympy as sp

from epiderive.symbolic.derivations.cumulative_cases import exact
from epiderive.symbolic.stable import difference, stabilise
from epiderive.symbolic.symbols import GOMPERTZ, LOGISTIC, N, Nc0, a, b, nu, t, t0

# The ends of the fitted window, and the start of an interval that ends at t.
first, last, since = sp.symbols("t_first t_last t_since", real=True)
gain = sp.Symbol("gain", positive=True)

_EXPRESSIONS = {
    "exponential": a * sp.exp(t / b),
    "logistic": LOGISTIC,
    "richards": a * (1 + nu * sp.exp(-(t - t0) / b)) ** (-1 / nu),
    "gompertz": GOMPERTZ,
}
NAMES = (*_EXPRESSIONS, "closed-form")
WAVES = ("logistic", "richards", "gompertz")  # those that can be summed


@dataclass(frozen=True, eq=False)
class Curve:
    """`driver` is the growth that `a` multiplies. It is the curve itself, except in the closed form."""

    name: str
    expression: sp.Expr
    driver: sp.Expr

    def __reduce__(self) -> tuple[object, tuple[str]]:
        return curve, (self.name,)  # a worker process builds its own, with its own caches

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        return tuple(symbol for symbol in (a, b, t0, nu, N, Nc0) if self.expression.has(symbol))

    @cached_property
    def level(self) -> sp.Expr:
        return stabilise(self.expression)

    @cached_property
    def increment(self) -> sp.Expr:
        return difference(self.level, t, since, t)

    @cached_property
    def incidence(self) -> sp.Expr:
        return self.level.diff(t)

    @cached_property
    def ceiling_from_gain(self) -> sp.Expr:
        """`a` in terms of the rise over the window, which data determine well even when they say little of `a`."""
        return gain / difference(stabilise(self.driver / a), t, first, last)

    @cached_property
    def final_size(self) -> sp.Expr | None:
        size = self.level.subs(t, sp.oo)
        return None if size.has(sp.oo) else size

    @cached_property
    def growth_rate(self) -> sp.Expr:
        """In the exponential phase. A curve that has none is taken at the start of the window."""
        driver = stabilise(self.driver)
        rate = sp.powsimp(driver.diff(t) / driver)
        early = rate.subs(t, -sp.oo)
        return rate.subs(t, first) if early.has(sp.oo) else early

    @cached_property
    def peaks_at_t0(self) -> bool:
        return t0 in self.parameters and sp.factor(self.expression.diff(t, 2).subs(t, t0)) == 0

    @cached_property
    def step_to_peak(self) -> sp.Expr:
        """Newton's step towards the top of the log of the incidence."""
        slope = sp.expand_log(sp.log(self.incidence), force=True).diff(t)
        return -slope / slope.diff(t)


@cache
def curve(name: str) -> Curve:
    if name in _EXPRESSIONS:
        return Curve(name, _EXPRESSIONS[name], _EXPRESSIONS[name])
    # Nc0 is the count on the first row, whichever day that is.
    closed_form = exact().results["cumulative_cases"].subs({t: t - first, t0: t0 - first}, simultaneous=True)
    return Curve(name, closed_form, LOGISTIC)
