"""Correcting a derivative that was taken between two steps of a quantised function.

A formula that cancels, or an iteration that stops at a tolerance, is smooth between small steps,
but has the wrong slope there: near 1.5e-8, (1 - cos x) / x is computed as exactly 2**-53 / x. A
narrow feature of f can look the same. Only the steps tell them apart. They are located by divided
differences on ever finer grids, as in edge detection (Archibald, Gelb and Yoon, SIAM J. Numer.
Anal. 43, 2005). Among steps, f is under control only at a radius that spans many of them.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from . import stencils
from .calling import Numbers
from .lines import Data
from .results import Method, Results, Status, blank_results
from .selection import AS_GOOD_AS_ZERO, SIGN_MARGIN, results_of
from .tasks import Task, make_trial
from .trial import INACCURATE, SAFETY, as_derivative

_SHORT = 1 / 32  # in spans; a result from a shorter radius is checked
_TINY = 1e-6  # in spans; a solver's absolute tolerance lies below this
_NO_CURVE = 1e6  # a series that would allow so many times its radius has seen no feature of f
_PAST_KINK, _SAME_OFFSET = (2, 11, 64), 0.01  # in a ramp's widths; as a share of its height
_REACH = 32  # the ratio of one distance that is searched to the one before
_FAR = 1e3  # times a tiny |x|, up to which steps are sought
_STRAIGHT = 1e-9  # f counts as straight while it departs from its tangent by less than this share
_WINDOW = 5  # so many neighbouring points show a step, as their misfit to a cubic
_BEHIND = 1 / 16  # the share of |x| that is searched toward zero, so that x keeps its sign
_FINEST = 1e-13  # relative to its points, the narrowest grid that their rounding leaves intact
_FADING = 10  # a step keeps its height on a finer grid, to within this factor
_ROUNDINGS = 100  # a step within so many rounding errors of f is ordinary rounding
_STEP_MARGIN = 10  # a step's effect on a Taylor term, over its measured height
_EXPLAINED = 100  # a difference beyond so many times that effect is a real feature of f
_SHRINK = 6  # from one long radius to the next
_MAX_MISFIT = 0.03  # that steps may cause in a usable trial
_BIAS = 4  # on its error, since a solver errs to one side and the tail does not show that
# Uneven, or it could alias with evenly spaced steps.
_GRID = np.array([0, 0.13, 0.221, 0.337, 0.419, 0.503, 0.611, 0.697, 0.809, 0.887, 1])


def cross_check(task: Task, results: Results, wanted: Data) -> None:
    """Where a `wanted` result comes from a short radius and f has steps, take a long one too."""
    short = results.radius < _SHORT * task.lines.span[:, None]
    short |= results.status == Status.RESTRICTED
    short &= wanted & (results.status != Status.QUANTISED)
    if not short.any():
        return
    steps = _steps(task, results, short)
    doubt = as_derivative(_STEP_MARGIN * steps.height, results.radius, task.order)
    rough = doubt > INACCURATE * np.abs(results.value)
    # Beyond |x|, f may be slow or undefined, which is not risked for a result that is fair already.
    size = np.abs(task.lines.origin)
    inside, at_zero = (steps.reach < size)[:, None], (steps.reach > _FAR * size)[:, None]
    # Below its absolute tolerance a solver is straight, and its steps can be too faint to find. A
    # real feature that keeps the radius so short would show as a curve.
    straight = (
        short & at_zero & (steps.height == 0) & (results.radius < _TINY * task.lines.span[:, None])
    )
    straight &= ~(results.max_radius < _NO_CURVE * results.radius)
    reach = np.where(steps.height.any(axis=1), steps.reach, _TINY * task.lines.span)
    far = _beyond_steps(task, (steps.height > 0) & (rough | inside | at_zero) | straight, reach)

    apart = np.abs(far.value - results.value)
    explained = apart <= _EXPLAINED * doubt + results.error + far.error
    doubted = results._replace(error=results.error + doubt, inaccurate=results.inaccurate | rough)
    better = results.flat | (far.error < doubted.error)
    # A near value that the far one confirms is often the better, but no more certain.
    confirmed = (apart < far.error / SAFETY) & (results.error < far.error)
    # Either derivative may be meant if the steps are too small, or if there is only one.
    either = ~explained | (~steps.many & ~results.flat & (apart > far.error + results.error))
    far = far._replace(
        values=np.where(confirmed, results.values, far.values),
        error=far.error + np.where(confirmed | either, apart, 0),
        inaccurate=far.inaccurate | either,
    )
    usable = far.found & np.where(explained, better, steps.many & at_zero)
    if (contradicted := straight & far.found & ~explained).any():
        contradicted &= ~_is_ramp(task, results, contradicted, far.values[0])
    usable = np.where(straight, contradicted, usable)
    checked = results.unless(steps.many | ~rough, doubted).unless(usable, far)
    checked.status[steps.many | usable] = Status.QUANTISED
    results.put(slice(None), results.unless((steps.height > 0) | usable, checked))


def _is_ramp(task: Task, results: Results, wanted: Data, far_slope: Data) -> Data:
    """Whether f, once off its tangent, runs parallel to the far slope, as it does past a kink.

    A solver's error does not stay the same as its argument grows.
    """
    sampler, lines, side = task.sampler, task.lines, np.copysign(1, task.lines.origin)
    t = np.outer(_PAST_KINK, side * straight_stretch(task, results, wanted, side))
    offsets = sampler.at(Numbers.REAL, lines, t) - sampler.centre(lines) - far_slope * t[..., None]
    return np.asarray(np.ptp(offsets, axis=0) < _SAME_OFFSET * np.abs(offsets[0]))


class _Steps(NamedTuple):
    height: Data  # zero where there is none
    many: Data  # there is another beyond the nearest
    reach: Data  # on each line, a distance within which the nearest lies


def _steps(task: Task, results: Results, wanted: Data) -> _Steps:
    """They are sought away from zero, so that x keeps its sign, unless a bound is in the way."""
    lines = task.lines
    below, above = task.sampler.region.along(lines)
    outward = np.copysign(1, lines.origin)
    ahead, behind = np.where(outward > 0, [above, below], [below, above])
    side = np.where(ahead < np.minimum(behind, lines.span) / 2, -outward, outward)
    ahead, behind = np.where(side > 0, [above, below], [below, above])
    end = np.minimum(4 * lines.span, ahead)
    reach = np.minimum(2 * straight_stretch(task, results, wanted, side), end / 4)
    behind = np.minimum(reach, np.minimum(np.abs(lines.origin) * _BEHIND, behind))
    radius = np.where(wanted, results.radius, np.inf).min(axis=1)
    height = _step_height(task, wanted, -side * behind, side * reach, radius)
    # A solver's absolute tolerance may lie far above a tiny x. But if f curves on the scale of x,
    # a much larger argument may be too much for it.
    size = np.abs(lines.origin)
    limit = np.where(reach > _REACH * size, lines.span, np.minimum(_FAR * size, 1 / _FAR))
    many, active, distance = np.zeros_like(wanted), wanted.copy(), reach
    while (active := active & ((height > 0) | (distance < limit)[:, None])).any():
        stop = np.minimum(_REACH * distance, end)
        finest = np.where(height.any(axis=1), distance, radius)  # or a ripple would count
        further = _step_height(task, active, side * distance, side * stop, finest)
        many |= (height > 0) & (further > 0)
        reach = np.where(height.any(axis=1), reach, stop)
        active &= ~many & ((height == 0) | (stop < limit)[:, None]) & (stop < end)[:, None]
        height, distance = np.maximum(height, further), stop
    return _Steps(height, many, reach)


def straight_stretch(task: Task, results: Results, wanted: Data, side: Data) -> Data:
    """A distance at which f has left its tangent. Until then, nothing shows the scale of f."""
    sampler, slope = task.sampler, results.values[0]
    centre, span = sampler.centre(task.lines), task.lines.span
    radius = np.where(wanted, results.radius, np.inf).min(axis=1)
    distance, active = _REACH * radius, wanted.copy()
    while (which := np.flatnonzero(active.any(axis=1) & (distance < span))).size:
        t = (side * distance)[which, None]
        change = sampler.at(Numbers.REAL, task.lines.take(which), t.T)[0] - centre[which]
        rounding = _ROUNDINGS * sampler.epsilon * np.abs(centre[which] * t) / radius[which, None]
        departs = ~(np.abs(change - slope[which] * t) <= _STRAIGHT * np.abs(change) + rounding)
        active[which] &= ~(departs & active[which]).any(axis=1, keepdims=True)
        distance[active.any(axis=1) & (distance < span)] *= _REACH
    return np.asarray(distance)


def _beyond_steps(task: Task, wanted: Data, reach: Data) -> Results:
    """The best result from radii that span the steps. It ignores f(x), which may have no digit."""
    size, span = np.abs(task.lines.origin), task.lines.span
    longest = SIGN_MARGIN * np.where(size > AS_GOOD_AS_ZERO * span, size, 4 * span)
    below, above = np.minimum(task.sampler.region.along(task.lines), longest)
    narrow, wide = np.sort([below, above], axis=0)
    sides = np.where(narrow < wide / _REACH, np.sign(above - below), 0)
    results = blank_results(task.order, wanted)
    for side in -1, 0, 1:
        stencil = stencils.punctured(task.order, side)
        radius, active = wide if side else narrow, wanted & (sides == side)[:, None]
        while (which := np.flatnonzero(active.any(axis=1))).size:
            part, best = task.take(which)._replace(step=None), results.take(which)
            trial = make_trial(part, Numbers.REAL, stencil, radius[which])
            fits = (trial.resolved | (trial.misfit < _MAX_MISFIT)) & ~trial.flat
            new = results_of(trial._replace(error=_BIAS * trial.error), fits, Status.QUANTISED)
            new.method[...] = Method.ONE_SIDED_REAL_DIFFERENCES if side else Method.REAL_DIFFERENCES
            better = active[which] & (new.error < best.error)
            results.put(which, best.unless(better, new))
            active[which] &= ~best.found | (better & (_SHRINK * new.error < best.error))
            active &= (radius > reach)[:, None]
            radius = radius / _SHRINK
    return results


def _step_height(task: Task, wanted: Data, start: Data, stop: Data, radius: Data) -> Data:
    """The height of a step between these values of t, or zero. Whole numbers have none.

    Zoom in on the roughest place until well within `radius`. A bend or a kink fades on the way.
    """
    sampler, start, width = task.sampler, start.copy(), stop - start
    height, active = np.zeros(wanted.shape), wanted.copy()
    while (which := np.flatnonzero(active.any(axis=1))).size:
        t = start[which] + np.outer(_GRID, width[which])
        values = sampler.at(Numbers.REAL, task.lines.take(which), t)
        roughness = np.nan_to_num(
            np.abs(stencils.apply(_misfits(), values - values[0])), posinf=0.0
        )
        greatest = roughness.max(axis=0)
        rounding = _ROUNDINGS * sampler.epsilon * abs(values[0])
        distance = np.abs(task.lines.origin) + np.abs(start) + np.abs(width)  # from zero
        shift = sampler.epsilon * np.abs(distance / width)[which, None] * np.ptp(values, axis=0)
        active[which] &= greatest > np.maximum(height[which] / _FADING, rounding + _FADING * shift)
        active[which] &= ((values % 1 != 0) | (rounding > 1)).any(axis=0)
        height[which] = np.where(active[which], np.maximum(height[which], greatest), 0)
        place = np.where(active[which], roughness / greatest, 0).max(axis=2).argmax(axis=0)
        start[which] += _GRID[place] * width[which]
        width[which] *= _GRID[place + _WINDOW - 1] - _GRID[place]
        finest = np.maximum(_FINEST * distance, task.lines.min_radius)
        active &= (np.abs(width) > np.maximum(radius / _REACH, finest))[:, None]
    return height


@cache
def _misfits() -> Data:
    """A row for each window of the grid: its highest divided difference, scaled to unit length."""
    rows = np.eye(len(_GRID))
    for order in range(1, _WINDOW):
        rows = np.diff(rows, axis=0) / (_GRID[order:] - _GRID[:-order])[:, None]
    return stencils.unit(rows)
