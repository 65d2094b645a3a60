"""What filters return."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from ..arrays.system import Data
from ..errors import FormulagenError
from .inputs import reals
from .spaces import Space
from .states import Ending, written

AnyTrack = TypeVar("AnyTrack", bound="Track")


@dataclass(frozen=True, eq=False)
class Update:
    """One measurement. Missing components are NaN in `innovation` and `S`."""

    innovation: Data
    S: Data
    nis: float
    gated: bool
    log_likelihood: float = 0.0


@dataclass(frozen=True, eq=False)
class Readings:
    """What a `Track` holds of one named sensor, with a row for each of its readings."""

    innovation: Data
    S: Data
    nis: Data
    gated: Data


@dataclass(frozen=True, eq=False)
class Expected:
    """What a `Forecast` holds of one named sensor, with a row for each step."""

    z: Data
    S: Data


@dataclass(frozen=True, eq=False)
class Forecast:
    """After each step: the estimate x and P, and the expected reading z with its covariance S."""

    x: Data
    P: Data
    z: Data
    S: Data
    sensors: dict[str, Expected]


@dataclass(frozen=True, eq=False, repr=False)
class Track:
    """The estimates after each of T rows. In a batch, every field leads with the B tracks.

    x, P: the mean (T, n) and the covariance (T, n, n).
    innovation, S, nis: (T, m), (T, m, m) and (T,); NaN where nothing was measured.
    gated: (T,), whether the gate rejected the row.
    failed: whether the track diverged. It is NaN from that row on. Only a batch goes on so.
    log_likelihood: the sum of log N(innovation; 0, S) over the readings that were used.
    sensors: the four fields from `innovation` on, for each named sensor.
    """

    x: Data
    P: Data
    innovation: Data
    S: Data
    nis: Data
    gated: Data
    failed: Any
    log_likelihood: Any
    sensors: dict[str, Readings] = field(default_factory=dict)
    _space: Space = field(default=Space(0, 0))
    _ending: Ending | None = None

    @property
    def state(self) -> Any:
        """The filter's state after the last row, to resume from. A batch has a list of them."""
        if self._ending is None:
            raise FormulagenError("Only the track of a single filter has a state to resume from.")
        states = map(self._ending.state, range(np.size(self.failed)), np.ravel(self.failed))
        found = [written(state, self._space) for state in states]
        return found if np.ndim(self.failed) else found[0]

    def nees(self, truth: Any) -> Data:
        """(x − truth)ᵀ P⁻¹ (x − truth) for each row. Its mean is n if the filter is consistent."""
        true = reals("truth", truth)
        if self.x.shape[-1] == 1 and true.shape not in (self.x.shape, self.x.shape[-2:]):
            true = true[..., None]
        if true.shape not in (self.x.shape, self.x.shape[-2:]):
            raise FormulagenError(f"truth has shape {true.shape}, but x has {self.x.shape}.")
        error = self._space.minus(np.broadcast_to(true, self.x.shape), self.x)
        # In units of the deviations, so that the pseudo-inverse drops only what is known exactly.
        sigma = np.sqrt(self.P.diagonal(axis1=-2, axis2=-1))
        sigma = np.where(sigma > 0, sigma, 1.0)
        correlation = np.nan_to_num(self.P / sigma[..., None] / sigma[..., None, :])
        inverse = np.linalg.pinv(correlation, hermitian=True)
        return np.einsum("...i,...ij,...j", error / sigma, inverse, error / sigma)  # type: ignore[no-any-return]

    def __repr__(self) -> str:
        *batch, rows, n = self.x.shape
        if batch:
            return (
                f"<Track: {batch[0]} tracks, {rows} rows, {n} states, {self.failed.sum()} failed>"
            )
        return f"<Track: {rows} rows, {n} states, log-likelihood {self.log_likelihood:.6g}>"


def only_track(batch: AnyTrack) -> AnyTrack:
    track = _combined(lambda arrays: arrays[0][0], [batch])
    return replace(track, log_likelihood=float(track.log_likelihood))  # type: ignore[no-any-return]


def joined(batches: Sequence[Track]) -> Track:
    x, L, timings = zip(*(batch._ending for batch in batches if batch._ending), strict=True)
    ending = Ending(np.concatenate(x), np.concatenate(L), timings[0])
    return replace(_combined(np.concatenate, batches), _ending=ending)  # type: ignore[no-any-return]


def mark_failed(batch: Track, tracks: Sequence[int]) -> None:
    """Make these tracks ones that failed before the first row."""
    for part in (batch, *batch.sensors.values()):
        for values in (each for each in vars(part).values() if isinstance(each, np.ndarray)):
            values[tracks] = False if values.dtype == bool else np.nan
    batch.failed[tracks] = True


def _combined(combine: Callable[[list[Data]], Any], parts: Sequence[Any]) -> Any:
    """One like the parts, in which each array is made of theirs."""
    first = parts[0]
    if isinstance(first, np.ndarray):
        return combine(list(parts))
    if isinstance(first, dict):
        return {name: _combined(combine, [part[name] for part in parts]) for name in first}
    if isinstance(first, Track | Readings):
        return type(first)(**_combined(combine, [vars(part) for part in parts]))
    return first
