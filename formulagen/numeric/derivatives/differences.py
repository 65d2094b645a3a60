"""Real differences, for any f: central where possible, and one-sided at an edge or a kink.

The stencils have a high order, which amounts to Richardson extrapolation (Fornberg, Mathematics of
Computation 51, 1988).
"""

import numpy as np

from . import stencils
from .calling import Numbers
from .lines import Data
from .quantisation import correct_for_quantisation
from .results import Method, Results, Status, mean_of_sides
from .selection import SearchOptions
from .tasks import Task, improve, run
from .trial import SAFETY, as_derivative

_OPTIONS = SearchOptions(start=1 / 11)  # no power of two or ten, at which a periodic f could alias
_JUMP_RATIO = 1e3  # the first change beside x over the later ones, at a jump
_MIN_JUMP = 1e-11  # relative to f(x) or 1; a smaller one may be rounding
_OVERRULING = 100  # a central result with so much less error outweighs two sides that differ


def differences(task: Task) -> Results:
    results = central(task)
    troubled = (results.status != Status.CONVERGED) | results.inaccurate
    if troubled.any():
        results.status[troubled & _jumps(task)] = Status.JUMP
    doubtful = troubled & ~np.isin(results.status, (Status.NOISY, Status.JUMP))
    improve(results, doubtful, task, _both_sides, _unless_worse)
    return results


def _jumps(task: Task) -> Data:
    """Where f changes far more between x and the next double than among the ones beyond."""
    sampler, lines = task.sampler, task.lines
    steps = np.outer(4.0 ** np.arange(4), np.spacing(np.maximum(np.abs(lines.origin), lines.scale)))
    centre = sampler.centre(lines)
    sides = np.stack([sampler.at(Numbers.REAL, lines, side * steps) for side in (1, -1)])
    first, later = np.abs(sides[:, 0] - centre).max(axis=0), np.ptp(sides, axis=1).max(axis=0)
    return np.asarray(first > _JUMP_RATIO * later + _MIN_JUMP * np.maximum(np.abs(centre), 1))


def central(task: Task) -> Results:
    task = task._replace(step=None)
    results = _on_side(task, side=0)
    correct_for_quantisation(task, results)
    return results


def _on_side(task: Task, side: int) -> Results:
    """On one `side` (±1) of x, or on both (0)."""
    method = Method.ONE_SIDED_REAL_DIFFERENCES if side else Method.REAL_DIFFERENCES
    stencil = stencils.differences(task.order, side)
    results = run(task._replace(step=None), Numbers.REAL, stencil, _OPTIONS, method)
    hidden = np.where(results.flat, _hidden_by_rounding(task, results.radius), 0)
    return results._replace(error=np.fmax(results.error, hidden))


def _hidden_by_rounding(task: Task, radius: Data) -> Data:
    """The derivative that f may have although its values do not change within `radius`."""
    centre, span = np.abs(task.sampler.centre(task.lines)), task.lines.span[:, None]
    # A value of few bits may be all that is left of a difference of numbers like 1 or x.
    size = np.where(centre == centre.astype(np.float32), np.maximum(centre, 4 * span), centre)
    # That f stays flat beyond the span, as tanh does, says nothing more of it at x.
    term = SAFETY * task.sampler.epsilon * size
    return as_derivative(term, np.minimum(radius, span), task.order)


def _both_sides(task: Task) -> Results:
    left, right = _on_side(task, side=-1), _on_side(task, side=1)
    both = mean_of_sides(left, right)
    best = left.unless((left.status == Status.OUTSIDE) | (right.error < left.error), right)
    return both.unless((both.status < Status.KINK) | (both.status == Status.OUTSIDE), best)


def _unless_worse(central: Results, sides: Results) -> Results:
    """Two sides that do not meet overrule a central result, whose radius was too small to tell."""
    better = ~central.found | (
        (sides.error < central.error) & (central.status == Status.RESTRICTED)
    )
    sure = (central.status == Status.QUANTISED) & (central.error < sides.error / _OVERRULING)
    return central.unless(better | ((sides.status >= Status.KINK) & ~sure), sides)
