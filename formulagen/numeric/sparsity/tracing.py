"""A trace of f along the path that x takes. Any f that the array passes has one."""

import sys
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.arrays.system import Data, pairwise_total
from ...runtime.graph import Graph, Node, ordered
from ...runtime.graph.calculus import at_kink
from ...runtime.graph.tracer import Tracer
from ...runtime.model import as_unsupported, call
from ...runtime.model.frames import Location, location

MAX_NODES = 3_000_000  # which take about a gigabyte


class Path(NamedTuple):
    x: list[Node]
    y: list[Node]
    decisions: dict[Node, float]  # what each branch and index that varies came to
    tied: bool  # whether one of them changes exactly at x
    iterates: bool  # whether one line of f tests ever deeper computations, as an iteration does


class PointTracer(Tracer):
    """Decides each branch and index by the values at a point. `where` keeps both its sides."""

    def __init__(self, x: list[Node], point: Data) -> None:
        super().__init__(x[0].graph)
        self.decisions: dict[Node, float] = {}
        self.iterates = False
        self._depths: dict[Node, int] = {}
        self._first_depths: dict[Location, int] = {}  # of what is tested at each place in f
        self._constants = Graph()
        self._values = dict(zip(x, map(self._constants.lift, point.flat), strict=True))

    def choose_branch(self, data: Data, truths: bool) -> Data:
        nodes = self.nodes(Array(data, self))
        for node, value in zip(nodes, self.values(nodes), strict=True):
            if not node.is_constant:
                self.decisions[node] = self.decided(value, truths)
        place = location(traceback.walk_stack(sys._getframe()))
        depth = max((self._depths.get(node, 0) for node in nodes), default=0)
        self.iterates |= depth > self._first_depths.setdefault(place, depth)
        outcomes = [self.decisions.get(node, node.value) for node in nodes]
        return np.array(outcomes).reshape(data.shape[:-2])

    def decided(self, value: float, truth: bool) -> float:
        return value

    def values(self, nodes: list[Node]) -> list[float]:
        known, graph = self._values, self._constants
        for node in ordered(nodes, lambda node: () if node in known else node.args):
            if node.is_constant:
                known[node] = graph.lift(node.value)
            elif node not in known:
                known[node] = graph.apply(node.op, *map(known.get, node.args))
                self._depths[node] = 1 + max(self._depths.get(a, 0) for a in node.args)
        return [known[node].value for node in nodes]

    def total(self, data: Data, axes: tuple[int, ...], keepdims: bool = False) -> Data:
        return pairwise_total(np.add, data, axes, keepdims)

    def matvec(self, matrix: Any, vector: Any) -> Array | None:
        """A constant matrix costs only its nonzeros."""
        if type(matrix) is Array:
            return None
        terms, sums = self.nodes(vector), [self.graph.zero] * len(matrix)
        for i, j in np.argwhere(matrix).tolist():
            sums[i] += terms[j] * matrix[i, j]
        return self.array(sums, (len(sums),))


class ContraryTracer(PointTracer):
    """Takes the other side of each branch. That may never end, so it stops after `most` of them."""

    def __init__(self, x: list[Node], point: Data, most: int) -> None:
        super().__init__(x, point)
        self._left = most

    def decided(self, value: float, truth: bool) -> float:
        self._left -= 1
        if self._left < 0:
            self.refuse("a loop does not end", "")
        return float(not value) if truth else value


def follow(
    f: Callable[[Any], Any], x: list[Node], shape: tuple[int, ...], tracer: PointTracer
) -> Path:
    """Raises `Unsupported`."""
    try:
        y = tracer.nodes(call(f, tracer.array(x, shape)))
    except Exception as error:  # the user's code may turn our refusal into any error
        raise as_unsupported(error) from None
    tied = bool(tracer.decisions and tracer.values([at_kink(list(tracer.decisions))])[0])
    return Path(x, y, tracer.decisions, tied, tracer.iterates)


def path_at(f: Callable[[Any], Any], point: Data) -> Path:
    x = Graph(MAX_NODES).vector("x", point.size)
    return follow(f, x, point.shape, PointTracer(x, point))
