"""Read the epidemiology off the algebra: flows from equations, the infected compartments, the new infections."""

from collections.abc import Collection, Mapping, Sequence
from itertools import combinations

import sympy as sp

from epiderive.symbolic.models.structure import Flow, Structure, reachable

_MOST_TARGETS = 8  # of one term, beyond which their subsets are not searched


def terms(expression: sp.Expr) -> list[sp.Expr]:
    """Multiply out the brackets of products, and leave denominators and functions alone."""
    if expression.is_Add:
        return [term for part in expression.args for term in terms(part)]
    if not expression.is_Mul:
        return [expression]
    products = [sp.S.One]
    for factor in expression.args:
        parts = terms(factor)
        parts = parts if len(parts) * len(products) <= 200 else [factor]
        products = [product * part for product in products for part in parts]
    return products


def from_equations(rates: Mapping[sp.Symbol, sp.Expr], varying: Collection[sp.Symbol]) -> list[Flow]:
    """Pair what one compartment loses with what others gain. `varying` are the names that depend on the state."""
    shares: dict[sp.Expr, dict[sp.Symbol, sp.Expr]] = {}
    for compartment, rate in rates.items():
        for term in terms(rate):
            coefficient, shape = term.as_independent(*varying, as_Add=False)
            row = shares.setdefault(shape, {})
            row[compartment] = row.get(compartment, sp.S.Zero) + coefficient
    joined: dict[tuple[sp.Symbol | None, sp.Symbol | None], sp.Expr] = {}
    for shape, row in shares.items():
        for source, target, share in _pair({x: share for x, share in row.items() if share != 0}):
            joined[source, target] = joined.get((source, target), 0) + sp.factor_terms(share) * shape
    return [Flow(*ends, sp.factor_terms(rate)) for ends, rate in joined.items()]


def _signed(expression: sp.Expr) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """The positive terms, and the negative ones without their sign."""
    parts = [part for part in sp.Add.make_args(expression) if part != 0]
    return [p for p in parts if not p.could_extract_minus_sign()], [
        -p for p in parts if p.could_extract_minus_sign()
    ]


def _is_gain(share: sp.Expr) -> bool:
    """Whether each negative term is a fraction of a positive one, as in (1 − p)·sigma."""
    positive, negative = _signed(share)
    return all(
        any(sp.fraction(loss / gain)[1].is_Number and not (loss / gain).is_Number for gain in positive)
        for loss in negative
    )


def _pair(row: Mapping[sp.Symbol, sp.Expr]) -> list[Flow]:
    gains = {compartment: share for compartment, share in row.items() if _is_gain(share)}
    flows = []
    for source in [compartment for compartment in row if compartment not in gains]:
        targets = _fed_by(-row[source], gains)
        rest = -row[source] - sum(gains[target] for target in targets)
        flows += [Flow(source, target, gains.pop(target)) for target in targets]
        deaths, births = ([rest], []) if _is_gain(rest) else _signed(rest)
        flows += [Flow(source, None, sum(deaths)), Flow(None, source, sum(births))]
    flows += [Flow(None, target, share) for target, share in gains.items()]
    return [flow for flow in flows if flow.rate != 0]


def _fed_by(loss: sp.Expr, gains: Mapping[sp.Symbol, sp.Expr]) -> Sequence[sp.Symbol]:
    """The most targets that a loss can pay for without going into debt."""
    debts = set(_signed(loss)[1])
    sizes = range(len(gains), 0, -1) if len(gains) <= _MOST_TARGETS else (len(gains), 1)
    for targets in (chosen for size in sizes for chosen in combinations(gains, size)):
        rest = loss - sum(gains[target] for target in targets)
        if set(_signed(rest)[1]) <= debts or (
            _is_gain(rest) and all(set(_signed(gains[x])[0]) <= set(_signed(loss)[0]) for x in targets)
        ):
            return targets
    return ()


def drivers(rate: sp.Expr, compartments: Collection[sp.Symbol]) -> set[sp.Symbol]:
    """The compartments that a rate is proportional to, which leaves out those in a denominator or a function."""
    factors = [factor.as_base_exp() for term in terms(rate) for factor in sp.Mul.make_args(term)]
    return {base for base, power in factors if base in compartments and not power.could_extract_minus_sign()}


def infer_infected(compartments: Sequence[sp.Symbol], flows: Sequence[Flow]) -> tuple[sp.Symbol, ...]:
    """Those on a path from being infected to infecting. Empty where the flows leave any doubt."""
    contacts = [
        (f, others)
        for f in flows
        if f.source and f.target and (others := drivers(f.rate, compartments) - {f.source})
    ]
    susceptible, infectious = (
        {flow.source for flow, _ in contacts},
        {x for _, others in contacts for x in others},
    )
    # Those who were infected and can be again may be carriers, as in tuberculosis, or not.
    if susceptible & (infectious | {flow.target for flow, _ in contacts}):
        return ()
    links = [(flow.source, flow.target) for flow in flows if flow.source and flow.target]
    links += [
        (x, flow.target) for flow in flows if not flow.source for x in drivers(flow.rate, compartments)
    ]  # shedding
    links = [link for link in links if not susceptible & set(link)]
    after = reachable(
        [flow.target for flow, _ in contacts], lambda x: [end for start, end in links if start == x]
    )
    before = reachable(infectious, lambda x: [start for start, end in links if end == x])
    return tuple(x for x in compartments if x in after & before) if infectious <= after else ()


def infections(model: Structure) -> list[Flow]:
    """The flows that are new infections, as opposed to changes of stage, shedding or imports."""
    infected = set(model.require_infected())
    entering = [
        f
        for f in model.flows
        if f.target in infected and f.source not in infected and f.rate.free_symbols & infected
    ]
    by_contact = [f for f in entering if f.source or drivers(f.rate, model.compartments) - infected]
    hosts = {flow.target for flow in by_contact}
    return [
        flow for flow in entering if flow in by_contact or flow.target in hosts or not hosts
    ]  # or born infected


def host_populations(model: Structure) -> list[list[sp.Symbol]]:
    """The populations in which infections happen, as opposed to a reservoir such as water."""
    targets = {flow.target for flow in infections(model)}
    return [members for members in model.populations if targets & set(members)]


def counted(model: Structure) -> list[sp.Symbol]:
    """The infected who are cases by default. The flows cannot tell a host from its vector, so the first is taken."""
    hosts = host_populations(model) or [list(model.compartments)]

    def is_infected_by_others_only(members: list[sp.Symbol]) -> bool:
        rates = [flow.rate for flow in infections(model) if flow.target in members]
        sources = {x for rate in rates for x in drivers(rate, model.infected)}
        return bool(sources) and sources <= {x for others in hosts if others != members for x in others}

    chosen = hosts[:1] if any(map(is_infected_by_others_only, hosts)) else hosts
    return [x for x in model.infected if any(x in members for members in chosen)]
