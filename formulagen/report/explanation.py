"""The derivation of a formula, step by step."""

from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from ..symbolic.directions import directions
from ..symbolic.families import Arc, Pairs, Points
from ..symbolic.numbers import components, factored
from ..symbolic.operators import degree, index_factorial, indices
from ..symbolic.recipe import Recipe
from ..symbolic.stencil import Stencil, stencil_for, stencil_of
from ..symbolic.terms import Combination
from .document import BREAK, Block, Equation, Math, Paragraph, Prose, Tabular, say
from .notation import (
    NOTHING,
    applied,
    arguments,
    error_series,
    formula,
    joined,
    math,
    number,
    step_power,
    taylor_term,
    weighted_sum,
)

_LONGEST_FRACTION = 10**25  # of the numbers in a LaTeX fraction, which cannot be broken
_TAYLOR = Math(
    "f(x + zh) = sum of z^n h^n f^(n)(x) / n!",
    r"f(x + zh) = \sum_{n=0}^{\infty} \frac{z^n h^n}{n!} f^{(n)}(x)",
)
_TAYLOR_IN_SEVERAL = Math(
    "f(x + zh) = sum of z^n h^|n| D^n f(x) / n!",
    r"f(x + zh) = \sum_{n} \frac{z^n h^{|n|}}{n!} \partial^n f(x)",
)
_N = Math("n", "n")
_MULTI_INDEX = Math(
    f"z^n = z1^n1 z2^n2 ...,{BREAK}n! = n1! n2! ...,{BREAK}|n| = n1 + n2 + ...",
    r"z^n = z_1^{n_1} z_2^{n_2} \cdots,\ n! = n_1!\, n_2! \cdots,\ |n| = n_1 + n_2 + \cdots",
)
_MOMENT = Math(
    "M(n) = sum of weight * part(z^n)", r"M_n = \sum \mathrm{weight} \cdot \mathrm{part}(z^n)"
)
_UNIT = Math("z = exp(i theta)", r"z = e^{i\theta}")
_SINE = Math(
    "Im z^n = sin(n theta)",
    r"\mathrm{Im}\, z^n = \sin(n\theta)",
)


def expansion_step(variables: int = 1) -> list[Block]:
    blocks: list[Block] = [
        Paragraph(say("1. Expand each value of f:")),
        Equation(_TAYLOR if variables == 1 else _TAYLOR_IN_SEVERAL),
    ]
    if variables > 1:
        blocks.append(Paragraph(say("Here {} is a multi-index: {}.", _N, _MULTI_INDEX)))
    return [
        *blocks,
        Paragraph(say("In a weighted sum of their parts, term n is multiplied by the moment")),
        Equation(_MOMENT),
    ]


def steps(recipe: Recipe) -> list[Block]:
    if recipe.uses_directions:
        return _along_directions(recipe)
    wanted, start = recipe.wanted, replace(recipe, depth=0)
    combination = start.combination(wanted)
    assert combination is not None
    base = stencil_of(combination, wanted, start)
    return [
        *expansion_step(wanted.variables),
        *(Paragraph(remark) for remark in _remarks(recipe)),
        Paragraph(_conditions(recipe)),
        formula(base),
        Paragraph(say("3. What this leaves of each Taylor term:")),
        Tabular([["Term"], ["Coefficient"], ["Why"]], list(_taylor_rows(start, combination, base))),
        *_extrapolations(recipe, base),
    ]


def _along_directions(recipe: Recipe) -> list[Block]:
    wanted = recipe.wanted
    stencil = stencil_for(recipe, wanted)
    assert stencil is not None
    terms = ((c, f"D[{', '.join(map(str, v))}]") for v, c in directions(wanted).items())
    total = weighted_sum((c, Math(name, name)) for c, name in terms)
    combine = say(
        "{}. Let {} be that formula applied along the direction {}, where it gives {}. "
        "By the polarisation identity,",
        recipe.depth + 4,
        Math("D[v]", "D[v]"),
        Math("v", "v"),
        Math(f"(v . grad)^{recipe.order} f", rf"(v \cdot \nabla)^{{{recipe.order}}} f"),
    )
    return [
        *steps(replace(recipe, operator=None)),
        Paragraph(combine),
        Equation(math("%s ~ %s", r"%s \approx %s", applied(wanted), total)),
        Paragraph(say("Their errors add up in the same way, to {}", error_series(stencil.error))),
    ]


def _remarks(recipe: Recipe) -> Iterator[Prose]:
    family = recipe.family
    if not isinstance(family, Points):
        yield say("For {}, {}.", _UNIT, _SINE)
        return
    if family.at is not None:
        yield say(
            "The series are taken about {}, so z is measured from there.", arguments(family.at)
        )
    if family.implicit:
        yield say(
            "The derivatives on the left side are expanded too. The one that is wanted has weight "
            "1. The others have unknown weights, and their terms are taken from each moment."
        )


def _conditions(recipe: Recipe) -> Prose:
    family, order = recipe.family, recipe.order
    targets = [Math(f"M({order}) = {order}!", f"M_{{{order}}} = {order}!")]
    if recipe.operator:
        targets = [
            math(f"M({n}) = %s", f"M_{{{n}}} = %s", number(recipe.operator.moment(index)))
            for index, _ in recipe.operator.partials
            for n in [",".join(map(str, components(index)))]
        ]
    start = say("2. Solve {}, and {}", joined(targets, f",{BREAK}"), Math("M(n) = 0", "M_n = 0"))
    if isinstance(family, Points) and family.accuracy:
        rest = "for the other n below order {}, with the least sum of squared weights:"
        return say("{} {}", start, say(rest, order + family.accuracy))
    conflict = ", and by least squares where those of one order conflict" * (family.variables > 1)
    return say("{} for as many other n as the weights allow, lowest first{}:", start, conflict)


def _taylor_rows(recipe: Recipe, combination: Combination, base: Stencil) -> Iterator[list[Prose]]:
    """In several variables, the terms of one order that vanish share a row."""
    for n in range(degree(base.error[-1].derivative) + 1):
        every = indices(n, base.variables)
        shown = [b for b in every if len(every) == 1 or combination.moment(b) != 0]
        for index in shown:
            moment = combination.moment(index)
            term = taylor_term(n - base.order, index, base.at)
            yield [
                [term],
                [number(factored(moment / index_factorial(index)))],
                _reason(recipe, n, moment),
            ]
        if len(shown) < len(every):
            which = f"{'the rest' if shown else 'all'} of order {n}"
            yield [[which], [number(sp.S.Zero)], _reason(recipe, n, sp.S.Zero)]


def _extrapolations(recipe: Recipe, previous: Stencil) -> Iterator[Block]:
    for depth in range(1, recipe.depth + 1):
        stencil = stencil_for(replace(recipe, depth=depth), recipe.wanted)
        assert stencil is not None
        goal = say("to remove the {} term", step_power(previous.accuracy))
        if _both_parts_off_the_axes(recipe):  # two new weights do more than Richardson's one
            yield Paragraph(say("{}. Solve again with one more radius, {}.", depth + 3, goal))
        else:
            naming = say(", calling that formula {},", _level(0)) if depth == 1 else ""
            yield Paragraph(say("{}. Extrapolate{} {}:", depth + 3, naming, goal))
            yield Equation(_richardson(depth, recipe.ratio, previous.accuracy))
        yield Paragraph(say("That leaves the error {}", error_series(stencil.error, stencil.at)))
        previous = stencil


def _level(depth: int) -> Math:
    return Math(f"D{depth}", f"D_{{{depth}}}")


def _richardson(depth: int, ratio: sp.Rational, power: int) -> Math:
    gain, old = ratio**power, _level(depth - 1)
    shorter = str(sp.Symbol("h") / ratio).replace("*", "")
    first, second, under = (number(sp.Integer(n)) for n in (gain.p, gain.q, gain.p - gain.q))
    second = math("%s ", r"%s\, ", second) if gain.q != 1 else NOTHING
    top = f"%s\\, %s({shorter}){BREAK}- %s%s(h)"
    short = max(gain.p, gain.q) < _LONGEST_FRACTION
    latex = rf"\frac{{{top.replace(BREAK, ' ')}}}{{%s}}" if short else f"({top}){BREAK}/ %s"
    plain = f"(%s %s({shorter}) - %s%s(h)) / %s"
    return math(
        f"%s(h) = {plain}", f"%s(h) = {latex}", _level(depth), first, old, second, old, under
    )


def _both_parts_off_the_axes(recipe: Recipe) -> bool:
    family = recipe.family
    return (
        isinstance(family, Pairs)
        and recipe.part_for(recipe.order) == "both"
        and not (2 * family.theta / sp.pi).is_Integer
    )


def _reason(recipe: Recipe, n: int, moment: sp.Expr) -> Prose:
    order, family, part = recipe.order, recipe.family, recipe.part_for(recipe.wanted)
    if moment != 0:
        wanted = "the derivative wanted" if order else "the value wanted"
        return [wanted if n == order else "survives as error"]
    if n == 0 and part == "imag":
        return ["vanishes: f(x) is real"]
    if isinstance(family, Pairs):
        if (n - order) % 2:
            return [f"vanishes: it cancels in the {'difference' if order % 2 else 'sum'} of a pair"]
        harmonic = {"imag": sp.sin, "real": sp.cos}.get(part)
        if harmonic and harmonic(n * family.theta) == 0:
            name = harmonic.__name__
            zero = Math(f"{name}({n} theta) = 0", rf"\{name}({n}\theta) = 0")
            return say("vanishes: {} at this angle", zero)
    if isinstance(family, Arc) and part == "imag":
        return [f"vanishes: on the arc, harmonic {n} is zero or orthogonal to harmonic {order}"]
    return ["vanishes: the weights cancel it"]
