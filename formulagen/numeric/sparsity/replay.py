"""Nodes of a graph as a numpy function of a vector, which takes an `Array` as well.

Nodes of one depth and operation are computed together, so the time goes with the graph's depth.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...runtime.graph import Node, ordered

_NOT_UFUNCS: dict[str, Callable[..., Any]] = {
    "where": np.where,
    "chain_product": lambda slope, change: np.where(change == 0, 0.0, slope * change),
}


class Replay:
    """An input that is not among x has the value 1."""

    def __init__(self, outputs: Sequence[Node], x: Sequence[Node]) -> None:
        slots = {node: i for i, node in enumerate(x)}
        nodes = [node for node in ordered(outputs) if node not in slots]
        slots |= {node: i for i, node in enumerate(nodes, len(x))}
        depths = [0] * len(slots)
        groups: dict[tuple[int, str, Any], list[int]] = defaultdict(list)
        for slot, node in enumerate(nodes, len(x)):
            if node.args:
                operands = [slots[a] for a in node.args]
                depths[slot] = depth = 1 + max([depths[i] for i in operands])
                fixed = node.op == "power" and node.args[1].is_constant
                key = (depth, node.op, (node.args[1].value,) if fixed else ())
                groups[key] += slot, *operands[: 1 if fixed else None]
        self.size = len(slots)
        self.operations = {op for _, op, _ in groups}
        self._constants = np.array([node.value if node.is_constant else 1.0 for node in nodes])
        self._outputs = np.array([slots[node] for node in outputs])
        self._steps = []
        for (_, op, exponent), group in sorted(groups.items()):
            arity = len(nodes[group[0] - len(x)].args) - len(exponent)
            self._steps.append((_function(op), exponent, np.reshape(group, (-1, 1 + arity)).T))

    def __call__(self, x: Any) -> Any:
        table = np.concatenate([x, self._constants])
        for function, exponent, (results, *operands) in self._steps:
            table[results] = function(*[table[each] for each in operands], *exponent)
        return table[self._outputs]


@functools.cache
def _function(op: str) -> Any:
    if op in _NOT_UFUNCS or hasattr(np, op):
        return _NOT_UFUNCS.get(op) or getattr(np, op)
    from scipy import special

    return getattr(special, op)
