"""A document as GitHub's Markdown."""

import re
from collections.abc import Sequence
from typing import Any

from epiderive.report.document import Block, Document, Equation, Figure, Heading, Listing, Paragraph, Table
from epiderive.report.formats import inline


def render(document: Document, figure_files: Sequence[str]) -> str:
    blocks = [_block(block, number, figure_files) for number, block in document.numbered()]
    return "\n\n".join([f"# {_text(document.title)}", *blocks]) + "\n"


def _block(block: Block, number: int, figure_files: Sequence[str]) -> str:
    match block:
        case Heading():
            return f"## {_text(block.text)}"
        case Paragraph():
            return _text(block.text)
        case Listing():
            return "\n".join("    " + inline.as_plain(line) for line in block.lines)
        case Equation():
            # \tag would be set as a labelled table row, which some browsers stack vertically.
            return f"```math\n{inline.latex_display(block.formula)} \\qquad ({number})\n```"
        case Table():
            rule = "|" + "|".join(":--" if side == "l" else "--:" for side in block.alignments) + "|"
            return "\n".join([_row(block.header), rule, *map(_row, block.rows)])
        case Figure():
            return (
                f"![Figure {number}]({figure_files[number - 1]})\n\nFigure {number}. {_text(block.caption)}"
            )
    raise TypeError(block)


def _row(cells: Sequence[Any]) -> str:
    return "| " + " | ".join(map(_text, cells)) + " |"


def _text(text: Any) -> str:
    # Backticks keep Markdown away from the underscores and backslashes of a formula.
    return inline.render(
        text, _escape, lambda part: f"$`{inline.latex_formula(part).replace('|', chr(92) + 'vert ')}`$"
    )


def _escape(text: str) -> str:
    marked = re.sub(r"([\\`*_\[\]|$#~])", r"\\\1", text)
    return marked.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
