"""Truncated Taylor series, with a running bound on the rounding of each coefficient.

The recurrences are in Griewank and Walther, Evaluating Derivatives, 2008, chapter 13, and running
error analysis is in Higham, Accuracy and Stability of Numerical Algorithms, 2002, section 3.3.
Bounds are kept in units of `EPSILON`, so that an operation adds the size of its result. That is
twice its worst rounding, which leaves room for a rounded constant such as π.
"""

import functools
import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .ufuncs import SLOPES, Rule

EPSILON = 2.0**-52
UNDERFLOW = 2.0**-1020  # a few spacings of the subnormal numbers, in units of EPSILON
_LINEAR = 2.0**-7 / EPSILON  # up to this error in a number, or this share of it, tangents hold
_LIBRARY_ULPS = 3  # the error allowed to an elementary function

Monomials = tuple[tuple[int, ...], ...]  # the exponents of each; its factors come before it
Pairs = Sequence[tuple[int, int, int]]  # a whole weight, and the positions of two coefficients


class Recurrence(NamedTuple):
    """The terms that make up the coefficient of one monomial."""

    product: Pairs  # a b
    square: Pairs  # a a, with each pair once
    chain: Pairs  # a′ g′(a), without the term in g′(a₀)
    power: int  # the divisor of that sum
    slope_length: int  # how many coefficients of g′(a) are needed up to here


@functools.cache
def recurrences(monomials: Monomials) -> list[Recurrence]:
    position = {monomial: i for i, monomial in enumerate(monomials)}
    result, length = [], 1
    for target in monomials:
        rests = (tuple(map(operator.sub, target, factor)) for factor in monomials)
        pairs = [(i, position[rest]) for i, rest in enumerate(rests) if rest in position]
        variable = target.index(max(target))
        chain = [(monomials[i][variable], i, j) for i, j in pairs if j and monomials[i][variable]]
        length = max([length, *(j + 1 for _, _, j in chain)])
        square = [(1 + (i < j), i, j) for i, j in pairs if i <= j]
        result.append(Recurrence([(1, *p) for p in pairs], square, chain, max(target), length))
    return result


class Series:
    """Coefficients `c` and their bounds `e`, each a number or an array. They broadcast.

    `values` keeps what is asked for repeatedly: elementary functions of c[0], and sizes.
    """

    __slots__ = ("c", "e", "system", "values")

    def __init__(self, c: list[Any], e: list[Any], system: Any, values: Any = None) -> None:
        self.c, self.e, self.system = c, e, system
        self.values: dict[Any, Any] = {} if values is None else values

    def size(self, i: int) -> Any:
        if (size := self.values.get(i)) is None:
            size = self.values[i] = abs(self.c[i])
        return size

    def widened(self, i: int) -> tuple[Any, Any]:
        """The bound of a coefficient after one more rounding, and the largest that it may be."""
        if (pair := self.values.get(~i)) is None:
            size, bound = self.size(i), self.e[i]
            pair = self.values[~i] = size + bound, size + EPSILON * bound
        return pair

    def _wide_radius(self) -> Any:
        """The error of c[0] where no tangent bounds its effect, or None if that is nowhere."""
        if "radius" not in self.values:
            wide = (self.e[0] > _LINEAR) | (self.e[0] > _LINEAR * self.size(0))
            some = wide.any() if wide.ndim else wide
            self.values["radius"] = EPSILON * self.e[0] * wide if some else None
        return self.values["radius"]

    def _rounded(self, c: list[Any], e: list[Any]) -> "Series":
        """A result that may have underflowed."""
        return Series(
            c, [b + UNDERFLOW for b in e] if self.system.underflowed() else e, self.system
        )

    def __neg__(self) -> "Series":
        return Series([-c for c in self.c], self.e, self.system)

    def __add__(self, other: Any) -> "Series":
        if type(other) is not Series:
            value = self.c[0] + other
            return Series([value, *self.c[1:]], [self.e[0] + abs(value), *self.e[1:]], self.system)
        c = list(map(operator.add, self.c, other.c))
        e = [a + b + abs(total) for a, b, total in zip(self.e, other.e, c, strict=True)]
        return Series(c, e, self.system)

    def __sub__(self, other: Any) -> "Series":
        return self.__add__(-other)

    def __rsub__(self, other: Any) -> "Series":
        return (-self).__add__(other)

    def __mul__(self, other: Any) -> "Series":
        if type(other) is not Series:
            c, size = [a * other for a in self.c], abs(other)
            return self._rounded(c, [e * size + abs(a) for a, e in zip(c, self.e, strict=True)])
        steps, square = self.system.recurrences[: len(self.c)], other is self
        sums = [convolve(step.square if square else step.product, self, other) for step in steps]
        return self._rounded([c for c, _ in sums], [e for _, e in sums])

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: "Series") -> "Series":
        divisor, spread = other.c[0], other.e[0]
        least = abs(divisor) - EPSILON * spread
        least = least * (least > 0) + 0.0  # a divisor that may be zero leaves no bound
        result = Series([], [], self.system)
        for c, e, step in zip(self.c, self.e, self.system.recurrences, strict=False):
            if result.c:
                known, bound = convolve(step.product[1:], other, result)
                c = c - known
                e = e + bound + abs(c)
            quotient = c / divisor
            size, floor = abs(quotient), UNDERFLOW * self.system.underflowed()
            result.c.append(quotient)
            result.e.append((e + spread * size + floor) / least + size + floor)
        return result

    def __rtruediv__(self, other: float) -> "Series":
        zeros = [0.0] * len(self.c)
        return Series([other, *zeros[1:]], zeros, self.system) / self

    def __pow__(self, exponent: float) -> "Series":
        return self * self if exponent == 2 else self.power(exponent)

    def power(self, exponent: float, lowered: int = 0) -> "Series":
        """To the power exponent − lowered, which need not be a double."""
        near = exponent - lowered
        if near in (1, 2) and near + lowered == exponent:
            return self if near == 1 else self * self
        value = self.c[0] ** near
        if math.isfinite(near) and (rest := math.fsum([exponent, -lowered, -near])):
            value = value + value * rest * np.log(self.c[0])

        def slope(a: Any) -> Any:
            return near * (a.power(exponent, lowered + 1) if type(a) is Series else a ** (near - 1))

        return self._chain(lambda a: a**near, value, _LIBRARY_ULPS, slope)

    def __array_ufunc__(self, function: np.ufunc, *_: Any) -> "Series":
        """An elementary function. This lets the table's slopes run on a Series."""
        name, point = function.__name__, self.c[0]
        if function not in self.values:
            self.values[function] = function(point)
        # erfc is computed from exp(−x²), with the square rounded.
        ulps = _LIBRARY_ULPS + (10 + point * point * (point > 0) if name == "erfc" else 0)
        slope = _tanh_slope if name == "tanh" else SLOPES[name]
        return self._chain(function, self.values[function], ulps, slope)

    def _chain(self, g: Rule, value: Any, ulps: Any, slope: Rule) -> "Series":
        """g(a) from g(a₀) and g′, by g(a)′ = g′(a) a′. The slope is a shorter series."""
        steps, own = self.system.recurrences[: len(self.c)], ulps * abs(value)
        own = own + UNDERFLOW if self.system.underflowed() else own
        if (radius := self._wide_radius()) is not None:
            ends = abs(g(self.c[0] + radius) - value) + abs(g(self.c[0] - radius) - value)
            own = own + ends * (radius > 0) / EPSILON
        if len(steps) == 1:
            return self._rounded([value], [own + abs(slope(self.c[0])) * self.e[0]])
        length = steps[-1].slope_length
        rate = slope(Series(self.c[:length], self.e[:length], self.system, self.values))
        c, e = [value], [own + rate.widened(0)[1] * self.e[0]]
        for m, step in enumerate(steps[1:], 1):
            total, bound = convolve([(1, m, 0)], self, rate)
            if step.chain:
                rest, rest_bound = convolve(step.chain, self, rate)
                total = total + rest / step.power
                bound = bound + rest_bound / step.power + abs(total)
            c.append(total)
            e.append(bound)
        return self._rounded(c, e)


def _tanh_slope(a: Any) -> Any:
    """The table's 1 − tanh² never overflows, but its constant term cancels."""
    if type(a) is not Series:
        return np.square(1 / np.cosh(a))
    if "sech" not in a.values:
        value = _tanh_slope(a.c[0])
        share = 3 * _LIBRARY_ULPS + np.expm1(2 * EPSILON * a.e[0]) / EPSILON
        a.values["sech"] = value, np.maximum(value * share, UNDERFLOW)
    (value, bound), rest = a.values["sech"], SLOPES["tanh"](a) if len(a.c) > 1 else a
    return Series([value, *rest.c[1:]], [bound, *rest.e[1:]], a.system)


def convolve(
    pairs: Pairs, a: Series, b: Series, times: Any = operator.mul, roundings: float = 1
) -> tuple[Any, Any]:
    """The weighted sum of the products of these pairs of coefficients, and its bound."""
    total = bound = None
    for weight, i, j in pairs:
        # Most of the work falls on the earlier coefficient, which is shared by more directions.
        if i > j and times is operator.mul:
            p, (spread, most), q, dq, size = b.c[j], b.widened(j), a.c[i], a.e[i], a.size(i)
        else:
            p, (spread, most), q, dq, size = a.c[i], a.widened(i), b.c[j], b.e[j], b.size(j)
        if roundings != 1:
            spread = spread + (roundings - 1) * most
        if weight != 1:
            p, spread, most = weight * p, weight * spread, weight * most
        term, error = times(p, q), times(spread, size)
        error += times(most, dq)
        if total is None:
            total, bound = term, error
        else:
            total += term
            bound += error
    return total, bound
