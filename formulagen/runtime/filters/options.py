"""The keyword options that all filters take."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal, TypedDict

import numpy as np

from ..arrays.system import Data
from ..errors import FormulagenError
from .inputs import indices

MAX_SUBSTEPS = 100_000
MAX_ITERATIONS = 10_000
First = Literal["predict", "update", "skip"]


class Options(TypedDict, total=False):
    params: Mapping[str, Any] | None
    continuous: bool
    substeps: int | None
    angles: Sequence[int] | None
    state_angles: Sequence[int] | None
    gate: float | None
    iterations: int
    vectorized: bool
    first: First | None
    t0: Any


@dataclass(frozen=True)
class Settings:
    """`Options` without `params`, checked and with the defaults filled in."""

    continuous: bool = False
    substeps: int | None = None
    angles: Sequence[int] | None = None
    state_angles: Sequence[int] | None = None
    gate: float | None = None
    iterations: int = 1
    vectorized: bool = False
    first: First | None = None
    t0: Any = None

    @classmethod
    def read(cls, options: Mapping[str, Any]) -> "Settings":
        known = [field.name for field in fields(cls)]
        if unknown := sorted(set(options) - {"params", *known}):
            raise FormulagenError(
                f"This filter has no option {unknown[0]}. Every filter takes params, "
                f"{', '.join(known)}; its own options are in help(Filter)."
            )
        return cls(**{name: value for name, value in options.items() if name != "params"})

    def __post_init__(self) -> None:
        for name in ("continuous", "vectorized"):
            if getattr(self, name) not in (True, False):
                raise FormulagenError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        if self.first not in (None, "predict", "update", "skip"):
            raise FormulagenError(f"first must be predict, update or skip, not {self.first!r}.")
        if self.substeps is not None:
            if not self.continuous:
                raise FormulagenError("substeps has no meaning without continuous=True.")
            require_count("substeps", self.substeps, MAX_SUBSTEPS)
        require_count("iterations", self.iterations, MAX_ITERATIONS)
        if self.gate is not None and not 0 < number("gate", self.gate) < 1:
            raise FormulagenError(f"gate is a probability, such as 0.999, not {self.gate!r}.")
        indices("angles", self.angles)
        indices("state_angles", self.state_angles)


def require_count(name: str, value: Any, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= most:
        raise FormulagenError(f"{name} must be a whole number from 1 to {most}, not {value!r}.")


def number(name: str, value: Any, *, least: float = -math.inf, above: float = -math.inf) -> float:
    """A finite real option."""
    if not isinstance(value, Real) or not math.isfinite(value):
        raise FormulagenError(f"{name} must be a finite number, not {value!r}.")
    if float(value) < least:
        raise FormulagenError(f"{name} must be at least {least:g}, not {value!r}.")
    if float(value) <= above:
        raise FormulagenError(f"{name} must be above {above:g}, not {value!r}.")
    return float(value)


@functools.cache
def gate_limits(probability: float, size: int) -> Data:
    """The χ² quantile for each number of measured components, from 0 to `size`."""

    def tail(x: float, freedom: int) -> float:
        powers = (freedom % 2 / 2 + k for k in range(freedom // 2))
        terms = (math.exp(k * math.log(x / 2) - x / 2 - math.lgamma(k + 1)) for k in powers)
        return freedom % 2 * math.erfc(math.sqrt(x / 2)) + sum(terms)

    def quantile(freedom: int) -> float:
        low, high = 0.0, 4.0 * freedom + 200
        for _ in range(64):
            middle = (low + high) / 2
            low, high = (middle, high) if tail(middle, freedom) > 1 - probability else (low, middle)
        return high

    return np.array([np.inf, *map(quantile, range(1, size + 1))])
