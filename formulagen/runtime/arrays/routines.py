"""numpy's array functions. Those left out run on arrays of objects, which is exact but slower."""

import functools
import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple
from numpy.lib.stride_tricks import as_strided

from .array import ROUTINES, Array, through_objects
from .ufuncs import Rule, add_methods, lifted


def implements(*functions: Callable[..., Any]) -> Callable[[Rule], Rule]:
    def enter(rule: Rule) -> Rule:
        ROUTINES.update(dict.fromkeys(functions, rule))
        return rule

    return enter


# Functions that only move elements about


def _rearranging(function: Rule, sources: int = 1) -> Rule:
    """Let numpy rearrange the elements' numbers, then fetch the elements. Number 0 is a zero."""

    def rule(*args: Any, **options: Any) -> Any:
        pieces: list[Any] = [np.zeros(1)]

        def number(value: Any) -> Any:
            if type(value) in (list, tuple):
                return type(value)(map(number, value))
            start = sum(map(np.size, pieces))
            pieces.append(np.ravel(value))
            return np.arange(start, start + np.size(value)).reshape(np.shape(value))

        places = function(*map(number, args[:sources]), *args[sources:], **options)
        return np.concatenate(pieces)[places]

    return rule


def _viewing(function: Rule) -> Rule:
    """Let numpy make its view of one component, then widen that to all, so writes go through."""

    def rule(a: Array, *args: Any, **options: Any) -> Any:
        def widened(view: Any) -> Array:
            shape, strides = view.shape + a.data.shape[-2:], view.strides + a.data.strides[-2:]
            return Array(as_strided(view, shape, strides, writeable=view.flags.writeable), a.system)

        if args and function in (np.atleast_1d, np.atleast_2d):  # of several arrays
            return through_objects(lifted(a, *args)[0], function, (a, *args), options)
        views = function(a.data[..., 0, 0], *args, **options)
        return list(map(widened, views)) if type(views) is list else widened(views)

    return rule


_VIEWING = (
    "array_split atleast_1d atleast_2d broadcast_to diagonal expand_dims fliplr flipud hsplit "
    "moveaxis split squeeze swapaxes vsplit"
)
_REARRANGING = (
    "block column_stack delete diag dstack hstack repeat roll stack take tile tril triu vstack"
)
for _name in _VIEWING.split():
    ROUTINES[getattr(np, _name)] = _viewing(getattr(np, _name))
for _name in _REARRANGING.split():
    ROUTINES[getattr(np, _name)] = _rearranging(getattr(np, _name))
ROUTINES[np.flip] = lambda a, axis=None: Array(np.flip(a.data, _axes(a, axis)), a.system)
ROUTINES[np.append] = _rearranging(np.append, sources=2)
ROUTINES[np.shape] = lambda a: a.shape
ROUTINES[np.ndim] = lambda a: a.ndim
ROUTINES[np.size] = lambda a, axis=None: a.size if axis is None else a.shape[axis]
ROUTINES[np.iscomplexobj] = lambda a: False
ROUTINES[np.real] = lambda a: a
ROUTINES[np.copy] = Array.copy
ROUTINES[np.ravel] = Array.ravel
ROUTINES[np.reshape] = lambda a, shape, order="C": a.reshape(shape, order=order)
ROUTINES[np.transpose] = lambda a, axes=None: a.transpose(axes)


@implements(np.concatenate)
def _concatenate(arrays: Any, axis: int | None = 0) -> Array:
    parts = [a.ravel() if axis is None else a for a in lifted(*arrays)]
    axis = normalize_axis_index(axis or 0, parts[0].ndim)
    return Array(np.concatenate([a.data for a in parts], axis), parts[0].system)


@implements(np.full_like)
def _full_like(a: Array, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    shape = a.shape if shape is None else shape
    if dtype is not None and np.dtype(dtype).kind in "biu":
        return np.full(shape, fill_value, dtype)
    return a.lift(np.zeros(shape)) + fill_value


ROUTINES[np.ones_like] = lambda a, *args, **options: _full_like(a, 1, *args, **options)
ROUTINES[np.zeros_like] = lambda a, *args, **options: _full_like(a, 0, *args, **options)
ROUTINES[np.empty_like] = ROUTINES[np.zeros_like]


@implements(np.fill_diagonal)
def _fill_diagonal(a: Any, val: Any) -> None:
    places = np.arange(min(a.shape))
    a[(places,) * a.ndim] = val


# Reductions


def _axes(a: Array, axis: Any) -> tuple[int, ...]:
    return tuple(range(a.ndim)) if axis is None else normalize_axis_tuple(axis, a.ndim)


@implements(np.sum)
def _sum(a: Any, axis: Any = None, dtype: Any = float, *, keepdims: bool = False) -> Array:
    a = a if dtype in (float, None) else a.lift(a.astype(dtype))
    return Array(a.data.sum(_axes(a, axis), keepdims=keepdims), a.system)


@implements(np.mean)
def _mean(a: Array, axis: Any = None, *, keepdims: bool = False) -> Any:
    return _sum(a, axis, keepdims=keepdims) / math.prod(a.shape[i] for i in _axes(a, axis))


@implements(np.cumsum)
def _cumsum(a: Array, axis: int | None = None) -> Array:
    a = a.ravel() if axis is None else a
    return Array(a.data.cumsum(normalize_axis_index(axis or 0, a.ndim)), a.system)


def _folding(pair: Rule) -> Rule:
    def rule(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
        axes = _axes(a, axis)
        kept = [i for i in range(a.ndim) if i not in axes]
        result = functools.reduce(
            pair, a.transpose(*axes, *kept).reshape(-1, *np.take(a.shape, kept))
        )
        return np.expand_dims(result, axes) if keepdims else result

    return rule


implements(np.max, np.amax)(_folding(np.maximum))
implements(np.min, np.amin)(_folding(np.minimum))
ROUTINES[np.any] = lambda a, *args, **options: np.sum(a != 0, *args, **options) != 0
ROUTINES[np.all] = lambda a, *args, **options: np.sum(a == 0, *args, **options) == 0


# Branches


@implements(np.where)
def _where(condition: Any, *choices: Any) -> Any:
    if not choices:
        return condition.objects().nonzero()
    if type(condition) is Array:
        condition = np.not_equal(cast(Any, condition), 0)
    if not any(type(value) is Array for value in (condition, *choices)):
        return np.where(condition, *choices)
    if type(condition) is Array:
        mask, a, b = lifted(condition, *choices)
        return Array(a.system.select(mask.data, a.data, b.data), a.system)
    a, b = lifted(*choices)
    return Array(np.where(np.asarray(condition)[..., None, None], a.data, b.data), a.system)


@implements(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in zip(condlist[::-1], choicelist[::-1], strict=True):
        default = np.where(condition, choice, default)
    return default


@implements(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = (min if a_min is None else a_min), (max if a_max is None else a_max)
    a = a * 1.0 if low is None else np.maximum(a, low)
    return a if high is None else np.minimum(a, high)


@implements(np.round, np.around)
def _round(a: Array, decimals: int = 0) -> Any:
    return np.rint(a * 10.0**decimals) / 10.0**decimals


@implements(np.interp)
def _interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    like = next(v for v in (x, xp, fp, left, right, *xp, *fp) if type(v) is Array)
    x, xp, fp = like.lift(x), like.operand(xp), like.operand(fp)
    if period is not None:
        order = np.argsort(xp % period)
        x, xp, fp = x % period, (xp % period)[order], fp[order]
        xp = np.concatenate([xp[-1:] - period, xp, xp[:1] + period])
        fp = np.concatenate([fp[-1:], fp, fp[:1]])
    value = like.system.interpolate(x, xp, fp)
    value = np.where(x < xp[0], fp[0] if left is None else left, value)
    value = np.where(x >= xp[-1], fp[-1], value)
    value = value if right is None else np.where(x > xp[-1], right, value)
    return np.where(x != x, np.nan, value)


# Others


@implements(np.polyval)
def _polyval(p: Any, x: Any) -> Any:
    return functools.reduce(lambda total, coefficient: total * x + coefficient, p, x * 0.0)


@implements(np.sinc)
def _sinc(x: Any) -> Any:
    y = np.pi * x
    small = y * y < 0.25  # where the derivative of sin(y)/y cancels
    if type(small) is not Array and not small.any():
        return np.sin(y) / y
    series = [(-1) ** k / math.factorial(2 * k + 1) for k in range(12, -1, -1)]
    return np.where(small, _polyval(series, y * y), np.sin(y) / y)


@implements(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1, **ends: Any) -> Any:
    a = np.moveaxis(a, axis, 0)
    edges = {
        name: np.moveaxis(end, axis, 0) if np.ndim(end) else end + np.zeros((1, *a.shape[1:]))
        for name, end in ends.items()
    }
    a = np.concatenate([edges.get("prepend", a[:0]), a, edges.get("append", a[:0])])
    for _ in range(n):
        a = a[1:] - a[:-1]
    return np.moveaxis(a, 0, axis)


add_methods(
    "all any argmax argmin argsort clip cumprod cumsum diagonal dot max mean min prod repeat round "
    "squeeze std sum swapaxes take trace var"
)
