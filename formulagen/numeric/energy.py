"""The energy of a model's parameters, with its exact gradient and Hessian."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..runtime.arrays.system import Data
from ..runtime.errors import DerivativeWarning, FormulagenError
from ..runtime.filters import GaussianFilter
from ..runtime.model import warn_user
from ..runtime.workers import mapper
from .fitting.likelihood import Likelihood
from .fitting.parameters import Parameters
from .fitting.posterior import Posterior
from .fitting.priors import Prior

_MAX_ERROR = 1e-3  # of numerical derivatives; a smooth energy gives several digits more


@dataclass(frozen=True, eq=False)
class Energy:
    """Minus the log-likelihood, minus the log prior.

    gradient, hessian: in the order of `params`; None past the order that was asked for.
    method: "dual" if they are exact, or "numerical" if the filter or model needed differences.
    obstacle: what stopped the dual numbers, or None.
    """

    value: float
    gradient: Data | None
    hessian: Data | None
    method: str
    obstacle: str | None

    def __float__(self) -> float:
        return self.value


def energy(
    flt: GaussianFilter,
    zs: Any,
    params: Mapping[str, Any],
    order: int = 2,
    *,
    prior: Any = None,
    dt: Any = None,
    times: Any = None,
    inputs: Any = None,
    sensor_times: Any = None,
    state: Any = None,
    workers: Any = None,
) -> Energy:
    """The energy of the series `zs` at these parameter values, and its derivatives in them.

    params: numbers or arrays by name. They override the filter's own.
    order: 0 for the value alone, 1 with the gradient, 2 with the Hessian too.
    prior: scipy.stats distributions by name, or a function that returns the log density.
    dt, times, inputs, sensor_times, state, workers: as in `run`.
        The energies of several tracks add up.

    >>> from formulagen.generated import ekf
    >>> flt = ekf.Filter(1, 1, 0, lambda r: r, x0=0, P0=0)
    >>> energy(flt, [1.0, -3.0], {"r": 2.0}).gradient.round(12)
    array([-0.75])
    """
    if order not in (0, 1, 2):
        raise FormulagenError(f"order must be 0, 1 or 2, not {order!r}.")
    free = Parameters("params", params)
    with mapper(workers) as pool:
        keywords = {"dt": dt, "times": times, "inputs": inputs, "sensor_times": sensor_times}
        likelihood = Likelihood(flt, zs, free, keywords | {"state": state}, pool)
        posterior = Posterior(free, likelihood, Prior(prior, free, likelihood.fixed))
        found = posterior.expand(free.vector, int(order))
    if found.error > _MAX_ERROR:
        warn_user(
            "The energy is not smooth here, so its numerical derivatives may be wrong by "
            f"{found.error:.1%}. Look in the model for a jump, a kink or rounding.",
            DerivativeWarning,
        )
    return Energy(
        found.value,
        found.gradient if order >= 1 else None,
        found.hessian if order >= 2 else None,
        posterior.method,
        likelihood.obstacle,
    )
