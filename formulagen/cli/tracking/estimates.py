"""Running the filter on a table, and keeping only what is reported."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...runtime.arrays.system import Data
from ...runtime.errors import FormulagenError
from ...runtime.filters import GaussianFilter, engine_of
from ...runtime.filters.inputs import covariance_root
from ...runtime.filters.reading import read_series
from ...runtime.filters.series import Series
from ...runtime.filters.start import starts as start_of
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
    engine = engine_of(flt)
    series = read_series(engine.model, problem.zs, **problem.keywords)
    (x,), L = start_of(engine.model, series, engine.model.params)
    rows, m = problem.zs.shape
    length = rows if smooth else max(1, _MAX_ENTRIES // (len(x) ** 2 + m**2))
    found = Estimates.empty(rows, len(x), m)
    starts = range(0, rows, length)
    for start in progress(starts, "Parts of the table") if len(starts) > 1 else starts:
        try:
            track = engine.run(_rows_of(series, start, length), x[None].copy(), L, smooth)
        except Exception as error:
            _renumber(error, start)
            raise
        if start + length < rows:
            x, L = track.x[0, -1], covariance_root("P", track.P[0, -1], len(x))
        x_std, innovation_std = (np.sqrt(C.diagonal(0, -2, -1)) for C in (track.P, track.S))
        kept = track.x, x_std, track.innovation, innovation_std, track.nis, track.gated
        for whole, part in zip(found[:-1], kept, strict=True):
            whole[start : start + length] = part[0]
        found.log_likelihoods.append(track.log_likelihood[0])
        del track  # before the next one is made
    return found


def _rows_of(series: Series, start: int, length: int) -> Series:
    rows = np.s_[:, start : start + length]
    return replace(
        series,
        z=series.z[rows],
        first="predict" if start else series.first,
        columns={name: values[rows] for name, values in series.columns.items()},
        start=None if series.start is None else series.start[rows],
    )


def _renumber(error: Exception, start: int) -> None:
    """Make the step that an error names count from the table's first row."""

    def shifted(text: str) -> str:
        return re.sub(r"(?<=At step )\d+", lambda step: str(int(step[0]) + start), text)

    if isinstance(error, FormulagenError):
        error.args = (shifted(str(error)),)
    error.__notes__ = [*map(shifted, getattr(error, "__notes__", []))]
