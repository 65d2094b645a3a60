"""Running the filter on a table, and keeping only what is reported."""

import re
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays.system import Data
from ...runtime.errors import FormulagenError
from ...runtime.filters import GaussianFilter
from ...runtime.progress import progress
from .problem import Problem

_MAX_ENTRIES = 1 << 24  # entries of P and S in memory at once


class Estimates(NamedTuple):
    """A `Track` with standard deviations for its covariances."""

    x: Data
    x_std: Data
    innovation: Data
    innovation_std: Data
    nis: Data
    gated: Data
    log_likelihoods: list[float]  # of each stretch of rows

    @classmethod
    def empty(cls, rows: int, n: int, m: int) -> "Estimates":
        (x, x_std), (innovation, innovation_std) = np.empty((2, rows, n)), np.empty((2, rows, m))
        return cls(x, x_std, innovation, innovation_std, np.empty(rows), np.empty(rows, bool), [])


def estimate(flt: GaussianFilter, problem: Problem, smooth: bool) -> Estimates:
    """A long table is filtered in stretches. A smoother needs all of it at once."""
    (rows, m), n, state = problem.zs.shape, len(flt.x), None
    length = rows if smooth else max(1, _MAX_ENTRIES // (n**2 + m**2))
    found, run = Estimates.empty(rows, n, m), flt.smooth if smooth else flt.run
    starts = range(0, rows, length)
    for start in progress(starts, "Parts of the table") if len(starts) > 1 else starts:
        part = slice(start, start + length)
        try:
            track = run(problem.zs[part], state=state, **_rows_of(problem.keywords, part))
        except Exception as error:
            _renumber(error, start)
            raise
        x_std, innovation_std = (np.sqrt(C.diagonal(0, -2, -1)) for C in (track.P, track.S))
        kept = track.x, x_std, track.innovation, innovation_std, track.nis, track.gated
        for whole, values in zip(found[:-1], kept, strict=True):
            whole[part] = values
        found.log_likelihoods.append(track.log_likelihood)
        state = track.state
        del track  # before the next one is made
    return found


def _rows_of(values: Any, part: slice) -> Any:
    if isinstance(values, dict):
        return {name: _rows_of(each, part) for name, each in values.items()}
    return values[part] if np.ndim(values) else values


def _renumber(error: Exception, start: int) -> None:
    """Make the step that an error names count from the table's first row."""

    def shifted(text: str) -> str:
        return re.sub(r"(?<=At step )\d+", lambda step: str(int(step[0]) + start), text)

    if isinstance(error, FormulagenError):
        error.args = (shifted(str(error)),)
    error.__notes__ = [*map(shifted, getattr(error, "__notes__", []))]
