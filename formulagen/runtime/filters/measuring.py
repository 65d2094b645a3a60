"""One reading of a sensor, as a linear model of the state: innovation = A u + noise."""

from __future__ import annotations  # or those of nested functions are evaluated at every step

import numpy as np

from ..matrix import Value, Values
from .interface import Arguments, Backend
from .manifolds import Manifold
from .model import Model
from .moments import diverged, downdate, residual, transform
from .sensors import Sensor
from .spaces import Space

_SINGULAR = (
    "The innovation's covariance S is singular: a measurement with no noise repeats what is known "
    "exactly. Give R a positive variance."
)
_NEARBY = 1e-3  # of the deviations: a distance over which h is about linear


def missing_errors(space: Space, z: Value) -> Value:
    """NaN marks a missing component. A quaternion is missing whole if any part of it is."""
    return space.per_error(np.where(np.isnan(z), 1.0, 0.0)) > 0 if space.curved else np.isnan(z)


class Measurement:
    """The reading z of the state x ⊞ L u, where u ~ N(0, I)."""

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
        self.op, self.x, self.L, self.z, self.missing = op, x, L, z, missing
        self.spaces = source, space = model.space(len(x)), sensor.space(len(z))
        self.partial = op.any(missing)
        absent = unused = None if op.eager and not op.worst(self.partial) else missing
        self.count = len(missing) if unused is None else np.where(missing, 0.0, 1.0).sum()
        if unused is not None and isinstance(space, Manifold):
            absent = space.per_point(np.where(missing, 1.0, 0.0)) > 0
            self.z = np.where(absent, space.example, z)
        self.noise = op.noise(sensor.R, sensor.h, arguments, x, space, unused)
        self.h = model.function(op, sensor.h, arguments, x, self.noise.root, space, absent)
        reach = self.h.reach
        if isinstance(source, Manifold):
            reach = 1 + int(np.flatnonzero(source.coupling[:, :reach].any(axis=1))[-1])
        # L is triangular, so no later column moves h. It may move a state onto its bound, though.
        self.bounds = model.bounds(len(x))
        self.directions = L if self.bounds else L[:, :reach]
        self.diverged = lambda: diverged(sensor.h, arguments)

    def linearised(self, V: Value, shift: Value = None) -> Values:
        """The rule about x ⊞ (shift ± V): the innovation, A, and the factor of all else in S."""
        op = self.op
        found = transform(op, self.h, self.spaces, self.x, V, self.noise.root, shift)
        innovation = residual(op, self.spaces[1], self.z, found)
        blocks = [found.A, *found.others, *([] if found.negative is None else [found.negative])]
        innovation, noise, A, *rest = self._masked(innovation, found.root, *blocks)
        noise = op.tria(rest[: len(found.others)], noise)
        return innovation, A, noise if found.negative is None else downdate(op, noise, rest[-1])

    def without_outliers(self, limit: float, innovation: Value, A: Value, noise: Value) -> Values:
        """From now on, a component whose square is over `limit` times its variance is missing."""
        op = self.op
        variances = op.deviations(np.concatenate([A, noise], axis=1)) ** 2
        self.missing = self.missing | (op.detach(innovation) ** 2 > limit * variances)
        self.partial, self.count = self.missing.any(), np.where(self.missing, 0.0, 1.0).sum()
        innovation, noise, A = self._masked(innovation, noise, A)
        return innovation, A, noise

    def _masked(self, innovation: Value, root: Value, *blocks: Value) -> Values:
        """A missing component gets innovation 0 and variance 1, and so adds nothing."""
        op, missing = self.op, self.missing

        def masked() -> Values:
            unit = np.where(missing, np.eye(len(missing)), 0.0)
            noise, *rest = (np.where(missing[:, None], 0.0, block) for block in (root, *blocks))
            return np.where(missing, 0.0, innovation), op.tria([noise], unit), *rest

        return op.when(self.partial, masked, (innovation, root, *blocks))

    def settled(self, root: Value, L: Value) -> Value:
        """The posterior factor L, once the factor `root` of S has proved regular.

        After a measurement without noise, rounding must not pass for a variance, in S or in P.
        """
        op, pivots = self.op, self.op.detach(root.diagonal())
        op.require(~op.any(pivots <= 0), _SINGULAR)

        def without_rounding() -> Values:
            before = op.deviations(self.L)
            uncorrelated = before * (np.eye(len(L)) * _NEARBY)  # so that h's terms do not cancel
            A = transform(op, self.h, self.spaces, self.x, uncorrelated, self.noise.root).A
            least = op.deviations(A) * (op.accumulated_rounding / _NEARBY)
            op.require(~((pivots <= least) & ~self.missing).any(), _SINGULAR)
            left = op.deviations(L) > op.accumulated_rounding * before
            return [L * np.where(left, 1.0, 0.0)[:, None]]

        exact = False if self.h.term.takes_noise else self.noise.singular
        return op.when(exact, without_rounding, [L])[0]
