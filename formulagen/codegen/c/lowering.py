"""Cheaper forms of a model's routines, for the way in which a step calls them."""

from collections.abc import Mapping

from ...runtime.graph import Node, ordered
from ...runtime.graph.calculus import Nodes, derivative, jacobian

_MOST_PARTIALS = 20_000  # nodes times states, up to which a Jacobian is quick to form


def cheapest_slopes(y: Nodes, x: Nodes, along: Nodes, count: int) -> list[Node]:
    """The derivative `along` a direction, in the form that takes least for `count` directions.

    Forward mode goes through the whole graph for each. A sparse Jacobian is formed only once.
    """
    forward, nodes, graph = derivative(y, x, along), ordered(y), y[0].graph
    if len(nodes) * len(x) > _MOST_PARTIALS or any(node.op == "vector" for node in nodes):
        return forward
    steep = any(node.op == "chain_product" for node in ordered(forward))
    product, entries = "chain_product" if steep else "multiply", jacobian(y, x)
    rows = (
        zip(entries[i : i + len(x)], along, strict=True) for i in range(0, len(entries), len(x))
    )
    multiplied = [
        sum((graph.apply(product, *pair) for pair in row if pair[0] is not graph.zero), graph.zero)
        for row in rows
    ]

    def operations(slopes: list[Node]) -> int:
        nodes, repeated = ordered([*y, *slopes]), set(along)
        repeated.update(node for node in nodes if not repeated.isdisjoint(node.args))
        return sum(count if node in repeated else 1 for node in nodes if node.args)

    return min(forward, multiplied, key=operations)


def substituted(targets: Mapping[str, Node], inputs: Mapping[Node, Node]) -> dict[str, Node]:
    """The targets with these inputs replaced, and with all that then is constant folded."""
    new = dict(inputs)
    for node in ordered(targets.values()):
        if any(a in new for a in node.args):
            new[node] = node.graph.apply(node.op, *(new.get(a, a) for a in node.args))
    return {name: new.get(node, node) for name, node in targets.items()}
