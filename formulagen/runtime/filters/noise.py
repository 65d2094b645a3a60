"""Q and R: from what the user gave to this step's factor."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..arrays.dual import Dual
from ..model import call_tracks, wrapping
from .calls import arguments_of
from .function import Function
from .inputs import as_matrix, reals
from .model import Part
from .tracks import Value, finite, per_track, plain


class Noise:
    """The factors of one pass, in which the same arguments are taken to give the same result."""

    def __init__(self) -> None:
        self._last: dict[Part, tuple[dict[str, Any], Value]] = {}

    def root(self, part: Part, g: Function, x: Value, values: Mapping[str, Any]) -> Value:
        """The factor of the covariance `part`, whose noise enters g."""
        if part.constant is not None:
            return part.root(self.size(part.constant, g, x))
        arguments = part.arguments({**values, "x": x})
        before, root = self._last.get(part, (None, None))
        if before is not None and all(_same(value, before[k]) for k, value in arguments.items()):
            return root
        value = evaluate(part, arguments, x)
        size = self.size(value, g, x)
        if g.unused is not None and not g.part.takes_noise and not finite(value):
            return part.factored(_without(as_matrix(part.name, value, size), g.unused), size)
        root = part.factored(value, size)
        self._last[part] = arguments, root
        return root

    @staticmethod
    def size(covariance: Value, g: Function, x: Value) -> int | None:
        """The length of the noise, or None if the covariance must show it."""
        if not g.part.takes_noise:
            return g.size
        if covariance.ndim:
            return None
        if g.part.noise_size is None:
            g.part.noise_size = _size_read_by(g, plain(x)[:, 0])
        return g.part.noise_size


def evaluate(part: Part, values: Mapping[str, Any], like: Value) -> Value:
    """Q, R, x0 or P0, for arguments that may vary by track or carry derivatives."""
    function = part.function
    if function is None:
        return part.constant
    constants, varying = part.split_arguments(values)
    label = f"What {part.name} returns"
    if not varying:
        own_state = {"x": constants["x"].copy()} if "x" in constants else {}
        return reals(label, function(**constants | own_state))
    own = like.system
    system = Dual(own.tracks, own.parameters, own.order)
    try:
        data = call_tracks(
            wrapping(function, lambda _, lifted: function(**constants, **lifted)),
            system.constant(0.0),
            system,
            varying,
            split=system.components > 1,
        )
        return Array(data, own)
    except Exception:
        if system.components > 1:
            raise
    tracks = (function(**constants, **arguments_of(varying, i)) for i in range(own.tracks))
    return per_track(np.stack([reals(label, value) for value in tracks], axis=-1), like)


def _same(a: Any, b: Any) -> bool:
    return a is b or (isinstance(a, float) and isinstance(b, float) and a == b)


def _without(R: Value, missing: Value) -> Value:
    """A component that is not measured may well have no variance on record either."""
    either = missing[:, None] * 1.0 + missing
    return np.where(either != 0, np.eye(len(R)), R)


def _size_read_by(g: Function, x: Any) -> int:
    """A bare number is the variance of one noise for each output, if g can use that many."""

    def result(size: int) -> Any:
        point = np.concatenate([x, [0.0], np.full(size - 1, math.nan)])
        try:
            return g.at(point, arguments_of(g.varying, 0))
        except (IndexError, ValueError, TypeError):
            return None

    usual = result(g.size)
    if usual is not None:
        return g.size if np.isnan(usual).any() else 1
    sizes = range(1, 4 * (len(x) + g.size))
    return next((size for size in sizes if result(size) is not None), g.size)
