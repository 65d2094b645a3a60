"""The numpy filters against filterpy with hand-written Jacobians.

python tests/benchmarks/filters.py [STEPS]
"""

import sys
import tracemalloc
from types import SimpleNamespace

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter
from timing import best_time

from formulagen.generated import ekf, ukf

STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
TRACKS, ROUNDS = 1000, 3


def pendulum(dt=0.01, g=9.81):
    return SimpleNamespace(
        name="pendulum",
        f=lambda x: np.array([x[0] + dt * x[1], x[1] - dt * g * np.sin(x[0])]),
        F=lambda x: np.array([[1, dt], [-dt * g * np.cos(x[0]), 1]]),
        h=lambda x: np.sin(x[:1]),
        H=lambda x: np.array([[np.cos(x[0]), 0]]),
        Q=0.01 * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]),
        R=np.array([[0.1]]),
        x0=np.array([1.5, 0]),
        P0=0.1 * np.eye(2),
    )


def turn(dt=0.01):
    def f(x):
        px, py, u, v, w = x
        s, c = np.sin(w * dt), np.cos(w * dt)
        return np.array(
            [
                px + (s * u - (1 - c) * v) / w,
                py + ((1 - c) * u + s * v) / w,
                c * u - s * v,
                s * u + c * v,
                w,
            ]
        )

    def F(x):
        _, _, u, v, w = x
        s, c = np.sin(w * dt), np.cos(w * dt)
        a, b = s / w, (1 - c) / w
        da, db = (c * dt - a) / w, (s * dt - b) / w
        return np.array(
            [
                [1, 0, a, -b, da * u - db * v],
                [0, 1, b, a, db * u + da * v],
                [0, 0, c, -s, -dt * (s * u + c * v)],
                [0, 0, s, c, dt * (c * u - s * v)],
                [0, 0, 0, 0, 1],
            ]
        )

    def H(x):
        r = np.hypot(x[0], x[1])
        return np.array([[x[0] / r, x[1] / r, 0, 0, 0], [-x[1] / r**2, x[0] / r**2, 0, 0, 0]])

    return SimpleNamespace(
        name="coordinated turn",
        f=f,
        F=F,
        h=lambda x: np.array([np.sqrt(x[0] ** 2 + x[1] ** 2), np.arctan2(x[1], x[0])]),
        H=H,
        Q=np.diag([1e-6, 1e-6, 1e-4, 1e-4, 1e-6]),
        R=np.diag([0.01, 0.004]),
        x0=np.array([100.0, 50, 10, 0, 1]),
        P0=np.diag([0.01, 0.01, 1, 1, 0.01]),
    )


def navigator(dt=0.01, g=9.81):
    """Position, velocity, Euler angles and the biases of a steady IMU. GPS gives the first six."""

    def f(x):
        (sr, sp, sy), (cr, cp, cy) = np.sin(x[6:9]), np.cos(x[6:9])
        p, q, r = np.array([0, 0, 0.1]) - x[9:12]
        a, b, c = np.array([0.1, 0.5, g]) - x[12:]
        b, c = cr * b - sr * c, sr * b + cr * c
        a, c = cp * a + sp * c, cp * c - sp * a
        a, b = cy * a - sy * b, sy * a + cy * b
        yaw_rate = (sr * q + cr * r) / cp
        rates = np.array([a, b, c - g, p + sp * yaw_rate, cr * q - sr * r, yaw_rate])
        return x + dt * np.concatenate([x[3:6], rates, np.zeros(6)])

    return SimpleNamespace(
        name="inertial navigator",
        f=f,
        h=lambda x: x[:6],
        Q=np.diag(np.repeat([1e-6, 1e-8, 1e-10, 1e-12, 1e-14], 3)),
        R=np.diag(np.repeat([1, 0.01], 3)),
        x0=np.zeros(15),
        P0=np.diag(np.repeat([1, 1e-2, 1e-4, 1e-6, 1e-8], 3)),
    )


def simulate(model, steps):
    rng, x, zs = np.random.default_rng(0), model.x0, []
    process, sensor = np.linalg.cholesky(model.Q), np.linalg.cholesky(model.R)
    for _ in range(steps):
        x = model.f(x) + process @ rng.standard_normal(len(process))
        zs.append(model.h(x) + sensor @ rng.standard_normal(len(sensor)))
    return np.array(zs)


def peer_ekf(model, zs, outputs=True):
    peer = ExtendedKalmanFilter(len(model.x0), len(model.R))
    peer.x, peer.P, peer.Q, peer.R = model.x0, model.P0, model.Q, model.R
    peer.predict_x = lambda u=0: setattr(peer, "x", model.f(peer.x))
    rows = []
    for z in zs:
        peer.F = model.F(peer.x)
        peer.predict()
        peer.update(z, model.H, model.h)
        if outputs:
            rows.append((peer.x.copy(), peer.P.copy(), peer.log_likelihood))
    return rows


def peer_ukf(model, zs, outputs=True):
    n = len(model.x0)
    points = MerweScaledSigmaPoints(n, alpha=1, beta=2, kappa=0)
    peer = UnscentedKalmanFilter(n, len(model.R), 0, model.h, lambda x, _: model.f(x), points)
    peer.x, peer.P, peer.Q, peer.R = model.x0, model.P0, model.Q, model.R
    rows = []
    for z in zs:
        peer.predict()
        peer.update(z)
        if outputs:
            rows.append((peer.x.copy(), peer.P.copy(), peer.log_likelihood))
    return rows


def bare_ekf(model, zs):
    """The textbook loop, which checks nothing and keeps only the last mean."""
    x, P = model.x0, model.P0
    for z in zs:
        F = model.F(x)
        x, P = model.f(x), F.dot(P).dot(F.T) + model.Q
        H = model.H(x)
        cross = H.dot(P)
        gain = np.linalg.solve(cross.dot(H.T) + model.R, cross).T
        x, P = x + gain.dot(z - model.h(x)), P - gain.dot(cross)
    return x


def ours(module, model, **options):
    return module.Filter(model.f, model.h, model.Q, model.R, model.x0, model.P0, **options)


def online(flt, zs):
    for z in zs:
        flt.predict()
        flt.update(z)


def compare(label, mine, theirs, target=None):
    """Each is (work, steps). They take turns, so that both meet the same load."""
    rounds = [[best_time(work, 1) / steps for work, steps in (mine, theirs)] for _ in range(ROUNDS)]
    ours, peer = 1e6 * np.min(rounds, axis=0)
    goal = f" (target {target})" if target else ""
    print(f"  {label:<30}{ours:7.2f} us; filterpy {peer:6.1f} us; {peer / ours:5.2f}x{goal}")


def peak_memory(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure(model):
    zs = simulate(model, STEPS)
    extended, unscented = ours(ekf, model), ours(ukf, model)
    np.testing.assert_allclose(extended.run(zs[:99]).x[-1], peer_ekf(model, zs[:99])[-1][0])
    print(f"{model.name}, {STEPS} steps, per step:")
    # filterpy's steps all cost the same, so a share of them is enough to time it.
    few = zs[: STEPS // 4]
    full, bare = (lambda: peer_ekf(model, few)), (lambda: peer_ekf(model, few, outputs=False))
    compare("ekf", (lambda: extended.run(zs), STEPS), (full, len(few)), 1.5)
    compare("ekf, online", (lambda: online(ours(ekf, model), few), len(few)), (full, len(few)))
    mine = (lambda: unscented.run(zs), STEPS)
    compare("ukf", mine, (lambda: peer_ukf(model, few), len(few)), 2)
    compare("ukf (bare peer)", mine, (lambda: peer_ukf(model, few, outputs=False), len(few)))
    batch = np.tile(zs[: STEPS // 40], (TRACKS, 1, 1))
    together = ours(ekf, model, vectorized=True)
    mine = (lambda: together.run(batch), batch[..., 0].size)
    compare(f"ekf, {TRACKS} tracks (bare peer)", mine, (bare, len(few)), 15)


def scaling(model):
    zs, flt = simulate(model, STEPS // 2), ours(ekf, model)
    short = zs[: len(zs) // 10]
    online(flt, short)
    print("ten times the steps:")
    for label, cost, work in (
        ("time of run", lambda work: best_time(work, 2), flt.run),
        ("memory of run", peak_memory, flt.run),
        ("memory online", peak_memory, lambda rows: online(flt, rows)),
    ):
        ratio = cost(lambda work=work: work(zs)) / cost(lambda work=work: work(short))
        print(f"  {label:<30}{ratio:7.1f}x")


if __name__ == "__main__":
    measure(pendulum())
    measure(turn())
    scaling(pendulum())
