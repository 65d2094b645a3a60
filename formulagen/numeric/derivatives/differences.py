"""Real differences, for any f: central where possible, and one-sided at an edge or a kink.

The stencils have a high order, which amounts to Richardson extrapolation (Fornberg, Mathematics of
Computation 51, 1988).
"""

import numpy as np

from . import stencils
from .calling import Numbers
from .lines import Data
from .quantisation import cross_check
from .results import Method, Results, Status, mean_of_sides
from .selection import SearchOptions
from .tasks import Task, cramped, improve, run

_OPTIONS = SearchOptions(start=1 / 11)  # no power of two or ten, at which a periodic f could alias
_JUMP_RATIO = 1e3  # the first change beside x over the later ones, at a jump
_MIN_JUMP = 1e-11  # relative to f(x) or 1; a smaller one may be rounding


def differences(task: Task) -> Results:
    results = _on_side(task, side=0)
    cross_check(task, results, results.found)
    troubled = (results.status != Status.CONVERGED) | results.inaccurate
    if troubled.any():
        results.status[troubled & _jumps(task)] = Status.JUMP
    doubtful = troubled & ~np.isin(results.status, (Status.QUANTISED, Status.NOISY, Status.JUMP))
    improve(results, doubtful | cramped(task, results), task, _both_sides, _unless_worse)
    return results


def _jumps(task: Task) -> Data:
    """Where f changes far more between x and the next double than among the ones beyond."""
    sampler, lines = task.sampler, task.lines
    steps = np.outer(4.0 ** np.arange(4), np.spacing(np.maximum(np.abs(lines.origin), lines.scale)))
    centre = sampler.centre(lines)
    sides = np.stack([sampler.at(Numbers.REAL, lines, side * steps) for side in (1, -1)])
    first, later = np.abs(sides[:, 0] - centre).max(axis=0), np.ptp(sides, axis=1).max(axis=0)
    return np.asarray(first > _JUMP_RATIO * later + _MIN_JUMP * np.maximum(np.abs(centre), 1))


def _on_side(task: Task, side: int) -> Results:
    """On one `side` (±1) of x, or on both (0)."""
    method = Method.ONE_SIDED_REAL_DIFFERENCES if side else Method.REAL_DIFFERENCES
    stencil = stencils.differences(task.order, side)
    return run(task._replace(step=None), Numbers.REAL, stencil, _OPTIONS, method)


def _both_sides(task: Task) -> Results:
    left, right = _on_side(task, side=-1), _on_side(task, side=1)
    both = mean_of_sides(left, right)
    best = left.unless((left.status == Status.OUTSIDE) | (right.error < left.error), right)
    results = both.unless((both.status < Status.KINK) | (both.status == Status.OUTSIDE), best)
    cross_check(task, results, results.status < Status.JUMP)
    return results


def _unless_worse(central: Results, sides: Results) -> Results:
    """Two sides that do not meet overrule a central result, whose radius was too small to tell."""
    better = (sides.error < central.error) | (sides.status == Status.QUANTISED)
    return central.unless(~central.found | better | (sides.status >= Status.KINK), sides)
