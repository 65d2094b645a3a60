"""Interacting multiple models, as in Blom and Bar-Shalom, IEEE Transactions on Automatic Control
33(8), 1988. Each model takes its own filter's online steps, so a compiled one takes them in C.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..arrays.system import Data
from ..errors import FormulagenError
from ..matrix.factors import square
from ..progress import progress
from .backend import EagerBackend
from .clocks import initial, step_length
from .columns import rows_of
from .filter import GaussianFilter, engine_of, online_of
from .inputs import finite_reals, indices, measurement
from .limits import MAX_SIZE
from .mixing import Estimate, mixed, mixed_update
from .model import Model
from .online import Online, Rejections, clock_after, clock_of, is_rejected, row_of
from .passes import Result, reported_shapes, row_inputs
from .reading import named_inputs, read_series
from .reporting import track_of
from .results import Track, Update, only_track
from .scan import is_divergence, locate
from .sensors import Key, Name, Sensor, key
from .series import Series
from .start import start, starts
from .states import layout
from .steps import GATED, PARTLY_GATED
from .terms import RESERVED

_SUM_ERROR = 1e-6  # in chances that must sum to 1; float32 ones pass

Given = Sequence[dict[str, Any]]  # for each model, its inputs, dt and t


@dataclass(frozen=True, eq=False, repr=False)
class IMMTrack(Track):
    """A `Track` of the combined estimate, with the `probabilities` of the models: (T, models)."""

    probabilities: Data = field(kw_only=True)


class Mixture(NamedTuple):
    """An estimate for each model, and the logarithm of its probability."""

    estimates: Sequence[Estimate]
    logs: Data


class IMM:
    """Several filters of one state, among whose models the truth switches.

    filters: any of formulagen's, compiled ones too. They are copied, and so left as they are.
    transition: row i holds the chances of going from model i to each model, in one prediction.
    probabilities: of the models at the start; equal by default.

    >>> from formulagen.generated import ekf
    >>> still, moving = (ekf.Filter(1, 1, Q, 1, x0=0, P0=0) for Q in (0, 100))
    >>> imm = IMM([still, moving], [[0.9, 0.1], [0.1, 0.9]])
    >>> imm.run([0.0, 10.0]).probabilities.round(2)
    array([[0.91, 0.09],
           [0.  , 1.  ]])
    """

    __slots__ = ("_filters", "_initial", "_online", "_steps", "_transition")

    def __init__(
        self, filters: Sequence[GaussianFilter], transition: Any, probabilities: Any = None
    ) -> None:
        if not isinstance(filters, list | tuple) or not filters:
            raise FormulagenError(f"An IMM needs a list of filters, not {filters!r}.")
        _require_alike([engine_of(flt, "An IMM").model for flt in filters])
        count = len(filters)
        chances = np.full(count, 1 / count) if probabilities is None else probabilities
        self._transition = _logs("transition", transition, (count, count))
        self._initial = _logs("probabilities", chances, (count,))
        self._filters = [copy.copy(flt) for flt in filters]
        self._steps: Steps | None = None
        self._online: _Progress | None = None

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        """The steps hold traces and pointers, so they are set up again at the first use."""
        return None, {name: getattr(self, name) for name in IMM.__slots__} | {"_steps": None}

    # Online use

    @property
    def x(self) -> Data:
        """The mean of the combined estimate."""
        return _read_only(self._stepper().combined(self._now().mixture)[0])

    @property
    def P(self) -> Data:
        """Its covariance, which includes the spread between the models."""
        return _read_only(square(self._stepper().combined(self._now().mixture)[1]))

    @property
    def probabilities(self) -> Data:
        """Those of the models."""
        return _read_only(np.exp(self._now().mixture.logs))

    def predict(self, dt: Any = None, *, inputs: Any = None) -> None:
        """Mix the estimates by the transition matrix, and move each on by its own model."""
        now, steps = self._now(), self._stepper()
        try:
            dt = None if dt is None else step_length(dt)
            clock = {} if dt is None else now.clock | {"dt": dt}
            mixture = steps.predict(now.mixture, self._given(inputs, clock))
        except Exception as error:
            locate(error, f"In predict, at step {now.step}")
            raise
        self._online = _Progress(mixture, clock_after(now.clock, dt), now.step + 1, now.rejections)

    def update(self, z: Any, *, sensor: str | None = None, inputs: Any = None) -> Update:
        """Take in one reading, and weigh the models by how likely each makes it."""
        now, steps = self._now(), self._stepper()
        name, step = steps.models[0].sensor_name(sensor), max(now.step - 1, 0)
        try:
            z = measurement(z)
            if not np.isnan(z).all():
                steps.models[0].sensors[name].space(len(z)).require_points("z", z)
            mixture, found = steps.update(now.mixture, name, z, self._given(inputs, now.clock))
        except Exception as error:
            locate(error, f"In update, at step {step}")
            raise
        rejections = Rejections(now.rejections)
        rejections.count(name, found, step)
        self._online = now._replace(mixture=mixture, rejections=rejections)
        return found

    def _now(self) -> "_Progress":
        """At first, each filter's online state."""
        if self._online is None:
            states: list[Any] = [online_of(flt).state for flt in self._filters]
            if len(times := {state.instant.t for state in states}) > 1:
                raise FormulagenError(f"An IMM's filters must be at one time, not at {times}.")
            mixture = Mixture([state.estimate for state in states], self._initial)
            self._online = _Progress(mixture, clock_of(states[0].instant), 0, Rejections())
        return self._online

    def _stepper(self) -> "Steps":
        self._steps = self._steps or Steps(self._filters, self._transition)
        return self._steps

    def _given(self, inputs: Any, clock: dict[str, Any]) -> Given:
        models = self._stepper().models
        shares = zip(models, _shared_out(models, inputs), strict=True)
        return [row_of(model, share) | clock for model, share in shares]

    # Whole series

    def run(
        self,
        zs: Any,
        *,
        dt: Any = None,
        times: Any = None,
        inputs: Any = None,
        sensor_times: Any = None,
    ) -> IMMTrack:
        """As a filter's `run`, from each filter's x0 and P0. The online state is left alone."""
        steps = self._stepper()
        shares = zip(steps.models, _shared_out(steps.models, inputs), strict=True)
        each = [read_series(model, zs, dt, times, share, sensor_times) for model, share in shares]
        found, series = _run(steps, each, self._initial), each[0]
        fields: dict[str, Any] = vars(track_of(steps.models[0], series, found, False)) | {
            "_ending": None
        }
        chances = found.outputs["probabilities"]
        chances = chances if series.rows is None else rows_of(chances, series.rows)
        track = IMMTrack(**fields, probabilities=chances)
        return track if series.batch else only_track(track)


class _Progress(NamedTuple):
    mixture: Mixture
    clock: dict[str, Any]
    step: int
    rejections: Rejections


class Steps:
    """Each takes one mixture to another. A model whose probability is zero sits them out."""

    def __init__(self, filters: Sequence[GaussianFilter], transition: Data) -> None:
        engines = [engine_of(flt) for flt in filters]
        self.models, self._transition = [engine.model for engine in engines], transition
        self._onlines = [engine.online(*_example(engine.model)) for engine in engines]
        self._in_numpy = [Online(model, *_example(model)) for model in self.models]
        self._op = EagerBackend(self.models[0], online=True)
        self._space = self.models[0].space(self._onlines[0].sizes[0])

    @np.errstate(all="ignore")
    def combined(self, mixture: Mixture) -> Estimate:
        return mixed(self._op, self._space, mixture.estimates, np.exp(mixture.logs))

    @np.errstate(all="ignore")
    def predict(self, mixture: Mixture, given: Given) -> Mixture:
        joint = mixture.logs[:, None] + self._transition
        logs, estimates = np.logaddexp.reduce(joint), list(mixture.estimates)
        for i in _possible(logs):
            prior = mixed(self._op, self._space, mixture.estimates, _weights(joint[:, i]))
            estimates[i] = _stepped(i, self._onlines[i], prior, "move", given[i])[0]
        return Mixture(estimates, logs)

    @np.errstate(all="ignore")
    def update(self, mixture: Mixture, name: Name, z: Data, given: Given) -> tuple[Mixture, Update]:
        """Likelihoods compare only on the same components, so those are dropped by all or none."""
        possible, estimates = _possible(mixture.logs), list(mixture.estimates)

        def corrected(i: int, online: Online, sensor: Sensor, z: Data) -> Update:
            prior = mixture.estimates[i]
            estimates[i], found = _stepped(i, online, prior, "correct", name, sensor, z, given[i])
            return found  # type: ignore[no-any-return]

        sensors = [model.sensors[name] for model in self.models]
        updates = [corrected(i, self._onlines[i], sensors[i], z) for i in possible]
        if np.isnan(z).all():
            return mixture, updates[0]
        space, gated = sensors[0].space(len(z)), all(update.gated for update in updates)
        dropped = np.array([np.isnan(u.innovation) | is_rejected(u) for u in updates])
        if (dropped != dropped[0]).any():
            kept = np.where(space.per_point(1.0 * dropped.all(axis=0)) > 0, np.nan, z)
            gated = bool(np.isnan(kept).sum() > np.isnan(z).sum())
            updates = [
                corrected(i, self._in_numpy[i], _ungated(sensors[i]), kept) for i in possible
            ]
        logs, total = mixture.logs.copy(), 0.0
        if likelihoods := [u.log_likelihood for u in updates if not dropped.all()]:
            logs[possible] += np.subtract(likelihoods, max(likelihoods))
            total = np.logaddexp.reduce(logs)
            logs, total = logs - total, total + max(likelihoods)
        found = mixed_update(space, updates, _weights(mixture.logs[possible]), gated, float(total))
        return Mixture(estimates, logs), found


def _stepped(index: int, online: Online, prior: Estimate, step: str, *given: Any) -> Any:
    """The estimate after one of the filter's online steps, and what that step returns."""
    x, L = online.estimate()
    x[...], L[...] = prior
    try:
        found = getattr(online, step)(*given)
    except Exception as error:
        locate(error, f"In model {index}")
        raise
    return (x.copy(), L.copy()), found


def _run(steps: Steps, each: Sequence[Series], logs: Data) -> Result:
    """Track by track. `each` holds the series as each model reads it; their rows are the same."""
    series, inputs = each[0], [row_inputs(series) for series in each]
    begun = [starts(m, s, m.params) for m, s in zip(steps.models, each, strict=True)]
    (tracks, rows, _), (x0, L0) = series.z.shape, begun[0]
    shapes: dict[Key, Any] = {"x": x0.shape[1:], "P": L0.shape[1:], "probabilities": logs.shape}
    shapes |= reported_shapes(steps.models[0], series)
    outputs = {name: np.empty((tracks, rows, *shape)) for name, shape in shapes.items()}
    done, totals, numbers = np.zeros(tracks, int), np.zeros(tracks), series.steps

    def advance(mixture: Mixture, track: int, k: int) -> Mixture:
        def row(columns: Mapping[Any, Data]) -> dict[Any, Any]:
            return {name: values[track % len(values), k].copy() for name, values in columns.items()}

        given, own, found = [row(s.columns) for s in each], [*map(row, inputs)], dict[Key, Any]()
        if own[0]["predicts"]:
            before = [{"t": o["start"]} if "start" in o else {} for o in own]
            mixture = steps.predict(mixture, [*map(dict.__or__, given, before)])
        for name in series.sensors:
            mixture, update = steps.update(mixture, name, own[0][key("z", name)], given)
            totals[track] += update.log_likelihood
            gated = GATED if is_rejected(update) else PARTLY_GATED * update.gated
            found |= {key(f, name): v for f, v in (vars(update) | {"gated": gated}).items()}
        x, L = steps.combined(mixture)
        found |= {"x": x, "P": square(L), "probabilities": np.exp(mixture.logs)}
        for output, values in outputs.items():
            values[track, k] = found[output]
        return mixture

    for place in progress(range(tracks * rows), "Filtering"):
        track, k = divmod(place, rows)
        if not k:
            mixture = Mixture([(x[track], L[track]) for x, L in begun], logs)
        try:
            if done[track] == k:
                mixture, done[track] = advance(mixture, track, k), k + 1
        except Exception as error:
            if not (series.batch and is_divergence(error)):
                locate(error, f"At step {numbers[k]}")
                raise
    return Result(outputs, done, done < rows, [x0, L0, totals])


def _possible(logs: Data) -> list[int]:
    return np.flatnonzero(logs > -np.inf).tolist()


def _weights(logs: Data) -> Data:
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()  # type: ignore[no-any-return]


def _ungated(sensor: Sensor) -> Sensor:
    kept: Any = {k: getattr(sensor, k) for k in ("angles", "quaternions", "robust", "iterations")}
    return Sensor(sensor.h, sensor.R, **kept)


def _read_only(values: Data) -> Data:
    """An edit would be lost, since these are formed from the models' own estimates."""
    values = values.copy()
    values.flags.writeable = False
    return values


def _example(model: Model) -> Estimate:
    x, L = start(model, model.params)
    return x.reshape(-1, x.shape[-1])[0], L


def _shared_out(models: Sequence[Model], inputs: Any) -> list[Any]:
    """Each model gets the inputs that it takes. One that none takes goes to all, to be refused."""
    if not isinstance(inputs, Mapping):
        return [named_inputs(model, inputs) for model in models]
    spare = {name for name in inputs if not any(model.uses(name) for model in models)}
    spare |= inputs.keys() & RESERVED
    return [{k: v for k, v in inputs.items() if k in spare or m.uses(k)} for m in models]


def _logs(name: str, value: Any, shape: tuple[int, ...]) -> Data:
    """Those of chances that sum to 1 along the last axis."""
    chances = finite_reals(name, value)
    if chances.shape != shape:
        raise FormulagenError(
            f"{name} has shape {chances.shape}, but {shape[0]} filters need {shape}."
        )
    if (chances < 0).any():
        raise FormulagenError(f"{name} holds {chances.min():g}, but a chance cannot be negative.")
    sums = chances.sum(axis=-1, keepdims=True)
    for row in np.flatnonzero(np.abs(sums - 1) > _SUM_ERROR):
        if chances.ndim == 1:
            raise FormulagenError(f"{name} must sum to 1, not to {sums[0]:.8g}.")
        raise FormulagenError(
            f"Row {row} of {name} sums to {sums[row, 0]:.8g}, but each row must sum to 1: row i "
            "holds the chances of going from model i to each model."
        )
    with np.errstate(divide="ignore"):
        return np.log(chances / sums)  # type: ignore[no-any-return]


def _require_alike(models: Sequence[Model]) -> None:
    def traits(model: Model) -> dict[str, Any]:
        space, t0 = model.space(len(_example(model)[0])), model.settings.t0
        found: dict[str, Any] = {"number of states": space.size, "size of P": space.dimension}
        found |= {f"state's {name}": value for name, value in layout(space).items()}
        options: dict[str, Any] = {"sensors": list(model.sensors), "first": model.settings.first}
        options |= {"t0": None if t0 is None else initial(t0).date or initial(t0).t}
        for name, sensor in model.sensors.items():
            for option in "angles", "quaternions":
                label = option if name is None else f"{option} of the sensor {name!r}"
                options[label] = list(indices(option, getattr(sensor, option), MAX_SIZE))
        return found | options

    first, *others = map(traits, models)
    for index, other in enumerate(others, 1):
        for trait in (trait for trait in first if other[trait] != first[trait]):
            raise FormulagenError(
                f"An IMM's filters must share their state, sensors and start. They differ in the "
                f"{trait}: filter 0 has {first[trait]}, and filter {index} has {other[trait]}."
            )
