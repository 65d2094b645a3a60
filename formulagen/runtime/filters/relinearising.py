"""The iterated smoother: linearise the model about the smoothed track, and smooth again.

For a first-order expansion that is Gauss–Newton on the whole trajectory (Bell, SIAM Journal on
Optimization 4(3), 1994). For any other rule it is iterated posterior linearisation (García-
Fernández et al., IEEE Transactions on Automatic Control 62(4), 2017). A step that raises the cost
is halved.
"""

from dataclasses import replace

import numpy as np

from ..arrays.system import Data
from ..matrix import Value, Values
from ..matrix.algebra import ACCUMULATED_ROUNDING, ROUNDING
from ..matrix.factors import solve
from . import passes, steps
from .halving import CONVERGED, cost_ceiling, half_of, is_accepted
from .interface import Backend
from .measuring import Measurement, missing_errors
from .model import Model
from .moments import residual
from .passes import Execute, Result
from .scan import Outputs, Row, Scan, is_divergence
from .sensors import Sensor, key
from .series import Series


def smoothed(
    execute: Execute, model: Model, series: Series, x0: Data, L0: Data, iterations: int
) -> Result:
    """`series` must begin with a row that does nothing, which holds the estimate of x0."""
    space, rounding = model.space(x0.shape[1]), ACCUMULATED_ROUNDING
    found = passes.run(execute, model, series, x0, L0, True, factors=True)
    going = ~found.failed
    for _ in range(iterations - 1):
        if not going.any():
            break
        x, L = (_filled_from(found.outputs[name], going) for name in "xL")
        new = passes.run(execute, model, series, x0, L0, True, (x, L), factors=True)
        step = np.nan_to_num(space.minus(_filled_from(new.outputs["x"], ~new.failed), x))
        measure = _Cost(execute, model, _without_gated(model, series, new), x0, L0, L)
        before, exact = measure(x)
        ceiling = cost_ceiling(before, rounding, _descends(model))
        share, pending = np.ones(len(x)), going & ~new.failed
        while pending.any():
            after = measure(space.plus(x, step * share[:, None, None]))[0]
            pending &= ~is_accepted(after, ceiling, exact)
            share[pending] = half_of(share[pending])
            pending &= share > 0
        new.outputs["x"][share < 1] = space.plus(x, step * share[:, None, None])[share < 1]
        for old, fresh in zip(_arrays(found), _arrays(new), strict=True):
            old[going] = fresh[going]
        deviations = np.sqrt(np.vecdot(L.mT, L.mT))
        lost = 8 * ROUNDING * space.per_error(np.abs(x).mT).mT
        moved = np.abs(step) * share[:, None, None] > CONVERGED * rounding * deviations + lost
        going &= ~new.failed & moved.any(axis=(1, 2))
    L = found.outputs.pop("L")
    return found._replace(outputs=found.outputs | {"P": L.mT @ L})


def _arrays(result: Result) -> list[Data]:
    """Those that an iteration replaces. The last estimate stays the filter's own."""
    return [*result.outputs.values(), result.done, result.failed, result.last[-1]]


def _filled_from(values: Data, tracks: Data) -> Data:
    """The other tracks get a copy of one of these, so that the model sees no NaN."""
    return values[np.where(tracks, np.arange(len(tracks)), tracks.argmax())]


def _descends(model: Model) -> bool:
    """Whether the iteration is Gauss–Newton on a cost whose weights stay as they are."""
    varying = any(t.takes_noise or (t.reads_state and not t.of_state) for t in model.terms)
    settings = model.settings
    options = [settings.state_quaternions, settings.plus, settings.bounds, model.inflation]
    options += [each for s in model.sensors.values() for each in (s.quaternions, s.robust)]
    plain = all(option is None for option in options) and not (varying or settings.continuous)
    return model.rule.order == 1 and plain


def _without_gated(model: Model, series: Series, result: Result) -> Series:
    z = series.z.copy()
    for name, columns in series.sensors.items():
        innovation, gated = (result.outputs[key(field, name)] for field in ("innovation", "gated"))
        unused = np.isnan(innovation) | (gated == steps.GATED)[..., None]
        space = model.sensors[name].space(columns.stop - columns.start)
        z[..., columns][space.per_point(1.0 * unused.mT).mT > 0] = np.nan
    return replace(series, z=z)


class _Cost:
    """Twice the negative log posterior of each track's trajectory, but for a constant."""

    def __init__(
        self, execute: Execute, model: Model, series: Series, x0: Data, L0: Data, L: Data
    ) -> None:
        self._execute, self._series, self._x0, self._L0, self._L = execute, series, x0, L0, L
        self._space = model.space(x0.shape[1])

    def __call__(self, x: Data) -> tuple[Data, Data]:
        """Also whether some noise is singular, so that the cost cannot weigh every residual."""
        series, L0 = self._series, self._L0
        whitened = np.array([*map(solve, L0, self._space.minus(x[:, 0], self._x0))])
        carry = [(whitened * whitened).sum(axis=1), np.zeros(len(x))]
        inputs, estimate = passes.row_inputs(series, (x, self._L)), (self._x0[0], L0[0])
        scan = Scan(_costs, "Comparing", series.steps, estimate, carry, inputs, series.columns, {})
        try:
            self._execute(scan)
        except (ArithmeticError, ValueError) as error:
            if not is_divergence(error):
                raise
        finished = (scan.done == len(series.steps)) & np.isfinite(carry[0])
        return np.where(finished, carry[0], np.inf), carry[1] > 0


def _costs(op: Backend, model: Model, carry: Values, row: Row) -> tuple[Values, Outputs]:
    """Add one row's squared residuals, and count its noises' zero pivots."""
    x, L = row.inputs["x", "after"], row.inputs["L", "after"]

    def added(carry: Values, error: Value, noise: Value, tails: Value = None) -> Values:
        squares = op.solve(noise, error) ** 2
        cost = (2 * tails.cost(squares) if tails else squares).sum()
        return carry[0] + cost, carry[1] + np.where((noise.diagonal() == 0).any(), 1.0, 0.0)

    def of_motion() -> Values:
        before, spread = row.inputs["x", "before"], row.inputs["L", "before"]
        arguments = passes.at_start(row)

        def weighed() -> Values:
            found = steps.transition(op, model, before, spread, arguments, cross=True)
            error = residual(op, model.space(len(x)), x, found)
            return added(carry, error, op.tria(found.others, found.root))

        return op.attempt(weighed, carry, steps.no_time_passes(model, arguments))

    def with_reading(total: Values, sensor: Sensor, z: Value) -> Values:
        missing = missing_errors(sensor.space(len(z)), z)

        def weighed() -> Values:
            seen = Measurement(op, model, sensor, x, L, z, missing, row.arguments)
            innovation, _, noise = seen.linearised(seen.directions)
            return added(total, innovation, noise, sensor.tails)

        return op.when(~missing.all(), weighed, total)

    total = op.when(row.inputs["predicts"] != 0, of_motion, carry)
    for name, sensor in model.sensors.items():
        if (z := row.inputs.get(key("z", name))) is not None:
            total = with_reading(total, sensor, z)
    return total, {}
