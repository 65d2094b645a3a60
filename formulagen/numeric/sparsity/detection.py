"""The outputs whose dependence on x gives the pattern of f, on every path if that can be had."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from ...runtime.arrays.system import Data
from ...runtime.errors import Unsupported
from ...runtime.graph import Node
from ...runtime.graph.nodes import TRUTHS
from ...runtime.graph.paths import MAX_PATHS, merged_paths
from ...runtime.model import call
from .tracing import ContraryTracer, Path, follow

_EXPLORED_NODES = 300_000  # over all paths, which take a few seconds to trace
_LONGER = 4  # times as many branches as x takes may lie on their other sides


class Outputs(NamedTuple):
    nodes: list[Node]
    complete: bool  # whether each side of each branch was seen


def over_branches(f: Callable[[Any], Any], point: Data, path: Path) -> Outputs:
    """All paths if they are few. Otherwise the path of x, and the one that takes each other side,
    which between them cover a loop with a branch for each element."""
    if not path.decisions:
        return Outputs(path.y, True)
    graph = path.x[0].graph
    most = min(MAX_PATHS, _EXPLORED_NODES // len(graph.nodes))
    if 2 ** len(path.decisions) <= most:
        with suppress(Exception):  # on a path that x does not take, f may raise anything
            merged = merged_paths(
                lambda t: call(f, t.array(path.x, point.shape)), graph, False, most
            )
            return Outputs(merged.nodes, True)
    with suppress(Unsupported):
        tracer = ContraryTracer(path.x, point, MAX_PATHS + _LONGER * len(path.decisions))
        other = follow(f, path.x, point.shape, tracer)
        if len(other.y) == len(path.y):
            opposite = {node: float(not value) for node, value in path.decisions.items()}
            complete = other.decisions == opposite and all(n.op in TRUTHS for n in opposite)
            return Outputs([a + b for a, b in zip(path.y, other.y, strict=True)], complete)
    return Outputs(path.y, False)
