"""Robust updates: measurement noise with heavy tails, by iteratively reweighted least squares.

Each whitened component of the noise is widened according to its residual after the update, and the
update is repeated. See Huber and Ronchetti, Robust Statistics, 2009, section 7.8.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from ..matrix import Algebra, Value, Values

_MOST_PASSES = 200
_CONVERGED = 100  # times the accumulated rounding, as a share of a scale: 1e-9 in float64


class Tails(ABC):
    """A density of unit scale, for each whitened component."""

    log_peak: float  # of the density at 0

    @abstractmethod
    def cost(self, squares: Value) -> Value:
        """How far the log of the density lies below its peak, for these squared residuals."""

    @abstractmethod
    def variance(self, squares: Value) -> Value:
        """The inverse of the weight that least squares gives to such a residual."""

    def widened(self, op: Algebra, innovation: Value, A: Value, noise: Value) -> Value:
        """The factor of the reweighted noise, where innovation = A u + noise and u ~ N(0, I)."""
        spread, identity = op.tria([A]), np.eye(len(noise))

        def reweight(scales: Value, count: Value) -> tuple[Value, Values]:
            root, gain, _ = op.condition(noise * scales, spread, identity)
            residuals = op.solve(noise, innovation - spread @ (gain @ op.solve(root, innovation)))
            new = np.sqrt(self.variance(residuals * residuals))
            moving = op.largest(new / scales - 1) > _CONVERGED * op.accumulated_rounding
            return moving & (count < _MOST_PASSES), (new, count + 1)

        return noise * op.repeat(reweight, (np.ones(len(noise)), np.float64(1)))[0]


class Huber(Tails):
    """Gaussian up to a threshold, and exponential beyond."""

    threshold = k = 1.345  # deviations: 95% as efficient as least squares on Gaussian noise
    log_peak = -math.log(
        math.sqrt(2 * math.pi) * math.erf(k / math.sqrt(2)) + 2 / k * math.exp(-k * k / 2)
    )

    def cost(self, squares: Value) -> Value:
        limit = self.threshold**2
        return np.where(squares > limit, limit * (self.variance(squares) - 0.5), squares / 2)

    def variance(self, squares: Value) -> Value:
        limit = self.threshold**2
        return np.sqrt(np.where(squares > limit, squares / limit, 1.0))


class Student(Tails):
    freedom = 4
    log_peak = (
        math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2) - math.log(math.pi * freedom) / 2
    )

    def cost(self, squares: Value) -> Value:
        return (self.freedom + 1) / 2 * np.log(1 + squares / self.freedom)

    def variance(self, squares: Value) -> Value:
        return (self.freedom + squares) / (self.freedom + 1)


TAILS = {"huber": Huber(), "student": Student()}
