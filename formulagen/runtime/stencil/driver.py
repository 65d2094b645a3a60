"""The five functions of a module."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .axes import differentiate
from .formula import Array, Function, Stencil
from .inputs import as_real, as_vector
from .mixed import hessians
from .shapes import Elementwise, Multivariate


class Driver:
    """Applies stencils, by order. `shared_step` suits orders 1 and 2, if one does."""

    def __init__(self, stencils: dict[int, Stencil], shared_step: float | None) -> None:
        self._stencils, self._shared_step = stencils, shared_step

    def derivative(
        self,
        f: Function,
        x: ArrayLike,
        order: int = 1,
        *,
        step: ArrayLike | None = None,
        args: Sequence[Any] = (),
    ) -> Any:
        """The order-th derivative of f(x, *args).

        With a scalar x, f gets scalars and may return any shape. With an array x, f
        gets arrays, a long one in blocks, and must work elementwise. `step` is one
        number, or one for each element.
        """
        stencil, parts = self._stencil(order), []
        whole = Elementwise(f, as_real(x, "x"), args, stencil.sampling)
        for call in whole.blocks() if step is None or np.isscalar(step) else [whole]:
            (result,) = differentiate(call, [stencil], step, stencil.step).value
            parts.append(call.masked(result, 0))
        return np.concatenate(parts, axis=-1) if len(parts) > 1 else parts[0][()]

    def jacobian(
        self,
        f: Function,
        x: ArrayLike,
        *,
        step: ArrayLike | None = None,
        args: Sequence[Any] = (),
        vectorized: bool = False,
    ) -> Array:
        """The Jacobian of f(x, *args), of shape f(x).shape + (n,).

        `step` is one number, or one for each coordinate. With `vectorized`, f gets x of
        shape (n, k) and returns (..., k).
        """
        stencil = self._stencil(1)
        call = Multivariate(f, as_vector(x), args, stencil.sampling, vectorized)
        (slopes,) = differentiate(call, [stencil], step, stencil.step).value
        return call.masked(slopes, 1)

    def gradient(
        self,
        f: Function,
        x: ArrayLike,
        *,
        step: ArrayLike | None = None,
        args: Sequence[Any] = (),
        vectorized: bool = False,
    ) -> Array:
        """The gradient of a scalar f(x, *args), of shape (n,). See `jacobian`."""
        result = self.jacobian(f, x, step=step, args=args, vectorized=vectorized)
        if result.size != result.shape[-1]:
            raise ValueError(
                f"gradient needs a scalar f, but f returned shape {result.shape[:-1]}. "
                "Use jacobian."
            )
        return result.reshape(-1)

    def hessian(
        self,
        f: Function,
        x: ArrayLike,
        *,
        step: ArrayLike | None = None,
        args: Sequence[Any] = (),
        vectorized: bool = False,
    ) -> Array:
        """The Hessians of f(x, *args), of shape f(x).shape + (n, n). See `jacobian`."""
        stencil = self._stencil(2)
        call = Multivariate(f, as_vector(x), args, stencil.sampling, vectorized)
        return hessians(call, differentiate(call, [stencil], step, stencil.step))

    def expand(
        self,
        f: Function,
        x: ArrayLike,
        *,
        step: ArrayLike | None = None,
        args: Sequence[Any] = (),
        vectorized: bool = False,
    ) -> tuple[Any, Array, Array]:
        """Value, Jacobian and Hessians from shared evaluations. See `jacobian`."""
        one, two = self._stencil(1), self._stencil(2)
        call = Multivariate(f, as_vector(x), args, one.sampling, vectorized)
        if step is None and self._shared_step is None:
            (slopes,) = differentiate(call, [one], None, one.step).value
            found = differentiate(call, [two], None, two.step)
        else:
            found = differentiate(call, [one, two], step, self._shared_step or 0.0)
            slopes = found.value[0]
        return call.centre()[()], call.masked(slopes, 1), hessians(call, found)

    def _stencil(self, order: int) -> Stencil:
        if not isinstance(order, (int, np.integer)) or order not in self._stencils:
            raise ValueError(
                f"This module has orders {', '.join(map(str, self._stencils))}, not "
                f"{order!r}. For a higher order, emit a module with more points."
            )
        return self._stencils[order]
