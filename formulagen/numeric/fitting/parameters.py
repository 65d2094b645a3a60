"""Named parameters as one vector, and a function's derivatives in that vector."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.arrays.dual import Dual
from ...runtime.arrays.system import Data
from ...runtime.errors import FormulagenError
from ...runtime.filters.inputs import finite_reals

ROUNDING_ULPS = 64  # what the sum over the rows of a series may lose


class Expansion(NamedTuple):
    """A value with its derivatives. Those past the order that was asked for are zero."""

    value: float
    gradient: Data
    hessian: Data
    error: float = 0.0  # of numerical derivatives, relative to the curvature; 0 if exact

    @classmethod
    def flat(cls, value: float, size: int) -> "Expansion":
        return cls(value, np.zeros(size), np.zeros((size, size)))

    @classmethod
    def of_components(cls, components: Data, system: Dual) -> "Expansion":
        return cls(float(components[0]), *system.derivatives(components))

    def plus(self, other: "Expansion") -> "Expansion":
        return Expansion(
            self.value + other.value,
            self.gradient + other.gradient,
            self.hessian + other.hessian,
            max(self.error, other.error),
        )

    def restricted(self, axes: Data) -> "Expansion":
        """As a function of these axes alone."""
        hessian = self.hessian * np.outer(axes, axes)
        return self._replace(gradient=self.gradient * axes, hessian=hessian)

    @property
    def rounding(self) -> float:
        """A change in the value that is too small to be told from rounding."""
        return ROUNDING_ULPS * math.ulp(1 + abs(self.value))

    @property
    def finite(self) -> bool:
        return all(np.isfinite(part).all() for part in (self.value, self.gradient, self.hessian))


def variables(vector: Data, system: Dual) -> Array:
    """The vector in dual numbers, with each entry as its own variable."""
    return Array(np.stack([system.variable(*entry).data for entry in enumerate(vector)]), system)


class Parameters:
    """The free parameters in their given order. An array takes a place for each entry."""

    def __init__(self, source: str, given: Any) -> None:
        if not hasattr(given, "items"):
            raise FormulagenError(f'{source} must be a dict, such as {{"g": 9.0}}, not {given!r}.')
        values = {name: finite_reals(f"{name} in {source}", value) for name, value in given.items()}
        self.source = source
        self.shapes = {name: value.shape for name, value in values.items()}
        self.vector = np.concatenate([np.zeros(0), *map(np.ravel, values.values())])
        self.size = len(self.vector)
        self.places: dict[str, slice] = {}
        self.labels: list[str] = []
        for name, shape in self.shapes.items():
            self.places[name] = slice(len(self.labels), len(self.labels) + math.prod(shape))
            self.labels += [f"{name}{list(index) or ''}" for index in np.ndindex(shape)]

    def named(self, vector: Data | Array) -> dict[str, Any]:
        """The parameters by name. A plain scalar is a float."""
        parts = {name: vector[at].reshape(self.shapes[name]) for name, at in self.places.items()}
        plain = not isinstance(vector, Array)
        return {k: float(v) if plain and not v.ndim else v.copy() for k, v in parts.items()}

    def require_known(self, label: str, names: Any) -> None:
        for name in names:
            if name not in self.shapes:
                raise FormulagenError(
                    f"{label} names {name!r}, which is not among the parameters that vary: "
                    f"{', '.join(self.shapes)}. Give it a starting value, or leave it out."
                )
