"""The energy: minus the log of likelihood times prior."""

import math
from dataclasses import dataclass

import numpy as np

from ...runtime.arrays.system import Data
from ...runtime.errors import FormulagenError
from .likelihood import Likelihood
from .parameters import Expansion, Parameters
from .priors import Prior


@dataclass(frozen=True)
class Posterior:
    free: Parameters
    likelihood: Likelihood
    prior: Prior

    @property
    def method(self) -> str:
        """How the last derivatives went through the filter."""
        return "dual" if self.likelihood.obstacle is None else "numerical"

    def expand(self, vector: Data, order: int) -> Expansion:
        """Infinite, without running the filter, where the prior rules the values out."""
        prior = self.prior.expand(vector, order)
        if prior.value == math.inf:
            return Expansion(math.inf, prior.gradient * math.nan, prior.hessian * math.nan)
        whole = prior.plus(self.likelihood.expand(vector, order))
        if not whole.finite:
            broken = ~np.isfinite(whole.gradient + whole.hessian.diagonal())
            names = np.array(self.free.labels)[broken if broken.any() else ...]
            raise FormulagenError(
                f"The energy has no derivative in {', '.join(names)} here, as the filter or the "
                "prior fails just beside it. Move off the edge: a variance must be above 0."
            )
        return whole
