"""One step of each filter on a small nonlinear model, by its definition, in mpmath.

The moment rules are the Taylor expansion of first or second order, the scaled unscented transform
(Julier, 2002) and Stirling's interpolation (Nørgaard, Poulsen and Ravn, Automatica 36, 2000).
Covariances are kept whole, so this shares no algebra with the square-root filters that it checks.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ..symbolic.numbers import precision

X0, Z = (0.3, -0.6, 0.1), (0.4, 1.1)
P0 = ((0.25, 0.1, -0.05), (0.1, 0.16, 0.02), (-0.05, 0.02, 0.09))
Q, R = 0.01, 0.04
OPTIONS = {"alpha": 0.8, "beta": 1.5, "kappa": 1.0, "interval": 1.5, "gamma": 0.25}

_MP = precision(30)
_N = len(X0)

ModelFunction = Callable[[Any, Any], list[Any]]
Moments = tuple[Any, Any, Any]  # the mean, the covariance and the cross-covariance


class Differences(NamedTuple):
    """Derivative d is Re Σₖ weights[d − 1][k] · (g(offsets[k]) − g(0)), in mpmath numbers."""

    offsets: Sequence[Any]
    weights: Sequence[Sequence[Any]]

    @property
    def direction(self) -> Any:
        """That of the outermost point."""
        outermost = max(self.offsets, key=lambda z: (round(abs(z), 12), z.real))
        return outermost / abs(outermost)


class Setting(NamedTuple):
    options: Mapping[str, float]  # the filter's own
    order: int  # of its derivatives
    own: Differences | None  # the differences that it was made with
    used: Differences | None  # those that it takes, which are real ones if it falls back


ReferenceRule = Callable[
    [Setting, ModelFunction, Any, Any], Moments
]  # from g, a mean, a covariance


def f(x: Any, library: Any) -> list[Any]:
    return [x[0] + library.sin(x[1]), x[1] * x[2] + x[0], library.exp(x[2] / 2) - x[0] * x[0] / 4]


def h(x: Any, library: Any) -> list[Any]:
    return [library.sin(x[0]) + x[1] * x[2], library.exp(x[1] / 2) + x[2] ** 3 / 4]


def step(definition: ReferenceRule, setting: Setting) -> list[Any]:
    """The predicted x and P, the innovation and S, and the updated x and P."""
    rule, options = functools.partial(definition, setting), setting.options
    m, V, _ = rule(f, _MP.matrix(X0), _MP.matrix(P0))
    P = V + Q * _MP.eye(_N)
    prior = (P**-1 - options.get("gamma", 0) * _MP.eye(_N)) ** -1
    mean, V, C = rule(h, m, prior)
    innovation, S = _MP.matrix(Z) - mean, V + R * _MP.eye(len(Z))
    K = C * S**-1
    return [m, P, innovation, S, m + K * innovation, prior - K * S * K.T]


def expansion(setting: Setting, g: ModelFunction, m: Any, P: Any) -> Moments:
    mean = _at(g, m)
    outputs, axes = range(len(mean)), range(_N)

    def partial(i: int, *along: int) -> Any:
        return _MP.diff(lambda *x: g(x, _MP)[i], list(m), [along.count(a) for a in axes])

    J = _MP.matrix([[partial(i, a) for a in axes] for i in outputs])
    V = J * P * J.T
    if setting.order == 2:
        HP = [_MP.matrix([[partial(i, a, b) for a in axes] for b in axes]) * P for i in outputs]
        mean += _MP.matrix([_trace(product) / 2 for product in HP])
        for i, j in itertools.product(outputs, outputs):
            V[i, j] += _trace(HP[i] * HP[j]) / 2
    return mean, V, P * J.T


def sigma_points(setting: Setting, g: ModelFunction, m: Any, P: Any) -> Moments:
    options = setting.options
    alpha, L = _MP.mpf(options.get("alpha", 1)), _MP.cholesky(P)
    spread = alpha**2 * (_N + options.get("kappa", 0))
    moves = [0 * m, *(s * _MP.sqrt(spread) * L[:, j] for j in range(_N) for s in (1, -1))]
    values = [_at(g, m + move) for move in moves]
    weights = [1 - _N / spread, *[1 / (2 * spread)] * 2 * _N]
    mean = _total(w * value for w, value in zip(weights, values, strict=True))
    weights[0] += 1 - alpha**2 + options.get("beta", 0)
    terms = [(w, u, v - mean) for w, u, v in zip(weights, moves, values, strict=True)]
    V = _total(w * change * change.T for w, _, change in terms)
    return mean, V, _total(w * move * change.T for w, move, change in terms)


def divided(setting: Setting, g: ModelFunction, m: Any, P: Any) -> Moments:
    assert setting.own and setting.used
    table, direction, interval = setting.used, setting.own.direction, setting.options["interval"]
    L, centre = _MP.cholesky(P), _at(g, m)

    def difference(order: int, j: int) -> Any:
        terms = zip(table.offsets, table.weights[order - 1], strict=True)
        whole = _total((_at(g, m + L[:, j] * z * interval) - centre) * w for z, w in terms)
        return whole.apply(_MP.re) / interval**order

    D1, D2 = ([difference(order, j) for j in range(_N)] for order in (1, 2))
    weight = abs((interval * direction) ** 2 - 1) / 4
    V = _total(a * a.T + b * b.T * weight for a, b in zip(D1, D2, strict=True))
    return centre + _total(D2) / 2, V, _total(L[:, j] * D1[j].T for j in range(_N))


def _at(g: ModelFunction, x: Any) -> Any:
    return _MP.matrix(g(list(x), _MP))


def _total(matrices: Iterable[Any]) -> Any:
    first, *rest = matrices
    return sum(rest, first)


def _trace(matrix: Any) -> Any:
    return sum(matrix[k, k] for k in range(matrix.rows))
