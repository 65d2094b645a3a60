"""Square roots of covariances. Every filter carries one, so P cannot lose its positivity."""

import contextlib
import functools
import math
from typing import Any

import numpy as np

from ..arrays import Array
from ..arrays.system import Data
from ..errors import Unsupported
from .tracks import Value, failing, has_derivatives, per_track, plain, raw, zeros

ROUNDING = 8 * float(np.finfo(float).eps)  # what is smaller than this share of its row is zero
NOISE = 1e-11  # the share that rounding may reach over many steps, and through derivatives

# numpy's LAPACK loops, without wrappers that cost several times the work on a small matrix.
_LAPACK: Any = getattr(np.linalg, "_umath_linalg", None)
_householder = (
    getattr(_LAPACK, "qr_r_raw", None)
    or getattr(_LAPACK, "qr_r_raw_n", None)  # its name in numpy 2.0
    or (lambda a: np.copyto(a, np.linalg.qr(a, mode="raw")[0].T))
)
_solve_vector = getattr(_LAPACK, "solve1", np.linalg.solve)
_lower = functools.cache(np.tri)


def triangle(columns: Value, keep_small: bool = False) -> Value:
    """The lower triangular L with L Lᵀ = X Xᵀ, found without forming that product. X is used up.

    A row that adds only rounding error to those above it gets a zero column, unless `keep_small`.
    """
    n, width = columns.shape
    if type(columns) is not Array and width >= n:
        _householder(columns.T)
        packed = columns[:, :n]
        columns = packed * np.copysign(_lower(n), packed.diagonal())
        pivots = columns.diagonal()
        least = 0.0 if keep_small else ROUNDING * math.sqrt(np.vdot(columns, columns))
        if min(pivots.tolist()) > least or (pivots > ROUNDING * deviations(columns)).all():
            return columns
        uncertain = columns.any(axis=1)
        if not uncertain.all():  # the usual reason, and the quickest to deal with
            L = np.zeros((n, n))
            if uncertain.any():
                L[np.ix_(uncertain, uncertain)] = triangle(columns[uncertain], keep_small)
            return L
    rounding = 0.0 if keep_small and not has_derivatives(columns) else ROUNDING
    return _gram_schmidt(columns, rounding * plain(deviations(columns)))


def informative(L: Value, size: Any) -> Value:
    """L without the directions that may be mere rounding, which an inverse would blow up.

    `size` is that of the numbers which were subtracted to find each row.
    """
    least = NOISE * plain(deviations(L)) + 8 * ROUNDING * size
    pivots = _diagonal(L)
    return _gram_schmidt(L.copy(), least) if ((pivots > 0) & (pivots <= least)).any() else L


def _gram_schmidt(rows: Value, least: Data) -> Value:
    """As `triangle`, for any number system. A pivot must exceed its row's `least`."""
    L, negligible = zeros((len(rows), len(rows)), rows), least**2
    whole = rows.copy() if has_derivatives(rows) else rows
    for j in range(len(rows)):
        products = rows[j:] @ rows[j]
        empty = plain(products)[0] <= negligible[j]
        if empty.any():
            empty &= negligible[j] < np.inf
            _require_fixed_rank(rows[j], whole[j], empty)
        inverse = _inverse_root(products[0], empty)
        L[j:, j] = column = products * inverse
        if j + 1 < len(rows):
            below, along = rows[j + 1 :], (column[1:] * inverse)[:, None] * rows[j]
            raw(below)[...] -= raw(along)
    return L


def squared(L: Value) -> Value:
    """L Lᵀ, exactly symmetric."""
    if type(L) is np.ndarray:
        L = np.ascontiguousarray(L)  # numpy then sees one matrix twice, and mirrors a triangle
    return L.dot(L.T)


def is_regular(L: Value) -> bool:
    """Whether no pivot is zero, in any track."""
    return bool(_diagonal(L).all()) if type(L) is Array else all(L.diagonal().tolist())


def reduced(L: Value, column: Value, strict: bool = True) -> Value:
    """The factor of L Lᵀ − c cᵀ."""
    whole = squared(L)
    P = whole - column * column.T
    root, sizes = cholesky(P, whole), plain(deviations(L))
    lost = np.abs(plain(squared(root) - P)) > 1e-6 * sizes * sizes[:, None]
    reason = "The covariance is indefinite, since alpha²·kappa + n·beta < 0. Raise one of them."
    return failing(root, lost.any(axis=(0, 1)) & strict, reason)


def _inverse_root(pivot: Value, empty: Data) -> Value:
    """1/√pivot, or 0 in the tracks where the pivot is empty."""
    if not empty.any():
        return pivot**-0.5 if has_derivatives(pivot) else 1 / np.sqrt(pivot)
    dropped = per_track(empty * 1.0, pivot)
    return (1 - dropped) / np.sqrt(pivot * (1 - dropped) + dropped)


def _require_fixed_rank(remainder: Value, whole: Value, empty: Data) -> None:
    """A square root has no derivative where a parameter changes the rank, as at a variance of 0."""
    if has_derivatives(remainder):
        left, size = (
            np.abs(v.data[..., empty]).reshape(-1, v.system.components, empty.sum())
            for v in (remainder, whole)
        )
        if (left.max(axis=0) > 1e-6 * size.max(axis=0) + 1e-12 * size[:, 0].max(axis=0)).any():
            raise Unsupported("a covariance loses rank at these parameter values")


def cholesky(P: Value, size: Value = None) -> Value:
    """The lower factor of a matrix that is positive semidefinite but for small errors.

    Those are errors relative to the diagonal of `size`, which is P unless P is a difference.
    """
    n, size = len(P), P if size is None else size
    if type(P) is not Array:
        with contextlib.suppress(np.linalg.LinAlgError):
            root = np.linalg.cholesky(P)
            if size is P or (root.diagonal() ** 2 > n * ROUNDING * size.diagonal()).all():
                return root
    rest, L = P.copy(), zeros((n, n), P)
    for j in range(n):
        empty = plain(rest)[j, j] <= n * ROUNDING * np.abs(plain(size)[j, j])
        if empty.any():
            _require_fixed_rank(rest[j, j], size[j, j], empty)
        column = rest[j:, j] * _inverse_root(rest[j, j], empty)
        # A tiny pivot must not blow an error up into more variance than a later row has left.
        left = np.sqrt(np.maximum(_diagonal(rest)[j:], 0) + 1e-9 * np.abs(_diagonal(size)[j:]))
        excess = np.abs(plain(column)) > left
        if excess.any():
            column = column * per_track(np.where(excess, left / np.abs(plain(column)), 1), column)
        L[j:, j] = column
        rest[j:, j:] -= column[:, None] * column
    return L


def _diagonal(matrix: Value) -> Data:
    return plain(matrix).diagonal().T


def solve(L: Value, b: Value) -> Value:
    """L⁻¹ b by substitution. Where L has a zero column, the solution is 0."""
    if type(L) is not Array and type(b) is not Array and is_regular(L):
        if len(L) == 1:
            return b / L[0]
        # LAPACK finds no row to exchange in an upper triangle, so this is plain substitution.
        lapack = _solve_vector if b.ndim == 1 else np.linalg.solve
        return lapack(L[::-1, ::-1], b[::-1])[::-1]
    x: Any = L.lift(b).copy() if type(L) is Array else b.copy()
    for i, pivot in enumerate(_diagonal(L)):
        rest = x[i] - L[i, :i] @ x[:i] if i else x[i]
        if pivot.all():
            x[i] = rest / L[i, i]
        else:
            empty = per_track((pivot == 0) * 1.0, L)
            x[i] = rest * (1 - empty) / (L[i, i] + empty)
    return x


def deviations(L: Value) -> Value:
    """The standard deviations of L Lᵀ, without derivatives."""
    if type(L) is Array:
        return per_track(np.sqrt(np.einsum("ikt,ikt->it", plain(L), plain(L))), L)
    return np.sqrt(np.vecdot(L, L))
