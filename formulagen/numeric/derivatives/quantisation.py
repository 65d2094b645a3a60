"""Correcting a derivative that was taken between two steps of a quantised function.

A formula that cancels, or an iteration that stops at a tolerance, is smooth between small steps,
but has the wrong slope there: near 1.5e-8, (1 - cos x) / x is computed as exactly 2**-53 / x. A
narrow feature of f can look the same. Only the steps tell them apart. They are located by divided
differences on ever finer grids, as in edge detection (Archibald, Gelb and Yoon, SIAM J. Numer.
Anal. 43, 2005).
"""

from functools import cache

import numpy as np

from . import stencils
from .calling import Numbers
from .lines import Data
from .results import Method, Results, Status, blank_results
from .selection import results_of
from .tasks import Task, make_trial

_REACH = 64  # steps are sought within this many radii
_FLAT_REACH = 1e3  # the search may end this far short of the end of a flat stretch
_WINDOW = 5  # so many neighbouring points show a step, as their misfit to a cubic
_BEHIND = 1 / 16  # the share of |x| that is searched toward zero, so that x keeps its sign
_FADING = 10  # a step keeps its height on a finer grid, to within this factor
_ROUNDINGS = 1e3  # a step within so many rounding errors of f is ordinary rounding
_WIDE_RADII = 4, 1 / 4, 1 / 64  # in spans
_STEP_MARGIN, _TAIL_MARGIN = 30, 3  # on the two things that may explain the misfit of f(x)
# Uneven, or it could alias with evenly spaced steps.
_GRID = np.array([0, 0.13, 0.221, 0.337, 0.419, 0.503, 0.611, 0.697, 0.809, 0.887, 1])


def correct_for_quantisation(task: Task, results: Results) -> None:
    """Use a large radius where f has steps near x, and is smooth apart from them."""
    small = results.found & (results.radius < task.lines.rounding_radius[:, None])
    radius = np.where(small, results.radius, np.inf).min(axis=1)
    max_radius = np.fmax(
        results.max_radius, results.radius * np.where(results.flat, _FLAT_REACH, 1)
    )
    reach = np.minimum(
        _REACH * np.where(small, max_radius, 0).max(axis=1), task.lines.span / _REACH
    )
    behind = np.minimum(reach, np.abs(task.lines.origin) * _BEHIND)
    steps = _step_height(task, small, -behind, reach, radius)

    which = np.flatnonzero(steps.any(axis=1))
    if not which.size:
        return
    task, near, reach = task.take(which), results.take(which), reach[which]
    far = _wide_result(task, steps[which])
    apart = np.abs(far.value - near.value)
    contradicted = far.found & (apart > far.error + np.where(near.flat, 0, near.error))
    # One step may be meant, as at the end of a pulse. Then so may either derivative.
    isolated = contradicted & (_step_height(task, contradicted, reach, _REACH * reach, reach) == 0)
    far = far._replace(
        error=far.error + np.where(isolated, apart, 0), inaccurate=far.inaccurate | isolated
    )
    results.put(which, near.unless(contradicted, far))


def _step_height(task: Task, wanted: Data, start: Data, stop: Data, radius: Data) -> Data:
    """The height of a step between these distances from x, or zero.

    Zoom in on the roughest place until well within `radius`. A bend or a kink fades on the way.
    """
    sampler, outward = task.sampler, np.copysign(1, task.lines.origin)
    start, width = start.copy(), stop - start
    height, active = np.zeros(wanted.shape), wanted.copy()
    while (which := np.flatnonzero(active.any(axis=1))).size:
        lines, t = task.lines.take(which), start[which] + np.outer(_GRID, width[which])
        values = sampler.at(Numbers.REAL, lines, outward[which] * t)
        roughness = np.nan_to_num(
            np.abs(stencils.apply(_misfits(), values - values[0])), posinf=0.0
        )
        greatest = roughness.max(axis=0)
        rounding = _ROUNDINGS * sampler.epsilon * abs(values[0])
        active[which] &= greatest > np.maximum(height[which] / _FADING, rounding)
        height[which] = np.where(active[which], np.maximum(height[which], greatest), 0)
        place = np.where(active[which], roughness / greatest, 0).max(axis=2).argmax(axis=0)
        start[which] += _GRID[place] * width[which]
        width[which] *= _GRID[place + _WINDOW - 1] - _GRID[place]
        active &= (width > np.maximum(radius / _REACH, task.lines.min_radius))[:, None]
    return height


@cache
def _misfits() -> Data:
    """A row for each window of the grid: its highest divided difference, scaled to unit length."""
    rows = np.eye(len(_GRID))
    for order in range(1, _WINDOW):
        rows = np.diff(rows, axis=0) / (_GRID[order:] - _GRID[:-order])[:, None]
    return stencils.unit(rows)


def _wide_result(task: Task, steps: Data) -> Results:
    """The best of a few wide trials, where `steps` are large enough to explain f(x)."""
    best = blank_results(task.order, steps > 0)
    for share in _WIDE_RADII:
        radius = share * task.lines.span
        wide, whole = (
            make_trial(task, Numbers.REAL, stencil(task.order), radius)
            for stencil in (stencils.punctured, stencils.differences)
        )
        explained = whole.tail < _STEP_MARGIN * steps + _TAIL_MARGIN * wide.tail
        fits = wide.resolved & ~wide.flat & explained & (steps > 0)
        best = best.unless(fits & (wide.error < best.error), results_of(wide, fits, Status.NOISY))
    best.method[...] = Method.REAL_DIFFERENCES
    return best
