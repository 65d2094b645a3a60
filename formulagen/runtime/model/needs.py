"""What each function was found to need, which is remembered for as long as the function lives."""

import functools
import sys
import weakref
from dataclasses import dataclass, field
from types import FunctionType, MethodType, ModuleType
from typing import Any

from .bindings import Namespace
from .frames import Location


@dataclass
class Needs:
    function: "weakref.ref[Any] | None" = None
    # Global names to bind to proxies. A dict has no weak references, so one to a module or a
    # function stands for its namespace.
    names: set[tuple["weakref.ref[Any]", str]] = field(default_factory=set)
    search: bool = False  # whether it has other names, which each call must find as it runs
    passed: bool = False  # whether its last call on an Array succeeded
    converts: bool = False  # whether it has succeeded on a whole Array turned into objects
    buffers: set[Location] = field(default_factory=set)  # where it makes arrays for our numbers
    kept_buffers: set[Location] = field(default_factory=set)  # those that it keeps afterwards
    failures: set[object] = field(default_factory=set)  # those that proxies did not remove

    def remember(self, namespace: Namespace, name: str) -> None:
        module = sys.modules.get(namespace.get("__name__", ""))
        for owner in (module, self.function and self.function(), *namespace.copy().values()):
            if _namespace(owner) is namespace:
                self.names.add((weakref.ref(owner), name))
                return
        self.search = True

    def globals(self) -> list[tuple[Namespace, str]]:
        return [(_namespace(owner()) or {}, name) for owner, name in self.names.copy()]


_NEEDS: dict[int, Needs] = {}  # by id, since a callable object may define == or have no hash


def needs_of(function: Any) -> Needs:
    """The record of the function or callable object behind any wrappers, partials and methods."""
    while True:
        if type(function) is MethodType:
            owner = function.__self__
            function = _wrapped(owner) or function.__func__
        elif (inner := _wrapped(function)) is not None:
            function = inner
        elif isinstance(function, functools.partial):
            function = function.func
        else:
            break
    if not type(function).__weakrefoffset__:
        function = type(function).__call__
        if type(function) is not FunctionType:
            return Needs()
    if (key := id(function)) not in _NEEDS:
        forget = functools.partial(_NEEDS.pop, key)
        _NEEDS.setdefault(key, Needs(weakref.ref(function, forget)))
    return _NEEDS[key]


def _wrapped(wrapper: Any) -> Any:
    return getattr(wrapper, "__dict__", {}).get("__wrapped__")


def _namespace(owner: Any) -> Namespace | None:
    if type(owner) is ModuleType:
        return vars(owner)
    return owner.__globals__ if type(owner) is FunctionType else None
