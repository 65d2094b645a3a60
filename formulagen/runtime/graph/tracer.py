"""The number system that records what a numpy function does with it."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import Array, NumberSystem
from ..arrays.system import Data
from ..arrays.ufuncs import below
from .nodes import TRUTHS, Graph, Node

_HALF_BITS = 26  # of a double's mantissa


class Tracer(NumberSystem):
    """Its data are arrays of `Node`s, on which numpy's own loops do the four operations."""

    dtype = object
    traced = prefers_proxies = True

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def array(self, nodes: Sequence[Node], shape: tuple[int, ...]) -> Array:
        return Array(np.array(nodes, object).reshape(*shape, 1, 1), self)

    def argument(self, nodes: Sequence[Node], sample: Any) -> Any:
        """An input of the shape and dtype of `sample`. Python's int is most like a float."""
        array: Any = self.array(nodes, np.shape(sample))
        dtype = np.asarray(sample).dtype
        if dtype.kind == "b":
            return array != 0
        whole = dtype.kind in "iu" and not isinstance(sample, int)
        return Array(array.data, self, dtype) if whole else array

    def nodes(self, array: Array) -> list[Node]:
        return [self.graph.lift(item) for item in array.data.flat]  # an empty sum is a plain 0

    def constant(self, value: Any) -> Data:
        return _each(self.graph.lift, np.array(value, order="C")[..., None, None])

    def elementary(self, function: np.ufunc, data: Data) -> Data:
        return self._apply(function.__name__, data)

    def power(self, data: Data, exponent: float) -> Data:
        return self._apply("power", data, exponent)

    def varying_power(self, base: Data, exponent: Data) -> Data:
        return self._apply("power", base, exponent)

    def arctan2(self, y: Data, x: Data) -> Data:
        return self._apply("arctan2", y, x)

    def compare(self, relation: np.ufunc, a: Data, b: Data) -> Data:
        return self._apply(relation.__name__, a, b)

    def floor(self, data: Data) -> Data:
        return self._apply("floor", data)

    def floor_divide(self, a: Data, b: Data) -> Data:
        return _each(self._whole_quotient, a, b)

    def select(self, condition: Data, a: Data, b: Data) -> Data:
        return self._apply("where", condition, a, b)

    def interpolate(self, x: Any, xp: Any, fp: Any) -> Any:
        # Each segment takes over from the one before at its knot, which needs no indexing by x.
        point, widths = x[..., None], xp[1:] - xp[:-1]
        slopes = (fp[1:] - fp[:-1]) / np.where(widths == 0, 1.0, widths)
        lines = fp[:-1] + slopes * (point - xp[:-1])
        value = lines[..., 0]
        for k in range(1, len(widths)):
            value = np.where(below(x, xp[k]), value, lines[..., k])
        return value

    def mark_test(self, truth: Data) -> None:
        self.graph.tests.update(truth.flat)

    def mark_seamless(self, truth: Data) -> None:
        self.graph.seamless.update(self.nodes(Array(truth, self)))

    def require_truth(self, data: Data) -> None:
        if not all(map(_is_truth, self.nodes(Array(data, self)))):
            self.refuse("it does bitwise arithmetic on numbers", "use %, // and comparisons")

    def common(self, data: Data) -> Data | None:
        nodes = self.nodes(Array(data, self))
        if not all(node.is_constant for node in nodes):
            return None
        return np.array([node.value for node in nodes]).reshape(data.shape[:-2])

    def _apply(self, op: str, *operands: Any) -> Data:
        return _each(lambda *items: self.graph.apply(op, *items), *operands)

    def _whole_quotient(self, a: Node, b: Node) -> Node:
        """Round times do fall on the edge: 1.0 // 0.1 is 9, although 1.0 / 0.1 is 10."""
        apply = self.graph.apply
        if a.of_state or b.of_state:
            whole = apply("floor", a / b + 0 * a + 0 * b)  # NaN if either is infinite
            if not (b.is_constant and b.finite):
                return whole
            # With b split in halves, whole × b is exact (Cody and Waite's reduction).
            mantissa, exponent = math.frexp(b.value)
            head = math.ldexp(round(math.ldexp(mantissa, _HALF_BITS)), exponent - _HALF_BITS)
            if head == b.value:
                return whole
            rest = a - whole * head - whole * (b.value - head)
            return whole - apply("less" if b.value > 0 else "greater", rest, 0)
        rest = apply("fmod", a, b)
        return apply("floor", (a - rest) / b + 0.5) - apply("less", rest / b, 0)


def _is_truth(node: Node) -> bool:
    if node.op == "where":
        return all(map(_is_truth, node.args[1:]))
    return node.op in TRUTHS or node.value in (0, 1)


def _each(function: Callable[..., Node], *operands: Any) -> Data:
    return np.frompyfunc(function, len(operands), 1)(*operands)  # type: ignore[no-any-return]
