"""Complex steps on the complex-safe array: the classic step and an arc, which check each other.

The arc gives higher derivatives from imaginary parts alone, and so generalises the pairs of Lai
and Crassidis, J. Comput. Appl. Math. 219, 2008.
"""

import numpy as np

from . import stencils
from .calling import Numbers
from .differences import differences
from .lines import Data
from .quantisation import cross_check, straight_stretch
from .results import Method, Results, Status, mean_of_sides
from .selection import SearchOptions
from .tasks import Task, improve, run

# Order -> the points on the arc, and the search. Rounding grows with the order, and so do these.
_ARCS = {
    1: (7, SearchOptions(start=1 / 128)),
    2: (7, SearchOptions(start=1 / 16, tolerance=2e-14)),
    3: (13, SearchOptions(start=1 / 5, tolerance=2e-13)),
    4: (13, SearchOptions(start=1 / 5, tolerance=2e-12)),
}
_HIGH_ARC = 31, SearchOptions(start=1 / 3, tolerance=2e-12)
_ECONOMICAL_ARCS = _ARCS | {
    1: (4, SearchOptions(start=1 / 1024, min_gain=10, tolerance=1e-13)),
    2: (4, SearchOptions(start=1 / 256, min_gain=100, tolerance=1e-10)),
}
_AGREEMENT = 1e-12  # between two evaluations in different numbers, relative to the part compared
_ROUNDINGS = 30  # of f(x), by which they may differ besides
_KINKS = 1e-6  # a relative difference that may be due to kinks too small for real steps to show
_FAR_STEP = 1e-9  # of a complex step one span away, as a share of the span


def complex_step(task: Task) -> Results:
    log = task.sampler.log
    results, sides = _branch(task, Numbers.RIGHT), {1: Numbers.RIGHT}
    if log.tied:
        results, sides[-1] = mean_of_sides(_branch(task, Numbers.LEFT), results), Numbers.LEFT
    cross_check(task, results, (results.status == Status.RESTRICTED) | results.inaccurate)
    if log.branched:
        departs = np.any([_leaves_branch(task, results, *side) for side in sides.items()], axis=0)
        improve(results, departs & (results.status < Status.KINK), task, differences, _prefer_real)
    return results


def _branch(task: Task, numbers: Numbers) -> Results:
    log, step = task.sampler.log, task.step
    if step is None or log.tied:
        step = task.sampler.classic_step(task.lines, numbers)
    size, options = (_ECONOMICAL_ARCS if task.economical else _ARCS).get(task.order, _HIGH_ARC)
    options = options._replace(fixed_branch=True)
    results = run(
        task._replace(step=step), numbers, stencils.arc(size), options, Method.COMPLEX_STEP
    )
    results.status[_cancelled(task, results, numbers)] = Status.FAILED
    results.status[np.isposinf(step.slope) & log.tied] = Status.JUMP
    return results


def _cancelled(task: Task, results: Results, numbers: Numbers) -> Data:
    """Where f is flat near x but not further off. No analytic f is, unless it lost every digit."""
    sampler, lines = task.sampler, task.lines
    flat = results.flat & (results.radius < lines.rounding_radius[:, None])
    if not flat.any():
        return flat
    far_slope = sampler.at(numbers, lines, lines.span[None] * (1 + 1j * _FAR_STEP))[0].imag
    return flat & (np.abs(far_slope) > 0)  # type: ignore[no-any-return]


def _leaves_branch(task: Task, results: Results, side: int, numbers: Numbers) -> Data:
    """Where f, a real step away, is not the branch that was differentiated.

    That is harmless if a kink lies between. But an inner iteration, which complex steps leave
    to stop where it does at x, may have stopped before its derivative converged.
    """
    sampler, lines = task.sampler, task.lines
    straight = straight_stretch(task, results, results.found, np.full(len(lines.scale), side))
    room = sampler.region.along(lines)[side > 0]
    t = side * np.minimum(np.minimum(straight, lines.span / 2), room)[None]
    continued = sampler.at(numbers, lines, t + 0j)[0].real
    plain, centre = sampler.at(Numbers.REAL, lines, t)[0], sampler.centre(lines)
    continued = np.where(results.flat, centre, continued)
    tolerance = _AGREEMENT * np.abs(plain - centre) + _ROUNDINGS * sampler.epsilon * np.abs(centre)
    integers = (continued == centre) & (centre % 1 == 0) & (plain % 1 == 0)  # steps that are meant
    return (np.abs(continued - plain) > tolerance) & ~integers  # type: ignore[no-any-return]


def _prefer_real(continued: Results, real: Results) -> Results:
    """The real result where f has steps, or where the two differ plainly."""
    apart = np.abs(continued.value - real.value)
    smooth = real.status <= Status.NOISY
    differ = smooth & (apart > continued.error + real.error)
    plainly = differ & (apart > _KINKS * np.abs(real.value))
    doubted = differ | (smooth & (real.status != Status.RESTRICTED))  # or else a kink lies between
    either = continued._replace(error=np.where(doubted, apart + real.error, continued.error))
    return either.unless(plainly | (real.status == Status.QUANTISED), real)
