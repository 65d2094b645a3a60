"""Gaussian mixtures: one estimate with the moments of several, and one update with theirs."""

from collections.abc import Sequence

import numpy as np

from ..arrays.system import Data
from ..matrix.factors import wrap
from .interface import Backend
from .manifolds import Manifold
from .results import Update
from .spaces import Space

Estimate = tuple[Data, Data]  # x and L


def mixed(op: Backend, space: Space, estimates: Sequence[Estimate], weights: Data) -> Estimate:
    """The moments are taken of the errors about the heaviest, so that no wrap or sign matters."""
    heaviest, used = estimates[int(weights.argmax())], np.flatnonzero(weights).tolist()
    if len(used) == 1:
        return heaviest
    errors, factors = zip(
        *(space.relative(op, *estimates[i], heaviest[0]) for i in used), strict=True
    )
    gaps, roots = np.transpose(errors), np.sqrt(weights[used])
    mean = gaps @ weights[used]
    L = op.tria([*map(np.multiply, roots, factors), (gaps - mean[:, None]) * roots])
    x, L = space.moved(op, heaviest[0], mean, L)
    return x, L


def mixed_update(
    space: Space, updates: Sequence[Update], weights: Data, gated: bool, log_likelihood: float
) -> Update:
    """The innovation and S of the mixture of the predicted readings, in the sensor's `space`."""
    angles = space.error_angles if isinstance(space, Manifold) else space.angles
    centre = updates[int(weights.argmax())].innovation
    seen = ~np.any([np.isnan(update.innovation) for update in updates], axis=0)
    gaps = np.transpose([np.where(seen, update.innovation - centre, 0.0) for update in updates])
    gaps = wrap(gaps, angles)
    mean = gaps @ weights
    gaps = gaps - mean[:, None]
    S = sum(weight * update.S for weight, update in zip(weights, updates, strict=True))
    S = S + (gaps * weights) @ gaps.T
    innovation = np.where(seen, wrap(np.where(seen, centre, 0.0) + mean, angles), np.nan)
    used = innovation[seen]
    nis = used @ np.linalg.solve(S[seen][:, seen], used) if len(used) else np.nan
    return Update(innovation, S, float(nis), gated, log_likelihood)
