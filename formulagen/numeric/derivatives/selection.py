"""Selecting the best trial so far, and the radius to try after it.

The best trial has the least error estimate. The next radius is its `best_radius`, bracketed by the
radii already tried. A large radius can step over a narrow feature, so a trial that contradicts one
at a smaller radius is rejected. A history is a `Trial` with the rounds as a further first axis.
"""

from typing import NamedTuple

import numpy as np

from .lines import MIN_RADIUS_AT_ZERO, Data, Lines
from .results import Results, Status
from .trial import Trial

# Two trials contradict each other if they differ by more than these multiples of their errors.
_CONVERGED_MARGIN, _NOISY_MARGIN = 2, 4
_LUCK = 100  # in noise, an error estimate may be too small by this factor
_CLEARLY_LARGER = 3  # a ratio of radii that noise in their estimates does not explain
_SAME_RADIUS = 1.2  # radii within this ratio give the same trial
_MIN_SHRINK = 0.85  # truncation falls so fast that this much shorter a radius is worth a trial
_GAIN_SHARE = 0.7  # of `min_gain`, which a larger radius must still offer once it is bracketed
SIGN_MARGIN = 0.9  # the share of |x| that a real step may take, so that x keeps its sign
AS_GOOD_AS_ZERO = 0.1  # in spans; a noisy f cannot show that a larger x is so
_HUGE = 1e308  # ranks an infinite error before a rejected trial


class SearchOptions(NamedTuple):
    start: float  # the first radius, as a share of the line's scale
    min_gain: float = 3.0  # the least factor on the error for which another round is spent
    tolerance: float = 0.0  # a relative error that ends the search
    fixed_branch: bool = False  # f keeps the branches of x, so a large radius is safe
    noisy: bool = True  # whether to look for a result when no trial has converged


class Selection(NamedTuple):
    best: Trial
    exists: Data
    next: Data  # NaN when there is no more to gain
    blocked: Data  # a rejected trial lies between the best one and its best radius


def select(history: Trial, eligible: Data, lines: Lines, options: SearchOptions) -> Selection:
    """Among the `eligible` trials."""
    radii, values, errors = history.radius, history.values[:, -1], history.error
    accepted = eligible.copy()
    bounds = errors * np.where(history.converged, _CONVERGED_MARGIN, _NOISY_MARGIN)
    for radius, value, bound, counts in zip(radii, values, bounds, eligible, strict=True):
        accepted &= ~(counts & (radius < radii) & (np.abs(values - value) > bounds + bound))
    exists = np.asarray(accepted.any(axis=0))
    least = np.where(accepted, np.minimum(errors, _HUGE), np.inf).argmin(axis=0)
    best = _pick(history, least)
    # In noise, the least error may be luck. Go on from a wider trial that favours a wider one.
    growing = accepted & ~history.converged & (history.best_radius > _CLEARLY_LARGER * radii)
    growing &= errors < _LUCK * best.error
    wider = np.where(growing & (radii > best.radius), radii, 0.0)
    current = _pick(history, np.where(wider.any(axis=0), wider.argmax(axis=0), least))
    here = current.radius

    too_small = current.below_noise & (here < MIN_RADIUS_AT_ZERO)
    aim = np.where(too_small, np.sqrt(here), current.best_radius)
    limit = np.maximum(_upper_bound(history, current, exists, lines, options), here)
    aim = np.maximum(np.minimum(aim, limit), lines.min_radius[:, None])
    good = best.error <= options.tolerance * np.abs(best.values[-1])
    wanted = exists & (current.gain > options.min_gain) & ~good

    above = next_above(radii, here, np.True_)
    below = np.where(radii < here, radii, 0.0).max(axis=0)
    target = np.where(aim > above / _SAME_RADIUS, np.sqrt(here) * np.sqrt(above), aim)
    target = np.where(aim < below * _SAME_RADIUS, here, target)
    order = history.values.shape[1]
    far_enough = target < _MIN_SHRINK * here
    far_enough |= (target / here) ** order > _GAIN_SHARE * options.min_gain
    blocked = wanted & (aim > next_above(radii, here, ~accepted) / _SAME_RADIUS)
    moving = wanted & far_enough & ~(best.flat & blocked)
    return Selection(best, exists, np.where(moving, target, np.nan), blocked)


def _upper_bound(
    history: Trial,
    best: Trial,
    exists: Data,
    lines: Lines,
    options: SearchOptions,
) -> Data:
    """How far a radius may grow. Huge real arguments can hang a simulator or overflow it."""
    span, near_zero = lines.span[:, None], SIGN_MARGIN * np.abs(lines.origin)[:, None]
    # While no term is above the noise, growth pauses at the span and obeys the other outputs.
    informative = history.resolved & ~history.below_noise
    limits = np.fmax.reduce(np.where(informative, history.max_radius, np.nan))
    shared = np.fmin.reduce(
        np.where(exists & best.below_noise, np.nan, limits), axis=1, keepdims=True
    )
    cautious = np.where(best.radius < span / 2, span, np.inf)
    cautious = np.where(options.fixed_branch & ~best.flat, cautious, np.fmin(cautious, shared))
    bound = np.minimum(np.where(best.below_noise, cautious, np.inf), lines.room[:, None])
    if options.fixed_branch:
        return bound
    # x changes sign only if f shows that it is as good as zero.
    keeps_sign = best.best_radius < _CLEARLY_LARGER * near_zero
    keeps_sign |= ~history.converged.all(axis=0) & (near_zero > AS_GOOD_AS_ZERO * span)
    return np.where(keeps_sign, np.minimum(bound, near_zero), bound)


def next_above(radii: Data, radius: Data | float, among: Data | np.bool_) -> Data:
    return np.asarray(np.where(among & (radii > radius), radii, np.inf).min(axis=0))


def _pick(history: Trial, index: Data) -> Trial:
    picked = [field[0] for field in history]
    for number in range(1, len(history.radius)):
        chosen = index == number
        picked = [np.where(chosen, f[number], old) for f, old in zip(history, picked, strict=True)]
    return Trial(*picked)


def results_of(best: Trial, exists: Data, status: Data | int) -> Results:
    return Results(
        values=np.where(exists, best.values, np.nan),
        error=np.where(exists, best.error, np.inf),
        curvature=np.where(exists, best.curvature, np.nan),
        radius=np.where(exists, best.radius, np.nan),
        max_radius=np.where(exists & ~best.below_noise, best.max_radius, np.nan),
        status=np.where(exists, status, Status.FAILED),
        inaccurate=best.inaccurate & exists,
        flat=best.flat & exists,
        method=np.zeros(exists.shape, np.int8),
    )
