"""Models that guard a removable singularity, or that end at the edge of a table."""

import math
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import interp1d

import formulagen as fg
from formulagen.generated import ekf


def straight(x):
    return np.array([x[0] + x[2] * np.cos(x[3]), x[1] + x[2] * np.sin(x[3]), x[2], x[3], x[4]])


def arc(x):
    east, north, speed, heading, w = x
    east = east + speed / w * (np.sin(heading + w) - np.sin(heading))
    north = north + speed / w * (np.cos(heading) - np.cos(heading + w))
    return np.array([east, north, speed, heading + w, w])


TURNS = {
    "abs": lambda x: straight(x) if abs(x[4]) < 1e-4 else arc(x),
    "where": lambda x: np.where(abs(x[4]) < 1e-4, straight(x), arc(x)),
    "chained": lambda x: straight(x) if -1e-4 < x[4] < 1e-4 else arc(x),
    "or": lambda x: arc(x) if x[4] > 1e-4 or x[4] < -1e-4 else straight(x),
    "equal": lambda x: straight(x) if x[4] == 0 else arc(x),
}


@pytest.mark.parametrize("turn", TURNS)
@pytest.mark.parametrize("others", [1e-12, 100])
def test_a_straight_line_still_bends_with_the_turn_rate(make, turn, others):
    warnings.filterwarnings("ignore", "f has no derivative")  # as at w == 0, where it is 0/0
    P0 = [others, others, 1e-12, 1e-12, 0.01]
    flt = make("ekf", TURNS[turn], np.eye(5), 0, 1, [0, 0, 10, 0, 0], P0)
    flt.predict()
    assert flt.P[1, 1] - others == pytest.approx(0.25, rel=1e-6)
    assert flt.P[3, 4] == pytest.approx(0.01)
    assert_allclose(flt.x, [10, 0, 10, 0, 0])


def test_the_second_order_filter_gets_the_hessian_too(make):
    flt = make("sokf", TURNS["abs"], np.eye(5), 0, 1, [0, 0, 10, 0, 0], [0, 0, 0, 0, 0.01])
    flt.predict()
    assert flt.x[0] == pytest.approx(10 - 10 * 0.01 / 6, abs=1e-6)


def tilted(w):
    angle = np.linalg.norm(w)
    if angle < 1e-12:
        return np.array([0.0, 0, 1])
    axis, up = w / angle, np.array([0.0, 0, 1])
    turned = up * np.cos(angle) + np.cross(axis, up) * np.sin(angle)
    return turned + axis * axis[2] * (1 - np.cos(angle))


def test_a_rotation_vector_leaves_zero(make, name):
    zs = np.tile([math.sin(0.1), 0, math.cos(0.1)], (2, 50, 1))
    flt = make(name, np.eye(3), tilted, 1e-6, 1e-4, np.zeros(3), 0.01)
    assert_allclose(flt.run(zs[0]).x[-1], [0, 0.1, 0], atol=1e-3)
    assert_allclose(flt.run(zs[:, :3]).x[1], flt.run(zs[0, :3]).x, atol=1e-8)


def test_a_guard_in_a_model_that_does_not_trace(make_numpy):
    def f(x):
        while abs(x[3]) > 10:
            x = x - [0, 0, 0, 2 * np.pi * np.sign(x[3]), 0]
        return TURNS["abs"](x)

    flt = make_numpy("ekf", f, np.eye(5), 0, 1, [0, 0, 10, 0, 0], [0, 0, 0, 0, 0.01])
    flt.predict()
    assert flt.P[1, 1] == pytest.approx(0.25, rel=1e-6)


@pytest.mark.parametrize(
    ("f", "slope"),
    [
        (lambda x: np.where(abs(x) < 1e-8, x, np.sin(x) ** 2 / x), 1),  # the right series
        (lambda x: np.where(abs(x) < 1e-3, x, 1e-3 * np.sign(x)), 1),  # a saturation
        (lambda x: np.where(abs(x) < 0.5, 0, x), 0),  # a wide dead zone
        (lambda x: np.where(x**3 > 1e-9, x, 0), 0),  # a kink to one side
    ],
)
def test_other_branches_keep_their_exact_slope(make, f, slope):
    flt = make("ekf", f, 1, 0, 1, 0, 1)
    flt.predict()
    assert flt.P.item() == slope


def test_a_limiter_is_no_guard(make):
    """Just beside its corner minmod is flat, though it has a slope on both sides of that."""

    def minmod(x):
        a, b = np.sin(x)
        return (np.sign(a) + np.sign(b)) / 2 * np.minimum(abs(a), abs(b))

    flt = make("ekf", np.eye(2), minmod, 0, 1, [1e-6, -1e-6], [[1, 1], [1, 1.001]])
    assert flt.update(1).S == 1


@pytest.mark.parametrize("name", ["ekf", "sokf"])
@pytest.mark.parametrize(("x0", "z", "expected"), [(1, 4.05, 0.900111), (0, 3.25, 0.09996)])
def test_the_edge_of_a_table(make_numpy, name, x0, z, expected):
    flt = make_numpy(name, 1, interp1d([0, 0.2, 0.8, 1], [3, 3.5, 3.9, 4.2]), 0, 1e-4, x0, 0.04)
    with pytest.warns(fg.DerivativeWarning):
        assert flt.run([z]).x.item() == pytest.approx(expected, abs=1e-6)


def test_rtol_sets_the_integrators_error(make):
    def error(**options):
        flt = make("ekf", lambda x: np.cos(x), 1, 0, 1, 0, 1e-4, continuous=True, **options)
        flt.predict(2.0)
        return abs(flt.x.item() - math.asin(math.tanh(2)))

    assert error(rtol=1e-13) < 1e-13 < 1e-8 < error(rtol=1e-3) < 1e-3
    with pytest.raises(fg.FormulagenError, match="needs continuous=True"):
        ekf.Filter(1, 1, 1, 1, 0, 1, rtol=1e-6)
