"""A function of the model with this step's arguments, evaluated at many points at once."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..arrays.dual import Dual
from ..arrays.system import Data
from ..errors import Unsupported
from ..model import call_tracks, wrapping
from ..model.continuation import continued, symmetric_change
from .calls import OUTSIDE_DOMAIN, PlainFunction, Varying, arguments_of, as_column, differ
from .model import Part
from .tracks import Value

if TYPE_CHECKING:
    from .replay import Replay

_MANY_POINTS = 32  # beyond which one call with an Array beats a plain call for each


class Refusal(Exception):
    """The function cannot take complex points. Its cause says where and why."""


class Function(PlainFunction):
    """Takes real, complex and dual points, for one track or many.

    No call is trusted because earlier ones were sound: each that passes anything but one plain
    point is compared with a plain call.
    """

    angles: Data | None = None  # outputs that wrap
    state_angles: Data | None = None
    unused: Value = None  # outputs that are not measured now, and may be anything
    moving: Value = None  # a mask over the coordinates, if some are known exactly and need no step
    replay: "Replay | None" = None
    _at_kink = False  # once found, further points go straight to both sides

    def __init__(
        self,
        part: Part,
        values: Mapping[str, Any],
        sizes: tuple[int, int],
        vectorized: bool,
        warn: Callable[[Callable[[], str]], None],
    ) -> None:
        super().__init__(part, values, sizes, vectorized)
        self.warn = warn
        wrapping(part.function, self)

    def values(self, points: Value) -> Value:
        """The function of each column. Column 0 is real, and decides the others' branches."""
        self._count(points)
        if type(points) is not Array:
            if points.dtype.kind == "c":
                return self._continued(points[..., None])[..., 0]
            if self.replay and (replayed := self.replay.values(self, points)) is not None:
                return replayed
            if points.shape[1] > _MANY_POINTS:
                return self._batch(points[:, None], Dual(points.shape[1]), 1)[:, 0]
            return self._real(points, self.varying, 1)
        data = points.data
        if data.dtype.kind == "c":
            return Array(self._continued(data[:, :, 0])[:, :, None], points.system)
        own: Any = points.system
        _, count, components, tracks = data.shape
        flat = data.transpose(0, 2, 1, 3).reshape(len(data), components, -1)
        system = Dual(count * tracks, own.parameters, own.order)
        if components == 1:
            result = self._batch(flat, system, tracks)
        else:
            result = self.on_duals(flat, system)
            if system.tied:
                raise Unsupported(f"{self.part.name} has a kink at these parameter values")
        return Array(result.reshape(-1, components, count, tracks).transpose(0, 2, 1, 3), own)

    def smooth_values(self, points: Value) -> Value:
        """As `values` at complex points, but None at a kink."""
        self._count(points)
        if type(points) is Array:
            values = self._off_kinks(points.data[:, :, 0])
            return None if values is None else Array(values[:, :, None], points.system)
        values = self._off_kinks(points[..., None])
        return None if values is None else values[..., 0]

    # Calls with Arrays. Data has the shape of x, then (components, tracks).

    def on_duals(self, data: Data, system: Dual, split: bool = True) -> Data:
        """The tracks are the skeleton's, repeated."""
        varying = self._repeated(system.tracks)
        result = self._shaped(call_tracks(self.on_array, data, system, varying, split), 2)
        if not system.tied:
            self._compare_with_plain(data, result, varying)
        return result

    def on_array(self, x: Array, arguments: Mapping[str, Any]) -> Any:
        if not self.vectorized:
            return self.call(x, arguments)
        return self.call(x[:, None], {k: as_column(v) for k, v in arguments.items()})

    def _repeated(self, tracks: int) -> Varying:
        return {k: np.tile(data, tracks // data.shape[-1]) for k, data in self.varying.items()}

    def _off_kinks(self, points: Data) -> Data | None:
        try:
            values = continued(self.on_array, points, self.varying)
            if values is not None:
                values = self._shaped(values, 2)
                self._compare_with_plain(points, values, self.varying)
            self._at_kink = values is None
            return values
        except Exception as error:
            refusal = error
        self._centres(points)  # an error that plain numbers raise too is the user's own
        raise Refusal from refusal

    def _continued(self, points: Data) -> Data:
        values = None if self._at_kink else self._off_kinks(points)
        if values is not None:
            return values
        centre = self._centres(points)[:, None]
        try:
            change = self._shaped(symmetric_change(self.on_array, points, self.varying), 2)
        except Exception as error:
            raise Refusal from error
        return np.concatenate([centre, centre + change], axis=1)

    def _batch(self, data: Data, system: Dual, tracks: int) -> Data:
        """Many real points: in one call even if the function is not vectorized."""
        if not (self.vectorized or self.part.deviates):
            try:
                return self.on_duals(data, system, split=False)
            except Exception:
                pass  # plain calls will do, or will raise the error as the user knows it
        return self._real(data[:, 0], self._repeated(system.tracks), tracks)[:, None]

    def _compare_with_plain(self, data: Data, result: Data, varying: Varying) -> None:
        """Code can run on an Array and yet compute something else.

        The tracks take turns. Once one is caught, none of the others can be trusted again.
        """
        tracks = data.shape[-1]
        caught = self.part.deviates and tracks > 1
        if caught or self._deviates(data, result, varying, self.part.calls % tracks):
            self.part.deviates |= tracks > 1
            raise Unsupported(
                "it gives another result than for a plain array",
                "make it depend on its arguments alone, with no test of their type, no sum of "
                "booleans and no writing through np.asarray",
            )

    def _deviates(self, data: Data, result: Data, varying: Varying, track: int) -> bool:
        point = data[:, 0, track].real
        try:
            expected = self.at(point, arguments_of(varying, track))
        except OUTSIDE_DOMAIN:
            if data.shape[-1] == 1:
                raise
            return False
        found = result[:, 0, track].real
        if all(map(math.isclose, found.tolist(), expected.tolist())):
            return False
        # Where the function cancels, complex rounding may be to blame: real arithmetic decides.
        if result.dtype.kind == "c":
            own = {name: value[..., :1, [track, track]] for name, value in varying.items()}
            twice = np.tile(point[:, None, None], 2)  # so that those stay Arrays, as they were
            found = self._shaped(call_tracks(self.on_array, twice, Dual(2), own), 2)[:, 0, 0]
        return differ(found, expected, np.abs(expected) + 1e-3 * np.abs(point).max())
