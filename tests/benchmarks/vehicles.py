"""The compiled EKF on quaternions, against error-state filters written by hand in numpy.

python tests/benchmarks/vehicles.py

The models are those of docs/examples, with a reading at every row. The peers have their Jacobians
by hand, take the plain covariance form, and store x and P.
"""

import math
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import best_times

import formulagen as fg
from formulagen.generated import ekf

sys.path.append(str(Path(__file__).resolve().parents[2] / "docs" / "examples"))
import attitude
import navigation

STEPS = 10_000
I3 = np.eye(3)


def exp(v):
    angle = math.sqrt(v @ v)
    return np.array([math.cos(angle / 2), *(v * (math.sin(angle / 2) / angle if angle else 0.5))])


def multiply(p, q):
    a, b, c, d = p
    return np.array([[a, -b, -c, -d], [b, a, -d, c], [c, d, a, -b], [d, -c, b, a]]) @ q


def skew(v):
    x, y, z = v
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])


def matrix(q):
    w, x, y, z = q
    return 2 * np.array(
        [
            [0.5 - y * y - z * z, x * y - w * z, x * z + w * y],
            [x * y + w * z, 0.5 - x * x - z * z, y * z - w * x],
            [x * z - w * y, y * z + w * x, 0.5 - x * x - y * y],
        ]
    )


def corrected(x, P, innovation, H, R, at):
    """The update and the reset of the error (Solà, section 6). The quaternion starts `at`."""
    PH = P @ H.T
    K = np.linalg.solve(H @ PH + R, PH.T).T
    error, reset = K @ innovation, np.eye(len(P))
    q = multiply(x[at : at + 4], exp(error[at : at + 3]))
    reset[at : at + 3, at : at + 3] -= skew(error[at : at + 3] / 2)
    parts = x[:at] + error[:at], q / math.sqrt(q @ q), x[at + 4 :] + error[at + 3 :]
    P = reset @ (P - K @ PH.T) @ reset.T
    return np.concatenate(parts), (P + P.T) / 2


def attitude_by_hand(zs, dt, inputs):
    x, P, Q, R = attitude.x0, np.diag(attitude.P0), np.diag(attitude.Q), 0.09 * I3
    xs, Ps, F, H = np.empty((len(zs), 7)), np.empty((len(zs), 6, 6)), np.eye(6), np.zeros((3, 6))
    for k, (z, gyro) in enumerate(zip(zs, inputs["gyro"], strict=True)):
        angle = (gyro - x[4:]) * dt
        turn = exp(angle)
        F[:3, :3], F[:3, 3:] = matrix(turn).T, (skew(angle / 2) - I3) * dt
        x, P = np.concatenate([multiply(x[:4], turn), x[4:]]), F @ P @ F.T + Q
        expected = attitude.UP @ matrix(x[:4])
        H[:, :3] = skew(expected)
        xs[k], Ps[k] = x, P = corrected(x, P, z - expected, H, R, 0)
    return xs


def navigator_by_hand(zs, dt, inputs):
    x, P, Q, R = navigation.x0, np.diag(navigation.P0), np.diag(navigation.Q), 2.25 * I3
    xs, Ps, F, H = np.empty((len(zs), 16)), np.empty((len(zs), 15, 15)), np.eye(15), np.eye(3, 15)
    F[:3, 3:6] = dt * I3
    for k, (z, force, rate) in enumerate(zip(zs, inputs["force"], inputs["rate"], strict=True)):
        force, angle, C = force - x[10:13], (rate - x[13:]) * dt, matrix(x[6:10])
        turn, velocity = exp(angle), x[3:6] + dt * (C @ force + navigation.GRAVITY)
        F[3:6, 6:9], F[3:6, 9:12] = -dt * C @ skew(force), -dt * C
        F[6:9, 6:9], F[6:9, 12:] = matrix(turn).T, (skew(angle / 2) - I3) * dt
        x = np.concatenate([x[:3] + dt * x[3:6], velocity, multiply(x[6:10], turn), x[10:]])
        xs[k], Ps[k] = x, P = corrected(x, F @ P @ F.T + Q, z - x[:3], H, R, 6)
    return xs


def attitude_case(rng):
    _, gyro, zs = attitude.tumble(attitude.DT * np.arange(STEPS), rng)
    model = attitude.f, attitude.gravity, attitude.Q, 0.09, attitude.x0, attitude.P0
    flt = ekf.Filter(*model, state_quaternions=[0])
    return flt, zs["accelerometer"], {"dt": attitude.DT, "inputs": {"gyro": gyro}}


def navigator_case(rng):
    (truth,), _, keywords = navigation.drive(STEPS * navigation.DT, 1, rng)
    model = navigation.f, navigation.position, navigation.Q, 2.25, navigation.x0, navigation.P0
    inputs = {name: values[0] for name, values in keywords["inputs"].items()}
    flt = ekf.Filter(*model, state_quaternions=[6])
    return flt, rng.normal(truth[:, :3], 1.5), {"dt": navigation.DT, "inputs": inputs}


def compare(name, target, peer, flt, zs, keywords):
    start = time.perf_counter()
    fast = fg.compile(flt, frozen=True)
    track = fast.run(zs, **keywords)
    build = time.perf_counter() - start
    # The peers' Jacobians are series in the small angles, so they agree only nearly.
    np.testing.assert_allclose(track.x, peer(zs, **keywords), atol=0.02)
    works = lambda: fast.run(zs, **keywords), lambda: peer(zs, **keywords)
    mine, theirs = 1e6 / STEPS * best_times(*works, seconds=4)
    print(
        f"{name:<10}{mine:6.2f} us; numpy {theirs:6.1f} us; {theirs / mine:5.1f}x "
        f"(target {target}x); built in {build:.1f} s (target 3 s)"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["FORMULAGEN_CACHE"]:
        rng = np.random.default_rng(0)
        compare("attitude", 60, attitude_by_hand, *attitude_case(rng))
        compare("navigator", 25, navigator_by_hand, *navigator_case(rng))
