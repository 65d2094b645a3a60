"""Traced graphs against the functions they record, and their derivatives against mpmath."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from formulagen.runtime.graph import Graph, ordered
from formulagen.runtime.graph.calculus import at_kink, derivative
from formulagen.runtime.graph.tracer import Tracer
from formulagen.runtime.model import call, symmetric


def traced(function, size=1):
    tracer = Tracer(Graph())
    x = tracer.graph.vector("x", size)
    return x, tracer.nodes(call(function, tracer.array(x, (size,))))


def evaluated(node, x, point):
    """A graph folds whatever is constant."""
    values = dict(zip(x, point, strict=True))
    for each in ordered([node]):
        if each.args:
            values[each] = node.graph.apply(each.op, *(values.get(a, a) for a in each.args))
    return node.graph.lift(values.get(node, node)).value


def combined(parts):
    def of(function):
        return st.builds(lambda a, b: lambda x, m: function(a(x, m), b(x, m), m), parts, parts)

    return st.one_of(
        of(lambda a, b, m: a - b),
        of(lambda a, b, m: -a + b),
        of(lambda a, b, m: a * b),
        of(lambda a, b, m: a / (2 + m.sin(b))),
        of(lambda a, b, m: m.sqrt(1 + a**4) ** m.tanh(b)),
    )


LEAVES = st.sampled_from([lambda x, m: x, lambda x, m: 0 * x, lambda x, m: 0 * x - 1])


@given(st.recursive(LEAVES, combined, max_leaves=8), st.floats(-2, 2))
def test_value_and_two_derivatives(function, point):
    x, y = traced(lambda x: function(x, np))
    one = [x[0].graph.one]
    for order in range(3):
        (node,) = derivative(y, x, *[one] * order)
        with mpmath.workdps(40):
            exact = mpmath.diff(lambda x: function(x, mpmath), point, order)
        assert evaluated(node, x, [point]) == pytest.approx(float(exact), rel=1e-9, abs=1e-9)


def test_subexpressions_are_shared_and_zeros_known():
    x, y = traced(lambda x: np.array([np.sin(x[0] * x[1]), np.sin(x[1] * x[0]), [0, 1] @ x]), 2)
    assert y[0] is y[1]
    assert y[2] is x[1]


def test_zero_times_what_may_be_nan_is_kept():
    x, (y,) = traced(lambda x: 0 * np.sqrt(x))
    assert np.isnan(evaluated(y, x, [-1.0]))


@pytest.mark.parametrize(
    ("function", "slope"),
    [(abs, 0), (lambda x: np.maximum(np.maximum(x, 0), 0), 0.5), (lambda x: np.floor(x) * x, -0.5)],
)
def test_kinks(function, slope):
    x, y = traced(function)
    assert [evaluated(at_kink(y), x, [point]) for point in (0.0, 0.3)] == [1, 0]
    (mean,) = symmetric(lambda side: derivative(y, x, [x[0].graph.one], side=side))
    assert evaluated(mean, x, [0.0]) == slope
