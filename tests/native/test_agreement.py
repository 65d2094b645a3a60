"""Compiled filters against numpy ones, beyond what tests/filters holds for both."""

import math

import numpy as np
import pytest
from scipy.special import erf

import formulagen as fg
from formulagen.codegen.c import tapes
from formulagen.generated import cdd2, dd2, ekf, sokf, uhf, ukf
from tests.filters.models import PENDULUM, close, readings, same, same_track

pytestmark = pytest.mark.usefixtures("all_in_c")


def agree(flt, zs, method="run", tolerance=1e-9, **keywords):
    found, expected = (getattr(f, method)(zs, **keywords) for f in (fg.compile(flt), flt))
    same_track(found, expected, tolerance)


def turn(x, dt):
    px, py, u, v, w = x
    s, c = np.sin(w * dt), np.cos(w * dt)
    moved = [px + (s * u - (1 - c) * v) / w, py + ((1 - c) * u + s * v) / w]
    return np.array([*moved, c * u - s * v, s * u + c * v, w])


def radar(x):
    return np.array([np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])])


@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize(("module", "tracks"), [(ekf, 5), (ukf, 1)])
@pytest.mark.slow
def test_a_radar_with_gaps_outliers_and_a_bearing_near_the_cut(module, tracks):
    R, x0 = [[0.01, 0.001], [0.001, 0.004]], [-9, 0.1, 1, -1, 0.5]
    flt = module.Filter(turn, radar, 0.01, R, x0, 0.1, angles=[1], gate=0.999)
    zs = [9, np.pi] + 0.1 * np.random.default_rng(0).standard_normal((tracks, 20, 2))
    zs[0, 3], zs[-1, 5, 0], zs[0, 7, 0] = np.nan, np.nan, 30
    agree(flt, zs if tracks > 1 else zs[0], dt=0.05)


def everything(x):
    a, b = x
    smooth = [np.sqrt(a), np.cbrt(-a), np.exp(b), np.expm1(b), np.log(a), np.log1p(b), np.tan(b)]
    smooth += [np.arcsin(b), np.arccos(b), np.arctan(a), np.sinh(b), np.cosh(b), np.tanh(a)]
    smooth += [np.arcsinh(a), np.arccosh(a), np.arctanh(b), np.arctan2(b, -a), np.hypot(a, b)]
    smooth += [a**2.5, a**-3, (-a) ** 11, a**b, 2.0**b, np.sinc(b), np.logaddexp(a, b)]
    branches = [abs(b - 1), np.maximum(a, b), np.clip(a, 0, 1.5), a % 0.7, np.sign(-b) * a]
    branches += [np.where((a > 1) & ~(b > 1), a * b, a / 0.5), np.sqrt(np.maximum(b - 5, 0))]
    grid = np.linspace(0, 3, 40)
    branches += [np.interp(a, grid, np.sin(grid)), np.interp(b, [0, 1, 2], [0, 2, 1])]
    solved = np.linalg.solve(np.array([[b, a], [1.0, 3.0]]), x)
    return np.array([*smooth, *branches, *solved])


@pytest.mark.parametrize(("module", "batch"), [(ekf, 0), (ekf, 2), (cdd2, 0)])
def test_numpys_functions(module, batch):
    flt = module.Filter(same, everything, 1e-4, 0.1, [1.9, 0.3], 1e-3)
    zs = everything(np.array([1.92, 0.31])) + np.zeros((3, 1))
    agree(flt, np.stack([zs] * batch) if batch else zs)


def test_second_derivatives_of_numpys_functions():
    def h(x):
        return np.append(np.delete(everything(x), 31), erf(x[1]))

    agree(
        sokf.Filter(same, h, 1e-4, 0.1, [1.9, 0.3], 1e-3), [h(np.array([1.92, 0.31]))], "run", 1e-7
    )


def minmod(a, b):
    return (np.sign(a) + np.sign(b)) / 2 * np.minimum(abs(a), abs(b))


@pytest.mark.parametrize("batch", [False, True])
def test_the_symmetric_derivative_at_kinks(batch):
    def f(x):
        a, b = x[:2]
        grid = np.arange(-5.0, 6)
        kinks = [np.maximum(np.maximum(a, 0), 0), minmod(a, a), minmod(a, b), abs(a + a**2)]
        return np.array([*kinks, np.linalg.norm(x) * b, np.interp(b, grid, grid**2 + grid)])

    flt = ekf.Filter(f, lambda x: x[:1], 0.1, 1, np.zeros(6), np.eye(6) + 0.5)
    agree(flt, np.ones((2, 1, 1)) if batch else [1.0])


def test_second_derivatives_at_a_kink():
    def f(x):
        return np.array([np.maximum(x[0], 0) ** 2 + x[1], x[1] * abs(x[1])])

    agree(sokf.Filter(f, same, 0.1, 1, [0, 0], [[1, 0.5], [0.5, 2]]), [[1.0, 2.0]], "run", 1e-7)


def test_buffers_and_the_math_module_trace():
    def f(x, dt):
        F = np.eye(2)
        F[0, 1] = dt
        out = np.zeros(2)
        out[:] = F @ x
        out[1] -= dt * math.sin(x[0])
        return out

    agree(ukf.Filter(f, *PENDULUM[1:]), readings(5), dt=[0.1, 0.2, 0.1, 0.3, 0.1])


def test_remainders_of_round_times_are_numpys():
    flt = dd2.Filter(lambda x, t: x + t % 0.1 + t // 0.1, same, 1, 1, 0, 1, t0=0.0)
    agree(flt, readings(4), times=[0.3, 1.0, 2.0, 2.5])


@pytest.mark.parametrize("as_parameter", [False, True])
def test_a_dense_matrix_becomes_a_loop(as_parameter, built):
    A = np.random.default_rng(0).standard_normal((20, 20)) / 5
    f = (lambda x, A: A @ np.tanh(x)) if as_parameter else (lambda x: np.tanh(x) @ A)
    params = {"A": A} if as_parameter else {}
    flt = ekf.Filter(f, A[:15], 0.1, 1, A[0], 1, params=params)
    agree(flt, readings(2, 3, 15) if as_parameter else readings(3, 15))
    assert all(source.count("dot(20") < 200 and len(source) < 80_000 for source in built)


@pytest.mark.parametrize(("module", "batch"), [(sokf, 0), (ukf, 2)])
def test_a_long_model_becomes_a_table(module, batch, built, monkeypatch):
    def h(x):
        return np.array([*np.delete(everything(x), [31, 32]), minmod(*x)])

    monkeypatch.setattr(tapes, "MOST_WRITTEN_OUT", 20)
    flt, zs = module.Filter(same, h, 1e-4, 0.1, [1.9, 0.3], 1e-3), [h(np.array([1.92, 0.31]))]
    agree(flt, np.stack([zs] * batch) if batch else zs, tolerance=1e-7)
    assert all("play(runs" in source for source in built)


def test_more_columns_than_one_block():
    flt = uhf.Filter(
        lambda x: np.sin(np.roll(x, 1)), lambda x: x[::2], 0.1, 1, np.ones(40), 0.1, gamma=0.1
    )
    agree(flt, readings(3, 20), "smooth")


@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize(("n", "m"), [(2, 7), (9, 3)])
def test_sparse_models_whose_columns_do_not_fill_their_packs(n, m):
    rng = np.random.default_rng(0)
    F = 0.9 * np.eye(n) + rng.standard_normal((n, n)) * (rng.random((n, n)) < 0.15)
    H = np.eye(m, n) + rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.3)
    Q, R = np.diag(np.arange(n) % 3 != 1) / 10, np.diag(np.arange(m) / 10)
    zs = readings(6, m)
    zs[2, 1] = np.nan
    agree(ekf.Filter(F, H, Q, R, np.zeros(n), 1), zs)


def test_vector_inputs_and_names_that_c_reserves():
    def f(x, double, I, ω, u):
        return double * x + I * ω * u[::-1]

    flt = ekf.Filter(
        f, same, lambda NAN: NAN, 1, [0, 1], 1, params={"double": 0.9, "I": 2, "NAN": 1}
    )
    agree(flt, readings(4, 2), inputs={"u": readings(4, 2, seed=1), "ω": np.arange(4)})


def test_inputs_that_are_truths():
    flt = ekf.Filter(lambda x, on, u: np.where(~on | (u > 1), x, -x), same, 1, 1, 1, 1)
    agree(flt, readings(3), inputs={"on": [True, False, True], "u": [0, 1, 2]})


def test_inputs_that_are_strided_views():
    table = readings(3, 12, 4)
    flt = ekf.Filter(lambda x, u, v: x + u * v, same, 1, 1, 0, 1)
    agree(flt, table[:, ::-2, :1], inputs={"u": table[:, ::2, 1], "v": table[0, :6, 2]})


def test_online_steps_and_an_edited_state():
    flt = ekf.Filter(*PENDULUM)
    fast = fg.compile(flt)
    for z in readings(3):
        for each in (flt, fast):
            each.predict(0.1)
            each.x[0] += 0.01
        close(fast.update(z).S, flt.update(z).S)
    close(fast.x, flt.x)
    close(fast.P, flt.P)


def test_a_variance_that_decays_through_the_smallest_doubles():
    fast = fg.compile(ekf.Filter(lambda x: 0.5 * x, same, 0, 1, [1, 1], [[1, 0.5], [0.5, 1]]))
    assert not fast.run(np.zeros((1200, 2))).P[-1].any()
