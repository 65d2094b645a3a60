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
from .trial import StencilSamples, Trial, analyse

BLOCK_SIZE = 4000  # entries that are analysed at once, which then stay in the cache


class Task(NamedTuple):
    sampler: Sampler
    lines: Lines
    order: int
    economical: bool = False  # there are so many lines that 12 digits will do
    step: ClassicStep | None = None  # if it is known already

    def take(self, which: Data | slice) -> "Task":
        step = self.step and ClassicStep(*(field[which] for field in self.step))
        return self._replace(lines=self.lines.take(which), step=step)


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

    centre = task.sampler.centre(task.lines)
    wanted = np.isfinite(centre if task.step is None else centre + task.step.slope)
    results = search(sample, task.lines, wanted, task.order, options)
    results.method[...] = method
    return results


def make_trial(
    task: Task, numbers: Numbers, stencil: SeriesStencil, radius: Data, tolerance: float = 0.0
) -> Trial:
    """Sample f with one stencil, at one radius for each line."""
    sampler, origin = task.sampler, task.lines.origin
    centre = sampler.centre(task.lines)
    t = stencil.offsets[:, None] * radius
    t.real += origin  # where these points really come out
    t.real -= origin
    values = sampler.at(numbers, task.lines, t)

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
