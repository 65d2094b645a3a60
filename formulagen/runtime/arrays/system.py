"""What an `Array` asks of its numbers."""

import contextvars
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from ..errors import Unsupported

Data = NDArray[Any]

LARGEST_INTEGER = 2**53  # integers are held in doubles, which are exact up to here
_SAFE_TO_SQUARE = 1e50  # its square, and that of a complex step beside it, stay in range
_LEAST_FOR_BLAS = 30**3  # multiplications in a matrix product that repay moving the hidden axes
_sum: Callable[..., Data] = np.add.reduce


def _errstate_variable() -> contextvars.ContextVar[Any]:
    np.seterr(all="ignore")
    return next(iter(contextvars.copy_context()))


# A token for the np.errstate in force. Reading it is cheap enough to do at every operation.
current_errstate = contextvars.Context().run(_errstate_variable).get


class NumberSystem(ABC):
    """The arithmetic of one number system, and the record of one call of the user's function.

    Its methods work on raw data, whose last two axes the user does not see: the `components` that
    make up one number, and the `tracks`, which are independent problems solved side by side.
    Linear operations act component by component, unless the system keeps account of rounding.
    """

    dtype: type = float
    constants = "biuf"  # the dtype kinds that these numbers may meet
    components = 1
    tracks = 1
    promotes = True  # whether the user's plain buffers, and math's functions, may take them
    traced = False  # whether the one call is a record, which stands for all later ones
    prefers_proxies = False  # to a branch for each element of a mask that becomes an ndarray
    most_objects = math.inf  # with `prefers_proxies`, the largest Array to turn into objects
    unsupported: Unsupported | None = None  # kept, since the user's code may catch the exception
    converted = False  # whether an Array was asked to become floats or an ndarray
    caller: contextvars.Context | None = None  # in which the user's function was called
    warning_filters: Sequence[Any] = ()  # with which it was called
    errstate: object = None  # the last one that was accepted
    # Weak references to what np.asarray gave out, each with the Array whose memory it should share.
    aliases: tuple[tuple[Callable[[], Data | None], Any], ...] = ()

    def refuse(self, what: str, cure: str) -> NoReturn:
        self.unsupported = Unsupported(what, cure)
        raise self.unsupported

    def refuse_conversion(self, what: str, cure: str) -> NoReturn:
        self.converted = True
        self.refuse(what, cure)

    def check_errstate(self) -> None:
        """These numbers do not signal as doubles do, so a signal may not decide what happens."""
        if self.caller is not None:
            before = dict(self.caller.run(np.geterr))
            added = (f for f in warnings.filters if f not in self.warning_filters)
            fatal = any(f[0] == "error" and issubclass(RuntimeWarning, f[2]) for f in added)
            harmless = ("ignore", "print") if fatal else ("ignore", "print", "warn")
            if any(mode not in (*harmless, before[error]) for error, mode in np.geterr().items()):
                cure = "test the values, and choose with np.where"
                self.refuse("it asks np.errstate to raise floating-point errors", cure)
        self.errstate = current_errstate()

    def constant(self, value: Any) -> Data:
        data: Data = np.empty((*np.shape(value), self.components, self.tracks), self.dtype)
        data[...] = np.asarray(value)[..., None, None]
        return data

    def shift(self, data: Data, constant: Any) -> Data:
        """data + constant, where the constant already broadcasts against the hidden axes."""
        return data + constant  # type: ignore[no-any-return]

    add: Callable[..., Data] = np.add
    subtract: Callable[..., Data] = np.subtract
    negate: Callable[..., Data] = np.negative
    scale: Callable[..., Data] = np.multiply  # by a constant, which broadcasts as in `shift`
    unscale: Callable[..., Data] = np.divide

    def total(self, data: Data, axes: tuple[int, ...], keepdims: bool = False) -> Data:
        return _sum(data, axes, keepdims=keepdims)

    def running_total(self, data: Data, axis: int) -> Data:
        return data.cumsum(axis)

    def transform(self, matrix: Data, data: Data) -> Data:
        """A constant matrix or vector times the first axis of data."""
        return (matrix @ data.reshape(len(data), -1)).reshape(matrix.shape[:-1] + data.shape[1:])

    def solve_constant(self, matrix: Data, data: Data) -> Data:
        return np.linalg.solve(matrix, data.reshape(len(data), -1)).reshape(data.shape)

    def without_bounds(self, data: Data) -> Data:
        """The components that do not depend on the order of the arithmetic, but for rounding."""
        return data

    def approximate(self, array: Any, error: Callable[[], Any]) -> Any:
        """An Array with an `error` that its arithmetic does not show, such as a remainder."""
        return array

    def product(self, bilinear: Callable[[Data, Data], Data], a: Data, b: Data) -> Data:
        return bilinear(a, b)

    def multiply(self, a: Data, b: Data) -> Data:
        return self.product(np.multiply, a, b)

    def divide(self, a: Data, b: Data) -> Data:
        return a / b

    def hypot(self, a: Data, b: Data) -> Data:
        return self.elementary(np.sqrt, self.add(self.multiply(a, a), self.multiply(b, b)))

    def varying_power(self, base: Data, exponent: Data) -> Data:
        return self.elementary(np.exp, self.multiply(exponent, self.elementary(np.log, base)))

    def matvec(self, matrix: Any, vector: Any) -> Any:  # noqa: B027
        """matrix @ vector, of Arrays or plain arrays; None if this system has no way of its own."""

    def solve(self, a: Data, b: Data) -> Data | None:  # noqa: B027
        """a⁻¹ b for stacks of matrices; None if this system has no way of its own."""

    def choose_branch(self, data: Data, truths: bool) -> Data | None:  # noqa: B027
        """Plain values for booleans or an index that vary, if it can take one path at a time."""

    tested = False

    def mark_test(self, truth: Data) -> None:
        """Note that the function compares numbers by itself, which a guard would."""
        self.tested = True

    def mark_seamless(self, truth: Data) -> None:  # noqa: B027
        """Note that the branches which this decides are two forms of one smooth function."""

    def is_integer(self, data: Data) -> bool:
        """Whether this float stands for a Python int."""
        return False

    def require_exact(self, data: Data) -> None:  # noqa: B027
        """Refuse integers that are known to be too large for a double."""

    @abstractmethod
    def interpolate(self, x: Any, xp: Any, fp: Any) -> Any:
        """np.interp between the ends of the table, which is of Arrays or plain arrays."""

    @abstractmethod
    def elementary(self, function: np.ufunc, data: Data) -> Data:
        """One of the smooth functions in `ufuncs.SLOPES`."""

    @abstractmethod
    def power(self, data: Data, exponent: float) -> Data: ...

    @abstractmethod
    def arctan2(self, y: Data, x: Data) -> Data: ...

    @abstractmethod
    def compare(self, relation: np.ufunc, a: Data, b: Data) -> Data:
        """Zeros and ones."""

    @abstractmethod
    def floor(self, data: Data) -> Data: ...

    @abstractmethod
    def floor_divide(self, a: Data, b: Data) -> Data: ...

    @abstractmethod
    def select(self, condition: Data, a: Data, b: Data) -> Data: ...

    @abstractmethod
    def require_truth(self, data: Data) -> None:
        """Refuse anything but zeros and ones, on which alone bitwise means logical."""

    @abstractmethod
    def common(self, data: Data) -> Data | None:
        """The plain values, if they are known and all tracks share them."""


class Numeric(NumberSystem):
    """Numbers whose first component is the plain value, where every branch is decided.

    A tie there is a kink. It is only noted, unless the numbers are `one_sided`: then the caller
    has chosen a side, and the tie goes the way it would just off the kink on that side.
    """

    one_sided = False
    tied = False

    @abstractmethod
    def tie_sign(self, difference: Data) -> Data:
        """The sign that a difference of zero takes on the chosen side."""

    @abstractmethod
    def with_tracks(self, tracks: int) -> Self:
        """The same number system, with a clean record."""

    def from_values(self, values: Data) -> Data:
        """Numbers that are constant within each track; `values` ends in the tracks axis."""
        data: Data = np.empty((*values.shape[:-1], self.components, self.tracks), self.dtype)
        data[...] = values[..., None, :]
        return data

    def hypot(self, a: Data, b: Data) -> Data:
        unit = common_unit(a, b)
        if everywhere((unit > 1 / _SAFE_TO_SQUARE) & (unit < _SAFE_TO_SQUARE)):
            return super().hypot(a, b)
        return self.scale(super().hypot(self.unscale(a, unit), self.unscale(b, unit)), unit)

    def varying_power(self, base: Data, exponent: Data) -> Data:
        """As numpy does it, a base of zero or less included, which has no logarithm."""
        if self.components == 1:
            return base**exponent
        result = super().varying_power(base, exponent)
        point, powers = base[..., :1, :].real, exponent[..., :1, :].real
        result[..., :1, :] = point**powers
        if (point > 0).all():
            return result
        result = np.where(~base.any(axis=-2, keepdims=True) & (powers > 0), 0.0, result)
        fixed = (exponent == self.from_values(powers[..., 0, :])).all(axis=-2, keepdims=True)
        chosen = fixed & (point <= 0)
        for power in np.unique(np.broadcast_to(powers, chosen.shape)[chosen]):
            result = np.where(chosen & (powers == power), self.power(base, float(power)), result)
        result[..., :1, :] = point**powers
        return result

    def solve(self, a: Data, b: Data) -> Data:
        """LAPACK on each component. Its elimination never conjugates, so it is analytic."""
        try:
            solution = np.linalg.solve(*(np.moveaxis(m, (-2, -1), (-4, -3)) for m in (a, b)))
        except np.linalg.LinAlgError:
            if self.tracks > 1:
                self.refuse("a matrix is singular in some track", "keep it regular")
            raise
        return np.ascontiguousarray(np.moveaxis(solution, (-4, -3), (-2, -1)))

    def interpolate(self, x: Any, xp: Any, fp: Any) -> Any:
        points = x.data[..., 0, :].real
        if type(xp) is np.ndarray:
            index = np.searchsorted(xp, points, "right")
        else:
            tracks = zip(xp.data[:, 0].real.T, np.moveaxis(points, -1, 0), strict=True)
            index = np.stack([np.searchsorted(*track, "right") for track in tracks], axis=-1)
        index = np.maximum(index - 1, 0)
        at_knot = points == self._lookup(xp, index)[..., 0, :]
        if at_knot.any():  # which is a kink, and on its left side the segment before holds
            index = index - self.decide(np.less, x.data, self._lookup(xp, index))
        index = np.clip(index, 0, len(xp) - 2)
        start, end, low, high = (self._lookup(t, i) for t in (xp, fp) for i in (index, index + 1))
        slope = self.divide(self.subtract(high, low), self.subtract(end, start))
        line = self.add(low, self.multiply(slope, self.subtract(x.data, start)))
        if at_knot.any():  # as in numpy, it keeps its height beside one that is NaN or infinite
            line[..., 0, :] = np.where(points == start[..., 0, :], low[..., 0, :], line[..., 0, :])
        return type(x)(line, self)

    def _lookup(self, table: Any, index: Data) -> Data:
        """Each track's entry of the table; `index` ends in the tracks axis."""
        if type(table) is np.ndarray:
            return self.from_values(table[index])
        components, tracks = np.ogrid[: self.components, : self.tracks]
        return table.data[index[..., None, :], components, tracks]  # type: ignore[no-any-return]

    def require_exact(self, data: Data) -> None:
        if not (np.abs(data[..., 0, :]) < LARGEST_INTEGER).all():
            self.refuse("an integer is too large for a float", "subtract a reference value first")

    def compare(self, relation: np.ufunc, a: Data, b: Data) -> Data:
        return self.from_values(self.decide(relation, a, b))

    def floor(self, data: Data) -> Data:
        return self._stepped(data, np.floor(data[..., 0, :].real))

    def floor_divide(self, a: Data, b: Data) -> Data:
        """Not the floor of the rounded quotient: 1.0 // 0.1 is 9."""
        quotient, whole = self.divide(a, b), a[..., 0, :].real // b[..., 0, :].real
        quotient[..., 0, :] = a[..., 0, :].real / b[..., 0, :].real  # which is never below `whole`
        return self._stepped(quotient, whole)

    def _stepped(self, data: Data, whole: Data) -> Data:
        """`whole`, or one less where `data` equals it and is falling on the chosen side."""
        return self.from_values(whole - self.decide(np.less, data, self.from_values(whole)))

    def select(self, condition: Data, a: Data, b: Data) -> Data:
        return np.where(condition[..., :1, :] != 0, a, b)

    def require_truth(self, data: Data) -> None:
        if not np.isin(data[..., 0, :], (0, 1)).all():
            self.refuse("it works on the bits of a number", "compare it, or use % and //")

    def common(self, data: Data) -> Data | None:
        values = data[..., 0, :].real
        return values[..., 0] if self.tracks == 1 or (values == values[..., :1]).all() else None

    def decide(self, relation: np.ufunc, a: Data, b: Data) -> Data:
        """The outcome in each track. Every branch, comparison or rounding, comes through here."""
        left, right = a[..., 0, :].real, b[..., 0, :].real
        outcome: Data = relation(left, right)
        equal = left == right
        if self.components > 1 and equal.any():
            equal &= (a != b).any(axis=-2) & np.isfinite(left)
            self.tied |= bool(equal.any())
            if self.one_sided:
                return np.where(equal, relation(self.tie_sign(a - b), 0), outcome)
        return outcome


def pairwise_total(
    add: Callable[..., Data], data: Data, axes: tuple[int, ...], keepdims: bool
) -> Data:
    """A sum whose depth, and so its error, grows only with the logarithm of the count."""
    for axis in axes:
        rows = data.swapaxes(0, axis)
        while len(rows) > 1:
            half = len(rows) // 2
            rest, rows = rows[2 * half :], add(rows[:half], rows[half : 2 * half])
            if len(rest):
                rows[:1] = add(rows[:1], rest)
        data = (rows if len(rows) else rows.sum(0, keepdims=True)).swapaxes(0, axis)
    return (data if keepdims else data.squeeze(axes)).copy("K")


def contract(a: Data, b: Data) -> Data:
    """The matrix product in each component and track."""
    if a.dtype == object or a.shape[-3] * a.shape[-4] * b.shape[-3] < _LEAST_FOR_BLAS:
        return np.einsum("...ijlt,...jklt->...iklt", a, b, order="C")  # type: ignore[no-any-return]
    a, b = (np.ascontiguousarray(np.moveaxis(m, (-2, -1), (-4, -3))) for m in (a, b))
    return np.ascontiguousarray(np.moveaxis(a @ b, (-4, -3), (-2, -1)))


def real_point(data: Data) -> Any:
    """Component 0, ready to broadcast. One number comes as a float, which is far quicker."""
    return data.item(0).real if data.shape[1:] == (1,) else data[..., :1, :].real


def everywhere(truth: Any) -> bool:
    return truth if type(truth) is bool else bool(truth.all())


def common_unit(a: Data, b: Data) -> Any:
    """The size of the point (a, b), or 1 at the origin. In this unit its squares stay in range."""
    size = abs(real_point(a)) + abs(real_point(b))
    return size + (size == 0)
