"""Sparse Jacobians by stencils: one cheap pass over the colours, and the search for what it leaves.

Each column has a step of its own. The pass applies one short stencil, and takes the noise of a row
from the last terms of all the series through its samples.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.model import wrapping
from ...runtime.progress import progress
from ..derivatives import stencils
from ..derivatives.calling import BatchCaller, Numbers
from ..derivatives.lines import Data, Lines, axes, oblique
from ..derivatives.methods import differentiate
from ..derivatives.region import Region
from ..derivatives.results import Method, Results, Status, blank_results
from ..derivatives.sampling import Sampler
from ..derivatives.tasks import Task
from .checking import random_factors
from .colouring import Colouring, Pattern, places

_POINTS = 9  # of the stencil, x among them
_RADIUS = 1 / 181  # of a variable's size; here the last terms of a logarithm are down to rounding
_OUTLIERS = 0.05  # the share of variables that may be near zero by chance, and not in scale
_ROOM = 0.9  # the share of the distance to a bound that a step may take
_CRAMPED = 1 / 8  # with room for less than this share of its step, a variable moves to one side
_NOISE_TERMS = 3  # the last of the series
_NOISE_MARGIN, _ROUNDING_MARGIN = 10, 2  # the first is wide, since there are few samples of noise
_TOLERANCE = 1e-7  # as an error estimate, which is some two digits above the error
_SHORT_COLUMN = 32  # entries; longer columns are searched apart, since all are padded alike


class Sample(NamedTuple):
    """What one stencil shows of each output. Terms are those of the series in the step."""

    first: Data
    second: Data
    tail: Data
    gain: Data  # of the first term, on noise
    one_sided: Data


class Differences:
    """Stencils that move many variables at once. `direction` is a random one, for the check."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler, self._axes = sampler, axes(sampler.caller.x)
        self._centre = sampler.centre(self._axes)[0]
        x, scale = self._axes.origin, self._axes.scale
        self._scale = np.maximum(scale, np.quantile(scale, _OUTLIERS, method="lower"))
        below, above = (_ROOM * room.ravel() for room in sampler.region.room)
        if (x > 0).all():  # f may need them to be positive
            below = np.minimum(below, x / 2)
        radius, narrow = _RADIUS * self._scale, np.minimum(below, above)
        self._cramped = (narrow < _CRAMPED * radius) & (below != above)
        factors = random_factors(x.size)
        sign = np.sign(np.where(self._cramped, above - below, factors))
        room = np.where(self._cramped, np.maximum(below, above), narrow)
        self._step = sign * np.minimum(radius, room)
        self.direction = self._step * np.abs(factors)
        self._rounding = sampler.epsilon * np.abs(self._centre)

    @functools.cached_property
    def _oblique(self) -> Sample:
        return self._sample(self.direction)

    def first_pass(self, pattern: Pattern, colouring: Colouring) -> Results:
        """An entry that this leaves to the search has the status FAILED."""
        colours, rows, columns = colouring
        fields = np.zeros((len(Sample._fields), pattern.nnz))
        for entries in progress(_groups(colours[columns]), "Differentiating"):
            moving = np.zeros(len(colours), bool)
            moving[columns[entries]] = True
            fields[:, entries] = [
                field[rows[entries]] for field in self._sample(self._step * moving)
            ]
        sample, step = Sample(*fields), self._step[columns]
        value, span = sample.first / step, np.maximum(self._scale, 1.0)[columns]

        def by_row(terms: Data) -> Data:
            return np.bincount(rows, np.nan_to_num(np.abs(terms), posinf=0.0), len(self._centre))

        # Near a root f is small, but the terms that cancel in it are not.
        self._rounding += self._sampler.epsilon * by_row(value * self._axes.origin[columns])
        tail = np.nan_to_num(self._oblique.tail, posinf=0.0)
        np.fmax.at(tail, rows, sample.tail)
        error = sample.gain * self._noise(tail)[rows] / np.abs(step)
        change = by_row(value * span) + by_row(sample.second / _RADIUS**2)
        bend = by_row(sample.second * (span / step) ** 2)  # the measure of a stationary row
        change = np.fmax(change, np.minimum(bend, np.abs(self._centre)))
        flat = (sample.first == 0) & (sample.tail == 0)
        good = np.where(flat, np.abs(step) > self._axes.rounding_radius[columns], True)
        good &= (error <= _TOLERANCE * np.fmax(np.abs(value), change[rows] / span)) | (
            flat & (change[rows] == 0)
        )
        good &= np.isfinite(value + error)
        results = blank_results(1, np.isfinite(self._centre)[rows, None])
        results.values[0, :, 0], results.error[:, 0] = value, error
        results.status[good] = Status.CONVERGED
        one_sided = Method.ONE_SIDED_REAL_DIFFERENCES
        results.method[good, 0] = np.where(sample.one_sided, one_sided, Method.REAL_DIFFERENCES)[
            good
        ]
        return results

    def along(self, v: Data) -> tuple[Data, Data]:
        """The derivative along `direction` or a part of it, and its error."""
        sample = self._oblique if v is self.direction else self._sample(v)
        error = sample.gain * self._noise(sample.tail)
        size = np.abs(sample.first) + np.abs(sample.second) / _RADIUS
        smooth = sample.tail <= _TOLERANCE * size + _NOISE_MARGIN * self._rounding
        if (smooth | ~np.isfinite(self._centre)).all():
            return sample.first, error
        value, error = np.where(smooth, [sample.first, error], self._searched(v, 1))
        return value, error

    def curvature(self, v: Data) -> tuple[Data, Data]:
        """Likewise the second derivative of a scalar f."""
        value, error = self._searched(v, 2)[:, 0]
        return value, error

    def _searched(self, v: Data, order: int) -> Data:
        found = differentiate(Task(self._sampler, self._line(v / _RADIUS), order))
        return np.where(found.found, [found.value, found.error], np.nan)[:, 0] * _RADIUS**order

    def _line(self, v: Data) -> Lines:
        moving = np.flatnonzero(v)
        return oblique(self._sampler.caller.x, moving[None], v[None, moving])

    def _noise(self, tail: Data) -> Data:
        return np.maximum(_NOISE_MARGIN * tail, _ROUNDING_MARGIN * self._rounding)  # type: ignore[no-any-return]

    def _sample(self, step: Data) -> Sample:
        one_sided = self._cramped[step != 0].any()
        stencil = stencils.differences(2, int(one_sided), _POINTS)
        changes = np.full((len(stencil.offsets), len(self._centre)), np.nan)
        if step.any():
            values = self._sampler.at(Numbers.REAL, self._line(step), stencil.offsets[:, None])
            changes = values[:, 0] - self._centre
        first, second = stencil.weights[:2] @ changes
        tail = np.abs(stencil.tail[-_NOISE_TERMS:] @ changes).max(axis=0)
        gain = np.linalg.norm(np.append(stencil.weights[0], stencil.weights[0].sum()))
        return Sample(first, second, tail, np.full(len(tail), gain), np.full(len(tail), one_sided))


def searched(sampler: Sampler, pattern: Pattern, colouring: Colouring, wanted: Data) -> Results:
    """The `wanted` entries, in order. The columns of one colour make an elementwise function."""
    colours, rows, columns = colouring.colours, *(each[wanted] for each in places(pattern))
    lengths = np.bincount(columns)
    classes = np.frexp(lengths // _SHORT_COLUMN)[1][columns]
    results = blank_results(1, np.ones((len(rows), 1), bool))
    for entries in _groups(classes * len(colours) + colours[columns]):
        entries = entries[np.argsort(columns[entries], kind="stable")]
        moving, starts, line = np.unique(columns[entries], return_index=True, return_inverse=True)
        output = np.arange(len(entries)) - starts[line]
        table = np.tile(rows[entries[starts]], (output.max() + 1, 1))  # a short column repeats
        table[output, line] = rows[entries]
        own = _of_columns(sampler, moving, table)
        lines = axes(own.caller.x)
        found = differentiate(Task(own, lines, 1))
        change = np.zeros(pattern.shape[0])
        np.fmax.at(change, table.T, np.abs(found.value) * lines.span[:, None])
        found = found.ignoring_negligible(lines, change[table.T])
        results.put(entries, Results(*(field[..., line, output, None] for field in found)))
        sampler.log.evaluations += own.log.evaluations
    return results


class _Columns:
    """The `rows` of f, as a function of the variables that are `moving`."""

    def __init__(self, caller: BatchCaller, moving: Data, rows: Data) -> None:
        self.f: Callable[[Any], Any] = caller.f
        self.x, self.moving, self.rows = caller.x, moving, rows
        wrapping(self.f, self)

    def __call__(self, z: Any) -> Any:
        batch = z.shape[1:]  # that of a vectorized call
        point = np.zeros_like(z, shape=(self.x.size, *batch))
        point[...] = self.x.reshape(-1, *[1] * len(batch))
        point[self.moving] = z
        result = self.f(point.reshape(self.x.shape + batch))
        result = z.lift(result) if type(z) is Array else np.ma.filled(result, np.nan)
        return result.reshape(-1, *batch)[self.rows]


def _of_columns(sampler: Sampler, moving: Data, rows: Data) -> Sampler:
    whole, region = sampler.caller, Region(*(field.ravel()[moving] for field in sampler.region))
    f = _Columns(whole, moving, rows)
    caller = BatchCaller(f, region.x, whole.value.ravel()[rows], whole.batching)
    return Sampler(caller, sampler.workers, True, 0, region, sampler.method)


def _groups(keys: Data) -> list[Data]:
    """The positions of each distinct key."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []
