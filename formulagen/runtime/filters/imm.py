"""The interface of interacting multiple models. `switching` has the steps."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..arrays.system import Data
from ..errors import FormulagenError
from ..matrix.factors import square
from .clocks import initial, step_length
from .columns import rows_of
from .filter import GaussianFilter, engine_of, online_of
from .inputs import finite_reals, indices, measurement
from .limits import MAX_SIZE
from .model import Model
from .online import Rejections, clock_after, clock_of, row_of
from .reading import named_inputs, read_series
from .reporting import track_of
from .results import Track, Update, only_track
from .scan import locate
from .states import layout
from .switching import Given, Mixture, Steps, example, run
from .terms import RESERVED

_SUM_ERROR = 1e-6  # in chances that must sum to 1; float32 ones pass


@dataclass(frozen=True, eq=False, repr=False)
class IMMTrack(Track):
    """A `Track` of the combined estimate, with the `probabilities` of the models: (T, models)."""

    probabilities: Data = field(kw_only=True)


class _Progress(NamedTuple):
    """The online state. A step replaces it whole, and so a failed one changes nothing."""

    mixture: Mixture
    clock: dict[str, Any]
    step: int
    rejections: Rejections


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

    def _now(self) -> _Progress:
        """At first, each filter's online state."""
        if self._online is None:
            states: list[Any] = [online_of(flt).state for flt in self._filters]
            if len(times := {state.instant.t for state in states}) > 1:
                raise FormulagenError(f"An IMM's filters must be at one time, not at {times}.")
            mixture = Mixture([state.estimate for state in states], self._initial)
            self._online = _Progress(mixture, clock_of(states[0].instant), 0, Rejections())
        return self._online

    def _stepper(self) -> Steps:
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
        found, series = run(steps, each, self._initial), each[0]
        fields: dict[str, Any] = vars(track_of(steps.models[0], series, found, False)) | {
            "_ending": None
        }
        chances = found.outputs["probabilities"]
        chances = chances if series.rows is None else rows_of(chances, series.rows)
        track = IMMTrack(**fields, probabilities=chances)
        return track if series.batch else only_track(track)


def _read_only(values: Data) -> Data:
    """An edit would be lost, since these are formed from the models' own estimates."""
    values = values.copy()
    values.flags.writeable = False
    return values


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
        space, t0 = model.space(len(example(model)[0])), model.settings.t0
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
