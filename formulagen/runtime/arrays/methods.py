"""The operators and methods of an Array that are another spelling of a numpy function."""

import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from .array import FLOAT, UFUNCS, Array
from .dispatch import apply, array_function, array_ufunc
from .flat import Flat
from .ufuncs import RELATIONS, Rule

_METHODS = """all any argmax argmin argsort clip conj cumprod cumsum diagonal dot max mean min
nonzero prod put repeat round searchsorted squeeze std sum swapaxes take trace var"""
_UNARY = {"absolute": "abs", "positive": "pos", "invert": "invert"}
_BINARY = {
    "add": "add",
    "subtract": "sub",
    "multiply": "mul",
    "divide": "truediv",
    "power": "pow",
    "remainder": "mod",
    "floor_divide": "floordiv",
    "divmod": "divmod",
    "matmul": "matmul",
    "bitwise_and": "and",
    "bitwise_or": "or",
    "bitwise_xor": "xor",
}


def _set_flat(array: Array, value: Any) -> None:
    Flat(array)[:] = value


def _sort(array: Any, *args: Any, **options: Any) -> None:
    array[...] = np.sort(array, *args, **options)


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Rule:
    if reflected:
        return lambda self, other: apply(self, ufunc, (other, self))
    return lambda *operands: apply(operands[0], ufunc, operands)


def _method(function: Rule) -> Rule:
    return lambda self, *args, **options: function(self, *args, **options)


def _in_place(ufunc: np.ufunc, operation: Rule) -> Rule:
    def method(self: Any, other: Any) -> Any:
        if not self.shape:  # numpy's scalars are immutable
            return operation(self, other)
        if self.plain_dtype is not FLOAT:
            return ufunc(self, other, out=self)
        self[...] = operation(self, other)
        return self

    return method


def _members() -> Iterator[tuple[str, Any]]:
    yield from {"__array_ufunc__": array_ufunc, "__array_function__": array_function}.items()
    yield from {"flat": property(Flat, _set_flat), "sort": _sort}.items()
    # On an array of objects, np.sin(a) calls each element's .sin().
    for name in [*filter(vars(np).__contains__, UFUNCS), *_METHODS.split()]:
        yield name, _method(getattr(np, name))
    for name, short in (RELATIONS | _UNARY).items():
        yield f"__{short}__", _operator(getattr(np, name))
    for name, short in _BINARY.items():
        ufunc = getattr(np, name)
        if f"__{short}__" not in vars(Array):
            yield f"__{short}__", _operator(ufunc)
        if f"__r{short}__" not in vars(Array):
            yield f"__r{short}__", _operator(ufunc, reflected=True)
        if ufunc.nout == 1:
            yield f"__i{short}__", _in_place(ufunc, getattr(operator, f"__{short}__"))


for _name, _member in _members():
    setattr(Array, _name, _member)
