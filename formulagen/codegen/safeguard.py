"""How a generated module notices that its step, or f, does not suit a formula.

Most formulas leave information over, such as the real parts beside the imaginary ones. A second
formula that uses it costs no evaluation, and differs from the first when something is wrong, as in
an embedded Runge-Kutta pair. Its weights come from Lagrange interpolation.
"""

import math
import sys
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from ..symbolic.evidence import moments
from ..symbolic.numbers import precision
from ..symbolic.rounding import step_where
from .lowering import NumericStencil, fits_float64
from .stepping import ACCEPTABLE_ERROR

Vector = tuple[Any, ...]  # in mpmath

_MP = precision(150)  # Lagrange's coefficients cancel, and 50 digits must remain
_STRICTEST = 1e-11  # a smaller tolerance would trip on the round-off of f itself
_LOOSEST = 0.03  # a larger one would pass a result with no correct digit to speak of
_NEGLIGIBLE = 1e-30  # of a number known to 50 digits
_SCALE_MARGIN = 8  # f may vary this many times faster than the default step assumes
_FARTHEST = 0.5  # of a point from x, where the series of an f with a pole at 1 still converges
_PARITY_DIVISOR = 3  # keeps the added highest difference too small to cancel the check
# Exponents of 2. Outside its range of |x|, a result is confirmed at a second step.
_LOWEST_CHECKED = -30  # below it, f may vary on a scale that the check cannot see
_SHORT_STEP_OCTAVES = 12  # above 1, for a checked formula in which nothing cancels
_OCTAVES = 6  # on each side of 1, for any other formula


@dataclass(frozen=True)
class Safeguard:
    numeric: NumericStencil
    check: Vector  # the formula's weights less those of a second formula, or none

    def tolerance(self, step: float) -> float:
        """What is normal at this default step: the check's sum, as a share of the formula's.

        Without a check, it is the formula's sum as a share of f.
        """
        numeric, order = self.numeric, self.numeric.order
        h = _MP.mpf(min(_SCALE_MARGIN * step, _FARTHEST / numeric.reach))
        if not self.check:
            return float(math.factorial(order) * h**order if numeric.model.cancels else step**0.5)
        rows = list(zip(numeric.offsets, self.check, strict=True))
        series = moments(rows, numeric.whole, range(order + 1, 2 * len(rows) + 3))
        gap = sum(abs(moment) * h ** (n - order) for n, moment, _ in series)
        return float(min(max(gap / math.factorial(order), _STRICTEST), _LOOSEST))

    def trusted(self, step: float) -> tuple[int, int]:
        """The powers of two between which |x| must lie for one step to be evidence enough."""
        numeric = self.numeric
        if not numeric.model.cancels:  # the step is so short that it serves many scales
            octaves = int(math.log2(step_where(numeric.model.truncation, ACCEPTABLE_ERROR) / step))
            return (
                (_LOWEST_CHECKED, max(octaves, _SHORT_STEP_OCTAVES))
                if self.check
                else (-octaves, octaves)
            )
        if self.check and any(z.imag for z in numeric.offsets):
            return _LOWEST_CHECKED, sys.float_info.max_exp - 1
        # Other formulas can step over a feature near zero, or alias a periodic f.
        octaves = -math.floor(math.log2(step * numeric.reach))
        return (-octaves, max(octaves, _OCTAVES)) if self.check else (-_OCTAVES, _OCTAVES)


def safeguard(numeric: NumericStencil) -> Safeguard:
    """The second formula interpolates every value there is, or as many as make it different."""
    mirrored = [] if numeric.whole else [z.conjugate() for z in numeric.offsets if z.imag]
    nodes = tuple(sorted([*numeric.offsets, *mirrored], key=abs))
    for count in range(len(nodes), numeric.order, -1):
        second = _coefficient(numeric, nodes[:count], numeric.order)
        check = _sum(numeric.weights, -math.factorial(numeric.order), second)
        # Symmetry can make a check vanish on even or odd functions. It must not on this order's
        # parity,
        rows = list(zip(numeric.offsets, check, strict=True))
        series = moments(rows, numeric.whole, range(numeric.order, count + 4, 2)[::-1])
        if any(abs(moment) > _NEGLIGIBLE * size for _, moment, size in series):
            # and a share of the highest difference covers the other parity too.
            highest = _coefficient(numeric, nodes, len(nodes) - 1)
            sign = -1 if _MP.fdot(check, highest, conjugate=True).real < 0 else 1
            check = _sum(
                check, sign * _MP.norm(check) / _MP.norm(highest) / _PARITY_DIVISOR, highest
            )
            return Safeguard(numeric, check if all(map(fits_float64, check)) else ())
    return Safeguard(numeric, ())


def _coefficient(numeric: NumericStencil, nodes: Vector, degree: int) -> Vector:
    """Weights on the formula's offsets for one coefficient of the polynomial through `nodes`."""
    found = {z: row[degree] for z, row in zip(nodes, _basis(nodes), strict=True)}
    if numeric.whole:
        return tuple(found.get(z, 0) for z in numeric.offsets)
    # f is real, so a mirror image has the conjugate value.
    return tuple(
        found.get(z, 0) + found.get(z.conjugate(), 0).conjugate()
        if z.imag
        else found.get(z, 0).real
        for z in numeric.offsets
    )


def _sum(first: Vector, factor: Any, second: Vector) -> Vector:
    """first + factor * second, with exact zeros where parts cancel."""
    totals = []
    for a, b in zip(first, second, strict=True):
        total, floor = _MP.mpc(a) + factor * b, _NEGLIGIBLE * (abs(a) + abs(factor * b))
        totals.append(_MP.mpc(*(x if abs(x) > floor else 0 for x in (total.real, total.imag))))
    return tuple(totals)


@lru_cache(maxsize=8)  # a module asks for every order on much the same points
def _basis(nodes: Vector) -> list[list[Any]]:
    """Lagrange's polynomial for each node, by its coefficients from the constant term up."""
    roots = [_MP.mpc(z) for z in nodes]
    product = [_MP.mpc(1)]
    for root in roots:
        product = [a - root * b for a, b in zip([0, *product], [*product, 0], strict=True)]
    basis = []
    for root in roots:
        quotient = [product[-1]]
        for coefficient in product[-2:0:-1]:
            quotient.append(coefficient + root * quotient[-1])
        scale = 1 / _MP.fprod(root - other for other in roots if other is not root)
        basis.append([scale * coefficient for coefficient in reversed(quotient)])
    return basis
