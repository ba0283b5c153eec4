"""The verification of a compartmental model, and of any claims about it."""

from epiderive.core.prose import prose
from epiderive.numeric.verifying.model import ModelVerification
from epiderive.report.document import Block, Document, Heading, Paragraph, Table
from epiderive.report.documents.verify import checks_table
from epiderive.report.numbers import assigned, number
from epiderive.symbolic.models.claims import Claim


def document(result: ModelVerification) -> Document:
    shown = [
        (name, number(value, 7))
        for name, value in result.results.items()
        if not name.startswith(("elasticity", "disease"))
    ]
    return Document(
        f"{result.model}, verified",
        [
            Paragraph(assigned(result.parameters)),
            *([Heading("Derived results"), Table(["", ""], shown)] if shown else []),
            Heading("Agreement"),
            checks_table(result.checks),
            *(block for claim in result.claims for block in _claim(claim)),
        ],
    )


def _claim(claim: Claim) -> list[Block]:
    heading = Heading(f"Claim: {claim.claim}")
    if claim.counterexample is None:
        how = (
            "The difference reduces to zero."
            if claim.proved
            else "They agree at every sampled point, by numbers only."
        )
        return [heading, Paragraph(f"It is equal to the derived result. {how}")]
    (derived, ratio), example = claim._formulas, claim.counterexample
    blocks = [heading, Paragraph("It differs from the derived result.")]
    blocks += [Paragraph(prose("Derived: {}", derived))] if derived is not None else []
    blocks += [Paragraph(prose("Ratio of the claim to that: {}", ratio))] if ratio is not None else []
    numbers = f"the claim gives {number(example['claimed'], 7)} and the model {number(example['derived'], 7)}"
    return [*blocks, Paragraph(f"Counterexample: at {assigned(example['values'])}, {numbers}.")]
