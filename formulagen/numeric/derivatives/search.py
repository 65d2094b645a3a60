"""The search for the best radius, on all lines at once."""

from collections.abc import Callable

import numpy as np

from .control import assess
from .lines import Data, Lines, lower_median
from .results import Results, Status, blank_results, lines_with
from .selection import SearchOptions, results_of
from .trial import Trial

_MAX_ROUNDS = 24  # bounds the cost where the trials never agree

Sample = Callable[[Data | slice, Data], Trial]


def search(
    sample: Sample, lines: Lines, wanted: Data, order: int, options: SearchOptions
) -> Results:
    """Each round, `sample(which, radii)` makes a trial on the lines that still have a `wanted`
    output. An output that needs no other radius is done, and later trials do not change it."""
    results = blank_results(order, wanted)
    if not wanted.any():
        return results
    which = lines_with(wanted)
    start = np.minimum(np.maximum(options.start * lines.scale, 4 * lines.min_radius), lines.room)
    first = sample(which, start[which])
    results.put(which, results_of(first, first.converged, Status.CONVERGED))
    active = wanted[which] & ~(first.converged & (first.gain <= options.min_gain))
    which, active, history = _narrowed(np.arange(len(wanted))[which], active, [first])

    while which.size:
        stacked = Trial(*map(np.stack, zip(*history, strict=True)))
        found, next_radii = assess(stacked, lines.take(which), options)
        results.put(which, results.take(which).unless(active, found))
        active &= np.isfinite(next_radii) & (len(history) < _MAX_ROUNDS)
        radius = lower_median(np.where(active, next_radii, np.nan))  # which serves the most outputs
        which, active, history = _narrowed(which, active, history)
        if which.size:
            history.append(sample(which, radius[~np.isnan(radius)]))
    return results


def _narrowed(which: Data, active: Data, history: list[Trial]) -> tuple[Data, Data, list[Trial]]:
    """Without the lines that are done."""
    kept = np.flatnonzero(active.any(axis=1))
    history = [Trial(*(field[..., kept, :] for field in trial)) for trial in history]
    return which[kept], active[kept], history
