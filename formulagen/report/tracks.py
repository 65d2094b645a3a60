"""A picture of a filter's run: the states with their bands, and the innovations."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_SIGMAS = 2
_BINS = 2000  # more rows than pixels are thinned out
_PANELS = 16  # in each column


class Band(NamedTuple):
    name: str
    value: Floats
    std: Floats


class Curves(NamedTuple):
    """Lines with no band, in one panel."""

    name: str
    values: Mapping[str, Floats]
    logarithmic: bool = False


class Innovation(NamedTuple):
    """One component of a sensor's."""

    name: str
    time: Floats
    value: Floats
    std: Floats
    gated: NDArray[np.bool_]
    dropped: NDArray[np.bool_]  # gated by itself, which leaves it no value


def draw(
    time: Floats,
    label: str,
    states: Sequence[Band | Curves],
    sensors: Sequence[Sequence[Innovation]],
    forecast: float | None = None,
) -> Figure:
    """`forecast` is the time at which one starts. Names are text, never taken for mathematics."""
    counts = len(states), sum(map(len, sensors))
    rows = min(_PANELS, max(counts))
    figure = Figure(figsize=(12, 1.2 + 1.8 * rows), layout="constrained")
    sides = figure.add_gridspec(1, 2)
    columns: Sequence[Sequence[Band | Curves | Innovation]] = states[:_PANELS], _shared(sensors)
    for side, (title, shown) in enumerate(zip(("States", "Innovations"), columns, strict=True)):
        panels = sides[side].subgridspec(len(shown), 1).subplots(sharex=True, squeeze=False)[:, 0]
        for axes, panel in zip(panels, shown, strict=True):
            if isinstance(panel, Band):
                _draw_state(axes, time, panel)
            elif isinstance(panel, Curves):
                _draw_curves(axes, time, panel)
            else:
                _draw_innovation(axes, panel)
            if side == 0 and forecast is not None:
                axes.axvline(forecast, color="0.4", linestyle=":", linewidth=1)
            axes.set_ylabel(panel.name, parse_math=False)
        first = "the first " * (side == 0 or len(sensors) == 1)
        part = f" ({first}{_PANELS} of {counts[side]})" * (counts[side] > _PANELS)
        panels[0].set_title(f"{title}{part}, with ±{_SIGMAS}σ")
        panels[-1].set_xlabel(label, parse_math=False)
    return figure


def _shared(sensors: Sequence[Sequence[Innovation]]) -> list[Innovation]:
    """Where the panels are too few, each sensor has its first components."""
    places = sorted((i, k) for k, sensor in enumerate(sensors) for i in range(len(sensor)))
    return [sensors[k][i] for k, i in sorted((k, i) for i, k in places[:_PANELS])]


def _draw_state(axes: Axes, time: Floats, band: Band) -> None:
    _shade(axes, time, band.value, band.std)
    shown = _extremes(band.value, _BINS)
    axes.plot(time[shown], band.value[shown], linewidth=1, marker="." if len(time) == 1 else "")
    _frame(axes, band.value, band.std)


def _draw_curves(axes: Axes, time: Floats, curves: Curves) -> None:
    for values in curves.values.values():
        shown = _extremes(values, _BINS)
        axes.plot(time[shown], values[shown], linewidth=1, marker="." if len(time) == 1 else "")
    if curves.logarithmic and any(values.any() for values in curves.values.values()):
        axes.set_yscale("log")
    if [*curves.values] != [curves.name]:
        legend = axes.legend(axes.lines, curves.values, loc="best", ncols=4, fontsize="small")
        for text in legend.get_texts():
            text.set_parse_math(False)


def _draw_innovation(axes: Axes, innovation: Innovation) -> None:
    _, time, value, std, gated, dropped = innovation
    measured, marks = ~np.isnan(value), {}
    _shade(axes, time[measured], np.zeros(measured.sum()), std[measured])
    for rows, style in ((measured & ~gated, "C0."), (measured & gated, "C3x")):
        shown = np.flatnonzero(rows)[_sample(value[rows])]
        if len(shown):
            (dots,) = axes.plot(time[shown], value[shown], style, markersize=3)
    if (measured & gated).any():
        marks["gated"] = dots
    if dropped.any():
        at = time[dropped][:: dropped.sum() // _BINS or 1]
        (marks["dropped"],) = axes.plot(at, np.zeros(len(at)), "C3|")
    if marks:
        axes.legend(marks.values(), marks, loc="upper right")
    _frame(axes, value[measured], std[measured])


def _shade(axes: Axes, time: Floats, centre: Floats, std: Floats) -> None:
    starts = np.arange(0, len(time), math.ceil(len(time) / _BINS) or 1)
    low = np.minimum.reduceat(centre - _SIGMAS * std, starts)
    high = np.maximum.reduceat(centre + _SIGMAS * std, starts)
    axes.fill_between(time[starts], low, high, alpha=0.25, linewidth=0)


def _extremes(values: Floats, count: int) -> NDArray[np.intp]:
    """The rows to draw: all of them, or the least and the greatest in each of `count` bins."""
    if len(values) <= 2 * count:
        return np.arange(len(values))
    bins = np.array_split(np.arange(len(values)), count)
    return np.unique([[rows[values[rows].argmin()], rows[values[rows].argmax()]] for rows in bins])


def _sample(values: Floats) -> NDArray[np.intp]:
    """Evenly spaced rows, and a few outliers. Extremes alone would all lie outside the band."""
    spaced = np.arange(0, len(values), len(values) // _BINS or 1)
    return np.union1d(spaced, _extremes(values, _BINS // 100))


def _frame(axes: Axes, values: Floats, std: Floats) -> None:
    """Zoom in if a vague start's band would flatten everything after it."""
    if len(values):
        margin = 1.5 * _SIGMAS * np.quantile(std, 0.9, method="lower") + 0.05 * np.ptp(values)
        low, high = axes.get_ylim()
        if 0 < 2 * (np.ptp(values) + 2 * margin) < high - low:
            axes.set_ylim(values.min() - margin, values.max() + margin)
