"""Finding the names by which the user's code reaches numpy and math, as that code runs.

A trace function (`sys.settrace`, which acts on one thread) sees each function start, whichever
module, method or closure it is, and binds the names that it uses before its first line runs.
"""

import gc
import opcode
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CellType, CodeType, FrameType, ModuleType
from typing import Any

from .bindings import BINDINGS, Namespace, Proxy, Result, entry, unwrapped
from .frames import is_users
from .needs import Needs
from .proxies import PACKAGES, proxy_for


def bind(owner: Namespace | type, name: str) -> bool:
    """Bind the name to a proxy, if it stands for something of numpy's or math's."""
    proxy = proxy_for(entry(owner, name))
    if proxy is not None:
        BINDINGS.bind(owner, name, proxy)
    return proxy is not None


class Search:
    """One call, whose findings go into `needs`."""

    def __init__(self, needs: Needs) -> None:
        self._needs = needs
        self._seen: set[tuple[CodeType, int]] = set()
        self._closures: set[FrameType] = set()

    def run(self, body: Callable[[], Result]) -> Result:
        previous = sys.gettrace()
        try:
            sys.settrace(self._on_call)
            return body()
        finally:
            sys.settrace(previous)
            # Only a frame that has ended shows its cells.
            for cell in gc.get_referents(*self._closures):
                if type(cell) is CellType and any(
                    unwrapped(value) is not value for value in gc.get_referents(cell)
                ):
                    BINDINGS.adopt(cell)
            self._closures.clear()

    def _on_call(self, frame: FrameType, event: str, _: Any) -> Any:
        code, namespace = frame.f_code, frame.f_globals
        if not is_users(frame) or code.co_name == "<module>" or _is_standard(namespace):
            return None
        if (code, id(namespace)) not in self._seen:
            self._seen.add((code, id(namespace)))
            for name in code.co_names:
                if bind(namespace, name):
                    self._needs.remember(namespace, name)
            self._bind_attributes(code, [namespace.get(name) for name in code.co_names])
        self._bind_attributes(code, list(frame.f_locals.values()))
        self._bind_locals(frame)
        if not _imports_package(code):
            return None
        frame.f_trace = self._on_step
        frame.f_trace_opcodes = True  # the import and its use may share a line
        return self._on_step

    def _bind_attributes(self, code: CodeType, objects: list[Any]) -> None:
        """Such as `self.xp`, where `xp` is numpy."""
        for item in objects:
            for owner in _owners(item):
                for name in code.co_names:
                    if type(unwrapped(entry(owner, name))) is ModuleType:
                        self._needs.search |= bind(owner, name)

    def _bind_locals(self, frame: FrameType) -> bool:
        """Arguments, defaults, variables of a closure, and what the function has imported."""
        variables = frame.f_locals
        proxies = {name: p for name, value in variables.items() if (p := proxy_for(value))}
        if proxies:
            self._needs.search = True
            if frame.f_code.co_freevars or frame.f_code.co_cellvars:
                self._closures.add(frame)
            variables.update(proxies)
        return bool(proxies)

    def _on_step(self, frame: FrameType, event: str, _: Any) -> Any:
        if self._bind_locals(frame):
            frame.f_trace_opcodes = False
        return self._on_step


def _owners(item: Any) -> Iterator[Namespace | type]:
    """Where the attributes of a class or an instance are stored. None of its code is run."""
    if issubclass(type(item), type):
        yield from item.__mro__
    elif not issubclass(type(item), ModuleType | Proxy):
        with suppress(AttributeError):
            yield object.__getattribute__(item, "__dict__")
        yield from type(item).__mro__


def _imports_package(code: CodeType) -> bool:
    named = any(name.partition(".")[0] in PACKAGES for name in code.co_names)
    return named and opcode.opmap["IMPORT_NAME"] in code.co_code[::2]


def _is_standard(namespace: Namespace) -> bool:
    return str(namespace.get("__name__")).partition(".")[0] in sys.stdlib_module_names
