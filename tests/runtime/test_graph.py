"""Reverse mode and sparse forward mode on a trace, against derivatives worked out by hand."""

import numpy as np
import pytest
from scipy.optimize import rosen_der, rosen_hess

from formulagen.runtime.graph.calculus import sparse_jacobian
from formulagen.runtime.graph.programs import Program
from formulagen.runtime.graph.reverse import gradient
from formulagen.runtime.graph.singularities import at_singularity
from formulagen.runtime.model.trace import Trace


def evaluated(derive, f, x):
    traced = Trace(lambda x, _: f(x), len(x), {}, ()).expression
    return np.array(Program(traced.x, derive(traced.y, traced.x)).on_floats(*map(float, x)))


def reverse(y, x):
    return gradient(y[0], x)


def test_forward_over_reverse_gives_the_nonzeros_of_a_hessian():
    def rosen(x):
        return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

    def nonzeros(y, x):
        return [row[j] for row in sparse_jacobian(reverse(y, x), x) for j in sorted(row)]

    x = np.linspace(0.5, 2, 6)
    exact = rosen_hess(x)
    assert evaluated(reverse, rosen, x) == pytest.approx(rosen_der(x), rel=1e-13)
    assert evaluated(nonzeros, rosen, x) == pytest.approx(exact[exact != 0], rel=1e-13)


def test_reverse_mode_transposes_a_dense_product():
    A, x = np.random.default_rng(0).normal(size=(30, 10)), np.linspace(-1, 1, 10)
    found = evaluated(reverse, lambda x: np.sum(np.sin(A @ x**2)), x)
    assert found == pytest.approx(2 * x * (np.cos(A @ x**2) @ A), rel=1e-12)


def test_the_side_not_taken_leaves_the_gradient_alone():
    def f(x):
        return np.sum(np.where(x > 0, np.sqrt(x) * np.log(x), 3 * x))

    assert evaluated(reverse, f, [-1, 1]).tolist() == [3, 1]


@pytest.mark.parametrize(
    ("f", "x", "singular"),
    [
        (np.abs, 0, True),
        (np.floor, 2, True),
        (lambda x: np.cbrt(x**3), 0, True),
        (lambda x: np.sqrt(np.maximum(x, 0)), -1, False),
        (lambda x: np.maximum(np.maximum(x, 0), 0), -1, False),
        (lambda x: np.where(x < 1, x, np.abs(x)), 0, False),
    ],
)
def test_singularities(f, x, singular):
    assert evaluated(lambda y, _: [at_singularity(y)], f, [x]) == [singular]
