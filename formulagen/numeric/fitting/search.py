"""The search for the least energy: Newton steps within scipy's dogleg trust region."""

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

_ROUND = 20  # iterations, after which the units are chosen afresh
_LONGEST_STEP = 4.0  # further on a log scale lies a plateau, where the slope is lost
_DESCENT = 8  # Newton steps from the wall of a valley to its floor
_CLOSE = 1e-8  # in energy; one more Newton step squares it


class Point(NamedTuple):
    """Coordinates centred on some parameter values, and the energy there."""

    coordinates: Coordinates
    energy: Expansion  # in the parameters
    obstacle: str | None  # to dual numbers

    @property
    def quadratic(self) -> Quadratic:
        return Quadratic(self.coordinates.pulled_back(self.energy))

    def rescaled(self) -> "Point":
        old = self.coordinates
        return self._replace(
            coordinates=Coordinates.around(old.centre, old.low, old.high, self.energy)
        )


def _ticks() -> Generator[int]:
    """A progress bar with no known end, which each `next` advances."""
    yield from progress(itertools.count(), "Fitting")


class Search:
    """`best` is where the search stands."""

    def __init__(self, posterior: Posterior, low: Data, high: Data, start: Expansion) -> None:
        self._posterior = posterior
        coordinates = Coordinates.around(posterior.free.vector, low, high, start)
        self.best = Point(coordinates, start, posterior.likelihood.obstacle)
        self.iterations = 0

    def run(self, max_iterations: int) -> None:
        with closing(_ticks()) as ticks:
            next(ticks)
            while self.iterations < max_iterations and not self._arrived():
                before = self.best.energy.value
                self._round(min(_ROUND, max_iterations - self.iterations), ticks)
                self.best = self.best.rescaled()
                if self.best.energy.value > before - self._tolerance:
                    break
            if self.iterations < max_iterations:
                self._polish()

    def height(self, u: Data) -> float:
        """The energy at a step `u` from the best point."""
        return self._value(self.best.coordinates.moved(u))

    def floor(self, u: Data, moving: Data) -> float:
        """The least energy that the `moving` coordinates reach from there; infinite if unsure."""
        coordinates = self.best.coordinates.moved(u)
        for _ in range(_DESCENT if moving.any() else 0):
            if (point := self._point(coordinates, math.inf)) is None:
                break
            quadratic = Quadratic(coordinates.pulled_back(point.energy).along(moving))
            if quadratic.settled:
                return point.energy.value
            coordinates = coordinates.moved(quadratic.newton_step)
        return math.inf

    def _value(self, coordinates: Coordinates) -> float:
        """The energy at the centre, which is infinite where the filter diverges."""
        try:
            return self._posterior.expand(coordinates.centre, 0).value
        except Exception:  # the model ran at the start, so these values are to blame
            return math.inf

    @property
    def _tolerance(self) -> float:
        return _CLOSE + self.best.energy.rounding

    def _arrived(self) -> bool:
        quadratic = self.best.quadratic
        return quadratic.gain < self._tolerance and quadratic.convex

    def _point(self, coordinates: Coordinates, ceiling: float) -> Point | None:
        """None if the energy is no lower than `ceiling`, which spares its costly derivatives."""
        inside = (coordinates.low < coordinates.centre) & (coordinates.centre < coordinates.high)
        if not (inside.all() and self._value(coordinates) < ceiling):
            return None
        try:
            energy = self._posterior.expand(coordinates.centre, 2)
        except FormulagenError:
            return None
        return Point(coordinates, energy, self._posterior.likelihood.obstacle)

    def _round(self, iterations: int, ticks: Iterator[int]) -> None:
        from scipy.optimize import minimize

        origin, size = np.zeros(self._posterior.free.size), self._posterior.free.size
        coordinates = self.best.coordinates
        points: dict[bytes, Point | None] = {origin.tobytes(): self.best}

        def at(u: Data) -> Expansion:
            if u.tobytes() not in points:
                points[u.tobytes()] = self._point(coordinates.moved(u), self.best.energy.value)
            point = points[u.tobytes()]
            return (
                Expansion(math.inf, origin, np.eye(size)) if point is None else point.quadratic.bowl
            )

        def after_step(intermediate_result: Any) -> None:
            self.best = points[intermediate_result.x.tobytes()] or self.best
            self.iterations += 1
            next(ticks)
            if self._arrived():
                raise StopIteration

        minimize(
            lambda u: at(u).value,
            origin,
            method="dogleg",
            jac=lambda u: at(u).gradient,
            hess=lambda u: at(u).hessian,
            callback=after_step,
            options={"gtol": 0.0, "maxiter": iterations, "max_trust_radius": _LONGEST_STEP},
        )

    def _polish(self) -> None:
        """A last Newton step, judged by the gradient, since the energy changes too little."""
        quadratic = self.best.quadratic
        if quadratic.settled and quadratic.gain > _CLOSE**2:
            moved = self.best.coordinates.moved(quadratic.newton_step)
            point = self._point(moved, self.best.energy.value + self._tolerance)
            if point is not None and point.quadratic.gain < quadratic.gain:
                self.best = point
