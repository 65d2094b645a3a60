"""Sorting and ranks. As in numpy, NaN sorts last, and is the largest and the least element.

The sort is Batcher's merge exchange (Knuth, TAOCP 3, Algorithm 5.2.2M). Its comparisons do not
depend on the values, so it serves a batch and a trace too.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .array import ROUTINES, Array
from .dispatch import implements
from .reductions import along_first, axes_of, in_floats
from .system import Data
from .ufuncs import Rule


def _exchanges(n: int) -> Iterator[tuple[Data, Data]]:
    """The pairs of places to put in order, in rounds that share no place."""
    top = 1 << (n - 1).bit_length() >> 1
    p = top if n > 1 else 0
    while p:
        q, r, distance = top, 0, p
        while distance:
            first = np.flatnonzero(np.arange(n - distance) & p == r)
            yield first, first + distance
            distance, q, r = q - p, q >> 1, p
        p >>= 1


@implements(np.sort)
def _sort(a: Any, axis: Any = -1, kind: Any = None, *, stable: Any = None) -> Any:
    """Every `kind` gives the same values."""
    result = a.flatten() if axis is None else a.copy("K")
    rows = np.moveaxis(result, axis or 0, 0)
    for i, j in _exchanges(len(rows)):
        low, high = rows[i], rows[j]
        swap = (high < low) | (low != low)
        rows[i], rows[j] = np.where(swap, high, low), np.where(swap, low, high)
    return result


@implements(np.argsort)
def _argsort(a: Any, axis: Any = -1, kind: Any = None, *, stable: Any = None) -> Any:
    a = np.atleast_1d(a)
    order = np.argsort(a.known(), axis, kind, stable=stable)
    ranked = np.moveaxis(np.take_along_axis(a, order, axis), axis or 0, 0)
    # This notes a tie as a kink. It holds only on a chosen side of one, which objects follow.
    return NotImplemented if np.any(ranked[1:] < ranked[:-1]) else order


def _position(beats: np.ufunc) -> Rule:
    def rule(a: Array, axis: int | None = None, *, keepdims: bool = False) -> Any:
        axes = axes_of(a, axis)
        rows = along_first(a, axes)
        if not len(rows):
            raise ValueError("attempt to get the extreme of an empty sequence")
        places = np.indices(rows.shape)[0]
        while len(rows) > 1:  # between neighbours, so that the first of equals wins
            even = len(rows) // 2 * 2
            first, second = rows[:even:2], rows[1::2]
            wins = beats(second, first) | ((second != second) & (first == first))
            rows, places = (
                np.concatenate([np.where(wins, v[1::2], v[:even:2]), v[even:]])
                for v in (rows, places)
            )
        return np.expand_dims(places[0], axes) if keepdims else places[0]

    return rule


ROUTINES[np.argmax], ROUTINES[np.argmin] = _position(np.greater), _position(np.less)


@implements(np.median)
def _median(a: Array, axis: Any = None, *, keepdims: bool = False) -> Any:
    axes = axes_of(a, axis)
    rows = _sort(along_first(in_floats(a), axes), 0)
    middle = np.mean(rows[(len(rows) - 1) // 2 : len(rows) // 2 + 1], axis=0)
    if len(rows):
        middle = np.where(rows[-1] != rows[-1], np.nan, middle)
    return np.expand_dims(middle, axes) if keepdims else middle
