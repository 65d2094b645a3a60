"""The steps' backend in numpy: the matrix operations, and calls of the user's model."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..arrays.dual import Dual
from ..matrix import EagerAlgebra, Value
from ..matrix.factors import is_regular
from ..matrix.tracks import is_finite, plain
from .calls import BoundTerm
from .function import EagerFunction
from .inputs import as_matrix, covariance_root
from .interface import Arguments, Backend, Noise, Sizes
from .model import Model
from .replay import TRACE_COST, Replay
from .terms import Term

_KEPT_TERMS = 64  # online, each update may bring a new h or R


class EagerBackend(EagerAlgebra, Backend):
    """It serves one pass over a series, or one filter's online steps."""

    def __init__(self, model: Model, system: Dual | None = None, online: bool = False) -> None:
        super().__init__(system)
        self._model, self.rule, self._online = model, model.rule, online
        self._replays: dict[Term, Replay] = {}
        self._noises: dict[Term, tuple[Any, Noise]] = {}  # the last of each, and what it came from

    def function(
        self, term: Term, arguments: Arguments, x: Value, noise: Value, size: int
    ) -> EagerFunction:
        model = self._model
        model.check_state_name(term, arguments)
        if term not in self._replays:
            if len(self._replays) > _KEPT_TERMS:
                self._replays.clear()
            # An h that is given to `update` may be used only once.
            credit = 4 * TRACE_COST * (term in model.terms or bool(term.example))
            self._replays[term] = Replay(model, credit, self._online)
        bound = BoundTerm(term, arguments, len(x), size, model.settings.vectorized)
        return EagerFunction(self, bound, self._replays[term], model)

    def noise(
        self,
        covariance: Term,
        of: Term,
        arguments: Arguments,
        x: Value,
        space: Sizes,
        unused: Value,
    ) -> Noise:
        size = space.dimension
        before, noise = self._noises.get(covariance, ([], None))
        if noise and covariance.function is None and before == [size]:
            return noise
        given = () if covariance.function is None else covariance.arguments(arguments).values()
        key = [size, *given]
        # Within a pass, the same arguments are taken to give the same result.
        repeats = covariance.function is None or not (covariance.reads_state or self._online)
        if noise and repeats and _same(before, key):
            return noise
        value = self.evaluate(covariance, arguments, x)
        if not repeats and type(value) is np.ndarray:
            key = [size, value.shape, value.tobytes()]
            if noise and key == before:
                return noise

        length: int | None = size
        if of.takes_noise:
            g = BoundTerm(of, arguments, len(x), space.size, self._model.settings.vectorized)
            length = None if value.ndim else g.noise_size(plain(x)[:, 0], size)
        else:
            space.require_covariance(covariance.name, value.shape)
        if not of.takes_noise and unused is not None and not is_finite(value):
            # A component that is not measured may well have no variance on record either.
            either = unused[:, None] | unused
            value, key = np.where(either, np.eye(size), as_matrix(covariance.name, value, size)), []
        if covariance.function is None:
            root = covariance.root(length)
        else:
            if not is_finite(value):
                blame = covariance.blame_argument(arguments) or f"{covariance.name} is not finite."
                self.require(self.finite(value), blame)
            root = covariance_root(covariance.name, value, length, self)
        singular = False if is_regular(root) else (self.detach(root.diagonal()) == 0).any()
        if len(self._noises) > _KEPT_TERMS:
            self._noises.clear()
        self._noises[covariance] = key, Noise(root, singular)
        return Noise(root, singular)

    def evaluate(self, term: Term, arguments: Arguments, x: Value = None) -> Value:
        """Q, R, x0 or P0, for arguments that may vary by track or carry derivatives."""
        if term.function is None:
            return term.constant
        g = BoundTerm(term, arguments, 0)
        point = x if term.reads_state else np.zeros(1)
        if self.system is None or not (g.varying or term.reads_state):
            return g.at(point)
        point, system = self.without_idle(point), self.system
        term.calls += 1
        if self.has_derivatives:
            return Array(g.on(point.data, system.with_tracks(system.tracks)), system)
        return self.from_tracks(g.at_many(plain(point), system.tracks))


def _same(before: list[Any], now: list[Any]) -> bool:
    return len(before) == len(now) and all(
        a is b or (isinstance(a, int | float) and isinstance(b, int | float) and a == b)
        for a, b in zip(before, now, strict=True)
    )
