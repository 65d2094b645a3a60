"""Products and factorisations that never conjugate, in operations that every system provides.

Least squares is by modified Gram-Schmidt on the matrix and the right side together, which is
backward stable (Björck, BIT 7, 1967). The determinant of a matrix on which elimination breaks down
is by Bird's algorithm, which does not divide (Information Processing Letters 111, 2011).
"""

import math
import operator
from typing import Any, NoReturn

import numpy as np

from .array import FLOAT, Array
from .dispatch import implements, narrowed
from .raising import raise_if
from .reductions import axes_of, in_floats
from .series import EPSILON
from .system import NumberSystem, contract
from .ufuncs import define, lifted

_PIVOT_MARGIN = np.pi / 2  # any pivot gives the same result, so equal entries must not be a kink
_LARGEST_TRACED_BIRD = 6  # a trace always pays its n⁴ steps; a larger one gives NaN in its place
_PINV_RCOND = 1e-15  # numpy's default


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
    if a.ndim <= 2 and b.ndim <= 2 and inner:  # a constant factor acts on all components at once
        if type(a) is not Array:
            return Array(b.system.transform(a, b.data), b.system)
        if type(b) is not Array:
            return _matmul(b.T, a.T).T.copy()
    a, b = lifted(a, b)
    rows = a.data[None] if a.ndim == 1 else a.data
    columns = b.data[:, None] if b.ndim == 1 else b.data
    data = a.system.product(contract, rows, columns)
    data = data[..., 0, :, :, :] if a.ndim == 1 else data
    return Array(data[..., 0, :, :] if b.ndim == 1 else data, a.system)


define("matmul", _matmul)
define("vecdot", lambda a, b: _matmul(a[..., None, :], b[..., None])[..., 0, 0])
define("matvec", lambda a, b: _matmul(a, b[..., None])[..., 0])
define("vecmat", lambda a, b: _matmul(a[..., None, :], b)[..., 0, :])
implements(np.vdot)(lambda a, b: np.ravel(a) @ np.ravel(b))
implements(np.outer)(lambda a, b: np.ravel(a)[:, None] * np.ravel(b))


@implements(np.dot)
def _dot(a: Any, b: Any) -> Any:
    if np.ndim(b) > 2:
        return NotImplemented
    if np.ndim(a) and np.ndim(b):
        return np.matmul(a, b)
    scaled = operator.mul(*lifted(a, b))
    return scaled.copy() if scaled.ndim == 2 and scaled.plain_dtype is FLOAT else scaled  # as BLAS


@implements(np.trace)
def _trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    return np.sum(np.diagonal(a, offset, axis1, axis2), axis=-1)


@implements(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = in_floats(x)
    if ord is None and axis is None and not keepdims:
        return np.sqrt(Array(x.system.total((x * x).data, tuple(range(x.ndim))), x.system))
    axes = axes_of(x, axis)
    options: dict[str, Any] = {"axis": axis, "keepdims": keepdims}
    vector = len(axes) == 1
    if not (vector or len(axes) == 2 or (ord is None and axis is None)):
        raise ValueError("Improper number of dimensions to norm.")
    if ord is None or ord == (2 if vector else "fro"):
        return np.sqrt(np.sum(x * x, **options))
    if not vector and ord in (1, -1, np.inf, -np.inf):
        sums = np.sum(np.absolute(x), axes[abs(ord) != 1], keepdims=True)
        return (np.max if ord > 0 else np.min)(sums, **options)
    if not vector or isinstance(ord, str):
        x.system.refuse("this norm is not one that formulagen knows", "write it out")
    if ord == 0:
        return np.sum(x != 0, **options) * 1.0
    if abs(ord) == np.inf:
        return (np.max if ord > 0 else np.min)(np.absolute(x), **options)
    return np.sum(np.absolute(x) ** ord, **options) ** (1 / ord)


def _square(a: Any) -> int:
    if a.ndim < 2 or a.shape[-1] != a.shape[-2]:
        raise np.linalg.LinAlgError("Last 2 dimensions of the array must be square")
    return int(a.shape[-1])


def _diagonal(a: Any) -> Any:
    return np.diagonal(a, 0, -2, -1)


def _eliminate(rows: Any) -> Any:
    """Gaussian elimination with partial pivoting, in place. Gives the sign of the permutation."""
    sign: Any = np.ones(rows.shape[:-2])
    n, system = rows.shape[-2], rows.system
    for j in range(n - 1):
        rest = rows[..., j:, j:]
        candidates: Any = range(1, n - j)
        if not system.traced and rows.ndim == 2:  # only a row that is largest in some track
            candidates = set(np.abs(rest.data[:, 0, 0].real).argmax(axis=0).tolist()) - {0}
        for i in candidates:
            top, other = rest[..., 0, :], rest[..., i, :]
            swap = other[..., :1] ** 2 > _PIVOT_MARGIN * top[..., :1] ** 2
            top[...], other[...] = np.where(swap, other, top), np.where(swap, top, other)
            sign = np.where(swap[..., 0], -sign, sign)
        rest[..., 1:, 1:] -= rest[..., 1:, :1] / rest[..., :1, :1] * rest[..., :1, 1:]
    return sign


def _substitute(upper: Any, b: Any) -> Any:
    """U⁻¹ b, where U is the upper triangle."""
    x = b.copy()
    for i in reversed(range(upper.shape[-1])):
        x[..., i, :] /= upper[..., i, i, None]
        x[..., :i, :] -= upper[..., :i, i, None] * x[..., i, None, :]
    return x


@implements(np.linalg.solve)
def _solve(a: Any, b: Any) -> Any:
    like = a if type(a) is Array else b
    a, b, system = like.operand(a), like.lift(b).cast(FLOAT), like.system
    a, n = a.astype(float, copy=False), _square(a)
    if b.shape[-2:][:1] != (n,):
        raise ValueError(f"solve: shapes {a.shape} and {b.shape} do not match")
    if type(a) is not Array and a.ndim == 2 and b.ndim <= 2:
        if system.traced:
            return np.linalg.inv(a) @ b
        return b.holding(system.solve_constant(a, b.data))
    if b.ndim == 1:
        return _solve(like.lift(a), b[:, None])[..., 0]
    stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    a, b = (np.broadcast_to(m, stack + m.shape[-2:]) for m in (like.lift(a), b))
    own = system.solve(a.data, b.data)
    if own is not None:
        return Array(own, system)
    rows = np.concatenate([a, b], axis=-1)
    _eliminate(rows)
    raise_if(_diagonal(rows) == 0, np.linalg.LinAlgError("Singular matrix"))
    return _substitute(rows[..., :n], rows[..., n:])


implements(np.linalg.inv)(lambda a: _solve(in_floats(a), np.eye(_square(a))))


@implements(np.linalg.matrix_power)
def _matrix_power(a: Any, n: int) -> Any:
    if n == 0:
        return np.full_like(a, np.eye(_square(a), dtype=bool))
    _square(a)
    product = base = np.linalg.inv(a) if n < 0 else a
    for bit in f"{abs(n):b}"[1:]:  # square and multiply
        product = product @ product @ base if bit == "1" else product @ product
    return product


def _pivots(a: Any) -> tuple[Any, Any]:
    """The factors of the determinant: a sign and the pivots. After a zero they are NaN."""
    _square(a)
    rows = in_floats(a).copy()
    return _eliminate(rows), _diagonal(rows)


@implements(np.linalg.det)
def _det(a: Any) -> Any:
    sign, pivots = _pivots(a)
    value, n = sign * np.prod(pivots, axis=-1), a.shape[-1]
    broken = np.any(value != value)
    if n < 2 or (n > _LARGEST_TRACED_BIRD if a.system.traced else not _possible(broken)):
        return value
    a = product = in_floats(a)
    for _ in range(n - 1):
        later = np.cumsum(_diagonal(product)[..., :0:-1], axis=-1)[..., ::-1]
        factor = np.triu(product, 1)
        factor[..., range(n - 1), range(n - 1)] = -later
        product = factor @ a
    return np.where(value != value, (-1) ** (n - 1) * product[..., 0, 0], value)


def _possible(truth: Any) -> bool:
    return type(truth) is Array or bool(truth)


@implements(np.linalg.slogdet)
def _slogdet(a: Array) -> Any:
    sign, pivots = _pivots(a)
    singular = np.any(pivots == 0, axis=-1)
    return type(np.linalg.slogdet(np.eye(1)))(
        np.where(singular, 0.0, sign * np.prod(np.sign(pivots), axis=-1)),
        np.where(singular, -np.inf, np.sum(np.log(np.absolute(pivots)), axis=-1)),
    )


@implements(np.linalg.cholesky)
def _cholesky(a: Any, *, upper: bool = False) -> Any:
    n, rest = _square(a), in_floats(a.mT if upper else a).copy()
    factor = np.zeros_like(rest)
    for j in range(n):
        column = rest[..., j:, j] / np.sqrt(rest[..., j, j, None])
        factor[..., j:, j], below = column, column[..., 1:]
        rest[..., j + 1 :, j + 1 :] -= below[..., None] * below[..., None, :]
    raise_if(_diagonal(rest) <= 0, np.linalg.LinAlgError("Matrix is not positive definite"))
    return factor.mT.copy() if upper else factor


def _least_squares(a: Any, b: Any, rcond: float) -> Any:
    """a⁺ b. Where numpy might drop a singular value below `rcond`, it refuses or gives NaN."""
    m, n = a.shape[-2:]
    if m < n:
        return _least_squares(a.mT, a.lift(np.eye(n)), rcond).mT @ b
    rest = np.concatenate([a, np.broadcast_to(b, a.shape[:-1] + b.shape[-1:])], axis=-1)
    upper = np.zeros_like(rest[..., :n, :])
    for j in range(n):
        unit = rest[..., j : j + 1] / np.linalg.norm(rest[..., j : j + 1], axis=-2, keepdims=True)
        upper[..., j : j + 1, j:] = row = unit.mT @ rest[..., j:]
        rest[..., j:] -= unit * row
    upper, projected = upper[..., :n], upper[..., n:]
    inverse = _substitute(upper, np.full_like(upper, np.eye(n)))
    sizes = [np.sum(v * v, axis=(-2, -1), keepdims=True) for v in (upper, inverse)]
    # The product bounds the condition number squared. Rounding hides a rank defect below m n ε.
    full_rank = math.prod(sizes) * max(rcond, m * n * EPSILON) ** 2 < 1
    if not (a.system.traced and type(full_rank) is Array) and np.all(full_rank) is not np.True_:
        a.system.refuse("a least-squares problem lacks full rank", "drop the dependent columns")
    return _substitute(upper, projected) * np.where(full_rank, 1.0, np.nan)


@implements(np.linalg.pinv)
def _pinv(a: Any, rcond: float | None = None) -> Any:
    if a.ndim < 2:
        return NotImplemented
    identity = a.lift(np.eye(a.shape[-2]))
    return _least_squares(in_floats(a), identity, _PINV_RCOND if rcond is None else rcond)


class _SingularValues:
    """The last result of `lstsq`, which is seldom read. Any use of it is refused."""

    def __init__(self, system: NumberSystem) -> None:
        self._system = system

    def _refuse(self, *args: Any, **options: Any) -> NoReturn:
        self._system.refuse("it uses the singular values from lstsq", "do without them")

    __array__ = __getitem__ = __len__ = __getattr__ = __eq__ = __ne__ = _refuse


@implements(np.linalg.lstsq)
def _lstsq(a: Any, b: Any, rcond: float | None = None) -> Any:
    like = a if type(a) is Array else b
    a, b = like.operand(a).astype(float, copy=False), like.lift(b).cast(FLOAT)
    if a.ndim != 2 or b.ndim not in (1, 2) or len(a) != len(b):
        raise np.linalg.LinAlgError("Incompatible dimensions")
    (m, n), columns = a.shape, b.reshape(len(b), -1)
    if type(a) is Array:
        x, values = _least_squares(a, columns, rcond or 0.0), _SingularValues(like.system)
        rank, full = np.where(np.isnan(x[0, 0]), np.nan, min(m, n)), True
        rank = narrowed(rank, np.dtype(np.int32))  # unknown in a trace, which cannot branch on it
    else:
        basis = np.linalg.svd(a, full_matrices=False)[0]  # which spans all that matters of b
        inverse, _, rank, values = np.linalg.lstsq(a, basis, rcond)
        share = EPSILON * values[0] / values[rank - 1] if rank else 0.0  # the inverse's own error
        right = like.system.approximate(columns, lambda: share * columns)
        x, full = inverse @ (basis.T @ right), rank == n
    residuals = np.sum((columns - a @ x) ** 2, axis=0) if full and n < m else np.empty(0)
    return x.reshape((n, *b.shape[1:])), residuals, rank, values
