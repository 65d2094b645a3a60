import math

import pytest
from scipy import stats

import formulagen as fg
from formulagen.generated import ekf


def energy(prior):
    flt = ekf.Filter(1, 1, 1, lambda r: r, 0, 1)
    return fg.energy(flt, [1.0], {"r": 0.5}, prior=prior and {"r": prior}, order=0).value


@pytest.mark.parametrize(
    "family", [stats.norm, stats.gamma, stats.multivariate_normal, type(stats.gamma)(name="own")]
)
def test_a_distribution_without_its_parameters_is_refused(family):
    with pytest.raises(fg.FormulagenError, match=r"prior of r.*its parameters"):
        energy(family)


@pytest.mark.parametrize(
    "prior", [stats.gamma(2), stats.rv_histogram(([1], [0, 4])), stats.gaussian_kde([0, 1, 3.0])]
)
def test_a_complete_distribution_is_taken_even_if_it_can_be_called(prior):
    assert energy(prior) == pytest.approx(energy(None) - prior.logpdf(0.5).item())


def slope(prior):
    flt = ekf.Filter(1, 1, 1, lambda r: r, 0, 1)
    with_prior, flat = (fg.energy(flt, [1.0], {"r": 0.5}, prior=p) for p in (prior, None))
    return (with_prior.gradient - flat.gradient).item()


def test_a_prior_that_treats_dual_numbers_differently_is_found_out():
    assert slope(lambda r: -(r**2) if isinstance(r, float) else 0.0) == pytest.approx(1)


def test_a_prior_with_math_gets_exact_derivatives():
    assert slope({"r": lambda r: math.sin(r)}) == pytest.approx(-math.cos(0.5), rel=1e-15)
