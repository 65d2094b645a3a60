"""All that defines a filter: its terms, parameters, options and rule."""

import copy
import sys
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ..errors import DerivativeWarning, FormulagenError
from ..matrix import Algebra, Value
from ..model import is_users
from .hinfinity import Inflation
from .inputs import indices, reals, widened
from .interface import Rule
from .options import Settings
from .spaces import Space
from .terms import RESERVED, Term

_KEPT_OVERRIDES = 16  # sensors take turns, so the latest few given to `update` are kept


@dataclass(frozen=True, eq=False)
class Sensor:
    h: Term
    R: Term
    angles: Any
    gate: float | None
    iterations: int
    _spaces: dict[int, Space] = field(default_factory=dict, init=False)

    def space(self, size: int) -> Space:
        if size not in self._spaces:
            self._spaces[size] = Space(size, size, indices("angles", self.angles, size))
        return self._spaces[size]


class Model:
    def __init__(
        self,
        rule: Rule,
        terms: Mapping[str, Any],
        options: Mapping[str, Any],
        inflation: Inflation | None = None,
    ) -> None:
        self.rule, self.inflation = rule, inflation
        self.terms = tuple(Term(*item) for item in terms.items())
        self.f, h, self.Q, R, self.x0, self.P0 = self.terms
        self._spaces: dict[int, Space] = {}
        self._overrides: dict[object, Any] = {}
        self._warned: set[type[Warning]] = set()
        self.params: dict[str, Any] = {}
        self.params = self._merged({} if options.get("params") is None else options["params"])
        for term in (self.Q, R, self.P0):
            if term.constant is not None:
                term.root(None)  # refuses a bad covariance at once
        self.settings = settings = Settings.read(options)
        self.sensor = Sensor(h, R, settings.angles, settings.gate, settings.iterations)
        if settings.continuous and self.f.takes_noise:
            raise FormulagenError(
                "A continuous f cannot take noise: white noise has no value to put through a "
                "function. Make Q a function of x, G(x) Qc G(x)ᵀ, instead."
            )

    def space(self, size: int) -> Space:
        """That of states of this length."""
        if size not in self._spaces:
            angles = indices("state_angles", self.settings.state_angles, size)
            self._spaces[size] = Space(size, size, angles)
        return self._spaces[size]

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

    def sensor_override(self, h: Any, R: Any, angles: Any) -> Sensor:
        """The sensor for one update that brings its own h, R or angles."""
        if h is not None and R is None:
            raise FormulagenError("An h given to update needs its own R.")
        own = self.sensor
        return Sensor(
            own.h if h is None else self._override("h", h),
            own.R if R is None else self._override("R", R),
            own.angles if h is None and angles is None else angles,
            own.gate,
            own.iterations,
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
        """Once for each filter and category, from the user's own line."""
        if category not in self._warned:
            level = 1
            while not is_users(sys._getframe(level - 1)):
                level += 1
            warnings.warn(message(), category, stacklevel=level)
            self._warned = self._warned | {category}


def _misplaced(term: Term) -> str:
    name = term.state_name
    return (
        f"{term.name}'s first argument is named {name}, but it receives the state. For a matrix "
        f"that depends on {name}, write lambda x, {name}: matrix({name}) @ x. If it is the state, "
        "give it another name."
    )
