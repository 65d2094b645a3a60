"""The array that stands in for an ndarray in the user's code.

It is not an ndarray subclass, so numpy can never quietly strip it. `np.array([x[0], x[1]])` gives
an array of objects that still carry everything, and a cast to float raises `Unsupported`.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .system import Data, NumberSystem

# The table of numpy's functions. Ufuncs go by name, so that scipy's need no import.
UFUNCS: dict[str, Callable[..., Any]] = {}
ROUTINES: dict[Callable[..., Any], Callable[..., Any]] = {}

_NUMBERS = frozenset({float, int, np.float64})
_HIDDEN = (slice(None), slice(None))
_FLOAT_CURE = (
    "use numpy's functions in place of math's, drop float() and dtype=float, and build results "
    "with np.array([...]) or np.zeros_like(x, shape=...) in place of np.zeros"
)


class Array:
    """`data` has the visible shape followed by the two hidden axes of `system`."""

    __slots__ = ("data", "system")
    __hash__ = None  # type: ignore[assignment]
    dtype = np.dtype(object)  # so that np.zeros(3, dtype=x.dtype) can hold these numbers

    def __init__(self, data: Data, system: NumberSystem) -> None:
        self.data = data
        self.system = system

    # Conversions

    def operand(self, value: Any) -> Any:
        """`value` as an Array of this system if it holds any such number, else as plain reals."""
        if type(value) is Array:
            if value.system is not self.system:
                self.system.refuse("numbers from two different calls met", "keep no state in it")
            return value
        if type(value) in _NUMBERS:
            return value
        if type(value) is not np.ndarray:
            if isinstance(value, list | tuple) and any(type(item) is Array for item in value):
                return Array(np.array([self.lift(item).data for item in value]), self.system)
            if hasattr(value, "toarray"):  # a sparse matrix
                value = value.toarray()
            if isinstance(value, np.matrix | np.ma.MaskedArray):
                self.system.refuse(f"{type(value).__name__} has its own arithmetic", "use ndarrays")
            value = np.asarray(value)
        if value.dtype.kind == "O":
            rows = list(map(self._lift_number, value.ravel().tolist()))
            shape = value.shape + self.data.shape[-2:]
            return Array(np.array(rows, self.system.dtype).reshape(shape), self.system)
        if value.dtype.kind not in self.system.constants:
            self.system.refuse(f"it computes with {value.dtype} values", "use real numbers only")
        return value

    def lift(self, value: Any) -> "Array":
        """`value` as an Array of this system."""
        value = self.operand(value)
        return value if type(value) is Array else Array(self.system.constant(value), self.system)

    def _lift_number(self, item: Any) -> Data:
        if type(item) is Array and item.system is self.system and item.data.ndim == 2:
            return item.data
        return self.lift(float(item)).data

    def objects(self) -> Data:
        """An ndarray of 0-d Arrays, on which much of numpy works unaided."""
        flat = self.data.reshape(-1, *self.data.shape[-2:])
        items = (Array(number.copy(), self.system) for number in flat)
        return np.fromiter(items, object, len(flat)).reshape(self.shape)

    def settled(self, dtype: type) -> Any:
        """A piecewise constant result as plain values where possible, for `if` and for indexing."""
        values = self.system.common(self.data)
        return self if values is None else values.astype(dtype)[()]

    def _plain(self, value: Any) -> Any:
        if type(value) is Array:
            cure = "use np.where, np.minimum, np.maximum, np.clip or np.interp"
            self.system.refuse("it branches or indexes on a value that varies", cure)
        return value

    def __bool__(self: Any) -> bool:
        return bool(self._plain(self != 0))

    def __int__(self) -> int:
        return int(self._plain(np.trunc(self)))

    def __floor__(self) -> int:
        return int(np.floor(self))

    def __ceil__(self) -> int:
        return int(np.ceil(self))

    __trunc__ = __int__

    def __float__(self) -> float:
        self.system.refuse("it converts a number to a plain float", _FLOAT_CURE)

    def astype(self: Any, dtype: Any, copy: bool = True) -> Any:
        if np.dtype(dtype).kind in "iu":
            return self._plain(np.trunc(self)).astype(dtype)
        if np.dtype(dtype) == bool:
            return self != 0
        if np.dtype(dtype) not in (np.dtype(float), self.dtype):
            self.system.refuse(f"it converts numbers to {np.dtype(dtype)}", "stay in float64")
        return self.copy() if copy else self

    def item(self) -> "Array":
        return self.reshape(()).copy()

    def tolist(self) -> Any:
        return self.objects().tolist()

    def __format__(self, spec: str) -> str:
        values = self.system.common(self.data)
        # In brackets, so that a number sent through text cannot come back without its derivative.
        return "<varying>" if values is None else f"<{values[()]:{spec}}>"

    def __repr__(self) -> str:
        return format(self)

    # Shape and indexing. What is a view in numpy is a view here.

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape[:-2]

    @property
    def ndim(self) -> int:
        return self.data.ndim - 2

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def T(self) -> "Array":
        return self.transpose()

    @property
    def mT(self) -> "Array":
        return Array(self.data.swapaxes(-3, -4), self.system)

    @property
    def real(self) -> "Array":
        return self  # these numbers stand for reals

    @property
    def imag(self) -> Data:
        return np.zeros(self.shape)

    def copy(self, order: str = "C") -> "Array":
        return Array(self.data.copy(), self.system)

    def __copy__(self) -> "Array":
        return self.copy()

    def __deepcopy__(self, memo: object) -> "Array":
        return self.copy()

    def reshape(self, *shape: Any, order: str = "C") -> "Array":
        sizes = tuple(np.ravel(shape[0]).astype(int)) if len(shape) == 1 else shape
        if order == "F":
            return self.T.reshape(sizes[::-1]).T
        return Array(self.data.reshape(sizes + self.data.shape[-2:]), self.system)

    def ravel(self, order: str = "C") -> "Array":
        return self.reshape(-1, order=order)

    def flatten(self, order: str = "C") -> "Array":
        return self.ravel(order).copy()

    def transpose(self, *axes: Any) -> "Array":
        n = self.ndim
        order = np.ravel(axes) % n if axes and axes[0] is not None else range(n - 1, -1, -1)
        return Array(self.data.transpose(*order, n, n + 1), self.system)

    def fill(self, value: Any) -> None:
        self[...] = value

    def __len__(self) -> int:
        if self.data.ndim == 2:
            raise TypeError("len() of unsized object")
        return len(self.data)

    def __iter__(self) -> Iterator["Array"]:
        if self.data.ndim == 2:
            raise TypeError("iteration over a 0-d array")
        # A number is a copy and a row is a view, as in numpy.
        rows = self.data.copy() if self.data.ndim == 3 else self.data
        return map(Array, rows, itertools.repeat(self.system))

    def _key(self, key: Any) -> tuple[Any, ...]:
        return (*map(self._plain, key if type(key) is tuple else (key,)), *_HIDDEN)

    def __getitem__(self, key: Any) -> "Array":
        simple = type(key) in (int, slice) and self.data.ndim > 2
        data = self.data[key if simple else self._key(key)]
        return Array(data.copy() if data.ndim == 2 else data, self.system)

    def __setitem__(self: Any, key: Any, value: Any) -> None:
        if type(key) is Array and key.shape == self.shape and np.ndim(value) == 0:
            key, value = ..., np.where(key, value, self)
        self.data[self._key(key)] = self.lift(value).data

    # Arithmetic. The four operations carry most models, so they bypass numpy's dispatch.

    def _split(self, other: Any) -> tuple[Any, bool]:
        """The other operand, ready to broadcast against `data`, and whether it is a constant."""
        if type(other) is Array and other.system is self.system:
            return other.data, False
        if type(other) in _NUMBERS:
            return other, True
        other = self.operand(other)
        return (other.data, False) if type(other) is Array else (other[..., None, None], True)

    def __add__(self, other: Any) -> "Array":
        system = self.system
        if type(other) is Array and other.system is system:
            return Array(self.data + other.data, system)
        b, constant = self._split(other)
        return Array(system.shift(self.data, b) if constant else self.data + b, system)

    def __sub__(self, other: Any) -> "Array":
        system = self.system
        if type(other) is Array and other.system is system:
            return Array(self.data - other.data, system)
        b, constant = self._split(other)
        return Array(system.shift(self.data, 0.0 - b) if constant else self.data - b, system)

    def __mul__(self, other: Any) -> "Array":
        system = self.system
        if type(other) is Array and other.system is system:
            return Array(system.multiply(self.data, other.data), system)
        if type(other) in _NUMBERS:
            return Array(self.data * other, system)
        b, constant = self._split(other)
        return Array(self.data * b if constant else system.multiply(self.data, b), system)

    def __truediv__(self, other: Any) -> "Array":
        b, constant = self._split(other)
        return Array(self.data / b if constant else self.system.divide(self.data, b), self.system)

    def __pow__(self: Any, other: Any) -> Any:
        return self * self if type(other) in _NUMBERS and other == 2 else np.power(self, other)

    def __neg__(self) -> "Array":
        return Array(-self.data, self.system)

    def __rsub__(self, other: Any) -> "Array":
        if type(other) in _NUMBERS:
            return Array(self.system.shift(-self.data, other), self.system)
        return (-self).__add__(other)

    def __rtruediv__(self, other: Any) -> "Array":
        return self.lift(other) / self

    __radd__ = __add__
    __rmul__ = __mul__

    def __round__(self, digits: int | None = None) -> Any:
        return int(np.rint(self)) if digits is None else ROUTINES[np.round](self, digits)

    def __divmod__(self: Any, other: Any) -> Any:
        return np.divmod(self, other)

    # Everything else goes through the table.

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        rule = UFUNCS.get(ufunc.__name__)
        if rule is None:
            self.system.refuse(f"{ufunc.__name__} is not a function that formulagen knows", "")
        if method != "__call__":
            return through_objects(self, getattr(ufunc, method), inputs, options)
        if len(inputs) == 1 and not options:
            return rule(ufunc, self)
        result = rule(ufunc, *map(self.operand, inputs))
        if not options:
            return result
        (out,) = options.pop("out", (None,))
        where = options.pop("where", True)
        if options or out is None:
            self.system.refuse(
                f"it gives {ufunc.__name__} an unusual option", "leave the option out"
            )
        if not (type(out) is Array or out.dtype == object):
            self.system.refuse("it stores a result in a plain array", "write a = a + b for a += b")
        result = result if where is True else np.where(where, result, out)
        out[...] = result if type(out) is Array else self.lift(result).objects()
        return out

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function in ROUTINES:
            return ROUTINES[function](*args, **options)
        return through_objects(self, function, args, options)


def through_objects(like: Array, function: Callable[..., Any], args: Any, options: Any) -> Any:
    """Run numpy's own code on arrays of objects: slow, but exact unless it raises."""

    def unpack(value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(unpack, value))
        return value.objects() if type(value) is Array else value

    def pack(value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(pack, value))
        return like.operand(value) if getattr(value, "dtype", None) == Array.dtype else value

    if "out" in options or function.__name__ in _IN_PLACE:
        like.system.refuse(f"{function.__name__} writes into its argument", "assign with a[i] = b")
    return pack(function(*unpack(args), **{name: unpack(v) for name, v in options.items()}))


# These would write into the temporary array of objects, and their work would be lost.
_IN_PLACE = frozenset(
    {"at", "copyto", "fill_diagonal", "place", "put", "put_along_axis", "putmask"}
)
