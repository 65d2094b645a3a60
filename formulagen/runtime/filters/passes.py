"""The passes over a series: forward for the filter, and back for the smoother."""

from collections.abc import Callable

import numpy as np

from ..arrays.system import Data
from ..matrix import Value, Values
from . import steps
from .interface import Arguments, Backend
from .model import Model, Sensor
from .results import Track
from .scan import Outputs, Row, Scan
from .series import Series

OUTPUTS = ("x", "L", "P", "shift", "innovation", "S", "nis", "gated", "log_likelihood")


def forward(
    op: Backend, model: Model, carry: Values, row: Row, sensor: Sensor | None = None
) -> tuple[Values, Outputs]:
    """Predict if the row has a true input `predicts`, and update if it has a `z`."""
    x, L, total = carry
    if "predicts" in row.inputs:
        prior, arguments = (x, L), _at_start(row)
        x, L = op.when(
            row.inputs["predicts"] != 0, lambda: steps.predict(op, model, *prior, arguments), prior
        )
    if "z" not in row.inputs:
        return (x, L, total), {}
    z = row.inputs["z"]
    found = steps.update(op, model, sensor or model.sensor, x, L, z, row.arguments)
    missing = np.isnan(z)

    def unless_missing(value: Value, mask: Callable[[], Value]) -> Value:
        return op.when(missing.any(), lambda: [np.where(mask(), np.nan, value)], [value])[0]

    return (found.x, found.L, total + found.log_likelihood), {
        "x": lambda: found.x,
        "L": lambda: found.L,
        "P": lambda: op.square(found.L),
        "shift": lambda: found.shift,
        "innovation": lambda: unless_missing(found.innovation, lambda: missing),
        "S": lambda: unless_missing(op.square(found.root), lambda: missing[:, None] | missing),
        "nis": lambda: found.nis,
        "gated": lambda: found.gated,
        "log_likelihood": lambda: found.log_likelihood,
    }


def backward(op: Backend, model: Model, carry: Values, row: Row) -> tuple[Values, Outputs]:
    """Smooth one row. The carry is the next row's offset from its prediction, and its factor."""
    x, L, shift = (row.inputs[name] for name in ("x", "L", "shift"))
    offset, L = steps.smooth(op, model, x, L, carry[0], carry[1], _at_start(row))
    return (shift + offset, L), {
        "x": lambda: model.space(len(x)).retract(op, x, offset),
        "P": lambda: op.square(L),
    }


def _at_start(row: Row) -> Arguments:
    """f sees the time at the start of its interval, and h the time at the end."""
    return {**row.arguments, "t": row.inputs["start"]} if "start" in row.inputs else row.arguments


def forward_scan(series: Series, x0: Data, L0: Data, outputs: dict[str, Data]) -> Scan:
    """`x0` is (tracks, n)."""
    (tracks, rows, _), z = series.z.shape, series.z
    predicts = np.ones((1, rows))
    predicts[:, :1] = series.first == "predict"
    if series.first == "skip":
        z = z.copy()
        z[:, :1] = np.nan
    inputs = {"predicts": predicts, "z": z} | _start(series, np.s_[:])
    carry = [x0.copy(), np.repeat(L0.T[None], tracks, axis=0), np.zeros(tracks)]
    return Scan(
        forward, "Filtering", range(rows), (x0[0], L0), carry, inputs, series.columns, outputs
    )


def _start(series: Series, rows: slice) -> dict[str, Data]:
    return {} if series.start is None else {"start": series.start[:, rows]}


def run(
    execute: Callable[[Scan], None], model: Model, series: Series, x0: Data, L0: Data, smooth: bool
) -> Track:
    """A batch, even of one track. `execute` takes each track of a scan as far as it gets."""
    (tracks, rows, m), n = series.z.shape, len(L0)
    shapes = {"x": x0.shape[1:], "L" if smooth else "P": (n, n), "innovation": (m,), "S": (m, m)}
    shapes |= {"nis": (), "gated": (), **({"shift": (n,)} if smooth else {})}
    found = {name: np.empty((tracks, rows, *shape)) for name, shape in shapes.items()}
    scan = forward_scan(series, x0, L0, found)
    if rows:
        execute(scan)
    failed = scan.done < rows
    x, P = found["x"], found["L" if smooth else "P"]
    if smooth and rows:
        failed |= ~_smooth(execute, series, x, P, found["shift"], ~failed)
    track = Track(
        x,
        P,
        found["innovation"],
        found["S"],
        found["nis"],
        gated=found["gated"] == 1,
        failed=failed,
        log_likelihood=scan.carry[-1],
        _space=model.space(x0.shape[1]),
    )
    for i in np.flatnonzero(failed):  # NaN from that row on; a smoothed estimate rests on all rows
        for estimate in (track.x, track.P):
            estimate[i, 0 if smooth else scan.done[i] :] = np.nan
        for values in (track.innovation, track.S, track.nis):
            values[i, scan.done[i] :] = np.nan
        track.gated[i, scan.done[i] :], track.log_likelihood[i] = False, np.nan
    return track


def _smooth(
    execute: Callable[[Scan], None], series: Series, x: Data, L: Data, shift: Data, sound: Data
) -> Data:
    """Replace x by the smoothed means and L by their covariances. Gives the sound tracks."""
    rows = x.shape[1]
    earlier, later = np.s_[-2::-1], np.s_[:0:-1]
    inputs = {"x": x[:, earlier], "L": L[:, earlier], "shift": shift[:, earlier]}
    scan = Scan(
        backward,
        "Smoothing",
        range(rows - 2, -1, -1),
        (x[sound.argmax(), -1].copy(), L[sound.argmax(), -1].T.copy()),
        [shift[:, -1].copy(), L[:, -1].copy()],
        inputs | _start(series, later),
        {name: column[:, later] for name, column in series.columns.items()},
        {"x": x[:, earlier], "P": L[:, earlier]},
        done=np.where(sound, 0, -1),
    )
    L[:, -1] = L[:, -1].mT @ L[:, -1]
    if rows > 1 and sound.any():
        execute(scan)
    return scan.done == rows - 1  # type: ignore[no-any-return]
