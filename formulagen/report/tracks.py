"""A picture of a filter's run: the states with their bands, and the innovations."""

import math
from collections.abc import Sequence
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


def draw(
    time: Floats,
    label: str,
    states: Sequence[Band],
    innovations: Sequence[Band],
    gated: NDArray[np.bool_],
) -> Figure:
    """Names are the user's text, and never taken for mathematics."""
    rows = min(_PANELS, max(len(states), len(innovations)))
    figure = Figure(figsize=(12, 1.2 + 1.8 * rows), layout="constrained")
    sides = figure.add_gridspec(1, 2)
    for side, title, bands in ((0, "States", states), (1, "Innovations", innovations)):
        shown = bands[:_PANELS]
        panels = sides[side].subgridspec(len(shown), 1).subplots(sharex=True, squeeze=False)[:, 0]
        for axes, band in zip(panels, shown, strict=True):
            if side == 0:
                _draw_state(axes, time, band)
            else:
                _draw_innovation(axes, time, band, gated)
            axes.set_ylabel(band.name, parse_math=False)
        part = f" (the first {_PANELS} of {len(bands)})" * (len(bands) > _PANELS)
        panels[0].set_title(f"{title}{part}, with ±{_SIGMAS}σ")
        panels[-1].set_xlabel(label, parse_math=False)
    return figure


def _draw_state(axes: Axes, time: Floats, band: Band) -> None:
    _shade(axes, time, band.value, band.std)
    shown = _extremes(band.value, _BINS)
    axes.plot(time[shown], band.value[shown], linewidth=1, marker="." if len(time) == 1 else "")
    _frame(axes, band.value, band.std)


def _draw_innovation(axes: Axes, time: Floats, band: Band, gated: NDArray[np.bool_]) -> None:
    measured = ~np.isnan(band.value)
    _shade(axes, time[measured], np.zeros(measured.sum()), band.std[measured])
    for rows, style in ((measured & ~gated, "C0."), (measured & gated, "C3x")):
        shown = np.flatnonzero(rows)[_sample(band.value[rows])]
        if len(shown):
            (dots,) = axes.plot(time[shown], band.value[shown], style, markersize=3)
    if (measured & gated).any():
        axes.legend([dots], ["gated"], loc="upper right")
    _frame(axes, band.value[measured], band.std[measured])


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
