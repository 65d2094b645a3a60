"""The points and weights of a generated formula."""

import functools
from collections.abc import Sequence

import numpy as np

from ..arrays.system import Data


class StencilTable:
    """Derivative d along v is Re Σₖ weights[d − 1][k] · (g(x + offsets[k]·v) − g(x)).

    step: the length of v for a derivative, in standard deviations.
    fallback: real points, for a function that takes no complex ones.
    default: whether this is a shipped filter's own stencil. Its limit, the exact derivative, may
        then stand in for it. A stencil that the user chose is applied as it is.
    """

    def __init__(
        self,
        offsets: Sequence[complex] | Data,
        weights: Sequence[Sequence[complex]] | Data,
        step: float = 1.0,
        fallback: "StencilTable | None" = None,
        default: bool = False,
    ) -> None:
        self.offsets, self.weights = np.array(offsets, complex), np.array(weights, complex)
        self.step, self.fallback, self.default = step, fallback, default
        self.order, self.is_complex = len(self.weights), bool(self.offsets.imag.any())
        # For the changes in the real parts, followed by the imaginary parts if there are any.
        self.real_weights = self._by_parts(self.weights.conj())

    @functools.cached_property
    def jacobian(self) -> "StencilTable":
        """The first derivative alone, for which a trace may stand in."""
        fallback = self.fallback and self.fallback.jacobian
        return StencilTable(self.offsets, self.weights[:1], self.step, fallback, default=True)

    @functools.cached_property
    def misfit(self) -> Data:
        """Maps the changes along one direction to what a fitted parabola leaves unexplained."""
        powers = self._by_parts(self.offsets ** np.arange(1, 3)[:, None]).T
        return np.eye(len(powers)) - powers @ np.linalg.pinv(powers)

    def _by_parts(self, rows: Data) -> Data:
        return np.hstack([rows.real, rows.imag] if self.is_complex else [rows.real])
