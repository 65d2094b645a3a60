"""A generated stencil, with the matrices that show how well it fits a function."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from formulagen.generated import _taylor

from .lines import Data

MAX_ORDER = 20
_INTERIOR = 0.3  # x*abs(x) looks analytic on any one circle, but not inside it
_TAIL = 4  # terms: two even and two odd, so that a symmetric f cannot hide them all
_NEGLIGIBLE = 1e-18  # a correction for rounded offsets is summed until its terms are below this
_MAX_SHIFT = 0.01  # the largest ratio of those terms that is allowed for


class SeriesStencil(NamedTuple):
    """Its matrices act on changes of f at the offsets: real parts, then any imaginary parts."""

    offsets: Data
    weights: Data  # row n - 1 gives the n-th Taylor term
    head: Data  # the series that passes through the samples, from its first term on
    tail: Data  # its last terms, which are only noise if it converges; rows have unit length
    degree: int  # of the last term
    slope: Data  # the derivative of the series, at the offsets
    side: int = 0  # ±1 if the offsets lie on one side of x
    punctured: bool = False  # the changes may be from any value, since f(x) has no part

    def at_exact_offsets(self, changes: Data, shift: Data) -> Data:
        """The changes at the exact offsets, from those where rounding added `shift` to them."""
        largest = np.abs(shift).max() * self.degree
        if not largest > 0:
            return changes
        passes = math.ceil(math.log(_NEGLIGIBLE) / math.log(min(largest, _MAX_SHIFT))) - 1
        shift = shift if len(shift) == len(changes) else np.concatenate([shift, shift])
        corrected = changes
        for terms in range(1, passes + 1):
            term, corrected = corrected, changes
            for n in range(1, terms + 1):
                term = apply(self.slope, term)
                corrected = corrected - term * (shift if n == 1 else shift**n / math.factorial(n))
        return corrected


def apply(matrix: Data, data: Data) -> Data:
    """The product along the first axis of `data`."""
    return (matrix @ data.reshape(len(data), -1)).reshape(len(matrix), *data.shape[1:])


@cache
def arc(size: int, interior: bool = False) -> SeriesStencil:
    """Imaginary parts give the first `size` terms. What those leave unexplained of the real parts
    gives as many again, and shows what is not analytic. `interior` adds a real point."""
    table = _taylor.ARCS[size]
    z = np.array([*table.offsets, *[_INTERIOR] * interior])
    weights = np.pad(table.weights, ((0, 0), (len(z), int(interior))))
    degrees = np.arange(1, 2 * size)
    powers, slopes = _parts(z[:, None] ** degrees), _parts(degrees * z[:, None] ** (degrees - 1))
    left_over = (np.eye(2 * len(z)) - powers[:, :size] @ weights)[: len(z)]
    shapes = [left_over @ powers[:, size:], np.ones(len(z)), np.eye(len(z))[:, size:]]
    further = np.linalg.solve(np.column_stack(shapes), left_over)
    tail = unit(further[-min(_TAIL, size // 2) - interior :])
    later = further[: size - 1]
    series = np.concatenate([weights - weights @ powers[:, size:] @ later, later])
    return SeriesStencil(z, weights, weights, tail, 2 * size, slopes @ series)


@cache
def differences(order: int, side: int = 0, size: int = 0) -> SeriesStencil:
    """Real points, on both sides or on one `side` (±1). The series is in Chebyshev polynomials."""
    tables = _taylor.ONE_SIDED if side else _taylor.CENTRAL
    table = tables.get(size) or next(t for t in tables.values() if len(t.weights) >= order)
    t = np.real(table.offsets)
    away, sign = t != 0, side or 1  # the change at the centre is zero
    standard, stretch = (2 * t - 1, 2 * side) if side else (t, 1)
    series = np.linalg.inv(chebyshev.chebvander(standard, len(t) - 1))[:, away]
    slope = stretch * chebyshev.chebval(standard[away], chebyshev.chebder(series)).T
    weights = (
        np.array(table.weights)[:, away] * sign ** np.arange(1, len(table.weights) + 1)[:, None]
    )
    return SeriesStencil(
        sign * t[away], weights, series[1:-_TAIL], unit(series[-_TAIL:]), len(t) - 1, slope, side
    )


@cache
def punctured(order: int, side: int = 0) -> SeriesStencil:
    """Differences that ignore f(x), whose error would add one number to every change."""
    stencil = differences(order, side)
    last = stencil.tail[-1]
    projector = np.eye(len(last)) - last / last.sum()  # spends the last term on finding that number
    weights, head, tail, slope = (
        matrix @ projector
        for matrix in (stencil.weights, stencil.head, stencil.tail[:-1], stencil.slope)
    )
    return SeriesStencil(
        stencil.offsets, weights, head, unit(tail), stencil.degree - 1, slope, side, True
    )


def _parts(values: Data) -> Data:
    return np.concatenate([values.real, values.imag])


def unit(rows: Data) -> Data:
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))
