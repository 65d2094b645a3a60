"""Bad input names its cause and its step, and spoils nothing."""

import itertools
import math

import numpy as np
import pytest

import formulagen as fg

from .models import close, same

BASE = {"f": same, "h": same, "Q": 1, "R": 1, "x0": [0, 0], "P0": 1}
ZS = np.zeros((3, 2))


def built(make, which="ekf", **changes):
    given = BASE | changes
    return make(which, *(given.pop(part) for part in BASE), **given)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Q": np.eye(3)}, r"Q has shape \(3, 3\)"),
        ({"R": [1, 1, 1]}, r"R has shape \(3,\)"),
        ({"P0": [[1, 0.5], [0, 1]]}, "P0 is not symmetric"),
        ({"Q": [[1, 2], [2, 1]]}, "Q is not positive semidefinite"),
        ({"Q": [[1e-30, 2], [2, 1e30]]}, "Q is not positive semidefinite"),
        ({"R": [1e9, -1e-9]}, "R is not positive semidefinite"),
        ({"R": lambda: -1}, "step 0: R is not positive"),
        ({"x0": [0, np.nan]}, "x0 must be finite"),
        ({"x0": [0, 1j]}, "x0 must be an array of real numbers"),
        ({"x0": np.zeros((2, 2))}, "x0 holds 2 tracks"),
        ({"f": "x"}, "f must be"),
        ({"f": np.eye(3)}, "matrix f has shape"),
        ({"f": lambda x: x[:1]}, r"f returned shape \(1,\)"),
        ({"f": lambda x: x[[0, 2]]}, "f raised IndexError.* length of x0"),
        ({"f": lambda x: None}, "f returned None"),
        ({"h": lambda x: np.outer(x, x)}, r"h returned shape \(2, 2\)"),
        ({"f": lambda x, mass: x}, "f's argument mass"),
        ({"f": lambda x, dt: x}, "f's argument dt"),
        ({"P0": lambda p: p}, "P0's argument p"),
        ({"params": {"mass": 1}}, "mass, which no function"),
        ({"params": {"dt": 1}}, "params cannot hold dt"),
        ({"angles": [2]}, "angles lists"),
        ({"state_angles": [True, False]}, "state_angles must list positions"),
        ({"gate": 3}, "gate is a probability"),
        ({"first": "last"}, "first must be"),
        ({"substeps": 4}, "without continuous"),
        ({"continuous": True}, "needs dt"),
        ({"continuous": True, "f": lambda x, noise: x}, "continuous f cannot take noise"),
        ({"alpha": 1}, "no option alpha"),
        ({"which": "ukf", "kappa": -2}, "kappa must be above -2"),
        ({"which": "dd2", "interval": 0.5}, "interval must be at least 1"),
        ({"which": "xhf", "gamma": None}, "needs gamma"),
        ({"which": "uhf", "weight": [1, -1]}, "weight is not positive"),
        ({"Q": 0, "R": 0}, "step 1: .*S is singular"),
        ({"which": "ukf", "beta": -9, "f": lambda x: x**2}, "step 0: .*indefinite"),
    ],
)
def test_bad_model(make, changes, message):
    with pytest.raises(fg.FormulagenError, match=message):
        built(make, **changes).run(ZS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"zs": np.zeros((1, 1, 3, 2))}, "zs has shape"),
        ({"zs": [[0, 0], [0, np.inf], [0, 0]]}, "step 1: zs is infinite"),
        ({"zs": [[0, 0], [0]]}, "zs must be an array"),
        ({"inputs": {"u": [1, 2]}}, "input u has shape .* 3 rows"),
        ({"inputs": {"u": 1, "v": 1}}, "v, which no function"),
        ({"inputs": {"u": 1, "k": 1}}, "k is in both"),
        ({"inputs": [1, 2, 3]}, "inputs must be a dict"),
        ({"inputs": {"u": [0, 0, np.nan]}}, "step 2: f gave NaN.* its argument u is NaN"),
        ({"dt": [1, -1, 1]}, "step 1: dt is negative"),
        ({"dt": [1, 1]}, "dt has shape"),
        ({"times": [0, 2, 1]}, "step 2: times is earlier"),
        ({"times": [0, 1, 2], "dt": 1}, "not both"),
    ],
)
def test_bad_series(make, arguments, message):
    flt = built(make, f=lambda x, u, k: k * x + u, params={"k": 1})
    with pytest.raises(fg.FormulagenError, match=message):
        flt.run(**{"zs": ZS, "inputs": {"u": 0}} | arguments)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda flt: flt.predict(1, inputs={"u": -1}), "predict, at step 1: f gave NaN"),
        (lambda flt: flt.predict(np.nan, inputs={"u": 1}), "dt must be"),
        (lambda flt: flt.update([0, np.inf]), "z is infinite"),
        (lambda flt: flt.update([0, 0, 0]), "z has length 3"),
        (lambda flt: flt.update(0, h=lambda x: x[0]), "its own R"),
        (lambda flt: flt.update(0, h=lambda x: np.log(x[0] - 99), R=1), "h gave NaN"),
        (lambda flt: setattr(flt, "P", [[1, 2], [2, 1]]), "P is not positive"),
        (lambda flt: setattr(flt, "Q", 2), "Q cannot be set"),
        (lambda flt: setattr(flt, "x", [1, 2, 3]), "x has shape"),
    ],
)
def test_a_failure_leaves_the_filter_as_it_was(make, rule, attempt, message):
    flt, twin = (built(make, rule, f=lambda x, u, t: x + np.sqrt(u) + t) for _ in range(2))
    for each in (flt, twin):
        each.predict(1, inputs={"u": 1})
    with pytest.raises(fg.FormulagenError, match=message):
        attempt(flt)
    for each in (flt, twin):
        each.predict(1, inputs={"u": 1})
    close(flt.x, twin.x, 0)
    close(flt.P, twin.P, 0)


def test_the_users_own_error_comes_through_with_the_step(make_numpy, rule):
    flt = built(make_numpy, rule, f=lambda x, k: x * {0: 1}[k])
    with pytest.raises(KeyError) as caught:
        flt.run(ZS, inputs={"k": [0, 0, 1]})
    assert caught.value.__notes__ == ["At step 2 of the filter."]


def test_an_exact_constraint_given_twice(make, name):
    flt = built(make, name, h=lambda x: 0.3 * x[0] - 0.7 * x[1], Q=0, R=0, P0=[2, 3])
    with pytest.raises(fg.FormulagenError, match=r"step 1: .*S is singular"):
        flt.run([0, 0])
    assert flt.run([[[0], [0]], [[0], [np.nan]]]).failed.tolist() == [True, False]


def test_time_is_unknown_after_a_step_of_no_stated_length(make):
    flt = built(make, h=lambda x, t: x + t)
    flt.predict()
    with pytest.raises(fg.FormulagenError, match="h's argument t"):
        flt.update([0, 0])


def test_a_sigma_point_outside_the_domain(make):
    flt = built(make, "ukf", h=lambda x: math.log(x[0]), x0=0.1)
    with pytest.raises(fg.FormulagenError, match=r"step 0: h raised ValueError.* near the state"):
        flt.update(0)


def test_code_that_only_looks_vectorized(make, name):
    flt = built(make, name, h=lambda x: x / np.linalg.norm(x), x0=[1, 2], vectorized=True)
    with pytest.raises(fg.FormulagenError, match="h is not vectorized"):
        flt.run(ZS)


def test_code_that_stops_being_vectorized_later(make_numpy):
    def h(x):
        return x / max(float(np.linalg.norm(x)), 20)

    flt = built(make_numpy, "ukf", f=lambda x: x + 5, h=h, vectorized=True)
    with pytest.raises(fg.FormulagenError, match="step 1: h is not vectorized"):
        flt.run(ZS)


def test_columns_that_differ_from_a_plain_point(make_numpy):
    flt = built(make_numpy, "ukf", f=lambda x: x / x.ndim, x0=[1, 2], vectorized=True)
    with pytest.raises(fg.FormulagenError, match="f is not vectorized"):
        flt.run(ZS)


def test_a_vectorized_function_need_not_take_a_plain_point(make_numpy, rule):
    flt = built(make_numpy, rule, f=lambda x: x[:, :] + [[1], [2]], vectorized=True)
    flt.predict()
    close(flt.x, [1, 2])


def test_a_function_that_counts_its_calls(make_numpy, rule):
    clock = itertools.count()
    flt = built(make_numpy, rule, f=lambda x: x + np.cos(next(clock)))
    with pytest.raises(fg.FormulagenError, match="step 0: f gives two results"):
        flt.run(ZS)


def test_scalar_tracks_without_their_last_axis(make_numpy):
    with pytest.raises(fg.FormulagenError, match=r"give zs\[\.\.\., None\]"):
        built(make_numpy, "ekf", x0=0).run(np.ones((4, 30)))


def test_a_stiff_model_is_refused_early(make_numpy):
    calls = itertools.count()

    def f(x):
        next(calls)
        return 1e7 * (1 - x)

    with pytest.raises(fg.FormulagenError, match="is stiff"):
        built(make_numpy, "ukf", f=f, Q=0, x0=0, continuous=True).predict(1)
    assert next(calls) < 100_000
