"""The passes over a whole series: forward, and back for the smoother."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..arrays.system import Data
from ..errors import FormulagenError
from ..progress import progress
from .results import Track
from .roots import squared
from .series import Series
from .steps import Innovation, Link, Steps
from .tracks import (
    Divergence,
    Tracks,
    Value,
    finite,
    finite_tracks,
    is_batch,
    plain,
    wrapped,
    zeros,
)

if TYPE_CHECKING:
    from .filter import GaussianFilter


class Row(NamedTuple):
    x: Value
    L: Value
    link: Link | None
    update: Innovation | None
    failed: Data  # by track, up to this row


@contextmanager
def located(place: str) -> Iterator[None]:
    """Silence numpy, since every result is checked, and `locate` any error."""
    try:
        with np.errstate(all="ignore"):
            yield
    except Exception as error:
        locate(error, place)
        raise


def locate(error: Exception, place: str) -> None:
    """Name the step in our own errors, and in a note on the user's."""
    if isinstance(error, FormulagenError):
        error.args = (f"{place}: {error}",)
    else:
        error.add_note(f"{place} of the filter.")


def forward(
    steps: Steps, series: Series, x: Value, L: Value, params: Mapping[str, Any], link: bool = False
) -> Iterator[Row]:
    """The estimate after each row. x and L are Arrays for a batch, or to carry derivatives."""
    sensor, batch = steps.sensor(series.z.shape[2]), is_batch(x)
    gaps: Any = np.isnan(series.z)
    some, every = gaps.any(axis=(0, 2)), gaps.all(axis=(0, 2))
    failed = np.zeros(len(series.z), bool)
    for k in range(series.z.shape[1]):
        values = dict(params)
        for name, column in series.columns.items():
            values[name] = _row(column, k, x)
        back = update = None
        try:
            if k or series.first == "predict":
                start = {} if series.start is None else {"t": _row(series.start, k, x)}
                x, L, back = steps.predict(x, L, values | start, link)
                if batch:
                    x, L = _revived(x, L, failed)
            if not every[k] and (k or series.first != "skip") and not (batch and failed.all()):
                missing = _row(gaps, k, x) if some[k] else None
                x, L, update = steps.update(x, L, _row(series.z, k, x), missing, sensor, values)
                if batch:
                    x, L = _revived(x, L, failed)
        except Exception as error:
            locate(error, f"At step {k}")
            raise
        yield Row(x, L, back, update, failed)
        if batch and failed.all():
            return


def _row(column: Data, k: int, like: Value) -> Value:
    if len(column) == 1:
        return column[0, k].copy() if column.ndim > 2 else column[0, k]
    values = np.ascontiguousarray(np.moveaxis(column[:, k], 0, -1))
    if like.system.components == 1 or values.dtype.kind in "biu":  # these keep their dtype
        return Array(values[..., None, :], like.system)
    return Array(like.system.from_values(values), like.system)


def _revived(x: Array, L: Array, failed: Data) -> tuple[Array, Array]:
    """Mark the tracks that have failed, and lend them a sound state to keep the model calm."""
    if not finite(x):
        failed |= ~finite_tracks(x)
    if failed.any():
        sources = np.where(failed, np.argmin(failed), np.arange(len(failed)))
        return Array(x.data.take(sources, -1), x.system), Array(L.data.take(sources, -1), x.system)
    return x, L


def surprise(update: Innovation) -> Value:
    """−log N(innovation; 0, S) without its constant."""
    return update.nis / 2 + np.log(update.root.diagonal()).sum()


def constant_term(series: Series, used: Data | bool = True) -> Data:
    """What `surprise` leaves out, summed over each track's rows."""
    counts = (~np.isnan(series.z)).sum(axis=2) * used
    total: Data = counts[:, int(series.first == "skip") :].sum(axis=1)
    return total * (math.log(2 * math.pi) / 2)


class _Record:
    """What a run keeps of each row, in the same number system as the state."""

    def __init__(self, series: Series, x: Value, smooth: bool) -> None:
        (tracks, rows, m), n = series.z.shape, len(x)

        def storage(*shape: int) -> Value:
            return zeros((rows, *shape), x)

        self.x, self.P, self.innovation = storage(n), storage(n, n), storage(m)
        self.S_root, self.nis, self.gated = storage(m, m), storage(), storage()
        self.links = Link(*(storage(n, n) for _ in range(3))) if smooth else None
        self.shifts: Value = storage(n) if smooth else None
        self.failed = np.zeros(tracks, bool)
        self.sound = np.zeros(tracks, int)  # each track's rows before it failed

    def add(self, k: int, row: Row) -> None:
        self.x[k], self.P[k], self.failed = row.x, squared(row.L), row.failed
        if len(row.failed) > 1:
            self.sound += ~row.failed
        if row.link and self.links:
            for store, value in zip(self.links, row.link, strict=True):
                store[k] = value
        if row.update:
            self.innovation[k], self.S_root[k], self.nis[k], gated, shift = row.update
            if self.links:
                self.shifts[k] = shift
            if gated is not False:
                self.gated[k] = gated

    def smooth(self, L: Value, state_angles: Data | None) -> None:
        """Replace the estimates by smoothed ones, going back from the last.

        Offsets are summed rather than found by subtracting states, whose rounding the gain of a
        nearly singular P would blow up.
        """
        assert self.links
        offset = 0.0
        for k in progress(range(len(self.x) - 1, 0, -1), "Smoothing"):
            link = Link(*(store[k] for store in self.links))
            offset, L = link.back(self.shifts[k] + offset, L)
            self.x[k - 1], self.P[k - 1] = wrapped(self.x[k - 1] + offset, state_angles), squared(L)

    def track(self, series: Series, state_angles: Data | None) -> Track:
        root = plain(self.S_root)
        S = np.einsum("rikt,rjkt->rijt", root, root)
        x, P, innovation, S, nis, gated = (
            np.moveaxis(values, -1, 0)
            for values in (
                *map(plain, (self.x, self.P, self.innovation)),
                S,
                plain(self.nis),
                plain(self.gated) != 0,
            )
        )
        blank_gaps(series, innovation, S, nis)
        determinants = np.log(root.diagonal(axis1=1, axis2=2)).sum(axis=2).T
        surprises = np.where(gated | np.isnan(nis), 0.0, nis / 2 + determinants)
        log_likelihood = 0.0 - surprises.sum(axis=1) - constant_term(series, ~gated)
        track = Track(x, P, innovation, S, nis, gated, self.failed, log_likelihood, state_angles)
        blank_failures(track, self.sound, self.links is not None)
        return track


@np.errstate(all="ignore")
def run(flt: "GaussianFilter", series: Series, x0: Data, L0: Data, smooth: bool) -> Track:
    """A batch, even of one track. `x0` is (tracks, n)."""
    trusted = [part for part in flt._model.parts if not part.deviates]
    x: Value = x0[0]
    L: Value = L0
    tracks, rows, _ = series.z.shape
    if tracks > 1:
        system = Tracks(tracks)
        x, L = Array(system.from_values(x0.T), system), Array(system.constant(L0), system)
    steps, record, done = Steps(flt, len(L0)), _Record(series, x, smooth), 0
    estimates = forward(steps, series, x, L, flt._model.params, smooth)
    try:
        for done, row in enumerate(progress(estimates, "Filtering", rows), 1):
            record.add(done - 1, row)
    except Divergence:
        if tracks > 1 or not series.batch:
            raise
        record.failed[0], record.sound[0] = True, done
    if any(part.deviates for part in trusted):  # earlier rows were checked at some points only
        return run(flt, series, x0, L0, smooth)
    if smooth and done and not record.failed.all():
        record.smooth(row.L, steps.state_angles)
    return record.track(series, steps.state_angles)


def blank_gaps(series: Series, innovation: Data, S: Data, nis: Data) -> None:
    gaps = np.isnan(series.z)
    gaps[:, : int(series.first == "skip")] = True
    if gaps.any():
        innovation[gaps], nis[gaps.all(axis=2)] = np.nan, np.nan
        S[gaps[..., None] | gaps[..., None, :]] = np.nan


def blank_failures(track: Track, sound: Data, smooth: bool) -> None:
    """NaN from the row where a track failed. A smoothed estimate rests on all rows."""
    for i in np.flatnonzero(track.failed):
        for estimate in (track.x, track.P):
            estimate[i, 0 if smooth else sound[i] :] = np.nan
        for values in (track.innovation, track.S, track.nis):
            values[i, sound[i] :] = np.nan
        track.gated[i, sound[i] :], track.log_likelihood[i] = False, np.nan
