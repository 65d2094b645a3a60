"""Binding names to proxies for the length of a call.

A proxy acts as its original in every thread but those inside such a call. Threads may share a
function, so the originals are put back when the last of the calls that overlap has ended.
"""

import os
import sys
import threading
from collections.abc import Callable
from types import CellType, ModuleType
from typing import Any, TypeVar

Namespace = dict[str, Any]
Result = TypeVar("Result")


class Proxy:
    """Compares, prints and pickles as the object that it stands for."""

    def __init__(self, original: Any) -> None:
        self.__wrapped__ = original

    def __eq__(self, other: object) -> bool:
        return self.__wrapped__ is unwrapped(other)

    def __hash__(self) -> int:
        return hash(self.__wrapped__)

    def __repr__(self) -> str:
        return repr(self.__wrapped__)

    def __reduce__(self) -> tuple[Any, ...]:
        if isinstance(self.__wrapped__, ModuleType):
            return __import__, (self.__wrapped__.__name__, None, None, ["__name__"])
        return next, (iter([self.__wrapped__]),)


def unwrapped(value: Any) -> Any:
    return value.__wrapped__ if issubclass(type(value), Proxy) else value


class _Bindings:
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._calls: set[object] = set()
        self._names: dict[tuple[int, str], Any] = {}  # the namespace or class that has each
        self._cells: dict[int, CellType] = {}
        self._last_module = ""

    def during(self, function: Callable[[], Result]) -> Result:
        """function(), which may `bind` names."""
        token = object()
        try:
            with self._lock:
                if not self._calls:
                    self._last_module = next(reversed(sys.modules))
                self._calls.add(token)
            return function()
        finally:
            try:
                self._leave(token)
            except BaseException:  # Ctrl-C part of the way through
                self._leave(token)
                raise

    def bind(self, owner: Namespace | type, name: str, proxy: Proxy) -> None:
        with self._lock:
            self._names[id(owner), name] = owner
            _assign(owner, name, proxy)

    def adopt(self, cell: CellType) -> None:
        """Restore this variable of a closure too."""
        with self._lock:
            self._cells[id(cell)] = cell

    def after_fork(self) -> None:
        """The calls of the parent never end in the child."""
        self._lock = threading.RLock()
        if self._calls:
            self._calls.clear()
            self._restore()

    def _leave(self, token: object) -> None:
        with self._lock:
            self._calls.discard(token)
            if not self._calls:
                self._restore()

    def _restore(self) -> None:
        for (_, name), owner in self._names.items():
            _unbind(owner, name)
        for cell in self._cells.values():
            cell.cell_contents = unwrapped(cell.cell_contents)
        # A module imported meanwhile may have copied a proxy: `from helpers import *`.
        if next(reversed(sys.modules)) != self._last_module:
            for title, module in reversed(sys.modules.copy().items()):
                if title == self._last_module:
                    break
                for name in list(vars(module)) if type(module) is ModuleType else ():
                    _unbind(vars(module), name)
        self._names.clear()
        self._cells.clear()


def entry(owner: Namespace | type, name: str) -> Any:
    return (vars(owner) if isinstance(owner, type) else owner).get(name)


def _assign(owner: Namespace | type, name: str, value: Any) -> None:
    if isinstance(owner, type):
        setattr(owner, name, value)
    else:
        owner[name] = value


def _unbind(owner: Namespace | type, name: str) -> None:
    value = entry(owner, name)
    if unwrapped(value) is not value:
        _assign(owner, name, unwrapped(value))


BINDINGS = _Bindings()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=BINDINGS.after_fork)
