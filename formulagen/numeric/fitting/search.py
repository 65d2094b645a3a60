"""The search for the least energy: Newton's method in scipy's dogleg trust region.

Where a Hessian costs many gradients, the first steps update it by the symmetric rank-one formula
(SR1) instead. Convergence is always decided by the exact Hessian. See Nocedal and Wright,
Numerical Optimization, 2nd edition, sections 4.1 and 6.2.
"""

import itertools
import math
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays.system import Data
from ...runtime.errors import FormulagenError
from ...runtime.progress import progress
from .coordinates import Coordinates
from .laplace import Quadratic
from .parameters import Expansion
from .posterior import Posterior

_RESTART = 20  # iterations, after which the units are chosen afresh
_MAX_RADIUS = 4.0  # further on a log scale lies a plateau, where the gradient vanishes
_PROFILE_STEPS = 8  # Newton steps for one point of a profile, which starts close to its minimum
_TOLERANCE = 1e-8  # in energy; one more Newton step squares it
# In C, a Hessian in n parameters costs about n + 1 gradients, and in numpy fewer than 2. SR1 takes
# about twice the steps of Newton's method, and still ends with two Hessians.
_SR1_PARAMETERS = 4  # the fewest at which it pays in C
_SR1_SHARE = 0.2  # of the iterations, which leaves most to Newton's method on a hard problem
_SR1_COSINE = 1e-8  # below this the update is unstable and is skipped (their equation 6.26)


class Point(NamedTuple):
    """Coordinates centred on some parameter values, and the energy there."""

    coordinates: Coordinates
    energy: Expansion  # in the parameters
    obstacle: str | None  # to dual numbers
    sr1_hessian: Data | None = None  # in the coordinates, in place of the energy's own

    @property
    def expansion(self) -> Expansion:
        """The energy in the coordinates."""
        energy = self.coordinates.pulled_back(self.energy)
        return energy if self.sr1_hessian is None else energy._replace(hessian=self.sr1_hessian)

    @property
    def quadratic(self) -> Quadratic:
        return Quadratic(self.expansion)

    @property
    def near_plateau(self) -> bool:
        """Whether the slope in some coordinate has lost half of its digits to rounding.

        SR1 keeps couplings that have vanished here, and would drive a variance on toward 0 until
        its slope is lost altogether. Newton's method can still return.
        """
        return bool((np.abs(self.expansion.gradient) < math.sqrt(self.energy.rounding)).any())

    def rescaled(self) -> "Point":
        old = self.coordinates
        return self._replace(
            coordinates=Coordinates.around(old.centre, old.low, old.high, self.energy)
        )

    def with_sr1_update(self, previous: Expansion, step: Data) -> "Point":
        """With the Hessian from a `step` back, changed to satisfy the secant equation."""
        hessian = previous.hessian
        residual = self.expansion.gradient - previous.gradient - hessian @ step
        if abs(residual @ step) > _SR1_COSINE * math.hypot(*residual) * math.hypot(*step):
            hessian = hessian + np.outer(residual / (residual @ step), residual)
        return self._replace(sr1_hessian=hessian)


def _ticks() -> Generator[int]:
    """A progress bar with no known end, which each `next` advances."""
    yield from progress(itertools.count(), "Fitting")


class Minimiser:
    """`best` is the current iterate."""

    def __init__(self, posterior: Posterior, low: Data, high: Data) -> None:
        self._posterior, self._size = posterior, posterior.free.size
        self._sr1 = posterior.likelihood.compiled and self._size >= _SR1_PARAMETERS
        # A coordinate with no bound takes its unit from the Hessian. SR1 can start from zero.
        bounded = (np.isfinite(low) | np.isfinite(high)).all()
        self.best = self._start(low, high, 1 if self._sr1 and bounded else 2)
        self.iterations = 0

    def run(self, max_iterations: int) -> None:
        with closing(_ticks()) as ticks:
            next(ticks)
            if self._sr1:
                self._quasi_newton(math.ceil(_SR1_SHARE * max_iterations), ticks)
            while self.iterations < max_iterations and not self._at_minimum():
                before = self.best.energy.value
                self._trust_region(2, min(_RESTART, max_iterations - self.iterations), ticks)
                self.best = self.best.rescaled()
                if self.best.energy.value > before - self._tolerance:
                    break
            if self.iterations < max_iterations:
                self._polish()

    def energy_at(self, u: Data) -> float:
        """The energy at a step `u` from the best point."""
        return self._value(self.best.coordinates.moved(u))

    def profile_at(self, u: Data, moving: Data) -> float:
        """The profile there: the minimum over the `moving` coordinates, or infinity if unsure."""
        coordinates = self.best.coordinates.moved(u)
        for _ in range(_PROFILE_STEPS if moving.any() else 0):
            if (point := self._point(coordinates, math.inf)) is None:
                break
            quadratic = Quadratic(coordinates.pulled_back(point.energy).restricted(moving))
            if quadratic.converged:
                return point.energy.value
            coordinates = coordinates.moved(quadratic.newton_step)
        return math.inf

    def _start(self, low: Data, high: Data, order: int) -> Point:
        """Raises whatever is wrong with the model at the starting values."""
        vector = self._posterior.free.vector
        energy = self._posterior.expand(vector, order)
        if energy.value == math.inf:
            raise FormulagenError("The prior rules out the values in start. Start where it allows.")
        coordinates = Coordinates.around(vector, low, high, energy)
        return Point(coordinates, energy, self._posterior.likelihood.obstacle)

    def _value(self, coordinates: Coordinates) -> float:
        """The energy at the centre, which is infinite where the filter diverges."""
        try:
            return self._posterior.expand(coordinates.centre, 0).value
        except Exception:  # the model ran at the start, so these values are to blame
            return math.inf

    @property
    def _tolerance(self) -> float:
        return _TOLERANCE + self.best.energy.rounding

    def _at_minimum(self) -> bool:
        quadratic = self.best.quadratic
        return quadratic.predicted_decrease < self._tolerance and quadratic.convex

    def _point(self, coordinates: Coordinates, bound: float, order: int = 2) -> Point | None:
        """None if the energy is no lower than `bound`, which spares its costly derivatives."""
        inside = (coordinates.low < coordinates.centre) & (coordinates.centre < coordinates.high)
        if not (inside.all() and self._value(coordinates) < bound):
            return None
        try:
            energy = self._posterior.expand(coordinates.centre, order)
        except FormulagenError:
            return None
        return Point(coordinates, energy, self._posterior.likelihood.obstacle)

    def _quasi_newton(self, iterations: int, ticks: Iterator[int]) -> None:
        """Steps that take only gradients, and then the exact Hessian at their end."""
        if not self._at_minimum():
            self._trust_region(1, iterations, ticks)
        coordinates = self.best.coordinates
        end = self._point(coordinates, math.inf)
        self.best = end.rescaled() if end else self._start(coordinates.low, coordinates.high, 2)

    def _trust_region(self, order: int, iterations: int, ticks: Iterator[int]) -> None:
        """Steps that take derivatives up to this `order`."""
        from scipy.optimize import minimize

        coordinates, (origin, current) = self.best.coordinates, np.zeros((2, self._size))
        points: dict[bytes, Point | None] = {origin.tobytes(): self.best}

        def at(u: Data) -> Expansion:
            if u.tobytes() not in points:
                point = self._point(coordinates.moved(u), self.best.energy.value, order)
                if point is not None and order == 1:
                    point = point.with_sr1_update(self.best.expansion, u - current)
                points[u.tobytes()] = point
            if (point := points[u.tobytes()]) is None:
                return Expansion(math.inf, origin, np.eye(self._size))
            return point.quadratic.convexified

        def after_step(intermediate_result: Any) -> None:
            current[:] = intermediate_result.x
            self.best = points[current.tobytes()] or self.best
            self.iterations += 1
            next(ticks)
            if self._at_minimum() or (order == 1 and self.best.near_plateau):
                raise StopIteration

        minimize(
            lambda u: at(u).value,
            origin,
            method="dogleg",
            jac=lambda u: at(u).gradient,
            hess=lambda u: at(u).hessian,
            callback=after_step,
            options={"gtol": 0.0, "maxiter": iterations, "max_trust_radius": _MAX_RADIUS},
        )

    def _polish(self) -> None:
        """A last Newton step, judged by the gradient, since the energy changes too little."""
        quadratic = self.best.quadratic
        if quadratic.converged and quadratic.predicted_decrease > _TOLERANCE**2:
            moved = self.best.coordinates.moved(quadratic.newton_step)
            point = self._point(moved, self.best.energy.value + self._tolerance)
            if (
                point is not None
                and point.quadratic.predicted_decrease < quadratic.predicted_decrease
            ):
                self.best = point
