"""The coordinates in which the energy is minimised: without bounds, and each of natural size 1."""

from dataclasses import dataclass, replace

import numpy as np

from ...runtime.arrays.system import Data
from .parameters import Expansion


@dataclass(frozen=True)
class Coordinates:
    """A logarithm beside one bound, a logit between two, and else the parameter over `unit`.

    They are 0 at `centre`. The energy is not changed: no Jacobian enters it.
    """

    centre: Data
    low: Data
    high: Data
    unit: Data

    @classmethod
    def around(cls, centre: Data, low: Data, high: Data, energy: Expansion) -> "Coordinates":
        """The unit is the largest of a parameter's size, standard error and Newton step."""
        with np.errstate(all="ignore"):
            curvature = np.abs(energy.hessian.diagonal())
            scale = np.maximum(curvature**-0.5, np.abs(energy.gradient) / curvature)
        # Where the parameter has no effect, the derivatives are rounding errors.
        effective = (centre == 0) | (np.abs(energy.gradient * centre) > energy.rounding)
        unit = np.maximum(np.abs(centre), np.where(effective & np.isfinite(scale), scale, 0.0))
        return cls(centre, low, high, np.where(unit > 0, unit, 1.0))

    @property
    def bounded(self) -> Data:
        return np.isfinite(self.low) | np.isfinite(self.high)

    def parameters(self, u: Data) -> Data:
        if not u.any():
            return self.centre
        above, below = self.centre - self.low, self.high - self.centre
        with np.errstate(all="ignore"):
            return self._by_bounds(
                both=self.low + (above + below) / (1 + below / above * np.exp(-u)),
                low=self.low + above * np.exp(u),
                high=self.high - below * np.exp(-u),
                neither=self.centre + self.unit * u,
            )

    def moved(self, u: Data) -> "Coordinates":
        return replace(self, centre=self.parameters(u))

    def slopes(self) -> tuple[Data, Data]:
        """Each parameter's first and second derivative in its coordinate, at the centre."""
        above, below = self.centre - self.low, self.high - self.centre
        with np.errstate(all="ignore"):
            first = self._by_bounds(above * below / (above + below), above, below, self.unit)
            return first, first * self._by_bounds((below - above) / (above + below), 1, -1, 0)

    def pulled_back(self, energy: Expansion) -> Expansion:
        """Derivatives in the parameters at the centre, as derivatives in these coordinates."""
        first, second = self.slopes()
        hessian = first[:, None] * energy.hessian * first + np.diag(second * energy.gradient)
        return energy._replace(gradient=first * energy.gradient, hessian=hessian)

    def _by_bounds(
        self, both: Data, low: Data | float, high: Data | float, neither: Data | float
    ) -> Data:
        has_low, has_high = np.isfinite(self.low), np.isfinite(self.high)
        return np.select([has_low & has_high, has_low, has_high], [both, low, high], neither)
