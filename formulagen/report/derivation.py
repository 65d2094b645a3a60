"""The report of a derived formula."""

import re
from dataclasses import replace
from typing import Any

import sympy as sp

from ..symbolic.directions import directions
from ..symbolic.evidence import SAMPLE_DEGREES, observe_stencil, sample_rates, sample_values
from ..symbolic.families import Arc, Grid, Pairs, Points, angle_text
from ..symbolic.numbers import DIGITS, cartesian, factored, is_real, origin
from ..symbolic.operators import Wanted, as_operator, parse_operator
from ..symbolic.recipe import Recipe
from ..symbolic.record import to_record
from ..symbolic.rounding import error_model
from ..symbolic.stencil import Stencil, is_symbolic
from ..symbolic.terms import ErrorTerm
from .document import Block, Document, Facts, Heading, Math, Prose, Verbatim, counted, say
from .explanation import steps
from .grids import weight_grids
from .notation import (
    THETA,
    big_o,
    derivative,
    error_series,
    figure,
    formula,
    joined,
    math,
    number,
    of_rates,
    step_power,
)
from .pictures import angle_picture, stencil_pictures
from .text import as_text, equation_lines, plain, wrapped

_DIFFERENCE = Math("formula - true =", r"\text{formula} - \text{true} =")
_SIDES = Math("right - left =", r"\text{right} - \text{left} =")
_F = Math("f", "f")
_NAMED = {"laplacian": "Laplacian", "biharmonic": "Biharmonic operator"}
_ORDINALS = {1: "First", 2: "Second", 3: "Third", 4: "Fourth"}


def document(stencil: Stencil, with_steps: bool) -> Document:
    recipe = stencil.recipe
    blocks: list[Block] = [formula(stencil), *weight_grids(stencil), Facts(facts(stencil))]
    if with_steps and recipe:
        blocks += [Heading("Derivation"), *steps(recipe)]
    if not is_symbolic(stencil):
        blocks += stencil_pictures([("this formula", stencil)])
    elif recipe and isinstance(recipe.family, Pairs):
        blocks.append(angle_picture(replace(recipe, operator=None)))
    place = "" if stencil.at == origin(stencil.variables) else f" at {stencil.at}"
    source = f" from {describe_points(recipe)}" if recipe else ""
    return Document(derivative_title(stencil.operator) + place + source, blocks)


def record(stencil: Stencil, with_steps: bool) -> dict[str, Any]:
    found = to_record(stencil)
    if with_steps and stencil.recipe:
        found["steps"] = as_text(Document("Derivation", steps(stencil.recipe))).splitlines()
    return found


def derivative_title(wanted: Wanted) -> str:
    operator = as_operator(wanted)
    order, (index, coefficient), *others = operator.order, *operator.partials
    if order == 0:
        return "Interpolation"
    if operator.is_plain:
        return f"{_ORDINALS[order]} derivative" if order in _ORDINALS else f"Derivative {order}"
    if coefficient == 1 and not others:
        return f"{'Partial' if order in index else 'Mixed'} derivative {operator}"
    for name, title in _NAMED.items():
        if others and operator == parse_operator(name, operator.variables):
            return title
    return f"The operator {operator}"


def describe_points(recipe: Recipe) -> str:
    family = recipe.family
    if isinstance(family, Pairs):
        angle = angle_text(family.theta)
        unit = " radians" if "pi" in angle else " degrees"
        text = "pairs at " + ("an angle theta" if angle == "any" else angle + unit)
    elif isinstance(family, Arc):
        text = f"an arc of {counted(family.size, 'point')}"
    else:
        text = counted(len(family.offsets), "given point")
        if isinstance(family, Grid):
            text = f"a grid of {' x '.join([str(len(family.axis))] * family.variables)} points"
        text += ", compact" if family.implicit else ", least noise" if family.accuracy else ""
    if recipe.uses_directions:
        text += f" along {counted(len(directions(recipe.wanted)), 'direction')}"
    return text + (f", depth {recipe.depth}, ratio {recipe.ratio}" if recipe.depth else "")


def short_name(recipe: Recipe) -> str:
    """For a row of a table, or the key of a plot."""
    name = describe_points(recipe).removeprefix("pairs at ").removeprefix("an ")
    name = name.removesuffix(", ratio 2")
    return re.sub("^0 degrees", "central difference", name)


def error_facts(
    error: tuple[ErrorTerm, ...], at: sp.Expr | None = None, compact: bool = False
) -> list[tuple[str, Prose]]:
    return [
        ("Accuracy", [big_o(error[0].power)]),
        ("Error", say("{} {}", _SIDES if compact else _DIFFERENCE, error_series(error, at))),
    ]


def facts(stencil: Stencil) -> list[tuple[str, Prose]]:
    """What a report says below the formula, each with its label."""
    recipe = stencil.recipe
    rows = error_facts(stencil.error, stencil.at, bool(stencil.implicit))
    solve = ", and a linear system for the derivatives" if stencil.implicit else ""
    rows.append(("Cost", say("{} of f{}", counted(stencil.evaluations, "evaluation"), solve)))
    if recipe and recipe.added_centre(stencil.terms):
        rows.append(("Points", _added_centre(recipe)))
    if recipe and isinstance(recipe.family, Points) and recipe.family.accuracy:
        squares = sum(part**2 for term in stencil.terms for part in cartesian(term.weight))
        total = factored(squares) if is_symbolic(stencil) else sp.expand(squares)
        least = "the squared weights add up to {}, the least for {} on these points"
        rows.append(("Noise", say(least, number(total), big_o(recipe.family.accuracy))))
    if not stencil.exact:
        note = say("rounded to {} digits: an exact solution would take too long", DIGITS)
        rows.append(("Weights", note))
    if not is_symbolic(stencil):
        rows += _rounding(stencil)
    elif recipe and (singular := recipe.singular()):
        angles = ", ".join(str(angle) for angle in singular if angle < 180)
        rows.append(("Singular", say("at {} = {} degrees (modulo 180)", THETA, angles)))
    return [*rows, ("Evidence", _evidence(stencil))]


def _added_centre(recipe: Recipe) -> Prose:
    assert isinstance(recipe.family, Points)
    part = "real" if all(map(is_real, recipe.family.offsets)) else "both"
    without = replace(recipe, family=replace(recipe.family, add_centre=False), part=part)
    if without.combination(recipe.wanted):
        return say("0 was added to those given; {} leaves it out", Verbatim(f"--part {part}"))
    return say("0 was added to those given, which are too few without it")


def _rounding(stencil: Stencil) -> list[tuple[str, Prose]]:
    model = error_model(stencil)
    step = model.best_step()
    slope = derivative(1, "") if stencil.variables == 1 else Math("grad f", r"\nabla f")
    sources = [
        _roundoff_term(gain, size, model.order - order)
        for order, (gain, size) in enumerate([(model.value_gain, _F), (model.slope_gain, slope)])
        if gain
    ]
    best = say(
        "{}{} in float64, for an error near {} if f's derivatives are near 1",
        math("h = %s", "h = %s", figure(step, 2)),
        "" if model.cancels else " or less",
        figure(model.total(step), 1),
    )
    remark = "" if model.cancels else ", at any step: nothing cancels"
    return [("Round-off", say("{}{}", joined(sources, " + "), remark)), ("Best step", best)]


def _roundoff_term(gain: sp.Expr, size: Math, power: int) -> Math:
    """gain * eps * |size| / h**power"""
    term = math("%s eps |%s|", r"%s\, \varepsilon\, {|%s|}", figure(gain), size)
    if power < 0:
        return joined([term, step_power(-power)], " ")
    return math("%s / %s", "%s / %s", term, step_power(power)) if power else term


def _evidence(stencil: Stencil) -> Prose:
    seen = observe_stencil(stencil)
    if seen is None:
        return say("none: the error is too small to observe with {}-digit weights", DIGITS)
    function = "exp" if stencil.variables == 1 else of_rates("exp", sample_rates(stencil))
    values: Prose = []
    for symbol, value in sample_values(stencil).items():
        given = f"{SAMPLE_DEGREES} degrees" if number(symbol) == THETA else f"ln {value.args[0]}"
        values += say(" and {} = {}", number(symbol), given)
    return say(
        "on {} at {} digits{}, observed order {} and constant {}",
        function,
        seen.digits,
        values,
        f"{seen.accuracy:.3f}",
        figure(seen.constant, 5),
    )


def summary_lines(stencil: Stencil, width: int) -> list[str]:
    """The formula and its error in plain text, for the header of a generated file."""
    error = error_series(stencil.error, stencil.at)
    wraps = stencil.variables > 1  # its error has many terms
    lines = wrapped([error], "Error: ", " " * 7, width) if wraps else [f"Error: {plain([error])}"]
    return [*equation_lines(formula(stencil), width), *lines]
