"""Figures of formulas. They use no global state of pyplot, and need no display."""

import io
import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import count, cycle, islice
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from ..symbolic.functions import TypedFunction
from ..symbolic.options import THETA
from ..symbolic.recipe import Recipe
from ..symbolic.terms import Term
from .curves import SAMPLE, SAMPLE_POINT, Curve
from .measuring import SampleFunction
from .wavenumber import response

if TYPE_CHECKING:
    from ..symbolic.search import Ranking

# They stand out on white and on black, and for most colour-blind readers.
_COLOURS = ("#2f7ed8", "#e8702a", "#1fa37a", "#c463b0", "#8a8f98", "#c9a400", "#56b4e9", "#d1495b")
_GRID: dict[str, Any] = {"color": "#808080", "alpha": 0.2, "linewidth": 0.6}
_FLOOR = 1e-17  # where an error of zero is drawn
_OFF_SCALE = 1e100  # off every plot, and short of overflowing matplotlib's own sums
_VISIBLE = 1e-6  # the share of a panel's height below which a curve is only round-off
_MAX_SHOWN = 1e12  # a wrong formula's error, up to which the axis is raised to show it
_NOTCH = 1e-9  # the share of its median below which an error term vanishes at an angle
_MAX_LABELS = 49  # of weights, before they overlap
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _figure(panels: int = 1, height: float = 3.9) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(4.8 * panels, height), layout="constrained")
    row = list(figure.subplots(1, panels, squeeze=False)[0])
    for axes in row:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(True, **_GRID)
    return figure, row


def _logarithmic(axis: Any) -> None:
    """Powers of ten in plain characters, which an SVG keeps as text."""
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: "10" + str(round(np.log10(value))).translate(_RAISED))
    )
    axis.set_minor_locator(NullLocator())


def _name(order: int) -> str:
    return "f" + ("'" * order if order < 4 else f"⁽{order}⁾".translate(_RAISED))


def error_plot(
    sample: SampleFunction, curves: Sequence[Curve], predicted: Sequence[Curve]
) -> Figure:
    """A panel for each order. The `predicted` among the curves get their broken lines too."""
    orders = sorted({curve.order for curve in curves})
    colours = _colours(curves)
    figure, row = _figure(len(orders), 4.4)
    for axes, order in zip(row, orders, strict=True):
        sample.check_smooth(order)
        top = 100.0
        for place, curve in enumerate(curves):
            if curve.order != order:
                continue
            style: dict[str, Any] = {"color": colours[curve.label], "linewidth": 1.2}
            errors = np.clip(sample.measured(curve), _FLOOR, _OFF_SCALE)
            top = max(top, 100 * min(errors[errors < _MAX_SHOWN], default=1))
            axes.loglog(sample.steps, errors, ".-", markersize=4, zorder=100 - place, **style)
            if curve in predicted:
                for line, dashes in (
                    (sample.truncation(curve), "--"),
                    (sample.roundoff(curve), ":"),
                ):
                    if line is not None:
                        axes.loglog(
                            sample.steps, np.clip(line, 1 / _OFF_SCALE, _OFF_SCALE), dashes, **style
                        )
        kind = "relative" if sample.derivative(order) else "absolute"
        axes.set(xlabel="step h", ylabel=f"{kind} error of {_name(order)}", ylim=(_FLOOR / 3, top))
        axes.set(
            xlim=(sample.steps[0], sample.steps[-1]),
            yticks=10.0 ** np.arange(-16, np.log10(top), 4),
        )
        _logarithmic(axes.xaxis)
        _logarithmic(axes.yaxis)
    keys = {label: Line2D([], [], color=colour, marker=".") for label, colour in colours.items()}
    if any(curve.error for curve in predicted):
        colour = colours[predicted[0].label] if len(predicted) == 1 else "black"
        keys["predicted truncation"] = Line2D([], [], color=colour, linestyle="--")
        keys["predicted round-off"] = Line2D([], [], color=colour, linestyle=":")
    _legend(figure, keys, len(orders))
    return figure


def _legend(figure: Figure, keys: dict[str, Line2D], panels: int) -> None:
    space, widths = 62 * panels, [len(label) + 8 for label in keys]  # in characters
    across = len(keys) if sum(widths) < space else max(1, space // max(widths))
    legend = figure.legend(
        keys.values(), keys, loc="outside lower center", ncols=across, frameon=False
    )
    for label in legend.get_texts():
        label.set_parse_math(False)  # a label may be what a user typed


def _colours(curves: Sequence[Curve]) -> dict[str, str]:
    return dict(zip(dict.fromkeys(curve.label for curve in curves), cycle(_COLOURS)))


def sample_plot(curves: Sequence[Curve], name: str | None = None) -> Figure:
    """`name` says what is in error, if that is not the derivative of the curves' order."""
    figure = error_plot(
        SampleFunction(SAMPLE, SAMPLE_POINT), curves, [c for c in curves if c.error][:1]
    )
    if name:
        figure.axes[0].set_ylabel(f"relative error of {name}")
    return figure


def wavenumber_plot(curves: Sequence[Curve]) -> Figure:
    """A panel for each order, up to the shortest wave that a grid of spacing h can hold."""
    orders, colours = sorted({curve.order for curve in curves}), _colours(curves)
    keys = {label: Line2D([], [], color=colour) for label, colour in colours.items()}
    keys["exact"] = Line2D([], [], color="black", linestyle=":")
    figure, row = _figure(len(orders), 4.4)
    kh = np.linspace(0, np.pi, 361)
    for axes, order in zip(row, orders, strict=True):
        for curve in (curve for curve in curves if curve.order == order):
            found = response(curve, kh)
            axes.plot(kh, np.clip(found.real, -_OFF_SCALE, _OFF_SCALE), color=colours[curve.label])
            if np.any(abs(found.imag) > _VISIBLE * np.maximum(np.pi**order, abs(found))):
                axes.plot(
                    kh,
                    np.clip(found.imag, -_OFF_SCALE, _OFF_SCALE),
                    "--",
                    color=colours[curve.label],
                )
                keys["imaginary part"] = Line2D([], [], color="black", linestyle="--")
        axes.plot(kh, kh**order, ":", color="black")
        low, high = np.clip(axes.get_ylim(), -2 * np.pi**order, 2 * np.pi**order)
        name = f"(k′h){str(order).translate(_RAISED)}" if order > 1 else "k′h"
        axes.set(xlabel="wavenumber kh", ylabel=f"modified wavenumber {name}" if order else "gain")
        axes.set(xlim=(0, np.pi), ylim=(low, high), title=_name(order))
        axes.set_xticks(np.linspace(0, np.pi, 5), ["0", "π/4", "π/2", "3π/4", "π"])
    _legend(figure, keys, len(orders))
    return figure


def weights_plot(terms: Sequence[Term]) -> Figure:
    """For real points in two variables: a disc at each, whose area grows with its weight."""
    figure, [axes] = _figure(height=4.4)
    points = np.array([[float(z) for z in term.offset] for term in terms])
    weights = np.array([complex(term.weight).real for term in terms])
    crowded = len(terms) > _MAX_LABELS
    areas = (0.1 + 0.9 * abs(weights) / abs(weights).max()) * (60 if crowded else 250)
    for label, chosen, colour in zip(
        ("positive", "negative"), (weights > 0, weights < 0), _COLOURS, strict=False
    ):
        x, y = points[chosen].T
        axes.scatter(x, y, s=areas[chosen], c=colour, label=label, zorder=3)
    for term, point, weight in [] if crowded else zip(terms, points, weights, strict=True):
        exact = term.weight.is_Rational and len(str(term.weight)) < 8
        text = (str(term.weight) if exact else f"{weight:.3g}").replace("-", "−")
        axes.annotate(text, point, (0, 10), textcoords="offset points", ha="center", fontsize=9)
    axes.set(xlabel="offset in x, in units of h", ylabel="offset in y, in units of h")
    axes.margins(0.15)
    axes.set_aspect("equal", adjustable="datalim")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def points_plot(terms: Sequence[Term], implicit: Sequence[Term] = ()) -> Figure:
    figure, [axes] = _figure(height=4.4)
    used: dict[complex, set[str]] = defaultdict(set)
    for term in terms:
        used[complex(term.offset)].add(term.part if complex(term.offset).imag else "complex")
    kinds = {"imaginary part": {"imag"}, "real part": {"real"}, "both parts": {"real", "imag"}}
    kinds["whole value"] = {"complex"}
    for (label, parts), colour, marker in zip(kinds.items(), _COLOURS, "osDo", strict=False):
        if points := [z for z in used if used[z] == parts]:
            xy = np.real(points), np.imag(points)
            axes.plot(*xy, marker, color=colour, markersize=7, label=label, zorder=3)
    if left := [float(term.offset) for term in implicit]:
        ring: dict[str, Any] = {"color": _COLOURS[0], "fillstyle": "none", "markersize": 14}
        axes.plot(left, np.zeros(len(left)), "o", label="left side", **ring)
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    radius = max(map(abs, used)) or 1
    axes.plot(radius * circle.real, radius * circle.imag, **{**_GRID, "alpha": 0.6})
    axes.axhline(0, color=_GRID["color"], linewidth=0.8)
    axes.axvline(0, color=_GRID["color"], linewidth=0.8)
    axes.set(xlabel="Re z", ylabel="Im z")
    axes.set_aspect("equal", adjustable="datalim")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def angle_plot(recipes: Sequence[Recipe]) -> Figure:
    """For formulas in a symbolic angle: the size of their first three error terms."""
    figure, row = _figure(len(recipes), 4.2)
    degrees = np.linspace(0, 90, 1801)[1:-1]
    for axes, recipe in zip(row, recipes, strict=True):
        order, combination = recipe.order, recipe.combination(recipe.order)
        assert combination is not None
        surviving = (n for n in count(order + 1) if combination.moment(n) != 0)
        sizes = []
        for n, colour in zip(islice(surviving, 3), _COLOURS, strict=False):
            term = TypedFunction(combination.moment(n) / sp.factorial(n), (THETA.name,))
            with np.errstate(all="ignore"):
                sizes.append(np.abs(term(np.radians(degrees))))
            label = f"h{str(n - order).translate(_RAISED)} {_name(n)}"
            axes.semilogy(degrees, sizes[-1], color=colour, label=label)
        bottom, top = np.nanmedian(sizes[-1]) / 100, np.nanmedian(sizes[0]) * 30
        for angle in degrees[sizes[0] < _NOTCH * np.nanmedian(sizes[0])]:
            axes.annotate(f"{angle:g}°", (angle, top), ha="center", va="top", color=_COLOURS[0])
        axes.set(xlabel="angle θ", ylabel=f"size of an error term of {_name(order)}")
        axes.set(xlim=(0, 90), xticks=range(0, 91, 15), ylim=(bottom, top))
        axes.xaxis.set_major_formatter("{x:g}°")
        _logarithmic(axes.yaxis)
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return figure


def trade_off_plot(ranking: "Ranking") -> Figure:
    """The accuracies of the lowest and the highest order, with the number of each row."""
    figure, [axes] = _figure(height=3.4)
    low, high = ranking.orders[0], ranking.orders[-1]
    places: dict[tuple[int, int], list[str]] = defaultdict(list)
    for place, row in enumerate(ranking, 1):
        places[row.accuracy[low], row.accuracy[high]].append(str(place))
    for point, names in places.items():
        axes.plot(*point, "o", color=_COLOURS["1" in names], markersize=8)
        axes.annotate(", ".join(names), point, (0, 7), textcoords="offset points", ha="center")
    axes.set(xlabel=f"accuracy of {_name(low)}", ylabel=f"accuracy of {_name(high)}")
    axes.margins(0.15)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def image(figure: Figure, format: str) -> bytes:
    """A png, svg or pdf file, with no date in it, so that the same plot gives the same bytes."""
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "formulagen"}):
        figure.savefig(buffer, format=format, dpi=130, metadata=undated)
    return buffer.getvalue()


def inline_svg(figure: Figure, name: str) -> str:
    """An element of a web page, whose font and colour of text it takes. `name` marks its ids."""
    with matplotlib.rc_context({"svg.fonttype": "none", "savefig.transparent": True}):
        svg = image(figure, "svg").decode()
    svg = re.sub(
        r"(?s)^.*?<svg[^>]*( viewBox=\"[^\"]*\").*?</metadata>", r'<svg role="img"\1>', svg
    )
    svg = re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", svg)
    svg = re.sub(r"font-family:[^;\"]*;?", "", svg)
    return svg.replace("#000000", "currentColor")
