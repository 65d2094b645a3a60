"""The values of f along lines: in batches, on workers, and always as real outputs."""

from typing import Any, NamedTuple

import numpy as np

from ...runtime.errors import Unsupported
from ...runtime.progress import progress
from ...runtime.workers import Mapper
from .calling import Batch, BatchCaller, Batching, CallLog, Numbers
from .lines import Data, Lines
from .region import Region

_CALL_SIZE = 8000  # numbers in the argument of a vectorized call, which then stays in the cache
_MIN_COLUMNS = 16  # of such a call, so that its overhead is shared
_JOBS_PER_WORKER = 32  # enough to even out the load and to move a progress bar
_CLASSIC_STEP = 2.0**-120  # as a share of the line's scale; its truncation error is nil
_MIN_CLASSIC_STEP = 2.0**-1040  # a subnormal number that still has 34 bits


class ClassicStep(NamedTuple):
    """The result of the classic complex step."""

    slope: Data
    underflow: Data  # its resolution


class Sampler:
    """Arrays of results end in (lines, outputs). A complex output counts as two real ones."""

    def __init__(
        self,
        caller: BatchCaller,
        workers: Mapper,
        elementwise: bool,
        calls: int,
        region: Region,
        method: str,
    ) -> None:
        self.region, self.method = region, method
        self.caller, self.workers, self.elementwise = caller, workers, elementwise
        self.log = CallLog(evaluations=calls)
        self.is_complex = caller.value.dtype.kind == "c"
        self.accepts = {Numbers.REAL: True}
        if method == "real":
            self.accepts = {numbers: numbers is Numbers.REAL for numbers in Numbers}
        if self.is_complex:
            self.accepts[Numbers.RIGHT] = False
        kind: Any = caller.value.dtype if caller.value.dtype.kind in "fc" else np.dtype(float)
        self.epsilon = max(float(np.finfo(kind).eps), float(np.finfo(float).eps))
        value = caller.value.reshape(-1, caller.x.size if elementwise else 1).T
        parts = [value.real, value.imag] if self.is_complex else [value]
        self._centre = np.concatenate(parts, axis=1).astype(float)

    def centre(self, lines: Lines) -> Data:
        """f(x)."""
        if self.elementwise:
            return self._centre[lines.coordinates[:, 0]]
        return np.broadcast_to(self._centre, (len(lines.scale), self._centre.size))

    def at(self, numbers: Numbers, lines: Lines, t: Data) -> Data:
        """f at `t`, which has the shape (points, lines). Outside the region it is NaN, uncalled."""
        inside = self.region.holds(lines, t)
        if not inside.all():
            values = self.at(numbers, lines, np.where(inside, t, 0))
            return np.where(inside[..., None], values, np.nan * values)
        values = self._values(numbers, lines, t)
        if self.is_complex:  # its real and imaginary parts each have a continuation of their own
            mirror = values if numbers is Numbers.REAL else self._values(numbers, lines, t.conj())
            values = (
                np.concatenate([values + mirror.conj(), (values - mirror.conj()) * -1j], -1) / 2
            )
        if numbers is Numbers.REAL:
            return np.where(values.imag == 0, values.real, np.nan)
        return values

    def classic_step(self, lines: Lines, numbers: Numbers = Numbers.RIGHT) -> ClassicStep:
        """Im f(x + ih) / h, which subtracts nothing (Squire and Trapp, SIAM Review 40, 1998)."""
        power_of_two = np.ldexp(1.0, np.frexp(lines.scale)[1])
        h = np.maximum(_CLASSIC_STEP * power_of_two, _MIN_CLASSIC_STEP)[:, None]
        slope = self.at(numbers, lines, 1j * h.T)[0].imag / h
        # Not 2**-1072 / h at once, since arithmetic on subnormal numbers is slow.
        return ClassicStep(slope, np.broadcast_to(2.0**-972 / (2.0**100 * h), slope.shape))

    def _values(self, numbers: Numbers, lines: Lines, t: Data) -> Data:
        if not self.elementwise:
            offsets = (t[..., None] * lines.weight).reshape(t.size, -1)
            values = self._run(Batch(numbers, np.tile(lines.coordinates, (len(t), 1)), offsets))
            return values.reshape(*t.shape, -1)
        moving = lines.coordinates[:, 0]
        values = self._run(Batch(numbers, np.broadcast_to(moving, t.shape), t))
        if self.caller.batching is Batching.SUBSET:
            return values.reshape(len(t), -1, len(moving)).swapaxes(1, 2)
        return values.reshape(len(t), -1, self.caller.x.size).swapaxes(1, 2)[:, moving]

    def _run(self, batch: Batch) -> Data:
        done = [] if batch.numbers in self.accepts else self._probe(batch)
        if not self.accepts[batch.numbers]:
            raise Unsupported("f does not take this kind of number")
        start, count = sum(map(len, done)), len(batch.offsets)
        done += self._map(_split(batch, start, count, self._batch_size(count - start)))
        return done[0] if len(done) == 1 else np.concatenate(done)

    def _probe(self, batch: Batch) -> list[Data]:
        """Try a new kind of number on the first points, before the rest are spent on it."""
        self.log.failed = False
        count = 1 if batch.numbers is Numbers.COMPLEX else min(2, len(batch.offsets))
        done = self._map(_split(batch, 0, count, 1))
        self.accepts[batch.numbers] = not self.log.failed
        return done

    def _map(self, batches: list[Batch]) -> list[Data]:
        if not batches:
            return []
        results = self.workers.map(self.caller, progress(batches, "Differentiating"))
        return [self._logged(*result) for result in results]

    def _logged(self, values: Data, log: CallLog) -> Data:
        self.log.add(log)
        return values

    def _batch_size(self, count: int) -> int:
        """Points that share a call do so whatever the workers, so that results never differ."""
        if self.caller.batching is Batching.SUBSET:
            return max(1, count)
        cached = max(1, _CALL_SIZE // self.caller.x.size)
        if self.caller.batching is Batching.COLUMNS:
            return max(_MIN_COLUMNS, cached)
        return min(cached, 1 + count // (_JOBS_PER_WORKER * self.workers.size))


def _split(batch: Batch, start: int, stop: int, size: int) -> list[Batch]:
    parts = (slice(i, min(i + size, stop)) for i in range(start, stop, size))
    return [Batch(batch.numbers, batch.coordinates[part], batch.offsets[part]) for part in parts]
