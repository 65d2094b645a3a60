"""From the choices of `formulagen plot` to its figures."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from ..runtime.errors import FormulagenError
from ..symbolic.auditing.audit import audit
from ..symbolic.derive import derive
from ..symbolic.functions import double
from ..symbolic.options import exact_number
from ..symbolic.points import offsets
from ..symbolic.search import listed_orders
from ..symbolic.stencil import is_symbolic
from .curves import Curve
from .derivation import short_name
from .measuring import SampleFunction
from .plots import angle_plot, error_plot, wavenumber_plot

Choice = Mapping[str, Any]  # keywords of derive, for one curve

USUAL_ERRORS: list[Choice] = [{"theta": 60}, {"theta": 45}, {"arc": 4}, {"theta": 90}, {"theta": 0}]
USUAL_WAVENUMBERS: list[Choice] = [
    *({"points": f"-{n}..{n}"} for n in (1, 2, 3)),
    *({"points": f"-{n}..{n}", "implicit": "-1,1"} for n in (1, 2)),
]
_MAX_CURVES = 8  # in a panel; each has a colour of its own
_NO_SYMBOL = (
    "A plot needs a definite angle, and points without letters. "
    "For every angle at once, use --angles."
)


def curves(
    choices: Sequence[Choice],
    formulas: Sequence[str],
    order: str | None,
    usual: Sequence[Choice],
    **shared: Any,
) -> list[Curve]:
    """A typed formula is drawn for its own order; the chosen points are drawn for every order.

    usual: what is drawn if nothing is chosen, for those orders that it gives.
    shared: keywords of derive, for every choice.
    """
    if len(choices) + len(formulas) > _MAX_CURVES:
        raise FormulagenError(f"A plot holds at most {_MAX_CURVES} formulas. Draw two.")
    orders = listed_orders(order, least=0) if order is not None else ()
    typed = []
    for place, text in enumerate(formulas, 1):
        verdict = audit(text, orders[0] if len(orders) == 1 else None)
        if verdict.claim.is_symbolic:
            raise FormulagenError(_NO_SYMBOL)
        typed.append(Curve.audited(f"({place}) {_short(text, 46)}", verdict))
    orders = orders or tuple(sorted({curve.order for curve in typed})) or (1, 2)
    wanted = [(choice, n) for choice in choices for n in orders]
    if not wanted and not typed:
        wanted = [(choice, n) for choice in usual for n in orders if n <= _highest_order(choice)]
    if not wanted and not typed:
        raise FormulagenError("The usual formulas do not reach this order. Give --points.")
    return typed + [_derived({**shared, **choice}, n) for choice, n in wanted]


def _highest_order(choice: Choice) -> float:
    if "points" in choice:
        return len(offsets(choice["points"])) - 1
    return float(choice.get("arc", "inf"))


def _derived(choice: Choice, order: int) -> Curve:
    stencil = derive(**choice, order=order)
    if is_symbolic(stencil) or stencil.recipe is None:
        raise FormulagenError(_NO_SYMBOL)
    label = short_name(stencil.recipe).replace(" degrees", "°")
    if "points" in choice:
        given = (name for name in ("points", "implicit") if choice.get(name))
        label = ", ".join(f"{name} {_short(choice[name], 40)}" for name in given)
    return Curve.of(label, stencil)


def _short(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 1] + "…"


def errors(function: str, at: str, drawn: Sequence[Curve], predict: bool) -> Figure:
    x = double(exact_number("the point", at))
    if isinstance(x, complex) or not abs(x) < 1e300:
        raise FormulagenError(f"The point must be a real number within float64, not {at}.")
    if any(curve.implicit for curve in drawn):
        raise FormulagenError(
            "A compact scheme gives no derivative at one point alone. Draw it with --wavenumber."
        )
    figure = error_plot(SampleFunction(function, x), drawn, drawn if predict else [])
    figure.suptitle(f"f(x) = {_short(function, 40)} at x = {_short(at, 12)}", parse_math=False)
    return figure


def wavenumbers(drawn: Sequence[Curve]) -> Figure:
    for curve in drawn:
        if set(curve.sums) != {curve.order}:
            raise FormulagenError(
                f"{curve.label} is not divided by h^{curve.order} throughout, so it has no "
                "modified wavenumber. Check it with audit."
            )
    return wavenumber_plot(drawn)


def angles(order: str | None, depth: int | None, ratio: str) -> Figure:
    orders = listed_orders("1,2" if order is None else order)
    stencils = [derive(theta="any", order=n, depth=depth, ratio=ratio) for n in orders]
    return angle_plot([stencil.recipe for stencil in stencils if stencil.recipe])
