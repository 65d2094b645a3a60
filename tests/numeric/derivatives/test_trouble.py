"""Functions on which a bare complex step, or a fixed real one, is silently wrong."""

import math as _math
import warnings
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
from scipy import integrate, interpolate, optimize, special

import formulagen as fg
from formulagen.runtime.arrays import Array

pytestmark = pytest.mark.filterwarnings("error")


def real_only(function):
    return lambda *args: function(*map(float, args))


# math as compiled code would call it, so that these functions take real numbers alone.
math = SimpleNamespace(**{k: real_only(v) if callable(v) else v for k, v in vars(_math).items()})


BUFFER = np.zeros(1)


def buffered(x):
    BUFFER[:] = x**2
    return BUFFER[0] + x


def newton_root(x, tolerance=1e-12):
    y = 1.0
    while abs(y * y - x) > tolerance:
        y = (y + x / y) / 2
    return y


def bisected_root(x):
    low, high = 0.0, 10.0
    for _ in range(55):
        middle = (low + high) / 2
        low, high = (low, middle) if middle * middle > x else (middle, high)
    return middle


def eccentric_anomaly(mean, sin=np.sin):
    angle = mean
    while abs(angle - sin(angle) / 2 - mean) > 1e-12:
        angle = mean + sin(angle) / 2
    return angle


def decay(rate):
    solution = integrate.solve_ivp(lambda t, y: -rate * y, (0, 1), [1.0], rtol=1e-10, atol=1e-12)
    return solution.y[0, -1]


KNOTS = np.linspace(0, 3, 31)
SPLINE = interpolate.CubicSpline(KNOTS, np.sin(KNOTS))

RIGHT = {
    "abs": (lambda x: x * np.abs(x), -3, 1, 6),
    "sign": (lambda x: np.sign(x) * x**2, 2, 1, 4),
    "norm": (lambda x: np.linalg.norm(np.array([x, 4.0])), 3, 1, 0.6),
    "cholesky": (lambda x: np.linalg.cholesky(np.array([[x, 1], [1, 2]]))[0, 0], 4, 1, 0.25),
    "real buffer": (buffered, 3, 1, 7),
    "arctan2": (lambda x: np.arctan2(x, -2.0), 1, 1, -0.4),
    "gammainc": (lambda x: special.gammainc(2.0, x), 1.5, 1, 0.33469524022264474),
    "jv": (lambda x: special.jv(0, x), 2.5, 1, -0.49709410246427404),
    "abs in compiled code": (lambda x: special.rgamma(x) * abs(x), 1, 1, 1 + np.euler_gamma),
    "saturation": (lambda x: x / (x + 1e-9), 2e-8, 1, 2267573.6961451248),
    "small log": (np.log, 1e-5, 1, 1e5),
    "large sine": (np.sin, 1e10, 1, 0.873119622676856),
    "small exp": (np.exp, 1e-16, 1, 1),
    "negative base": (lambda x: x**2, -3, 2, 2),
    "complex-valued": (lambda x: np.exp(1j * x), 1, 1, 1j * np.exp(1j)),
    "complex-valued, real only": (lambda x: 1j * math.sin(x) + x, 1, 2, -1j * math.sin(1)),
    "integer": (lambda x: x**-2, 2, 1, -0.25),
    "cancellation": (lambda x: 10 * (1 - np.cos(x)) / x, 1e-8, 1, 5),
    "cancellation, real only": (lambda x: math.exp(x) - 1, 1e-12, 1, math.exp(1e-12)),
    "cancellation in steps": (lambda x: 10 * (1 - math.cos(x)) / x, 1e-7, 1, 5),
    "slope lost in rounding": (lambda x: x / np.expm1(x), 1e-18, 1, -0.5),
    "tiny step cancels": (lambda x: np.sin(x) / x, 2e-5, 1, -2e-5 / 3 + 2e-5**3 / 30),
    "tiny step vanishes": (lambda x: np.sin(x) / x, 1e-8, 1, -1e-8 / 3),
    "imaginary parts vanish": (lambda x: np.sin(x) / x, 1e-12, 1, -1e-12 / 3),
    "between two rounding steps": (lambda x: 10 * (1 - math.cos(x)) / x, 3e-8, 1, 5),
    "no digit left": (lambda x: 1 / np.tan(x) - 1 / x, 1e-10, 1, -1 / 3),
    "a narrow peak on a slope": (
        lambda x: x + 1e-9 * math.exp(-((x / 1e-9) ** 2)),
        1e-9,
        1,
        1 - 2 / math.e,
    ),
    "a narrow ramp on a slope": (lambda x: x + np.clip(float(x), -1e-9, 1e-9), 0, 1, 2),
    "hidden at zero": (lambda x: 1e18 * x + math.sin(1e18 * x), 0, 1, 2e18),
    "constant": (lambda x: 3.0, 0, 2, 0),
    "constant by identity": (lambda x: np.sin(x) ** 2 + np.cos(x) ** 2, 1, 1, 0),
    "zero by identity": (lambda x: (x + 0.1) * 3 - 3 * x - 0.3, 0.7, 2, 0),
    "stationary": (math.cos, 0, 1, 0),
    "smooth enough": (lambda x: x * abs(x), 0, 1, 0),
    "beside a kink": (lambda x: abs(x - 1) * x, 1 - 1e-4, 2, -2),
    "beside a kink, real only": (lambda x: math.fabs(x - 1) * x, 1 + 1e-4, 1, 1.0002),
    "between steps": (np.floor, 1000.5, 1, 0),
    "near the edge": (math.log, 1e-5, 1, 1e5),
    "iteration that starts converged": (newton_root, 1, 1, 0.5),
    "loose iteration": (lambda x: newton_root(x, 1e-6), 1, 1, 0.5),
    "bisection": (bisected_root, 4.2, 1, 0.5 / math.sqrt(4.2)),
    "brentq": (lambda x: optimize.brentq(lambda y: y * y - x, 0, 9), 2, 1, 0.5 / math.sqrt(2)),
    "ode": (decay, 1, 1, -1 / math.e),
    "spline": (SPLINE, 1.234, 1, SPLINE(1.234, 1)),
    "checks its type": (lambda x: np.sin(x) if isinstance(x, float) else x, 1, 1, math.cos(1)),
}


@pytest.mark.parametrize("name", RIGHT)
def test_right_and_silent(name):
    f, x, order, truth = RIGHT[name]
    r = fg.derivative(f, x, order)
    assert r.value == pytest.approx(truth, rel=1e-9, abs=1e-13)
    assert abs(r.value - truth) <= r.error + 2e-16 * abs(truth)


def repeats(t, before):
    return isinstance(t, Array) and isinstance(before, Array) and t.system is before.system


@pytest.mark.parametrize(
    ("f", "x", "method"),
    [
        (np.exp, 1, "taylor"),
        (special.loggamma, 1.5, "complex circle"),
        (math.exp, 1, "real differences"),
        (lambda x: math.sqrt(x) ** 2 + math.exp(x), 0, "one-sided real differences"),
    ],
)
def test_the_method_is_named_and_every_call_is_counted(f, x, method):
    calls = []
    r = fg.derivative(lambda t: calls.append(t) or f(t), x)
    calls = [t for t, before in zip(calls, [None, *calls], strict=False) if not repeats(t, before)]
    assert (r.method, r.evaluations) == (method, len(calls))


@pytest.mark.parametrize("side", [1, -1])
def test_one_sided_at_the_edge(side):
    r = fg.derivative(lambda x: math.exp(x) if side * (x - 1) >= 0 else np.nan, 1, 2)
    assert abs(r.value - math.e) <= r.error < 1e-7


@pytest.mark.parametrize("absolute", [np.abs, math.fabs])
@pytest.mark.parametrize(
    ("f", "x", "order", "mean"),
    [
        (lambda absolute, x: absolute(x), 0, 1, 0),
        (lambda absolute, x: absolute(x - 1) + x**2, 1, 1, 2),
        (lambda absolute, x: absolute(x - 1) + x**2, 1, 2, 2),
        (lambda absolute, x: x * absolute(x) + x * x, 0, 2, 2),
    ],
)
def test_a_kink_gives_the_symmetric_derivative(absolute, f, x, order, mean):
    with pytest.warns(fg.DerivativeWarning, match="kink"):
        r = fg.derivative(lambda t: f(absolute, t), x, order)
    assert r.value == pytest.approx(mean, abs=1e-8)


@pytest.mark.parametrize(
    ("f", "x"),
    [
        (lambda x: 1 / x, 0),
        (np.tan, np.pi / 2),
        (np.sign, 0),
        (np.floor, 1e4),
        (lambda x: np.where(x >= 1, x + 1e-8, x), 1),
        (lambda x: math.copysign(1e-20, x), 0),
        (lambda x: math.sin(x) + 1e-5 * (x >= 1), 1),
        (np.log, -1),
        (np.sqrt, 0),
        (lambda x: 5 + math.sqrt(x), 0),
        (np.cbrt, 0),
    ],
)
def test_no_derivative_gives_nan(f, x):
    with pytest.warns(fg.DerivativeWarning, match="NaN"):
        r = fg.derivative(f, x)
    assert np.isnan(r.value)
    assert r.error == np.inf


def test_trouble_stays_in_its_entry():
    with pytest.warns(fg.DerivativeWarning) as caught:
        r = fg.derivative(lambda x: np.abs(x - 2) + np.log(x), [-1, 1, 2, np.nan])
    np.testing.assert_allclose(r.value, [np.nan, 0, 0.5, np.nan], atol=1e-15)
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize("noise", [1e-12, 1e-9, 1e-6, 1e-3])
@pytest.mark.parametrize("x", [0.0, 1.0])
@pytest.mark.parametrize("kind", ["random", "rounded"])
def test_noise_is_measured(kind, x, noise):
    rng = np.random.default_rng(3)

    def f(t):
        value = math.sin(t + 0.1)
        return value + noise * rng.normal() if kind == "random" else noise * round(value / noise)

    with warnings.catch_warnings(action="ignore", category=fg.DerivativeWarning):
        r = fg.derivative(f, x)
    assert abs(r.value - math.cos(x + 0.1)) <= r.error < 1000 * noise


@pytest.mark.parametrize("m", [np, math])
@pytest.mark.parametrize(
    ("f", "x", "order", "truth"),
    [
        (lambda m, x: 10 * (1 - m.cos(x)) / x, 1.5e-8, 1, 5),
        (lambda m, x: (m.exp(x) - 1) / x, 1e-18, 1, 1 / 2),
        (lambda m, x: (m.exp(x) - 1) / x, 2e-16, 2, 1 / 3),
        (lambda m, x: (x - m.sin(x)) / x**3, 1e-7, 1, -1e-7 / 60),
        (lambda m, x: (m.exp(x) - 1 - x) / x**2, 1e-9, 1, 1 / 6 + 1e-9 / 12),
        (lambda m, x: eccentric_anomaly(x, m.sin), 0, 1, 2),
    ],
)
def test_the_slope_between_two_steps_is_not_taken(m, f, x, order, truth):
    with warnings.catch_warnings(action="ignore", category=fg.DerivativeWarning):
        r = fg.derivative(lambda t: f(m, t), x, order)
    assert abs(r.value - truth) <= min(3 * r.error + 2e-16 * truth, 1e-4 * abs(truth))


def test_the_error_covers_the_rounding_of_a_large_phase():
    times = np.random.default_rng(5).uniform(1e-7, 1e-5, 100)
    with mpmath.workdps(40):
        truth = [float(-6.2e9 * mpmath.sin(6.2e9 * mpmath.mpf(t) + 1)) for t in times]
    r = fg.derivative(lambda t: np.cos(6.2e9 * t + 1), times)
    assert np.mean(abs(r.value - truth) <= r.error) >= 0.98


def test_a_lone_step_leaves_both_slopes_possible():
    with pytest.warns(fg.DerivativeWarning, match="rough"):
        r = fg.derivative(lambda t: 3 * float(t) if abs(t) < 1e-9 else float(t), 7e-10)
    assert abs(r.value - 3) <= r.error


@pytest.mark.parametrize(
    ("f", "x", "truth"),
    [
        (math.tanh, 25, 4 * math.exp(-50)),
        (lambda x: math.sqrt(x * x + 1) - x, 1e7, -5e-15),
        (lambda v: 1 / math.sqrt(1 - (v / 3e8) ** 2) - 1, 1, 1 / 9e16),
    ],
)
def test_the_error_covers_a_slope_that_rounding_hides(f, x, truth):
    r = fg.derivative(f, x)
    assert abs(r.value - truth) <= r.error < 1e-12


def test_a_rough_result_warns():
    with pytest.warns(fg.DerivativeWarning, match="rough"):
        r = fg.derivative(lambda x: 1e13 + math.sin(x), 1)
    assert abs(r.value - math.cos(1)) <= r.error


@pytest.mark.parametrize("function", [fg.derivative, fg.gradient, fg.jacobian, fg.hessian])
def test_an_exception_at_x_arrives_unchanged(function):
    error = KeyError("mine")

    def f(x):
        raise error

    with pytest.raises(KeyError) as caught:
        function(f, 1.0)
    assert caught.value is error
