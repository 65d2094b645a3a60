"""Lines through x, along which derivatives are taken."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Data = NDArray[Any]

ZERO = 1e-303  # an x smaller than this says nothing of f's scale
MIN_RADIUS_AT_ZERO = 1e-45  # the least radius around zero, as a share of the scale
_MIN_RADIUS = 2.0**-45  # the least radius as a share of |x|: some hundred doubles
_ROUNDING_RADIUS = 1e-4  # in spans; here a fourth-order term is below the rounding
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread most evenly modulo 1


class Lines(NamedTuple):
    """Line i holds the points with t * weight[i] added to x[coordinates[i]]."""

    coordinates: Data  # (lines, coordinates that move)
    weight: Data
    origin: Data  # t is rounded as origin + t is
    scale: Data  # a first guess at the distance in t over which f changes
    room: Data  # the longest radius at which the stencil in use stays in the region

    @property
    def span(self) -> Data:
        """A distance that is ordinary for this line, even if x happens to be nearly zero."""
        return np.maximum(self.scale, 1.0) / 4

    @property
    def rounding_radius(self) -> Data:
        """Within a smaller radius than this, f may show nothing but its own rounding."""
        return _ROUNDING_RADIUS * self.span

    @property
    def min_radius(self) -> Data:
        """The least radius that is worth a try."""
        size = np.abs(self.origin)
        return np.where(size > ZERO, _MIN_RADIUS * size, MIN_RADIUS_AT_ZERO * self.scale)

    def take(self, which: Data | slice) -> "Lines":
        return Lines(*(field[which] for field in self))


def axes(x: Data) -> Lines:
    """A line for each element of x."""
    x = x.ravel()
    scale = np.where(np.abs(x) > ZERO, np.abs(x), 1.0)
    return Lines(np.arange(x.size)[:, None], np.ones((x.size, 1)), x, scale, scale * np.inf)


def oblique(x: Data, coordinates: Data, weight: Data) -> Lines:
    """Lines that move several coordinates. With weights that are powers of two, every coordinate
    lands exactly where the one with the coarsest grid of doubles does."""
    origins = x.ravel()[coordinates] / weight
    coarsest = np.take_along_axis(origins, np.abs(origins).argmax(axis=1)[:, None], axis=1)
    scale = np.ones(len(weight))
    return Lines(coordinates, weight, coarsest[:, 0], scale, scale * np.inf)


def diagonal(x: Data, among: Lines) -> Lines:
    """One line that moves along all these axes, unequally, so that two faults do not cancel."""
    weight = among.scale * (0.5 + np.arange(len(among.scale)) * _GOLDEN % 0.5)
    return oblique(x, among.coordinates.T, weight[None])


def lower_median(values: Data) -> Data:
    """The lower median over the outputs, which come last. NaN counts only if there is no other."""
    place = (np.sum(~np.isnan(values), axis=-1, keepdims=True) - 1) // 2
    return np.take_along_axis(np.sort(values), place, axis=-1)[..., 0]
