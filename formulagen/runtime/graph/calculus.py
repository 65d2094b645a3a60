"""Derivatives, as further nodes of a graph: forward mode, in one direction or sparse in all.

See Griewank and Walther, Evaluating Derivatives, 2008: chapters 3 and 7, and for kinks chapter 14.
"""

import functools
import operator
from collections.abc import Iterator, Sequence

from ..arrays.ufuncs import RELATIONS, SLOPES
from .nodes import TRUTHS, Node, ordered
from .tracer import Tracer

Nodes = Sequence[Node]

PIECEWISE_CONSTANT = TRUTHS | {"floor", "search"}
_EQUALITIES = ("equal", "not_equal")
STEEP = ("sqrt", "cbrt", "power", "arcsin", "arccos", "arccosh")  # finite where the slope is not


def derivative(outputs: Nodes, x: Nodes, *directions: Nodes, side: int = 0) -> list[Node]:
    """The outputs' derivative in x along each of the directions in turn.

    With a `side` of ±1, a tie goes the way it would a little to that side.
    """
    for direction in directions:
        changes = _tangents(outputs, dict(zip(x, direction, strict=True)), side)[1]
        outputs = [changes[node] for node in outputs]
    return list(outputs)


def on_side(outputs: Nodes, x: Nodes, direction: Nodes, side: Node) -> list[Node]:
    """The outputs, with each tie going the way it would a little to that side of x."""
    values = _tangents(outputs, dict(zip(x, direction, strict=True)), side)[0]
    return [values[node] for node in outputs]


def jacobian(outputs: Nodes, x: Nodes) -> list[Node]:
    """Its entries, row by row."""
    zero = x[0].graph.zero
    return [row.get(i, zero) for row in sparse_jacobian(outputs, x) for i in range(len(x))]


def sparse_jacobian(outputs: Nodes, x: Nodes) -> list[dict[int, Node]]:
    """Each row's structural nonzeros, by column. Each node carries its own sparse gradient."""
    zero, nodes = x[0].graph.zero, ordered(outputs)
    last_use: dict[Node, Node | None] = {a: node for node in nodes for a in node.args}
    last_use |= dict.fromkeys(outputs)
    rows = {node: {i: node.graph.one} for i, node in enumerate(x)}
    only_entry = functools.cache(_only_entry)
    for node in nodes:
        if node.op in PIECEWISE_CONSTANT or rows.keys().isdisjoint(node.args):
            continue
        known = [rows.get(a, {}) for a in node.args]
        if node.op in ("add", "subtract") and last_use[node.args[0]] is node:
            row, places = known[0], sorted(known[1])  # in place, or a long sum would be quadratic
        else:
            row, places = {}, sorted(set().union(*known))
        for i in places:
            moves = [each.get(i, zero) for each in known]
            if node.op == "dot" and moves[0] is zero and (k := only_entry(moves[1])) is not None:
                row[i] = node.args[0].args[k] * moves[1].args[k]
            else:
                row[i] = _tangent(node.op, node, node.args, moves)
            if row[i] is zero:
                del row[i]
        rows[node] = row
        for a in node.args:
            if last_use[a] is node:
                rows.pop(a, None)
    return [rows.get(y, {}) for y in outputs]


def _only_entry(vector: Node) -> int | None:
    """The place of its nonzero, if it has just one."""
    places = [k for k, entry in enumerate(vector.args) if entry is not vector.graph.zero]
    return places[0] if len(places) == 1 else None


def partial(node: Node, index: int) -> Node:
    """The derivative of an arithmetic operation in its argument number `index`."""
    graph = node.graph
    moves = [graph.one if i == index else graph.zero for i in range(len(node.args))]
    return _tangent(node.op, node, node.args, moves)


def at_kink(outputs: Nodes) -> Node:
    """Whether the state ties a comparison."""
    graph = outputs[0].graph
    ties = (graph.apply("equal", a, b) for a, b in _compared(outputs))
    return functools.reduce(operator.or_, ties, graph.zero)


def may_have_guard(outputs: Nodes) -> bool:
    """Whether a branch may hold on a short stretch of a line through the state, and not beside it.

    One inequality that is affine in the state cannot do that.
    """
    affine: set[Node] = set()
    tests: set[Node] = set()
    for node in ordered(outputs):
        op, args, graph = node.op, node.args, node.graph
        scaled = op == "multiply" and not all(a.of_state for a in args)
        scaled |= op == "divide" and not args[1].of_state
        linear = scaled or op in ("input", "add", "subtract", "negative")
        if not node.of_state or (linear and affine.issuperset(args)):
            affine.add(node)
        elif op in RELATIONS and all(a.stepwise for a in args):
            if not tests.isdisjoint(args):  # the negation of another test
                tests.add(node)
        elif op in RELATIONS and node in graph.tests and node not in graph.seamless:
            if op in _EQUALITIES or not affine.issuperset(args):
                return True
            tests.add(node)
        elif op in TRUTHS and tests.issuperset(args):
            return True
        if op == "where" and args[0] in tests and _rejoins(node, tests):
            return True
    return False


def _rejoins(where: Node, tests: set[Node]) -> bool:
    """Whether two nested branches lead to the same, as `if -a < x < a` does."""
    _, a, b = where.args
    return any(
        inner.op == "where" and inner.args[0] in tests and other in inner.args[1:]
        for inner, other in ((a, b), (b, a))
        if not other.stepwise
    )


def _compared(outputs: Nodes) -> Iterator[tuple[Node, Node]]:
    """The pairs that decide a branch and move with the state."""
    moving: set[Node] = set()
    for node in ordered(outputs):
        if (node.op in RELATIONS and node not in node.graph.seamless) or node.op == "floor":
            a, b = (*node.args, node)[:2]
            if a is not b and (a in moving or b in moving):
                yield a, b
        moves = node.op == "input" or not moving.isdisjoint(node.args)
        if node.of_state and moves and node.op not in PIECEWISE_CONSTANT:
            moving.add(node)


def _tangents(
    outputs: Nodes, seeds: dict[Node, Node], side: int | Node
) -> tuple[dict[Node, Node], dict[Node, Node]]:
    graph = outputs[0].graph
    values: dict[Node, Node] = {}  # these differ from their keys only past a tie that took a side
    changes: dict[Node, Node] = {}
    for node in ordered(outputs):
        values[node], changes[node] = node, seeds.get(node, graph.zero)
        if not (node.args and node.of_state):
            continue
        args, moves = [values[a] for a in node.args], [changes[a] for a in node.args]
        if side:
            values[node] = _untied(graph.apply(node.op, *args), node.op, args, moves, side)
        if any(move is not graph.zero for move in moves):
            changes[node] = _tangent(node.op, values[node], args, moves)
    return values, changes


def _untied(value: Node, op: str, args: Nodes, moves: Nodes, side: int | Node) -> Node:
    apply, zero = value.graph.apply, value.graph.zero
    if op == "floor":
        return value - (apply("equal", args[0], value) & apply("less", side * moves[0], 0))
    if op in RELATIONS and args[0] is not args[1] and (gap := moves[0] - moves[1]) is not zero:
        chosen = apply("where", apply("equal", *args), apply(op, side * gap, 0), value)
        return apply("not_equal", chosen, 0)
    return value


def _tangent(op: str, value: Node, args: Nodes, moves: Nodes) -> Node:
    graph = value.graph
    apply = graph.apply

    def times(factor: Node, move: Node) -> Node:
        if move is graph.zero:
            return move
        return apply("chain_product", factor, move) if op in STEEP else factor * move

    if op in ("add", "subtract", "negative", "vector"):
        return apply(op, *moves)
    if op in SLOPES:
        return times(slope(op, args[0]), moves[0])
    if op == "where":
        return apply(op, args[0], *moves[1:])
    if op in PIECEWISE_CONSTANT:
        return graph.zero
    (a, b), (da, db) = args, moves
    if op == "multiply":
        return times(b, da) + times(a, db)
    if op == "dot":
        pairs = ((a, db), (b, da))
        return sum((apply(op, *pair) for pair in pairs if pair[1] is not graph.zero), graph.zero)
    if op == "chain_product":
        return apply(op, a, db) + times(b, da)
    if op == "divide":
        return times(1 / b, da - times(value, db))
    if op == "arctan2":
        inverse = 1 / (a * a + b * b)
        return times(b * inverse, da) - times(a * inverse, db)
    assert op == "power"
    return times(b * apply(op, a, b - 1), da) + times(
        apply("chain_product", apply("log", a), value), db
    )


def slope(op: str, a: Node) -> Node:
    """The derivative of an elementary function, traced from the table that dual numbers use."""
    tracer = Tracer(a.graph)
    return tracer.nodes(SLOPES[op](tracer.array([a], ())))[0]
