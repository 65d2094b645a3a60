"""Derivatives at points. A long array gets two cheap passes, and the search gets the rest.

A pass takes the classic complex step and an arc of four points, and accepts a point only if they
agree with one Taylor series.
"""

from contextlib import suppress

import numpy as np

from ...runtime.errors import Unsupported
from . import stencils
from .calling import Numbers
from .lines import Data, Lines, axes, lower_median
from .methods import differentiate
from .results import Method, Results, Status, blank_results, lines_with
from .sampling import Sampler
from .tasks import BLOCK_SIZE, Task
from .trial import SAFETY

_MANY = 20_000  # so many points make it worth settling for 12 digits
_RADIUS = 1 / 256  # as a share of the distance over which f changes, which at first is |x|
_E_FOLDINGS = 12  # that distance holds at most so many changes of f by a factor of e
_MAX_RESCALE = 64  # between the passes; one estimate of the decay is not trusted further
_TOLERANCE = 1e-10  # as an error estimate, which is some two digits above the error
_ROUNDINGS = 10  # a tail within so many rounding errors says nothing against analyticity


def at_points(sampler: Sampler, order: int, lines: Lines | None = None) -> Results:
    lines = lines or axes(sampler.caller.x)
    task = Task(sampler, lines, order, economical=len(lines.scale) > _MANY)
    if task.economical and order <= 2:
        with suppress(Unsupported):
            results = _fixed_passes(sampler, lines, order)
            rest = np.flatnonzero((results.status == Status.FAILED).any(axis=1))
            if rest.size:
                results.put(rest, differentiate(task.take(rest)))
            return results
    return differentiate(task)


def _fixed_passes(sampler: Sampler, lines: Lines, order: int) -> Results:
    """The first or second derivative from a small arc, with plain complex numbers."""
    centre = sampler.centre(lines)
    slope = sampler.classic_step(lines, Numbers.COMPLEX).slope
    results = blank_results(order, np.isfinite(centre))
    results.method[...] = Method.COMPLEX_STEP
    # Where f grows or falls steeply, as in the tail of a Gaussian, a radius set by |x| is too long.
    steep = _E_FOLDINGS * np.fmin.reduce(np.abs(centre / slope), axis=1, initial=np.inf)
    radius = _RADIUS * np.clip(steep, lines.scale / _E_FOLDINGS, lines.scale)
    wanted = np.isfinite(centre)
    for _ in range(2):
        which = lines_with(wanted)
        part, radii = lines.take(which), radius[which, None]
        values = sampler.at(Numbers.COMPLEX, part, stencils.arc(4).offsets[:, None] * radii.T)
        known = values, centre[which], slope[which] * radii, np.abs(part.origin)[:, None] / radii
        blocks = [
            _term_and_error(
                order, sampler.epsilon, *(field[..., i : i + BLOCK_SIZE, :] for field in known)
            )
            for i in range(0, len(radii), BLOCK_SIZE)
        ]
        term, error, decay = map(np.concatenate, zip(*blocks, strict=True))
        unit = 1 / radii if order == 1 else 2 / radii / radii
        results.values[-1, which], results.error[which] = term * unit, error * unit
        wanted &= np.isinf(results.error)
        if not wanted.any():
            break
        radius[which] *= np.clip(
            _RADIUS / np.nan_to_num(lower_median(decay)), 1 / _MAX_RESCALE, _MAX_RESCALE
        )
    results.status[np.isfinite(results.error)] = Status.CONVERGED
    return results


def _term_and_error(
    order: int, epsilon: float, values: Data, centre: Data, first: Data, distance: Data
) -> tuple[Data, Data, Data]:
    """The wanted Taylor term, its error, and the ratio of one term to the one before.

    The error is infinite unless it is small, and the real parts, the imaginary parts and the
    classic step's `first` term all fit one analytic f. `distance` is |x| in radii.
    """
    stencil = stencils.arc(4)
    changes = np.concatenate([values.real - centre, values.imag])
    terms = stencils.apply(stencil.weights, changes)
    tail = np.abs(stencils.apply(stencil.tail, changes)).max(axis=0)
    one, two, three, four = sizes = np.abs(terms)
    early, second = np.maximum(one, two), np.maximum(two, three)
    squared = np.maximum(three, four) / early
    decay, fourth_power = np.sqrt(squared), squared * squared
    truncation = np.fmin(np.maximum(three * decay, four) * fourth_power, tail)
    noise = epsilon * (early + distance * second) + 2 * np.abs(terms[0] - first)
    error = SAFETY * (noise + truncation * (order - 1))
    rounding = epsilon * (np.abs(centre) + (1 + distance) * early)
    analytic = tail <= _ROUNDINGS * rounding + early * squared * fourth_power
    # Near a zero of the derivative, the measure is its size a little way off.
    small = error < _TOLERANCE * np.maximum(sizes[order - 1], sizes[order] / _RADIUS / 2)
    return first if order == 1 else terms[1], np.where(analytic & small, error, np.inf), decay
