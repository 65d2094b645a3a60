"""Which traces and built libraries serve a filter. Each is made when it is first asked for."""

import threading
from collections.abc import Collection, Sequence
from typing import Any

from ...runtime.arrays.system import Data
from ...runtime.filters import GaussianFilter
from ...runtime.filters.series import Series
from .arguments import Values, arguments, row_values, traits
from .checking import check
from .kernel import Kernel
from .program import Numbers
from .stages import Stage


class Kernels:
    """Shared by the filters that differ only in their parameters."""

    def __init__(self) -> None:
        self._stages: dict[Any, Stage] = {}
        self._kernels: list[Kernel] = []
        self._lock = threading.RLock()  # threads wait for one build, rather than each make its own
        self.online_traces = 0

    def stage(
        self,
        flt: GaussianFilter,
        name: str,
        x: Data,
        size: int,
        values: Values,
        fixed: Collection[str],
    ) -> Stage:
        """A trace that holds for these values, of which those named in `fixed` are parameters."""
        given = arguments(flt, name, values)
        key = name, len(x), size, *((k, traits(v, k in fixed)) for k, v in given.items())
        with self._lock:
            stage = self._stages.get(key)
            if stage is None or not stage.holds_for(given):
                self._kernels = [kernel for kernel in self._kernels if stage not in kernel.stages]
                stage = self._stages[key] = Stage(flt, name, x, size, given, fixed)
        return stage

    def kernel(self, stages: Sequence[Stage], numbers: Numbers, smoothing: bool = False) -> Kernel:
        """A library that can do at least this much."""
        with self._lock:
            for kernel in self._kernels:
                serves = kernel.numbers == numbers and kernel.smoothing >= smoothing
                if serves and all(stage in kernel.stages for stage in stages):
                    return kernel
            named = {stage.name: stage for stage in stages}
            kernel = Kernel(named.get("f"), named.get("h"), numbers, smoothing)
            self._kernels.append(kernel)
        return kernel

    def stages_for(
        self, flt: GaussianFilter, series: Series, params: Values, x: Data
    ) -> list[Stage]:
        sizes = {"f": len(x), "h": series.z.shape[2]}
        return [
            self.stage(flt, name, x, size, row_values(series, name, 0, 0) | {**params}, params)
            for name, size in sizes.items()
        ]


def check_once(kernel: Kernel, stage: Stage, samples: Sequence[Values], x: Data, L: Data) -> None:
    if not stage.checked:
        check(kernel, stage, samples, x, L)
        stage.checked = True
        stage.watch()  # the model may count its calls


def check_on_series(kernel: Kernel, series: Series, params: Values, x: Data, L: Data) -> None:
    tracks, rows, _ = series.z.shape
    for stage in kernel.stages:
        if not stage.checked:
            places = [(k * (tracks - 1) // 7, k * (rows - 1) // 7) for k in range(8)]
            samples = [row_values(series, stage.name, *place) | {**params} for place in places]
            check_once(kernel, stage, samples, x, L)
