"""The endemic equilibrium. With each force of infection held as an unknown, the equations are linear."""

from contextlib import suppress
from dataclasses import dataclass

import sympy as sp
from mpmath import mp

from epiderive.symbolic.algebra import solve_linear
from epiderive.symbolic.models.final_size import with_constant_totals
from epiderive.symbolic.models.next_generation import Linearised
from epiderive.symbolic.models.spectra import tidy
from epiderive.symbolic.models.structure import Flow, net_rates, reachable
from epiderive.symbolic.precise import Point, evaluate


@dataclass(frozen=True)
class Endemic:
    state: dict[sp.Symbol, sp.Expr]  # in terms of the forces
    forces: dict[sp.Symbol, sp.Expr]  # each unknown force, and what it must equal in that state

    def closed_form(self) -> dict[sp.Symbol, sp.Expr] | None:
        """By eliminating one force after another, while the last is the root of a linear equation."""
        (force, value), *others = self.forces.items()
        known = {other: their for other, their in others if not their.has(*dict(others))}
        if len(known) < len(others):
            return None
        condition = sp.cancel(value.xreplace(known) / force - 1).as_numer_denom()[0]
        if sp.degree(condition, force) != 1:
            return None
        root = {force: solve_linear(condition, force)}
        return {x: tidy(sp.factor(amount.xreplace(known).xreplace(root))) for x, amount in self.state.items()}

    def numbers(self, point: Point) -> dict[sp.Symbol, float] | None:
        """Iterate the forces from above to near their fixed point, and polish that by Newton's method."""

        def mapped(*guess: float) -> list[float]:
            return [
                evaluate(value, {**point, **dict(zip(self.forces, guess, strict=True))})
                for value in self.forces.values()
            ]

        guess = [10.0] * len(self.forces)
        for _ in range(150):
            guess = [mp.sqrt(old * new) for old, new in zip(guess, mapped(*guess), strict=True)]
        try:
            root = mp.findroot(
                lambda *x: [new / old - 1 for old, new in zip(x, mapped(*x), strict=True)], guess
            )
        except (ValueError, ZeroDivisionError):
            return None
        return {
            x: float(mp.re(evaluate(amount, {**point, **dict(zip(self.forces, root, strict=True))})))
            for x, amount in self.state.items()
        }


@dataclass(frozen=True)
class NonlinearEndemic:
    """The general case, which is slower and solved less often."""

    equations: list[sp.Expr]
    unknowns: list[sp.Symbol]

    def closed_form(self) -> dict[sp.Symbol, sp.Expr] | None:
        try:
            solutions = sp.solve(self.equations, self.unknowns, dict=True, simplify=False, check=False)
        except NotImplementedError:
            return None
        occupied = [
            s
            for s in solutions
            if all(s.get(x, 0) != 0 and not s[x].has(*self.unknowns) for x in self.unknowns)
        ]
        return {x: tidy(occupied[0][x]) for x in self.unknowns} if len(occupied) == 1 else None

    def numbers(self, point: Point) -> dict[sp.Symbol, float] | None:
        """Newton's method on the logs, from states of several sizes."""

        def per_head(*logs: float) -> list[float]:
            state = dict(zip(self.unknowns, map(mp.exp, logs), strict=True))
            return [
                evaluate(equation, {**point, **state}) / state[x]
                for x, equation in zip(self.unknowns, self.equations, strict=True)
            ]

        for size in (100, 0.1, 1e4, 1e6, 1e8):
            with suppress(ValueError, ZeroDivisionError, OverflowError):
                logs = mp.findroot(
                    per_head, [mp.log(size)] * len(self.unknowns), solver="mdnewton", maxsteps=60
                )
                if max(map(abs, logs)) < 30:
                    return {x: float(mp.exp(log)) for x, log in zip(self.unknowns, logs, strict=True)}
        return None


def can_persist(linear: Linearised) -> bool:
    """Whether the susceptible are renewed, and nobody drains away for good from a population without births."""
    model, infected = linear.model, set(linear.infected)

    def onward(compartment: sp.Symbol) -> list[sp.Symbol | None]:
        return [flow.target for flow in model.flows if flow.source == compartment]

    def is_renewed(members: list[sp.Symbol]) -> bool:
        if any(flow.source is None and flow.target in members for flow in model.flows):
            return True
        return all(None not in onward(x) and reachable([x], onward) & infected for x in members)

    affected = [members for members in model.populations if infected & set(members)]
    return not model.varies_in_time and not linear.drains and all(map(is_renewed, affected))


def endemic(linear: Linearised) -> Endemic | NonlinearEndemic:
    model = linear.model
    forces: dict[sp.Expr, sp.Symbol] = {}
    flows = [
        _with_unknown_force(linear, flow, forces) if flow in linear.infections else flow
        for flow in model.flows
    ]
    # A counter, such as the dead, grows for ever and has no part in the equilibrium.
    living = [x for x in model.compartments if any(flow.rate.has(x) for flow in model.flows)]
    rates = net_rates(model.compartments, flows)
    closed = [members for members in model.conserved if set(members) <= set(living)]
    totals = {members[0]: sp.Add(*(x - linear.state[x] for x in members)) for members in closed}
    equations = [totals.get(x, rates[x]) for x in living]
    if not any(equation.diff(x).has(*living) for equation in equations for x in living):
        for amounts in sp.linsolve(equations, living):
            if not amounts.has(*living):
                state = dict(zip(living, map(sp.factor, amounts), strict=True))
                return Endemic(state, {symbol: force.xreplace(state) for force, symbol in forces.items()})
    return NonlinearEndemic(
        [totals.get(x, with_constant_totals(linear, model.rates[x])) for x in living], living
    )


def _with_unknown_force(linear: Linearised, flow: Flow, forces: dict[sp.Expr, sp.Symbol]) -> Flow:
    per_head = flow.source or sp.S.One
    force = sp.factor(with_constant_totals(linear, flow.rate) / per_head)
    constant, varying = force.as_independent(*linear.model.compartments, as_Add=False)
    unknown = forces.setdefault(varying, sp.Symbol(f"x_{len(forces) + 1}", real=True))
    return flow._replace(rate=constant * unknown * per_head)
