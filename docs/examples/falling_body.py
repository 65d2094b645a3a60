"""A falling body with unknown drag, tracked by a radar: the filters side by side.

The problem is that of Athans, Wishner and Bertolini, as Lai sets it up.
The state is the altitude, the downward speed and the ballistic coefficient.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from simulation import runge_kutta

import formulagen as fg
from formulagen.generated import cdd2, ckf, dd2, ekf, sokf, ukf

SECONDS = np.arange(1, 51)
SUBSTEPS = 8
TRUE_START = np.array([3e5, 2e4, 1e-3])
x0 = np.array([3e5, 2e4, 3e-5])
P0 = np.diag([1e6, 4e6, 1e-4])
R = 1e4


def drift(x, t):
    altitude, speed, ballistic = x
    return np.array([-speed, -np.exp(-5e-5 * altitude) * speed**2 * ballistic, 0 * ballistic])


def transition(substeps):
    """The state a second later, by this many Runge-Kutta steps."""
    return lambda x: runge_kutta(drift, x, 0.0, 1.0, substeps)


f = transition(SUBSTEPS)


def h(x):
    return np.sqrt(1e10 + (x[:1] - 1e5) ** 2)


def fall(runs, R=R, f=f):
    """The true states (T, 3), and the measurements (runs, T, 1). The draws are always the same."""
    x = TRUE_START
    truth = np.array([x := f(x) for _ in SECONDS])
    noise = np.random.default_rng(0).normal(0, np.sqrt(R), (runs, len(SECONDS), 1))
    return truth, h(truth.T).T + noise


def make(module, R=R, f=f, **options):
    if options.get("continuous"):
        return module.Filter(drift, h, 0, R, x0, P0, substeps=SUBSTEPS, **options)
    return module.Filter(f, h, 0, R, x0, P0, **options)


def survived(estimates, truth):
    """Whether each run ends near the true altitude. A failed run is NaN, and does not."""
    return np.abs(estimates - truth)[:, -1, 0] < 5000


def score(estimates, truth):
    """How many runs diverged, and the mean absolute errors of the others."""
    errors = np.abs(estimates - truth)
    kept = errors[survived(estimates, truth)]
    if not len(kept):
        return {"diverged": len(errors)}
    altitude, speed = kept[..., 0], kept[..., 1]
    return {
        "diverged": len(errors) - len(kept),
        "altitude": altitude.mean(),
        "±": altitude.mean(axis=1).std() / np.sqrt(len(kept)),
        "last 20 s": altitude[:, -20:].mean(),
        "speed": speed.mean(),
    }


def filters():
    return {
        "EKF": make(ekf),
        "EKF, continuous": make(ekf, continuous=True),
        "SOKF": make(sokf),
        "SOKF, finite differences": make(fg.build(filter="sokf", points="-1,0,1")),
        "SOKF, continuous": make(sokf, continuous=True),
        "UKF": make(ukf),
        "CKF": make(ckf),
        "DD2, h² = 3": make(dd2),
        "DD2, h² = 2": make(dd2, interval=np.sqrt(2)),
        "complex DD2, h² = 2": make(cdd2),
    }


def plot(estimates, truth):
    figure, panels = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
    for name, line in {"EKF": "-", "SOKF, continuous": "-", "SOKF": "-", "UKF": "--"}.items():
        errors = np.abs(estimates[name] - truth).mean(axis=0)
        for state, panel in enumerate(panels):
            panel.semilogy(SECONDS, errors[:, state], line, label=name)
    for panel, state in zip(panels, ["altitude", "speed"], strict=True):
        panel.set(xlabel="time (s)", ylabel=f"mean absolute error of {state}")
    panels[1].legend(fontsize="small")
    figure.savefig("falling_body.png")


def main(runs=200):
    truth, zs = fall(runs)
    estimates = {name: flt.run(zs, dt=1.0).x for name, flt in filters().items()}
    plot(estimates, truth)
    table = pd.DataFrame([score(x, truth) for x in estimates.values()], list(estimates))
    print(table.round(1))
    return table


if __name__ == "__main__":
    main()
