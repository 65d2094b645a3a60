"""Two small models with kinks, from Chandrasekar, Ridley and Bernstein.

Each run has its own random matrix M, given to the batch as an input. The first and the last state
are measured. The extended filters take the symmetric derivative at a kink.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from simulation import simulate, stacked

from formulagen.generated import ekf, uhf, ukf, xhf

Q, R, P0 = 0.1, 0.01, 0.1
D = np.eye(10) - np.eye(10, k=-1)
FILTERS = {
    "EKF": (ekf, {}),
    "UKF": (ukf, {}),
    "XHF, γ = 1e-5": (xhf, {"gamma": 1e-5}),
    "XHF, γ = 0.01": (xhf, {"gamma": 0.01}),
    "UHF, γ = 0.01": (uhf, {"gamma": 0.01}),
}


def minmod(a, b):
    return (np.sign(a) + np.sign(b)) / 2 * np.minimum(abs(a), abs(b))


def folded(x, M):
    return abs(np.sin(M @ x))


def limited(x, M):
    return np.sin(M @ x) + minmod(D @ x, -D.T @ x)


def h(x):
    return x[[0, -1]]


def compare(f, n, radius, runs, steps):
    """For each filter, the mean norm of the error in each run: NaN where it failed."""
    rng = np.random.default_rng(0)
    matrices = rng.normal(size=(runs, n, n))
    matrices *= radius / np.abs(np.linalg.eigvals(matrices)).max(axis=1)[:, None, None]

    def track(M):
        start = rng.normal(size=n)
        return simulate(lambda x, k: f(x, M), h, Q * np.eye(n), R * np.eye(2), start, steps, rng)

    truth, zs = stacked(map(track, matrices))
    inputs = {"M": np.broadcast_to(matrices[:, None], (runs, steps, n, n))}

    def errors(zs, module, options):
        x = module.Filter(f, h, Q, R, np.zeros(n), P0, **options).run(zs, inputs=inputs).x
        return np.linalg.norm(x - truth, axis=2).mean(axis=1)

    # Without a filter the estimate stays at 0, which is a fixed point of both models.
    unfiltered = {"no filter": np.linalg.norm(truth, axis=2).mean(axis=1)}
    return pd.DataFrame(unfiltered | {name: errors(zs, *how) for name, how in FILTERS.items()})


def plot(cases):
    figure, panels = plt.subplots(1, len(cases), figsize=(9, 2.6), layout="constrained")
    for panel, (name, errors) in zip(panels, cases.items(), strict=True):
        errors[["no filter", "EKF", "UKF"]].plot.box(ax=panel, title=name)
        panel.set_ylim(bottom=0)
    panels[0].set(ylabel="mean norm of the error")
    figure.savefig("kinks.png")


def main(runs=50, steps=200):
    cases = {
        f"{name}, ρ = {radius}": compare(f, n, radius, runs, steps)
        for name, f, n in [("abs", folded, 4), ("minmod", limited, 10)]
        for radius in (0.5, 10)
    }
    plot(cases)
    means = pd.DataFrame({name: errors.mean() for name, errors in cases.items()})
    failures = pd.DataFrame({name: errors.isna().sum() for name, errors in cases.items()})
    print("Mean norm of the error", means.round(3), "\nFailed runs", failures, sep="\n")
    return means, failures


if __name__ == "__main__":
    main()
