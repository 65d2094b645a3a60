"""Recognising a solver, the slope of whose steps need not be that of their limit."""

import sys
import traceback
from collections import defaultdict
from types import FrameType
from typing import Any

import numpy as np

from ..numeric.derivatives.loops import tests_in_loop
from ..runtime.arrays.system import Data
from ..runtime.graph import Node, ordered
from ..runtime.graph.calculus import PIECEWISE_CONSTANT, Nodes
from ..runtime.graph.paths import PathTracer
from ..runtime.model.frames import Location, location

BRANCHES_IN_LOOP = "it branches in a loop", "iterate a fixed number of times, with no test"
LONG_CHAIN = 3  # decisions that each come later than the one before


class SolverRefusingTracer(PathTracer):
    """Refuses a test in a loop whose operands lie deeper in the graph at each turn.

    A loop over the elements of x tests them all at one depth, and is traced.
    """

    def __init__(self, root: FrameType, *options: Any) -> None:
        super().__init__(*options)
        self._root = root
        self._depths: dict[Node, int] = {}
        self._tested: dict[Location, set[int]] = defaultdict(set)  # the depths at each place

    def compare(self, relation: np.ufunc, a: Data, b: Data) -> Data:
        result = super().compare(relation, a, b)
        if tests_in_loop(self._root) and (nodes := [n for n in result.flat if n.of_state]):
            depths = self._tested[location(traceback.walk_stack(sys._getframe()))]
            depths.add(self._depth(nodes))
            if len(depths) >= LONG_CHAIN:
                self.refuse(*BRANCHES_IN_LOOP)
        return result

    def _depth(self, nodes: Nodes) -> int:
        known = self._depths
        for node in ordered(nodes, lambda node: [a for a in node.args if a not in known]):
            known[node] = max([known[a] for a in node.args], default=0) + 1
        return max(known[node] for node in nodes)


def chained_decisions(y: Nodes) -> int:
    """The most comparisons that each wait for the one before, as in a bisection by `np.sign`."""
    counts: dict[Node, int] = {}
    for node in ordered(y, lambda node: node.args if node.of_state else ()):
        if node.of_state:
            decides = node.op in PIECEWISE_CONSTANT and not node.op.startswith("logical")
            counts[node] = max([counts.get(a, 0) for a in node.args], default=0) + decides
    return max(counts.values(), default=0)
