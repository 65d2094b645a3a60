"""Colouring the columns of a pattern, so that one directional derivative serves each colour.

See Curtis, Powell and Reid, J. Inst. Maths Applics 13, 1974, and Gebremedhin, Manne and Pothen,
SIAM Review 47, 2005.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...runtime.arrays.system import Data

Pattern = Any  # a boolean csr_array with sorted indices, and no duplicates or stored zeros


class Colouring(NamedTuple):
    """Let S[j, colours[j]] = 1. Entry k of A, in CSR order, is (A S)[rows[k], colours[columns[k]]].

    That is the entry's own row and column or, in a symmetric matrix, those of its mirror image.
    """

    colours: Data
    rows: Data
    columns: Data

    @property
    def size(self) -> int:
        """The number of colours."""
        return int(self.colours.max(initial=-1)) + 1


def pattern_of(rows: Any, columns: Any, shape: tuple[int, int]) -> Pattern:
    return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape)


def filled(pattern: Pattern, values: Data) -> Any:
    """A matrix with these values, zeros too, at the pattern's entries."""
    return sparse.csr_array((values, pattern.indices.copy(), pattern.indptr.copy()), pattern.shape)


def places(pattern: Pattern) -> tuple[Data, Data]:
    """The row and the column of each entry."""
    return np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr)), pattern.indices


def colour_columns(pattern: Pattern) -> Colouring:
    """No two columns of a colour share a row."""
    return Colouring(_colours(pattern), *places(pattern))


def colour_symmetric(pattern: Pattern) -> Colouring:
    """Long rows are read from their mirror images, so that they constrain no short column.

    An arrowhead then takes two colours. Each power of two is tried as the least long length.
    """
    rows, columns = places(pattern)
    lengths = np.diff(pattern.indptr)
    classes = np.frexp(lengths)[1]
    best = None
    for longest_short in np.unique(classes):
        short = classes <= longest_short
        if best is not None and lengths[short].max() >= 2 * best.size:
            break
        colours = np.empty(len(short), int)
        colours[short] = _colours(pattern[short][:, short])
        colours[~short] = _colours(pattern[:, ~short]) + colours[short].max() + 1
        # Both halves come from one place, so the result is exactly symmetric.
        mirrored = np.where(short[rows] == short[columns], rows > columns, short[columns])
        found = Colouring(colours, *np.where(mirrored, [columns, rows], [rows, columns]))
        if best is None or found.size < best.size:
            best = found
    assert best is not None
    return best


def _colours(pattern: Pattern) -> Data:
    """Greedy, in the given order, which is best for a band, or with the most crowded first."""
    lengths, by_column = np.diff(pattern.indptr), pattern.tocsc()
    colours = _greedy(by_column, np.arange(pattern.shape[1]))
    if colours.max(initial=-1) < lengths.max(initial=0):  # no fewer can serve the longest row
        return colours
    crowded = _greedy(by_column, np.argsort(-(by_column.T @ lengths), kind="stable"))
    return min(colours, crowded, key=lambda each: each.max(initial=0))


def _greedy(by_column: Any, order: Data) -> Data:
    starts, indices = by_column.indptr.tolist(), by_column.indices
    used = [0] * by_column.shape[0]  # the colours in each row, as bits
    colours = np.zeros(len(order), int)
    for column in order.tolist():
        rows, taken = indices[starts[column] : starts[column + 1]].tolist(), 0
        for row in rows:
            taken |= used[row]
        first_free = ~taken & (taken + 1)
        for row in rows:
            used[row] |= first_free
        colours[column] = first_free.bit_length() - 1
    return colours
