"""Moments on any points, with no use of symmetry: of given weights, and of the best weights.

A compact scheme (Lele, J. Comput. Phys. 103, 1992) has the operator at further points on its left
side. Each of those is one more unknown, whose moments count negatively.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache
from math import perm, prod
from typing import Any

import sympy as sp

from .fields import Field, in_best_field
from .numbers import cartesian, components, fingerprint, has_letters, is_real, origin, relative_to
from .operators import Index, Operator, Wanted, as_operator, index_of
from .solver import Conditions, Solution, powers
from .terms import Combination, Part, Term, evaluated_at

PartAtOffset = tuple[sp.Expr, Part]  # part(f(x + offset*h))
Solve = Callable[[Operator], Solution | None]
_EFFORT = 3  # for several variables or letters: enough for 5 x 5 x 5 points, or for six letters


def best_on(
    values: Sequence[PartAtOffset],
    wanted: Wanted,
    at: sp.Expr | None = None,
    implicit: Sequence[sp.Expr] = (),
    accuracy: int | None = None,
) -> Combination | None:
    """The best formula that weighs just these values of f, if they can give this operator.

    implicit: the offsets on the left side of a compact scheme; `at` is always among them.
    accuracy: stop at an error of O(h**accuracy), and take the least sum of squared weights.
    """
    operator, unknowns = as_operator(wanted), _distinct(values)
    centre = origin(operator.variables) if at is None else at
    neighbours = [offset for offset in implicit if fingerprint(offset) != fingerprint(centre)]
    solve = _solver(
        tuple((relative_to(offset, centre), part) for offset, part in unknowns),
        tuple(relative_to(offset, centre) for offset in neighbours),
        None if operator.is_plain and not neighbours else operator,
        None if accuracy is None else operator.order + accuracy - 1,
    )
    solution = solve(operator)
    if solution is None:
        return None
    weights, moment = solution
    right, left = (
        weights[: len(weights) - len(neighbours)],
        weights[len(weights) - len(neighbours) :],
    )
    if fingerprint(sp.cancel(1 + sum(left))) == (0, 0):  # the operator cancels on the left side
        return None
    if len(right) > len(unknowns):
        right = [a + sp.I * b for a, b in zip(right[::2], right[1::2], strict=True)]
    terms = tuple(Term(*unknown, w) for unknown, w in zip(unknowns, right, strict=True))
    sides = (
        Term(z, "real", w) for z, w in zip([centre, *neighbours], [sp.S.One, *left], strict=True)
    )
    return Combination(terms, moment, at, tuple(sides))


def combination_of(
    terms: Iterable[Term], wanted: Wanted, at: sp.Expr | None = None, implicit: Iterable[Term] = ()
) -> Combination:
    """The exact moments of these weights, right or wrong. `implicit` is the whole left side."""
    operator, right, left = as_operator(wanted), tuple(terms), tuple(implicit)
    centre = origin(operator.variables) if at is None else at
    values = [(relative_to(offset, centre), part) for offset, part, _ in right]
    sides = [relative_to(term.offset, centre) for term in left]
    weights = [term.weight for term in (*right, *left)]

    def moments(field: Field) -> Callable[[Index], sp.Expr]:
        columns = moment_columns(values, sides, operator, field)
        factors = [tuple(map(field.element, cartesian(weight))) for weight in weights]

        def moment(index: Index) -> sp.Expr:
            real, imaginary = complex_dot(columns(index), factors, field)
            whole = field.number(real) + sp.I * field.number(imaginary)
            return whole + operator.moment(index) if left else whole

        return cache(moment)

    numbers = real_numbers([*(z for z, _ in values), *sides, *weights], operator)
    return Combination(right, in_best_field(numbers, moments), at, left)


def _distinct(values: Sequence[PartAtOffset]) -> list[PartAtOffset]:
    """The values that carry information: f is real on the real axis, and so has mirror symmetry."""
    whole = any(part == "complex" for _, part in values)
    distinct: dict[object, PartAtOffset] = {}
    for offset, part in values:
        if whole or part != "imag" or not is_real(offset):
            term = Term(offset, "complex" if whole else part, sp.S.One)
            distinct.setdefault((fingerprint(evaluated_at(term)), term.part), term[:2])
    return list(distinct.values())


@lru_cache(maxsize=4)  # a generated module asks for every order on the same points
def _solver(
    values: tuple[PartAtOffset, ...],
    neighbours: tuple[sp.Expr, ...],
    operator: Operator | None,  # None where the conditions serve every order in one variable
    last: int | None,
) -> Solve:
    whole, given = any(part == "complex" for _, part in values), operator or as_operator(1)
    numbers = real_numbers([*(z for z, _ in values), *neighbours], given)
    letters = any(map(has_letters, numbers))

    def factorised(field: Field) -> Solve:
        columns = moment_columns(values, neighbours, given, field)

        def rows(index: Index) -> list[list[Any]]:
            entries = columns(index)
            if not whole:
                return [[a for a, _ in entries]]
            right, left = entries[: len(values)], entries[len(values) :]
            return [  # a complex weight is two real unknowns
                [entry for a, b in right for entry in (a, -b)] + [a for a, _ in left],
                [entry for a, b in right for entry in (b, a)] + [b for _, b in left],
            ]

        size = len(values) * (2 if whole else 1) + len(neighbours)
        solve = cache(Conditions(rows, size, field, given.variables, last).solve)
        if operator or letters:
            solve(given)  # least squares and letters cost enough to count in the choice of field
        return solve

    return in_best_field(
        numbers, factorised, effort=_EFFORT if given.variables > 1 or letters else 1
    )


def moment_columns(
    values: Sequence[PartAtOffset], sides: Sequence[sp.Expr], operator: Operator, field: Field
) -> Callable[[Index], list[tuple[Any, Any]]]:
    """b -> what each value, then each point of the left side, adds to M(b), in two parts."""
    right, left = powers([offset for offset, _ in values], field), powers(sides, field)
    zero = field.element(sp.S.Zero)

    def columns(index: Index) -> list[tuple[Any, Any]]:
        parts = [
            z if part == "complex" else (z[part == "imag"], zero)
            for z, (_, part) in zip(right(index), values, strict=True)
        ]
        monomials = []  # of minus the operator applied to z**index
        for derivative, coefficient in operator.partials if sides else ():
            counts = list(zip(components(index), components(derivative), strict=True))
            if factor := prod(perm(n, k) for n, k in counts):
                rest = index_of([n - k for n, k in counts])
                monomials.append((field.element(-factor * coefficient), left(rest)))
        return parts + [
            (field.dot((c, power[k][0]) for c, power in monomials), zero) for k in range(len(sides))
        ]

    return columns


def complex_dot(
    left: Sequence[tuple[Any, Any]], right: Sequence[tuple[Any, Any]], field: Field
) -> tuple[Any, Any]:
    """The sum of products of complex numbers, each in two parts."""
    both = list(zip(left, right, strict=True))
    return (
        field.dot([pair for (a, b), (c, d) in both for pair in ((a, c), (b, -d))]),
        field.dot([pair for (a, b), (c, d) in both for pair in ((a, d), (b, c))]),
    )


def real_numbers(given: Iterable[sp.Expr], operator: Operator) -> list[sp.Expr]:
    """The real numbers that a field must hold to work with these."""
    every = [*given, *(partial.coefficient for partial in operator.partials)]
    return [part for value in every for z in components(value) for part in cartesian(z)]
