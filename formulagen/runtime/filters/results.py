"""What filters return."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ..arrays.system import Data
from ..errors import FormulagenError
from ..matrix.factors import wrap
from .inputs import reals
from .spaces import Space


@dataclass(frozen=True, eq=False)
class Update:
    """One measurement. Missing components are NaN in `innovation` and `S`."""

    innovation: Data
    S: Data
    nis: float
    gated: bool


@dataclass(frozen=True, eq=False, repr=False)
class Track:
    """The estimates after each of T rows. In a batch, every field leads with the B tracks.

    x, P: the mean (T, n) and the covariance (T, n, n).
    innovation, S, nis: (T, m), (T, m, m) and (T,); NaN where nothing was measured.
    gated: (T,), whether the gate rejected the row.
    failed: whether the track diverged. It is NaN from that row on. Only a batch goes on so.
    log_likelihood: the sum of log N(innovation; 0, S) over the rows that were used.
    """

    x: Data
    P: Data
    innovation: Data
    S: Data
    nis: Data
    gated: Data
    failed: Any
    log_likelihood: Any
    _space: Space = field(default=Space(0, 0))

    def nees(self, truth: Any) -> Data:
        """(x − truth)ᵀ P⁻¹ (x − truth) for each row. Its mean is n if the filter is consistent."""
        true = reals("truth", truth)
        if self.x.shape[-1] == 1 and true.shape not in (self.x.shape, self.x.shape[-2:]):
            true = true[..., None]
        if true.shape not in (self.x.shape, self.x.shape[-2:]):
            raise FormulagenError(f"truth has shape {true.shape}, but x has {self.x.shape}.")
        error = wrap((self.x - true).T, self._space.angles).T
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


_ARRAYS = [item.name for item in fields(Track) if not item.name.startswith("_")]


def only_track(batch: Track) -> Track:
    parts = {name: getattr(batch, name)[0] for name in _ARRAYS}
    parts["log_likelihood"] = float(parts["log_likelihood"])
    return Track(**parts, _space=batch._space)


def joined(batches: Sequence[Track]) -> Track:
    parts: Any = {name: np.concatenate([getattr(b, name) for b in batches]) for name in _ARRAYS}
    return replace(batches[0], **parts)
