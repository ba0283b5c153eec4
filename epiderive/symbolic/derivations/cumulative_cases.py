"""The cumulative-case curve of Géhin et al. (2020, appendix), for any prescribed incidence."""

from functools import cache

import sympy as sp

from epiderive.core.prose import prose
from epiderive.symbolic import references
from epiderive.symbolic.algebra import limit, solve_linear
from epiderive.symbolic.derivation import Derivation, Step, equation, identity, premise, solution
from epiderive.symbolic.symbols import LOGISTIC, N, Nc0, a, b, t, t0

Nc, L, I = (sp.Function(name) for name in ("Nc", "L", "I"))
beta, c = sp.symbols("beta c", positive=True)

SYMBOLS = {
    t: "time, in days",
    Nc(t): "cumulative number of cases",
    Nc0: "cases at t = 0",
    N: "population",
    beta: "transmission rate",
    I(t): "number of infectious people",
    L(t): "the curve whose slope is the prescribed incidence",
    a: "ceiling of that curve",
    b: "its time scale, in days",
    t0: "time of its steepest rise",
}


def rate_of_cases(cases: sp.Expr, pressure: sp.Expr) -> sp.Expr:
    """The premise: only the susceptible share of the population can become a case."""
    return (N - cases) / N * pressure


@cache
def exact(curve: sp.Expr = LOGISTIC) -> Derivation:
    """Solve for the cumulative cases when βI is the slope of `curve`."""
    slope = sp.Derivative(L(t), t)
    ode = equation(sp.Derivative(Nc(t), t), rate_of_cases(Nc(t), slope))
    steps = (*_premises(curve, slope), *_integrate(ode, curve))
    ranges = {N: (5.0, 9.0), a: (1.0, 4.0)}
    return Derivation("cumulative-cases", "Cumulative cases", steps, SYMBOLS, (references.GEHIN,), ranges)


def _premises(curve: sp.Expr, slope: sp.Expr) -> list[Step]:
    return [
        premise(
            prose("Everyone who is not yet a case is susceptible, so the cumulative cases {} obey", Nc(t)),
            sp.Derivative(Nc(t), t),
            rate_of_cases(Nc(t), beta * I(t)),
        ),
        premise(prose("Suppose that the incidence is the slope of a known curve,"), beta * I(t), slope),
        premise(prose("namely"), L(t), curve, defines=True),
    ]


def _integrate(ode: sp.Eq, curve: sp.Expr) -> list[Step]:
    of_cases, of_time = ode.rhs.as_independent(L, as_Add=False)
    scale, of_cases = of_cases.as_independent(Nc, as_Add=False)
    antiderivative = sp.integrate(1 / of_cases.subs(Nc(t), c), c)
    left = sp.logcombine(antiderivative.subs(c, Nc(t)) - antiderivative.subs(c, Nc0), force=True)
    left = sp.log(sp.factor(sp.exp(left)))
    gained = of_time.expr - of_time.expr.subs(t, 0)  # the integral of a derivative
    growth = sp.Dummy()
    root = solve_linear(sp.exp(left).subs(Nc(t), c) - 1 / growth, c)
    cases = sp.collect(sp.expand(root), growth, sp.factor).subs(growth, sp.exp(-gained * scale))
    ceiling = limit(curve, t, sp.oo)
    return [
        identity(prose("Separate the variables:"), ode.lhs / of_cases, scale * of_time),
        identity(
            prose("Integrate both sides from 0 to {}, with {}:", t, equation(Nc(0), Nc0)),
            left,
            scale * gained,
        ),
        solution(
            prose("Solve for the cases. No approximation has been made:"),
            Nc(t),
            cases,
            ode,
            equation(Nc(0), Nc0),
            defines=True,
            result="cumulative_cases",
        ),
        identity(
            prose("In the long run {} tends to {}, which gives the final size", L(t), ceiling),
            sp.Limit(Nc(t), t, sp.oo),
            cases.subs(L(t), ceiling),
            result="final_size",
        ),
    ]
