"""The user's x and step, checked and converted."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from .formula import Array, Stencil


def as_real(value: ArrayLike, name: str) -> Array:
    """`value` in float64. It may be the caller's own array, so it is never written."""
    try:
        array = np.asarray(value)
        if value is not None and array.dtype.kind in "biufO":
            return array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{name} must be a real number, or an array of real numbers.")


def as_vector(x: ArrayLike) -> Array:
    vector = np.atleast_1d(as_real(x, "x"))
    if vector.ndim > 1 or vector.size == 0:
        raise ValueError(
            f"x must be a vector of one or more numbers, not of shape {vector.shape}. "
            "Flatten it, and reshape it inside f."
        )
    return vector


def scale_of(x: Array, least: float = 1.0) -> Array:
    """max(|x|, least), rounded down to a power of two by clearing the mantissa."""
    scale = np.array(x)
    bits = scale.view(np.int64)
    bits &= 0x7FF << 52
    np.maximum(scale, least, out=scale)
    return scale


def given_steps(x: Array, step: ArrayLike, stencil: Stencil) -> Array:
    """The user's step, for each element of x."""
    h = as_real(step, "step")
    if not np.all(np.isfinite(h) & (h != 0)):
        raise ValueError("step must be finite and not zero. Omit it for the default.")
    try:
        h = np.broadcast_to(h, x.shape)
    except ValueError:
        raise ValueError(
            f"step has shape {h.shape}. Give one number, or x's shape {x.shape}."
        ) from None
    cancels = stencil.order > 1 or stencil.gains[0]
    reach = max(map(abs, stencil.offsets))
    if cancels and np.any(np.isfinite(x) & (x + reach * h == x)):
        warnings.warn(
            "step is too short to move x, so round-off drowns this derivative. "
            "Pass a longer step, or omit it.",
            RuntimeWarning,
            stacklevel=5,
        )
    return stencil.sampling.representable(x, h)
