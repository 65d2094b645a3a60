"""The points at which the chain rule does not give the derivative."""

import functools
import operator

from ..arrays.ufuncs import RELATIONS
from .calculus import PIECEWISE_CONSTANT, STEEP, Nodes, partial
from .nodes import Node, ordered
from .reverse import conditions_of_use


def at_singularity(outputs: Nodes) -> Node:
    """Whether the state ties a comparison or meets an infinite slope, on the branches taken.

    Only what moves with the state counts: neither max(max(x, 0), 0) nor √max(x, 0) does for x < 0.
    """
    graph = outputs[0].graph
    apply, zero = graph.apply, graph.zero
    nodes = [node for node in ordered(outputs) if node.of_state]
    suspects = [n for n in nodes if n.op in RELATIONS or n.op in STEEP or n.op == "floor"]
    if not suspects:
        return zero
    used, moves = conditions_of_use(outputs, nodes), _conditions_of_moving(nodes)
    found = zero
    for node in suspects:
        a, b = (*node.args, node)[:2]
        if node.op in STEEP:
            fails = apply("not_equal", zero * partial(node, 0), zero) & moves.get(a, zero)
        else:
            fails = apply("equal", a, b) & _any([a, b], moves) if a is not b else zero
        found |= fails & used[node]
    return found


def _conditions_of_moving(nodes: Nodes) -> dict[Node, Node]:
    graph = nodes[0].graph
    moves: dict[Node, Node] = {}
    for node in nodes:
        if node.op == "where":
            a, b = (moves.get(side, graph.zero) for side in node.args[1:])
            moves[node] = graph.apply("not_equal", graph.apply("where", node.args[0], a, b), 0)
        elif node.op not in PIECEWISE_CONSTANT:
            moves[node] = _any(node.args, moves) if node.args else graph.one
    return moves


def _any(nodes: Nodes, conditions: dict[Node, Node]) -> Node:
    distinct = dict.fromkeys(conditions[node] for node in nodes if node in conditions)
    return functools.reduce(operator.or_, distinct) if distinct else nodes[0].graph.zero
