"""The stencils behind `derivative` and its relatives: many orders on each set of points."""

from typing import NamedTuple

import sympy as sp

from ..render import render
from ..symbolic.derive import derive

_DENOMINATOR = 997  # a prime, so that the points fall in step with no round period or grid


class _TaylorWeights(NamedTuple):
    offsets: list[str]
    weights: list[list[str]]  # a row for each order


def taylor_source() -> str:
    groups = {
        "ARCS": [_arc(size) for size in (4, 7, 13, 31)],
        "CENTRAL": [_real(size, orders, -1) for size, orders in ((15, 4), (31, 20), (9, 2))],
        "ONE_SIDED": [_real(size, orders, 0) for size, orders in ((13, 4), (25, 20), (9, 2))],
    }
    return render("python/taylor.py.jinja", groups=groups)


def _arc(size: int) -> _TaylorWeights:
    offsets = [term.offset for term in derive(arc=size).terms]
    return _weights(offsets, size, arc=size)


def _real(size: int, orders: int, low: int) -> _TaylorWeights:
    """Chebyshev's points from `low` to 1, where extrapolation to a zero step adds least noise."""
    cosines = (sp.cos(sp.pi * k / (size - 1)).evalf(30) for k in range(size))
    spread = (low + (1 - low) * (1 - cosine) / 2 for cosine in cosines)
    offsets = [sp.Rational(round(_DENOMINATOR * t), _DENOMINATOR) for t in spread]
    return _weights(offsets, orders, points=offsets)


def _weights(offsets: list[sp.Expr], orders: int, **points: sp.Expr) -> _TaylorWeights:
    rows = []
    for order in range(1, orders + 1):
        weights = {term.offset: term.weight for term in derive(order=order, **points).terms}
        rows.append([_double(weights.get(z, 0) / sp.factorial(order)) for z in offsets])
    return _TaylorWeights([_double(z) for z in offsets], rows)


def _double(number: sp.Expr) -> str:
    value = complex(number.evalf(30))
    return repr(value if value.imag else value.real).strip("()")
