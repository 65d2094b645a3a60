import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import formulagen as fg
from formulagen.generated import ekf
from formulagen.native import energy as native

pytestmark = pytest.mark.filterwarnings("error")

NOISE = np.random.default_rng(0).normal(3, 2, size=10)
ZIGZAG = np.resize([1.0, -1.0], 8)


def constant(h=lambda x, mean: x + mean, R=lambda r: r, Q=0):
    """Independent measurements, whose fit is known in closed form."""
    return ekf.Filter(1, h, Q, R, 0, 0)


@pytest.mark.parametrize(
    ("unit", "start", "positive", "cast"),
    [
        (1, {"mean": 0, "r": 1}, ["r"], np.positive),
        (1, {"mean": 1, "r": 400}, None, np.positive),  # some trial variances are negative
        (1e-9, {"mean": 1e-15, "r": 1e-22}, "r", np.positive),
        (1e9, {"mean": 0, "r": 1e20}, "r", float),
    ],
)
def test_mean_and_variance_in_closed_form(unit, start, positive, cast):
    zs = unit * NOISE
    fit = fg.fit(constant(R=lambda r: cast(r)), zs, start, positive=positive)
    assert fit.converged and fit.method == ("numerical" if cast is float else "dual")
    assert fit.params == pytest.approx({"mean": zs.mean(), "r": zs.var()}, rel=1e-6, abs=0)
    errors = [zs.std() / 10**0.5, zs.var() / 5**0.5]
    assert_allclose(list(fit.stderr.values()), errors, rtol=1e-5)
    assert_allclose(fit.covariance / np.outer(errors, errors), np.eye(2), atol=1e-5)
    assert fit.energy == pytest.approx(-stats.norm.logpdf(zs, zs.mean(), zs.std()).sum())


def test_the_prior_of_a_positive_parameter_is_on_its_own_scale():
    prior = {"r": stats.invgamma(3, scale=2)}
    fit = fg.fit(constant(h=1), ZIGZAG, {"r": 5}, positive=["r"], prior=prior)
    mode = (2 + 8 / 2) / (3 + 8 / 2 + 1)  # of the conjugate posterior
    assert (fit.params["r"], fit.stderr["r"]) == pytest.approx((mode, mode / 8**0.5))


def test_a_bounded_prior_stops_one_parameter_and_not_the_other():
    with pytest.warns(fg.FitWarning, match="does not determine mean:"):
        fit = fg.fit(constant(), ZIGZAG, {"mean": 2, "r": 1}, prior={"mean": stats.uniform(1, 2)})
    assert fit.params == pytest.approx({"mean": 1, "r": 2})
    assert fit.stderr == pytest.approx({"mean": math.inf, "r": 1})


def test_a_nonlinear_model_reaches_the_least_energy_of_run():
    flt = ekf.Filter(lambda x, a: a * np.sin(x), lambda x: x, 0.01, 0.01, 1.0, 0.1)
    zs = [0.7, 0.5, 0.45, 0.3, 0.25]
    best = optimize.minimize_scalar(lambda a: -flt.with_params({"a": a}).run(zs).log_likelihood)
    assert fg.fit(flt, zs, {"a": 0.2}).params["a"] == pytest.approx(best.x)


def test_an_array_is_fitted_entry_by_entry():
    flt = ekf.Filter(np.eye(2), np.eye(2), 0, lambda r: r, [0, 0], 0)
    fit = fg.fit(flt, np.outer(ZIGZAG, [1, 3]), {"r": [2, 2]}, positive=["r"])
    assert_allclose([fit.params["r"], fit.stderr["r"]], [[1, 9], [0.5, 4.5]])
    assert ["r[1]", "9", "4.5"] in [line.split() for line in str(fit).splitlines()]


def test_a_start_on_a_saddle():
    fit = fg.fit(constant(h=1, R=lambda s: 0.19 + s**2), ZIGZAG, {"s": 0})
    assert abs(fit.params["s"]) == pytest.approx(0.9)


def test_a_trial_outside_the_models_domain_is_passed_over():
    tried = []

    def R(p):
        tried.append(float(p))
        return math.sqrt(p)

    assert fg.fit(constant(h=1, R=R), ZIGZAG, {"p": 50}).params["p"] == pytest.approx(1)
    assert min(tried) < 0


@pytest.mark.parametrize(
    ("model", "start", "positive", "lost"),
    [
        ({"h": lambda x, c: x}, {"c": 1}, [], "c"),
        ({"h": lambda x, a, b: x + a + b}, {"a": 1, "b": 2}, [], "a, b"),
        ({"h": lambda x, a, b: x + a * b - 1}, {"a": 1, "b": 2}, [], "a, b"),
        ({"h": 1, "Q": lambda q: q}, {"q": 1e-3}, ["q"], "q"),
        ({"h": 1, "Q": lambda c: np.exp(c)}, {"c": -9}, [], "c"),
    ],
    ids=["no effect", "a sum", "a product", "a variance of zero", "levels off"],
)
def test_what_the_data_does_not_determine_is_named(model, start, positive, lost):
    with pytest.warns(fg.FitWarning, match=f"does not determine {lost}:"):
        fit = fg.fit(constant(**model), ZIGZAG, start | {"r": 2}, positive=[*positive, "r"])
    assert fit.undetermined == tuple(start) and "not determined" in str(fit)
    assert fit.stderr == pytest.approx(dict.fromkeys(start, math.inf) | {"r": 0.5})


def test_a_narrow_valley_that_curves_still_determines_its_parameters():
    u = np.linspace(0, 1e-3, 8)
    flt = constant(h=lambda x, a, b, u: x + a * b + b * u, R=1e-8)
    fit = fg.fit(flt, 6 + 2 * u, {"a": 3, "b": 2}, inputs={"u": u})
    slopes = np.column_stack([np.full(8, 2), 3 + u])
    assert_allclose(fit.covariance, 1e-8 * np.linalg.inv(slopes.T @ slopes), rtol=1e-5)


def test_a_slope_against_seconds_since_1970():
    u = 1.7e9 + 1200 * np.arange(10)
    flt = constant(h=lambda x, a, b, u: x + a + b * u, R=1)
    fit = fg.fit(flt, NOISE, {"a": 0, "b": 0}, inputs={"u": u})
    expected = stats.linregress(u, NOISE).slope, 1 / (u.std() * 10**0.5)
    assert (fit.params["b"], fit.stderr["b"]) == pytest.approx(expected, rel=1e-3)


def test_data_without_noise_drives_a_variance_out_of_range():
    with pytest.warns(fg.FitWarning, match=r"\br\b"):
        fit = fg.fit(constant(h=1), [0.0], {"r": 1e-145}, positive=["r"])
    assert not math.isfinite(fit.stderr["r"])


def test_an_unfinished_fit_has_no_standard_errors():
    with pytest.warns(fg.FitWarning, match="fit of mean, r did not converge"):
        fit = fg.fit(constant(), NOISE, {"mean": 0, "r": 1e-3}, max_iterations=2)
    assert not fit.converged and np.isnan(fit.covariance).all() and "NOT CONVERGED" in str(fit)


@pytest.mark.parametrize(
    ("start", "options", "message"),
    [
        ({}, {}, "start is empty"),
        ({"rr": 1}, {}, "start holds rr"),
        ({"r": "one"}, {}, "r in start"),
        ({"r": -1}, {}, "R is not positive"),
        ({"r": 0}, {"positive": ["r"]}, "r starts at 0.*above 0"),
        ({"r": 1}, {"positive": ["q"]}, "positive names 'q'"),
        ({"r": 1}, {"prior": {"q": stats.norm()}}, "prior names 'q'"),
        ({"r": 1}, {"prior": {"r": 3}}, "prior of r must be"),
        ({"r": 1}, {"prior": stats.norm()}, "by name"),
        ({"r": 1}, {"prior": lambda r: -math.inf}, "rules out"),
        ({"r": 1}, {"prior": lambda theta: theta[0]}, "Index by name"),
        ({"r": 1}, {"prior": lambda r: None}, "returned None"),
    ],
)
def test_refusals(start, options, message):
    with pytest.raises(fg.FormulagenError, match=message):
        fg.fit(constant(h=1), ZIGZAG, start, **options)


@pytest.mark.parametrize("start", [[0.5, 0.5, 0.5, 0.5], [1e4, 1e-4, 1e-3, 1e3]])
@pytest.mark.parametrize("least", [0.5, 0.0], ids=["inside", "a variance of zero"])
@pytest.mark.slow
def test_a_compiled_fit_spares_hessians(start, least, monkeypatch, recwarn):
    flt = ekf.Filter(np.eye(4), np.eye(4), 0, lambda r: r + 0.01, np.zeros(4), 0)
    fast = fg.compile(flt)
    orders, in_c = [], native.energy
    monkeypatch.setattr(native, "energy", lambda *args: orders.append(args[-1]) or in_c(*args))
    sizes = np.array([1, 2, 3, least])
    fit = fg.fit(fast, np.outer(ZIGZAG, sizes), {"r": start}, positive=["r"])
    assert fit.converged and fit.undetermined == (() if least else ("r[3]",))
    assert_allclose(fit.params["r"], np.maximum(sizes**2 - 0.01, 0), rtol=1e-7, atol=1e-8)
    assert_allclose(fit.stderr["r"][:3], sizes[:3] ** 2 / 2, rtol=1e-7)
    assert [w.category for w in recwarn] == ([] if least else [fg.FitWarning])
    assert orders[-1] == 2 and orders.count(2) < orders.count(1)


def test_quasi_newton_steps_do_not_strand_a_variance_near_zero(recwarn):
    F = [[1, 1, 0], [0, 1, 0], [0, 0, -1]]  # a level, its slope and two seasons
    fast = fg.compile(ekf.Filter(F, [[1, 0, 1]], lambda p: p[1:], lambda p: p[0], [0, 0, 0], 10))
    noise, level, slope, season = np.random.default_rng(0).normal(size=(4, 60))
    zs = noise + np.cumsum(level + np.cumsum(0.3 * slope))
    zs += np.resize([1, -1], 60) * np.cumsum(0.5 * season)
    starts = [1, 1, 1, 1], [1, 1e5, 1e-5, 10], [1e-4, 1e4, 1e3, 1], [1e-4, 1e-2, 1e2, 1e-2]
    near, *far = (fg.fit(fast, zs, {"p": start}, positive=["p"]).energy for start in starts)
    assert_allclose(far, near, atol=1e-6)


def test_the_nile(public_data):
    flow = np.loadtxt(public_data / "nile/nile.csv", delimiter=",", skiprows=1)[:, 1]
    flt = ekf.Filter(1, 1, lambda q: q, lambda r: r, flow[0], lambda r: r, first="skip")
    fit = fg.fit(flt, flow, {"r": 151, "q": 146_900}, positive=["r", "q"])
    assert fit.params == pytest.approx({"r": 15098.52, "q": 1469.18}, rel=1e-5)
    assert fit.energy == pytest.approx(632.545625103, abs=1e-8)
