"""The arguments of `derive` that choose points and an operator, checked against each other."""

from collections.abc import Mapping
from math import comb
from numbers import Real

import sympy as sp

from ..runtime.errors import FormulagenError
from .directions import directions
from .families import Arc, Family, Grid, Pairs, Points
from .numbers import components, fingerprint, is_real, origin, vector
from .operators import Operator, as_operator, parse_operator
from .options import MAX_POINTS, angle, whole_number
from .points import MAX_MIXED_POINTS, MAX_SYMBOLS, offsets, one_point
from .recipe import Recipe

MAX_GRID_POINTS = 1000
MAX_TERMS = 2500  # of one formula
_MAX_SYMBOLIC_POINTS = 32


def chosen_points(
    kinds: Mapping[str, object],
    *,
    order: int | None,
    operator: object,
    at: object,
    implicit: object,
    least_noise: int | None,
    add_centre: bool,
) -> tuple[Family, Operator]:
    """`kinds` has theta, points, arc and grid, of which one is not None."""
    given = [(kind, value) for kind, value in kinds.items() if value is not None]
    if len(given) != 1:
        raise FormulagenError(
            "Choose the points with exactly one of theta, points, arc and grid, such as theta 60."
        )
    [(kind, value)] = given
    centre = None if at is None else one_point("at", at)
    left = (
        () if implicit is None else offsets([implicit] if isinstance(implicit, Real) else implicit)
    )
    extras = {"at": centre or None, "implicit": left or None, "minimise": least_noise}
    named = [name for name, extra in extras.items() if extra is not None]
    if kind in ("theta", "arc"):
        if order == 0:
            raise FormulagenError(f"With {kind}, order must be from 1 to 32. Order 0 needs points.")
        if named:
            raise FormulagenError(f"{named[0]} needs points or grid, and does not go with {kind}.")
        wanted = _wanted(order, operator, None)
        if kind == "theta":
            return Pairs(angle(value)), wanted
        return Arc(whole_number("arc", value, 1, MAX_POINTS)), wanted
    listed = offsets(value)
    if kind == "grid":
        if _variables(listed[0]) > 1:
            raise FormulagenError('grid takes the offsets of one axis, such as "-1..1".')
        others = [z for z in (centre, *left) if z is not None]
        variables = max(map(_variables, others), default=1)
    else:
        variables = _variables(listed[0])
    wanted = _wanted(order, operator, variables if variables > 1 else None)
    if kind == "grid" and wanted.variables > 1:
        if len(listed) ** wanted.variables > MAX_GRID_POINTS:
            raise FormulagenError(
                f"A grid of {len(listed)} offsets in {wanted.variables} variables has too many "
                f"points; the limit is {MAX_GRID_POINTS:,}. Use fewer offsets."
            )
        if centre is not None and _variables(centre) == 1:
            centre = vector([centre] * wanted.variables)
        family: Points = Grid.of(listed, wanted.variables, add_centre, centre, left, least_noise)
    else:
        moved = None if centre == origin(variables) else centre
        family = Points(listed, add_centre, moved, left, least_noise)
    if named and family.variables < wanted.variables:
        raise FormulagenError(
            f"In several variables, {named[0]} needs a grid, or points with a coordinate for each."
        )
    _check_points(family, wanted)
    return family, wanted


def _variables(offset: sp.Expr) -> int:
    return len(components(offset))


def _wanted(order: int | None, text: object, variables: int | None) -> Operator:
    if text is not None:
        operator = parse_operator(text, variables)
        if order not in (None, operator.order):
            raise FormulagenError(
                f"The operator {operator} has order {operator.order}, not {order}. "
                "Leave the order out."
            )
        return operator
    if variables is None:
        return as_operator(1 if order is None else order)
    if order == 0:
        return Operator.of({(0,) * variables: 1})
    raise FormulagenError(
        f"The points have {variables} coordinates, so name the derivative with operator, such as "
        '"x", "xy" or "xx+yy". For points in one variable, leave the brackets out.'
    )


def _check_points(family: Points, wanted: Operator) -> None:
    centres = [] if family.at is None else [family.at]
    for name, listed in (("at", centres), ("implicit", family.implicit)):
        for offset in listed:
            if _variables(offset) != family.variables or not is_real(offset):
                raise FormulagenError(
                    f"{name} must be real, with as many coordinates as the points have "
                    f"({family.variables}), and {offset} is not."
                )
    if family.implicit and family.accuracy:
        raise FormulagenError("minimise is for explicit formulas. Leave it out, or implicit.")
    both_sides = set(map(fingerprint, family.implicit)) & set(map(fingerprint, family.offsets))
    if wanted.order == 0 and both_sides:
        raise FormulagenError("For order 0, a point cannot be implicit too. Give it on one side.")
    every = [*family.offsets, *centres, *family.implicit]
    symbols = {symbol for offset in every for symbol in offset.free_symbols}
    size = len(family.offsets) + len(family.implicit)
    if symbols and (len(symbols) > MAX_SYMBOLS or size > _MAX_SYMBOLIC_POINTS):
        raise FormulagenError(
            f"With letters, the limits are {MAX_SYMBOLS} letters and {_MAX_SYMBOLIC_POINTS} "
            "points. Use fewer, or give numbers."
        )
    conditions = size
    if family.accuracy:
        last = wanted.order + family.accuracy - 1
        conditions = min(size, comb(last + family.variables, last))
    separable = isinstance(family, Grid) and family.is_separable
    if not separable and conditions**2 * size > MAX_MIXED_POINTS**3:  # the work of solving
        raise FormulagenError(
            f"{size} points are too many for this kind of formula; the limit is "
            f"{MAX_MIXED_POINTS}. Use fewer" + ", or a lower accuracy" * bool(family.accuracy) + "."
        )


def check_size(recipe: Recipe) -> None:
    """Refuse a depth that the points do not allow, before any work is done."""
    family = recipe.family
    if recipe.depth and isinstance(family, Points) and (family.implicit or family.accuracy):
        raise FormulagenError(
            "A compact scheme or a least-noise formula is not extrapolated. "
            "Leave depth out, and add points."
        )
    if recipe.wanted.variables == 1:
        return
    lines = len(directions(recipe.wanted)) if recipe.uses_directions else 1
    each = 2 if isinstance(family, Pairs) else len(family.offsets)
    if (size := lines * each * len(recipe.radii)) > MAX_TERMS // 2:  # a point may give two terms
        raise FormulagenError(
            f"This formula has {size:,} points; the limit is {MAX_TERMS // 2:,}. "
            "Use fewer points or a lower depth."
        )
