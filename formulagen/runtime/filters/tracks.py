"""The skeleton is written for one track, in plain numpy.

A batch, or derivatives with respect to parameters, runs through the same code as `Array`s whose
hidden axes hold the tracks and the derivatives. These helpers serve both forms.
"""

import cmath
import math
from typing import Any

import numpy as np

from ..arrays import Array
from ..arrays.dual import Dual
from ..arrays.system import Data
from ..errors import FormulagenError

Value = Any  # an ndarray, or an Array of the system `Tracks`


class Tracks(Dual):
    """The skeleton's own numbers. Unlike a model's, they may hold complex points."""

    constants = "biufc"


class Divergence(FormulagenError):
    """The numbers went wrong, rather than the way the filter was called."""


def raw(value: Value) -> Data:
    return value.data if type(value) is Array else value


def plain(value: Value) -> Data:
    """The values without derivatives, with the tracks on the last axis."""
    return value.data[..., 0, :] if type(value) is Array else np.asarray(value)[..., None]


def per_track(values: Any, like: Value) -> Value:
    """The reverse of `plain`."""
    if type(like) is not Array:
        return values[..., 0]
    system: Any = like.system
    return Array(system.from_values(values), system)


def real_part(value: Value) -> Value:
    return Array(value.data.real, value.system) if type(value) is Array else value.real


def imaginary_part(value: Value) -> Value:
    return Array(value.data.imag, value.system) if type(value) is Array else value.imag


def zeros(shape: tuple[int, ...], like: Value) -> Value:
    if type(like) is not Array:
        return np.zeros(shape)
    return Array(np.zeros((*shape, like.system.components, like.system.tracks)), like.system)


def is_batch(value: Value) -> bool:
    return type(value) is Array and value.system.tracks > 1


def has_derivatives(value: Value) -> bool:
    return type(value) is Array and value.system.components > 1


def finite(value: Value) -> bool:
    data = value.data if type(value) is Array else value
    # The product is much the quicker test, but it can overflow.
    return cmath.isfinite(np.vdot(data, data)) or bool(np.isfinite(data).all())


def finite_tracks(value: Value) -> Data:
    values = plain(value)
    return np.asarray(np.isfinite(values).all(axis=tuple(range(values.ndim - 1))))


def failing(value: Value, tracks: Any, reason: str) -> Value:
    """One track fails with an error. In a batch these tracks turn to NaN, and the rest go on."""
    if not tracks.any():
        return value
    if not is_batch(value):
        raise Divergence(reason)
    return value + per_track(np.where(tracks, np.nan, 0.0), value)


def wrapped(value: Value, angles: Data | None) -> Value:
    """`value` with these rows brought into [−π, π). What lies there already is not rounded."""
    if angles is None:
        return value
    vector = type(value) is np.ndarray and value.ndim == 1
    if vector and max(map(abs, value[angles].tolist())) < math.pi:  # quicker than numpy
        return value
    rows = plain(value)[angles]
    if np.abs(rows).max() < np.pi:
        return value
    value = value.copy()
    inside = (rows >= -np.pi) & (rows < np.pi)
    turned = (rows + np.pi) % (2 * np.pi) - np.pi
    plain(value)[angles] = np.where(inside, rows, np.where(turned == np.pi, -np.pi, turned))
    return value
