"""The terms of a model, and how their arguments are filled by name."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..errors import FormulagenError
from ..signatures import parameters_of
from .inputs import covariance_root, finite_reals

RESERVED = {
    "x": "it is the state, which f and h take as their first argument",
    "dt": "give it to predict or run as dt=, or give run times=",
    "t": "give run dt= or times=, or give every predict its dt",
    "noise": "only f and h can take it, which makes their noise non-additive",
}

Example = tuple[Any, dict[str, Any]]  # a point, and the other arguments


class Term:
    """One of f, h, Q, R, x0 and P0: a constant, or a function of named arguments.

    A term that the filter adds, such as a manifold's ⊞, brings an `example` of its arguments.
    """

    def __init__(self, name: str, value: Any, example: Example | None = None) -> None:
        self.name, self.example = name, example
        self.of_state = name in ("f", "h") or bool(example)  # whether it takes a point first
        self.state_name: str | None = None  # what it calls that argument
        self.names: dict[str, bool] = {}  # each other argument, and whether it must be supplied
        self.takes_any = False
        self.function: Any = value if callable(value) else None
        self.constant: Any = None if callable(value) else finite_reals(name, value)
        self.calls = 0  # so that the points take turns at being checked
        self.mismatched = False  # whether a call for many points was caught at another result
        self.tests: bool | None = None  # whether it has compared numbers, if Arrays have shown it
        self.noise_size: int | None = None  # how many noises it reads, once that is found
        self._roots: dict[int | None, Any] = {}
        if example:
            self.names = dict.fromkeys(example[1], True)
        elif self.function is not None:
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
        if self.of_state:
            if not parameters:
                raise FormulagenError(f"{self.name} must take the state as its first argument.")
            self.state_name = parameters[0].name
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

    def arguments(self, available: Mapping[str, Any]) -> dict[str, Any]:
        """Those that the function asks for, apart from the state."""
        chosen = {name: available[name] for name in self.names if name in available}
        if len(chosen) < len(self.names):
            for name in self.lacks(available):
                cure = RESERVED.get(name, "put it in params or in inputs")
                if self.name in ("x0", "P0"):
                    cure = "x0 and P0 take only names from params"
                raise FormulagenError(f"Nothing supplies {self.name}'s argument {name}: {cure}.")
        if self.takes_any:
            chosen |= {name: value for name, value in available.items() if name not in RESERVED}
        return chosen

    def lacks(self, available: Collection[str]) -> list[str]:
        own = {"x"} if self.reads_state and not self.of_state else ()
        needed = (name for name, required in self.names.items() if required)
        return [name for name in needed if name not in available and name not in own]

    @property
    def reads_state(self) -> bool:
        return self.of_state or (self.name in ("Q", "R") and "x" in self.names)

    def uses(self, name: str) -> bool:
        return name in self.names or (self.takes_any and name not in RESERVED)

    def blame_argument(self, available: Mapping[str, Any]) -> str | None:
        """The message for a result that is not finite, if an argument is not finite either."""
        for name, value in self.arguments(available).items():
            numeric = isinstance(value, float | np.ndarray) and np.asarray(value).dtype.kind == "f"
            if numeric and not np.isfinite(value).all():
                return (
                    f"{self.name} gave NaN or infinity, since its argument {name} is "
                    f"{'NaN' if np.isnan(value).any() else 'infinite'}. Only a measurement may be "
                    f"missing: fill the gap in {name}, or drop that row."
                )
        return None

    def root(self, size: int | None) -> Any:
        """The factor of a constant covariance."""
        if size not in self._roots:
            self._roots[size] = covariance_root(self.name, self.constant, size)
        return self._roots[size]

    @property
    def size(self) -> int | None:
        """The length that a constant shows, if it is not a bare number."""
        return len(self.constant) if self.constant is not None and self.constant.ndim else None
