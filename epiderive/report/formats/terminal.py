"""A document on the screen."""

from collections.abc import Sequence
from typing import Any

from rich.console import Console, RenderableType
from rich.padding import Padding
from rich.table import Table as Grid
from rich.text import Text

from epiderive.report.document import TONES, Block, Document, Equation, Heading, Listing, Paragraph, Table
from epiderive.report.formats.inline import as_plain

_STYLES = {cell: {"good": "green", "bad": "bold red"}[tone] for cell, tone in TONES.items()}


def show(document: Document, console: Console) -> None:
    if document.title:
        console.print(Text(as_plain(document.title), style="bold"))
    for number, block in document.numbered():
        if isinstance(block, Listing):
            console.out("\n".join(map(as_plain, block.lines)))
        elif block.on_screen and (rendered := _render(block, number)):
            for line in console.render_lines(rendered, pad=False):
                text = Text.assemble(*((segment.text, segment.style or "") for segment in line))
                text.rstrip()  # rich pads with spaces, which would end up in saved output
                console.print(text, soft_wrap=True)


def _render(block: Block, number: int) -> RenderableType | None:
    # Everything goes through Text, which reads no markup.
    match block:
        case Heading():
            return Text("\n" + as_plain(block.text), style="bold")
        case Paragraph():
            return Text(as_plain(block.text))
        case Equation():
            return _equation(block, number)
        case Table():
            return _table(block)
    return None


def _equation(equation: Equation, number: int) -> RenderableType:
    grid = Grid.grid(padding=(0, 1))
    grid.add_column(justify="right", width=6)
    grid.add_column(overflow="fold")
    grid.add_row(f"({number})", Text(as_plain(equation.formula), style="cyan"))
    if equation.remark:
        grid.add_row("", Text(f"[{equation.remark}]", style="dim"))
    return grid


def _table(table: Table) -> RenderableType:
    titles = [as_plain(title) for title in table.header]
    grid = Grid(box=None, show_header=any(titles), pad_edge=False, header_style="underline")
    for title, side in zip(titles, table.alignments, strict=True):
        grid.add_column(Text(title), justify="left" if side == "l" else "right", overflow="fold")
    for row in _ends(table):
        grid.add_row(*(Text(cell, style=_STYLES.get(cell, "")) for cell in map(as_plain, row)))
    return Padding(grid, (0, 0, 0, 2), expand=False)


def _ends(table: Table) -> Sequence[Sequence[Any]]:
    if table.screen_rows is None or len(table.rows) <= table.screen_rows + 1:
        return table.rows
    half = table.screen_rows // 2
    return [*table.rows[:half], [f"({len(table.rows) - 2 * half:,} more)"], *table.rows[-half:]]
