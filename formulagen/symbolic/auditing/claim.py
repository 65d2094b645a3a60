"""`Claim`: a formula as someone gave it, with what they say of it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any
from zlib import crc32

import sympy as sp

from ..numbers import cartesian, components, factored, fingerprint, is_real, vector
from ..operators import Operator
from ..options import THETA
from ..points import offsets
from ..stencil import Stencil
from ..terms import ErrorTerm, Term, evaluated_at
from .decimals import Rounded, as_typed

IMPLICIT: Any = "implicit"  # the `part` of a term on the left side of a compact scheme
_MAX_DECADES = 240  # as far as derive's radii can take a point


@dataclass(frozen=True)
class Claim:
    """Weights and constants may hold `Rounded` decimals. None is what was not stated."""

    sums: Mapping[int, tuple[Term, ...]]  # k -> the terms that are divided by h**k
    at: sp.Expr  # where the result is wanted
    operator: Operator | None = None
    neighbours: tuple[Term, ...] = ()  # a compact scheme's left side, but for the weight 1 at `at`
    accuracy: int | None = None
    error: tuple[ErrorTerm, ...] = ()  # of formula - true
    step_powers: Mapping[sp.Expr, int] = field(default_factory=dict)  # a step over h -> its order
    signed: bool = True  # false if `error` may as well be that of true - formula
    constant: sp.Expr | None = None  # the size of the leading error coefficient
    readings: Mapping[str, sp.Expr] = field(default_factory=dict)  # of decimals in the points
    notes: tuple[str, ...] = ()  # on how it was read
    typed: str = ""

    @property
    def wanted(self) -> Operator:
        """The operator, once it has been stated or inferred."""
        assert self.operator is not None
        return self.operator

    @property
    def variables(self) -> int:
        return len(components(self.at))

    @property
    def terms(self) -> list[Term]:
        return [term for terms in self.sums.values() for term in terms]

    @property
    def weighted(self) -> list[Term]:
        """The terms of both sides."""
        return [*self.terms, *self.neighbours]

    @property
    def decimals(self) -> set[Rounded]:
        return {decimal for term in self.weighted for decimal in term.weight.atoms(Rounded)}

    @property
    def is_symbolic(self) -> bool:
        numbers = [self.at, *(x for z, _, weight in self.weighted for x in (z, weight))]
        return any(map(symbols, numbers))

    def rescaled_to(self, operator: Operator) -> "Claim | None":
        """The same equation times a number, if that makes its left side this operator."""
        own = self.wanted
        index, coefficient = own.partials[0]
        factor = operator.coefficient(index) / coefficient
        partials = (partial.derivative for partial in (*own.partials, *operator.partials))
        if not all(
            vanishes(operator.coefficient(b) - factor * own.coefficient(b)) for b in partials
        ):
            return None
        sums = {
            power: tuple(t._replace(weight=in_lowest_terms(factor * t.weight)) for t in terms)
            for power, terms in self.sums.items()
        }
        error = tuple(term._replace(coefficient=factor * term.coefficient) for term in self.error)
        return replace(self, operator=operator, sums=sums, error=error)

    def stencils(
        self, number: Callable[[sp.Expr], sp.Expr], error: tuple[ErrorTerm, ...] = ()
    ) -> list[Stencil]:
        """One for each power of h, which is its `order`. `number` takes the decimals out."""

        def plain(terms: Iterable[Term]) -> tuple[Term, ...]:
            return tuple(term._replace(weight=number(term.weight)) for term in terms)

        left = [
            Term(z, "real", w) for z, _, w in (Term(self.at, IMPLICIT, sp.S.One), *self.neighbours)
        ]
        left.sort(key=lambda term: fingerprint(generic(term.offset)))
        implicit = plain(left) if self.neighbours else ()
        return [
            Stencil(power, plain(terms), error, operator=self.wanted, at=self.at, implicit=implicit)
            for power, terms in self.sums.items()
        ]


def symbols(number: sp.Expr) -> set[sp.Symbol]:
    """The angle and the letters in `number`."""
    return {symbol for symbol in number.free_symbols if not isinstance(symbol, Rounded)}


def generic(number: sp.Expr) -> sp.Expr:
    """`number` where it vanishes only if it always does.

    Each symbol is a fraction of 32 bits that its name fixes, which is a root of no polynomial with
    small coefficients (Schwartz, J. ACM 27, 1980). As an angle, its exp(i*theta) is transcendental.
    """
    values = {s: 1 + sp.Rational(crc32(s.name.encode()), 2**32) for s in symbols(number)}
    return number.xreplace(values)


def vanishes(number: sp.Expr) -> bool:
    return bool(fingerprint(generic(as_typed(number))) == (0, 0))


def in_lowest_terms(number: sp.Expr) -> sp.Expr:
    return number if number.has(Rounded) else factored(number)


def checked_offset(offset: sp.Expr) -> sp.Expr:
    """Each coordinate as real + I*imaginary, if it is within the limits on a point."""
    if isinstance(offset, sp.Tuple):
        return vector([checked_offset(coordinate) for coordinate in offset])
    [point] = offsets([generic(offset) if offset.has(THETA) else offset], _MAX_DECADES)
    real, imaginary = cartesian(offset)
    return real + sp.I * imaginary if offset.has(THETA) else point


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
    off_axis = {term.part for _, term in listed if not is_real(term.offset)}
    sums: dict[int, dict[object, Term]] = {}
    for power, term in listed:
        for piece in _pieces(term, whole=off_axis == {"complex"}):
            known = sums.setdefault(power, {})
            first = known.setdefault(place(piece), piece._replace(weight=sp.S.Zero))
            added = upper_weight(first._replace(weight=upper_weight(piece)))
            known[place(piece)] = first._replace(weight=in_lowest_terms(first.weight + added))
    kept = {
        power: tuple(t for t in known.values() if not vanishes(t.weight))
        for power, known in sums.items()
    }
    return {power: terms for power, terms in kept.items() if terms}


def _pieces(term: Term, whole: bool) -> list[Term]:
    """The term in the parts that the formula uses: whole values throughout, or nowhere."""
    offset, part, weight = term
    if is_real(offset):
        return [] if part == "imag" else [Term(offset, "complex" if whole else "real", weight)]
    if part == "complex" and not whole:
        return [Term(offset, "real", weight), Term(offset, "imag", sp.I * weight)]
    return [term]
