"""A model file: Python that defines f, h, Q, R, x0, P0 and the columns that are measured."""

import ast
import difflib
import inspect
import io
import linecache
import re
import symtable
import sys
import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ..files import read_bytes
from ..runtime.errors import FormulagenError
from ..runtime.filters import GaussianFilter, Sensor, engine_of
from ..runtime.filters.options import SENSOR_OPTIONS
from ..runtime.filters.sensors import Name
from ..tables.encoding import decoded, encodings
from .flags import METHODS
from .newer_options import FORMS, SENSOR_PARTS, has_only_sensors, judged

_PARTS = ("f", "h", "Q", "R", "x0", "P0")
_OPTIONS = (
    *("params", "continuous", "substeps", "angles", "state_angles", "gate", "vectorized"),
    *("first", "t0"),
)
_OPTIONAL = (*_OPTIONS, "states", "prior")
_TUNING = ("alpha", "beta", "kappa", "gamma", "interval", "weight")
_KNOWN = {*_PARTS, "measurements", *_OPTIONAL, *_TUNING}
_MODULE = "formulagen_model"
# The likeness of names, by difflib, that suggests a misspelling. A warning needs more than a hint.
_MISSPELT_OPTION, _MISSPELT_PART = 0.85, 0.75
_CODING = re.compile(rb"^[ \t]*#.*?coding[:=][ \t]*([-\w.]+)", re.MULTILINE)


class ModelFile:
    """What a file defines, and on which lines.

    measurements: the columns that each sensor reads, under None for the file's own h.
    inputs: for each input that is not one number, an array of the names of its columns.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._source = _read(path)
        self._lines: dict[str, int] = {}
        self._known = set(_KNOWN)  # with the newer options that the file turns out to set
        self._options: dict[str, Any] = {}
        self.measurements: dict[Name, tuple[str, ...]] = {}
        with self.locating_errors():
            self.defined = self._executed()
            own_h = not has_only_sensors(self.defined) or any(map(self._is_spare, SENSOR_PARTS))
            self._require(*(k for k in (*_PARTS, "measurements") if own_h or k not in SENSOR_PARTS))
            if own_h:
                self.measurements[None] = _names("measurements", self.defined["measurements"])
            self._parts = [self.defined[k] if own_h or k not in "hR" else None for k in _PARTS]
            self._read_options()
            self.inputs = _vector_inputs(self._options.pop("inputs", {}))
            states = self.defined.get("states")
            self._states = _names("states", states) if "states" in self.defined else None
            params = self.defined.get("params")
            if not isinstance(params, Mapping | None):
                raise FormulagenError(f'params must be a dict, such as {{"g": 9.81}}: {params!r}.')
            self.params = dict(params or {})
        self._warn_of_misspellings()

    def filter(
        self, method: str, module: ModuleType | None = None, **overrides: Any
    ) -> GaussianFilter:
        """The model in one of the generated filters, with the options that this filter takes."""
        if module is None and method not in METHODS:
            raise FormulagenError(f"There is no filter {method!r}. Choose {', '.join(METHODS)}.")
        kind = (module or import_module(f"formulagen.generated.{method}")).Filter
        own = inspect.signature(kind).parameters.values()
        tuning = [p.name for p in own if p.kind is p.KEYWORD_ONLY and self._sets(p.name)]
        options = self._options | {name: self.defined[name] for name in tuning} | overrides
        with self.locating_errors():
            flt: GaussianFilter = kind(*self._parts, **options)
            engine_of(flt).model.check_names("inputs", self.inputs)
        return flt

    def state_names(self, n: int) -> list[str]:
        if self._states is None:
            return [f"x{i}" for i in range(n)]
        if len(self._states) != n:
            raise FormulagenError(f"states has {len(self._states)} names, but x0 has length {n}.")
        return list(self._states)

    @contextmanager
    def locating_errors(self) -> Iterator[None]:
        """Show an error with the line that raised it, or that defines what it complains of."""
        try:
            yield
        except (Exception, SystemExit) as error:
            if str(error).startswith(str(self.path)):
                raise
            line = self._raising_line(error)
            if isinstance(error, FormulagenError):
                problem, line = str(error), line or self._defining_line(str(error))
            elif line is not None or isinstance(error, SyntaxError):
                text = error.msg if isinstance(error, SyntaxError) else str(error).strip()
                problem = " ".join([f"{type(error).__name__}: {text}", *_notes(error)])
            else:
                raise
            raise self._error(line, problem) from error

    def _is_spare(self, name: str) -> bool:
        """Whether the file defines this, and has no use of its own for it."""
        return name in self._lines and name in self.defined and name not in self._used

    def _read_options(self) -> None:
        self._options = {name: self.defined[name] for name in _OPTIONS if name in self.defined}
        imported = self.defined.keys() - self._lines.keys()  # by *, from code that may use them
        for name, taken, warning in judged(self.defined, self._used | imported):
            if taken:
                self._options[name] = self.defined[name]
                self._known.add(name)
            if warning:
                self._warn(name, warning)
        if (sensors := self._options.get("sensors")) is None:
            return
        if not isinstance(sensors, Mapping) or not all(isinstance(k, str) and k for k in sensors):
            raise FormulagenError(f"sensors must be {FORMS['sensors'].description}.")
        self._options["sensors"] = {}
        for name, given in sensors.items():
            try:
                self._options["sensors"][name], self.measurements[name] = _sensor(given)
            except FormulagenError as error:
                raise FormulagenError(f"In sensors[{name!r}]: {error}") from error

    def _warn(self, name: str, warning: str) -> None:
        warnings.warn(str(self._error(self._lines.get(name), warning)), stacklevel=1)

    def _sets(self, option: str) -> bool:
        """Whether the file sets a filter's own option, whose name it may well use otherwise."""
        if option not in self.defined or callable(self.defined[option]):  # as scipy.stats.beta
            return False
        if option in self._used:
            warning = f"{option} is taken as the filter's option. If it is a constant, rename it."
            self._warn(option, warning)
        return True

    def _warn_of_misspellings(self) -> None:
        """An option under a wrong name would have no effect, and no one would know."""
        for name in self._lines:
            value = self.defined.get(name)
            if name in self._used or name in _KNOWN or name in FORMS or callable(value):
                continue
            fitting = (option for option, form in FORMS.items() if form.fits(value, self.defined))
            unset = [option for option in (*_OPTIONAL, *fitting) if option not in self.defined]
            for meant in difflib.get_close_matches(name.lower(), unset, 1, _MISSPELT_OPTION):
                self._warn(name, f"nothing uses {name}. Is it meant to be {meant}?")

    def _executed(self) -> dict[str, Any]:
        name = str(self.path)
        tree = ast.parse(self._source, name)
        self._lines = dict(_definitions(tree))
        self._used = set(_globals_read(symtable.symtable(self._source, name, "exec")))
        self._used &= _names_read(tree)
        linecache.cache[name] = len(self._source), None, self._source.splitlines(True), name
        module = sys.modules[_MODULE] = ModuleType(_MODULE)  # dataclasses look their module up
        module.__file__ = name
        folder = str(self.path.resolve().parent)
        if folder not in sys.path:  # so that it can import its neighbours
            sys.path.append(folder)
        exec(compile(tree, name, "exec", dont_inherit=True), vars(module))
        return vars(module)

    def _require(self, *names: str) -> None:
        absent = [name for name in names if name not in self.defined]
        if not absent:
            return
        spare = {name.lower(): name for name in self._lines if name not in names}
        close = difflib.get_close_matches(absent[0].lower(), spare, 1, _MISSPELT_PART)
        instead = " With sensors, it may leave out all three of h, R and measurements."
        instead *= set(absent) <= set(SENSOR_PARTS)
        hint = f" Is {spare[close[0]]} meant to be {absent[0]}?" if close else instead
        raise self._error(
            self._lines[spare[close[0]]] if close else None,
            f"The model lacks {', '.join(absent)}. It must define {', '.join(names)}.{hint}",
        )

    def _raising_line(self, error: BaseException | None) -> int | None:
        """The innermost line of the file that the error, or its cause, came through."""
        if error is None:
            return None
        if isinstance(error, SyntaxError) and error.filename == str(self.path):
            return error.lineno
        frames = traceback.walk_tb(error.__traceback__)
        lines = [line for frame, line in frames if frame.f_code.co_filename == str(self.path)]
        return lines[-1] if lines else self._raising_line(error.__cause__)

    def _defining_line(self, message: str) -> int | None:
        """The line of the first part or option that a message names."""
        if "In the sensor " in message:  # whose h and R are not the file's own
            return self._lines.get("sensors")
        named = (word for word in re.findall(r"\w+", message) if word in self._known)
        return next((self._lines[word] for word in named if word in self._lines), None)

    def _error(self, line: int | None, problem: str) -> FormulagenError:
        if line is None:
            return FormulagenError(f"{self.path}: {problem}")
        code = "".join(self._source.split("\n")[line - 1 : line]).strip()
        shown = code[:200] if code.replace("\t", "").isprintable() else repr(code[:200])
        return FormulagenError(f"{self.path}, line {line}: {problem}\n    {shown}")


def load_model(path: str | Path) -> ModelFile:
    """Run a model file. Like any Python program it can do anything, so it must be trusted."""
    return ModelFile(Path(path))


def _names(key: str, value: Any) -> tuple[str, ...]:
    listed = not isinstance(value, str | set | frozenset) and hasattr(value, "__iter__")
    names = tuple(value) if listed else (value,)
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise FormulagenError(f'{key} must list names, such as ["x", "y"], not {value!r}.')
    if len(set(names)) < len(names):
        raise FormulagenError(f"{key} lists {max(names, key=names.count)!r} twice.")
    return tuple(map(str, names))


def _sensor(given: Any) -> tuple[Sensor, tuple[str, ...]]:
    """The sensor that a dict describes, and its columns."""
    if not isinstance(given, Mapping) or any(given.get(part) is None for part in SENSOR_PARTS):
        raise FormulagenError("A sensor is a dict with h, R and measurements, and any options.")
    for name in (name for name in given if name not in (*SENSOR_PARTS, *SENSOR_OPTIONS)):
        raise FormulagenError(
            f"A sensor has no option {name!r}. It takes {', '.join(SENSOR_OPTIONS)}."
        )
    options = dict(given)
    columns = _names("measurements", options.pop("measurements"))
    sensor = Sensor(**options)
    sensor.space(len(columns))  # refuses positions that the columns do not have
    return sensor, columns


def _vector_inputs(given: Any) -> dict[str, Any]:
    """A list of lists makes a matrix."""
    if isinstance(given, Mapping):
        found = {name: np.array(columns, object) for name, columns in given.items()}
        named = (isinstance(column, str) for each in found.values() for column in each.flat)
        if all(each.ndim and each.size for each in found.values()) and all(named):
            return found
    raise FormulagenError(f"inputs must be {FORMS['inputs'].description}.")


def _read(path: Path) -> str:
    """The text, in the encoding that it declares or else that its editor seems to have used."""
    with io.BytesIO(read_bytes(path)) as file:
        start = file.readline() + file.readline()
        declared = _CODING.search(start)
        file.seek(0)
        encoding = declared[1].decode() if declared else next(encodings(file))
        try:
            with decoded(file, encoding) as text:
                return text.read()
        except LookupError:
            raise FormulagenError(f"{path} declares an unknown encoding, {encoding}.") from None


def _definitions(node: ast.AST) -> Iterator[tuple[str, int]]:
    """Each name that is bound outside functions and classes, with its line."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.FunctionDef | ast.ClassDef):
            yield child.name, child.lineno
        elif isinstance(child, ast.Name) and isinstance(child.ctx, ast.Store):
            yield child.id, child.lineno
        elif isinstance(child, ast.alias):
            yield child.asname or child.name, child.lineno
        elif not isinstance(child, ast.Lambda | ast.comprehension):
            yield from _definitions(child)


def _names_read(tree: ast.AST) -> set[str]:
    """In any scope. To fill a dict, as in `bounds[0] = (0, 1)`, is not to read it."""
    nodes = [*ast.walk(tree)]
    filled = {n.value for n in nodes if isinstance(n, ast.Subscript) and type(n.ctx) is ast.Store}
    names = (node for node in nodes if isinstance(node, ast.Name) and node not in filled)
    return {node.id for node in names if isinstance(node.ctx, ast.Load)}


def _globals_read(scope: symtable.SymbolTable) -> Iterator[str]:
    for symbol in scope.get_symbols():
        if symbol.is_global() and symbol.is_referenced():
            yield symbol.get_name()
    for inner in scope.get_children():
        yield from _globals_read(inner)


def _notes(error: BaseException) -> list[str]:
    return [f"({note.removesuffix(' of the filter.')})" for note in getattr(error, "__notes__", [])]
