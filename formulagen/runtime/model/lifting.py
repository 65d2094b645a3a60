"""numpy's and math's functions on arguments that they cannot hand to an Array by themselves.

numpy dispatches on an Array, but not on a list or an array of objects that holds some, and its
constructors and `math` do not dispatch at all.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays.array import UFUNCS, Array
from ..arrays.raising import raise_if
from ..arrays.ufuncs import MATH_NAMES

Function = Callable[..., Any]

# These write into their first argument.
WRITERS = frozenset({"at", "copyto", "fill_diagonal", "place", "put", "put_along_axis", "putmask"})
# To these a list is several arrays, and not one.
_JOINERS = frozenset(
    """block choose column_stack concatenate dstack hstack lexsort multi_dot piecewise select stack
    vstack""".split()  # noqa: SIM905
)
# math's functions, and the ufuncs that do the same.
_MATH = {
    getattr(math, name): name
    for name in """cbrt copysign cos cosh degrees erf erfc exp exp2 expm1 fabs fmod hypot isfinite
    isinf isnan log log10 log1p log2 radians sin sinh sqrt tan tanh""".split()  # noqa: SIM905
}
_MATH |= {getattr(math, name): ufunc for ufunc, name in MATH_NAMES.items()}
# Those that raise an error in place of returning NaN or infinity.
_OVERFLOWING = frozenset({"cosh", "exp", "exp2", "expm1", "power", "sinh"})
_RAISING = _OVERFLOWING | {"arccos", "arccosh", "arcsin", "arctanh", "fmod", "sqrt"}
_RAISING |= {"log", "log10", "log1p", "log2"}


def find_array(value: Any) -> Array | None:
    """The first Array in `value`, however deep in lists, tuples and arrays of objects."""
    if type(value) is Array:
        return value
    if type(value) in (list, tuple) or _is_objects(value):
        for item in value.flat if type(value) is np.ndarray else value:
            if (found := find_array(item)) is not None:
                return found
    return None


def apply(function: Function, like: Array, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """function(*args, **options), where the arguments hold numbers of `like`'s system."""
    if function in _MATH:
        return _scalar(function, like, args)
    if function in _CONSTRUCTORS:
        return _CONSTRUCTORS[function](like, *args, **options)
    name = function.__name__
    lift = _each_lifted if name in _JOINERS else _lifted
    written = 1 if name in WRITERS else 0
    result = function(
        *args[:written],
        *[lift(like, value) for value in args[written:]],
        **{key: value if key == "out" else lift(like, value) for key, value in options.items()},
    )
    fresh = _is_objects(result) and result.flags.owndata and "out" not in options
    return like.lift(result) if fresh and find_array(result) is not None else result


def _is_objects(value: Any) -> bool:
    return type(value) is np.ndarray and value.dtype.kind == "O"


def _lifted(like: Array, value: Any) -> Any:
    if type(value) is Array or find_array(value) is None:
        return value
    array = like.lift(value)
    if _is_objects(value):  # this is a copy, so a write through a view of it would be lost
        array.data.flags.writeable = False
    return array


def _each_lifted(like: Array, value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(_each_lifted(like, item) for item in value)
    return _lifted(like, value)


def _array(
    like: Array,
    object: Any,
    dtype: Any = None,
    *,
    copy: bool | None = True,
    order: Any = None,
    subok: bool = False,
    ndmin: int = 0,
) -> Any:
    if _is_objects(object) and dtype is None and not copy:
        return np.array(object, copy=copy, order=order, ndmin=ndmin)
    array = like.lift(object)
    if array is object and (copy or not array.ndim):
        array = array.copy(order or "K")
    elif order in ("C", "F") and not (array if order == "C" else array.T).data.flags.c_contiguous:
        array = array.copy(order)
    if ndmin > array.ndim:
        array = array.reshape((1,) * (ndmin - array.ndim) + array.shape)
    return array if dtype is None else array.astype(dtype, copy=False)


def _asarray(
    like: Array, a: Any, dtype: Any = None, order: str | None = None, *, copy: bool | None = None
) -> Any:
    return _array(like, a, dtype, copy=copy, order=order)


def _contiguous(order: str) -> Function:
    return lambda like, a, dtype=None: _array(like, a, dtype, copy=None, order=order, ndmin=1)


def _full(like: Array, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return _array(like, np.broadcast_to(_array(like, fill_value), shape), dtype)


_CONSTRUCTORS: dict[Any, Function] = {
    np.array: _array,
    np.asarray: _asarray,
    np.asanyarray: _asarray,
    np.ascontiguousarray: _contiguous("C"),
    np.asfortranarray: _contiguous("F"),
    np.float64: lambda like, value: _array(like, value, float),
    np.full: _full,
}


def _scalar(function: Function, like: Array, args: tuple[Any, ...]) -> Any:
    name, traced = _MATH[function], like.system.traced
    numbers: list[Any] = [like.operand(value) for value in args]
    known = like.system.promotes and (traced or hasattr(np, name))
    if any(getattr(number, "ndim", 0) for number in numbers) or not known:
        return function(*args)  # which refuses
    if name == "hypot" and len(args) != 2:
        result: Any = np.linalg.norm(like.lift(args))
    elif name == "log" and len(args) == 2:
        result = np.log(numbers[0]) / np.log(numbers[1])
    else:
        result = UFUNCS[name](getattr(np, name, function), *numbers)
    if name in _RAISING and (traced or not np.isfinite(like.lift(result).data[0]).all()):
        _raise_as_math(name, result, numbers)
    return result


def _raise_as_math(name: str, result: Any, numbers: list[Any]) -> None:
    """CPython's rule: NaN from numbers, or infinity from finite ones, is an error."""
    invalid, infinite = np.isnan(result), np.isinf(result)
    for number in numbers:
        invalid, infinite = invalid & (number == number), infinite & np.isfinite(number)
    if name in _OVERFLOWING:
        pole = numbers[0] == 0  # 0 to a negative power
        raise_if(infinite & np.logical_not(pole), OverflowError("math range error"))
        infinite = infinite & pole
    if name == "power" or name not in _OVERFLOWING:
        raise_if(invalid | infinite, ValueError("math domain error"))
