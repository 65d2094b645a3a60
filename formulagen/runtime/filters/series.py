"""A series of measurements with its times and inputs, in the one form that the passes take."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays.system import Data
from .clocks import Timing
from .columns import rows_of
from .sensors import Name


@dataclass(frozen=True)
class Series:
    """Arrays lead with (tracks, rows). One that all tracks share has a single track.

    It has more rows than the user gave where sensors have clocks of their own. Only then are the
    last three fields set.
    """

    z: Data  # the readings of all sensors, side by side
    sensors: dict[Name, slice]  # the columns of z
    batch: bool  # whether the user gave a tracks axis
    first: str
    columns: dict[str, Data]  # the inputs, dt if known, and t, the interval's end, if also used
    start: Data | None  # the start of each row's interval
    timing: Timing
    resumed: Sequence[tuple[Data, Data] | None]  # x and L in place of x0 and P0, as in `State`
    predicts: Data | None = None  # whether each row does, which then replaces `first`
    rows: Data | None = None  # for each of the user's rows, the row here that ends it
    readings: dict[Name, Data] = field(default_factory=dict)  # the same for each reading

    @property
    def steps(self) -> Sequence[int]:
        """For each row, the user's row that it belongs to, which messages name."""
        if self.rows is None:
            return range(self.z.shape[1])
        return np.searchsorted(self.rows[0, :-1], np.arange(self.z.shape[1]))  # type: ignore[return-value]

    def tracks(self, chosen: slice) -> "Series":
        def cut(values: Any) -> Any:
            if isinstance(values, dict):
                return {name: cut(each) for name, each in values.items()}
            return values if values is None or len(values) == 1 else values[chosen]

        names = "columns", "start", "predicts", "rows", "readings"
        return replace(self, z=self.z[chosen], **{k: cut(getattr(self, k)) for k in names})

    def with_idle_start(self) -> "Series":
        """The same, after one more row that neither predicts nor updates."""
        count = self.z.shape[1]
        z, predicts, rows = self.z.copy(), self.predicts, self.rows
        if predicts is None or rows is None:
            predicts, rows = np.ones((1, count)), np.arange(count)[None]
            predicts[:, :1] = self.first == "predict"
            z[:, : self.first == "skip"] = np.nan
        repeated = np.arange(-1, count).clip(0)[None]
        return replace(
            self,
            z=np.insert(z, 0, np.nan, axis=1),
            columns={name: rows_of(values, repeated) for name, values in self.columns.items()},
            start=None if self.start is None else rows_of(self.start, repeated),
            predicts=np.insert(predicts, 0, 0, axis=1),
            rows=rows + 1,
            readings={name: self.readings.get(name, rows) + 1 for name in self.sensors},
        )
