"""Calls of a model's function with plain numbers, and what is said when they go wrong."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays.system import Data
from ..errors import FormulagenError
from .inputs import is_vector, reals
from .model import Part
from .tracks import Divergence, Value, plain

Varying = Mapping[str, Data]  # raw data of arguments that vary by track or carry derivatives

# What `math` or a table raises where numpy returns NaN.
OUTSIDE_DOMAIN = (ArithmeticError, ValueError, IndexError)
_ABOUT_SHAPES = re.compile("out of bounds|unpack|shape|dimension")  # in numpy's messages
_FLOAT = np.dtype(float)


class PlainFunction:
    """f or h as a function of the state alone, with any non-additive noise stacked below it."""

    lenient = False  # whether a point outside the domain gives NaN rather than an exception

    def __init__(
        self, part: Part, values: Mapping[str, Any], sizes: tuple[int, int], vectorized: bool
    ) -> None:
        self.part, self.vectorized = part, vectorized
        self.states, self.size = sizes
        self.constants, self.varying = part.split_arguments(values)

    def call(self, x: Any, arguments: Mapping[str, Any]) -> Any:
        function: Any = self.part.function
        if self.part.takes_noise:
            x, arguments = x[: self.states], {**arguments, "noise": x[self.states :]}
        if arguments:
            return function(x, **self.constants, **arguments)
        return function(x, **self.constants)

    def at(self, point: Data, arguments: Mapping[str, Any]) -> Data:
        """The function at one real point."""
        if self.vectorized:
            arguments = {name: as_column(value) for name, value in arguments.items()}
        result = self.call(point[:, None].copy() if self.vectorized else point.copy(), arguments)
        return self._vector(result)

    def _vector(self, result: Any) -> Data:
        if type(result) is np.ndarray and result.dtype is _FLOAT and result.shape == (self.size,):
            return result
        return self._shaped(self._numbers(result), 0)

    def _centres(self, points: Data) -> Data:
        return self._real(points[:, 0].real, self.varying, points.shape[-1])

    def _real(self, points: Data, varying: Varying, tracks: int) -> Data:
        """The function of each column. The first `tracks` columns are the centres."""
        if self.vectorized and points.shape[1] > 1:
            return self._together(points, varying, self.part.calls % points.shape[1])
        results, lost = np.empty((points.shape[1], self.size)), 0
        simple = not (varying or self.vectorized or self.part.takes_noise)
        function, constants = self.part.function, self.constants
        assert function is not None
        for i, point in enumerate(points.T.copy()):
            try:
                if simple:  # the short way, which sigma points take thousands of times
                    results[i] = self._vector(function(point, **constants))
                else:
                    results[i] = self.at(point, arguments_of(varying, i))
            except OUTSIDE_DOMAIN as error:
                lost += i < tracks
                if lost == tracks:
                    self._blame_shapes(error)
                    raise
                if tracks == 1 and not self.lenient:
                    raise Divergence(
                        f"{self.part.name} raised {error!r} at a point near the state. If that "
                        "lies outside its domain, clip the argument or narrow the points."
                    ) from error
                results[i] = np.nan
        return results.T

    def _blame_shapes(self, error: Exception) -> None:
        if not isinstance(error, FormulagenError) and _ABOUT_SHAPES.search(str(error)):
            raise FormulagenError(
                f"{self.part.name} raised {error!r} for a state of length {self.states}. Check "
                "the length of x0, and the shapes of its other arguments."
            ) from error

    def _together(self, points: Data, varying: Varying, sample: int) -> Data:
        """One call of a vectorized function. Column `sample` is compared with a call of its own."""
        name, count = self.part.name, points.shape[1]
        try:
            result = self.call(points.copy(), {k: v[..., 0, :].copy() for k, v in varying.items()})
        except (TypeError, ValueError, IndexError) as error:
            raise FormulagenError(
                f"With vectorized=True, {name} must take x of shape {points.shape}, one point in "
                f"each column, but it raised {type(error).__name__}: {error}"
            ) from error
        result = self._numbers(result)
        if result.shape[-1:] != (count,):
            raise FormulagenError(
                f"With vectorized=True, {name} gets x of shape {points.shape} and must return "
                f"shape {(self.size, count)}, not {result.shape}."
            )
        result = self._shaped(result, 1)
        alone = self.at(points[:, sample], arguments_of(varying, sample))
        if not all(map(math.isclose, result[:, sample].tolist(), alone.tolist())):
            size = np.abs(result).max(axis=1) + 1e-3 * np.abs(points[:, sample]).max()
            if differ(result[:, sample], alone, size):
                raise self._not_vectorized()
        return result

    def _count(self, points: Value) -> None:
        if not self.part.calls:
            centre = plain(points)[:, 0, 0].real
            self._try_twice(centre)
            if self.vectorized:
                self._try_columns(centre)
        self.part.calls += 1

    def _try_twice(self, centre: Data) -> None:
        try:
            first, again = (self.at(centre, arguments_of(self.varying, 0)).copy() for _ in range(2))
        except Exception:
            return  # the calls that follow meet the same trouble, and explain it
        # An iteration that starts from its last answer may differ a little.
        if differ(first, again, 1e3 * np.abs(first)):
            raise FormulagenError(
                f"{self.part.name} gives two results for the same arguments, and a filter calls it "
                "several times in a step. Leave random noise to Q and R, and in place of a count "
                "of calls take t or an input."
            )

    def _try_columns(self, centre: Data) -> None:
        """Whatever points the rule needs, `vectorized=True` is put to the test at the start."""
        count = len(centre) + 2  # unlike n, so that mixed-up axes show
        spread = np.cos(np.arange(len(centre) * count)).reshape(-1, count) * np.arange(count)
        points = centre[:, None] + spread * 1e-3 * np.where(centre == 0, 1.0, centre)[:, None]
        varying = {k: np.tile(v[..., :1, :1], count) for k, v in self.varying.items()}
        column = self._together(points, varying, 0)[:, 0].copy()
        try:
            alone = self._vector(self.call(centre.copy(), arguments_of(varying, 0)))
        except Exception:
            return  # a function written for columns need not take a plain point
        if differ(column, alone, np.abs(alone) + 1e-3 * np.abs(centre).max()):
            raise self._not_vectorized()

    def _not_vectorized(self) -> FormulagenError:
        return FormulagenError(
            f"{self.part.name} is not vectorized: a point gives another result among others than "
            "alone. Give sums and norms axis=0, or drop vectorized=True."
        )

    def _numbers(self, result: Any) -> Data:
        if result is None:
            raise FormulagenError(f"{self.part.name} returned None. Is its return missing?")
        return reals(f"What {self.part.name} returns", result)

    def _shaped(self, result: Data, hidden: int) -> Data:
        """`result` with one visible axis, before its last `hidden` ones."""
        shape = result.shape[: result.ndim - hidden]
        if shape == (self.size,):
            return result
        if math.prod(shape) != self.size or not is_vector(shape):
            wanted = f"the state has length {self.size}."
            if self.part.name == "h":
                wanted = f"the measurement z has length {self.size}, which in zs is the last axis."
                if math.prod(shape) == 1:
                    wanted += " For tracks of scalar measurements, (B, T), give zs[..., None]."
            raise FormulagenError(f"{self.part.name} returned shape {shape}, but {wanted}")
        return result.reshape(self.size, *result.shape[len(shape) :])


def arguments_of(varying: Varying, track: int) -> dict[str, Any]:
    return {name: data[..., 0, track].copy()[()] for name, data in varying.items()}


def as_column(value: Any) -> Any:
    return value[..., None] if np.ndim(value) else value


def differ(a: Data, b: Data, size: Data) -> bool:
    return bool((np.abs(a - b) > 1e-9 * size).any())
