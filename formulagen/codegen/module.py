"""The source of a derivative module: every order that a stencil's points support."""

import math
from typing import Any, NamedTuple

import sympy as sp

from ..report.document import counted
from ..report.notation import big_o, derivative, error_series, series, value_of_f
from ..report.text import plain
from ..runtime.progress import progress
from ..symbolic.operators import parse_operator
from ..symbolic.options import MAX_ORDER
from ..symbolic.stencil import Stencil, stencil_for
from .driver import joined_driver
from .languages import PYTHON, Language
from .lowering import LARGEST, NumericStencil, decimal, fits_float64, lower
from .printers import Printer
from .safeguard import Safeguard, safeguard
from .source import WIDTH, described, render_source, wrapped
from .stepping import default_step, real_unit
from .straightline import Formula, StraightLine

_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")
_MARGIN = 100  # between the error that the model expects and the error that fails `verify`


class OrderPlan(NamedTuple):
    """One order's formula, and how it is to be applied in float64."""

    stencil: Stencil
    numeric: NumericStencil
    guard: Safeguard
    step: float  # the default, relative to the scale of x
    longest_step: float  # of that and the one that `expand` uses
    allowed: float  # error, for an f whose derivatives are at most 1


class ModulePlan(NamedTuple):
    """A module, before its language is chosen."""

    stencil: Stencil  # the one that was asked for
    orders: dict[int, OrderPlan]
    unit: float  # of the real parts of the offsets, or 0
    shared_step: float | None
    code: StraightLine


def function_name(order: int) -> str:
    return _ORDINALS[order - 1] if order <= len(_ORDINALS) else f"order{order}"


def module_source(stencil: Stencil, driver: str | None = None) -> str:
    """A full module. It imports the driver from the package `driver`, or else carries a copy."""
    plan = plan_module(stencil)
    reach = max(float(abs(z.real)) for order in plan.orders.values() for z in order.numeric.offsets)
    return _render(
        plan,
        PYTHON,
        "full",
        PYTHON.name_for(None),
        guards={n: _guard(order) for n, order in plan.orders.items()},
        unit=plan.unit,
        reach=float(f"{1.1 * reach:.2g}"),  # 1.1 outweighs the rounding to two digits
        driver=driver,
        joined=None if driver else joined_driver(),
    )


def bare_source(plan: ModulePlan, language: Language, name: str) -> str:
    """The formulas and thin loops over them, with no search and no checks."""
    return _render(plan, language, "bare", name)


def plan_module(stencil: Stencil) -> ModulePlan:
    lowered = _lowered_orders(stencil)
    unit = real_unit(z for numeric in lowered.values() for z in numeric.offsets)
    shared = _shared_step({numeric.order: numeric for numeric in lowered.values()}, unit)
    code, orders = StraightLine(list(lowered)), {}
    for each, numeric in progress(lowered.items(), "Choosing steps"):
        guard = safeguard(numeric)
        step = default_step([numeric], unit, checked=bool(guard.check))
        used = [step, *([shared] if shared and each.order <= 2 else [])]
        expected = max(map(numeric.model.total, used)) * math.factorial(each.order)
        allowed = float(f"{min(float(_MARGIN * expected), LARGEST):.0e}")
        orders[each.order] = OrderPlan(each, numeric, guard, step, max(used), allowed)
    return ModulePlan(stencil, orders, unit, shared, code)


def _lowered_orders(stencil: Stencil) -> dict[Stencil, NumericStencil]:
    """Each order's stencil on the same points. Orders that float64 cannot hold are left out."""
    recipe = stencil.recipe
    assert recipe is not None
    own = lower(stencil)
    lowered = {}
    for order in progress(range(1, MAX_ORDER + 1), "Deriving each order"):
        if order == stencil.order:
            lowered[stencil] = own
        elif other := stencil_for(recipe, order):
            numeric = lower(other)
            if all(map(fits_float64, numeric.weights)):
                lowered[other] = numeric
    return lowered


def _shared_step(lowered: dict[int, NumericStencil], unit: float) -> float | None:
    """One step for orders 1 and 2, unless the second's longer step would cost the first digits."""
    if 1 not in lowered or 2 not in lowered:
        return None
    if lowered[2].model.value_gain and not lowered[1].model.cancels:
        return None
    return default_step([lowered[1], lowered[2]], unit)


def _render(plan: ModulePlan, language: Language, stem: str, name: str, **values: object) -> str:
    printer = language.printer(plan.code, name)
    claims = {
        n: (order.stencil.accuracy, decimal(order.stencil.error[0].coefficient), order.allowed)
        for n, order in plan.orders.items()
    }
    summaries = []
    for n in sorted({1, 2, plan.stencil.order} & plan.orders.keys()):
        summaries += [described(plan.orders[n].stencil), *([_mixed(plan)] if n == 2 else [])]
    return render_source(
        language,
        stem,
        plan.stencil,
        printer,
        {"orders": claims},
        summaries=summaries,
        samples=[
            (printer.sample(k), printer.number(sample.offset[0]), plain([value_of_f(sample.shown)]))
            for k, sample in enumerate(plan.code.samples)
        ],
        offset_constants=printer.definitions(plan.code.offsets),
        formulas={f.stencil.order: _function(f, plan, printer) for f in plan.code.formulas},
        shared_step=plan.shared_step and _step(plan.shared_step, plan.unit, printer),
        **values,
    )


def _mixed(plan: ModulePlan) -> list[str]:
    """The formula of a Hessian's mixed entries, with every term of its leading error."""
    recipe = plan.stencil.recipe
    assert recipe is not None
    mixed = stencil_for(recipe, parse_operator("xy"))
    assert mixed is not None
    return [
        "f_xy ~ (D[e_x + e_y] - D[e_x] - D[e_y]) / 2, where D[v] is that f'' along v",
        *wrapped(f"Error: {plain([error_series(mixed.error)])}"),
    ]


def _function(formula: Formula, plan: ModulePlan, printer: Printer) -> dict[str, Any]:
    stencil = formula.stencil
    lead = f"{derivative(stencil.order).plain} from {counted(stencil.evaluations, 'call')} of f"
    summary = f"{lead}; error {plain([series(stencil.error[:1])])}."
    if len(summary) > WIDTH - 10:
        summary = f"{lead}; error {big_o(stencil.accuracy).plain}."
    totals, result = printer.weighted_sum(formula)
    return {
        "name": function_name(stencil.order),
        "summary": summary,
        "calls": printer.calls(formula, ["x"]),
        "totals": totals,
        "result": result,
        "constants": printer.definitions(formula.numbers),
        "last_sample": max(formula.samples),
        "uses_centre": 0 in formula.samples,
        "step": _step(plan.orders[stencil.order].step, plan.unit, printer),
    }


def _step(step: float, unit: float, printer: Printer) -> str:
    """A default step is a power of two over the unit."""
    if math.frexp(step)[0] == 0.5:
        return printer.power_of_two(round(math.log2(step)))
    power = printer.power_of_two(round(math.log2(step * unit)))
    return f"{power} / {printer.decimal(sp.Float(repr(unit), 50))}"


def _guard(order: OrderPlan) -> dict[str, Any]:
    """The fields of the driver's `Stencil`."""
    model, size = order.numeric.model, math.factorial(order.numeric.order)
    return {
        "error": f"{order.allowed:.0e}",
        "gains": [f"{float(size * gain):.4g}" for gain in (model.value_gain, model.slope_gain)],
        "trusted": order.guard.trusted(order.step),
        "tolerance": f"{order.guard.tolerance(order.longest_step):.0e}",
        "check": _literals(order.guard.check),
        "weights": _literals(order.numeric.weights if order.numeric.order <= 2 else ()),
    }


def _literals(numbers: tuple[Any, ...]) -> list[str]:
    doubles = map(complex, numbers)
    return [f"{z if z.imag else z.real!r}".strip("()") + "," for z in doubles]
