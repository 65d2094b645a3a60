"""One step at a time: the current estimate and the clock."""

import copy
import math
from typing import Any, NamedTuple, Self

import numpy as np

from ..arrays.system import Data
from ..errors import FormulagenError
from ..matrix.factors import square
from .backend import EagerBackend
from .inputs import as_matrix, covariance_root, finite_reals, is_vector, measurement, widened
from .model import Model, Sensor
from .passes import forward
from .results import Update
from .scan import Row, locate
from .series import named_inputs, origin, step_length
from .terms import Term


class Saved(NamedTuple):
    estimate: tuple[Data, Data]
    rest: dict[str, Any]


class Online:
    """x and P are formed when they are read, and may then be edited in place until the next step.

    The estimate itself lies in `memory`: x, L by columns, and a place for the log-likelihood.
    """

    def __init__(self, model: Model, x: Data, L: Data) -> None:
        self.model, self.sizes = model, (len(x), len(L))
        self.memory = np.concatenate([x, L.T.ravel(), [0.0]])
        self._x: Data | None = None
        self._P: Data | None = None
        self._P_as_read = b""
        self._steps = 0
        self._clock: dict[str, Any] = {"t": origin(model.settings.t0)}  # and the last dt, if known
        self._backend: EagerBackend | None = None

    def saved(self) -> "Saved":
        """A copy of the estimate, with any edits, and of the clock."""
        own = {name: vars(self)[name] for name in ("_x", "_P", "_P_as_read", "_steps", "_clock")}
        return copy.deepcopy(Saved(self.estimate(), own))

    def restore(self, saved: "Saved") -> Self:
        vars(self).update(copy.deepcopy(saved.rest))
        return self

    def estimate(self) -> tuple[Data, Data]:
        """Views of x and L."""
        size, n = self.sizes
        return self.memory[:size], self.memory[size:-1].reshape(n, n).T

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
        self._x = x.ravel()

    @property
    def P(self) -> Data:
        if self._P is None:
            self._P = square(self.estimate()[1])
            self._P_as_read = self._P.tobytes()
        return self._P

    @P.setter
    def P(self, value: Any) -> None:
        P = as_matrix("P", finite_reals("P", value), self.sizes[1])
        self.estimate()[1][...] = covariance_root("P", P, len(P))
        self._P, self._P_as_read = P, P.tobytes()

    def predict(self, dt: Any, inputs: Any) -> None:
        try:
            given = {} if inputs is None else self._inputs(inputs)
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
        if dt is None:  # after a step of unknown length, the time is unknown too
            self._clock = {}
        else:
            self._clock = {"t": given["t"] + dt, "dt": dt} if "t" in given else {"dt": dt}

    def update(self, z: Any, inputs: Any, sensor: Sensor) -> Update:
        try:
            z = measurement(z)
            given = self._clock
            if inputs is not None:
                given = self._inputs(inputs, sensor.h, sensor.R) | given
            self._take_edits()
            found = self.correct(sensor, z, given)
        except Exception as error:
            locate(error, f"In update, at step {max(self._steps - 1, 0)}")
            raise
        self._x = self._P = None
        return found

    def move(self, given: dict[str, Any]) -> None:
        """The prediction itself, on `memory`. `given` are the inputs, dt and t."""
        self._in_numpy({"predicts": True}, given, None)

    def correct(self, sensor: Sensor, z: Data, given: dict[str, Any]) -> Update:
        """The update itself, on `memory`."""
        if np.isnan(z).all():  # it need not even have its length
            return Update(z.copy(), np.outer(z, z), np.nan, False)
        if np.isinf(z).any():
            raise FormulagenError("z is infinite. Mark a missing measurement with NaN.")
        innovation, S, nis, gated = self._in_numpy({"z": z}, given, sensor)
        return Update(innovation, S, float(nis), bool(gated))

    @np.errstate(all="ignore")
    def _in_numpy(self, inputs: dict[str, Any], given: dict[str, Any], sensor: Any) -> list[Any]:
        self._backend = op = self._backend or EagerBackend(self.model, online=True)
        x, L = self.estimate()
        row = Row(inputs, self.arguments(given))
        (new_x, new_L, _), outputs = forward(op, self.model, (x, L, 0.0), row, sensor)
        found = [outputs[name]() for name in ("innovation", "S", "nis", "gated") if outputs]
        x[...], L[...] = new_x, new_L
        return found

    def arguments(self, given: dict[str, Any]) -> dict[str, Any]:
        """The model sees the clock as numpy's floats, as it does in a series."""
        clock = {name: np.float64(given[name]) for name in ("dt", "t") if name in given}
        return self.model.params | given | clock

    def _take_edits(self) -> None:
        if self._x is not None:
            self.memory[: self.sizes[0]] = self._x
        if self._P is not None and self._P.tobytes() != self._P_as_read:
            self.P = self._P

    def _inputs(self, inputs: Any, *others: Term) -> dict[str, Any]:
        """As one row of `run`'s inputs."""
        given = named_inputs(self.model, inputs, *others)
        return {
            k: widened(np.array(v) if isinstance(v, list | tuple) else v) for k, v in given.items()
        }
