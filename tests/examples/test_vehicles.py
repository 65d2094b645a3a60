import numpy as np
import pytest
from scipy.stats import chi2


def test_the_attitude_settles_and_its_covariance_is_honest(experiment):
    figures = experiment("attitude", seconds=2)
    assert figures["error in degrees"] < 1.5
    assert 2 < figures["NEES"] < 12


def test_either_cure_keeps_the_navigator_from_an_outlier(experiment):
    error = experiment("navigation", seconds=7)
    assert max(error["gate_each"], error["student"]) < error["no cure"] / 2


def test_the_mean_nees_of_200_navigators_lies_in_its_95_percent_range(example):
    """Even a consistent filter misses that range for one seed in twenty."""
    navigation = example("navigation")
    truth, fixes, keywords = navigation.drive(5, 200, np.random.default_rng(1))
    nees = navigation.navigator().run({"gnss": fixes}, **keywords).nees(truth)
    low, high = np.array(chi2.interval(0.95, 200 * 15)) / 200
    assert low < nees[:, -1].mean() < high
    assert low < nees.mean() < high


def test_bounds_keep_the_battery_from_being_more_than_full(experiment):
    figures = experiment("battery", seconds=600)
    assert figures["no bounds"][0] > 1.1
    assert figures["bounds"][0] == pytest.approx(1, abs=1e-12)
    assert figures["bounds"][1] < 0.01
