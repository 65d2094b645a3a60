"""What is wrong with a claim, and the formula that its points should have had."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations
from math import lcm
from typing import Literal, NamedTuple

import sympy as sp

from ...runtime.errors import FormulagenError
from ..directions import along_directions
from ..families import Pairs, Points
from ..moments import best_on
from ..numbers import components, factored, fingerprint, is_real, relative_to, scaled
from ..operators import Operator, Partial, degree, index_factorial
from ..options import MAX_POINTS, THETA
from ..points import MAX_MIXED_POINTS
from ..stencil import Stencil, stencil_of
from ..terms import ErrorTerm, Part, Term
from .claim import IMPLICIT, Claim, gathered, generic, place, upper_weight, vanishes
from .decimals import as_printed, as_typed, could_be
from .recognising import polar
from .series import MAX_CHECKED_POWERS, TaylorSeries, by_power, is_consistent, series, unit_moment

FaultKind = Literal[
    "sign", "factor", "power", "derivative", "part", "weight", "weights", "accuracy", "constant"
]

_PARTS: tuple[Part, ...] = ("real", "imag", "complex")
_MAX_TO_REPAIR = 16  # terms for each variable; each term is tried in turn
_ROUGH_BITS = 50  # a coefficient with fewer comes from rounded weights,
_ROUGH_TOLERANCE = 0.05  # and a claim within this share of it agrees
_MAX_DENOMINATOR = 12  # of a factor that is recognised from rounded weights
_BY_CHANCE = 0.2  # some p/q is always within 1/q**2 (Dirichlet), so a match must beat this share


class Fault(NamedTuple):
    """Something is `found` where `expected` would be right.

    sign, factor: the multiple of the derivative that the formula gives.
    power: the power of h that divides it; None if it has several.
    derivative: the order that it converges to; in several variables, the operator.
    part: the part that it takes of the complex values of f.
    weight: the weight of the term `where`, whose part is "implicit" on a compact left side.
    weights: nothing, since no single slip explains the formula.
    accuracy: the claimed power of h in the error, or of one step in the error term `where`.
    constant: the claimed coefficient of the error term `where`.
    """

    kind: FaultKind
    found: sp.Expr | int | str | None = None
    expected: sp.Expr | int | str | None = None
    where: Term | ErrorTerm | None = None


def best_formula(claim: Claim) -> Stencil | None:
    """The best formula from the claim's own values; else from other parts; else with f(x) too."""
    terms = list({place(term): term for term in claim.terms}.values())
    offsets = tuple(dict.fromkeys(term.offset for term in terms))
    # Extrapolation along directions can pass derive's limit on given points, or come near it with
    # irrational ones. Solving on those afresh would take minutes.
    fractions = all(z.is_Rational for offset in offsets for z in components(offset))
    most = MAX_MIXED_POINTS if claim.variables > 1 and fractions else MAX_POINTS
    if not 0 < len(offsets) <= most + 1:
        return None
    if any(offset.has(THETA) for offset in offsets):
        return _best_pairs(terms, claim.wanted)
    at = claim.at if any(components(claim.at)) else None
    left = tuple(term.offset for term in claim.neighbours)
    choices = [(False, "imag"), (False, "both"), (True, "both")]
    try:
        found = best_on([term[:2] for term in terms], claim.wanted, at, left)
        for centre, part in choices:
            found = found or Points(offsets, centre, at, left).formula(
                claim.wanted, part, [sp.S.One]
            )
        return stencil_of(found, claim.wanted) if found else None
    except FormulagenError:  # the points are too close to tell apart, or past the solver's limits
        return None


def _best_pairs(terms: list[Term], operator: Operator) -> Stencil | None:
    """With a symbolic angle, the engine solves only for imaginary parts of pairs."""
    coordinates = (z for term in terms for z in components(term.offset) if z != 0)
    radii = {form[0] for form in map(polar, coordinates) if form}
    line = radii and Pairs(THETA).formula(operator.order, "imag", sorted(radii, reverse=True))
    found = line and along_directions(line, operator)
    if not found or {place(t)[0] for t in found.terms} != {place(t)[0] for t in terms}:
        return None
    return stencil_of(found, operator)


def differing_weights(claim: Claim, best: Stencil, scale: sp.Expr = sp.S.One) -> list[Fault]:
    """The weights that are not `scale` times those of `best`, to the precision that they have."""
    left = [t._replace(part=IMPLICIT) for t in best.implicit if t.offset != best.at]
    wanted = [*(t._replace(weight=scale * t.weight) for t in best.terms), *left]
    given, right = ({place(t): t for t in terms} for terms in (claim.weighted, wanted))
    faults = []
    for key, term in (right | given).items():
        found = term.weight if key in given else sp.S.Zero
        upper = upper_weight(right[key]) if key in right else sp.S.Zero
        expected = upper_weight(term._replace(weight=upper))
        if not could_be(generic(found), generic(expected)):
            faults.append(_wrong_weight(term._replace(weight=found), expected))
    return faults


def _wrong_weight(term: Term, expected: sp.Expr) -> Fault:
    found = as_printed(term.weight)
    return Fault("weight", found, expected, term._replace(weight=found))


def why_inconsistent(claim: Claim, found: TaylorSeries, best: Stencil | None) -> list[Fault]:
    operator, order = claim.wanted, claim.wanted.order
    if len(claim.sums) != 1:
        return [Fault("power", None, order) if claim.sums else Fault("weights")]
    [power], leading = claim.sums, by_power(found)[0]
    gives = Operator(tuple(Partial(*term[1:]) for term in leading))
    names = [op.order if op.variables == 1 else str(op) for op in (gives, operator)]
    other = Fault("derivative", names[0], names[1])
    if gives.order == power != order and power > 0 and gives.partials[0].coefficient == 1:
        return [other]
    faults = [Fault("power", power, order)] if power != order else []
    claim = replace(claim, sums={order: claim.sums[power]})
    if gives.order != order:
        fault = _wrong_part(claim) or single_wrong_weight(claim, best) or _repair(claim)
        return faults + (fault or [Fault("weights")])
    scale = _multiple(gives, operator, claim)
    if scale is None:
        return faults + (single_wrong_weight(claim, best) or [other])
    if best and claim.decimals:
        scale = _simplest(scale, claim, best)
    if vanishes(scale - 1):
        return faults or single_wrong_weight(claim, best) or [Fault("weights")]
    if (
        scale != -1
        and best
        and differing_weights(claim, best, scale)
        and (fault := single_wrong_weight(claim, best))
    ):
        return faults + fault
    return [*faults, Fault("sign" if scale == -1 else "factor", scale, sp.S.One)]


def _multiple(gives: Operator, operator: Operator, claim: Claim) -> sp.Expr | None:
    """The factor by which one operator is the other, if there is one."""
    if [p.derivative for p in gives.partials] != [p.derivative for p in operator.partials]:
        return None
    first, *rest = (c / operator.coefficient(index) for index, c in gives.partials)
    slack = _ROUGH_TOLERANCE if claim.decimals else 0
    alike = all(vanishes(r - first) or abs(complex(generic(r / first)) - 1) < slack for r in rest)
    return factored(first) if alike else None


def _simplest(scale: sp.Expr, claim: Claim, best: Stencil) -> sp.Expr:
    """The small fraction that a scale known only roughly stands for; or else a decimal."""
    rough = generic(scale).evalf(5)
    fraction = sp.Rational(rough).limit_denominator(_MAX_DENOMINATOR) if rough.is_Float else scale
    chance = fraction.is_Rational and abs(rough - fraction) * fraction.q**2 > _BY_CHANCE
    return scale.evalf(5) if chance or differing_weights(claim, best, fraction) else fraction


def single_wrong_weight(claim: Claim, best: Stencil | None) -> list[Fault]:
    """One weight, or the one that mirrored points share, if the others are those of `best`."""
    wrong = differing_weights(claim, best) if best else []
    orbits = {_orbit(fault.where, claim) for fault in wrong if isinstance(fault.where, Term)}
    few = len(wrong) == 2 or claim.variables > 1
    shared = few and len(wrong) < len(claim.weighted) and len(orbits) == 1
    return wrong if len(wrong) == 1 or shared else []


def _orbit(term: Term, claim: Claim) -> tuple[object, ...]:
    """Equal for terms that a paper would put in one bracket: the same size, at mirrored points."""
    numbers = [as_typed(term.weight), *components(relative_to(term.offset, claim.at))]
    weight, *distances = (fingerprint(abs(generic(x).evalf(60))) for x in numbers)
    return term.part == IMPLICIT, weight, *sorted(distances)


def _wrong_part(claim: Claim) -> list[Fault]:
    """Re for Im, the reverse, or neither where one belongs."""
    off_axis = [term for term in claim.terms if not is_real(term.offset)]
    for found, expected in permutations(_PARTS, 2):
        if {term.part for term in off_axis} == {found}:
            terms = [t._replace(part=expected) if t in off_axis else t for t in claim.terms]
            if _converges(terms, claim):
                return [Fault("part", found, expected)]
    return []


def _repair(claim: Claim) -> list[Fault]:
    """For a formula not meant as the best: the only weight whose change would make it right."""
    terms = claim.terms
    if len(terms) > _MAX_TO_REPAIR * claim.variables or claim.decimals:
        return []
    [(_, index, coefficient), *_] = series(claim, length=1)
    if degree(index) >= claim.wanted.order:
        return []
    twice = scaled(sp.Integer(2), claim.at)
    absent = [Term(relative_to(twice, offset), part, sp.S.Zero) for offset, part, _ in terms]
    brackets: dict[object, list[Term]] = {}
    if claim.variables > 1:
        absent.append(Term(claim.at, "real", sp.S.Zero))
        for term in terms:
            brackets.setdefault((_orbit(term, claim), term.weight), []).append(term)
    terms += [term for term in absent if place(term) not in map(place, claim.terms)]

    def repaired(group: list[Term]) -> list[Fault]:
        about = (term._replace(offset=relative_to(term.offset, claim.at)) for term in group)
        slope = sp.Add(*(unit_moment(term, index) for term in about))
        if vanishes(slope):
            return []
        weight = factored(group[0].weight - scaled(index_factorial(index) / slope, coefficient))
        corrected = [term._replace(weight=weight) if term in group else term for term in terms]
        return [_wrong_weight(term, weight) for term in group] * _converges(corrected, claim)

    groups = [*([term] for term in terms), *(same for same in brackets.values() if len(same) > 1)]
    repairs = list(filter(None, map(repaired, groups)))
    return repairs[0] if len(repairs) == 1 else []


def _converges(terms: list[Term], like: Claim) -> bool:
    claim = replace(like, sums=gathered((like.wanted.order, term) for term in terms))
    return bool(claim.sums) and is_consistent(series(claim, bool(claim.decimals), 2), claim.wanted)


def false_claims(claim: Claim, error: TaylorSeries, best: Stencil | None) -> Iterator[Fault]:
    """What is said of a consistent formula's error, and is not so."""
    leading = error[0]
    if claim.accuracy is not None and claim.accuracy > leading.power:
        yield Fault("accuracy", claim.accuracy, leading.power)
        if best and best.accuracy >= claim.accuracy:
            yield from single_wrong_weight(claim, best)
        return  # the claimed constants belong to terms that do not lead
    if term := _beyond_step_powers(claim):
        yield Fault("accuracy", max(claim.step_powers.values()), term.power, term)
    sizes = [sign * term.coefficient for term in by_power(error)[0] for sign in (1, -1)]
    if claim.constant is not None and not any(_agrees(claim.constant, size) for size in sizes):
        yield Fault("constant", as_printed(claim.constant), leading.coefficient, leading)
    signs = (1,) if claim.signed else (1, -1)
    yield from min((_wrong_constants(claim, error, sign) for sign in signs), key=len)


def _beyond_step_powers(claim: Claim) -> ErrorTerm | None:
    """An error term that a claim such as O(Δx^2, Δy^4) does not bound.

    Let each step shrink like t**(n/p), where p is its claimed power, so that all the claimed terms
    are t**n. A term is within their sum if it shrinks as fast (the Newton polygon's criterion).
    """
    powers = claim.step_powers
    if len(set(powers.values())) < 2 or claim.decimals:
        return None
    lowest, highest, n = min(powers.values()), max(powers.values()), lcm(*powers.values())
    t, rate = sp.Dummy(positive=True), n // powers.get(sp.S.One, lowest)  # h is t**rate
    shrinking = {ratio: ratio * t ** (n // p - rate) for ratio, p in powers.items() if ratio != 1}
    for term in series(claim, length=1 + min(highest - lowest, MAX_CHECKED_POWERS)):
        size = term.coefficient.xreplace(shrinking) * t ** (rate * term.power)
        if term.power > 0 and sp.factor(size).leadterm(t)[1] < n:
            return term
    return None


def _wrong_constants(claim: Claim, error: TaylorSeries, sign: int) -> list[Fault]:
    """An error that is stated at one power of h must have every partial of that power."""
    known = {term[:2]: term.coefficient for term in error}
    claimed = {term[:2]: sign * term.coefficient for term in claim.error}
    powers = {power for power, _ in claimed if power <= error[-1].power}
    omitted = {key: sp.S.Zero for key in known if claim.variables > 1}
    return [
        Fault("constant", as_printed(found), true, ErrorTerm(*key, true))
        for key, found in (omitted | claimed).items()
        if key[0] in powers and not _agrees(found, true := known.get(key, sp.S.Zero))
    ]


def _agrees(claimed: sp.Expr, true: sp.Expr) -> bool:
    claimed, true = generic(claimed), generic(true)
    rough = any(number._prec < _ROUGH_BITS for number in true.atoms(sp.Float))
    return could_be(claimed, true) or (
        rough and bool(abs(as_typed(claimed) / true - 1) < _ROUGH_TOLERANCE)
    )
