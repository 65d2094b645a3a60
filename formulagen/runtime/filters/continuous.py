"""Prediction in continuous time: classical Runge–Kutta steps, with or without error control."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays.system import Data
from .function import Function
from .roots import cholesky, deviations, squared
from .sampling import derivatives
from .table import Table
from .tracks import Value, failing, finite_tracks, per_track, plain, real_part

TOLERANCE = 1e-10  # of one step, relative to each state's size and standard deviation
MAX_STEPS = 20_000
LAP = 250  # steps between two looks at whether the end can still be reached
SMALL_STEP = 1e-6  # below this share of the interval, the tolerance is relaxed
DECAYED = 1e-6  # a deviation is not followed in its own right below this share of its start
CHATTER = 1e-2  # as TOLERANCE, for the gap between the two slopes at a step's middle

# A step is checked against two shorter ones. Halves would keep in time with a periodic force.
SPLIT = 5**-0.5
_ERROR_LEFT = SPLIT**5 + (1 - SPLIT) ** 5  # by the two, as a share of the whole step's

_UNREACHED = (
    f"The integration of f fails: it blows up, is stiff, or otherwise needs over {MAX_STEPS} "
    "steps. Check f, predict over shorter intervals, or set substeps."
)

State = list[Value]
Rate = Callable[[float, State], State]


class Interval:
    """One prediction. Time runs from 0 to 1, so that tracks with different dt keep in step."""

    def __init__(
        self,
        drift: Callable[[float], Function],
        table: Table,
        dt: Value,
        noise: Value,
        substeps: int | None,
    ) -> None:
        self.drift, self.table, self.dt, self.substeps = drift, table, dt, substeps
        self.density = noise @ noise.T

    def expanded(self, x: Value, L: Value) -> tuple[Value, Value, Value]:
        """From the drift's derivatives at the mean: the new mean, the image A of L, and a matrix.

        With error control that is the noise gathered, so that P = A Aᵀ + noise keeps its small
        directions. With fixed substeps it is P itself, as such filters are usually defined.
        """
        whole = self.substeps is not None

        def rate(time: float, state: State) -> State:
            mean, covariance, image = state
            P = covariance if whole else covariance + squared(image)
            value, J, *H = derivatives(self.drift(time), mean, _deviations(P, mean), self.table)
            if H:
                value = value + np.sum(H[0] * P, axis=(1, 2)) / 2
            return [value, self._spread(J, covariance), J @ image]

        mean, covariance, image = self.integrate(rate, [x, squared(L) * float(whole), L])
        if whole:
            negative = -1e-9 * plain(deviations(L)) ** 2 > plain(covariance).diagonal().T
            reason = "A variance turned negative: the substeps are too long. Take more of them."
            mean = failing(mean, negative.any(axis=0), reason)
        return mean, image, covariance

    def carried(self, points: Value, L: Value) -> tuple[Value, Value]:
        """Where the drift takes each point, and the noise gathered along the first one's path."""
        sigma = deviations(L)

        def rate(time: float, state: State) -> State:
            points, gathered = state
            g = self.drift(time)
            velocities = g.values(points)
            if not plain(self.density).any():
                return [velocities, gathered]
            centre = real_part(points[:, 0])
            g.warn = lambda _: None  # these filters promise to need no derivatives of f
            scale = _deviations(gathered, centre) + sigma
            return [
                velocities,
                self._spread(derivatives(g, centre, scale, self.table)[1], gathered),
            ]

        moved, gathered = self.integrate(rate, [points, np.zeros_like(L)])
        return moved, gathered

    def _spread(self, J: Value, P: Value) -> Value:
        half = J @ P
        return half + half.T + self.density

    def integrate(self, rate: Rate, state: State) -> State:
        """`state` is points and a covariance, or a mean, a covariance and a factor."""
        if self.substeps is not None:
            for k in range(self.substeps):
                time = k / self.substeps
                state, _ = self._step(rate, time, state, rate(time, state), 1 / self.substeps)
            return state

        start, time, length, slope = state, 0.0, 1.0, rate(0.0, state)
        floor = DECAYED * _widths(state)
        lost = ~(finite_tracks(slope[0]) & finite_tracks(slope[1]))
        state[0] = failing(state[0], lost, "f or its derivative is NaN or infinite.")
        laps = [time]
        for count in range(1, MAX_STEPS + 1):
            last = length >= 1 - time
            length = min(length, 1 - time)
            proposal, error = self._doubled(rate, time, state, slope, length, floor)
            lost |= (error > 1) & (length < SMALL_STEP**2)
            worst = float(np.max(error, where=~lost, initial=0))
            if worst <= 1:
                state, time = proposal, time + length
                if last or lost.all():
                    return [failing(state[0], lost, _UNREACHED), *state[1:]]
                slope = rate(time, state)
            length *= min(4.0, max(0.1, 0.9 * (worst + 1e-30) ** -0.2))
            if count % LAP == 0:
                laps.append(time)
                if _is_hopeless(laps):
                    break
        lost |= error >= worst / 100
        start[0] = failing(start[0], lost, _UNREACHED)
        return start if lost.all() else self.integrate(rate, start)  # the others were held back

    def _step(
        self, rate: Rate, time: float, state: State, slope: State, length: float
    ) -> tuple[State, Value]:
        """The new state, and how far the two slopes at the middle would take the mean apart."""
        span = self.dt * length

        def ahead(slope: State, share: float) -> State:
            return [y + k * (span * share) for y, k in zip(state, slope, strict=True)]

        second = rate(time + length / 2, ahead(slope, 0.5))
        third = rate(time + length / 2, ahead(second, 0.5))
        fourth = rate(time + length, ahead(third, 1.0))
        stages = zip(slope, second, third, fourth, strict=True)
        total = [a + 2 * (b + c) + d for a, b, c, d in stages]
        return ahead(total, 1 / 6), (second[0] - third[0]) * span

    def _doubled(
        self, rate: Rate, time: float, state: State, slope: State, length: float, floor: Data
    ) -> tuple[State, Data]:
        """Two short steps, extrapolated with one whole step; and each track's error, as a share."""
        first = length * SPLIT
        try:
            whole, gap = self._step(rate, time, state, slope, length)
            middle, _ = self._step(rate, time, state, slope, first)
            fine, _ = self._step(
                rate, time + first, middle, rate(time + first, middle), length - first
            )
        except (ArithmeticError, ValueError):  # a trial step may leave f's domain
            return state, np.full(plain(state[0]).shape[-1], np.inf)
        factor = _ERROR_LEFT / (1 - _ERROR_LEFT)
        errors = [(a - b) * factor for a, b in zip(fine, whole, strict=True)]

        width = floor + np.maximum(_widths(state), _widths(fine))
        size = np.maximum(np.abs(plain(state[0])), np.abs(plain(fine[0])))
        beside = width if size.ndim == 2 else width[:, None]
        size += beside
        # A state that is known to many digits is integrated to more, as far as rounding allows.
        scales = np.clip(1e6 * beside, 1e-3 * size, size), width * width[:, None], width[:, None]
        worst = np.max([_share(*pair) for pair in zip(errors, scales, strict=False)], axis=0)
        # Steps to and fro across a jump, as of dry friction, cancel and so hide their error.
        worst = np.maximum(worst / TOLERANCE, (_share(gap, size) / CHATTER) ** 5)
        # A jump in f, or a start from exactly zero, has a relative error that no step cures.
        worst *= min(1.0, (length / SMALL_STEP) ** 5)
        proposal = [a + error for a, error in zip(fine, errors, strict=True)]
        return proposal, np.where(np.isnan(worst), np.inf, worst)


def flow(interval: Interval, L: Value) -> tuple[Function, Callable[[], Value]]:
    """The drift over the whole interval as a discrete f, and the factor of its noise once known."""
    g: Any = copy.copy(interval.drift(0.0))
    gathered = []

    def values(points: Value) -> Value:
        moved, noise = interval.carried(points, L)
        gathered.append(noise)
        return moved

    g.values, g.angles = values, None  # a path is continuous, so there is no jump to undo
    return g, lambda: cholesky(gathered[-1])


def _is_hopeless(laps: list[float]) -> bool:
    """Whether steps have kept their length for three laps, and are far too short to arrive."""
    strides = np.diff(laps[-4:])
    steady = len(strides) == 3 and strides.max() <= 1.05 * strides.min()
    return bool(steady and strides.max() * MAX_STEPS / LAP < (1 - laps[-1]) / 10)


def _deviations(P: Value, like: Value) -> Value:
    return per_track(np.sqrt(np.abs(plain(P).diagonal().T)), like)


def _widths(state: State) -> Any:
    """About each coordinate's standard deviation."""
    points, covariance, *factor = state
    apart = plain(factor[0] if factor else points - points[:, :1])
    return np.abs(apart).max(axis=1) + plain(_deviations(covariance, covariance))


def _share(error: Value, scale: Data) -> Any:
    """Each track's largest error, relative to its scale."""
    shares = np.where(plain(error) == 0, 0.0, np.abs(plain(error)) / scale)
    return shares.reshape(-1, shares.shape[-1]).max(axis=0)
