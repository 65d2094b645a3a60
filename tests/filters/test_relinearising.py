"""The iterated smoother, against scipy's least squares over the whole trajectory."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from formulagen import rotations


def most_probable(residuals, start):
    found = optimize.least_squares(
        residuals, start, xtol=1e-15, ftol=1e-15, gtol=1e-15, jac="3-point"
    )
    return found.x, np.linalg.inv(found.jac.T @ found.jac)


def f(x):
    return np.array([x[0] + 0.3 * x[1], x[1] - 2 * np.sin(x[0])])


def h(x):
    return np.sin(x[:1])


ZS = np.array([0.9, 0.7, np.nan, -0.3, -0.9, -0.8])
PENDULUM = f, h, 0.04, 0.01, [0.5, 0], 1


def test_the_ekf_finds_the_most_probable_trajectory(make):
    def residuals(flat):
        x = flat.reshape(-1, 2)
        motion = (x[1:] - [*map(f, x[:-1])]).ravel() / 0.2
        return np.r_[x[0] - [0.5, 0], motion, np.nan_to_num(ZS - np.sin(x[1:, 0])) / 0.1]

    flt = make("ekf", *PENDULUM)
    once, found = flt.smooth(ZS), flt.smooth(ZS, iterations=200)
    best, covariance = most_probable(residuals, np.r_[0.5, 0, once.x.ravel()])
    assert np.abs(once.x.ravel() - best[2:]).max() > 0.01
    assert_allclose(found.x.ravel(), best[2:], atol=1e-6)
    assert_allclose(found.P[0], covariance[2:4, 2:4], atol=1e-6)


def test_a_step_that_overshoots_is_shortened(make):
    """Plain Gauss–Newton on an arctangent diverges from this far."""
    flt = make("ekf", 1, np.arctan, 0.01, 1e-4, 3, 1e4, first="update")
    found = flt.smooth([[[0.0], [0.0]], [[1.2], [1.2]]], iterations=100)
    assert_allclose(found.x[..., 0], [[0, 0], [np.tan(1.2)] * 2], atol=1e-4)


@pytest.mark.by_turns
def test_every_rule_settles_and_leaves_a_linear_model_alone(make, name):
    flt = make(name, *PENDULUM)
    assert_allclose(flt.smooth(ZS, iterations=25).x, flt.smooth(ZS, iterations=30).x, atol=1e-3)
    flt = make(name, lambda x: np.array([x[0] + x[1], x[1]]), [[1, 0]], [0, 0.1], 1, [0, 0], 1)
    found, expected = flt.smooth(ZS, iterations=3), flt.smooth(ZS)
    for field in "x", "P", "innovation", "log_likelihood":
        assert_allclose(getattr(found, field), getattr(expected, field), atol=1e-8)


@pytest.mark.slow
def test_on_rotations(make):
    turn, axes = rotations.exp([0.2, 0, 0.5]), np.array([[0, 0, 1.0], [1, 0, 0]])
    truth = rotations.exp([0.6, -0.5, 0.2])

    def seen(q):
        return np.r_[rotations.rotate(q, axes[0]), rotations.rotate(q, axes[1])]

    def residuals(flat):
        q = rotations.exp(flat.reshape(-1, 3))
        slips = rotations.multiply(rotations.conjugate(rotations.multiply(q[:-1], turn)), q[1:])
        misses = (zs - [*map(seen, q)]).ravel()
        return np.r_[flat[:3], rotations.log(slips).ravel() / 0.01, misses / 0.05]

    zs = np.array([seen(truth := rotations.multiply(truth, turn)) for _ in range(3)])
    model = lambda q: rotations.multiply(q, turn), seen, 1e-4, 0.0025, [1, 0, 0, 0], 1
    flt = make("ekf", *model, state_quaternions=[0], first="update")
    best = most_probable(residuals, np.zeros(9))[0].reshape(-1, 3)
    assert np.abs(rotations.log(flt.smooth(zs).x) - best).max() > 0.01
    assert_allclose(rotations.log(flt.smooth(zs, iterations=30).x), best, atol=1e-5)


@pytest.mark.parametrize("cure", [{"gate": 0.999}, {"gate_each": 0.999}, {"robust": "student"}])
@pytest.mark.slow
def test_an_outlier_stays_out(make, cure):
    flt = make("ekf", *PENDULUM, **cure)
    found, expected = (flt.smooth(zs, iterations=50) for zs in (np.nan_to_num(ZS, nan=1e4), ZS))
    assert_allclose(found.x, expected.x, atol=1e-3)
