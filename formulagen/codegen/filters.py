"""The source of a filter: a rule's template, with the weights of a stencil."""

import json
import math
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import sympy as sp

from ..render import render
from ..report.derivation import describe_points
from ..runtime.errors import FormulagenError
from ..symbolic.derive import derive
from ..symbolic.families import Pairs, Points
from ..symbolic.numbers import unit
from ..symbolic.recipe import Recipe
from ..symbolic.stencil import Stencil, stencil_for
from . import textbook
from .lowering import NumericStencil, lower
from .stepping import default_step, real_unit
from .textbook import Differences, ReferenceRule

FORMAT = 1  # of the record, as `verify` reads it

# The stencils of the filters' derivatives, by the names of the modules that have the same.
MODULES: dict[str, dict[str, Any]] = {
    "cs90": {"theta": 90},
    "cs60": {"theta": 60, "depth": 1},
    "central": {"points": "-2,-1,0,1,2"},
}
FALLBACK = "central"
_FARTHEST = 2e-3  # of a derivative's points, in standard deviations
_NEGLIGIBLE = 1e-40  # the share of a 50-digit number that is only the rounding of a zero
_WHOLE_FLAGS = ("--arc", "--order", "--depth")
REAL_PAIR = {"theta": 0}


class Option(NamedTuple):
    name: str
    type: str
    default: str
    help: str


_SIGMA = (
    Option("alpha", "float", "1.0", "with kappa, puts the points √(α²(n + κ)) deviations out."),
    Option("beta", "float", "2.0", "the extra weight of the centre in the covariance."),
    Option("kappa", "float", "0.0", "see alpha."),
)
_BOUND = (
    Option("gamma", "float | None", "None", "γ, which must be given. At 0 nothing is inflated."),
    Option("weight", "Any", "None", "M, in the form of a covariance. By default the identity."),
)


def _interval(square: int) -> tuple[Option]:
    text = f"the length h of the differences, in deviations. By default √{square}."
    return (Option("interval", "float", f"math.sqrt({square})", text),)


@dataclass(frozen=True)
class FilterSpec:
    """One filter. Stencil flags replace its `pair` if it has one, and else its `derivatives`."""

    title: str
    template: str  # of its rule, in templates/python/rules
    definition: ReferenceRule  # of the same rule, for `verify`
    options: tuple[Option, ...] = ()
    derivatives: str = "cs90"
    order: int = 1  # of the derivatives
    pair: Mapping[str, Any] | None = None  # the points of its differences
    takes_points: bool = True  # or else expands the function

    @property
    def default_points(self) -> Mapping[str, Any]:
        return self.pair or MODULES[self.derivatives]


def _expansion(title: str, *options: Option, **more: Any) -> FilterSpec:
    return FilterSpec(title, "expansion", textbook.expansion, options, takes_points=False, **more)


def _divided(title: str, square: int, pair: Mapping[str, Any]) -> FilterSpec:
    return FilterSpec(title, "differences", textbook.divided, _interval(square), pair=pair)


def _sigma(title: str, *options: Option) -> FilterSpec:
    return FilterSpec(title, "sigma", textbook.sigma_points, options)


FILTERS = {
    "ekf": _expansion("The extended Kalman filter"),
    "sokf": _expansion("The second-order Kalman filter", derivatives="cs60", order=2),
    "dd2": _divided("The divided-difference filter", 3, REAL_PAIR),
    "cdd2": _divided("The complex divided-difference filter", 2, {"theta": 90}),
    "ukf": _sigma("The unscented Kalman filter", *_SIGMA),
    "ckf": _sigma("The cubature Kalman filter"),
    "xhf": _expansion("The extended H∞ filter", *_BOUND),
    "uhf": _sigma("The unscented H∞ filter", *_SIGMA, *_BOUND),
}


def spec_of(name: object) -> FilterSpec:
    if not isinstance(name, str) or name not in FILTERS:
        raise FormulagenError(f"There is no filter {name!r}. Choose one of {', '.join(FILTERS)}.")
    return FILTERS[name]


def recipe_of(spec: FilterSpec, options: Mapping[str, Any]) -> Recipe:
    """The points for `derive`'s options. What they leave open is the filter's own choice."""
    chosen = {name: value for name, value in options.items() if value is not None}
    if not chosen.keys() & {"theta", "points", "arc"}:
        defaults = dict(spec.default_points)
        if "accuracy" in chosen:
            defaults.pop("depth", None)
        chosen = defaults | chosen
    stencil = derive(**chosen)
    lower(stencil)  # refuses a symbolic angle
    assert stencil.recipe is not None
    return stencil.recipe


def differences(recipe: Recipe) -> Differences:
    """Pairs at an angle stand for the central differences along it, as in the complex DD2."""
    if isinstance(recipe.family, Pairs) and recipe.part in ("auto", "complex"):
        w = unit(recipe.family.theta)
        points = Points((sp.S.Zero, w, -w), add_centre=False)
        recipe = replace(recipe, family=points, part="complex")
    return _merged([lower(required_order(recipe, order)) for order in (1, 2)])


def _merged(lowered: Sequence[NumericStencil]) -> Differences:
    columns: dict[complex, list[Any]] = {}
    for numeric in lowered:
        for offset, weight in zip(numeric.offsets, numeric.weights, strict=True):
            if offset.imag < 0:  # g is real, so its value there is the mirror image's conjugate
                offset, weight = offset.conjugate(), weight.conjugate()
            if offset:
                column = columns.setdefault(complex(offset), [offset, *[0] * len(lowered)])
                column[numeric.order] += weight
    offsets, *weights = zip(*columns.values(), strict=True)
    return Differences(offsets, weights)


def required_order(recipe: Recipe, order: int) -> Stencil:
    if stencil := stencil_for(recipe, order):
        return stencil
    raise FormulagenError(
        f"This filter needs derivative {order}, which {describe_points(recipe)} cannot give. "
        "Add points, or use part auto."
    )


def filter_source(
    name: str, options: Mapping[str, Any], runtime: str = "formulagen.runtime"
) -> str:
    """The module of one filter."""
    spec = spec_of(name)
    recipe = recipe_of(spec, options)
    flags = recipe.flags()
    default = recipe_of(replace(spec, pair=None), {})
    own = default if spec.pair else recipe
    chosen = [f"default={own.flags() == default.flags()}", "fallback=_REAL_DERIVATIVES"]
    tables = [
        _derivatives("_REAL_DERIVATIVES", recipe_of(spec, MODULES[FALLBACK]), spec.order, []),
        _derivatives("_DERIVATIVES", own, spec.order, chosen),
    ]
    values: dict[str, Any] = {}
    if spec.takes_points:
        real = differences(recipe_of(spec, REAL_PAIR))
        table = differences(recipe) if spec.pair else real
        off_axis = any(offset.imag for offset in table.offsets)
        if off_axis:
            tables.append(
                NamedDifferences("_REAL_DIFFERENCES", "Central differences.", _printed(real), [])
            )
        more = ["fallback=_REAL_DIFFERENCES"] * off_axis
        tables.append(NamedDifferences("_DIFFERENCES", "D1 and D2.", _printed(table), more))
        values = {
            "direction": _number(table.direction),
            "interval_limit": "above=0" if off_axis else "least=1",
            "cubature": not spec.options,
        }
    return render(
        f"python/rules/{spec.template}.py.jinja",
        name=name,
        title=spec.title,
        order=spec.order,
        own_options=spec.options,
        rule_arguments=[option.name for option in spec.options if option not in _BOUND],
        bounded=_BOUND[0] in spec.options,
        points=describe_points(recipe),
        command=shlex.join(["formulagen", "emit", "--filter", name, *flags]),
        format=FORMAT,
        options={
            flag.removeprefix("--"): value if flag in _WHOLE_FLAGS else json.dumps(value)
            for flag, value in zip(flags[::2], flags[1::2], strict=True)
        },
        runtime=runtime,
        emitted=runtime.startswith("."),
        tables=tables,
        **values,
    )


class NamedDifferences(NamedTuple):
    """A `StencilTable` in the generated module."""

    name: str
    comment: str
    numbers: Differences
    more: list[str]  # further arguments


def _derivatives(name: str, recipe: Recipe, order: int, more: list[str]) -> NamedDifferences:
    lowered = [lower(required_order(recipe, d + 1)) for d in range(order)]
    merged = _merged(lowered)
    moves_real_part = any(z.real for z in merged.offsets)
    step = default_step(lowered[-1:], real_unit(merged.offsets), checked=moves_real_part)
    step = min(step, _FARTHEST / float(max(map(abs, merged.offsets))))
    comment = f"Derivatives from {describe_points(recipe)}."
    return NamedDifferences(name, comment, _printed(merged), [f"step={step!r}", *more])


def _printed(table: Differences) -> Differences:
    return Differences(
        [_number(z) for z in table.offsets], [[_number(w) for w in row] for row in table.weights]
    )


def _number(value: Any) -> str:
    """The nearest float64, without the parts that are only the rounding of an exact zero."""
    z = complex(value)
    real, imaginary = (
        part if abs(part) > _NEGLIGIBLE * abs(z) else 0.0 for part in (z.real, z.imag)
    )
    if not imaginary:
        return repr(real)
    sign = "+" if math.copysign(1, imaginary) > 0 else "-"
    return f"{real!r} {sign} {abs(imaginary)!r}j" if real else f"{imaginary!r}j"
