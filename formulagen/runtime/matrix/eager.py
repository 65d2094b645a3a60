"""The algebra in numpy: for one track, for a batch, or in dual numbers."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..arrays import Array
from ..arrays.dual import Dual
from ..arrays.system import Data
from ..errors import FormulagenError
from . import factors
from .algebra import Algebra, Divergence, Reason, Value, Values
from .tracks import finite_tracks, is_finite, plain


class EagerAlgebra(Algebra):
    """Values are ndarrays, or with a `system` Arrays whose hidden axes hold tracks and derivatives.

    The tracks of a batch compute every branch that any of them takes. A mask says whose results
    count, and `failed` marks those that broke a requirement.
    """

    eager = True

    def __init__(self, system: Dual | None = None) -> None:
        self.system = system
        self.tracks = system.tracks if system else 1
        self.has_derivatives = system is not None and system.components > 1
        self.failed = np.zeros(self.tracks, bool)
        self._active = ~self.failed
        self._zero: Any = system and Array(system.constant(0.0), system)

    def lift(self, value: Value) -> Value:
        return value if self._zero is None else self._zero.lift(value)

    def from_tracks(self, values: Data) -> Value:
        """The value that has these numbers, whose last axis is the tracks."""
        if self.system is None:
            return values[..., 0][()]
        found: Value = Array(self.system.from_values(values), self.system)
        return found != 0 if values.dtype == bool else found

    def without_idle(self, value: Value) -> Value:
        """Tracks that have failed or do not count now get a live one's numbers, and so no NaN."""
        if self.tracks == 1 or (live := self._live(True)).all():
            return self.lift(value)
        sources = np.where(live, np.arange(self.tracks), live.argmax())
        return Array(self.lift(value).data.take(sources, -1), self._zero.system)

    def tria(self, blocks: Values, root: Value = None, least: Value = None) -> Value:
        if not blocks:
            return root
        columns = np.concatenate(blocks if root is None else [*blocks, root], axis=1)
        return factors.tria(self.lift(columns), least)

    def condition(self, root: Value, A: Value, L: Value, least: Value = None) -> Values:
        return factors.condition(root, A, self.lift(L), least)

    def cholesky(self, P: Value, whole: Value = None) -> Value:
        return factors.cholesky(self.lift(P), None if whole is None else self.lift(whole))

    def solve(self, L: Value, b: Value) -> Value:
        return factors.solve(self.lift(L), self.lift(b))

    def square(self, L: Value) -> Value:
        return factors.square(L)

    def log_determinant(self, L: Value) -> Value:
        if self.system is None:
            return sum(map(math.log, L.diagonal().tolist()))
        return np.log(L.diagonal()).sum()

    def wrap(self, value: Value, angles: Sequence[int]) -> Value:
        return factors.wrap(value, angles) if angles else value

    def detach(self, value: Value) -> Value:
        return self.from_tracks(plain(value)) if self.has_derivatives else value

    def deviations(self, columns: Value) -> Value:
        return factors.deviations(columns)

    def largest(self, value: Value, axis: int | None = None) -> Value:
        sizes = np.abs(plain(value))
        largest = sizes.max(axis=tuple(range(sizes.ndim - 1)) if axis is None else axis)
        return self.from_tracks(np.fmin(largest, np.inf))

    def finite(self, *values: Value) -> Value:
        if all(map(is_finite, values)):
            return np.True_
        return self.from_tracks(np.all(np.broadcast_arrays(*map(finite_tracks, values)), axis=0))

    def any(self, mask: Value) -> Value:
        if type(mask) is Array:
            return mask.any()  # type: ignore[attr-defined]
        return np.True_ if np.count_nonzero(mask) else np.False_

    def worst(self, number: Value) -> Value:
        if self.system is None:
            return number
        numbers = np.broadcast_to(plain(number), self.tracks)
        return numbers.max(where=self._active & ~self.failed, initial=0)

    def require(self, truth: Value, reason: Reason) -> None:
        if type(truth) is not Array and truth:
            return
        if self.tracks > 1:
            self.failed = self.failed | (self._active & (plain(truth) == 0))
        if self.failed.all() or (self.tracks == 1 and not truth):
            raise Divergence(reason if isinstance(reason, str) else reason())

    def when(self, truth: Value, compute: Callable[[], Values], otherwise: Values) -> Values:
        if self.tracks == 1:
            return compute() if truth else otherwise
        chosen = self._live(truth)
        if not chosen.any():
            return otherwise
        with self._only(chosen):
            found = compute()
        return self._merged(chosen, found, otherwise)

    def repeat(self, body: Callable[..., tuple[Value, Values]], state: Values) -> Values:
        going = self._live(True)
        while going.any():
            with self._only(going):
                again, found = body(*state)
            state, going = self._merged(going, found, state), going & self._live(again)
        return state

    def attempt(self, compute: Callable[[], Values], otherwise: Values, excused: Value) -> Values:
        if type(excused) is not Array and not excused:
            return compute()
        before, allowed = self.failed, self._live(excused)
        try:
            found = compute()
        except (ArithmeticError, ValueError) as error:  # as `math` raises outside its domain
            misuse = isinstance(error, FormulagenError) and not isinstance(error, Divergence)
            if misuse or (self._active & ~before & ~allowed).any():
                raise
            self.failed = before
            return otherwise
        recovered = self.failed & allowed
        self.failed = self.failed & ~recovered
        return self._merged(~recovered, found, otherwise)

    def _live(self, truth: Value) -> Data:
        return self._active & ~self.failed & (plain(truth) != 0)  # type: ignore[no-any-return]

    @contextmanager
    def _only(self, tracks: Data) -> Iterator[None]:
        before, self._active = self._active, tracks
        try:
            yield
        finally:
            self._active = before

    def _merged(self, chosen: Data, found: Values, otherwise: Values) -> Values:
        if self.tracks == 1 and chosen[0]:
            return found
        if (chosen | self.failed | ~self._active).all():
            return found
        mask: Any = self.from_tracks(chosen)
        return [np.where(mask, *pair) for pair in zip(found, otherwise, strict=True)]
