import shutil

import numpy as np
import pytest

from formulagen.generated import ekf


@pytest.fixture
def compiler(monkeypatch):
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    monkeypatch.setenv("CFLAGS", "-O0")  # at this size, optimising costs more than it saves


def test_the_pendulum_fit_finds_r_with_the_variance_of_a_sample_variance(experiment, compiler):
    steps = 200
    table = experiment("pendulum_fit", sets=10, steps=steps, modules={"EKF": ekf})["EKF"]
    assert table["R"].mean() == pytest.approx(0.1, abs=0.01)
    np.testing.assert_allclose(table["variance"], 2 * table["R"] ** 2 / steps, rtol=0.1)
    assert table["95% interval holds it"].sum() >= 8


def test_the_turn_follows_a_circle_and_at_rate_zero_a_line(example):
    turn = example("turn_fit")
    quarter = np.pi / 2 / turn.DT
    radius = 10 / quarter
    after = turn.f(np.array([0, 0, 10, 0, quarter]), decay=0)
    np.testing.assert_allclose(after, [radius, radius, 0, 10, quarter], atol=1e-12)
    straight = turn.f(np.array([0, 0, 10, 0, 0]), decay=0)
    np.testing.assert_allclose(straight, [10 * turn.DT, 0, 10, 0, 0])


@pytest.mark.slow
def test_the_turn_fits_converge_but_are_weakly_determined(experiment, compiler):
    table = experiment("turn_fit", sets=5, modules={"EKF": ekf})["EKF"]
    assert table["converged"].all()
    assert 0.3 < table["s.e. of log decay"].median() < 2
    assert 0.3 < table["s.e. of log q"].median() < 2
