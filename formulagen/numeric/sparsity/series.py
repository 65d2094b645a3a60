"""Sparse derivatives by Taylor arithmetic, with a direction for each colour.

A Hessian is the Jacobian of the gradient, which reverse mode adds to a trace of f. Both functions
raise `Unsupported` if Taylor numbers cannot follow f, or if they disagree with plain calls.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.arrays.series import EPSILON
from ...runtime.arrays.taylor import Taylor
from ...runtime.errors import Unsupported
from ...runtime.graph.reverse import gradient
from ...runtime.model.checking import mismatch
from ..derivatives import taylor
from ..derivatives.expansion import ITERATES, TIED, USE_AUTO, Expander
from ..derivatives.lines import Data, axes
from ..derivatives.sampling import Sampler
from ..derivatives.taylor import Derivatives
from .checking import random_factors, unexplained
from .colouring import Colouring, Pattern, colour_symmetric, places
from .replay import Replay
from .tracing import Path

Slopes = Callable[[Data], tuple[Data, Data]]  # directions as columns → J times them, and its error

_TABLE = 2**21  # nodes times directions in one replay
_MARGIN = 4  # on a bound, for the rounding of what it is compared with
# The steps at which a trace is held against f. The first may cross a branch; the last is still
# longer than the tolerance of most iterations.
_STEPS = 2.0**-12, -(2.0**-12), 2.0**-17, -(2.0**-17)


def jacobian(sampler: Sampler, pattern: Pattern, colouring: Colouring) -> Derivatives:
    f, x = taylor.expander(sampler), sampler.caller.x
    line, series = taylor.oblique_series(sampler, 1)
    slopes = functools.partial(_slopes, f, x)

    def counted(directions: Data) -> tuple[Data, Data]:
        sampler.log.evaluations += 1
        return slopes(directions)

    jobs = taylor.slices(colouring.size, taylor.directions_per_call(series.system))
    sampler.log.evaluations += len(jobs)
    blocks = taylor.spread(sampler, functools.partial(_block, slopes, colouring), jobs)
    value, error = _joined(blocks, pattern.nnz)
    _check(x, pattern, value, error, counted)

    rows, columns = places(pattern)
    span = np.maximum(np.abs(x.ravel()), 1.0)[columns]
    terms = (np.abs(series.c) - series.e)[..., 0] * line.span ** np.arange(3)[:, None]
    error[~np.isfinite(terms.sum(axis=0))[rows]] = np.inf
    change = np.fmax.reduce(terms)
    np.fmax.at(change, rows, (np.abs(value) - error) * span)
    return _found(value, error, change[rows] / span, series.e[0, rows, 0], series.system.operations)


def hessian(sampler: Sampler, pattern: Pattern, path: Path) -> tuple[Derivatives, Data]:
    """With the entries that lie on a kink, which are the mean of its two sides."""
    if path.iterates:
        raise Unsupported(*ITERATES)
    if path.tied:
        raise Unsupported(*TIED)
    x, (y,) = sampler.caller.x.ravel(), path.y
    # With a variable weight of 1 no adjoint is folded to a constant, out of sight of the bound.
    replay = Replay([*gradient(y * y.graph.input("weight"), path.x), y], path.x)
    if "floor" in replay.operations:  # which may be the rounding of something smooth
        taylor.oblique_series(sampler, 2)
    colouring = colour_symmetric(pattern)
    ahead = _on_side(replay, x, 1, pattern, colouring)
    behind = _on_side(replay, x, -1, pattern, colouring) if ahead.tied else ahead
    _require_faithful(sampler, replay, [ahead, behind])

    rows, columns = places(pattern)
    apart, errors = np.abs(ahead.value - behind.value), ahead.error + behind.error
    bends = np.abs(ahead.start - behind.start) > ahead.noise + behind.noise
    kink = (apart > errors) | (bends[rows] & bends[columns])
    value, error = (ahead.value + behind.value) / 2, (apart + errors) / 2
    span = np.maximum(np.abs(x), 1.0)
    spans = span[rows] * span[columns]
    terms = (np.abs(ahead.start) - ahead.noise) * np.append(span, 1), (abs(value) - error) * spans
    size = np.fmax.reduce(np.concatenate(terms)) / spans
    noise = np.full(pattern.nnz, ahead.noise[-1])
    return _found(value, error, size, noise, replay.size // x.size), kink


class _Side(NamedTuple):
    value: Data
    error: Data
    start: Data  # the gradient, and then f(x)
    noise: Data  # their errors
    tied: bool


def _on_side(replay: Replay, x: Data, side: int, pattern: Pattern, colouring: Colouring) -> _Side:
    """Each tie goes the way it would a little along one random direction, or against it."""
    leading = side * random_factors(x.size)[:, None]

    last: tuple[Taylor, Data]  # any replay gives the gradient too

    def slopes(directions: Data) -> tuple[Data, Data]:
        nonlocal last
        system = Taylor(1, 1 + directions.shape[1])
        system.one_sided = True
        with system.watching():
            point = Array(system.variable(x, np.hstack([leading, directions])), system)
            last = system, replay(point).data
        value, error = system.coefficient(last[1], 1)
        return value[:-1, 1:, 0], error[:-1, 1:, 0]

    jobs = taylor.slices(colouring.size, max(1, _TABLE // replay.size))
    value, error = _joined([_block(slopes, colouring, job) for job in jobs], pattern.nnz)
    _check(x, pattern, value, error, slopes)
    system, data = last
    start, noise = (part.ravel() for part in system.coefficient(data, 0))
    return _Side(value, error, start, noise, system.tied)


def _require_faithful(sampler: Sampler, replay: Replay, sides: list[_Side]) -> None:
    """The trace must give what f does, at x and a short step away."""
    f, region = taylor.expander(sampler), sampler.region
    plain = float(sampler.caller.value.item())
    if not all(abs(s.start[-1] - plain) <= _MARGIN * s.noise[-1] for s in sides):
        raise mismatch()
    direction = (random_factors(region.x.size) * axes(region.x).scale).reshape(region.x.shape)
    for step in _STEPS:
        point, system = region.moved(step * direction), Taylor()
        traced = replay(Array(system.variable(point.ravel(), 0.0), system)).data
        value, error = (part.flat[-1] for part in system.coefficient(traced, 0))
        sampler.log.evaluations += 1
        if abs(f.plain(point)[0] - value) <= _MARGIN * (error + EPSILON * abs(value)):
            return
    raise Unsupported("its trace does not predict its values near x", USE_AUTO)


def _slopes(f: Expander, x: Data, directions: Data) -> tuple[Data, Data]:
    value, error = f(x, directions.reshape(*x.shape, -1)).coefficient(1)
    return value[..., 0], error[..., 0]


def _block(slopes: Slopes, colouring: Colouring, part: slice) -> tuple[Data, Data, Data]:
    """The entries that these colours give, with their values and errors."""
    colours = colouring.colours[colouring.columns]
    entries = np.flatnonzero((colours >= part.start) & (colours < part.stop))
    value, error = slopes(1.0 * (colouring.colours[:, None] == np.arange(part.start, part.stop)))
    place = colouring.rows[entries], colours[entries] - part.start
    return entries, value[place], error[place]


def _joined(blocks: list[tuple[Data, Data, Data]], count: int) -> tuple[Data, Data]:
    value, error = np.empty((2, count))
    for entries, values, errors in blocks:
        value[entries], error[entries] = values, errors
    return value, error


def _check(x: Data, pattern: Pattern, value: Data, error: Data, slopes: Slopes) -> None:
    """Along two directions, since a variable near zero may or may not have a small scale."""

    def along(v: Data) -> tuple[Data, Data]:
        slope, bound = slopes(v[:, None])
        return slope[:, 0], bound[:, 0]

    factors = random_factors(x.size)
    directions = np.array([factors, factors * axes(x).scale])
    for v, *found in zip(directions, *(part.T for part in slopes(directions.T)), strict=True):
        if unexplained(pattern, value, error, v, found, along).any():
            raise Unsupported("its derivatives change from call to call", "keep no state in it")


def _found(value: Data, error: Data, size: Data, noise: Data, operations: int) -> Derivatives:
    fields: list[Any] = [field[:, None] for field in (value, error, size, size, noise)]
    return Derivatives._make([*fields, operations, True])  # f may have cancelled
