"""The numpy kernels for square roots of covariances. `Algebra` says what each one computes.

One track with regular factors goes to LAPACK. Batches, dual numbers and singular factors take
modified Gram–Schmidt (Björck, Numerical Methods for Least Squares Problems, 1996) and Givens
rotations in the order of Carlson's triangular update (AIAA Journal 11(9), 1973).
"""

import contextlib
import functools
import math
from typing import Any

import numpy as np

from ..arrays import Array
from ..arrays.system import Data
from ..errors import Unsupported
from .algebra import ROUNDING, Value
from .tracks import has_derivatives, per_track, plain, zeros

# In a dropped entry, a derivative above this share of its row's derivative is no rounding error.
RANK_CHANGE = 1e-6
# How far a variance may be overdrawn in `cholesky`, as a share of its whole.
OVERDRAFT = 1e-9

# numpy's LAPACK loops, without wrappers that cost several times the work on a small matrix.
_LAPACK: Any = getattr(np.linalg, "_umath_linalg", None)
_householder = (
    getattr(_LAPACK, "qr_r_raw", None)
    or getattr(_LAPACK, "qr_r_raw_n", None)  # its name in numpy 2.0
    or (lambda a: np.copyto(a, np.linalg.qr(a, mode="raw")[0].T))
)
_solve_vector = getattr(_LAPACK, "solve1", np.linalg.solve)
_lower = functools.cache(np.tri)


def tria(columns: Value, least: Value = None) -> Value:
    """`columns` is overwritten."""
    n, width = columns.shape
    if type(columns) is not Array and width >= n:
        columns = _by_lapack(columns)
        if _has_full_rank(columns, least):
            return columns
        uncertain = columns.any(axis=1)
        if not uncertain.all():  # states that are known exactly, the usual reason
            L = np.zeros((n, n))
            if uncertain.any():
                least = None if least is None else least[uncertain]
                L[np.ix_(uncertain, uncertain)] = tria(columns[uncertain], least)
            return L
    return _gram_schmidt(columns, _negligible(columns, least))


def condition(root: Value, A: Value, L: Value, least: Value = None) -> tuple[Value, Value, Value]:
    (m, k), n = A.shape, len(L)
    joint = zeros((m + n, m + n), L)
    joint[:m, :m], joint[:m, m : m + k], joint[m:, m:] = root, A, L
    if type(joint) is not Array:
        # With the largest columns first, Householder reflections keep the small ones' digits
        # (Cox and Higham, 1998). A vague prior beside a precise measurement needs that.
        found = _by_lapack(joint.take(np.vecdot(joint[:m].T, joint[:m].T).argsort()[::-1], 1))
        if _has_full_rank(found, None) and (least is None or (found.diagonal()[:m] > least).all()):
            return found[:m, :m], found[m:, :m], found[m:, m:]
    negligible = _negligible(joint[:m], least)
    for i in range(m):
        _rotate(joint[i:, i], joint[i:, m : m + k], negligible[i])
    return joint[:m, :m], joint[m:, :m], joint[m:, m:]


def _by_lapack(columns: Data) -> Data:
    _householder(columns.T)
    packed = columns[:, : len(columns)]
    return packed * np.copysign(_lower(len(columns)), packed.diagonal())


def _has_full_rank(L: Data, least: Data | None) -> bool:
    pivots = L.diagonal()
    if least is None and min(pivots.tolist()) > ROUNDING * math.sqrt(np.vdot(L, L)):
        return True
    return bool((pivots > _negligible(L, least)[:, 0]).all())


def _negligible(rows: Value, least: Value) -> Data:
    """For each row and track, the largest pivot that counts as zero."""
    rounding = ROUNDING * plain(deviations(rows))
    return rounding if least is None else np.maximum(rounding, plain(least))


def _gram_schmidt(rows: Value, negligible: Data) -> Value:
    L, squares = zeros((len(rows), len(rows)), rows), negligible**2
    whole = rows.copy() if has_derivatives(rows) else rows
    for j in range(len(rows)):
        products = rows[j:] @ rows[j]
        null = plain(products)[0] <= squares[j]
        if null.any():
            null &= squares[j] < np.inf
            _require_fixed_rank(rows[j], whole[j], null)
        inverse = _inverse_root(products[0], null)
        L[j:, j] = column = products * inverse
        if j + 1 < len(rows):
            rows[j + 1 :] -= (column[1:] * inverse)[:, None] * rows[j]
    return L


def _rotate(pivot: Value, columns: Value, negligible: Data) -> None:
    """Zero the first row of `columns` against the column `pivot`, in place.

    The rotations run from the last column to the first, which keeps a triangle below. After each,
    the pivot column is a running sum over its length, so that all can be done at once.
    """
    stacked = np.concatenate([pivot[:, None], columns[:, ::-1]], axis=1)
    null = np.cumsum(plain(stacked[0]) ** 2, axis=0) <= negligible**2 * (plain(pivot[0]) == 0)
    entries = stacked[0]
    if null.any():
        null &= negligible < np.inf
        _require_fixed_rank(entries, entries * per_track(1.0 - null, entries), null)
        entries = entries * per_track(1.0 - null, entries)
    sums = np.cumsum(stacked * entries, axis=1)
    inverses = _inverse_root(sums[0], null)
    pivots = sums * inverses
    cosines = pivots[0, :-1] * inverses[1:] + per_track(null[1:] * 1.0, entries)
    columns[:, ::-1] = stacked[:, 1:] * cosines - pivots[:, :-1] * (entries[1:] * inverses[1:])
    pivot[...] = pivots[:, -1]


def _inverse_root(pivot: Value, null: Data) -> Value:
    """1/√pivot, or 0 where the pivot is null."""
    if not null.any():
        return pivot**-0.5 if has_derivatives(pivot) else 1 / np.sqrt(pivot)
    dropped = per_track(null * 1.0, pivot)
    return (1 - dropped) / np.sqrt(pivot * (1 - dropped) + dropped)


def _require_fixed_rank(remainder: Value, whole: Value, null: Data) -> None:
    """A square root has no derivative where a parameter changes the rank, as at a variance of 0."""
    if has_derivatives(remainder):
        left, size = (
            np.abs(data).reshape(-1, *data.shape[-2:]).max(axis=0)
            for data in (np.where(null[..., None, :], remainder.data, 0.0), whole.data)
        )
        if (left[1:] > RANK_CHANGE * (size[1:] + RANK_CHANGE * size[0])).any():
            raise Unsupported("a covariance loses rank at these parameter values")


def square(L: Value) -> Value:
    if type(L) is Array:
        return L @ L.T  # type: ignore[operator]
    L = np.ascontiguousarray(L)  # numpy then sees one matrix twice, and mirrors a triangle
    return L.dot(L.T)


def is_regular(L: Value) -> bool:
    """Whether no pivot is zero, in any track."""
    return bool(_diagonal(L).all()) if type(L) is Array else all(L.diagonal().tolist())


def cholesky(P: Value, whole: Value = None) -> Value:
    n, whole = len(P), P if whole is None else whole
    if type(P) is not Array:
        with contextlib.suppress(np.linalg.LinAlgError):
            root = np.linalg.cholesky(P)
            if whole is P or (root.diagonal() ** 2 > n * ROUNDING * whole.diagonal()).all():
                return root
    rest, L = P.copy(), zeros((n, n), P)
    for j in range(n):
        null = plain(rest)[j, j] <= n * ROUNDING * np.abs(plain(whole)[j, j])
        if null.any():
            _require_fixed_rank(rest[j, j], whole[j, j], null)
        column = rest[j:, j] * _inverse_root(rest[j, j], null)
        # A tiny pivot must not blow an error up into more variance than a later row has left.
        left = np.maximum(_diagonal(rest)[j:], 0) + OVERDRAFT * np.abs(_diagonal(whole)[j:])
        excess = plain(column) ** 2 > left
        if excess.any():
            shares = np.where(excess, np.sqrt(left) / np.abs(plain(column)), 1)
            column = column * per_track(shares, column)
        L[j:, j] = column
        rest[j:, j:] -= column[:, None] * column
    return L


def _diagonal(matrix: Value) -> Data:
    return plain(matrix).diagonal().T


def solve(L: Value, b: Value) -> Value:
    if type(L) is not Array and is_regular(L):
        if len(L) == 1:
            return b / L[0]
        # LAPACK finds no row to exchange in an upper triangle, so this is plain substitution.
        lapack = _solve_vector if b.ndim == 1 else np.linalg.solve
        return lapack(L[::-1, ::-1], b[::-1])[::-1]
    x = b.copy()
    for i, pivot in enumerate(_diagonal(L)):
        rest = x[i] - L[i, :i] @ x[:i] if i else x[i]
        if pivot.all():
            x[i] = rest / L[i, i]
        else:
            null = per_track((pivot == 0) * 1.0, L)
            x[i] = rest * (1 - null) / (L[i, i] + null)
    return x


def deviations(L: Value) -> Value:
    if type(L) is Array:
        return per_track(np.sqrt(np.einsum("ikt,ikt->it", plain(L), plain(L))), L)
    return np.sqrt(np.vecdot(L, L))


def wrap(value: Value, angles: Any) -> Value:
    if not angles:
        return value
    angles = list(angles)
    vector = type(value) is np.ndarray and value.ndim == 1
    if vector and max(abs(value.item(i)) for i in angles) < math.pi:  # quicker than numpy
        return value
    rows = plain(value)[angles]
    if np.abs(rows).max(initial=0) < np.pi:
        return value
    value = value.copy()
    inside = (rows >= -np.pi) & (rows < np.pi)
    turned = (rows + np.pi) % (2 * np.pi) - np.pi
    plain(value)[angles] = np.where(inside, rows, np.where(turned == np.pi, -np.pi, turned))
    return value
