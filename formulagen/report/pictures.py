"""The pictures of reports, with their captions. numpy and matplotlib load only to draw one."""

from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..symbolic.recipe import Recipe
from ..symbolic.stencil import Stencil, is_plain
from .curves import SAMPLE, SAMPLE_POINT, Curve, finite_difference
from .document import Math, Picture, say
from .notation import THETA, derivative

if TYPE_CHECKING:
    from ..symbolic.auditing.audit import Verdict
    from ..symbolic.search import Ranking

_SAMPLE = Math(SAMPLE, r"e^x / \sqrt{\sin^3 x + \cos^3 x}")


def _plots() -> Any:
    return import_module(".plots", __package__)


def stencil_pictures(stencils: Sequence[tuple[str, Stencil]]) -> list[Picture]:
    """The points of the first stencil, and the errors of all."""
    if not is_plain(stencils[0][1]):
        return []
    return _pictures([Curve.of(label, stencil) for label, stencil in stencils])


def verdict_pictures(verdict: "Verdict") -> list[Picture]:
    if not verdict._claim.sums or verdict._claim.is_symbolic:
        return []
    curves = [Curve.audited("as given", verdict)]
    if verdict.best and (verdict.rounded or not verdict._is_best):
        curves.append(Curve.of("best on these points", verdict.best))
    return _pictures(curves)


def _pictures(curves: list[Curve]) -> list[Picture]:
    first = curves[0]
    errors = say(
        "The error of {} for {} at {}, measured in float64 at steps that are powers of two. "
        "The broken lines are predicted from the weights.",
        derivative(first.order),
        _SAMPLE,
        Math(*[f"x = {SAMPLE_POINT}"] * 2),
    )
    return [
        Picture(
            say("Where f is evaluated, as offsets from x in units of h."),
            lambda: _plots().points_plot(first.terms),
        ),
        Picture(errors, lambda: _plots().sample_plot([*curves, finite_difference(first)])),
    ]


def angle_picture(recipe: Recipe) -> Picture:
    caption = say("The size of each error term against {}. At a notch the term vanishes.", THETA)
    return Picture(caption, lambda: _plots().angle_plot([recipe]))


def trade_off_picture(ranking: "Ranking") -> Picture:
    caption = say("The accuracies of the rows, by number. Higher and further right is better.")
    return Picture(caption, lambda: _plots().trade_off_plot(ranking))
