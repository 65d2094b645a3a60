"""Pushing an estimate and its noise through a function of the model."""

from typing import Any

import numpy as np

from ..matrix import Value
from .charts import Charted
from .derivatives import expansion
from .interface import Arguments, Backend, Moments
from .spaces import Space
from .terms import Term

_INDEFINITE = 1e-6  # of a correlation: what a downdate may miss by, since it squares the factor


def transform(
    op: Backend,
    g: Any,
    spaces: tuple[Space, Space],
    x: Value,
    L: Value,
    noise: Value,
    shift: Value = None,
) -> Moments:
    """The moments of g with its noise, from one space to another, for the state x ⊞ (shift ± L)."""
    (source, target), (n, k) = spaces, L.shape
    if source.curved:
        centre = np.zeros(n) if shift is None else shift
    else:
        centre = x if shift is None else x + shift
    if g.term.takes_noise:
        upper = np.concatenate([L, np.zeros((n, len(noise)))], axis=1)
        lower = np.concatenate([np.zeros((len(noise), k)), noise], axis=1)
        centre, L = np.concatenate([centre, np.zeros(len(noise))]), np.concatenate([upper, lower])
    anchor = None
    if source.curved or target.curved:
        g = Charted(op, g, source, target, x, centre)
        anchor = g.image
    if g.linear:  # every rule would give this: the linear Kalman filter
        mean, A = expansion(op, g, centre, L, op.rule.derivatives)
        return Moments(mean, A, root=noise)
    mean, A, others, negative, *_ = op.rule.moments(op, g, centre, L)
    if g.term.takes_noise:
        A, others, noise = A[:, :k], [A[:, k:], *others], np.zeros((len(A), len(A)))
    return Moments(mean, A, others, negative, noise, anchor)


def downdate(op: Backend, L: Value, column: Value, strict: bool = True) -> Value:
    """The factor of L Lᵀ − c cᵀ. Unless `strict`, what is indefinite in that is dropped."""
    whole = op.square(L)
    P = whole - column * column.T
    root, sigma = op.cholesky(P, whole), op.deviations(L)
    if strict:
        allowed = op.tolerance(_INDEFINITE) * sigma * sigma[:, None]
        op.require(
            ~(np.abs(op.detach(op.square(root) - P)) > allowed).any(),
            "The covariance is indefinite, since alpha²·kappa + n·beta < 0. Raise one of them.",
        )
    return root


def residual(op: Backend, space: Space, point: Value, moments: Moments) -> Value:
    """A point less the mean, in the coordinates of the moments."""
    if moments.anchor is None:
        return space.difference(op, point, moments.mean)
    return space.difference(op, point, moments.anchor) - moments.mean


def diverged(term: Term, arguments: Arguments) -> str:
    """Why a step whose result is not finite may have failed."""
    return term.blame_argument(arguments) or (
        f"{term.name} gave NaN or infinity at or near the state, or the filter diverged. Check "
        f"{term.name} and its inputs; a sigma point or a step may lie outside its domain."
    )
