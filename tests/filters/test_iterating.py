"""The iterated update, against scipy's least squares and the textbook's posterior linearisation."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import formulagen as fg

from .models import PENDULUM, close, kalman, random_linear, readings, same, same_track
from .test_rules import unscented

X0, P0, R = np.array([3.0, 1.0, 0.5]), np.array([[1, 0.3, 0.2], [0.3, 2, 0.1], [0.2, 0.1, 1]]), 0.01


def radar(x):
    return np.array([np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])])


def test_gauss_newton_reaches_the_most_probable_state(make):
    z, whiten = np.array([2.0, 1.1]), np.linalg.inv(np.linalg.cholesky(P0))
    tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "jac": "3-point"}
    best = least_squares(lambda x: np.r_[whiten @ (x - X0), (z - radar(x)) / 0.1], X0, **tight)
    flt = make("ekf", same, radar, 0, R, X0, P0, iterations=50)
    flt.update(z)
    close(flt.x, best.x, 1e-8)
    close(flt.P, np.linalg.inv(best.jac.T @ best.jac), 1e-7)


def test_a_step_that_raises_the_cost_is_shortened(make):
    """Full Newton steps on the arctangent run away from any start beyond 1.39."""
    flt = make("ekf", same, np.arctan, 0, 1e-8, 3, 1e4, iterations=30)
    flt.update(0)
    assert abs(flt.x.item()) < 1e-9


def test_a_step_out_of_the_domain_is_shortened(make):
    flt = make("ekf", same, np.log, 0, 1e-10, 10, 100, iterations=30)
    flt.update(0)
    close(flt.x, [1])


def test_a_constraint_without_noise_is_met(make):
    flt = make("ekf", same, lambda x: x @ x, 0, 0, [3, 4], 1, iterations=30)
    flt.update(1)
    close(flt.x, [0.6, 0.8])


def test_posterior_linearisation(make):
    z, x, P = np.array([2.9, 0.6]), X0, P0 / 9
    for _ in range(3):
        mean, V, C = unscented(radar, x, P, 1, 2, 0)
        H = np.linalg.solve(P, C).T
        S = H @ (P0 / 9) @ H.T + (V - H @ P @ H.T) + R * np.eye(2)
        K = P0 / 9 @ H.T @ np.linalg.inv(S)
        x, P = X0 + K @ (z - mean - H @ (X0 - x)), P0 / 9 - K @ S @ K.T
    flt = make("ukf", same, radar, 0, R, X0, P0 / 9, iterations=3)
    close(flt.update(z).S, S)
    close(flt.x, x)
    close(flt.P, P)


def test_a_linear_model_gains_nothing(make, name):
    (F, H, *rest), zs = random_linear(2, 3, 2), readings(2, 5, 2)
    zs[0, 1, 0] = zs[0, 3] = np.nan
    flt = make(name, lambda x: F @ x, lambda x: H @ x, *rest, iterations=4)
    same_track(flt.smooth(zs), kalman(F, H, *rest, zs[0], smooth=True), index=0)


def test_each_track_of_a_batch_takes_its_own_iterations(make, rule):
    flt, zs = make(rule, *PENDULUM, iterations=20), readings(3, 4, 1)
    batch = flt.run(zs, dt=0.1)
    for i in range(3):
        same_track(batch, flt.run(zs[i], dt=0.1), 1e-8, index=i)


@pytest.mark.parametrize("which", ["ekf", "ckf"])
def test_derivatives_in_the_parameters(make, which):
    flt = make(which, same, lambda x, a: np.exp(a * x), 0.1, 0.01, 0, 0.1, iterations=50)
    zs, step = [1.3, 1.1, 1.5], 1e-4
    found = fg.energy(flt, zs, {"a": 0.8})
    low, high = (-flt.with_params({"a": 0.8 + s}).run(zs).log_likelihood for s in (-step, step))
    assert found.method == "dual"
    close(found.gradient, [(high - low) / (2 * step)], 1e-5)


@pytest.mark.parametrize("count", [0, 2.5, True])
def test_a_bad_count(make_numpy, count):
    with pytest.raises(fg.FormulagenError, match="iterations must be a whole number"):
        make_numpy("ekf", *PENDULUM, iterations=count)
