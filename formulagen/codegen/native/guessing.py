"""Tracing before any data is there, on the guess that each input is one number."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ...runtime.arrays.system import Data
from ...runtime.filters import GaussianFilter
from ...runtime.filters.steps import Steps
from .checking import check
from .errors import Unusable
from .kernel import Kernel
from .kernels import Kernels

GUESS = 0.0731  # no special value, and small enough for a time step


@np.errstate(all="ignore")
def guessed_kernel(
    flt: GaussianFilter, kernels: Kernels, m: int | None = None, also: Collection[str] = ()
) -> Kernel:
    """The checked kernel for one track, with the arguments that must be given and those `also`."""
    model = flt._model
    names = [name for part in model.parts[:4] for name in part.lacks({"x", *model.params})]
    names += [*also, *["dt"] * flt._settings.continuous]
    values = dict.fromkeys(names, np.float64(GUESS)) | model.params
    try:
        x0, L = flt._start(model.params, None)
    except Exception as error:
        raise Unusable from error
    x = x0.reshape(-1, len(L))[0]
    f = kernels.stage(flt, "f", x, len(x), values, model.params)
    h = kernels.stage(flt, "h", x, m or _measured(flt, x, values), values, model.params)
    kernel = kernels.kernel([f, h], "plain")
    for stage in (f, h):
        check(kernel, stage, [values], x, L)
        stage.watch()
    return kernel


def _measured(flt: GaussianFilter, x: Data, values: dict[str, Any]) -> int:
    """The length of what h returns."""
    h, R = flt._model.h, flt._model.R
    if h.size:
        return h.size
    point = np.append(x, np.zeros((R.size or 1) * h.takes_noise))
    try:
        g = Steps(flt, len(x)).function(h, values, 0, None)
        return max(1, np.size(g.call(point[:, None] if g.vectorized else point, {})))
    except Exception as error:
        raise Unusable from error
