"""The state of a model without the disease."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from epiderive.core.errors import InputError, listing
from epiderive.symbolic.algebra import reduces_to_zero
from epiderive.symbolic.models.flows import infections, terms
from epiderive.symbolic.models.structure import Flow, Structure, connected, net_rates, reachable
from epiderive.symbolic.symbols import t
from epiderive.symbolic.time_limit import within

SECONDS = 5


class NoDiseaseFreeState(InputError):
    """The model is sound, but R0 is not defined for it."""


class DiseaseFree(NamedTuple):
    state: dict[sp.Symbol, sp.Expr]
    sizes: dict[sp.Symbol, sp.Expr]  # populations that the model gives no name, with their initial totals
    drains: list[Flow]  # left out, since they would empty the susceptible for good
    rates: dict[sp.Symbol, sp.Expr]  # at t = 0 and without the drains: those that the state is at rest under


def disease_free(model: Structure) -> DiseaseFree:
    """The equilibrium with nobody infected or recovered. Where the equations leave a size open, it is the population."""
    links = _healthy_flows(model)
    drains = _drains(model, links)
    occupied = _occupied(model, links, drains)
    kept = [flow for flow in model.flows if flow not in drains]
    held = {x: rate.xreplace({t: sp.S.Zero}) for x, rate in net_rates(model.compartments, kept).items()}
    empty = {compartment: sp.S.Zero for compartment in model.compartments if compartment not in occupied}
    rates = {compartment: rate.xreplace(empty) for compartment, rate in held.items()}
    if fed := [x for x in empty if not reduces_to_zero(rates[x])]:
        raise NoDiseaseFreeState(
            f"There is no disease-free state, and so no R0: people enter {listing(fed)} even when nobody is infected."
        )
    moving = [flow for flow in kept if flow.rate.xreplace(empty) != 0]
    groups = connected(occupied, moving)
    closed = [group for group in groups if reduces_to_zero(sum(rates[x] for x in group))]
    sizes: dict[sp.Symbol, sp.Expr] = {}
    totals = [sum(group) - _population(model, group, closed, sizes) for group in closed]
    solution = within(SECONDS, lambda: _solve([*(rates[x] for x in occupied), *totals], occupied))
    if solution is None:
        raise NoDiseaseFreeState(
            "No single disease-free equilibrium could be found in closed form, and so no R0."
        )
    return DiseaseFree({x: solution.get(x, sp.S.Zero) for x in model.compartments}, sizes, drains, held)


def _healthy_flows(model: Structure) -> list[Flow]:
    """Those that go on when nobody is infected."""
    nobody = dict.fromkeys(model.require_infected(), sp.S.Zero)
    return [
        f
        for f in model.flows
        if f.target not in nobody and f.source not in nobody and f.rate.xreplace(nobody) != 0
    ]


def _downstream(starts: Iterable[sp.Symbol], links: Sequence[Flow]) -> set[sp.Symbol]:
    return reachable(starts, lambda x: [flow.target for flow in links if flow.source == x])


def _drains(model: Structure, links: Sequence[Flow]) -> list[Flow]:
    """One-way flows out of the susceptible that no births make up for, such as a vaccination campaign.

    Their equilibrium is the end of the campaign, and R0 is about its start.
    """
    born = _downstream([flow.target for flow in links if flow.source is None], links)
    finite = _downstream([flow.source for flow in infections(model)], links) - born
    return [f for f in links if f.source in finite and f.source not in _downstream([f.target], links)]


def _occupied(model: Structure, links: Sequence[Flow], drains: Sequence[Flow]) -> list[sp.Symbol]:
    """The susceptible, the newborn, and wherever they can go without being infected or drained."""
    later = _downstream([flow.target for flow in drains], links)
    starts = [f.source for f in infections(model) if f.source not in later or model.initial.get(f.source)]
    starts += [
        flow.target for flow in links if flow.source is None and not flow.rate.has(*model.compartments)
    ]
    starts += [
        x
        for flow in infections(model)
        if flow.source is None
        for x in model.compartments
        if x not in model.infected and flow.rate.xreplace({x: sp.S.Zero}) == 0
    ]
    found = _downstream(starts, [flow for flow in links if flow not in drains])
    return [compartment for compartment in model.compartments if compartment in found]


def _population(
    model: Structure, group: list[sp.Symbol], closed: list[list[sp.Symbol]], sizes: dict[sp.Symbol, sp.Expr]
) -> sp.Expr:
    """The size of a closed group: its initial total without the first few cases, in the model's own terms."""
    whole = next(members for members in model.populations if group[0] in members)
    alone = sum(other[0] in whole for other in closed) == 1
    total = sp.Add(
        *(term for x in (whole if alone else group) for term in terms(model.initial.get(x, sp.S.Zero)))
    )
    seeds = {model.initial[x]: sp.S.Zero for x in model.infected if model.initial.get(x) in model.parameters}
    _, size = total.xreplace(seeds).as_coeff_Add()
    if size != 0:
        return size
    tail = group[0].name[1:]
    # A bare N is everybody, and so not the size of one group among several.
    names = [
        *([f"N{tail}", f"N_{tail}"] if tail else []),
        *(["N"] if alone and (not tail or len(closed) == 1) else []),
    ]
    for name in names:
        if name in model.names and not model.names[name].has(t, *model.compartments):
            return model.names[name]
    taken = {symbol.name for symbol in (*model.compartments, *sizes)}
    size = sp.Symbol(
        next(name for name in (*names[:1], f"N_{group[0].name}") if name not in taken), positive=True
    )
    sizes[size] = total
    return size


def _solve(equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> Mapping[sp.Symbol, sp.Expr] | None:
    equations = [equation for equation in equations if equation != 0]
    if not unknowns:
        return {}
    if all(not equation.diff(x).has(*unknowns) for equation in equations for x in unknowns):
        solutions = [dict(zip(unknowns, values, strict=True)) for values in sp.linsolve(equations, unknowns)]
    else:
        try:
            solutions = sp.solve(equations, unknowns, dict=True, simplify=False)
        except NotImplementedError:
            return None
    whole = [
        s for s in solutions if len(s) == len(unknowns) and not any(v.has(*unknowns) for v in s.values())
    ]
    peopled = [solution for solution in whole if any(value != 0 for value in solution.values())]
    return {x: sp.factor(value) for x, value in peopled[0].items()} if len(peopled) == 1 else None
