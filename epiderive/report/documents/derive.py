"""Derivations as an appendix: prose between numbered equations, the checks, the symbols, the references."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from epiderive.core.prose import joined, prose
from epiderive.report import diagram
from epiderive.report.document import Block, Document, Equation, Figure, Heading, Paragraph, Reference, Table
from epiderive.report.numbers import assigned, number
from epiderive.symbolic.derivation import Derivation, Step, equation
from epiderive.symbolic.derive import Derived
from epiderive.symbolic.models.structure import Structure
from epiderive.symbolic.numbers import value_at, with_numbers


def document(result: Derived) -> Document:
    derivations = [derivation for derivation, _ in result._checked]
    blocks: list[Block] = [] if result._model is None else _diagram(result._model)
    for derivation, verdicts in result._checked:
        first = 1 + sum(isinstance(block, Equation) for block in blocks)
        blocks += [Heading(derivation.title)] if len(derivations) > 1 else []
        for step, verdict in zip(derivation.steps, verdicts, strict=True):
            blocks += _step(step, verdict)
        blocks += (_values_table if result._model else numbers_put_in)(derivation, result._values)
        blocks += [_checks(derivation, verdicts, first), _symbols(derivation)]
    title = derivations[0].title if len(derivations) == 1 else "Closed forms of an outbreak"
    return Document(title, blocks + references(work for d in derivations for work in d.references))


def _diagram(model: Structure) -> list[Block]:
    flows = [(f"{flow.source or ''} → {flow.target or ''}", flow.rate) for flow in model.written]
    caption = "The flows between the compartments. The infected ones are orange."
    return [
        Figure(caption, partial(diagram.draw, model), diagram.height(model)),
        Table(["Flow", "Rate"], flows, "ll"),
    ]


def _step(step: Step, verdict: str) -> list[Block]:
    remark = f"{step.result}: {verdict}" if step.result else verdict
    return ([Paragraph(step.sentence)] if step.sentence else []) + (
        [Equation(step.equation, remark)] if step.equation is not None else []
    )


def numbers_put_in(
    derivation: Derivation, values: Mapping[Any, float], on_screen: bool = True
) -> list[Block]:
    """Each result that the values bear on, with the numbers in place of the symbols."""
    steps = [
        s for s in derivation.steps if s.result and derivation.results[s.result].free_symbols & values.keys()
    ]
    used = {symbol for step in steps for symbol in derivation.results[step.result].free_symbols}
    given = joined([equation(symbol, with_numbers(symbol, values)) for symbol in values if symbol in used])
    blocks: list[Block] = (
        [Paragraph(prose("With {}, the results are", given), on_screen=on_screen)] if steps else []
    )
    for step in steps:
        filled = with_numbers(derivation.results[step.result], values)
        if filled.has(float("nan")):
            blocks.append(Paragraph(f"({step.result} is not defined at these values.)", on_screen=on_screen))
        else:
            relation = step.equation.func(step.equation.lhs, filled, evaluate=False)
            blocks.append(Equation(relation, step.result, on_screen=on_screen))
    return blocks


def _values_table(derivation: Derivation, values: Mapping[Any, float]) -> list[Block]:
    """A model's many results, where they come to a number."""
    numbers = {
        name: value_at(result, values)
        for name, result in derivation.results.items()
        if values and result.free_symbols <= values.keys()
    }
    rows = [
        (name, number(value, 7))
        for name, value in numbers.items()
        if numbers.get("r0", 0) > 1 or not name.startswith("endemic")
    ]
    given = assigned({symbol.name: value for symbol, value in values.items()})
    return [Paragraph(f"With {given}, the results are:"), Table(["Result", "Value"], rows)] if rows else []


def _checks(derivation: Derivation, verdicts: tuple[str, ...], first: int) -> Table:
    numbered: dict[str, list[Reference]] = {}
    shown = [
        verdict for step, verdict in zip(derivation.steps, verdicts, strict=True) if step.equation is not None
    ]
    for index, verdict in enumerate(shown, start=first):
        numbered.setdefault(verdict, []).append(Reference(index))
    rows = [(verdict[0].upper() + verdict[1:], joined(numbers)) for verdict, numbers in numbered.items()]
    return Table(["How it was checked", "Equations"], rows, "ll", on_screen=False)


def _symbols(derivation: Derivation) -> Table:
    return Table(["Symbol", "Meaning"], list(derivation.symbols.items()), "ll", on_screen=False)


def references(works: Iterable[str]) -> list[Block]:
    cited = [Paragraph(work, on_screen=False) for work in sorted(set(works))]
    return [Heading("References", on_screen=False), *cited] if cited else []
