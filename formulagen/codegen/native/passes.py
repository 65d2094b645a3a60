"""A kernel's pass over a series, in pieces short enough to be interrupted, on all cores."""

import ctypes
import itertools
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np

from ...runtime.arrays.system import Data
from ...runtime.filters.inputs import reals
from ...runtime.filters.series import Series
from ...runtime.progress import progress
from .arguments import columns_of, require_doubles
from .kernel import Column, Job, Kernel, Source, address
from .stages import Stage

_PIECE = 0.1  # seconds in C, between chances to see Ctrl-C
_WORTH_THREADS = 0.003  # seconds
_FIRST = ("predict", "update", "skip")


class Pass:
    """The arrays that C works on. `steps` counts each track's: forward over the rows, then back."""

    def __init__(
        self,
        kernel: Kernel,
        series: Series,
        steady: Mapping[str, Data],
        start: tuple[Data, Data],
        smooth: bool = False,
    ) -> None:
        """`steady` holds each stage's packed arguments; they, x0 and L0 end in `kernel.depth`."""
        self.kernel, self.series = kernel, series
        self._held: list[Any] = []  # what C has pointers to
        (tracks, rows, _), n, m = series.z.shape, kernel.n, kernel.m
        self.length = 2 * rows - 1 if smooth else rows
        self.steps = np.zeros(tracks, np.int64)
        self.states = np.zeros((tracks, kernel.state_size, kernel.depth))
        self.states[:, :n] = start[0]
        self.states[:, n:-1] = start[1].swapaxes(0, 1).reshape(n * n, -1)

        job = self._job = Job(rows, _FIRST.index(series.first))
        for stage in kernel.stages:
            setattr(job, stage.name, self._source(stage, steady[stage.name]))
        job.z = self._hold(series.z, tracks, rows, m)
        job.states = address(self.states, tracks, kernel.state_size, kernel.depth)
        job.steps = address(self.steps, tracks, dtype=np.int64)

        shapes = {"x": (n,), "P": (n, n), "innovation": (m,), "S": (m, m), "nis": (), "gated": ()}
        shapes |= {"shifts": (n,)} if smooth else {}
        self.outputs: dict[str, Data] = {}
        for name, shape in shapes.items() if kernel.numbers != "dual" else ():
            dtype = bool if name == "gated" else float
            array = self.outputs[name] = np.empty((tracks, rows, *shape), dtype)
            setattr(job, name, address(array, tracks, rows, *shape, dtype=dtype))

    def finish(self, first: int, last: int, description: str) -> None:
        """Take these tracks, which are at the same step, as far as C can."""
        begin = int(self.steps[first])
        seconds = self.kernel.cost * (last - first) * (self.length - begin)
        if seconds < (_WORTH_THREADS if last - first > self.kernel.tracks else _PIECE):
            self.kernel.advance(ctypes.byref(self._job), first, last, begin, self.length)
            return
        for _ in progress(self._percents(first, last, begin), description, 100):
            pass

    def _percents(self, first: int, last: int, begin: int) -> Iterator[int]:
        group, job = self.kernel.tracks, ctypes.byref(self._job)
        share = group * -((first - last) // (group * _cores()))
        shares = [(start, min(start + share, last)) for start in range(first, last, share)]
        count, shown = _PIECE / (self.kernel.cost * share), 0
        with ExitStack() as stack:
            if len(shares) > 1:
                from concurrent.futures import ThreadPoolExecutor

                pool = stack.enter_context(ThreadPoolExecutor(len(shares) - 1))
            while begin < self.length:
                end, clock = min(begin + int(count) + 1, self.length), time.perf_counter()
                others = [pool.submit(self.kernel.advance, job, *s, begin, end) for s in shares[1:]]
                self.kernel.advance(job, *shares[0], begin, end)
                for other in others:
                    other.result()
                count = (end - begin) * _PIECE / max(time.perf_counter() - clock, _PIECE / 16)
                begin, before, shown = end, shown, 100 * end // self.length
                yield from itertools.repeat(shown, shown - before)

    def _hold(self, array: Data, *shape: int) -> int:
        self._held.append(array if array.flags.carray else np.array(array, order="C"))
        return address(self._held[-1], *shape)

    def _source(self, stage: Stage, steady: Data) -> Source:
        tracks, rows, _ = self.series.z.shape
        columns, varies = [], "x" in stage.covariance.names
        for name, values in columns_of(self.series, stage.name).items():
            if name not in stage.places:
                continue
            place = stage.places[name]
            length = place.stop - place.start
            own_tracks = tracks if len(values) > 1 else 1
            own_rows = rows if values.strides[1] else 1
            require_doubles(name, values[:, :own_rows])
            numbers = reals(f"The input {name}", values[:, :own_rows], copy=False)
            data = self._hold(numbers, own_tracks, own_rows, *stage.trace.shapes[name])
            strides = own_rows * length * (own_tracks > 1), length * (own_rows > 1)
            columns.append(Column(data, *strides, place.start, length))
            varies |= own_rows > 1 and (
                name in stage.covariance.names or stage.covariance.takes_any
            )
        table = (Column * len(columns))(*columns)
        self._held.append(table)
        arguments = self._hold(steady, stage.packed_size, self.kernel.depth)
        return Source(arguments, ctypes.addressof(table), len(columns), varies)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
