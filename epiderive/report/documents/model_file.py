"""A model file, exactly as it is, so that the output can be saved and edited."""

from epiderive.report.document import Document, Listing
from epiderive.symbolic.derive import ModelFile


def document(result: ModelFile) -> Document:
    return Document("", [Listing(result.text)])
