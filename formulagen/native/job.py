"""A program's pass over a scan, in pieces short enough to be interrupted, on all cores."""

import ctypes
import itertools
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np

from ..codegen.c.library import Column, Layout
from ..codegen.c.tracing import Samples, require_doubles
from ..runtime.arrays.array import FLOAT
from ..runtime.arrays.system import Data
from ..runtime.filters.model import Model
from ..runtime.filters.scan import Scan
from ..runtime.progress import progress
from ..runtime.workers import cores
from .program import DUAL_WIDTH, Program

_PIECE = 0.1  # seconds in C, between chances to see Ctrl-C
_WORTH_THREADS = 0.005  # seconds
_first_byte = ctypes.c_char.from_buffer


def layout_of(scan: Scan, outputs: bool) -> Layout:
    carry = tuple(array.shape[:0:-1] for array in scan.carry)
    inputs = tuple((name, array.shape[:1:-1]) for name, array in scan.inputs.items())
    return Layout(scan.routine, carry, inputs, outputs)


def samples_of(scan: Scan, model: Model, count: int) -> Samples:
    """The arguments that the model reads, at places spread over the tracks and the rows."""
    columns = {name: column for name, column in scan.arguments.items() if model.reads(name)}

    def arguments(share: float) -> dict[str, Any]:
        places = {k: tuple(int(share * (n - 1)) for n in v.shape[:2]) for k, v in columns.items()}
        row = {name: np.array(columns[name][places[name]])[()] for name in sorted(columns)}
        return model.params | row

    return Samples(*scan.estimate, [arguments(k / max(count - 1, 1)) for k in range(count)])


class Job:
    """The table of arrays that C works on. `params` may be given with their derivatives."""

    def __init__(self, program: Program, scan: Scan, params: Mapping[str, Any]) -> None:
        self._program, self._scan = program.load(), scan
        self._held = [self._array(column, params) for column in program.columns]
        self._table = table_of(self._held)
        self._addresses = address(self._table), address(scan.done)

    def _array(self, column: Column, params: Mapping[str, Any]) -> Data | None:
        """With (tracks, rows) in front. C trusts these, so each is checked against its column."""
        scan, (role, key, _, size, steady, deep) = self._scan, column
        if role == "output":
            if key not in scan.outputs:
                return None
            array = scan.outputs[key]
        elif role == "carry":
            array = scan.carry[key][:, None]
        elif steady:
            array = steady_array(column, params)[None, None]
        else:
            array = _doubles(key, (scan.inputs if role == "input" else scan.arguments)[key])
        size *= DUAL_WIDTH if deep and self._program.numbers == "dual" else 1
        tracks, rows = array.shape[:2]
        fits = tracks in (1, len(scan.done)) and rows in (1, steady or len(scan.steps))
        if not (fits and array.size == tracks * rows * size and _is_packed(array)):
            raise TypeError(f"C cannot take an array of shape {array.shape} for {column}.")
        return array

    def finish(self, first: int, last: int) -> None:
        """Take these tracks, which are at the same row, as far as C can."""
        program, rows = self._program, len(self._scan.steps)
        begin = int(self._scan.done[first:last].max())
        seconds = program.seconds * (last - first) * (rows - begin)
        if seconds < (_WORTH_THREADS if last - first > program.tracks else _PIECE):
            program.scan(*self._addresses, first, last, begin, rows)
            return
        for _ in progress(self._percents(first, last, begin), self._scan.description, 100):
            pass

    def _percents(self, first: int, last: int, begin: int) -> Iterator[int]:
        program, rows = self._program, len(self._scan.steps)
        share = program.tracks * -((first - last) // (program.tracks * cores()))
        shares = [(*self._addresses, i, min(i + share, last)) for i in range(first, last, share)]
        count, shown = _PIECE / (program.seconds * share), 0
        with ExitStack() as stack:
            if len(shares) > 1:
                from concurrent.futures import ThreadPoolExecutor

                pool = stack.enter_context(ThreadPoolExecutor(len(shares) - 1))
            while begin < rows:
                end, clock = min(begin + int(count) + 1, rows), time.perf_counter()
                others = [pool.submit(program.scan, *each, begin, end) for each in shares[1:]]
                program.scan(*shares[0], begin, end)
                for other in others:
                    other.result()
                count = (end - begin) * _PIECE / max(time.perf_counter() - clock, _PIECE / 16)
                begin, before, shown = end, shown, 100 * end // rows
                yield from itertools.repeat(shown, shown - before)


def steady_array(column: Column, params: Mapping[str, Any]) -> Data:
    """A parameter, or the factor of a constant covariance."""
    if column.role == "root":
        return np.array(column.key.root(round(column.size**0.5)).T, order="C")
    return np.array(params[column.key], float, order="C")


def table_of(arrays: list[Data | None]) -> Data:
    """The C structures `column`: an address and two strides. A single track or row is shared."""
    entries: list[int] = []
    for array in arrays:
        if array is None:
            entries += 0, 0, 0
        else:
            shape, strides = array.shape, array.strides
            track, row = strides[0] // 8 * (shape[0] > 1), strides[1] // 8 * (shape[1] > 1)
            entries += address(array), track, row
    return np.array(entries, np.int64)


def address(array: Data) -> int:
    try:  # much the quicker way, for an array that is contiguous and writable
        return ctypes.addressof(_first_byte(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return array.ctypes.data


def _is_packed(array: Data) -> bool:
    """Whether each row's doubles lie side by side."""
    flags = array.flags
    contiguous = flags.c_contiguous or array[0, 0, ...].flags.c_contiguous
    return array.dtype == FLOAT and flags.aligned and contiguous


def _doubles(name: str, array: Data) -> Data:
    if _is_packed(array) and not (array.strides[0] % 8 or array.strides[1] % 8):
        return array
    array = array if array.strides[1] else array[:, :1]
    require_doubles(name, array)
    return np.array(array, float, order="C")
