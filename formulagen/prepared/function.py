"""`prepare`, and the function that it returns."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..native.pickling import by_value
from ..numeric.derivatives.problem import pose, real_array, variables
from ..runtime.arrays.array import FLOAT
from ..runtime.arrays.system import Data
from ..runtime.errors import FormulagenError
from .adaptive import adaptive
from .problem import Args, Problem
from .traced import Traced

_MOST_TRACES = 4  # that are kept, each for one form of the arguments
_MOST_COMPILED = 3  # traces. One that keeps changing is quicker on tapes, which need no build


def prepare(
    f: Callable[..., Any], x0: ArrayLike, args: Any = (), sparse: bool = False, frozen: bool = False
) -> "Prepared":
    """f(x, *args), made ready to give its derivatives many times, for x of the shape of x0.

    sparse: Jacobians and Hessians are `scipy.sparse` arrays.
    frozen: a promise that f's globals and closures will not change, which spares the check for it.

    >>> p = prepare(lambda x, k: k * x[0] ** 2 * x[1], [1.0, 1.0], args=(1.0,))
    >>> p.gradient([3.0, 2.0]), p.hvp([3.0, 2.0], [0.0, 1.0], 10.0)
    (array([12.,  9.]), array([60.,  0.]))
    """
    if not callable(f):
        raise FormulagenError(f"f must be a function, not {type(f).__name__}.")
    for name, flag in (("sparse", sparse), ("frozen", frozen)):
        if not isinstance(flag, bool | np.bool_):
            raise FormulagenError(f"{name} must be True or False, not {flag!r:.60}.")
    args = tuple(args) if isinstance(args, tuple | list) else (args,)
    return Prepared(f, pose(f, variables(x0, 1)).x, args, bool(sparse), bool(frozen))


class Prepared:
    """Each method returns a fresh array, in the shape that `jacobian` and its relatives give.

    Each takes new `args` at its end, or else uses those that were given to `prepare`.
    """

    def __init__(
        self, f: Callable[..., Any], x0: Data, args: Args, sparse: bool, frozen: bool
    ) -> None:
        self.__setstate__((f, x0, args, sparse, frozen))
        self._trace(x0, args)

    def __reduce__(self) -> tuple[Any, ...]:
        """Functions go by value, so that lambdas travel. The cache has the libraries."""
        return object.__new__, (Prepared,), by_value(self._state, Prepared)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        f, self._x0, self._args, sparse, frozen = self._state = state
        self._problem, self._shape = Problem(f, sparse, frozen), self._x0.shape
        self._traces: list[Traced] = []  # the last used first
        self._count, self._lock = 0, threading.RLock()

    def __repr__(self) -> str:
        method, obstacle = self.method, self._traces[0].obstacle
        return f"<prepared function: {method}{f', since {obstacle}' if obstacle else ''}>"

    @property
    def method(self) -> str:
        """How the result that was last built is computed.

        It is "compiled code", "compiled tape", "Python code" or "adaptive".
        """
        return (self._traces[0] if self._traces else self._trace(self._x0, self._args)).method

    def value(self, x: ArrayLike, *args: Any) -> Any:
        """f(x, *args)."""
        return self._evaluate("value", x, None, args)

    def gradient(self, x: ArrayLike, *args: Any) -> Any:
        """The gradient of a scalar f, in the shape of x."""
        return self._evaluate("gradient", x, None, args)

    def jacobian(self, x: ArrayLike, *args: Any) -> Any:
        """The Jacobian, of shape f(x).shape + x.shape."""
        return self._evaluate("jacobian", x, None, args)

    def hessian(self, x: ArrayLike, *args: Any) -> Any:
        """The Hessian, of shape f(x).shape + x.shape + x.shape."""
        return self._evaluate("hessian", x, None, args)

    def jvp(self, x: ArrayLike, v: ArrayLike, *args: Any) -> Any:
        """The Jacobian times v, in the shape of f(x)."""
        return self._evaluate("jvp", x, self._like_x0("v", v), args)

    def hvp(self, x: ArrayLike, v: ArrayLike, *args: Any) -> Any:
        """The Hessian times v, of shape f(x).shape + x.shape."""
        return self._evaluate("hvp", x, self._like_x0("v", v), args)

    def _evaluate(self, kind: str, x: Any, v: Data | None, args: Args) -> Any:
        x, args, traces = self._like_x0("x", x), args or self._args, self._traces
        if kind == "value" and not self._problem.frozen:
            return self._problem.value(x, args)
        traced = traces[0] if traces and traces[0].holds_for(args) else self._trace(x, args)
        if traced.checked and kind != "value" and not traced.is_current(x, args):
            traced = self._trace(x, args, stale=traced)
        result = traced.evaluate(kind, x, v, args)
        if result is not None:
            return result
        if kind == "value":
            return self._problem.value(x, args)
        return adaptive(kind, self._problem.f, x, v, args, traced.sparsity(kind))

    def _like_x0(self, name: str, x: Any) -> Data:
        if type(x) is np.ndarray and x.dtype is FLOAT and x.shape == self._shape:
            return x
        try:
            array = np.atleast_1d(real_array(x))
        except FormulagenError:
            raise FormulagenError(f"{name} must hold real numbers, not {x!r:.60}.") from None
        if array.shape != self._shape:
            raise FormulagenError(
                f"{name} has shape {array.shape}, but the function was prepared for shape "
                f"{self._shape}. Call prepare again for another shape."
            )
        return array

    def _trace(self, x: Data, args: Args, stale: Traced | None = None) -> Traced:
        """One that holds for these arguments, made anew if need be."""
        with self._lock:
            traces = [each for each in self._traces if each is not stale]
            traced = next((each for each in traces if each.holds_for(args)), None)
            if traced is None:
                traced = Traced(self._problem, x, args, self._count < _MOST_COMPILED)
                self._count += 1
            others = [each for each in traces if each is not traced]
            self._traces = [traced, *others][:_MOST_TRACES]
            return traced
