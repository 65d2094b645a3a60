"""Values of one track, which are ndarrays, or of many tracks or dual numbers, which are Arrays."""

import cmath
import math

import numpy as np

from ..arrays import Array
from ..arrays.system import Data
from .algebra import Value


def plain(value: Value) -> Data:
    """The values without derivatives, with the tracks on the last axis."""
    return value.data[..., 0, :] if type(value) is Array else np.asarray(value)[..., None]


def per_track(values: Data, like: Value) -> Value:
    """The reverse of `plain`."""
    if type(like) is not Array:
        return values[..., 0]
    system: Value = like.system
    return Array(system.from_values(values), system)


def zeros(shape: tuple[int, ...], like: Value) -> Value:
    if type(like) is not Array:
        return np.zeros(shape)
    return Array(np.zeros((*shape, *like.data.shape[-2:])), like.system)


def has_derivatives(value: Value) -> bool:
    return type(value) is Array and value.system.components > 1


def is_finite(value: Value) -> bool:
    """In every track."""
    if isinstance(value, float):
        return math.isfinite(value)
    data = value.data if type(value) is Array else value
    # The product is much the quicker test, but it can overflow.
    return cmath.isfinite(np.vdot(data, data)) or bool(np.isfinite(data).all())


def finite_tracks(value: Value) -> Data:
    values = plain(value)
    return np.asarray(np.isfinite(values).all(axis=tuple(range(values.ndim - 1))))
