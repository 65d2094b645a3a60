"""A user's function recorded as an expression, and whether that record still holds."""

import functools
import math
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from enum import Enum
from types import NoneType
from typing import Any

import numpy as np

from ..arrays import Array
from ..arrays.system import Data
from ..errors import Unsupported
from ..graph import Expression, Graph
from ..graph.paths import MAX_PATHS, PathTracer, merged_paths
from .calling import Call, call, wrapping
from .checking import require_same
from .frames import as_unsupported, explain

Arguments = Mapping[str, Any]

_EXACT_INTEGER = 2**53
_LABELS = (str, Enum, NoneType, bool, np.bool_)  # which cannot change in place
_OF_AN_INDEX = "indices|unhashable"  # what arrays, lists and dicts say to a traced key
# A closer match shows that nothing has changed. After a worse one the function is traced again.
_is_unchanged = functools.partial(math.isclose, rel_tol=1e-12)


def form_of(value: Any) -> tuple[tuple[int, ...], str] | None:
    """The shape and dtype of an argument, or None if doubles cannot hold it."""
    if isinstance(value, float) or (type(value) is int and abs(value) <= _EXACT_INTEGER):
        return (), "d"
    if type(value) is np.ndarray or isinstance(value, int | np.generic | list | tuple):
        with suppress(ValueError):
            array = np.asarray(value)
            kind = array.dtype.kind
            exact = kind in "bf" or (
                kind in "iu" and np.abs(array).max(initial=0) <= _EXACT_INTEGER
            )
            if array.size and exact:
                return array.shape, "d" if kind == "f" else array.dtype.char
    return None


def signature_of(arguments: Arguments, fixed: Collection[str]) -> tuple[Any, ...]:
    """All that a trace assumes of its arguments, of which those in `fixed` are parameters."""
    return tuple(
        name
        if isinstance(value, float) and math.isfinite(value)
        else (name, form_of(value), type(value), name in fixed and _is_finite(value))
        for name, value in arguments.items()
    )


def _is_finite(value: Any) -> bool:
    return form_of(value) is not None and bool(np.isfinite(value).all())


class Trace:
    """function(x, arguments) for a vector x of this size, and arguments like those `given`.

    Arguments are variables of the expression. One that cannot be, such as a label or a number of
    iterations, is `frozen` at its value, and `obstacles` says why. Of numbers, only those named in
    `fixed` may be frozen. Raises `Unsupported`.

    limit, paths: the most nodes, and paths through branches.
    dots: whether dense products become single nodes.
    tracer: makes the number system for each path.
    """

    def __init__(
        self,
        function: Call,
        size: int,
        given: Arguments,
        fixed: Collection[str],
        limit: float = math.inf,
        paths: int = MAX_PATHS,
        dots: bool = True,
        tracer: Callable[..., PathTracer] = PathTracer,
    ) -> None:
        self._size, self._fixed = size, fixed
        self._limit, self._paths, self._dots, self._tracer = limit, paths, dots, tracer
        self.obstacles = {
            name: "it is not a number."
            for name, value in given.items()
            if form_of(value) is None or (name in fixed and isinstance(value, _LABELS))
        }
        self.expression = self._most_general(function, given)
        self.frozen = {name: given[name] for name in self.obstacles}

    def holds_for(self, given: Arguments) -> bool:
        """Whether the frozen arguments are as they were."""
        return all(
            given[name] is value or (isinstance(value, (*_LABELS, int)) and given[name] == value)
            for name, value in self.frozen.items()
        )

    def is_current(self, function: Call, given: Arguments) -> bool:
        """Whether the function still does the same. It may read globals, which may have changed."""
        try:
            return self._traced(function, given, self.obstacles) == self.expression
        except Unsupported:
            return False

    def agrees(self, function: Call, given: Arguments, point: Data, expected: Data) -> bool:
        """Compare with a plain call's result. False if the trace is stale, and must be made again.

        Raises `Unsupported` if it is not stale and yet differs.
        """
        found = self.expression.at(point.tolist(), self.expression.numbers(given))
        if len(found) == expected.size and all(
            map(_is_unchanged, found, expected.ravel().tolist())
        ):
            return True
        if not self.is_current(function, given):
            return False
        require_same(np.array(found, float), expected.ravel(), point)
        return True

    def _most_general(self, function: Call, given: Arguments) -> Expression:
        """Freeze as few of the fixed arguments as will let the trace through."""
        doubtful = [name for name in given if name in self._fixed and name not in self.obstacles]
        try:
            return self._traced(function, given, self.obstacles)
        except Unsupported:
            if not doubtful:
                raise
        found = self._traced(function, given, [*self.obstacles, *doubtful])
        for i, name in enumerate(doubtful):
            try:
                found = self._traced(function, given, [*self.obstacles, *doubtful[i + 1 :]])
            except Unsupported as error:
                self.obstacles[name] = explain(error)
        return found

    def _traced(self, function: Call, given: Arguments, frozen: Collection[str]) -> Expression:
        graph = Graph(self._limit)
        x = graph.vector("x", self._size)
        variables = {}
        for name, value in given.items():
            if name not in frozen:
                finite, places = self._stays_finite(name, value), range(np.size(value))
                variables[name] = [graph.input("arguments", name, i, finite=finite) for i in places]

        def run(tracer: PathTracer) -> Array:
            counts = (k for k in variables if type(given[k]) is int and k not in self._fixed)
            tracer.integers = {variables[name][0] for name in counts}

            def bound(point: Array) -> Any:
                symbols = {k: tracer.argument(nodes, given[k]) for k, nodes in variables.items()}
                return function(point, {**given, **symbols})

            return call(wrapping(function, bound), tracer.array(x, (self._size,)))

        try:
            y, shape = merged_paths(run, graph, self._dots, self._paths, self._tracer)
        except Exception as error:  # the user's code may turn our refusal into any error
            if isinstance(error, IndexError | TypeError) and re.search(_OF_AN_INDEX, str(error)):
                cure = "look the entry up beforehand and make it an input, or use np.interp"
                error.__cause__ = Unsupported("it indexes with a value that varies", cure)
            raise as_unsupported(error) from None
        return Expression(graph, x, variables, y, shape)

    def _stays_finite(self, name: str, value: Any) -> bool:
        """Only such a number times 0 is known to be 0. An input may turn NaN at any row."""
        return name in ("dt", "t") or (name in self._fixed and _is_finite(value))
