"""Gates and robust updates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import formulagen as fg
from formulagen.generated import ekf


def fourfold(x):
    return np.repeat(x, 4) + 1e-3 * np.sin(x)


@pytest.mark.parametrize("cure", [{"gate_each": 0.999}, {"robust": "huber"}, {"robust": "student"}])
@pytest.mark.by_turns
def test_one_of_four_sensors_is_far_off(make, rule, cure):
    zs = np.random.default_rng(3).normal(size=(80, 4))
    zs[10:70, 0] += 300
    track = make(rule, 1, fourfold, 0.01, 1, 0, 1, **cure).run(zs)
    assert np.abs(track.x[10:]).max() < 1.5


@pytest.mark.parametrize("iterations", [1, 5])
def test_gate_each_makes_a_component_missing(make, name, iterations):
    zs = np.array([[0.1, 50, 0, -0.2], [90, 80, np.nan, 70], [0.3, 0, 0.1, 0.2]])
    model = 1, fourfold, 0.1, np.eye(4) + 0.3, 0, 1
    found = make(name, *model, gate_each=0.999, iterations=iterations).run(zs)
    expected = make(name, *model, iterations=iterations).run(np.where(zs > 9, np.nan, zs))
    for field in "x", "P", "innovation", "S", "nis", "log_likelihood":
        assert_allclose(getattr(found, field), getattr(expected, field), atol=1e-10)
    assert found.gated.tolist() == [True, True, False]


COSTS = {
    "huber": lambda e: np.where(abs(e) < 1.345, e * e / 2, 1.345 * (abs(e) - 1.345 / 2)),
    "student": lambda e: -stats.t.logpdf(e, 4),
}


@pytest.mark.parametrize("robust", COSTS)
def test_an_iterated_robust_update_is_the_m_estimate(make, robust):
    def h(x):
        return np.array([x[0] ** 2, x[0] + x[1], x[1], np.sin(x[0])])

    z, R = np.array([1.3, 9.0, 0.4, 0.8]), 0.1 * np.eye(4) + 0.02
    flt = make("ekf", np.eye(2), h, 0, R, [1, 0], 0.5, robust=robust, iterations=100)

    def cost(x):
        errors = np.linalg.solve(np.linalg.cholesky(R), z - h(x))
        return np.sum((x - [1, 0]) ** 2) + COSTS[robust](errors).sum()

    best = optimize.minimize(cost, [1, 0], method="Nelder-Mead", tol=1e-12).x
    assert_allclose(flt.run([z]).x[0], best, atol=1e-6)


@pytest.mark.parametrize("robust", COSTS)
def test_the_likelihood_is_a_density_with_the_same_tails(make, robust):
    z = 2 * np.sinh(np.linspace(-7, 7, 1401))
    logs = make("ekf", 1, 1, 0, 3, 0, 1, robust=robust).run(z[:, None, None]).log_likelihood
    assert integrate.simpson(np.exp(logs), x=z) == pytest.approx(1, abs=1e-5)
    assert np.ptp(logs + COSTS[robust](z / 2)) < 1e-9


@pytest.mark.slow
def test_a_robust_fit_is_not_misled(make):
    rng = np.random.default_rng(4)
    zs = 0.5 * rng.standard_t(4, size=(4, 30, 1))
    zs[:, 7] = 200
    flt = make("ekf", 1, 1, 0, lambda r: r, 0, 0.01, robust="student")
    assert 0.15 < fg.fit(flt, zs, {"r": 0.3}, positive=["r"]).params["r"] < 0.5


def test_a_gate_that_has_locked_out_warns(make):
    flt, zs = make("ekf", 1, 1, 0.01, 1, 0, 1, gate=0.999), np.repeat([0.0, 10], [20, 80])
    with pytest.warns(UserWarning, match="from row 20 on") as caught:
        flt.run(zs)
    with pytest.warns(UserWarning, match="from step 20 on") as online:
        for z in zs:
            flt.predict()
            flt.update(z)
    assert len(online) == 1 and caught[0].filename == __file__
    assert flt.run(np.tile([0.0, 10, 10], 30)).gated.sum() == 60  # with no warning


def test_bad_options_are_refused():
    with pytest.raises(fg.FormulagenError, match='"huber" or "student"'):
        ekf.Sensor(1, 1, robust=True)
    with pytest.raises(fg.FormulagenError, match="gate cannot be fitted"):
        fg.fit(ekf.Filter(1, 1, 1, lambda r: r, 0, 1, gate_each=0.9), [1.0], {"r": 1})
