"""A model's flow diagram."""

from collections.abc import Sequence
from typing import Any

from epiderive.report import plotting
from epiderive.symbolic.models.structure import Flow, Structure
from epiderive.symbolic.printing import latex, plain

_LONGEST_LABEL = 34
Place = tuple[float, float]


def layout(model: Structure) -> dict[Any, Place]:
    """Each compartment stands one column after the last that feeds it. Flows that close a loop do not count."""
    places: dict[Any, Place] = {}
    top = 0.0
    for members in model.populations:
        order = _in_flow_order(members, model.written)
        columns: dict[Any, int] = {}
        for x in order:
            columns[x] = max(
                (columns[f.source] + 1 for f in model.written if f.target == x and f.source in columns),
                default=0,
            )
        stacks = [[x for x in members if columns[x] == column] for column in range(max(columns.values()) + 1)]
        height = max(map(len, stacks))
        for column, stack in enumerate(stacks):
            places |= {x: (column, top - row - (height - len(stack)) / 2) for row, x in enumerate(stack)}
        top -= height + 0.3
    return places


def _in_flow_order(members: Sequence[Any], flows: Sequence[Flow]) -> list[Any]:
    finished: list[Any] = []
    seen = set()

    def visit(x: Any) -> None:
        if x is not None and x not in seen:
            seen.add(x)
            for flow in flows:
                if flow.source == x:
                    visit(flow.target)
            finished.append(x)

    for member in members:
        visit(member)
    return finished[::-1]


def height(model: Structure) -> float:
    return min(8.5, 2.3 - 1.1 * min(y for _, y in layout(model).values()))


def draw(model: Structure, canvas: Any) -> None:
    """Places are complex numbers here, in inches."""
    grid, axes = layout(model), canvas.subplots()
    columns, rows = 1 + max(x for x, _ in grid.values()), 1 - min(y for _, y in grid.values())
    across, down = min(1.6, 6.8 / columns), (height(model) - 1.2) / rows
    places = {
        x: complex(across * (column - (columns - 1) / 2), down * row) for x, (column, row) in grid.items()
    }
    axes.set(xlim=(-3.45, 3.45), ylim=(1.1 - height(model), 1.1), aspect="equal")
    axes.set_axis_off()
    size = min(11.0, 10 * across, 12 * down)
    boxes = {}
    for x, place in places.items():
        colour = "#fbe3d1" if x in model.infected else "#dcecf7"
        box = {"boxstyle": "round,pad=0.5", "facecolor": colour, "edgecolor": plotting.INK}
        boxes[x] = _formula(axes, place, x, size + 1, bbox=box, zorder=3).get_bbox_patch()
    rates: dict[tuple[Any, Any], Any] = {}
    for source, target, rate in model.written:
        rates[source, target] = rates.get((source, target), 0) + rate
    for (source, target), rate in rates.items():
        start = places[source] if source else places[target] + 0.6j * down
        end = places[target] if target else start - 0.6j * down
        others = [place for x, place in places.items() if x not in (source, target)]
        bulge = _bulge(start, end, others, two_way=(target, source) in rates) if source and target else 0
        style = {
            "arrowstyle": "-|>",
            "color": plotting.INK,
            "connectionstyle": f"arc3,rad={-2 * bulge / abs(end - start)}",
        }
        ends = {"patchA": boxes.get(source), "patchB": boxes.get(target), "shrinkA": 1, "shrinkB": 1}
        axes.annotate("", (end.real, end.imag), (start.real, start.imag), arrowprops=style | ends, zorder=4)
        _label(axes, start, end, bulge, 0.5 if source and target else 0.7 if source else 0.25, rate, size - 1)


def _on_arc(start: complex, end: complex, bulge: float, share: float) -> complex:
    """`bulge` is how far the arc's middle stands to the left of its chord."""
    return start + (end - start) * (share + 4j * bulge * share * (1 - share) / abs(end - start))


def _bulge(start: complex, end: complex, others: Sequence[complex], two_way: bool) -> float:
    """The least that clears the other boxes."""
    bulges = (0.1, 0.5, 0.8) if two_way else (0, 0.5, -0.5, 0.8, -0.8)
    for bulge in bulges:
        if all(
            abs(_on_arc(start, end, bulge, step / 20) - other) > 0.33
            for step in range(21)
            for other in others
        ):
            return bulge
    return bulges[1]


def _label(
    axes: Any, start: complex, end: complex, bulge: float, share: float, rate: Any, size: float
) -> None:
    side = 1j * (end - start) / abs(end - start) * (-1 if bulge < 0 else 1)
    horizontal = "center" if abs(side.real) < 0.15 else "left" if side.real > 0 else "right"
    vertical = "center" if abs(side.imag) < 0.15 else "bottom" if side.imag > 0 else "top"
    _formula(axes, _on_arc(start, end, bulge, share) + 0.05 * side, rate, size, ha=horizontal, va=vertical)


def _formula(axes: Any, place: complex, expression: Any, size: float, **style: Any) -> Any:
    from matplotlib.mathtext import MathTextParser

    text, is_math = (
        f"${latex(expression)}$".replace(r"\frac", r"\dfrac"),
        len(plain(expression)) <= _LONGEST_LABEL,
    )
    try:
        MathTextParser("path").parse(text)
    except ValueError:
        is_math = False
    shown = text if is_math else plain(expression)[: _LONGEST_LABEL // 2] + "…"
    return axes.text(
        place.real,
        place.imag,
        shown,
        fontsize=size if is_math else size - 2,
        parse_math=is_math,
        **{"ha": "center", "va": "center"} | style,
    )
