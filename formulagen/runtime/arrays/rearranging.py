"""numpy's functions that only move elements about. numpy itself works out where they go."""

from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from .array import ROUTINES, Array, as_index, common_dtype, plain_dtype
from .dispatch import arrays_among, implements, mapped, view_through
from .flat import Flat
from .layout import laid_out
from .ufuncs import Rule, lifted

_VIEWING = """array_split broadcast_to diagonal expand_dims fliplr flipud hsplit
moveaxis split squeeze swapaxes vsplit"""
# The functions that copy, each with the names of its leading arguments that hold elements.
_COPYING = {
    **dict.fromkeys(("column_stack", "dstack", "hstack", "vstack"), ("tup",)),
    **dict.fromkeys(("repeat", "resize", "roll", "take"), ("a",)),
    **dict.fromkeys(("tril", "triu"), ("m",)),
    "append": ("arr", "values"),
    "block": ("arrays",),
    "delete": ("arr",),
    "diagflat": ("v",),
    "take_along_axis": ("arr",),
    "tile": ("A",),
}


def _viewing(function: Rule) -> Rule:
    def rule(*args: Any, **options: Any) -> Any:
        args = (*args[:1], *mapped(as_index, args[1:]))
        return view_through(function, args, options)

    return rule


def _at_least(function: Rule, ndim: int) -> Rule:
    return lambda a: a if a.ndim >= ndim else a.reshape(function(a.data[..., 0, 0]).shape)


def _copying(function: Rule, *names: str) -> Rule:
    """Let numpy rearrange the elements' numbers, then fetch the elements. Number 0 is a zero."""

    def rule(*args: Any, dtype: Any = None, **options: Any) -> Any:
        if "casting" in options:
            return NotImplemented
        like = arrays_among(args, options)[0]
        pieces, count = [like.lift([False])], 1

        def numbered(value: Any) -> Any:
            nonlocal count
            if type(value) in (list, tuple) and value:
                return type(value)(map(numbered, value))
            piece = like.lift(value)
            pieces.append(piece)
            numbers = np.empty_like(piece.data[..., 0, 0], np.intp)
            numbers.flat[:] = np.arange(count, count := count + numbers.size)
            return numbers

        sources = [numbered(a) for a in args[: len(names)]]
        options = {k: numbered(v) if k in names else as_index(v) for k, v in options.items()}
        places = np.asarray(function(*sources, *map(as_index, args[len(names) :]), **options))
        data = np.concatenate([a.data.reshape(-1, *like.data.shape[-2:]) for a in pieces])
        result = Array(laid_out(data[places], places), like.system, common_dtype(pieces))
        return _converted(result, dtype)

    return rule


def _converted(joined: Array, dtype: Any) -> Array:
    if dtype is None:
        return joined
    if not np.can_cast(joined.plain_dtype, plain_dtype(dtype), "same_kind"):
        raise TypeError(f"Cannot cast from {joined.plain_dtype} to {dtype} by the rule 'same_kind'")
    return joined.cast(plain_dtype(dtype))


for _name in _VIEWING.split():
    ROUTINES[getattr(np, _name)] = _viewing(getattr(np, _name))
for _name, _sources in _COPYING.items():
    ROUTINES[getattr(np, _name)] = _copying(getattr(np, _name), *_sources)
for _ndim, _function in enumerate((np.atleast_1d, np.atleast_2d, np.atleast_3d), 1):
    ROUTINES[_function] = _at_least(_function, _ndim)
ROUTINES[np.shape] = lambda a: a.shape
ROUTINES[np.ndim] = lambda a: a.ndim
ROUTINES[np.size] = lambda a, axis=None: np.size(a.data[..., 0, 0], axis)
ROUTINES[np.iscomplexobj] = lambda x: False
ROUTINES[np.real] = lambda val: val
ROUTINES[np.imag] = lambda val: val.imag
ROUTINES[np.astype] = lambda x, dtype, *, copy=True: x.astype(dtype, copy=copy)
ROUTINES[np.copy] = lambda a, order="K": a.copy(order)
ROUTINES[np.ravel] = lambda a, order="C": a.ravel(order)
ROUTINES[np.reshape] = lambda a, shape, order="C": a.reshape(shape, order=order)
ROUTINES[np.transpose] = lambda a, axes=None: a.transpose(axes)
_diagonal_matrix = _copying(np.diag, "v")


@implements(np.flip)
def _flip(m: Array, axis: Any = None) -> Any:
    return view_through(np.flip, (m, axis), {}) if m.shape else m.copy()


@implements(np.diag)
def _diag(v: Any, k: int = 0) -> Any:
    return np.diagonal(v, k) if v.ndim == 2 else _diagonal_matrix(v, k)


@implements(np.concatenate)
def _concatenate(arrays: Any, axis: int | None = 0, *, dtype: Any = None) -> Array:
    parts = [a.ravel() if axis is None else a for a in lifted(*arrays)]
    axis = normalize_axis_index(axis or 0, parts[0].ndim)
    data = np.concatenate([a.data for a in parts], axis)
    return _converted(Array(data, parts[0].system, common_dtype(parts)), dtype)


@implements(np.stack)
def _stack(arrays: Any, axis: int = 0, *, dtype: Any = None) -> Array:
    parts = lifted(*arrays)
    data = np.stack([a.data for a in parts], normalize_axis_index(axis, parts[0].ndim + 1))
    return _converted(Array(data, parts[0].system, common_dtype(parts)), dtype)


@implements(np.full_like)
def _full_like(
    a: Array, fill_value: Any, dtype: Any = None, order: Any = "K", *, shape: Any = None
) -> Any:
    a, order = (a.copy("A"), "K") if order == "A" else (a, order)
    if dtype is not None and np.dtype(dtype).kind in "biu" and type(fill_value) is not Array:
        return np.full_like(a.data[..., 0, 0].real, fill_value, dtype, order, shape=shape)
    dtype = a.plain_dtype if dtype is None else plain_dtype(dtype)
    template = np.zeros_like(a.data[..., 0, 0], dtype, order, shape=shape)
    if type(fill_value) is int:
        template[...] = fill_value
        return a.lift(template)
    result = a.lift(template)
    result[...] = fill_value
    return result


def _constant_like(value: int) -> Rule:
    return lambda a, dtype=None, order="K", *, shape=None: _full_like(
        a, value, dtype, order, shape=shape
    )


ROUTINES[np.ones_like] = _constant_like(1)
ROUTINES[np.zeros_like] = ROUTINES[np.empty_like] = _constant_like(0)


# These write into their first argument.


@implements(np.fill_diagonal)
def _fill_diagonal(a: Any, val: Any, wrap: bool = False) -> None:
    chosen = np.zeros(a.shape, bool)
    np.fill_diagonal(chosen, True, wrap)
    Flat(a)[np.flatnonzero(chosen)] = val


@implements(np.put)
def _put(a: Any, ind: Any, v: Any) -> Any:
    if type(a) is not Array:
        return NotImplemented
    Flat(a)[np.ravel(as_index(ind))] = v
    return None


@implements(np.copyto)
def _copyto(dst: Any, src: Any, *, where: Any = True) -> Any:
    if type(dst) is not Array:
        return NotImplemented
    target: Any = dst
    np.multiply(target.lift(src), True, out=target, where=where)
    return None
