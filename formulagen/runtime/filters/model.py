"""The six parts of a model, and how their arguments are filled by name."""

import copy
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import FormulagenError
from ..signatures import parameters_of
from .inputs import covariance_root, finite_reals, reals, widened

_VISITORS = 16
RESERVED = {
    "x": "it is the state",
    "dt": "give it to predict or run as dt=, or give run times=",
    "t": "give run dt= or times=, or give every predict its dt",
    "noise": "only f and h can take it, which makes their noise non-additive",
}


class Part:
    """One of f, h, Q, R, x0 and P0: a constant, or a function of named arguments."""

    def __init__(self, name: str, value: Any) -> None:
        self.name = name
        self.of_state = name in ("f", "h")
        self.names: dict[str, bool] = {}  # each argument, and whether it must be supplied
        self.takes_any = False
        self.function = value if callable(value) else None
        self.constant = None if callable(value) else finite_reals(name, value)
        self.calls = 0  # so that the points take turns at being checked
        self.deviates = False  # whether a call for many points was caught at another result
        self.noise_size: int | None = None  # how many noises it reads, once that is found
        self._roots: dict[int | None, Any] = {}
        self._last_root: tuple[object, Any] = None, None
        if self.function is not None:
            self._read_signature(value)
        elif self.of_state:
            self.constant = np.atleast_2d(finite_reals(name, value))
            if self.constant.ndim > 2:
                raise FormulagenError(f"{name} must be a function or one matrix.")
            self.function = self.constant.__matmul__
        self.takes_noise = self.of_state and self.names.pop("noise", None) is not None

    def _read_signature(self, function: Any) -> None:
        try:
            parameters = parameters_of(function)
        except (TypeError, ValueError):  # a built-in function, which takes x alone
            return
        if isinstance(function, np.ufunc):
            return
        if self.of_state and not parameters:
            raise FormulagenError(f"{self.name} must take the state as its first argument.")
        for parameter in parameters[self.of_state :]:
            required = parameter.default is parameter.empty
            if parameter.kind is parameter.VAR_KEYWORD:
                self.takes_any = True
            elif parameter.kind is parameter.POSITIONAL_ONLY and required:
                raise FormulagenError(
                    f"{self.name}'s argument {parameter.name} is positional-only, but arguments "
                    "are filled by name. Wrap the function in a lambda."
                )
            elif parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
                self.names[parameter.name] = required

    def arguments(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Those of `values` that the function asks for."""
        chosen = {name: values[name] for name in self.names if name in values}
        if len(chosen) < len(self.names):
            self.require(values)
        if self.takes_any:
            chosen |= {name: value for name, value in values.items() if name not in RESERVED}
        return chosen

    def split_arguments(self, values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The plain `arguments`, and the raw data of those that are Arrays."""
        if not (self.names or self.takes_any):
            return {}, {}
        constants, varying = self.arguments(values), {}
        if Array in map(type, constants.values()):
            varying = {k: value.data for k, value in constants.items() if type(value) is Array}
            constants = {k: value for k, value in constants.items() if k not in varying}
        return constants, varying

    def lacks(self, available: Collection[str]) -> list[str]:
        return [name for name, required in self.names.items() if required and name not in available]

    def require(self, available: Collection[str]) -> None:
        for name in self.lacks(available):
            cure = RESERVED.get(name, "put it in params or in inputs")
            if self.name in ("x0", "P0"):
                cure = "x0 and P0 take only names from params"
            raise FormulagenError(f"Nothing supplies {self.name}'s argument {name}: {cure}.")

    def root(self, size: int | None) -> Any:
        """The factor of a constant covariance."""
        if size not in self._roots:
            self._roots[size] = covariance_root(self.name, self.constant, size)
        return self._roots[size]

    def factored(self, covariance: Any, size: int | None) -> Any:
        """The factor of a covariance that the function returned, often the same as last time."""
        if type(covariance) is Array:
            return covariance_root(self.name, covariance, size)
        key, (before, root) = (covariance.tobytes(), covariance.shape, size), self._last_root
        if key != before:
            root = covariance_root(self.name, covariance, size)
            self._last_root = key, root
        return root

    @property
    def size(self) -> int | None:
        """The length that a constant shows, if it is not a bare number."""
        return len(self.constant) if self.constant is not None and self.constant.ndim else None


class Model:
    def __init__(self, parts: Mapping[str, Any], params: Mapping[str, Any] | None) -> None:
        self.parts = tuple(Part(*item) for item in parts.items())
        self.f, self.h, self.Q, self.R, self.x0, self.P0 = self.parts
        self._visitors: dict[object, Part] = {}
        self.params: dict[str, Any] = {}
        self.params = self.overridden({} if params is None else params)
        for part in (self.Q, self.R, self.P0):
            if part.constant is not None:
                part.root(None)  # refuse a bad covariance at once

    def overridden(self, params: Mapping[str, Any]) -> dict[str, Any]:
        if not isinstance(params, Mapping):
            raise FormulagenError(f"params must be a dict, not {type(params).__name__}.")
        self.check_names("params", params)
        return self.params | {name: _own(value) for name, value in params.items()}

    def with_params(self, params: Mapping[str, Any]) -> "Model":
        model = copy.copy(self)
        model.params = self.overridden(params)
        return model

    def visitor(self, name: str, value: Any) -> Part:
        """An h or R given to one update. Sensors take turns, so the latest few are kept."""
        if callable(value):
            key: object = name, id(value)  # the Part keeps the function, and so its id, alive
        else:
            value = reals(name, value)
            key = name, value.shape, value.tobytes()
        if key not in self._visitors:
            if len(self._visitors) >= _VISITORS:
                self._visitors.clear()
            self._visitors[key] = Part(name, value)
        return self._visitors[key]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_visitors": {}}

    def uses(self, name: str, *others: Part) -> bool:
        return any(name in part.names or part.takes_any for part in (*self.parts, *others))

    def check_names(self, source: str, names: Collection[str], *others: Part) -> None:
        for name in names:
            if name in RESERVED:
                raise FormulagenError(f"{source} cannot hold {name}: {RESERVED[name]}.")
            if source == "inputs" and name in self.params:
                raise FormulagenError(f"{name} is in both params and inputs. Keep it in one.")
            if not self.uses(name, *others):
                wanted = sorted({n for part in self.parts for n in part.names} - set(RESERVED))
                raise FormulagenError(
                    f"{source} holds {name}, which no function of the model takes. "
                    f"They take: {', '.join(wanted) or 'nothing by name'}."
                )


def _own(value: Any) -> Any:
    """Arrays are copied, so that a filter does not change behind its user's back."""
    return widened(value.copy() if isinstance(value, np.ndarray) else value)
