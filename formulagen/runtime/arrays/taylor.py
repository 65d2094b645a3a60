"""Dual numbers along many directions at once, each coefficient with a bound on its rounding."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np

from .layout import elementwise_layout
from .series import EPSILON, UNDERFLOW, Monomials, Series, convolve, recurrences
from .system import Data, Numeric, contract, current_errstate, pairwise_total


@functools.cache
def _blocks(monomials: Monomials, widths: tuple[int, int]) -> list[tuple[slice, tuple[int, ...]]]:
    """For each monomial, its components and their shape."""
    shapes = [
        tuple(n if power else 1 for n, power in zip(widths, m, strict=True)) for m in monomials
    ]
    ends = itertools.accumulate(map(math.prod, shapes), initial=0)
    return list(zip(itertools.starmap(slice, itertools.pairwise(ends)), shapes, strict=True))


class Taylor(Numeric):
    """The series of f(x + s u) to a `degree`, for each of several `directions` u.

    With `across` further directions v, it is f(x + s u + t v) in 1, s, t and s t, whose last
    coefficient is uᵀ H v. The components are the value, each monomial's coefficient for every
    direction, and then the bounds of all those. There is one track.
    """

    prefers_proxies, most_objects = True, 16

    def __init__(self, degree: int = 1, directions: int = 1, across: int = 0) -> None:
        self.degree, self.directions, self.across = degree, directions, across
        monomials = tuple((s, t) for t in range(1 + bool(across)) for s in range(degree + 1))
        self.recurrences = recurrences(monomials)
        self._blocks = _blocks(monomials, (directions, across))
        self._half = self._blocks[-1][0].stop
        self.components = 2 * self._half
        self._watched: object = None
        self._underflow = False
        self.operations = self.numbers = self.largest = 0  # counts of the results so far

    def with_tracks(self, tracks: int) -> Self:
        return type(self)(self.degree, self.directions, self.across)

    def tie_sign(self, difference: Data) -> Data:
        return difference[..., 1, :]

    # In and out

    def variable(self, x: Data, u: Any, v: Any = None) -> Data:
        """The data of x + s u + t v. The directions are along the last axis of u and of v."""
        data = self.constant(x)
        data[..., self._blocks[1][0], 0] = u
        if self.across:
            data[..., self._blocks[self.degree + 1][0], 0] = v
        return data

    def coefficient(self, data: Data, index: int) -> tuple[Data, Data]:
        """That of one monomial, and its absolute error. Both end in the axes of u and of v."""
        part, shape = self._blocks[index]
        value, bound = (half[..., part, 0] for half in self._halves(data))
        shape = data.shape[:-2] + shape
        return value.reshape(shape), EPSILON * bound.reshape(shape)

    def _halves(self, data: Data) -> tuple[Data, Data]:
        return data[..., : self._half, :], data[..., self._half :, :]

    def _series(self, data: Data) -> Series:
        if data.size == 2 * len(self._blocks) and data.ndim == 2:  # numpy's scalars are quicker
            numbers = list(data.flat)
            return Series(numbers[: self._half], numbers[self._half :], self)
        visible = data.shape[:-2]
        c, e = (
            [half[..., part, 0].reshape(visible + shape) for part, shape in self._blocks]
            for half in self._halves(data)
        )
        return Series(c, e, self)

    def _data(self, series: Series, *operands: Data) -> Data:
        """In the memory order that numpy gives an elementwise function of the `operands`."""
        self._count(series.c[0].size)
        if type(series.c[0]) is not np.ndarray:
            return np.array(series.c + series.e)[:, None]
        visible = series.c[0].shape[:-2]
        data = np.empty((*visible, self.components, 1))
        for half, blocks in zip(self._halves(data), (series.c, series.e), strict=True):
            for (part, shape), block in zip(self._blocks, blocks, strict=True):
                half[..., part, 0].reshape(visible + shape)[...] = block
        if data.ndim < 4 or all(a.flags.c_contiguous for a in operands):
            return data
        return elementwise_layout(data, *(a[..., 0, 0] for a in operands))

    def _count(self, size: int) -> None:
        self.operations += 1
        self.numbers += size
        self.largest = max(self.largest, size)

    def from_values(self, values: Data) -> Data:
        self.largest = max(self.largest, values.size)
        data = np.zeros((*values.shape[:-1], self.components, 1))
        data[..., 0, :] = values
        return data

    def constant(self, value: Any) -> Data:
        return self.from_values(np.asarray(value)[..., None])

    # Underflow

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Inside this, numpy reports underflow, and other results are spared its allowance."""

        def note(*_: object) -> None:
            self._underflow = True

        with np.errstate(all="ignore", under="call", call=note):
            self._watched = current_errstate()
            yield

    def underflowed(self) -> bool:
        """Whether anything may have, since the last time of asking."""
        noted, self._underflow = self._underflow, False
        return noted or current_errstate() is not self._watched

    # Linear operations, which act on all components at once

    def _rounded(self, data: Data) -> Data:
        values, bounds = self._halves(data)
        bounds += np.abs(values)
        self._count(data.size // self.components)
        return data

    def add(self, a: Data, b: Data) -> Data:
        return self._rounded(a + b)

    def subtract(self, a: Data, b: Data) -> Data:
        result: Data = a - b
        half = self._half
        np.add(a[..., half:, :], b[..., half:, :], out=result[..., half:, :])
        return self._rounded(result)

    def negate(self, data: Data) -> Data:
        return data * _signs(self._half)

    def shift(self, data: Data, constant: Any) -> Data:
        result: Data = (
            data + np.zeros_like(constant, float) if np.ndim(constant) else data.copy("K")
        )
        result[..., :1, :] += constant
        result[..., self._half, :] += np.abs(result[..., 0, :])
        return result

    def scale(self, data: Data, constant: Any) -> Data:
        return self._scaled(data * constant, type(constant) is np.ndarray or constant < 0)

    def unscale(self, data: Data, constant: Any) -> Data:
        return self._scaled(data / constant, type(constant) is np.ndarray or constant <= 0)

    def _scaled(self, data: Data, signed: bool = False) -> Data:
        bounds = data[..., self._half :, :]
        if signed:
            np.abs(bounds, out=bounds)
        if self.underflowed():
            bounds += UNDERFLOW
        return self._rounded(data)

    def total(self, data: Data, axes: tuple[int, ...], keepdims: bool = False) -> Data:
        return pairwise_total(self.add, data, axes, keepdims)

    def running_total(self, data: Data, axis: int) -> Data:
        result = data.cumsum(axis)
        values, bounds = self._halves(result)
        bounds += np.abs(values).cumsum(axis)
        return result

    def transform(self, matrix: Data, data: Data) -> Data:
        """A sum of n products that are not zero has at most n roundings, in whatever order."""
        values, bounds = (half.reshape(len(data), -1) for half in self._halves(data))
        terms = min(np.count_nonzero(matrix, -1).max(initial=0), len(data))
        terms = np.minimum(terms, (values != 0).sum(axis=0))
        shape = (*matrix.shape[:-1], *data.shape[1:-2], self._half, 1)
        parts = matrix @ values, np.abs(matrix) @ (bounds + terms / 2 * np.abs(values))
        return self._scaled(np.concatenate([part.reshape(shape) for part in parts], axis=-2))

    # The rest, one monomial at a time

    def multiply(self, a: Data, b: Data) -> Data:
        left = self._series(a)
        return self._data(left * (left if a is b else self._series(b)), a, b)

    def divide(self, a: Data, b: Data) -> Data:
        return self._data(self._series(a) / self._series(b), a, b)

    def elementary(self, function: np.ufunc, data: Data) -> Data:
        return self._data(self._series(data).__array_ufunc__(function), data)

    def power(self, data: Data, exponent: float) -> Data:
        if exponent == 0:
            return self.constant(np.ones(data.shape[:-2]))
        return self._data(self._series(data).power(exponent), data)

    def hypot(self, a: Data, b: Data) -> Data:
        length = super().hypot(a, b)
        length[..., 0, :] = np.hypot(a[..., 0, :], b[..., 0, :])
        return length

    def arctan2(self, y: Data, x: Data) -> Data:
        """Up to a constant, it is arctan(y/x) or −arctan(x/y)."""
        steep = np.abs(y[..., :1, :]) > np.abs(x[..., :1, :])
        ratio = self.divide(np.where(steep, self.negate(x), y), np.where(steep, y, x))
        angle = self.elementary(np.arctan, ratio)
        angle[..., 0, :] = np.arctan2(y[..., 0, :], x[..., 0, :])
        angle[..., self._half, :] += 2 * np.abs(angle[..., 0, :])
        return angle

    def product(self, bilinear: Callable[[Data, Data], Data], a: Data, b: Data) -> Data:
        """Of matrices."""
        if a.shape[-4] == b.shape[-3] == 1:  # two vectors
            return self.total(
                self.multiply(a.swapaxes(-3, -4), b), (max(a.ndim, b.ndim) - 4,), True
            )
        left, right, roundings = self._series(a), self._series(b), (a.shape[-3] + 1) / 2
        sums = [convolve(s.product, left, right, bilinear, roundings) for s in self.recurrences]
        return self._scaled(self._data(Series([c for c, _ in sums], [e for _, e in sums], self)))

    def solve(self, a: Data, b: Data) -> Data:
        """Degree by degree: a₀ x = b − (a − a₀) x."""
        matrix, right, x = self._series(a), self._series(b), Series([], [], self)
        solver = _Solver(matrix.c[0][..., 0, 0], matrix.e[0][..., 0, 0])
        for c, e, step in zip(right.c, right.e, self.recurrences, strict=True):
            if x.c:
                known, bound = convolve(step.product[1:], matrix, x, contract, solver.roundings)
                c = c - known
                e = e + bound + np.abs(c)
            solution, bound = solver(c, e + UNDERFLOW * self.underflowed())
            x.c.append(solution)
            x.e.append(bound)
        return self._scaled(self._data(x))

    def solve_constant(self, matrix: Data, data: Data) -> Data:
        columns = data.reshape(len(data), -1, self.components, 1)
        parts = _Solver(matrix, 0.0)(*self._halves(columns))
        return self._scaled(np.concatenate(parts, axis=-2).reshape(data.shape))

    def without_bounds(self, data: Data) -> Data:
        return data[..., : self._half, :]

    def approximate(self, array: Any, error: Callable[[], Any]) -> Any:
        data = array.data.copy("K")
        data[..., self._half :, :] += np.abs(self.without_bounds(error().data)) / EPSILON
        return array.holding(data)

    def decide(self, relation: np.ufunc, a: Data, b: Data) -> Data:
        return super().decide(relation, self.without_bounds(a), self.without_bounds(b))


class _Solver:
    """Solves a x = b, and bounds x by its residual r: |δx| ≤ |a⁻¹| (|r| + the rounding of r)."""

    def __init__(self, matrix: Data, bound: Any) -> None:
        self.matrix, self.roundings = matrix, (matrix.shape[-1] + 1) / 2
        self.spread = bound + self.roundings * np.abs(matrix)
        inverse = np.abs(np.linalg.inv(matrix))
        # Skeel's condition number says how much larger the inverse of the exact matrix may be.
        condition = (inverse @ self.spread.sum(axis=-1, keepdims=True)).max(initial=0)
        self.inverse = inverse / np.maximum(1 - EPSILON * condition, 0)

    def __call__(self, b: Data, bound: Data) -> tuple[Data, Data]:
        shape = (*b.shape[:-3], math.prod(b.shape[-3:]))  # the directions are further columns
        columns = b.reshape(shape)
        x = np.linalg.solve(self.matrix, columns)
        residual = np.abs(columns - self.matrix @ x) / EPSILON + self.spread @ np.abs(x)
        return x.reshape(b.shape), (self.inverse @ (residual + bound.reshape(shape))).reshape(
            b.shape
        )


@functools.lru_cache(maxsize=16)
def _signs(half: int) -> Data:
    return np.repeat([[-1.0], [1.0]], half, axis=0)
