"""`Claim`: a formula as someone gave it, with what they say of it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import sympy as sp

from ..numbers import cartesian, fingerprint
from ..options import THETA
from ..points import offsets
from ..stencil import ErrorTerm, Term, evaluated_at
from .decimals import Rounded, as_typed

MAX_CLAIMED_POWER = 5000
_MAX_DECADES = 240  # as far as derive's radii can take a point


@dataclass(frozen=True)
class Claim:
    """Weights and constants may hold `Rounded` decimals. None is what was not stated."""

    sums: Mapping[int, tuple[Term, ...]]  # k -> the terms that are divided by h**k
    order: int | None = None
    accuracy: int | None = None
    error: tuple[ErrorTerm, ...] = ()  # of formula - true
    constant: sp.Expr | None = None  # the size of the leading error coefficient
    readings: Mapping[str, sp.Expr] = field(default_factory=dict)  # of decimals in the points
    typed: str = ""

    @property
    def terms(self) -> list[Term]:
        return [term for terms in self.sums.values() for term in terms]

    @property
    def decimals(self) -> set[Rounded]:
        return {decimal for term in self.terms for decimal in term.weight.atoms(Rounded)}

    @property
    def is_symbolic(self) -> bool:
        return any(term.offset.has(THETA) or term.weight.has(THETA) for term in self.terms)


def generic(number: sp.Expr) -> sp.Expr:
    """`number` at theta = 1. As exp(i) is transcendental, what vanishes there vanishes always."""
    return number.xreplace({THETA: sp.S.One})


def vanishes(number: sp.Expr) -> bool:
    return bool(fingerprint(generic(as_typed(number))) == (0, 0))


def checked_offset(offset: sp.Expr) -> sp.Expr:
    """The offset as real + I*imaginary, if it is within the limits on a point."""
    [point] = offsets([generic(offset)], _MAX_DECADES)
    real, imaginary = cartesian(offset)
    return real + sp.I * imaginary if offset.free_symbols else point


def place(term: Term) -> tuple[object, str]:
    """What a term measures: equal for terms that differ by a weight or by conjugation alone."""
    return fingerprint(generic(evaluated_at(term))), term.part


def upper_weight(term: Term) -> sp.Expr:
    """The weight that the term would have at `evaluated_at(term)`."""
    return (
        -term.weight if term.part == "imag" and evaluated_at(term) != term.offset else term.weight
    )


def gathered(terms: Iterable[tuple[int, Term]]) -> dict[int, tuple[Term, ...]]:
    """One term for each power of h and place, without those that are zero for a real f."""
    listed = list(terms)
    off_axis = {term.part for _, term in listed if cartesian(term.offset)[1] != 0}
    sums: dict[int, dict[object, Term]] = {}
    for power, term in listed:
        for piece in _pieces(term, whole=off_axis == {"complex"}):
            known = sums.setdefault(power, {})
            first = known.setdefault(place(piece), piece._replace(weight=sp.S.Zero))
            added = upper_weight(first._replace(weight=upper_weight(piece)))
            known[place(piece)] = first._replace(weight=first.weight + added)
    kept = {
        power: tuple(t for t in known.values() if not vanishes(t.weight))
        for power, known in sums.items()
    }
    return {power: terms for power, terms in kept.items() if terms}


def _pieces(term: Term, whole: bool) -> list[Term]:
    """The term in the parts that the formula uses: whole values throughout, or nowhere."""
    offset, part, weight = term
    if cartesian(offset)[1] == 0:
        return [] if part == "imag" else [Term(offset, "complex" if whole else "real", weight)]
    if part == "complex" and not whole:
        return [Term(offset, "real", weight), Term(offset, "imag", sp.I * weight)]
    return [term]
