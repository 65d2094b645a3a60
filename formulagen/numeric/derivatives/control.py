"""Step-size control: what all the trials so far give, and which radius to try next.

1. Until a trial converges, shrink the radius by a growing factor.
2. Select among the converged trials.
3. If there are none, or a rejected trial blocks growth, f may be noisy. Select among the trials
   that are only resolved, and reconcile the two results.
"""

import numpy as np

from .lines import Data, Lines
from .results import Results, Status
from .selection import SearchOptions, Selection, next_above, results_of, select
from .trial import Trial

_MAX_NOISE = 0.1  # the greatest misfit that noise may cause
_ROUNDING = 1e-12  # a misfit below this is put down to rounding
_SLIGHT = 1e-8  # one below this may come from steps too small to be found beside f's curvature
_SHRINK = 1e-12, 1 / 16  # the range of the factor, which crosses all scales in a few rounds
_GROWTH = 1e3  # the factor on the way up, where f shows nothing but noise
_LAST_RADIUS = 3.6  # in spans: just short of |x|, or of 1 if that is larger
_MUCH_BETTER = 10  # a ratio of errors that chance does not explain
_PROPORTIONAL = 0.5  # in the log2 of tail over radius; an analytic tail changes by far more
_BLOW_UP = 1e3  # a derivative that has grown by this factor may be infinite
_LEADING_DIGIT = 1 / 3, 10  # value over error, where it is neither clearly zero nor known
# Noise has tails within the second ratio at radii that are further apart than the first.
_APART, _ALIKE = 100, 5


def assess(history: Trial, lines: Lines, options: SearchOptions) -> tuple[Results, Data]:
    """The best that is known for each output, and the radius to try next."""
    span, radii = lines.span[:, None], history.radius
    resolved = history.resolved
    if not options.fixed_branch:
        resolved = resolved | _in_heavy_noise(history)
    # A quantised function, as any is at a small enough radius, is flat between its steps.
    sloping = resolved & (np.abs(history.values[:, -1]) > history.error) & (radii <= span)
    usable = ~(history.flat & sloping.any(axis=0))
    # A trial that converges above one that does not has only outgrown the noise.
    close = history.converged & (radii < next_above(radii, 0.0, ~history.converged))

    fine = select(history, close & usable, lines, options)
    status = np.where(fine.blocked, Status.RESTRICTED, Status.CONVERGED)
    results = results_of(fine.best, fine.exists, status)
    upper = np.where(fine.exists, next_above(radii, fine.best.radius, ~history.converged), 0.0)
    above = resolved & usable & (radii >= upper)
    doubtful = np.isnan(fine.next) & _may_be_noisy(fine, history, above)
    if not doubtful.any():
        return results, fine.next

    lower = np.where(close.any(axis=0), np.nan, _lower(history, lines, options))
    if not options.noisy:
        return results, np.fmin(lower, fine.next)
    coarse = select(history, above, lines, options)
    onward = np.where(coarse.exists, coarse.next, _higher(history, lines))
    next_radius = np.where(np.isnan(lower), np.where(doubtful, onward, fine.next), lower)

    misfit = np.where(above & (radii <= span), history.misfit, np.inf).min(axis=0)
    reconciled = _reconciled(results, coarse, misfit)
    results = results.unless(doubtful & coarse.exists, reconciled)
    status = np.where(_infinite_slope(results, history), Status.FAILED, results.status)
    status = np.where(history.finite.any(axis=0), status, Status.OUTSIDE)
    return results._replace(status=status), next_radius


def _may_be_noisy(fine: Selection, history: Trial, above: Data) -> Data:
    """Whether there is more to learn from the trials `above` the first that did not converge."""
    best = fine.best
    # At a tiny radius f may seem to converge only because it hardly changes.
    agreeing = np.abs(history.values[:, -1] - best.values[-1]) <= best.error
    better = history.error < best.error / _MUCH_BETTER
    surpassed = best.below_noise & (above & agreeing & better).any(axis=0)
    return np.asarray(~fine.exists | fine.blocked | surpassed)


def _lower(history: Trial, lines: Lines, options: SearchOptions) -> Data:
    """The next radius on the way down, or NaN at the bottom."""
    radii, bottom = history.radius, lines.min_radius[:, None]
    lowest = radii.min(axis=0)
    active = lowest > 2 * bottom
    if not options.noisy:  # with code that is not analytic, the tail is in proportion to the radius
        slopes = history.tail / radii
        active &= ~(np.abs(np.log2(slopes[-1] / slopes[:-1])) < _PROPORTIONAL).any(axis=0)
    lower = np.maximum(lowest * np.clip(lowest / radii[0], *_SHRINK), bottom)
    return np.where(active, lower, np.nan)


def _higher(history: Trial, lines: Lines) -> Data:
    """The next radius on the way up, in case noise has hidden all so far, or NaN at the top."""
    highest, span, room = history.radius.max(axis=0), lines.span[:, None], lines.room[:, None]
    higher = np.where(highest < span / 2, np.minimum(_GROWTH * highest, span), _LAST_RADIUS * span)
    return np.where(
        history.finite[0] & (highest < np.minimum(2 * span, room)), np.minimum(higher, room), np.nan
    )


def _infinite_slope(results: Results, history: Trial) -> Data:
    """At an infinite slope, the derivative grows as the radius shrinks, and never gains a digit."""
    size, error = np.abs(results.value), results.error
    grown = size > _BLOW_UP * np.abs(history.values[0, -1])
    grown &= results.radius < history.radius[0]
    least, most = _LEADING_DIGIT
    return np.asarray(grown & results.inaccurate & (least * error < size) & (size < most * error))


def _in_heavy_noise(history: Trial) -> Data:
    """Trials whose tail is as large at much smaller radii. That of a kink would shrink."""
    tail, misfit = history.tail, history.misfit
    lower = history.radius[:, None] < history.radius / _APART
    alike = (tail[:, None] < _ALIKE * tail) & (tail[:, None] > tail / _ALIKE)
    alike &= (misfit > _MAX_NOISE)[:, None]
    alike &= (misfit < _MAX_NOISE) | history.resolved[:, None]
    quantised = history.flat[:, None] & (misfit < _MAX_NOISE / _MUCH_BETTER)
    return np.asarray((lower & (alike | quantised)).any(axis=0))


def _reconciled(near: Results, coarse: Selection, misfit: Data) -> Results:
    """f is smooth at small radii and at large ones, with noise of size `misfit` in between.

    If the two disagree, the near result stands until `cross_check` has looked for steps.
    """
    status = np.where(coarse.best.converged, Status.CONVERGED, Status.NOISY)
    far = results_of(coarse.best, coarse.exists, status)
    apart = np.abs(near.value - far.value)
    agreeing = apart <= near.error + far.error
    better = agreeing & (far.error < near.error) & coarse.best.converged
    # A solver's small error is smooth between its steps, so only the far result bounds it.
    bounded = near._replace(error=np.maximum(near.error, apart + far.error), status=status)
    near = near.unless(near.found & agreeing & (misfit < _SLIGHT) & ~coarse.best.converged, bounded)
    return near.unless(~near.found | better | (~near.flat & (misfit < _ROUNDING)), far)
