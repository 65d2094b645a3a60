"""Mixed derivatives: f_xy = (D[ex + ey] - D[ex] - D[ey]) / 2, with D[v] f'' along v."""

import numpy as np

from .axes import AxisDerivatives
from .caller import Caller
from .estimate import AGREEMENT, Estimate
from .formula import Array, Numbers, Samples
from .search import most_tries, settle, warn_unsettled
from .shapes import BATCH, Multivariate

_NEGLIGIBLE = 1e-9  # beside f's change over a step, a mixed term this small is noise


class _Planes(Caller):
    """f along directions that move two coordinates, with their steps as the unit."""

    def __init__(self, call: Multivariate, axes: Array, h: Array, rows: Array) -> None:
        x = np.abs(call.x / h)[axes].max(axis=0)
        super().__init__(call.f, x, call.args, call.sampling)
        self.call, self.axes, self.h, self.rows = call, axes, h, rows

    def around(self, offsets: Numbers, h: Array) -> Samples:
        samples = self.call.along(offsets, self.axes, self.h[self.axes] * h)
        return {z: value.reshape(-1, h.size)[self.rows] for z, value in samples.items()}


@np.errstate(all="ignore")
def hessians(call: Multivariate, found: AxisDerivatives) -> Array:
    """Fill in the mixed derivatives beside those along the axes."""
    n, stencil = call.x.size, found.first.stencils[-1]
    diagonal, steps = found.value[-1].reshape(-1, n), found.step[-1].reshape(-1, n)
    matrices = np.empty((len(diagonal), n, n), diagonal.dtype)
    matrices[:, range(n), range(n)] = diagonal
    pairs = np.array(np.triu_indices(n, 1))
    waiting = np.ones(len(diagonal), bool)
    while waiting.any():  # one pass, unless the outputs settled on different steps
        h = steps[waiting.argmax()]
        rows = np.flatnonzero((steps.view(np.int64) == h.view(np.int64)).all(axis=1))
        waiting[rows] = False
        alone = diagonal[rows] * h * h
        change = found.first.variation.reshape(-1, n)[rows] * h / found.first.h
        for start in range(0, pairs.shape[1], BATCH):
            i, j = axes = pairs[:, start : start + BATCH]
            planes = _Planes(call, axes, h, rows)
            both = Estimate(planes, [stencil], np.ones(i.size))
            (total,) = both.value
            if found.may_retry:
                # What cancels along a diagonal still leaves its truncation and noise.
                level = np.abs(alone[:, i]) + np.abs(alone[:, j])
                floor = _NEGLIGIBLE * np.nansum(change, axis=1, keepdims=True)
                total = _retried(planes, both, level + floor / stencil.tolerance)
            mixed = (total - alone[:, i] - alone[:, j]) / (2 * h[i]) / h[j]
            matrices[rows[:, None], i, j] = matrices[rows[:, None], j, i] = mixed
    return call.masked(matrices.reshape(*found.value.shape[1:], n), 2)


def _retried(planes: _Planes, first: Estimate, level: Array) -> Array:
    """f may vary fast where no axis shows it, as tanh(1e6 * x * y) does at 0."""
    (stencil,), total = first.stencils, first.value[0].copy()
    if not stencil.check:
        return np.asarray(total)
    doubtful = first.fails_check(stencil, np.abs(total) + level, stencil.tolerance)
    if (where := doubtful.any(axis=0)).any():
        few = _Planes(planes.call, planes.axes[:, where], planes.h, planes.rows)
        # The factor 2.7 keeps these steps off the points already evaluated.
        h = few.sampling.representable(few.x, first.h[where] / 2.7)
        start = Estimate(few, [stencil], h)
        best = settle(start, doubtful[None, :, where], most_tries(stencil.step))
        total[:, where] = np.where(doubtful[:, where], best.value[0], total[:, where])
        unsure = best.unsure(start, AGREEMENT * level[:, where])
        if np.any(unsure & doubtful[:, where]):
            warn_unsettled("A mixed derivative")
    return np.asarray(total)
