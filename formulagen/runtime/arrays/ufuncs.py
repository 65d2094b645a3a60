"""numpy's elementwise functions, in terms of the few that each number system provides."""

import math
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .array import UFUNCS, Array

Rule = Callable[..., Any]

# Where a smooth function changes formula to avoid overflow. At 0 the tie would look like a kink.
_SEAM = 1 / math.pi

# The smooth functions of one argument, each with its derivative.
SLOPES: dict[str, Rule] = {
    "sqrt": lambda x: 0.5 / np.sqrt(x),
    "cbrt": lambda x: 1 / (3 * np.cbrt(x) ** 2),
    "exp": np.exp,
    "expm1": np.exp,
    "log": lambda x: 1 / x,
    "log1p": lambda x: 1 / (1 + x),
    "sin": np.cos,
    "cos": lambda x: -np.sin(x),
    "tan": lambda x: 1 + np.tan(x) ** 2,
    "arcsin": lambda x: 1 / np.sqrt((1 - x) * (1 + x)),
    "arccos": lambda x: -1 / np.sqrt((1 - x) * (1 + x)),
    "arctan": lambda x: 1 / (1 + x * x),
    "sinh": np.cosh,
    "cosh": np.sinh,
    "tanh": lambda x: 1 - np.tanh(x) ** 2,
    "arcsinh": lambda x: 1 / np.sqrt(1 + x * x),
    "arccosh": lambda x: 1 / np.sqrt((x - 1) * (x + 1)),
    "arctanh": lambda x: 1 / ((1 - x) * (1 + x)),
    "erf": lambda x: 2 / math.sqrt(math.pi) * np.exp(-x * x),
    "erfc": lambda x: -2 / math.sqrt(math.pi) * np.exp(-x * x),
}
# The functions that `math` and C spell otherwise than numpy.
MATH_NAMES = {f"arc{f}": f"a{f}" for f in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")}
MATH_NAMES["power"] = "pow"
RELATIONS = {
    "less": "lt",
    "less_equal": "le",
    "greater": "gt",
    "greater_equal": "ge",
    "equal": "eq",
    "not_equal": "ne",
}


def lifted(*values: Any) -> list[Array]:
    """All of `values` as Arrays; one of them must be an Array already."""
    for like in values:
        if type(like) is Array:
            return list(map(like.lift, values))
    raise TypeError("no Array among the values")


def _elementary(function: np.ufunc, x: Array) -> Array:
    return Array(x.system.elementary(function, x.data), x.system)


def _compare(relation: np.ufunc, a: Any, b: Any) -> Any:
    a, b = lifted(a, b)
    return Array(a.system.compare(relation, a.data, b.data), a.system).settled(bool)


def _floor(x: Array) -> Any:
    return Array(x.system.floor(x.data), x.system).settled(float)


def _primitive(name: str) -> Rule:
    """The rule for a function of two arguments that each system provides."""

    def rule(a: Any, b: Any) -> Array:
        if type(a) is not type(b):
            a, b = lifted(a, b)
        return Array(getattr(a.system, name)(a.data, b.data), a.system)

    return rule


def _power(base: Any, exponent: Any) -> Any:
    if type(exponent) is Array:
        return _primitive("varying_power")(base, exponent)
    if type(exponent) is np.ndarray and exponent.ndim:
        result = base * np.zeros(exponent.shape)
        for value in np.unique(exponent):
            result = np.where(exponent == value, _power(base, value), result)
        return result
    if exponent == 2:
        return base * base
    if exponent in (0, 1):
        return base.copy() if exponent else base.lift(np.ones(base.shape))
    if exponent == 0.5:
        return np.sqrt(base)
    return Array(base.system.power(base.data, float(exponent)), base.system)


def _rint(x: Any) -> Any:
    nearest = np.floor(x + 0.5)
    return nearest - (nearest == x + 0.5) * (nearest % 2)  # halves go to the even neighbour


def _log_add_exp(a: Any, b: Any) -> Any:
    first = a > b + _SEAM
    return np.where(first, a, b) + np.log1p(np.exp(np.where(first, b - a, a - b)))


def _expit(x: Any) -> Any:
    negative = x < _SEAM
    small = np.exp(np.where(negative, x, -x))
    return np.where(negative, small, 1.0) / (1 + small)


def _either(forward: Rule, reflected: Rule) -> Rule:
    return lambda a, b: forward(a, b) if type(a) is Array else reflected(b, a)


def _truth(value: Any) -> Any:
    return np.not_equal(value, 0) * 1.0


def _bitwise(logical: Rule) -> Rule:
    def rule(*operands: Any) -> Any:
        for operand in lifted(*operands):
            operand.system.require_truth(operand.data)
        return logical(*operands)

    return rule


def _remainder(a: Any, b: Any) -> Any:
    return a - a // b * b


def _fmod(a: Any, b: Any) -> Any:
    return a - np.where((a < 0) != (b < 0), -(-a // b), a // b) * b


_COMPOSED: dict[str, Rule] = {
    "add": _either(Array.__add__, Array.__add__),
    "subtract": _either(Array.__sub__, Array.__rsub__),
    "multiply": _either(Array.__mul__, Array.__mul__),
    "divide": _either(Array.__truediv__, Array.__rtruediv__),
    "negative": operator.neg,
    "positive": Array.copy,
    "conjugate": Array.copy,
    "reciprocal": lambda x: 1 / x,
    "square": lambda x: x * x,
    "power": _power,
    "float_power": _power,
    "exp2": lambda x: np.exp(x * math.log(2)),
    "log2": lambda x: np.log(x) / math.log(2),
    "log10": lambda x: np.log(x) / math.log(10),
    "logaddexp": _log_add_exp,
    "logaddexp2": lambda a, b: _log_add_exp(a * math.log(2), b * math.log(2)) / math.log(2),
    "exp10": lambda x: np.exp(x * math.log(10)),
    "ldexp": lambda x, exponent: x * 2.0**exponent,
    "expit": _expit,
    "log_expit": lambda x: -_log_add_exp(0.0, -x),
    "xlogy": lambda x, y: x * np.log(np.where((x == 0) & (y == 0), 1.0, y)),
    "ndtr": lambda x: sys.modules["scipy.special"].erfc(x / -math.sqrt(2)) / 2,
    "logit": lambda p: np.log(p / (1 - p)),
    "deg2rad": lambda x: x * (math.pi / 180),
    "radians": lambda x: x * (math.pi / 180),
    "rad2deg": lambda x: x * (180 / math.pi),
    "degrees": lambda x: x * (180 / math.pi),
    "arctan2": _primitive("arctan2"),
    "hypot": _primitive("hypot"),
    "absolute": lambda x: np.where(x < 0, -x, x),
    "fabs": np.absolute,
    "sign": lambda x: (x > 0) * 1.0 - (x < 0) * 1.0 + np.where(x != x, np.nan, 0.0),
    "copysign": lambda a, b: np.where(b < 0, -1.0, 1.0) * np.absolute(a),
    "heaviside": lambda x, middle: (x > 0) * 1.0 + (x == 0) * middle,
    "maximum": lambda a, b: np.where((a < b) | (b != b), b, a),
    "minimum": lambda a, b: np.where((a > b) | (b != b), b, a),
    "fmax": lambda a, b: np.where((a < b) | (a != a), b, a),
    "fmin": lambda a, b: np.where((a > b) | (a != a), b, a),
    "clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
    "floor": _floor,
    "ceil": lambda x: -np.floor(-x),
    "trunc": lambda x: np.positive(np.where(x < 0, np.ceil(x), np.floor(x))),
    "rint": _rint,
    "floor_divide": lambda a, b: _primitive("floor_divide")(a, b).settled(float),
    "remainder": _remainder,
    "divmod": lambda a, b: (a // b, _remainder(a, b)),
    "fmod": _fmod,
    "modf": lambda x: (x - np.trunc(x), np.trunc(x)),
    "signbit": lambda x: x < 0,
    "isnan": lambda x: x != x,
    "isinf": lambda x: (x == np.inf) | (x == -np.inf),
    "isfinite": lambda x: (x < np.inf) & (x > -np.inf),
    "logical_not": lambda a: a == 0,
    "logical_and": lambda a, b: _truth(a) + _truth(b) == 2,
    "logical_or": lambda a, b: _truth(a) + _truth(b) != 0,
    "logical_xor": lambda a, b: _truth(a) != _truth(b),
    "invert": _bitwise(np.logical_not),
    "bitwise_and": _bitwise(np.logical_and),
    "bitwise_or": _bitwise(np.logical_or),
    "bitwise_xor": _bitwise(np.logical_xor),
}


def define(name: str, rule: Rule) -> None:
    """Enter a ufunc whose rule does not need the ufunc itself."""
    UFUNCS[name] = lambda _, *operands: rule(*operands)


def _method(function: Rule, reflected: bool = False) -> Rule:
    if reflected:
        return lambda self, other: function(other, self)
    return lambda self, *args, **options: function(self, *args, **options)


def _in_place(operation: Rule) -> Rule:
    def method(self: Array, other: Any) -> Any:
        if not self.shape:  # numpy's scalars are immutable
            return operation(self, other)
        self[...] = operation(self, other)
        return self

    return method


def add_methods(names: str) -> None:
    """Give Array a method for each of these numpy functions."""
    for name in names.split():
        setattr(Array, name, _method(getattr(np, name)))


def _fill_table() -> None:
    UFUNCS.update(dict.fromkeys(SLOPES, _elementary) | dict.fromkeys(RELATIONS, _compare))
    for name, rule in _COMPOSED.items():
        define(name, rule)
    # On an array of objects, np.sin(a) calls each element's .sin().
    add_methods(" ".join(name for name in UFUNCS if hasattr(np, name)) + " conj")

    unary = {"absolute": "abs", "positive": "pos", "invert": "invert"}
    for name, short in (RELATIONS | unary).items():
        setattr(Array, f"__{short}__", _method(getattr(np, name)))
    binary = {"power": "pow", "remainder": "mod", "floor_divide": "floordiv", "matmul": "matmul"}
    binary |= {"bitwise_and": "and", "bitwise_or": "or", "bitwise_xor": "xor"}
    for name, short in binary.items():
        if f"__{short}__" not in vars(Array):
            setattr(Array, f"__{short}__", _method(getattr(np, name)))
        setattr(Array, f"__r{short}__", _method(getattr(np, name), reflected=True))
    for short in ("add", "sub", "mul", "truediv", *binary.values()):
        setattr(Array, f"__i{short}__", _in_place(getattr(operator, f"__{short}__")))


_fill_table()
