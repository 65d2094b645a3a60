"""Tracing a function that branches: each path in turn, with the results joined by `where`."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..arrays.system import Data
from ..errors import Unsupported
from .nodes import Graph, Node, ordered
from .tables import TableTracer

MAX_PATHS = 128  # each is traced, and all are computed


class Result(NamedTuple):
    nodes: list[Node]
    shape: tuple[int, ...]


class PathTracer(TableTracer):
    """Follows the `decisions` made so far, and takes the true side of any further branch.

    An argument that serves as an index is compared with 0, 1, 2 and so on, each a branch.
    """

    def __init__(self, graph: Graph, dots: bool, decisions: dict[Node, bool], most: int) -> None:
        super().__init__(graph, dots)
        self.decisions, self._most = dict(decisions), most
        self.guesses: set[Node] = set()  # the decisions that try a value for an index
        self.integers: set[Node] = set()  # inputs that stand for Python's int

    def choose_branch(self, data: Data, truths: bool) -> Data | None:
        nodes = self.nodes(Array(data, self))
        if truths:
            return np.array([self._decided(node) for node in nodes]).reshape(data.shape[:-2])
        if all(node.stepwise for node in nodes):
            return np.array(self._folded(nodes)).reshape(data.shape[:-2])
        if len(nodes) > 1 or nodes[0].of_state:
            return None
        for index in range(self._most + 1):
            self.guesses.add(guess := self.graph.apply("equal", nodes[0], index))
            if self._decided(guess):
                break
        return np.full(data.shape[:-2], index)

    def is_integer(self, data: Data) -> bool:
        return data.item() in self.integers

    def _folded(self, outputs: list[Node]) -> list[float]:
        """The values of stepwise nodes on this path."""
        constants: dict[Node, Node] = {}
        for node in ordered(outputs, _stepwise_arguments):
            if args := _stepwise_arguments(node):
                constants[node] = self.graph.apply(node.op, *map(constants.get, args))
            else:
                constants[node] = node if node.is_constant else self.graph.lift(self._decided(node))
        return [constants[node].value for node in outputs]

    def _decided(self, condition: Node) -> bool:
        if condition.is_constant:
            return bool(condition.value)
        outcome = self.decisions.setdefault(condition, True)
        if len(self.decisions) >= self._most:
            self.refuse(*_too_many(self._most))
        return outcome


def _stepwise_arguments(node: Node) -> tuple[Node, ...]:
    """Its arguments, unless it is a condition that makes a branch of its own."""
    branch = node.op.startswith("logical") or not all(a.stepwise for a in node.args)
    return () if branch else node.args


def merged_paths(
    run: Callable[[PathTracer], Array],
    graph: Graph,
    dots: bool,
    most: int,
    new_tracer: Callable[..., PathTracer] = PathTracer,
) -> Result:
    """What `run` gives, over at `most` so many paths. A path that raises gives NaN."""
    raised: list[Exception] = []
    count = 0

    def explore(decided: dict[Node, bool]) -> Result | None:
        nonlocal count
        if (count := count + 1) > most:
            raise Unsupported(*_too_many(most))
        tracer, result = new_tracer(graph, dots, decided, most), None
        try:
            array = run(tracer)
            result = Result(tracer.nodes(array), array.shape)
        except (ArithmeticError, ValueError, LookupError, AssertionError, RuntimeError) as error:
            if tracer.unsupported or not tracer.decisions:
                raise
            raised.append(error)  # the function refuses such arguments, as it would plain ones
        taken = list(tracer.decisions.items())
        for depth in reversed(range(len(decided), len(taken))):
            condition, other = taken[depth][0], None
            past_the_end = result is None and isinstance(raised[-1], IndexError)
            if not (past_the_end and condition in tracer.guesses):
                other = explore(dict(taken[:depth]) | {condition: False})
            result = _joined(condition, result, other)
        return result

    if (found := explore({})) is None:
        raise raised[0]
    return found


def _too_many(most: int) -> tuple[str, str]:
    return (
        f"its branches and indices on values that vary make over {most} paths",
        "use np.where, np.minimum, np.maximum, np.clip or np.interp, and loops of a fixed length",
    )


def _joined(condition: Node, taken: Result | None, other: Result | None) -> Result | None:
    if (known := taken or other) is None:
        return None
    blank = [math.nan] * len(known.nodes)
    sides = [side.nodes if side else blank for side in (taken, other)]
    if len(sides[0]) != len(sides[1]):
        raise Unsupported("the length of its result depends on a branch", "return one length")
    nodes = [condition.graph.apply("where", condition, *pair) for pair in zip(*sides, strict=True)]
    return Result(nodes, known.shape)
