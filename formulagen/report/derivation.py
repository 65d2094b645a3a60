"""The report of a derived formula."""

import re
from typing import Any

import sympy as sp

from ..symbolic.evidence import SAMPLE_DEGREES, observe_stencil
from ..symbolic.families import Arc, Pairs, angle_text
from ..symbolic.numbers import DIGITS
from ..symbolic.recipe import Recipe
from ..symbolic.record import to_record
from ..symbolic.rounding import error_model
from ..symbolic.stencil import ErrorTerm, Stencil, is_symbolic
from .document import Block, Document, Facts, Heading, Math, Prose, counted, say
from .notation import (
    THETA,
    big_o,
    derivative,
    error_series,
    figure,
    formula,
    joined,
    math,
    step_power,
)
from .pictures import angle_picture, stencil_pictures
from .steps import steps
from .text import as_text, equation_lines, plain

_DIFFERENCE = Math("formula - true =", r"\text{formula} - \text{true} =")
_ORDINALS = {1: "First", 2: "Second", 3: "Third", 4: "Fourth"}


def document(stencil: Stencil, with_steps: bool) -> Document:
    blocks: list[Block] = [formula(stencil), Facts(facts(stencil))]
    if with_steps and stencil._recipe:
        blocks += [Heading("Derivation"), *steps(stencil._recipe)]
    if not is_symbolic(stencil):
        blocks += stencil_pictures([("this formula", stencil)])
    elif stencil._recipe:
        blocks.append(angle_picture(stencil._recipe))
    source = f" from {describe_points(stencil._recipe)}" if stencil._recipe else ""
    return Document(derivative_title(stencil.order) + source, blocks)


def record(stencil: Stencil, with_steps: bool) -> dict[str, Any]:
    found = to_record(stencil)
    if with_steps and stencil._recipe:
        found["steps"] = as_text(Document("Derivation", steps(stencil._recipe))).splitlines()
    return found


def derivative_title(order: int) -> str:
    return f"{_ORDINALS[order]} derivative" if order in _ORDINALS else f"Derivative {order}"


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
    return text + (f", depth {recipe.depth}, ratio {recipe.ratio}" if recipe.depth else "")


def short_name(recipe: Recipe) -> str:
    """For a row of a table, or the key of a plot."""
    name = describe_points(recipe).removeprefix("pairs at ").removeprefix("an ")
    name = name.removesuffix(", ratio 2")
    return re.sub("^0 degrees", "central difference", name)


def error_facts(error: tuple[ErrorTerm, ...]) -> list[tuple[str, Prose]]:
    return [
        ("Accuracy", [big_o(error[0].power)]),
        ("Error", say("{} {}", _DIFFERENCE, error_series(error))),
    ]


def facts(stencil: Stencil) -> list[tuple[str, Prose]]:
    """What a report says below the formula, each with its label."""
    rows = error_facts(stencil.error)
    rows.append(("Cost", say("{} of f", counted(stencil.evaluations, "evaluation"))))
    if not stencil.exact:
        note = say("rounded to {} digits: an exact solution would take too long", DIGITS)
        rows.append(("Weights", note))
    if not is_symbolic(stencil):
        rows += _rounding(stencil)
    elif stencil._recipe and (singular := stencil._recipe.singular()):
        angles = ", ".join(str(angle) for angle in singular if angle < 180)
        rows.append(("Singular", say("at {} = {} degrees (modulo 180)", THETA, angles)))
    return [*rows, ("Evidence", _evidence(stencil))]


def _rounding(stencil: Stencil) -> list[tuple[str, Prose]]:
    model = error_model(stencil)
    step = model.best_step()
    sources = [
        _noise(gain, order, model.order - order)
        for order, gain in enumerate([model.value_gain, model.slope_gain])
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


def _noise(gain: sp.Expr, order: int, power: int) -> Math:
    size = math("%s eps |%s|", r"%s\, \varepsilon\, {|%s|}", figure(gain), derivative(order, ""))
    return math("%s / %s", "%s / %s", size, step_power(power)) if power else size


def _evidence(stencil: Stencil) -> Prose:
    seen = observe_stencil(stencil)
    if seen is None:
        return say("none: the error is too small to observe with {}-digit weights", DIGITS)
    return say(
        "on exp at {} digits{}, observed order {} and constant {}",
        seen.digits,
        say(" and {} = {} degrees", THETA, SAMPLE_DEGREES) if is_symbolic(stencil) else "",
        f"{seen.accuracy:.3f}",
        figure(seen.constant, 5),
    )


def summary_lines(stencil: Stencil, width: int) -> list[str]:
    """The formula and its error in plain text, for the header of a generated file."""
    error = plain([error_series(stencil.error)])
    return [*equation_lines(formula(stencil), width), f"Error: {error}"]
