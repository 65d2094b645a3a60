"""One step at a time: the current estimate and the clock."""

import copy
import math
from typing import Any, NamedTuple, Self

import numpy as np

from ..arrays.system import Data
from ..errors import FormulagenError
from ..matrix.factors import square
from ..model import warn_user
from .backend import EagerBackend
from .clocks import Instant, initial, step_length
from .inputs import as_matrix, covariance_root, finite_reals, is_vector, measurement, widened
from .model import Model
from .passes import REPORTED, forward
from .reading import named_inputs
from .reporting import LOCKOUT, lockout_message
from .results import Update
from .scan import Row, locate
from .sensors import Key, Name, Sensor, key
from .states import State
from .terms import Term


class Saved(NamedTuple):
    estimate: tuple[Data, Data]
    rest: dict[str, Any]


class Rejections(dict[Name, tuple[int, int]]):
    """How many readings in a row each sensor's gate has rejected, and from which step on."""

    def count(self, name: Name, found: Update, step: int) -> None:
        if is_rejected(found):
            count, first = self.get(name, (0, step))
            self[name] = count + 1, first
            if count + 1 == LOCKOUT:
                warn_user(lockout_message(name, f"step {first}"))
        elif not math.isnan(found.nis):
            self.pop(name, None)


def is_rejected(found: Update) -> bool:
    """Whether a gate let no component through."""
    return found.gated and not found.log_likelihood


class Online:
    """x and P are formed when they are read, and may then be edited in place until the next step.

    The estimate itself lies in `memory`: x, L by columns, and a place for the log-likelihood.
    """

    def __init__(self, model: Model, x: Data, L: Data) -> None:
        self.model, self.sizes = model, (len(x), len(L))
        self.memory = np.concatenate([x, L.T.ravel(), [0.0]])
        self._constrained = model.space(len(x)).curved or model.bounds(len(x))
        self._x: Data | None = None
        self._P: Data | None = None
        self._P_as_read = b""
        self._steps = 0
        self._rejected = Rejections()
        self.instant = initial(model.settings.t0)
        self._backend: EagerBackend | None = None

    def saved(self) -> "Saved":
        """A copy of the estimate, with any edits, and of the clock."""
        names = (
            "_x",
            "_P",
            "_P_as_read",
            "_steps",
            "_rejected",
            "_clock",
            "_set",
            "_elapsed",
            "_started",
        )
        own = {name: vars(self)[name] for name in names}
        return copy.deepcopy(Saved(self.estimate(), own))

    def restore(self, saved: "Saved") -> Self:
        vars(self).update(copy.deepcopy(saved.rest))
        return self

    def estimate(self) -> tuple[Data, Data]:
        """Views of x and L."""
        size, n = self.sizes
        return self.memory[:size], self.memory[size:-1].reshape(n, n).T

    @property
    def instant(self) -> Instant:
        t, dt = self._clock.get("t"), self._clock.get("dt")
        whole = t is not None and isinstance(self._set.t, int)  # with more digits than t, perhaps
        found = self._set.after(self._elapsed, dt) if whole else self._set.at(t, dt)
        return found._replace(started=self._started)

    @instant.setter
    def instant(self, instant: Instant) -> None:
        """The steps advance `_clock`, which is t and the last dt as the model sees them."""
        self._elapsed = 0.0
        self._set, self._started, self._clock = instant, instant.started, clock_of(instant)

    @property
    def state(self) -> State:
        self._take_edits()
        x, L = self.estimate()
        return State((x.copy(), L.copy()), self.instant)

    @state.setter
    def state(self, state: State) -> None:
        assert state.estimate
        x, L = self.estimate()
        (x[...], L[...]), self.instant = state.estimate, state.instant
        self._x = self._P = None
        self._rejected = Rejections()

    @property
    def x(self) -> Data:
        if self._x is None:
            self._x = self.memory[: self.sizes[0]].copy()
        return self._x

    @x.setter
    def x(self, value: Any) -> None:
        x, size = finite_reals("x", value), self.sizes[0]
        if x.size != size or not is_vector(x.shape):
            raise FormulagenError(f"x has shape {x.shape}, but there are {size} states.")
        self.model.require_states("x", x.ravel())
        self._x = x.ravel()

    @property
    def P(self) -> Data:
        if self._P is None:
            self._P = square(self.estimate()[1])
            self._P_as_read = self._P.tobytes()
        return self._P

    @P.setter
    def P(self, value: Any) -> None:
        P = finite_reals("P", value)
        self.model.space(self.sizes[0]).require_covariance("P", P.shape)
        P = as_matrix("P", P, self.sizes[1])
        self.estimate()[1][...] = covariance_root("P", P, len(P))
        self._P, self._P_as_read = P, P.tobytes()

    def predict(self, dt: Any, inputs: Any) -> None:
        try:
            given = {} if inputs is None else row_of(self.model, inputs)
            if dt is not None:
                dt = dt if type(dt) is float and 0 <= dt < math.inf else step_length(dt)
                given.update(self._clock, dt=dt)
            self._take_edits()
            self.move(given)
        except Exception as error:
            locate(error, f"In predict, at step {self._steps}")
            raise
        self._x = self._P = None
        self._steps += 1
        self._clock, self._started = clock_after(self._clock, dt), True
        self._elapsed += dt or 0.0

    def update(self, z: Any, inputs: Any, name: Name, sensor: Sensor) -> Update:
        try:
            z = measurement(z)
            if sensor.quaternions is not None and not np.isnan(z).all():
                sensor.space(len(z)).require_points("z", z)
            given = self._clock
            if inputs is not None:
                given = row_of(self.model, inputs, sensor.h, sensor.R) | given
            self._take_edits()
            found = self.correct(name, sensor, z, given)
        except Exception as error:
            locate(error, f"In update, at step {max(self._steps - 1, 0)}")
            raise
        self._x = self._P = None
        self._started = True
        if found.gated or self._rejected:
            self._rejected.count(name, found, max(self._steps - 1, 0))
        return found

    def move(self, given: dict[str, Any]) -> None:
        """The prediction itself, on `memory`. `given` are the inputs, dt and t."""
        self._in_numpy({"predicts": True}, given, None)

    def correct(self, name: Name, sensor: Sensor, z: Data, given: dict[str, Any]) -> Update:
        """The update itself, on `memory`."""
        if np.isnan(z).all():  # it need not even have its length
            size = (
                len(z)
                if len(z) < 4 or sensor.quaternions is None
                else sensor.space(len(z)).dimension
            )
            return Update(np.full(size, np.nan), np.full((size, size), np.nan), np.nan, False)
        if np.isinf(z).any():
            raise FormulagenError("z is infinite. Mark a missing measurement with NaN.")
        found = self._in_numpy({key("z", name): z}, given, {name: sensor})
        innovation, S, nis, gated, log_likelihood = found
        return Update(innovation, S, float(nis), bool(gated), float(log_likelihood))

    @np.errstate(all="ignore")
    def _in_numpy(self, inputs: dict[Key, Any], given: dict[str, Any], sensors: Any) -> list[Any]:
        self._backend = op = self._backend or EagerBackend(self.model, online=True)
        x, L = self.estimate()
        row = Row(inputs, self.arguments(given))
        (new_x, new_L, _), outputs = forward(op, self.model, (x, L, 0.0), row, sensors)
        found = [outputs[key(field, name)]() for name in sensors or () for field in REPORTED]
        x[...], L[...] = new_x, new_L
        return found

    def arguments(self, given: dict[str, Any]) -> dict[str, Any]:
        """The model sees the clock as numpy's floats, as it does in a series."""
        clock = {name: np.float64(given[name]) for name in ("dt", "t") if name in given}
        return self.model.params | given | clock

    def _take_edits(self) -> None:
        if self._x is not None:
            if self._constrained:
                self.model.require_states("x", self._x)
            self.memory[: self.sizes[0]] = self._x
        if self._P is not None and self._P.tobytes() != self._P_as_read:
            self.P = self._P


def row_of(model: Model, inputs: Any, *others: Term) -> dict[str, Any]:
    """A step's inputs, as one row of `run`'s."""
    given = named_inputs(model, inputs, *others)
    return {k: widened(np.array(v) if isinstance(v, list | tuple) else v) for k, v in given.items()}


def clock_of(instant: Instant) -> dict[str, Any]:
    return {k: float(v) for k, v in (("t", instant.t), ("dt", instant.dt)) if v is not None}


def clock_after(clock: dict[str, Any], dt: float | None) -> dict[str, Any]:
    """After a step of unknown length, the time is unknown too."""
    if dt is None:
        return {}
    return {"t": clock["t"] + dt, "dt": dt} if "t" in clock else {"dt": dt}
