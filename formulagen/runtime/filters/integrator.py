"""Classical Runge–Kutta steps, a fixed number or with error control by step doubling.

See Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, section II.4, and for the
test of stiffness volume II, section IV.2. Time runs from 0 to 1 over the interval, so that tracks
with different dt advance together.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..matrix import Algebra, Value, Values
from ..matrix.algebra import EPSILON

TOLERANCE = 1e-10  # of one step, relative to each state's size and standard deviation
MAX_STEPS = 10_000_000
MAX_STIFF_STEPS = 20_000  # whose length is set by stability, which an implicit method would cure
_REVIEW = 500  # steps between two looks at whether the end can still be reached
_SMALL_STEP = 1e-6  # below this share of the interval, the tolerance is relaxed
_DECAYED = 1e-6  # a deviation is not followed in its own right below this share of its start
_CHATTER = 1e-2  # as TOLERANCE, for the gap between the two slopes at a step's middle

# A step is checked against two shorter ones. Halves would keep in time with a periodic force.
_SPLIT = 5**-0.5
_ERROR_LEFT = _SPLIT**5 + (1 - _SPLIT) ** 5  # by the two, as a share of the whole step's

_UNREACHED = (
    f"The integration of f fails: it blows up, is stiff and needs over {MAX_STIFF_STEPS:,} steps, "
    f"or needs over {MAX_STEPS:,}. Check f, predict over shorter intervals, or set substeps."
)


class System(NamedTuple):
    """dy/dt = rate(time, y). The columns of y are points, a covariance, and perhaps a factor."""

    rate: Callable[[Value, Value], Values]
    dt: Value
    points: int  # how many columns hold points; the first is the mean
    widths: Callable[[Value], Value]  # about each state's standard deviation in y


def fixed_steps(op: Algebra, system: System, y: Value, count: int) -> Value:
    def advance(y: Value, done: Value) -> tuple[Value, Values]:
        time = done / count
        y = _runge_kutta(system, time, y, system.rate(time, y)[0], 1 / count)[0]
        return done + 1 < count, (y, done + 1)

    return op.repeat(advance, (y, 0.0))[0]


def controlled_steps(op: Algebra, system: System, y: Value, tolerance: float) -> Value:
    step = op.subroutine(lambda *state: _runge_kutta(system, *state))
    floor = op.tolerance(_DECAYED) * system.widths(y)
    tolerance = tolerance if op.epsilon == EPSILON else max(tolerance, op.tolerance(TOLERANCE))

    def advance(y: Value, slope: Value, time: Value, length: Value, *effort: Value) -> Value:
        last = length >= 1 - time
        length = np.minimum(length, 1 - time)
        proposal, error, stiffness = op.attempt(  # a trial step may leave f's domain
            lambda: _doubled(op, system, step, time, y, slope, length, floor, tolerance),
            (y, np.inf, 0.0),
            excused=True,
        )
        op.require((error <= 1) | (length >= _SMALL_STEP**2), _UNREACHED)
        worst = op.worst(error)
        arrived = last & (worst <= 1)
        y, time = op.when(worst <= 1, lambda: (proposal, time + length), (y, time))
        (slope,) = op.when((worst <= 1) & ~last, lambda: system.rate(time, y), [slope])

        hopeless, effort = _reviewed(time, op.worst(stiffness) > 1, *effort)
        op.require(~hopeless | arrived | (error < worst / 100), _UNREACHED)  # these hold all back
        length = length * np.minimum(4.0, np.maximum(0.1, 0.9 * (worst + 1e-30) ** -0.2))
        return ~arrived, (y, slope, time, length, *effort)

    (slope,) = system.rate(0.0, y)
    op.require(op.finite(slope), "f or its derivative is NaN or infinite.")
    zero, one = np.float64(0), np.float64(1)
    return op.repeat(advance, (y, slope, zero, one, zero, zero, zero, zero))[0]


def _reviewed(
    time: Value, stiff: Value, spent: Value, count: Value, since: Value, before: Value
) -> tuple[Value, tuple[Value, ...]]:
    """Whether to give up: the steps are used up, or have settled at a length far too short.

    `spent` is the share of the allowed steps that is gone. `count` steps have been taken `since`
    the time of the last review, and those up to it covered the time `before`.
    """
    limit = np.where(stiff, MAX_STIFF_STEPS, MAX_STEPS)
    due, covered = count >= _REVIEW, time - since
    settled = due & (covered <= 1.05 * before) & (covered * limit / _REVIEW < (1 - time) / 10)
    hopeless = settled | (spent >= 1)
    return hopeless, (
        np.where(hopeless, 0.0, spent + 1 / limit),
        np.where(due, 0.0, count + 1),
        np.where(due, time, since),
        np.where(due, covered, before),
    )


def _runge_kutta(system: System, time: Value, y: Value, first: Value, length: Value) -> Values:
    """The new y, and how far the points' slopes part: the two at the middle, and the first two."""
    span = system.dt * length
    (second,) = system.rate(time + length / 2, y + first * (span / 2))
    (third,) = system.rate(time + length / 2, y + second * (span / 2))
    (fourth,) = system.rate(time + length, y + third * span)
    points = np.s_[:, : system.points]
    gaps = (second[points] - third[points]) * span, (first[points] - second[points]) * span
    return y + (first + 2 * (second + third) + fourth) * (span / 6), *gaps


def _doubled(
    op: Algebra,
    system: System,
    step: Callable[..., Values],
    time: Value,
    y: Value,
    slope: Value,
    length: Value,
    floor: Value,
    tolerance: float,
) -> Values:
    """Two short steps extrapolated with a whole one, the error over its tolerance, and |hλ|."""
    first, n = length * _SPLIT, len(y)
    whole, gap, lead = step(time, y, slope, length)
    middle = step(time, y, slope, first)[0]
    fine = step(time + first, middle, system.rate(time + first, middle)[0], length - first)[0]
    errors = (fine - whole) * (_ERROR_LEFT / (1 - _ERROR_LEFT))

    def share(error: Value, scale: Value) -> Value:
        error = op.detach(error)
        return op.largest(np.where(error == 0, 0.0, error / scale))

    width = floor + np.maximum(system.widths(y), system.widths(fine))
    size = np.maximum(np.abs(op.detach(y[:, 0])), np.abs(op.detach(fine[:, 0]))) + width
    # A state that is known to many digits is integrated to more, as far as rounding allows.
    accuracy = np.minimum(np.maximum(width / op.tolerance(1e-6), op.tolerance(1e-3) * size), size)
    start, end = system.points, system.points + n
    worst = np.maximum(
        share(errors[:, :start], accuracy[:, None]),
        share(errors[:, start:end], width * width[:, None]),
    )
    if end < y.shape[1]:
        worst = np.maximum(worst, share(errors[:, end:], width[:, None]))
    # Steps to and fro across a jump, as of dry friction, cancel and so hide their error.
    parting = share(gap, size[:, None])
    worst = np.maximum(worst / tolerance, (parting / _CHATTER) ** 5)
    # A jump in f, or a start from exactly zero, has a relative error that no step cures.
    worst = worst * np.minimum(1.0, (length / _SMALL_STEP) ** 5)
    stiffness = np.where(parting > 0, 2 * parting / share(lead, size[:, None]), 0.0)
    return fine + errors, op.largest(worst), op.largest(stiffness)
