"""A series of measurements with its times and inputs, checked and brought into one form."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays.system import Data
from ..errors import FormulagenError
from .inputs import reals, widened
from .limits import require_size, transposition_hint
from .model import Model
from .terms import RESERVED, Term


@dataclass(frozen=True)
class Series:
    """Arrays lead with (tracks, rows). One that all tracks share has a single track."""

    z: Data
    batch: bool  # whether the user gave a tracks axis
    first: str
    columns: dict[str, Data]  # the inputs, dt if known, and t, the interval's end, if also used
    start: Data | None  # the start of each row's interval

    def tracks(self, chosen: slice) -> "Series":
        def cut(values: Any) -> Any:
            return values if values is None or len(values) == 1 else values[chosen]

        columns = {name: cut(values) for name, values in self.columns.items()}
        return replace(self, z=self.z[chosen], columns=columns, start=cut(self.start))

    def continued(self) -> "Series":
        """The same rows, of which the first predicts like any other."""
        return replace(self, first="predict")


def read_series(
    model: Model, zs: Any, dt: Any = None, times: Any = None, inputs: Any = None
) -> Series:
    z, settings = reals("zs", zs, copy=False), model.settings
    if not 1 <= z.ndim <= 3 or 0 in z.shape[2:] or (z.ndim == 3 and not len(z)):
        raise FormulagenError(f"zs has shape {z.shape}, but must be (T,), (T, m) or (B, T, m).")
    batch = z.ndim == 3
    if z.ndim > 1:
        hint = transposition_hint("zs", z.shape, "(tracks, steps, m)" if batch else "(steps, m)")
        require_size("Each row of zs", z.shape[-1], "measurements", hint)
    z = z if batch else z[None] if z.ndim == 2 else z[None, :, None]
    if np.isinf(z).any():
        track, row, _ = np.argwhere(np.isinf(z))[0]
        raise FormulagenError(
            f"At step {row}{f' of track {track}' * batch}: zs is infinite. "
            "Mark a missing measurement with NaN."
        )
    shape = z.shape[:2] if batch else z.shape[1:2]
    first = settings.first or ("update" if times is not None and settings.t0 is None else "predict")
    columns = {
        name: _column(f"The input {name}", value, shape)
        for name, value in named_inputs(model, inputs).items()
    }
    if dt is None and times is None:
        return Series(z, batch, first, columns, None)
    if dt is not None and times is not None:
        raise FormulagenError("Give dt or times, not both.")
    clocked = any("t" in (*term.names, term.state_name) for term in model.terms)
    if times is None:
        start, lengths, end = _from_steps(dt, shape, origin(settings.t0), first, clocked)
    else:
        start, lengths, end = _from_times(times, shape, settings.t0, first)
    if not clocked:
        return Series(z, batch, first, columns | {"dt": lengths}, None)
    return Series(z, batch, first, columns | {"dt": lengths, "t": end}, start)


def named_inputs(model: Model, inputs: Any, *others: Term) -> dict[str, Any]:
    """A dict must be used up; a table may have spare columns."""
    if inputs is None:
        return {}
    if isinstance(inputs, Mapping):
        names = list(inputs)
    elif hasattr(inputs, "keys") or getattr(getattr(inputs, "dtype", None), "names", None):
        names = list(inputs.keys() if hasattr(inputs, "keys") else inputs.dtype.names)
        names = [name for name in names if name not in RESERVED and model.uses(name, *others)]
    else:
        raise FormulagenError('inputs must be a dict, such as {"u": u}, or a DataFrame.')
    model.check_names("inputs", names, *others)
    return {name: inputs[name] for name in names}


def origin(t0: Any) -> float:
    """The value of t at the start. Dates count from there."""
    if t0 is None or _dates(t0) is not None:
        return 0.0
    start = reals("t0", t0)
    if start.ndim or not np.isfinite(start):
        raise FormulagenError(f"t0 must be a finite number or a date, not {t0!r}.")
    return float(start)


def _column(label: str, value: Any, shape: tuple[int, ...]) -> Data:
    try:
        values = reals(label, value) if np.ma.isMaskedArray(value) else np.asarray(value)
    except ValueError as error:
        raise FormulagenError(f"{label} is not a regular array: {error}") from None
    values = values.astype(float, copy=False) if values.dtype.kind == "f" else widened(values)
    if values.ndim == 0:
        return np.broadcast_to(values, (1, shape[-1]))
    if len(shape) == 2 and values.shape[:2] == shape:
        return values
    by_track, by_row = (
        len(shape) == 2 and values.shape[:2] == (shape[0], 1),
        len(values) == shape[-1],
    )
    if by_track and by_row:
        raise FormulagenError(
            f"{label} has shape {values.shape}, which could be one value for each track or for "
            f"each row. Repeat it so that it leads with {shape}."
        )
    if by_track:
        return np.broadcast_to(values, (*shape, *values.shape[2:]))
    if by_row:
        return values[None]
    batch = f"{shape}, or ({shape[0]}, 1) for one value a track, or " if len(shape) == 2 else ""
    raise FormulagenError(
        f"{label} has shape {values.shape}, but zs has {shape[-1]} rows, so it must lead with "
        f"{batch}{shape[-1]}. A constant belongs in params."
    )


def _time_column(name: str, values: Data, shape: tuple[int, ...]) -> Data:
    column = _column(name, values, shape)
    if column.ndim != 2:
        raise FormulagenError(f"{name} has shape {values.shape}, but must hold one number a row.")
    return column


def seconds(name: str, value: Any) -> Data:
    """Numbers as they are, and durations in seconds."""
    values = np.asarray(value)
    if values.dtype == object and values.size and hasattr(values.flat[0], "total_seconds"):
        return np.reshape([item.total_seconds() for item in values.flat], values.shape)
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else reals(name, value)


def step_length(dt: Any) -> float:
    """The dt of one prediction."""
    length = dt if isinstance(dt, float) else seconds("dt", dt)
    if getattr(length, "ndim", 0) or not 0 <= length < np.inf:
        raise FormulagenError(f"dt must be a finite number, 0 or more, not {dt!r}.")
    return float(length)


def _dates(value: Any) -> Data | None:
    values = np.asarray(value)
    dated = values.dtype == object and values.size and hasattr(values.flat[0], "toordinal")
    return values if dated or values.dtype.kind == "M" else None


def _from_steps(
    dt: Any, shape: tuple[int, ...], t0: float, first: str, clocked: bool
) -> tuple[Data, Data, Data]:
    """Each row's start, length and end. The clock is run only if the model reads it."""
    lengths = _time_column("dt", seconds("dt", dt), shape)
    idle = int(first != "predict")  # row 0 then has no interval
    _require_forward("dt", lengths[:, idle:], "negative or not finite", idle)
    if not clocked:
        return lengths, lengths, lengths
    elapsed = lengths.astype(np.longdouble)
    elapsed[:, :idle] = 0
    end = t0 + elapsed.cumsum(axis=1).astype(float)
    return np.insert(end, 0, t0, axis=1)[:, :-1], lengths, end


def _from_times(times: Any, shape: tuple[int, ...], t0: Any, first: str) -> tuple[Data, Data, Data]:
    """Integers and dates are subtracted before they become floats, so no digit is lost."""
    if first == "predict" and t0 is None:
        raise FormulagenError('With times, first="predict" needs the option t0: the time of x0.')
    stamps, dated = np.asarray(times), _dates(times) is not None
    if not stamps.ndim or stamps.shape[-1] == 1 < shape[-1]:
        raise FormulagenError("times must hold one time for each row. For a fixed step, give dt.")
    if t0 is not None and dated != (_dates(t0) is not None):
        raise FormulagenError("t0 and times must both be dates, or both be numbers.")
    if stamps.dtype.kind in "iu":
        stamps = stamps.astype(np.int64)
    elif not dated:
        stamps = seconds("times", times)
    stamps = _time_column("times", stamps, shape)
    begin = stamps[:, :1]
    if t0 is not None and (first == "predict" or dated):
        begin = np.full(begin.shape, np.datetime64(t0) if stamps.dtype.kind == "M" else t0)
    lengths = np.concatenate([stamps[:, :1] - begin, np.diff(stamps, axis=1)], axis=1)
    lengths = seconds("times", lengths)
    _require_forward("times", lengths, "earlier than the time before it, or missing")
    end = seconds("times", stamps - begin if dated else stamps)
    start = np.zeros(begin.shape) if dated else begin.astype(float)
    return np.concatenate([start, end], axis=1)[:, :-1], lengths, end


def _require_forward(name: str, lengths: Data, fault: str, first_row: int = 0) -> None:
    if lengths.size and not 0 <= lengths.min() <= lengths.max() < np.inf:
        wrong = ~(np.isfinite(lengths) & (lengths >= 0))
        row = first_row + np.argwhere(wrong)[0, 1]
        raise FormulagenError(f"At step {row}: {name} is {fault}.")
