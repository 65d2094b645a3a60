"""The arguments of `run`, checked and brought into a `Series`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays.system import Data
from ..errors import FormulagenError
from .clocks import Timing, first_row, read_clock
from .columns import column
from .inputs import reals
from .limits import require_size, transposition_hint
from .model import Model
from .schedule import merged
from .sensors import Name
from .series import Series
from .start import state_space
from .states import State, read_states
from .terms import RESERVED, Term


def read_series(
    model: Model,
    zs: Any,
    dt: Any = None,
    times: Any = None,
    inputs: Any = None,
    sensor_times: Any = None,
    state: Any = None,
) -> Series:
    readings, batch = _readings(model, zs)
    clocks = _sensor_clocks(model, readings, sensor_times)
    counts = {name: z.shape[1] for name, z in readings.items() if name not in clocks}
    if len(set(counts.values())) > 1:
        raise FormulagenError(
            f"The sensors have {counts} readings. Each needs one for every row, with NaN where it "
            "has none, or else times of its own in sensor_times."
        )
    if clocks and times is None and (dt is None or not (counts or np.ndim(dt))):
        raise FormulagenError("With sensor_times, give the rows of the track their times=.")
    count = next(iter(counts.values())) if counts else _count(dt if times is None else times)
    tracks = len(next(iter(readings.values())))
    shape = (tracks, count) if batch else (count,)
    states: Sequence[State] = ()
    if state is not None:
        several = tracks if batch else None
        states = read_states(model, state_space(model, several), state, several)
    return series_of(model, shape, dt, times, inputs, states, readings, clocks)


def series_of(
    model: Model,
    shape: tuple[int, ...],
    dt: Any,
    times: Any,
    inputs: Any,
    states: Sequence[State] = (),
    readings: Mapping[Name, Data] = {},
    clocks: Mapping[Name, Any] = {},
) -> Series:
    """Rows of this shape, (rows,) or (tracks, rows). They need have no readings."""
    settings, batch = model.settings, len(shape) == 2
    since = [state.instant for state in states]
    started = [instant.started for instant in since]
    resumed = bool(started) and all(started)
    first = "predict" if resumed else first_row(settings.first, settings.t0, times is not None)
    if not any(started):
        since = []
    elif first != "predict":
        raise FormulagenError(
            "Some of the states have taken a step and some have not, so their first rows would "
            f"differ, with first={first!r}. Run the two kinds apart."
        )
    clocked = any("t" in (*term.names, term.state_name) for term in model.terms)
    clock = read_clock(dt, times, shape, settings.t0, first, clocked or bool(clocks), since)
    ends = Timing(settings.t0, since, first, shape[-1], clock), [s.estimate for s in states]
    columns: dict[str, Data] = {}
    owners: dict[str, Name] = {}
    for name, value in named_inputs(model, inputs).items():
        own_shape = shape
        for owner in _owners(model, name, value, {k: readings[k] for k in clocks}, shape):
            owners[name], own_shape = owner, (*shape[:-1], readings[owner].shape[1])
        columns[name] = column(f"The input {name}", value, own_shape)
    edges = np.cumsum([0, *(z.shape[2] for z in readings.values())]).tolist()
    sensors = dict(zip(readings, map(slice, edges, edges[1:]), strict=True))
    if clock and clocks:
        unmerged = Series(np.zeros(0), sensors, batch, first, columns, None, *ends)
        return merged(model, unmerged, readings, clock, clocks, owners, clocked)
    z, *others = readings.values() or [np.zeros((shape[0] if batch else 1, shape[-1], 0))]
    z = np.concatenate([z, *others], axis=2) if others else z
    if clock:
        columns |= {"dt": clock.lengths} | ({"t": clock.end} if clocked else {})
    return Series(
        z, sensors, batch, first, columns, clock.start if clock and clocked else None, *ends
    )


def _count(times: Any) -> int:
    return np.shape(times)[-1] if np.ndim(times) else 1


def _readings(model: Model, zs: Any) -> tuple[dict[Name, Data], bool]:
    """Each sensor's, as (tracks, rows, m) and in the model's order; and whether it is a batch."""
    given = dict(zs) if isinstance(zs, Mapping) else {model.sensor_name(None): zs}
    if not given:
        raise FormulagenError("zs holds no sensor's readings.")
    given = {model.sensor_name(name): z for name, z in given.items()}
    found, layouts = {}, set()
    for name in (name for name in model.sensors if name in given):
        label = "zs" if name is None else f"zs[{name!r}]"
        z = reals(label, given[name], copy=False)
        if not 1 <= z.ndim <= 3 or 0 in z.shape[2:] or (z.ndim == 3 and not len(z)):
            raise FormulagenError(
                f"{label} has shape {z.shape}, but must be (T,), (T, m) or (B, T, m)."
            )
        if z.ndim > 1:
            layout = "(tracks, steps, m)" if z.ndim == 3 else "(steps, m)"
            hint = transposition_hint(label, z.shape, layout)
            require_size(f"Each row of {label}", z.shape[-1], "measurements", hint)
        layouts.add(z.shape[:-2])
        z = found[name] = z if z.ndim == 3 else z[None] if z.ndim == 2 else z[None, :, None]
        starts = model.sensors[name].quaternions
        if z.shape[1:] == (0, 1) and starts is not None:  # an empty list shows no length
            z = found[name] = np.zeros((len(z), 0, 4 + np.max(starts, initial=0)))
        if np.isinf(z).any():
            track, row, _ = np.argwhere(np.isinf(z))[0]
            raise FormulagenError(
                f"At step {row}{f' of track {track}' * any(layouts)}: {label} is infinite. "
                "Mark a missing measurement with NaN."
            )
        model.sensors[name].space(z.shape[2]).require_points(label, z)
    if len(layouts) > 1:
        raise FormulagenError("In a batch, every sensor's readings must have shape (B, T, m).")
    return found, any(layouts)


def _sensor_clocks(model: Model, readings: Mapping[Name, Data], given: Any) -> dict[Name, Any]:
    if not isinstance(given, Mapping | None):
        raise FormulagenError('sensor_times must be a dict, such as {"gps": t_gps}.')
    clocks = {model.sensor_name(name): times for name, times in (given or {}).items()}
    for name, times in clocks.items():
        if name not in readings:
            raise FormulagenError(f"sensor_times holds {name!r}, but zs has no readings of it.")
        tracks, count, _ = readings[name].shape
        if np.shape(times) not in ((count,), (tracks, count)):
            raise FormulagenError(
                f"sensor_times[{name!r}] has shape {np.shape(times)}, but that sensor has {count} "
                "readings."
            )
    return clocks


def _owners(
    model: Model, name: str, value: Any, clocked: Mapping[Name, Data], shape: tuple[int, ...]
) -> list[Name]:
    """The sensor that alone takes this input, if that has a value for each of its own readings."""
    users = [k for k, s in model.sensors.items() if s.h.uses(name) or s.R.uses(name)]
    if len(users) != 1 or users[0] not in clocked or model.f.uses(name) or model.Q.uses(name):
        return []
    own, size = (*shape[:-1], clocked[users[0]].shape[1]), np.shape(value)
    fits = size[: len(own)] == own or (size[:1] == own[-1:] and size[: len(shape)] != shape)
    return users if fits else []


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
