"""Bounds on states, against scipy's bounded least squares."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import formulagen as fg
from formulagen.generated import ekf


@given(st.integers(0, 10**6))
def test_the_estimate_moves_to_the_nearest_point_in_its_own_metric(seed):
    rng = np.random.default_rng(seed)
    L = np.tril(rng.normal(size=(4, 4))) + 0.1 * np.eye(4)
    push, low, high = rng.normal(size=4) * 3, [-1, 0, -np.inf, -np.inf], [1, np.inf, 0.5, np.inf]
    bounds = {0: (-1, 1), 1: (0, None), -2: (None, 0.5)}
    flt = ekf.Filter(lambda x: x + push, np.eye(4), 0, 1, np.zeros(4), L @ L.T, bounds=bounds)
    flt.predict()
    whiten = np.linalg.inv(L)
    best = optimize.lsq_linear(whiten, whiten @ push, (low, high), method="bvls", tol=1e-14).x
    assert_allclose(flt.x, best, rtol=1e-5, atol=1e-5)
    assert_allclose(flt.P, L @ L.T, atol=1e-9)


def test_fully_correlated_states_move_together(make):
    push, v = np.array([-1.0, -6, 0]), np.array([1.0, 2, 3])
    model = lambda x: x + push, np.eye(3), 0, 1, np.zeros(3), np.outer(v, v)
    flt = make("ekf", *model, bounds={0: (0, None), 1: (0, None)})
    flt.predict()
    assert_allclose(flt.x, push + 3 * v, atol=1e-8)


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.by_turns
def test_two_gases_never_turn_negative_and_are_never_asked_to(make, name, continuous):
    def inside(x):
        assert type(x) is not np.ndarray or (x >= 0).all()
        return x

    def f(x):
        rate = 0.32 * inside(x)[0] ** 2 * np.array([-1, 0.5])
        return rate if continuous else x + rate * 0.1 / (1 + 0.032 * x[0])

    a = 3 / (1 + 0.96 * np.arange(1, 101) / 10)
    zs = a + 1 + (3 - a) / 2 + 0.1 * np.random.default_rng(5).normal(size=100)
    options = {"bounds": {0: (0, None), 1: (0, None)}}
    options |= {"continuous": True, "substeps": 1} if continuous else {}
    flt = make(name, f, lambda x: inside(x).sum(), 1e-5, 0.01, [0.1, 4.5], 36, **options)
    track = flt.smooth(zs, dt=0.1)
    assert track.x.min() >= 0 and flt.run(zs, dt=0.1).x.min() >= 0
    assert track.x[-1, 0] == pytest.approx(a[-1], abs=0.3)


def test_on_a_bound_the_slope_is_one_sided_and_the_state_can_leave(make, name):
    def voltage(x):
        return np.interp(x, [0, 0.2, 0.8, 1], [3, 3.5, 3.9, 4.2])

    flt = make(name, lambda x: x, voltage, 0, 1e-4, 1, 0.01, bounds={0: (0, 1)})
    batch = flt.run([[[4.05]], [[4.4]]])
    assert_allclose(batch.x.ravel(), [1 - 0.15 * 0.015 / 0.0226, 1], atol=1e-9)
    assert_allclose(batch.P.ravel(), 0.01 * 1e-4 / 0.0226)


def test_an_iterated_update_ends_at_the_constrained_optimum(make):
    def h(x):
        return np.array([x[0] * x[1], x[0] + np.sin(x[1])])

    z, bounds = np.array([3.0, 2.9]), {0: (None, 1.5)}
    flt = make("ekf", np.eye(2), h, 0, 0.01, [1, 1], 1, bounds=bounds, iterations=100)
    residuals = lambda x: np.r_[x - 1, (z - h(x)) * 10]  # noqa: E731
    best = optimize.least_squares(residuals, [1, 1], bounds=(-9, [1.5, 9]), ftol=1e-15, xtol=1e-15)
    assert_allclose(flt.run([z]).x[0], best.x, atol=1e-6)


def test_the_energy_has_exact_derivatives(make):
    model = np.eye(2), lambda x: x[0] + x[1] ** 2, 0.1, lambda r: r, [0.1, 1], 1
    flt, zs = make("ekf", *model, bounds={0: (0, 1)}, params={"r": 0.1}), [-1.0, 0, 5, 9, 3]
    found = fg.energy(flt, zs, {"r": 0.1}, order=1)
    low, high = (flt.with_params({"r": r}).run(zs).log_likelihood for r in (0.09999, 0.10001))
    assert "dual" in found.method
    assert np.ravel(found.gradient)[0] == pytest.approx((low - high) / 2e-5, rel=1e-5)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({0: (1, None)}, "x0 lies outside the bounds: its entry 0 is 0, but must be from 1 to inf"),
        ({0: (1, -1)}, "low must be below high"),
        ({0: 1}, r"must be \(low, high\)"),
        ({3: (0, 1)}, "positions run from 0 to 0"),
        ([(0, 1)], "must be a dict"),
    ],
)
def test_bad_bounds_are_refused(bounds, message):
    with pytest.raises(fg.FormulagenError, match=message):
        ekf.Filter(1, 1, 1, 1, 0, 1, bounds=bounds)
