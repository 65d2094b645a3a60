"""Continuous time with error control."""

import numpy as np
import pytest

import formulagen as fg

from .models import close, same

MU = 3.986004418e14


def gravity(x):
    return np.concatenate([x[3:], -MU * x[:3] / np.linalg.norm(x[:3]) ** 3])


@pytest.mark.parametrize(("which", "eccentricity"), [("ekf", 0), ("ekf", 0.7), ("ukf", 0)])
def test_an_orbit_closes_in_one_step(make, which, eccentricity):
    perigee = 7e6
    speed = np.sqrt(MU * (1 + eccentricity) / perigee)
    x0 = np.array([perigee, 0, 0, 0, 0.8 * speed, 0.6 * speed])
    flt = make(which, gravity, lambda x: x[:3], 0, 1, x0, [1] * 3 + [1e-6] * 3, continuous=True)
    flt.predict(2 * np.pi * np.sqrt((perigee / (1 - eccentricity)) ** 3 / MU))
    assert np.linalg.norm(flt.x[:3] - x0[:3]) < 0.1


def test_so_does_one_as_wide_as_the_earths(make):
    x0 = np.array([1.5e11, 0, 0, 0, np.sqrt(MU / 1.5e11), 0])
    flt = make("ekf", gravity, same, 0, 1, x0, [1] * 3 + [1e-20] * 3, continuous=True)
    flt.predict(2 * np.pi * np.sqrt(1.5e11**3 / MU))
    assert np.linalg.norm(flt.x[:3] - x0[:3]) < 1


def test_f_sees_the_integrators_time(make, rule):
    flt = make(rule, lambda x, t: np.cos(t) + 0 * x, same, 2, 1, 0, 0, continuous=True, t0=1)
    track = flt.run([np.nan] * 2, times=[2, 2.5])
    close(track.x[:, 0], np.sin([2, 2.5]) - np.sin(1), 1e-8)
    close(track.P[:, 0, 0], [2, 3])


def test_no_time_no_change(make, rule):
    flt = make(rule, lambda x: -(x**3), same, 1, 1, 2, 0.5, continuous=True)
    flt.predict(0)
    close([flt.x[0], flt.P[0, 0]], [2, 0.5])


def test_a_jump_in_the_drift(make):
    flt = make("ekf", lambda x, t: (t > 0.3) * 1.0 + 0 * x, same, 0, 1, 0, 1, continuous=True)
    flt.predict(1)
    close(flt.x, [0.7], 1e-6)


@pytest.mark.slow
def test_a_solution_that_blows_up_is_an_error(make):
    flt = make("ekf", lambda x: x**2, same, 0, 1, 1, 0, continuous=True)
    with pytest.raises(fg.FormulagenError, match=r"step 0.*integration"):
        flt.predict(2)


def test_a_force_whose_period_divides_the_interval(make):
    flt = make("ekf", lambda x, t: np.cos(2 * np.pi * t) + 0 * x, same, 0, 1, 1, 1, continuous=True)
    flt.predict(4)
    close(flt.x, [1], 1e-7)


def test_dry_friction_brings_the_state_to_rest(make):
    flt = make("ekf", lambda x: -np.sign(x), same, 0, 1, 0.1, 0.25, continuous=True)
    flt.predict(1)
    assert abs(flt.x[0]) < 0.005


def test_substeps_so_long_that_a_variance_turns_negative(make):
    f = np.array([[0, 1], [-100, 0]])
    flt = make("ekf", f, same, 0, 1, [1, 0], 1, continuous=True, substeps=1)
    with pytest.raises(fg.FormulagenError, match="substeps are too long"):
        flt.predict(0.2)


def test_bad_conditioning(make, rule):
    flt = make(rule, np.eye(2, k=1), np.eye(2)[0], 0, 1e-10, [0, 0], 1e8, continuous=True)
    close(flt.run([1, 2, 3], dt=1).P[-1] * 1e11, [[25 / 3, 5], [5, 5]], 1e-4)


@pytest.mark.parametrize("which", ["ekf", "dd2"])
def test_a_vague_start_that_decays_leaves_the_steady_variance(make, which):
    flt = make(which, lambda x: -x, same, 2, 1, 0, 1e12, continuous=True)
    flt.predict(40)
    close(flt.P, [[1]], 1e-7)


def test_a_week_in_orbit_is_seven_days(make_numpy, all_in_c):
    def gravity(x):
        return np.concatenate([x[3:], -3.986004418e14 * x[:3] / np.linalg.norm(x[:3]) ** 3])

    x0, P0 = [7e6, 0, 0, 0, 7546.05, 0], [1, 1, 1, 1e-6, 1e-6, 1e-6]
    flt = make_numpy("ekf", gravity, lambda x: x[:3], 0, 25, x0, P0, continuous=True)
    week, days = fg.compile(flt), fg.compile(flt)
    week.predict(7 * 86400.0)
    for _ in range(7):
        days.predict(86400.0)
    assert np.linalg.norm(week.x - days.x) < 1
    assert week.P.diagonal() == pytest.approx(days.P.diagonal(), rel=1e-3)
