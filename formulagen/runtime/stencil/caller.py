"""Calling f, and telling whether it takes complex arguments faithfully."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .casts import refusing_casts
from .formula import Array, Function, Numbers, Samples, Sampling
from .inputs import scale_of

_BAD_OUTPUT = "f must return numbers, in an array of the same shape at every point."
_REFUSALS = (TypeError, ValueError, NotImplementedError, np.exceptions.ComplexWarning)
_ADVICE = (
    "Look in f for abs(), float(), .real, math functions, norms, or an array made with "
    "a real dtype. Wrap f in formulagen.analytic, or use a module with real points, "
    "such as central."
)
_ROUNDING = 1e-14  # a relative change in f that rounding alone can make
_NEAR_ZERO = 2.0**-12  # nearer than this, f is apt to cancel or to be singular
_LEAST_LOSS = 1e-4  # the share of f's slope that must be lost to tell it from curvature
_STEADY = 1e-3  # a mismatch is linear in the length if it is so to three digits


class Caller(ABC):
    """Calls f on fresh arrays, copies what it returns, and notices what went wrong."""

    def __init__(
        self, f: Function, x: Array, args: Sequence[Any], sampling: Sampling
    ) -> None:
        self.f, self.x, self.sampling = f, x, sampling
        self.args = tuple(args) if isinstance(args, (tuple, list)) else (args,)
        self.value: Array | None = None
        self.came_back_real = False  # from a complex argument
        self.known_analytic = False

    @abstractmethod
    def around(self, offsets: Numbers, h: Array) -> Samples:
        """f with each coordinate moved by offset * h, in arrays that end like x."""

    def defined(self) -> Array:
        """Whether f is finite at x, in a shape that lines up with `around`."""
        return np.asarray(np.isfinite(self.centre()))

    def centre(self) -> Array:
        """f(x), which is evaluated at most once."""
        if self.value is None:
            value = self.at(self.x.copy())
            if self.sampling.reflects:
                if np.any(np.abs(value.imag) > _ROUNDING * np.abs(value.real)):
                    raise ValueError(
                        "f is not real at the real point x. For a complex-valued f, "
                        "use a module with real points, or emit one with --part "
                        "complex."
                    )
                value = value.real
            self.value = value
        return self.value

    def masked(self, result: Array, axes: int) -> Array:
        """`result`, with NaN for each output that is known not to be finite at x."""
        if self.value is None or np.all(np.isfinite(self.value)):
            return result
        return np.where(np.isfinite(self.value)[(..., *[None] * axes)], result, np.nan)

    def at(self, point: Array) -> Array:
        return joined(self.each([point[()]]), lambda found: found[0])

    def each(self, points: Iterable[Array]) -> list[Array]:
        """f at each point."""
        f, args = self.f, self.args
        if not self.sampling.off_axis:
            return [_copy(f(point, *args)) for point in points]
        found, point = [], self.x

        def evaluate() -> None:
            nonlocal point
            for point in points:
                found.append(_copy(f(point, *args)))

        try:
            refusing_casts(evaluate)
        except _REFUSALS as error:
            if not np.iscomplexobj(point):
                raise
            # A fault that has nothing to do with complex numbers is raised here.
            _copy(f(np.broadcast_to(self.x.T, point.T.shape).T.copy()[()], *args))
            raise ValueError(
                f"f refuses a complex argument, or drops its imaginary part ({error}). "
                + _ADVICE
            ) from error
        self.came_back_real |= np.iscomplexobj(point) and found[-1].dtype.kind in "biuf"
        return found

    def require_analytic(self, value: Array | None) -> None:
        """Spend a few calls of f on a closer look, once. `value` is f(x), if known."""
        if not self.known_analytic and self._drops_imaginary_part(value):
            raise ValueError(
                "f drops the imaginary part of its argument, wholly or in part, so the "
                "step is lost. " + _ADVICE
            )
        self.known_analytic = True

    def _drops_imaginary_part(self, known: Array | None) -> bool:
        """Whether f breaks the Cauchy-Riemann equations, beyond round-off."""
        x, direction = self.x, generic_direction(self.x)
        if self.came_back_real:  # which only a constant may
            moved = self.at(x + np.where(x, x, 1) * direction * (2.0**-12 + 0j))
            varies = np.abs(moved - self.centre()) > _ROUNDING * np.abs(moved)
            if not np.iscomplexobj(moved) and np.any(varies):
                return True
        base = np.where(np.abs(x) < _NEAR_ZERO, np.copysign(_NEAR_ZERO, x), x)
        if not np.array_equal(base, x):
            value = self.at(base.copy())
        else:
            value = self.centre() if known is None else known

        def mismatch(length: float) -> tuple[Array, Array]:
            """Of the changes along the real and imaginary axes; and such a change."""
            shift = scale_of(x) * direction * length
            if self.sampling.whole:
                change = self.at(base + shift + 0j) - value
                return change + 1j * (self.at(base + 1j * shift) - value), change
            change = self.at(base + shift * (1 + 1j)) - value
            return change.real - change.imag, change

        far, change = mismatch(2**-20)
        floor = 10 * _ROUNDING * np.abs(value) + _LEAST_LOSS * np.abs(change)
        if not np.any(np.abs(far) > floor):
            return False
        # Curvature adds a mismatch that goes as length**2; a lost part, as length.
        middle, near = mismatch(2**-22)[0], mismatch(2**-24)[0]
        linear, quarter = 16 * middle - far, 16 * near - middle
        steady = np.abs(linear - 4 * quarter) < _STEADY * np.abs(linear)
        return bool(np.any(steady & (np.abs(linear) > floor)))


def _copy(output: Any) -> Array:
    """f may return a buffer that it fills again at the next call."""
    try:
        return np.array(output)
    except ValueError:
        raise ValueError(_BAD_OUTPUT) from None


def joined(found: list[Array], join: Callable[[list[Array]], Array]) -> Array:
    """f's outputs in one array of float64 or complex128."""
    try:
        values = join(found)
        if values.dtype == object:
            values = np.asarray(np.array(values.tolist()) + 0.0)
    except (TypeError, ValueError):
        raise ValueError(_BAD_OUTPUT) from None
    if values.dtype.kind not in "biufc":
        raise ValueError(_BAD_OUTPUT)
    return values.astype(complex if values.dtype.kind == "c" else float, copy=False)


def generic_direction(x: Array) -> Array:
    """A direction with no symmetry that f could share."""
    return np.asarray(2 + np.sin(np.arange(1, x.size + 1)).reshape(x.shape))
