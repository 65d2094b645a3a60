"""The arrays that a step computes with while it is being recorded.

Such a value is a rule for its entry at any index. Elementwise arithmetic, indexing and transposing
compose those rules and print nothing, so that they fuse into the loop of whatever needs the result.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ...runtime.arrays.ufuncs import RELATIONS
from ...runtime.graph import Node
from ...runtime.graph.nodes import TRUTHS
from .code import Code, Index, Shape, affine, atom, offset

Rule = Callable[..., Node]


def _named(op: str) -> Rule:
    return lambda *nodes: nodes[0].graph.apply(op, *nodes)


def _truth(a: Node) -> Node:
    return a if a.op in TRUTHS else a.graph.apply("not_equal", a, 0)


def _where(condition: Node, a: Any, b: Any) -> Node:
    return condition.graph.apply("where", _truth(condition), a, b)


_SAME_NAME = "add subtract multiply divide negative sqrt log power floor"
_ELEMENTWISE: dict[str, Rule] = {
    **{name: _named(name) for name in (*_SAME_NAME.split(), *RELATIONS)},
    "absolute": _named("fabs"),
    "ceil": lambda a: -a.graph.apply("floor", -a),
    "isnan": lambda a: a.graph.apply("not_equal", a, a),
    "maximum": lambda a, b: _where(a.graph.apply("less", a, b), b, a),
    "minimum": lambda a, b: _where(a.graph.apply("less", b, a), b, a),
    "invert": lambda a: a.graph.apply("equal", a, 0),
    "bitwise_and": lambda a, b: _truth(a) & _truth(b),
    "bitwise_or": lambda a, b: _truth(a) | _truth(b),
}


class Recorded(NDArrayOperatorsMixin):
    """pointer: where it lies in C, if it is stored. cheap: whether an entry costs only a load."""

    def __init__(
        self,
        code: Code,
        shape: Shape,
        entry: Callable[[Index], Node],
        pointer: str | None = None,
        cheap: bool = False,
    ) -> None:
        self.code, self.shape, self.entry = code, shape, functools.cache(entry)
        self.pointer, self.cheap, self.ndim = pointer, cheap, len(shape)

    @classmethod
    def empty(cls, code: Code, shape: Shape, name: str | None = None) -> "Recorded":
        array = code.array(max(math.prod(shape), 1), name)
        return cls(code, shape, functools.partial(code.load, array, shape), array, cheap=True)

    @classmethod
    def of(cls, code: Code, value: Any) -> "Recorded":
        """A number or an ndarray becomes a constant."""
        if isinstance(value, Recorded):
            return code.stored.get(id(value), (value,))[0]  # type: ignore[no-any-return]
        array = np.asarray(value, float)
        if len(distinct := np.unique(array)) <= 1:
            node = code.graph.lift(distinct[0] if array.size else 0.0)
            return cls(code, array.shape, lambda _: node, cheap=True)
        if array.ndim == 2 and np.array_equal(array, array[0, 0] * np.eye(*array.shape)):
            entry = functools.partial(code.diagonal, array[0, 0])
            return cls(code, array.shape, entry, cheap=True)
        load = functools.partial(code.load, code.table(array), array.shape)
        return cls(code, array.shape, load, cheap=True)

    # Printing

    def assign(self, value: Any) -> "Recorded":
        """Write into this array, or this part of one."""
        source = Recorded.of(self.code, value).broadcast(self.shape)
        self.code.each(self.shape, lambda at: (self.entry(at), source.entry(at)))
        return self

    def copy(self) -> "Recorded":
        return Recorded.empty(self.code, self.shape).assign(self)

    def stored(self) -> "Recorded":
        found = Recorded.of(self.code, self)
        if found.pointer is None:
            found = self.copy()
            self.code.stored[id(self)] = found, self  # which keeps the id from being used again
        return found

    def reduced(self, combine: Rule, start: float, axis: int | None) -> "Recorded":
        if axis is None:  # the last axis first, so that the inner loop has no chain to wait on
            return (
                self.reduced(combine, start, -1).reduced(combine, start, None)
                if self.ndim
                else self
            )
        axis %= self.ndim
        if self.shape[axis] == 1:
            return self[(slice(None),) * axis + (0,)]
        total = Recorded.empty(self.code, self.shape[:axis] + self.shape[axis + 1 :])
        if not self.shape[axis]:
            return total.assign(start)
        before = (slice(None),) * axis
        rest = self[(*before, slice(1, None))]

        def step(at: Index) -> tuple[Node, Node]:
            target = total.entry(at[:axis] + at[axis + 1 :])
            return target, combine(target, rest.entry(at))

        total.assign(self[(*before, 0)])
        self.code.each(rest.shape, step)
        return total

    def sum(self, axis: int | None = None) -> "Recorded":
        return self.reduced(Node.__add__, 0.0, axis)

    def max(self, axis: int | None = None) -> "Recorded":
        return self.reduced(_ELEMENTWISE["maximum"], 0.0, axis)

    def any(self) -> "Recorded":
        return self.reduced(_ELEMENTWISE["bitwise_or"], 0.0, None)

    def all(self) -> "Recorded":
        return self.reduced(_ELEMENTWISE["bitwise_and"], 1.0, None)

    # Views

    def view(self, shape: Shape, source: Callable[[Index], Index]) -> "Recorded":
        base = Recorded.of(self.code, self)
        return Recorded(self.code, shape, lambda at: base.entry(source(at)), cheap=base.cheap)

    def __len__(self) -> int:
        return self.shape[0]

    def __bool__(self) -> bool:
        raise TypeError("A recorded value is not known yet. Use op.when in place of if.")

    @property
    def T(self) -> "Recorded":
        return self.view(self.shape[::-1], lambda at: at[::-1])

    def diagonal(self) -> "Recorded":
        return self.view(self.shape[:1], lambda at: at * 2)

    def broadcast(self, shape: Shape) -> "Recorded":
        if shape == self.shape:
            return self
        base, skipped = self if self.cheap else self.stored(), len(shape) - self.ndim
        kept = [size != 1 for size in self.shape]
        return base.view(shape, lambda at: tuple(map(_if_kept, at[skipped:], kept)))

    def reshape(self, *sizes: int) -> "Recorded":
        """In C order, as numpy does it."""
        old, new = self.shape, np.empty(self.shape, "V0").reshape(sizes).shape
        same = int(old[:1] == new[:1])  # the first axis is the inner loop, so it is kept simple

        def source(at: Index) -> Index:
            flat = offset(new[same:][::-1], at[same:][::-1])
            places = (_digit(flat, old, axis, same) for axis in range(same, len(old)))
            return (*at[:same], *places)

        return self.view(new, source)

    def __getitem__(self, key: Any) -> "Recorded":
        """By numbers, slices, None, and constant arrays of indices that stand side by side."""
        keys = [*key] if isinstance(key, tuple) else [key]
        keys += [slice(None)] * (self.ndim - sum(k is not None for k in keys))
        shape: list[int] = []
        readers: list[Callable[[Index], int | str]] = []
        gathered: slice | None = None
        for item in keys:
            size, axis = (
                self.shape[min(len(readers), self.ndim - 1)] if self.ndim else 1,
                len(shape),
            )
            if item is None:
                shape.append(1)
            elif isinstance(item, slice):
                places = range(size)[item]
                shape.append(len(places))
                readers.append(functools.partial(_sliced, places, axis))
            elif isinstance(item, int):
                readers.append(functools.partial(_fixed, item % size))
            else:
                table = np.asarray(item, int)
                if gathered is None:
                    gathered = slice(axis, axis + table.ndim)
                    shape += table.shape
                readers.append(functools.partial(_gathered, self.code, table, gathered))
        found = self.view(tuple(shape), lambda at: tuple(read(at) for read in readers))
        *inner, last = keys
        base = Recorded.of(self.code, self).pointer
        whole_columns = all(isinstance(k, slice) and k == slice(None) for k in inner)
        if (
            base
            and whole_columns
            and (type(last) is int or (type(last) is slice and not last.step))
        ):
            first = int(readers[-1]((0,) * len(shape))) * math.prod(self.shape[:-1])
            found.pointer = f"({base} + {first})" if first else base
        return found

    # numpy's functions

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        if ufunc is np.matmul:
            return _matmul(*(Recorded.of(self.code, value) for value in inputs))
        return elementwise(self.code, _ELEMENTWISE[ufunc.__name__], *inputs)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where:
            return elementwise(self.code, _where, *args)
        if function is np.concatenate:
            return concatenate(self.code, *args, **options)
        return NotImplemented


def elementwise(code: Code, rule: Rule, *values: Any) -> Recorded:
    operands = [Recorded.of(code, value) for value in values]
    shape = np.broadcast_shapes(*(operand.shape for operand in operands))
    operands = [operand.broadcast(shape) for operand in operands]
    return Recorded(code, shape, lambda at: rule(*(operand.entry(at) for operand in operands)))


def concatenate(code: Code, values: Any, axis: int = 0) -> Recorded:
    pieces = [Recorded.of(code, value) for value in values]
    shape = np.concatenate([np.empty(piece.shape, "V0") for piece in pieces], axis).shape
    whole, start = Recorded.empty(code, shape), 0
    for piece in pieces:
        whole[(slice(None),) * axis + (slice(start, start + piece.shape[axis]),)].assign(piece)
        start += piece.shape[axis]
    return whole


def _matmul(a: Recorded, b: Recorded) -> Recorded:
    if b.ndim == 1:
        return (a * b).sum(-1)  # type: ignore[no-any-return]
    if a.ndim == 1:
        return (a[:, None] * b).sum(-2)  # type: ignore[no-any-return]
    rows = a[(slice(None),) * a.ndim + (None,)]
    return (rows * b[(slice(None),) * (b.ndim - 2) + (None,)]).sum(-2)  # type: ignore[no-any-return]


def _if_kept(index: int | str, kept: bool) -> int | str:
    return index if kept else 0


def _digit(flat: int | str, shape: Shape, axis: int, first: int) -> int | str:
    """One index of the entry whose place in C order is `flat`, over the axes from `first` on."""
    stride = math.prod(shape[axis + 1 :])
    if isinstance(flat, int) or shape[axis] == 1:
        return flat // stride % shape[axis] if isinstance(flat, int) else 0
    place = flat if stride == 1 else f"{atom(flat)} / {stride}"
    return place if axis == first else f"{atom(place)} % {shape[axis]}"


def _sliced(places: range, axis: int, at: Index) -> int | str:
    return affine((at[axis], places.step), (places.start, 1))


def _fixed(place: int, _: Index) -> int:
    return place


def _gathered(code: Code, table: Any, axes: slice, at: Index) -> int | str:
    place = offset(table.shape, at[axes])
    return (
        int(table.ravel("F")[place]) if isinstance(place, int) else f"{code.table(table)}[{place}]"
    )
