"""Taylor arithmetic: its targets, what it keeps, and what it leaves to the stencils."""

import math
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special
from scipy.optimize import rosen_der, rosen_hess

import formulagen as fg

pytestmark = pytest.mark.filterwarnings("error")


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2, axis=0)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_the_published_problems(reference, order):
    problems = reference("derivative_problems")
    results = [fg.derivative(eval(f"lambda x: {p['expr']}"), p["x"], order) for p in problems]
    truths = np.array([float(p[f"d{order}"]) for p in problems])
    errors = abs([r.value for r in results] - truths)
    digits = -np.log10(np.maximum(errors / abs(truths), 1e-16))
    slack = [r.error for r in results] / np.maximum(errors, 1.1e-16 * abs(truths))
    assert {r.method for r in results} == {"taylor"}
    assert max(r.evaluations for r in results) <= 4
    assert np.median(digits) >= 15.8
    assert order == 1 or digits.min() >= 14.5
    assert slack.min() >= 1
    assert np.median(slack) < 50


def saturating(a):
    x = 0.0
    for _ in range(5):
        x = np.clip(x, -1, 1) + abs(a) + max(a, 0.0)
    return x


@pytest.mark.parametrize(
    ("f", "x", "order", "truth"),
    [
        (lambda x: x**3 if x > 1 else 5.0, 1 + 2**-30, 2, 6 + 6 * 2**-30),
        (lambda x: abs(x - 1) * x, 1 - 1e-9, 2, -2),
        (lambda x: x + np.clip(x, -1e-9, 1e-9), 0, 1, 2),
        (lambda x: np.where(x < 2, x * x, 0.0), 2 - 2**-30, 1, 4 - 2**-29),
        (lambda x: (x % 7) ** 2, 9.5, 1, 5),
        (saturating, 0.01, 1, 10),
        (lambda x: math.exp(2 * x), 0, 20, 2**20),
        (np.tanh, 25, 2, -8 * math.exp(-50)),
        (special.gammaln, 1, 2, math.pi**2 / 6),
    ],
)
def test_ordinary_code_stays_exact(f, x, order, truth):
    r = fg.derivative(f, x, order, method="taylor")
    assert r.method == "taylor"
    assert r.evaluations <= 5  # a jump within the first step takes one on the other side
    assert abs(r.value - truth) <= r.error <= 1e-12 * abs(truth)


def test_plain_calls_that_round_more_are_no_mismatch():
    x = 1 + np.logspace(-12, -3, 40)
    r = fg.derivative(special.gammaln, np.r_[x, 1 + x], method="taylor")
    np.testing.assert_allclose(r.value, special.digamma(np.r_[x, 1 + x]), rtol=1e-14)
    r = fg.derivative(lambda t: (t * np.ones((50_000, 2))).sum(axis=0), 0.1, method="taylor")
    assert r.value.tolist() == [50_000] * 2


def test_a_loss_with_thousands_of_kinks_near_x():
    a = np.random.default_rng(0).normal(size=(20_000, 5))
    r = fg.gradient(lambda b: np.abs(a @ b - 1).sum(), np.ones(5))
    assert r.method == "taylor"
    np.testing.assert_allclose(r.value, np.sign(a.sum(axis=1) - 1) @ a, rtol=1e-12)


def does_not_start(mean):
    angle = mean
    while abs(angle - np.sin(angle) / 2 - mean) > 1e-10:
        angle = mean + np.sin(angle) / 2
    return angle


def recursive(mean, angle=0.0):
    done = abs(angle - np.sin(angle) / 2 - mean) < 1e-10
    return angle if done else recursive(mean, mean + np.sin(angle) / 2)


def breaks_early(a):
    y = 1.0
    for _ in range(50):
        y, before = (y + a / y) / 2, y
        if np.allclose(y, before):
            break
    return y


def bisects_with_where(a):
    low, high = 0.0, a
    for _ in range(20):
        middle = (low + high) / 2
        low, high = np.where(middle * middle > a, [low, middle], [middle, high])
    return low


@pytest.mark.parametrize(
    ("f", "x", "cause"),
    [
        (does_not_start, 1e-11, "in a loop.*while abs"),
        (recursive, 1e-11, "in a loop"),
        (breaks_early, 2, "in a loop"),
        (bisects_with_where, 2, "in a loop"),
        (abs, 0, "kink"),
        (lambda x: np.round(x * x, 6), 1.2345, "does not predict"),
        (lambda x: special.jv(0, x), 1, "jv is not a function"),
        (lambda x: np.exp(1j * x), 1, "complex"),
        (lambda x: np.sin(x) if isinstance(x, float) else x, 1, "isinstance"),
    ],
)
def test_what_it_cannot_follow_is_refused_by_name(f, x, cause):
    with pytest.raises(fg.FormulagenError, match=cause):
        fg.derivative(f, x, method="taylor")
    with warnings.catch_warnings(action="ignore"):
        assert "taylor" not in fg.derivative(f, x).method


@pytest.mark.parametrize(
    ("other", "order"), [(lambda x: 1 + 0 * x, 2), (lambda x: 1 - x * x / 2, 4)]
)
def test_a_type_test_that_does_not_show_at_x(other, order):
    r = fg.derivative(lambda x: np.cos(x) if isinstance(x, float) else other(x), 0, order)
    assert r.value == pytest.approx((-1) ** (order // 2))


def test_a_type_test_that_changes_only_a_mixed_partial():
    r = fg.hessian(lambda v: v[0] + v[1] + isinstance(v, np.ndarray) * v[0] * v[1], [0, 0])
    assert r.value[0, 1] == pytest.approx(1)


def test_a_result_that_is_kept_from_the_last_call():
    last = {}

    def f(x):
        if not (last and np.allclose(x, last["x"])):
            last.update(x=x, y=np.sin(x))
        return last["y"]

    assert fg.derivative(f, 0.3).value == pytest.approx(math.cos(0.3))


@pytest.mark.parametrize("function", [fg.derivative, fg.gradient])
def test_a_formula_that_has_lost_every_digit(function):
    r = function(lambda x: np.sqrt(x * x + 1) - x, 1e9)
    assert abs(r.value + 5e-19) <= r.error < 1e-14
    with warnings.catch_warnings(record=True, action="always") as caught:
        r = function(lambda x: (np.exp(x) - 1 - x) / x**2, 1e-17)
    assert abs(r.value - 1 / 6) <= r.error
    assert caught or r.error < 1e-4


def test_an_error_as_large_as_the_value_warns_unless_both_are_rounding():
    with pytest.warns(fg.DerivativeWarning, match="rough"):
        r = fg.derivative(lambda x: 1e18 * (np.sqrt(x * x + 1) - x), 1e9, method="taylor")
    assert abs(r.value + 0.5) <= r.error
    r = fg.hessian(lambda v: np.sin(v @ v) ** 2 + np.cos(v @ v) ** 2, [0.83, -0.41])
    assert (abs(r.value) <= r.error).all()
    assert r.error.max() < 1e-13


def test_a_stencil_replaces_a_bound_that_a_long_recurrence_inflates():
    def rotated(angle):
        p, q = 1.0, 0.0
        for _ in range(150):
            p, q = p * np.cos(angle) - q * np.sin(angle), p * np.sin(angle) + q * np.cos(angle)
        return q

    r = fg.derivative(rotated, 0.75)
    assert abs(r.value - 150 * math.cos(112.5)) <= r.error < 1e-9


@pytest.mark.parametrize("x", [0.9, math.cos(math.pi / 40)])
def test_a_short_recurrence_inflates_it_too_even_at_a_root(x):
    r = fg.derivative(np.polynomial.Chebyshev.basis(20), x)
    truth = 20 * math.sin(20 * math.acos(x)) / math.sqrt(1 - x * x)
    assert r.value == pytest.approx(truth, rel=1e-12)
    assert r.error < 1e-9


def test_lost_digits_are_noticed_in_a_longer_formula():
    r = fg.derivative(lambda x: sum(np.sqrt(x * x + k) - x for k in range(1, 31)), 1e10)
    assert abs(r.value + 465 / 2e20) <= r.error


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("x", [np.linspace(-2, 2, 700), np.ones(700)])
def test_many_variables_take_few_calls(x, vectorized):
    for function, exact, n in (fg.gradient, rosen_der, 700), (fg.hessian, rosen_hess, 70):
        r = function(rosenbrock, x[:n], vectorized=vectorized)
        assert r.method == "taylor"
        assert 4 < r.evaluations < 20
        assert (abs(r.value - exact(x[:n])) <= r.error).all()
        assert r.error.max() < 1e-10
    assert np.array_equal(r.value, r.value.T)


@pytest.mark.parametrize("n", [5, 50])
@pytest.mark.parametrize("convert", [lambda x: np.asarray(x), np.asarray, lambda x: x.__array__()])
def test_an_argument_that_is_converted(convert, n):
    x = np.linspace(-2, 2, n)
    r = fg.gradient(lambda v: rosenbrock(convert(v)), x, method="taylor")
    np.testing.assert_allclose(r.value, rosen_der(x), rtol=1e-13)


def test_variables_of_any_scale_keep_their_mixed_partials():
    r = fg.hessian(lambda v: np.exp(v[0] * 1e9) + v[0] * v[1] + np.log(v[1]), [1e-9, 1e12])
    assert r.value[0, 1] == 1
    assert r.error[0, 1] < 1e-14


def test_large_arrays_inside_f_limit_the_directions_in_a_call(monkeypatch):
    monkeypatch.setattr("formulagen.numeric.derivatives.taylor._LARGEST", 100_000)
    monkeypatch.setattr("formulagen.numeric.derivatives.taylor._HEAP", 0)
    t = np.linspace(0, 1, 50_000)
    tracemalloc.start()
    r = fg.gradient(lambda v: np.sum((v.sum() * t) ** 2), np.ones(30))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(r.value, 60 * t @ t, rtol=1e-13)
    assert r.method == "taylor"
    assert peak < 50 * t.nbytes  # one array with all 30 directions takes 62 times that


def test_workers_change_no_bit():
    x = np.linspace(1, 2, 20_000)
    with ThreadPoolExecutor(2) as pool:
        for call in (
            lambda workers: fg.gradient(rosenbrock, x[:700], workers=workers),
            lambda workers: fg.derivative(np.log, x, 2, workers=workers),
        ):
            spread, serial = call(pool), call(None)
            assert spread.method == "taylor"
            assert np.array_equal([spread.value, spread.error], [serial.value, serial.error])


@pytest.mark.parametrize("function", [fg.derivative, fg.gradient, fg.hessian])
def test_the_check_keeps_to_the_region(function):
    seen = []

    def f(x):
        if isinstance(x, float | np.ndarray):
            seen.append(np.ravel(x)[0])
        return np.sum(np.exp(x))

    r = function(f, 1.0, bounds=(None, 1), max_step=1e-7)
    assert r.method == "taylor"
    assert 1 - 1e-7 <= min(seen) < max(seen) == 1
