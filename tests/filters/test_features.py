"""Rows, time, inputs, sensors, angles and gating."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

from .models import PENDULUM, WALK, close, height, readings, same, same_track, swing


def test_run_is_predict_then_update_and_leaves_the_online_state_alone(make, name):
    flt, zs = make(name, *PENDULUM), readings(5)
    for z in zs:
        flt.predict(0.1)
        step = flt.update(z)
    x, track = flt.x.copy(), flt.run(zs, dt=0.1)
    close(track.x[-1], x)
    close(track.P[-1], flt.P)
    close(track.nis[-1], step.nis)
    assert (flt.x == x).all()
    assert not track.failed


@pytest.mark.parametrize(
    ("first", "x", "P"), [("predict", 2, 2 / 3), ("update", 1.5, 0.5), ("skip", 0, 1)]
)
def test_first_row(make, first, x, P):
    track = make("ukf", *WALK, first=first).run([3])
    close([track.x[0, 0], track.P[0, 0, 0]], [x, P])
    assert (track.log_likelihood == 0) == np.isnan(track.nis[0]) == (first == "skip")


@pytest.mark.parametrize(
    ("options", "clock", "starts", "ends"),
    [
        ({}, {"dt": [1, 2, 3]}, [0, 1, 3], [1, 3, 6]),
        ({"t0": 10}, {"times": [11, 13, 16]}, [10, 11, 13], [11, 13, 16]),
        ({}, {"times": [11, 13, 16]}, [0, 11, 13], [11, 13, 16]),
        ({}, {"times": pd.to_datetime([0, 2, 5], unit="s", utc=True)}, [0, 0, 2], [0, 2, 5]),
        ({}, {"dt": np.timedelta64(500, "ms")}, [0, 0.5, 1], [0.5, 1, 1.5]),
    ],
)
def test_f_sees_the_start_of_the_interval_and_h_its_end(make, options, clock, starts, ends):
    flt = make("ekf", lambda x, t: x + t, lambda x, t: t + 0 * x, 0, 1, 0, 1, **options)
    track = flt.run([0, 0, 0], **clock)
    close(track.x[:, 0], np.cumsum(starts))
    close(-track.innovation[:, 0], ends)


def test_online_clock(make):
    flt = make("ekf", lambda x, t, dt: x + t * dt, lambda x, t: t + 0 * x, 0, 1, 0, 1, t0=10)
    flt.predict(2)
    close([flt.update(0).innovation[0], flt.x[0]], [-12, 20])


def test_inputs_by_name(make, rule):
    def f(x, u, gain, drag=0.5):
        return drag * x + gain * u[0] - u[1]

    flt = make(rule, f, same, 0, lambda r: r, 0, 0, params={"gain": 2})
    track = flt.run([0, 0], inputs={"u": [[1, 0], [3, 1]], "r": 4})
    close(track.x[:, 0], [2, 6])
    close(track.S[:, 0, 0], [4, 4])
    other = flt.with_params({"gain": 1})
    other.predict(inputs={"u": [3, 1]})
    close([other.x[0], flt.x[0]], [2, 0])


def test_a_table_of_inputs_may_have_spare_columns(make):
    table = pd.DataFrame({"u": [1, 2], "note": ["a", "b"], "t": [0, 1]}, index=[7, 3])
    track = make("ekf", lambda x, u: x + u, same, 0, 1, 0, 0).run([0, 0], dt=1, inputs=table)
    close(track.x[:, 0], [1, 3])


def test_start_from_parameters(make):
    flt = make("dd2", same, same, 0, 1, lambda a: [a, 0], lambda b: b, params={"a": 2, "b": 3})
    close(flt.with_params({"b": 5}).P, 5 * np.eye(2))
    close(flt.x, [2, 0])


def test_q_sees_the_state_before_the_prediction_and_r_the_one_after(make, rule):
    flt = make(rule, lambda x: x + 1, same, lambda x: x**2, lambda x: x[0] ** 3, 2, 1)
    close(flt.run([3]).S[0], [[1 + 4 + 27]])
    close(flt.run(np.full((2, 1, 1), 3)).S[1, 0], [[32]])


def test_another_sensor_inherits_neither_r_nor_angles(make, rule, all_in_c):
    all_in_c.append("an h given to one update runs in numpy")
    flt = make(rule, same, lambda x: x[:1], 1, 9, [0, 0], 1, angles=[0])
    close(flt.update(7, h=lambda x: x[1], R=1).innovation, [7])
    close(flt.update(7, R=1).innovation, [7 - 2 * np.pi])
    close(flt.update([0, 0], h=np.eye(2), R=[1, 2]).S, np.diag([1.5, 2.5]))


def test_what_is_not_measured_may_be_anything(make, name):
    def h(x):
        return np.array([x[0], np.log(x[0] - 100)])

    flt = make(name, same, h, 1, lambda r: r, 0, 1)
    zs, inputs = np.array([[1, np.nan]]), {"r": [[1, np.nan]]}
    close(flt.run(zs, inputs=inputs).x, [[2 / 3]])
    close(flt.run([zs, zs], inputs=inputs).x, [[[2 / 3]]] * 2)


def test_none_is_a_missing_row(make):
    flt = make("ekf", same, same, 1, 1, [0, 0], 1, angles=[1])
    same_track(flt.run([None, [1, 2]]), flt.run([[np.nan] * 2, [1, 2]]))
    assert np.isnan(flt.update(None).nis)


def test_turning_the_world_across_the_cut_changes_nothing(make, name):
    def f(x):
        return np.array([(x[0] + x[1] + np.pi) % (2 * np.pi) - np.pi, x[1]])

    def h(x):
        return np.arctan2(np.sin(x[0]), np.cos(x[0])) + 0.1 * x[1] ** 2

    def smoothed(turn):
        start = {"x0": [turn - 0.2, 0.1], "P0": [0.02, 0.01]}
        flt = make(name, f, h, 1e-3, 0.01, *start.values(), angles=[0], state_angles=[0])
        return flt.smooth(np.angle(np.exp(1j * (turn + readings(6) / 5 + np.arange(6) / 9 - 0.3))))

    plain, turned = smoothed(0), smoothed(np.pi)
    assert np.ptp(turned.x[:, 0]) > 6
    assert (np.abs(turned.x[:, 0]) <= np.pi).all()
    close(np.exp(1j * turned.x[:, 0]).imag, -np.sin(plain.x[:, 0]))
    close(turned.P, plain.P)
    close(turned.log_likelihood, plain.log_likelihood)
    close(turned.nees(np.tile([np.pi, 0.1], (6, 1))), plain.nees(np.tile([0, 0.1], (6, 1))))


def test_a_heading_that_is_hardly_known_stays_so(make, name):
    flt = make(name, lambda x: x + 0.1, same, 0, 1, 0, 9, state_angles=[0])
    flt.predict()
    close([flt.x[0], flt.P[0, 0]], [0.1, 9])


def test_a_gated_row_counts_as_missing(make, rule):
    zs = readings(2, 6, 1)
    zs[0, 3] = 50
    gated = make(rule, *PENDULUM, gate=0.999).smooth(zs, dt=0.1)
    assert np.argwhere(gated.gated).tolist() == [[0, 3]]
    assert gated.nis[0, 3] > 1000
    zs[0, 3] = np.nan
    missing = make(rule, *PENDULUM).smooth(zs, dt=0.1)
    for field in ("x", "P", "log_likelihood"):
        close(getattr(gated, field), getattr(missing, field))


@pytest.mark.parametrize("measured", [1, 2, 3])
def test_the_gate_counts_the_measured_components(make, measured):
    from scipy.stats import chi2

    edge = np.sqrt(2 * chi2.ppf(0.99, measured) / measured)
    z = np.where(np.arange(3) < measured, edge, np.nan)
    flt = make("ekf", same, same, 0, 1, [0, 0, 0], 1, gate=0.99)
    assert flt.update(z * 1.000001).gated
    assert not flt.update(z * 0.999999).gated


def test_nees(make):
    track, truth = make("ckf", *PENDULUM).run(readings(4), dt=0.1), readings(4, 2)
    errors = track.x - truth
    close(
        track.nees(truth), [e @ np.linalg.solve(P, e) for e, P in zip(errors, track.P, strict=True)]
    )


def test_the_estimate_can_be_set_whole_or_in_part(make):
    flt = make("dd2", same, same, 1, 1, [0, 0], 1)
    flt.x, flt.P = [1, 2], [3, 4]
    flt.x[0], flt.P[1, 1] = 5, 6
    flt.P *= 2
    flt.predict()
    close(flt.x, [5, 2])
    close(flt.P, np.diag([7, 13]))


def test_nothing_is_shared_with_the_caller(make, rule):
    x0, P0, zs = np.array([1.0, 0]), np.eye(2), readings(3)
    flt = make(rule, swing, height, 0.1, 0.1, x0, P0)
    before = flt.run(zs, dt=0.1)
    x0[:], P0[:], flt.x[:] = 9, 9, 9
    same_track(flt.run(zs, dt=0.1), before, 0)
    assert (zs == readings(3)).all()


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda f: pickle.loads(pickle.dumps(f))]
)
def test_a_copy_goes_its_own_way(make, clone):
    flt = make("ekf", *PENDULUM)
    for z in readings(70):
        flt.predict(0.1)
        flt.update(z)
    other = clone(flt)
    flt.predict(0.1)
    other.predict(0.1)
    close(other.x, flt.x)


def test_empty_series(make):
    track = make("ekf", *PENDULUM).smooth([], dt=0.1)
    assert (track.x.shape, track.log_likelihood) == ((0, 2), 0)


@pytest.mark.parametrize("units", [(1e-12, 1e9, 1e-7), (1e30, 1e-40, 1e20)])
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.by_turns
def test_units_do_not_matter(make, rule, units, continuous):
    def f(x, dt, scale):
        moved = swing(x / scale, dt) * scale
        return (moved - x) / dt if continuous else moved

    def smoothed(*scale, z):
        scale = np.array(scale)
        Q, R, x0, P0 = [1e-4, 1e-2] * scale**2, 0.1 * z**2, [1, 0] * scale, 0.1 * scale**2
        h, params = (lambda x, scale, z: z * height(x / scale)), {"scale": scale, "z": z}
        flt = make(rule, f, h, Q, R, x0, P0, params=params, continuous=continuous)
        track = flt.smooth(readings(3) * z, dt=0.02)
        return track.x / scale, track.P / np.outer(scale, scale), track.nis

    for found, expected in zip(
        smoothed(*units[:2], z=units[2]), smoothed(1.0, 1.0, z=1.0), strict=True
    ):
        close(found, expected)


def test_narrow_inputs_and_parameters_neither_overflow_nor_round(make):
    gain, count = np.float32(0.7), np.int16(300)
    flt = make("ekf", lambda x, a, k: x + a / 3 * (k * k), 1, 1, 1, 0, 1, params={"a": gain})
    exact = pytest.approx(float(gain) / 3 * 90_000, rel=1e-14)
    assert flt.run([np.nan], inputs={"k": np.array([count])}).x.item() == exact
    flt.predict(inputs={"k": count})
    assert flt.x.item() == exact
