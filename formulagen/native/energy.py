"""The energy's gradient and Hessian, from passes in dual numbers that carry two parameters each."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..runtime.arrays import Array
from ..runtime.arrays.dual import Dual
from ..runtime.arrays.system import Data
from ..runtime.errors import NotCompilable, Unsupported
from ..runtime.filters.backend import EagerBackend
from ..runtime.filters.model import Model
from ..runtime.filters.passes import forward_scan
from ..runtime.filters.series import Series
from ..runtime.filters.start import starts
from .job import Job, layout_of, samples_of
from .program import DUAL_WIDTH, Program, Programs

Entry = tuple[str, int]  # a parameter's name, and a place in it


def energy(
    model: Model, programs: Programs, series: Series, free: Sequence[str], order: int
) -> tuple[float, Data, Data] | None:
    """None where dual numbers do not get through: at a kink, a change of rank, or a failure."""
    entries = [(name, i) for name in free for i in range(np.size(model.params[name]))]
    try:
        start = _Start(model, series, entries)
        scan = replace(forward_scan(series, *start.values(), {}), description="Differentiating")
        samples = functools.partial(samples_of, scan, model)
        program = programs.get(model, layout_of(scan, False), samples, "dual")
    except Unsupported:  # numpy will meet the same, and report it
        return None
    _require_variables(program, free)

    count, used = len(entries), [c.key for c in program.columns if c.key in model.params]
    gradient, hessian, value = np.zeros(count), np.zeros((count, count)), np.nan
    for i, j in _pairs(count, order):
        params = {name: _constant(model.params[name]) for name in used}
        for component, (name, place) in enumerate((entries[i], entries[j]), 1):
            if name in params:
                params[name][place, component] = 1
        x, L = start.seeded(i, j)
        carry = [x, L.swapaxes(1, 2).copy(), _constant(np.zeros(len(x)))]
        seeded = replace(scan, carry=carry, done=np.zeros_like(scan.done))
        Job(program, seeded, params).finish(0, len(x))
        if (seeded.done < len(scan.steps)).any() or not np.isfinite(carry[2][:, : 2 + order]).all():
            return None
        value, gradient[i], gradient[j], mixed = -carry[2].sum(axis=0)
        hessian[i, j] = hessian[j, i] = mixed if order == 2 else 0.0
    return float(value), gradient, hessian


def _constant(value: Any) -> Data:
    numbers = np.zeros((np.size(value), DUAL_WIDTH))
    numbers[:, 0] = np.ravel(value)
    return numbers


def _pairs(count: int, order: int) -> list[tuple[int, int]]:
    if order == 2:
        return list(itertools.combinations_with_replacement(range(count), 2))
    return [(i, min(i + 1, count - 1)) for i in range(0, count, 2)]


def _require_variables(program: Program, free: Sequence[str]) -> None:
    for term, name in itertools.product(program.traced.values(), free):
        if name in term.trace.frozen:
            raise NotCompilable(
                f"The compiled filter holds {name} fixed, because {term.trace.obstacles[name]} "
                "The numpy filter can be fitted as it is."
            )


class _Start:
    """x0 and the factor of P0, with their derivatives. They are found once, so numpy finds them."""

    @np.errstate(all="ignore")
    def __init__(self, model: Model, series: Series, entries: list[Entry]) -> None:
        moved = {name for name, _ in entries if model.x0.uses(name) or model.P0.uses(name)}
        if not moved:
            self._x, self._L = (v[..., None] for v in starts(model, series, model.params))
            self._components: dict[tuple[int, ...], int] = {(): 0}
            return
        system = Dual(1, len(entries), 2)
        op = EagerBackend(model, system)
        duals = {name: Array(system.constant(model.params[name]), system) for name in moved}
        for component, (name, i) in enumerate(entries, 1):
            if name in moved:
                duals[name].data.reshape(-1, system.components)[i, component] = 1
        found = starts(model, series, model.params | duals, op)
        self._x, self._L = (op.lift(value).data[..., 0] for value in found)
        self._components = {factors: i for i, (_, factors) in enumerate(system.algebra.monomials)}

    def values(self) -> tuple[Data, Data]:
        return self._x[..., 0], self._L[..., 0]

    def seeded(self, i: int, j: int) -> tuple[Data, Data]:
        """Both, as the four doubles of C's dual numbers."""
        picker = np.zeros((len(self._components), DUAL_WIDTH))
        for place, factors in enumerate([(), (i,), (j,), (i, j)]):
            if factors in self._components:
                picker[self._components[factors], place] = 2 if factors == (i, i) else 1
        return np.ascontiguousarray(self._x @ picker), self._L @ picker
