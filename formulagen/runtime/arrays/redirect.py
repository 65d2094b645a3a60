"""A second try for code that hands Arrays to functions which offer no way to intercept them.

`np.array([x[0], 1.0])` makes an array of objects, for which numpy has no linear algebra, and
`np.asarray(x, float)` refuses. For the length of one call such names lead to wrappers, which act
only on the numbers of that call, and only when the user's own code is the caller.
"""

import math
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import FrameType, ModuleType
from typing import Any

import numpy as np

from .array import UFUNCS, Array
from .ufuncs import MATH_NAMES

Function = Callable[..., Any]

_LIBRARIES = ("numpy", "scipy", "pandas", __name__.rpartition(".runtime.")[0])
_LINEAR_ALGEBRA = ("cholesky", "det", "inv", "norm", "slogdet", "solve")
_BUFFERS = ("empty", "eye", "identity", "ones", "zeros")
# math's functions, and the ufuncs that do the same.
_MATH = {
    name: name
    for name in """cbrt copysign cos cosh degrees erf erfc exp exp2 expm1 fabs fmod hypot isfinite
    isinf isnan log log10 log1p log2 radians sin sinh sqrt tan tanh""".split()  # noqa: SIM905
}
_MATH |= {name: ufunc for ufunc, name in MATH_NAMES.items()}
_lock = threading.RLock()


def is_users(frame: FrameType) -> bool:
    module = str(frame.f_globals.get("__name__"))
    return not any(module == name or module.startswith(f"{name}.") for name in _LIBRARIES)


@contextmanager
def redirected(like: Array, namespaces: Iterable[dict[str, Any]]) -> Iterator[None]:
    """Within this block, the user's fresh arrays of `like`'s numbers are Arrays.

    `namespaces` are the user's, which may hold the functions too: `from numpy import array`.
    """
    with _lock:
        stand_ins = {id(getattr(module, name)): new for module, name, new in _stand_ins(like)}
        places = [
            (namespace, name, value)
            for namespace in (vars(np), vars(np.linalg), vars(math), *namespaces)
            for name, value in namespace.copy().items()
            if id(value) in stand_ins
        ]
        try:
            for namespace, name, original in places:
                namespace[name] = _wrapped(original, stand_ins[id(original)], like)
            yield
        finally:
            for namespace, name, original in places:
                namespace[name] = original


def _stand_ins(like: Array) -> Iterator[tuple[ModuleType, str, Function]]:
    yield from ((np, "array", _array), (np, "asarray", _asarray))
    yield from ((np.linalg, name, _on_arrays) for name in _LINEAR_ALGEBRA)
    if like.system.traced:  # which has no fallback, and pays for this only once
        yield from ((np, name, _buffer) for name in _BUFFERS)
        yield from ((math, name, _scalar) for name in _MATH)


def _wrapped(original: Function, stand_in: Function, like: Array) -> Function:
    thread = threading.get_ident()

    def wrapper(*args: Any, **options: Any) -> Any:
        ours = stand_in is _buffer or _holds(args, like)
        if ours and threading.get_ident() == thread and is_users(sys._getframe(1)):
            return stand_in(original, like, *args, **options)
        return original(*args, **options)

    wrapper.__name__ = original.__name__
    return wrapper


def _holds(value: Any, like: Array) -> bool:
    if type(value) is np.ndarray and value.dtype == object:
        value = tuple(value.flat)
    if type(value) in (list, tuple):
        return any(_holds(item, like) for item in value)
    return type(value) is Array and value.system is like.system


def _asarray(_: Function, like: Array, value: Any, dtype: Any = None, **options: Any) -> Any:
    array = like.lift(value)
    return array if dtype is None else array.astype(dtype, copy=False)


def _array(original: Function, like: Array, *args: Any, ndmin: int = 0, **options: Any) -> Any:
    array = _asarray(original, like, *args, **options).copy()
    return array.reshape((1,) * (ndmin - array.ndim) + array.shape)


def _on_arrays(original: Function, like: Array, *args: Any, **options: Any) -> Any:
    return original(*(like.lift(a) if _holds(a, like) else a for a in args), **options)


def _buffer(original: Function, like: Array, *args: Any, **options: Any) -> Any:
    buffer = original(*args, **options)
    if buffer.dtype != float:
        return buffer
    return like.lift(np.zeros_like(buffer) if original.__name__ == "empty" else buffer)


def _scalar(original: Function, like: Array, *args: Any) -> Any:
    name = _MATH[original.__name__]
    if name == "hypot":  # of any number of coordinates
        return np.linalg.norm(like.lift(args))  # type: ignore[call-overload]
    if name == "log" and len(args) == 2:
        return np.log(args[0]) / np.log(args[1])
    return UFUNCS[name](getattr(np, name, original), *args)
