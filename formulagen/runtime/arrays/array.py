"""The array that stands in for an ndarray in the user's code.

It is not an ndarray subclass, so numpy can never quietly strip it. `np.array([x[0], x[1]])` gives
an array of objects that still carry everything, and a cast to float raises `Unsupported`.
`methods` adds the operators and methods that only call a numpy function.
"""

import itertools
import math
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from .layout import axes_in_memory, laid_out
from .system import Data, NumberSystem, current_errstate

# The table of numpy's functions. Ufuncs go by name, so that scipy's need no import.
UFUNCS: dict[str, Callable[..., Any]] = {}
ROUTINES: dict[Callable[..., Any], Callable[..., Any]] = {}

FLOAT: np.dtype[Any] = np.dtype(float)
BOOL: np.dtype[Any] = np.dtype(bool)
OBJECT: np.dtype[Any] = np.dtype(object)

NUMBERS = frozenset({float, int, np.float64})
_HIDDEN = (slice(None), slice(None))
_FLOAT_CURE = (
    "drop float(), use numpy's functions, and store results only in arrays that the call makes and "
    "does not keep, such as np.zeros_like(x)"
)


def plain_dtype(dtype: Any) -> np.dtype[Any]:
    """The dtype that the user means. A float Array calls itself an array of objects."""
    dtype = np.dtype(dtype)
    return FLOAT if dtype in (FLOAT, OBJECT) else dtype


class Array:
    """`data` has the visible shape followed by the two hidden axes of `system`.

    `plain_dtype` is that of the ndarray which it stands for. Booleans and integers are held as
    floats with whole values.
    """

    __slots__ = ("data", "plain_dtype", "system")
    __hash__ = None  # type: ignore[assignment]

    def __init__(
        self, data: Data, system: NumberSystem, plain_dtype: np.dtype[Any] = FLOAT
    ) -> None:
        self.data = data
        self.system = system
        self.plain_dtype = plain_dtype

    def holding(self, data: Data) -> "Array":
        """Other data of the same system and dtype."""
        return Array(data, self.system, self.plain_dtype)

    @property
    def dtype(self) -> np.dtype[Any]:
        """Object in place of float64, so that np.zeros(3, x.dtype) can hold these numbers."""
        return OBJECT if self.plain_dtype is FLOAT else self.plain_dtype

    # From other values

    def operand(self, value: Any) -> Any:
        """`value` as an Array of this system if it holds any such number, else as plain reals."""
        system = self.system
        if type(value) is Array:
            if value.system is not system:
                system.refuse("numbers from two different calls met", "keep no state in it")
            return value
        if type(value) in NUMBERS:
            return value
        if type(value) is not np.ndarray:
            if isinstance(value, list | tuple) and _holds_array(value):
                items = list(map(self.lift, value))
                return Array(np.array([a.data for a in items]), system, common_dtype(items))
            if hasattr(value, "toarray"):  # a sparse matrix
                value = value.toarray()
            if isinstance(value, np.matrix | np.ma.MaskedArray):
                system.refuse(f"{type(value).__name__} has its own arithmetic", "use ndarrays")
            value = np.asarray(value)
        if value.dtype.kind == "O":
            rows = list(map(self._lift_number, value.ravel().tolist()))
            data: Data = np.array(rows, system.dtype).reshape(value.shape + self.data.shape[-2:])
            return Array(laid_out(data, value) if value.ndim > 1 else data, system)
        if value.dtype.kind not in system.constants:
            system.refuse(f"it computes with {value.dtype} values", "use real numbers only")
        return value.astype(float) if value.dtype.char == "g" else value

    def lift(self, value: Any) -> "Array":
        """`value` as an Array of this system."""
        if type(value) is float:
            return Array(self.system.constant(value), self.system)
        value = self.operand(value)
        if type(value) is Array:
            return value
        value = np.asarray(value)
        data = self.system.constant(value)
        dtype = FLOAT if value.dtype.char in "dDO" else value.dtype
        return Array(laid_out(data, value) if value.ndim > 1 else data, self.system, dtype)

    def _lift_number(self, item: Any) -> Data:
        if type(item) is Array and item.system is self.system and item.data.ndim == 2:
            return item.data
        return self.system.constant(float(item))

    # To other values

    def objects(self) -> Data:
        """An ndarray of 0-d Arrays, on which much of numpy works unaided."""
        flat = self.data.reshape(-1, *self.data.shape[-2:]).copy()
        items = np.fromiter(self._each(flat), object, len(flat))
        if self.data.ndim == 3:
            return items
        objects = np.empty_like(self.data[..., 0, 0], object)
        objects[...] = items.reshape(self.shape)
        return objects

    def _each(self, parts: Iterable[Data]) -> Iterator["Array"]:
        return map(Array, parts, itertools.repeat(self.system), itertools.repeat(self.plain_dtype))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Data:
        """Where numpy would share memory, this is read-only and follows later writes to self."""
        self.system.converted |= self.data.ndim > 2
        if self.plain_dtype is not FLOAT:  # as objects they would not keep their dtype's rules
            what = "it makes an ndarray of integers or booleans"
            cure = "multiply them by 1.0 first, or use np.stack"
            if self.system.prefers_proxies and self.plain_if_known() is self:
                self.system.refuse_conversion(what, cure)
            values = np.asarray(self.known(what, cure))
        elif dtype is not None and dtype != OBJECT:
            values = np.asarray(self._as_plain(dtype))
        elif self.data.ndim == 2:
            values = np.empty((), object)
            values[()] = self
        elif self.system.prefers_proxies and self.size > self.system.most_objects:
            self.system.refuse_conversion("it makes a long array of objects", "drop np.asarray")
        else:
            values = self.objects()
        if copy or self.data.ndim == 2 or (dtype is not None and dtype != values.dtype):
            return values
        alive = (alias for alias in self.system.aliases if alias[0]() is not None)
        values = values if values.base is None else values.copy()  # views keep only this alive
        self.system.aliases = (*alive, (weakref.ref(values), self))
        view = values.view()
        view.flags.writeable = False
        return view

    def _as_plain(self, dtype: np.dtype[Any]) -> Any:
        if dtype.kind not in "biu":
            self.system.refuse_conversion("it converts a number to a plain float", _FLOAT_CURE)
        return self.cast(dtype).known()

    def plain_if_known(self) -> Any:
        """A piecewise constant result as plain values where possible, for `if` and for indexing."""
        values = self.system.common(self.data)
        return self if values is None else values.astype(self.plain_dtype)[()]

    def known(
        self,
        what: str = "it branches or indexes on a value that varies",
        cure: str = "use np.where, np.minimum, np.maximum, np.clip or np.interp",
    ) -> Any:
        """The plain values, without what they carry. It refuses if they vary."""
        values = self.plain_if_known()
        if values is not self:
            return values
        chosen = self.system.choose_branch(self.data, self.plain_dtype == BOOL)
        if chosen is None:
            self.system.refuse(what, cure)
        return chosen.astype(self.plain_dtype)[()]

    def __bool__(self) -> bool:
        return bool(self.cast(BOOL).known())

    def __int__(self) -> int:
        return int(self.lift(np.trunc(self.cast(FLOAT))).known())

    def __index__(self) -> int:
        if self.shape or not (self.plain_dtype.kind in "iu" or self.system.is_integer(self.data)):
            raise TypeError("only integer scalars can be indices")
        return int(self.known())

    def __floor__(self) -> int:
        return int(np.floor(self))

    def __ceil__(self) -> int:
        return int(np.ceil(self))

    __trunc__ = __int__

    def __float__(self) -> float:
        self.system.refuse_conversion("it converts a number to a plain float", _FLOAT_CURE)

    def cast(self: Any, dtype: np.dtype[Any]) -> "Array":
        """The values converted as numpy converts them. It may share memory with self."""
        if dtype is self.plain_dtype:
            return self  # type: ignore[no-any-return]
        value = Array(self.data, self.system)
        if dtype in (FLOAT, self.plain_dtype):
            return value if dtype == FLOAT else self
        if dtype.kind == "b":
            value = self.lift(np.not_equal(value, 0))
        elif dtype.kind in "iu" and not np.can_cast(self.plain_dtype, dtype):
            whole = self.lift(np.trunc(value)) if self.plain_dtype.kind == "f" else value
            return whole.wrapped(dtype)
        elif dtype.kind not in "iuf" or not np.can_cast(self.plain_dtype, dtype):
            self.system.refuse(f"it converts numbers to {dtype}", "stay in float64")
        return Array(value.data, self.system, dtype)

    def wrapped(self, dtype: np.dtype[Any]) -> "Array":
        """Whole floats as integers, which wrap around at the ends of their range."""
        value: Any = self
        self.system.require_exact(self.data)
        if dtype != np.int64:  # whose ends lie beyond what is exact
            least, span = float(np.iinfo(dtype).min), 2.0 ** (8 * dtype.itemsize)
            value = value - span * np.floor((value - least) / span)
            self.system.require_exact(value.data)
        return Array(value.data, self.system, dtype)

    def astype(self, dtype: Any, order: str = "K", *, copy: bool = True) -> Any:
        dtype = plain_dtype(dtype)
        if dtype == self.plain_dtype and not copy and order == "K":
            return self
        result = self.cast(dtype).copy(order)
        return result.plain_if_known() if dtype.kind in "biu" else result

    def item(self, *index: Any) -> Any:
        """A float, whose rules are nearer than numpy's to those of Python's int and bool."""
        place = np.arange(self.size).reshape(self.shape).item(*index)
        return self.ravel()[place].cast(FLOAT)

    def tolist(self) -> Any:
        return self.cast(FLOAT).objects().tolist()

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
        return self.holding(self.data.swapaxes(-3, -4))

    @property
    def real(self) -> "Array":
        return self  # these numbers stand for reals

    @property
    def imag(self) -> Data:
        zeros = np.zeros_like(self.data[..., 0, 0], self.plain_dtype)
        zeros.flags.writeable = False
        return zeros

    def copy(self, order: Any = "C") -> "Array":
        data = self.data.copy()
        if order != "C":
            data = laid_out(data, np.empty_like(self.data[..., 0, 0], bool, self._order(order)))
        return Array(data, self.system, self.plain_dtype)

    def __copy__(self) -> "Array":
        return self.copy("K")

    def __deepcopy__(self, memo: object) -> "Array":
        return self.copy("K")

    def _order(self, order: str | None) -> Any:
        """C, F or K."""
        order = (order or "C").upper()
        if order == "A":
            fortran = self.T.data.flags.c_contiguous and not self.data.flags.c_contiguous
            return "F" if fortran else "C"
        if order not in ("C", "F", "K"):
            raise ValueError(f"order must be one of 'C', 'F', 'A', or 'K' (got {order!r})")
        return order

    def _shareable(self) -> Data:
        """numpy's scalars are immutable, so nothing is a view of one."""
        return self.data.copy() if self.data.ndim == 2 else self.data

    def reshape(self, *shape: Any, order: str = "C") -> "Array":
        sizes = tuple(np.ravel(shape[0]).astype(int)) if len(shape) == 1 else shape
        if order != "C" and (order := self._order(order)) != "C":
            if order == "K":
                raise ValueError("order 'K' is not permitted for reshaping")
            return self.T.reshape(sizes[::-1]).T
        return self.holding(self._shareable().reshape(sizes + self.data.shape[-2:]))

    def ravel(self, order: str = "C") -> "Array":
        source = self
        if order != "C" and (order := self._order(order)) != "C":
            axes = axes_in_memory(self.data[..., 0, 0]) if order == "K" else None
            source = self.transpose(axes)
        return self.holding(
            np.ascontiguousarray(source._shareable()).reshape(-1, *self.data.shape[-2:])
        )

    def flatten(self, order: str = "C") -> "Array":
        return self.ravel(order).copy()

    def transpose(self, *axes: Any) -> "Array":
        n = self.ndim
        given = n and axes and axes[0] is not None
        order = np.arange(n)[np.ravel(axes)] if given else range(n - 1, -1, -1)
        return Array(self.data.transpose(*order, n, n + 1), self.system, self.plain_dtype)

    def fill(self, value: Any) -> None:
        self[...] = value

    def __len__(self) -> int:
        if self.data.ndim == 2:
            raise TypeError("len() of unsized object")
        return len(self.data)

    def __iter__(self) -> Iterator["Array"]:
        if self.data.ndim == 2:
            raise TypeError("iteration over a 0-d array")
        # A number is a copy, taken when its turn comes, and a row is a view, as in numpy.
        return self._each(map(np.ndarray.copy, self.data) if self.data.ndim == 3 else self.data)

    def __contains__(self: Any, value: Any) -> bool:
        return bool(np.any(self == value))

    def __getitem__(self, key: Any) -> "Array":
        simple = type(key) in (int, slice) and self.data.ndim > 2
        data = self.data[key] if simple else self._shareable()[_key(key)]
        return Array(data.copy() if data.ndim == 2 else data, self.system, self.plain_dtype)

    def __setitem__(self: Any, key: Any, value: Any) -> None:
        value = self.lift(value)
        if value.plain_dtype is not self.plain_dtype:
            value = value.cast(self.plain_dtype)
        is_mask = type(key) is Array and key.plain_dtype == BOOL and key.shape == self.shape
        if is_mask and not value.shape:
            key, value = ..., np.where(key, value, self)
        self.data[_key(key)] = value.data
        for reference, source in self.system.aliases:
            if (alias := reference()) is not None and np.may_share_memory(source.data, self.data):
                alias[...] = source.objects() if alias.dtype == OBJECT else source.known()

    # Arithmetic. The four operations on floats carry most models, so they bypass numpy's dispatch.

    def _split(self, other: Any) -> tuple[Any, bool]:
        """The other operand, ready to broadcast against `data`, and whether it is a constant."""
        if type(other) is Array and other.system is self.system:
            return other.data, False
        if type(other) in NUMBERS:
            return other, True
        other = self.operand(other)
        return (other.data, False) if type(other) is Array else (other[..., None, None], True)

    def __add__(self: Any, other: Any) -> Any:
        system = self.system
        if self.plain_dtype is not FLOAT or current_errstate() is not system.errstate:
            return np.add(self, other)
        if type(other) is Array and other.system is system:
            return Array(system.add(self.data, other.data), system)
        b, constant = (other, True) if type(other) in NUMBERS else self._split(other)
        return Array(system.shift(self.data, b) if constant else system.add(self.data, b), system)

    def __sub__(self: Any, other: Any) -> Any:
        system = self.system
        if self.plain_dtype is not FLOAT or current_errstate() is not system.errstate:
            return np.subtract(self, other)
        if type(other) is Array and other.system is system:
            return Array(system.subtract(self.data, other.data), system)
        b, constant = (other, True) if type(other) in NUMBERS else self._split(other)
        data = system.shift(self.data, 0.0 - b) if constant else system.subtract(self.data, b)
        return Array(data, system)

    def __mul__(self: Any, other: Any) -> Any:
        system = self.system
        if self.plain_dtype is not FLOAT or current_errstate() is not system.errstate:
            return np.multiply(self, other)
        if type(other) is Array and other.system is system:
            return Array(system.multiply(self.data, other.data), system)
        if type(other) in NUMBERS:
            return Array(system.scale(self.data, other), system)
        b, constant = self._split(other)
        return Array((system.scale if constant else system.multiply)(self.data, b), system)

    def __truediv__(self: Any, other: Any) -> Any:
        system = self.system
        if self.plain_dtype is not FLOAT or current_errstate() is not system.errstate:
            return np.divide(self, other)
        b, constant = self._split(other)
        return Array((system.unscale if constant else system.divide)(self.data, b), system)

    def __pow__(self: Any, other: Any) -> Any:
        square = type(other) in NUMBERS and other == 2 and self.plain_dtype is FLOAT
        return self * self if square else np.power(self, other)

    def __neg__(self: Any) -> Any:
        if self.plain_dtype is not FLOAT:
            return np.negative(self)
        return Array(self.system.negate(self.data), self.system)

    def __rsub__(self: Any, other: Any) -> Any:
        if self.plain_dtype is not FLOAT:
            return np.subtract(other, self)
        return Array(self.system.negate(self.data), self.system).__add__(other)

    def __rtruediv__(self: Any, other: Any) -> Any:
        if self.plain_dtype is not FLOAT:
            return np.divide(other, self)
        return Array(self.lift(other).data, self.system) / self

    __radd__ = __add__
    __rmul__ = __mul__

    def __round__(self, digits: int | None = None) -> Any:
        return int(np.rint(self)) if digits is None else ROUTINES[np.round](self, digits)


def common_dtype(arrays: list[Array]) -> np.dtype[Any]:
    for a in arrays:
        if a.plain_dtype is FLOAT:
            return FLOAT
    return plain_dtype(np.result_type(*{a.plain_dtype for a in arrays}))


def _holds_array(items: list[Any] | tuple[Any, ...]) -> bool:
    return any(
        type(item) is Array or (isinstance(item, list | tuple) and _holds_array(item))
        for item in items
    )


def as_index(value: Any) -> Any:
    """A position, a count or a mask, as plain values."""
    if type(value) is not Array:
        return value
    if value.plain_dtype.kind == "f":
        value.system.refuse("it indexes with a float", "convert it with int()")
    return value.known()


def _key(key: Any) -> tuple[Any, ...]:
    return (*map(as_index, key if type(key) is tuple else (key,)), *_HIDDEN)
