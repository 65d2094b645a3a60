"""Small inputs on which other libraries fail, with values worked out by hand."""

import numpy as np
import pytest

import formulagen as fg

from .models import WALK, close, same


def test_linear_model(make, name):
    flt = make(name, *WALK)
    flt.predict()
    step = flt.update(1)
    close(flt.x, [2 / 3])
    close(flt.P, [[2 / 3]])
    close([step.innovation[0], step.S[0, 0], step.nis], [1, 3, 1 / 3])
    assert step.gated is False


def test_nonlinear_prediction(make):
    flt = make("ekf", lambda x: x**2, same, 0, 1, 3, 1)
    flt.predict()
    close([flt.x[0], flt.P[0, 0]], [9, 36])


@pytest.mark.parametrize(("P0", "P"), [(1, [0, 1]), ([1, 0], [0, 0])])
def test_semidefinite_matrices(make, name, P0, P):
    flt = make(name, same, lambda x: x[0], 0, 0, [0, 0], P0)
    flt.predict()
    flt.update(1)
    flt.predict()
    close(flt.x, [1, 0])
    close(flt.P, np.diag(P))


def test_bad_conditioning(make, name):
    f, h = (lambda x: np.array([x[0] + x[1], x[1]])), (lambda x: x[:1])
    track = make(name, f, h, 0, 1e-10, [0, 0], 1e8).run([1, 2, 3])
    close(track.x[-1], [3, 1], 1e-6)
    close(track.P[-1] * 1e11, [[25 / 3, 5], [5, 5]], 1e-4)


def test_angles(make, name):
    flt = make(name, same, same, 1, 0.01, 3.1, 0.01, angles=[0], state_angles=[0])
    flt.update(-3.0)
    close(flt.x, [0.05 - np.pi])


@pytest.mark.parametrize("z", [[1, np.nan], [1, None], np.ma.array([1, 7], mask=[0, 1])])
def test_part_of_a_row_missing(make, name, z):
    flt = make(name, same, same, 1, 1, [0, 0], 1)
    step = flt.update(z)
    close(flt.x, [0.5, 0])
    close(flt.P, np.diag([0.5, 1]))
    close(step.innovation, [1, np.nan])


def test_column_vectors(make, name):
    flt = make(name, same, same, 1, 1, np.zeros((2, 1)), 1, first="update")
    close(flt.run([[1, 2]]).x, [[0.5, 1]])
    flt.update(np.array([[1], [2]]))
    assert flt.x.shape == (2,)
    close(flt.x, [0.5, 1])


def test_integers(make, name):
    flt = make(name, same, same, 1, 1, np.array([0]), 1)
    flt.update(1)
    close(flt.x, [0.5])


def test_two_updates_in_a_row(make, name):
    flt = make(name, same, same, 0, 0.1, 0, 1)
    flt.predict()
    flt.update(1)
    flt.update(1)
    close([flt.x[0], flt.P[0, 0]], [20 / 21, 1 / 21])


def test_uneven_time_steps(make, name):
    track = make(name, same, same, lambda dt: dt, 1, 0, 1).run([0, 1], dt=[1, 10])
    close([track.x[-1, 0], track.P[-1, 0, 0]], [32 / 35] * 2)


def test_smoother_with_an_input(make, name):
    track = make(name, lambda x, u: x + u, *WALK[1:]).smooth([1, 2, 3], inputs={"u": 1})
    close(track.x, [[1], [2], [3]])


@pytest.mark.parametrize("bounded", ["xhf", "uhf"])
def test_bound_too_tight(make, bounded):
    with pytest.raises(fg.FormulagenError, match=r"step 0.*gamma must be below 0\.5\b"):
        make(bounded, *WALK, gamma=1).run([1, 2])


def test_moments_of_a_square(make, name):
    flt = make(name, lambda x: x**2, same, 0, 1, 1, 0.25)
    flt.predict()
    special = {"ekf": (1, 1), "xhf": (1, 1), "ckf": (1.25, 1), "cdd2": (1.25, 1.1875)}
    close([flt.x[0], flt.P[0, 0]], special.get(name, (1.25, 1.125)))


def test_non_additive_differences(make):
    flt = make("dd2", lambda x, noise: x * (1 + noise) + noise**2, same, 0.01, 1, 2, 0.25)
    flt.predict()
    close([flt.x[0], flt.P[0, 0]], [2.01, 0.2902])


def test_a_vague_prior_leaves_the_measurements_variance(make, name):
    flt = make(name, same, same, 0, 1e-6, 0, 1e40)
    flt.update(0)
    close(flt.P, [[1e-6]])


@pytest.mark.parametrize("P0", [1e10, 1e14, 1e20])
def test_the_smoother_under_a_vague_start(make, rule, P0):
    F, zs = np.array([[1.0, 1], [0, 1]]), np.array([1, 2.1, 2.9, 4.2, 5, 5.9])
    for f in (F, lambda x: F @ x):
        flt = make(rule, f, [[1, 0]], [0, 1e-4], 1e-2, [0, 0], P0)
        for track in flt.smooth(zs), flt.smooth(np.stack([zs, zs])[..., None]):
            found = track.x[..., 0, 1], track.P[..., 0, 1, 1]
            assert np.allclose(np.transpose(found), [0.987093, 6.9786e-4], rtol=1e-5, atol=0)


def test_equal_times_where_the_noise_is_a_density(make, name):
    flt = make(name, lambda x, dt, noise: x + dt * noise, same, lambda dt: 1 / dt, 1, 0, 1)
    zs, times = np.array([1.0, 2, 3, 4]), np.array([0, 1, 1, 2])
    close(flt.run(zs, times=times).x[:, 0], [1 / 2, 7 / 5, 2, 60 / 19])
    smoothed = flt.smooth(np.stack([zs, zs])[..., None], times=[times, [0, 1, 2, 3]])
    close(smoothed.x[0, 1], smoothed.x[0, 2])
    close(smoothed.x[1], flt.smooth(zs, times=[0, 1, 2, 3]).x)


def test_equal_times_still_add_a_constant_q(make):
    track = make("ekf", lambda x, dt: x + dt, *WALK[1:]).run([np.nan] * 2, times=[0, 0])
    close(track.P[:, 0, 0], [1, 2])


def test_a_first_argument_that_is_named_like_another(make):
    with pytest.raises(fg.FormulagenError, match="named dt, but it receives the state"):
        make("ekf", lambda dt: np.exp(-dt / 5), *WALK[1:]).run([1], dt=1)
    with pytest.raises(fg.FormulagenError, match="named a, but it receives the state"):
        make("ekf", lambda a: a * np.eye(1), *WALK[1:], params={"a": 1})
    with pytest.warns(UserWarning, match="named t, but it receives the state"):
        close(make("ekf", lambda t: t / 2, same, 1, 1, 4, 1).run([np.nan], dt=1).x, [[2]])


def test_an_attribute_that_nothing_reads(make):
    flt = make("ukf", lambda x, g: g * x, *WALK[1:], params={"g": 1})
    for name, cure in {"dt": "to predict or run", "alpha": "a new filter"}.items():
        with pytest.raises(fg.FormulagenError, match=f"{name} cannot be set.*{cure}"):
            setattr(flt, name, 0.1)
    with pytest.warns(UserWarning, match="does not read its attribute g.*with_params"):
        flt.g = 2


def test_an_input_that_is_nan_is_named(make):
    flt = make("ekf", same, lambda x, b: x + b, lambda q: q, 1, 0, 1)
    for name, inputs in {"q": {"q": [1, np.nan], "b": 0}, "b": {"q": 1, "b": [0, np.nan]}}.items():
        with pytest.raises(fg.FormulagenError, match=f"step 1: .* its argument {name} is NaN"):
            flt.run([1, 2], inputs=inputs)
