"""Complex steps: every function is the analytic continuation of the branch at the real point.

The step is Squire and Trapp's (SIAM Review 40, 1998). Branches are treated as by Martins, Sturdza
and Alonso (ACM TOMS 29, 2003), but are decided once, at the real point.
"""

from typing import Self

import numpy as np

from .system import Data, Numeric, common_unit, everywhere, real_point
from .ufuncs import SLOPES

PROBE = 2.0**-60  # the distance of the probe, as a share of the point's
_STEEP = 1e3  # a slope at the probe this many times that at the point is taken for infinite

# Where each function's real domain ends.
_DOMAINS = {
    "sqrt": (0.0, np.inf),
    "log": (0.0, np.inf),
    "log2": (0.0, np.inf),
    "log10": (0.0, np.inf),
    "log1p": (-1.0, np.inf),
    "arcsin": (-1.0, 1.0),
    "arccos": (-1.0, 1.0),
    "arctanh": (-1.0, 1.0),
    "arccosh": (1.0, np.inf),
}
_NAN = complex(np.nan, np.nan)

# At a tiny imaginary step these equal their tangents to rounding, in both parts. On many numbers
# the tangent is several times quicker than numpy's complex function.
_LINEAR_WHEN_TINY = frozenset({"arctan", "cos", "exp", "sin", "sqrt"})
_TINY = 1e-9  # a step whose square is below rounding
_MANY = 256  # numbers, from which the test for a tiny step repays its cost
# Only their real versions are exact at round numbers, which a floor would show.
_EXACT_WHEN_REAL = frozenset({"cbrt", "exp2", "log2", "log10"})


def _is_tiny_step(name: str, data: Data) -> bool:
    point = data[..., :1, :].real
    limit = _TINY * (point.min() if name == "sqrt" else 1)
    return bool(np.abs(data.imag).max() < limit and (data.real == point).all())


class Complex(Numeric):
    """Component 0 is the real point, and the others are complex points around it.

    With a `side` of ±1 there are three components: the real point, a probe and one point. The probe
    lies a tiny way to that side, turned by 45°, so the imaginary part of a difference that is
    zero at the real point has the sign of its first Taylor term, of first, second or third order.
    """

    dtype = complex
    # The same as the defaults, with one Python call less.
    multiply, shift = np.multiply, np.add  # type: ignore[assignment]

    def __init__(self, components: int, tracks: int, side: int = 0) -> None:
        self.components, self.tracks, self.side = components, tracks, side
        self.one_sided = side != 0

    def with_tracks(self, tracks: int) -> Self:
        other = type(self)(self.components, tracks, self.side)
        other.promotes = self.promotes
        return other

    def tie_sign(self, difference: Data) -> Data:
        probe = difference[..., 1, :]
        # If rounding removed the probe's real part, a second-order term is real and negated.
        return np.where(probe.imag != 0, probe.imag, -probe.real)

    def elementary(self, function: np.ufunc, data: Data) -> Data:
        name = function.__name__
        if data.size > _MANY and name in _LINEAR_WHEN_TINY and _is_tiny_step(name, data):
            point = real_point(data)
            linear = np.empty_like(data)
            linear.real, linear.imag = function(point), SLOPES[name](point) * data.imag
            return linear
        if name == "cbrt":
            sign = np.where(data[..., :1, :].real < 0, -1.0, 1.0)
            result: Data = sign * self.power(sign * data, 1 / 3)
        elif name == "log1p" and np.abs(data).max(initial=0) < 0.5:  # numpy's rounds 1 + z
            result = 2 * np.arctanh(data / (2 + data))
        else:
            result = function(data)
        if name in _EXACT_WHEN_REAL:
            result = np.where(data == data[..., :1, :], function(data[..., :1, :].real), result)
        if name in _DOMAINS:
            low, high = _DOMAINS[name]
            point = real_point(data)
            inside = point > low if high == np.inf else (point > low) & (point < high)
            if not everywhere(inside):
                edge = self._root_of_zero(data) if name == "sqrt" else _NAN
                result = np.where(inside, result, self._outside(data, function(point), edge))
        return result

    def power(self, data: Data, exponent: float) -> Data:
        point = data[..., :1, :].real
        if exponent.is_integer():
            if abs(exponent) < 100:  # numpy multiplies these out; others it takes through log
                return data**exponent
            sign = np.where(point < 0, -1.0, 1.0)
            return sign**exponent * (sign * data) ** exponent  # type: ignore[no-any-return]
        result = data**exponent
        if (point > 0).all():
            return result
        edge = self._root_of_zero(data) ** (2 * exponent) if exponent % 1 == 0.5 else result
        edge = edge if exponent >= 1 else self._unless_steep(edge)
        return np.where(point > 0, result, self._outside(data, point**exponent, edge))

    def arctan2(self, y: Data, x: Data) -> Data:
        """The angle at the real point, plus the angle turned since."""
        unit = common_unit(y, x)
        y0, x0 = real_point(y), real_point(x)
        cosine, sine = x0 / unit, y0 / unit
        across, along = cosine * y - sine * x, cosine * x + sine * y
        turned = self.elementary(np.arctan, across / along)
        if np.count_nonzero(np.abs(across) >= along.real):  # arctan may have lost half a turn
            whole = (np.angle(along + 1j * across) - np.angle(along - 1j * across)) / 2
            turned += np.pi * np.rint((whole - turned.real) / np.pi)
        turned[..., 0, :] = 0  # at the origin too
        return np.arctan2(y0, x0) + turned  # type: ignore[no-any-return]

    def _outside(self, data: Data, real_value: Data, edge: Data | complex) -> Data:
        """A function where the real point is on the edge of its domain, or beyond."""
        constant = (data == data[..., :1, :]).all(axis=-2, keepdims=True)
        return np.where(np.isnan(real_value), _NAN, np.where(constant, real_value, edge))

    def _root_of_zero(self, data: Data) -> Data:
        """The square root of a sum of squares has a kink at zero: take the side's branch."""
        root = np.sqrt(data)
        self.tied |= bool(((data[..., 0, :] == 0) & data.any(axis=-2)).any())
        if not self.one_sided:
            return root
        heading = np.where(root.imag != 0, root.imag, root.real)
        heading[..., 2, :] *= self.side
        return self._unless_steep(np.where(heading < 0, -root, root))

    def _unless_steep(self, data: Data) -> Data:
        """NaN where the probe shows an infinite slope."""
        self.tied |= bool(((data[..., 0, :] == 0) & data.any(axis=-2)).any())
        if not self.one_sided:
            return data
        steep = np.abs(data[..., 1:2, :]) > _STEEP * PROBE * np.abs(data[..., 2:, :])
        return np.where(steep, _NAN, data)
