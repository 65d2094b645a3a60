"""Shapes, arguments and refusals."""

import numpy as np
import pytest

import formulagen as fg

pytestmark = pytest.mark.filterwarnings("error")


def test_a_result_converts_to_its_value():
    r = fg.derivative(np.exp, 0)
    assert float(r) == np.asarray(r) == r.value == 1
    assert isinstance(r.value, float)


@pytest.mark.parametrize(
    ("function", "f", "x", "shape"),
    [
        (fg.derivative, lambda x: [[x, 1, x * x]], 2, (1, 3)),
        (fg.derivative, lambda x: np.array([x, x * x]), np.ones((3, 4)), (2, 3, 4)),
        (fg.derivative, lambda x: 3.0, [1, 2], (2,)),
        (fg.derivative, np.sin, [], (0,)),
        (fg.gradient, lambda v: v[:1] * v[1], np.float32([1, 2]), (2,)),
        (fg.gradient, lambda m: np.sum(m * m), np.ones((2, 3)), (2, 3)),
        (fg.gradient, np.sin, 1, (1,)),
        (fg.jacobian, lambda v: np.array([v[0] * v[1]]), (2, 5), (1, 2)),
        (fg.jacobian, lambda v: np.outer(v, v[:2]), [1, 2, 3], (3, 2, 3)),
        (fg.jacobian, lambda v: v[:0], range(6), (0, 6)),
        (fg.hessian, lambda v: (v[0], v[1] ** 2, 1), [1, 2], (3, 2, 2)),
        (fg.hessian, lambda v: v[0] ** 3, [2], (1, 1)),
    ],
)
def test_shapes(function, f, x, shape):
    r = function(f, x)
    assert r.value.shape == r.error.shape == shape
    assert np.isfinite(r.value).all()


@pytest.mark.parametrize("count", [3, 2000])
def test_args_may_match_the_points(count):
    a = np.linspace(1, 2, count)
    r = fg.derivative(lambda x, a: np.sin(a * x), 100 * a, 2, args=(a,))
    np.testing.assert_allclose(r.value, -a * a * np.sin(100 * a * a), atol=1e-11)


@pytest.mark.parametrize("convert", [lambda v: v, np.float64])
def test_f_may_overwrite_its_argument_and_reuse_its_result(convert):
    x, out = np.array([1.0, 2.0]), np.zeros(2, object)

    def f(v):
        v *= v
        out[:] = [convert(v[0]), convert(v[0] * v[1])]
        return out

    np.testing.assert_allclose(fg.jacobian(f, x).value, [[2, 0], [8, 4]], atol=1e-11)
    assert x.tolist() == [1, 2]


def test_vectorized_counts_columns_and_saves_calls():
    columns = []

    def f(v):
        columns.append(v.shape[1])
        return v / np.linalg.norm(v, axis=0)

    r = fg.hessian(f, [1, 2, 2], vectorized=True, method="complex")
    assert r.evaluations == sum(columns) > 4 * len(columns)
    plain = fg.hessian(lambda v: v / np.linalg.norm(v), [1, 2, 2])
    np.testing.assert_allclose(r.value, plain.value, atol=1e-13)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fg.derivative(3, 1), "must be a function"),
        (lambda: fg.derivative(np.sin, 1j), "real number"),
        (lambda: fg.derivative(np.sin, "1"), "real number"),
        (lambda: fg.derivative(np.sin, None), "real number"),
        (lambda: fg.derivative(np.sin, [[1], [1, 2]]), "real number"),
        (lambda: fg.derivative(np.sin, np.inf), "finite"),
        (lambda: fg.derivative(np.sin, 1, 0), "order"),
        (lambda: fg.derivative(np.sin, 1, 1.5), "order"),
        (lambda: fg.derivative(np.sin, 1, 10**9), "order"),
        (lambda: fg.derivative(lambda x: None, 1), "must return"),
        (lambda: fg.derivative(np.sum, [1, 2, 3]), "each element"),
        (lambda: fg.derivative(np.cumsum, [1, 2, 3]), "each element"),
        (lambda: fg.derivative(lambda x: x - x.mean(), np.arange(5000)), "each element"),
        (lambda: fg.gradient(np.sin, [1, 2]), "Use jacobian"),
        (lambda: fg.jacobian(np.sin, []), "one or more"),
        (lambda: fg.jacobian(np.sum, [1, 2], vectorized=True), "axis=0"),
        (lambda: fg.jacobian(lambda v: v / np.linalg.norm(v), [1, 2], vectorized=True), "mixes"),
        (lambda: fg.hessian(np.sum, [1, 2], workers=0), "workers"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(fg.FormulagenError, match=message):
        call()
