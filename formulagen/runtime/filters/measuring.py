"""One reading of a sensor, as a linear model of the state: innovation = A u + noise."""

import numpy as np

from ..matrix import Value, Values
from .interface import Arguments, Backend
from .model import Model, Sensor
from .moments import diverged, downdate, transform

_SINGULAR = (
    "The innovation's covariance S is singular: a measurement with no noise repeats what is known "
    "exactly. Give R a positive variance."
)
_NEARBY = 1e-3  # of the deviations: a distance over which h is about linear


class Measurement:
    """The reading z of the state x + L u, where u ~ N(0, I)."""

    def __init__(
        self,
        op: Backend,
        model: Model,
        sensor: Sensor,
        x: Value,
        L: Value,
        z: Value,
        missing: Value,
        arguments: Arguments,
    ) -> None:
        self.op, self.rule, self.x, self.L, self.z, self.missing = op, model.rule, x, L, z, missing
        self.space, self.partial = sensor.space(len(z)), missing.any()
        unused = None if op.eager and not op.worst(self.partial) else missing
        self.count = len(z) if unused is None else np.where(missing, 0.0, 1.0).sum()
        self.noise = op.noise(sensor.R, sensor.h, arguments, x, self.space.dimension, unused)
        self.h = h = op.function(sensor.h, arguments, x, self.noise.root, len(z))
        h.angles, h.state_angles, h.unused = self.space.angles, model.space(len(x)).angles, unused
        self.directions = L[:, : h.reach]  # L is triangular, so no later column moves h
        self.diverged = lambda: diverged(sensor.h, arguments)

    def linearised(self, x: Value, V: Value) -> Values:
        """The rule about x ± V: the innovation, A, and the factor of all else in S."""
        op, missing = self.op, self.missing
        mean, A, others, negative, root = transform(op, self.rule, self.h, x, V, self.noise.root)
        innovation = self.space.difference(op, self.z, mean)
        blocks = [A, *others, *([] if negative is None else [negative])]

        def masked() -> Values:
            unit = np.where(missing, np.eye(len(missing)), 0.0)
            noise, *rest = (np.where(missing[:, None], 0.0, block) for block in (root, *blocks))
            return np.where(missing, 0.0, innovation), op.tria([noise], unit), *rest

        innovation, noise, A, *rest = op.when(self.partial, masked, (innovation, root, *blocks))
        noise = op.tria(rest[: len(others)], noise)
        return innovation, A, noise if negative is None else downdate(op, noise, rest[-1])

    def settled(self, root: Value, L: Value) -> Value:
        """The posterior factor L, once the factor `root` of S has proved regular.

        After a measurement without noise, rounding must not pass for a variance, in S or in P.
        """
        op, pivots = self.op, self.op.detach(root.diagonal())
        op.require(~(pivots <= 0).any(), _SINGULAR)

        def without_rounding() -> Values:
            before = op.deviations(self.L)
            uncorrelated = before * (np.eye(len(L)) * _NEARBY)  # so that h's terms do not cancel
            A = transform(op, self.rule, self.h, self.x, uncorrelated, self.noise.root).A
            least = op.deviations(A) * (op.accumulated_rounding / _NEARBY)
            op.require(~((pivots <= least) & ~self.missing).any(), _SINGULAR)
            left = op.deviations(L) > op.accumulated_rounding * before
            return [L * np.where(left, 1.0, 0.0)[:, None]]

        exact = False if self.h.term.takes_noise else self.noise.singular
        return op.when(exact, without_rounding, [L])[0]
