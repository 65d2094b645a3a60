"""The cheaper forms of a model's routines compute the same as the plain ones."""

import numpy as np
import pytest

from formulagen.codegen.c.lowering import cheapest_slopes, substituted
from formulagen.codegen.c.printing import routine
from formulagen.runtime.graph import Graph
from formulagen.runtime.graph.calculus import derivative


def evaluated(nodes, inputs, values):
    graph = nodes[0].graph
    known = dict(zip(inputs, map(graph.lift, values), strict=True))
    return [node.value for node in substituted(dict(enumerate(nodes)), known).values()]


def test_many_directions_share_one_jacobian():
    graph = Graph()
    x, along = graph.vector("x", 2), graph.vector("V", 2)
    y = x[0] * x[1]
    for _ in range(6):
        y = graph.apply("sin", y)
    assert cheapest_slopes([y], x, along, 1) == derivative([y], x, along)
    assert (slopes := cheapest_slopes([y], x, along, 20)) != derivative([y], x, along)

    z = (0.3 + 1e-30j * 2) * (0.7 - 1e-30j)
    for _ in range(6):
        z = np.sin(z)
    assert evaluated(slopes, [*x, *along], [0.3, 0.7, 2, -1]) == pytest.approx([z.imag * 1e30])


def test_libm_is_called_only_on_the_side_that_needs_it():
    graph = Graph()
    (x,) = graph.vector("x", 1)
    small, sine = graph.apply("less", x, 1), graph.apply("sin", x)
    y = graph.apply("where", small, x, sine * sine)

    def code(**targets):
        return "\n".join(routine(targets, spell=lambda _: "x").before)

    assert "? 0.0 : sin(x)" in code(y=y)
    assert "= sin(x);" in code(y=y, sine=sine)
