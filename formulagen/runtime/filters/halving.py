"""The rules that the iterated update and smoother share: a step that raises the cost is halved."""

import numpy as np

from ..matrix import Value

CONVERGED = 100  # times the accumulated rounding, in posterior deviations: 1e-9 in float64
_SHORTEST = 2.0**-20  # share of a step; if that still raises the cost, the iteration has ended
# Only Gauss–Newton descends on the cost all the way. Other rules settle near its minimum, so for
# them a rise by less than this, which is one standard deviation's worth, does not count.
_TOLERATED_RISE = 1.0


def cost_ceiling(before: Value, rounding: float, descends: bool) -> Value:
    """The highest cost after a step that does not count as a rise."""
    return before * (1 + rounding) + rounding + _TOLERATED_RISE * (not descends)


def is_accepted(cost: Value, ceiling: Value, exact: Value) -> Value:
    """exact: whether some noise is singular, so that the cost cannot weigh every residual."""
    return (cost <= ceiling) | (exact & (cost < np.inf))


def half_of(share: Value) -> Value:
    """The next share of the step to try, or 0 if there is none."""
    return np.where(share > _SHORTEST, share / 2, 0.0)
