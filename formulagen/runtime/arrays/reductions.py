"""Sums, extremes and statistics along axes, and the methods of ufuncs."""

import functools
import itertools
import math
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from .array import FLOAT, ROUTINES, Array, as_index, plain_dtype
from .dispatch import UFUNC_METHODS, implements, narrowed
from .ufuncs import Rule, lifted

_EXTREMES = (np.maximum, np.minimum, np.fmax, np.fmin)


def axes_of(a: Array, axis: Any) -> tuple[int, ...]:
    if axis is None or (axis in (0, -1) and not a.shape):  # numpy lets those pass for a scalar
        return tuple(range(a.ndim))
    return normalize_axis_tuple(axis, a.ndim)


def along_first(a: Array, axes: tuple[int, ...]) -> Any:
    """These axes merged into one, in front of the others."""
    kept = [i for i in range(a.ndim) if i not in axes]
    count = math.prod(a.shape[i] for i in axes)
    return a.transpose([*axes, *kept]).reshape((count, *(a.shape[i] for i in kept)))


def _accumulator(ufunc: np.ufunc, a: Array, dtype: Any) -> Array:
    """`a` in the dtype in which numpy reduces it."""
    if dtype is None and a.plain_dtype is FLOAT and ufunc is np.add:
        return a
    sample = np.ones(1, a.plain_dtype)
    dtype = ufunc.reduce(sample, dtype=dtype and plain_dtype(dtype)).dtype
    if dtype.kind == "f" and dtype != FLOAT and ufunc not in _EXTREMES:
        a.system.refuse(f"it computes in {dtype}", "stay in float64")
    return a.cast(dtype)


def _reduce(
    ufunc: Any,
    array: Any,
    axis: Any = 0,
    dtype: Any = None,
    keepdims: bool = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    a: Any = array if type(array) is Array else lifted(array, initial or 0, where)[0]
    a, axes = _accumulator(ufunc, a, dtype), axes_of(a, axis)
    if ufunc is np.add and where is True and initial is None:
        return narrowed(Array(a.system.total(a.data, axes, keepdims), a.system), a.plain_dtype)
    start = ufunc.identity if initial is None else initial
    if start is None and (where is not True or not all(a.shape[i] for i in axes)):
        raise ValueError(f"{ufunc.__name__} has no identity, so it needs `initial` here")
    if where is not True:
        neutral = start if ufunc in _EXTREMES else ufunc.identity
        if neutral is None:
            a.system.refuse(f"it reduces by {ufunc.__name__} with a mask", "index with the mask")
        a = np.where(np.broadcast_to(where, a.shape), a, a.lift(neutral).cast(a.plain_dtype))
    if ufunc is np.add:
        result = _reduce(ufunc, a, axes, a.plain_dtype)
        result = result if initial is None else result + a.lift(initial).cast(a.plain_dtype)
    elif ufunc is np.logical_or or ufunc is np.logical_and:
        hits = np.sum(a if ufunc is np.logical_or else ~a, axes)
        result = hits != 0 if ufunc is np.logical_or else hits == 0
        result = result if initial is None else ufunc(result, initial)
    else:
        rows = along_first(a, axes)
        if initial is not None or (start is not None and len(rows) < 2):
            rows = np.concatenate([np.full_like(rows, start, shape=(1, *rows.shape[1:])), rows])
        while ufunc in _EXTREMES and len(rows) > 3:  # in pairs, for few calls on a long axis
            even = len(rows) // 2 * 2
            rows = np.concatenate([ufunc(rows[:even:2], rows[1::2]), rows[even:]])
        result = functools.reduce(ufunc, rows) if len(rows) > 1 else rows[0].copy()
    return np.expand_dims(result, axes) if keepdims else result


def _accumulate(ufunc: Any, array: Array, axis: int = 0, dtype: Any = None) -> Any:
    a: Any = _accumulator(ufunc, array, dtype)
    axis = normalize_axis_index(axis, a.ndim)
    if ufunc is np.add:
        return narrowed(Array(a.system.running_total(a.data, axis), a.system), a.plain_dtype)
    result = a.copy("K")
    rows = np.moveaxis(result, axis, 0)
    for before, i in itertools.pairwise(range(len(rows))):
        rows[i] = ufunc(rows[before], rows[i])
    return result


def _outer(ufunc: Any, a: Any, b: Any) -> Any:
    a, b = lifted(a, b)
    return ufunc(a.reshape(a.shape + (1,) * b.ndim), b)


def _at(ufunc: Any, a: Any, indices: Any, b: Any) -> None:
    target, values = lifted(a, b)
    if target is not a:
        target.system.refuse_conversion(
            "it stores a result in a plain array", "start from np.zeros_like(x)"
        )
    places = np.arange(a.size).reshape(a.shape)[as_index(indices)]
    spread: Any = np.broadcast_to(values, np.shape(places))
    for place, value in zip(np.ravel(places), spread.flat, strict=True):
        index = np.unravel_index(place, a.shape)
        a[index] = ufunc(a[index], value)


UFUNC_METHODS.update(reduce=_reduce, accumulate=_accumulate, outer=_outer, at=_at)


def _total(ufunc: np.ufunc) -> Rule:
    return lambda a, axis=None, dtype=None, *, keepdims=False, initial=None, where=True: _reduce(
        ufunc, a, axis, dtype, keepdims, initial, where
    )


def _extreme(ufunc: np.ufunc) -> Rule:
    return lambda a, axis=None, *, keepdims=False, initial=None, where=True: _reduce(
        ufunc, a, axis, None, keepdims, initial, where
    )


def _running(ufunc: np.ufunc) -> Rule:
    return lambda a, axis=None, dtype=None: _accumulate(
        ufunc, a.ravel() if axis is None or not a.shape else a, axis or 0, dtype
    )


ROUTINES[np.sum], ROUTINES[np.prod] = _total(np.add), _total(np.multiply)
ROUTINES[np.cumsum], ROUTINES[np.cumprod] = _running(np.add), _running(np.multiply)
ROUTINES[np.any], ROUTINES[np.all] = _extreme(np.logical_or), _extreme(np.logical_and)
ROUTINES[np.nanmax] = lambda a, axis=None, *, keepdims=False: _reduce(
    np.fmax, a, axis, None, keepdims
)
ROUTINES[np.nanmin] = lambda a, axis=None, *, keepdims=False: _reduce(
    np.fmin, a, axis, None, keepdims
)
implements(np.max, np.amax)(_extreme(np.maximum))
implements(np.min, np.amin)(_extreme(np.minimum))


@implements(np.count_nonzero)
def _count_nonzero(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return np.sum(a != 0, axis, keepdims=keepdims)


@implements(np.nansum)
def _nansum(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return np.sum(np.where(a != a, False, a), axis, keepdims=keepdims)


def in_floats(a: Array) -> Any:
    """Integers and booleans as float64, as numpy averages them."""
    if a.plain_dtype.kind == "f" and a.plain_dtype is not FLOAT:
        a.system.refuse(f"it computes in {a.plain_dtype}", "stay in float64")
    return a.cast(FLOAT)


def _count(a: Array, axis: Any, keepdims: bool, where: Any) -> Any:
    if where is True:
        return math.prod(a.shape[i] for i in axes_of(a, axis))
    return np.sum(np.broadcast_to(where, a.shape), axis, keepdims=keepdims)


@implements(np.mean)
def _mean(
    a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False, where: Any = True
) -> Any:
    a = a if type(a) is Array else where.lift(a)
    if plain_dtype(dtype) is not FLOAT:
        a.system.refuse(f"it averages in {np.dtype(dtype)}", "stay in float64")
    total = _reduce(np.add, in_floats(a), axis, None, keepdims, None, where)
    count = _count(a, axis, keepdims, where)
    return total / count if type(count) is not int or count else total * np.nan


@implements(np.nanmean)
def _nanmean(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return _mean(a, axis, keepdims=keepdims, where=a == a)


@implements(np.var)
def _var(
    a: Any, axis: Any = None, dtype: Any = None, *, ddof: float = 0, keepdims: bool = False
) -> Any:
    squares = np.sum((a - _mean(a, axis, dtype, keepdims=True)) ** 2, axis, keepdims=keepdims)
    freedom = _count(a, axis, keepdims, True) - ddof
    return squares / freedom if freedom > 0 else squares * np.inf


@implements(np.std)
def _std(
    a: Any, axis: Any = None, dtype: Any = None, *, ddof: float = 0, keepdims: bool = False
) -> Any:
    return np.sqrt(_var(a, axis, dtype, ddof=ddof, keepdims=keepdims))


@implements(np.cov)
def _cov(m: Any, y: Any = None, rowvar: bool = True, bias: bool = False, ddof: Any = None) -> Any:
    tables: list[Any] = [a.cast(FLOAT) for a in (lifted(m) if y is None else lifted(m, y))]
    if any(a.ndim > 2 or (not rowvar and a.shape[:-1] == (1,)) for a in tables):
        return NotImplemented  # numpy's versions differ on a single row
    rows = np.vstack([a if rowvar else a.T for a in tables])
    rows = rows - np.mean(rows, axis=1, keepdims=True)
    freedom = rows.shape[1] - (int(not bias) if ddof is None else ddof)
    return np.squeeze(rows @ rows.T * (1 / freedom if freedom > 0 else np.inf))


@implements(np.corrcoef)
def _corrcoef(x: Any, y: Any = None, rowvar: bool = True) -> Any:
    c = np.cov(x, y, rowvar)
    if not c.ndim:
        return c / c
    deviations = np.sqrt(np.diagonal(c))
    return c / deviations[:, None] / deviations
