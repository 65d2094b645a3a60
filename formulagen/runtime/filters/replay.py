"""A small function's values and Jacobian, replayed as plain arithmetic.

Passing Arrays through a small model costs far more than its arithmetic. So in a long run the
function is traced, and it and the limit of the classic complex step are written out as Python. The
trace is never trusted: at every use the function itself must agree with it at one point.
"""

import contextlib
import copy
import functools
import math
import operator
from collections.abc import Callable, Collection, Sequence
from enum import Enum
from types import NoneType
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array
from ..arrays.system import Data
from ..errors import Unsupported
from ..model import call
from ..tracing.calculus import at_kink, derivative
from ..tracing.graph import Graph, Node
from ..tracing.tracer import Tracer
from .calls import arguments_of
from .function import Function
from .programs import ON_ARRAYS, ON_FLOATS, loop, program
from .tracks import Value, finite, per_track, plain

Result = TypeVar("Result")

_PATIENCE = 64  # slow calls that cost about as much as one trace
_MAX_STATES, _MAX_NODES, _MAX_PATHS = 12, 8000, 4
_NUMERICAL = (int, float, np.generic, np.ndarray)
_LABELS = (str, Enum, NoneType)  # which cannot change in place
_ROUNDING = 4e-15
_is_close = functools.partial(math.isclose, rel_tol=_ROUNDING)


class Replay:
    """The traces of one function: one for each way through its `if`s that has been common."""

    def __init__(self, params: Collection[str], online: bool) -> None:
        self._params = params  # which are fixed, so a trace may hold them as constants
        self._online = online
        self._names: list[str] = []
        self._paths: list[_Path] = []
        self._misses, self._patience = 0, _PATIENCE

    def linearised(self, g: Function, x: Value, spread: Value) -> list[Value] | None:
        """g(x) and its Jacobian, or None if the usual way must be taken.

        `spread` is L or the deviations, and says what is near.
        """
        return self._replayed(g, x, lambda path, inputs: path.linearised(g, x, spread, inputs))

    def values(self, g: Function, points: Data) -> Data | None:
        """g of each column, or None if the usual way must be taken."""
        if self._online:  # a global may change between steps, and matter to some points only
            return None
        return self._replayed(g, points[:, 0], lambda path, inputs: path.values(g, points, inputs))

    def _replayed(
        self, g: Function, x: Value, use: Callable[["_Path", list[Any]], Result | None]
    ) -> Result | None:
        if g.part.deviates:
            return None
        if self._paths:
            try:
                inputs, labels = self._inputs(g), self._labels(g)
                for path in self._paths:
                    if path.labels == labels and (found := use(path, inputs)) is not None:
                        self._patience -= self._patience > _PATIENCE
                        return found
            except _Stale:
                self._paths.remove(path)
            except Exception:  # the usual way meets the same trouble, and knows what to do
                pass
        self._misses += 1 + plain(x).shape[-1] // 50  # a slow call costs more in a batch
        if self._misses >= self._patience and len(x) <= _MAX_STATES:
            self._misses, self._patience = 0, 2 * self._patience
            self._trace(g, plain(x)[:, 0])
        return None

    def _changing(self, g: Function) -> list[str]:
        """The numerical arguments that may differ from step to step, but not between tracks."""
        values = {k: v for k, v in g.constants.items() if k not in self._params}
        arrays = {k: np.asarray(v) for k, v in values.items() if isinstance(v, _NUMERICAL)}
        return [k for k, v in arrays.items() if v.dtype.kind in "biuf" and v.size <= _MAX_STATES**2]

    def _inputs(self, g: Function) -> list[Any]:
        """Their numbers, then a row for each number that differs between tracks."""
        inputs: list[Any] = []
        for name in self._names:
            value = g.constants[name]
            inputs += [float(value)] if isinstance(value, float) else np.ravel(value).tolist()
        for data in g.varying.values():
            inputs += list(data.reshape(-1, data.shape[-1]))
        return inputs

    def _labels(self, g: Function) -> list[Any]:
        """The other arguments that may differ from step to step. A trace serves one set of them."""
        return [v for k, v in g.constants.items() if k not in self._params and k not in self._names]

    def _trace(self, g: Function, point: Data) -> None:
        self._names = self._changing(g)
        labels = self._labels(g)
        if not all(isinstance(label, _LABELS) for label in labels):
            return
        # The first tracer serves every branch at once, but cannot pass an `if`.
        for tracer in (Tracer(_SmallGraph()), _Deciding(_SmallGraph(), point, self._inputs(g))):
            with contextlib.suppress(Exception):
                path = _Path(g, len(point), self._names, labels, tracer)
                self._paths = [path, *self._paths[: _MAX_PATHS - 1]]
                return


class _Stale(Exception):
    """The function no longer does what was traced: it reads something that has changed."""


class _Path:
    def __init__(
        self, g: Function, n: int, names: Sequence[str], labels: list[Any], tracer: Tracer
    ) -> None:
        self.labels, graph = labels, tracer.graph
        x = graph.vector("x", n)

        def argument(sample: Any) -> Any:
            nodes = [graph.input(f"u{len(graph.nodes)}") for _ in range(np.size(sample))]
            return tracer.argument(nodes, sample)

        traced = copy.copy(g)
        traced.constants = g.constants | {k: argument(g.constants[k]) for k in names}
        varying = {name: argument(data[..., 0, 0]) for name, data in g.varying.items()}
        inputs = _inputs_of(graph)
        outputs = tracer.nodes(call(lambda z: traced.on_array(z, varying), tracer.array(x, (n,))))
        if len(outputs) != g.size:
            raise Unsupported("a result of the wrong size")

        # Zero only on this path, and off every kink.
        astray = functools.reduce(operator.or_, getattr(tracer, "departures", ()), graph.zero)
        astray |= at_kink([astray, *outputs])
        axes = ([graph.one if i == j else graph.zero for i in range(n)] for j in range(n))
        columns = [outputs, *(derivative(outputs, x, axis) for axis in axes)]
        everything = [astray, *(node for column in columns for node in column)]
        self._values = loop(x, inputs[n:], outputs, astray)(ON_FLOATS)
        self._on_floats, self._on_arrays = map(program(inputs, everything), (ON_FLOATS, ON_ARRAYS))
        self._nudge = np.cos(np.arange(1, n + 1)) / 100  # in no special direction

    def values(self, g: Function, points: Data, inputs: list[Any]) -> Data | None:
        results = self._values(points.T.tolist(), *inputs)
        if not results:
            return None
        values = np.fromiter(results, float, len(results)).reshape(-1, g.size).T
        turn = g.part.calls % points.shape[1]
        ours, theirs = results[turn * g.size : (turn + 1) * g.size], g.at(points[:, turn], {})
        if not _agree(ours, theirs):
            _require_rounding(g, ours, theirs, 1e5 * np.ptp(values, axis=1), shared=True)
        return values

    def linearised(
        self, g: Function, x: Value, spread: Value, inputs: list[Any]
    ) -> list[Value] | None:
        arguments: dict[str, Any] = {}
        if type(x) is Array:
            results = np.empty((1 + g.size * (1 + len(x)), x.system.tracks))
            for row, result in zip(results, self._on_arrays(*plain(x), *inputs), strict=True):
                row[:] = result
            astray, table = results[0].any(), per_track(results[1:], x)
            g.part.calls += 1  # the tracks take turns at being checked
            track = g.part.calls % x.system.tracks
            point, spread = plain(x)[:, track], plain(spread)[..., track]
            inputs = [v[track] if np.ndim(v) else v for v in inputs]
            arguments = arguments_of(g.varying, track)
        else:
            astray, *numbers = self._on_floats(*x.tolist(), *inputs)
            table, point, track = np.array(numbers, float), x, 0
        if astray or not finite(table):
            return None
        value, J = table[: g.size], table[g.size :].reshape(-1, g.size).T

        near = point + (spread.dot(self._nudge) if spread.ndim == 2 else spread * self._nudge)
        ours = self._values([near.tolist()], *inputs)
        if not ours:
            return None
        theirs = g.at(near, arguments)
        if not _agree(ours, theirs):
            terms = np.abs(plain(J)[..., track]) @ (np.abs(near) + 1e5 * np.abs(near - point))
            _require_rounding(g, ours, theirs, terms, shared=type(x) is Array)
        return [value, J]


def _agree(ours: Sequence[float], theirs: Data) -> bool:
    numbers = theirs.tolist()
    return ours == numbers or all(map(_is_close, ours, numbers))


def _require_rounding(g: Function, ours: Any, theirs: Data, terms: Data, shared: bool) -> None:
    """`shared` says that this point stands for others, which are not checked."""
    error, size = np.abs(ours - theirs), np.abs(theirs) + terms
    if not (error <= _ROUNDING * size).all():
        g.part.deviates |= shared and bool((error > 1e-9 * size).any())
        raise _Stale


class _SmallGraph(Graph):
    """On a large function, numpy's own loops beat a replay."""

    def apply(self, op: str, *operands: Any) -> Node:
        if len(self.nodes) > _MAX_NODES:
            raise Unsupported("too large to replay")
        return super().apply(op, *operands)


class _Deciding(Tracer):
    """Takes each branch as it goes at one point, and notes when it would go otherwise."""

    def __init__(self, graph: Graph, point: Data, inputs: list[Any]) -> None:
        super().__init__(graph)
        self._numbers = [*point.tolist(), *(np.ravel(row).item(0) for row in inputs)]
        self.departures: list[Node] = []

    def common(self, data: Data) -> Data:
        nodes = self.nodes(Array(data, self))
        values = program(_inputs_of(self.graph), nodes)(ON_FLOATS)(*self._numbers)
        for node, value in zip(nodes, values, strict=True):
            self.departures.append(self.graph.apply("not_equal", node, value))
        return np.reshape(values, data.shape[:-2])


def _inputs_of(graph: Graph) -> list[Node]:
    return [node for node in graph.nodes.values() if node.op == "input"]
