"""What the derivative modules accept and return, and how they call f."""

import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import rosen_hess

from formulagen.generated import arc8, central, cs45, cs60, cs90

X = np.array([0.7, -1.3, 2.1])


def product(x):
    return x[0] * np.sin(x[1]) * np.exp(x[2])


class Recorder:
    def __init__(self, f):
        self.f, self.points = f, []

    def __call__(self, x):
        self.points.append(np.array(x))
        return self.f(x)


@given(st.lists(st.floats(-3, 3), min_size=1, max_size=4))
def test_a_ridge_function_against_its_exact_derivatives(x):
    rates = np.arange(1, len(x) + 1) / 3
    height = np.exp(rates @ x)
    for module, tolerance in ((cs60, 1e-9), (arc8, 1e-9), (cs90, 1e-4), (central, 1e-6)):
        value, jacobian, hessian = module.expand(lambda x: np.exp(rates @ x), x)
        assert value == height
        np.testing.assert_allclose(jacobian, height * rates, tolerance)
        np.testing.assert_allclose(hessian, height * np.outer(rates, rates), tolerance)


@pytest.mark.parametrize("order", range(1, 9))
def test_higher_orders(order):
    assert arc8.derivative(lambda x: 1 / (1 - x), 0, order) == pytest.approx(
        np.prod(range(1, order + 1)), rel=10.0 ** (1.6 * order - 15)
    )


@pytest.mark.parametrize(
    "x", [2, 2.0, np.float32(2), np.int8(2), np.array(2), Fraction(2), [2], (2, 2), [[2], [2]]]
)
def test_kinds_of_x(module, x):
    found = module.derivative(lambda x: x**-2, x)
    assert np.shape(found) == np.shape(x)
    assert found.dtype == float
    np.testing.assert_allclose(found, -0.25, 1e-10)


@pytest.mark.parametrize("shape", [(), (1,), (2,), (2, 3), (0,)])
@pytest.mark.parametrize("vectorized", [False, True])
def test_shapes_follow_f(module, shape, vectorized):
    factors = np.arange(1.0, np.prod(shape) + 1).reshape(shape)
    value, jacobian, hessian = module.expand(
        lambda x: np.multiply.outer(factors, x[0] * x[1]), [2, 5], vectorized=vectorized
    )
    np.testing.assert_allclose(value, 10 * factors, strict=True)
    np.testing.assert_allclose(jacobian, np.multiply.outer(factors, [5, 2]), strict=True)
    exact = np.multiply.outer(factors, [[0, 1], [1, 0]])
    np.testing.assert_allclose(hessian, exact, atol=1e-5, strict=True)


def test_scalars_lists_constants_and_args(module):
    np.testing.assert_allclose(module.gradient(lambda x: x[0] ** 2, 3), [6], strict=False)
    np.testing.assert_allclose(module.derivative(lambda t: [t**2, 1, t], 3), [6, 0, 1])
    assert module.derivative(lambda x: 5, [1, 2]).tolist() == [0, 0]
    assert module.hessian(lambda x: 5, [1, 2]).tolist() == [[0, 0], [0, 0]]
    assert module.derivative(np.sin, []).shape == (0,)
    np.testing.assert_allclose(module.derivative(np.multiply, [1, 2], args=([3, 4],)), [3, 4])


def test_f_may_overwrite_its_argument_and_reuse_its_result(module):
    result = np.zeros((), complex)

    def careless(x):
        result[()] = product(x)
        x[:] = 99
        return result if np.iscomplexobj(x) else result.real

    x = X.copy()
    for ours, theirs in zip(module.expand(careless, x), module.expand(product, X), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    np.testing.assert_array_equal(x, X)


@pytest.mark.parametrize(
    ("module", "function", "calls"),
    [
        (cs90, "jacobian", 3),
        (cs90, "expand", 1 + 3 + 6),
        (cs60, "jacobian", 4 * 3),
        (cs60, "hessian", 4 * 6),
        (cs60, "expand", 1 + 4 * 6),
        (cs45, "expand", 1 + 4 * 6),
        (arc8, "expand", 1 + 8 * 6),
        (central, "expand", 1 + 4 * 6),
    ],
)
def test_evaluations_are_shared_and_none_is_repeated(module, function, calls):
    f = Recorder(product)
    getattr(module, function)(f, X)
    assert len(f.points) == len({tuple(point) for point in f.points}) == calls


@pytest.mark.parametrize("module", [cs45, cs60, central])
@pytest.mark.parametrize("step", [None, 0.001])
def test_abscissae_are_exact(module, step):
    f = Recorder(np.exp)
    module.derivative(f, 2.7, 2, step=step)
    shifts = {abs(Fraction(float(point.real)) - Fraction(2.7)) for point in f.points} - {0}
    assert shifts == {min(shifts), 2 * min(shifts)}


def test_zeros_in_a_jacobian_cost_the_classic_step_one_call():
    f = Recorder(lambda x: [x[0] * x[1], x[2]])
    cs90.jacobian(f, X)
    assert len(f.points) == 4


def test_each_coordinate_has_its_own_step():
    f = Recorder(product)
    cs90.jacobian(f, X, step=[1e-3, 1e-5, 1e-7])
    np.testing.assert_array_equal(np.imag(f.points), np.diag([1e-3, 1e-5, 1e-7]))


def test_a_large_vectorized_hessian_comes_in_small_batches():
    def rosenbrock(x):
        return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2, axis=0)

    f, x = Recorder(rosenbrock), np.linspace(-2, 2, 130)
    exact = rosen_hess(x)
    np.testing.assert_allclose(cs60.hessian(f, x, vectorized=True), exact, atol=2e-12 * exact.max())
    assert max(batch.nbytes for batch in f.points) < 2**17


@pytest.mark.parametrize(
    "f",
    [lambda x: np.einsum("ik,ik->k", x, x), lambda x: np.sum((x - np.zeros((3, 1))) ** 2, axis=0)],
)
def test_a_vectorized_function_may_take_nothing_but_columns(module, f):
    value, gradient, hessian = module.expand(f, X, vectorized=True)
    np.testing.assert_allclose(value, X @ X, strict=True)
    np.testing.assert_allclose(gradient, 2 * X, strict=True)
    np.testing.assert_allclose(hessian, 2 * np.eye(3), atol=1e-5, strict=True)


@pytest.mark.parametrize("f", [lambda r: r / np.sqrt(np.sum(r * r)), np.sum, lambda r: r[::-1].T])
def test_a_function_that_mixes_columns_is_refused(module, f):
    with pytest.raises(ValueError, match="not vectorized"):
        module.jacobian(f, X, vectorized=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.derivative(np.exp, 1, step=0), "finite and not zero"),
        (lambda m: m.derivative(np.exp, 1, step=np.inf), "finite and not zero"),
        (lambda m: m.hessian(product, X, step=[1, np.nan, 1]), "finite and not zero"),
        (lambda m: m.jacobian(product, X, step=[1, 2]), "step has shape"),
        (lambda m: m.derivative(np.exp, 1, 99), "has orders 1, 2"),
        (lambda m: m.derivative(np.exp, 1j), "x must be a real"),
        (lambda m: m.derivative(np.exp, "one"), "x must be a real"),
        (lambda m: m.jacobian(np.exp, np.eye(2)), "must be a vector"),
        (lambda m: m.gradient(np.exp, X), "needs a scalar f"),
        (lambda m: m.derivative(np.sum, X), "not work elementwise"),
        (lambda m: m.derivative(lambda x: None, 1), "must return numbers"),
        (lambda m: m.jacobian(lambda x: [x[0], x], X), "must return numbers"),
    ],
)
def test_bad_input_is_explained(module, call, message):
    with pytest.raises(ValueError, match=message):
        call(module)


def test_a_bug_in_f_is_not_blamed_on_complex_numbers(module):
    with pytest.raises(TypeError, match="unsupported operand"):
        module.gradient(lambda x: x[0] + None, X)


def test_a_function_can_be_sent_to_another_process():
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(cs60.hessian))(product, X), cs60.hessian(product, X)
    )


def test_importing_loads_no_sympy():
    code = "import sys; from formulagen.generated import cs60; sys.exit('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
