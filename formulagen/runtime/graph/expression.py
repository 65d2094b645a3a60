"""A traced function of a vector and of named arguments."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays.system import Data
from ..errors import Unsupported
from .calculus import at_kink, jacobian, may_have_guard
from .nodes import Graph, Node, ordered
from .programs import Program

_ENTRIES_PER_NODE = 4  # of the limit, since even a derivative's zeros take time to return
_MANY_POINTS = 24  # from which one pass over arrays beats a pass over floats for each point


class Expression:
    """The nodes y, in C order of this shape. Two are equal if they compute the same."""

    def __init__(
        self,
        graph: Graph,
        x: list[Node],
        arguments: dict[str, list[Node]],
        y: list[Node],
        shape: tuple[int, ...],
    ) -> None:
        self.graph, self.x, self.arguments, self.y, self.shape = graph, x, arguments, y, shape
        self.inputs = [*x, *(node for nodes in arguments.values() for node in nodes)]
        self.nodes = ordered([*self.inputs, *y])
        place = {node: i for i, node in enumerate(self.nodes)}.__getitem__
        steps = tuple((n.op, n.value, n.finite, *map(place, n.args)) for n in self.nodes)
        self._structure = steps, tuple(map(place, y)), shape
        self._programs: dict[int, Program | None] = {}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and self._structure == other._structure

    def __hash__(self) -> int:
        return hash(self._structure)

    @functools.cached_property
    def may_have_guard(self) -> bool:
        return may_have_guard(self.y)

    def numbers(self, given: Mapping[str, Any]) -> list[float]:
        """The entries of the arguments, in the order of the inputs."""
        found: list[float] = []
        for name in self.arguments:
            value = given[name]
            found += [float(value)] if isinstance(value, float) else _floats(value)
        return found

    def at(self, point: list[float], numbers: list[float]) -> Any:
        return self._program(0).on_floats(*point, *numbers)

    def over(self, points: Data, numbers: list[Any]) -> Data:
        """At points of shape (n, count, tracks). A number may be an array over the tracks."""
        program = self._program(0)
        if points.shape[2] > 1 or points.shape[1] > _MANY_POINTS:
            return program.on_arrays([*points, *numbers], points.shape[1:])  # type: ignore[no-any-return]
        rows = [program.on_floats(*point, *numbers) for point in points[..., 0].T.tolist()]
        return np.array(rows, float).T[..., None]

    def derivatives(self, x: Data, numbers: list[Any], order: int) -> list[Data] | None:
        """y, its Jacobian and perhaps its Hessians at x, all with the tracks on the last axis.

        None if x lies on a kink, if an entry is not finite, or if they are too many nodes.
        """
        (n, tracks), m = x.shape, len(self.y)
        if (program := self._program(order)) is None:
            return None
        if tracks > 1:
            table = program.on_arrays([*x, *numbers], (tracks,))
            tied = table[0].any()
        else:
            results = program.on_floats(*x[:, 0].tolist(), *numbers)
            tied, table = results[0], np.array(results, float)[:, None]
        if tied or not math.isfinite(np.vdot(table, table)):
            return None
        end = 1 + m + m * n
        found = [table[1 : 1 + m], table[1 + m : end].reshape(m, n, tracks)]
        return found if order == 1 else [*found, table[end:].reshape(m, n, n, tracks)]

    def _program(self, order: int) -> Any:
        if order not in self._programs:
            self._programs[order] = _program(self, order)
        return self._programs[order]


def _floats(value: Any) -> Any:
    return np.asarray(value, float).ravel().tolist()


@functools.lru_cache(maxsize=64)  # each series traces again, and mostly finds the same
def _program(expression: Expression, order: int) -> Program | None:
    x, level, graph = expression.x, expression.y, expression.graph
    if not order:
        return Program(expression.inputs, level)
    if len(level) * len(x) ** order > _ENTRIES_PER_NODE * graph.limit:
        return None
    try:
        outputs = [at_kink(level), *level]
        for _ in range(order):
            level = jacobian(level, x)
            outputs += level
    except Unsupported:
        return None
    return Program(expression.inputs, outputs)
