"""Linear algebra in a `Field`: LU factorisation by Crout's method, one row at a time.

Each entry is one call of `Field.dot`, which can tell an exact zero. None may stand for zero.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy as sp

from .fields import Field

Sparse = dict[int, Any]  # place -> value, without the zeros


class _Pivot(NamedTuple):
    column: int
    multipliers: Sparse  # its row of L
    row: Sparse  # its row of U, which has 1 in `column`


class Elimination:
    """The rows added so far, as L times U. A row that the earlier ones span adds nothing to U."""

    def __init__(self, size: int, field: Field) -> None:
        self.size, self.field = size, field
        self.zero, self.one = field.element(sp.S.Zero), field.element(sp.S.One)
        self.pivots: list[_Pivot] = []
        self.free = list(range(size))

    @property
    def rank(self) -> int:
        return len(self.pivots)

    def add(self, row: Sequence[Any]) -> Sparse:
        """Factorise one more row, and return the multiple of each row of U that it holds."""
        multipliers: Sparse = {}
        used: list[tuple[Any, Sparse]] = []

        def reduced(column: int) -> Any:
            products = [(m, upper[column]) for m, upper in used if column in upper]
            return self.field.dot([(row[column], self.one), *products]) if products else row[column]

        for place, pivot in enumerate(self.pivots):
            if value := reduced(pivot.column):
                multipliers[place] = value
                used.append((-value, pivot.row))
        if rest := {column: value for column in self.free if (value := reduced(column))}:
            column = next(iter(rest))
            multipliers[self.rank], inverse = rest[column], self.one / rest[column]
            self.pivots.append(_Pivot(column, multipliers, {c: rest[c] * inverse for c in rest}))
            self.free.remove(column)
        return multipliers

    def remainder(self, target: Any, row: Sparse, values: Sequence[Any]) -> Any:
        """target - row . values, over the places that `values` has reached."""
        products = ((m, values[k]) for k, m in row.items() if k < len(values))
        return -self.field.dot([(target, -self.one), *products])

    def forward(self, target: Any, values: Sequence[Any]) -> Any:
        """The next entry of y in L y = targets."""
        multipliers = self.pivots[len(values)].multipliers
        return self.remainder(target, multipliers, values) / multipliers[len(values)]

    def shortest_solution(self, values: Sequence[Any]) -> list[Any]:
        """The x of least Euclidean norm with U x = values."""
        if self.free:  # x is then a sum of the rows of U
            rows = [[pivot.row.get(c) for c in range(self.size)] for pivot in self.pivots]
            shares = _solve(_gram(rows, rows, self.field), values, self.field)
            columns = ([row[c] for row in rows] for c in range(self.size))
            return [self.field.dot(zip(column, shares, strict=True)) for column in columns]
        solution = [self.zero] * self.size
        for pivot, value in zip(self.pivots[::-1], values[::-1], strict=True):
            solution[pivot.column] = self.remainder(value, pivot.row, solution)
        return solution


def least_squares(
    columns: Sequence[Sequence[Any]], targets: Sequence[Any], norm: Sequence[Any], field: Field
) -> list[Any]:
    """The x with the least sum of norm * (columns . x - targets)**2, by the normal equations."""
    weighted = [[a and a * b for a, b in zip(column, norm, strict=True)] for column in columns]
    [right] = _gram([targets], weighted, field)
    return _solve(_gram(weighted, columns, field), right, field)


def _gram(
    left: Sequence[Sequence[Any]], right: Sequence[Sequence[Any]], field: Field
) -> list[list[Any]]:
    return [[field.dot(zip(a, b, strict=True)) for b in right] for a in left]


def _solve(matrix: Sequence[Sequence[Any]], targets: Sequence[Any], field: Field) -> list[Any]:
    """For a square matrix that is not singular."""
    factors = Elimination(len(matrix), field)
    values: list[Any] = []
    for row, target in zip(matrix, targets, strict=True):
        factors.add(row)
        values.append(factors.forward(target, values))
    return factors.shortest_solution(values)
