"""Nodes of a graph as a Python function, on floats or on arrays."""

import bisect
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays.ufuncs import MATH_NAMES, RELATIONS
from .nodes import Node, ordered

_SPELLINGS = {
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "chain_product": "{} * {}",
    "divide": "{} / {}",
    "negative": "-{}",
    "logical_and": "{} * {}",
    "logical_or": "({} + {} != 0) * 1.0",
    **{name: f"{short}({{}}, {{}}) * 1.0" for name, short in RELATIONS.items()},
}


def _lookup(table: Sequence[Any], index: Any) -> Any:
    place = np.clip(np.nan_to_num(index), 0, len(table) - 1).astype(int)
    *entries, place = np.broadcast_arrays(*table, place)
    return np.take_along_axis(np.array(entries), place[None], 0)[0]


# Any other operation is a function, under numpy's name.
_SHARED = {
    **{short: getattr(operator, short) for short in RELATIONS.values()},
    "vector": lambda *entries: entries,
    "dot": lambda a, b: sum(map(operator.mul, a, b)),
}
_ON_FLOATS = {
    **vars(math),
    **_SHARED,
    **{ufunc: getattr(math, name) for ufunc, name in MATH_NAMES.items()},
    "where": lambda condition, a, b: a if condition else b,
    "search": lambda knots, x: max(bisect.bisect_right(knots, x) - 1, 0),
    "lookup": lambda table, index: table[min(max(int(index), 0), len(table) - 1)],
}
_ON_ARRAYS = {
    **vars(np),
    **_SHARED,
    **{name: np.vectorize(getattr(math, name), [float]) for name in ("erf", "erfc")},
    "search": lambda knots, x: np.maximum(sum((knot <= x) * 1.0 for knot in knots) - 1, 0),
    "lookup": _lookup,
}


class Program:
    """The outputs as a function of the inputs. No text of the user's enters its source."""

    def __init__(self, inputs: Sequence[Node], outputs: Sequence[Node]) -> None:
        lines = [f"def program({_names(inputs)}):"]
        lines += [_assignment(node) for node in ordered(outputs) if node.args]
        code = compile("\n    ".join([*lines, f"return ({_names(outputs)})"]), "<trace>", "exec")

        def defined(functions: dict[str, Any]) -> Callable[..., Sequence[Any]]:
            names: dict[str, Any] = {}
            exec(code, functions, names)
            return names["program"]  # type: ignore[no-any-return]

        self._on_floats, self._on_arrays = defined(_ON_FLOATS), defined(_ON_ARRAYS)

    def on_floats(self, *numbers: float) -> Sequence[float]:
        try:
            return self._on_floats(*numbers)
        except (ArithmeticError, ValueError):  # math raises where numpy gives NaN, even untaken
            return self.on_arrays(np.array(numbers), ()).tolist()  # type: ignore[no-any-return]

    def on_arrays(self, numbers: Any, shape: tuple[int, ...]) -> Any:
        """An array with a row of this shape for each output."""
        with np.errstate(all="ignore"):
            results = self._on_arrays(*(np.float64(v) if type(v) is float else v for v in numbers))
        table = np.empty((len(results), *shape))
        for i, result in enumerate(results):
            table[i] = result
        return table


def _name(node: Node) -> str:
    return f"({node.value!r})" if node.is_constant else f"v{node.number}"


def _names(nodes: Sequence[Node]) -> str:
    return "".join(f"{_name(node)}, " for node in nodes)


def _assignment(node: Node) -> str:
    operands = [_name(operand) for operand in node.args]
    spelling = _SPELLINGS.get(node.op)
    value = spelling.format(*operands) if spelling else f"{node.op}({', '.join(operands)})"
    return f"{_name(node)} = {value}"
