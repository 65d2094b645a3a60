"""C statements in the making: blocks, functions, and the arrays that they use."""

import itertools
import math
import re
from collections import ChainMap, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ...runtime.graph import Graph, Node
from .printing import literal, routine

Shape = tuple[int, ...]
Index = tuple[int | str, ...]  # each a number, or a C expression in the loop counters

_COUNTERS = "ijkl"
_MOST_PASSES = 100_000.0  # of a loop, so that the work is not underestimated
_ARRAY_NAME = re.compile(r"\b(?:m\d+|[a-z]+_\w+)\b")


class CFunction(NamedTuple):
    """Its lines clear `sound` where a step fails."""

    name: str
    parameters: list[str]  # the arrays that it shares with its caller
    arrays: dict[str, int]  # its own, with their lengths
    lines: list[str]


class Code:
    """Every value lies in a flat array of reals, in column-major order.

    doubles: whether a real is a double. unrolled: whether to have the compiler unroll the loops.
    """

    def __init__(self, doubles: bool, unrolled: bool) -> None:
        self.graph, self.doubles, self.unrolled = Graph(), doubles, unrolled
        self.functions: list[CFunction] = []
        self.tables: dict[tuple[str, tuple[str, ...]], str] = {}  # type and entries -> name
        self.calls: set[str] = set()  # the kernels and operations in use
        self.sizes: dict[str, int] = {}  # of all arrays
        self.longest = 1  # the most columns that a kernel works on at a time
        self.work = 0.0  # roughly, the operations in one run
        self.stored: ChainMap[Any, Any] = ChainMap()  # what has been computed in the open blocks
        self._own: list[str] = []
        self._lines: list[str] = []
        self._loops: list[tuple[int, int]] = []  # the first and last line of each `do` loop
        self._targets: dict[str, str] = {}  # for each assignment, the array that it writes
        self._depth, self._repeats = 0, 1.0

    def array(self, size: int, name: str | None = None) -> str:
        """A new array. One with a name, which must hold an underscore, is the caller's."""
        if name is None:
            name = f"m{len(self.sizes)}"
            self._own.append(name)
        self.sizes[name] = size
        return name

    def owns(self, array: str | None) -> bool:
        return array in self._own

    def table(self, values: Any) -> str:
        """A constant array of doubles or of indices."""
        entries = np.ravel(values, "F")
        whole = entries.dtype.kind in "iu"
        key = "int" if whole else "scalar", tuple(map(str if whole else literal, entries.tolist()))
        return self.tables.setdefault(key, f"table{len(self.tables)}")

    def load(self, array: str, shape: Shape, index: Index) -> Node:
        return self.graph.input(array, offset(shape, index), finite=False)

    def diagonal(self, value: float, index: Index) -> Node:
        """An entry of a multiple of the identity."""
        i, j = index
        if (isinstance(i, int) and isinstance(j, int)) or i == j:
            return self.graph.lift(value * (i == j))
        return self.graph.input(None, f"({i} == {j} ? {literal(value)} : 0.0)")

    def line(self, text: str, work: float = 1) -> None:
        self._lines.append("    " * self._depth + text)
        self.work += work * self._repeats

    def call(self, kernel: str, *arguments: object, work: float) -> None:
        self.calls.add(kernel)
        self.line(f"{kernel}({', '.join(map(str, arguments))});", work)

    def each(self, shape: Shape, assignment: Any) -> None:
        """Loops over the shape, the first axis innermost. assignment(index) gives two nodes."""
        if not math.prod(shape):
            return
        index = tuple(0 if size == 1 else _COUNTERS[axis] for axis, size in enumerate(shape))
        target, value = assignment(index)
        printed = routine({self._spelled(target): value}, spell=self._spelled, doubles=self.doubles)
        self.calls.update(printed.calls)
        each = "UNROLL for" if self.unrolled and self._repeats == 1 else "for"
        loops = [
            f"{each} (int {i} = 0; {i} < {n}; {i}++) "
            for i, n in zip(index, shape, strict=True)
            if i
        ]
        body = (
            printed.before[0] if len(printed.before) == 1 else f"{{ {' '.join(printed.before)} }}"
        )
        self.line("".join(reversed(loops)) + body, math.prod(shape))
        self._targets[self._lines[-1]] = target.value[0]

    def _spelled(self, node: Node) -> str:
        array, place = node.value
        entry = place if array is None else f"{array}[{place}]"
        return str(entry if self.doubles or array in self.sizes else f"constant({entry})")

    @contextmanager
    def block(self, opening: str) -> Iterator[None]:
        self.line(f"{opening} {{")
        self._depth, self.stored = self._depth + 1, self.stored.new_child()
        try:
            yield
        finally:
            self._depth, self.stored = self._depth - 1, self.stored.parents
            self.line("}")

    @contextmanager
    def loop(self) -> Iterator[None]:
        """A `do` block, whose `while` must follow."""
        first, before, self._repeats = len(self._lines), self._repeats, _MOST_PASSES
        try:
            with self.block("do"):
                yield
        finally:
            self._repeats = before
            self._loops.append((first, len(self._lines)))

    @contextmanager
    def function(self, name: str, visible: Mapping[Any, Any] = {}) -> Iterator[None]:
        """What is printed meanwhile becomes the last of `functions`. It can use `visible`."""
        outer = self._own, self._lines, self._loops, self._depth, self.stored
        self._own, self._lines, self._loops, self._depth = [], [], [], 0
        self.stored = ChainMap({}, dict(visible))
        try:
            yield
            self._drop_dead_stores()
            used = dict.fromkeys(itertools.chain(*map(self._arrays_in, self._lines)))
            arrays, lines = self._allocated([name for name in used if name in self._own])
            shared = [name for name in used if name not in self._own]
            self.functions.append(CFunction(name, shared, arrays, [*filter(None, lines)]))
        finally:
            self._own, self._lines, self._loops, self._depth, self.stored = outer

    def _drop_dead_stores(self) -> None:
        """Blank the assignments to arrays that nothing needs, of which compilers would warn."""
        sources: dict[str | None, set[str]] = defaultdict(set)
        own = set(self._own)
        targets = [name if name in own else None for name in map(self._targets.get, self._lines)]
        for target, line in zip(targets, self._lines, strict=True):
            sources[target].update(self._arrays_in(line))
        needed: list[str | None] = [None]
        for name in needed:
            needed += sources.pop(name, ())
        for number, target in enumerate(targets):
            if target in sources:
                self._lines[number] = ""

    def _arrays_in(self, line: str) -> list[str]:
        return [name for name in _ARRAY_NAME.findall(line) if name in self.sizes]

    def _allocated(self, own: Sequence[str]) -> tuple[dict[str, int], list[str]]:
        """Let arrays whose lives do not overlap share their memory, the largest first."""
        if self.unrolled:  # these live in registers
            return {name: self.sizes[name] for name in own}, self._lines
        first: dict[str, int] = {}
        last: dict[str, int] = {}
        for number, line in enumerate(self._lines):
            for name in self._arrays_in(line):
                first.setdefault(name, number)
                loops = (end for start, end in self._loops if first[name] < start <= number < end)
                last[name] = max([number, last.get(name, 0), *loops])
        # Numbers stay apart from arrays, so that they can live in registers.
        homes: dict[str, str] = {}
        sizes: dict[str, int] = {}
        tenants: dict[str, list[str]] = {}
        for name in sorted(own, key=lambda name: -self.sizes[name]):
            vacant = (
                home
                for home in reversed(tenants)
                if (sizes[home] == 1) == (self.sizes[name] == 1)
                and all(last[t] < first[name] or last[name] < first[t] for t in tenants[home])
            )
            home = homes[name] = next(vacant, name)
            sizes.setdefault(home, self.sizes[name])
            tenants.setdefault(home, []).append(name)
        lines = [_ARRAY_NAME.sub(lambda m: homes.get(m[0], m[0]), line) for line in self._lines]
        return sizes, lines


def offset(shape: Shape, index: Index) -> int | str:
    """The place of an entry in column-major order."""
    strides = itertools.accumulate((1, *shape), lambda stride, size: stride * size)
    return affine(*zip(index, strides, strict=False))


def affine(*terms: tuple[int | str, int]) -> int | str:
    """The sum of indices, each times a factor."""
    constant = sum(index * factor for index, factor in terms if isinstance(index, int))
    parts = [
        index if factor == 1 else f"{factor} * {atom(index)}"
        for index, factor in terms
        if isinstance(index, str)
    ]
    return " + ".join([*parts, *[str(constant)] * bool(constant)]) if parts else constant


def atom(index: str) -> str:
    return index if index.isidentifier() else f"({index})"
