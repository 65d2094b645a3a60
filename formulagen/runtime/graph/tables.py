"""Dense matrices and long tables, traced as loops over arrays so that the code stays short."""

from typing import Any

import numpy as np

from ..arrays import Array
from .nodes import Graph, Node
from .tracer import Tracer

_MOST_PRODUCTS = 200  # that are written out, with the zeros left away
_LEAST_DENSITY = 0.25  # a sparser matrix is quicker written out than as a loop over its zeros
_MOST_KNOTS = 6  # that are compared one by one


class TableTracer(Tracer):
    """Adds the operations `vector` (an array), `dot`, `search` and `lookup`."""

    def __init__(self, graph: Graph, dots: bool) -> None:
        super().__init__(graph)
        self.dots = dots

    def matvec(self, matrix: Any, vector: Any) -> Array | None:
        if not self.dots or matrix.size <= _MOST_PRODUCTS:
            return None
        entries, (count, width) = self._entries(matrix), matrix.shape
        products = sum(entry is not self.graph.zero for entry in entries)
        sparse = products <= max(_MOST_PRODUCTS, _LEAST_DENSITY * len(entries))
        if sparse or any(entry.of_state for entry in entries):
            return None
        apply = self.graph.apply
        operand = apply("vector", *self._entries(vector))
        rows = (apply("vector", *entries[i * width : (i + 1) * width]) for i in range(count))
        return self.array([apply("dot", row, operand) for row in rows], (count,))

    def interpolate(self, x: Array, xp: Any, fp: Any) -> Any:
        knots, heights = (self.graph.apply("vector", *self._entries(table)) for table in (xp, fp))
        if len(xp) <= _MOST_KNOTS or knots.of_state or heights.of_state:
            return super().interpolate(x, xp, fp)
        return self.array([self._line(point, knots, heights) for point in self.nodes(x)], x.shape)

    def _line(self, x: Node, knots: Node, heights: Node) -> Node:
        apply = self.graph.apply
        index = apply("search", knots, x)
        # This never holds inside the table, but it shows that a knot is a kink.
        index -= apply("less", x, apply("lookup", knots, index))
        start, end, low, high = (
            apply("lookup", table, place)
            for table in (knots, heights)
            for place in (index, index + 1)
        )
        width = apply("where", apply("equal", end - start, 0), 1, end - start)
        return low + (high - low) / width * (x - start)

    def _entries(self, values: Any) -> list[Node]:
        if type(values) is Array:
            return self.nodes(values)
        return [self.graph.lift(value) for value in np.ravel(values).tolist()]
