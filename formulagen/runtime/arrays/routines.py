"""Branches, interpolation and differences."""

import functools
import math
from typing import Any

import numpy as np

from .array import BOOL, FLOAT, Array, plain_dtype
from .dispatch import implements, leaves
from .layout import elementwise_layout
from .reductions import axes_of, in_floats
from .ufuncs import below, lifted


def _first_array(*values: Any) -> Array:
    return next(value for value in leaves(values) if type(value) is Array)


@implements(np.nonzero)
def _nonzero(a: Array) -> Any:
    return np.nonzero(a.cast(BOOL).known())


@implements(np.where)
def _where(condition: Any, *choices: Any) -> Any:
    if not choices:
        return _nonzero(condition)
    a, b = choices
    like = a if type(a) is Array else b if type(b) is Array else condition
    condition, a, b = like.operand(condition), like.operand(a), like.operand(b)
    if type(condition) is Array and condition.plain_dtype is not BOOL:
        condition = np.not_equal(condition, 0)
    if Array not in (type(condition), type(a), type(b)):
        return np.where(condition, a, b)
    dtype = FLOAT
    if like.plain_dtype is not FLOAT or like is not (a if type(a) is Array else b):
        types = (v.plain_dtype if type(v) is Array else v for v in (a, b))
        dtype = plain_dtype(np.result_type(*types))
        a, b = (v if type(v) is Array else np.asarray(v).astype(dtype) for v in (a, b))
    a, b = like.lift(a).data, like.lift(b).data
    if type(condition) is Array:
        mask = condition.data
        data = like.system.select(mask, a, b)
    else:
        mask = np.asarray(condition)[..., None, None]
        data = np.where(mask, a, b)
    if data.ndim > 3 and not data.flags.c_contiguous:
        data = elementwise_layout(data, *(v[..., 0, 0] for v in (mask, a, b)))
    return Array(data, like.system, dtype)


@implements(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in zip(condlist[::-1], choicelist[::-1], strict=True):
        default = np.where(condition, choice, default)
    return default.copy()


@implements(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = (min if a_min is None else a_min), (max if a_max is None else a_max)
    if low is None:
        return np.positive(a) if high is None else np.minimum(a, high)
    return np.maximum(a, low) if high is None else np.minimum(np.maximum(a, low), high)


@implements(np.nan_to_num)
def _nan_to_num(
    x: Any, copy: bool = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    result = x.copy("K") if copy or not x.shape else x
    if x.plain_dtype.kind == "f":
        largest = float(np.finfo(x.plain_dtype).max)
        value = np.where(x == np.inf, largest if posinf is None else posinf, x)
        value = np.where(x == -np.inf, -largest if neginf is None else neginf, value)
        result[...] = np.where(x != x, nan, value)
    return result


@implements(np.isclose)
def _isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: bool = False) -> Any:
    a, b = (v.cast(FLOAT) for v in lifted(a, b))
    gap, reach = a - b, atol + rtol * np.maximum(b, -b)
    close = ((gap <= reach) & (gap >= -reach) & np.isfinite(b)) | (np.isinf(b) & (a == b))
    return close | ((a != a) & (b != b)) if equal_nan else close


@implements(np.allclose)
def _allclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: bool = False) -> Any:
    return bool(np.all(_isclose(a, b, rtol, atol, equal_nan)))


@implements(np.round, np.around)
def _round(a: Any, decimals: int = 0) -> Any:
    if a.plain_dtype.kind in "iu" and decimals >= 0:
        sample = np.zeros(1, a.plain_dtype)
        return a if np.round(sample) is sample else a.copy("K")  # numpy's versions differ
    if a.plain_dtype.kind == "b":
        a.system.refuse("it rounds booleans", "multiply them by 1.0 first")
    unit, value = 10.0 ** abs(decimals), in_floats(a)
    rounded = np.rint(value * unit) / unit if decimals >= 0 else np.rint(value / unit) * unit
    return rounded.astype(a.plain_dtype, copy=False)


@implements(np.interp)
def _interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    like = _first_array(x, xp, fp)
    x, xp, fp = (v.astype(float, copy=False) for v in (like.lift(x), *map(like.operand, (xp, fp))))
    if xp.ndim != 1 or xp.shape != fp.shape or not xp.size:
        raise ValueError("xp and fp must be vectors of the same length, and not empty")
    if period is not None:
        period, left, right = abs(period), None, None
        order = np.argsort(xp % period)
        x, xp, fp = x % period, (xp % period)[order], fp[order]
        xp = np.concatenate([xp[-1:] - period, xp, xp[:1] + period])
        fp = np.concatenate([fp[-1:], fp, fp[:1]])
    value = like.system.interpolate(x, xp, fp) if len(xp) > 1 else fp[0]
    if not like.system.traced and type(xp) is not Array and len(xp) > 1:
        points = x.data[..., 0, :].real
        if ((points > xp[0]) & (points < xp[-1])).all():
            return value.copy()
    value = np.where(below(x, xp[0]), fp[0] if left is None else left, value)
    value = np.where(below(x, xp[-1]), value, fp[-1])
    value = value if right is None else np.where(below(xp[-1], x), right, value)
    return (np.where(x != x, np.nan, value) if len(xp) > 1 else value).copy()


def horner(coefficients: Any, x: Any) -> Any:
    """The polynomial with these coefficients, the highest first."""
    return functools.reduce(lambda total, coefficient: total * x + coefficient, coefficients)


@implements(np.polyval)
def _polyval(p: Any, x: Any) -> Any:
    like = _first_array(p, x)
    x = like.lift(x)
    return horner([np.zeros_like(x), *like.operand(p)], x)


@implements(np.sinc)
def _sinc(x: Any) -> Any:
    y = np.pi * x
    small = y * y < 0.25  # where the derivative of sin(y)/y cancels
    if type(small) is not Array and not small.any():
        return np.sin(y) / y
    series = [(-1) ** k / math.factorial(2 * k + 1) for k in range(12, -1, -1)]
    near = y.system.approximate(horner(series, y * y), lambda: 2 / math.factorial(27) * y**26)
    return np.where(small, near, np.sin(y) / y)


@implements(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    if n <= 0:
        return NotImplemented if n else a
    a = _first_array(a, prepend, append).lift(a)
    if prepend is not None or append is not None:
        edge = list(a.shape)
        edge[axis] = 1
        parts = [part for part in (prepend, a, append) if part is not None]
        a = np.concatenate([v if np.ndim(v) else np.broadcast_to(v, edge) for v in parts], axis)
    a = np.moveaxis(a, axis, 0)
    for _ in range(n):
        a = a[1:] != a[:-1] if a.dtype == BOOL else a[1:] - a[:-1]
    return np.moveaxis(a, 0, axis)


@implements(np.gradient)
def _gradient(f: Any, *varargs: Any, axis: Any = None, edge_order: int = 1) -> Any:
    f = in_floats(_first_array(f, varargs).lift(f))
    axes = axes_of(f, axis)
    if len(varargs) <= 1 and not any(map(np.ndim, varargs)):
        varargs = (varargs or (1.0,)) * len(axes)
    if f.plain_dtype is not FLOAT or len(varargs) != len(axes) or edge_order not in (1, 2):
        return NotImplemented
    results = []
    for each, spacing in zip(axes, varargs, strict=True):
        if f.shape[each] <= edge_order:
            raise ValueError("Shape of array too small to calculate a numerical gradient.")
        result = np.empty_like(f)
        spacing = f.operand(spacing) * np.float64(1)
        steps = np.diff(spacing) if spacing.ndim else spacing * np.ones(f.shape[each] - 1)
        np.moveaxis(result, each, -1)[...] = _slopes(np.moveaxis(f, each, -1), steps, edge_order)
        results.append(result)
    return results[0] if len(results) == 1 else tuple(results)


def _slopes(f: Any, steps: Any, edge_order: int) -> Any:
    """At each point of the last axis, the slope of the parabola through it and its neighbours."""
    chords = (f[..., 1:] - f[..., :-1]) / steps
    before, after, spans = chords[..., :-1], chords[..., 1:], steps[:-1] + steps[1:]
    first, last = chords[..., :1], chords[..., -1:]
    inner = (before * steps[1:] + after * steps[:-1]) / spans
    if type(steps) is not Array and (steps == steps[0]).all():  # the middle point drops out
        inner = (f[..., 2:] - f[..., :-2]) / spans
    if edge_order == 2:
        first, last = 2 * first - inner[..., :1], 2 * last - inner[..., -1:]
    return np.concatenate([first, inner, last], axis=-1)
