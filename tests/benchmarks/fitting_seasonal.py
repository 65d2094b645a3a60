"""A compiled fit beside statsmodels: a local linear trend with 12 seasons, which has 13 states.

Both start from the same four variances, and both end with standard errors from a Hessian.

Run with: python tests/benchmarks/fitting_seasonal.py
"""

import numpy as np
from statsmodels.tsa.api import UnobservedComponents
from timing import best_time

import formulagen as fg
from formulagen.generated import ekf

ROWS, ROUNDS, PRIOR_VARIANCE = 1000, 5, 10.0
VARIANCES = np.array([1, 0.1, 0.001, 0.05])  # of the measurement, level, slope and season
START = np.full(4, 0.5)


def structural(zs):
    model = UnobservedComponents(zs, level="lltrend", seasonal=12)
    model.initialize_known(np.zeros(model.k_states), PRIOR_VARIANCE * np.eye(model.k_states))
    model.loglikelihood_burn = 0
    return model


def compiled(model):
    F, H, G = (model[name].real for name in ("transition", "design", "selection"))
    Q, R, x0 = (lambda p: G @ p[1:]), (lambda p: p[0]), np.zeros(model.k_states)
    flt = ekf.Filter(F, H, Q, R, x0, PRIOR_VARIANCE, params={"p": START}, first="update")
    return fg.compile(flt, frozen=True)


def simulated(seed):
    blank = structural(np.zeros(ROWS))
    start, random = np.zeros(blank.k_states), np.random.default_rng(seed)
    return blank.simulate(VARIANCES, ROWS, initial_state=start, rng=random)


def race(seed):
    zs = simulated(seed)
    peer = structural(zs)
    flt = compiled(peer)

    def ours():
        return fg.fit(flt, zs, {"p": START}, positive=["p"])

    def theirs():
        return peer.fit(START, disp=0, cov_type="approx")

    fit, reference = ours(), theirs()
    assert fit.converged and fit.method == "dual" and fit.energy < 1e-6 - reference.llf
    times = [(best_time(ours, 1), best_time(theirs, 1)) for _ in range(ROUNDS)]
    mine, others = np.min(times, axis=0)
    print(
        f"seed {seed}: {1e3 * mine:.0f} ms in {fit.iterations} iterations; statsmodels "
        f"{1e3 * others:.0f} ms, to an energy {-reference.llf - fit.energy:.0e} higher; "
        f"ratio {others / mine:.2f} (target 1)"
    )


if __name__ == "__main__":
    for seed in range(4):
        race(seed)
