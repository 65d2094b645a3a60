"""Minus the log-likelihood of some tracks, from a run on plain numbers or on dual numbers."""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.arrays.dual import Dual
from ...runtime.arrays.system import Data
from ...runtime.errors import FormulagenError
from ...runtime.filters.backend import EagerBackend
from ...runtime.filters.engine import Engine
from ...runtime.filters.passes import forward_scan
from ...runtime.filters.scan import advance
from ...runtime.filters.series import Series
from ...runtime.filters.start import starts
from ...runtime.matrix import Divergence, Values
from ...runtime.model import explain
from ...runtime.progress import progress
from .parameters import Expansion, Parameters, variables

Job = tuple[slice, Data, int]  # the tracks, the parameters' values, and the order


class Runs:
    """What a worker needs, apart from what changes between evaluations."""

    def __init__(self, engine: Engine, series: Series, free: Parameters) -> None:
        self.engine, self.series, self.free = engine, series, free

    @np.errstate(all="ignore")
    def __call__(self, job: Job) -> Expansion:
        tracks, vector, order = job
        # Each model is made from the last, which remembers what it has warned of.
        self.engine = self.engine.with_params(self.free.named(vector))
        if not order:
            return Expansion.flat(self._plain(tracks), len(vector))
        try:
            return self._dual(tracks, vector, order)
        except Exception as error:
            raise FormulagenError(explain(error)) from None

    def _plain(self, tracks: slice) -> float:
        x0, L0 = starts(self.engine.model, self.series, self.engine.model.params)
        series = self.series.tracks(tracks)
        logs = self.engine.run(series, x0[tracks], L0[tracks], False).log_likelihood
        if not np.isfinite(logs).all():
            which = f" in track {tracks.start + np.isfinite(logs).argmin()}" * self.series.batch
            raise Divergence(f"The filter diverges{which} at these parameter values. Try others.")
        return -float(logs.sum())

    def _dual(self, tracks: slice, vector: Data, order: int) -> Expansion:
        """The filter's own recursion, unchanged, on numbers that carry their derivatives."""
        series, model = self.series.tracks(tracks), self.engine.model
        system, single = (Dual(count, len(vector), order) for count in (len(series.z), 1))
        op = EagerBackend(model, single)
        params = model.params | self.free.named(variables(vector, single))
        found = starts(model, self.series, params, op)
        x0, L0 = (op.lift(value).data[..., 0] for value in found)

        x, L = (np.moveaxis(each[tracks], 0, -1).copy() for each in (x0, L0))
        op = EagerBackend(model, system)
        params = model.params | self.free.named(variables(vector, system))
        carry: Values = Array(x, system), Array(L, system), op.lift(0.0)
        scan = forward_scan(series, x0[tracks, :, 0], L0[tracks, ..., 0], {})
        for k in progress(scan.steps, "Differentiating"):
            carry = advance(op, model, scan, k, carry, params)[0]
        total = np.where(op.failed, np.nan, -carry[-1].data)
        return Expansion.of_components(total.sum(axis=-1), system)
