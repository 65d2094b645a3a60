"""`bounds`, `max_step` and `method`."""

import numpy as np
import pytest

import formulagen as fg

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("function", [fg.derivative, fg.gradient, fg.jacobian, fg.hessian])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "central"}, "method must be one of"),
        ({"bounds": 3}, "must be a pair"),
        ({"bounds": [(0, 5)] * 3}, "must be a pair"),
        ({"bounds": (0, 2.5)}, r"x\[2\] = 3.0 lies outside"),
        ({"bounds": (np.nan, 5)}, "lower bound must be a number"),
        ({"bounds": (0, [5, 5])}, "upper bound must be a number"),
        ({"max_step": 0}, "must be positive"),
        ({"max_step": "1"}, "max_step must be a number"),
    ],
)
def test_bad_options_are_refused_before_f_is_called(function, options, message):
    with pytest.raises(fg.FormulagenError, match=message):
        function(pytest.fail, [1, 2, 3], **options)


def watched(f, calls):
    """f for plain numbers only, real or complex, with a record of its arguments."""

    def record(x):
        if not isinstance(x, np.ndarray | np.generic):
            raise TypeError
        calls.append(np.array(x))
        return f(x)

    return record


def assert_within(calls, x, low, high, step):
    points = np.concatenate([point.reshape(np.size(x), -1).T for point in calls])
    assert ((points.real >= low) & (points.real <= high) & (abs(points - x) <= step)).all()


@pytest.mark.parametrize("method", ["auto", "real"])
@pytest.mark.parametrize("order", [1, 2])
def test_points_at_and_beside_their_bounds(method, order):
    x, calls = np.array([1, 1 + 1e-12, 1.001, 1.5, 2 - 1e-7, 2]), []
    r = fg.derivative(watched(np.exp, calls), x, order, method=method, bounds=(1, 2), max_step=0.3)
    assert_within(calls, x, 1, 2, 0.3)
    assert (abs(r.value - np.exp(x)) <= r.error).all()
    assert r.error.max() < 1e-6


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("function", [fg.gradient, fg.hessian])
def test_a_corner(function, vectorized):
    x, low, high = np.array([0, 1, 0.5, 1e-9, 0.3]), 0, [np.inf, 1, 1, 1, 1]
    a, calls = np.arange(1, 6) / 5, []
    r = function(watched(lambda v: np.exp(a @ v), calls), x, (), vectorized, bounds=(low, high))
    truth = np.exp(a @ x) * (a if function is fg.gradient else np.outer(a, a))
    assert_within(calls, x, low, high, 1000)
    assert (abs(r.value - truth) <= r.error).all()
    assert r.error.max() < 1e-6


@pytest.mark.parametrize("method", ["auto", "complex", "real"])
def test_a_straight_coordinate_does_not_wander(method):
    calls = []
    f = watched(lambda p: np.sin(p[0]) * p[1], calls)
    r = fg.hessian(f, [1, 1], method=method)
    assert_within(calls, np.ones(2), -np.inf, np.inf, 1000)
    np.testing.assert_allclose(r.value, [[-np.sin(1), np.cos(1)], [np.cos(1), 0]], atol=1e-10)


def test_a_coordinate_with_no_room_has_no_difference():
    with pytest.warns(fg.DerivativeWarning, match="NaN"):
        r = fg.gradient(np.sum, [1, 2], method="real", bounds=([1, None], [1, None]))
    np.testing.assert_allclose(r.value, [np.nan, 1])
