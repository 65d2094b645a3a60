"""What an `Array` asks of its numbers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from ..errors import Unsupported

Data = NDArray[Any]


class NumberSystem(ABC):
    """The arithmetic of one number system, and the record of one call of the user's function.

    Its methods work on raw data, whose last two axes the user does not see: the `components` that
    make up one number, and the `tracks`, which are independent problems solved side by side.
    Addition and multiplication by a constant always act component by component.
    """

    dtype: type = float
    constants = "biuf"  # the dtype kinds that these numbers may meet
    components = 1
    tracks = 1
    traced = False  # whether the one call is a record, which stands for all later ones
    escape: Unsupported | None = None  # kept, since the user's code may swallow the exception

    def refuse(self, what: str, cure: str) -> NoReturn:
        self.escape = Unsupported(what, cure)
        raise self.escape

    def constant(self, value: Any) -> Data:
        data: Data = np.empty((*np.shape(value), self.components, self.tracks), self.dtype)
        data[...] = np.asarray(value)[..., None, None]
        return data

    def shift(self, data: Data, constant: Any) -> Data:
        """data + constant, where the constant already broadcasts against the hidden axes."""
        return data + constant  # type: ignore[no-any-return]

    def product(self, bilinear: Callable[[Data, Data], Data], a: Data, b: Data) -> Data:
        return bilinear(a, b)

    def multiply(self, a: Data, b: Data) -> Data:
        return self.product(np.multiply, a, b)

    def divide(self, a: Data, b: Data) -> Data:
        return a / b

    def hypot(self, a: Data, b: Data) -> Data:
        return self.elementary(np.sqrt, self.multiply(a, a) + self.multiply(b, b))

    def varying_power(self, base: Data, exponent: Data) -> Data:
        return self.elementary(np.exp, self.multiply(exponent, self.elementary(np.log, base)))

    def matvec(self, matrix: Any, vector: Any) -> Any:  # noqa: B027
        """matrix @ vector, of Arrays or plain arrays; None if this system has no way of its own."""

    def interpolate(self, x: Any, xp: Any, fp: Any) -> Any:
        """np.interp between the ends of the table, of Arrays or plain arrays."""
        # Each segment counts only where x lies in it, which needs no indexing by x.
        point, widths = x[..., None], xp[1:] - xp[:-1]
        slopes = (fp[1:] - fp[:-1]) * 1.0 / np.where(widths == 0, 1.0, widths)
        inside = (point >= xp[:-1]) & (point < xp[1:])
        return np.sum(np.where(inside, fp[:-1] + slopes * (point - xp[:-1]), 0.0), axis=-1)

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

    A tie there is a kink. It is only noted, unless the numbers are `leaning`: then the caller
    has chosen a side, and the tie goes the way it would just off the kink on that side.
    """

    leaning = False
    tied = False

    @abstractmethod
    def lean(self, difference: Data) -> Data:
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
        if everywhere((unit > 1e-50) & (unit < 1e50)):
            return super().hypot(a, b)
        return super().hypot(a / unit, b / unit) * unit  # type: ignore[no-any-return]

    def varying_power(self, base: Data, exponent: Data) -> Data:
        """As numpy does it, a base of zero or less included, which has no logarithm."""
        if self.components == 1:
            return base**exponent
        result = super().varying_power(base, exponent)
        point, powers = base[..., :1, :].real, exponent[..., :1, :].real
        if (point > 0).all():
            return result
        result = np.where(~base.any(axis=-2, keepdims=True) & (powers > 0), 0.0, result)
        fixed = (exponent == self.from_values(powers[..., 0, :])).all(axis=-2, keepdims=True)
        chosen = fixed & (point <= 0)
        for power in np.unique(np.broadcast_to(powers, chosen.shape)[chosen]):
            result = np.where(chosen & (powers == power), self.power(base, float(power)), result)
        return result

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
        """`whole`, or one less where `data` equals it and leans downward."""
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
        """Each track's verdict. Every branch, comparison or rounding, comes through here."""
        left, right = a[..., 0, :].real, b[..., 0, :].real
        verdict: Data = relation(left, right)
        equal = left == right
        if self.components > 1 and equal.any():
            equal &= (a != b).any(axis=-2) & np.isfinite(left)
            self.tied |= bool(equal.any())
            if self.leaning:
                return np.where(equal, relation(self.lean(a - b), 0), verdict)
        return verdict


def real_point(data: Data) -> Any:
    """Component 0, ready to broadcast. One number comes as a float, which is far quicker."""
    return data.item(0).real if data.shape[1:] == (1,) else data[..., :1, :].real


def everywhere(truth: Any) -> bool:
    return truth if type(truth) is bool else bool(truth.all())


def common_unit(a: Data, b: Data) -> Any:
    """The size of the point (a, b), or 1 at the origin. In this unit its squares stay in range."""
    size = abs(real_point(a)) + abs(real_point(b))
    return size + (size == 0)
