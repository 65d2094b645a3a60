"""Steps over which a function is nearly a parabola. A vague state is far wider than its features.

Every array here ends in the tracks axis.
"""

from collections.abc import Callable

import numpy as np

from ..arrays.system import Data

_SMOOTH = 1e-5  # a misfit that leaves the derivatives an error of about its square
_ROUGH = 1e-2  # a misfit that rounding does not explain
_SHRINK, _SHRINKS = 4 * np.e, 12  # not a whole number, which would keep in step with a period


def shortened(
    sample: Callable[[Data], Data],
    misfit: Data,
    steps: Data,
    changes: Data,
    size: Data,
    value: Data,
) -> Data:
    """`steps` itself if they will do, and else shorter ones.

    `sample` gives the function's changes for any steps, as `changes` are for these. `size` is
    that of each coordinate. An output whose `value` is NaN has no say.
    """
    n, count = len(steps), len(misfit)
    rounding = 64 * np.finfo(float).eps * np.abs(value)[:, None]

    def roughness(changes: Data, trial: Data) -> Data:
        along = changes[:, : n * count].reshape(len(changes), n, count, -1)
        along = np.where(np.isfinite(rounding)[:, :, None], along, 0.0)
        left = np.fmax(np.abs(misfit @ along).max(axis=2) - rounding, 0) * (steps / trial)
        whole = np.fmax.reduce(np.abs(along).max(axis=2) * (steps / trial), axis=1, keepdims=True)
        ratio = np.where(left > 0, left / whole, 0.0)
        return np.where(np.isfinite(along).all(axis=(0, 2)), ratio.max(axis=0), np.inf)

    best = trial = steps
    least = roughness(changes, steps)
    active = least > _SMOOTH
    for _ in range(_SHRINKS):
        active &= trial > 1e-13 * size
        if not active.any():
            break
        trial = np.where(active, size + trial / _SHRINK - size, best)
        ratio = roughness(sample(trial), trial)
        # A step is smooth by chance if it spans whole periods, so the next one must confirm it.
        refuted = (ratio > _ROUGH) & (ratio > 100 * least)
        better = active & (refuted | ((least > _SMOOTH) & (ratio <= 2 * least)))
        best, least = np.where(better, trial, best), np.where(better, ratio, least)
        active &= better | (least > _ROUGH)  # a small misfit that grows is noise
    return best
