"""The source of one formula by itself: in several variables, elsewhere, or of least noise.

It is applied to a function, and if its points are real and lie on a grid, to an array of samples.
"""

import math
from typing import NamedTuple

import sympy as sp

from ..report.derivation import derivative_title
from ..report.notation import figure
from ..symbolic.numbers import components
from ..symbolic.operators import VARIABLES, monomial
from ..symbolic.rounding import error_model
from ..symbolic.stencil import Stencil
from .languages import Language
from .lowering import decimal
from .source import described, render_source
from .straightline import Formula, StraightLine

_RECORD_DIGITS = 20  # beyond float64
_NEARBY = 1e-3  # a step at which a result at x + at*h is about that at x
_MAX_CELLS = 100_000  # in the box around the points; a sparser formula is not meant for a grid


class Lattice(NamedTuple):
    """The grid that holds a formula's points."""

    cells: int  # in one step h
    indices: dict[int, tuple[int, ...]]  # of each sample, from the lowest corner of their box
    spans: tuple[int, ...]  # the largest index on each axis
    result: tuple[sp.Expr, ...]  # where the result belongs, which may be between the indices


def single_source(code: StraightLine, language: Language, name: str) -> str:
    (formula,) = code.formulas
    stencil, printer = formula.stencil, language.printer(code, name)
    variables, grid = VARIABLES[: stencil.variables], _lattice(formula, code)
    claims = {
        "order": stencil.order,
        "at": [decimal(z, _RECORD_DIGITS) for z in components(stencil.at)],
        "operator": {
            components(b): decimal(c, _RECORD_DIGITS) for b, c in stencil.operator.partials
        },
        "error": {
            components(b): decimal(c, _RECORD_DIGITS)
            for power, b, c in stencil.error
            if power == stencil.accuracy
        },
        "grid": grid and (grid.cells, grid.spans),
    }
    totals, result = printer.weighted_sum(formula, "f{}".format)
    return render_source(
        language,
        "single",
        stencil,
        printer,
        claims,
        title=derivative_title(stencil.operator),
        summaries=[described(stencil)],
        variables=list(variables),
        order=stencil.order,
        calls=printer.calls(formula, variables),
        formula={"totals": totals, "result": result},
        best_step=_best_step(stencil),
        grid=grid,
        example=_example(stencil),
    )


def _lattice(formula: Formula, code: StraightLine) -> Lattice | None:
    if code.off_axis:
        return None
    points = {k: components(code.samples[k].exact) for k in formula.samples}
    corner = [min(axis) for axis in zip(*points.values(), strict=True)]
    shifts = {k: [a - b for a, b in zip(z, corner, strict=True)] for k, z in points.items()}
    if not all(shift.is_Rational for z in shifts.values() for shift in z):
        return None
    cells = math.lcm(*(shift.q for z in shifts.values() for shift in z))
    indices = {k: tuple(int(shift * cells) for shift in z) for k, z in shifts.items()}
    spans = tuple(max(axis) for axis in zip(*indices.values(), strict=True))
    if math.prod(span + 1 for span in spans) > _MAX_CELLS:
        return None
    at = components(formula.stencil.at)
    result = tuple((a - low) * cells for a, low in zip(at, corner, strict=True))
    return Lattice(cells, indices, spans, result)


def _best_step(stencil: Stencil) -> str | None:
    """None where h is part of the question, as in interpolation."""
    if stencil.order == 0 or any(components(stencil.at)):
        return None
    return figure(error_model(stencil).best_step(), 1).plain


class Example(NamedTuple):
    """The formula applied to exp(x + 2y + ...) at 0."""

    exponent: str
    step: str
    value: str


def _example(stencil: Stencil) -> Example:
    rates = range(1, stencil.variables + 1)
    terms = [f"{rate} * {name}" for rate, name in zip(rates, VARIABLES, strict=False)]
    value = sum(c * monomial(rates, b) for b, c in stencil.operator.partials)
    longest = _NEARBY if any(components(stencil.at)) else 1.0
    step = min(error_model(stencil).best_step(), longest)
    return Example(" + ".join(terms).removeprefix("1 * "), f"{step:.0e}", f"{float(value):g}")
