"""Notes on a model that is valid, but may not mean what its author thinks."""

import sympy as sp

from epiderive.core.errors import listing
from epiderive.symbolic.models.flows import drivers
from epiderive.symbolic.models.next_generation import Linearised
from epiderive.symbolic.models.structure import Structure
from epiderive.symbolic.numbers import value_at


def likely_slips(model: Structure) -> list[str]:
    return [*_blind_to_their_source(model), *_unpaired(model)]


def _blind_to_their_source(model: Structure) -> list[str]:
    return [
        f"The flow {flow.label} follows {listing(sorted(map(str, others)))}, and goes on when {flow.source} is empty. "
        "Check its rate."
        for flow in model.flows
        if flow.source
        and not flow.rate.has(flow.source)
        and (others := drivers(flow.rate, model.compartments))
    ]


def _unpaired(model: Structure) -> list[str]:
    """A model's only loss and only gain, both driven by one compartment, were probably meant as one flow."""
    gains = [flow for flow in model.flows if flow.source is None]
    losses = [flow for flow in model.flows if flow.target is None]
    if len(gains) != 1 or len(losses) != 1:
        return []
    source, target = losses[0].source, gains[0].target
    if source == target or drivers(gains[0].rate, model.compartments) != {source}:
        return []
    return [
        f"What {source} loses is not what {target} gains, so the population is not conserved. Check both rates."
    ]


def limits_of_r0(linear: Linearised) -> list[str]:
    notes = []
    if linear.model.varies_in_time:
        notes.append(
            "The rates vary, and R0 is for their values at t = 0. It is not the threshold of a seasonal model."
        )
    if linear.drains:
        notes.append(
            f"R0 is for the start, before {listing(flow.label for flow in linear.drains)} has taken any of the susceptible."
        )
    if linear.r0 is not None and linear.r0.has(sp.Max):
        notes.append(
            "R0 and the growth rate are each the largest of several strains', and need not be the same strain's."
        )
    return notes + _start_is_elsewhere(linear)


def _start_is_elsewhere(linear: Linearised) -> list[str]:
    model, values, notes = linear.model, linear.with_sizes(linear.model.values), []
    for x in dict.fromkeys(flow.source for flow in linear.infections if flow.source in model.initial):
        amounts = model.initial[x], linear.state[x]
        if all(amount.free_symbols <= values.keys() for amount in amounts):
            start, rest = (value_at(amount, values) for amount in amounts)
            if abs(start - rest) > 0.05 * rest:
                notes.append(
                    f"R0 is for {x} = {rest:,.7g}, the disease-free state, but the model starts at {x} = {start:,.7g}."
                )
    return notes
