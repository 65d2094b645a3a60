"""The quadratic that touches the energy: the Laplace approximation, and where it fails."""

import math
from typing import Protocol

import numpy as np

from ...runtime.arrays.system import Data
from .parameters import Expansion

# Errors of a Hessian that is scaled to a unit diagonal.
_ROUNDING, _TRUNCATION = 1e-13, 1e-5
_SETTLED = 1e-4  # in energy: about a hundredth of a standard error
_WIDEST = 2.0  # standard error of a logarithm; beyond it not even the magnitude is known
_RISES = 0.1, 1000.0  # the least and most that is believed, as shares of the quadratic's rise


class Landscape(Protocol):
    """The true energy at a step `u` from the centre."""

    def height(self, u: Data) -> float: ...

    def floor(self, u: Data, moving: Data) -> float: ...


class Quadratic:
    """An energy in natural coordinates, along the axes of its Hessian scaled to a unit diagonal."""

    def __init__(self, energy: Expansion) -> None:
        self._value = energy.value
        size = np.abs(energy.hessian).max(axis=0) + np.abs(energy.gradient)
        felt = size > energy.rounding
        self._gradient, self._hessian = (
            energy.gradient * felt,
            energy.hessian * np.outer(felt, felt),
        )
        diagonal = np.maximum(np.abs(self._hessian.diagonal()), _ROUNDING**2 * size)
        self._scale = np.sqrt(np.where(felt, diagonal, 1.0))
        scaled = self._hessian / np.outer(self._scale, self._scale)
        self._curvatures, self._axes = np.linalg.eigh(scaled)
        self._slopes = (self._gradient / self._scale) @ self._axes
        self._noise = _TRUNCATION if energy.error else _ROUNDING
        self._level = self._curvatures < self._noise

    @property
    def convex(self) -> bool:
        return bool(self._curvatures[0] > -_SETTLED)

    @property
    def gain(self) -> float:
        """What a Newton step would take off the energy."""
        return (
            float(np.sum(self._slopes**2 / np.maximum(np.abs(self._curvatures), self._noise))) / 2
        )

    @property
    def settled(self) -> bool:
        """Whether nothing worth having is left to gain nearby."""
        curvatures, axes = np.linalg.eigh(self._hessian)
        slopes = np.abs(self._gradient @ axes)
        # A step goes no further than 1, which bounds the gain along a level direction.
        steps = np.divide(slopes, curvatures, np.ones(len(slopes)), where=curvatures > slopes)
        trough = self.convex or curvatures[0] > -_SETTLED
        return bool(slopes @ steps < _SETTLED and trough)

    @property
    def bowl(self) -> Expansion:
        """A convex quadratic that leads downhill, far where the energy is concave or a saddle."""
        concave = self._curvatures < -_SETTLED
        curvatures = np.maximum(np.abs(self._curvatures) / np.where(concave, 4, 1), self._noise)
        least = (
            concave * curvatures / np.linalg.norm(self._axes / self._scale[:, None], axis=0) / 10
        )
        slopes = np.copysign(np.maximum(np.abs(self._slopes), least), self._slopes)
        axes = self._axes * self._scale[:, None]
        return Expansion(self._value, axes @ slopes, (axes * curvatures) @ axes.T)

    @property
    def covariance(self) -> Data:
        """The inverse of the Hessian, leaving out the directions in which the energy is level."""
        axes = self._axes[:, ~self._level] / self._scale[:, None]
        root = axes / np.sqrt(self._curvatures[~self._level])
        return np.asarray(root @ root.T)

    @property
    def newton_step(self) -> Data:
        return np.asarray(-self.covariance @ self._gradient)

    def undetermined(self, logarithmic: Data, landscape: Landscape) -> Data:
        """Which coordinates have no meaningful standard error.

        Curvature alone would pass an energy that levels off, or a curved valley with a level floor.
        So each one is also tried two standard errors to either side, with the others following.
        """
        covariance = self.covariance
        sigma = np.sqrt(covariance.diagonal())
        lost: Data = np.linalg.norm(self._axes[:, self._level], axis=1) > math.sqrt(_SETTLED)
        lost |= logarithmic & (sigma > _WIDEST)
        following = ~lost
        for i in np.flatnonzero(following):
            for distance in 2 / 4.0 ** np.arange(3):  # nearer, if the filter fails on both sides
                step = distance * covariance[i] / sigma[i] * following
                energy = min(landscape.height(step), landscape.height(-step))
                if energy < math.inf:
                    break
            least, most = self._value + np.multiply(_RISES, distance**2 / 2)
            if energy > most:  # a straight step climbs the wall of a valley that curves
                others = following & (np.arange(len(step)) != i)
                energy = min(landscape.floor(step, others), landscape.floor(-step, others))
            lost[i] = not least < energy < most
        return lost
