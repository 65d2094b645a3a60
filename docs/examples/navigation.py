"""Inertial navigation with GNSS fixes, of which one in ten is tens of metres off.

The state is the position, velocity and attitude, and the biases of the accelerometer and the gyro:
16 numbers, with an error of 15. The IMU drives the prediction at 10 Hz, and fixes come at 1 Hz.
"""

import matplotlib.pyplot as plt
import numpy as np

from formulagen import rotations
from formulagen.generated import ekf

DT, EVERY = 0.1, 10
GRAVITY = np.array([0, 0, -9.81])
ACCELEROMETER_NOISE, GYRO_NOISE, GNSS_NOISE = 0.05, 0.002, 1.5  # m/s², rad/s and m
CURES = {"no cure": {}, "gate_each": {"gate_each": 0.999}, "student": {"robust": "student"}}


def f(x, dt, force, rate):
    """With `...`, it also moves all the simulated tracks at once."""
    position, velocity, q = x[..., :3], x[..., 3:6], x[..., 6:10]
    acceleration = rotations.rotate(q, force - x[..., 10:13]) + GRAVITY
    q = rotations.multiply(q, rotations.exp((rate - x[..., 13:]) * dt))
    moved = [position + dt * velocity, velocity + dt * acceleration, q, x[..., 10:]]
    return np.concatenate(moved, axis=-1)


def position(x):
    return x[:3]


Q = np.repeat([0, ACCELEROMETER_NOISE * DT, GYRO_NOISE * DT, 0, 0], 3) ** 2
x0 = np.r_[0, 0, 0, 10, 0, 0, 1, np.zeros(9)]
P0 = np.repeat([2, 0.3, 0.01, 0.05, 0.001], 3) ** 2


def navigator(**cure):
    gnss = ekf.Sensor(position, GNSS_NOISE**2, **cure)
    return ekf.Filter(f, Q=Q, x0=x0, P0=P0, t0=0, state_quaternions=[6], sensors={"gnss": gnss})


def drive(seconds, tracks, rng):
    """A slalom from a draw of the prior: the true states, the fixes, and `run`'s keywords."""
    t = DT * np.arange(1, round(seconds / DT) + 1)
    turn = 0.2 * np.cos(t / 5)[:, None]
    force, rate = turn * [0, 10, 0] - GRAVITY, turn * [0, 0, 1]
    error = rng.normal(0, np.sqrt(P0), (tracks, 15))
    x = np.c_[x0[:6] + error[:, :6], rotations.exp(error[:, 6:9]), error[:, 9:]]
    force, rate, states = force + x[:, None, 10:13], rate + x[:, None, 13:], []
    for k in range(len(t)):
        states.append(x := f(x, DT, force[:, k], rate[:, k]))
    truth, fixed = np.stack(states, axis=1), slice(EVERY - 1, None, EVERY)
    imu = {"force": rng.normal(force, ACCELEROMETER_NOISE), "rate": rng.normal(rate, GYRO_NOISE)}
    keywords = {"times": t, "inputs": imu, "sensor_times": {"gnss": t[fixed]}}
    return truth, rng.normal(truth[:, fixed, :3], GNSS_NOISE), keywords


def main(seconds=90):
    rng = np.random.default_rng(0)
    (truth,), fixes, keywords = drive(seconds, 1, rng)
    fixes[0, 5::10, :2] += rng.choice([-30, 30], fixes[0, 5::10, :2].shape)

    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
    left.plot(*fixes[0, :, :2].T, "k.", ms=3, label="fixes")
    figures = {}
    for name, cure in CURES.items():
        (x,) = navigator(**cure).run({"gnss": fixes}, **keywords).x
        error = np.linalg.norm(x[:, :3] - truth[:, :3], axis=1)
        left.plot(*x[:, :2].T, lw=1)
        right.plot(keywords["times"], error, lw=1, label=name)
        figures[name] = np.sqrt(np.mean(error**2))
        print(f"{name}: {figures[name]:.1f} m RMS")
    left.set(title="estimated path", xlabel="east, m", ylabel="north, m")
    right.set(title="position error", xlabel="s", ylabel="m")
    left.legend()
    right.legend()
    figure.savefig("navigation.png")
    return figures


if __name__ == "__main__":
    main()
