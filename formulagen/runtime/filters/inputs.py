"""Users' vectors and covariances, checked and brought into one form."""

import contextlib
from typing import Any

import numpy as np

from ..arrays import Array
from ..arrays.array import FLOAT
from ..arrays.system import Data
from ..errors import FormulagenError
from ..matrix import EagerAlgebra, Value
from ..matrix.tracks import finite_tracks, is_finite, plain
from .limits import MAX_SIZE, require_size

TOLERANCE = 1e-7  # of a correlation; float32 covariances pass


def reals(name: str, value: Any, copy: bool = True) -> Data:
    """In float64, with NaN for what is masked or None."""
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return value.astype(float, copy=copy)
    if isinstance(value, float):
        return np.array(value)
    try:
        if type(value) in (list, tuple) and all(isinstance(item, float) for item in value):
            return np.array(value, float)
        if hasattr(value, "toarray"):
            value = value.toarray()
        elif hasattr(value, "to_numpy"):
            value = value.to_numpy(float, na_value=np.nan)
        elif isinstance(value, list | tuple) and any(map(_has_gaps, value)):
            value = _rows([None if item is None else reals(name, item) for item in value])
        if np.asarray(value).dtype.kind not in "biufO":
            raise TypeError(f"it holds {np.asarray(value).dtype} values")
        if isinstance(value, np.ma.MaskedArray):
            return np.array(np.ma.filled(value.astype(float), np.nan))
        return np.array(value, float)
    except (TypeError, ValueError) as error:
        raise FormulagenError(f"{name} must be an array of real numbers: {error}") from None


def _has_gaps(item: Any) -> bool:
    return item is None or isinstance(item, np.ma.MaskedArray)


def _rows(items: list[Data | None]) -> list[Data]:
    """None stands for a whole row of NaN."""
    shape = next((item.shape for item in items if item is not None), ())
    return [np.full(shape, np.nan) if item is None else item for item in items]


def measurement(z: Any) -> Data:
    """z as a vector, which may share its memory."""
    if type(z) is np.ndarray and z.dtype is FLOAT and z.ndim == 1 and 0 < len(z) <= MAX_SIZE:
        return z
    if isinstance(z, float):
        return np.array([z])
    values = reals("z", z)
    if not is_vector(values.shape) or not values.size:
        raise FormulagenError(f"z has shape {values.shape}, but must be a vector.")
    require_size("z", values.size, "measurements", "update takes one row. Give a series to run.")
    return values.ravel()


def widened(value: Any) -> Any:
    """numpy's numbers in 64 bits, since narrow ones overflow or round in the model's arithmetic."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "iuf":
        return value.astype(np.result_type(value.dtype, np.int64)) if value.itemsize < 8 else value
    return value


def finite_reals(name: str, value: Any) -> Data:
    values = reals(name, value)
    if not np.isfinite(values).all():
        raise FormulagenError(f"{name} must be finite, but it holds NaN, None or infinity.")
    return values


def is_vector(shape: tuple[int, ...]) -> bool:
    """A number, a row and a column all count."""
    return len(shape) < 2 or (len(shape) == 2 and 1 in shape)


def indices(name: str, chosen: Any, size: int | None = None) -> tuple[int, ...]:
    """Positions in a vector of this size. With no size they are only checked."""
    if chosen is None:
        return ()
    listed = isinstance(chosen, list | tuple | set | range)
    places = list(chosen) if listed else np.ravel(chosen).tolist()
    if not all(type(place) is int or isinstance(place, np.integer) for place in places):
        raise FormulagenError(f"{name} must list positions, such as [0, 2], not {chosen!r}.")
    if not places or size is None:
        return ()
    if min(places) < -size or max(places) >= size:
        raise FormulagenError(f"{name} lists {chosen}, but positions run from 0 to {size - 1}.")
    return tuple(sorted({int(place) % size for place in places}))


def as_matrix(name: str, value: Value, size: int | None) -> Value:
    """A number, a diagonal or a matrix, as a matrix. With no `size`, a number has size 1."""
    size = (len(value) if value.ndim else 1) if size is None else size
    require_size(name, size, "rows")
    if value.shape == (size, size):
        return value
    if value.shape in ((), (size,)):
        return value * np.eye(size)
    raise FormulagenError(
        f"{name} has shape {value.shape}, but must be a number, a diagonal of length {size} "
        f"or a {size} × {size} matrix, to match {'z' if name == 'R' else 'x0'}."
    )


def covariance_root(
    name: str, value: Value, size: int | None, op: EagerAlgebra | None = None
) -> Value:
    """The lower factor of a user's covariance."""
    P = as_matrix(name, value, size)
    if type(P) is not Array and is_finite(P):  # the usual cases, quickly
        if np.count_nonzero(P) == np.count_nonzero(P.diagonal() > 0):
            return np.sqrt(P)
        if np.array_equal(P, P.T):
            with contextlib.suppress(np.linalg.LinAlgError):
                return np.linalg.cholesky(P)
    broken = ~finite_tracks(P)
    values = np.where(broken, 0.0, plain(P)).T
    scale = np.sqrt(np.abs(values.diagonal(axis1=1, axis2=2)))
    with np.errstate(all="ignore"):
        correlation = np.where(values == 0, 0.0, values / (scale[:, None] * scale[..., None]))
    correlation = np.clip(correlation, -2, 2)  # infinite beside a variance of zero
    skew = np.abs(values - values.mT) > TOLERANCE * scale[:, None] * scale[..., None]
    indefinite = np.linalg.eigvalsh(correlation)[:, 0] < -TOLERANCE * len(P)
    op = op if op and type(P) is Array else EagerAlgebra()
    op.require(op.from_tracks(~broken), f"{name} is not finite.")
    for wrong, what in (
        (skew.any(axis=(1, 2)), "symmetric"),
        (indefinite, "positive semidefinite"),
    ):
        op.require(op.from_tracks(~wrong), f"{name} is not {what}, as a covariance must be.")
    return op.cholesky((P + P.T) / 2)
