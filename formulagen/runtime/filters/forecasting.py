"""Rows without readings: a forecast of the estimate, and a simulation of the model itself.

Each is a routine for a `Scan`, so it runs in numpy or in C as the filter does.
"""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays.system import Data
from ..errors import FormulagenError
from ..matrix import Value, Values
from . import passes, steps
from .backend import EagerBackend
from .calls import BoundTerm
from .engine import Engine
from .interface import Arguments, Backend
from .measuring import Measurement, missing_errors
from .model import Model
from .moments import diverged
from .options import require_count
from .reading import series_of
from .results import Expected, Forecast
from .scan import Outputs, Routine, Row, Scan, locate, run_in_numpy
from .sensors import Key, Name, Sensor, key
from .series import Series
from .spaces import Space
from .start import starts
from .states import State
from .terms import Term

MAX_ROWS = 100_000_000  # of all tracks together


def forecast(engine: Engine, state: State, count: Any, dt: Any, inputs: Any) -> Forecast:
    require_count("steps", count, MAX_ROWS)
    model, resumed = engine.model, state._replace(instant=state.instant._replace(started=True))
    series = series_of(model, (count,), dt, None, inputs, [resumed])
    x, L = starts(model, series, model.params)
    arguments = _first_arguments(model, series)
    given = passes.row_inputs(series)
    shapes: dict[Key, Any] = {"x": x.shape[1:], "P": L.shape[1:]}
    names = [
        name
        for name, sensor in model.sensors.items()
        if name is None or not (sensor.h.lacks(arguments) or sensor.R.lacks(arguments))
    ]
    for name in names:
        space = _reading_space(model, model.sensors[name], x[0], arguments)
        given[key("size", name)] = np.zeros((1, count, space.size))
        shapes |= {key("mean", name): (space.size,), key("S", name): (space.dimension,) * 2}
    carry = [x.copy(), L.mT.copy(), np.zeros(1)]
    found = _scanned(engine, _ahead, "Forecasting", series, (x[0], L[0]), carry, given, shapes)
    sensors: dict[Any, Expected] = {
        name: Expected(found[key("mean", name)][0], found[key("S", name)][0]) for name in names
    }
    own = sensors.pop(None, None) or Expected(np.zeros((count, 0)), np.zeros((count, 0, 0)))
    return Forecast(found["x"][0], found["P"][0], own.z, own.S, sensors)


def _ahead(op: Backend, model: Model, carry: Values, row: Row) -> tuple[Values, Outputs]:
    """Predict, and take the rule's moments of each sensor that has a `size`."""
    x, L, total = passes.forward(op, model, carry, row)[0]
    outputs: dict[Key, Callable[[], Value]] = {"x": lambda: x, "P": lambda: op.square(L)}

    def expected(name: Name, sensor: Sensor, space: Space) -> Outputs:
        # The innovation of h(x) is its distance from the rule's mean.
        z = _drawn(op, model, sensor, space, x, row.arguments, None)
        missing = missing_errors(space, z)
        seen = Measurement(op, model, sensor, x, L, z, missing, row.arguments)
        innovation, A, noise = seen.linearised(seen.directions)
        mean, root = space.retract(op, seen.z, -innovation), op.tria([A], noise)
        op.require(op.finite(innovation, root), seen.diverged)
        return {
            key("mean", name): lambda: np.where(np.isnan(z), np.nan, mean),
            key("S", name): lambda: np.where(missing[:, None] | missing, np.nan, op.square(root)),
        }

    for name, sensor in model.sensors.items():
        if (like := row.inputs.get(key("size", name))) is not None:
            outputs |= expected(name, sensor, sensor.space(len(like)))
    return (x, L, total), outputs


def simulate(
    engine: Engine, rows: Any, dt: Any, times: Any, inputs: Any, seed: Any, tracks: Any
) -> tuple[Data, Any]:
    require_count("rows", rows, MAX_ROWS)
    if tracks is not None:
        require_count("tracks", tracks, MAX_ROWS // rows)
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise FormulagenError(
            f"seed must be a whole number, 0 or more, or a numpy Generator, not {seed!r}."
        ) from None
    model = engine.model
    series = series_of(model, (rows,) if tracks is None else (tracks, rows), dt, times, inputs)
    x0, L0 = starts(model, series, model.params)
    op, arguments = EagerBackend(model), _first_arguments(model, series)
    space, example = model.space(x0.shape[1]), x0[0]
    x = space.plus(x0, np.vecdot(L0, rng.standard_normal(L0.shape[:2])[:, None]))
    if model.bounds(space.size):
        x = np.array([steps.constrain(op, model, *each)[0] for each in zip(x, L0, strict=True)])

    def draws(covariance: Term, of: Term, space: Space) -> Data:
        size = space.dimension
        if of.takes_noise:
            size = len(op.noise(covariance, of, arguments, example, space, None).root)
        return rng.standard_normal((len(x), rows, size))

    given = passes.row_inputs(series) | {"motion": draws(model.Q, model.f, space)}
    shapes: dict[Key, Any] = {"x": (space.size,)}
    for name, sensor in model.sensors.items():
        target = _reading_space(model, sensor, example, arguments)
        given[key("size", name)] = np.zeros((1, rows, target.size))
        given[key("draws", name)] = draws(sensor.R, sensor.h, target)
        shapes[key("reading", name)] = (target.size,)
    carry = [np.ascontiguousarray(x)]
    found = _scanned(engine, _sampled, "Simulating", series, (example, L0[0]), carry, given, shapes)
    found = found if series.batch else {name: values[0] for name, values in found.items()}
    zs = {name: found[key("reading", name)] for name in model.sensors}
    return found["x"], zs[None] if list(zs) == [None] else zs


def _sampled(op: Backend, model: Model, carry: Values, row: Row) -> tuple[Values, Outputs]:
    """Move the truth and read each sensor, with the row's standard normal draws."""
    (x,), arguments = carry, passes.at_start(row)

    def moved() -> Values:
        return [_moved(op, model, carry[0], arguments, row.inputs["motion"])]

    excused = steps.no_time_passes(model, arguments)
    (x,) = op.when(row.inputs["predicts"] != 0, lambda: op.attempt(moved, carry, excused), carry)

    def reading(name: Name, sensor: Sensor) -> Callable[[], Value]:
        space, draws = sensor.space(len(row.inputs[key("size", name)])), key("draws", name)
        z = _drawn(op, model, sensor, space, x, row.arguments, row.inputs[draws])
        return lambda: z

    outputs = {key("reading", name): reading(name, each) for name, each in model.sensors.items()}
    return [x], {"x": lambda: x, **outputs}


def _moved(op: Backend, model: Model, x: Value, arguments: Arguments, draws: Value) -> Value:
    space = model.space(len(x))
    zero = np.zeros((space.dimension, space.dimension))
    if model.settings.continuous:  # the filter's own prediction, of a state that is known exactly
        found = steps.transition(op, model, x, zero, arguments, cross=False)
        base, root, error = found.mean, found.root, found.root @ draws
        if found.anchor is not None:
            base, error = found.anchor, found.mean + error
    else:
        root = op.noise(model.Q, model.f, arguments, x, space, None).root
        f, error = model.function(op, model.f, arguments, x, root, space), root @ draws
        if model.f.takes_noise:
            x, error, root = np.concatenate([x, error]), zero[0], zero
        base = f.values(x[:, None])[:, 0]
    x = space.retract(op, base, error)
    op.require(op.finite(x), lambda: diverged(model.f, arguments))
    return steps.constrain(op, model, x, root)[0] if model.bounds(len(x)) else x


def _drawn(
    op: Backend,
    model: Model,
    sensor: Sensor,
    space: Space,
    x: Value,
    arguments: Arguments,
    draws: Value,
) -> Value:
    """A reading of x, without noise if there are no `draws`. Where h is NaN, so is the reading."""
    h, zero = sensor.h, np.zeros(space.dimension)
    if h.takes_noise:
        root = op.noise(sensor.R, h, arguments, x, space, None).root
        point = np.concatenate([x, np.zeros(len(root)) if draws is None else root @ draws])
    else:
        root, point = np.diag(zero), x
    z = model.function(op, h, arguments, x, root, space).values(point[:, None])[:, 0]
    if draws is None:
        return z
    error = zero
    if not h.takes_noise:
        error = op.noise(sensor.R, h, arguments, x, space, missing_errors(space, z)).root @ draws
    return space.retract(op, z, error)


def _first_arguments(model: Model, series: Series) -> dict[str, Any]:
    return model.params | {name: np.array(v[0, 0])[()] for name, v in series.columns.items()}


@np.errstate(all="ignore")
def _reading_space(model: Model, sensor: Sensor, x: Data, arguments: Arguments) -> Space:
    """With no reading to show its length, h is called for one."""
    if sensor.h.size:
        return sensor.space(sensor.h.size)
    g, noises = BoundTerm(sensor.h, arguments, len(x), None, model.settings.vectorized), [0]
    if sensor.h.takes_noise:  # a bare number does not say how many there are
        R = EagerBackend(model).evaluate(sensor.R, arguments, x)
        noises = [len(R)] if R.ndim else [*range(1, 8 * len(x) + 1)]
    for count in noises[:-1]:
        with contextlib.suppress(IndexError, ValueError, TypeError):
            return sensor.space(g.at(np.append(x, np.zeros(count))).size)
    return sensor.space(g.at(np.append(x, np.zeros(noises[-1]))).size)


@np.errstate(all="ignore")
def _scanned(
    engine: Engine,
    routine: Routine,
    description: str,
    series: Series,
    estimate: tuple[Data, Data],
    carry: list[Data],
    inputs: dict[Key, Data],
    shapes: Mapping[Key, tuple[int, ...]],
) -> dict[Key, Data]:
    """The outputs of these shapes. Here a track that fails is an error, in a batch too."""
    outputs = {name: np.empty((*series.z.shape[:2], *shape)) for name, shape in shapes.items()}
    scan = Scan(
        routine, description, series.steps, estimate, carry, inputs, series.columns, outputs
    )
    start = [array.copy() for array in carry]
    engine.execute(scan, batch=False)
    for track in np.flatnonzero(scan.done < len(scan.steps)).tolist():
        alone = replace(scan, carry=start, done=0 * scan.done).track(track)  # to learn why
        try:
            run_in_numpy(alone, engine.model)
        except Exception as error:
            locate(error, f"In track {track}")
            raise
    return outputs
