"""A derivative along some lines, and what every method does with it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .calling import Numbers
from .lines import Data, Lines
from .results import Method, Results, lines_with
from .sampling import ClassicStep, Sampler
from .search import search
from .selection import SearchOptions
from .stencils import SeriesStencil
from .trial import SAFETY, StencilSamples, Trial, analyse, as_derivative

BLOCK_SIZE = 4000  # entries that are analysed at once, which then stay in the cache
_ONE_SIDED_LOSS = 10  # a one-sided stencil needs at least so much longer a radius to compete


class Task(NamedTuple):
    sampler: Sampler
    lines: Lines
    order: int
    economical: bool = False  # there are so many lines that 12 digits will do
    step: ClassicStep | None = None  # if it is known already

    def take(self, which: Data | slice) -> "Task":
        step = self.step and ClassicStep(*(field[which] for field in self.step))
        return self._replace(lines=self.lines.take(which), step=step)


def cramped(task: Task, results: Results) -> Data:
    """Where a bound on one side cut the radius so short that the other side alone may do better."""
    narrow, wide = np.sort(task.sampler.region.along(task.lines), axis=0)[..., None]
    return np.asarray((results.radius > narrow / 2) & (wide > _ONE_SIDED_LOSS * narrow))


def improve(
    results: Results,
    wanted: Data,
    task: Task,
    method: Callable[[Task], Results],
    merge: Callable[[Results, Results], Results],
) -> None:
    """Try `method` on the lines where some output is `wanted`, and merge in what it finds."""
    if wanted.any():
        which = lines_with(wanted)
        old = results.take(which)
        results.put(which, old.unless(wanted[which], merge(old, method(task.take(which)))))


def run(
    task: Task, numbers: Numbers, stencil: SeriesStencil, options: SearchOptions, method: Method
) -> Results:
    """Search for the best radius of one stencil."""

    def sample(which: Data | slice, radius: Data) -> Trial:
        return make_trial(
            task.take(which), numbers, stencil, radius, options.tolerance * task.economical
        )

    below, above = task.sampler.region.along(task.lines)
    room = {-1: below, 0: np.minimum(below, above), 1: above}[stencil.side]
    centre = task.sampler.centre(task.lines)
    wanted = np.isfinite(centre if task.step is None else centre + task.step.slope)
    wanted &= (room > task.lines.min_radius)[:, None]
    results = search(sample, task.lines._replace(room=room), wanted, task.order, options)
    results.method[...] = method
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


def make_trial(
    task: Task, numbers: Numbers, stencil: SeriesStencil, radius: Data, tolerance: float = 0.0
) -> Trial:
    """Sample f with one stencil, at one radius for each line."""
    sampler, origin = task.sampler, task.lines.origin
    t = stencil.offsets[:, None] * radius
    t.real += origin  # where these points really come out
    t.real -= origin
    values = sampler.at(numbers, task.lines, t)
    centre = values[0] if stencil.punctured else sampler.centre(task.lines)

    def analyse_block(block: slice) -> Trial:
        changes, radii = values[:, block].real - centre[block], radius[block]
        if numbers is not Numbers.REAL:
            changes = np.concatenate([changes, values[:, block].imag])
        shift = (t[:, block].real - stencil.offsets.real[:, None] * radii) / radii
        changes = stencil.at_exact_offsets(changes, shift[..., None])
        place = centre[block], radii[:, None], origin[block, None]
        samples = StencilSamples(changes, *place, sampler.epsilon, task.take(block).step)
        return analyse(stencil, samples, task.order, tolerance)

    size = max(1, BLOCK_SIZE // centre.shape[1])
    blocks = [analyse_block(slice(i, i + size)) for i in range(0, len(radius), size)]
    return Trial(*(np.concatenate(fields, axis=-2) for fields in zip(*blocks, strict=True)))
