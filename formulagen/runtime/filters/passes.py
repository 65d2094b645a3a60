"""The passes over a series: forward for the filter, and back for the smoother."""

from __future__ import annotations  # or those of nested functions are evaluated at every step

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays.system import Data
from ..matrix import Value, Values
from . import steps
from .interface import Arguments, Backend
from .model import Model
from .scan import Outputs, Row, Scan, locate
from .sensors import Key, Name, Sensor, key
from .series import Series

Execute = Callable[[Scan], None]  # takes each track of a scan as far as it gets
About = tuple[Data, Data] | None  # for each row, a mean and a factor to linearise about
REPORTED = ("innovation", "S", "nis", "gated", "log_likelihood")  # for each reading


def forward(
    op: Backend, model: Model, carry: Values, row: Row, sensors: Mapping[Name, Sensor] | None = None
) -> tuple[Values, Outputs]:
    """Predict if the row has a true input `predicts`, and update by each sensor that has a `z`."""
    x, L, total = carry
    shifts: list[Value] = []
    outputs: dict[Key, Callable[[], Value]] = {}

    def inside(x: Value, L: Value) -> Values:
        if not model.bounds(len(x)):
            return x, L
        *estimate, shift = steps.constrain(op, model, x, L)
        shifts.append(shift)
        return estimate

    if "predicts" in row.inputs:
        prior, before = (x, L), _about(row, "before")
        x, L = op.when(
            row.inputs["predicts"] != 0,
            lambda: steps.predict(op, model, *prior, at_start(row), before),
            prior,
        )
        x, L = inside(x, L)
    for name, sensor in (sensors or model.sensors).items():
        if (z := row.inputs.get(key("z", name))) is None:
            continue
        try:
            found = steps.update(op, model, sensor, x, L, z, row.arguments, _about(row, "after"))
        except Exception as error:
            if name is not None:
                locate(error, f"In the sensor {name!r}")
            raise
        shifts.append(found.shift)
        (x, L), total = inside(found.x, found.L), total + found.log_likelihood
        outputs |= _reported(op, found, name)
    if outputs:
        outputs |= {"x": lambda: x, "L": lambda: L, "P": lambda: op.square(L)}
        outputs["shift"] = lambda: sum(shifts[1:], shifts[0])
    return (x, L, total), outputs


def _reported(op: Backend, found: steps.Correction, name: Name) -> Outputs:
    missing = found.missing
    partial = op.any(missing)

    def unless_missing(value: Value, mask: Callable[[], Value]) -> Value:
        return op.when(partial, lambda: [np.where(mask(), np.nan, value)], [value])[0]

    fields = {
        "innovation": lambda: unless_missing(found.innovation, lambda: missing),
        "S": lambda: unless_missing(op.square(found.root), lambda: missing[:, None] | missing),
        "nis": lambda: found.nis,
        "gated": lambda: found.gated,
        "log_likelihood": lambda: found.log_likelihood,
    }
    return fields if name is None else {(field, name): f for field, f in fields.items()}  # type: ignore[return-value]


def backward(op: Backend, model: Model, carry: Values, row: Row) -> tuple[Values, Outputs]:
    """Smooth one row. The carry is the next row's smoothed estimate, as `steps.smooth` takes it."""
    x, L, shift = (row.inputs[name] for name in ("x", "L", "shift"))

    def smoothed() -> Values:
        return steps.smooth(op, model, x, L, carry, at_start(row), _about(row, "before"))

    if "predicts" in row.inputs:
        in_place = steps.smooth_in_place(op, model, x, carry)
        new_x, new_L, offset = op.when(row.inputs["predicts"] != 0, smoothed, in_place)
    else:
        new_x, new_L, offset = smoothed()
    if model.bounds(len(x)):
        new_x, new_L, inward = steps.constrain(op, model, new_x, new_L)
        offset = offset + inward
    outputs: Outputs = {"x": lambda: new_x, "L": lambda: new_L, "P": lambda: op.square(new_L)}
    return (new_x if model.space(len(x)).curved else shift + offset, new_L), outputs


def at_start(row: Row) -> Arguments:
    """f sees the time at the start of its interval, and h the time at the end."""
    return {**row.arguments, "t": row.inputs["start"]} if "start" in row.inputs else row.arguments


def _about(row: Row, when: str) -> steps.About:
    if ("x", when) not in row.inputs:
        return None
    return row.inputs["x", when], row.inputs["L", when]


def row_inputs(series: Series, about: About = None) -> dict[Key, Data]:
    """Those of `forward`. With `about`, row 0 must not predict."""
    predicts, z = series.predicts, series.z
    if predicts is None:
        predicts = np.ones((1, z.shape[1]))
        predicts[:, :1] = series.first == "predict"
        if series.first == "skip":
            z = z.copy()
            z[:, :1] = np.nan
    inputs: dict[Key, Data] = {"predicts": predicts}
    inputs |= {key("z", name): z[..., columns] for name, columns in series.sensors.items()}
    inputs |= {} if series.start is None else {"start": series.start}
    for name, values in zip("xL", about or (), strict=False):
        inputs[name, "before"], inputs[name, "after"] = np.roll(values, 1, axis=1), values
    return inputs


def forward_scan(
    series: Series, x0: Data, L0: Data, outputs: dict[Key, Data], about: About = None
) -> Scan:
    """`x0` and `L0` lead with the tracks."""
    carry = [x0.copy(), L0.mT.copy(), np.zeros(len(x0))]
    inputs = row_inputs(series, about)
    return Scan(
        forward, "Filtering", series.steps, (x0[0], L0[0]), carry, inputs, series.columns, outputs
    )


class Result(NamedTuple):
    """What the passes leave, for every row of the series, with matrices transposed."""

    outputs: dict[Key, Data]  # x, either P or L, and each sensor's
    done: Data  # the rows that each track's filter finished
    failed: Data
    last: list[Data]  # the filter's x, L and log-likelihood after those rows


def run(
    execute: Execute,
    model: Model,
    series: Series,
    x0: Data,
    L0: Data,
    smooth: bool,
    about: About = None,
    factors: bool = False,
) -> Result:
    """A batch, even of one track. The smoother gives L in place of P if asked for `factors`."""
    (tracks, rows, _), n = series.z.shape, L0.shape[-1]
    shapes: dict[Key, Any] = {"x": x0.shape[1:]}
    shapes |= {"L": (n, n), "shift": (n,)} if smooth else {"P": (n, n)}
    shapes |= reported_shapes(model, series)
    found = {name: np.empty((tracks, rows, *shape)) for name, shape in shapes.items()}
    scan = forward_scan(series, x0, L0, found, about)
    if rows:
        execute(scan)
    failed = scan.done < rows
    if smooth and rows:
        failed |= ~_smooth(execute, model, series, scan, "L" if factors else "P")
    if smooth and not factors:
        found["P"] = found.pop("L")
    return Result(found, scan.done, failed, scan.carry)


def reported_shapes(model: Model, series: Series) -> dict[Key, tuple[int, ...]]:
    """Those of one row of each sensor's outputs."""
    shapes: dict[Key, tuple[int, ...]] = {}
    for name, columns in series.sensors.items():
        m = model.sensors[name].space(columns.stop - columns.start).dimension
        own = {"innovation": (m,), "S": (m, m), "nis": (), "gated": ()}
        shapes |= {key(field, name): shape for field, shape in own.items()}
    return shapes


def _smooth(execute: Execute, model: Model, series: Series, filtered: Scan, wanted: str) -> Data:
    """Replace x by the smoothed means, and L by the output `wanted`. Gives the finished tracks."""
    x, L, shift = (filtered.outputs[name] for name in ("x", "L", "shift"))
    rows = x.shape[1]
    finished, earlier, later = filtered.done == rows, np.s_[-2::-1], np.s_[:0:-1]
    inputs: dict[Key, Data] = {"x": x[:, earlier], "L": L[:, earlier], "shift": shift[:, earlier]}
    shared = {"start", ("x", "before"), ("L", "before")}
    shared |= set() if series.predicts is None else {"predicts"}
    inputs |= {name: v[:, later] for name, v in filtered.inputs.items() if name in shared}
    scan = Scan(
        backward,
        "Smoothing",
        series.steps[earlier],
        (x[finished.argmax(), -1].copy(), L[finished.argmax(), -1].T.copy()),
        [(x if model.space(x.shape[-1]).curved else shift)[:, -1].copy(), L[:, -1].copy()],
        inputs,
        {name: column[:, later] for name, column in series.columns.items()},
        {"x": x[:, earlier], wanted: L[:, earlier]},
        done=np.where(finished, 0, -1),
    )
    if wanted == "P":
        L[:, -1] = L[:, -1].mT @ L[:, -1]
    if rows > 1 and finished.any():
        execute(scan)
    return scan.done == rows - 1  # type: ignore[no-any-return]
