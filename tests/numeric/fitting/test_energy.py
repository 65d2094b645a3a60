import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import formulagen as fg
from formulagen.generated import cdd2, ckf, dd2, ekf, sokf, uhf, ukf, xhf

STEP = 0.01
SHAPE = np.array([[STEP**3 / 3, STEP**2 / 2], [STEP**2 / 2, STEP]])
Y = [1.0, 0.9, 1.1, 0.8, 1.0]


def swing(x, g):
    return np.array([x[0] + STEP * x[1], x[1] - g * STEP * np.sin(x[0])])


def pendulum(module, f=swing, **options):
    params = {"g": 9.81, "q": 0.01, "r": 0.1}
    Q, R = (lambda q: q * SHAPE), (lambda r: r)
    return module.Filter(f, lambda x: np.sin(x[:1]), Q, R, [1.5, 0], 0.1, params=params, **options)


def assert_matches_differences(flt, zs, params, method="dual", **keywords):
    """Against central differences of what `run` reports."""
    point = np.array(list(params.values()))
    steps = np.diag(1e-3 * point)

    def value(vector):
        moved = flt.with_params(dict(zip(params, vector, strict=True)))
        return -np.sum(moved.run(zs, **keywords).log_likelihood)

    def slope(function, step):
        return (function(step) - function(-step)) / 2

    found = fg.energy(flt, zs, params, **keywords)
    gradient = [slope(lambda s: value(point + s), step) for step in steps]
    along = steps.sum(axis=0)
    bend = value(point + along) - 2 * value(point) + value(point - along)
    assert found.method == method, found.obstacle
    assert found.value == pytest.approx(value(point), rel=1e-9)
    assert_allclose(steps @ found.gradient, gradient, rtol=1e-4, atol=1e-10)
    assert along @ found.hessian @ along == pytest.approx(bend, rel=1e-3)


@pytest.mark.parametrize(
    ("module", "exact"),
    [
        (ekf, (-0.852895064621, 21.9064820770, -188.030269679)),
        (ckf, (-0.834541645438, 21.8159171384, -187.992647397)),
    ],
)
def test_the_exact_pendulum_values(module, exact):
    found = fg.energy(pendulum(module), Y, {"r": 0.1})
    assert found.method == "dual"
    assert_allclose([found.value, *found.gradient, *found.hessian[0]], exact, rtol=1e-10)


def textbook_energy(cubature, g, q):
    """The pendulum in covariance form, with Jacobians by hand, in mpmath."""
    step, x, P, total = mp.mpf(STEP), mp.matrix([1.5, 0]), mp.eye(2) * 0.1, 0

    def moments(function, jacobian):
        if not cubature:
            return function(x), jacobian * P * jacobian.T, P * jacobian.T
        offsets = [s * mp.sqrt(2) * mp.cholesky(P)[:, j] for j in (0, 1) for s in (1, -1)]
        images = [function(x + offset) for offset in offsets]
        mean = sum(images[1:], images[0]) / 4
        V = sum((y - mean) * (y - mean).T for y in images) / 4
        return mean, V, sum(d * (y - mean).T for d, y in zip(offsets, images, strict=True)) / 4

    for z in Y:
        F = mp.matrix([[1, step], [-g * step * mp.cos(x[0]), 1]])
        x, V, _ = moments(lambda x: x + step * mp.matrix([x[1], -g * mp.sin(x[0])]), F)
        P = V + q * mp.matrix(SHAPE.tolist())
        mean, V, C = moments(lambda x: mp.matrix([mp.sin(x[0])]), mp.matrix([[mp.cos(x[0]), 0]]))
        miss, S = z - mean[0], V[0] + 0.1
        x, P = x + C * miss / S, P - C * C.T / S
        P = (P + P.T) / 2
        total += (miss**2 / S + mp.log(2 * mp.pi * S)) / 2
    return total


@pytest.mark.parametrize("module", [ekf, ckf])
def test_parameters_in_f_and_q_agree_with_mpmath(module):
    found = fg.energy(pendulum(module), Y, {"g": 9.0, "q": 30.0})
    with mp.workdps(30):
        exact = [
            float(mp.diff(lambda g, q: textbook_energy(module is ckf, g, q), (9, 30), orders))
            for orders in [(1, 0), (0, 1), (2, 0), (1, 1), (1, 1), (0, 2)]
        ]
    assert_allclose([*found.gradient, *found.hessian.ravel()], exact, rtol=1e-10)


@pytest.mark.parametrize("module", [sokf, dd2, ukf, xhf, uhf, cdd2])
def test_every_filter(module):
    flt = pendulum(module, **({"gamma": 0.5} if module in (xhf, uhf) else {}))
    method = "numerical" if module is cdd2 else "dual"
    assert_matches_differences(flt, Y, {"r": 0.1, "g": 9.0}, method)


@pytest.mark.parametrize("module", [ekf, ckf])
def test_parameters_everywhere_with_gaps_inputs_angles_and_tracks(module):
    flt = module.Filter(
        lambda x, dt, u, a: np.array([x[0] + dt * x[1], x[1] + dt * (u - a * np.sin(x[0]))]),
        lambda x, b: np.array([np.arctan2(np.sin(x[0]), np.cos(x[0])), b * np.hypot(x[1], 1)]),
        lambda dt, q: q * np.outer([dt / 2, 1], [dt / 2, 1]),  # of rank 1
        lambda x, r: [r, r * (1 + x[1] ** 2)],
        lambda c: [[3.0, c], [-3.0, -c]],
        lambda p: [p, 0.1],
        angles=[0],
        state_angles=[0],
    )
    zs = np.array([[[3.1, 1], [-3.1, np.nan], [np.nan] * 2, [-2.8, 2]]] * 2) * [[[1, 1]], [[-1, 1]]]
    zs[1, 2] = 3.0, 1.5
    params = {"a": 0.5, "b": 1.2, "q": 0.3, "r": 0.2, "c": 0.7, "p": 0.05}
    keywords = {"times": [0, 0.2, 0.5, 0.6], "inputs": {"u": [[1, 2, 3, 4], [0, -1, 0, 1]]}}
    assert_matches_differences(flt, zs, params, **keywords)


@pytest.mark.parametrize("module", [ekf, ckf])
def test_continuous_time_and_noise_inside_h(module):
    f, h = (lambda x, a: -a * x**3), (lambda x, noise: x * np.exp(noise))
    flt = module.Filter(f, h, lambda q: q, 0.1, 1.0, 0.1, continuous=True, substeps=1)
    assert_matches_differences(flt, Y[:3], {"a": 0.5, "q": 0.2}, dt=0.1)


def test_a_model_that_refuses_duals_gets_differences():
    def with_math(x, g):
        return [x[0] + STEP * x[1], x[1] - g * STEP * math.sin(float(x[0]))]

    exact = fg.energy(pendulum(ckf), Y, {"r": 0.1, "g": 9.0})
    found = fg.energy(pendulum(ckf, with_math), Y, {"r": 0.1, "g": 9.0})
    assert found.method == "numerical" and "math.sin" in found.obstacle
    assert_allclose(found.gradient, exact.gradient, rtol=1e-7)
    assert_allclose(found.hessian, exact.hessian, rtol=1e-5)


def test_a_model_that_treats_duals_differently_is_found_out():
    flt = ekf.Filter(1, 1, 1, lambda r: r if isinstance(r, float) else 1.0, 0, 1)
    assert_matches_differences(flt, Y, {"r": 0.3}, "numerical")


@settings(max_examples=10)
@given(st.integers(-12, 12), st.floats(0.1, 10), st.sampled_from([float, np.positive]))
def test_white_noise_in_any_unit(exponent, share, cast):
    unit = 10.0**exponent
    zs, r = unit * np.array([1.0, -3.0]), share * unit**2
    found = fg.energy(ekf.Filter(1, 1, 0, lambda r: cast(r), 0, 0), zs, {"r": r})
    assert found.value == pytest.approx(5 / share + math.log(2 * math.pi * r))
    assert found.gradient * r == pytest.approx(1 - 5 / share, abs=1e-6)
    assert found.hessian * r**2 == pytest.approx(10 / share - 1, abs=1e-5)


def test_an_array_counts_entry_by_entry():
    flt = ekf.Filter(np.eye(2), np.eye(2), 0, lambda r: r, [0, 0], 0)
    assert_allclose(fg.energy(flt, [[1, 2]], {"r": [2, 2]}).gradient, [0.125, -0.25])


@pytest.mark.parametrize(
    "prior",
    [
        {"g": stats.norm(9, 0.5)},
        {"g": stats.norm(9, 0.5).logpdf},
        lambda g: stats.norm.logpdf(g, 9, 0.5),
        lambda values: -2 * (values["g"] - 9) ** 2 - np.log(np.pi / 2) / 2,
    ],
)
def test_a_prior_adds_its_terms(prior):
    bare, found = (fg.energy(pendulum(ekf), Y, {"r": 1, "g": 10}, prior=p) for p in (None, prior))
    assert found.value - bare.value == pytest.approx(-stats.norm.logpdf(10, 9, 0.5))
    assert_allclose(found.gradient - bare.gradient, [0, 4], atol=1e-10)
    assert_allclose(found.hessian - bare.hessian, [[0, 0], [0, 4]], atol=1e-9)


def test_lower_orders_leave_out_the_rest():
    value, slope = (fg.energy(pendulum(ekf), Y, {"r": 0.1}, order) for order in (0, 1))
    assert (value.gradient, slope.hessian) == (None, None)
    assert float(value) == pytest.approx(slope.value)
    assert slope.gradient == pytest.approx(21.9064820770)


def test_workers_share_the_tracks():
    zs = np.array([Y, Y[::-1], Y])[..., None]
    alone, shared = (fg.energy(pendulum(ekf), zs, {"g": 9}, workers=w) for w in (None, 2))
    assert_allclose([shared.value, *shared.hessian[0]], [alone.value, *alone.hessian[0]])


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"gate": 0.99}, [{"r": 1}], "gate"),
        ({}, [{"rr": 1}], "rr, which no function"),
        ({}, [[0.1]], "must be a dict"),
        ({}, [{"r": math.nan}], "r in params must be finite"),
        ({}, [{"r": 1}, 3], "order"),
        ({}, [{"r": -1}], "R is not positive"),
        ({}, [{"q": 0}], "no derivative in q"),
    ],
)
def test_refusals(options, arguments, message):
    with pytest.raises(fg.FormulagenError, match=message):
        fg.energy(pendulum(ekf, **options), Y, *arguments)
