"""The Taylor series of a claimed formula: exact, or at the precision of its decimals.

The moments are those of `moments.py`. A claim may be wrong, mix powers of h, or hold a symbolic
angle, so here they are taken at generic values of its symbols, and then put in closed form.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import chain, groupby, islice
from typing import Any

import sympy as sp

from ...runtime.errors import FormulagenError
from ...runtime.progress import progress
from ..fields import Field, NumericField, in_best_field
from ..moments import combination_of, complex_dot, moment_columns, real_numbers
from ..numbers import (
    DIGITS,
    cartesian,
    components,
    evaluate,
    factored,
    precision,
    relative_to,
    scaled,
    unit,
)
from ..operators import Index, Operator, as_operator, degree, index_factorial, indices
from ..options import MAX_ORDER, THETA
from ..terms import ErrorTerm, Term
from .claim import IMPLICIT, Claim, generic, symbols, vanishes
from .decimals import as_typed, uncertainty
from .recognising import polar, rational

TaylorSeries = tuple[ErrorTerm, ...]
NonzeroMoments = list[tuple[int, Index, sp.Expr]]  # total order, partial, moment

_ROUGH_DIGITS = 4  # of a coefficient that rounded weights leave uncertain
_MIN_DIGITS, _MAX_DIGITS = 300, 6000  # of numerical moments
_DIGITS_PER_BIT = 0.6  # twice log10(2), since half of the digits may cancel
_MAX_RADII = 50  # more are not an extrapolation, and their exact sums would be slow
_MAX_FACTORS = 40  # in a closed form of a moment, which sympy must multiply out
MAX_CHECKED_POWERS = 8  # of h, in the claimed error terms that are checked
_LONGEST_BITS = 8000  # of a fraction that is still given exactly
_LONGEST_FORM = 2000  # characters; beyond it, 50 digits say more than an exact expression
_MP = precision(100)


def series(claim: Claim, rounded: bool = False, length: int | None = None) -> TaylorSeries:
    """The formula's expansion about `at`, through its first `length` powers of h.

    That of a compact scheme is its right side, less the other points of its left side.
    """
    claimed = len({term.power for term in claim.error})
    length = length or 1 + min(max(2 if claim.variables == 1 else 1, claimed), MAX_CHECKED_POWERS)
    found = []
    for power, given in claim.sums.items():
        neighbours = claim.neighbours if claim.neighbours and power == claim.wanted.order else ()
        terms = [t._replace(offset=relative_to(t.offset, claim.at)) for t in (*given, *neighbours)]
        operator = claim.operator or as_operator(1)
        for n, index, moment in (_rounded if rounded else _exact)(terms, operator, length):
            coefficient = _tidy(moment / index_factorial(index), operator.coefficient(index))
            found.append(ErrorTerm(n - power, index, coefficient))
    found.sort(key=lambda term: (term.power, degree(term.derivative)))
    return tuple(chain(*by_power(found)[:length]))


def _tidy(coefficient: sp.Expr, wanted: sp.Expr) -> sp.Expr:
    """A symbolic coefficient in lowest terms. An identity of sines may make it the wanted one."""
    if not symbols(coefficient):
        return coefficient
    if vanishes(coefficient - wanted):
        return wanted
    quotient = coefficient.has(THETA) and coefficient.is_rational_function(THETA)
    return sp.factor(coefficient) if quotient else factored(coefficient)


def by_power(found: Iterable[ErrorTerm]) -> list[TaylorSeries]:
    """The terms in groups, each of one power of h and one total order."""
    groups = groupby(found, lambda term: (term.power, degree(term.derivative)))
    return [tuple(group) for _, group in groups]


def exactly(operator: Operator) -> TaylorSeries:
    """What a consistent formula's series starts with."""
    return tuple(ErrorTerm(0, *partial) for partial in operator.partials)


def is_consistent(found: TaylorSeries, operator: Operator) -> bool:
    groups, wanted = by_power(found), exactly(operator)
    if len(groups) < 2 or groups[1][0].power <= 0 or len(groups[0]) != len(wanted):
        return False
    pairs = zip(groups[0], wanted, strict=True)
    return all(a[:2] == b[:2] and sp.expand(a.coefficient - b.coefficient) == 0 for a, b in pairs)


def _orders(terms: Sequence[Term], length: int) -> Iterator[tuple[int, tuple[Index, ...]]]:
    """Each total order with its partials, as far as `length` moments that do not vanish may lie.

    Moments obey a recurrence, so no more vanish in a row than twice the number of terms. A term
    on the left side may count as many as its order.
    """
    variables, left = len(components(terms[0].offset)), any(t.part == IMPLICIT for t in terms)
    last = length * (2 * len(terms) + 1) + MAX_ORDER * left
    return ((n, indices(n, variables)) for n in progress(range(last), "Expanding"))


def _digits(terms: Sequence[Term]) -> int:
    """A precision at which cancellation among these terms cannot pass for a zero."""
    numbers = (generic(as_typed(term.weight)) for term in terms)
    fractions = (fraction for number in numbers for fraction in number.atoms(sp.Rational))
    longest = max((int(r.p * r.q).bit_length() for r in fractions), default=1)
    coordinates = {z for term in terms for z in components(term.offset) if z != 0}
    sizes = [_MP.mag(evaluate(generic(z), _MP)) for z in coordinates] or [0]
    bits = 2 * longest + len(terms) * (max(sizes) - min(sizes))
    return int(min(_MIN_DIGITS + _DIGITS_PER_BIT * bits, _MAX_DIGITS))


def _moment_of(
    terms: Sequence[Term], operator: Operator, field: Field
) -> Callable[[Index, list[Any]], tuple[Any, Any]]:
    """(b, the two parts of each weight) -> the two parts of the moment b."""
    values = [(generic(z), part) for z, part, _ in terms if part != IMPLICIT]
    sides = [generic(z) for z, part, _ in terms if part == IMPLICIT]
    columns = cache(moment_columns(values, sides, operator, field))
    return lambda index, weights: complex_dot(columns(index), weights, field)


def _elements(numbers: Sequence[sp.Expr], field: Field) -> list[Any]:
    return [tuple(map(field.element, cartesian(generic(number)))) for number in numbers]


def _factorised(terms: list[Term]) -> tuple[list[Term], Callable[[int], sp.Expr]]:
    """A shape, and n -> the terms' n-th moment over the shape's.

    Extrapolation repeats one shape at several radii. Other formulas are their own shape.
    """
    if any(term.part == IMPLICIT or isinstance(term.offset, sp.Tuple) for term in terms):
        return terms, lambda _: sp.S.One
    rays: dict[Term, list[tuple[sp.Expr, sp.Expr]]] = {}
    for offset, part, weight in terms:
        (radius, direction), (factor, rest) = offset.primitive(), weight.primitive()
        sign = -1 if rest.could_extract_minus_sign() else 1
        rays.setdefault(Term(direction, part, sign * rest), []).append((radius, sign * factor))
    shape, patterns, common = [], set(), terms[0].weight.primitive()[0]
    for (direction, part, rest), copies in rays.items():
        radius, factor = copies[0]
        shape.append(Term(scaled(radius, direction), part, scaled(factor / common, rest)))
        patterns.add(frozenset((r / radius, common * f / factor) for r, f in copies))
    pattern = patterns.pop()
    if patterns or len(pattern) > _MAX_RADII:
        return terms, lambda _: sp.S.One
    return shape, cache(lambda n: sum(factor * radius**n for radius, factor in pattern))


def _exact(given: Sequence[Term], operator: Operator, length: int) -> NonzeroMoments:
    terms, radial = _factorised([term._replace(weight=as_typed(term.weight)) for term in given])

    def nonzero(field: Field) -> NonzeroMoments:
        moment = _moment_of(terms, operator, field)
        weights = _elements([term.weight for term in terms], field)
        orders = (
            [(n, b, *parts) for b in partials if any(parts := moment(b, weights)) and radial(n)]
            for n, partials in _orders(given, length)
        )
        kept = chain(*islice(filter(None, orders), length))
        return [(n, b, field.number(re) + sp.I * field.number(im)) for n, b, re, im in kept]

    numbers = [number for z, _, weight in terms for number in (z, weight)]
    found = in_best_field(
        real_numbers(map(generic, numbers), operator), nonzero, digits=_digits(terms)
    )
    symbolic, closed = any(map(symbols, numbers)), _closed_forms(terms, operator)
    return [
        (n, b, _printable(scaled(radial(n), closed(b, m) if symbolic or m.has(sp.Float) else m)))
        for n, b, m in found
    ]


def _printable(number: sp.Expr) -> sp.Expr:
    longest = max(int(r.p * r.q).bit_length() for r in number.atoms(sp.Rational) | {sp.S.One})
    return number.evalf(DIGITS) if longest > _LONGEST_BITS and not symbols(number) else number


def _closed_forms(terms: Sequence[Term], operator: Operator) -> Callable[[Index, sp.Expr], sp.Expr]:
    """(b, the value of the moment b) -> that moment, in an exact form if it has a short one."""
    right = [term for term in terms if term.part != IMPLICIT]
    left = [term for term in terms if term.part == IMPLICIT]
    symbolic = any(symbols(z) or symbols(weight) for z, _, weight in terms)

    def closed(index: Index, value: sp.Expr) -> sp.Expr:
        for scale in (1, index_factorial(index)) if value.is_Float and not symbolic else ():
            if fraction := rational(evaluate(value / scale, _MP).real, DIGITS):
                return fraction * scale
        long = degree(index) * len(terms) > _MAX_FACTORS
        coordinates = (z for term in right for z in components(term.offset) if z != 0)
        if long and not symbolic and not all(map(polar, coordinates)):
            return value
        try:
            total = sp.Add(*(scaled(unit_moment(term, index), term.weight) for term in right))
        except FormulagenError:  # it is too long to multiply out
            if symbolic:
                raise
            return value
        for term in left:
            alone = combination_of((), operator, None, [term._replace(weight=sp.S.One)])
            total += term.weight * (alone.moment(index) - operator.moment(index))
        return total if symbolic or len(str(total)) < _LONGEST_FORM else value

    return closed


def unit_moment(term: Term, index: Index) -> sp.Expr:
    """part(offset**index), which is what the term adds to that moment for each unit of weight."""
    size, angle = sp.S.One, sp.S.Zero
    for z, n in zip(components(term.offset), components(index), strict=True):
        form = polar(z) if z != 0 and symbols(z) <= {THETA} else None
        size *= (z if form is None else form[0]) ** n
        angle += 0 if form is None else n * form[1]
    real, imaginary = cartesian(scaled(size, unit(angle)))
    return {"real": real, "imag": imaginary}.get(term.part, real + sp.I * imaginary)


def _rounded(terms: Sequence[Term], operator: Operator, length: int) -> NonzeroMoments:
    """The moments, with each decimal moved within its last digit to meet what conditions it can.

    Decimal j moves by t[j] half widths. Each condition is made orthogonal to those already met
    (Gram-Schmidt), so that meeting it, by the shortest move, does not disturb them.
    """
    field = NumericField(_digits(terms))
    moment, one = _moment_of(terms, operator, field), field.element(sp.S.One)
    ranges = [uncertainty(term.weight) for term in terms]
    middles = [
        as_typed(term.weight) + sum(middle for middle, _ in shifts.values())
        for term, shifts in zip(terms, ranges, strict=True)
    ]
    weights = _elements(middles, field)
    directions = [
        _elements([shifts.get(decimal, (0, sp.S.Zero))[1] for shifts in ranges], field)
        for decimal in sorted({decimal for shifts in ranges for decimal in shifts}, key=str)
    ]
    t = [0 * one for _ in directions]
    met: list[tuple[list[Any], Any]] = []  # rows, each with its squared length

    def meet(gap: Any, row: list[Any]) -> bool:
        for earlier, norm in met:
            overlap = field.dot(zip(row, earlier, strict=True)) / norm
            row = [field.dot([(a, one), (-overlap, b)]) for a, b in zip(row, earlier, strict=True)]
        if abs(gap) > sum(map(abs, row)) or not any(row):
            return not gap
        norm = field.dot(zip(row, row, strict=True))
        moved = [old - gap * entry / norm for old, entry in zip(t, row, strict=True)]
        last = len(met) + 1 == len(t)  # nothing is left free, so each move must be small itself
        if (max(map(abs, moved)) if last else sum(m * m for m in moved) / len(t)) > 1:
            return False
        t[:] = moved
        met.append((row, norm))
        return True

    def settle(index: Index, free: bool) -> tuple[sp.Expr, bool]:
        """The moment, and whether it is as the operator needs it."""
        slopes, value = [moment(index, direction) for direction in directions], sp.S.Zero
        for k, base in enumerate(moment(index, weights)):
            row, exact = [s[k] for s in slopes], operator.moment(index) * int(k == 0)
            target = field.element(exact)
            gap = field.dot([(base, one), (-one, target), *zip(row, t, strict=True)])
            free = free and meet(gap, row)
            value += sp.I**k * (exact if free or not gap else _rough(gap + target))
        return value, free

    def nonzero() -> Iterator[NonzeroMoments]:
        free = True  # until the conditions of one order fail
        for n, partials in _orders(terms, length):
            settled = [(b, *settle(b, free)) for b in partials]
            free = all(holds for *_, holds in settled)
            yield [(n, b, value) for b, value, _ in settled if value != 0]

    return list(chain(*islice(filter(None, nonzero()), length)))


def _rough(value: Any) -> sp.Expr:
    return sp.Float(value, _ROUGH_DIGITS) if value else sp.S.Zero
