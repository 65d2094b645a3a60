"""Calling the user's function at a batch of points. This part is sent to the workers."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.arrays.complex import Complex
from ...runtime.model import call, differs, wrapping
from ...runtime.model.continuation import one_sided
from ...runtime.model.quiet import without_tracebacks
from ...runtime.stencil.casts import refusing_casts
from .lines import Data

JUMP = complex(np.inf, np.inf)  # stands for the values of a branch that misses f(x)
_CONTINUITY = 1e-14  # the relative rounding by which a branch may miss f(x)


class Numbers(Enum):
    """What f is given."""

    REAL = auto()
    COMPLEX = auto()
    RIGHT = auto()  # the complex-safe array, which at a kink takes the branch ahead of x
    LEFT = auto()  # likewise, with the branch behind x


_SIDES = {Numbers.RIGHT: 1, Numbers.LEFT: -1}


class Batching(Enum):
    """How points are handed to f."""

    SINGLY = auto()
    COLUMNS = auto()  # a vectorized f takes a batch as the columns of a matrix
    SUBSET = auto()  # an elementwise f takes only the elements that move, and a batch in one call


class Batch(NamedTuple):
    """Point i is x with offsets[i] added at coordinates[i]."""

    numbers: Numbers
    coordinates: Data
    offsets: Data


@dataclass
class CallLog:
    """What happened in the calls."""

    evaluations: int = 0
    failed: bool = False  # f raised
    tied: bool = False  # a branch of f changes exactly at x
    branched: bool = False  # f may do something else with real numbers a little way off

    def add(self, other: "CallLog") -> None:
        self.evaluations += other.evaluations
        self.failed |= other.failed
        self.tied |= other.tied
        self.branched |= other.branched


class _BranchRecorder(Complex):
    """Complex numbers that note whether f compared them."""

    branched = False

    def decide(self, relation: np.ufunc, a: Data, b: Data) -> Data:
        self.branched = True
        return super().decide(relation, a, b)


@dataclass(frozen=True)
class BatchCaller:
    f: Callable[[Any], Any]
    x: Data
    value: Data  # f(x)
    batching: Batching

    def __call__(self, batch: Batch) -> tuple[Data, CallLog]:
        """A row for each point, with f's values flattened. Where f raises, they are NaN."""
        log = CallLog()
        x, value, points = self._points(batch)
        if self.batching is Batching.COLUMNS:
            x, value = x[..., None], np.repeat(value[..., None], len(points), axis=-1)
            calls = [np.moveaxis(points, 0, -1)[None]]
        elif self.batching is Batching.SUBSET and batch.numbers in _SIDES:
            calls = [points]
        else:
            calls = list(points[:, None])
        with np.errstate(all="ignore"):
            values = np.concatenate([self._call(batch.numbers, x, value, z, log) for z in calls])
        values = np.moveaxis(values, -1, 0) if self.batching is Batching.COLUMNS else values
        return values.reshape(len(points), -1), log

    def _points(self, batch: Batch) -> tuple[Data, Data, Data]:
        """As much of x and of f(x) as takes part, and the points along a new first axis."""
        x, value, (_, coordinates, offsets) = self.x, self.value, batch
        if self.batching is not Batching.SUBSET:
            points = np.repeat(x.reshape(-1, 1).astype(offsets.dtype), len(offsets), axis=1)
            points[coordinates, np.arange(len(offsets))[:, None]] += offsets
            return x, value, points.T.reshape(-1, *x.shape)
        if coordinates.shape[1] < x.size:
            value = value.reshape(*value.shape[: -x.ndim], -1)[..., coordinates[0]]
            x = x.ravel()[coordinates[0]]
        return x, value, x + offsets.reshape(-1, *x.shape)

    def _call(self, numbers: Numbers, x: Data, value: Data, points: Data, log: CallLog) -> Data:
        """One call. `points` starts with an axis that f does not see, and so does the result."""
        count = points.shape[-1] if self.batching is Batching.COLUMNS else len(points)

        def plain() -> Any:
            return self.f(points[0].copy())

        log.evaluations += count
        try:
            if numbers in _SIDES:
                return _continued(self.f, x, value, points, _SIDES[numbers], log, count)
            bare = numbers is Numbers.COMPLEX
            result = without_tracebacks(lambda: refusing_casts(plain)) if bare else plain()
            return _fitted(np.array(result, complex)[None], value.shape)
        except Exception:  # away from x, this only marks the end of f's domain
            log.failed = True
            return np.full((len(points), *value.shape), complex(np.nan, np.nan))


def _continued(
    f: Callable[..., Any], x: Data, value: Data, points: Data, side: int, log: CallLog, count: int
) -> Data:
    def components_first(data: Data) -> Data:
        return _fitted(np.moveaxis(data[..., 0], -1, 0), value.shape)

    components = np.empty((*points.shape[1:], 1 + len(points), 1), complex)
    components[..., 0, 0], components[..., 1:, 0] = x, np.moveaxis(points, 0, -1)
    system = _BranchRecorder(*components.shape[-2:])
    result = components_first(call(f, Array(components, system)).data)
    log.branched |= system.branched or differs(result[0].real, value)
    if not system.tied:
        return result[1:]
    log.tied = True
    log.evaluations += count
    sides = one_sided(wrapping(f, lambda z, _: f(z)), components, {}, side)
    centres, values = map(components_first, sides)
    jump = np.abs(centres - value) > _CONTINUITY * (np.abs(value) + np.abs(values))
    return np.where(jump, JUMP, values)


def _fitted(rows: Data, shape: tuple[int, ...]) -> Data:
    """Each row in the shape that f had at x. A constant is spread out."""
    if rows.ndim == 1 and shape:
        return np.multiply.outer(rows, np.ones(shape))
    return rows.reshape(len(rows), *shape)
