"""Slopes that a narrow guard hides, as in `if abs(w) < 1e-4: return the straight line`.

Inside such a guard the function as coded is flat in w, though on the scale of w's deviation it is
not. The slopes are then taken a little to both sides, and extrapolated back by Richardson's rule.
An entry is replaced only if the sides agree with each other far better than with it, and are the
steeper. So a guard with the right series inside stays exact, and a saturation keeps its slope.
"""

import functools
import operator
from collections.abc import Callable

import numpy as np

from ..arrays.system import Data
from ..matrix import Algebra, Value, Values
from .interface import Sampled

_REACH = 0.02  # of the deviations: a guard that ends within about half of this is narrow
_BESIDE = 1e-30  # of that: still inside a guard, but off a kink, which has no width
_CLEARLY = 10  # times the disagreement of the sides
_UNEXPLAINED = 1e-6  # of a change: more than the error of any derivative


def probe(V: Value) -> Value:
    """A short step, along all columns of V and in no special direction."""
    return V @ _weights(V.shape[1])


@functools.cache
def _weights(count: int) -> Data:
    turns = np.cos(np.arange(1, count + 1) ** 2 * np.e)
    return _REACH * (np.copysign(0.6, turns) + 0.4 * turns)  # type: ignore[no-any-return]


def is_suspect(op: Algebra, g: Sampled, x: Value, step: Value, value: Value, slope: Value) -> Value:
    """Whether the `slope` along the step misses g's change by more than a bend or a kink would."""
    points = x[:, None] + step[:, None] * np.array([0.0, 1.0, -1.0])
    ends = op.detach(g.values(points, lenient=True))[:, 1:]
    value, slope = op.detach(value), op.detach(slope)
    changes = op.wrap(ends - value[:, None], g.angles)
    central, bend = (changes[:, 0] - changes[:, 1]) / 2, changes[:, 0] + changes[:, 1]
    explained = (
        np.abs(bend)
        + op.tolerance(_UNEXPLAINED) * np.abs(central)
        + 8 * op.rounding * np.abs(value)
    )
    missed = (np.abs(central - slope) > explained) | (np.isnan(slope) & (explained < np.inf))
    return (missed if g.unused is None else missed & ~g.unused).any()


def from_outside(
    op: Algebra, slopes: Callable[[Value], Values], x: Value, step: Value
) -> tuple[Value, Values]:
    """Whether any of the `slopes` at x is hidden; and all of them, put right."""
    at = op.subroutine(slopes)
    samples = [at(x + step * multiple) for multiple in (0.0, _BESIDE, 1.0, -1.0, 2.0, -2.0)]
    wrong, found = zip(*(_entries(op, *each) for each in zip(*samples, strict=True)), strict=True)
    return functools.reduce(operator.or_, (each.any() for each in wrong)), found


def _entries(op: Algebra, own: Value, beside: Value, *sides: Value) -> tuple[Value, Value]:
    right, left, far_right, far_left = sides
    near, far = (right + left) / 2, (far_right + far_left) / 2
    outside = near + (near - far) / 3
    size = np.abs(op.detach(outside))
    doubt = np.abs(op.detach(right - left)) + np.abs(op.detach(near - far))

    def hides(inside: Value) -> Value:
        differs = (
            np.abs(op.detach(outside - inside))
            > _CLEARLY * doubt + op.tolerance(_UNEXPLAINED) * size
        )
        return differs & (size > np.abs(op.detach(inside)))

    wrong = (hides(own) & hides(beside)) | (np.isnan(op.detach(own)) & (size < np.inf))
    return wrong, np.where(wrong, outside, own)
