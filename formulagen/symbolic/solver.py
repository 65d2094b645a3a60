"""The moment conditions, from which the weights of every formula come.

A formula has moments M(b) = sum of weight * part(offset**b), one for each multi-index b. It gives
the operator sum of c(b) * (partial b) if M(b) = c(b) * b! up to the operator's order, and every
later M(b) that is not zero is a term of its error. The conditions are taken degree by degree, by
exact LU factorisation of their generalised Vandermonde matrix: the method of undetermined
coefficients (LeVeque, Finite Difference Methods, SIAM, 2007, chapter 1).
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from itertools import count, islice
from math import factorial
from typing import Any, NamedTuple

import sympy as sp

from ..runtime.errors import FormulagenError
from ..runtime.progress import progress
from .elimination import Elimination, Sparse, least_squares
from .fields import Field, in_best_field
from .numbers import cartesian, components, scaled, shifted
from .operators import Index, Wanted, as_operator, degree, index_factorial, index_of, indices
from .terms import Combination, Term

# What each unknown adds to M(b): no row, one, or two for a real and an imaginary part.
MomentRows = Callable[[Index], list[list[Any]]]
Solution = tuple[list[sp.Expr], Callable[[Index], sp.Expr]]  # the weights, and their moments
# Distinct points need far fewer degrees than this; those that rounding has merged would never end.
_DEGREES_PER_WEIGHT, _SPARE_DEGREES = 8, 200


class _Condition(NamedTuple):
    derivative: Index
    row: int  # 0 for the real part, 1 for the imaginary
    multipliers: Sparse  # of the pivot rows, of which this row is the sum
    is_pivot: bool


class Conditions:
    """The conditions of lowest degree that fix `size` weights, factorised for any operator.

    A condition that the earlier ones imply is skipped: at 60 degrees every third holds by itself.
    With `last`, only degrees up to that count, and the least sum of squares fixes what they leave.
    """

    def __init__(
        self, rows: MomentRows, size: int, field: Field, variables: int = 1, last: int | None = None
    ) -> None:
        self.rows, self.field, self.variables, self.last = rows, field, variables, last
        self.factors = Elimination(size, field)
        self.degrees: list[list[_Condition]] = []  # those that added a pivot
        pivots = self._factorise()
        for _ in progress(range(size), "Solving"):
            if next(pivots, None) is None and last is None:
                raise FormulagenError("Some points are too close to tell apart. Move or drop one.")
        list(pivots)  # the rest of the last degree

    def _factorise(self) -> Iterator[_Condition]:
        """Eliminate degree by degree, and yield each condition that fixes one more weight."""
        every = (
            [(b, k, row) for b in indices(n, self.variables) for k, row in enumerate(self.rows(b))]
            for n in (count() if self.last is None else range(self.last + 1))
        )
        factors = self.factors
        most = _DEGREES_PER_WEIGHT * factors.size + _SPARE_DEGREES
        for rows in islice(filter(None, every), most) if factors.size else ():
            conditions, rank = [], factors.rank
            for index, k, row in rows:
                before = factors.rank
                conditions.append(_Condition(index, k, factors.add(row), factors.rank > before))
                if conditions[-1].is_pivot:
                    yield conditions[-1]
            if factors.rank > rank:
                self.degrees.append(conditions)
            if factors.rank == factors.size:
                return

    def solve(self, wanted: Wanted) -> Solution | None:
        """The weights and their moments, or None if no weights give this operator."""
        field, operator = self.field, as_operator(wanted)
        zero, one = field.element(sp.S.Zero), field.element(sp.S.One)
        targets = {(b, 0): field.element(operator.moment(b)) for b, _ in operator.partials}
        values: list[Any] = []  # of each pivot row times the weights
        met = set()
        for conditions in self.degrees:
            met |= self._meet(conditions, targets, values)
        weights = self.factors.shortest_solution(values)

        @cache
        def residual(index: Index) -> list[Any]:
            return [
                zero
                if (index, k) in met
                else field.dot([*zip(row, weights, strict=True), (targets.get((index, k)), -one)])
                for k, row in enumerate(self.rows(index))
            ]

        required = range(max(operator.order, self.last or 0) + 1)
        if any(any(residual(b)) for n in required for b in indices(n, self.variables)):
            return None

        @cache
        def moment(index: Index) -> sp.Expr:
            parts = zip((1, sp.I), residual(index), strict=False)
            return sp.Add(operator.moment(index), *(u * field.number(r) for u, r in parts if r))

        return [field.number(weight) for weight in weights], moment

    def _meet(
        self, conditions: list[_Condition], targets: Mapping[Any, Any], values: list[Any]
    ) -> set[tuple[Index, int]]:
        """Extend `values` for one degree, and return the conditions that are known to hold.

        If they conflict, the sum of M(b)**2 / b! is minimised. No rotation changes that norm
        (Bombieri's), so the weights keep every symmetry that the points and the operator share.
        """
        factors, first = self.factors, len(values)
        for condition in conditions:
            if condition.is_pivot:
                values.append(factors.forward(targets.get(condition[:2]), values))
        remainders = [
            None if c.is_pivot else factors.remainder(targets.get(c[:2]), c.multipliers, values)
            for c in conditions
        ]
        if not any(remainders):
            return {condition[:2] for condition in conditions}
        columns = [[c.multipliers.get(k) for c in conditions] for k in range(first, len(values))]
        norm = [sp.Rational(1, index_factorial(c.derivative)) for c in conditions]
        changes = least_squares(
            columns, remainders, list(map(self.field.element, norm)), self.field
        )
        one = self.field.element(sp.S.One)
        for k, change in enumerate(changes, first):
            values[k] = self.field.dot([(values[k], one), (change, one)])
        return set()


def powers(offsets: Sequence[sp.Expr], field: Field) -> Callable[[Index], list[tuple[Any, Any]]]:
    """b -> the real and imaginary parts of every offset**b."""
    axes = [
        [tuple(map(field.element, cartesian(z))) for z in axis]
        for axis in zip(*map(components, offsets), strict=True)
    ]
    zero = field.element(sp.S.Zero)
    known: dict[Index, list[tuple[Any, Any]]] = {}

    def power(index: Index) -> list[tuple[Any, Any]]:
        path = []  # the powers still to work out, each with the axis that leads up to it
        while index not in known and degree(index):
            counts = list(components(index))
            axis = max(k for k, n in enumerate(counts) if n)
            path.append((index, axis))
            counts[axis] -= 1
            index = index_of(counts)
        values = known.get(index) or [(field.element(sp.S.One), zero)] * len(offsets)
        for index, axis in reversed(path if offsets else []):
            values = known[index] = [
                (field.dot([(a, c), (-b, d)]), field.dot([(a, d), (b, c)]))
                if b or d
                else (field.dot([(a, c)]), zero)
                for (a, b), (c, d) in zip(values, axes[axis], strict=True)
            ]
        return values

    return power


def across_radii(
    shape: Combination, wanted: Wanted, radii: Sequence[sp.Expr]
) -> Combination | None:
    """The best formula from copies of `shape` shrunk to each radius: Richardson, solved directly.

    A copy's moments of degree n are radius**n times the shape's, so the conditions are rational
    whatever the shape is, and only ask at which degrees its moments vanish.
    """
    operator = as_operator(wanted)
    order, index = operator.order, operator.partials[0].derivative
    if shape.moment(index) == 0:
        return None
    scale = shape.moment(index) * factorial(order) / operator.moment(index)
    shortest_first = sorted(radii)  # in this order, a numerical solve does not cancel

    def conditions(field: Field) -> Conditions:
        bases = [field.element(radius) for radius in shortest_first]

        def rows(n: int) -> list[list[Any]]:
            survives = any(shape.moment(b) != 0 for b in indices(n, operator.variables))
            return [[base**n for base in bases]] if survives else []

        return Conditions(rows, len(radii), field)

    solution = in_best_field(radii, conditions).solve(order)
    if solution is None:
        return None
    factors, radial = dict(zip(shortest_first, solution[0], strict=True)), solution[1]

    def shrunk(radius: sp.Expr, offset: sp.Expr) -> sp.Expr:
        near = scaled(radius, offset)
        return near if shape.at is None else shifted(near, scaled(1 - radius, shape.at))

    terms = tuple(
        Term(shrunk(radius, offset), part, scaled(factors[radius] / scale, weight))
        for radius in radii
        for offset, part, weight in shape.terms
    )
    return shape._replace(terms=terms, moment=lambda b: radial(degree(b)) * shape.moment(b) / scale)
