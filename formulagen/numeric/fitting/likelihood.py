"""Minus the log-likelihood of a series, as a function of some of the filter's parameters."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...runtime.arrays.system import Data
from ...runtime.errors import FormulagenError
from ...runtime.filters import engine_of
from ...runtime.filters.reading import read_series
from ...runtime.model import differs
from ...runtime.workers import Mapper
from .differences import CentralDifferences
from .parameters import Expansion, Parameters
from .runs import Runs

# A run on dual numbers takes the limit of the filter's stencil, and a plain run does not.
_STENCIL_ERROR = 1e-6


class Likelihood:
    """Derivatives come from native code, or else from dual numbers, or else from differences."""

    def __init__(
        self, flt: Any, zs: Any, free: Parameters, keywords: Mapping[str, Any], pool: Mapper
    ) -> None:
        engine = engine_of(flt)
        if any(sensor.has_gate for sensor in engine.model.sensors.values()):
            raise FormulagenError(
                "A filter with a gate cannot be fitted, since rejecting every row would be the "
                "best fit. Leave the gate out, and use robust=, or mark outliers as missing."
            )
        engine.model.check_names(free.source, free.shapes)
        self.fixed, self._free, self._pool = engine.model.params, free, pool
        self.compiled = engine.compiled
        self._engine = engine_of(flt.with_params(free.named(free.vector)))
        self._series = read_series(self._engine.model, zs, **keywords)
        if not all(self._series.resumed):
            raise FormulagenError("state holds a track that has failed. Leave that track out.")
        self._runs = Runs(self._engine, self._series, free)
        self._differences = CentralDifferences(self.value, free.vector)
        self._last: tuple[bytes, float] | None = None
        self.obstacle: str | None = None  # why the last derivatives were numerical

    def value(self, vector: Data) -> float:
        if self._last is None or self._last[0] != vector.tobytes():
            found = self._over_tracks(vector, 0)
            self._last = vector.tobytes(), found.value
        return self._last[1]

    def expand(self, vector: Data, order: int) -> Expansion:
        self.obstacle = None
        if not (order and len(vector) and self._series.z.size):
            return Expansion.flat(self.value(vector), len(vector))
        native = self._native(vector, order)
        if native is not None and native.finite:
            return native
        value = self.value(vector)  # what a plain run raises is the user's to see
        try:
            exact = self._over_tracks(vector, order)
        except Exception as error:
            self.obstacle = str(error)
        else:
            if exact.finite and not differs(
                exact.value, value, self._series.z.size, _STENCIL_ERROR
            ):
                return exact
            self.obstacle = "the model computes something else for dual numbers, or has no slope."
        return self._differences.expand(vector, value, order)

    def _native(self, vector: Data, order: int) -> Expansion | None:
        """What a compiled filter gives. If it diverges, a plain run will say where."""
        engine = self._engine.with_params(self._free.named(vector))
        found = engine.energy(self._series, list(self._free.shapes), order)
        return None if found is None or not math.isfinite(found[0]) else Expansion(*found)

    def _over_tracks(self, vector: Data, order: int) -> Expansion:
        tracks = len(self._series.z)
        shares = np.array_split(np.arange(tracks), min(self._pool.size, tracks))
        jobs = [(slice(share[0], share[-1] + 1), vector, order) for share in shares]
        found = self._pool.map(self._runs, jobs) if len(jobs) > 1 else [self._runs(jobs[0])]
        return functools.reduce(Expansion.plus, found)
