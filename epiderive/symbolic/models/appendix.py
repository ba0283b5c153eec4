"""A model's derivation: its equations, its disease-free state, R0 and its elasticities."""

from collections.abc import Callable, Sequence
from functools import partial

import sympy as sp

from epiderive.core.prose import Prose, joined, prose
from epiderive.symbolic.derivation import Derivation, Step, equation, premise, solution
from epiderive.symbolic.models import dynamics
from epiderive.symbolic.models.disease_free import NoDiseaseFreeState
from epiderive.symbolic.models.dynamics import R0, Numbers, determinant, remark
from epiderive.symbolic.models.next_generation import Linearised, linearised
from epiderive.symbolic.models.spectra import SAMPLED, tidy
from epiderive.symbolic.models.structure import Structure, net_rates
from epiderive.symbolic.symbols import t
from epiderive.symbolic.time_limit import within

SECONDS = 4  # for each part


def appendix(model: Structure) -> Derivation:
    steps = [*_equations(model), *_conservation(model)]
    try:
        linear = linearised(model)
    except NoDiseaseFreeState as reason:
        steps.append(remark("{}", str(reason)))
    else:
        numbers = Numbers(linear)
        steps += [*_disease_free(linear), *_matrices(linear), *_reproduction(linear, numbers)]
        for name, part in {**dynamics.PARTS, "the elasticities": _elasticities}.items():
            steps += _in_time(name, part, linear, numbers)
    symbols = {
        symbol for step in steps if step.equation is not None for symbol in step.equation.atoms(sp.Symbol)
    }
    ranges = dict.fromkeys({*symbols, *model.parameters, *model.compartments}, SAMPLED)
    return Derivation(model.name, model.name, tuple(steps), _meanings(model), ranges=ranges)


def _in_time(
    name: str, part: Callable[..., Sequence[Step]], linear: Linearised, numbers: Numbers
) -> Sequence[Step]:
    """A part in closed form if SymPy manages that in time, and else as numbers."""
    steps = within(SECONDS, lambda: part(linear, numbers, True))
    if steps is not None:
        return steps
    late = remark("SymPy ran past its time limit on {}.", name)
    return [late, *(within(SECONDS, lambda: part(linear, numbers, False)) or [])]


def _meanings(model: Structure) -> dict[sp.Symbol, str]:
    meanings = {
        x: "infected compartment" if x in model.infected else "compartment" for x in model.compartments
    }
    for symbol in model.parameters:
        meanings[symbol] = "parameter" + (f", {model.values[symbol]:.8g}" if symbol in model.values else "")
    return meanings | {t: "time, in days"}


def _led_by(sentence: Prose, steps: list[Step]) -> list[Step]:
    """Equations that follow one sentence."""
    return [Step(sentence), *steps] if steps else []


def _equations(model: Structure) -> list[Step]:
    rates = net_rates(model.compartments, model.written)
    equations = [premise((), sp.Derivative(x, t), rate) for x, rate in rates.items()]
    definitions = [Step((), equation(*pair), assumed="definition") for pair in model.definitions.items()]
    return [*_led_by(prose("The model's equations are"), equations), *_led_by(prose("where"), definitions)]


def _conservation(model: Structure) -> list[Step]:
    steps = []
    for members in model.populations:
        if len(members) > 1:
            total, change = sum(members), sp.Add(*(model.rates[x] for x in members))
            leaving = [
                f.rate * (1 if f.target else -1)
                for f in model.flows
                if None in f[:2] and {*f[:2]} & {*members}
            ]
            closed = members in model.conserved
            net = sp.S.Zero if closed else sp.Add(*leaving)
            sentence = "Adding the equations shows that {} " + (
                "is conserved:" if closed else "changes by births and deaths:"
            )
            steps.append(
                solution(prose(sentence, total), sp.Derivative(total, t), net, equation(change, net))
            )
    return steps


def _disease_free(linear: Linearised) -> list[Step]:
    state = linear.state
    at_rest = [equation(rate.xreplace(state), 0) for rate in linear.held_rates.values()]
    empty = [x for x, amount in state.items() if amount == 0]
    unnamed = (
        prose(
            " Here {} is the size of the population."
            if len(linear.sizes) == 1
            else " Here {} are the sizes of the groups.",
            joined(linear.sizes),
        )
        if linear.sizes
        else ()
    )
    sentence = prose(
        "The infected compartments are {}.{} Without the disease {} empty, and{} the equations are at rest with",
        joined(linear.infected),
        unnamed,
        prose("{} is" if len(empty) == 1 else "{} are", joined(empty)),
        prose(", but for the drain {},", sp.Add(*(flow.rate for flow in linear.drains)))
        if linear.drains
        else (),
    )
    steps = [
        solution((), x, amount, *at_rest, result=f"disease_free_{x}")
        for x, amount in state.items()
        if amount != 0
    ]
    return _led_by(sentence, steps) or [remark("The infected compartments are {}.", joined(linear.infected))]


def _slopes(linear: Linearised, rates: Sequence[sp.Expr]) -> sp.Matrix:
    """A Jacobian from its definition as a limit, for the checks."""
    h = sp.Dummy("h", positive=True)
    nudged = [{**linear.state, x: h, t: sp.S.Zero} for x in linear.infected]
    quotients = sp.Matrix([[rate.xreplace(state) / h for state in nudged] for rate in rates])
    return quotients.applyfunc(lambda quotient: sp.Limit(quotient, h, 0) if quotient.has(h) else quotient)


def _matrices(linear: Linearised) -> list[Step]:
    F, V = (sp.MatrixSymbol(name, *linear.F.shape) for name in "FV")
    whole = _slopes(linear, [linear.model.rates[x] for x in linear.infected])
    when = " and at t = 0" if linear.model.varies_in_time else ""
    return [
        solution(
            prose("Near that state{}, new infections appear at the rates", when),
            F,
            linear.F,
            equation(linear.F, _slopes(linear, linear.new)),
        ),
        solution(
            prose("and all other changes of the infected at the rates"),
            V,
            linear.V,
            equation(linear.F - linear.V, whole),
        ),
    ]


def _reproduction(linear: Linearised, numbers: Numbers) -> list[Step]:
    steps = within(SECONDS, lambda: _next_generation(linear)) or [
        remark("SymPy ran past its time limit on the inverse of V.")
    ]
    if linear.r0 is None:
        F, V = (sp.MatrixSymbol(name, *linear.F.shape) for name in "FV")
        sentence = prose("{} has no closed form here. It is the largest root of", R0)
        implicit = Step(sentence, equation(sp.Determinant(F - R0 * V), 0), assumed="definition")
        return [*steps, implicit, *numbers.step("r0", R0, numbers.r0)]
    sentence = prose("The basic reproduction number is the largest eigenvalue of that matrix:")
    steps.append(
        solution(sentence, R0, linear.r0, equation(determinant(linear.F - R0 * linear.V), 0), result="r0")
    )
    if linear.model.varies_in_time and (varying := linear.radius(linear.F_t, linear.V_t)) is not None:
        number = sp.Function("R_eff")(t)
        sentence = prose(
            "The rates vary. While nearly everyone is susceptible, "
            "the same steps at any time give the effective reproduction number"
        )
        steps.append(
            solution(
                sentence,
                number,
                varying,
                equation(determinant(linear.F_t - number * linear.V_t), 0),
                result="re",
            )
        )
    return steps


def _next_generation(linear: Linearised) -> list[Step]:
    offspring = linear.offspring(linear.F, linear.V)
    reduced = linear.reduced(offspring)
    for column, entry in enumerate(linear.entries):
        offspring[:, entry] = reduced[:, column]
    new = linear.F.extract(linear.entries, range(linear.F.cols))
    sentence = prose(
        "The next-generation matrix is the first times the inverse of the second. "
        "Its part for {}, where infections begin, is",
        joined([linear.infected[row] for row in linear.entries]),
    )
    return [
        solution(sentence, sp.MatrixSymbol("K", *reduced.shape), reduced, equation(offspring * linear.V, new))
    ]


def _elasticities(linear: Linearised, numbers: Numbers, symbolic: bool) -> list[Step]:
    r0, steps = linear.r0, []
    symbols = (linear.F.free_symbols | linear.V.free_symbols) if r0 is None else r0.free_symbols
    for symbol in [symbol for symbol in linear.model.parameters if symbol in symbols]:
        name, result = sp.Symbol(f"e_{symbol}"), f"elasticity_{symbol}"
        if symbolic and r0 is not None and not r0.has(sp.Max):
            factors = r0.as_powers_dict().items()
            value = tidy(
                sp.Add(*(tidy(symbol * power * base.diff(symbol) / base) for base, power in factors))
            )
            steps.append(
                solution(
                    (), name, value, equation(name * r0, symbol * sp.Derivative(r0, symbol)), result=result
                )
            )
        else:
            steps += numbers.step(result, name, partial(numbers.elasticity, symbol), quiet=True)
    return _led_by(
        prose("An elasticity is the percentage by which {} changes when a parameter rises by 1 %:", R0), steps
    )
