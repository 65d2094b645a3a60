"""The sides of a typed equation, solved for the derivative that it approximates."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import sympy as sp

from ...runtime.errors import FormulagenError
from ..numbers import components, factored, is_real, origin, relative_to, vector
from ..operators import Operator, index_of
from ..terms import ErrorTerm, Term
from .claim import IMPLICIT, Claim, gathered, in_lowest_terms, symbols, vanishes
from .decimals import as_typed
from .grid import TypedGrid
from .linear import Form, added
from .variables import Counts

_MAX_TERMS = 300


class Statement(NamedTuple):
    """An error that is stated after the formula."""

    error: Form
    signed: bool  # whether it is known to be formula - true


class _Summand(NamedTuple):
    """coefficient * h**power * quantity"""

    kind: Any
    at: Any  # an offset; None for an O, or a derivative at no stated point
    derivative: Counts
    power: int
    coefficient: sp.Expr


def claim_of(
    forms: Sequence[Form], stated: Sequence[Statement], grid: TypedGrid, centre: sp.Expr | None
) -> Claim:
    kept = _kept_axes([*forms, *(statement.error for statement in stated)], grid)
    sides = [_summands(side, kept) for side in _two_sides(forms)]
    operator, at, rest = None, origin(len(kept)), sides[0]
    neighbours: tuple[Term, ...] = ()
    errors = [entry for statement in stated for entry in _summands(statement.error, kept)]
    if len(sides) == 2:
        wanted, rest = _solved(sides[0], sides[1], len(kept))
        operator, at, neighbours, scale = _left_side(wanted, at, centre)
        shift = wanted[0].power
        rest = [e._replace(power=e.power - shift, coefficient=e.coefficient / scale) for e in rest]
        if not shift:  # an error is that of the left side as it stands, if that converges
            errors = [entry._replace(coefficient=entry.coefficient / scale) for entry in errors]
    values = [entry for entry in rest if entry.kind not in ("O", "derivative")]
    if len(values) > _MAX_TERMS:
        raise FormulagenError(f"The formula has {len(values)} terms; the limit is {_MAX_TERMS}.")
    # true = formula + remainder, so the error is the remainder's negative
    remainder = _negated(entry for entry in rest if entry.kind in ("O", "derivative"))
    accuracy = min((entry.power for entry in [*remainder, *errors]), default=None)
    if accuracy is not None and accuracy < 1:
        raise FormulagenError(
            "A remainder must shrink with h, as in f'(x) = ... - h^2 f'''(x)/6 or + O(h^2). "
            "Derivatives of different orders in one operator are not supported: audit each order."
        )
    return Claim(
        gathered((-e.power, Term(e.at, e.kind, e.coefficient)) for e in values),
        at,
        operator,
        neighbours,
        accuracy,
        (*_claimed_error(remainder, at), *_claimed_error(errors, at)),
        step_powers=_step_powers([*remainder, *errors]),
        signed=all(statement.signed for statement in stated),
        notes=tuple(grid.renaming(kept)),
    )


def _kept_axes(forms: Sequence[Form], grid: TypedGrid) -> list[int]:
    """With a time among the variables, one that is only carried along is left out."""
    axes = range(len(grid.variables.names))
    quantities = [q for form in forms for q, _ in form if q and q.kind != "O"]
    vectors = [entries for q in quantities for entries in (q.at, q.derivative) if entries]
    used = [axis for axis in axes if any(entries[axis] != 0 for entries in vectors)]
    return used if used and "t" in grid.variables.names else list(axes)


def _summands(form: Form, kept: Sequence[int]) -> list[_Summand]:
    found = []
    for (quantity, power), coefficient in form.items():
        if quantity is None or vanishes(coefficient):
            continue
        kind, point, counts = quantity
        at = vector([point[axis] for axis in kept]) if point and kind != "O" else None
        found.append(
            _Summand(kind, at, counts and tuple(counts[k] for k in kept), power, coefficient)
        )
    return found


def _negated(entries: Iterable[_Summand]) -> list[_Summand]:
    return [entry._replace(coefficient=-entry.coefficient) for entry in entries]


def _two_sides(forms: Sequence[Form]) -> list[Form]:
    """Of a chain a = b = c, the sides that differ by more than an O."""
    sides = [forms[0]]
    for form in forms[1:]:
        gap = added([*sides[-1].items(), *((key, -value) for key, value in form.items())])
        bounds: Form = {key: size for key, size in gap.items() if key[0] and key[0].kind == "O"}
        if len(forms) > 2 and all(vanishes(gap[key]) for key in gap.keys() - bounds.keys()):
            sides[-1] = sides[-1] | bounds
        else:
            sides.append(form)
    if len(sides) > 2:
        raise FormulagenError(
            "A chain a = b = c of three different sides is not supported. "
            "Audit a = b and a = c by themselves."
        )
    return sides


def _solved(
    left: list[_Summand], right: list[_Summand], variables: int
) -> tuple[list[_Summand], list[_Summand]]:
    """The equation as wanted = rest. What is wanted is its lowest derivative, or else values."""
    if _interpolates(right, left) and not _interpolates(left, right):
        left, right = right, left
    if _interpolates(left, right):
        return [entry._replace(derivative=(0,) * variables) for entry in left], right
    zero = [*_negated(left), *right]
    derivatives = [entry for entry in zero if entry.kind == "derivative"]
    if not derivatives:
        raise FormulagenError(
            "The equation must hold a derivative, such as f'(x) or u_{xy}, or give a value of f "
            "from others. A scheme for a differential equation is not supported: audit each of "
            "its differences."
        )
    lowest = min((sum(entry.derivative), entry.power) for entry in derivatives)
    wanted = [entry for entry in derivatives if (sum(entry.derivative), entry.power) == lowest]
    rest = [entry for entry in zero if entry not in wanted]
    return (_negated(wanted), rest) if wanted[0] not in right else (wanted, _negated(rest))


def _interpolates(left: list[_Summand], right: list[_Summand]) -> bool:
    """Whether the left side is values of f that the right side approximates from others."""
    values = [entry for entry in [*left, *right] if entry.kind not in ("O", "derivative")]
    if not left or any(entry.power for entry in values):
        return False
    if not all(entry.kind == "complex" and is_real(entry.at) for entry in left):
        return False
    derivatives = [entry for entry in right if entry.kind == "derivative"]
    if not derivatives:
        return len(left) < len(values)
    # With a derivative it is Taylor's formula for that, unless the value lies between the others.
    if len(left) > 1 or len(values) < 3 or any(sum(entry.derivative) < 2 for entry in derivatives):
        return False
    gaps = (components(relative_to(entry.at, left[0].at)) for entry in values[1:])
    return all(any(z.is_Rational and not z.is_Integer for z in gap) for gap in gaps)


def _left_side(
    wanted: list[_Summand], x: sp.Expr, centre: sp.Expr | None
) -> tuple[Operator, sp.Expr, tuple[Term, ...], sp.Expr]:
    """The operator, where it is wanted, its weights at other points, and the equation's scale."""
    points: dict[sp.Expr, dict[Counts, sp.Expr]] = {}
    for entry in wanted:
        partials = points.setdefault(x if entry.at is None else entry.at, {})
        partials[entry.derivative] = partials.get(entry.derivative, 0) + entry.coefficient
    if not all(map(is_real, points)):
        raise FormulagenError("A derivative may be taken only at a real point, such as x + h/2.")
    unweighted = [point for point, partials in points.items() if 1 in partials.values()]
    at = next(point for point in (centre, x, *unweighted, *points) if point in points)
    first = max(points[at])
    scale = points[at][first]
    if vanishes(scale):
        raise FormulagenError("The derivative cancels from the equation. Check its two sides.")
    # A left side such as 2 f_xy is the operator as it stands, and 4h^2 f_xy a multiple of one.
    as_stated = len(first) > 1 and wanted[0].power == 0 and len(points) == 1 and scale.is_number
    scale = sp.S.One if as_stated else scale
    operator = {counts: factored(as_typed(c / scale)) for counts, c in points[at].items()}
    neighbours = []
    for point, partials in points.items():
        weight = in_lowest_terms(partials.get(first, sp.S.Zero) / points[at][first])
        if not all(
            vanishes(partials.get(counts, 0) - weight * points[at].get(counts, 0))
            for counts in {*partials, *operator}
        ):
            raise FormulagenError(
                "A compact scheme must have the same operator at each point of its left side."
            )
        neighbours += [Term(point, IMPLICIT, weight)] * (point != at)
    return Operator.of({index_of(b): c for b, c in operator.items()}), at, tuple(neighbours), scale


def _step_powers(remainder: list[_Summand]) -> dict[sp.Expr, int]:
    """The power of each step in O(Δx^2, Δy^4), by its ratio to h. Empty if a term mixes steps."""
    powers: dict[sp.Expr, int] = {}
    for entry in remainder:
        for term in sp.Add.make_args(entry.coefficient) if entry.kind == "O" else ():
            ratio, exponent = term.as_independent(*symbols(term), as_Add=False)[1].as_base_exp()
            if ratio != 1 and not (ratio.is_Symbol and exponent == entry.power):
                return {}
            powers[ratio] = min(entry.power, powers.get(ratio, entry.power))
    return powers


def _claimed_error(remainder: list[_Summand], at: sp.Expr) -> tuple[ErrorTerm, ...]:
    terms: dict[tuple[int, Counts], sp.Expr] = {}
    for kind, point, counts, power, coefficient in remainder:
        if kind != "O" and (kind != "derivative" or point not in (None, at)):
            raise FormulagenError(
                "An error term must be a derivative at ξ, or where the formula's result is wanted. "
                "Hermite and combined compact schemes, which weigh derivatives of several orders, "
                "are not supported."
            )
        if kind == "derivative":
            terms[power, counts] = terms.get((power, counts), 0) + coefficient
    found = (ErrorTerm(p, index_of(counts), in_lowest_terms(c)) for (p, counts), c in terms.items())
    return tuple(sorted(found, key=lambda term: term.power))
