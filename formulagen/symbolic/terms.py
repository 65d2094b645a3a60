"""The terms of a formula and of its error.

In one variable an offset is a number and a derivative is a whole number. In several, each is a
tuple with an entry for every variable.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Literal, NamedTuple

import sympy as sp

from .numbers import cartesian, components, factored, fingerprint, vector
from .operators import Index

Part = Literal["imag", "real", "complex"]


class Term(NamedTuple):
    """weight * part(f(x + offset*h))"""

    offset: sp.Expr
    part: Part
    weight: sp.Expr


class ErrorTerm(NamedTuple):
    """coefficient * h**power * (that derivative of f, where the formula's result is wanted)"""

    power: int
    derivative: Index
    coefficient: sp.Expr


class Combination(NamedTuple):
    """Terms, and their moments: moment(b) is the sum of weight * part((offset - at)**b).

    A moment that vanishes is sympy's exact zero. That of a compact scheme is less what the points
    of its left side add, other than `at`.
    """

    terms: tuple[Term, ...]
    moment: Callable[[Index], sp.Expr]
    at: sp.Expr | None = None
    implicit: tuple[Term, ...] = ()


@lru_cache(maxsize=4096)
def evaluated_at(term: Term) -> sp.Expr:
    """The offset at which f is called for `term`: its own, or its conjugate.

    Of those two, it is the one whose first coordinate off the real axis lies above the axis.
    """
    parts = [cartesian(z) for z in components(term.offset)]
    height = next((imaginary for _, imaginary in parts if imaginary != 0), sp.S.Zero)
    # sympy's own comparison is slow
    below = height.could_extract_minus_sign() if height.free_symbols else fingerprint(height)[0] < 0
    if below and term.part != "complex":
        return vector([real - sp.I * imaginary for real, imaginary in parts])
    return term.offset


def merged(terms: Iterable[Term]) -> tuple[Term, ...]:
    """One term for each offset and part, without those of weight zero."""
    weights: dict[tuple[sp.Expr, Part], sp.Expr] = {}
    for offset, part, weight in terms:
        weights[offset, part] = weights.get((offset, part), 0) + weight
    tidy = (Term(*key, factored(weight)) for key, weight in weights.items())
    return tuple(term for term in tidy if term.weight != 0)
