"""From what the passes leave to a `Track`, with a row for each of the user's."""

import numpy as np

from ..arrays.system import Data
from ..model import warn_user
from .columns import rows_of
from .model import Model
from .passes import Result
from .results import Readings, Track
from .sensors import Name, key
from .series import Series
from .states import Ending
from .steps import GATED

LOCKOUT = 20  # readings in a row. Even a gate of 0.5 rejects so many by chance once in a million


def track_of(model: Model, series: Series, result: Result, smoothed: bool) -> Track:
    """A batch. A track that failed is NaN from that row on, or throughout if it is `smoothed`."""
    found, log_likelihood = result.outputs, result.last[-1]
    for i in np.flatnonzero(result.failed):
        log_likelihood[i] = np.nan
        for output, values in found.items():
            field = output if isinstance(output, str) else output[0]
            first = 0 if smoothed and field in ("x", "P") else result.done[i]
            values[i, first:] = 0 if field == "gated" else np.nan

    def chosen(values: Data, rows: Data | None) -> Data:
        return values if rows is None else rows_of(values, rows)

    x, P = (chosen(found[name], series.rows) for name in "xP")
    sensors: dict[Name, Readings] = {}
    for name in series.sensors:
        fields = "innovation", "S", "nis", "gated"
        innovation, S, nis, gated = (
            chosen(found[key(field, name)], series.readings.get(name)) for field in fields
        )
        sensors[name] = Readings(innovation, S, nis, gated > 0)
        if model.sensors[name].has_gate:
            _warn_of_lockout(name, gated == GATED, (gated > 0) | ~np.isnan(nis), series.batch)
    own = sensors.pop(None, None) or _no_readings(x.shape[:2])
    return Track(
        x,
        P,
        **vars(own),
        failed=result.failed,
        log_likelihood=log_likelihood,
        sensors=sensors,  # type: ignore[arg-type]
        _space=model.space(x.shape[-1]),
        _ending=Ending(result.last[0], result.last[1], series.timing),
    )


def _no_readings(shape: tuple[int, ...]) -> Readings:
    empty = np.zeros((*shape, 0)), np.zeros((*shape, 0, 0))
    return Readings(*empty, np.full(shape, np.nan), np.zeros(shape, bool))


def _warn_of_lockout(name: Name, rejected: Data, measured: Data, batch: bool) -> None:
    for track in np.flatnonzero(rejected.sum(axis=1) >= LOCKOUT):
        rows = np.flatnonzero(measured[track])
        counts = np.convolve(rejected[track, rows], np.ones(LOCKOUT), "valid")
        if counts.max() == LOCKOUT:
            where = f"row {rows[counts.argmax()]}" + f" of track {track}" * batch
            return warn_user(lockout_message(name, where))
    return None


def lockout_message(name: Name, where: str) -> str:
    gate = "The gate" if name is None else f"The gate of the sensor {name!r}"
    return (
        f"{gate} rejected {LOCKOUT} or more readings in a row, from {where} on. Unless the sensor "
        'has failed, the filter has lost the track: raise Q, or use robust="huber" instead.'
    )
