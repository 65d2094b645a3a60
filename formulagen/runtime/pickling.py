"""Pickling the user's functions by value: their code, and the globals that it reads now.

Plain pickle sends a function's name, which fails for a lambda and misses any change made since its
module was imported. Classes go by value only with cloudpickle, which an emitted filter may lack.
"""

import dis
import functools
import gc
import io
import marshal
import pickle
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import suppress
from contextvars import ContextVar
from importlib import import_module
from itertools import chain
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, ForwardRef, TypeVar

import numpy as np

from .errors import FormulagenError

try:
    _library: Any = import_module("cloudpickle")
except ImportError:
    _library = pickle

_READS_GLOBAL = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
_ATTRIBUTES = (
    "__name__",
    "__qualname__",
    "__module__",
    "__doc__",
    "__defaults__",
    "__kwdefaults__",
)
_IMPORT_STATE = ("__builtins__", "__loader__", "__spec__", "__warningregistry__")
_CACHED = type(functools.cache(len))
_LOCKS = {type(threading.Lock()): threading.Lock, type(threading.RLock()): threading.RLock}

# In the context, so that it reaches a pickler that some object's __reduce__ starts.
_blank_modules: ContextVar[Collection[str]] = ContextVar("blank_modules", default=())
_registry_lock = threading.Lock()


class Unpicklable(FormulagenError):
    """A value cannot leave this process. Its cause says why."""


def pickled(value: Any, blank_modules: Collection[str] = ()) -> bytes:
    """The receiver holds empty modules under these names, which the pickle fills as it needs."""
    token, content = _blank_modules.set(blank_modules), io.BytesIO()
    try:
        Pickler(content).dump(value)
    except Exception as error:
        raise Unpicklable(
            f"The function or its data cannot be sent to another process ({error}). Open files "
            "and connections inside it, or use a ThreadPoolExecutor as workers."
        ) from error
    finally:
        _blank_modules.reset(token)
    return content.getvalue()


class Pickler(_library.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._blank = _blank_modules.get()
        self._namespaces: dict[tuple[int, bool], _Namespace] = {}

    def reducer_override(self, item: Any) -> Any:
        """Contents follow as state, after the object exists, since they may lead back to it."""
        if isinstance(item, FunctionType) and not self._is_importable(item):
            return self._reduce_function(item)
        if type(item) is _CACHED and not self._is_importable(item):
            return _reduce_cached(item)
        if type(item) in _LOCKS and self._blank:  # the copy is for one thread of another process
            return _LOCKS[type(item)], ()
        if isinstance(item, CodeType):
            return marshal.loads, (marshal.dumps(item),)
        if isinstance(item, CellType):
            return _cell, (), _contents(item), None, None, _fill_cell
        if isinstance(item, ModuleType) and sys.modules.get(item.__name__) is item:
            if "__reduce__" in vars(item):  # a module that was built in memory
                return vars(item)["__reduce__"]()
            if item.__name__ not in self._blank:
                return import_module, (item.__name__,)
            state = {k: value for k, value in vars(item).items() if k not in _IMPORT_STATE}
            return import_module, (item.__name__,), state
        if type(item) is functools.cached_property:  # which holds a lock on Python 3.11
            return functools.cached_property, (item.func,), {"attrname": item.attrname}
        if type(item) is np.errstate:  # a decorator, whose marker for no `call` is not picklable
            options = {name: getattr(item, f"_{name}") for name in ("all", "call", *np.geterr())}
            given = {k: v for k, v in options.items() if isinstance(v, str) or callable(v)}
            return functools.partial(np.errstate, **given), ()
        if isinstance(item, ForwardRef):  # an annotation, which holds all its module's globals
            return ForwardRef, (item.__forward_arg__,)
        if type(item) is TypeVar and item.__module__ in self._blank:  # which would go by name
            return TypeVar, (item.__name__,)
        if isinstance(item, type) and item.__module__ in self._blank:
            return self._reduce_class(item)
        return NotImplemented if _library is pickle else super().reducer_override(item)

    def _is_importable(self, function: Any) -> bool:
        if function.__module__ == "__main__" or function.__module__ in self._blank:
            return False
        found: Any = sys.modules.get(function.__module__)
        if getattr(found, "__spec__", None) is None:
            return False
        for name in function.__qualname__.split("."):
            found = getattr(found, name, None)
        return found is function

    def _reduce_function(self, function: FunctionType) -> tuple[Any, ...]:
        scope, cells = function.__globals__, function.__closure__ or ()
        name = str(scope.get("__name__"))
        module = sys.modules.get(name)
        loaded = getattr(module, "__dict__", None) is scope
        # The wrapper that a library's decorator made, such as np.errstate's, reads that library.
        foreign = loaded and name not in (function.__module__, "__main__", *self._blank)
        foreign = foreign and getattr(module, "__spec__", None) is not None
        shared = foreign or (loaded and name in self._blank)
        namespace = self._namespaces.setdefault((id(scope), shared), _Namespace(name, shared))

        code = list(_instructions(function.__code__))
        read = [step.argval for step in code if step.opname in _READS_GLOBAL]
        values = {key: scope[key] for key in (*read, "__package__", "__file__") if key in scope}
        imported = {step.argval for step in code if step.opname == "IMPORT_NAME"}
        modules = [sys.modules[key] for key in self._blank if _leads_to(key, imported)]
        words = {step.argval for step in code if step.opcode in dis.hasname}
        for value in (*values.values(), *(item for cell in cells for item in _contents(cell))):
            modules += _submodules(value, words)

        attributes = {key: getattr(function, key) for key in _ATTRIBUTES} | vars(function)
        state = {} if foreign else values, attributes, modules
        return _function, (function.__code__, namespace, cells), state, None, None, _fill_function

    def _reduce_class(self, cls: type) -> Any:
        """cloudpickle takes this choice only from its registry, which is left as it was."""
        if _library is pickle:
            raise pickle.PicklingError(f"the class {cls.__name__} needs cloudpickle installed")
        module = sys.modules[cls.__module__]
        with _registry_lock:
            if module.__name__ in _library.list_registry_pickle_by_value():
                return super().reducer_override(cls)
            _library.register_pickle_by_value(module)
            try:
                return super().reducer_override(cls)
            finally:
                _library.unregister_pickle_by_value(module)


class _Namespace:
    """It unpickles as the module that holds some functions' globals."""

    def __init__(self, name: str, shared: bool) -> None:
        self.name, self.shared = name, shared

    def __reduce__(self) -> tuple[Any, ...]:
        return import_module if self.shared else _module, (self.name,)


def _reduce_cached(cached: Any) -> tuple[Any, ...]:
    """With its entries, since the user may have changed a result in place, or drawn it at random.

    CPython shows them only to the garbage collector. After the wrapper's type come the key, result
    and type of each link, if the cache is bounded, and then the dict.
    """
    parts, options = gc.get_referents(cached)[1:], cached.cache_parameters()
    count = cached.cache_info().currsize
    end = 3 * count if options["maxsize"] else 0
    if type(parts[end]) is not dict or len(parts[end]) != count:
        raise pickle.PicklingError(f"the cache of {cached.__name__} cannot be read")
    entries = dict(zip(parts[:end:3], parts[1:end:3], strict=True)) if end else parts[0]
    separator = [p for p in parts if type(p) is object][-1]  # before the keywords in a key
    return _cached, (cached.__wrapped__, options, entries, separator)


def _cached(function: Any, options: Any, entries: dict[Any, Any], separator: object) -> Any:
    """A new cache, which first looks among the entries, by the keys that functools makes."""

    @functools.wraps(function)
    def recalled(*args: Any, **keywords: Any) -> Any:
        key: Any = (*args, separator, *chain(*keywords.items())) if keywords else args
        if options["typed"]:
            key += tuple(map(type, (*args, *keywords.values())))
        elif len(key) == 1 and type(key[0]) in (int, str):
            key = key[0]
        return entries.pop(key) if key in entries else function(*args, **keywords)

    return functools.lru_cache(**options)(recalled)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _leads_to(module: str, imported: Collection[str]) -> bool:
    """Whether importing one of these names also imports `module`."""
    return any(f"{name}.".startswith(f"{module}.") for name in imported)


def _submodules(value: Any, words: Collection[str]) -> Iterator[ModuleType]:
    """Code that reads `xml.dom` names only `xml`, which does not import the rest."""
    if isinstance(value, ModuleType):
        for word in words:
            module = sys.modules.get(name := f"{value.__name__}.{word}")
            if module is not None and module.__name__ == name:
                yield module
                yield from _submodules(module, words)


def _contents(cell: CellType) -> list[Any]:
    with suppress(ValueError):  # a variable that has no value yet
        return [cell.cell_contents]
    return []


def _module(name: str) -> ModuleType:
    return ModuleType(name)


def _cell() -> CellType:
    return CellType()


def _fill_cell(cell: CellType, contents: list[Any]) -> None:
    for value in contents:
        cell.cell_contents = value


def _function(code: CodeType, namespace: ModuleType, cells: tuple[CellType, ...]) -> FunctionType:
    vars(namespace).setdefault("__builtins__", vars(import_module("builtins")))
    return FunctionType(code, vars(namespace), closure=cells)


def _fill_function(function: FunctionType, state: tuple[Any, ...]) -> None:
    values, attributes, _ = state  # the modules had only to be loaded
    function.__globals__.update(values)
    for name, value in attributes.items():
        setattr(function, name, value)
