"""Products and factorisations that never conjugate, in operations that every system provides."""

import functools
from typing import Any

import numpy as np

from .array import Array, through_objects
from .routines import implements
from .system import Data
from .ufuncs import define, lifted

_PIVOT_MARGIN = np.pi / 2


def _contract(a: Data, b: Data) -> Data:
    return np.einsum("...ijlt,...jklt->...iklt", a, b)  # type: ignore[no-any-return]


def _matmul(a: Any, b: Any) -> Any:
    if not (np.ndim(a) and np.ndim(b)):
        raise ValueError("matmul: an operand is a scalar")
    inner = b.shape[-2:][0]
    if a.shape[-1] != inner:
        raise ValueError(f"matmul: shapes {a.shape} and {b.shape} do not match")
    if type(b) is Array and b.system.traced and a.ndim == 2 and b.shape[1:] == (1,):
        return _matmul(a, b[:, 0])[:, None]  # a vectorized model's state is a column
    if {a.ndim, b.ndim} == {1, 2}:
        system = (a if type(a) is Array else b).system
        own = system.matvec(a, b) if b.ndim == 1 else system.matvec(b.T, a)
        if own is not None:
            return own
    if a.ndim <= 2 and b.ndim <= 2:  # a constant factor acts on all components in one product
        if type(a) is not Array:
            data = a @ b.data.reshape(inner, -1)
            return Array(data.reshape(a.shape[:-1] + b.data.shape[1:]), b.system)
        if type(b) is not Array:
            return _matmul(b.T, a.T).T
    a, b = lifted(a, b)
    rows = a.data[None] if a.ndim == 1 else a.data
    columns = b.data[:, None] if b.ndim == 1 else b.data
    data = a.system.product(_contract, rows, columns)
    data = data[..., 0, :, :, :] if a.ndim == 1 else data
    return Array(data[..., 0, :, :] if b.ndim == 1 else data, a.system)


define("matmul", _matmul)
define("vecdot", lambda a, b: np.sum(a * b, axis=-1))
define("matvec", lambda a, b: np.sum(a * b[..., None, :], axis=-1))
implements(np.vdot)(lambda a, b: np.ravel(a) @ np.ravel(b))
implements(np.outer)(lambda a, b: np.ravel(a)[:, None] * np.ravel(b))


@implements(np.dot)
def _dot(a: Any, b: Any) -> Any:
    if np.ndim(b) > 2:
        operands = lifted(a, b)
        return through_objects(operands[0], np.dot, operands, {})
    return np.matmul(a, b) if np.ndim(a) and np.ndim(b) else np.multiply(a, b)


@implements(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    options: dict[str, Any] = {"axis": axis, "keepdims": keepdims}
    vector = x.ndim == 1 or isinstance(axis, int)
    if ord in (None, "fro") or (ord == 2 and vector):
        return np.sqrt(np.sum(x * x, **options))
    if x.ndim == 2 and ord in (1, np.inf) and axis is None and not keepdims:
        return np.max(np.sum(np.absolute(x), axis=int(ord == np.inf)))
    if not vector or ord == 0:
        x.system.refuse("this norm is not one that formulagen knows", "write it out")
    if abs(ord) == np.inf:
        return (np.max if ord > 0 else np.min)(np.absolute(x), **options)
    return np.sum(np.absolute(x) ** ord, **options) ** (1 / ord)


def _square(a: Any) -> int:
    if a.ndim != 2 or a.shape[0] != a.shape[1]:
        raise np.linalg.LinAlgError("Only one square matrix at a time is supported")
    return len(a)


def _eliminate(rows: Any) -> tuple[Any, Any]:
    """Gaussian elimination with partial pivoting, in place; also gives the determinant's sign."""
    sign: Any = 1.0
    for j in range(len(rows) - 1):
        for i in range(j + 1, len(rows)):
            # Any pivot gives the same result, so a margin keeps equal entries from being a kink.
            swap = rows[i, j] * rows[i, j] > _PIVOT_MARGIN * rows[j, j] * rows[j, j]
            rows[j], rows[i] = np.where(swap, rows[i], rows[j]), np.where(swap, rows[j], rows[i])
            sign = np.where(swap, -sign, sign)
        rows[j + 1 :] -= (rows[j + 1 :, j] / rows[j, j])[:, None] * rows[j]
    return rows, sign


@implements(np.linalg.solve)
def _solve(a: Any, b: Any) -> Any:
    if isinstance(a, np.ndarray) and a.dtype != object:
        return np.linalg.inv(a) @ b
    a, b = lifted(a, b)
    n = _square(a)
    rows, _ = _eliminate(np.concatenate([a, b.reshape(n, -1)], axis=1))
    solution = rows[:, n:]
    for i in reversed(range(n)):
        solution[i] /= rows[i, i]
        solution[:i] -= rows[:i, i, None] * solution[i]
    return solution.reshape(b.shape)


implements(np.linalg.inv)(lambda a: _solve(a, np.eye(_square(a))))


@implements(np.linalg.matrix_power)
def _matrix_power(a: Any, n: int) -> Any:
    factor = np.linalg.inv(a) if n < 0 else a
    return functools.reduce(np.matmul, [factor] * abs(n), a.lift(np.eye(_square(a))))


@implements(np.linalg.det)
def _det(a: Array) -> Any:
    _square(a)
    rows, sign = _eliminate(a.copy())
    return sign * np.prod(np.diag(rows))


@implements(np.linalg.slogdet)
def _slogdet(a: Array) -> Any:
    _square(a)
    rows, sign = _eliminate(a.copy())
    pivots = np.diag(rows)
    result = type(np.linalg.slogdet(np.eye(1)))
    return result(sign * np.prod(np.sign(pivots)), np.sum(np.log(np.absolute(pivots))))


@implements(np.linalg.cholesky)
def _cholesky(a: Any, *, upper: bool = False) -> Any:
    rest = (a.T if upper else a).copy()
    factor = np.zeros_like(rest)
    for j in range(_square(a)):
        factor[j:, j] = column = rest[j:, j] / np.sqrt(rest[j, j])
        rest[j:, j:] -= column[:, None] * column
    return factor.T if upper else factor
