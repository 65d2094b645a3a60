"""Digits, cost and the honesty of the error estimate, against mpmath."""

import math
from functools import cache

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import formulagen as fg

pytestmark = pytest.mark.filterwarnings("error")

# Each takes a library (numpy, math or mpmath) and a number.
SHAPES = [
    lambda m, u: m.exp(u),
    lambda m, u: m.sin(u),
    lambda m, u: m.log(u),
    lambda m, u: u**2.5,
    lambda m, u: 1 / (1 + u * u),
    lambda m, u: m.tanh(u),
    lambda m, u: m.exp(-u * u),
    lambda m, u: u**3 / (m.exp(u) - 1),
    lambda m, u: u**-12 - u**-6,
    lambda m, u: m.log(1 + u * u) * m.cos(3 * u),
]
HARD = {
    "near a pole": (lambda m, x: m.tan(x), 1.5707),
    "near a branch point": (lambda m, x: m.sqrt(x - 2.5), 2.5 + 1e-7),
    "far out": (lambda m, x: m.sin(x), 3e10),
    "narrow and far out": (lambda m, x: 1 / (1 + (x - 2.35e10) ** 2), 2.35e10 + 1.6),
    "offset": (lambda m, x: 1e9 + m.exp(x), 0.7),
    "nearly zero": (lambda m, x: m.exp(x), 1e-19),
    "zero, small unit": (lambda m, x: m.exp(x / 1e-20), 0.0),
    "zero, large unit": (lambda m, x: m.exp(x / 1e11), 0.0),
    "near overflow": (lambda m, x: m.exp(x), 700.0),
    "near underflow": (lambda m, x: m.exp(-x), 650.0),
    "cancellation in the slope": (lambda m, x: m.sin(x) / x, 1e-3),
    "ripple": (lambda m, x: x * x + m.sin(x), 2000.0),
    "bump": (lambda m, x: x + 1e-3 * m.exp(-(((x - 1) / 1e-4) ** 2)), 1.00003),
}
# Order -> median digits, worst digits, median evaluations.
TARGETS = {1: (15, 11.5, 12), 2: (14.3, 12, 20), 3: (13.5, 10, 30), 4: (12.5, 8, 30)}


def exact(f, x, order):
    with mpmath.workdps(60):
        step = mpmath.mpf(abs(x) or 1e-20) * mpmath.mpf(10) ** -25
        return float(mpmath.diff(lambda t: f(mpmath, t), x, order, h=step, addprec=200))


@cache
def in_physical_units():
    rng = np.random.default_rng(5)

    def problem(shape, unit, size):
        return lambda m, x: size * shape(m, x / unit), unit * rng.uniform(0.2, 3)

    return [problem(shape, *(10 ** rng.uniform(-20, 11, 2)).tolist()) for shape in SHAPES * 5]


def scores(results, truths):
    """Correct digits, and each error estimate over the true error."""
    truths = np.array(truths)
    errors = np.maximum(abs([r.value for r in results] - truths), 1.1e-16 * abs(truths))
    return -np.log10(errors / abs(truths)), [r.error for r in results] / errors


def assert_honest(ratios):
    assert np.mean(ratios >= 1) >= 0.98
    assert ratios.min() > 0.1
    assert np.median(ratios) < 100


def assert_on_target(order, results, truths):
    digits, ratios = scores(results, truths)
    median, worst, evaluations = TARGETS[order]
    assert np.median(digits) >= median
    assert digits.min() >= worst
    assert np.median([r.evaluations for r in results]) <= evaluations
    assert_honest(ratios)


@pytest.mark.parametrize("order", TARGETS)
def test_the_published_problems(reference, order):
    problems = reference("derivative_problems")
    functions = [eval(f"lambda x: {p['expr']}", {"np": np}) for p in problems]
    results = [
        fg.derivative(f, p["x"], order, method="complex", max_step=np.inf)
        for f, p in zip(functions, problems, strict=True)
    ]
    assert_on_target(order, results, [float(p[f"d{order}"]) for p in problems])


@pytest.mark.parametrize("order", TARGETS)
def test_physical_units(order):
    problems = in_physical_units()
    results = [
        fg.derivative(lambda x, f=f: f(np, x), x, order, method="complex") for f, x in problems
    ]
    assert {r.method for r in results} == {"complex step"}
    assert_on_target(order, results, [exact(f, x, order) for f, x in problems])


@pytest.mark.parametrize(("order", "median"), [(1, 12.5), (2, 10)])
def test_the_fallback_alone(order, median):
    problems = in_physical_units()
    results = [fg.derivative(lambda x, f=f: f(math, float(x)), x, order) for f, x in problems]
    digits, ratios = scores(results, [exact(f, x, order) for f, x in problems])
    assert {r.method for r in results} == {"real differences"}
    assert np.median(digits) >= median
    assert_honest(ratios)


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("name", HARD)
def test_hard_problems(name, order):
    f, x = HARD[name]
    r, truth = fg.derivative(lambda t: f(np, t), x, order), exact(f, x, order)
    assert abs(r.value - truth) <= r.error <= 1e-8 * abs(truth)


@pytest.mark.parametrize("name", HARD)
def test_hard_problems_with_real_numbers_only(name):
    f, x = HARD[name]
    r, truth = fg.derivative(lambda t: f(math, float(t)), x), exact(f, x, 1)
    assert abs(r.value - truth) <= r.error <= 1e-5 * abs(truth)


@pytest.mark.parametrize(("order", "digits"), [(5, 12), (7, 11), (10, 10), (16, 8)])
@pytest.mark.parametrize("shape", SHAPES[:5])
def test_high_orders(shape, order, digits):
    r, truth = fg.derivative(lambda x: shape(np, x), 0.8, order), exact(shape, 0.8, order)
    assert r.value == pytest.approx(truth, rel=10.0**-digits)
    assert abs(r.value - truth) <= 3 * r.error


@given(
    st.lists(st.integers(-9, 9), min_size=1, max_size=7),
    st.integers(-40, 40).map(lambda eighths: eighths / 8),
    st.integers(1, 4),
)
def test_polynomials_with_their_zeros_and_constants(coefficients, x, order):
    r = fg.derivative(lambda t: np.polyval(coefficients, t), x, order)
    truth = np.polyval(np.polyder(coefficients, order), x)
    assert abs(r.value - truth) <= 3 * r.error <= 1e-8 * (1 + abs(truth))


@pytest.mark.parametrize("count", [12, 30_000])
def test_each_point_of_an_array_has_its_own_scale(count):
    x = np.logspace(-20, 11, count).reshape(3, -1)
    r = fg.derivative(np.log, x, 2)
    np.testing.assert_allclose(r.value, -1 / x**2, rtol=1e-12)
    assert np.mean(abs(r.value + 1 / x**2) <= r.error) >= 0.98


def test_the_tail_of_a_gaussian_in_a_long_array_takes_one_pass():
    x, sizes = np.linspace(3, 7, 30_000), []
    r = fg.derivative(lambda t: sizes.append(t.size) or np.exp(-(t**2)), x, 2)
    np.testing.assert_allclose(r.value, (4 * x**2 - 2) * np.exp(-(x**2)), rtol=1e-11)
    assert sum(sizes) < 7 * x.size


def test_a_long_array_with_a_few_troubled_points():
    x = np.linspace(-3, 3, 30_001)
    with pytest.warns(fg.DerivativeWarning, match=r"not finite.*\[15000\]"):
        r = fg.derivative(lambda t: np.abs(t - 1.00001) + 1 / t, x, 2)
    away = x != 0
    assert np.isnan(r.value[~away]).all()
    np.testing.assert_allclose(r.value[away], 2 / x[away] ** 3, rtol=1e-10)
