"""The iterated update: linearise h about the latest posterior, and update the same prior again.

For a first-order expansion that is Gauss–Newton (Bell and Cathey, IEEE Transactions on Automatic
Control 38(2), 1993). For any other rule it is iterated posterior linearisation (García-Fernández et
al., IEEE Transactions on Signal Processing 63(20), 2015). A step that raises the cost is halved.

The work is done in the prior's whitened coordinates: the state is x ⊞ V u, and u has the factor T.
"""

import numpy as np

from ..matrix import Value, Values
from .halving import CONVERGED, cost_ceiling, half_of, is_accepted
from .interface import Backend
from .measuring import Measurement
from .sensors import Sensor


def iterated(op: Backend, seen: Measurement, sensor: Sensor) -> tuple[Value, Values]:
    """The shift of the mean, and the last linearisation as one about the prior."""
    V, m, most = seen.directions, len(seen.missing), sensor.iterations
    identity, first_order = np.eye(V.shape[1]), op.rule.order == 1
    # A Jacobian does not depend on the spread, which a measurement without noise makes singular.
    linearised = op.subroutine(lambda u, T: seen.linearised(V if first_order else V @ T, V @ u))

    def iterate(u: Value, T: Value, count: Value, *_: Value) -> tuple[Value, Values]:
        residual, A, noise = linearised(u, T)
        A = A if first_order else A @ op.solve(T, identity)
        innovation = residual + A @ u
        weighted = sensor.tails.widened(op, innovation, A, noise) if sensor.tails else noise
        root, gain, new_T = op.condition(weighted, A, identity)
        step = _inside(op, seen, gain @ op.solve(root, innovation), new_T) - u
        op.require(op.finite(step), seen.diverged)

        def cost(u: Value, residual: Value) -> Value:
            whitened = op.solve(weighted, residual)
            return op.detach(u @ u + whitened @ whitened)

        ceiling = cost_ceiling(cost(u, residual), op.accumulated_rounding, first_order)
        exact = (op.detach(noise.diagonal()) == 0).any()

        def halved(share: Value) -> tuple[Value, Values]:
            trial = u + step * share
            (found,) = op.attempt(lambda: [cost(trial, linearised(trial, T)[0])], [np.inf], True)
            accepted, shorter = is_accepted(found, ceiling, exact), half_of(share)
            return ~accepted & (shorter > 0), [np.where(accepted, share, shorter)]

        (share,) = op.repeat(halved, [np.float64(1)])
        length = np.maximum(op.largest(op.solve(new_T, step)), op.largest(step)) * share
        # The second pass is never left out, since it carries the derivatives in the parameters.
        again = (count < most) & ((count == 1) | (length > CONVERGED * op.accumulated_rounding))
        return again, (u + step * share, new_T, count + 1, innovation, A, noise)

    blank = np.zeros(m), np.zeros((m, len(identity))), np.zeros((m, m))
    u, _, _, *linear = op.repeat(
        iterate, (np.zeros(len(identity)), identity, np.float64(1), *blank)
    )
    return V @ u, linear


def _inside(op: Backend, seen: Measurement, u: Value, T: Value) -> Value:
    """The nearest u inside the bounds, so that the iteration ends at the constrained optimum."""
    if (bounds := seen.bounds) is None:
        return u
    V = seen.directions
    point, columns = seen.spaces[0].tangent(op, seen.x, V @ u, V @ T)
    outside = bounds.outside(op, point)
    return op.when(outside, lambda: [u + T @ bounds.nearest(op, point, columns)], [u])[0]
