"""A traced function at complex points, as further nodes of its graph."""

import math

from ...runtime.tracing.calculus import STEPS, Nodes, rivals
from ...runtime.tracing.graph import Node, ordered
from .errors import NotCompilable


def continued(outputs: Nodes, x: Nodes, z: Nodes) -> list[Node]:
    """The outputs at the complex point z, on the branches of the real point x. NaN at a kink."""
    graph = outputs[0].graph
    moved = dict(zip(x, z, strict=True))
    edges = list(rivals(outputs))
    for node in ordered(outputs):
        if node.op in STEPS or moved.keys().isdisjoint(node.args):
            continue
        moved[node] = _continuation(node, [moved.get(a, a) for a in node.args])
        if node.op in ("sqrt", "power"):
            edges.append((node.args[0], graph.zero))
    tied = graph.zero
    for a, b in edges:
        apart = graph.apply("not_equal", moved.get(a, a), moved.get(b, b))
        tied |= graph.apply("equal", a, b) & apart
    return [graph.apply("where", tied, float("nan"), moved.get(y, y)) for y in outputs]


def _continuation(node: Node, args: Nodes) -> Node:
    """C has a complex form of most functions, and the others are put in terms of those."""
    apply, point, z = node.graph.apply, node.args[0], args[0]
    if node.op in ("erf", "erfc"):
        raise NotCompilable(f"C has no complex {node.op}, which cdd2 needs. Choose dd2.")
    if node.op == "arctan2":
        return node + apply("turned", *node.args, *args)
    if node.op == "cbrt":
        sign = apply("where", apply("less", point, 0), -1, 1)
        return sign * apply("power", sign * z, 1 / 3)
    if node.op == "exp2":
        return apply("exp", z * math.log(2))
    if node.op in ("log2", "log10"):
        return apply("log", z) * apply(node.op, math.e)
    if node.op == "expm1":
        return 2 * apply("exp", z / 2) * apply("sinh", z / 2)
    if node.op == "log1p":
        small = 2 * apply("arctanh", z / (2 + z))
        return apply("where", apply("less", point, 1), small, apply("log", 1 + z))
    return apply(node.op, *args)
