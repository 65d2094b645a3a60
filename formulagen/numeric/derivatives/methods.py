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
from .results import Method, Results, Status, blank_results
from .selection import SearchOptions
from .tasks import Task, improve, run


def differentiate(task: Task) -> Results:
    inside = np.isfinite(task.sampler.centre(task.lines))
    results = None
    if inside.any():
        with suppress(Unsupported):
            results = complex_step(task)
    results = results or blank_results(task.order, inside)
    results.status[~inside] = Status.OUTSIDE
    for method in (_circle, differences):
        unsettled = inside & (results.inaccurate | ~results.found) & (results.status != Status.JUMP)
        with suppress(Unsupported):
            improve(results, unsettled, task, method, _better)
    return results


def _better(old: Results, new: Results) -> Results:
    return old.unless(~old.found | (new.found & (new.error < old.error)), new)


def _circle(task: Task) -> Results:
    """With plain complex numbers, which serve compiled code such as scipy.special."""
    stencil = stencils.arc(7 if task.order == 1 else 13 if task.order <= 4 else 31, interior=True)
    options = SearchOptions(start=1 / 16 if task.order == 1 else 1 / 5, noisy=False)
    results = run(
        task._replace(step=None), Numbers.COMPLEX, stencil, options, Method.COMPLEX_CIRCLE
    )
    # Code that is not analytic seems to converge too, where f changes little or not at all.
    reliable = (results.status == Status.CONVERGED) & ~results.flat
    return results._replace(status=np.where(reliable, Status.CONVERGED, Status.FAILED))
