"""`derive`: from a user's choices to a `Stencil`."""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import Any

from ..runtime.errors import FormulagenError
from . import options
from .choices import check_size, chosen_points
from .families import Points
from .recipe import Recipe
from .stencil import Stencil, stencil_for

PARTS = ("auto", "imag", "real", "both", "complex")


def derive(
    *,
    theta: Any = None,
    points: str | Iterable[Any] | None = None,
    arc: int | None = None,
    grid: str | Iterable[Any] | None = None,
    order: int | None = None,
    operator: Any = None,
    at: Any = None,
    implicit: str | Iterable[Any] | None = None,
    depth: int | None = None,
    accuracy: int | None = None,
    minimise: str | None = None,
    ratio: Any = 2,
    part: str = "auto",
) -> Stencil:
    """The exact formula for a derivative, on one of four kinds of points.

    theta: pairs at this angle: degrees, a string with "pi" for radians, or "any" for a symbol.
    points: any real or complex offsets, in units of the step h: numbers, ranges such as "-2..2",
        letters for positive symbols, or tuples for several variables.
    arc: this many points, spread evenly over the upper half circle.
    grid: these offsets on each axis.
    order: which derivative (default 1). Order 0 interpolates.
    operator: instead of `order`, a sum of partials in x, y, z and w, such as "xy" or "xx+yy".
        Points in one variable are then laid along directions.
    at: the offset at which the derivative is wanted (default 0).
    implicit: offsets at which a compact scheme has the derivative on its left side.
    depth: levels of Richardson extrapolation (default 0), each dividing the step by `ratio`.
    accuracy: instead of `depth`, take the least depth whose error is O(h**accuracy).
    minimise: "noise" takes, of the formulas with that `accuracy` on just these points, the one
        with the least sum of squared weights.
    part: what is used of each value of f: "imag", "real", "both" or "complex". "auto" takes
        imaginary parts where they suffice, and otherwise both, with the centre for an even order.

    >>> derive(theta=60, order=2).error[0]
    ErrorTerm(power=2, derivative=4, coefficient=-1/12)
    >>> derive(grid="-1..1", operator="xy").error[0]
    ErrorTerm(power=2, derivative=(3, 1), coefficient=1/6)
    """
    if not isinstance(part, str) or part not in PARTS:
        raise FormulagenError(f"part must be one of {', '.join(PARTS)}, not {part!r}.")
    if depth is not None and accuracy is not None:
        raise FormulagenError("Give depth or accuracy, not both: the accuracy chooses the depth.")
    if minimise is not None and (not isinstance(minimise, str) or minimise != "noise"):
        raise FormulagenError(f'minimise must be "noise", not {minimise!r}.')
    if order is not None:
        order = options.whole_number("order", order, 0, options.MAX_ORDER)
    if accuracy is not None:
        accuracy = options.whole_number("accuracy", accuracy, 1, options.MAX_ACCURACY)
    depth = options.whole_number("depth", 0 if depth is None else depth, 0, options.MAX_DEPTH)
    family, wanted = chosen_points(
        {"theta": theta, "points": points, "arc": arc, "grid": grid},
        order=order,
        operator=operator,
        at=at,
        implicit=implicit,
        least_noise=(accuracy or 1) if minimise else None,
        add_centre=part == "auto",
    )
    partials = None if wanted.is_plain else wanted
    recipe = Recipe(family, part, options.step_ratio(ratio), wanted.order, depth, partials)
    return _solve(recipe) if accuracy is None else _least_depth(recipe, accuracy)


def _least_depth(recipe: Recipe, wanted: int) -> Stencil:
    """Double the depth until it is enough, then bisect, since deep formulas are costly."""

    @cache
    def at(depth: int) -> Stencil:
        return _solve(replace(recipe, depth=depth))

    low = high = 0
    while at(high).accuracy < wanted:
        if at(high).implicit:
            raise FormulagenError(
                f"This compact scheme has accuracy {at(high).accuracy}. Add points to raise it."
            )
        if high == options.MAX_DEPTH:
            raise FormulagenError(
                f"These points reach accuracy {at(high).accuracy} at depth {high}, the limit. "
                "Ask for less, or use an arc with more points."
            )
        low, high = high + 1, min(max(2 * high, 1), options.MAX_DEPTH)
    return at(bisect_left(range(high), wanted, low, key=lambda depth: at(depth).accuracy))


def _solve(recipe: Recipe) -> Stencil:
    check_size(recipe)
    if stencil := stencil_for(recipe, recipe.wanted):
        return stencil
    raise FormulagenError(_why_not(recipe))


def _why_not(recipe: Recipe) -> str:
    order, family = recipe.order, recipe.family
    name = f"the operator {recipe.operator}" if recipe.operator and order else f"derivative {order}"
    if recipe.part in ("imag", "real") and replace(recipe, part="both").combination(recipe.wanted):
        parts = "imaginary" if recipe.part == "imag" else "real"
        return (
            f"The {parts} parts at these points cannot see {name}. "
            "Use part auto or both, or choose other points."
        )
    if isinstance(family, Points) and (family.accuracy or family.implicit):
        simpler = replace(recipe, family=replace(family, accuracy=None, implicit=()))
        if (best := stencil_for(simpler, recipe.wanted)) and family.accuracy:
            return (
                f"These points reach accuracy {best.accuracy} at most. Add points, or ask for less."
            )
        if best:
            return (
                "The weights on the left side of this compact scheme add up to zero, so it says "
                f"nothing about {name}. Add or drop a point on either side."
            )
    if family.variables > 1:
        return (
            f"No weights on these points give {name}: they cannot tell it from other partials of "
            f"order {order} or less. Add points, or use a grid with {order + 1} on each axis."
        )
    return (
        f"Too few points for {name}: it takes {order + 1} values, where a point off "
        "the real axis gives two if both its parts are used. Add points, or lower the order."
    )
