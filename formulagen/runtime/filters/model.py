"""All that defines a filter: its terms, parameters, options and rule."""

import copy
from collections.abc import Callable, Collection, Mapping
from typing import Any, Self

import numpy as np

from ..arrays.system import Data
from ..errors import DerivativeWarning, FormulagenError
from ..matrix import Algebra, Value
from ..model import warn_user
from .bounds import Bounded, Bounds, read_bounds
from .hinfinity import Inflation
from .inputs import reals, widened
from .interface import Arguments, Backend, Function, Rule
from .manifolds import space_of, users_manifold
from .options import SENSOR_OPTIONS, Settings
from .sensors import Name, Sensor
from .spaces import Space
from .terms import RESERVED, Term

_KEPT_OVERRIDES = 16  # sensors take turns, so the latest few given to `update` are kept


class Model:
    def __init__(
        self,
        rule: Rule,
        terms: Mapping[str, Any],
        options: Mapping[str, Any],
        inflation: Inflation | None = None,
    ) -> None:
        self.rule, self.inflation = rule, inflation
        for name in (name for name in ("Q", "x0", "P0") if terms[name] is None):
            raise FormulagenError(f"A filter needs {name}.")
        self.f, self.Q, self.x0, self.P0 = (Term(k, terms[k]) for k in ("f", "Q", "x0", "P0"))
        self.settings = settings = Settings.read(options)
        self.sensors = _sensors(terms["h"], terms["R"], options)
        of_sensors = (term for sensor in self.sensors.values() for term in (sensor.h, sensor.R))
        self.step_terms = self.f, self.Q, *of_sensors
        self.terms = *self.step_terms, self.x0, self.P0
        self._limits = {} if settings.bounds is None else read_bounds(settings.bounds)
        self._spaces: dict[int, Space] = {}
        self._bounds: dict[int, Bounds] = {}
        self._overrides: dict[object, Any] = {}
        self._warned: set[type[Warning]] = set()
        self.params: dict[str, Any] = {}
        self.params = self._merged({} if options.get("params") is None else options["params"])
        for term in (self.Q, self.P0):
            if term.constant is not None:
                term.root(None)  # refuses a bad covariance at once
        if settings.continuous and self.f.takes_noise:
            raise FormulagenError(
                "A continuous f cannot take noise: white noise has no value to put through a "
                "function. Make Q a function of x, G(x) Qc G(x)ᵀ, instead."
            )

    def space(self, size: int, x0: Data | None = None) -> Space:
        """That of states of this length. The first call gives a state, to try `plus` on."""
        if size not in self._spaces:
            settings = self.settings
            if settings.plus and settings.minus:
                assert x0 is not None
                space: Space = users_manifold(settings.plus, settings.minus, x0)
            else:
                space = space_of(size, settings.state_angles, settings.state_quaternions, "state_")
            if self._limits:
                self._bounds[size] = Bounds(self._limits, space)
            self._spaces[size] = space
        return self._spaces[size]

    def bounds(self, size: int) -> Bounds | None:
        """Those of the `space` of this size."""
        return self._bounds.get(size)

    def require_states(self, name: str, points: Data) -> None:
        """Refuse what is no state. The entries lie along the last axis."""
        self.space(points.shape[-1]).require_points(name, points)
        if bounds := self.bounds(points.shape[-1]):
            bounds.require_inside(name, points)

    def inside(self, term: Term, points: Data) -> Data:
        """Points at which to check a term, by columns, brought into the bounds."""
        if not self._bounds or term.example or not term.reads_state:
            return points
        fitting = max(size for size in self._bounds if size <= len(points))
        return np.clip(points, *self._bounds[fitting].ends(points))

    def function(
        self,
        op: Backend,
        term: Term,
        arguments: Arguments,
        x: Value,
        noise: Value,
        target: Space | None = None,
        unused: Value = None,
    ) -> Function:
        """f or h, with results in the `target` space. Without one, f is a drift."""
        g = op.function(term, arguments, x, noise, target.size if target else len(x))
        if target:
            g.angles, g.state_angles, g.unused = target.angles, self.space(len(x)).angles, unused
        bounds = self.bounds(len(x))
        return Bounded(op, g, bounds) if bounds and not g.linear else g

    def sensor_name(self, name: Any) -> Name:
        """The sensor that the user means. None is the filter's own h, or else its only sensor."""
        if isinstance(name, str | None) and name in self.sensors:
            return name
        named = [each for each in self.sensors if each is not None]
        if name is None and len(named) == 1:
            return named[0]
        known = f"Its sensors are {', '.join(map(repr, named))}." if named else "It has only its h."
        if name is None:
            raise FormulagenError(
                f"Say which sensor is read: give update sensor=, and give run a dict. {known}"
            )
        raise FormulagenError(f"The filter has no sensor {name!r}. {known}")

    def inflated(self, op: Algebra, L: Value) -> Value:
        """The factor of the covariance that an update starts from."""
        return L if self.inflation is None else self.inflation(op, L)

    @property
    def subtracts_values(self) -> bool:
        """Whether a prediction lets the rounding of the mean into the factor."""
        return not self.rule.order and (self.f.constant is None or self.settings.continuous)

    def with_params(self, params: Mapping[str, Any]) -> Self:
        model = copy.copy(self)
        model.params = self._merged(params)
        return model

    def _merged(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Arrays are copied, so that a filter does not change behind its user's back."""
        if not isinstance(params, Mapping):
            raise FormulagenError(f"params must be a dict, not {type(params).__name__}.")
        self.check_names("params", params)
        own = {k: widened(v.copy() if isinstance(v, np.ndarray) else v) for k, v in params.items()}
        return self.params | own

    def sensor_override(self, name: Any, h: Any, R: Any, angles: Any) -> Sensor:
        """The sensor for one update that brings its own h, R or angles."""
        if h is not None and R is None:
            raise FormulagenError("An h given to update needs its own R.")
        options = {}
        if h is None or name is not None or None in self.sensors:
            own = self.sensors[self.sensor_name(name)]
            inherited = SENSOR_OPTIONS if h is None else SENSOR_OPTIONS[2:]
            options = {option: getattr(own, option) for option in inherited}
        return Sensor(
            own.h if h is None else self._override("h", h),
            own.R if R is None else self._override("R", R),
            **options | ({} if angles is None else {"angles": angles}),
        )

    def _override(self, name: str, value: Any) -> Term:
        if callable(value):
            key: object = name, id(value)  # the Term keeps the function, and so its id, alive
        else:
            value = reals(name, value)
            key = name, value.shape, value.tobytes()
        if key not in self._overrides:
            if len(self._overrides) >= _KEPT_OVERRIDES:
                self._overrides.clear()
            self._overrides[key] = Term(name, value)
        return self._overrides[key]  # type: ignore[no-any-return]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_overrides": {}}

    def uses(self, name: str, *others: Term) -> bool:
        return any(term.uses(name) for term in (*self.terms, *others))

    def reads(self, name: str) -> bool:
        """Whether a step looks at this argument at all."""
        first = any(term.state_name == name for term in self.terms)
        return first or self.uses(name) or (name == "dt" and self.settings.continuous)

    def check_names(self, source: str, names: Collection[str], *others: Term) -> None:
        for name in names:
            if name in RESERVED:
                raise FormulagenError(f"{source} cannot hold {name}: {RESERVED[name]}.")
            if source == "inputs" and name in self.params:
                raise FormulagenError(f"{name} is in both params and inputs. Keep it in one.")
            if not self.uses(name, *others):
                wanted = sorted({n for term in self.terms for n in term.names} - set(RESERVED))
                misplaced = [_misplaced(t) for t in (*self.terms, *others) if t.state_name == name]
                raise FormulagenError(
                    f"{source} holds {name}, which no function of the model takes. "
                    + " ".join(misplaced or [f"They take: {', '.join(wanted) or 'nothing'}."])
                )

    def check_state_name(self, term: Term, available: Collection[str]) -> None:
        """A first argument named like something that is supplied was probably meant to be that."""
        name = term.state_name
        if name == "dt" and name in available:
            raise FormulagenError(_misplaced(term))
        if name == "noise" or name in available:  # it may be a state, such as t for temperature
            self.warn(lambda: _misplaced(term), UserWarning)

    def warn(self, message: Callable[[], str], category: type[Warning] = DerivativeWarning) -> None:
        """Once for each filter and category."""
        if category not in self._warned:
            warn_user(message(), category)
            self._warned = self._warned | {category}


def _sensors(h: Any, R: Any, options: Mapping[str, Any]) -> dict[Name, Sensor]:
    named = {} if options.get("sensors") is None else options["sensors"]
    if not isinstance(named, Mapping) or not all(
        isinstance(name, str) and isinstance(sensor, Sensor) for name, sensor in named.items()
    ):
        raise FormulagenError('sensors must be a dict such as {"gps": ekf.Sensor(h, R)}.')
    own = {name: options[name] for name in SENSOR_OPTIONS if options.get(name) is not None}
    if h is not None and R is not None:
        return {None: Sensor(h, R, **own), **named}
    if h is not None or R is not None or not named:
        raise FormulagenError("A filter needs both h and R, or else sensors.")
    for name in own:
        raise FormulagenError(
            f"{name} is an option of the filter's own h, and this filter has none. Give it to a "
            "Sensor."
        )
    return dict(named)


def _misplaced(term: Term) -> str:
    name = term.state_name
    return (
        f"{term.name}'s first argument is named {name}, but it receives the state. For a matrix "
        f"that depends on {name}, write lambda x, {name}: matrix({name}) @ x. If it is the state, "
        "give it another name."
    )
