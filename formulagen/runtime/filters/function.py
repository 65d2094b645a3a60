"""f or h in numpy: at real, complex and dual points, for one track or many."""

import math
from typing import Any

import numpy as np

from ..arrays import Array
from ..arrays.dual import Dual
from ..arrays.system import Data
from ..errors import Unsupported
from ..matrix import EagerAlgebra, Value, Values
from ..matrix.tracks import plain
from ..model import as_unsupported
from ..model.continuation import one_sided
from .calls import BoundTerm
from .model import Model
from .replay import Replay

_MANY_POINTS = 32  # beyond which one call with an Array beats a plain call for each


class EagerFunction:
    """See `interface.Function`."""

    angles: tuple[int, ...] = ()
    state_angles: tuple[int, ...] = ()
    unused: Value = None

    def __init__(
        self,
        op: EagerAlgebra,
        bound: BoundTerm,
        replay: Replay,
        model: Model,
    ) -> None:
        assert bound.size
        self.op, self.bound, self.replay = op, bound, replay
        self._rule, self._inside, self.warn = model.rule, model.inside, model.warn
        self.linear = bound.term.constant is not None
        self.term, self.size, self.reach = bound.term, bound.size, bound.states

    def may_have_guard(self, size: int) -> bool:
        return not self.linear and self.replay.may_have_guard(self.bound, size)

    def values(self, points: Value, lenient: bool = False) -> Value:
        points, system = self._counted(points), self.op.system
        if system is None:
            if (replayed := self.replay.values(self.bound, points[..., None])) is not None:
                return replayed[..., 0]
            if points.shape[1] > _MANY_POINTS and not lenient:
                return self.bound.at_many(points, 1)
            return self.bound.at_each(points, 1, lenient)
        n, count, components, tracks = points.data.shape
        if components == 1:
            if (found := self.replay.values(self.bound, plain(points))) is None:
                found = self.bound.at_many(plain(points).reshape(n, -1), tracks)
            return Array(found.reshape(-1, count, 1, tracks), system)
        own = Dual(count * tracks, system.parameters, system.order)
        found = self.bound.on(points.data.swapaxes(1, 2).reshape(n, components, -1), own)
        if own.tied:
            raise Unsupported(f"{self.term.name} has a kink at these parameter values")
        return Array(found.reshape(-1, components, count, tracks).swapaxes(1, 2), system)

    def continued(self, real: Value, imaginary: Value, side: int) -> tuple[Values, Value]:
        points = plain(self._counted(real)).astype(complex)
        points.imag = plain(self.op.without_idle(imaginary))
        system = self._rule.complex_numbers(*points.shape[1:])
        try:
            found = self._on_one_side(points, side) if side else self.bound.on(points, system)
        except Unsupported:
            self._centres(points)  # an error that plain numbers raise too is the user's own
            raise
        return [self.op.from_tracks(part) for part in (found.real, found.imag)], system.tied

    def _on_one_side(self, points: Data, side: int) -> Data:
        """The changes along that branch, added to the value at the kink."""
        centre = self._centres(points)[:, None]
        try:
            start, moved = one_sided(self.bound, points, self.bound.varying, side)
        except Exception as error:
            raise as_unsupported(error) from None
        change = (moved - start).reshape(self.size, -1, self.op.tracks)
        return np.concatenate([centre, centre + change], axis=1)

    def _centres(self, points: Data) -> Data:
        return self.bound.at_each(points[:, 0].real, self.op.tracks)

    def traced(self, x: Value, V: Value, order: int) -> tuple[Values, Value] | None:
        if (matrix := self.term.constant) is not None:
            return [matrix @ x, matrix @ V], False
        if self.op.has_derivatives:
            return None
        x = self._counted(x)
        found = self.replay.derivatives(self.bound, plain(x), plain(V), order)
        if found is None:
            return None
        value, J, *hessians = map(self.op.from_tracks, found)
        return [value, J @ V, *[V.T @ H @ V for H in hessians]], False

    def directional(self, x: Value, V: Value, order: int) -> tuple[Values, Value]:
        """By a second level of dual numbers, which keeps the derivatives in the parameters."""
        x, outer = self._counted(x), self.op.system
        assert outer
        count, components = V.shape[1], outer.components
        system = Dual(count * outer.tracks, outer.parameters, outer.order, nested=order)
        data = np.zeros((len(x), system.components, system.tracks))
        data[:, :components] = np.tile(x.data, count)
        data[:, components] = plain(self.op.without_idle(V)).reshape(len(x), -1)
        powers = self.bound.on(data, system).reshape(-1, order + 1, components, count, outer.tracks)
        value, *along = (
            Array(powers[:, d].swapaxes(1, 2) * math.factorial(d), outer) for d in range(order + 1)
        )
        return [(self.values(x[:, None]) if system.tied else value)[:, 0], *along], system.tied

    def _counted(self, points: Value) -> Any:
        """The points to call it at. Its first use is examined."""
        points = self.op.without_idle(points)
        if not self.term.calls:
            self.bound.examine(plain(points).reshape(len(points), -1)[:, 0], self._inside)
        self.term.calls += 1
        return points
