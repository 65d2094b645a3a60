"""What is wrong with a claim, and the formula that its points should have had."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations
from typing import Literal, NamedTuple

import sympy as sp

from ...runtime.errors import FormulagenError
from ..families import Pairs, Points
from ..moments import best_on
from ..numbers import cartesian, fingerprint, scaled
from ..options import MAX_POINTS, THETA
from ..stencil import ErrorTerm, Part, Stencil, Term, stencil_of
from .claim import Claim, gathered, generic, place, upper_weight, vanishes
from .decimals import as_printed, as_typed, could_be
from .recognising import polar
from .series import Series, is_consistent, series

Kind = Literal[
    "sign", "factor", "power", "derivative", "part", "weight", "weights", "accuracy", "constant"
]

_PARTS: tuple[Part, ...] = ("real", "imag", "complex")
_MOST_TO_REPAIR = 16  # terms; each is tried in turn


class Fault(NamedTuple):
    """Something is `found` where `expected` would be right.

    sign, factor: the multiple of the derivative that the formula gives.
    power: the power of h that divides it; None if it has several.
    derivative: the order of the derivative that it converges to.
    part: the part that it takes of the complex values of f.
    weight: the weight of the term `where`.
    weights: nothing, since no single slip explains the formula.
    accuracy: the claimed power of h in the error.
    constant: the claimed coefficient of the error term `where`.
    """

    kind: Kind
    found: sp.Expr | int | str | None = None
    expected: sp.Expr | int | str | None = None
    where: Term | ErrorTerm | None = None


def best_formula(claim: Claim, order: int) -> Stencil | None:
    """The best formula from the claim's own values; else from other parts; else with f(x) too."""
    terms = list({place(term): term for term in claim.terms}.values())
    offsets = tuple(dict.fromkeys(term.offset for term in terms))
    if not 0 < len(offsets) <= MAX_POINTS + 1:
        return None
    if any(offset.has(THETA) for offset in offsets):
        return _best_pairs(terms, order)
    try:
        found = (
            best_on([(term.offset, term.part) for term in terms], order)
            or Points(offsets, add_centre=False).formula(order, "imag", [sp.S.One])
            or Points(offsets, add_centre=False).formula(order, "both", [sp.S.One])
            or Points(offsets, add_centre=True).formula(order, "both", [sp.S.One])
        )
    except FormulagenError:  # the points are too close to tell apart
        return None
    return stencil_of(found, order) if found else None


def _best_pairs(terms: list[Term], order: int) -> Stencil | None:
    """With a symbolic angle, the engine solves only for imaginary parts of pairs."""
    radii = {form[0] for term in terms if term.offset != 0 and (form := polar(term.offset))}
    found = radii and Pairs(THETA).formula(order, "imag", sorted(radii, reverse=True))
    if not found or {place(t)[0] for t in found.terms} != {place(t)[0] for t in terms}:
        return None
    return stencil_of(found, order)


def misfits(claim: Claim, best: Stencil, scale: sp.Expr = sp.S.One) -> list[Fault]:
    """The weights that are not `scale` times those of `best`, to the precision that they have."""
    given, right = ({place(t): t for t in terms} for terms in (claim.terms, best.terms))
    faults = []
    for key, term in (right | given).items():
        found = term.weight if key in given else sp.S.Zero
        upper = upper_weight(right[key]) if key in right else sp.S.Zero
        expected = scale * upper_weight(term._replace(weight=upper))
        if not could_be(generic(found), generic(expected)):
            faults.append(_wrong_weight(term._replace(weight=found), expected))
    return faults


def _wrong_weight(term: Term, expected: sp.Expr) -> Fault:
    found = as_printed(term.weight)
    return Fault("weight", found, expected, term._replace(weight=found))


def why_inconsistent(claim: Claim, order: int, found: Series, best: Stencil | None) -> list[Fault]:
    if len(claim.sums) != 1:
        return [Fault("power", None, order) if claim.sums else Fault("weights")]
    [power], (_, derivative, scale) = claim.sums, found[0]
    if derivative == power != order and power > 0 and scale == 1:
        return [Fault("derivative", derivative, order)]
    faults = [Fault("power", power, order)] if power != order else []
    claim = replace(claim, sums={order: claim.sums[power]})
    if derivative != order:
        slip = _wrong_part(claim, order) or one_slip(claim, best) or _repair(claim, order)
        return faults + (slip or [Fault("weights")])
    if best and claim.decimals:
        scale = _simplest(scale, claim, best)
    if vanishes(scale - 1):
        return faults
    if scale != -1 and best and misfits(claim, best, scale) and (slip := one_slip(claim, best)):
        return faults + slip
    return [*faults, Fault("sign" if scale == -1 else "factor", scale, sp.S.One)]


def _simplest(scale: sp.Expr, claim: Claim, best: Stencil) -> sp.Expr:
    """The small fraction that a scale known only roughly stands for; or else a decimal."""
    rough = generic(scale).evalf(5)
    fraction = sp.Rational(rough).limit_denominator(12) if rough.is_Float else scale
    # Some fraction is always within 1/q**2; a far closer one is no accident.
    chance = fraction.is_Rational and abs(rough - fraction) * fraction.q**2 > 0.2
    return scale.evalf(5) if chance or misfits(claim, best, fraction) else fraction


def one_slip(claim: Claim, best: Stencil | None) -> list[Fault]:
    """One weight, or the one that two mirrored points share, if the others are those of `best`."""
    wrong = misfits(claim, best) if best else []
    sizes = {
        tuple(fingerprint(abs(generic(x).evalf(60))) for x in (fault.found, fault.where[0]))
        for fault in wrong
        if fault.where
    }
    shared = len(wrong) == 2 < len(claim.terms) and len(sizes) == 1
    return wrong if len(wrong) == 1 or shared else []


def _wrong_part(claim: Claim, order: int) -> list[Fault]:
    """Re for Im, the reverse, or neither where one belongs."""
    off_axis = [term for term in claim.terms if cartesian(term.offset)[1] != 0]
    for found, expected in permutations(_PARTS, 2):
        if {term.part for term in off_axis} == {found}:
            terms = [t._replace(part=expected) if t in off_axis else t for t in claim.terms]
            if _would_do(terms, order):
                return [Fault("part", found, expected)]
    return []


def _repair(claim: Claim, order: int) -> list[Fault]:
    """For a formula not meant as the best: the only weight whose change would make it right."""
    terms = claim.terms
    if len(terms) > _MOST_TO_REPAIR or claim.decimals:
        return []
    mirrored = (Term(-offset, part, sp.S.Zero) for offset, part, _ in claim.terms)
    terms += [term for term in mirrored if place(term) not in map(place, claim.terms)]  # left out?
    flaw, repairs = series(claim, order)[0], []
    for term in terms if flaw.derivative < order else []:
        real, imaginary = cartesian(term.offset**flaw.derivative)
        reach = {"real": real, "imag": imaginary, "complex": real + sp.I * imaginary}[term.part]
        if not vanishes(reach):
            excess = scaled(sp.factorial(flaw.derivative) / reach, flaw.coefficient)
            mended = term._replace(weight=term.weight - excess)
            if _would_do([mended if other is term else other for other in terms], order):
                repairs.append(_wrong_weight(term, mended.weight))
    return repairs if len(repairs) == 1 else []


def _would_do(terms: list[Term], order: int) -> bool:
    claim = Claim(gathered((order, term) for term in terms))
    return bool(claim.sums) and is_consistent(series(claim, order, bool(claim.decimals)), order)


def false_claims(claim: Claim, error: Series, best: Stencil | None) -> Iterator[Fault]:
    """What is said of a consistent formula's error, and is not so."""
    leading = error[0]
    if claim.accuracy is not None and claim.accuracy > leading.power:
        yield Fault("accuracy", claim.accuracy, leading.power)
        if best and best.accuracy >= claim.accuracy:
            yield from one_slip(claim, best)
        return  # the claimed constants belong to terms that do not lead
    if claim.constant is not None and not any(
        _agrees(sign * claim.constant, leading.coefficient) for sign in (1, -1)
    ):
        yield Fault("constant", as_printed(claim.constant), leading.coefficient, leading)
    known = {term[:2]: term.coefficient for term in error}
    for term in claim.error:
        true = known.get(term[:2], sp.S.Zero)
        if term.power <= error[-1].power and not _agrees(term.coefficient, true):
            found = as_printed(term.coefficient)
            yield Fault("constant", found, true, term._replace(coefficient=true))


def _agrees(claimed: sp.Expr, true: sp.Expr) -> bool:
    claimed, true = generic(claimed), generic(true)
    rough = any(number._prec < 50 for number in true.atoms(sp.Float))  # from rounded weights
    return could_be(claimed, true) or (rough and bool(abs(as_typed(claimed) / true - 1) < 0.05))
