"""On a linear model every filter is the Kalman filter."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from .models import close, kalman, random_linear, readings, same_track


def as_functions(make, name, model, **options):
    F, H, *rest = model
    f, h = (lambda x, F: F @ x), (lambda x, H: H @ x)
    return make(name, f, h, *rest, params={"F": F, "H": H}, **options)


def with_gaps(*shape, seed=0):
    zs = readings(*shape, seed=seed)
    return np.where(zs > 0.75, np.nan, zs)


@pytest.mark.parametrize(("n", "m"), [(1, 2), (3, 2)])
@pytest.mark.parametrize("smooth", [False, True])
def test_functions(make, name, n, m, smooth):
    @settings(max_examples=4)
    @given(st.integers(0, 10**6))
    def check(seed):
        model, zs = random_linear(seed, n, m), with_gaps(8, m, seed=seed)
        flt = as_functions(make, name, model)
        same_track((flt.smooth if smooth else flt.run)(zs), kalman(*model, zs, smooth))

    check()


def test_matrices(make, name):
    model, zs = random_linear(1, 3, 2), with_gaps(2, 8, 2)
    batch = make(name, *model).smooth(zs)
    for i, rows in enumerate(zs):
        same_track(batch, kalman(*model, rows, smooth=True), index=i)


def test_online(make, name):
    model, zs = random_linear(2, 3, 2), with_gaps(8, 2)
    flt, expected = as_functions(make, name, model), kalman(*model, zs)
    for k, z in enumerate(zs):
        flt.predict()
        step = flt.update(z)
        for field, owner in {"x": flt, "P": flt, "innovation": step, "S": step}.items():
            close(getattr(owner, field), getattr(expected, field)[k])


@pytest.mark.parametrize("bounded", ["xhf", "uhf"])
def test_h_infinity(make, bounded):
    model, zs = random_linear(3, 3, 2), with_gaps(2, 8, 2)
    flt = as_functions(make, bounded, model, gamma=0.01, weight=2)
    same_track(flt.run(zs[0]), kalman(*model, zs[0], gamma=0.02))
    same_track(flt.run(zs), kalman(*model, zs[1], gamma=0.02), index=1)


def test_non_additive_noise_that_happens_to_add(make, name):
    F, H, _, R, x0, P0 = random_linear(4, 3, 2)
    G, zs = np.array([[1.0], [0.5], [-2]]), with_gaps(2, 8, 2)
    f, h = (lambda x, noise: F @ x + G @ noise), (lambda x, noise: H @ x + noise)
    flt = make(name, f, h, 0.3, R, x0, P0)
    expected = kalman(F, H, 0.3 * G @ G.T, R, x0, P0, zs[1], smooth=True)
    same_track(flt.smooth(zs[1]), expected)
    same_track(flt.smooth(zs), expected, index=1)


def test_continuous_time(make, rule):
    from scipy.linalg import expm

    A, H, density, R, x0, P0 = model = random_linear(5, 2, 1)
    van_loan = expm(0.1 * np.block([[-A, density], [0 * A, A.T]]))
    F, zs = van_loan[2:, 2:].T, readings(2, 3, 1)
    expected = kalman(F, H, F @ van_loan[:2, 2:], R, x0, P0, zs[0], smooth=True)
    flt = as_functions(make, rule, model, continuous=True)
    same_track(flt.smooth(zs[0], dt=0.1), expected, 1e-8)
    same_track(flt.smooth(zs, dt=0.1), expected, 1e-8, index=0)


@pytest.mark.parametrize(
    "options", [{"alpha": 1e-2}, {"beta": 0, "kappa": -2}, {"alpha": 0.5, "kappa": 4}]
)
def test_any_sigma_points(make, options):
    model, zs = random_linear(6, 3, 2), with_gaps(8, 2)
    same_track(as_functions(make, "ukf", model, **options).smooth(zs), kalman(*model, zs, True))


def test_smoother_with_a_state_known_exactly(make, name):
    F, H, zs = np.array([[0.9, 1], [0, 1]]), np.array([[1.0, 0]]), readings(6, 1)
    track = as_functions(make, name, (F, H, [0.1, 0], 1, [0, 0.1], [1, 0])).smooth(zs)
    one = np.eye(1)  # the constant moves the fixed point to 1
    expected = kalman(0.9 * one, one, 0.1 * one, one, -one[0], one, zs - 1, smooth=True)
    close(track.x, np.c_[expected.x + 1, [0.1] * 6])
    close(track.P[:, :1, :1], expected.P)


@pytest.mark.parametrize("which", ["ekf", "ukf"])
def test_many_states(make_numpy, which):
    model, zs = random_linear(7, 20, 3), with_gaps(4, 3)
    same_track(as_functions(make_numpy, which, model).smooth(zs), kalman(*model, zs, smooth=True))


@pytest.mark.parametrize("seed", [6, 8, 19, 50])
@pytest.mark.by_turns
def test_smoother_with_covariances_of_low_rank(make, rule, seed):
    """Against the joint Gaussian of all states, conditioned on all measurements at once."""
    rng, n, rows = np.random.default_rng(seed), 4, 25
    F = rng.normal(size=(n, n)) * 0.5 * (rng.random((n, n)) > 0.4)
    H, start, zs = rng.normal(size=(2, n)), rng.normal(size=(n, 3)), readings(2, rows, 2)
    states = np.vstack([np.linalg.matrix_power(F, k + 1) for k in range(rows)])
    seen, x0 = np.kron(np.eye(rows), H) @ states, np.ones(n)
    A = seen @ start
    x = x0 + start @ np.linalg.solve(A.T @ A + np.eye(3), A.T @ (zs[0].ravel() - seen @ x0))

    flt = as_functions(make, rule, (F, H, 0, 1, x0, start @ start.T))
    # Directions fade to rounding here, so rules that subtract f's values keep about five digits.
    tolerance = 1e-5 if rule in ("ekf", "sokf") else 1e-4
    close(flt.smooth(zs[0]).x.ravel(), states @ x, tolerance)
    close(flt.smooth(zs).x[0].ravel(), states @ x, tolerance)


@pytest.mark.parametrize("f", [np.eye(1), lambda x: x], ids=["matrix", "function"])
def test_the_smoothed_variance_does_not_depend_on_the_mean(make, f):
    clock, zero = (
        make("ekf", f, np.eye(1), 1e-10, 1e-10, epoch, 1e-10).smooth(np.full(3, epoch))
        for epoch in (1.7e9, 0.0)
    )
    close(clock.P, zero.P)
