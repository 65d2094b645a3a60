"""What the user's names for numpy, math and their functions are bound to during a call."""

import functools
import threading
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .bindings import Proxy, unwrapped
from .buffers import Buffers, note_write
from .lifting import WRITERS, apply, find_array

PACKAGES = ("numpy", "math")
_FUNCTIONS = (FunctionType, BuiltinFunctionType, type(np.sum))


class _Thread(threading.local):
    buffers: Buffers | None = None  # of the call with proxies that this thread is in


THREAD = _Thread()


def proxy_for(value: Any) -> Proxy | None:
    """None unless `value` is a module or a function of numpy or math, or a proxy already."""
    value = unwrapped(value)
    if type(value) is ModuleType:
        return _ModuleProxy(value) if _in_packages(value.__name__) else None
    if value is np.r_ or value is np.c_:
        return _ConcatenatorProxy(value)
    if value is np.float64:
        return _FloatProxy(value)
    if type(value) is np.ufunc or (type(value) in _FUNCTIONS and _in_packages(_home(value))):
        return _FunctionProxy(value)
    return None


def _home(function: Any) -> Any:
    return "numpy" if type(getattr(function, "__self__", None)) is np.ufunc else function.__module__


def _in_packages(module: Any) -> bool:
    return str(module).partition(".")[0] in PACKAGES


@functools.lru_cache(maxsize=1024)
def _member(value: Any) -> Any:
    return proxy_for(value) or value


class _ModuleProxy(Proxy):
    def __getattr__(self, name: str) -> Any:
        value = getattr(self.__wrapped__, name)
        if THREAD.buffers and (
            callable(value) or type(value) is ModuleType or name in ("r_", "c_")
        ):
            return _member(value)
        return value


class _FunctionProxy(_ModuleProxy):
    def __call__(self, /, *args: Any, **options: Any) -> Any:
        function, buffers = self.__wrapped__, THREAD.buffers
        if buffers is None:
            return function(*args, **options)
        given = (*args, *options.values()) if options else args
        like = find_array(given)
        if like is not None:
            if buffers.watch:
                note_write(args[0] if args and function.__name__ in WRITERS else options.get("out"))
            return apply(function, like, args, options)
        result = function(*map(unwrapped, args), **options)
        made = type(result) is np.ndarray and result.dtype == float and result.flags.owndata
        return buffers.fresh(result) if made and all(result is not a for a in given) else result


class _ConcatenatorProxy(Proxy):
    """np.r_ and np.c_, which make an ndarray of each piece."""

    def __getitem__(self, key: Any) -> Any:
        pieces = key if type(key) is tuple else (key,)
        like = find_array(pieces)
        if like is None or any(isinstance(p, str | slice) for p in pieces):
            return self.__wrapped__[key]
        if self.__wrapped__ is np.c_:
            return np.column_stack([like.lift(piece) for piece in pieces])
        return np.concatenate([np.atleast_1d(like.lift(piece)) for piece in pieces])


class _FloatProxy(_FunctionProxy):
    """np.float64, which is also a dtype and a class."""

    dtype = np.dtype(float)

    def __instancecheck__(self, value: Any) -> bool:
        return isinstance(value, np.float64)

    def __subclasscheck__(self, cls: type) -> bool:
        return issubclass(cls, np.float64)
