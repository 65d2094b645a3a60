"""The interface of every filter."""

import copy
import sys
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from ..arrays.system import Data
from ..errors import FormulagenError
from ..workers import mapper
from .clocks import origin
from .engine import Engine
from .forecasting import forecast, simulate
from .hinfinity import Inflation
from .interface import Rule
from .model import Model
from .online import Online, Saved
from .options import MAX_ITERATIONS, Options, require_count
from .reading import read_series
from .results import Forecast, Track, Update, joined, mark_failed, only_track
from .series import Series
from .start import start, starts
from .states import read_state, written

MODEL_HELP = """xₖ = f(xₖ₋₁) + w and zₖ = h(xₖ) + v, where w and v have covariances Q and R.

    f and h are plain numpy functions, or matrices. Their arguments after the state are filled by
    name from `params` and `inputs`, and so are those of Q, R, x0 and P0 if they are functions.
    `dt`, `t`, `x` and `noise` are supplied by the filter. A covariance may be a number, a diagonal
    or a matrix.

    params: constants, by name.
    continuous: f returns dx/dt, and Q is a spectral density.
    substeps: this many Runge–Kutta steps for each prediction, in place of error control.
    rtol: the tolerance of that error control.
    state_angles: the positions in x that wrap.
    state_quaternions: the positions in x at which a unit quaternion starts. Q and P have three
        entries for it.
    plus, minus: any other manifold, as plus(x, error) and its inverse minus(y, x).
    bounds: {position: (low, high)}, with None for an open end.
    sensors: a dict of `Sensor`s by name. With those, h and R may be left out.
    angles, quaternions, gate, gate_each, robust, iterations: as in `Sensor`, for h and R.
    vectorized: f and h take x of shape (n, k), one point in each column.
    first: what `run` does at row 0: "predict" as on any row, "update" only, or "skip".
    t0: the time of x0."""

_TERMS = ("f", "h", "Q", "R", "x0", "P0")
_OWN = frozenset({"x", "P", "t", "state", "_engine", "_online", "_saved"})
_FIRST_OPTIONS = "params continuous substeps angles state_angles gate vectorized first t0".split()  # noqa: SIM905
# Other libraries take assignments to such names, so they must not pass unseen.
_FIXED = frozenset({*_TERMS, "F", "H", "gamma", *_FIRST_OPTIONS})
_ALSO_FIXED = frozenset(
    {"alpha", "beta", "kappa", "interval", "weight", "dt", *Options.__annotations__}
)


class GaussianFilter:
    """All of a filter but its moment rule."""

    _online: Online | None
    _saved: Saved | None

    def __init__(
        self,
        rule: Rule,
        terms: Sequence[Any],
        options: Mapping[str, Any],
        inflation: Inflation | None = None,
    ) -> None:
        model = Model(rule, dict(zip(_TERMS, terms, strict=True)), options, inflation)
        origin(model.settings.t0)  # refuses a bad t0
        self._restart(Engine(model))

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in _OWN:
            self._refuse_unread(name)
        super().__setattr__(name, value)

    def _refuse_unread(self, name: str) -> None:
        extended = type(self).__base__ is not GaussianFilter  # a user's subclass reads its own
        cure = "Make it depend on params or inputs, or make a new filter."
        if name == "dt":
            cure = "Give it to predict or run, as dt=."
        elif not extended and name in self._engine.model.params:
            cure = f'Use with_params({{"{name}": value}}).'
        if name in _FIXED or (name in _ALSO_FIXED and not extended):
            raise FormulagenError(
                f"A filter's {name} cannot be set. {cure} Only x, P, t and state can be."
            )
        if not (extended or name.startswith("_")):
            message = f"The filter does not read its attribute {name}. {cure}"
            warnings.warn(message, stacklevel=3)

    def __copy__(self) -> Self:
        return with_engine(self, self._engine)  # type: ignore[no-any-return]

    def __getstate__(self) -> dict[str, Any]:
        """The online steps hold traces and pointers, so they are set up again at the first use."""
        saved = self._online.saved() if self._online else self._saved
        return vars(self) | {"_online": None, "_saved": saved}

    # Online use

    @property
    def x(self) -> Data:
        """The current estimate. It can be set, whole or in part."""
        return (self._online or self._begin()).x

    @x.setter
    def x(self, value: Any) -> None:
        (self._online or self._begin()).x = value

    @property
    def P(self) -> Data:
        """The current covariance. It can be set, whole or in part."""
        return (self._online or self._begin()).P

    @P.setter
    def P(self, value: Any) -> None:
        (self._online or self._begin()).P = value

    @property
    def t(self) -> Any:
        """The online clock, or None after a step without dt. It can be set, also to a date."""
        return vars(self)["t"] if "t" in vars(self) else online_of(self).instant.t

    @t.setter
    def t(self, value: Any) -> None:
        if self._is_subclass_attribute("t"):
            vars(self)["t"] = value
        elif value is None:
            raise FormulagenError("t must be a finite number or a date, not None.")
        else:
            online = online_of(self)
            online.instant = online.instant.set_to(value)

    @property
    def state(self) -> Any:
        """x, the factor of P and the clock, as a dict that JSON keeps exactly. It can be set."""
        if "state" in vars(self):
            return vars(self)["state"]
        online = online_of(self)
        return written(online.state, online.model.space(online.sizes[0]))

    @state.setter
    def state(self, value: Any) -> None:
        saved = isinstance(value, Mapping) and {"format", "factor"} <= value.keys()
        if self._is_subclass_attribute("state") and ("state" in vars(self) or not saved):
            vars(self)["state"] = value
        else:
            online = online_of(self)
            online.state = read_state(online.model, online.model.space(online.sizes[0]), value)

    def _is_subclass_attribute(self, name: str) -> bool:
        """A t or state that a subclass's own methods assign stays its own, as any other name."""
        frame = sys._getframe(2)  # past the setter
        while frame.f_code.co_name == "__setattr__" and frame.f_back:
            frame = frame.f_back
        classes = tuple(f"{cls.__qualname__}." for cls in type(self).__mro__)
        extended = type(self).__base__ is not GaussianFilter
        return name in vars(self) or (extended and frame.f_code.co_qualname.startswith(classes))

    def predict(self, dt: Any = None, *, inputs: Any = None) -> None:
        """Move the estimate on by one step, of length `dt` if the model needs one."""
        (self._online or self._begin()).predict(dt, inputs)

    def update(
        self,
        z: Any,
        *,
        sensor: str | None = None,
        inputs: Any = None,
        h: Any = None,
        R: Any = None,
        angles: Sequence[int] | None = None,
    ) -> Update:
        """Take in one reading, of a named `sensor` or else of the filter's own h.

        `R` and `angles` replace the sensor's for this reading. Another `h` brings its own.
        """
        online = self._online or self._begin()
        model = online.model
        if h is None and R is None and angles is None:
            name = model.sensor_name(sensor)
            return online.update(z, inputs, name, model.sensors[name])
        override = model.sensor_override(sensor, h, R, angles)
        return online.update(
            z, inputs, sensor if h is not None else model.sensor_name(sensor), override
        )

    def forecast(self, steps: int, *, dt: Any = None, inputs: Any = None) -> Forecast:
        """x, P and the expected readings for so many steps ahead. The online state is left alone.

        dt, inputs: as in `run`, with a row for each step.
        """
        return forecast(self._engine, online_of(self).state, steps, dt, inputs)

    def _begin(self) -> Online:
        model = self._engine.model
        x, L = self._saved.estimate if self._saved else start(model, model.params)
        if x.ndim > 1:
            raise FormulagenError("x0 holds several tracks, so this filter serves only batches.")
        self._online = self._engine.online(x, L)
        return self._online.restore(self._saved) if self._saved else self._online

    def _restart(self, engine: Engine) -> None:
        self._engine = engine
        self._online = self._saved = None
        model = engine.model
        if not (model.x0.lacks(model.params) or model.P0.lacks(model.params)):  # fit may add them
            start(model, model.params)  # a bad start is refused at once

    # Whole series

    def run(
        self,
        zs: Any,
        *,
        dt: Any = None,
        times: Any = None,
        inputs: Any = None,
        sensor_times: Any = None,
        state: Any = None,
        workers: Any = None,
    ) -> Track:
        """Filter a series from x0 and P0, or from a `state`. The online state is left alone.

        zs: (T,), (T, m), or (B, T, m) for B tracks. NaN or a mask marks what is missing. For named
            sensors, a dict of those.
        dt, times: the length of each row's interval, or the time at its end.
        inputs: values by name, each a number or an array that leads with T or (B, T).
        sensor_times: for each sensor that has a clock of its own, the times of its readings.
        state: a `flt.state` or `track.state` to go on from.
        workers: spreads a batch over processes, an executor or a Dask client.
        """
        series = read_series(self._engine.model, zs, dt, times, inputs, sensor_times, state)
        return _spread(self._engine, series, 0, workers)

    def smooth(
        self,
        zs: Any,
        *,
        dt: Any = None,
        times: Any = None,
        inputs: Any = None,
        sensor_times: Any = None,
        state: Any = None,
        iterations: int = 1,
        workers: Any = None,
    ) -> Track:
        """As `run`, but each row's x and P rest on all measurements, the later ones too.

        iterations: the most times that the model is linearised, each about the last smoothed track.
        """
        require_count("iterations", iterations, MAX_ITERATIONS)
        series = read_series(self._engine.model, zs, dt, times, inputs, sensor_times, state)
        return _spread(self._engine, series, iterations, workers)

    def simulate(
        self,
        rows: int,
        *,
        dt: Any = None,
        times: Any = None,
        inputs: Any = None,
        seed: Any = None,
        tracks: int | None = None,
    ) -> tuple[Data, Any]:
        """True states drawn from the model, from x0 and P0 on, and their readings for `run`.

        dt, times, inputs: as in `run`.
        seed: a whole number or a numpy Generator.
        tracks: how many to draw, as a batch.
        """
        return simulate(self._engine, rows, dt, times, inputs, seed, tracks)

    def with_params(self, params: Mapping[str, Any]) -> Self:
        """A new filter, at its start, in which these values replace those of `params`."""
        other = copy.copy(self)
        other._restart(self._engine.with_params(params))
        return other


def engine_of(flt: Any, purpose: str = "This") -> Engine:
    """What runs a filter. The rest of formulagen reaches a filter's model through it."""
    if not isinstance(flt, GaussianFilter):
        raise FormulagenError(
            f"{purpose} needs a filter from formulagen.generated, fg.build or fg.compile, such as "
            f"ekf.Filter(f, h, Q, R, x0, P0), not {flt!r}. An emitted copy will not do."
        )
    return flt._engine


def online_of(flt: GaussianFilter) -> Online:
    return flt._online or flt._begin()


def with_engine(flt: Any, engine: Engine) -> Any:
    """A copy of the filter, with its online state, that this engine runs."""
    other = object.__new__(type(flt))
    vars(other).update(flt.__getstate__(), _engine=engine)
    return other


def _spread(engine: Engine, series: Series, smooth: int, workers: Any) -> Track:
    x0, L0 = starts(engine.model, series, engine.model.params)
    if workers is None or len(x0) == 1:
        track = engine.run(series, x0, L0, smooth)
    else:
        with mapper(workers) as pool:
            shares = np.array_split(np.arange(len(x0)), min(pool.size, len(x0)))
            cuts = [slice(share[0], share[-1] + 1) for share in shares]
            jobs = [(series.tracks(cut), x0[cut], L0[cut], smooth) for cut in cuts]
            track = joined(pool.map(partial(_run_share, engine), jobs))
    if not all(resumed := series.resumed):
        mark_failed(track, [i for i in range(len(x0)) if not resumed[i % len(resumed)]])
    return track if series.batch else only_track(track)


def _run_share(engine: Engine, job: tuple[Series, Data, Data, int]) -> Track:
    return engine.run(*job)
