"""Modules for points that generated/ does not hold."""

import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from formulagen import FormulagenError, build, derive
from formulagen.codegen.module import module_source


@pytest.mark.parametrize(
    ("options", "orders", "tolerance"),
    [
        ({"theta": 180}, 2, 1e-6),
        ({"theta": -37.5, "ratio": "2/3", "depth": 1, "part": "imag"}, 4, 1e-10),
        ({"theta": 0.001}, 4, 1e-9),
        ({"theta": 30, "part": "real"}, 2, 1e-6),
        ({"points": "0,1,2,3"}, 3, 1e-6),
        ({"points": "1,2"}, 2, 1e-3),
        ({"points": "-1e30,1e30"}, 2, 1e-6),
        ({"points": "-1e-20i"}, 2, 1e-6),
        ({"points": "0,sqrt(2),pi,e"}, 3, 1e-5),
        ({"points": "1+i,-1-i,i/2", "part": "both"}, 5, 1e-9),
        ({"points": "1,i,-1,-i", "part": "complex"}, 3, 1e-8),
    ],
    ids=str,
)
@pytest.mark.slow
def test_every_order_that_the_points_support(options, orders, tolerance):
    module = build(**options)
    for order in (1, 2):
        exact = math.factorial(order) / 1.5 ** (order + 1)
        found = module.derivative(lambda x: 1 / (2 - x), 0.5, order)
        assert found == pytest.approx(exact, rel=tolerance)
    assert module.derivative(np.exp, 0, orders) == pytest.approx(1, rel=0.02)
    with pytest.raises(ValueError, match=f"{orders}, not {orders + 1}"):
        module.derivative(np.exp, 0, orders + 1)


@settings(max_examples=8)
@given(
    st.lists(
        st.builds(complex, st.integers(-3, 3), st.integers(-2, 2)),
        min_size=1,
        max_size=3,
        unique=True,
    ),
    st.sampled_from(["auto", "imag", "real", "both", "complex"]),
)
@pytest.mark.slow
def test_whatever_derives_also_builds(points, part):
    try:
        derive(points=points, part=part)
    except FormulagenError:
        assume(False)
    found = build(points=points, part=part).gradient(lambda x: x[0] * np.exp(x[1]), [2, 0])
    np.testing.assert_allclose(found, [1, 2], 1e-6)


def test_whole_values_serve_a_complex_valued_f():
    module = build(points="1,i,-1,-i", part="complex")
    found = module.hessian(lambda x: np.exp(1j * x[0] + x[1]), [1, 0])
    np.testing.assert_allclose(found, np.exp(1j) * np.array([[-1, 1j], [1j, 1]]), 1e-8)
    with pytest.raises(ValueError, match="drops the imaginary part"):
        module.derivative(lambda x: 1j * x * abs(x), 2)


def test_a_module_without_a_second_order_says_so():
    with pytest.raises(ValueError, match="has orders 1, not 2"):
        build(points="0,1").hessian(np.sum, [1, 2])


def test_a_symbolic_angle_is_refused():
    with pytest.raises(FormulagenError, match="numerical angle"):
        build(theta="any")


def test_the_header_introduces_the_module():
    header = build(theta=30, part="real").__doc__
    for piece in ("f'(x) ~", "f''(x) ~", "Error: ", "2 evaluations", "emit --theta 30 --part real"):
        assert piece in header


def test_the_header_has_the_mixed_entrys_error():
    error = "Error: -h^2 f_xxxy / 6 - h^2 f_xxyy / 4 - h^2 f_xyyy / 6"
    assert error in build(theta=60).__doc__


@settings(max_examples=10)
@given(
    st.lists(
        st.tuples(st.integers(-3, 3), st.integers(-3, 3)), min_size=7, max_size=9, unique=True
    ),
    st.sampled_from([("xy", 3), ("xx+yy", 2 - 4), ("2xx-xy", 4 - 3)]),
)
def test_a_formula_in_two_variables_is_exact_on_a_quadratic(points, case):
    def f(x, y):
        return x * x + 3 * x * y - 2 * y * y + x + 5

    try:
        derive(points=points, operator=case[0])
    except FormulagenError:
        assume(False)
    module = build(points=points, operator=case[0])
    assert module.apply(f, 0.3, -1.0, 0.25) == pytest.approx(case[1])
    np.testing.assert_allclose(module.apply_to_samples(f(*np.mgrid[:9, :8] / 4), 0.25), case[1])


def test_each_kind_of_module_is_lint_clean(tmp_path):
    pytest.importorskip("ruff")
    kinds = [{"theta": 37}, {"points": "0,1,pi"}, {"points": "0,i", "part": "complex"}]
    for index, options in enumerate([*kinds, {"points": "0,1", "part": "complex"}]):
        (tmp_path / f"module{index}.py").write_text(module_source(derive(**options)))
    for command in (["check", "--select", "B,C4,E,F,I,RUF,SIM,UP,W"], ["format", "--diff"]):
        ruff = [sys.executable, "-m", "ruff", *command, "--isolated", "--no-cache", tmp_path]
        result = subprocess.run(ruff, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout
