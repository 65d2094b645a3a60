"""A filter whose steps run in C."""

import copy
import functools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import numpy as np

from ...runtime.arrays.system import Data
from ...runtime.errors import FormulagenError
from ...runtime.filters import GaussianFilter
from ...runtime.filters.results import Track, Update
from ...runtime.filters.roots import is_regular
from ...runtime.filters.series import Series
from ...runtime.filters.steps import Sensor
from . import running
from .errors import DiskError, Unusable
from .guessing import guessed_kernel
from .kernels import Kernels, check_once
from .stagecode import listed
from .stages import Stage

Filter = TypeVar("Filter", bound=GaussianFilter)

_MOST_ONLINE_TRACES = 10  # a global that is set before each step must not cost a build each time


def compile(flt: Filter) -> Filter:
    """A copy of the filter that runs in C, with the same interface and the same results.

    The model is traced, so it must compute with numpy and choose with `np.where` rather than `if`.
    Parameters and inputs stay variables. `fg.fit` and `fg.energy` take the result too. Libraries
    are cached in ~/.cache/formulagen, or in the folder that FORMULAGEN_CACHE names.

    >>> from formulagen.generated import ekf
    >>> fast = compile(ekf.Filter(lambda x: x, lambda x: x, Q=1, R=1, x0=0, P0=1))
    >>> fast.run([1.0]).x.round(4)
    array([[0.6667]])
    """
    if not isinstance(flt, GaussianFilter):
        raise FormulagenError(
            "compile needs a filter from formulagen.generated, such as "
            f"ekf.Filter(f, h, Q, R, x0, P0), not {flt!r}. An emitted copy will not do."
        )
    fast = _blank(getattr(flt, "_numpy_class", type(flt)))
    vars(fast).update(vars(copy.copy(flt)), _kernels=Kernels())
    with suppress(Unusable):  # such as for a vector input, whose length only the first use shows
        guessed_kernel(fast, fast._kernels)
    return fast  # type: ignore[no-any-return]


class Compiled(GaussianFilter):
    """Mixed in before a generated filter, whose numpy steps remain for what C cannot do."""

    _kernels: Kernels
    _numpy_class: type[GaussianFilter]

    def _run(self, series: Series, x0: Data, L0: Data, smooth: bool) -> Track:
        if series.z.size:
            with _or_numpy():
                return running.run(self, self._kernels, series, x0, L0, smooth)
        return super()._run(series, x0, L0, smooth)

    def _energy(
        self, series: Series, params: Mapping[str, Any], free: Sequence[str], order: int
    ) -> tuple[float, Data, Data] | None:
        from .energy import energy

        with _or_numpy():
            return energy(self, self._kernels, series, params, free, order)
        return None

    def _predict(self, x: Data, L: Data, values: Mapping[str, Any]) -> tuple[Data, Data]:
        done = self._step("f", x, L, None, values)
        return super()._predict(x, L, values) if done is None else done[:2]

    def _update(
        self, x: Data, L: Data, z: Data, sensor: Sensor, values: Mapping[str, Any]
    ) -> tuple[Data, Data, Update]:
        # An h given to one update may be new each time, and would be compiled each time.
        known = sensor.h is self._model.h
        empty = z[0] != z[0] and np.isnan(z).all()  # it need not even have its length
        done = self._step("h", x, L, z, values, sensor) if known and not empty else None
        return super()._update(x, L, z, sensor, values) if done is None else done

    def _step(
        self,
        name: str,
        x: Data,
        L: Data,
        z: Data | None,
        values: Mapping[str, Any],
        sensor: Sensor | None = None,
    ) -> tuple[Data, Data, Update] | None:
        if self._kernels.online_traces >= _MOST_ONLINE_TRACES:
            return None
        try:
            size = len(x if z is None else z)
            stage = self._kernels.stage(self, name, x, size, values, self._model.params)
            packed = stage.packed(values)
            if sensor and not _fits(sensor, stage, packed):
                return None
            kernel = self._kernels.kernel([stage], "plain")
            self._kernels.online_traces += not stage.checked
            check_once(kernel, stage, [values], x, L)
        except Unusable:
            return None
        return kernel.step(stage, packed, x, L, z)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_kernels"}

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        other = memo[id(self)] = _blank(self._numpy_class)
        vars(other).update(copy.deepcopy(self.__getstate__(), memo))
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        """Functions go by value, so that lambdas travel. The cache has the library."""
        from .sealing import sealed

        like = object.__new__(self._numpy_class)  # a class from fg.build travels only in an object
        return _blank_like, (like,), sealed(self.__getstate__(), Compiled)


@contextmanager
def _or_numpy() -> Iterator[None]:
    """Leave the block where numpy must do its work instead."""
    try:
        with suppress(Unusable):
            yield
    except DiskError as error:
        warnings.warn(f"Running in numpy, which is slower. {error}", RuntimeWarning, stacklevel=1)


def _fits(sensor: Sensor, stage: Stage, packed: Data) -> bool:
    """Whether the stage serves this update. A constant R of its own is put into `packed`."""
    if listed(sensor.angles) != listed(stage.angles):
        return False
    if sensor.R is stage.covariance:
        return True
    if sensor.h.takes_noise or sensor.R.constant is None or stage.covariance.constant is None:
        return False
    root = sensor.R.root(stage.size)
    packed[-root.size :] = root.T.ravel()
    return is_regular(root)


@functools.cache
def _compiled_class(kind: type[GaussianFilter]) -> type:
    members = {"_numpy_class": kind, "__doc__": kind.__doc__, "__module__": kind.__module__}
    return type(f"Compiled{kind.__name__}", (Compiled, kind), members)


def _blank_like(flt: GaussianFilter) -> Any:
    return _blank(type(flt))


def _blank(kind: type[GaussianFilter]) -> Any:
    fast: Any = object.__new__(_compiled_class(kind))
    fast._kernels = Kernels()
    return fast
