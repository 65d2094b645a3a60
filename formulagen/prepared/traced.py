"""A function traced for one form of its arguments, and that trace held against plain calls."""

import functools
import math
import sys
import threading
from contextlib import suppress
from enum import Enum
from types import NoneType
from typing import Any

import numpy as np

from ..numeric.derivatives.problem import require_entries
from ..runtime.arrays.system import Data
from ..runtime.errors import FormulagenError, Unsupported
from ..runtime.graph import Expression
from ..runtime.model import Mismatch, differs, explain, wrapping
from ..runtime.model.trace import Trace, form_of
from .adaptive import along
from .problem import Args, Problem
from .routines import ORDERS, PRODUCTS, Routine, Signature, Variable, Workspace
from .runners import NOT_FINITE
from .solvers import BRANCHES_IN_LOOP, LONG_CHAIN, SolverRefusingTracer, chained_decisions

MAX_NODES = 750_000  # of a trace; each takes about 300 bytes
MAX_DERIVED_NODES = 1_000_000  # that one derivative adds to it

_IMMUTABLE = (int, float, complex, str, bytes, NoneType, np.number, np.bool_, Enum)
_JITTER = 1e-12  # a relative change in x that moves f by far more than its rounding does
_NEARBY = 1e-3  # a relative move after which a wrong slope shows in the value
_SLOPE_TOLERANCE = 1e-6  # a solver's trace is wrong by far more


class Traced:
    """If f does not trace, `obstacle` says why, and there are no routines.

    straight: whether short routines are worth a run of the compiler.
    checked: whether f may change, so that each result must be held against a plain call.
    """

    def __init__(self, problem: Problem, x: Data, args: Args, straight: bool) -> None:
        self._problem, self._straight = problem, straight
        self._lock = threading.RLock()
        self._routines: dict[str, Routine | None] = {}
        self._forms = list(map(_form, args))
        self._fixed: dict[int, Any] = {}  # the arguments that are no variables, by position
        self._expression: Expression | None = None
        self.method, self.obstacle, self.checked = "adaptive", "", False

        self._move = _NEARBY * np.random.default_rng(0).uniform(0.5, 1, x.shape)
        self._shrink = 1 - self._move

        value = problem.value(x, args)
        self._signature = Signature(x.shape, value.shape, [])
        try:
            with np.errstate(all="ignore"):
                self._trace(x, args, value)
        except Unsupported as error:
            self._routines, self._fixed, self._expression = {}, {}, None
            self.method, self.obstacle, self.checked = "adaptive", explain(error), False

    def holds_for(self, args: Args) -> bool:
        """Whether the arguments have the same form, and the fixed ones the same value."""
        if args or self._forms:
            if list(map(_form, args)) != self._forms:
                return False
            for i, value in self._fixed.items():
                if not _is_same(args[i], value):
                    return False
        return True

    def is_current(self, x: Data, args: Args) -> bool:
        """Whether f still does what was traced, by one plain call a little way off x.

        At x itself a changed slope need not show: k·x is 0 at 0 for every k.
        """
        with suppress(Exception), np.errstate(all="ignore"):  # f may end between the two
            if (found := self._matches(self._nearby(x), args)) is not None:
                return found
        return self._matches(x, args) is not False

    def _nearby(self, x: Data) -> Data:
        """Towards zero, or up from it, which keeps within the most usual bounds."""
        return x * self._shrink + self._move * (x == 0)  # type: ignore[no-any-return]

    def _matches(self, x: Data, args: Args) -> bool | None:
        """None if neither f nor its trace is finite here."""
        expected = self._problem.plain(x, args)
        if expected.shape != self._signature.y or expected.dtype.kind == "c":
            return False
        routine = self._routines["value"]
        assert routine
        space = _filled(routine, x, None, args)
        try:
            space.expected[...] = expected
            if not space.run():
                return True
            agrees = self._agrees(space.value, expected, x, args)
            return None if agrees and not np.isfinite(expected).all() else agrees
        finally:
            routine.idle.append(space)

    def evaluate(self, kind: str, x: Data, v: Data | None, args: Args) -> Any:
        """The result, or None if the trace cannot give it here."""
        if self.checked and kind == "value":
            return None
        routine = self._routines.get(kind) or self._routine(kind)
        if routine is None:
            return self._by_columns(kind, x, args)
        space = _filled(routine, x, v, args)
        try:
            if status := space.run():
                self._problem.plain(x, args)  # which may raise
                if status == NOT_FINITE:
                    return None
            return routine.result(space.entries)
        finally:
            routine.idle.append(space)

    def sparsity(self, kind: str) -> Any:
        """That of this result, as `jacobian` and `hessian` take it."""
        if not (self._problem.sparse and kind in PRODUCTS):
            return None
        routine = self._routines.get(kind)
        return routine.pattern if routine else "detect"

    def _trace(self, x: Data, args: Args, value: Data) -> None:
        f, given = self._problem.f, {f"args[{i}]": each for i, each in enumerate(args)}
        if value.dtype.kind == "c" or not value.size:
            raise Unsupported("its result is complex or empty", "return real numbers")
        if x.size + sum(np.size(each) for each in args if form_of(each)) > MAX_NODES / 2:
            raise Unsupported(f"it takes over {MAX_NODES:,} operations", "shorten it")

        def function(point: Any, arguments: Any) -> Any:
            return f(point.reshape(x.shape), *arguments.values())

        tracer = functools.partial(SolverRefusingTracer, sys._getframe())
        trace = Trace(wrapping(f, function), x.size, given, given, MAX_NODES, tracer=tracer)
        self._expression = traced = trace.expression
        for i, name in enumerate(given):
            if name in trace.frozen:
                self._fixed[i] = args[i]
            else:
                variable = Variable(i, np.shape(args[i]), traced.arguments[name])
                self._signature.variables.append(variable)
        # An object among the arguments may change, whatever was promised of the globals.
        mutable = not all(isinstance(each, _IMMUTABLE) for each in self._fixed.values())
        self.checked = mutable or not self._problem.frozen

        nearby = self._nearby(x)
        v = (nearby - x) / _NEARBY
        samples = [(x, value)]
        with suppress(Exception):  # the user's, at a point that they never asked for
            samples.append((nearby, self._problem.value(nearby, args)))
        if len(traced.y) != value.size or not all(
            self._agrees(self._value(point, args), y, point, args) for point, y in samples
        ):
            raise Mismatch(
                "it gives another result than for a plain array",
                "make it depend on its arguments alone, with no random numbers or tests of type",
            )
        if chained_decisions(traced.y) >= LONG_CHAIN and not self._slope_agrees(nearby, v, args):
            raise Unsupported(*BRANCHES_IN_LOOP)

    def _value(self, x: Data, args: Args) -> Data:
        """As the trace has it, finite or not."""
        routine = self._routine("value")
        assert routine
        space = _filled(routine, x, None, args)
        space.run()
        return np.asarray(routine.result(space.entries))

    def _agrees(self, found: Data, expected: Data, x: Data, args: Args) -> bool:
        """Where terms cancel, as at a root, their size shows in the effect of a jitter of x."""
        if found.shape != expected.shape or (np.isfinite(found) > np.isfinite(expected)).any():
            return False
        with np.errstate(all="ignore"):
            if not differs(found, expected, x):
                return True
            jitters = _JITTER * np.random.default_rng(0).standard_normal((2, *x.shape))
            changes = [self._value(x + x * each, args) - found for each in jitters]
            noise = np.abs(np.nan_to_num(changes, posinf=0, neginf=0)).max()
            return not differs(np.clip(expected, found - noise, found + noise), expected, x)

    def _slope_agrees(self, x: Data, v: Data, args: Args) -> bool:
        """The steps of a bisection are flat, although what it converges to is not."""
        found = None
        with suppress(Exception):
            slope = along(lambda x: self._problem.value(x, args), x, v, "real", warns=False)
            found = self.evaluate("jvp", x, v, args)
        if found is None:
            return False
        allowed = slope.error + _SLOPE_TOLERANCE * np.abs(found).max()
        return bool(np.all(np.abs(found - slope.value) <= allowed))

    def _routine(self, kind: str) -> Routine | None:
        with self._lock:
            if kind not in self._routines:
                self._require_shape(kind)
                routine = self._routines[kind] = self._built(kind)
                self.method = routine.method if routine else "adaptive"
            return self._routines[kind]

    def _built(self, kind: str) -> Routine | None:
        if (traced := self._expression) is None:
            return None
        options = self._problem.sparse, self.checked and kind == "value", self._straight
        try:
            with traced.graph.scratch(MAX_DERIVED_NODES):
                return Routine(kind, traced, self._signature, *options)
        except Unsupported:
            return None

    def _require_shape(self, kind: str) -> None:
        (x, y, _), sparse = self._signature, self._problem.sparse and kind in PRODUCTS
        if self._expression is None:  # the shape may have changed since, and `adaptive` will see
            return
        if kind == "gradient" and math.prod(y) != 1:
            raise FormulagenError(f"gradient needs a scalar f, not shape {y}. Use jacobian.")
        if sparse and kind == "hessian" and math.prod(y) != 1:
            raise FormulagenError(f"A sparse Hessian needs a scalar f, not shape {y}.")
        if not sparse:
            require_entries(math.prod(y), math.prod(x), ORDERS[kind])

    def _by_columns(self, kind: str, x: Data, args: Args) -> Any:
        """A matrix that is too large as a graph, from its products with the axes."""
        if kind not in PRODUCTS or self._problem.sparse or self._expression is None:
            return None
        columns = []
        for j in range(x.size):
            axis = (np.arange(x.size) == j).reshape(x.shape)
            if (column := self.evaluate(PRODUCTS[kind], x, axis, args)) is None:
                return None
            columns.append(column)
        self.method = getattr(self._routines[PRODUCTS[kind]], "method", "adaptive")
        matrix = np.stack(columns, axis=-1)
        if kind == "hessian":
            matrix = matrix.reshape(-1, x.size, x.size)
            matrix = (matrix + matrix.swapaxes(1, 2)) / 2
        return matrix.reshape(self._signature.y + x.shape * ORDERS[kind])


def _filled(routine: Routine, x: Data, v: Data | None, args: Args) -> Workspace:
    """An idle workspace with these inputs, which the caller may give back."""
    try:
        space = routine.idle.pop()
    except IndexError:
        space = routine.workspace()
    space.x[...] = x
    if v is not None:
        space.v[...] = v
    for i, view in space.args:
        view[...] = args[i]
    return space


def _is_same(a: Any, b: Any) -> bool:
    return a is b or (type(a) is type(b) and isinstance(a, _IMMUTABLE) and bool(a == b))


def _form(value: Any) -> Any:
    """What a trace assumes of an argument."""
    kind = type(value)
    return float if kind is float or kind is np.float64 else (kind, form_of(value))
