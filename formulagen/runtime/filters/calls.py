"""A term of the model with this step's arguments, and what is said when a call goes wrong."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..arrays.array import FLOAT
from ..arrays.dual import Dual
from ..arrays.system import Data, Numeric
from ..errors import FormulagenError, Unsupported
from ..matrix import Divergence
from ..model import (
    OUTSIDE_DOMAIN,
    Mismatch,
    arguments_of,
    checked_call,
    differs,
    not_vectorized,
    require_repeatable,
    require_result,
)
from .inputs import is_vector, reals
from .terms import Term

Varying = Mapping[str, Data]  # raw data of arguments that vary by track or carry derivatives

_ABOUT_SHAPES = re.compile("out of bounds|unpack|shape|dimension")  # in numpy's messages


class BoundTerm:
    """A function of one point: the state, with any non-additive noise stacked below it.

    states: the length of the state. size: that of the result, or None if it is not f's or h's.
    """

    def __init__(
        self,
        term: Term,
        available: Mapping[str, Any],
        states: int,
        size: int | None = None,
        vectorized: bool = False,
    ) -> None:
        self.term, self.states, self.size = term, states, size
        self.vectorized = vectorized and term.constant is None and not term.example
        self.__wrapped__ = term.function
        self.constants = term.arguments(available) if term.names or term.takes_any else {}
        self.varying: Varying = {}
        if Array in map(type, self.constants.values()):
            self.varying = {k: v.data for k, v in self.constants.items() if type(v) is Array}
            self.constants = {k: v for k, v in self.constants.items() if k not in self.varying}
        if term.of_state and term.constant is not None and term.constant.shape != (size, states):
            raise FormulagenError(
                f"The matrix {term.name} has shape {term.constant.shape}, but must be "
                f"{size} × {states}: the state has length {states}"
                + f", and the measurement z length {size}" * (term.name == "h")
                + "."
            )

    def __call__(self, point: Any, arguments: Mapping[str, Any]) -> Any:
        """At one point, of any kind of number. `arguments` add to the constants or replace them."""
        if self.vectorized:
            columns = {
                k: v[..., None] for k, v in arguments.items() if k in self.varying and v.ndim
            }
            return self._call(point[:, None], {**arguments, **columns})
        return self._call(point, arguments)

    def _call(self, x: Any, arguments: Mapping[str, Any]) -> Any:
        term, arguments = self.term, {**self.constants, **arguments}
        if term.takes_noise:
            return term.function(x[: self.states], noise=x[self.states :], **arguments)
        if term.of_state:
            return term.function(x, **arguments)
        return term.function(x=x, **arguments) if term.reads_state else term.function(**arguments)

    def arguments(self, track: int = 0) -> dict[str, Any]:
        """One track's, as plain values."""
        return (
            self.constants | arguments_of(self.varying, track) if self.varying else self.constants
        )

    def at(self, point: Data, track: int = 0) -> Data:
        """At one real point."""
        result = self(point.copy(), arguments_of(self.varying, track) if self.varying else {})
        if type(result) is np.ndarray and result.dtype is FLOAT and result.shape == (self.size,):
            return result
        return self._shaped(self._numbers(result), 0)

    def at_each(self, points: Data, tracks: int, lenient: bool = False) -> Data:
        """At each real column, with the results along the last axis. The tracks take turns.

        The first `tracks` columns are the centres. A point outside the domain gives NaN, or for
        one track an error unless `lenient`.
        """
        if self.vectorized and points.shape[1] > 1:
            return self._at_columns(points, self.repeated(points.shape[1]), self.term.calls)
        results: list[Any] = []
        lost = 0
        for i, point in enumerate(points.T):
            try:
                results.append(self.at(point, i % tracks).copy())
            except OUTSIDE_DOMAIN as error:
                lost += i < tracks
                if lost == tracks:
                    self._blame_shapes(error)
                    raise
                if tracks == 1 and not lenient:
                    raise Divergence(
                        f"{self.term.name} raised {error!r} at a point near the state. If that "
                        "lies outside its domain, give the filter bounds, or narrow the points."
                    ) from error
                results.append(None)
        found = next(result for result in results if result is not None)
        return np.stack([found * np.nan if r is None else r for r in results], axis=-1)

    def on(self, data: Data, system: Numeric, split: bool = True) -> Data:
        """At points of another number system, whose tracks are the filter's, repeated."""
        term, varying = self.term, self.repeated(system.tracks)
        if term.mismatched and system.tracks > 1:
            raise Mismatch("it has given another result than for a plain array")
        try:
            found = checked_call(self, data, system, varying, term.calls, split)
        except Mismatch:  # the tracks take turns at being compared, so none can be trusted now
            term.mismatched |= system.tracks > 1
            raise
        term.tests = term.tests or system.tested
        return self._shaped(found, 2)

    def at_many(self, points: Data, tracks: int) -> Data:
        """As `at_each`, but in one call if the function takes Arrays."""
        if not self.vectorized:
            try:
                return self.on(points[:, None], Dual(points.shape[1]), split=False)[..., 0, :]
            except Unsupported:
                pass  # plain calls will do, or will raise the error as the user knows it
        return self.at_each(points, tracks)

    def repeated(self, columns: int) -> Varying:
        return {k: np.tile(data, columns // data.shape[-1]) for k, data in self.varying.items()}

    def examine(self, centre: Data, inside: Callable[[Term, Data], Data]) -> None:
        """At the first use: whether it is a function at all, and vectorized if it is said to be.

        `inside` brings points into the bounds.
        """
        require_repeatable(self.term.name, lambda: self.at(centre))
        if not self.vectorized:
            return
        count = len(centre) + 2  # unlike n, so that mixed-up axes show
        spread = np.cos(np.arange(len(centre) * count)).reshape(-1, count) * np.arange(count)
        points = centre[:, None] + spread * 1e-3 * np.where(centre == 0, 1.0, centre)[:, None]
        points = inside(self.term, points)
        varying = {k: np.tile(v[..., :1, :1], count) for k, v in self.varying.items()}
        column = self._at_columns(points, varying, 0)[:, 0].copy()
        try:
            alone = self._numbers(self._call(centre.copy(), arguments_of(varying, 0)))
        except (*OUTSIDE_DOMAIN, TypeError):
            return  # a function written for columns need not take a plain point
        if alone.size == column.size and differs(column, alone.ravel(), centre):
            raise not_vectorized(self.term.name)

    def noise_size(self, x: Data, outputs: int) -> int:
        """A bare number is the variance of one noise for each output, if that many are read."""

        def result(size: int) -> Any:
            try:
                return self.at(np.concatenate([x, [0.0], np.full(size - 1, math.nan)]))
            except (IndexError, ValueError, TypeError):
                return None

        if self.term.noise_size is None:
            if (usual := result(outputs)) is not None:
                self.term.noise_size = outputs if np.isnan(usual).any() else 1
            else:
                sizes = (k for k in range(1, 4 * (len(x) + outputs)) if result(k) is not None)
                self.term.noise_size = next(sizes, outputs)
        return self.term.noise_size

    def _at_columns(self, points: Data, varying: Varying, turn: int) -> Data:
        """One call of a vectorized function. One column is compared with a call of its own."""
        name, count = self.term.name, points.shape[1]
        try:
            result = self._call(points.copy(), {k: v[..., 0, :].copy() for k, v in varying.items()})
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
        result, point = self._shaped(result, 1), points[:, turn % count]
        alone = self._numbers(self(point.copy(), arguments_of(varying, turn % count))).ravel()
        if differs(result[:, turn % count], alone, np.append(point, result)):
            raise not_vectorized(self.term.name)
        return result

    def _blame_shapes(self, error: Exception) -> None:
        ours = isinstance(error, FormulagenError) or not self.term.of_state
        if not ours and _ABOUT_SHAPES.search(str(error)):
            raise FormulagenError(
                f"{self.term.name} raised {error!r} for a state of length {self.states}. Check "
                "the length of x0, and the shapes of its other arguments."
            ) from error

    def _numbers(self, result: Any) -> Data:
        require_result(self.term.name, result)
        return reals(f"What {self.term.name} returns", result)

    def _shaped(self, result: Data, hidden: int) -> Data:
        """The result of f or h with one visible axis, before its last `hidden` ones."""
        shape = result.shape[: result.ndim - hidden]
        if self.size is None or shape == (self.size,):
            return result
        if math.prod(shape) != self.size or not is_vector(shape):
            wanted = f"the state has length {self.size}."
            if self.term.example:
                wanted = f"it has returned {self.size} entries before."
            elif self.term.name == "h":
                wanted = f"the measurement z has length {self.size}, which in zs is the last axis."
                if math.prod(shape) == 1:
                    wanted += " For tracks of scalar measurements, (B, T), give zs[..., None]."
            raise FormulagenError(f"{self.term.name} returned shape {shape}, but {wanted}")
        return result.reshape(self.size, *result.shape[len(shape) :])
