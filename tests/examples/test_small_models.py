import numpy as np
import pytest


def test_the_scalar_ekf_is_consistent_and_equals_the_analytic_one(experiment):
    results = experiment("scalar_drift", runs=20, rows=100)
    assert 0.03 < results["RMS error"] < 0.05
    assert results["share inside 3σ"] > 0.98
    assert results["largest difference from the analytic EKF"] < 1e-13


@pytest.mark.slow
def test_kinks_part_the_ekf_from_the_ukf_only_when_the_model_is_wild(experiment):
    errors, failures = experiment("kinks", runs=4, steps=20)
    mild, wild = errors["abs, ρ = 0.5"], errors["abs, ρ = 10"]
    np.testing.assert_allclose(mild[["EKF", "XHF, γ = 0.01", "UHF, γ = 0.01"]], mild["UKF"], 0.05)
    assert mild["UKF"] < 0.8 * mild["no filter"]
    assert wild["UKF"] < 0.7 * min(wild["EKF"], wild["no filter"])
    assert not failures.loc[["EKF", "UKF"]].any(axis=None)
    assert failures.loc["XHF, γ = 1e-5", "abs, ρ = 10"] == 0
    assert failures.loc["XHF, γ = 0.01", "abs, ρ = 10"] > 0
