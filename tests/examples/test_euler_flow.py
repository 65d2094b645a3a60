import numpy as np
import pytest


def test_a_bump_of_density_is_conserved_and_moves_with_the_gas(example):
    flow, speed, steps = example("euler_flow"), 2.0, 100
    cells = np.arange(50)
    bump = 0.1 * np.exp(-(((cells - 20) / 3) ** 2))
    # The extra gas has the speed of the rest and adds no pressure, so it makes no waves.
    x = (flow.inlet(0, speed) + np.outer(bump, [1, speed, speed**2 / 2])).ravel()
    for _ in range(steps):
        x = flow.f(x, 0, speed)
    moved = x[::3] - 1
    np.testing.assert_allclose(moved.sum(), bump.sum(), rtol=1e-6)
    distance = speed * steps * flow.DT_BY_DX
    np.testing.assert_allclose(np.average(cells, weights=moved), 20 + distance, atol=0.05)


@pytest.mark.slow
def test_both_filters_follow_the_flow(experiment):
    table = experiment("euler_flow", speeds=[1, 10], runs=1, steps=30)
    np.testing.assert_allclose(table["EKF"], table["UKF"], rtol=0.05)
    assert (table["EKF"] < table["no filter"]).all()
