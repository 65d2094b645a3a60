"""Pushing an estimate and its noise through a function of the model."""

import numpy as np

from ..matrix import Value
from .derivatives import expansion
from .interface import Arguments, Backend, Function, Moments, Rule
from .terms import Term

_INDEFINITE = 1e-6  # of a correlation: what a downdate may miss by, since it squares the factor


def transform(op: Backend, rule: Rule, g: Function, x: Value, L: Value, noise: Value) -> Moments:
    """The moments of g with its noise."""
    if g.term.constant is not None:  # every rule would give this: the linear Kalman filter
        mean, A = expansion(op, g, x, L, rule.derivatives)
        return Moments(mean, A, root=noise)
    if not g.term.takes_noise:
        return Moments(*rule.moments(op, g, x, L)[:-1], noise)
    (n, k), size = L.shape, len(noise)
    upper = np.concatenate([L, np.zeros((n, size))], axis=1)
    lower = np.concatenate([np.zeros((size, k)), noise], axis=1)
    stacked = np.concatenate([x, np.zeros(size)]), np.concatenate([upper, lower])
    mean, A, others, negative, _ = rule.moments(op, g, *stacked)
    return Moments(mean, A[:, :k], [A[:, k:], *others], negative, np.zeros((len(A), len(A))))


def downdate(op: Backend, L: Value, column: Value, strict: bool = True) -> Value:
    """The factor of L Lᵀ − c cᵀ. Unless `strict`, what is indefinite in that is dropped."""
    whole = op.square(L)
    P = whole - column * column.T
    root, sigma = op.cholesky(P, whole), op.deviations(L)
    if strict:
        op.require(
            ~(np.abs(op.detach(op.square(root) - P)) > _INDEFINITE * sigma * sigma[:, None]).any(),
            "The covariance is indefinite, since alpha²·kappa + n·beta < 0. Raise one of them.",
        )
    return root


def diverged(term: Term, arguments: Arguments) -> str:
    """Why a step whose result is not finite may have failed."""
    return term.blame_argument(arguments) or (
        f"{term.name} gave NaN or infinity at or near the state, or the filter diverged. Check "
        f"{term.name} and its inputs; a sigma point or a step may lie outside its domain."
    )
