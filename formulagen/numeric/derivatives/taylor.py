"""Derivatives by Taylor arithmetic, with the running bound on rounding as their error.

Every function here raises `Unsupported` if f does not take Taylor numbers or fails a check.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays.series import EPSILON
from ...runtime.errors import Unsupported
from ...runtime.progress import progress
from .calling import Batching
from .confirming import LONG_STEP, Line, Series, confirmed, series_along
from .expansion import USE_AUTO, Expander, Recorder
from .lines import Data, axes, diagonal
from .region import Region
from .sampling import Sampler

_POINTS = 2**13  # of an elementwise f in one call, whose arrays then stay in the cache
_CACHED = 2**15  # coefficients in a typical array inside f, for the same reason
_LARGEST = 2**21  # coefficients in its largest array
_FEW_DIRECTIONS = 32  # with fewer, numpy's inner loops are too short to be quick
# glibc returns freed memory to the system above twice the largest block that it has freed. Without
# one such block, which is never touched, page faults take as long as the arithmetic.
_HEAP = 30 * 2**20
_UNCONFIRMED = "its series does not predict its values near x", USE_AUTO


class Derivatives(NamedTuple):
    """Each array broadcasts to (entries, outputs). An entry that was not found is not finite."""

    value: Data
    error: Data
    size: Data  # that the derivative has a little way from x, even if it is zero at x
    scale: Data  # that it would have if it changed f by as much as the other terms do
    noise: Data  # the bound on the rounding of f(x)
    operations: int  # in one call of f
    cancelled: bool  # in a single subtraction


def expander(sampler: Sampler) -> Expander:
    if sampler.is_complex:
        raise Unsupported("its values are complex", "take the real and imaginary parts apart")
    caller = sampler.caller
    return Expander(caller.f, caller.value.shape, caller.batching is Batching.COLUMNS)


def at_points(sampler: Sampler, order: int) -> Derivatives:
    """The derivative at a number, or at each point of an elementwise f."""
    f, region, value = expander(sampler), sampler.region, sampler.caller.value
    value = value.reshape(-1, region.x.size).astype(float)
    if sampler.caller.batching is not Batching.SUBSET:
        jobs = [(f.shape, region, value)]
    else:
        outputs, fields = f.shape[: -region.x.ndim], [field.ravel() for field in region]
        jobs = [
            ((*outputs, len(fields[0][part])), Region(*(a[part] for a in fields)), value[:, part])
            for part in slices(region.x.size, _POINTS)
        ]
    sampler.log.evaluations += 1
    degree = order + 1 if value.size <= _POINTS else max(order, 2)  # a spare term serves the check
    work = functools.partial(_points, f, order, degree)
    parts, calls = zip(*spread(sampler, work, jobs), strict=True)
    sampler.log.evaluations += max(calls)
    if len(parts) == 1:
        return parts[0]  # type: ignore[no-any-return]
    *arrays, operations, cancelled = zip(*parts, strict=True)
    return Derivatives._make([*map(np.concatenate, arrays), max(operations), any(cancelled)])


def _points(
    f: Expander, order: int, degree: int, job: tuple[Any, Region, Data]
) -> tuple[Derivatives, int]:
    """With the number of calls that the check took."""
    shape, region, value = job
    f, calls = f._replace(shape=shape), itertools.count()
    line = Line(region, 1.0, np.maximum(np.abs(region.x.ravel()), 1.0))
    with np.errstate(all="ignore"):
        series = series_along(f, region.x, 1.0, degree)
        reach = series.reach(line.span)
        holds = confirmed(f, line, series, value, reach, calls.__next__) & np.isfinite(value)
        c, e, factorial = series.c, series.e, float(math.factorial(order))
        known = np.abs(c) - e
        scale = functools.reduce(lambda a, b: np.fmax(a / line.span, b), known[: order + 1])
        size = np.fmax(known[order], known[-1] * reach) if degree > order else scale
        error = np.where(holds & np.isfinite(c[-1]), e[order] + EPSILON * np.abs(c[order]), np.inf)
        fields = [(field * factorial).T for field in (c[order], error, size, scale)]
    record = series.system.operations, series.system.cancelled
    return Derivatives._make([*fields, e[0].T, *record]), next(calls)


def partial_derivatives(sampler: Sampler, order: int) -> Derivatives:
    """The Jacobian or the Hessian, with its entries flattened."""
    f, x = expander(sampler), sampler.caller.x
    line, series = oblique_series(sampler, order)
    width = directions_per_call(series.system)
    if order == 1:
        jobs: list[tuple[slice, ...]] = [(part,) for part in slices(x.size, width)]
    else:  # the blocks of one triangle
        parts = slices(x.size, math.isqrt(width))
        jobs = list(itertools.combinations_with_replacement(parts, 2))
    value, error = np.empty((2, *(x.size,) * order, math.prod(f.shape)))
    sampler.log.evaluations += len(jobs)
    blocks = spread(sampler, functools.partial(_block, f, x), jobs)
    for place, block in zip(jobs, blocks, strict=True):
        for whole, part in zip((value, error), block, strict=True):
            whole[place] = part
            if order == 2:
                whole[place[::-1]] = part.swapaxes(0, 1)
    value, error = (a.reshape(x.size**order, -1) for a in (value, error))

    u, span = line.u.ravel(), np.maximum(np.abs(x.ravel()), 1.0)
    if order == 2:
        u, span = np.outer(u, u / 2).ravel(), np.outer(span, span).ravel()
    rounding = np.abs(u) @ (error + len(u) * EPSILON * np.abs(value)) + series.e[order, :, 0]
    if (np.abs(u @ value - series.c[order, :, 0]) > 2 * rounding).any():
        raise Unsupported("its derivatives change from call to call", "keep no state in it")
    terms = (np.abs(series.c) - series.e)[..., 0] * line.span ** np.arange(order + 2)[:, None]
    change = np.fmax.reduce(np.vstack([terms, (np.abs(value) - error) * span[:, None]]))
    error[:, ~np.isfinite(terms.sum(axis=0) + sampler.caller.value.ravel())] = np.inf
    size = change / span[:, None]
    record = series.system.operations, series.system.cancelled
    return Derivatives(value, error, size, size, series.e[0].T, *record)


def oblique_series(sampler: Sampler, order: int) -> tuple[Line, Series]:
    """The confirmed series along one line on which every coordinate moves, to `order` + 1."""
    f, region = expander(sampler), sampler.region
    x = region.x
    u = np.copysign(diagonal(x, axes(x)).weight.reshape(x.shape), x)
    u = (region.moved(LONG_STEP * u) - x) / LONG_STEP
    line = Line(region, u, np.min(np.maximum(np.abs(x), 1.0) / np.abs(u)).reshape(1))

    def count() -> None:
        sampler.log.evaluations += 1

    count()
    series = series_along(f, x, u, order + 1)
    value = sampler.caller.value.reshape(-1, 1) * 1.0
    if not confirmed(f, line, series, value, series.reach(np.ones(1)), count).all():
        raise Unsupported(*_UNCONFIRMED)
    return line, series


def directions_per_call(record: Recorder) -> int:
    """As many as suit the arrays that f made in an earlier call."""
    typical = max(record.numbers // max(record.operations, 1), 1)
    return max(min(max(_CACHED // typical, _FEW_DIRECTIONS), _LARGEST // record.largest), 1)


def _block(f: Expander, x: Data, place: tuple[slice, ...]) -> tuple[Data, Data]:
    """The entries for these rows, or rows and columns, and their errors, with the outputs last."""
    u, *v = (np.eye(x.size, s.stop - s.start, -s.start).reshape(*x.shape, -1) for s in place)
    parts = f(x, u, 1, v[0] if v else None).coefficient(-1)
    if not v:
        return parts[0][..., 0].T, parts[1][..., 0].T
    value, error = (np.moveaxis(part, 0, -1) for part in parts)
    if place[0] == place[1]:  # the two triangles are rounded differently
        upper = np.triu(np.ones(value.shape[:2], bool))[..., None]
        value, error = (np.where(upper, a, a.swapaxes(0, 1)) for a in (value, error))
    return value, error


def slices(count: int, most: int) -> list[slice]:
    """Of about equal length."""
    pieces = -(-count // most)
    return [slice(count * i // pieces, count * (i + 1) // pieces) for i in range(pieces)]


def spread(sampler: Sampler, function: Callable[[Any], Any], jobs: list[Any]) -> list[Any]:
    if len(jobs) == 1:
        return [function(jobs[0])]
    results = sampler.workers.map(
        functools.partial(_unless_refused, function), progress(jobs, "Differentiating")
    )
    for result in results:
        if isinstance(result, Unsupported):
            raise result
    return results


def _unless_refused(function: Callable[[Any], Any], job: Any) -> Any:
    """A refusal comes back as a result, or a pool would take it for a fault of its own."""
    np.empty(_HEAP, np.uint8)
    try:
        return function(job)
    except Unsupported as refusal:
        return refusal
