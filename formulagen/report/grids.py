"""A stencil in two variables, drawn as a grid of its weights."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import Any

import sympy as sp

from ..symbolic.evidence import sample_values
from ..symbolic.numbers import evaluate, precision
from ..symbolic.stencil import Stencil
from ..symbolic.terms import Part
from .document import Block, Math, Paragraph, Prose, Tabular, say
from .grouping import group_terms, unit_name
from .notation import NOTHING, coordinate, divisor, figure, math, number, unbroken

_MP = precision(20)
_WIDTH = 96  # characters of a row; a page in LaTeX holds about as many
_EMPTY = Math(".", r"\cdot")
_VALUES = {None: "f", "real": "Re f", "imag": "Im f"}

Weights = Mapping[sp.Expr, sp.Expr]  # by offset


def weight_grids(stencil: Stencil) -> Iterator[Block]:
    """A grid for each part of f that is used, and for a left side, if a page can hold them."""
    if stencil.variables != 2:
        return
    grouped = group_terms(stencil)
    parts: dict[Part | None, dict[sp.Expr, sp.Expr]] = {}
    has_real_parts = any(group.part == "real" for group in grouped.groups)
    for weight, part, members in grouped.groups:
        known = parts.setdefault(part or ("real" if has_real_parts else None), {})
        known |= {offset: sign * weight for sign, offset in members}
    scale = _scale(number(grouped.numerator), divisor(grouped))
    grids = [(say("Weights of {}{}:", _VALUES[part], scale), parts[part]) for part in parts]
    if stencil.implicit:
        grids.append((say("Weights on the left side:"), {z: w for z, _, w in stencil.implicit}))
    values = sample_values(stencil)
    if grouped.angle is not None:
        values[unit_name(2)] = sp.exp(sp.I * grouped.angle.xreplace(values))
    for caption, weights in grids:
        if table := _table(weights, values):
            yield from (Paragraph(caption), table)


def _scale(top: Math, bottom: Math) -> Prose:
    if bottom == NOTHING:
        return [] if top.plain == "1" else say(", times {}", top)
    under = "%s" if " " not in bottom.plain.strip() else "(%s)"
    bottom = bottom._replace(plain=bottom.plain.strip())
    return say(", times {}", math(f"%s / {under}", "%s / " + under, top, bottom))


def _table(weights: Weights, values: Mapping[sp.Symbol, sp.Expr]) -> Tabular | None:
    """To fit a page, headings may shrink to bare offsets, and then weights to decimals."""

    def value(z: sp.Expr) -> Any:
        found = evaluate(z.xreplace(values), _MP)
        return found if found.imag else found.real

    xs, ys = (
        sorted({sp.S.Zero, *axis}, key=lambda z: (value(z).real, value(z).imag))
        for axis in zip(*weights, strict=True)
    )
    headings = [
        [NOTHING, *(coordinate("x", x) for x in xs)],
        [Math("x offset", r"x\text{ offset}"), *(unbroken(number(x)) for x in xs)],
    ]
    spellings = [{z: unbroken(number(w)) for z, w in weights.items()}]
    if not any(weight.free_symbols for weight in weights.values()):
        spellings.append({z: figure(value(w), 4) for z, w in weights.items()})
    labels = {y: coordinate("y", y) for y in reversed(ys)}
    for cells, header in product(spellings, headings):
        margin = _widest([header[0], *labels.values()])
        if margin + _widest([*header[1:], *cells.values()]) * len(xs) <= _WIDTH:
            rows = [[labels[y], *(cells.get(sp.Tuple(x, y), _EMPTY) for x in xs)] for y in labels]
            first, *rest = (
                [say("{}", cell if cell != NOTHING else "") for cell in row]
                for row in (header, *rows)
            )
            return Tabular(first, rest, matrix=True)
    return None


def _widest(cells: Iterable[Math]) -> int:
    return max(len(cell.plain) for cell in cells) + 2  # with the gap between columns
