"""Steps over which a function is nearly a parabola.

A vague state is far wider than the function's features. Each coordinate's step is therefore cut
until a parabola fits the stencil's samples along it, or until shorter steps fit worse.
"""

from collections.abc import Callable

import numpy as np

from ..arrays.system import Data
from ..matrix import Algebra, Value, Values
from .differences import measured
from .interface import Sampled

_SMOOTH = 1e-5  # a misfit that leaves the derivatives an error of about its square
_ROUGH = 1e-2  # a misfit that rounding does not explain
_CUT = 4 * np.e  # not a whole number, which would keep in step with a period
_MOST_CUTS = 12
_SHORTEST = 64  # times the rounding of the coordinate


def shortened(
    op: Algebra,
    g: Sampled,
    sample: Callable[[Value], tuple[Value, Value]],
    misfit: Data,
    steps: Value,
    size: Value,
) -> Value:
    """`sample` gives g and its `changes` for any steps. `size` is that of each coordinate."""

    def roughness(trial: Value) -> Values:
        value, changes = map(op.detach, measured(g, sample(trial)))
        unexplained = op.largest(misfit @ changes, 1) - 8 * op.rounding * np.abs(value)[:, None]
        whole = op.largest(changes, 1) * (steps / trial)
        finite = whole < np.inf
        largest = op.largest(np.where(finite, whole, 0.0), 1)[:, None]
        ratio = np.where(unexplained > 0, unexplained * (steps / trial) / largest, 0.0)
        return [op.largest(np.where(finite, ratio, np.inf), 0)]

    judge = op.subroutine(roughness)

    def cut(best: Value, least: Value, trial: Value, going: Value, cuts: Value) -> Value:
        trial = np.where(going, size + trial / _CUT - size, best)
        (ratio,) = judge(trial)
        # A step is smooth by chance if it spans whole periods, so the next one must confirm it.
        refuted = (ratio > _ROUGH) & (ratio > 100 * least)
        better = going & (refuted | ((least > _SMOOTH) & (ratio <= 2 * least)))
        best, least = np.where(better, trial, best), np.where(better, ratio, least)
        going = going & (better | (least > _ROUGH)) & has_room(trial)  # a growing misfit is noise
        return going.any() & (cuts < _MOST_CUTS), (best, least, trial, going, cuts + 1)

    def has_room(trial: Value) -> Value:
        return trial > _SHORTEST * op.rounding * size

    (least,) = judge(steps)
    going = (least > _SMOOTH) & has_room(steps)
    start = steps, least, steps, going, 1.0
    return op.when(going.any(), lambda: op.repeat(cut, start)[:1], [steps])[0]
