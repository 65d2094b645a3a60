"""A sensor's readings, from the main table or from a table of its own."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...runtime.arrays.system import Data
from ...runtime.errors import FormulagenError
from ...tables import Table
from .clock import Clock, kind_of


@dataclass(frozen=True)
class Log:
    """The arrays have an entry for each reading. The last three are for a table of its own."""

    path: Path
    lines: Data
    labels: Data | None  # the times as written
    z: Data
    inputs: Mapping[str, Data] = field(default_factory=dict)
    at: Data | None = None  # the time from the start of the run
    rows: Data | None = None  # the first row of the main table that is not earlier

    def within(self, part: range) -> slice:
        """The readings that these rows of the main table take in."""
        ends = part.start, part.stop
        if self.rows is None:
            return slice(*ends)
        return slice(*np.searchsorted(self.rows, ends))


def stacked(table: Table, names: Data) -> Data:
    """For each row, an array like `names`, of the values in the columns of those names."""
    if not names.ndim:
        return table.columns[names.item()]
    return np.column_stack([table.columns[name] for name in names.flat]).reshape(-1, *names.shape)


def on_clock(log: Log, table: Table, clock: Clock, main: Path, in_parts: bool) -> Log:
    """The readings that lie within the run, with their times. A note counts the others."""
    own, rows = table.time, clock.times
    assert own and rows
    if kind_of(own) != kind_of(rows):
        raise FormulagenError(
            f"The times of {log.path} are {kind_of(own)}, but those of {main} are {kind_of(rows)}. "
            "Write both in the same way."
        )
    at, ends = clock.placed(own), clock.elapsed[1:]
    start = int(np.searchsorted(at, 0, "right" if clock.resumed else "left"))
    stop = int(np.searchsorted(at, ends[-1], "right"))
    if start == stop and not in_parts:
        raise FormulagenError(
            f"No reading of {log.path}, from {own.labels[0]} to {own.labels[-1]}, lies within "
            f"{main}, from {rows.labels[0]} to {rows.labels[-1]}. Give both logs the same clock."
        )
    before = "up to the saved state" if clock.resumed else "before the start"
    counts = (start, before), (len(at) - stop, f"after the last row of {main}")
    if outside := [f"{count} {where}" for count, where in counts if count]:
        print(f"Note: Of the {len(at)} readings of {log.path}, left out: {', and '.join(outside)}.")
    kept = slice(start, stop)
    return replace(
        log,
        lines=log.lines[kept],
        labels=own.labels[kept],
        z=log.z[kept],
        inputs={name: values[kept] for name, values in log.inputs.items()},
        at=at[kept],
        rows=np.searchsorted(ends, at[kept]),
    )
