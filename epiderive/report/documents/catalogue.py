"""What `derive` can derive."""

from epiderive.report.document import Document, Heading, Table
from epiderive.symbolic.derive import Catalogue


def document(result: Catalogue) -> Document:
    rows = [(name, ", ".join(results)) for name, results in result.derivations.items()]
    return Document(
        "Built in",
        [
            Table(["Derivation", "Results"], rows, "ll"),
            Heading("Models"),
            Table(["--model", "Name"], list(result.models.items()), "ll"),
        ],
    )
