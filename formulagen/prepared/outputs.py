"""The nodes that a routine computes: the entries of its result, and what shows them to be valid."""

import math
from typing import NamedTuple

from ..runtime.errors import Unsupported
from ..runtime.graph import Expression, Node, ordered
from ..runtime.graph.calculus import Nodes, derivative, sparse_jacobian
from ..runtime.graph.reverse import gradient
from ..runtime.graph.singularities import at_singularity

Rows = list[dict[int, Node]]  # of a matrix: each one's structural nonzeros by column

_MOST_SWEEPS = 16  # of reverse mode, which takes one for each output
_RING = ("add", "subtract", "multiply", "negative")  # NaN or infinity in gives the same out


class Outputs(NamedTuple):
    entries: dict[int, Node]  # by their place in the flattened result, rising
    guard: Node  # NaN where the chain rule does not hold


def outputs(kind: str, traced: Expression, v: Nodes) -> Outputs:
    """Of "value", "jacobian", "hessian", "jvp" or "hvp". The last two are in the direction v."""
    graph, x, y, n = traced.graph, traced.x, traced.y, len(traced.x)
    if kind == "value":
        return Outputs(dict(enumerate(y)), graph.zero)
    level = dict(enumerate(y))
    if kind in ("hessian", "hvp"):
        level = _flat(_first(y, x), n)
    nodes = list(level.values())
    if not nodes:
        entries = {}
    elif kind in ("jvp", "hvp"):
        entries = dict(zip(level, derivative(nodes, x, v), strict=True))
    elif kind == "jacobian":
        entries = _flat(_first(y, x), n)
    else:
        entries = _symmetric(dict(zip(level, _forward(nodes, x, 2), strict=True)), n)
    guard = graph.apply("where", at_singularity([*y, *nodes]), math.nan, 0)
    return Outputs({k: entries[k] for k in sorted(entries) if entries[k] is not graph.zero}, guard)


def witnesses(y: Nodes) -> list[Node]:
    """Nodes that are all finite only if y is, short of overflow, and that cost less to compute."""
    reached = ordered(y, lambda node: node.args if node.op in _RING and not node.finite else ())
    return [node for node in reached if node.op not in _RING and not node.finite]


def _first(y: Nodes, x: Nodes) -> Rows:
    if len(y) > max(1, min(_MOST_SWEEPS, len(x) // 2)):
        return _forward(y, x, 1)
    zero = x[0].graph.zero
    return [{j: d for j, d in enumerate(gradient(node, x)) if d is not zero} for node in y]


def _forward(y: Nodes, x: Nodes, order: int) -> Rows:
    """Each row of a dense product gives a full gradient, so too many can be told beforehand."""
    graph = x[0].graph
    products = sum(node.op == "dot" for node in ordered(y, lambda n: n.args if n.of_state else ()))
    if products * len(x) * 3**order > graph.limit:
        raise Unsupported(f"it takes over {graph.limit:,} operations")
    return sparse_jacobian(y, x)


def _flat(rows: Rows, n: int) -> dict[int, Node]:
    return {i * n + j: node for i, row in enumerate(rows) for j, node in row.items()}


def _symmetric(rows: dict[int, dict[int, Node]], n: int) -> dict[int, Node]:
    """Hessians from their upper triangles. Row i of output k has the key k·n + i."""
    entries = {}
    for key, row in rows.items():
        i = key % n
        for j, node in row.items():
            if j >= i:
                entries[key * n + j] = entries[(key - i + j) * n + i] = node
    return entries
