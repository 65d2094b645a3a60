"""An expression graph that stores each subexpression once, and folds constants and known zeros."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from operator import attrgetter
from typing import Any

import numpy as np

from ..arrays.ufuncs import RELATIONS
from ..errors import Unsupported

TRUTHS = frozenset({*RELATIONS, "logical_and", "logical_or"})  # these are 0 or 1

# Finite for finite arguments, short of overflow. Only such a value times 0 is known to be 0.
_BOUNDED = frozenset(
    {"add", "subtract", "multiply", "negative", "where", "floor", "sin", "cos", "tanh", "arctan"}
)
_FOLDED = _BOUNDED | {"constant", "divide"}
_COMMUTATIVE = frozenset({"add", "multiply", "logical_and", "logical_or"})
_LONGEST_PRODUCT = 8  # whole powers up to this one are multiplied out


def _operator(op: str, reflected: bool = False) -> Callable[["Node", Any], "Node"]:
    if reflected:
        return lambda self, other: self.graph.apply(op, other, self)
    return lambda self, other: self.graph.apply(op, self, other)


class Node:
    """A constant `value`, an input whose `value` is its key, or `op` applied to `args`.

    Most operations are named after numpy's ufuncs.
    """

    __slots__ = (
        "args",
        "finite",
        "graph",
        "is_constant",
        "number",
        "of_state",
        "op",
        "stepwise",
        "value",
    )

    def __init__(self, graph: "Graph", op: str, args: tuple["Node", ...], value: Any) -> None:
        self.graph, self.op, self.args, self.value = graph, op, args, value
        self.number = len(graph.nodes)  # greater than those of its arguments
        finite, of_state, stepwise = op in _BOUNDED, False, op in _FOLDED
        for a in args:
            finite &= a.finite
            of_state |= a.of_state
            stepwise &= a.stepwise
        self.is_constant = op == "constant"
        self.finite: bool = finite or op in TRUTHS
        self.of_state: bool = of_state
        # Whether it is a constant once the comparisons in it have been decided.
        self.stepwise: bool = stepwise or op in TRUTHS

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __and__, __or__ = _operator("logical_and"), _operator("logical_or")

    def __neg__(self) -> "Node":
        return self.graph.apply("negative", self)


class Graph:
    """It refuses to grow past `limit` nodes and entries of vectors."""

    def __init__(self, limit: float = math.inf) -> None:
        self.limit, self._size = limit, 0
        self.nodes: dict[tuple[Any, ...], Node] = {}
        self.tests: set[Node] = set()  # comparisons other than those within abs, max or a table
        self.seamless: set[Node] = set()  # comparisons that are neither kinks nor guards
        self.zero, self.one = self.lift(0.0), self.lift(1.0)

    @contextmanager
    def scratch(self, extra: int) -> Iterator[None]:
        """Allow so many more nodes, and forget them afterwards."""
        count, size, limit = len(self.nodes), self._size, self.limit
        self.limit = size + extra
        try:
            yield
        finally:
            while len(self.nodes) > count:
                self.nodes.popitem()
            self._size, self.limit = size, limit

    def lift(self, value: Any) -> Node:
        if type(value) is Node:
            return value
        value = float(value) + 0.0  # one zero for both signs
        node = self._stored("constant", (), math.nan if value != value else value)
        node.finite = math.isfinite(value)
        return node

    def input(self, *key: Any, finite: bool = True, of_state: bool = False) -> Node:
        """The key is a name, followed by whatever tells the inputs of that name apart."""
        node = self._stored("input", (), key)
        node.finite, node.of_state = finite, of_state
        return node

    def vector(self, name: str, size: int) -> list[Node]:
        """A state, or a direction in the space of states."""
        return [self.input(name, i, of_state=True) for i in range(size)]

    def apply(self, op: str, *operands: Any) -> Node:
        args = tuple([a if type(a) is Node else self.lift(a) for a in operands])
        if op in _COMMUTATIVE:
            a, b = args
            if (b.is_constant, a.number) > (a.is_constant, b.number):
                args = b, a  # a constant first, else the older
        simpler = _SIMPLER.get(op)
        if simpler and (found := simpler(self, *args)) is not None:
            return found
        if args[-1].is_constant and op != "vector" and all(a.is_constant for a in args):
            with np.errstate(all="ignore"):
                function = getattr(np, op, None) or getattr(math, op)
                return self.lift(function(*(a.value for a in args)))
        return self._stored(op, args, None)

    def _stored(self, op: str, args: tuple[Node, ...], value: Any) -> Node:
        key = op, args, value
        if (node := self.nodes.get(key)) is None:
            self._size += len(args) if op == "vector" else 1
            if self._size > self.limit:
                raise Unsupported(f"it takes over {self.limit:,} operations", "shorten it")
            node = self.nodes[key] = Node(self, op, args, value)
        return node

    # Each of these gives a simpler node with the same value, or None.

    def _add(self, a: Node, b: Node) -> Node | None:
        if b.op == "negative":
            return a - b.args[0]
        if a.op == "negative":
            return b - a.args[0]
        return b if a is self.zero else a if b is self.zero else None

    def _subtract(self, a: Node, b: Node) -> Node | None:
        if b is self.zero:  # 0 - b is not -b: the sign of a zero tells arctan2 its side
            return a
        return a + b.args[0] if b.op == "negative" else None

    def _negative(self, a: Node) -> Node | None:
        return a.args[0] if a.op == "negative" else None

    def _multiply(self, a: Node, b: Node) -> Node | None:
        if a is self.zero and b.finite:
            return a
        return b if a is self.one else -b if a.value == -1 else None

    def _divide(self, a: Node, b: Node) -> Node | None:
        return a if b is self.one else None

    def _power(self, a: Node, b: Node) -> Node | None:
        if not (b.is_constant and b.value.is_integer() and abs(b.value) <= _LONGEST_PRODUCT):
            return None
        product = functools.reduce(Node.__mul__, [a] * int(abs(b.value)), self.one)
        return 1 / product if b.value < 0 else product

    def _chain_product(self, slope: Node, change: Node) -> Node | None:
        """slope × change, but 0 for no change even if the slope is infinite."""
        if change is self.zero:
            return change
        return slope * change if slope.finite or change.is_constant else None

    def _where(self, condition: Node, a: Node, b: Node) -> Node | None:
        if condition.is_constant:
            return a if condition.value else b
        return a if a is b else None

    def _not_equal(self, a: Node, b: Node) -> Node | None:
        if a is b and a.finite:
            return self.zero
        if b is self.zero and a.op in TRUTHS:
            return a
        return a.args[0] | a.args[1] if b is self.zero and _counts_truths(a) else None

    def _equal(self, a: Node, b: Node) -> Node | None:
        return a.args[0] & a.args[1] if b.value == 2 and _counts_truths(a) else None

    def _logical_and(self, a: Node, b: Node) -> Node | None:
        return (b if a.value else a) if a.is_constant else None

    def _logical_or(self, a: Node, b: Node) -> Node | None:
        return (a if a.value else b) if a.is_constant else None


_SIMPLER: dict[str, Callable[..., Node | None]] = {
    name[1:]: method for name, method in vars(Graph).items() if name.startswith("_")
}


def _counts_truths(node: Node) -> bool:
    return node.op == "add" and all(a.op in TRUTHS for a in node.args)


def ordered(
    outputs: Iterable[Node], arguments: Callable[[Node], Iterable[Node]] = attrgetter("args")
) -> list[Node]:
    """All that the outputs depend on, each after its arguments."""
    found = set(outputs)
    pending = list(found)
    while pending:
        for node in arguments(pending.pop()):
            if node not in found:
                found.add(node)
                pending.append(node)
    return sorted(found, key=attrgetter("number"))
