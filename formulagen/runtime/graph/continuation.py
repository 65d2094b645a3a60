"""A traced function at complex points, as further nodes of its graph.

Each operation becomes the analytic continuation of the branch that holds at the real point, as in
`arrays.complex`. The operations `complex`, `real` and `imag` go between the two kinds of node.
"""

import functools
import math
import operator

from ..errors import Unsupported
from .calculus import PIECEWISE_CONSTANT, Nodes, on_side
from .nodes import Node, ordered


def continued(outputs: Nodes, x: Nodes, real: Nodes, imaginary: Nodes, side: Node) -> list[Nodes]:
    """The two parts of the outputs at the point real + i·imaginary, on the branches of x.

    At a kink, `side` (±1) picks the branch along the point's direction. A root of zero gives NaN.
    """
    graph, apply = side.graph, side.graph.apply
    off_axis = functools.reduce(operator.or_, (apply("not_equal", b, 0) for b in imaginary))
    parts = list(zip(real, imaginary, x, strict=True))
    branch = on_side(outputs, x, [apply("where", off_axis, b, a - at) for a, b, at in parts], side)

    moved = {at: apply("complex", a, b) for a, b, at in parts}
    steep = graph.zero
    for node in ordered(branch):
        if node.op in PIECEWISE_CONSTANT or moved.keys().isdisjoint(node.args):
            continue
        moved[node] = _continuation(node, [moved.get(a, a) for a in node.args])
        if node.op in ("sqrt", "power") and (base := node.args[0]) in moved:
            steep |= apply("equal", base, 0) & apply("not_equal", moved[base], 0)

    def part(name: str, y: Node, on_branch: Node) -> Node:
        if on_branch not in moved:
            return y if name == "real" else graph.zero
        found = apply(name, moved[on_branch])
        found = found + (y - on_branch) if name == "real" and y is not on_branch else found
        return apply("where", steep, math.nan, found)

    pairs = list(zip(outputs, branch, strict=True))
    return [[part(name, *pair) for pair in pairs] for name in ("real", "imag")]


def _continuation(node: Node, args: Nodes) -> Node:
    """Most functions have a complex form, and the others are put in terms of those."""
    apply, point, z = node.graph.apply, node.args[0], args[0]
    if node.op in ("erf", "erfc"):
        raise Unsupported(f"C has no complex {node.op}", "choose a filter with real points")
    if node.op == "arctan2":
        return node + apply("angle_between", *node.args, *args)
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
