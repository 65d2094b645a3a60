"""The interface of every filter."""

import copy
import sys
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Self, Unpack

import numpy as np

from ..arrays.system import Data
from ..errors import DerivativeWarning, FormulagenError
from ..model import is_users
from ..workers import mapper
from . import passes
from .function import Function
from .inputs import covariance_root, finite_reals, indices, measurement, widened
from .limits import MAX_SIZE, require_size, transposition_hint
from .model import Model, Part
from .noise import evaluate
from .online import Online
from .options import Options, Settings
from .results import Track, Update, joined, only_track
from .roots import squared
from .series import Series, named_inputs, origin, read_series, step_length
from .steps import Moments, Sensor, Steps
from .table import Table
from .tracks import Value, finite, wrapped

MODEL_HELP = """xₖ = f(xₖ₋₁) + w and zₖ = h(xₖ) + v, where w and v have covariances Q and R.

    f and h are plain numpy functions, or matrices. Their arguments after the state are filled by
    name from `params` and `inputs`, and so are those of Q, R, x0 and P0 if they are functions.
    `dt`, `t`, `x` and `noise` are supplied by the filter. A covariance may be a number, a diagonal
    or a matrix.

    params: constants, by name.
    continuous: f returns dx/dt, and Q is a spectral density.
    substeps: this many Runge–Kutta steps for each prediction, in place of error control.
    angles, state_angles: the positions in z and in x that wrap.
    gate: skip a measurement outside this χ² quantile, such as 0.999.
    vectorized: f and h take x of shape (n, k), one point in each column.
    first: what `run` does at row 0: "predict" as on any row, "update" only, or "skip".
    t0: the time of x0."""

_FIXED = frozenset({*"fFhHQR", "x0", "P0", "gamma", *Options.__annotations__})


class GaussianFilter(ABC):
    """All of a filter but its moment rule."""

    _rule: str  # "expansion", "differences" or "sigma"
    _derivatives: Table  # of an expansion; in any rule they carry the noise in continuous time
    _online: Online | None

    def __init__(
        self, f: Any, h: Any, Q: Any, R: Any, x0: Any, P0: Any, **options: Unpack[Options]
    ) -> None:
        parts = {"f": f, "h": h, "Q": Q, "R": R, "x0": x0, "P0": P0}
        self._model = Model(parts, options.pop("params", None))
        self._settings = Settings.read(options)
        if self._settings.continuous and self._model.f.takes_noise:
            raise FormulagenError(
                "A continuous f cannot take noise: white noise has no value to put through a "
                "function. Make Q a function of x, G(x) Qc G(x)ᵀ, instead."
            )
        origin(self._settings.t0)  # refuses a bad t0
        self._warned = False
        self._restart()

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _FIXED:  # other libraries take such assignments, so they must not pass unseen
            raise FormulagenError(
                f"A filter's {name} cannot be set. Make it depend on params or inputs, or make a "
                "new filter. Only x and P can be set."
            )
        super().__setattr__(name, value)

    # The rule

    @abstractmethod
    def _moments(self, g: Function, x: Value, L: Value) -> Moments:
        """Those of g, for the state x ± L."""

    def _inflated(self, L: Value, missing: Value) -> Value:
        """The factor of the covariance that an update starts from."""
        return L

    def _validate(self, n: int) -> None:  # noqa: B027
        """Refuse options of the rule that do not suit n states."""

    # Online use

    @property
    def x(self) -> Data:
        """The current estimate. It can be set, whole or in part."""
        return self._current().x

    @x.setter
    def x(self, value: Any) -> None:
        self._current().set_mean(value)

    @property
    def P(self) -> Data:
        """The current covariance. It can be set, whole or in part."""
        return self._current().covariance()

    @P.setter
    def P(self, value: Any) -> None:
        self._current().set_covariance(value)

    @np.errstate(all="ignore")
    def predict(self, dt: Any = None, *, inputs: Any = None) -> None:
        """Move the estimate on by one step, of length `dt` if the model needs one."""
        now = self._current()
        try:
            values = self._model.params | self._inputs(inputs)
            if dt is not None:
                values |= now.clock | {"dt": step_length(dt)}
            x, L = self._predict(now.x, now.root(), values)
        except Exception as error:
            passes.locate(error, f"In predict, at step {now.steps}")
            raise
        now.move(x, L)
        now.tick(values.get("dt"))

    @np.errstate(all="ignore")
    def update(
        self,
        z: Any,
        *,
        inputs: Any = None,
        h: Any = None,
        R: Any = None,
        angles: Sequence[int] | None = None,
    ) -> Update:
        """Take in one measurement. Another sensor's `h` brings its own `R` and `angles`."""
        now = self._current()
        try:
            measured = measurement(z)
            sensor = self._sensor(h, R, angles, None if z is None else len(measured))
            values = self._model.params | self._inputs(inputs, sensor.h, sensor.R) | now.clock
            x, L, result = self._update(now.x, now.root(), measured, sensor, values)
        except Exception as error:
            passes.locate(error, f"In update, at step {max(now.steps - 1, 0)}")
            raise
        now.move(x, L)
        return result

    def _predict(self, x: Data, L: Data, values: Mapping[str, Any]) -> tuple[Data, Data]:
        return Steps(self, len(x), self._current().replays).predict(x, L, values)[:2]

    def _update(
        self, x: Data, L: Data, z: Data, sensor: Sensor, values: Mapping[str, Any]
    ) -> tuple[Data, Data, Update]:
        missing = None if finite(z) else np.isnan(z)
        if missing is not None and missing.all():
            return x, L, Update(z, np.outer(z, z), np.nan, False)
        x, L, found = Steps(self, len(x), self._current().replays).update(
            x, L, z, missing, sensor, values
        )
        innovation, S = found.innovation, squared(found.root)
        if missing is not None:
            innovation[missing] = S[missing] = S[:, missing] = np.nan
        return x, L, Update(innovation, S, float(found.nis), bool(found.gated))

    def _sensor(self, h: Any, R: Any, angles: Any, size: int | None) -> Sensor:
        if h is not None and R is None:
            raise FormulagenError("An h given to update needs its own R.")
        if h is None and angles is None:
            angles = self._settings.angles
        return Sensor(
            self._model.h if h is None else self._model.visitor("h", h),
            self._model.R if R is None else self._model.visitor("R", R),
            indices("angles", angles, size),
        )

    def _inputs(self, inputs: Any, *others: Part) -> dict[str, Any]:
        """As one row of `run`'s inputs."""
        if inputs is None:
            return {}
        given = named_inputs(self._model, inputs, *others)
        return {
            k: widened(np.array(v) if isinstance(v, list | tuple) else v) for k, v in given.items()
        }

    def _current(self) -> Online:
        if self._online is None:
            x, L = self._start(self._model.params, None)
            if x.ndim > 1:
                raise FormulagenError(
                    "x0 holds several tracks, so this filter serves only batches."
                )
            self._online = Online(x, L, origin(self._settings.t0))
        return self._online

    def _restart(self) -> None:
        self._online = None
        model = self._model
        if not (model.x0.lacks(model.params) or model.P0.lacks(model.params)):  # fit may add them
            self._start(model.params, None)  # a bad start is refused at once

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), _online=copy.deepcopy(self._online))
        return other

    def _start(self, params: Mapping[str, Any], tracks: int | None, like: Value = None) -> Any:
        """x0, of shape (n,) or (tracks, n), and the factor of P0."""
        model = self._model
        x0, P0 = (evaluate(part, params, like) for part in (model.x0, model.P0))
        if x0.ndim == 2 and x0.shape[1] == 1 and len(x0) <= MAX_SIZE:  # a column, or scalar tracks
            sizes = {*P0.shape, model.f.size, None if model.f.takes_noise else model.Q.size}
            if len(x0) in sizes or not (len(x0) == tracks or 1 in sizes):
                x0 = x0[:, 0]
        x0 = x0.reshape(-1) if x0.ndim == 0 or x0.shape[:-1] == (1,) else x0
        if x0.ndim > 2 or not x0.size:
            raise FormulagenError(f"x0 has shape {x0.shape}, but must be (n,) or (B, n).")
        if type(x0) is np.ndarray:
            x0 = x0.copy() if model.x0.function is None else finite_reals("x0", x0)
        n = x0.shape[-1]
        require_size("x0", n, "states", transposition_hint("x0", x0.shape, "(tracks, n)"))
        if model.Q.constant is not None and not model.f.takes_noise:
            model.Q.root(n)
        self._validate(n)
        angles = indices("state_angles", self._settings.state_angles, n)
        L0 = model.P0.root(n) if model.P0.function is None else covariance_root("P0", P0, n)
        return wrapped(x0.T, angles).T, L0.copy()

    # Whole series

    def run(
        self, zs: Any, *, dt: Any = None, times: Any = None, inputs: Any = None, workers: Any = None
    ) -> Track:
        """Filter a series from x0 and P0. The online state is left alone.

        zs: (T,), (T, m), or (B, T, m) for B tracks. NaN or a mask marks what is missing.
        dt, times: the length of each row's interval, or the time at its end.
        inputs: values by name, each a number or an array that leads with T or (B, T).
        workers: spreads a batch over processes, an executor or a Dask client.
        """
        return self._spread(self._series(zs, dt, times, inputs), False, workers)

    def smooth(
        self, zs: Any, *, dt: Any = None, times: Any = None, inputs: Any = None, workers: Any = None
    ) -> Track:
        """As `run`, but each row's x and P rest on all measurements, the later ones too."""
        return self._spread(self._series(zs, dt, times, inputs), True, workers)

    def with_params(self, params: Mapping[str, Any]) -> Self:
        """A new filter, at its start, in which these values replace those of `params`."""
        other = copy.copy(self)
        other._model = self._model.with_params(params)
        other._restart()
        return other

    def _series(self, zs: Any, dt: Any = None, times: Any = None, inputs: Any = None) -> Series:
        return read_series(self._model, self._settings, zs, dt, times, inputs)

    def _starts(self, series: Series, params: Mapping[str, Any], like: Value = None) -> Any:
        x0, L0 = self._start(params, len(series.z) if series.batch else None, like)
        if x0.ndim == 2 and (len(x0) != len(series.z) or not series.batch):
            raise FormulagenError(
                f"x0 holds {len(x0)} tracks, so zs must have shape ({len(x0)}, T, m)."
            )
        return x0, L0

    def _spread(self, series: Series, smooth: bool, workers: Any) -> Track:
        x0, L0 = self._starts(series, self._model.params)
        tracks = len(series.z)
        x0 = np.full((tracks, len(L0)), x0)
        if workers is None or tracks == 1:
            track = self._run(series, x0, L0, smooth)
            return track if series.batch else only_track(track)
        with mapper(workers) as pool:
            shares = np.array_split(np.arange(tracks), min(pool.size, tracks))
            cuts = [slice(share[0], share[-1] + 1) for share in shares]
            jobs = [(series.tracks(cut), x0[cut], L0, smooth) for cut in cuts]
            return joined(pool.map(partial(_run_share, self), jobs))

    def _run(self, series: Series, x0: Data, L0: Data, smooth: bool) -> Track:
        return passes.run(self, series, x0, L0, smooth)

    def _warn(self, message: Callable[[], str]) -> None:
        """Once for each filter, from the user's own line."""
        if not self._warned:
            level = 1
            while not is_users(sys._getframe(level - 1)):
                level += 1
            warnings.warn(message(), DerivativeWarning, stacklevel=level)
            self._warned = True


def _run_share(flt: GaussianFilter, job: tuple[Series, Data, Data, bool]) -> Track:
    return flt._run(*job)
