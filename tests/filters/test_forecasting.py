"""Forecasts against the textbook filter, and simulations against the moments they must have."""

import numpy as np
import pytest
from scipy import linalg, stats

import formulagen as fg
from formulagen import rotations
from formulagen.generated import ekf, ukf

from .models import PENDULUM, WALK, close, kalman, random_linear, same


def turning(x, dt, rate):
    return np.r_[rotations.multiply(x[:4], rotations.exp((rate - x[4:]) * dt)), x[4:]]


def attitude(make, name):
    sensors = {
        "camera": ekf.Sensor(lambda x: x[:4], 1e-3, quaternions=[0]),
        "tilt": ekf.Sensor(lambda x: rotations.rotate(x[:4], [0, 0, 1.0]), 1e-2, gate=0.999999),
    }
    x0 = [0.5, 0.5, 0.5, 0.5, 0, 0, 0]
    return make(name, turning, Q=1e-4, x0=x0, P0=1e-3, state_quaternions=[0], sensors=sensors)


def assert_chi_squared(values, freedom):
    """The mean of independent values, within its 99.9% range."""
    low, high = stats.chi2.ppf([0.0005, 0.9995], freedom * values.size) / values.size
    assert low < values.mean() < high


def test_a_linear_forecast(make, name):
    F, H, Q, R, x0, P0 = model = random_linear(1, 3, 2)
    flt = make(name, *model)
    before, found = flt.state, flt.forecast(4)
    expected = kalman(F, H, Q, R, x0, P0, np.full((4, 2), np.nan))
    close(found.x, expected.x)
    close(found.P, expected.P)
    close(found.z, expected.x @ H.T)
    close(found.S, H @ expected.P @ H.T + R)
    assert flt.state == before


def test_a_forecast_has_the_rules_own_mean_and_the_online_time():
    flt = ukf.Filter(lambda x, t, u: x + t + u, lambda x, t: x**2 + t, 0, 1, 0, 3, first="skip")
    flt.t = 1
    found = flt.forecast(2, dt=[2, 1], inputs={"u": [0, 1]})
    close(found.x, [[1], [5]])
    close(found.z, [[1 + 3 + 3], [25 + 3 + 4]])


def test_a_forecast_is_what_the_next_update_expects(make, rule):
    flt, rate = attitude(make, rule), np.array([0.3, -2, 1])
    found = flt.forecast(1, dt=0.5, inputs={"rate": [rate]})
    assert found.z.shape == (1, 0)
    flt.predict(0.5, inputs={"rate": rate})
    predicted = flt.state
    for name, expected in found.sensors.items():
        flt.state = predicted
        update = flt.update(expected.z[0], sensor=name)
        np.testing.assert_allclose(update.innovation, 0, atol=1e-12)
        close(update.S, expected.S[0])


def test_sensors_that_are_padded_or_lack_their_inputs(make, all_in_c):
    all_in_c.append("a row with NaN")
    ranges = ekf.Sensor(lambda x, at: np.abs(x - at), lambda at: 0 * at + 1)
    flt = make("ekf", same, same, 1, 1, 0, 1, sensors={"ranges": ranges})
    assert not flt.forecast(1).sensors
    inputs = {"at": [[3, np.nan]]}
    found = flt.forecast(1, inputs=inputs).sensors["ranges"]
    close(found.z, [[3, np.nan]])
    close(found.S, [[[3, np.nan], [np.nan, np.nan]]])
    assert np.isnan(flt.simulate(1, inputs=inputs)[1]["ranges"]).tolist() == [[False, True]]


def test_a_simulation_is_the_models_and_not_the_rules(make, name):
    flt = make(name, *PENDULUM)
    truth, zs = flt.simulate(5, dt=0.1, seed=3, tracks=2)
    assert (truth.shape, zs.shape) == ((2, 5, 2), (2, 5, 1))
    expected = ekf.Filter(*PENDULUM).simulate(5, dt=0.1, seed=3, tracks=2)
    close(truth, expected[0])
    close(zs, expected[1])


def test_simulated_rotations_are_consistent(make):
    flt = attitude(make, "ekf")
    given = {"dt": 0.1, "inputs": {"rate": np.tile([0.3, -2, 9], (10, 1))}}
    truth, zs = flt.simulate(10, seed=0, tracks=200, **given)
    close(np.linalg.norm(zs["camera"], axis=-1), np.ones((200, 10)))
    track = flt.run(zs, **given)
    assert_chi_squared(track.nees(truth)[:, -1], 6)
    assert_chi_squared(track.sensors["camera"].nis, 3)


def on_circle(x, error):
    c, s = np.cos(error[0]), np.sin(error[0])
    return np.array([c * x[0] - s * x[1], s * x[0] + c * x[1]])


def along_circle(y, x):
    return np.array([np.arctan2(x[0] * y[1] - x[1] * y[0], x @ y)])


CASES = {
    "angles": ((lambda x: x + 1, same, 0.1, 0.1, 3, 0.1), {"state_angles": [0], "angles": [0]}),
    "circle": ((same, same, 0.01, 0.01, [1, 0], 0.01), {"plus": on_circle, "minus": along_circle}),
    "noise": (
        (
            lambda x, noise: x + noise[0] - 2 * noise[1],
            lambda x, noise: x + 3 * noise[2],
            [1, 2],
            1,
            0,
            1,
        ),
        {},
    ),
    "Q(x), R(x)": ((same, same, lambda x: x**2 / 1e4, lambda x: x**2 / 1e3, 50, 1), {}),
    "update": (WALK, {"first": "update"}),
    "skip": (WALK, {"first": "skip"}),
    "spinning": (
        (
            lambda x: rotations.multiply(x, [0, 0.1, 0.2, 0.3]),
            same,
            [1e-3, 1e-4, 0],
            1e-2,
            [1, 0, 0, 0],
            1e-4,
        ),
        {"continuous": True, "substeps": 4, "state_quaternions": [0], "quaternions": [0]},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_filter_is_consistent_with_its_simulation(make_numpy, case):
    model, options = CASES[case]
    flt = make_numpy("ekf", *model, **options)
    truth, zs = flt.simulate(3, dt=1, seed=1, tracks=400)
    track = flt.run(zs, dt=1)
    for row in 0, -1:
        assert_chi_squared(track.nees(truth)[:, row], track.P.shape[-1])
    assert_chi_squared(track.nis[:, 1:], track.S.shape[-1])


@pytest.mark.by_turns
def test_continuous_noise_has_the_covariance_of_its_interval(make, rule):
    A, Qc = np.array([[0, 1], [-2, -0.5]]), np.diag([0, 3.0])
    flt = make(rule, A, [[1, 0]], Qc, 1, [1, 0], 0, continuous=True, rtol=1e-6)
    truth = flt.simulate(1, dt=1.5, seed=2, tracks=1000)[0][:, 0]
    both = linalg.expm(1.5 * np.block([[-A, Qc], [0 * A, A.T]]))  # Van Loan's method
    F = both[2:, 2:].T
    whitened = np.linalg.solve(np.linalg.cholesky(F @ both[:2, 2:]), (truth - F[:, 0]).T)
    np.testing.assert_allclose(whitened @ whitened.T / 1000, np.eye(2), atol=0.15)


def test_the_truth_stays_inside_the_bounds(make):
    flt = make("ekf", np.sqrt, same, 1, 1, 0.1, 4, bounds={0: (0, 2)})
    truth = flt.simulate(5, seed=0, tracks=50)[0]
    assert (truth.min(), truth.max()) == (0, 2)


def test_bad_requests():
    flt = ekf.Filter(np.log, *WALK[1:4], 1e9, 0)
    for call, message in [
        (lambda: flt.forecast(0), "steps must be a whole number"),
        (lambda: flt.simulate(2.5), "rows must be a whole number"),
        (lambda: flt.simulate(10**6, tracks=10**6), "tracks must be a whole number"),
        (lambda: flt.simulate(2, seed=-1), "seed must be"),
        (lambda: flt.simulate(4, seed=0, tracks=200), r"In track \d+: At step"),
    ]:
        with pytest.raises(fg.FormulagenError, match=message):
            call()
