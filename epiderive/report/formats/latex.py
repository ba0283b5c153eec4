"""A document as an amsmath article that pdflatex compiles with standard packages."""

import hashlib
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from epiderive.report.document import Block, Document, Equation, Figure, Heading, Listing, Paragraph, Table
from epiderive.report.formats import inline

PACKAGES = "amsmath, amssymb, array, booktabs, float, graphicx, longtable"
_PREAMBLE = rf"""\documentclass[11pt,a4paper]{{article}}
\usepackage[T1]{{fontenc}}
\usepackage[utf8]{{inputenc}}
\usepackage{{lmodern}}
\usepackage[margin=25mm]{{geometry}}
\usepackage{{{PACKAGES}}}
\setlength{{\parindent}}{{0pt}}
\setlength{{\parskip}}{{0.5\baselineskip}}
\setlength{{\emergencystretch}}{{6em}}
\renewcommand{{\arraystretch}}{{1.2}}
"""
_SIGNS = {
    **{sign: "\\" + sign for sign in "&%$#{}"},
    **{"_": r"\_\allowbreak{}", "/": r"/\allowbreak{}", "[": "{[}", "]": "{]}", "*": "{*}", "`": r"\`{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\textquotedbl{}"},
    **{"–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''", "…": r"\dots{}", "\u00a0": "~"},
    **{"−": "$-$", "≪": r"$\ll$", "≫": r"$\gg$", "≤": r"$\le$", "≥": r"$\ge$", "≈": r"$\approx$"},
    **{
        "×": r"$\times$",
        "·": r"$\cdot$",
        "±": r"$\pm$",
        "→": r"$\to$",
        "∞": r"$\infty$",
        "²": "$^2$",
        "§": r"\S{}",
    },
}
_TABLE_WIDTH = 88  # characters across the page in a table's type


def render(document: Document, figure_files: Sequence[str], fragment: bool = False) -> str:
    # Labels differ between documents, so that one paper can input several fragments.
    label = "eq:" + hashlib.sha256(document.title.encode(errors="replace")).hexdigest()[:6]
    body = ""
    previous: Block | None = None
    for number, block in document.numbered():
        # A blank line before a display would open a paragraph, and leave a gap.
        continues = isinstance(block, Equation) or (isinstance(previous, Equation) and _runs_on(block))
        body += ("\n" if continues else "\n\n") + _block(block, number, label, figure_files)
        previous = block
    if fragment:
        return f"% Needs \\usepackage[T1]{{fontenc}} and \\usepackage{{{PACKAGES}}}{body}\n"
    title = rf"\begin{{center}}\LARGE {escape(inline.printable(document.title))}\end{{center}}"
    return f"{_PREAMBLE}\n\\begin{{document}}\n{title}{body}\n\n\\end{{document}}\n"


def _runs_on(block: Block) -> bool:
    return isinstance(block, Paragraph) and inline.as_plain(block.text)[:1].islower()


def _block(block: Block, number: int, label: str, figure_files: Sequence[str]) -> str:
    match block:
        case Heading():
            return rf"\section*{{{_text(block.text, label)}}}"
        case Paragraph():
            return _text(block.text, label)
        case Listing():
            return (
                r"\begin{flushleft}\ttfamily "
                + "\\\\\n".join("~" + _text(line, label) for line in block.lines)
                + r"\end{flushleft}"
            )
        case Equation():
            opening = rf"\begin{{equation}}\label{{{label}:{number}}}"
            return "\n".join([opening, _display(block.formula), r"\end{equation}"])
        case Table():
            return _table(block, label)
        case Figure():
            return (
                "\\begin{figure}[H]\n\\centering\n"
                f"\\includegraphics[width=0.92\\linewidth]{{{figure_files[number - 1]}}}\n"
                f"\\caption{{{_text(block.caption, label)}}}\n\\end{{figure}}"
            )
    raise TypeError(block)


def _display(formula: Any) -> str:
    display = inline.latex_display(formula)
    if len(inline.plain_formula(formula)) <= inline.LINE / 2:
        return display
    shrunk_to_fit = r"\resizebox{\ifdim\width>0.9\linewidth 0.9\linewidth\else\width\fi}{!}"
    return f"{shrunk_to_fit}{{$\\displaystyle\n{display}\n$}}"


def _text(text: Any, label: str) -> str:
    return inline.render(
        text, escape, lambda part: f"${inline.latex_formula(part)}$", lambda n: rf"\eqref{{{label}:{n}}}"
    )


def escape(text: str) -> str:
    text = unicodedata.normalize("NFC", text).replace(" %", "\u00a0%")
    words = re.split(r"( )", re.sub(r"(^|(?<=[ (]))'(?=\S)", "‘", text))
    # A word too long for any column may break anywhere.
    escaped = "".join(
        (r"\allowbreak{}" if len(word) > 22 else "").join(map(_character, word)) for word in words
    )
    return re.sub(r"(?<![\w}])--(?=\w)", "-{}-", escaped)  # a flag, not a dash


def _character(character: str) -> str:
    if character in _SIGNS or character.isascii():
        return _SIGNS.get(character, character)
    if character.isalpha() and "À" <= character <= "ž" and character not in "ĦħĸĿŀŉŦŧ":
        return character
    from epiderive.symbolic.printing import greek_name

    # pdflatex has no glyph for the rest, so the code point stands in.
    return (
        f"$\\{name}$"
        if (name := greek_name(character))
        else rf"{{[}}U+{ord(character):04X}{{]}}\allowbreak{{}}"
    )


def _table(table: Table, label: str) -> str:
    def line(cells: Sequence[Any]) -> str:
        return " & ".join(_text(cell, label) for cell in cells) + r" \\"

    head = [r"\toprule", *([line(table.header), r"\midrule"] if any(table.header) else [])]
    rows = list(map(line, table.rows))
    size, columns = _columns(table)
    if sum(map(len, rows)) < 1500 and len(rows) < 20:  # short enough to keep on one page
        kind, body = "tabular", [*head, *rows, r"\bottomrule"]
    else:
        kind, body = "longtable", [*head, r"\endhead", r"\bottomrule", r"\endfoot", *rows]
    opening = rf"\begin{{center}}{size}\setlength{{\tabcolsep}}{{4pt}}\begin{{{kind}}}{{@{{}}{columns}@{{}}}}"
    return "\n".join([opening, *body, rf"\end{{{kind}}}\end{{center}}"])


def _columns(table: Table) -> tuple[str, str]:
    """The type size and the columns: natural ones if they fit the page, else wrapped ones that share it."""
    cells = [
        [inline.as_plain(cell) for cell in column] for column in zip(table.header, *table.rows, strict=True)
    ]
    wanted = [max(map(_width, column)) + 3 for column in cells]
    if sum(wanted) <= 68:  # which also fits the narrower page that a fragment may go into
        return r"\small", table.alignments
    needed = [max(_width(word[:22]) for cell in column for word in cell.split(" ")) + 3 for column in cells]
    size, room = (r"\small", _TABLE_WIDTH) if sum(needed) < 60 else (r"\scriptsize", 1.25 * _TABLE_WIDTH)
    extra = [min(want, 70) - need for want, need in zip(wanted, needed, strict=True)]
    spare = max(0, room - sum(needed)) / max(sum(extra), 1)
    widths = [need + more * spare for need, more in zip(needed, extra, strict=True)]
    ragged = {"l": r"\raggedright", "r": r"\raggedleft"}
    return size, "".join(
        rf">{{{ragged[side]}\arraybackslash}}p{{\dimexpr {width / sum(widths) - 0.0005:.3f}\linewidth-8pt}}"
        for side, width in zip(table.alignments, widths, strict=True)
    )


def _width(text: str) -> float:
    return sum(8 if "U+" in _character(c) else 1.6 if c.isupper() or c in "mw%&" else 1 for c in text)
