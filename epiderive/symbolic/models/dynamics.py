"""The steps that follow R0: growth rate, generation interval, final size and endemic equilibrium.

Each part gives a closed form where there is one, and else the implicit equation and the number.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from mpmath import mp

from epiderive.core.prose import prose
from epiderive.symbolic.algebra import solve_linear
from epiderive.symbolic.derivation import Step, equation, solution
from epiderive.symbolic.models.endemic import can_persist, endemic
from epiderive.symbolic.models.final_size import FinalSize, final_size
from epiderive.symbolic.models.next_generation import Linearised
from epiderive.symbolic.models.spectra import Shorthand, leading_eigenvalue, leading_value, tidy
from epiderive.symbolic.precise import Point, evaluate

# Without assumptions, so that neither is the same symbol as a parameter of that name.
R0, z = sp.symbols("R0 z")
_BY_NUMBERS = "numbers only: computed numerically"


def remark(template: str, *values: Any) -> Step:
    return Step(prose(template, *values))


def determinant(matrix: sp.Matrix) -> sp.Determinant:
    return sp.Determinant(sp.ImmutableMatrix(matrix))


def growth_symbol(linear: Linearised) -> sp.Symbol:
    return sp.Symbol(
        next(name for name in ("rho", "r", "rho_g", "rho_growth") if name not in linear.model.names),
        positive=True,
    )


class Numbers:
    """Results at a point, by default the model's own values, by mpmath."""

    def __init__(self, linear: Linearised, point: Point | None = None) -> None:
        self.linear = linear
        self.point = point or linear.with_sizes(linear.model.values)
        self.complete = linear.F.free_symbols | linear.V.free_symbols <= self.point.keys()

    def step(
        self, result: str, name: sp.Symbol, compute: Callable[[], Any], quiet: bool = False
    ) -> list[Step]:
        try:
            with mp.workdps(25):
                value = compute() if self.complete else None
        except (ZeroDivisionError, KeyError):
            value = None
        if value is None:
            return (
                []
                if quiet
                else [remark("Its number needs a value for every parameter, and no rate that is 0.")]
            )
        sentence = () if quiet else prose("At the model's values this gives")
        return [
            Step(sentence, equation(name, sp.Float(float(value), 15)), assumed=_BY_NUMBERS, result=result)
        ]

    def r0(self, point: Point | None = None, discount: Any = 0) -> Any:
        F, V = (evaluate(matrix, point or self.point) for matrix in (self.linear.F, self.linear.V))
        offspring, rows = F * mp.inverse(V + discount * mp.eye(V.rows)), self.linear.entries
        return leading_value(mp.matrix([[offspring[i, j] for j in rows] for i in rows]))

    def growth_rate(self) -> Any:
        jacobian = evaluate(self.linear.F - self.linear.V, self.point)
        if jacobian.rows > 12:  # mpmath would take many seconds
            return np.linalg.eigvals(np.array(jacobian.tolist(), dtype=float)).real.max()
        return leading_value(jacobian)

    def generation_interval(self) -> Any:
        return -mp.diff(lambda rate: mp.log(self.r0(discount=rate)), 0, h=mp.mpf(1e-8))

    def elasticity(self, symbol: sp.Symbol) -> Any:
        return mp.diff(
            lambda x: mp.log(self.r0({**self.point, symbol: self.point[symbol] * mp.exp(x)})),
            0,
            h=mp.mpf(1e-8),
        )


def _growth(linear: Linearised, numbers: Numbers, symbolic: bool) -> list[Step]:
    rho, jacobian = growth_symbol(linear), linear.F - linear.V
    F, V = (sp.MatrixSymbol(name, *jacobian.shape) for name in "FV")
    sentence = prose(
        "Early on the infected grow as {}, where the rate is the largest root of the characteristic equation",
        sp.exp(rho * sp.Symbol("t")),
    )
    if not symbolic:
        implicit = equation(sp.Determinant(rho * sp.Identity(F.rows) + V - F), 0)
        return [
            Step(sentence, implicit, assumed="definition"),
            *numbers.step("growth_rate", rho, numbers.growth_rate),
        ]
    matrix, shorthand = rho * sp.eye(jacobian.rows) - jacobian, Shorthand()
    polynomial = shorthand.show(sp.expand(matrix.applyfunc(shorthand.hide).det(method="laplace")))
    name = sp.Function("p")(rho)
    steps = [
        solution(
            (*sentence, " ", equation(name, 0), ", with"),
            name,
            polynomial,
            equation(name, determinant(matrix)),
            result="characteristic_polynomial",
        )
    ]
    if (root := leading_eigenvalue(jacobian)) is None:
        return [
            *steps,
            remark("That root has no useful closed form."),
            *numbers.step("growth_rate", rho, numbers.growth_rate),
        ]
    return [
        *steps,
        solution(
            prose("The growth rate is therefore"),
            rho,
            root,
            equation(determinant(matrix), 0),
            result="growth_rate",
        ),
    ]


def _generation(linear: Linearised, numbers: Numbers, symbolic: bool) -> list[Step]:
    rho, mean = growth_symbol(linear), sp.Symbol("T_g")
    discounted_transitions = linear.V + rho * sp.eye(linear.V.rows)
    discounted = (
        linear.radius(linear.F, discounted_transitions) if symbolic and linear.r0 is not None else None
    )
    if discounted is None or discounted.has(sp.Max):
        sentence = "The growth rate has the sign of {}. The mean generation interval has no closed form here."
        return [
            remark(sentence, R0 - 1),
            *numbers.step("generation_interval", mean, numbers.generation_interval),
        ]
    relation = tidy(linear.r0 / discounted)
    slope = -sp.Add(
        *(
            power * base.diff(rho) / base
            for base, power in discounted.as_powers_dict().items()
            if base.has(rho)
        )
    )
    return [
        solution(
            prose("Discounting later infections at that rate leaves one new case per case (Euler–Lotka), so"),
            R0,
            relation,
            equation(determinant(linear.F - linear.r0 / R0 * discounted_transitions), 0),
            result="r0_from_growth_rate",
        ),
        solution(
            prose("The slope of that relation at {} is the mean generation interval,", equation(rho, 0)),
            mean,
            tidy(slope.subs(rho, 0)),
            equation(mean, sp.Limit((relation - 1) / rho, rho, 0)),
            result="generation_interval",
        ),
    ]


def _final_size(linear: Linearised, numbers: Numbers, symbolic: bool) -> list[Step]:
    if can_persist(linear) or not symbolic:
        return []
    if (size := final_size(linear)) is None:
        return [
            remark("The final size has no equation of its own in this model; simulating the model gives it.")
        ]
    steps = [remark("Along every solution this stays constant:"), *_invariants(size)]
    if len(size.susceptible) > 1:
        shares = sp.Matrix(sp.symbols(f"z1:{len(size.susceptible) + 1}"))
        relations = [
            equation(share, 1 - sp.exp(-pressure))
            for share, pressure in zip(shares, size.pressure * shares, strict=True)
        ]
        lead = remark(
            "Equating the values before and after gives each group's share infected, with no closed form:"
        )
        implicit = [Step((), relation, assumed="follows from the constants above") for relation in relations]
        return [
            *steps,
            lead,
            *implicit,
            *numbers.step("final_size", z, lambda: size.share(numbers.point)),
        ]
    (pressure,) = size.pressure
    # In terms of w = R0·(z − 1) the relation fixes w·exp(w), which Lambert's function inverts.
    product = sp.powsimp(R0 * -sp.exp(-R0 * z) * sp.exp(R0 * z - R0))
    share = sp.expand(solve_linear(R0 * (z - 1) - sp.LambertW(product), z))
    sentence = prose(
        "Equating its values before and after a vanishingly small seed gives {} for the "
        "share infected, and by Lambert's function",
        equation(z, 1 - sp.exp(-R0 * z)),
    )
    relation = equation(z, 1 - sp.exp(-pressure * z))
    return [*steps, solution(sentence, z, share, relation, given={R0: pressure}, result="final_size")]


def _invariants(size: FinalSize) -> list[Step]:
    steps = []
    for susceptible, invariant in zip(size.susceptible, size.invariants, strict=True):
        name = sp.Symbol("H" if len(size.susceptible) == 1 else f"H_{susceptible}")
        change = sp.Add(
            *(sp.Derivative(name, x) * rate for x, rate in size.rates.items() if invariant.has(x))
        )
        steps.append(solution((), name, invariant, equation(change, 0)))
    return steps


def _endemic(linear: Linearised, numbers: Numbers, symbolic: bool) -> list[Step]:
    if linear.drains:
        return [remark("The susceptible drain away, so {} does not decide whether the disease persists.", R0)]
    if not can_persist(linear):
        reason = "its rates vary" if linear.model.varies_in_time else "the susceptible are not renewed"
        return [remark("The model has no endemic equilibrium, since {}.", reason)]
    sentence = "For {} the endemic equilibrium is the other state at which every equation is 0."
    opening = remark(sentence, sp.Gt(R0, 1, evaluate=False))
    equilibrium = endemic(linear)
    if symbolic and (state := equilibrium.closed_form()):
        shown, given = (
            {x: _in_terms_of_r0(amount, linear.r0) for x, amount in state.items()},
            {R0: linear.r0 or R0},
        )
        balanced = {x: equation(linear.model.rates[x].xreplace(shown), 0) for x in state}
        return [
            opening,
            *(solution((), x, shown[x], balanced[x], given=given, result=f"endemic_{x}") for x in state),
        ]
    found = equilibrium.numbers(numbers.point) if numbers.complete and numbers.r0() > 1 else None
    values = [
        step
        for x, value in (found or {}).items()
        for step in numbers.step(f"endemic_{x}", x, value.__float__, quiet=True)
    ]
    return [
        opening,
        remark("No single closed form was found for it.{}", " At the model's values it is" if values else ""),
        *values,
    ]


def _in_terms_of_r0(amount: sp.Expr, r0: sp.Expr | None) -> sp.Expr:
    """With the factor R0 − 1 or R0² − 1 taken out, where that shortens it."""
    forms = [amount]
    if r0 is not None and not r0.has(sp.Max):
        forms += [sp.factor(amount / (r0**power - 1)) * (R0**power - 1) for power in (1, 2)]
    return min(forms, key=sp.count_ops)


PARTS = {
    "the growth rate": _growth,
    "the generation interval": _generation,
    "the final size": _final_size,
    "the endemic equilibrium": _endemic,
}
