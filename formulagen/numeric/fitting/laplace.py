"""The energy's quadratic model: Newton steps, the Laplace approximation, and where it fails.

An indefinite Hessian is modified in its eigenvalues (Nocedal and Wright, Numerical Optimization,
section 3.4). A standard error is checked against the profile likelihood (Raue et al.,
Bioinformatics 25, 2009).
"""

import math
from typing import Protocol

import numpy as np

from ...runtime.arrays.system import Data
from .parameters import Expansion

# Errors of a Hessian that is scaled to a unit diagonal: from dual numbers, and from differences.
_ROUNDING, _TRUNCATION = 1e-13, 1e-5
_NEGLIGIBLE = 1e-4  # in energy: about a hundredth of a standard error
_MAX_LOG_ERROR = 2.0  # standard error of a logarithm; beyond it not even the magnitude is known
_RISES = 0.1, 1000.0  # the least and most accepted, as shares of the quadratic's rise
_TRIALS = 2.0, 0.5, 0.125  # in standard errors; the nearer serve if the filter fails on both sides
# Along negative curvature no step is too long for the model, so it is made 4 times Newton's, and
# at a saddle, where Newton's is zero, a tenth of a unit.
_STRETCH, _SADDLE_STEP = 4, 0.1


class Objective(Protocol):
    """The true energy at a step `u` from the centre."""

    def energy_at(self, u: Data) -> float: ...

    def profile_at(self, u: Data, moving: Data) -> float: ...


class Quadratic:
    """An energy in natural coordinates, along the axes of its Hessian scaled to a unit diagonal."""

    def __init__(self, energy: Expansion) -> None:
        self._value = energy.value
        size = np.abs(energy.hessian).max(axis=0) + np.abs(energy.gradient)
        effective = size > energy.rounding
        self._gradient = energy.gradient * effective
        self._hessian = energy.hessian * np.outer(effective, effective)
        diagonal = np.maximum(np.abs(self._hessian.diagonal()), _ROUNDING**2 * size)
        self._scale = np.sqrt(np.where(effective, diagonal, 1.0))
        scaled = self._hessian / np.outer(self._scale, self._scale)
        self._eigenvalues, self._axes = np.linalg.eigh(scaled)
        self._slopes = (self._gradient / self._scale) @ self._axes
        self._noise = _TRUNCATION if energy.error else _ROUNDING
        self._singular = self._eigenvalues < self._noise

    @property
    def convex(self) -> bool:
        return bool(self._eigenvalues[0] > -_NEGLIGIBLE)

    @property
    def predicted_decrease(self) -> float:
        """What a Newton step would take off the energy."""
        return (
            float(np.sum(self._slopes**2 / np.maximum(np.abs(self._eigenvalues), self._noise))) / 2
        )

    @property
    def converged(self) -> bool:
        """Whether the energy can fall only negligibly nearby."""
        eigenvalues, axes = np.linalg.eigh(self._hessian)
        slopes = np.abs(self._gradient @ axes)
        # A step goes no further than 1, which bounds the decrease where the Hessian is singular.
        steps = np.divide(slopes, eigenvalues, np.ones(len(slopes)), where=eigenvalues > slopes)
        semidefinite = self.convex or eigenvalues[0] > -_NEGLIGIBLE
        return bool(slopes @ steps < _NEGLIGIBLE and semidefinite)

    @property
    def convexified(self) -> Expansion:
        """A convex quadratic whose minimum is downhill, even from a saddle."""
        concave = self._eigenvalues < -_NEGLIGIBLE
        eigenvalues = np.maximum(
            np.abs(self._eigenvalues) / np.where(concave, _STRETCH, 1), self._noise
        )
        lengths = np.linalg.norm(self._axes / self._scale[:, None], axis=0)
        least = concave * eigenvalues / lengths * _SADDLE_STEP
        slopes = np.copysign(np.maximum(np.abs(self._slopes), least), self._slopes)
        axes = self._axes * self._scale[:, None]
        return Expansion(self._value, axes @ slopes, (axes * eigenvalues) @ axes.T)

    @property
    def covariance(self) -> Data:
        """The inverse of the Hessian, leaving out its null space."""
        axes = self._axes[:, ~self._singular] / self._scale[:, None]
        root = axes / np.sqrt(self._eigenvalues[~self._singular])
        return np.asarray(root @ root.T)

    @property
    def newton_step(self) -> Data:
        return np.asarray(-self.covariance @ self._gradient)

    def undetermined(self, logarithmic: Data, objective: Objective) -> Data:
        """Which coordinates have no meaningful standard error.

        Curvature alone would pass an energy that levels off, or is constant along a curve.
        So each one is also tried two standard errors to either side, with the others at their best.
        """
        covariance = self.covariance
        sigma = np.sqrt(covariance.diagonal())
        undetermined: Data = np.linalg.norm(self._axes[:, self._singular], axis=1) > math.sqrt(
            _NEGLIGIBLE
        )
        undetermined |= logarithmic & (sigma > _MAX_LOG_ERROR)
        profiled = ~undetermined
        for i in np.flatnonzero(profiled):
            for distance in _TRIALS:
                step = distance * covariance[i] / sigma[i] * profiled
                energy = min(objective.energy_at(step), objective.energy_at(-step))
                if energy < math.inf:
                    break
            least, most = self._value + np.multiply(_RISES, distance**2 / 2)
            if energy > most:  # a straight step leaves a valley that curves
                others = profiled & (np.arange(len(step)) != i)
                energy = min(
                    objective.profile_at(step, others), objective.profile_at(-step, others)
                )
            undetermined[i] = not least < energy < most
        return undetermined
