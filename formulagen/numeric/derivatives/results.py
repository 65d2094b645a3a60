"""The derivatives along some lines, with their errors and status."""

from enum import IntFlag
from typing import NamedTuple

import numpy as np

from .lines import Data, Lines

_NEGLIGIBLE = 1e-6  # an error below this share of an output's whole change needs no warning
# Two sides meet if they differ by less than this multiple of their errors, plus this rounding.
_KINK_MARGIN, _KINK_ROUNDING = 4, 1e-12


class Status:
    """From best to worst. Not an Enum, since numpy can swallow Ctrl-C while it probes one."""

    CONVERGED = 0
    RESTRICTED = 1  # converged, but something near x kept the radius small
    QUANTISED = 2  # f has steps, so the result rests on a radius that spans many of them
    NOISY = 3
    KINK = 4
    FAILED = 5  # no radius gave a series that converges
    JUMP = 6
    OUTSIDE = 7  # f is not finite


class Method(IntFlag):
    COMPLEX_STEP = 1
    COMPLEX_CIRCLE = 2
    REAL_DIFFERENCES = 4
    ONE_SIDED_REAL_DIFFERENCES = 8
    TAYLOR = 16


class Results(NamedTuple):
    """Each field has the shape (lines, outputs); `values` has the orders before that."""

    values: Data
    error: Data
    curvature: Data  # the size of the second derivative, roughly
    radius: Data
    max_radius: (
        Data  # the largest radius that f allows; NaN if it looks like a polynomial of lower order
    )
    status: Data
    inaccurate: Data  # fewer than about four digits are known
    flat: Data  # f did not change at all
    method: Data  # a Method

    @property
    def value(self) -> Data:
        return self.values[-1]  # type: ignore[no-any-return]

    @property
    def found(self) -> Data:
        return self.status < Status.FAILED

    def take(self, lines: Data | slice) -> "Results":
        return Results(*(field[..., lines, :] for field in self))

    def put(self, lines: Data | slice, other: "Results") -> None:
        for field, new in zip(self, other, strict=True):
            field[..., lines, :] = new

    def unless(self, condition: Data, other: "Results") -> "Results":
        """These results, but the other's where `condition` holds."""
        return Results(*(np.where(condition, b, a) for a, b in zip(self, other, strict=True)))

    def overall_change(self, lines: Lines) -> Data:
        """How much each output changes, close to x, along the line that matters most to it."""
        orders = np.arange(1, len(self.values) + 1)[:, None, None]
        terms = np.abs(self.values) * self._reach(lines) ** orders
        return np.asarray(np.fmax.reduce(terms, axis=(0, 1)))

    def ignoring_negligible(self, lines: Lines, change: Data) -> "Results":
        """An entry whose error is negligible beside `change` does not count as inaccurate."""
        error = self.error * self._reach(lines) ** len(self.values)
        return self._replace(inaccurate=self.inaccurate & ~(error < _NEGLIGIBLE * change))

    def _reach(self, lines: Lines) -> Data:
        return np.minimum(self.radius, lines.span[:, None])


def lines_with(wanted: Data) -> Data | slice:
    """The lines with a `wanted` output. If that is all, a slice, which copies nothing."""
    chosen = wanted.any(axis=1)
    return slice(None) if chosen.all() else np.flatnonzero(chosen)


def blank_results(order: int, inside: Data) -> Results:
    """The results before any work, for outputs that are `inside` their domain or not."""
    shape = inside.shape
    return Results(
        values=np.full((order, *shape), np.nan),
        error=np.full(shape, np.inf),
        curvature=np.full(shape, np.nan),
        radius=np.full(shape, np.nan),
        max_radius=np.full(shape, np.nan),
        status=np.where(inside, Status.FAILED, Status.OUTSIDE).astype(np.int8),
        inaccurate=np.zeros(shape, bool),
        flat=np.zeros(shape, bool),
        method=np.zeros(shape, np.int8),
    )


def mean_of_sides(left: Results, right: Results) -> Results:
    """The mean of the derivatives on two sides, which is a kink if they differ at any order."""
    below = np.arange(len(left.values))[::-1, None, None]
    errors = left.error * left.radius**below + right.error * right.radius**below
    apart = np.abs(left.values - right.values)
    kink = (apart > _KINK_MARGIN * errors + _KINK_ROUNDING * np.abs(left.values)).any(axis=0)
    status = np.maximum(left.status, right.status)
    return Results(
        values=(left.values + right.values) / 2,
        error=(apart[-1] + left.error + right.error) / 2,
        curvature=np.fmax(left.curvature, right.curvature),
        radius=np.fmin(left.radius, right.radius),
        max_radius=np.fmin(left.max_radius, right.max_radius),
        status=np.where(kink, Status.KINK, status),
        inaccurate=(left.inaccurate | right.inaccurate) & ~kink,
        flat=left.flat & right.flat,
        method=left.method,
    )
