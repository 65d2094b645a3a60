"""Reverse mode, as further nodes of a graph (Griewank and Walther, 2008, section 3.2).

Both sides of a `where` are computed, and the one not taken may be NaN. So each adjoint is masked by
the condition on which its node is used. Masking zero adjoints instead would hide a true 0 × ∞.
"""

from collections import defaultdict

from .calculus import PIECEWISE_CONSTANT, Nodes, partial
from .nodes import Node, ordered


def gradient(output: Node, x: Nodes) -> list[Node]:
    """The output's derivative in each of x, which are inputs of the state."""
    graph, nodes = output.graph, ordered([output], _varying)
    apply, zero, used = graph.apply, graph.zero, conditions_of_use([output], nodes)
    adjoints = defaultdict(lambda: zero, {output: graph.one})
    products: dict[Node, list[tuple[Node, Node]]] = defaultdict(list)  # of a vector: (row, adjoint)
    for node in reversed(nodes):
        if node in products:  # the transposed matrix times the adjoints
            rows, weights = zip(*products.pop(node), strict=True)
            vector = apply("vector", *weights)
            for a, *column in zip(node.args, *(row.args for row in rows), strict=True):
                adjoints[a] += apply("dot", apply("vector", *column), vector)
        if (adjoint := adjoints[node]) is zero or node.op in PIECEWISE_CONSTANT:
            continue
        for i, a in enumerate(node.args):
            if not a.of_state or a.op in PIECEWISE_CONSTANT or (node.op, i) == ("lookup", 1):
                continue
            if node.op == "dot":
                products[a].append((node.args[1 - i], adjoint))
            elif node.op == "where":
                sides = (adjoint, zero) if i == 1 else (zero, adjoint)
                adjoints[a] += apply("where", node.args[0], *sides) if i else zero
            else:
                slope = partial(node, i)
                mask = graph.one if slope.finite else used[node]
                adjoints[a] += apply("where", mask, slope * adjoint, zero)
    return [adjoints[node] for node in x]


def conditions_of_use(outputs: Nodes, nodes: Nodes) -> dict[Node, Node]:
    """For each of the ordered nodes, whether the outputs need it on the branches that are taken."""
    graph = outputs[0].graph
    used = dict.fromkeys(outputs, graph.one)
    for node in reversed(nodes):
        condition = used[node]
        for i, a in enumerate(node.args):
            if (known := used.get(a)) is graph.one or not a.of_state:
                continue
            here = condition
            if node.op == "where" and i:
                here &= graph.apply("not_equal" if i == 1 else "equal", node.args[0], graph.zero)
            used[a] = here if known is None or known is here else known | here
    return used


def _varying(node: Node) -> list[Node]:
    return [a for a in node.args if a.of_state]
