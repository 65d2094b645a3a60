"""The methods of differentiating along lines, tried in turn until each output has a good result.

The complex circle is that of Lyness and Moler, SIAM J. Numer. Anal. 4, 1967.
"""

from contextlib import suppress

import numpy as np

from ...runtime.errors import Unsupported
from . import stencils
from .calling import Numbers
from .complex_step import complex_step
from .differences import differences
from .lines import Data
from .quantisation import cross_check
from .results import Method, Results, Status, blank_results
from .selection import SearchOptions
from .tasks import Task, cramped, improve, run
from .trial import as_derivative

_ROUNDING = 1e-11  # of f, as an error estimate shows it
_UNIT_SHARE = 0.01  # a smaller f may be what remains of numbers near 1 that cancel


def differentiate(task: Task) -> Results:
    inside = np.isfinite(task.sampler.centre(task.lines))
    results = None
    if inside.any():
        with suppress(Unsupported):
            results = complex_step(task)
    results = results or blank_results(task.order, inside)
    results.status[...] = np.where(inside, results.status, Status.OUTSIDE)
    for method in (_circle, differences):
        unsettled = results.inaccurate | ~results.found | cramped(task, results)
        unsettled &= inside & ~np.isin(results.status, (Status.QUANTISED, Status.JUMP))
        with suppress(Unsupported):
            improve(results, unsettled, task, method, _better)
    return results._replace(inaccurate=results.inaccurate | _lost_in_noise(task, results))


def _lost_in_noise(task: Task, results: Results) -> Data:
    """Where the error is as large as the value, and not by rounding alone."""
    noisy = np.isin(results.status, (Status.QUANTISED, Status.NOISY))
    size = np.maximum(np.abs(task.sampler.centre(task.lines)), _UNIT_SHARE)
    rounding = as_derivative(_ROUNDING * size, results.radius, task.order)
    return np.asarray(noisy & (results.error > np.maximum(np.abs(results.value), rounding)))


def _better(old: Results, new: Results) -> Results:
    return old.unless(
        ~old.found | (new.found & (new.error < old.error)) | (new.status == Status.QUANTISED), new
    )


def _circle(task: Task) -> Results:
    """With plain complex numbers, which serve compiled code such as scipy.special."""
    stencil = stencils.arc(7 if task.order == 1 else 13 if task.order <= 4 else 31, interior=True)
    options = SearchOptions(start=1 / 16 if task.order == 1 else 1 / 5, noisy=False)
    results = run(
        task._replace(step=None), Numbers.COMPLEX, stencil, options, Method.COMPLEX_CIRCLE
    )
    # Code that is not analytic seems to converge too, where f changes little or not at all.
    reliable = (results.status == Status.CONVERGED) & ~results.flat
    results.status[~reliable] = Status.FAILED
    cross_check(task, results, reliable)
    return results
