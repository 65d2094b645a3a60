"""Derivatives through solvers, whose result is smooth but wrong within their tolerance."""

import math
import warnings

import numpy as np
import pytest
from scipy import integrate, optimize

import formulagen as fg

pytestmark = pytest.mark.filterwarnings("error")
METHODS = "auto", "complex", "real"


def kepler(mean, eccentricity=0.5, tolerance=1e-10):
    angle = mean
    while abs(angle - eccentricity * np.sin(angle) - mean) > tolerance:
        angle = mean + eccentricity * np.sin(angle)
    return angle


def bisected_root(a):
    low, high = 0 * a, a
    while high - low > 1e-6:
        middle = (low + high) / 2
        low, high = (low, middle) if middle * middle > a else (middle, high)
    return (low + high) / 2


def pendulum(a):
    def rate(t, y):
        return [y[1], -4 * np.sin(y[0])]

    return integrate.solve_ivp(rate, (0, 3), [a, 0], "DOP853", rtol=1e-8, atol=1e-10).y[0, -1]


def forced(u):
    def rate(t, y):
        return u * np.cos(3 * t) - 20 * y

    return integrate.solve_ivp(rate, (0, 1), [0 * u], rtol=1e-8, atol=1e-11).y[0, -1]


def ringing(p):
    return integrate.quad(lambda t: float(p) * math.cos(40 * t), 0, 10, limit=200)[0]


def lambert(p):
    return optimize.bisect(lambda z: z * math.exp(z) - float(p), 0, 3, xtol=1e-8)


def quietly(function, *args, **options):
    with warnings.catch_warnings(action="ignore", category=fg.DerivativeWarning):
        return function(*args, **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("f", "x", "truth", "most"),
    [
        (kepler, 0, 2, 1e-6),
        (kepler, 1e-14, 2, 1e-6),
        (lambda x: kepler(x, 0.9), 0, 10, 1e-4),
        (lambda x: kepler(x, 0.5, 1e-3), 1e-14, 2, 0.5),
        (bisected_root, 2, 0.5 / math.sqrt(2), 1e-3),
        (lambert, 2 * math.e**2, 1 / (3 * math.e**2), 1e-5),
        (lambda x: (np.exp(x) - 1 - x) / x**2, 1e-17, 1 / 6, 1e-9),
        (lambda x: np.sqrt(x * x + 1) - x, 1e9, -5e-19, 1e-11),
    ],
)
def test_the_scale_at_which_f_is_under_control(f, x, truth, most, method):
    r = quietly(fg.derivative, f, x, method=method)
    assert abs(r.value - truth) <= r.error < most


@pytest.mark.parametrize(
    ("f", "truth", "bounds"),
    [
        (pendulum, math.cos(6), None),
        (ringing, math.sin(400) / 40, None),
        (kepler, 2, (0, None)),
        (forced, (20 * math.cos(3) + 3 * math.sin(3) - 20 * math.exp(-20)) / 409, None),
    ],
)
def test_a_step_far_below_the_absolute_tolerance(f, truth, bounds):
    r = fg.derivative(f, 0, bounds=bounds)
    assert abs(r.value - truth) <= r.error + 1e-13 < 1e-4


@pytest.mark.parametrize("method", METHODS)
def test_an_error_as_large_as_the_value_warns(method):
    with pytest.warns(fg.DerivativeWarning, match="rough"):
        r = fg.derivative(lambda a: bisected_root(a) ** 2, 2, 2, method=method)
    assert abs(r.value) <= r.error


@pytest.mark.parametrize("method", METHODS)
def test_the_hessian_of_a_linear_fit_is_zero(method):
    r = fg.hessian(lambda y: np.polyfit([0, 1, 2], y, 1)[0], [0.83, -0.41, 1.37], method=method)
    assert (abs(r.value) <= r.error).all()
    assert r.error.max() < 1e-8


def test_a_negligible_entry():
    t = np.arange(1.0, 251)
    b = [98.778210871, 0.010497276517, 100.48990633, 67.481111276, 23.12977336]
    b += [71.994503004, 178.99805021, 18.389389025]

    def f(b):
        peaks = (a * np.exp(-((t - m) ** 2) / s**2) for a, m, s in (b[2:5], b[5:]))
        return sum(peaks, float(b[0]) * np.exp(-b[1] * t))

    r = fg.jacobian(f, b)
    assert np.isfinite(r.value).all()
    assert (abs(r.value[:, 2] - np.exp(-((t - b[3]) ** 2) / b[4] ** 2)) <= r.error[:, 2]).all()


@pytest.mark.parametrize("method", ["auto", "complex"])
def test_many_small_kinks_are_not_smoothed_over(method):
    knots = np.linspace(0, 1, 30_000)
    r = fg.derivative(lambda x: np.sum(x + 1e-4 * np.abs(x - knots)), 0.61803, method=method)
    assert abs(r.value - 30_000 - 1e-4 * np.sign(0.61803 - knots).sum()) <= r.error


@pytest.mark.parametrize("method", ["auto", "real"])
@pytest.mark.parametrize(("end", "solver"), [(0.5, "RK23"), (1.5, "RK45"), (4, "RK45")])
def test_a_solver_that_is_straight_below_its_tolerance(end, solver, method):
    def angle(a):
        options = {"method": solver, "rtol": 1e-6, "atol": 1e-9}
        rate = lambda t, y: [y[1], -np.sin(y[0])]  # noqa: E731
        return integrate.solve_ivp(rate, (0, end), [a, 0 * a], **options).y[0, -1]

    found = quietly(fg.derivative, angle, 0.0, method=method)
    assert found.value == pytest.approx(math.cos(end), abs=1e-5)
