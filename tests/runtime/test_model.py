"""Functions that convert their numbers stay exact, and the process is left as it was."""

import functools
import gc
import importlib
import math
import os
import pickle
import subprocess
import sys
import threading
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor
from math import sin
from types import ModuleType

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import zeros
from scipy import special

import formulagen as fg
from formulagen.generated import central
from formulagen.runtime.arrays import Array
from formulagen.runtime.arrays.complex import Complex
from formulagen.runtime.arrays.dual import Dual
from formulagen.runtime.errors import Unsupported
from formulagen.runtime.graph import Graph
from formulagen.runtime.graph.tracer import Tracer
from formulagen.runtime.model import call
from formulagen.runtime.model.needs import needs_of

pytestmark = pytest.mark.filterwarnings("error")

X = np.array([0.6, 0.8])
NUMPY = sys.modules["numpy"]


def stepped(f, x=X):
    """The Jacobian from one call, with no fallback."""
    points = np.column_stack([x, x[:, None] + 1e-30j * np.eye(len(x))])
    return call(f, Array(points[..., None], Complex(len(x) + 1, 1))).data[..., 1:, 0].imag * 1e30


def dual(f, x=X):
    data = np.column_stack([x, np.eye(len(x))])
    return call(f, Array(data[..., None], Dual(1, len(x), 1))).data[..., 1:, 0]


def traced(f):
    graph = Graph()
    tracer = Tracer(graph)
    return tracer.nodes(call(f, tracer.array(graph.vector("x", 2), (2,))))


def assert_untouched():
    assert np is NUMPY and zeros is NUMPY.zeros and sin is sys.modules["math"].sin
    assert type(math) is ModuleType


def assert_exact(f):
    expected = central.jacobian(lambda x: np.ravel(f(x)), X)
    for method in (stepped, dual, stepped):
        assert method(f).reshape(-1, 2) == pytest.approx(expected, abs=1e-7)
    assert any(node.of_state for node in traced(f))
    assert_untouched()


def buffered(x):
    out = zeros(2)
    out[0] = sin(x[0]) * x[1]
    return out


def several_buffers(x):
    F, total, row = 2 * np.eye(2), np.zeros(2), np.array([1.0, 2.0])
    F[0][1] = x[0]
    total += x
    row.fill(x[1])
    D, out = np.full((2, 2), 0.5), np.empty(2)
    np.multiply(x, x, out=out)
    for M in (D, np.ones((2, 2))):
        M[1, 1] = x[1]
    return F @ D @ (total * row + out)


def imports_inside(x):
    from math import cos

    import numpy as xp

    out = xp.zeros(2)
    out[1] = cos(x[0]) * x[1]
    return out


def closure():
    import numpy as xp

    return lambda x: xp.array([x[0] * x[1], 1], dtype=float)


def unit(q):
    q = np.asarray(q)
    q /= np.sqrt(q @ q)


def normalised(x):
    y = x.copy()
    unit(y)
    return y


def with_type_tests(x):
    y = np.asarray(x, np.float64)
    assert isinstance(np.float64(1), np.float64) and np.ones(1).dtype == np.float64
    assert np.issubdtype(np.float64, np.floating) and np.finfo(np.float64).eps
    return y * y


class Model:
    backend = np

    def __init__(self):
        self.xp = np

    def __call__(self, x):
        return self.step(x)

    def step(self, x):
        return self.xp.asarray(x, float) * self.backend.array([x[1], 1], float)


CONVERTING = {
    "buffer": buffered,
    "several buffers": several_buffers,
    "imports inside": imports_inside,
    "closure": closure(),
    "default": lambda x, xp=np, cos=math.cos: xp.asarray(x, float) * cos(x[0]),
    "partial": functools.partial(lambda a, x: a * buffered(x), 3),
    "object": Model(),
    "method": Model().step,
    "write through asarray": normalised,
    "types": with_type_tests,
    "list": lambda x: np.exp([x[0], 1.0]),
    "sum of a list": lambda x: np.sum([x[0], x[1]]) * np.float64(x[0]),
    "method of a ufunc": lambda x: np.arctan2.outer([x[0], 1.0], [x[1], 2.0]),
    "keyword": lambda x: np.linalg.norm(x=[x[0], 4.0]),
    "ragged": lambda x: np.arctan(np.concatenate([[x[0]], [x[1], 1.0]])),
    "blocks": lambda x: np.linalg.inv(np.block([[np.array([[x[0]]]), 1.0], [0.0, x[1]]])),
    "full": lambda x: np.full(2, x[0], float) * x,
    "math": lambda x: math.atan2(*x) * math.hypot(*x, 1) + math.log(x[0], 3) + math.pow(2, x[1]),
    "math with a domain": lambda x: math.sqrt(x[0]) * math.exp(x[1]),
    "math by map": lambda x: list(map(math.tanh, x)),
}
exec("def one_line(x):\n import math as m; return m.sin(x[0])", scope := {})
if sys.version_info < (3, 13):
    CONVERTING["import and use on a line"] = scope["one_line"]


@pytest.mark.parametrize("name", CONVERTING)
def test_a_function_that_converts_its_numbers_is_exact(name):
    assert_exact(CONVERTING[name])


def test_a_write_through_asarray_reaches_the_argument():
    expected = np.array([[0.64, -0.48], [-0.48, 0.36]])
    assert stepped(normalised) == pytest.approx(expected, abs=1e-15)
    assert fg.jacobian(normalised, X).value == pytest.approx(expected, abs=1e-14)


def test_asarray_makes_objects_only_once():
    types = []

    def f(x):
        types.append(type(y := np.asarray(x)))
        return y @ y

    assert stepped(f) == pytest.approx(2 * X) and stepped(f) == pytest.approx(2 * X)
    assert types == [np.ndarray, Array, Array]


@pytest.mark.parametrize("otherwise", [lambda: 0.0, lambda: 1 / 0])
def test_a_function_that_needs_a_true_ndarray_keeps_it(otherwise):
    def f(x):
        y = np.asarray(x)
        return y @ y if isinstance(y, np.ndarray) else otherwise()

    assert stepped(f) == pytest.approx(2 * X) and stepped(f) == pytest.approx(2 * X)


def test_closures_and_attributes_are_restored():
    f, model = closure(), Model()
    stepped(f), stepped(model)
    assert f.__closure__[0].cell_contents is model.xp is Model.backend is NUMPY


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.sampled_from(["sin", "atan", "exp", "log", "sqrt", "acosh", "cbrt"]), st.floats(1.1, 9))
def test_maths_functions_have_exact_derivatives(name, x):
    found = stepped(lambda v: getattr(math, name)(v[0]), np.array([x]))
    assert found == pytest.approx(float(mpmath.diff(getattr(mpmath, name), x)), rel=1e-13)


@pytest.mark.parametrize("method", [stepped, dual])
def test_math_raises_outside_its_domain(method):
    def f(x):
        try:
            return math.sqrt(-x[0])
        except ValueError:
            return 3 * x[1]

    with np.errstate(all="ignore"):
        assert method(f) == pytest.approx([0, 3])


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Writes a module of the user's, which is not yet imported."""
    monkeypatch.syspath_prepend(tmp_path)
    yield lambda name, text: (tmp_path / f"{name}.py").write_text(text)
    for path in tmp_path.glob("*.py"):
        sys.modules.pop(path.stem, None)


def test_a_buffer_from_a_module_that_no_traceback_shows(module):
    module("blanks", "from numpy import zeros\ndef blank(): return zeros(2)")
    helper = importlib.import_module("blanks")

    def f(x):
        out = helper.blank()
        out[0] = x[0] * x[1]
        return out

    assert_exact(f)
    assert helper.zeros is np.zeros


def test_a_module_imported_meanwhile_keeps_nothing(module):
    module("early", "from numpy import eye, zeros\ndef blank(): return zeros(2)")
    module("late", "from early import *\nfrom numpy import ones\nI = eye(2)\nZ = zeros(2)")
    early = importlib.import_module("early")

    def f(x):
        out = early.blank()
        out[0] = x[0]
        return importlib.import_module("late").I @ out

    traced(f)
    late = sys.modules["late"]
    assert late.zeros is np.zeros and late.ones is np.ones
    assert type(late.I) is type(late.Z) is np.ndarray


@pytest.mark.parametrize("method", [stepped, dual, traced])
def test_caches_keep_plain_arrays(method):
    store, holder = {}, Model()

    def blank():
        return np.zeros(2)

    @functools.cache
    def cached(scale):
        return scale * np.eye(2) + blank()

    def f(x):
        holder.last = np.ones(2)
        before, out = cached(math.floor(1.5)), blank()
        out[0] = math.sin(x[0])
        if "late" not in store:
            store["late"] = blank()
        return before @ cached(2) @ out + store["late"] + holder.last

    for _ in range(2):  # the second time with empty caches, but knowing what f needs
        cached.cache_clear(), store.clear()
        method(f)
        assert {type(a) for a in (cached(1), cached(2), store["late"], holder.last)} == {np.ndarray}


@pytest.mark.parametrize("lazy", [False, True])
def test_a_buffer_that_is_kept_never_holds_a_step(lazy):
    holder = Model()

    def f(x):
        math.sin(x[0])
        if not (lazy and hasattr(holder, "out")):
            holder.out = np.zeros(2)
        holder.out[0] = x[0] * x[1]
        return holder.out

    for _ in range(2):
        with pytest.raises((TypeError, ValueError)):
            stepped(f)
        assert type(holder.out) is np.ndarray


@pytest.mark.parametrize("f", [buffered, imports_inside, lambda x: float(x[0])])
def test_a_failure_is_paid_for_once(f):
    calls = []

    def counted(x):
        calls.append(1)
        return f(x)

    for _ in range(2):
        calls.clear()
        try:
            stepped(counted)
        except Unsupported:
            assert f.__name__ == "<lambda>"
    assert len(calls) == 1


@pytest.mark.parametrize("f", [lambda x: special.jv(0, x), lambda x: 1 / 0])
def test_other_failures_are_not_tried_again(f):
    calls = []
    with pytest.raises((Unsupported, ZeroDivisionError)):
        stepped(lambda x: calls.append(1) or f(x))
    assert len(calls) == 1


def test_the_record_does_not_keep_a_function_alive():
    namespace = {"math": math}
    exec("def f(x): return math.sin(x[0])", namespace)
    stepped(namespace["f"])
    alive = weakref.ref(namespace["f"])
    del namespace
    gc.collect()
    assert alive() is None


def test_objects_of_one_class_have_their_own_records():
    class Bound:
        def __call__(self, x):
            return x

    first, second = Bound(), Bound()
    assert needs_of(first) is needs_of(first) is not needs_of(second)


def meanwhile(action):
    """The result of `action`, run from within a call that has proxies."""
    results = []

    def f(x):
        out = zeros(1)
        out[0] = sin(np.asarray(x, float)[0])
        assert np is not NUMPY
        results.append(action())
        return out

    stepped(f)
    return results[0]


def test_another_thread_sees_the_originals():
    def look():
        assert np.asarray is NUMPY.asarray and type(zeros(1)) is np.ndarray
        return pickle.loads(pickle.dumps([np.linalg.norm, zeros, np]))

    with ThreadPoolExecutor(1) as pool:
        found = meanwhile(lambda: pool.submit(look).result())
    assert list(map(id, found)) == [id(np.linalg.norm), id(np.zeros), id(np)]


def test_the_libraries_never_change():
    def contents():
        modules = (sys.modules[name] for name in ("numpy", "numpy.linalg", "math"))
        return [[id(value) for value in vars(module).values()] for module in modules]

    buffered(X)
    assert meanwhile(contents) == contents()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_has_the_originals():
    def fork():
        if not (child := os.fork()):
            os._exit(np is not NUMPY or zeros is not NUMPY.zeros)
        return os.waitpid(child, 0)[1]

    assert meanwhile(fork) == 0


def test_ctrl_c_leaves_nothing():
    def interrupt():
        raise KeyboardInterrupt

    before = sys.gettrace(), sys.excepthook
    with pytest.raises(KeyboardInterrupt):
        meanwhile(interrupt)
    assert_untouched()
    assert (sys.gettrace(), sys.excepthook) == before


def test_threads_share_a_function():
    start = threading.Barrier(4)

    def work(_):
        start.wait()
        return [stepped(several_buffers) for _ in range(20)]

    with ThreadPoolExecutor(4) as pool:
        results = np.concatenate(list(pool.map(work, range(4))))
    assert (results == stepped(several_buffers)).all()
    assert_untouched()


def test_bare_complex_numbers_leave_the_warnings_filters_alone():
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(fg.derivative, [lambda x: special.jv(0, x)] * 8, [1.5] * 8))
    for result in results:
        assert result.method == "complex circle"
        assert result.value == pytest.approx(-special.j1(1.5), rel=1e-13)
    assert warnings.filters == before


@pytest.mark.parametrize("action", ["default", "always", "ignore"])
def test_a_dropped_imaginary_part_is_neither_shown_nor_trusted(action):
    def f(x):
        return special.jv(0, x) + float(x) ** 2

    with warnings.catch_warnings(record=True, action=action) as caught:
        for _ in range(2):
            assert fg.derivative(f, 1.5).value == pytest.approx(3 - special.j1(1.5), rel=1e-10)
        assert not caught
        f(np.complex128(1))  # the user's own warning still comes
        assert len(caught) == (action != "ignore")


def test_a_solver_prints_nothing():
    script = """
import numpy as np, formulagen as fg
from scipy.integrate import odeint, quad
from scipy.optimize import fsolve
print(fg.derivative(lambda p: fsolve(lambda z: z * np.exp(z) - p, 1.0)[0], 0.7).value)
fg.derivative(lambda p: odeint(lambda y, t: -p * y, 1.0, [0, 1], rtol=1e-12)[1, 0], 0.7)
fg.derivative(lambda p: quad(lambda t: np.exp(p * t), 0, 1)[0], 0.7)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    root = special.lambertw(0.7).real
    assert not done.stderr
    assert float(done.stdout) == pytest.approx(root / (0.7 * (1 + root)), rel=1e-7)
