"""Unit quaternions (w, x, y, z), after Solà, Quaternion Kinematics for the ESKF, 2017.

Components lie along the last axis. Near the identity `exp` and `log` are power series in the
squared angle, so that they are smooth at zero and their derivatives lose no digits.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .arrays import Array
from .errors import FormulagenError

__all__ = ["conjugate", "exp", "log", "matrix", "multiply", "rotate"]

# Each series is exact to rounding up to its limit, which is on the square of the half angle or of
# its tangent. Beyond, the closed form loses less than two digits in a second derivative.
_EXP_LIMIT, _LOG_LIMIT = 0.25, 1 / 64
_COS = [(-1) ** k / math.factorial(2 * k) for k in range(9)]
_SINC = [(-1) ** k / math.factorial(2 * k + 1) for k in range(9)]
_ARCTAN = [(-1) ** k / (2 * k + 1) for k in range(11)]


def exp(vector: Any) -> Any:
    """The quaternion of a rotation vector: the axis times the angle in radians."""
    x, y, z = (part / 2 for part in _parts(vector, 3))
    square = x * x + y * y + z * z
    near = _seamless(square < _EXP_LIMIT)
    half = np.sqrt(np.where(near, 1.0, square))
    sinc = np.where(near, _series(_SINC, square), np.sin(half) / half)
    cos = np.where(near, _series(_COS, square), np.cos(half))
    return _joined(cos, sinc * x, sinc * y, sinc * z)


def log(q: Any) -> Any:
    """The rotation vector of a quaternion, by the short way, so that q and −q give the same."""
    w, x, y, z = _parts(q, 4)
    square = x * x + y * y + z * z
    near = _seamless(square < _LOG_LIMIT * w * w)
    inverse, sine = 1 / np.where(near, w, 1.0), np.sqrt(np.where(near, 1.0, square))
    sign = np.where(_seamless(w < 0), -1.0, 1.0)  # at a half turn, either way is as short
    far = sign * np.arctan2(sine, sign * w) / sine
    scale = 2 * np.where(near, inverse * _series(_ARCTAN, square * inverse * inverse), far)
    return _joined(scale * x, scale * y, scale * z)


def multiply(p: Any, q: Any) -> Any:
    """p ⊗ q: the rotation q in the body frame of p."""
    (a, b, c, d), (w, x, y, z) = _parts(p, 4), _parts(q, 4)
    return _joined(
        a * w - b * x - c * y - d * z,
        a * x + b * w + c * z - d * y,
        a * y - b * z + c * w + d * x,
        a * z + b * y - c * x + d * w,
    )


def conjugate(q: Any) -> Any:
    """The inverse rotation."""
    w, x, y, z = _parts(q, 4)
    return _joined(w, -x, -y, -z)


def rotate(q: Any, vector: Any) -> Any:
    """A body vector in the world frame. For the other way, rotate by `conjugate(q)`."""
    a, b, c = _parts(vector, 3)
    return _joined(*(u * a + v * b + w * c for u, v, w in _rows(q)))


def matrix(q: Any) -> Any:
    """The rotation matrix, whose columns are the body's axes in the world frame."""
    return np.stack([_joined(*row) for row in _rows(q)], axis=-2)


def _rows(q: Any) -> list[tuple[Any, Any, Any]]:
    """Divided by the squared length, so that a quaternion which is rounded still only turns."""
    w, x, y, z = _parts(q, 4)
    s = 2 / (w * w + x * x + y * y + z * z)
    return [
        (1 - s * (y * y + z * z), s * (x * y - w * z), s * (x * z + w * y)),
        (s * (x * y + w * z), 1 - s * (x * x + z * z), s * (y * z - w * x)),
        (s * (x * z - w * y), s * (y * z + w * x), 1 - s * (x * x + y * y)),
    ]


def _seamless(truth: Any) -> Any:
    """A filter then needs no code for a kink or a guard there."""
    if type(truth) is Array:
        truth.system.mark_seamless(truth.data)
    return truth


def _series(coefficients: Sequence[float], x: Any) -> Any:
    total: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _parts(value: Any, count: int) -> list[Any]:
    if type(value) is not Array:
        listed = isinstance(value, list | tuple) and Array in map(type, value)
        value = np.stack(value) if listed else np.asarray(value)
    if value.shape[-1:] != (count,):
        what = "A quaternion (w, x, y, z)" if count == 4 else "A vector"
        raise FormulagenError(
            f"{what} has {count} entries along its last axis, but this has shape {value.shape}."
        )
    if type(value) is np.ndarray and value.dtype.kind in "biu":
        value = value.astype(float)
    return list(value) if value.ndim == 1 else [value[..., i] for i in range(count)]


def _joined(*parts: Any) -> Any:
    if Array in map(type, parts) or np.ndim(parts[0]):
        return np.stack(parts, axis=-1)
    return np.array(parts)
