"""The pictures of reports, with their captions. numpy and matplotlib load only to draw one."""

from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..symbolic.auditing.decimals import as_typed
from ..symbolic.evidence import sample_rates
from ..symbolic.numbers import is_real
from ..symbolic.recipe import Recipe
from ..symbolic.stencil import Stencil
from .curves import SAMPLE, SAMPLE_POINT, Curve, finite_differences
from .document import Math, Picture, Prose, say
from .notation import THETA, derivative, math, of_rates, step_power

if TYPE_CHECKING:
    from ..symbolic.auditing.audit import Verdict
    from ..symbolic.search import Ranking

_SAMPLE = Math(SAMPLE, r"e^x / \sqrt{\sin^3 x + \cos^3 x}")


def _plots() -> Any:
    return import_module(".plots", __package__)


def stencil_pictures(stencils: Sequence[tuple[str, Stencil]]) -> list[Picture]:
    """The points of the first stencil, and the errors of all."""
    curves, first = [Curve.of(label, stencil) for label, stencil in stencils], stencils[0][1]
    if first.variables == 1:
        return _pictures(curves)
    pictures = []
    if first.variables == 2 and all(is_real(term.offset) for term in first.terms):
        divided = say(", before the division by {}", step_power(first.order)) if first.order else ""
        caption = say("The weight of f at each point{}.", divided)
        pictures.append(Picture(caption, lambda: _plots().weights_plot(first.terms)))
    if not first.implicit:
        line = of_rates("g", sample_rates(first))
        subject = say("the formula for {}, with {}", line, math("g(x) = %s", "g(x) = %s", _SAMPLE))
        pictures.append(_error_picture(subject, curves, "the formula"))
    return pictures


def verdict_pictures(verdict: "Verdict") -> list[Picture]:
    claim = verdict.claim
    if not claim.sums or claim.is_symbolic:
        return []
    if claim.variables > 1:
        given = claim.stencils(as_typed, verdict.error)
        return stencil_pictures([("as given", given[0])]) if verdict.consistent else []
    curves = [Curve.audited("as given", verdict)]
    if verdict.best and (verdict.rounded or not verdict.is_best):
        curves.append(Curve.of("best on these points", verdict.best))
    return _pictures(curves)


def _pictures(curves: list[Curve]) -> list[Picture]:
    first = curves[0]
    caption = say("Where f is evaluated, in units of h from where the result is wanted.")
    pictures = [Picture(caption, lambda: _plots().points_plot(first.terms, first.implicit))]
    if not first.implicit:
        subject = say("{} for {}", derivative(first.order), _SAMPLE)
        pictures.append(_error_picture(subject, [*curves, *finite_differences(first)]))
    if all(is_real(term.offset) for term in first.terms) and set(first.sums) == {first.order}:
        caption = say("The modified wavenumber: what the formula makes of a wave of wavenumber k.")
        compared = [*curves, *finite_differences(first)]
        pictures.append(Picture(caption, lambda: _plots().wavenumber_plot(compared)))
    return pictures


def _error_picture(subject: Prose, curves: list[Curve], name: str | None = None) -> Picture:
    caption = say(
        "The error of {} at {}, measured in float64 at steps that are powers of two. "
        "The broken lines are predicted from the weights.",
        subject,
        Math(*[f"x = {SAMPLE_POINT}"] * 2),
    )
    return Picture(caption, lambda: _plots().sample_plot(curves, name))


def angle_picture(recipe: Recipe) -> Picture:
    caption = say("The size of each error term against {}. At a notch the term vanishes.", THETA)
    return Picture(caption, lambda: _plots().angle_plot([recipe]))


def trade_off_picture(ranking: "Ranking") -> Picture:
    caption = say("The accuracies of the rows, by number. Higher and further right is better.")
    return Picture(caption, lambda: _plots().trade_off_plot(ranking))
