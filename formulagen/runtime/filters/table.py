"""The points and weights of a generated formula, laid out for many coordinates."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays.system import Data
from .tracks import Value, real_part

_FARTHEST = 2e-3  # of a derivative's points, in standard deviations


class Table:
    """Derivative d along v is Re Σₖ weights[d − 1][k] · (g(x + offsets[k]·v) − g(x)).

    `step` is the length of v for a derivative, in standard deviations. `fallback` serves a
    function that refuses complex points.
    """

    def __init__(
        self,
        offsets: Sequence[complex] | Data,
        weights: Sequence[Sequence[complex]] | Data,
        step: float = 1.0,
        fallback: "Table | None" = None,
    ) -> None:
        self.offsets, self.weights = np.array(offsets, complex), np.array(weights, complex)
        self.is_complex = bool(self.offsets.imag.any())
        if not self.is_complex:
            self.offsets, self.weights = self.offsets.real, self.weights.real
        self.step, self.fallback, self.order = step, fallback, len(self.weights)
        # The classic complex step, so short that one imaginary part is the derivative itself.
        self.is_classic = (
            self.weights.shape == (1, 1) and not self.offsets.real.any() and step < 1e-12
        )
        self._patterns: dict[tuple[int, bool, float], Data] = {}

    @classmethod
    def of(cls, module: Any, order: int, fallback: "Table | None" = None) -> "Table":
        """The formulas of a generated derivative module, up to this order."""
        stencils = [module._STENCILS[d + 1] for d in range(order)]
        rows = [dict(zip(s.offsets, s.weights, strict=True)) for s in stencils]
        offsets = list(dict.fromkeys(z for row in rows for z in row if z))
        weights = [[row.get(z, 0) for z in offsets] for row in rows]
        step = min(stencils[-1].step, _FARTHEST / max(map(abs, offsets)))
        return cls(offsets, weights, step, fallback)

    @functools.lru_cache(maxsize=64)  # noqa: B019  (tables last as long as their modules)
    def stretched(self, length: float) -> "Table":
        """The same formulas with all offsets `length` times as far out."""
        scale = length ** np.arange(1, self.order + 1)[:, None]
        fallback = self.fallback and self.fallback.stretched(length)
        return Table(self.offsets * length, self.weights / scale, self.step, fallback)

    def pattern(self, n: int, mixed: bool = False, step: float = 1.0) -> Data:
        """All points for n coordinates, one in each column, the centre first."""
        key = n, mixed, step
        if key not in self._patterns:
            points = np.kron(directions(n, mixed), step * self.offsets)
            self._patterns[key] = np.hstack([np.zeros((n, 1)), points])
        return self._patterns[key]

    def combine(self, changes: Value) -> list[Value]:
        """Each derivative along each direction, from the changes at `pattern`'s points."""
        if len(self.offsets) == 1:
            return [real_part(changes * weight) for weight in self.weights]
        grouped = changes.reshape(-1, len(self.offsets))
        return [real_part(grouped.dot(weight)).reshape(len(changes), -1) for weight in self.weights]

    @functools.cached_property
    def misfit(self) -> Data:
        """Maps the changes along one direction to what a parabola leaves unexplained."""
        powers = self.offsets[:, None] ** np.arange(1, 3)
        return np.eye(len(powers)) - powers @ np.linalg.pinv(powers)  # type: ignore[no-any-return]


@functools.cache
def directions(n: int, mixed: bool) -> Data:
    """The axes, then if `mixed` the sum of each pair."""
    axes, (i, j) = np.eye(n), np.triu_indices(n, 1)
    return np.hstack([axes, axes[:, i] + axes[:, j]]) if mixed else axes
