"""Complex steps and dual numbers through numpy's functions, against high-order real differences."""

import copy
import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import array
from scipy import special

from formulagen.runtime.arrays import Array
from formulagen.runtime.arrays.dual import Dual
from formulagen.runtime.arrays.ufuncs import SLOPES
from formulagen.runtime.errors import FormulagenError
from formulagen.runtime.model import call_tracks
from formulagen.runtime.model.continuation import analytic

X = np.array([0.7, -1.3, 2.1])
V = np.array([0.4, 0.9, -0.6])
M = np.array([[2.0, 1, 0], [0.5, 3, 1], [0, -1, 4]])


def overwriting(x):
    y = x.copy()
    first = y[0]
    first += 1
    y[0] = 5
    view = y.reshape(3, 1)
    view[1:] *= first
    y[y < 0] = 0.5
    return y * x + copy.deepcopy(x)


def filled(x):
    out = np.zeros_like(x, shape=2)
    out[0] = x[0] * x[1]
    out[1] += np.sin(x[2])
    other = np.zeros(2, dtype=x.dtype)
    other[:] = x[:2]
    other += x[1:]
    return out * other


def through_views(x):
    y = x.copy()
    head, tail = np.split(y, [1])
    head *= tail[0]
    np.flip(y)[0] = np.atleast_1d(y)[1] ** 2
    np.squeeze(y[None])[1] *= y[2]
    square = np.outer(y, x)
    np.fill_diagonal(square, x**3)
    return np.divide(square, x, where=x > 0, out=np.ones_like(square))


MODELS = {
    "arctan2": lambda x: np.arctan2(x, x[::-1] - 3) + np.arctan2(-1.0, x),
    "hypot": lambda x: np.hypot(x[0], x[1]) * np.hypot(x, 2),
    "abs": lambda x: x * abs(x) + np.fabs(x) ** 1.5 + np.sign(x) * x**2 + np.copysign(x, -1),
    "extremes": lambda x: np.maximum(x**2, 1) * np.minimum(x, x[0] / 2) + x.max() * np.min(x),
    "builtins": lambda x: [max(x[0], x[1]) ** 2, sum(x) * min(x), sorted(x)[1] * round(x[2])],
    "clip": lambda x: np.clip(x, -1, 1) ** 3 + x.clip(0, None) * np.clip(x, None, x[0] + 1),
    "where": lambda x: np.where((x > 0) & ~(x > 2), np.sqrt(x), x**3),
    "select": lambda x: np.select([x < 0, x < 1], [x**2, np.sin(x)], 3.0),
    "remainder": lambda x: (x % 0.9) ** 2 + np.fmod(x, 0.8) * (x // 0.4) + 5 % x * np.ceil(x),
    "interp": lambda x: np.interp(x, [-1, 0, 1, 3], [2, 1, 4, 0]) * x,
    "interp values": lambda x: np.interp([0.3, 1.4], [0, 1, 2], x**2),
    "interp period": lambda x: np.interp(x, [0.1, 0.5, 0.9], [1, 3, 2], period=1.3) ** 2,
    "lookup": lambda x: M[0, int(x[2])] * x**2,
    "if": lambda x: x**2 if x[0] > 0 and x[1] < x[2] else -x,
    "norm": lambda x: [np.linalg.norm(x, order) for order in (None, 1, 2, 3, np.inf)],
    "fresh norm": lambda x: np.linalg.norm(np.array([x[0], x[1], 4.0])),
    "fresh norms": lambda x: np.linalg.norm(np.array([x, x**2]), axis=0),
    "fresh with constant": lambda x: np.sin(np.array([x[0], 1.0])) * abs(np.array([x[1], -2])),
    "fresh clip": lambda x: np.clip(np.array([x[0], x[2]]), -1, 1) ** 2,
    "solve": lambda x: np.linalg.solve(M + np.outer(x, x[::-1]), x) + np.linalg.solve(M, x**2),
    "fresh solve": lambda x: np.linalg.solve(np.array([[0, x[0]], [x[1], 2]]), np.array([1, x[2]])),
    "inv": lambda x: np.linalg.inv(M * x) * np.linalg.det(M[::-1] + np.diag(x)),
    "slogdet": lambda x: np.linalg.slogdet(M * x)[1],
    "cholesky": lambda x: np.linalg.cholesky(np.array([[x[2], 1], [1, 2]])),
    "products": lambda x: M @ x * (x @ M) + x.dot(x) + np.vdot(x, x) + np.cross(x, M[0] * x),
    "einsum": lambda x: np.einsum("i,ij,j->", x, M, x) + np.trace(np.outer(x, x) @ (M * x).T),
    "statistics": lambda x: [np.var(x), x.std(), np.mean(x**2), np.prod(x), np.median(x**3)],
    "powers": lambda x: x**-2 + 2**x + abs(x) ** x + x ** np.array([1, 2, 3]) + np.cbrt(x),
    "rearranged": lambda x: np.hstack(
        [np.roll(x, 1) * x, 1.0, np.append(x, x[0] ** 2), np.r_[x, 2]]
    ),
    "stacked": lambda x: np.stack([x, x**2]).T @ np.vstack([np.diff(x, prepend=0), np.cumsum(x)]),
    "split": lambda x: np.split(x, [1])[1] * np.tile(x[0], 2) * np.pad(x, 1)[1:3],
    "special": lambda x: special.erf(x) + special.expit(x) + np.logaddexp(x, 0) + np.sinc(x / 9),
    "logs": lambda x: np.log10(x**2) + np.log1p(x / 9) + np.exp2(x) + np.polyval([1, 2, 3], x),
    "overwriting": overwriting,
    "filled": filled,
    "views": through_views,
    "cast": lambda x: np.array([np.asarray(x, float)[0] ** 2, 1, x[1]], dtype=np.float64) * x,
    "imported by name": lambda x: np.linalg.det(array([[x[0], 1], [2, x[1] ** 2]], float)),
    "lists": lambda x: np.linalg.solve([[x[0], 1], [2, x[1]]], [1, x[2]]),
    "varying exponent": lambda x: x ** (0 * x[0] + 2) + (0 * x[0]) ** abs(x[2]),
    "tiny hypot": lambda x: np.hypot(x[0] * 1e-200, x[1] * 1e-200) * 1e200,
    "matrix": lambda x: np.linalg.matrix_power(M * x, -2) * np.linalg.norm(M * x, 1),
    "normal": lambda x: special.ndtr(x) + special.log_expit(x) + special.xlogy(x, x * x),
    "whole parts": lambda x: math.floor(x[0]) * math.ceil(x[2]) * np.modf(x)[0] ** 2,
}


def differences(f):
    """First and second derivative along V from a polynomial through real values."""
    t = np.cos(np.linspace(0, np.pi, 11))
    values = np.array([np.ravel(f(X + 0.02 * s * V)) for s in t])
    coefficients = np.polynomial.polynomial.polyfit(t, values, 10)
    return coefficients[1] / 0.02, 2 * coefficients[2] / 0.02**2


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("f", MODELS.values(), ids=MODELS)
def test_complex_points_continue_the_real_function(f):
    circle = np.exp(2j * np.pi * np.arange(12) / 12)
    values = np.array([np.ravel(analytic(f, at=X)(X + 0.02 * z * V)) for z in circle])
    taylor = np.fft.fft(values, axis=0) / 12
    first, second = differences(f)
    assert taylor[0] == pytest.approx(np.ravel(f(X.copy())), rel=1e-11, abs=1e-12)
    assert taylor[1] / 0.02 == pytest.approx(first, rel=1e-9, abs=1e-10)
    assert 2 * taylor[2] / 0.02**2 == pytest.approx(second, rel=1e-6, abs=1e-7)
    assert np.ravel(analytic(f)(X + 1e-30j * V)).imag / 1e-30 == pytest.approx(first, abs=1e-9)


@pytest.mark.parametrize("f", MODELS.values(), ids=MODELS)
def test_dual_numbers_give_both_derivatives(f):
    system = Dual(1, 1, 2)
    x = X + system.variable(0, 0.0) * V
    components = call_tracks(lambda x, _: f(x), x.data, system, {}).reshape(-1, 3)
    first, second = differences(f)
    assert components[:, 1] == pytest.approx(first, rel=1e-9, abs=1e-10)
    assert 2 * components[:, 2] == pytest.approx(second, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("f", MODELS.values(), ids=MODELS)
def test_tracks_that_take_different_branches_equal_plain_calls(f):
    points = np.array([X, [-0.4, 1.1, 1.7], [1.9, 0.3, 0.8]])
    values = call_tracks(lambda x, _: f(x), points.T[:, None, :].copy(), Dual(3), {})
    for track, point in enumerate(points):
        assert values[..., 0, track] == pytest.approx(np.array(f(point.copy())), rel=1e-12)


@pytest.mark.parametrize("name", SLOPES)
@given(x=st.floats(0.05, 0.95))
def test_smooth_functions_agree_with_mpmath(name, x):
    x += name == "arccosh"
    ours = getattr(np, name, None) or getattr(special, name)
    binary = {"exp2": lambda x: mp.power(2, x), "log2": lambda x: mp.log(x, 2)}
    exact = binary.get(name) or getattr(mp, name.replace("arc", "a"))
    point = x + 0.01 + 0.03j
    assert analytic(ours, at=x)(point) == pytest.approx(complex(exact(point)), rel=1e-13)
    system = Dual(1, 1, 2, nested=1)
    data = system.variable(0, x).data
    data[3] = 1
    with mp.workdps(40):
        third = float(mp.diff(exact, x, 3))
    assert 2 * ours(Array(data, system)).data[5, 0] == pytest.approx(third, rel=1e-11, abs=1e-13)


@pytest.mark.parametrize("length", [0.5, 1.5, 4.0])
def test_arctan2_is_continued_far_from_the_real_point(length):
    point, step = np.array([0.3, -1.0]), length * np.exp(1.2j) * np.array([-1.0, 0.8])

    def slope(t):
        y, x = point[0] + t * step[0], point[1] + t * step[1]
        return (x * step[0] - y * step[1]) / (x * x + y * y)

    exact = math.atan2(*point) + complex(mp.quad(slope, np.linspace(0, 1, 20)))
    assert analytic(lambda v: np.arctan2(*v), at=point)(point + step) == pytest.approx(exact)


@pytest.mark.parametrize("f", [np.arctan, np.cos, np.exp, np.sin, np.sqrt])
@pytest.mark.parametrize("step", [1e-30j, 1e-10j, 1e-3j, 1e-10 + 1e-10j])
def test_many_points_at_once_agree_with_numpy(f, step):
    x = np.linspace(0.2, 9, 500)
    ours, exact = analytic(f, at=x)(x + step), f(x + step)
    assert ours.real == pytest.approx(exact.real, rel=1e-14, abs=0)
    assert ours.imag == pytest.approx(exact.imag, rel=1e-14, abs=0)


@pytest.mark.parametrize("f", [np.floor_divide, np.remainder, np.fmod])
@pytest.mark.parametrize("system", [Dual(41), Dual(41, 1, 1)], ids=["batch", "dual"])
def test_round_times_wrap_as_in_numpy(f, system):
    times = np.arange(-20, 21) / 10
    values = call_tracks(lambda t, _: f(t, 0.1), system.from_values(times), system, {})
    assert values[0] == pytest.approx(f(times, 0.1), abs=1e-14)


def test_the_bits_of_a_flag_that_differs_by_track_are_not_taken_for_truth():
    flags = {"flag": np.array([[1, 2, 3]])}
    values = call_tracks(lambda x, a: x * (a["flag"] & 1), np.ones((1, 3)), Dual(3), flags)
    assert values.tolist() == [[1, 0, 1]]


def test_large_integers_that_differ_by_track_keep_their_last_digit():
    stamps = {"ns": 2**60 + np.array([[1, 2, 3]])}
    values = call_tracks(lambda x, a: x * (a["ns"] - 2**60), np.ones((1, 3)), Dual(3), stamps)
    assert values.tolist() == [[1, 2, 3]]


def minmod(a, b):
    return (np.sign(a) + np.sign(b)) / 2 * np.minimum(abs(a), abs(b))


@pytest.mark.parametrize(
    ("f", "x", "slope"),
    [
        (abs, 0, 0),
        (lambda x: abs(x + x**2), 0, 0),
        (lambda x: np.maximum(np.maximum(x, 0), 0), 0, 0.5),
        (lambda x: minmod(x, x), 0, 1),
        (lambda x: minmod(x, 2.0), 1, 1),
        (lambda x: minmod(x, 2.0), 2, 0.5),
        (lambda x: minmod(x, 2.0), 0, 0.5),
        (lambda x: minmod(x, -2.0), 1, 0),
        (lambda x: 3 * x if x > 1 else x + 2, 1, 2),
        (lambda x: np.interp(x, [0, 1, 2], [0, 1, 4]), 1, 2),
        (lambda x: abs(x % 2 - 1), 2, 0),
        (lambda x: np.hypot(x, 2 * x) + x, 0, 1),
        (lambda x: np.maximum(np.sqrt(x * x), 2 * x), 0, 0.5),
        (lambda x: np.sqrt(np.maximum(x, 0)), -1, 0),
    ],
)
def test_a_kink_gives_the_symmetric_derivative(f, x, slope):
    assert analytic(f)(x + 1e-30j).imag / 1e-30 == pytest.approx(slope, abs=1e-15)


@pytest.mark.parametrize("x", [0.0, 1.0])
def test_a_tie_of_second_order_is_no_kink(x):
    point = 0.1 * np.exp(1j)
    assert analytic(lambda y: abs((y - x) ** 2), at=x)(x + point) == pytest.approx(point**2)


@pytest.mark.parametrize(
    ("f", "x"), [(np.sqrt, -1), (np.sqrt, 0), (np.log, -1), (np.arcsin, 1), (np.cbrt, 0)]
)
def test_no_finite_derivative_gives_nan(f, x):
    assert np.isnan(analytic(f)(x + 1e-30j).imag)


def swallowing(x):
    try:
        return float(x)
    except TypeError:
        return 0.0


BUFFER = np.zeros(1)


def buffered(x):
    BUFFER[:] = x**2
    return BUFFER[0] + x


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (swallowing, r"float\(x\).*drop float"),
        (buffered, r"BUFFER\[:\] = x\*\*2.*zeros_like"),
        (lambda x: special.jv(0, x), "jv"),
        (lambda x: np.exp(1j * x), "real numbers only"),
        (lambda x: float(f"{x:.17g}") ** 2, "could not convert"),
        (lambda x: x**2 if np.isscalar(x) else x**2 + 1, "isinstance"),
    ],
)
def test_what_cannot_be_continued_is_named_with_its_cure(f, words):
    build = np.array
    with pytest.raises(FormulagenError, match=words):
        analytic(f)(1 + 1e-30j)
    assert np.array is build


def test_the_users_own_error_is_unchanged():
    with pytest.raises(ZeroDivisionError):
        analytic(lambda x: x + 1 / 0)(1j)
