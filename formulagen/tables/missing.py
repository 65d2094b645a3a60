"""The marks that --missing names, and the numbers that look like such marks."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .cells import SPACES, Column, quoted
from .numbers import plain

_NINES = [
    float(f"{'9' * whole}.{'9' * decimals}") for whole in range(2, 8) for decimals in range(4)
]
_USUAL_MARKS = [*_NINES, *(-nines for nines in _NINES), -999.25, -32767, -32768]


def without_marks(column: Column, marks: Sequence[str]) -> Column:
    """The column with empty cells for those that are spelled as one of the marks."""
    if not marks:
        return column
    gap = "[" + SPACES.replace("\n", "") + "]*"
    marked = re.compile(f"^{gap}(?:{'|'.join(map(re.escape, marks))}){gap}$", re.I | re.M)
    return replace(column, chunks=[marked.sub("", chunk) for chunk in column.chunks])


def is_marked(values: NDArray[np.float64], marks: Sequence[str], decimal: str) -> NDArray[np.bool_]:
    """Which values equal a mark that is a number, however either is spelled."""
    numbers = (plain(mark, decimal if "," in mark else ".") for mark in marks)
    return _among(values, [float(number) for number in numbers if number])


def unnamed_marks(name: str, values: NDArray[np.float64]) -> list[str]:
    """A note for each usual mark that lies far from the column's other values.

    Far is beyond them by two standard deviations and a tenth of the mark, or alone below zero.
    """
    usual = _among(values, _USUAL_MARKS)
    if not usual.any():
        return []
    rest = values[~usual & ~np.isnan(values)]
    notes = []
    for mark, count in zip(*np.unique(values[usual], return_counts=True), strict=True):
        with np.errstate(over="ignore", invalid="ignore"):
            far = (
                not rest.size
                or mark < 0 <= rest.min()
                or max(rest.min() - mark, mark - rest.max()) > max(2 * rest.std(), abs(mark) / 10)
            )
        if far:
            shown = f"{min(_USUAL_MARKS, key=lambda usual: abs(usual - mark)):.10g}"
            notes.append(
                f"Column {quoted(name)} has {shown} in {count} row{'s' * int(count > 1)}, and no "
                f"other value near it. If that marks a missing value, give --missing={shown}."
            )
    return notes


def _among(values: NDArray[np.float64], numbers: Sequence[float]) -> NDArray[np.bool_]:
    """Also after rounding to float32, in which a logger may have held them."""
    with np.errstate(over="ignore"):
        return np.isin(values, [*numbers, *np.array(numbers, np.float32)])
