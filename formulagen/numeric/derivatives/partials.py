"""Jacobians and Hessians from derivatives along lines. Results are (coordinates..., outputs).

Mixed partials come from the polarisation identity (Griewank, Utke and Walther, Mathematics of
Computation 69, 2000).
"""

from contextlib import suppress

import numpy as np

from ...runtime.errors import Unsupported
from .complex_step import complex_step
from .lines import Data, Lines, axes, diagonal, lower_median, oblique
from .methods import differentiate
from .results import Method, Results, Status, blank_results, mean_of_sides
from .sampling import ClassicStep, Sampler
from .tasks import Task
from .trial import SAFETY

_FEW = 4  # so many coordinates can each afford a check of their own
_MANY = 200  # so many mixed partials make it worth settling for 12 digits
_GROUP_DIGITS = 5  # effects within so many powers of ten are checked together
_MAX_BOOST = 30  # times its own size that a coordinate of little effect moves in that check
_MIN_CHECK_RADIUS = 1e-5  # below this, one coordinate's fine scale would inflate every error
_MIN_ROOM = 1e-3  # times its own size that a coordinate must be free to move in that check
_SUM_ROUNDINGS = 20  # the part of a check's error that its own sums explain
_CURVED = 1e-6  # the least second term, as a share of the first, at which f counts as curved
_MAX_IDLE = 1e6  # times its own size that a coordinate of no effect moves
_SCALE = 16  # a line's scale in radii, as the search for a second derivative assumes


def first(sampler: Sampler) -> Results:
    """The classic step along each axis gives the Jacobian. An oblique line checks many columns."""
    lines = axes(sampler.caller.x)
    results = blank_results(1, np.isfinite(sampler.centre(lines)))
    task = Task(sampler, lines, 1)
    if len(lines.scale) > _FEW:
        with suppress(Unsupported):
            step = sampler.classic_step(lines)
            task = task._replace(step=step)
            for group in _groups(step, lines, sampler):
                results.put(group, _checked_together(task.take(group)))
    rest = np.flatnonzero((results.status == Status.FAILED).any(axis=1))
    if rest.size:
        results.put(rest, differentiate(task.take(rest)))
    return results.ignoring_negligible(lines, results.overall_change(lines))


def _shares(step: ClassicStep, lines: Lines) -> Data:
    """Each coordinate's effect on some output, as a share of the greatest effect on that output."""
    effect = np.nan_to_num(np.abs(step.slope) * lines.scale[:, None], posinf=0.0)
    return np.nan_to_num(effect / effect.max(axis=0)).max(axis=1, initial=0)  # type: ignore[no-any-return]


def _groups(step: ClassicStep, lines: Lines, sampler: Sampler) -> list[Data]:
    """Coordinates of much less effect than the rest are checked apart, or they would go unseen.
    Those at a bound are left out, since the check moves to both sides."""
    free = np.minimum(*sampler.region.along(lines)) > _MIN_ROOM * lines.scale
    share = _shares(step, lines)
    rank = np.where(share > 0, np.log10(share) // -_GROUP_DIGITS, 0)
    return [np.flatnonzero(free & (rank == level)) for level in np.unique(rank[free])]


def _moves(step: ClassicStep, lines: Lines) -> Data:
    """A coordinate moves further if it has little effect, as when it happens to be near zero."""
    share = _shares(step, lines)
    boost = np.clip(np.nan_to_num(np.median(share) / share, posinf=1.0), 1, _MAX_BOOST)
    return np.minimum(boost * lines.scale, 4 * lines.span)  # type: ignore[no-any-return]


def _checked_together(task: Task) -> Results:
    sampler, lines, step = task.sampler, task.lines, task.step
    assert step is not None
    centre = sampler.centre(lines)
    results = blank_results(1, np.isfinite(centre))
    if sampler.log.tied:
        return results
    line = diagonal(sampler.caller.x, lines._replace(scale=_moves(step, lines)))
    weight = line.weight
    along = ClassicStep(weight @ step.slope, weight @ step.underflow)
    check = complex_step(Task(sampler, line, 1, step=along))

    passed = (check.status <= Status.RESTRICTED) & (check.method == Method.COMPLEX_STEP)
    passed &= ~check.inaccurate & (check.radius > _MIN_CHECK_RADIUS)
    checked = results._replace(
        values=step.slope[None],
        error=_apportioned(check, step.slope * weight.T, sampler.epsilon) / weight.T,
        status=np.full(centre.shape, Status.CONVERGED),
        method=np.full(centre.shape, Method.COMPLEX_STEP),
    )
    return results.unless(passed & (not sampler.log.tied), checked)


def _apportioned(check: Results, terms: Data, epsilon: float) -> Data:
    """The error of each of the `terms`, from the `check` of their sum."""
    count, gap = len(terms), np.abs(check.value - terms.sum(axis=0))
    # A slope is small near a minimum, but its rounding is not. The curvature shows how large.
    rounding = epsilon * (np.abs(terms).sum(axis=0) + check.curvature)
    own = 2 * SAFETY * epsilon * np.abs(terms) + 4 * rounding / count + gap / count**0.5
    # Much of the check's error is the rounding of its own sums, in which no term has a part.
    whole, part = check.error + gap, 2 / count**0.5
    excess = np.maximum(whole - _SUM_ROUNDINGS * rounding, 0)
    return np.fmin(own + part * excess, part * (whole + rounding))  # type: ignore[no-any-return]


def second(sampler: Sampler) -> Results:
    return second_entries(sampler, *np.indices(2 * [sampler.caller.x.size]).reshape(2, -1))


def second_entries(sampler: Sampler, rows: Data, columns: Data) -> Results:
    """Along a·e_i + b·e_j the second derivative is a²·H_ii + 2ab·H_ij + b²·H_jj."""
    used, ends = np.unique(np.sort([rows, columns], axis=0).ravel(), return_inverse=True)
    lines, n, (low, high) = axes(sampler.caller.x).take(used), len(used), ends.reshape(2, -1)
    pure = differentiate(Task(sampler, lines, 2))
    pure = pure.ignoring_negligible(lines, pure.overall_change(lines))
    keys, position = np.unique((low * n + high)[low < high], return_inverse=True)
    low[low < high] = n + position
    pairs = np.transpose(np.divmod(keys, n))
    parts = [pure, _mixed(sampler, lines, pure, pairs)] if len(pairs) else [pure]
    joined = Results(*(np.concatenate(fields, axis=-2) for fields in zip(*parts, strict=True)))
    return joined.take(low)


def _mixed(sampler: Sampler, lines: Lines, pure: Results, pairs: Data) -> Results:
    below, above = sampler.region.along(lines)
    weight = _balanced(lines, pure, pairs, np.maximum(below, above))
    weight *= np.where(above < below / 2, -1, 1)[pairs]  # at a corner, the line must lead inward
    rising = _obliquely(sampler, lines, pure, pairs, weight)
    if not sampler.log.tied:
        return rising
    # abs(x * y) is smooth along every line through zero, but the two diagonals disagree.
    falling = _obliquely(sampler, lines, pure, pairs, weight * [1, -1])
    return mean_of_sides(falling, rising).unless(falling.status == Status.OUTSIDE, rising)


def _obliquely(sampler: Sampler, lines: Lines, pure: Results, pairs: Data, weight: Data) -> Results:
    both = oblique(sampler.caller.x, lines.coordinates[pairs, 0], weight)
    task = Task(sampler, both, 2, len(pairs) > _MANY)
    a, b = weight.T[..., None]
    one, other = map(pure.take, pairs.T)
    if (pure.method == Method.COMPLEX_STEP).all():
        slope = a * one.values[0] + b * other.values[0]
        task = task._replace(step=ClassicStep(slope, np.zeros_like(slope)))
    along = differentiate(task).ignoring_negligible(task.lines, pure.overall_change(lines))

    value = (along.value / a / b - one.value * (a / b) - other.value * (b / a)) / 2
    return along._replace(
        values=np.stack([np.zeros_like(value), value]),  # there is no mixed first derivative
        error=np.abs(along.error / a / b + one.error * (a / b) + other.error * (b / a)) / 2,
        status=np.maximum(along.status, np.maximum(one.status, other.status)),
        inaccurate=along.inaccurate | one.inaccurate | other.inaccurate,
    )


def _balanced(lines: Lines, pure: Results, pairs: Data, room: Data) -> Data:
    """The a and b of each pair, such that both coordinates change f about equally.

    One along which f curves starts from the radius that suited its own axis, and may grow to its
    limit. One along which f is straight has no scale of its own, and follows its partner.
    """
    slope, curvature = np.abs(pure.values)
    curved = np.isfinite(pure.max_radius) & (curvature * pure.radius > _CURVED * slope)
    straight = ~curved.any(axis=1)
    radius = np.where(
        straight, lines.scale / _SCALE, lower_median(np.where(curved, pure.radius, np.nan))
    )
    max_radius = lower_median(pure.max_radius) / radius
    curvature = np.where(straight[:, None], 0.0, curvature)
    change = ((slope + curvature * radius[:, None]) * radius[:, None])[pairs]
    ratio = change[:, ::-1] / change
    shortfall = lower_median(np.where((ratio > 0) & (ratio < np.inf), ratio, np.nan))

    growth = np.fmax(np.minimum(np.sqrt(shortfall), max_radius[pairs]), 1.0)
    beside_straight = straight[pairs[:, ::-1]]
    # One with no effect of its own goes toward its span, in case x is as good as zero.
    to_span = np.minimum(4 * lines.span / lines.scale, _MAX_IDLE)
    idle = np.where(beside_straight, 1.0, to_span[pairs])
    least = beside_straight | (lines.origin[pairs] != 0)  # |x| is evidence of the scale
    following = np.where(np.isnan(shortfall), idle, np.maximum(shortfall, least))
    factor = np.where(straight[pairs], np.fmin(following, max_radius[pairs]), growth)
    return 2.0 ** np.rint(np.log2(_SCALE * np.fmin(radius[pairs] * factor, room[pairs])))  # type: ignore[no-any-return]
