"""The final size of an outbreak in a closed population, from a quantity that the equations conserve."""

from dataclasses import dataclass

import sympy as sp
from mpmath import mp

from epiderive.symbolic.models.next_generation import Linearised
from epiderive.symbolic.models.spectra import tidy
from epiderive.symbolic.precise import Point, evaluate


@dataclass(frozen=True)
class FinalSize:
    """The shares infected satisfy z = 1 − exp(−pressure·z)."""

    susceptible: list[sp.Symbol]
    sizes: list[sp.Expr]
    invariants: list[sp.Expr]
    rates: dict[sp.Symbol, sp.Expr]  # with each population's total put in
    pressure: sp.Matrix

    def share(self, point: Point) -> float:
        """Of everyone susceptible at the start. Newton's method from above cannot fall to the root at 0."""
        matrix = evaluate(self.pressure, point)
        shares = mp.ones(matrix.rows, 1)
        for _ in range(40):
            escape = (-matrix * shares).apply(mp.exp)
            shares -= mp.lu_solve(mp.eye(matrix.rows) - mp.diag(list(escape)) * matrix, shares + escape - 1)
        sizes = [evaluate(size, point) for size in self.sizes]
        return float(mp.fdot(shares, sizes) / mp.fsum(sizes))


def with_constant_totals(linear: Linearised, expression: sp.Expr) -> sp.Expr:
    """Put the size of each conserved population in place of the sum of its compartments."""
    for members in linear.model.conserved:
        expression = expression.subs(sum(members), sum(linear.state[x] for x in members))
    return expression


def final_size(linear: Linearised) -> FinalSize | None:
    """None unless the rates are constant, infection is by mass action, and the susceptible change by it alone."""
    model, x = linear.model, sp.Matrix(linear.infected)
    susceptible = list(dict.fromkeys(flow.source for flow in linear.infections))
    others = [flow for flow in model.flows if flow not in linear.infections]
    if (
        model.varies_in_time
        or None in susceptible
        or any({flow.source, flow.target} & set(susceptible) for flow in others)
    ):
        return None
    rates = {name: with_constant_totals(linear, rate) for name, rate in model.rates.items()}
    forces = sp.Matrix([sp.cancel(-rates[s] / s) for s in susceptible]).jacobian(x)
    entries = sp.Matrix(
        [[sp.cancel(_into(linear, s, stage) / -model.rates[s]) for s in susceptible] for stage in x]
    )
    if (
        forces.has(*model.compartments)
        or entries.has(*model.compartments)
        or linear.lost.jacobian(x).has(*model.compartments)
    ):
        return None
    exposure = linear.V.T.LUsolve(forces.T).T.applyfunc(tidy)  # that a case in each stage has yet to cause
    totals = exposure * (x + entries * sp.Matrix(susceptible))
    sizes = [linear.state[s] for s in susceptible]
    invariants = [sp.log(s) - total for s, total in zip(susceptible, totals, strict=True)]
    return FinalSize(
        susceptible, sizes, invariants, rates, (exposure * entries * sp.diag(*sizes)).applyfunc(tidy)
    )


def _into(linear: Linearised, source: sp.Symbol, target: sp.Symbol) -> sp.Expr:
    return sp.Add(
        *(flow.rate for flow in linear.infections if (flow.source, flow.target) == (source, target))
    )
