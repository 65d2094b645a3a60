"""What a prepared function gives, against mpmath, `fg.jacobian` and derivatives by hand."""

import math
import warnings

import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import formulagen as fg
from formulagen.prepared import function, traced

TAPE = "compiled tape"


@pytest.fixture
def no_fallback(monkeypatch):
    monkeypatch.setattr(function, "adaptive", lambda *_: pytest.fail("the trace was not used"))


def rosen(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def test_each_method_gives_each_result(method):
    x, v = np.random.default_rng(0).uniform(0.5, 1.5, (2, 5))
    p = fg.prepare(rosen, np.zeros(5), frozen=True)
    slope, curvature = optimize.rosen_der(x), optimize.rosen_hess(x)
    assert p.value(x) == pytest.approx(optimize.rosen(x), rel=1e-14)
    assert_allclose(p.gradient(x), slope, 1e-12)
    assert_allclose(p.hessian(x), curvature, 1e-11, 1e-9)
    assert_allclose(p.jvp(x, v), slope @ v, 1e-12)
    assert_allclose(p.hvp(x, v), curvature @ v, 1e-11)
    assert p.method == method


OPERATIONS = [
    lambda m, a, b: a + b,
    lambda m, a, b: a - 2 * b,
    lambda m, a, b: a * b,
    lambda m, a, b: a / (2 + m.cos(b)),
    lambda m, a, b: m.sin(a) * m.tanh(b),
    lambda m, a, b: m.exp(-a * a) + b**3,
    lambda m, a, b: (1 + a * a) ** m.sin(b),
    lambda m, a, b: abs(a - 0.123) * b,
    lambda m, a, b: (m.log(a - 0.1) if a > 0.17 else b) if m is mpmath else masked_log(a, b),
    lambda m, a, b: m.sqrt((max if m is mpmath else np.maximum)(a - 0.21, 0)) + b,
]


def masked_log(a, b):
    with np.errstate(all="ignore"):
        return np.where(a > 0.17, np.log(a - 0.1), b)


@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_random_programs_against_mpmath(seed):
    rng, m, frozen = np.random.default_rng(seed), 1 + seed % 3, bool(seed % 2)
    steps = [(rng.choice(OPERATIONS), *rng.integers(0, 4 + i, 2)) for i in range(6)]

    def f(x, module=np):
        values = list(x)
        for operation, i, j in steps:
            values.append(operation(module, values[i], values[j]))
        return values[-m:]

    def exact(k, *axes):
        with mpmath.workdps(40):
            orders = np.bincount(axes, minlength=4).tolist()
            return float(mpmath.diff(lambda *x: f(x, mpmath)[k], x.tolist(), orders))

    x0, x, v = rng.uniform(-1, 1, (3, 4))
    J = np.array([exact(*index) for index in np.ndindex(m, 4)]).reshape(m, 4)
    H = np.array([exact(0, *index) for index in np.ndindex(4, 4)]).reshape(4, 4)
    p = fg.prepare(f, x0, frozen=frozen)
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(function, "adaptive")
        results = p.jacobian(x), p.jvp(x, v)
        if any(step[0] is OPERATIONS[-1] for step in steps):
            patch.undo()  # the curvature of √0 is ∞ · 0 in the graph, and is left to `hessian`
        results += p.hessian(x)[0], p.hvp(x, v)[0]
    for found, expected in zip(results, (J, J @ v, H, H @ v), strict=True):
        assert_allclose(found, expected, 1e-10, 1e-12)


@pytest.mark.parametrize(
    ("f", "x"),
    [
        (np.sin, 0.3),
        (lambda x: x[0] ** 3, 2),
        (lambda x: 3.0, [1, 2]),
        (lambda x: x @ x.T, [[1, 2, 3], [4, 5, 7]]),
        (np.linalg.det, [[1, 2], [4, 5]]),
        (lambda x: np.linalg.solve(np.diag(x) + 1, x), [1, 2, 4]),
        (lambda x: [x[0] * x[1]], [1, 2]),
        (lambda x: np.interp(x, np.arange(9), np.arange(9) ** 2) * x, [1.5, 6.2]),
        (lambda x: math.exp(x[0]) * x[1] if x[0] > x[1] else x[1] % 1.5, [1, 2]),
        (lambda x: np.exp(1j * x), [1, 2]),
    ],
)
def test_shapes_and_values_are_those_of_jacobian(f, x):
    p, v = fg.prepare(f, x, frozen=True), np.ones_like(np.atleast_1d(x))
    J, H = fg.jacobian(f, x).value, fg.hessian(f, x).value
    pairs = [(p.jacobian(x), J), (p.hessian(x), H), (p.value(x), np.asarray(f(1.0 * v * x)))]
    pairs += [(p.jvp(x, v), np.tensordot(J, v, v.ndim)), (p.hvp(x, v), np.tensordot(H, v, v.ndim))]
    for found, expected in pairs:
        assert_allclose(found, expected, 1e-9, 1e-9, strict=True)
    assert p.method == ("adaptive" if J.dtype == complex else TAPE)


@pytest.mark.parametrize("room", [1_000_000, 700])
def test_dense_products_with_data_in_args(room, monkeypatch, no_fallback):
    """With little room, the Hessian comes column by column."""
    monkeypatch.setattr(traced, "MAX_DERIVED_NODES", room + 1500)
    rng = np.random.default_rng(0)
    (A, B), x = rng.normal(size=(2, 40, 10)), rng.normal(size=10)
    p = fg.prepare(lambda x, A: np.sum(np.sin(A @ x)), x, (A,))
    assert_allclose(p.gradient(x, B), np.cos(B @ x) @ B, 1e-11)
    assert_allclose(p.hessian(x, B), -(B.T * np.sin(B @ x)) @ B, 1e-10)
    q = fg.prepare(lambda x: np.sin(A @ x), x)
    assert_allclose(q.jacobian(x), np.cos(A @ x)[:, None] * A, 1e-11)
    assert p.method == q.method == TAPE


def test_tables_and_dense_products(method):
    A, knots = np.random.default_rng(0).normal(size=(21, 10)), np.arange(-20.0, 20)
    p = fg.prepare(lambda x: np.interp((A @ x)[0], knots, knots**2), np.ones(10), frozen=True)
    x = np.linspace(-1, 1, 10)
    assert_allclose(p.gradient(x), (2 * np.floor(A[0] @ x) + 1) * A[0], 1e-10)
    assert p.method == method


def test_products_of_a_long_function_that_does_not_trace():
    x, v = np.random.default_rng(0).uniform(0.5, 1.5, (2, 45))
    p = fg.prepare(lambda x: rosen(np.sort(x)[np.argsort(np.argsort(x))]), x)
    assert_allclose(p.jvp(x, 1e9 * v), 1e9 * optimize.rosen_der(x) @ v, 1e-9)
    assert_allclose(p.hvp(x, v), optimize.rosen_hess(x) @ v, 1e-8, 1e-6)
    assert p.method == "adaptive"


def test_sparse_results_keep_entries_that_vanish(method):
    p = fg.prepare(lambda x: x[1:] * x[:-1], np.zeros(6), sparse=True)
    first, again = p.jacobian(np.zeros(6)), p.jacobian(x := np.arange(6.0))
    assert isinstance(first, sp.csr_array) and first.nnz == 10
    first.eliminate_zeros()
    assert_allclose(again.toarray(), (np.diag(x[1:], 0) @ np.eye(5, 6)) + np.diag(x[:-1], 1)[:-1])
    assert p.jacobian(x).nnz == 10 and p.method == method


def test_a_sparse_hessian_and_a_sparse_kink():
    x = np.linspace(0, 1, 30)
    H = fg.prepare(rosen, x, sparse=True).hessian(x)
    assert H.nnz == 88 and (H != H.T).nnz == 0
    assert_allclose(H.toarray(), optimize.rosen_hess(x), 1e-12)
    with pytest.warns(fg.DerivativeWarning, match="kink"):
        J = fg.prepare(lambda x: np.maximum(x, 0), x, sparse=True).jacobian(x)
    assert J.nnz == 30 and J.diagonal() == pytest.approx([0.5] + [1] * 29)


@pytest.mark.filterwarnings("ignore::formulagen.DerivativeWarning")
@pytest.mark.parametrize(
    ("f", "slope"),
    [
        (lambda x: np.maximum(np.maximum(x[0], 0), 0), 0.5),
        (lambda x: x[0] if x[0] > 0 else -3 * x[0], -1),
        (lambda x: np.cbrt(x[0] ** 3), 1),
        (lambda x: np.sin(x[0]) / x[0] + x[0] if x[0] else 1.0, 1),
        (lambda x: np.floor(x[0]), np.nan),
    ],
)
def test_a_singular_point_is_left_to_gradient(f, slope):
    p = fg.prepare(f, [0.5], frozen=True)
    assert_allclose(p.gradient([0.0]), [slope], 1e-7)
    assert p.method == TAPE


@pytest.mark.parametrize("frozen", [False, True])
def test_it_raises_where_f_does(frozen):
    def f(x):
        if x[1] < 0:
            raise KeyError("negative")
        return math.log(x[0]) + 1 / (1 + math.exp(x[1]))

    p = fg.prepare(f, [1, 1], frozen=frozen)
    for x, error in (([-1, 1], ValueError), ([1, -1], KeyError), ([1, 1e3], OverflowError)):
        for result in (p.value, p.gradient, p.hessian):
            with pytest.raises(error, match=r"math|positive|negative"):
                result(x)
    assert p.method == TAPE and p.gradient([2, 0.0001])[0] == 0.5


def kepler(x):
    E = x[0]
    for _ in range(60):
        if abs(E - 0.5 * np.sin(E) - x[0]) < 1e-14:
            break
        E = x[0] + 0.5 * np.sin(E)
    return E


def bisection(x):
    low, high = 0.0, 4.0
    for _ in range(55):
        middle = (low + high) / 2
        above = middle * middle > x[0]
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return low


def masked_kepler(x):
    E = x[0]
    for _ in range(60):
        step = x[0] + 0.5 * np.sin(E) - E
        E = np.where(abs(step) < 1e-14, E, E + step)
    return E


def halving(x):
    root = 2.0
    for k in range(55):
        root = root + np.sign(x[0] - root * root) / 2**k
    return root


@pytest.mark.parametrize(
    ("f", "x", "slope"),
    [(kepler, 0, 2), (masked_kepler, 0, 2), (bisection, 2, 8**-0.5), (halving, 2, 8**-0.5)],
)
def test_a_solver_gets_the_slope_of_its_limit(f, x, slope):
    p = fg.prepare(f, [1.0], frozen=True)
    assert "branches in a loop" in repr(p)
    assert_allclose(p.gradient([x]), [slope], 1e-7)


def test_checking_a_solver_is_quiet_and_leaves_the_warning_filters_alone():
    seen = []

    def coarse(x):
        seen.append(list(warnings.filters))
        return np.round(halving(x), 5)

    with warnings.catch_warnings(record=True, action="always") as caught:
        own = list(warnings.filters)
        assert "branches in a loop" in repr(fg.prepare(coarse, [2.0]))
    assert not caught and all(filters == own for filters in seen)


def test_a_loop_over_the_elements_is_traced(no_fallback):
    p = fg.prepare(lambda x: sum(a * a if a > 0 else -a for a in x), np.ones(4))
    assert p.gradient([3, -1, 2, -5]).tolist() == [6, -1, 4, -1]


def test_a_simulation_with_limits_is_traced(no_fallback):
    def f(x):
        level = x[0]
        for _ in range(20):
            level = np.clip(0.9 * level + x[1], -50, 50)
        return level

    assert_allclose(fg.prepare(f, [1, 1]).gradient([2, 1]), [0.9**20, 10 * (1 - 0.9**20)], 1e-13)
