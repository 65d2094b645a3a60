"""numpy's elementwise functions, in terms of the few that each number system provides.

A rule sees float64 operands only. `dispatch` asks numpy for the dtypes, and converts.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .array import BOOL, FLOAT, UFUNCS, Array
from .raising import raise_if

Rule = Callable[..., Any]

# Where a smooth function changes formula to avoid overflow. At 0 the tie would look like a kink.
SWITCH_POINT = 1 / math.pi

_FEW_POWERS = 32  # up to which each gets a pass of its own, which is more accurate than exp and log

# The smooth functions of one argument, each with its derivative.
SLOPES: dict[str, Rule] = {
    "sqrt": lambda x: 0.5 / np.sqrt(x),
    "cbrt": lambda x: 1 / (3 * np.cbrt(x) ** 2),
    "exp": np.exp,
    "exp2": lambda x: math.log(2) * np.exp2(x),
    "expm1": np.exp,
    "log": lambda x: 1 / x,
    "log2": lambda x: math.log2(math.e) / x,
    "log10": lambda x: math.log10(math.e) / x,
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


def _compare(relation: np.ufunc, a: Any, b: Any, test: bool = True) -> Any:
    test, (a, b) = test and a is not b, lifted(a, b)
    truth = a.system.compare(relation, a.data, b.data)
    if test:
        a.system.mark_test(truth)
    return Array(truth, a.system, BOOL).plain_if_known()


def _untested(relation: np.ufunc) -> Rule:
    """The relation within abs, max, a table or logic, where it cannot be a guard."""
    return lambda a, b: (
        _compare(relation, a, b, test=False) if Array in (type(a), type(b)) else relation(a, b)
    )


below, _equal, _unequal = map(_untested, (np.less, np.equal, np.not_equal))


def _floor(x: Array) -> Any:
    return Array(x.system.floor(x.data), x.system).plain_if_known()


def _primitive(name: str) -> Rule:
    """The rule for a function of two arguments that each system provides."""

    def rule(a: Any, b: Any) -> Array:
        if type(a) is not type(b):
            a, b = lifted(a, b)
        return Array(getattr(a.system, name)(a.data, b.data), a.system)

    return rule


def _power(base: Any, exponent: Any) -> Any:
    if type(exponent) is Array or (np.ndim(exponent) and len(np.unique(exponent)) > _FEW_POWERS):
        return _primitive("varying_power")(base, exponent)
    if type(exponent) is np.ndarray and exponent.ndim:
        result = base * np.zeros(exponent.shape)
        for value in np.unique(exponent):
            chosen = np.isnan(exponent) if np.isnan(value) else exponent == value
            result = np.where(chosen, _power(base, value), result)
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
    excess = nearest - x  # halves go to the even neighbour
    return nearest - ((excess > 0.5) | ((excess == 0.5) & (nearest % 2 == 1)))


def _may_be_infinite(x: Any) -> bool:
    return math.isinf(x) if isinstance(x, float | int) else type(x) is Array or np.isinf(x).any()


def _log_add_exp(a: Any, b: Any) -> Any:
    first = a > b + SWITCH_POINT
    gap = np.where(first, b - a, a - b)
    if _may_be_infinite(a) and _may_be_infinite(b):
        gap = np.where(np.isinf(a) & np.isinf(b), 0.0, gap)
    return np.where(first, a, b) + np.log1p(np.exp(gap))


def _either(forward: Rule, reflected: Rule) -> Rule:
    return lambda a, b: forward(a, b) if type(a) is Array else reflected(b, a)


def _ones(truths: Any) -> Any:
    return truths.astype(FLOAT, copy=False)


def _truth(value: Any) -> Any:
    return _ones(_unequal(value, 0))


def _less_multiple(a: Any, whole: Any, b: Any) -> Any:
    """a − whole × b, rounded by the number system. It is a if `whole` is 0, even for infinite b."""
    if _may_be_infinite(b):
        b = np.where(whole == 0, 0.0, b)
    return a - lifted(whole, a, b)[0] * b


def _remainder(a: Any, b: Any) -> Any:
    return _less_multiple(a, a // b, b)


def _fmod(a: Any, b: Any) -> Any:
    return _less_multiple(a, np.where((a < 0) != (b < 0), -(-a // b), a // b), b)


def _modf(x: Any) -> Any:
    whole = np.trunc(x)
    return np.where(np.isinf(x), 0.0, x - whole), whole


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
    "logaddexp": _log_add_exp,
    "logaddexp2": lambda a, b: _log_add_exp(a * math.log(2), b * math.log(2)) / math.log(2),
    "ldexp": lambda x, exponent: x * 2.0**exponent,
    "deg2rad": lambda x: x * (math.pi / 180),
    "radians": lambda x: x * (math.pi / 180),
    "rad2deg": lambda x: x * (180 / math.pi),
    "degrees": lambda x: x * (180 / math.pi),
    "arctan2": _primitive("arctan2"),
    "hypot": _primitive("hypot"),
    "absolute": lambda x: np.where(below(x, 0), -x, x),
    "fabs": np.absolute,
    "sign": lambda x: np.where(x != x, np.nan, _ones(below(0, x)) - _ones(below(x, 0))),
    "copysign": lambda a, b: np.where(np.signbit(b), -1.0, 1.0) * np.absolute(a),
    "heaviside": lambda x, middle: np.where(x == 0, middle, (np.sign(x) + 1) / 2),
    "maximum": lambda a, b: np.where(below(a, b) | (b != b), b, a),
    "minimum": lambda a, b: np.where(below(b, a) | (b != b), b, a),
    "fmax": lambda a, b: np.where(below(a, b) | (a != a), b, a),
    "fmin": lambda a, b: np.where(below(b, a) | (a != a), b, a),
    "clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
    "floor": _floor,
    "ceil": lambda x: -np.floor(-x),
    "trunc": lambda x: np.where(x < 0, np.ceil(x), np.floor(x)),
    "rint": _rint,
    "floor_divide": lambda a, b: _primitive("floor_divide")(a, b).plain_if_known(),
    "remainder": _remainder,
    "divmod": lambda a, b: (a // b, _remainder(a, b)),
    "fmod": _fmod,
    "modf": _modf,
    "signbit": lambda x: (x < 0) | (1 / x == -np.inf),
    "isnan": lambda x: x != x,
    "isinf": lambda x: (x == np.inf) | (x == -np.inf),
    "isfinite": lambda x: (x < np.inf) & (x > -np.inf),
    "logical_not": lambda a: _equal(a, 0),
    "logical_and": lambda a, b: _equal(_truth(a) + _truth(b), 2),
    "logical_or": lambda a, b: _unequal(_truth(a) + _truth(b), 0),
    "logical_xor": lambda a, b: _unequal(_truth(a), _truth(b)),
}


# Integers and booleans are computed as floats and converted back. These rules differ for them.


def _zero_if_by_zero(rule: Rule) -> Rule:
    return lambda a, b: np.where(b == 0, 0.0, rule(a, np.where(b == 0, 1.0, b)))


def _whole_power(base: Any, exponent: Any) -> Any:
    raise_if(exponent < 0, ValueError("Integers to negative integer powers are not allowed."))
    return _power(base, exponent)


def _bitwise(logical: Rule) -> Rule:
    def rule(*operands: Any) -> Any:
        for operand in lifted(*operands):
            operand.system.require_truth(operand.data)
        return logical(*operands)

    return rule


_LOGICAL = {f"bitwise_{name}": _COMPOSED[f"logical_{name}"] for name in ("and", "or", "xor")}
ON_BOOLEANS = _LOGICAL | {"invert": _COMPOSED["logical_not"]}
ON_INTEGERS: dict[str, Rule] = {
    **{name: _bitwise(rule) for name, rule in _LOGICAL.items()},
    **{name: _zero_if_by_zero(_COMPOSED[name]) for name in ("floor_divide", "remainder", "fmod")},
    "divmod": lambda a, b: (ON_INTEGERS["floor_divide"](a, b), ON_INTEGERS["remainder"](a, b)),
    "invert": lambda a: -1 - a,
    "power": _whole_power,
    "reciprocal": lambda a: np.trunc(1 / a),
}


def define(name: str, rule: Rule) -> None:
    """Enter a ufunc whose rule does not need the ufunc itself."""
    UFUNCS[name] = lambda _, *operands: rule(*operands)


UFUNCS.update(dict.fromkeys(SLOPES, _elementary) | dict.fromkeys(RELATIONS, _compare))
for _name, _rule in (ON_BOOLEANS | _COMPOSED).items():
    define(_name, _rule)
