"""From an exact `Stencil` to the offsets and weights that generated code applies."""

import math
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ..runtime.errors import FormulagenError
from ..symbolic.evidence import moments
from ..symbolic.numbers import DIGITS, evaluate, fingerprint, precision
from ..symbolic.options import THETA
from ..symbolic.rounding import ErrorModel
from ..symbolic.stencil import Stencil, symbols_of
from ..symbolic.terms import evaluated_at

_MP = precision(DIGITS + 10)
_ERROR_TERMS = 12  # the first can be small by chance, so a default step goes by several
LARGEST = 1e300  # of a constant in generated code, which leaves its sums room in float64


@dataclass(frozen=True)
class NumericStencil:
    """derivative = Re(sum of weight * f(x + offset*h)) / h**order, in mpmath complex numbers.

    Each offset occurs once, in the upper half plane. For a `whole` stencil, which serves
    complex-valued f, offsets lie anywhere and the real part is not taken.
    """

    order: int
    offsets: tuple[Any, ...]
    weights: tuple[Any, ...]
    whole: bool
    model: ErrorModel  # of the relative error, for an f with a pole at distance 1

    @property
    def reach(self) -> float:
        return max(float(abs(z)) for z in self.offsets)


def require_numbers(stencil: Stencil) -> None:
    if THETA in (symbols := symbols_of(stencil)):
        raise FormulagenError("Code needs a numerical angle. Give one, such as theta 60.")
    if symbols:
        raise FormulagenError(
            f"Code needs numbers for its points, not {symbols[0]}: its weights are constants. "
            "Give each letter a value."
        )


def lower(stencil: Stencil) -> NumericStencil:
    require_numbers(stencil)
    offsets: dict[object, Any] = {}
    weights: dict[object, Any] = {}
    for term in stencil.terms:
        point = evaluated_at(term)
        weight = evaluate(term.weight, _MP)
        if term.part == "imag":  # Im v = Re(-i v), and the mirror image has the conjugate value
            weight *= -1j if point == term.offset else 1j
        key = fingerprint(point)
        offsets[key] = evaluate(point, _MP)
        weights[key] = weights.get(key, 0) + weight
    rows = [(offsets[key], weights[key]) for key in offsets]
    rows.sort(key=lambda row: row[0] != 0)  # the centre first: values are taken relative to it
    whole = stencil.terms[0].part == "complex"
    points, factors = zip(*rows, strict=True)
    return NumericStencil(stencil.order, points, factors, whole, _near_a_pole(stencil, rows, whole))


def _near_a_pole(stencil: Stencil, rows: list[tuple[Any, Any]], whole: bool) -> ErrorModel:
    """Real functions have derivatives that grow like n!, so default steps are chosen for those."""
    order, size = stencil.order, math.factorial(stencil.order)
    first = order + stencil.accuracy
    series = moments(rows, whole, range(first, first + _ERROR_TERMS))
    return ErrorModel(
        order,
        tuple((n - order, abs(moment) / size) for n, moment, _ in series),
        sum(abs(w if whole else w.real) for _, w in rows) / size,
        0 if whole else sum(abs(w.imag * z.imag) for z, w in rows) / size,
    )


def fits_float64(number: Any) -> bool:
    return all(
        part == 0 or 1 / LARGEST < abs(part) < LARGEST for part in (number.real, number.imag)
    )


def decimal(number: sp.Expr, digits: int = 12) -> str:
    """A string for a constant of the record, which may be too small for a float."""
    value = evaluate(number, _MP)
    return str(_MP.nstr(value if value.imag else value.real, digits))
