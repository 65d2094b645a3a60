"""Noticing that something a function can read has changed.

A plain call shows a changed value, but not a changed slope: k·x is 0 at 0 for every k.
"""

import functools
import operator
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from enum import Enum
from types import CodeType, FunctionType, MethodType, ModuleType, NoneType, SimpleNamespace
from typing import Any

import numpy as np

from ..runtime.model.bindings import unwrapped

IMMUTABLE = (int, float, complex, str, bytes, NoneType, np.number, np.bool_, Enum)

_MOST_OBJECTS = 10_000  # that are looked into, the nearest first
_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "pandas", __name__.partition(".")[0]}
_RECORDS = {"argparse", "scipy", "pandas"}  # libraries whose objects may hold a user's numbers
_ATTRIBUTES = {
    FunctionType: ("__code__", "__defaults__", "__kwdefaults__"),
    MethodType: ("__func__", "__self__"),
    functools.partial: ("func", "args", "keywords"),
    property: ("fget",),
    functools.cached_property: ("func",),
    staticmethod: ("__func__",),
    classmethod: ("__func__",),
}


class Snapshot:
    """What the roots lead to by globals, closures, attributes and containers, as it is now."""

    def __init__(self, roots: Iterable[Any]) -> None:
        self._reads: list[Callable[[], Any]] = []
        self._values: list[Any] = []  # what each of those gave
        self._collections: list[tuple[Any, list[Any]]] = []
        self._arrays: list[tuple[Any, tuple[int, ...], bytearray]] = []
        self._modules: list[ModuleType] = []
        self._names: set[str] = set()  # in all the code that was reached
        self._watched: set[tuple[int, Any]] = set()
        seen: dict[int, Any] = {}
        pending = deque(roots)
        while pending and len(seen) < _MOST_OBJECTS:
            item = unwrapped(pending.popleft())
            if not isinstance(item, IMMUTABLE) and id(item) not in seen:
                seen[id(item)] = item
                pending += self._parts(item)
            if not pending:
                for module in self._modules:
                    pending += self._entries(vars(module), self._names & vars(module).keys())

    def holds(self) -> bool:
        if not _same(list(map(operator.call, self._reads)), self._values):
            return False
        for collection, items in self._collections:
            if not _same(collection, items):
                return False
        return not self._arrays or all(map(_is_intact, self._arrays))

    def forget_changed(self) -> None:
        """What the function changes by itself, such as a count of its calls, is no input of it."""
        pairs = zip(self._reads, self._values, strict=True)
        kept = [(read, value) for read, value in pairs if _same([read()], [value])]
        self._reads, self._values = [read for read, _ in kept], [value for _, value in kept]
        self._collections = [pair for pair in self._collections if _same(*pair)]
        self._arrays = list(filter(_is_intact, self._arrays))

    def _parts(self, item: Any) -> Iterator[Any]:
        """Watch the item, and give what it refers to."""
        kind = type(item)
        if isinstance(item, np.ndarray):
            self._arrays.append((item, item.shape, bytearray(np.asarray(item).tobytes())))
        elif isinstance(item, dict):
            yield self._watch(len, item)
            yield from self._entries(item, list(item))
        elif isinstance(item, list | set | deque):
            self._collections.append((item, list(item)))
            yield from item
        elif isinstance(item, tuple):
            yield from item
        elif isinstance(item, ModuleType):
            self._modules += [item] * (_package(item.__name__) not in _LIBRARIES)
        elif isinstance(item, type):
            if _package(item.__module__) not in _LIBRARIES:
                yield from self._entries(vars(item), list(vars(item)))
                yield from item.__bases__
        elif kind is FunctionType:
            yield from self._of_function(item)
        elif kind in _ATTRIBUTES:
            yield from (getattr(item, name) for name in _ATTRIBUTES[kind])
        elif kind is SimpleNamespace or _package(kind.__module__) not in _LIBRARIES - _RECORDS:
            yield from (kind, getattr(item, "__dict__", None))
            slots = (name for base in kind.__mro__ for name in vars(base).get("__slots__", ()))
            yield from (self._watch(getattr, item, name, None) for name in slots)

    def _of_function(self, function: FunctionType) -> Iterator[Any]:
        yield from (self._watch(_contents, cell) for cell in function.__closure__ or ())
        if _package(function.__globals__.get("__name__")) not in _LIBRARIES:
            names = set(_names_in(function.__code__))
            self._names |= names
            yield from (self._watch(getattr, function, name) for name in _ATTRIBUTES[FunctionType])
            yield from self._entries(function.__globals__, names & function.__globals__.keys())
            yield from self._entries(vars(function), list(vars(function)))

    def _entries(self, mapping: Any, keys: Iterable[Any]) -> list[Any]:
        fresh = [key for key in keys if (id(mapping), key) not in self._watched]
        self._watched.update((id(mapping), key) for key in fresh)
        return [self._watch(mapping.get, key) for key in fresh]

    def _watch(self, read: Callable[..., Any], *arguments: Any) -> Any:
        self._reads.append(functools.partial(read, *arguments))
        self._values.append(read(*arguments))
        return self._values[-1]


def is_same(a: Any, b: Any) -> bool:
    equal = type(a) is type(b) and isinstance(a, IMMUTABLE) and a == b
    return bool(equal) or unwrapped(a) is unwrapped(b)


def _same(now: Any, before: list[Any]) -> bool:
    return len(now) == len(before) and (
        all(map(operator.is_, now, before)) or all(map(is_same, now, before))
    )


def _is_intact(record: tuple[Any, tuple[int, ...], bytearray]) -> bool:
    array, shape, content = record
    in_place = array.flags.c_contiguous and array.dtype.kind in "biuf"
    return bool(
        array.shape == shape
        and content == (array.data if in_place else np.asarray(array).tobytes())
    )


def _contents(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # it is not assigned yet
        return None


def _package(module: Any) -> str:
    return str(module).partition(".")[0]


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)
