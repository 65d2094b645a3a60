"""The keyword options that all filters take."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal, TypedDict

import numpy as np

from ..arrays.system import Data
from ..errors import FormulagenError
from .inputs import indices

MAX_SUBSTEPS = 100_000
MAX_ITERATIONS = 10_000
LEAST_RTOL = 1e-14  # below, the estimate of a step's error is rounding
SENSOR_OPTIONS = ("angles", "quaternions", "gate", "gate_each", "robust", "iterations")
First = Literal["predict", "update", "skip"]


class Options(TypedDict, total=False):
    params: Mapping[str, Any] | None
    continuous: bool
    substeps: int | None
    rtol: float | None
    state_angles: Sequence[int] | None
    state_quaternions: Sequence[int] | None
    plus: Callable[[Any, Any], Any] | None
    minus: Callable[[Any, Any], Any] | None
    bounds: Mapping[int, tuple[float | None, float | None]] | None
    sensors: Mapping[str, Any] | None
    angles: Sequence[int] | None
    quaternions: Sequence[int] | None
    gate: float | None
    gate_each: float | None
    robust: Literal["huber", "student"] | None
    iterations: int
    vectorized: bool
    first: First | None
    t0: Any


@dataclass(frozen=True)
class Settings:
    """The `Options` of the filter as a whole, checked and with the defaults filled in."""

    continuous: bool = False
    substeps: int | None = None
    rtol: float | None = None
    state_angles: Sequence[int] | None = None
    state_quaternions: Sequence[int] | None = None
    plus: Callable[[Any, Any], Any] | None = None
    minus: Callable[[Any, Any], Any] | None = None
    bounds: Any = None
    vectorized: bool = False
    first: First | None = None
    t0: Any = None

    @classmethod
    def read(cls, options: Mapping[str, Any]) -> "Settings":
        if unknown := sorted(set(options) - set(Options.__annotations__)):
            raise FormulagenError(
                f"This filter has no option {unknown[0]}. Every filter takes "
                f"{', '.join(Options.__annotations__)}; its own options are in help(Filter)."
            )
        return cls(
            **{item.name: options[item.name] for item in fields(cls) if item.name in options}
        )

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
        if self.rtol is not None:
            if not self.continuous or self.substeps is not None:
                raise FormulagenError(
                    "rtol is the tolerance of the integrator's error control, so it needs "
                    "continuous=True and no substeps."
                )
            if number("rtol", self.rtol, least=LEAST_RTOL) >= 1:
                raise FormulagenError(f"rtol must be below 1, not {self.rtol!r}.")
        for name in ("state_angles", "state_quaternions"):
            indices(name, chosen := getattr(self, name))
            if self.plus is not None and chosen is not None and np.size(chosen):
                raise FormulagenError(
                    f"plus and minus describe the whole state, so {name} has no meaning beside "
                    "them. Wrap angles in them, and turn quaternions with formulagen.rotations."
                )
        both = self.plus, self.minus
        if any(each is not None for each in both) and not all(map(callable, both)):
            raise FormulagenError(
                "plus(x, error) and minus(y, x) must both be given, as functions."
            )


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
