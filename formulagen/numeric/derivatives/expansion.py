"""One call of f on Taylor numbers. This part is sent to the workers."""

import math
import sys
from collections.abc import Callable
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.arrays.system import real_point
from ...runtime.arrays.taylor import Taylor
from ...runtime.model import as_unsupported, call
from .lines import Data
from .loops import tests_in_loop

USE_AUTO = 'use method="auto"'
ITERATES = "it branches in a loop, as an iteration does", USE_AUTO
TIED = "a branch changes exactly at x, as at a kink", USE_AUTO

_CANCELLATION = 2.0**20  # the ratio of a term to the sum
_ACCURATE = 2.0**12  # roundings in that term, at most


def _anywhere(truth: Any) -> bool:
    return truth if type(truth) is bool else bool(truth.any())


class Recorder(Taylor):
    """Taylor numbers that refuse a kink or a test in a loop, and note what else f does."""

    root: FrameType | None = None
    stepped = False  # it rounds to whole numbers
    cancelled = False  # one subtraction has taken most digits from a value that was accurate

    def add(self, a: Data, b: Data) -> Data:
        return self._noted(super().add(a, b), a)

    def subtract(self, a: Data, b: Data) -> Data:
        return self._noted(super().subtract(a, b), a)

    def shift(self, data: Data, constant: Any) -> Data:
        return self._noted(super().shift(data, constant), data)

    def _noted(self, total: Data, term: Data) -> Data:
        if self.components == 2 * (self.degree + 1) and not self.cancelled:  # on a single line
            size = abs(real_point(term))
            if _anywhere(lost := _CANCELLATION * abs(real_point(total)) < size):
                bound = real_point(term[..., self.degree + 1 :, :])
                self.cancelled = _anywhere(lost & (bound < _ACCURATE * size))
        return total

    def decide(self, relation: np.ufunc, a: Data, b: Data) -> Data:
        if tests_in_loop(self.root):
            self.refuse(*ITERATES)
        outcome = super().decide(relation, a, b)
        if self.tied:
            self.refuse(*TIED)
        return outcome

    def _stepped(self, data: Data, whole: Data) -> Data:
        self.stepped = True
        return super()._stepped(data, whole)


class Expansion(NamedTuple):
    """The result of a call, with f's outputs flattened along the first axis."""

    data: Data
    system: Recorder

    def coefficient(self, index: int) -> tuple[Data, Data]:
        """That of one monomial and its error, of shape (outputs, directions u, directions v)."""
        return self.system.coefficient(self.data, index)


class Expander(NamedTuple):
    """f, with the shape of its value."""

    f: Callable[[Any], Any]
    shape: tuple[int, ...]
    vectorized: bool  # f takes x as a column

    def __call__(
        self, x: Data, u: Any, degree: int = 1, v: Data | None = None, rounded: bool = False
    ) -> Expansion:
        """The series of f(x + s u + t v), for the directions along the last axes of u and v.

        With `rounded`, x counts as inexact. Raises `Unsupported` if f does not take Taylor numbers.
        """
        system = Recorder(degree, np.shape(u)[-1], 0 if v is None else v.shape[-1])
        data = system.variable(x, u, v)
        if rounded:
            data = system.shift(data, 0.0)
        system.root = sys._getframe()
        try:
            with system.watching():
                point = Array(data[..., None, :, :] if self.vectorized else data, system)
                result = call(self.f, point).data
            if result.ndim == 2:  # a constant stands for every point
                result = np.broadcast_to(result, self.shape + result.shape)
            result = result.reshape(math.prod(self.shape), system.components, 1)
        except Exception as error:  # the user's code may turn a refusal into any error
            raise as_unsupported(error) from None
        finally:
            system.root = None
        system.largest = max(system.largest, len(result))
        return Expansion(result, system)

    def plain(self, x: Data) -> Data:
        """f(x), flattened. Where f raises or is not real, it is NaN."""
        try:
            value = np.array(self.f((x[..., None] if self.vectorized else x).copy()[()]), complex)
            value = np.broadcast_to(value, self.shape) if value.ndim == 0 else value
            return np.where(value.imag == 0, value.real, np.nan).reshape(self.shape).ravel()
        except Exception:  # away from x, this only marks the end of f's domain
            return np.full(self.shape, np.nan).ravel()
