"""The most probable parameters of a model, with their standard errors."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from ..runtime.arrays.system import Data
from ..runtime.errors import FitWarning, FormulagenError
from ..runtime.filters import GaussianFilter
from ..runtime.model import warn_user
from ..runtime.workers import mapper
from .fitting.likelihood import Likelihood
from .fitting.parameters import Parameters
from .fitting.posterior import Posterior
from .fitting.priors import Prior
from .fitting.search import Minimiser


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The estimate and its Laplace approximation, on the parameters' own scale. Print it.

    params, stderr: by name. A standard error is infinite if the data does not determine its
        parameter, and NaN if the fit did not converge.
    covariance: in the order of `start`.
    energy: minus the log-likelihood, minus the log prior.
    undetermined: the parameters that the data does not determine.
    method, obstacle: how the derivatives were found, as in `energy`.
    """

    params: dict[str, Any]
    stderr: dict[str, Any]
    covariance: Data
    energy: float
    converged: bool
    undetermined: tuple[str, ...]
    iterations: int
    method: str
    obstacle: str | None
    _labels: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        width = max(map(len, ["parameter", *self._labels]))
        lines = [f"{'parameter':{width}}  {'estimate':>14}  standard error"]
        values = np.concatenate([np.ravel(value) for value in self.params.values()])
        for label, value, variance in zip(
            self._labels, values, self.covariance.diagonal(), strict=True
        ):
            lines.append(f"{label:{width}}  {_with_error(value, math.sqrt(variance))}")
        outcome = "converged in" if self.converged else "NOT CONVERGED after"
        lines.append(f"Energy {self.energy:.6f}; {outcome} {self.iterations} iterations.")
        if self.obstacle is None:
            return "\n".join([*lines, "Derivatives are exact, by dual numbers."])
        return "\n".join([*lines, f"Derivatives are numerical, since {self.obstacle}"])


def _with_error(value: float, error: float) -> str:
    if not math.isfinite(error):
        return f"{value:14.6g}  {'unknown' if math.isnan(error) else 'not determined':>14}"
    digits = max(6, 3 + math.ceil(math.log10(abs(value) / error + 1)))
    return f"{value:14.{digits}g}  {error:14.{4 if 999 < error < 1e4 else 3}g}"


def fit(
    flt: GaussianFilter,
    zs: Any,
    start: Mapping[str, Any],
    *,
    positive: Iterable[str] | None = None,
    prior: Any = None,
    max_iterations: int = 200,
    dt: Any = None,
    times: Any = None,
    inputs: Any = None,
    sensor_times: Any = None,
    state: Any = None,
    workers: Any = None,
) -> Fit:
    """Minimise the energy of the series `zs` over the parameters in `start`.

    start: where the search begins, as numbers or arrays by name. It finds a local minimum.
    positive: the names to search on a log scale, such as variances.
    prior: scipy.stats distributions by name, or a function that returns the log density.
    dt, times, inputs, sensor_times, state, workers: as in `run`.
        Several tracks share their parameters.

    A `FitWarning` names what did not converge or is not determined.

    >>> from formulagen.generated import ekf
    >>> flt = ekf.Filter(1, 1, 0, lambda r: r, x0=0, P0=0)
    >>> round(fit(flt, [1.0, -3.0, 1.0, 1.0], {"r": 1}, positive=["r"]).params["r"], 6)
    3.0
    """
    if not isinstance(max_iterations, Integral) or max_iterations < 1:
        raise FormulagenError(f"max_iterations must be 1 or more, not {max_iterations!r}.")
    free = Parameters("start", start)
    if not free.size:
        raise FormulagenError('start is empty. Name what to fit, as in start={"g": 9.0}.')
    with mapper(workers) as pool:
        keywords = {"dt": dt, "times": times, "inputs": inputs, "sensor_times": sensor_times}
        likelihood = Likelihood(flt, zs, free, keywords | {"state": state}, pool)
        posterior = Posterior(free, likelihood, Prior(prior, free, likelihood.fixed))
        search = _initial_search(posterior, positive)
        search.run(max_iterations)
        result = _result(search, free)
    if message := _warning(result, search.iterations >= max_iterations):
        warn_user(message, FitWarning)
    return result


def _initial_search(posterior: Posterior, positive: Iterable[str] | None) -> Minimiser:
    free, low, high = posterior.free, posterior.prior.low.copy(), posterior.prior.high
    if not isinstance(positive, Iterable | None):
        raise FormulagenError(f'positive must list names, such as ["r"], not {positive!r}.')
    names = [positive] if isinstance(positive, str) else [] if positive is None else list(positive)
    free.require_known("positive", names)
    for name in names:
        low[free.places[name]] = np.maximum(low[free.places[name]], 0)
    for label, value, least, most in zip(free.labels, free.vector, low, high, strict=True):
        if not least < value < most:
            allowed = f"above {least:g}" if value <= least else f"below {most:g}"
            raise FormulagenError(
                f"{label} starts at {value:g}, but positive or its prior keeps it {allowed}."
            )
    return Minimiser(posterior, low, high)


def _result(search: Minimiser, free: Parameters) -> Fit:
    coordinates, energy, obstacle, _ = search.best
    quadratic = search.best.quadratic
    covariance, undetermined = np.full((free.size, free.size), math.nan), np.zeros(free.size, bool)
    if quadratic.converged:
        undetermined = quadratic.undetermined(coordinates.bounded, search)
        slopes = np.where(undetermined, math.nan, coordinates.slopes()[0])
        covariance = np.outer(slopes, slopes) * quadratic.covariance
        covariance[undetermined, undetermined] = math.inf
    return Fit(
        params=free.named(coordinates.centre),
        stderr=free.named(np.sqrt(covariance.diagonal())),
        covariance=covariance,
        energy=energy.value,
        converged=quadratic.converged,
        undetermined=tuple(free.labels[i] for i in np.flatnonzero(undetermined)),
        iterations=search.iterations,
        method="dual" if obstacle is None else "numerical",
        obstacle=obstacle,
        _labels=free.labels,
    )


def _warning(result: Fit, exhausted: bool) -> str | None:
    if not result.converged:
        cure = (
            "Start from these values again, or allow more iterations."
            if exhausted
            else "It stopped where the filter diverges or the energy jumps. Mark variances as "
            "positive, or start elsewhere."
        )
        names = ", ".join(result.params)
        return f"The fit of {names} did not converge, so it has no standard errors. {cure}"
    if result.undetermined:
        return (
            f"The data does not determine {', '.join(result.undetermined)}: quite other values "
            "fit as well, or the best lies at the edge of what is allowed, such as a variance of "
            "0. No standard error is given. Fix such a parameter, give it a prior, or add data."
        )
    return None
