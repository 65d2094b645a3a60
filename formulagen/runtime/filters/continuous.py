"""Prediction in continuous time, where f gives dx/dt and Q is a spectral density.

An expansion integrates the mean and the covariance together, as in Athans, Wishner and Bertolini,
IEEE Transactions on Automatic Control 13(5), 1968. A rule that takes points carries them through
the flow, and adds the noise gathered along the path of the first.
"""

from collections.abc import Callable

import numpy as np

from ..errors import FormulagenError
from ..matrix import Value, Values
from . import integrator
from .derivatives import expansion
from .differences import continued
from .interface import Arguments, Backend, Function, Moments
from .manifolds import Manifold
from .model import Model
from .moments import transform

_NEGATIVE = 1e-9  # of a variance, as a share of the one before: more than rounding explains


def transition(
    op: Backend, model: Model, x: Value, L: Value, noise: Value, arguments: Arguments, cross: bool
) -> Moments:
    """Unless `cross` is set, A may be left out and its share put into the root."""
    if "dt" not in arguments:
        raise FormulagenError("A continuous model needs dt, or in run dt or times.")
    space = model.space(len(x))
    # In a curved space the flow is that of all the entries of a point, and is projected at the end.
    along = space.tangent(op, x, np.zeros(len(L)), L)[1] if space.curved else L
    flow = Flow(op, model, x, along, noise, arguments)
    if model.rule.order:
        found = flow.expanded(cross)
    else:
        found = transform(op, flow, (space, space), x, L, noise)._replace(root=flow.root)
    if not isinstance(space, Manifold):
        return found
    if model.rule.order:
        anchor, k = found.mean, found.A.shape[1]
        both = np.concatenate([found.A, found.root], axis=1)
        zero, both = space.projected(op, anchor, both, anchor)
        return Moments(zero, both[:, :k], root=op.tria([both[:, k:]]), anchor=anchor)
    root = space.projected(op, found.anchor, found.root, found.anchor)[1]
    return found._replace(root=op.tria([root]))


class Flow:
    """The drift over one interval. To a rule that takes points, it looks like a discrete f."""

    angles = state_angles = ()  # a path is continuous, so there is no jump to undo
    unused, linear = None, False
    root: Value = None  # the factor of the noise, once points have been carried

    def __init__(
        self, op: Backend, model: Model, x: Value, L: Value, noise: Value, arguments: Arguments
    ) -> None:
        self.op, self.model, self.x, self.L, self.arguments = op, model, x, L, arguments
        self.term, self.size, self.warn = model.f, len(x), model.warn
        self.space, self.noise, self.density = model.space(len(x)), noise, op.square(noise)

    def expanded(self, cross: bool) -> Moments:
        """With error control, P = A Aᵀ + the noise gathered, which keeps its small directions.

        With fixed substeps P itself is integrated, as such filters are usually defined.
        """
        op, n, stencil = self.op, self.size, self.model.rule.derivatives
        whole = self.model.settings.substeps is not None

        def rate(g: Function, y: Value) -> Value:
            mean, P, image = y[:, 0], y[:, 1 : n + 1], y[:, n + 1 :]
            sigma = self._deviations(P) if whole else self._deviations(P) + op.deviations(image)
            if stencil.order == 1 or g.linear:
                value, moved = expansion(op, g, mean, y[:, 1:], stencil, sigma)
            else:
                value, J, H = expansion(op, g, mean, np.eye(n), stencil, sigma)
                total = P if whole else P + image @ image.T
                value, moved = value + (H * total).sum(axis=2).sum(axis=1) / 2, J @ y[:, 1:]
            return np.concatenate(
                [value[:, None], self._growth(mean, moved[:, :n]), moved[:, n:]], axis=1
            )

        start = [self.x[:, None], self.L @ self.L.T if whole else np.zeros((n, n))]
        start += [self.L] * (cross or not whole)
        y = self._integrated(rate, start, 1, lambda y: op.largest(y[:, n + 1 :], 1))
        mean, P, A = y[:, 0], y[:, 1 : n + 1], y[:, n + 1 :]
        if not whole:
            return Moments(mean, A, root=op.cholesky(P))
        op.require(
            ~(
                op.detach(P.diagonal()) < -op.tolerance(_NEGATIVE) * op.deviations(self.L) ** 2
            ).any(),
            "A variance turned negative: the substeps are too long. Take more of them.",
        )
        return Moments(mean, A, root=op.cholesky(P - A @ A.T, P) if cross else op.cholesky(P))

    def may_have_guard(self, size: int) -> bool:
        return False

    def values(self, points: Value, lenient: bool = False) -> Value:
        return self._carried(lambda g, points: [g.values(points)], [points])[0]

    def continued(self, real: Value, imaginary: Value, side: int) -> tuple[Values, Value]:
        return self._carried(lambda *at: continued(self.op, *at), [real, imaginary]), False

    def _carried(self, velocities: Callable[..., Values], parts: Values) -> Values:
        """Where the drift takes real points, or the two parts of complex ones."""
        op, n, count = self.op, self.size, parts[0].shape[1]
        end, sigma = count * len(parts), op.deviations(self.L)
        noisy = op.largest(self.density) > 0

        def split(y: Value) -> Values:
            return [y[:, start : start + count] for start in range(0, end, count)]

        def rate(g: Function, y: Value) -> Value:
            moved, P = velocities(g, *split(y)), y[:, end:]

            def growth() -> Values:
                g.warn = lambda _: None  # type: ignore[method-assign, assignment]
                scale = self._deviations(P) + sigma
                return [self._growth(y[:, 0], expansion(op, g, y[:, 0], P, stencil, scale)[1])]

            stencil = self.model.rule.derivatives  # silent: these rules promise to need none
            return np.concatenate([*moved, *op.when(noisy, growth, [np.zeros((n, n))])], axis=1)

        def spread(y: Value) -> Value:
            real, *imaginary = split(y)
            return op.largest(np.concatenate([real - real[:, :1], *imaginary], axis=1), 1)

        y = self._integrated(rate, [*parts, np.zeros((n, n))], end, spread)
        root = op.cholesky(y[:, end:])
        # Points may be carried again for some tracks of a batch, and the others keep their root.
        self.root = root if self.root is None else np.where(op.finite(self.root), self.root, root)
        return split(y)

    def _integrated(
        self,
        rate: Callable[[Function, Value], Value],
        blocks: Values,
        points: int,
        spread: Callable[[Value], Value],
    ) -> Value:
        op, arguments, substeps = self.op, self.arguments, self.model.settings.substeps

        def timed(time: Value, y: Value) -> Values:
            now = {"t": arguments["t"] + time * arguments["dt"]} if "t" in arguments else {}
            drift = self.model.function(op, self.term, {**arguments, **now}, self.x, self.noise)
            return [rate(drift, y)]

        def widths(y: Value) -> Value:
            return spread(y) + self._deviations(y[:, points : points + self.size])

        system = integrator.System(op.subroutine(timed), arguments["dt"], points, widths)
        y = np.concatenate(blocks, axis=1)
        if substeps is None:
            return integrator.controlled_steps(
                op, system, y, self.model.settings.rtol or integrator.TOLERANCE
            )
        return integrator.fixed_steps(op, system, y, substeps)

    def _growth(self, mean: Value, JP: Value) -> Value:
        if not self.space.curved:
            return JP + JP.T + self.density
        noise = self.space.tangent(self.op, mean, np.zeros(len(self.noise)), self.noise)[1]
        return JP + JP.T + noise @ noise.T

    def _deviations(self, P: Value) -> Value:
        return np.sqrt(np.abs(self.op.detach(P.diagonal())))
