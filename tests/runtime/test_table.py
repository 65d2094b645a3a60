"""Every function in the table against numpy itself, in every number system.

The functions come from the table, and their arguments from the names of their rules' parameters.
A function for which that gives no working call fails. Each trial compares the dtype, shape, memory
order, sharing of memory, values and derivatives. A refusal is right too, but not in every trial.
"""

import functools
import inspect
import os
import random
import warnings
from typing import NamedTuple

import numpy as np
import pytest
from scipy import special

from formulagen.runtime.arrays import Array
from formulagen.runtime.arrays.array import ROUTINES, UFUNCS, plain_dtype
from formulagen.runtime.arrays.complex import Complex
from formulagen.runtime.arrays.dispatch import leaves, mapped
from formulagen.runtime.arrays.dual import Dual
from formulagen.runtime.arrays.raising import evaluate
from formulagen.runtime.arrays.taylor import Taylor
from formulagen.runtime.errors import Unsupported
from formulagen.runtime.graph import Graph, ordered
from formulagen.runtime.graph.calculus import at_kink, derivative
from formulagen.runtime.graph.tracer import Tracer

TRIALS = int(os.environ.get("FORMULAGEN_TRIALS", "5"))  # for each function
POOLS = {
    "smooth": None,
    "positive": None,
    "round": [0.0, 0.0, 0.0, 1.0, 1.0, -1.0, 2.0, 0.5, -2.5, 8.0],  # zeros, unit vectors and ties
    "nan": [np.nan, 0.3, -1.2, 1.7, 0.0],
    "infinite": [np.inf, -np.inf, np.nan, 0.3, -1.2, 0.0],
}
DTYPES = [float, float, bool, np.int64, np.uint8, np.int16, np.float32]
SHAPES = [(), (1,), (3,), (4,), (2, 3), (3, 2), (3, 3), (2, 2, 2)]
# What these make of NaN and infinity depends on the order of their steps, which numpy leaves open.
UNSPECIFIED = {np.dot, np.gradient, *(f for f in ROUTINES if f.__module__ == "numpy.linalg")} - {
    np.linalg.norm
}
LEAST_SQUARES = (np.linalg.lstsq, np.linalg.pinv)
VIEWS = [lambda a: a, lambda a: a, lambda a: a.T, lambda a: a[::-1] if a.ndim else a]


class Operand(NamedTuple):
    """The values in two tracks, and the direction in which the first moves."""

    values: np.ndarray
    other: np.ndarray
    direction: np.ndarray
    view: object
    constant: bool


class Slot:
    """An operand's place in the arguments."""

    def __init__(self, operand):
        self.operand = operand


class Maker:
    """The random arguments of one trial."""

    def __init__(self, seed, trial):
        self.pick = random.Random(seed).choice
        self.rng = np.random.default_rng(self.pick(range(2**32)))
        self.pool = list(POOLS)[trial % len(POOLS)]
        self.mixed = self.pick([False, True]) and self.pool in ("round", "positive")
        self.shape, self.slots = self.pick(SHAPES), []

    def numbers(self, shape, dtype):
        if np.dtype(dtype).kind != "f":
            return self.rng.choice([0, 0, 1, 1, 2, 3, -2, 200], shape).astype(dtype)
        if POOLS[self.pool]:
            return self.rng.choice(POOLS[self.pool], shape).astype(dtype)
        return self.rng.uniform(0.1 if self.pool == "positive" else -3, 3, shape).astype(dtype)

    def array(self, shape=None, dtype=None, form=lambda a: a):
        shape = self.shape if shape is None else shape
        constant = bool(self.slots) and self.pick([False, True])
        dtype = dtype or self.pick(DTYPES[: None if constant else -1] if self.mixed else [float])
        view = self.pick(VIEWS)
        values, other = (
            np.array(view(np.asarray(form(self.numbers(shape, dtype)))), order="C") for _ in "ab"
        )
        moves = values.dtype == float and not constant
        direction = self.rng.uniform(-1, 1, values.shape) * moves
        self.slots.append(Slot(Operand(values, other, direction, view, constant)))
        return self.slots[-1]

    def broadcasting(self):
        """An operand that broadcasts against the first."""
        if not self.slots:
            return self.array()
        number = self.pick([2, 3, -1, 0.5, 0.1, True])
        return self.pick([self.array, lambda: self.array(self.shape[-1:]), lambda: number])()

    def matrix(self):
        n = self.pick([1, 2, 3, 4])
        self.shape = (*self.pick([(), (), (2,)]), n, self.pick([n, n, n, 2]))
        if self.pool == "positive" and not self.mixed:
            return self.array(form=lambda a: a + 9 * np.eye(*a.shape[-2:]))
        return self.array()

    def factor(self, axis):
        """The second operand of a product or a solve."""
        inner = self.shape[axis:][:1]
        return self.array(self.pick([inner, (*inner, 2), (2, *inner, 2)]))

    def arguments(self, function):
        """For each name of a parameter, how to make it."""
        pick, name = self.pick, function.__name__

        def one_of(*options):
            return lambda: pick(options)

        def several():
            return [self.array(), self.array(), self.array()]

        makers = {
            "a m x v arr ary A f dst array val": self.broadcasting,
            "b y values src a_min a_max min max fill_value": self.broadcasting,
            "tup arrays choicelist": several,
            "condlist": lambda: [self.array(dtype=bool) for _ in range(3)],
            "condition where": lambda: self.array(dtype=bool),
            "axis axis1 source": one_of(0, -1, 0, 1, None),
            "axis2 destination": one_of(-1, 1),
            "axes": one_of(None, (1, 0), (0, 2, 1)),
            "keepdims copy equal_nan upper rowvar bias wrap stable": one_of(False, True),
            "dtype": one_of(
                float, float, bool, None, *[int] * (self.pool not in ("nan", "infinite"))
            ),
            "order": one_of("C", "F", "K", "A"),
            "shape new_shape newshape": lambda: pick([(2, 3), -1, (3, 3), self.shape[::-1]]),
            "n k offset decimals shift": one_of(-1, 0, 1, 2),
            "ddof repeats reps indices_or_sections edge_order": one_of(1, 2),
            "obj ind": one_of(0, [0, -1]),
            "indices": lambda: pick([np.array([0]), np.zeros(self.shape, int)]),
            "initial default left right nan posinf neginf prepend append": one_of(1, -0.7),
            "ord": one_of(None, 0, 1, 2, 3, -1, np.inf, -np.inf, "fro"),
            "rcond rtol atol": one_of(1e-9, 0.01),
            "period": one_of(None, 2.3),
            "kind": one_of(None, "stable"),
            "mode": one_of("wrap", "clip"),
            "casting": one_of("same_kind", "no"),
            "subok": one_of(False),
            "p": lambda: self.array((4,)),
            "fp": lambda: self.array((4,), form=lambda a: np.nan_to_num(a, False, 1, 2, 3)),
            "xp": lambda: self.array(
                (4,), form=lambda a: np.sort(np.nan_to_num(a, False, 1, 5, -5))
            ),
            "varargs": lambda: pick([[], [0.3], [np.cumsum(np.arange(1, 5))]]),
            "choices": lambda: [self.broadcasting(), self.broadcasting()],
            "arys": lambda: [self.array()],
        }
        makers = {key: make for names, make in makers.items() for key in names.split()}
        if function.__module__ == "numpy.linalg" and name != "norm":
            makers |= {"a": self.matrix, "b": lambda: self.factor(-2)}
        if name == "put":  # which leaves a scalar alone
            makers["a"] = lambda: self.array((3, 2))
        return makers | ({"b": lambda: self.factor(-1)} if name == "dot" else {})


def routine_call(function, maker):
    """Arguments by position or by name. numpy rejects a name that is not its own."""
    makers, args, options = maker.arguments(function), [], {}
    if function in UNSPECIFIED and maker.pool in ("nan", "infinite"):
        maker.pool = "round"
    rule = ROUTINES[function]
    generic = "args" in inspect.signature(rule).parameters  # it hands them on to numpy
    by_name = False
    for parameter in inspect.signature(function if generic else rule).parameters.values():
        optional = parameter.default is not parameter.empty
        if parameter.name == "out" or (optional and maker.pick([False, True, True])):
            by_name = True
        elif parameter.kind is parameter.VAR_POSITIONAL:
            args += makers[parameter.name]()
        elif by_name or parameter.kind is parameter.KEYWORD_ONLY or maker.pick([0, 0, 0, 0, 1]):
            options[parameter.name], by_name = makers[parameter.name](), True
        else:
            args.append(makers[parameter.name]())
    return function, args, options


def ufunc_call(ufunc, maker):
    if ufunc.signature:
        maker.shape = maker.shape or (2,)
        return ufunc, [maker.array(), maker.pick([maker.array, lambda: maker.factor(-1)])()], {}
    first = maker.array(dtype=bool if ufunc.types[0][0] == "?" and maker.mixed else None)
    method = maker.pick(["__call__"] * 9 + ["reduce", "accumulate", "outer", "at"])
    method = "outer" if method == "at" and maker.mixed else method
    if ufunc.nin == 2 and ufunc.nout == 1 and method != "__call__" and ufunc is not np.ldexp:
        rest = {"outer": lambda: [maker.array((2,))], "at": lambda: [[0, 0], maker.array(())]}
        return getattr(ufunc, method), [first, *rest.get(method, list)()], {}
    args = [first, *(maker.broadcasting() for _ in range(ufunc.nin - 1))]
    args = args[:: maker.pick([1, -1])]
    options = maker.pick([{}] * 6 + [{"dtype": float}, {"dtype": int}, {"out": first}])
    if ufunc is np.reciprocal and (options.get("dtype") or first.operand.values.dtype != float):
        first.operand.values[first.operand.values == 0] = 1  # an integer 1/0 is undefined
        first.operand.other[first.operand.other == 0] = 1
    # scipy 1.17 writes out of bounds when its own ufuncs get a mask.
    if "out" in options and hasattr(np, ufunc.__name__) and maker.pick([False, True]):
        options["where"] = maker.array(dtype=bool)
    return ufunc, args, options if maker.shape else {}


def run(call, slots, convert):
    """The results followed by the operands, which the function may have written into."""
    function, args, options = call
    values = {slot: slot.operand.view(convert(slot.operand)) for slot in slots}
    args, options = mapped(lambda v: values[v] if type(v) is Slot else v, (args, options))
    results = [value for value in leaves(function(*args, **options)) if value is not None]
    return [*results[: 3 if function is np.linalg.lstsq else None], *values.values()]


def plain(call, slots, t=0.0, track=0):
    def convert(operand):
        values = operand.other if track and not operand.constant else operand.values
        moved = values + t * operand.direction if operand.direction.any() else values
        return np.array(moved, order="C")[()] if not values.ndim else np.array(moved, order="C")

    function, *arguments = call
    if function is np.empty_like and not arguments[0]:
        raise TypeError("its first argument has no name")
    return run(
        (np.zeros_like if function is np.empty_like else function, *arguments), slots, convert
    )


class Numbers:
    """How to put operands into a numeric system, and read the results."""

    def __init__(self, system, step=1.0):
        self.system, self.step = system, step

    def operand(self, operand):
        tracks = np.stack([operand.values, operand.other][: self.system.tracks], axis=-1)
        data = self.system.from_values(tracks)
        data[..., 1:2, 0] += self.step * operand.direction[..., None]
        return Array(data, self.system, plain_dtype(operand.values.dtype))

    def values(self, array, track):
        return array.data[..., 0, track].real

    def derivatives(self, array):
        if self.system.tied:
            return []
        if self.system.dtype is complex:
            return [array.data[..., 1, 0].imag / self.step.imag]
        return [k * array.data[..., k, 0] for k in range(1, self.system.components)]


class Bounded(Numbers):
    """Taylor numbers, whose bounds must not be negative. The direction is the last of several."""

    def operand(self, operand):
        shares = np.arange(1, self.system.directions + 1) / self.system.directions
        direction = operand.direction[..., None]
        data = self.system.variable(operand.values, direction * shares, direction)
        return Array(data, self.system, plain_dtype(operand.values.dtype))

    def derivatives(self, array):
        # The root of zero is NaN, since the terms that were cut off decide its derivatives.
        if self.system.tied or np.isnan(array.data[array.data[..., 0, 0] == 0]).any():
            return []
        assert not (array.data[..., self.system.components // 2 :, :] < 0).any()
        first, second = (self.system.coefficient(array.data, k)[0][..., -1, 0] for k in (1, -1))
        return [first, second if self.system.across else 2 * second]


class Traced:
    def __init__(self):
        self.system, self.inputs, self.direction = Tracer(Graph()), {}, []

    def operand(self, operand):
        graph, nodes = self.system.graph, []
        for value, move in zip(operand.values.flat, operand.direction.flat, strict=True):
            name, moves = f"x{len(self.inputs)}", bool(move)
            nodes.append(graph.input(name, finite=bool(np.isfinite(value)), of_state=moves))
            self.inputs[nodes[-1]] = graph.lift(value)
            self.direction.append(graph.lift(move))
        return self.system.argument(nodes, operand.values)

    def evaluated(self, nodes, shape):
        """A graph folds whatever is constant."""
        known = dict(self.inputs)
        for node in ordered(nodes):
            if node.args:
                known[node] = node.graph.apply(node.op, *(known.get(a, a) for a in node.args))
        return np.reshape([known.get(node, node).value for node in nodes], shape)

    def values(self, array, track):
        return self.evaluated(self.system.nodes(array), array.shape)

    def derivatives(self, array):
        nodes = self.system.nodes(array)
        if not nodes or self.evaluated([at_kink(nodes)], ()):
            return []
        return [self.evaluated(derivative(nodes, list(self.inputs), self.direction), array.shape)]


SYSTEMS = {
    "batch": lambda: Numbers(Dual(2)),
    "dual": lambda: Numbers(Dual(1, 1, 1)),
    "second order": lambda: Numbers(Dual(2, 1, 2)),
    "complex": lambda: Numbers(Complex(2, 1), 1e-40j),
    "taylor": lambda: Bounded(Taylor(2)),
    "mixed taylor": lambda: Bounded(Taylor(1, 2, across=1)),
    "traced": Traced,
}


def differences(call, slots):
    """Each result's first two derivatives from numpy alone; NaN where two steps disagree."""

    @functools.cache
    def at(t):
        return [np.asarray(value, float) for value in plain(call, slots, t)]

    def estimates(i, h):
        a, b, c, d, e = (at(k * h)[i] for k in (-2, -1, 0, 1, 2))
        first, second = 8 * (d - b) - (e - a), 16 * (d + b) - (e + a) - 30 * c
        return np.array([first / (12 * h), second / (12 * h * h)])

    def agreed(i):
        coarse, fine = estimates(i, 2.0**-10), estimates(i, 2.0**-11)
        smooth = np.isclose(coarse, fine, 1e-6, 1e-6).all(axis=0) & (np.abs(at(0.0)[i]) < 1e6)
        return np.where(smooth, fine, np.nan)

    try:
        return [agreed(i) for i in range(len(at(0.0)))]
    except ValueError:  # the point is on the edge of the domain, or the shape changes there
        return None


def same_memory(results, count):
    """Which results are views of which of the `count` operands."""

    def matters(result, operand):
        """A scalar never changes, so a read-only view of one is as good as a copy."""
        return np.ndim(result) > 0 and (np.ndim(operand) > 0 or raw(result).flags.writeable)

    def raw(value):
        return value.data if type(value) is Array else value

    pairs = [(v, raw(v)) for v in results]
    return [
        [matters(result, operand) and np.shares_memory(a, b) for operand, b in pairs[-count:]]
        for result, a in pairs
    ]


def compare(numbers, found, expected, slopes, pool):
    for i, ours in enumerate(found):
        theirs = [np.asarray(track[i]) for track in expected]
        is_array = type(ours) is Array
        dtype = ours.plain_dtype if is_array else np.asarray(ours).dtype
        assert (dtype, np.shape(ours)) == (theirs[0].dtype, theirs[0].shape)
        for track, wanted in enumerate(theirs):
            values = numbers.values(ours, track) if is_array else np.asarray(ours)
            lenient = pool == "infinite" or np.isinf(wanted).any() or numbers.may_give_nan
            if lenient and numbers.name != "batch":  # only plain floats go on past an infinity
                wanted = np.where(np.isnan(values * 1.0), np.nan, wanted)
            np.testing.assert_allclose(values * 1.0, wanted * 1.0, 1e-9, 1e-11, equal_nan=True)
        if slopes is not None and is_array:
            for found_slope, wanted in zip(numbers.derivatives(ours), slopes[i], strict=False):
                # Where a step of the function has no derivative, NaN says so.
                chosen = ~np.isnan(wanted) & (np.isfinite(found_slope) | bool(not POOLS[pool]))
                np.testing.assert_allclose(found_slope[chosen], wanted[chosen], 1e-5, 1e-5)


def memory_order(value):
    visible = value.data[..., 0, 0] if type(value) is Array else np.asarray(value)
    strides = [abs(s) for s, n in zip(visible.strides, visible.shape, strict=True) if n > 1]
    return np.argsort(strides).tolist() if visible.size and all(strides) else None


def trial(call, maker):
    """The systems that gave numpy's answer. The others refused."""
    slots, passed, expected, errors = maker.slots, set(), [], []
    for track in (0, 1):
        try:
            expected.append(plain(call, slots, track=track))
        except (TypeError, ValueError, IndexError, OverflowError) as error:
            errors.append((track, error))
    if any(not isinstance(error, np.linalg.LinAlgError) for _, error in errors):
        return passed
    slopes = None if errors else differences(call, slots)
    for name, make in SYSTEMS.items():
        numbers = make()
        numbers.name, system = name, numbers.system
        # At the end of a domain complex steps give NaN, and so does a trace where rank is lost.
        edges = {"complex": (np.arcsin, np.arccos, np.arccosh), "traced": LEAST_SQUARES}
        numbers.may_give_nan = maker.pool == "round" or maker.mixed
        numbers.may_give_nan &= call[0] in edges.get(name, ())
        raises = any(track < system.tracks for track, _ in errors)

        def convert(operand, numbers=numbers):
            return operand.values.copy()[()] if operand.constant else numbers.operand(operand)

        try:
            found = evaluate(lambda _: run(call, slots, convert), Array(system.constant(0), system))
        except Unsupported:
            continue
        except np.linalg.LinAlgError:
            assert raises
            continue
        if raises:
            assert system.traced  # which cannot know
            continue
        try:
            compare(numbers, found, expected[: system.tracks], slopes, maker.pool)
            assert same_memory(found, len(slots)) == same_memory(expected[0], len(slots))
            assert list(map(memory_order, found)) == list(map(memory_order, expected[0]))
        except AssertionError as error:
            operands = [slot.operand.view(slot.operand.values) for slot in slots]
            error.add_note(f"In {name} numbers: {call} on {operands}")
            raise
        passed.add(name)
    return passed


FUNCTIONS = {f"{f.__module__}.{f.__name__}": f for f in ROUTINES}
FUNCTIONS |= {name: getattr(np, name, None) or getattr(special, name, None) for name in UFUNCS}
FUNCTIONS["clip"] = np._core.umath.clip
# Their results decide a shape or a branch, which one call cannot do for all tracks.
NOT_TRACED = {"numpy.allclose", "numpy.argsort", "numpy.nonzero"}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_does_as_numpy_does(name):
    function, passed = FUNCTIONS[name], set()
    if function is None:
        pytest.skip("this numpy is older than the function")
    needed = {"dual", "complex", "taylor"} if name in NOT_TRACED else set(SYSTEMS)
    make_call = ufunc_call if isinstance(function, np.ufunc) else routine_call
    worked = 0
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for number in range(60 * TRIALS):
            maker = Maker(f"{name} {number}", number)
            systems = trial(make_call(function, maker), maker)
            passed, worked = passed | systems, worked + bool(systems)
            if worked >= TRIALS and passed >= needed:
                break
    assert passed >= needed
