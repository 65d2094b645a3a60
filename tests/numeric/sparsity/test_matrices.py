"""Sparse Jacobians and Hessians, against mpmath, closed forms and the dense results."""

import math
import re
import tracemalloc

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import rosen_hess

import formulagen as fg

pytestmark = pytest.mark.filterwarnings("error")
ORDERS = pytest.mark.parametrize("derivative", [fg.jacobian, fg.hessian])


class Counted:
    """f with a record of its calls. If `opaque`, it takes nothing but plain real arrays."""

    def __init__(self, f, opaque=False):
        self.f, self.opaque, self.calls, self.low, self.high = f, opaque, 0, np.inf, -np.inf

    def __call__(self, x, *args):
        self.calls += 1
        if self.opaque:
            x = np.frombuffer(memoryview(x.copy()), float).reshape(x.shape)
            self.low, self.high = np.minimum(self.low, x), np.maximum(self.high, x)
        return self.f(x, *args)


def band(n):
    return sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))


def chain(x, rate=1.0):
    padded = np.concatenate([0 * x[:1], x, 0 * x[:1]])
    return padded[:-2] - 2 * x + np.sin(padded[2:]) + np.exp(rate * x)


def chain_jacobian(x, rate=1.0):
    diagonals = [np.ones(len(x) - 1), rate * np.exp(rate * x) - 2, np.cos(x[1:])]
    return sparse.diags_array(diagonals, offsets=[-1, 0, 1])


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2, axis=0)


def assert_covers(result, exact, tolerance):
    """`exact` is itself rounded."""
    assert isinstance(result.value, sparse.csr_array) and isinstance(result.error, sparse.csr_array)
    exact = sparse.csr_array(exact)
    assert (abs(result.value - exact) - result.error - 4e-16 * abs(exact)).max() <= 0
    assert result.error.max() <= tolerance * abs(exact).max()


def entries(matrix):
    return set(zip(*(each.tolist() for each in matrix.tocoo().coords), strict=True))


def random_terms(rng, n, count):
    """Each term is a function of x and of a module, numpy or mpmath."""
    forms = [
        lambda a, b, c, m: c * a * b,
        lambda a, b, c, m: m.sin(c * a + b),
        lambda a, b, c, m: m.exp(c * a) / (3 + b * b),
        lambda a, b, c, m: m.log(1 + a * a) - c * b / 3,
        lambda a, b, c, m: m.sqrt(2 + a * a) ** c * m.tanh(b),
    ]

    def term(form, i, j, c):
        return lambda x, m: form(x[i], x[j], c, m)

    places = rng.integers(n, size=(count, 2)).tolist()
    return [term(rng.choice(forms), i, j, rng.normal()) for i, j in places]


def exact_partial(f, x, *places):
    with mp.workdps(40):
        orders = np.bincount(places, minlength=len(x)).tolist()
        return float(mp.chop(mp.diff(lambda *z: f(z, mp), x.tolist(), orders), 1e-30))


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(1, 7), st.integers(1, 7))
def test_random_jacobians(seed, m, n):
    rng = np.random.default_rng(seed)
    x, terms = rng.normal(size=n), random_terms(rng, n, m)
    exact = np.array([[exact_partial(term, x, j) for j in range(n)] for term in terms])

    def f(x):
        return np.array([term(x, np) for term in terms])

    detected = fg.jacobian(f, x, sparsity="detect")
    assert entries(detected.value) == entries(sparse.coo_array(exact))
    assert_covers(detected, exact, 1e-12)
    assert np.allclose(detected, fg.jacobian(f, x), 1e-12, 1e-14)
    for method in ("complex", "real"):
        result = fg.jacobian(f, x, sparsity=exact, method=method)
        assert method in result.method
        assert_covers(result, exact, 1e-7)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(2, 6))
def test_random_hessians(seed, n):
    rng = np.random.default_rng(seed)
    x, terms = rng.normal(size=n), random_terms(rng, n, n)

    def f(x, module=np):
        return sum(term(x, module) for term in terms)

    exact = np.array([[exact_partial(f, x, i, j) for j in range(n)] for i in range(n)])
    detected = fg.hessian(f, x, sparsity="detect")
    assert detected.method == "taylor" and entries(detected.value) >= entries(
        sparse.coo_array(exact)
    )
    assert_covers(detected, exact, 1e-12)
    assert (detected.value != detected.value.T).nnz == 0
    assert_covers(fg.hessian(f, x, sparsity=np.tril(exact), method="real"), exact, 1e-6)


@pytest.mark.parametrize("opaque", [False, True])
@pytest.mark.parametrize("point", ["normal", "wave", "zero"])
def test_a_long_band_takes_few_calls_and_little_memory(opaque, point):
    n, f = 10_000, Counted(chain, opaque)
    wave = np.sin(np.linspace(0, np.pi, n))
    x = {"normal": np.random.default_rng(1).normal(size=n), "wave": wave, "zero": 0 * wave}[point]
    tracemalloc.start()
    try:
        result = fg.jacobian(f, x, sparsity=band(n))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert f.calls <= (40 if opaque else 8) and peak < 50e6
    assert ("real" if opaque else "taylor") in result.method
    result.error.data += 4e-16  # the closed form cancels
    assert_covers(result, chain_jacobian(x), 1e-8 if opaque else 1e-14)


def test_long_hessians_take_few_calls():
    x = np.linspace(0.5, 1.5, 1000)
    f = Counted(rosenbrock)
    result = fg.hessian(f, x, sparsity="detect")
    assert f.calls <= 4 and result.value.nnz == 2998
    assert_covers(result, rosen_hess(x), 1e-13)
    exact = 2 * x[0] * np.eye(1000)
    exact[0] = exact[:, 0] = 2 * x
    exact[0, 0] = 0
    f = Counted(lambda x: x[0] * np.sum(x[1:] ** 2))
    assert_covers(fg.hessian(f, x, sparsity=np.triu(exact)), exact, 1e-14)
    assert f.calls <= 4


@pytest.mark.parametrize("options", [{}, {"method": "real"}, {"method": "complex"}])
@pytest.mark.parametrize("sized", [True, False], ids=["x shows the scale", "x is zero"])
def test_columns_of_one_colour_keep_their_own_scales(options, sized):
    scale = 10.0 ** np.array([-9, 6, 0, -4, 2, -7, 1])
    result = fg.jacobian(lambda x: np.exp(x / scale), scale * sized, sparsity=np.eye(7), **options)
    exact = np.exp(1.0 * sized) / scale
    assert (abs(result.value.data - exact) <= result.error.data + 3e-16 * exact).all()
    assert (result.error.data < 1e-7 * exact).all()


@ORDERS
def test_bounds_and_max_step_hold(derivative):
    x = np.array([0.0, 1.0, 0.5, 1e-7, 1.0, 0.0])
    plain, exact = (
        (chain, chain_jacobian) if derivative is fg.jacobian else (rosenbrock, rosen_hess)
    )
    f = Counted(plain, opaque=True)
    assert_covers(derivative(f, x, sparsity=band(6), bounds=(0, 1), max_step=0.01), exact(x), 1e-5)
    assert (f.low >= np.maximum(x - 0.01, 0)).all() and (f.high <= np.minimum(x + 0.01, 1)).all()


@pytest.mark.parametrize("method", ["auto", "complex", "real"])
def test_args_vectorized_and_workers(method):
    def f(x, rate):
        assert x.ndim == 2
        return chain(x, rate)

    def mapped(function, jobs):
        used.append(True)
        return map(function, jobs)

    x, used = np.linspace(0.1, 1, 8), []
    options = {"args": (2.0,), "vectorized": True, "method": method, "sparsity": "detect"}
    result = fg.jacobian(f, x, **options)
    assert_covers(result, chain_jacobian(x, 2.0), 1e-9)
    assert np.array_equal(fg.jacobian(f, x, workers=mapped, **options), result)
    assert used or method == "auto"  # which needs one call for all three colours
    result = fg.hessian(lambda x, c: c * rosenbrock(x[:, :]), x, **options)
    assert_covers(result, 2 * rosen_hess(x), 1e-8)


def test_noise_is_covered():
    x = np.linspace(0.5, 1.5, 300)
    f = Counted(lambda x: (np.sin(x) + 1e4) - 1e4, opaque=True)
    assert_covers(fg.jacobian(f, x, sparsity=sparse.eye_array(300)), np.diag(np.cos(x)), 1e-7)


@pytest.mark.parametrize(
    "form",
    [np.array, np.ndarray.tolist, lambda a: a != 0, sparse.coo_matrix, sparse.csc_array,
     sparse.lil_array, sparse.dok_array, lambda a: -a.astype(int)],
)  # fmt: skip
def test_forms_of_a_pattern(form):
    x = np.linspace(0.1, 1, 4)
    assert_covers(fg.jacobian(chain, x, sparsity=form(band(4).toarray())), chain_jacobian(x), 1e-14)


def test_a_stored_zero_is_an_entry():
    def f(x):
        return x[:-1] * x[1:]

    first = fg.jacobian(f, np.zeros(3), sparsity="detect").value
    assert first.nnz == 4 and not first.data.any()
    for pattern in (first, 0 * sparse.diags_array([1.0, 1.0], offsets=[0, 1], shape=(2, 3))):
        assert np.array_equal(fg.jacobian(f, [1, 2, 3], sparsity=pattern), [[2, 1, 0], [0, 3, 2]])


@ORDERS
@pytest.mark.parametrize("opaque", [False, True])
@pytest.mark.parametrize("place", [(2, 9), (2, 10), (11, 0)])
def test_a_missing_entry_is_named(derivative, opaque, place):
    i, j = place

    def f(x):
        if derivative is fg.hessian:
            return rosenbrock(x) + 1e-2 * x[i] * x[j]
        return chain(x) + 1e-6 * x[j] * (np.arange(12) == i)

    with pytest.raises(fg.FormulagenError, match="misses the entry") as caught:
        derivative(Counted(f, opaque), np.linspace(0.1, 1, 12), sparsity=band(12))
    named = tuple(map(int, re.findall(r"\d+", str(caught.value))))
    assert named == place or (derivative is fg.hessian and named == (j, i))


@ORDERS
@pytest.mark.parametrize("method", ["auto", "real"])
def test_empty_patterns(derivative, method):
    shape = (1, 3) if derivative is fg.jacobian else (3, 3)
    for pattern in ("detect", np.zeros(shape)):
        result = derivative(lambda x: 2.0, np.ones(3), sparsity=pattern, method=method)
        assert result.value.shape == shape and result.value.nnz == 0
    with pytest.raises(fg.FormulagenError, match=r"\[[01], 1\]"):
        derivative(lambda x: x[1] ** 2, np.ones(3), sparsity=np.zeros(shape), method=method)


@ORDERS
@pytest.mark.parametrize(
    ("pattern", "message"),
    [(np.eye(4), "shape"), (band(2), "shape"), ("auto", "detect"), (True, "detect"),
     ([[1, 1], [1]], "detect")],
)  # fmt: skip
def test_a_bad_pattern_is_refused(derivative, pattern, message):
    with pytest.raises(fg.FormulagenError, match=message):
        derivative(rosenbrock, np.ones(3), sparsity=pattern)


def test_what_cannot_be_sparse_is_refused():
    with pytest.raises(fg.FormulagenError, match="scalar"):
        fg.hessian(chain, np.ones(3), sparsity="detect")
    with pytest.raises(fg.FormulagenError, match="real"):
        fg.jacobian(lambda x: 1j * x, np.ones(3), sparsity="detect")
    with pytest.raises(fg.FormulagenError, match="give the pattern"):
        fg.hessian(Counted(rosenbrock, opaque=True), np.ones(3), sparsity="detect")
    with pytest.raises(fg.FormulagenError, match="limit"):
        fg.hessian(lambda x: x.sum() ** 2, np.ones(5000), sparsity="detect")


def test_detection_keeps_both_sides_of_a_branch():
    def f(x):
        first = x[0] if x[3] > 0 else math.sin(x[1])
        return [first, np.maximum(x[0], x[2]), np.where(x[0] > 0, x[1], x[3]), np.sign(x[0])]

    result = fg.jacobian(f, [1.5, 2, 3, 4], sparsity="detect")
    assert entries(result.value) == {(0, 0), (0, 1), (1, 0), (1, 2), (2, 1), (2, 3)}
    assert np.allclose(result.value.data, [1, 0, 0, 1, 1, 0], atol=1e-10)


def test_a_branch_for_each_element():
    def f(x):
        return [x[i] ** 3 if x[i] > 0 else x[i - 1] ** 2 for i in range(len(x))]

    x = np.linspace(1, 2, 40)
    result = fg.jacobian(f, x, sparsity="detect")
    assert result.value.nnz == 80
    assert_covers(result, np.diag(3 * x**2), 1e-9)
    result = fg.hessian(lambda x: sum(f(x)), x, sparsity="detect")
    assert result.method == "taylor"
    assert_covers(result, np.diag(6 * x), 1e-14)


def test_an_iteration_is_left_to_the_stencils():
    def root(a):
        y = 1.0
        while abs(y * y - a) > 1e-13:
            y = (y + a / y) / 2
        return y

    x = np.array([2.0, 3.0, 1.0])
    result = fg.hessian(lambda x: sum(map(root, x)), x, sparsity=np.eye(3))
    assert "taylor" not in result.method
    assert_covers(result, np.diag(-0.25 * x**-1.5), 1e-5)


def test_paths_that_were_not_followed_give_a_warning():
    with pytest.warns(fg.DerivativeWarning, match="holds at x"):
        result = fg.jacobian(lambda x: x[np.argsort(x)], [3.0, 1, 2], sparsity="detect")
    assert np.array_equal(result, np.eye(3)[[1, 2, 0]])


def test_a_black_box_is_probed_with_a_warning():
    matrix, x = band(500).tocsr(), np.zeros(500)
    f = Counted(lambda x: matrix @ x + x * np.roll(x, 5), opaque=True)
    with pytest.warns(fg.DerivativeWarning, match="probed") as caught:
        result = fg.jacobian(f, x, sparsity="detect", bounds=(0, 1))
    assert caught[0].filename == __file__
    assert result.value.nnz == matrix.nnz + 500 and f.calls < 250 and f.low.min() == 0
    assert_covers(result, matrix, 1e-9)


@ORDERS
def test_a_kink_gives_the_mean_and_names_its_place(derivative):
    def f(x):
        return np.maximum(x, 0) if derivative is fg.jacobian else np.sum(np.maximum(x, 0) ** 2) / 2

    with pytest.warns(fg.DerivativeWarning, match=r"kink.* in \[1, 1\]\."):
        result = derivative(f, [-1.0, 0, 2], sparsity="detect")
    assert np.allclose(result, np.diag([0, 0.5, 1]))


def test_an_output_outside_its_domain_spoils_only_itself():
    with pytest.warns(fg.DerivativeWarning, match=r"not finite.* in \[1, 1\]\."):
        result = fg.jacobian(np.log, [1.0, -1, 2], sparsity=np.eye(3))
    assert np.allclose(result.value.data, [1, np.nan, 0.5], equal_nan=True)


def test_arrays_of_any_shape_are_flattened():
    x = np.arange(1.0, 7).reshape(2, 3)
    for method in ("auto", "complex", "real"):
        for pattern in ("detect", np.eye(6), np.eye(6).reshape(2, 3, 2, 3)):
            result = fg.jacobian(np.square, x, sparsity=pattern, method=method)
            assert_covers(result, np.diag(2 * x.ravel()), 1e-10)
    result = fg.hessian(lambda x: np.sum(x[0] * x[1]), x, sparsity="detect")
    assert_covers(result, np.eye(6, k=3) + np.eye(6, k=-3), 1e-14)


@pytest.mark.filterwarnings("ignore:f is noisy")
def test_rounding_hides_no_entry():
    x = np.array([0.7, 1.3])
    assert_covers(
        fg.jacobian(lambda x: np.round(x**2, 9), x, sparsity="detect"), np.diag(2 * x), 1e-5
    )
