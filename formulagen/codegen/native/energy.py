"""The energy's gradient and Hessian, from passes in dual numbers that carry two parameters each."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...runtime.arrays import Array
from ...runtime.arrays.system import Data
from ...runtime.filters import GaussianFilter
from ...runtime.filters.series import Series
from ...runtime.filters.tracks import Tracks
from .arguments import Values
from .errors import NotCompilable
from .kernels import Kernels, check_on_series
from .passes import Pass
from .stages import Stage


def energy(
    flt: GaussianFilter,
    kernels: Kernels,
    series: Series,
    params: Values,
    free: Sequence[str],
    order: int,
) -> tuple[float, Data, Data] | None:
    """None where dual numbers do not get through: at a kink, a change of rank, or a failure."""
    if not order:
        return None  # the value alone is that of a plain run
    entries = [(name, i) for name in free for i in range(np.size(params[name]))]
    try:
        with np.errstate(all="ignore"):
            start = _Start(flt, series, params, entries)
    except Exception:  # the numpy filter will meet the same, and report it
        return None
    x, L = start.values()
    stages = kernels.stages_for(flt, series, params, x)
    _require_variables(stages, free)
    if any(stage.takes_complex for stage in stages):
        return None
    kernel = kernels.kernel(stages, "dual")
    check_on_series(kernel, series, params, x, L)

    count = len(entries)
    gradient, hessian, value = np.zeros(count), np.zeros((count, count)), np.nan
    for pair in _pairs(count, order):
        steady = {stage.name: kernel.deepened(stage.packed(params)) for stage in stages}
        for stage, (component, entry) in itertools.product(stages, enumerate(pair, 1)):
            name, i = entries[entry]
            if name in stage.places:
                steady[stage.name][stage.places[name].start + i, component] = 1
        work = Pass(kernel, series, steady, start.seeded(*pair))
        work.finish(0, len(series.z), "Differentiating")
        if (work.steps < work.length).any() or not np.isfinite(
            work.states[:, -1, : 2 + order]
        ).all():
            return None
        i, j = pair
        value, gradient[i], gradient[j], mixed = work.states[:, -1].sum(axis=0)
        hessian[i, j] = hessian[j, i] = mixed if order == 2 else 0.0
    return float(value), gradient, hessian


def _pairs(count: int, order: int) -> list[tuple[int, int]]:
    if order == 2:
        return list(itertools.combinations_with_replacement(range(count), 2))
    return [(i, min(i + 1, count - 1)) for i in range(0, count, 2)]


def _require_variables(stages: list[Stage], free: Sequence[str]) -> None:
    for stage, name in itertools.product(stages, free):
        if name in stage.frozen:
            raise NotCompilable(
                f"The compiled filter holds {name} fixed, because {stage.obstacles[name]} "
                "The numpy filter can be fitted as it is."
            )


class _Start:
    """x0 and the factor of P0, with their derivatives. They are found once, so numpy finds them."""

    def __init__(
        self, flt: GaussianFilter, series: Series, params: Values, entries: list[tuple[str, int]]
    ) -> None:
        starters = flt._model.x0, flt._model.P0
        moved = {n for n, _ in entries if any(n in p.names or p.takes_any for p in starters)}
        system = Tracks(1, len(entries), 2 if moved else 0)
        duals: dict[str, Any] = {
            name: Array(system.constant(params[name]), system) for name in moved
        }
        for component, (name, i) in enumerate(entries, 1):
            if name in moved:
                duals[name].data.reshape(-1, system.components)[i, component] = 1
        zero = Array(system.constant(0.0), system)
        starts = flt._starts(series, {**params, **duals}, zero)
        self._x, self._L = (zero.lift(start).data[..., 0] for start in starts)
        self._components = {factors: i for i, (_, factors) in enumerate(system.algebra.monomials)}

    def values(self) -> tuple[Data, Data]:
        return self._x[..., 0].reshape(-1, len(self._L))[0], self._L[..., 0]

    def seeded(self, i: int, j: int) -> tuple[Data, Data]:
        """Both, as the four doubles of C's dual numbers."""
        picker = np.zeros((len(self._components), 4))
        for place, factors in enumerate([(), (i,), (j,), (i, j)]):
            if factors in self._components:
                picker[self._components[factors], place] = 2 if factors == (i, i) else 1
        return self._x @ picker, self._L @ picker
