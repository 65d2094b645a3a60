"""Running the filter on a table, and keeping only what is reported."""

import re
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays.system import Data
from ...runtime.errors import FormulagenError
from ...runtime.filters import GaussianFilter, Sensor
from ...runtime.filters.options import gate_limits
from ...runtime.filters.sensors import Name
from ...runtime.progress import progress
from .problem import Problem

_MAX_ENTRIES = 1 << 24  # entries of P and S in memory at once


class Innovations(NamedTuple):
    """A sensor's, with a row for each reading."""

    value: Data
    std: Data
    nis: Data
    gated: Data  # as a whole or in part

    @classmethod
    def empty(cls, count: int, m: int) -> "Innovations":
        value, std = np.empty((2, count, m))
        return cls(value, std, np.empty(count), np.empty(count, bool))

    @property
    def sizes(self) -> Data:
        """How many components each NIS has."""
        return np.count_nonzero(~np.isnan(self.value), axis=1)  # type: ignore[no-any-return]

    def skipped(self, sensor: Sensor) -> Data:
        """Whether `gate` rejected the reading, as against `gate_each` some of its components."""
        if sensor.gate is None or sensor.gate_each is None:
            return self.gated & (sensor.gate is not None)
        limits = gate_limits(sensor.gate, self.value.shape[1])
        return self.gated & (self.nis > limits[self.sizes])


class Estimates(NamedTuple):
    """A `Track` with standard deviations for its covariances. x goes on with any forecast."""

    x: Data
    x_std: Data
    sensors: dict[Name, Innovations]
    log_likelihood: float
    state: dict[str, Any]  # after the table's last row


def estimate(flt: GaussianFilter, problem: Problem) -> Estimates:
    """A long table is filtered in stretches. A smoother needs all of it at once."""
    rows, passes, space = problem.rows, problem.request.smoothings, problem.space
    total = rows + (problem.request.forecast or 0)
    x, x_std = np.empty((total, space.size)), np.empty((total, space.dimension))
    sensors = {
        name: Innovations.empty(len(log.z), problem.sensors[name].space(log.z.shape[1]).dimension)
        for name, log in problem.logs.items()
    }
    entries = space.size**2 + sum(each.value.shape[1] ** 2 for each in sensors.values())
    length = max(1, _MAX_ENTRIES // entries)
    parts = _cut(range(rows), rows if passes else length) + _cut(range(rows, total), length)
    state, last, log_likelihood = problem.clock.state, {}, 0.0
    for part in progress(parts, "Parts of the table") if len(parts) > 1 else parts:
        measured, given = part.start < rows, problem.arguments(part, state)
        try:
            track = (
                flt.smooth(**given, iterations=passes) if passes and measured else flt.run(**given)
            )
        except Exception as error:
            _renumber(error, part.start)
            raise
        x[part.start : part.stop], x_std[part.start : part.stop] = track.x, _deviations(track.P)
        state = track.state
        if measured:
            last, log_likelihood = state, log_likelihood + track.log_likelihood
            for name, log in problem.logs.items():
                _keep(
                    track if name is None else track.sensors[name], sensors[name], log.within(part)
                )
        del track  # before the next one is made
    return Estimates(x, x_std, sensors, log_likelihood, last)


def _cut(rows: range, length: int) -> list[range]:
    return [rows[start : start + length] for start in range(0, len(rows), length)]


def _keep(readings: Any, innovations: Innovations, place: slice) -> None:
    kept = readings.innovation, _deviations(readings.S), readings.nis, readings.gated
    for whole, values in zip(innovations, kept, strict=True):
        whole[place] = values[: place.stop - place.start]


def _deviations(covariances: Data) -> Data:
    return np.sqrt(covariances.diagonal(0, -2, -1))


def _renumber(error: Exception, start: int) -> None:
    """Make the step that an error names count from the table's first row."""

    def shifted(text: str) -> str:
        return re.sub(r"(?<=At step )\d+", lambda step: str(int(step[0]) + start), text)

    if isinstance(error, FormulagenError):
        error.args = (shifted(str(error)),)
    error.__notes__ = [*map(shifted, getattr(error, "__notes__", []))]
