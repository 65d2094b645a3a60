"""What runs a model's steps: this engine does it in numpy, and `native` has one that uses C."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from ..arrays.system import Data
from . import passes, relinearising
from .model import Model
from .online import Online
from .reporting import track_of
from .results import Track
from .scan import Scan, is_divergence, run_in_numpy
from .series import Series


class Engine:
    compiled = False

    def __init__(self, model: Model) -> None:
        self.model = model

    def with_params(self, params: Mapping[str, Any]) -> Self:
        other = copy.copy(self)
        other.model = self.model.with_params(params)
        return other

    def online(self, x: Data, L: Data) -> Online:
        return Online(self.model, x, L)

    def run(self, series: Series, x0: Data, L0: Data, smooth: int) -> Track:
        """A batch, even of one track. `x0` and `L0` are each track's, `smooth` the most passes."""

        def execute(scan: Scan) -> None:
            try:
                self.execute(scan, series.batch)
            except (ArithmeticError, ValueError) as error:
                if not (series.batch and is_divergence(error)):
                    raise

        trusted = [term for term in self.model.terms if not term.mismatched]
        with np.errstate(all="ignore"):
            if smooth > 1 and series.z.shape[1]:
                rows = series.with_idle_start()
                found = relinearising.smoothed(execute, self.model, rows, x0, L0, smooth)
            else:
                rows, found = series, passes.run(execute, self.model, series, x0, L0, bool(smooth))
        if any(term.mismatched for term in trusted):  # earlier rows were checked only in part
            return self.run(series, x0, L0, smooth)
        return track_of(self.model, rows, found, bool(smooth))

    def execute(self, scan: Scan, batch: bool) -> None:
        """Take each track as far as it gets. Raises the reason if none gets to the end."""
        run_in_numpy(scan, self.model)

    def energy(
        self, series: Series, free: Sequence[str], order: int
    ) -> tuple[float, Data, Data] | None:
        """Minus the log-likelihood with its derivatives, if this engine has a way of its own."""
        return None
