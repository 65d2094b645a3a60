"""All that a filter remembers between online steps."""

from typing import Any

import numpy as np

from ..arrays.system import Data
from ..errors import FormulagenError
from .inputs import as_matrix, covariance_root, finite_reals, is_vector
from .model import Part
from .replay import Replay
from .roots import squared


class Online:
    """The estimate and the clock. P is formed when it is read, and may then be edited in place."""

    def __init__(self, x: Data, L: Data, t: float) -> None:
        self.x, self._L = x, L
        self._P: Data | None = None
        self._P_of_L = b""  # to tell whether P has been edited
        self.steps = 0
        self.clock: dict[str, Any] = {"t": np.float64(t)}  # now, and the last dt, where known
        self.replays: dict[Part, Replay] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"replays": {}}

    def move(self, x: Data, L: Data) -> None:
        self.x, self._L, self._P = x, L, None

    def tick(self, dt: float | None) -> None:
        """After a step of unknown length, the time is unknown too."""
        clock = {} if dt is None else {"dt": dt}
        if clock and "t" in self.clock:
            clock["t"] = self.clock["t"] + dt
        self.steps, self.clock = self.steps + 1, clock

    def root(self) -> Data:
        if self._P is not None and self._P.tobytes() != self._P_of_L:
            self.set_covariance(self._P)
        return self._L

    def covariance(self) -> Data:
        if self._P is None:
            self._P = squared(self._L)
            self._P_of_L = self._P.tobytes()
        return self._P

    def set_mean(self, value: Any) -> None:
        x = finite_reals("x", value)
        if x.size != len(self.x) or not is_vector(x.shape):
            raise FormulagenError(f"x has shape {x.shape}, but there are {len(self.x)} states.")
        self.x = x.ravel()

    def set_covariance(self, value: Any) -> None:
        P = as_matrix("P", finite_reals("P", value), len(self.x))
        self._L = covariance_root("P", P, len(P))
        self._P, self._P_of_L = P, P.tobytes()
