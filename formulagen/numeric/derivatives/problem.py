"""Checking what the user gave, and learning from f(x) how f is to be called."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ...runtime.errors import FormulagenError
from ...runtime.model import differs, not_vectorized, require_result, wrapping
from ...runtime.workers import SERIAL, Mapper, mapper, warn_of_serial
from .calling import BatchCaller, Batching
from .lines import Data, axes
from .region import Region, region
from .sampling import Sampler

METHODS = "auto", "taylor", "complex", "real"
_LONG = 1000  # an elementwise f is spared the finished elements of an array longer than this
_ROUNDING = 1e-14  # by which two plain evaluations of f at one point may differ
_NEARBY = 1e-3  # the relative move that shows which elements of x an output depends on
_COUPLING = 1e-7  # a change below this share of the largest may be an iteration's tolerance
_NOISE_MARGIN = 10  # a change within so many times f's noise shows no dependence
# By order. The work grows as n² for a gradient and as n³ for a Hessian, and takes hours by here.
MAX_VARIABLES = {1: 1_000_000, 2: 5_000}
MAX_ENTRIES = 100_000_000  # of a result; each takes about 200 bytes on the way
_ELEMENTWISE = "If f works on each element separately, use derivative."


class _Bound:
    """f with its further arguments."""

    def __init__(self, f: Callable[..., Any], args: Any) -> None:
        if not callable(f):
            raise FormulagenError(f"f must be a function, not {type(f).__name__}.")
        self.f, self.calls = f, 0
        wrapping(f, self)
        self.first: Data  # the first value, which is f(x)
        self.args = tuple(args) if isinstance(args, tuple | list) else (args,)

    def __call__(self, x: Any) -> Any:
        return self.f(x, *self.args)

    def numbers(self, x: Data) -> Data:
        """f(x) as an array. An exception is the user's to see."""
        self.calls += 1
        value = result_array(self(x.copy()[()]))
        if self.calls == 1:
            self.first = value
        return value


def result_array(result: Any) -> Data:
    require_result("f", result)
    try:
        value = np.array(np.ma.filled(result, np.nan) if np.ma.isMA(result) else result)
        if value.dtype == object:
            value = value.astype(float)
    except (TypeError, ValueError):
        value = np.array(None)
    if value.dtype.kind not in "biufc":
        raise FormulagenError(f"f must return a number or an array of numbers, not {result!r:.60}.")
    return value


def real_array(x: Any) -> Data:
    try:
        array = np.array(np.ma.filled(x.astype(float), np.nan) if np.ma.isMA(x) else x)
        if array.dtype.kind in "biufO" and x is not None:
            return array.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise FormulagenError(f"x must be a real number or an array of them, not {x!r:.60}.")


def variables(x: Any, order: int) -> Data:
    """The point at which to take all partial derivatives of this order."""
    point = np.atleast_1d(real_array(x))
    if point.size > MAX_VARIABLES[order]:
        raise FormulagenError(
            f"x has {point.size:,} variables, but the limit is {MAX_VARIABLES[order]:,} for "
            f"derivatives of order {order}. {_ELEMENTWISE} Data that is held fixed belongs in args."
        )
    return point


def require_entries(outputs: int, n: int, order: int) -> None:
    if (entries := outputs * n**order) > MAX_ENTRIES:
        raise FormulagenError(
            f"With {outputs:,} outputs and {n:,} variables, the result would have {entries:,} "
            f"entries, but the limit is {MAX_ENTRIES:,}. {_ELEMENTWISE} Otherwise take a part of "
            "the outputs at a time."
        )


class Problem(NamedTuple):
    """What the user asked for, checked. f has not been called yet."""

    f: Callable[..., Any]
    x: Data
    args: Any
    workers: Any
    method: str  # one of METHODS
    region: Region  # where f may be called
    elementwise: bool
    vectorized: bool


def pose(
    f: Callable[..., Any],
    x: Data,
    args: Any = (),
    workers: Any = None,
    method: str = "auto",
    bounds: Any = None,
    max_step: Any = None,
    *,
    elementwise: bool = False,
    vectorized: bool = False,
) -> Problem:
    if not elementwise and not (x.size and np.isfinite(x).all()):
        raise FormulagenError(f"x must hold one or more finite numbers, not {x.tolist()!r:.60}.")
    if not isinstance(method, str) or method not in METHODS:
        raise FormulagenError(f"method must be one of {METHODS}, not {method!r:.60}.")
    allowed = region(x, bounds, max_step)
    return Problem(f, x, args, workers, method, allowed, elementwise, vectorized)


@contextmanager
def sampling(problem: Problem) -> Iterator[Sampler]:
    f, x, args, workers, _, allowed, elementwise, vectorized = problem
    bound = _Bound(f, args)
    with mapper(workers) as pool, np.errstate(all="ignore"):
        if elementwise:
            value, batching = _elementwise(bound, allowed)
        elif vectorized:
            value, batching = _vectorized(bound, allowed), Batching.COLUMNS
        else:
            value, batching = bound.numbers(x), Batching.SINGLY
        calls = bound.calls
        if pool.own_processes and not _carries_over(bound, x[..., None] if vectorized else x, pool):
            warn_of_serial("it gives another value there")
            pool = SERIAL
        caller = BatchCaller(bound, x, value, batching)
        yield Sampler(caller, pool, elementwise, calls, allowed, problem.method)


def _repeats(a: Data, b: Data) -> bool:
    """Whether two plain evaluations agree so well that one may be subtracted from the other."""
    alike = a.dtype == b.dtype and a.shape == b.shape
    return alike and np.allclose(a, b, rtol=_ROUNDING, atol=0, equal_nan=True)


def _carries_over(f: _Bound, x: Data, pool: Mapper) -> bool:
    """A new process lacks what was set inside a library, such as JAX's precision."""
    there = pool.map(f.numbers, [x] * min(pool.size, max(2, x.size)))[0]  # they all start at once
    return _repeats(f.first, there) or not _repeats(f.first, f.numbers(x))  # or else f is noisy


def _nearby(allowed: Region, times: int = 1) -> Data:
    return allowed.moved(axes(allowed.x).scale.reshape(allowed.x.shape) * _NEARBY * times)


def _unchanged(f: _Bound, x: Data, value: Data, moved: Data, kept: Any) -> bool:
    """Whether the `kept` part of f(x) stays as it is when the rest of x has `moved`."""
    try:
        change = np.nan_to_num(np.abs(f.numbers(moved) * 1.0 - value), posinf=0.0)
    except Exception:  # the edge of f's domain, which proves nothing
        return True
    coupling = change[kept].max(initial=0)
    if coupling <= _COUPLING * change.max():
        return True
    noise = np.nan_to_num(np.abs(f.numbers(x) * 1.0 - value)).max()
    return bool(coupling <= _NOISE_MARGIN * noise)


def _vectorized(f: _Bound, allowed: Region) -> Data:
    x = allowed.x
    value = f.numbers(x[..., None])
    columns = np.stack([x, _nearby(allowed), _nearby(allowed, 2)], axis=-1)
    try:
        several = f.numbers(columns)
    except Exception:  # the edge of f's domain
        several = f.numbers(np.stack([x] * 3, axis=-1))
    f.calls += 2
    if several.shape[-1:] != (3,) or several.size != 3 * value.size:
        raise FormulagenError(
            f"With vectorized=True, f must map x of shape (n, k) to (..., k), but it mapped "
            f"{columns.shape} to {several.shape}. Sum with axis=0, or leave vectorized out."
        )
    value = value.reshape(several.shape[:-1])
    # Even at a stationary point, the change shows the size of the terms that cancel in f.
    terms = np.abs(several[..., 2] - 1.0 * value) / _NEARBY**2
    if differs(several[..., 0], 1.0 * value, terms) and np.array_equal(
        f.numbers(x[..., None]).ravel(), value.ravel(), equal_nan=True
    ):
        raise not_vectorized("f")
    return value


def _elementwise(f: _Bound, allowed: Region) -> tuple[Data, Batching]:
    x = allowed.x
    value = f.numbers(x)
    constant = value.ndim == 0
    value = np.broadcast_to(value, x.shape) if constant else value
    if value.shape[value.ndim - x.ndim :] == x.shape:
        if x.size > _LONG and not constant and _takes_subsets(f, x, value):
            return value, Batching.SUBSET
        kept = (np.arange(x.size) % 3 == 1).reshape(x.shape)
        moves = [np.where(kept, x, _nearby(allowed)), np.where(kept, _nearby(allowed), x)]
        if x.size < 2 or all(
            _unchanged(f, x, value, moved, (..., part))
            for moved, part in zip(moves, (kept, ~kept), strict=True)
        ):
            return value, Batching.SINGLY
    raise FormulagenError(
        "With an array of points, f must work on each element separately. For a function of "
        "several variables, use gradient, jacobian or hessian."
    )


def _takes_subsets(f: _Bound, x: Data, value: Data) -> bool:
    some = np.arange(1, x.size, x.size // 7)
    expected = value.reshape(-1, x.size)[:, some]
    try:
        found = f.numbers(x.ravel()[some]).reshape(expected.shape)
    except Exception:  # it holds arrays of the full length
        return False
    return _repeats(found, expected)
