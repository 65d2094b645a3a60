"""A sensor: what it measures, its noise, and how its readings are taken in."""

from collections.abc import Sequence
from typing import Any, Literal

from ..errors import FormulagenError
from .inputs import indices
from .manifolds import space_of
from .options import MAX_ITERATIONS, number, require_count
from .robust import TAILS
from .spaces import Space
from .terms import Term

Name = str | None  # of a sensor; None for the filter's own h and R
Key = str | tuple[str, str]


def key(field: str, sensor: Name) -> Key:
    """What a pass calls one sensor's input or output."""
    return field if sensor is None else (field, sensor)


class Sensor:
    """z = h(x) + v, where v has the covariance R. Both are given as they are to a filter.

    angles: the positions in z that wrap.
    quaternions: the positions in z at which a unit quaternion starts. R has three entries for it.
    gate: skip a reading outside this χ² quantile, such as 0.999.
    gate_each: the same for each component by itself.
    robust: "huber" or "student", for noise with heavy tails.
    iterations: the most times that an update linearises h, each about the latest estimate.
    """

    def __init__(
        self,
        h: Any,
        R: Any,
        *,
        angles: Sequence[int] | None = None,
        quaternions: Sequence[int] | None = None,
        gate: float | None = None,
        gate_each: float | None = None,
        robust: Literal["huber", "student"] | None = None,
        iterations: int = 1,
    ) -> None:
        h, R = (v if isinstance(v, Term) else Term(k, v) for k, v in (("h", h), ("R", R)))
        if R.constant is not None:
            R.root(None)  # refuses a bad covariance at once
        indices("angles", angles)
        indices("quaternions", quaternions)
        for name, value in ("gate", gate), ("gate_each", gate_each):
            if value is not None and not 0 < number(name, value) < 1:
                raise FormulagenError(f"{name} is a probability, such as 0.999, not {value!r}.")
        if robust not in (None, *TAILS):
            raise FormulagenError(f'robust must be "huber" or "student", not {robust!r}.')
        require_count("iterations", iterations, MAX_ITERATIONS)
        self.h: Term = h
        self.R: Term = R
        self.angles, self.quaternions, self.iterations = angles, quaternions, iterations
        self.gate, self.gate_each, self.robust = gate, gate_each, robust
        self.tails = TAILS[robust] if robust else None
        self._spaces: dict[int, Space] = {}

    def __setattr__(self, name: str, value: Any) -> None:
        if "_spaces" in vars(self):
            raise FormulagenError(f"A sensor's {name} cannot be set. Make a new sensor and filter.")
        super().__setattr__(name, value)

    def space(self, size: int) -> Space:
        """That of readings of this length."""
        if size not in self._spaces:
            self._spaces[size] = space_of(size, self.angles, self.quaternions)
        return self._spaces[size]

    @property
    def has_gate(self) -> bool:
        return self.gate is not None or self.gate_each is not None
