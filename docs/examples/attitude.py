"""Attitude from an IMU: the gyro drives the prediction, and gravity and north correct it.

The state is a quaternion and the gyro's bias: seven numbers, with an error of six.
"""

import matplotlib.pyplot as plt
import numpy as np

from formulagen import rotations
from formulagen.generated import ekf

DT = 0.01
UP, FIELD = np.array([0, 0, 9.81]), np.array([0, 20.0, -45.0])  # m/s² and µT, east, north and up
GYRO_NOISE, BIAS = 0.01, np.array([0.02, -0.01, 0.015])  # rad/s


def f(x, dt, gyro):
    return np.r_[rotations.multiply(x[:4], rotations.exp((gyro - x[4:]) * dt)), x[4:]]


def gravity(x):
    return rotations.rotate(rotations.conjugate(x[:4]), UP)


def field(x):
    return rotations.rotate(rotations.conjugate(x[:4]), FIELD)


Q = np.repeat([(GYRO_NOISE * DT) ** 2, 1e-14], 3)
x0, P0 = np.array([1.0, 0, 0, 0, 0, 0, 0]), np.repeat([0.1**2, 0.03**2], 3)
sensors = {"accelerometer": ekf.Sensor(gravity, 0.3**2), "compass": ekf.Sensor(field, 1.0)}
flt = ekf.Filter(f, Q=Q, x0=x0, P0=P0, state_quaternions=[0], sensors=sensors)


def tumble(t, rng):
    """The true states, the gyro's readings and the others. The compass reads at every tenth row."""
    rates = np.sin(np.outer(t, [0.7, 0.5, 0.3])) + BIAS
    x, states = np.r_[rotations.exp([0.1, -0.05, 0.15]), BIAS], []
    for rate in rates:
        states.append(x := f(x, DT, rate))
    zs = {
        "accelerometer": rng.normal([gravity(x) for x in states], 0.3),
        "compass": rng.normal([field(x) for x in states[::10]], 1.0),
    }
    return np.array(states), rng.normal(rates, GYRO_NOISE), zs


def main(seconds=30):
    t = np.arange(0, seconds, DT)
    truth, gyro, zs = tumble(t, np.random.default_rng(0))
    track = flt.run(zs, times=t, inputs={"gyro": gyro}, sensor_times={"compass": t[::10]})
    turn = rotations.multiply(rotations.conjugate(track.x[:, :4]), truth[:, :4])
    errors = np.degrees(rotations.log(turn))
    deviations = np.degrees(np.sqrt(track.P.diagonal(axis1=1, axis2=2)[:, :3]))

    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
    for i, axis in enumerate("xyz"):
        left.plot(t, errors[:, i], lw=1, label=axis)
        left.plot(t, np.outer(deviations[:, i], [-3, 3]), f"C{i}:", lw=1)
        right.plot(t, track.x[:, 4 + i], lw=1)
        right.axhline(BIAS[i], color="k", lw=0.5)
    left.set(title="attitude error and ±3 deviations", xlabel="s", ylabel="degrees", ylim=(-2, 2))
    right.set(title="gyro bias and its true value", xlabel="s", ylabel="rad/s", ylim=(-0.04, 0.04))
    left.legend(ncols=3)
    figure.savefig("attitude.png")

    figures = {"error in degrees": np.linalg.norm(errors[-1]), "NEES": track.nees(truth).mean()}
    print(*(f"{name}: {value:.2f}" for name, value in figures.items()), sep="\n")
    return figures


if __name__ == "__main__":
    main()
