"""The lines that say whether a filter suits its data."""

import numpy as np
from scipy.special import chdtri

from ...runtime.filters import Sensor
from .estimates import Estimates, Innovations
from .logs import Log
from .problem import Problem

_COVERAGE = 0.95  # of the interval for the mean NIS
_OUTLIER = 0.999  # the χ² quantile beyond which a robust sensor's readings are counted


def summary(problem: Problem, found: Estimates) -> str:
    own = f" ({_counts(problem.logs[None], found.sensors[None])})" if None in found.sensors else ""
    lines = [f"Rows: {problem.rows}{own}", f"Log-likelihood: {found.log_likelihood:.6f}"]
    gated = any(sensor.has_gate for sensor in problem.sensors.values())
    cure = f"`formulagen fit` can estimate them{', with the gates left out' * gated}."
    for name, innovations in found.sensors.items():
        log, verdict = problem.logs[name], _consistency(problem.sensors[name], innovations, cure)
        if name is not None:
            lines.append(f"Readings of {name}: {len(log.z)} ({_counts(log, innovations)})")
        lines += [f"{'  ' * (name is not None)}{line}" for line in verdict]
    return "\n".join(lines)


def _counts(log: Log, innovations: Innovations) -> str:
    gaps = np.isnan(log.z)
    missing, partly = gaps.all(axis=1).sum(), (gaps.any(axis=1) & ~gaps.all(axis=1)).sum()
    some = f"{partly} partly missing, " * bool(partly)
    return f"{missing} missing, {some}{innovations.gated.sum()} gated"


def _consistency(sensor: Sensor, innovations: Innovations, cure: str) -> list[str]:
    used = ~np.isnan(innovations.nis) & ~innovations.skipped(sensor)
    nis, sizes = innovations.nis[used], innovations.sizes[used]
    if not used.any():
        return []
    if sensor.robust:  # the outliers that it expects would decide the mean
        return [
            f"Median NIS: {np.median(nis):.4f} (about {chdtri(sizes.mean(), 0.5):.4f} for Gaussian "
            f"noise), with {np.sum(nis > chdtri(sizes, 1 - _OUTLIER))} beyond {_OUTLIER:.1%}"
        ]
    # The NIS of a consistent filter add up to a χ², with a degree for each measured number.
    tails = (1 + _COVERAGE) / 2, (1 - _COVERAGE) / 2
    (low, high), mean = chdtri(sizes.sum(), tails) / len(nis), nis.mean()
    lines = [f"Mean NIS: {mean:.4f} (expected {low:.4f} to {high:.4f}, at {_COVERAGE:.0%})"]
    if not low <= mean <= high:
        verdict = "high: Q or R may be too small" if mean > high else "low: Q or R may be too large"
        lines.append(f"That is {verdict}. {cure}")
    return lines
