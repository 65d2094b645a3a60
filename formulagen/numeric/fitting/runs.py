"""Minus the log-likelihood of some tracks, from a run on plain numbers or on dual numbers."""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.arrays.system import Data
from ...runtime.errors import FormulagenError
from ...runtime.filters import GaussianFilter, passes
from ...runtime.filters.series import Series
from ...runtime.filters.steps import Steps
from ...runtime.filters.tracks import Divergence, Tracks
from ...runtime.model import explain
from ...runtime.progress import progress
from .parameters import Expansion, Parameters

Job = tuple[slice, Data, int]  # the tracks, the parameters' values, and the order


class Runs:
    """What a worker needs, apart from what changes between evaluations."""

    def __init__(self, flt: GaussianFilter, series: Series, free: Parameters) -> None:
        self.flt, self.series, self.free = flt, series, free

    @np.errstate(all="ignore")
    def __call__(self, job: Job) -> Expansion:
        tracks, vector, order = job
        # Each filter is made from the last, which remembers what it has warned of.
        self.flt = self.flt.with_params(self.free.named(vector))
        if not order:
            return Expansion.flat(self._plain(tracks), len(vector))
        try:
            return self._dual(tracks, vector, order)
        except Exception as error:
            raise FormulagenError(explain(error)) from None

    def _plain(self, tracks: slice) -> float:
        x0, L0 = self.flt._starts(self.series, self.flt._model.params)
        x0 = np.broadcast_to(x0, (len(self.series.z), len(L0)))[tracks].copy()
        logs = self.flt._run(self.series.tracks(tracks), x0, L0, False).log_likelihood
        if not np.isfinite(logs).all():
            which = f" in track {tracks.start + np.isfinite(logs).argmin()}" * self.series.batch
            raise Divergence(f"The filter diverges{which} at these parameter values. Try others.")
        return -float(logs.sum())

    def _dual(self, tracks: slice, vector: Data, order: int) -> Expansion:
        """The filter's own recursion, unchanged, on numbers that carry their derivatives."""
        series, fixed = self.series.tracks(tracks), self.flt._model.params
        system = Tracks(len(series.z), len(vector), order)

        single = system.with_tracks(1)
        zero = Array(single.constant(0.0), single)
        starts = self.flt._starts(self.series, fixed | self.free.duals(vector, single), zero)
        x0, L0 = (zero.lift(start).data for start in starts)
        x0 = np.broadcast_to(x0[..., 0], (len(self.series.z), len(L0), system.components))[tracks]
        x, L = (
            Array(np.moveaxis(x0, 0, -1).copy(), system),
            Array(np.tile(L0, system.tracks), system),
        )

        total = system.from_values(passes.constant_term(series))
        params = fixed | self.free.duals(vector, system)
        rows = passes.forward(Steps(self.flt, len(L0)), series, x, L, params)
        for row in progress(rows, "Differentiating", series.z.shape[1]):
            if row.update is not None:
                total += passes.surprise(row.update).data
        total[:, row.failed] = np.nan
        return Expansion.of_components(total.sum(axis=-1), system)
