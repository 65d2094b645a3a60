"""One kind of result of a trace, built, with buffers in the shapes of what goes in and out."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..runtime.arrays.system import Data
from ..runtime.graph import Expression, Node
from .outputs import outputs, witnesses
from .runners import runner

Shape = tuple[int, ...]

ORDERS = {"value": 0, "jvp": 0, "gradient": 1, "jacobian": 1, "hvp": 1, "hessian": 2}  # axes of x
PRODUCTS = {"jacobian": "jvp", "hessian": "hvp"}  # the matrices, and their products with a vector
_FEW_ZEROS = 200  # are quicker written out than left to numpy


class Variable(NamedTuple):
    """An argument whose numbers are inputs of the trace."""

    position: int
    shape: Shape
    nodes: list[Node]


class Signature(NamedTuple):
    x: Shape
    y: Shape
    variables: list[Variable]


class Workspace(NamedTuple):
    x: Data
    v: Data
    args: list[tuple[int, Data]]  # with the position of each
    expected: Data  # f(x), from a plain call
    value: Data  # f(x), from the trace
    entries: Data
    run: Callable[[], int]


class Routine:
    """`result` makes a fresh array from a workspace's entries.

    compares: whether it compares the value with the expected one.
    straight: whether it is worth a run of the compiler, if it is short.
    """

    def __init__(
        self,
        kind: str,
        traced: Expression,
        signature: Signature,
        sparse: bool,
        compares: bool,
        straight: bool,
    ) -> None:
        graph, n = traced.graph, len(traced.x)
        v = [graph.input("v", i) for i in range(n)] if kind in PRODUCTS.values() else []
        entries, guard = outputs("jacobian" if kind == "gradient" else kind, traced, v)
        shape = signature.y * (kind != "gradient") + signature.x * ORDERS[kind]
        self.pattern = None
        if sparse and kind in PRODUCTS:
            self.pattern = _pattern(list(entries), (math.prod(shape) // n, n))
            nodes, self.result = list(entries.values()), _sparse(self.pattern)
        else:
            nodes, self.result = _dense(entries, shape, graph.zero)

        self._variables = sorted(signature.variables, key=lambda each: not each.nodes[0].finite)
        inputs = [*traced.x, *v, *(node for each in self._variables for node in each.nodes)]
        checks = traced.y if compares else [] if kind == "value" else witnesses(traced.y)
        compared = len(checks) * compares
        self.method, self._buffers = runner(inputs, [*checks, guard, *nodes], compared, straight)
        self._shapes = (
            [signature.x, signature.x if v else (0,), *(each.shape for each in self._variables)],
            signature.y if compared else (0,),
            shape if len(nodes) == math.prod(shape) and self.pattern is None else (len(nodes),),
        )
        self.idle: list[Workspace] = []  # a call takes one out, so threads never share one

    def workspace(self) -> Workspace:
        (inputs, expected, y, run), (shapes, y_shape, shape) = self._buffers(), self._shapes
        parts = np.split(inputs, np.cumsum(list(map(math.prod, shapes)))[:-1])
        x, v, *args = (part.reshape(each) for part, each in zip(parts, shapes, strict=True))
        return Workspace(
            x,
            v,
            [(each.position, view) for each, view in zip(self._variables, args, strict=True)],
            expected.reshape(y_shape),
            y[: len(expected)].reshape(y_shape),
            y[len(y) - math.prod(shape) :].reshape(shape),
            run,
        )


def _dense(
    entries: dict[int, Node], shape: Shape, zero: Node
) -> tuple[list[Node], Callable[[Data], Any]]:
    """The nodes to compute, and what makes the result of their values."""
    size = math.prod(shape)
    if size <= 2 * len(entries) + _FEW_ZEROS:
        nodes = [entries.get(i, zero) for i in range(size)]
        return nodes, np.ndarray.copy if shape else lambda values: values[()]
    places = np.array(list(entries), np.intp)

    def scattered(values: Data) -> Data:
        result = np.zeros(size)
        result[places] = values
        return result.reshape(shape)

    return list(entries.values()), scattered


def _pattern(places: list[int], shape: tuple[int, int]) -> Any:
    from scipy.sparse import csr_array

    rows, columns = np.array(np.divmod(np.array(places, np.int64), shape[1]), np.intc)
    return csr_array((np.ones(len(places)), (rows, columns)), shape=shape)


def _sparse(pattern: Any) -> Callable[[Data], Any]:
    def filled(values: Data) -> Any:
        matrix = object.__new__(type(pattern))  # the constructor takes longer than most routines
        vars(matrix).update(vars(pattern))
        matrix.data = values.copy()
        matrix.indices, matrix.indptr = pattern.indices.copy(), pattern.indptr.copy()
        return matrix

    return filled
