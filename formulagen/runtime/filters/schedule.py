"""Readings on clocks of their own, merged into the rows of a series.

A reading between two rows splits that row's interval, and the row's inputs hold over both parts.
Readings at one instant are taken in the order of the sensors.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays.system import Data
from ..errors import FormulagenError
from .clocks import Clock
from .columns import rows_of
from .model import Model
from .sensors import Name
from .series import Series

_SAME_INSTANT = 1e-9  # of an interval: times that were summed or converted differ by rounding


class Schedule(NamedTuple):
    """For one track. The first four have an entry for each merged row."""

    source: Data  # the row whose interval it lies in
    end: Data  # its time
    length: Data  # the time since the merged row before it
    predicts: Data
    rows: Data  # for each row, the merged row that ends it
    readings: dict[Name, Data]  # for each reading, its merged row


def merged(
    model: Model,
    series: Series,
    readings: Mapping[Name, Data],
    clock: Clock,
    clocks: Mapping[Name, Any],
    owners: Mapping[str, Name],
    clocked: bool,
) -> Series:
    """`series` has all but its z. `owners` says which inputs go by a sensor's readings."""
    own = {name: clock.elapsed(f"sensor_times[{name!r}]", t) for name, t in clocks.items()}
    ends = clock.row_ends()
    schedules = []
    for i in range(max(map(len, (ends, *own.values())))):
        times = {name: own[name][i % len(own[name])] if name in own else None for name in readings}
        intervals = ends[i % len(ends)], clock.lengths[i % len(ends)]
        schedules.append(_schedule(*intervals, series.first != "predict", times, clock.size))
    count = max(len(schedule.source) for schedule in schedules)

    def stacked(name: str, mode: Any) -> Data:
        """Tracks with fewer rows end with idle ones."""
        rows = (getattr(schedule, name) for schedule in schedules)
        return np.stack([np.pad(row, (0, count - len(row)), mode) for row in rows])

    source, end = stacked("source", "edge"), stacked("end", "edge")
    length, predicts = stacked("length", "constant"), stacked("predicts", "constant")
    rows = np.stack([schedule.rows for schedule in schedules])
    places = {name: np.stack([each.readings[name] for each in schedules]) for name in readings}
    split = predicts.sum(axis=1) > rows.shape[1] - (series.first != "predict")
    timed = model.settings.continuous or model.f.uses("dt") or model.Q.uses("dt")
    if split.any() and not timed:
        raise FormulagenError(
            "A reading lies between two rows, but neither f nor Q takes dt, so the model cannot "
            "predict over part of an interval. Give them dt, or move the readings onto the rows."
        )

    tracks = len(next(iter(readings.values())))
    z = np.full((tracks, count, max(columns.stop for columns in series.sensors.values())), np.nan)
    for name, columns in series.sensors.items():
        z[np.arange(tracks)[:, None], places[name], columns] = readings[name]
    if series.first == "skip":
        z[np.broadcast_to(source == 0, z.shape[:2])] = np.nan
    found = {}
    for name, values in series.columns.items():
        chosen = source
        if name in owners:  # each row has that of the next reading
            each_row = (np.searchsorted(at[:-1], np.arange(count)) for at in places[owners[name]])
            chosen = np.stack([*each_row])
        found[name] = rows_of(values, chosen)
    found["dt"], start = length, None
    if clocked:
        found["t"] = clock.start[:, :1] + end
        start = np.concatenate([found["t"][:, :1] - length[:, :1], found["t"][:, :-1]], axis=1)
    return replace(
        series, z=z, columns=found, start=start, predicts=1.0 * predicts, rows=rows, readings=places
    )


def _schedule(
    ends: Data, lengths: Data, starts_idle: bool, clocks: Mapping[Name, Data | None], size: float
) -> Schedule:
    """Times count from the start. A sensor without a clock has one reading at each row's end.

    size: how far from zero the user's own times are, which sets their rounding.
    """
    count = len(ends)
    placed = [(np.arange(count), ends)]  # the rows themselves come last at their instants
    for name, clock in reversed(list(clocks.items())):
        placed.insert(0, placed[-1] if clock is None else _placed(name, clock, ends, lengths, size))
    source, end = (np.concatenate(parts) for parts in zip(*placed, strict=True))
    sensor = np.repeat(np.arange(len(placed)), [len(rows) for rows, _ in placed])
    order = np.lexsort((sensor, end, source))
    source, end, sensor = source[order], end[order], sensor[order]

    instant = (np.diff(source, prepend=-1) != 0) | (np.diff(end, prepend=np.nan) != 0)
    new = instant | (np.diff(sensor, prepend=-1) == 0)  # a sensor that reads twice at an instant
    places = np.empty(len(order), int)
    places[order] = np.cumsum(new) - 1
    *readings, rows = np.split(places, np.cumsum([len(rows) for rows, _ in placed[:-1]]))

    source, end, instant = source[new], end[new], instant[new]
    length = np.diff(end, prepend=0.0)
    whole = np.bincount(source[instant], minlength=count)[source] == 1
    length = np.where(whole & instant, lengths[source], length)  # as given, with all its digits
    predicts = instant & ((length > 0) | whole) & ~(starts_idle & (source == 0))
    return Schedule(source, end, length, predicts, rows, dict(zip(clocks, readings, strict=True)))


def _placed(name: Name, clock: Data, ends: Data, lengths: Data, size: float) -> tuple[Data, Data]:
    """Each reading's row, and its time, which becomes the row's own if it is that to rounding."""
    label = f"sensor_times[{name!r}]"
    if not (forward := np.diff(clock, prepend=-np.inf) >= 0).all() or np.isinf(clock).any():
        raise FormulagenError(
            f"{label} is earlier than the time before it, or missing, at reading "
            f"{forward.argmin()}."
        )
    if not len(clock):
        return np.zeros(0, int), clock
    if not len(ends):
        raise FormulagenError(f"{label} has readings, but there are no rows to report them in.")
    slack = _SAME_INSTANT * lengths + 4 * np.spacing(size + ends)
    if clock[0] < -slack[0]:
        raise FormulagenError(
            f"The first reading of {name!r} is {-clock[0]:g} before the start. Drop the readings "
            "before the first row, or give the filter an earlier t0."
        )
    rows = np.searchsorted(np.maximum.accumulate(ends + slack), clock)
    if rows[-1] == len(ends):
        raise FormulagenError(
            f"Reading {rows.argmax()} of {name!r} is {clock[rows.argmax()] - ends[-1]:g} after the "
            "last row, which leaves no row to report it in. Drop it, or add a row to times."
        )
    clock = np.where(clock <= slack[0], 0.0, clock)
    return rows, np.where(np.abs(clock - ends[rows]) <= slack[rows], ends[rows], clock)
