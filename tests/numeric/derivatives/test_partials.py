import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import rosen_der, rosen_hess

import formulagen as fg

pytestmark = pytest.mark.filterwarnings("error")


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2, axis=0)


def assert_close(r, truth, rtol):
    truth = np.asarray(truth)
    assert r.value.shape == r.error.shape == truth.shape
    np.testing.assert_allclose(r.value, truth, rtol=rtol, atol=rtol * abs(truth).min(initial=1))
    assert (abs(r.value - truth) <= r.error + 4e-16 * abs(truth)).all()


POINTS = [np.random.default_rng(0).uniform(-2, 2, 100), np.ones(100), np.zeros(100)]


@pytest.mark.parametrize("x", POINTS)
def test_rosenbrock_within_its_budgets(x):
    calls = []
    gradient = fg.gradient(lambda v: calls.append(1) or rosenbrock(v), x)
    assert gradient.evaluations == len(calls) <= 130
    assert (abs(gradient.value - rosen_der(x)) <= np.minimum(gradient.error, 1e-11)).all()
    hessian = fg.hessian(rosenbrock, x, vectorized=True)
    assert hessian.evaluations <= 25_000
    errors = abs(hessian.value - rosen_hess(x))
    assert (errors <= np.minimum(hessian.error, 1e-12 * abs(hessian.value).max())).all()


@pytest.mark.parametrize("spread", [1, 0.1, 1e-2])
@pytest.mark.parametrize("n", [20, 100])
def test_the_errors_of_a_long_gradient_are_honest_and_tight(n, spread):
    x = 1 + spread * np.random.default_rng(0).normal(size=n)
    exact = np.array([Fraction(each) for each in x])
    bend = exact[1:] - exact[:-1] ** 2
    truth = np.append(-400 * exact[:-1] * bend - 2 * (1 - exact[:-1]), 0) + np.append(0, 200 * bend)
    r = fg.gradient(rosenbrock, x)
    missed = np.array([float(Fraction(v) - t) for v, t in zip(r.value, truth, strict=True)])
    margin = r.error / np.maximum(abs(missed), 2.2e-16 * abs(r.value))
    assert margin.min() > 1
    assert np.median(margin) < 100


@pytest.mark.parametrize(("m", "rtol"), [(np, 1e-13), (math, 1e-9)])
def test_mixed_scales(m, rtol):
    r = fg.hessian(lambda p: m.log(p[0]) * m.log(p[1]), (1e-4, 1e4))
    assert_close(r, [[-921034037.19761819, 1], [1, 9.2103403719761827e-8]], rtol)


def test_a_coordinate_that_is_nearly_stationary_does_not_blur_its_partners():
    r = fg.hessian(lambda v: np.cos(v[0]) * np.exp(v[1]) + v[0] * v[1] ** 2, [1e-9, 1e-8])
    assert r.value[0, 1] == pytest.approx(1.9e-8, abs=1e-13)


def test_a_huge_coordinate_is_not_rounded():
    r = fg.hessian(lambda v: np.sin(v[0]) * np.exp(v[1]), [1e10, 0])
    s, c = math.sin(1e10), math.cos(1e10)
    assert_close(r, [[-s, c], [c, s]], 1e-12)


@pytest.mark.parametrize("m", [np, math])
def test_many_coordinates_in_physical_units(m):
    units = np.logspace(-20, 11, 8)
    u = np.linspace(0.3, 1.7, 8)
    r = fg.gradient(lambda x: sum(m.sin(a / b) for a, b in zip(x, units, strict=True)), u * units)
    assert_close(r, np.cos(u) / units, 1e-11)


def test_every_output_has_its_hessian():
    def f(v):
        a, b, c, d = v
        return [a**2 * b * c * d**2 + b**2 * c**3 * d, a**2 * b * c**2 * d + a * b**3 * d**2]

    x = (5, 3, 6, 4)
    assert_close(fg.jacobian(f, x), [[2880, 7584, 5088, 5544], [4752, 5760, 3600, 3780]], 1e-15)
    np.testing.assert_allclose(
        fg.hessian(f, x).value[:, 0], [[576, 960, 480, 1440], [864, 1872, 1440, 1296]], rtol=1e-12
    )


def test_a_large_hessian_of_code_that_plain_complex_numbers_get_wrong():
    x = np.linspace(1, 2, 22)
    size = np.linalg.norm(x)
    r = fg.hessian(lambda v: np.linalg.norm(v, axis=0), x, vectorized=True, method="complex")
    assert r.method == "complex step"
    np.testing.assert_allclose(r.value, (np.eye(22) - np.outer(x, x) / size**2) / size, atol=1e-12)


def test_an_inner_iteration_among_many_coordinates_is_caught():
    def f(v):
        y = 1.0
        while abs(y * y - v[3]) > 1e-13:
            y = (y + v[3] / y) / 2
        return y + np.sum(v**2)

    x = np.array([2, 3, 4, 1, 5, 6.0])
    assert_close(fg.gradient(f, x), 2 * x + [0, 0, 0, 0.5, 0, 0], 1e-11)


def test_outside_the_domain_in_one_entry():
    with pytest.warns(fg.DerivativeWarning, match=r"\[1, 0\]"):
        r = fg.jacobian(lambda v: np.array([v[0] ** 2, np.sqrt(v[0] - 5)]), [3.0])
    np.testing.assert_array_equal(r.value, [[6], [np.nan]])


def test_a_kink_and_an_infinite_slope_among_many_coordinates():
    with pytest.warns(fg.DerivativeWarning) as caught:
        r = fg.gradient(lambda v: np.sum(np.abs(v[1:])) + np.sqrt(v[0]), [0, 0, 1, -2, 3, 4])
    np.testing.assert_array_equal(r.value, [np.nan, 0, 1, -1, 1, 1])
    assert len(caught) == 2


def test_a_kink_that_no_single_line_shows():
    with pytest.warns(fg.DerivativeWarning, match="kink"):
        r = fg.hessian(lambda v: abs(v[0] * v[1]) + 3 * v[0] * v[1], [0, 0])
    np.testing.assert_allclose(r.value, [[0, 3], [3, 0]], atol=1e-13)
    assert r.error[0, 1] >= 1


def test_the_tails_of_a_gaussian_neither_warn_nor_spoil_its_peak():
    t = np.linspace(-30, 30, 121)
    r = fg.hessian(lambda p: p[0] * np.exp(-((t - p[1]) ** 2)), [2, 0.2])
    u = t - 0.2
    np.testing.assert_allclose(r.value[:, 0, 1], 2 * u * np.exp(-u * u), atol=1e-13)
    np.testing.assert_allclose(r.value[:, 1, 1], (8 * u * u - 4) * np.exp(-u * u), atol=1e-13)


def test_complex_outputs():
    r = fg.jacobian(lambda v: np.exp(1j * v[0]) * v[1], [1, 2])
    assert_close(r, [2j * np.exp(1j), np.exp(1j)], 1e-13)
