"""From numpy's protocols to the rules in the table (NEP 13 and NEP 18).

numpy itself decides every dtype. A keyword is honoured by a rule, or by numpy's own code on arrays
of objects, or else it is refused.
"""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .array import FLOAT, NUMBERS, OBJECT, ROUTINES, UFUNCS, Array, plain_dtype
from .layout import elementwise_layout, laid_out
from .system import Data, current_errstate
from .ufuncs import ON_BOOLEANS, ON_INTEGERS, RELATIONS, Rule

# `reduce`, `outer` and the like, whose rules take the ufunc first.
UFUNC_METHODS: dict[str, Rule] = {}

_SEQUENCES = (list, tuple)
_ON_WHOLE_NUMBERS = {"b": ON_BOOLEANS, "i": ON_INTEGERS, "u": ON_INTEGERS}
_EXACT_IN_ANY_FLOAT = frozenset({"absolute", "negative", "positive", "maximum", "minimum"})


def implements(*functions: Callable[..., Any]) -> Callable[[Rule], Rule]:
    """Enter a rule. Its parameters have numpy's names, and are those that it honours."""

    def enter(rule: Rule) -> Rule:
        ROUTINES.update(dict.fromkeys(functions, rule))
        return rule

    return enter


def apply(like: Array, ufunc: np.ufunc, inputs: Any) -> Any:
    """ufunc(*inputs). Float64 operands carry most models, and need no conversions."""
    system, rule = like.system, _on_floats(ufunc)
    if current_errstate() is not system.errstate:
        system.check_errstate()
    for a in inputs:
        if type(a) is Array:
            if a.plain_dtype is not FLOAT or a.system is not system:
                break
        elif type(a) not in NUMBERS and not (type(a) is np.ndarray and a.dtype is FLOAT):
            break
    else:
        if rule is not None:
            result = rule(ufunc, *inputs)
            if type(result) is Array and result.data.ndim < 4:
                return result
            return _ordered(result if type(result) is Array else result[()], ufunc, inputs)
    return _elementwise(like, ufunc, inputs)


@functools.cache
def _on_floats(ufunc: np.ufunc) -> Rule | None:
    """Its rule, if it takes float64 and has one result."""
    takes = any(loop.startswith("d" * ufunc.nin + "-") for loop in ufunc.types)
    return UFUNCS.get(ufunc.__name__) if takes and ufunc.nout == 1 else None


def array_ufunc(like: Array, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    if method == "__call__" and not options:
        return apply(like, ufunc, inputs)
    system, name = like.system, ufunc.__name__
    system.check_errstate()
    outs = options.pop("out", ())
    if method != "__call__":
        rule = UFUNC_METHODS.get(method)
        if rule is None or not _accepts(rule, 1 + len(inputs), tuple(options)):
            result = through_objects(like, getattr(ufunc, method), inputs, options)
        else:
            result = rule(ufunc, *inputs, **options)
        return _store(like, result, outs[0]) if outs else result
    where = options.pop("where", True)
    outs = outs or (None,) * ufunc.nout
    unset = where is not True and any(out is None for out in outs)
    if unset or not options.keys() <= {"dtype", "casting"}:
        system.refuse(f"it gives {name} an unusual option", "leave the option out")
    results = _elementwise(like, ufunc, inputs, **options)
    stored = tuple(
        _store(like, result, out, where, options.get("casting", "same_kind"))
        for result, out in zip(results if ufunc.nout > 1 else [results], outs, strict=True)
    )
    return stored if ufunc.nout > 1 else stored[0]


def _elementwise(
    like: Array, ufunc: np.ufunc, inputs: Any, dtype: Any = None, casting: str = "same_kind"
) -> Any:
    """The rule on float64 operands, with the conversions of numpy's loop before and after it."""
    if ufunc.__name__ not in UFUNCS:
        like.system.refuse(f"{ufunc.__name__} is not a function that formulagen knows", "")
    operands = list(map(like.operand, inputs))
    if Array not in map(type, operands):  # only `out` or `where` is one
        operands[0] = like.lift(operands[0])
    name, types = ufunc.__name__, tuple(map(_promotion_type, operands))
    loop = _loop(ufunc, types, dtype if dtype is None else plain_dtype(dtype), casting)
    outputs = loop[ufunc.nin :]
    if outputs[0].kind == "f" and outputs[0] is not FLOAT:
        masks = name == "multiply" and np.dtype(bool) in types
        if not (masks or name in _EXACT_IN_ANY_FLOAT):
            # Only numpy rounds so. These operands carry no derivative, or the cast would refuse.
            why = f"it computes in {outputs[0]}", "stay in float64"
            pairs = zip(operands, loop, strict=False)
            plain = [a.cast(to).known(*why) if type(a) is Array else a for a, to in pairs]
            return ufunc(*plain, dtype=dtype, casting=casting)
    floats = [_widened(a, to, name in RELATIONS) for a, to in zip(operands, loop, strict=False)]
    rule = _ON_WHOLE_NUMBERS.get(loop[0].kind, {}).get(name)
    result = rule(*floats) if rule else UFUNCS[name](ufunc, *floats)
    if ufunc.nout == 1:
        return _ordered(narrowed(result, outputs[0]), ufunc, operands)
    return tuple(_ordered(part, ufunc, operands) for part in map(narrowed, result, outputs))


def _promotion_type(operand: Any) -> Any:
    if type(operand) is Array:
        return operand.plain_dtype
    return type(operand) if type(operand) in (int, float) else operand.dtype


@functools.lru_cache(maxsize=4096)
def _loop(ufunc: np.ufunc, types: Any, dtype: Any, casting: Any) -> tuple[np.dtype[Any], ...]:
    """The dtypes of the inputs and outputs of the loop that numpy picks, or numpy's error."""
    signature = (None,) * ufunc.nin + (dtype,) * ufunc.nout
    loop = ufunc.resolve_dtypes(types + (None,) * ufunc.nout, signature=signature, casting=casting)
    return tuple(FLOAT if each.kind == "c" else plain_dtype(each) for each in loop)


def _widened(operand: Any, dtype: np.dtype[Any], comparing: bool) -> Any:
    """The operand as the loop sees it, held in float64."""
    if type(operand) is Array:
        if operand.plain_dtype is FLOAT and dtype is FLOAT:
            return operand
        return (operand if dtype.kind == "b" else operand.cast(dtype)).cast(FLOAT)
    if type(operand) is not np.ndarray:
        exact = dtype is FLOAT or (comparing and dtype.kind != "f")
        return float(operand if exact else dtype.type(operand))
    if operand.dtype.char in "dD" and dtype is FLOAT:
        return operand
    return operand.astype(dtype).astype(float)


def narrowed(result: Any, dtype: np.dtype[Any]) -> Any:
    """A result that was computed in float64, as the dtype that numpy computes it in."""
    if type(result) is not Array:
        return np.asarray(result).astype(dtype, copy=False)[()]
    if result.plain_dtype is dtype or result.plain_dtype == dtype:
        return result
    if dtype.kind == "b":
        return np.not_equal(result, 0)
    if dtype.kind in "iu":
        return result.cast(FLOAT).wrapped(dtype)
    return Array(result.data, result.system, dtype)


def _ordered(result: Any, ufunc: np.ufunc, operands: Any) -> Any:
    """The result in the memory order that numpy gives it."""
    if result.ndim < 2 or (ufunc is np.matmul and result.ndim < 4):
        return result
    arrays = [a.data if type(a) is Array else np.asarray(a)[..., None, None] for a in operands]
    data = result.data if type(result) is Array else result[..., None, None]
    if data.flags.c_contiguous and all(a.flags.c_contiguous for a in arrays):
        return result
    visible = [a[..., 0, 0] for a in arrays]
    if ufunc.signature:
        data = laid_out(data, ufunc(*(np.zeros_like(a, float) for a in visible)))
    else:
        data = elementwise_layout(data, *visible)
    return result.holding(data) if type(result) is Array else data[..., 0, 0]


def _store(like: Array, result: Any, out: Any, where: Any = True, casting: Any = "safe") -> Any:
    if out is None:
        return result
    if not (type(out) is Array or out.dtype == OBJECT or type(result) is not Array):
        like.system.refuse_conversion(
            "it stores a result in a plain array", "write a = a + b for a += b"
        )
    source, target = plain_dtype(result.dtype), plain_dtype(out.dtype)
    if not np.can_cast(source, target, casting):
        like.system.refuse(f"it stores {source} values in {target}", "convert them with astype")
    if np.broadcast_shapes(result.shape, out.shape) != out.shape:
        raise ValueError(f"an output of shape {out.shape} cannot take one of shape {result.shape}")
    result = result if where is True else np.where(where, result, out)
    as_objects = type(out) is not Array and out.dtype == OBJECT
    out[...] = like.lift(result).cast(FLOAT).objects() if as_objects else result
    return out


def array_function(like: Array, function: Rule, types: Any, args: Any, options: Any) -> Any:
    if current_errstate() is not like.system.errstate:
        like.system.check_errstate()
    if "out" in options:
        rest = {name: value for name, value in options.items() if name != "out"}
        return _store(like, function(*args, **rest), options["out"])
    rule = ROUTINES.get(function)
    if rule is not None and _accepts(rule, len(args), tuple(options)):
        result = rule(*args, **options)
        if result is not NotImplemented:
            return result
    return through_objects(like, function, args, options)


@functools.cache
def _accepts(rule: Rule, count: int, keywords: tuple[str, ...]) -> bool:
    try:
        inspect.signature(rule).bind(*range(count), **dict.fromkeys(keywords))
    except TypeError:
        return False
    return True


def mapped(function: Callable[[Any], Any], value: Any) -> Any:
    """The function of each leaf of nested lists, tuples and dicts."""
    if type(value) is dict:
        return {name: mapped(function, item) for name, item in value.items()}
    if not isinstance(value, _SEQUENCES):
        return function(value)
    build = getattr(value, "_make", type(value))  # a named tuple's
    return build([mapped(function, item) for item in value])


def leaves(value: Any) -> Iterator[Any]:
    """Those of nested lists and tuples."""
    for item in value if isinstance(value, _SEQUENCES) else (value,):
        if isinstance(item, _SEQUENCES):
            yield from leaves(item)
        else:
            yield item


def arrays_among(args: Any, options: Any) -> list[Array]:
    return [a for a in leaves((*args, *options.values())) if type(a) is Array]


def view_through(function: Rule, args: Any, options: Any) -> Any:
    """Let numpy make its views of one component, then widen them to all, so writes go through."""
    sources = arrays_among(args, options)

    def widened(view: Any) -> Any:
        for a in sources:
            if np.may_share_memory(view, a.data) or not (view.size and a.size):
                shape, strides = view.shape + a.data.shape[-2:], view.strides + a.data.strides[-2:]
                data = as_strided(view, shape, strides, writeable=view.flags.writeable)
                shared = a.shape or not view.flags.writeable  # a scalar is immutable
                return a.holding(data if shared else data.copy())
        return view

    args, options = mapped(lambda a: a.data[..., 0, 0] if type(a) is Array else a, (args, options))
    return mapped(widened, function(*args, **options))


def through_objects(like: Array, function: Rule, args: Any, options: Any) -> Any:
    """Run numpy's own code on read-only arrays of objects: slow, but exact unless it refuses."""
    system, name = like.system, function.__name__
    sources = arrays_among(args, options)
    if name == "at" or ("dtype" in options and plain_dtype(options["dtype"]) is not FLOAT):
        system.refuse(f"{name} is used in a way that formulagen does not know", "")
    # numpy orders objects by `<` alone, so only its nan functions treat a NaN among them rightly.
    unchecked = system.traced or name.startswith("nan")
    if not unchecked and any(np.count_nonzero(np.isnan(a.data[..., 0, :].real)) for a in sources):
        system.refuse(f"{name} meets a NaN", "replace it first, with np.where")
    copies: list[Data] = []

    def unpack(value: Any) -> Any:
        if type(value) is not Array:
            return value
        copies.append(value.cast(FLOAT).objects())
        copies[-1].flags.writeable = False
        return copies[-1]

    def pack(value: Any) -> Any:
        return like.operand(value) if getattr(value, "dtype", None) == OBJECT else value

    def sample(value: Any) -> Any:
        return np.ones(value.shape, value.plain_dtype) if type(value) is Array else value

    try:
        result = function(*mapped(unpack, args), **mapped(unpack, options))
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        if system.unsupported is not None:
            raise
        system.refuse(f"formulagen cannot follow {name} here ({error})".splitlines()[0], "")
    arrays = [a for a in leaves(result) if type(a) is np.ndarray and a.ndim]
    if any(np.may_share_memory(a, copy) for a in arrays for copy in copies):
        return view_through(function, args, options)
    result = mapped(pack, result)
    if all(a.plain_dtype is FLOAT for a in sources):
        return result
    expected = leaves(function(*mapped(sample, args), **mapped(sample, options)))

    def typed(value: Any) -> Any:
        dtype = plain_dtype(np.asarray(next(expected)).dtype)
        if dtype.kind == "f" and dtype is not FLOAT:
            system.refuse(f"it computes in {dtype}", "stay in float64")
        return narrowed(value, dtype) if type(value) is Array else value

    return mapped(typed, result)
