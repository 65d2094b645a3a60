"""A formula's terms grouped as a person would write them, over a common denominator."""

from collections.abc import Iterator
from math import gcd, lcm
from typing import NamedTuple

import sympy as sp

from ..symbolic.auditing.claim import generic
from ..symbolic.auditing.recognising import polar
from ..symbolic.directions import directions
from ..symbolic.families import Arc, Family, Pairs
from ..symbolic.numbers import (
    cartesian,
    components,
    factored,
    fingerprint,
    has_letters,
    is_real,
    scaled,
    sine,
    unit,
    vector,
)
from ..symbolic.operators import VARIABLES
from ..symbolic.stencil import Stencil, is_symbolic
from ..symbolic.terms import Part

_LONGEST_DENOMINATOR = 10**30  # a larger common one reads worse than separate fractions


class Group(NamedTuple):
    """coefficient * part(the sum of sign * f(x + offset*h))"""

    coefficient: sp.Expr
    part: Part | None  # None where the whole value is taken, or is real anyway
    members: tuple[tuple[int, sp.Expr], ...]  # (sign, offset)


class GroupedFormula(NamedTuple):
    """numerator * sum(groups) / (denominator * h**order)"""

    numerator: sp.Expr
    groups: tuple[Group, ...]
    denominator: sp.Expr
    order: int
    angle: sp.Expr | None  # offsets are in terms of the symbol w = exp(i*angle)


def unit_name(variables: int) -> sp.Symbol:
    """The name of exp(i*angle): w, unless that is a variable."""
    return sp.Symbol("v" if "w" in VARIABLES[:variables] else "w")


def group_terms(stencil: Stencil) -> GroupedFormula:
    """Group points whose weights have one size, and take out the common factor."""
    angle, names = named_offsets(stencil)
    groups = [
        group._replace(members=tuple((sign, names.get(z, z)) for sign, z in group.members))
        for group in (_pairs(stencil) if stencil.variables == 1 else _equal_weights(stencil))
    ]
    common = _common_factor([group.coefficient for group in groups])
    groups = [g._replace(coefficient=factored(scaled(1 / common, g.coefficient))) for g in groups]
    if len(groups) == 1 and not groups[0].coefficient.is_Add:
        common, groups = common * groups[0].coefficient, [groups[0]._replace(coefficient=sp.S.One)]
    if groups[0].coefficient.could_extract_minus_sign():  # lead with a plus where that is easy
        groups.reverse()
    numerator, denominator = _fraction(common)
    return GroupedFormula(numerator, tuple(groups), denominator, stencil.order, angle)


def _shown_part(offset: sp.Expr, part: Part) -> Part | None:
    return None if part == "complex" or is_real(offset) else part


def _pairs(stencil: Stencil) -> Iterator[Group]:
    """In one variable, a point goes with its opposite or its mirror image about `at`."""
    left = {(offset, part): weight for offset, part, weight in stencil.terms}
    for offset, part, weight in stencil.terms:
        if left.pop((offset, part), None) is None:
            continue
        real, imaginary = cartesian(offset - stencil.at)
        members = [(1, offset)]
        for other in (2 * stencil.at - offset, stencil.at + sp.I * imaginary - real):
            if left.get((other, part)) in (weight, -weight):
                members.append((1 if left.pop((other, part)) == weight else -1, other))
                break
        if len(members) == 2 and members[1][0] == -1 and imaginary == 0 and real.is_negative:
            weight, members = -weight, [(1, members[1][1]), (-1, offset)]
        yield Group(weight, _shown_part(offset, part), tuple(members))


def _equal_weights(stencil: Stencil) -> Iterator[Group]:
    """In several variables, all points with one weight go together, whatever its sign."""
    terms = list(stencil.terms)
    if all(is_real(term.offset) for term in terms) and not is_symbolic(stencil):
        terms.sort(key=lambda term: fingerprint(term.offset), reverse=True)  # x + h comes first
    groups: dict[tuple[sp.Expr, Part | None], list[tuple[int, sp.Expr]]] = {}
    for offset, part, weight in terms:
        shown = _shown_part(offset, part)
        sign = -1 if (-weight, shown) in groups else 1
        groups.setdefault((sign * weight, shown), []).append((sign, offset))
    return (Group(*key, tuple(members)) for key, members in groups.items())


def named_offsets(stencil: Stencil) -> tuple[sp.Expr | None, dict[sp.Expr, sp.Expr]]:
    """For pairs and arcs: the angle of w, and each offset in multiples of powers of w."""
    recipe, w = stencil.recipe, unit_name(stencil.variables)
    offsets = [term.offset for term in stencil.terms]
    if recipe is None:
        angle, names = _recognised([z for offset in offsets for z in components(offset)], w)
    else:
        angle, shapes = _shapes(recipe.family, w)
        lengths = {v for line in directions(stencil.operator) for v in line} if shapes else set()
        radii = {radius * length for radius in recipe.radii for length in lengths}
        names = {scaled(r, z): r * name for r in radii for z, name in shapes.items()}
    if angle is None:
        return None, {}
    return angle, {z: vector([names.get(c, c) for c in components(z)]) for z in offsets}


def _shapes(family: Family, w: sp.Symbol) -> tuple[sp.Expr | None, dict[sp.Expr, sp.Expr]]:
    if isinstance(family, Pairs) and sine(2 * family.theta) != 0:
        return family.theta, {unit(family.theta): w, -unit(family.theta): -w}
    if isinstance(family, Arc) and family.size > 1:
        angle = sp.pi / (family.size + 1)
        return angle, {unit(k * angle): w**k for k in range(1, family.size + 1)}
    return None, {}


def _recognised(
    numbers: list[sp.Expr], w: sp.Symbol
) -> tuple[sp.Expr | None, dict[sp.Expr, sp.Expr]]:
    """The same for a formula that was typed, where only the points tell that they are such."""
    oblique = [z for z in numbers if 0 not in cartesian(z)]
    found = {z: form for z in oblique if not has_letters(z) and (form := polar(z))}
    if not oblique or set(found) != set(oblique):
        return None, {}
    first = found[max(oblique, key=lambda z: complex(generic(z)).imag)][1]
    turns = {z: (angle - first) / sp.pi for z, (_, angle) in found.items()}
    if all(turn.is_Integer for turn in turns.values()):
        return first, {z: radius * (-1) ** turns[z] * w for z, (radius, _) in found.items()}
    if any(angle.free_symbols for _, angle in found.values()):
        return None, {}
    least = sp.pi / lcm(*((angle / sp.pi).q for _, angle in found.values()))
    return least, {z: radius * w ** (angle / least) for z, (radius, angle) in found.items()}


def _common_factor(weights: list[sp.Expr]) -> sp.Expr:
    pieces = [piece.as_coeff_Mul() for weight in weights for piece in sp.Add.make_args(weight)]
    if any(map(has_letters, weights)) or not all(factor.is_Rational for factor, _ in pieces):
        return sp.S.One
    denominator = lcm(*(rational.q for rational, _ in pieces))
    factor = sp.Rational(gcd(*(rational.p for rational, _ in pieces)), denominator)
    shared = {rest for _, rest in pieces}
    return (factor if denominator < _LONGEST_DENOMINATOR else sp.S.One) * (
        shared.pop() if len(shared) == 1 else 1
    )


def _fraction(number: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Numerator and denominator, with 1/sqrt(3) in preference to sqrt(3)/3."""
    top, bottom = sp.fraction(number)
    root = top.as_coeff_Mul()[1]
    if root != 1 and (root**2).is_Integer and root.is_positive and (bottom / root**2).is_Integer:
        return top / root, bottom / root
    return top, bottom
