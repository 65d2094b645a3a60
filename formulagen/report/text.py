"""A document as plain text."""

import textwrap

from .document import (
    BREAK,
    Block,
    Document,
    Equation,
    Facts,
    Heading,
    Math,
    Paragraph,
    Prose,
    Span,
    Tabular,
    Verbatim,
)

_WIDTH = 100
_WIDEST_COLUMN = 30  # characters; a longer cell pushes the rest of its row along
_TIED = "\0"  # stands for a space at which no line is broken


def as_text(document: Document) -> str:
    laid_out = ("\n".join(_lines(block)) for block in document.blocks)
    return "\n\n".join([document.title, *filter(None, laid_out)]) + "\n"


def plain(prose: Prose) -> str:
    return "".join(map(_tied, prose)).replace(_TIED, " ")


def equation_lines(equation: Equation, width: int = _WIDTH - 2) -> list[str]:
    """Further lines start under the right side, unless the left side is long."""
    left, sign, _ = equation.math.plain.partition(" ~ ")
    indent = len(left + sign) if sign and len(left) < _WIDEST_COLUMN else 4
    lines = wrapped([equation.math], "", " " * indent, width)
    return [*lines, f"where {equation.where.plain}"] if equation.where else lines


def _lines(block: Block) -> list[str]:
    match block:
        case Heading(text):
            return [text, "-" * len(text)]
        case Paragraph(prose):
            return wrapped(prose)
        case Equation():
            return [f"  {line}" for line in equation_lines(block)]
        case Verbatim(text):
            return [f"  {text}"]
        case Facts(rows):
            width = max(len(label) for label, _ in rows) + 2
            return [
                line
                for label, prose in rows
                for line in wrapped(prose, label.ljust(width), " " * width)
            ]
        case Tabular():
            return _matrix(block) if block.matrix else _table(block)
    return []


def _table(table: Tabular) -> list[str]:
    rows = [table.header, *table.rows]
    columns = zip(*([len(plain(cell)) for cell in row[:-1]] for row in rows), strict=True)
    widths = [min(max(column), _WIDEST_COLUMN) + 2 for column in columns]
    lines = []
    for row in rows:
        cells = (f"{plain(cell)}  ".ljust(width) for cell, width in zip(row, widths, strict=False))
        lines += wrapped(row[-1], "  " + "".join(cells), " " * (sum(widths) + 2))
    return lines


def _matrix(table: Tabular) -> list[str]:
    rows = [list(map(plain, row)) for row in (table.header, *table.rows)]
    label, width = max(len(row[0]) for row in rows), max(len(c) for row in rows for c in row[1:])
    return [
        f"  {name:<{label}}{''.join(cell.rjust(width + 2) for cell in cells)}"
        for name, *cells in rows
    ]


def wrapped(prose: Prose, first: str = "", later: str = "", width: int = _WIDTH) -> list[str]:
    lines = textwrap.wrap(
        "".join(map(_tied, prose)),
        width,
        initial_indent=first,
        subsequent_indent=later,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [line.replace(_TIED, " ") for line in lines] or [first.rstrip()]


def _tied(span: Span) -> str:
    if isinstance(span, Math):
        return span.plain.replace(" ", _TIED).replace(BREAK, " ")
    return span.text.replace(" ", _TIED) if isinstance(span, Verbatim) else span
