"""Figures computed elsewhere: the falling body in 60 digits, and three public data sets."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import formulagen as fg

from .models import same


def drift(x):
    return np.array([-x[1], -np.exp(-5e-5 * x[0]) * x[1] ** 2 * x[2], 0 * x[2]])


def fall(x, h=1 / 8):
    for _ in range(8):
        a = drift(x)
        b = drift(x + h / 2 * a)
        c = drift(x + h / 2 * b)
        x = x + h / 6 * (a + 2 * b + 2 * c + drift(x + h * c))
    return x


def radar_range(x):
    return np.sqrt(1e10 + (x[0] - 1e5) ** 2)


CONTINUOUS = {"continuous": True, "substeps": 8}
FALLING = [
    *[(name, name, {}) for name in ("ekf", "sokf", "ukf", "ckf", "dd2")],
    ("complex_dd2", "cdd2", {}),
    ("complex_dd2_45", {"filter": "cdd2", "theta": 45}, {}),
    ("ekf", "xhf", {}),
    ("ukf", "uhf", {}),
    ("cd_ekf", "ekf", CONTINUOUS),
    ("cd_sokf", "sokf", CONTINUOUS),
    ("dd2", "dd2", CONTINUOUS),
]


@pytest.mark.parametrize(("key", "which", "options"), FALLING)
def test_falling_body(make, reference, key, which, options):
    data = reference("falling_body")
    start = data["model"]["initial_estimate"], data["model"]["initial_covariance"]
    which = which if isinstance(which, str) else fg.build(**which)
    flt = make(which, drift if options else fall, radar_range, 0, 1e4, *start, **options)
    track, expected = flt.run(data["measurements"], dt=1), data["filters"][key]
    last = {"t": 50, "state": expected["final_state"], "cov_diag": expected["final_cov_diag"]}
    for point in [*expected["checkpoints"], last]:
        assert_allclose(track.x[point["t"] - 1], point["state"], rtol=1e-8)
        assert_allclose(track.P[point["t"] - 1].diagonal(), point["cov_diag"], rtol=1e-8)


@pytest.mark.parametrize(
    ("gaps", "expected"),
    [
        (False, [-632.545625116, 1111.66831913, 919.489869036, 2326.75689529]),
        (True, [-380.587062775, 1111.32094657, 903.421102958, 9715.00590246]),
    ],
)
def test_nile(make, public_data, name, gaps, expected):
    table = pd.read_csv(public_data / "nile/nile.csv")
    lost = gaps & (table.year.between(1891, 1910) | table.year.between(1931, 1950))
    flt = make(name, same, same, 1469.1, 15099, 1120, 15099, first="skip")
    track = flt.smooth(table.volume.mask(lost))
    found = [track.log_likelihood, track.x[0, 0], track.x[29, 0], track.P[29, 0, 0]]
    assert_allclose(found, expected, rtol=1e-9)


def test_lidar_and_radar(make, public_data):
    path = public_data / "lidar_radar/obj_pose-laser-radar-synthetic-input.txt"
    rows = [line.split() for line in path.read_text().splitlines()]
    zs = np.full((len(rows), 5), np.nan)
    for z, (sensor, *values) in zip(zs, rows, strict=True):
        z[slice(0, 2) if sensor == "L" else slice(2, 5)] = values[:-7]
    truth = np.array([row[-6:-2] for row in rows], float)
    stamps = np.array([int(row[-7]) for row in rows])

    def f(x, dt):
        return np.array([x[0] + dt * x[2], x[1] + dt * x[3], x[2], x[3]])

    def h(x):
        r = np.hypot(x[0], x[1])
        return np.array([x[0], x[1], r, np.arctan2(x[1], x[0]), x[:2] @ x[2:] / r])

    def Q(dt):
        G = np.array([[dt**2 / 2, 0], [0, dt**2 / 2], [dt, 0], [0, dt]])
        return 9 * G @ G.T

    R, x0 = [0.0225, 0.0225, 0.09, 0.0009, 0.09], [*zs[0, :2], 0, 0]
    flt = make("ekf", f, h, Q, R, x0, [1, 1, 1000, 1000], angles=[3], first="skip")
    track, smoothed = (go(zs, times=(stamps - stamps[0]) / 1e6) for go in (flt.run, flt.smooth))
    found = [track.log_likelihood, np.nansum(track.nis), track.nees(truth).mean()]
    assert_allclose(found, [436.176086591, 1290.1718607, 5.02066948782], rtol=1e-9)
    errors = [np.sqrt(np.mean((t.x - truth) ** 2, axis=0)) for t in (track, smoothed)]
    expected = [
        [0.0972256222301, 0.0853761158669, 0.450854681976, 0.439588191838],
        [0.0446514959655, 0.0566193189647, 0.113736780874, 0.133214106318],
    ]
    assert_allclose(errors, expected, rtol=1e-9)


@pytest.mark.slow
def test_car_drive(make, public_data):
    # Read as text, since some releases of pandas lose the last digit of the times.
    car = pd.read_csv(public_data / "car_drive/2014-03-26-000-Data.csv", dtype=str).map(float)
    north, east = (6378137 * np.radians(c - c[0]) for c in (car.latitude, car.longitude))
    east *= np.cos(np.radians(car.latitude[0]))
    zs = np.c_[east, north, np.radians(car.course), car.speed / 3.6, -np.radians(car.yawrate)]
    zs[(car.latitude.diff() == 0) & (car.longitude.diff() == 0), :4] = np.nan

    def f(x, dt):
        e, n, psi, v, w = x
        m = psi + w * dt / 2
        return np.array([e + dt * v * np.sin(m), n + dt * v * np.cos(m), psi + dt * w, v, w])

    def Q(dt):
        return dt * np.array([0.25, 0.25, 1e-4, 1, 0.04])

    R, P0 = [9, 9, 0.01, 0.25, 4e-4], [9, 9, 0.25, 1, 0.01]
    flt = make("ekf", f, same, Q, R, zs[0], P0, angles=[2], first="skip")
    track = flt.smooth(zs, dt=car.millis.diff() / 1000)
    assert_allclose(track.log_likelihood, 5795.32815416, rtol=1e-8)
    first = [1.8715822045, 2.82170608511, 6.73371032879, 0.703245237672, 0.30446293023]
    last = [595.66086442, 150.146586082, 9.91744024999, 4.33373976317, 0.0138115321565]
    assert_allclose(track.x[[0, -1]], [first, last], rtol=1e-8)
