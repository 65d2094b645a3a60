"""`derivative`, `gradient`, `jacobian` and `hessian`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.errors import FormulagenError
from .choosing import at_points, partial_derivatives
from .estimate import Estimate, estimate
from .problem import Problem, pose, real_array, require_entries, sampling, variables
from .stencils import MAX_ORDER

Function = Callable[..., Any]


def derivative(
    f: Function,
    x: ArrayLike,
    order: int = 1,
    args: Any = (),
    *,
    workers: Any = None,
    method: str = "auto",
    bounds: Any = None,
    max_step: Any = None,
) -> Estimate:
    """The `order`-th derivative of f(x, *args), with an estimate of its error.

    With a number as x, f may return any shape. With an array of points, f must work elementwise.
    The options are as in `jacobian`. At a kink the result is the symmetric derivative; at a pole,
    at a jump or outside the domain it is NaN. These, and a rough result, give a warning.

    >>> import numpy as np
    >>> r = derivative(np.log, 1e-5, order=2)
    >>> print(f"{r.value:.12e}", r.error < 0.01, r.method)
    -1.000000000000e+10 True taylor
    """
    whole = isinstance(order, int | np.integer) and not isinstance(order, bool)
    if not whole or not 1 <= order <= MAX_ORDER:
        raise FormulagenError(f"order must be a whole number from 1 to {MAX_ORDER}, not {order!r}.")
    x = real_array(x)
    if x.size == 0:
        return Estimate(x, x.copy(), 0, "none")
    problem = pose(f, x, args, workers, method, bounds, max_step, elementwise=x.ndim > 0)
    return derivative_of(problem, int(order))


def derivative_of(problem: Problem, order: int, warns: bool = True) -> Estimate:
    with sampling(problem) as sampler:
        results = at_points(sampler, order)
    return estimate(results, sampler, sampler.caller.value.shape, warns=warns)


def jacobian(
    f: Function,
    x: ArrayLike,
    args: Any = (),
    vectorized: bool = False,
    workers: Any = None,
    *,
    method: str = "auto",
    bounds: Any = None,
    max_step: Any = None,
    sparsity: Any = None,
) -> Estimate:
    """The Jacobian of f(x, *args), of shape f(x).shape + (n,), with an error for each entry.

    vectorized: f takes x of shape (n, k) and returns (..., k), so one call serves many points.
    workers: spreads the calls of f over a number of processes (-1 for every core), a map-like
        callable, a `concurrent.futures` executor or a Dask client. The result stays the same.
    method: "auto", "taylor", or the stencils: "complex" or "real".
    bounds: (low, high), outside which f is never called. Each is a number, an array or None.
    max_step: how far each coordinate may move from x; by default 1000·max(|x|, 1).
    sparsity: "detect", or a matrix whose nonzeros are the entries wanted. Then value and error are
        scipy.sparse arrays, and one direction serves all the columns that share no row.

    >>> jacobian(lambda v: [v[0] * v[1], abs(v[1])], [2, -5]).value
    array([[-5.,  2.],
           [ 0., -1.]])
    """
    x = variables(x, 1)
    problem = pose(f, x, args, workers, method, bounds, max_step, vectorized=vectorized)
    if sparsity is not None:
        return _sparse(problem, sparsity, 1)
    with sampling(problem) as sampler:
        require_entries(sampler.caller.value.size, x.size, 1)
        results = partial_derivatives(sampler, 1)
    return estimate(results, sampler, sampler.caller.value.shape + x.shape)


def gradient(
    f: Function,
    x: ArrayLike,
    args: Any = (),
    vectorized: bool = False,
    workers: Any = None,
    *,
    method: str = "auto",
    bounds: Any = None,
    max_step: Any = None,
) -> Estimate:
    """The gradient of a scalar f(x, *args), in the shape of x. Options as in `jacobian`."""
    x = variables(x, 1)
    problem = pose(f, x, args, workers, method, bounds, max_step, vectorized=vectorized)
    with sampling(problem) as sampler:
        if sampler.caller.value.size != 1:
            shape = sampler.caller.value.shape
            raise FormulagenError(f"gradient needs a scalar f, not shape {shape}. Use jacobian.")
        results = partial_derivatives(sampler, 1)
    return estimate(results, sampler, x.shape)


def hessian(
    f: Function,
    x: ArrayLike,
    args: Any = (),
    vectorized: bool = False,
    workers: Any = None,
    *,
    method: str = "auto",
    bounds: Any = None,
    max_step: Any = None,
    sparsity: Any = None,
) -> Estimate:
    """The Hessian of f(x, *args), of shape f(x).shape + (n, n). Options as in `jacobian`."""
    x = variables(x, 2 if sparsity is None else 1)
    problem = pose(f, x, args, workers, method, bounds, max_step, vectorized=vectorized)
    if sparsity is not None:
        return _sparse(problem, sparsity, 2)
    with sampling(problem) as sampler:
        require_entries(sampler.caller.value.size, x.size, 2)
        results = partial_derivatives(sampler, 2)
    return estimate(results, sampler, sampler.caller.value.shape + 2 * x.shape)


def _sparse(problem: Problem, sparsity: Any, order: int) -> Estimate:
    from ..sparsity.matrices import sparse_estimate  # which loads scipy

    return sparse_estimate(problem, sparsity, order)
