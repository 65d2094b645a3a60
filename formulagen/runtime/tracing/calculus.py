"""Derivatives, as further nodes of a graph."""

import functools
import operator
from collections.abc import Iterator, Sequence

from ..arrays.ufuncs import RELATIONS, SLOPES
from .graph import TRUTHS, Node, ordered
from .tracer import Tracer

Nodes = Sequence[Node]

STEPS = TRUTHS | {"floor", "search"}  # piecewise constant
_STEEP = ("sqrt", "cbrt", "power", "arcsin", "arccos", "arccosh")  # finite where the slope is not


def derivative(outputs: Nodes, x: Nodes, *directions: Nodes, side: int = 0) -> list[Node]:
    """The outputs' derivative in x along each of the directions in turn.

    With a `side` of ±1, a tie goes the way it would a little to that side.
    """
    for direction in directions:
        outputs = _tangents(outputs, dict(zip(x, direction, strict=True)), side)
    return list(outputs)


def symmetric_derivative(outputs: Nodes, x: Nodes, *directions: Nodes) -> list[Node]:
    """The mean of both sides. The chain rule fails at kinks, so it is taken once, at the end."""
    sides = (derivative(outputs, x, *directions, side=side) for side in (1, -1))
    return [a if a is b else (a + b) / 2 for a, b in zip(*sides, strict=True)]


def at_kink(outputs: Nodes) -> Node:
    """Whether the state ties a comparison."""
    graph = outputs[0].graph
    ties = (graph.apply("equal", a, b) for a, b in rivals(outputs))
    return functools.reduce(operator.or_, ties, graph.zero)


def rivals(outputs: Nodes) -> Iterator[tuple[Node, Node]]:
    """The pairs that decide a branch and move with the state."""
    moving: set[Node] = set()
    for node in ordered(outputs):
        if node.op in RELATIONS or node.op == "floor":
            a, b = (*node.args, node)[:2]
            if a is not b and (a in moving or b in moving):
                yield a, b
        moves = node.op == "input" or not moving.isdisjoint(node.args)
        if node.of_state and moves and node.op not in STEPS:
            moving.add(node)


def _tangents(outputs: Nodes, seeds: dict[Node, Node], side: int) -> list[Node]:
    graph = outputs[0].graph
    values: dict[Node, Node] = {}  # these differ from their keys only past a leaning branch
    changes: dict[Node, Node] = {}
    for node in ordered(outputs):
        values[node], changes[node] = node, seeds.get(node, graph.zero)
        if not (node.args and node.of_state):
            continue
        args, moves = [values[a] for a in node.args], [changes[a] for a in node.args]
        if side:
            values[node] = _leaning(graph.apply(node.op, *args), node.op, args, moves, side)
        if any(move is not graph.zero for move in moves):
            changes[node] = _tangent(node.op, values[node], args, moves)
    return [changes[node] for node in outputs]


def _leaning(value: Node, op: str, args: Nodes, moves: Nodes, side: int) -> Node:
    apply, zero = value.graph.apply, value.graph.zero
    if op == "floor":
        return value - (apply("equal", args[0], value) & apply("less", side * moves[0], 0))
    if op in RELATIONS and args[0] is not args[1] and (lean := moves[0] - moves[1]) is not zero:
        leant = apply("where", apply("equal", *args), apply(op, side * lean, 0), value)
        return apply("not_equal", leant, 0)
    return value


def _tangent(op: str, value: Node, args: Nodes, moves: Nodes) -> Node:
    graph = value.graph
    apply = graph.apply

    def times(factor: Node, move: Node) -> Node:
        if move is graph.zero:
            return move
        return apply("through", factor, move) if op in _STEEP else factor * move

    if op in ("add", "subtract", "negative", "vector"):
        return apply(op, *moves)
    if op in SLOPES:
        return times(slope(op, args[0]), moves[0])
    if op == "where":
        return apply(op, args[0], *moves[1:])
    if op in STEPS:
        return graph.zero
    (a, b), (da, db) = args, moves
    if op == "multiply":
        return times(b, da) + times(a, db)
    if op == "dot":
        pairs = ((a, db), (b, da))
        return sum((apply(op, *pair) for pair in pairs if pair[1] is not graph.zero), graph.zero)
    if op == "through":
        return apply(op, a, db) + times(b, da)
    if op == "divide":
        return times(1 / b, da - times(value, db))
    if op == "arctan2":
        inverse = 1 / (a * a + b * b)
        return times(b * inverse, da) - times(a * inverse, db)
    assert op == "power"
    return times(b * apply(op, a, b - 1), da) + times(apply("through", apply("log", a), value), db)


def slope(op: str, a: Node) -> Node:
    """The derivative of an elementary function, traced from the table that dual numbers use."""
    tracer = Tracer(a.graph)
    return tracer.nodes(SLOPES[op](tracer.array([a], ())))[0]
