"""Dual numbers: Taylor polynomials in the parameters, cut off at a given order.

At order 0 they are plain reals, which is how a batch of tracks runs through one track's code.
See Griewank and Walther, Evaluating Derivatives, 2008, chapter 13.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from .array import Array
from .layout import elementwise_layout
from .system import Data, Numeric, common_unit, contract
from .ufuncs import SLOPES


class _Algebra(NamedTuple):
    monomials: list[tuple[int, tuple[int, ...]]]  # power of ε, and the parameters multiplied
    degrees: Data
    divisors: Data  # the degrees, with 1 for the constant
    left: Data  # with `right`, the pairs of components whose product survives
    right: Data
    collect: Data  # adds each such product to its component


@functools.cache
def _algebra(parameters: int, order: int, nested: int) -> _Algebra:
    monomials = [
        (power, factors)
        for power in range(nested + 1)
        for degree in range(order + 1)
        for factors in itertools.combinations_with_replacement(range(parameters), degree)
    ]
    component = {monomial: i for i, monomial in enumerate(monomials)}
    products = [
        (i, j, component[product])
        for (i, a), (j, b) in itertools.product(enumerate(monomials), repeat=2)
        if (product := (a[0] + b[0], tuple(sorted(a[1] + b[1])))) in component
    ]
    left, right, target = np.array(products).T.copy()
    degrees = np.array([[power + len(factors)] for power, factors in monomials], float)
    return _Algebra(
        monomials, degrees, np.maximum(degrees, 1), left, right, np.eye(len(component))[:, target]
    )


class Dual(Numeric):
    """Each component is the coefficient of one monomial, the constant first.

    A Jacobian or Hessian taken inside the computation needs an ε of its own, distinct from the
    parameters'. `nested` is its highest power; the components repeat once for each.
    """

    def __init__(
        self, tracks: int = 1, parameters: int = 0, order: int = 0, nested: int = 0
    ) -> None:
        self.tracks, self.parameters, self.order, self.nested = tracks, parameters, order, nested
        self.algebra = _algebra(parameters, order, nested)
        self.components = len(self.algebra.monomials)
        self.one_sided = nested > 0
        self._degree = order + nested

    def with_tracks(self, tracks: int) -> Self:
        return type(self)(tracks, self.parameters, self.order, self.nested)

    def variable(self, index: int, value: float) -> Array:
        """Parameter number `index`."""
        data = self.constant(value)
        data[1 + index : 2 + index] = 1
        return Array(data, self)

    def derivatives(self, coefficients: Data) -> tuple[Data, Data]:
        """The gradient and Hessian that one number's components stand for."""
        gradient, hessian = np.zeros(self.parameters), np.zeros((self.parameters,) * 2)
        for (_, factors), value in zip(self.algebra.monomials, coefficients, strict=True):
            if factors:
                (gradient if len(factors) == 1 else hessian)[factors] = value
        return gradient, hessian + hessian.T

    def tie_sign(self, difference: Data) -> Data:
        stride = self.components // (self.nested + 1)
        first, last = difference[..., stride, :], difference[..., self.nested * stride, :]
        return np.where(first != 0, first, last)

    def from_values(self, values: Data) -> Data:
        data = np.zeros((*values.shape[:-1], self.components, self.tracks))
        data[..., 0, :] = values
        return data

    def constant(self, value: Any) -> Data:
        return self.from_values(np.asarray(value)[..., None])

    def shift(self, data: Data, constant: Any) -> Data:
        unit = constant if self.components == 1 else np.where(self.algebra.degrees, 0.0, constant)
        return data + unit

    def product(self, bilinear: Callable[[Data, Data], Data], a: Data, b: Data) -> Data:
        if self.components == 1:
            return bilinear(a, b)
        _, _, _, left, right, collect = self.algebra
        terms = bilinear(a.take(left, -2), b.take(right, -2))
        # For one number, `dot` is the same and quicker.
        result: Data = collect.dot(terms) if terms.ndim == 2 else collect @ terms
        result[..., 0, :] = terms[..., 0, :]  # an infinite derivative must not spoil the value
        return result

    def multiply(self, a: Data, b: Data) -> Data:
        if self.components == 1:
            return a * b
        result = self.product(np.multiply, a, b)
        if result.ndim < 4 or (a.flags.c_contiguous and b.flags.c_contiguous):
            return result
        return elementwise_layout(result, a[..., 0, 0], b[..., 0, 0])

    def divide(self, a: Data, b: Data) -> Data:
        if self.components == 1:
            return a / b
        quotient = self.multiply(a, self.power(b, -1.0))
        quotient[..., 0, :] = a[..., 0, :] / b[..., 0, :]  # rounded once, as numpy's is
        return quotient

    def solve(self, a: Data, b: Data) -> Data:
        """Each pass of x = a₀⁻¹ (b − (a − a₀) x) makes one more degree right."""
        value, change = a[..., :1, :], np.where(self.algebra.degrees, a, 0.0)

        def divided(rest: Data) -> Data:  # the components are further columns, for one LU
            columns = rest.reshape(*rest.shape[:-3], -1, 1, self.tracks)
            solution = Numeric.solve(self, value, columns)
            return solution.reshape(solution.shape[:-3] + rest.shape[-3:])

        x = first = divided(b)
        for _ in range(self._degree):
            x = divided(b - self.product(contract, change, x))
            x[..., 0, :] = first[..., 0, :]
        return x

    def elementary(self, function: np.ufunc, data: Data) -> Data:
        return self._chain(function(data[..., :1, :]), SLOPES[function.__name__], data)

    def power(self, data: Data, exponent: float) -> Data:
        value = data[..., :1, :] ** exponent
        if exponent == 0:
            return self.from_values(value[..., 0, :])
        return self._chain(value, lambda x: exponent * x ** (exponent - 1), data)

    def hypot(self, a: Data, b: Data) -> Data:
        if self.components == 1:
            return np.hypot(a, b)
        length = super().hypot(a, b)
        length[..., 0, :] = np.hypot(a[..., 0, :], b[..., 0, :])
        return length

    def arctan2(self, y: Data, x: Data) -> Data:
        y0, x0 = y[..., :1, :], x[..., :1, :]
        angle: Data = np.arctan2(y0, x0)
        if self.components == 1:
            return angle
        unit = common_unit(y, x)
        cosine, sine = x0 / unit, y0 / unit
        across, along = cosine * y - sine * x, cosine * x + sine * y
        across[..., 0, :] = 0
        turned = self.elementary(np.arctan, self.divide(across, along))
        turned[..., :1, :] = angle
        return turned

    def _chain(self, value: Data, slope: Callable[[Any], Any], data: Data) -> Data:
        """g(a) from g(a₀) and g′.

        Multiplying each coefficient by its degree is a derivation D, so D g(a) = g′(a) Da, and
        g′(a) is needed to one degree less.
        """
        if self.components == 1:
            return value
        if self._degree == 1:
            result = slope(data[..., :1, :]) * data
        else:
            self._degree -= 1
            try:
                rate = slope(Array(data, self)).data
            finally:
                self._degree += 1
            degrees = self.algebra.degrees
            change = degrees * data
            change[..., 0, :] = 0  # even if the value is infinite
            result = self.multiply(rate, change) / self.algebra.divisors
        # An infinite slope does not move a constant.
        if np.count_nonzero(np.isfinite(result)) < result.size:
            result = np.where(data[..., 1:, :].any(axis=-2, keepdims=True), result, 0.0)
        result[..., :1, :] = value
        return result  # type: ignore[no-any-return]
