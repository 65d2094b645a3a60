from functools import partial

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from formulagen.generated import cs45, sokf


def test_the_true_fall_solves_the_equation_of_motion(example):
    body = example("falling_body")
    exact = solve_ivp(
        lambda t, x: body.drift(x, t), (0, 50), body.TRUE_START, t_eval=body.SECONDS, rtol=1e-10
    )
    np.testing.assert_allclose(body.fall(1)[0], exact.y.T, rtol=1e-4)


def test_a_run_that_fails_or_ends_far_off_is_counted_and_not_averaged(example):
    estimates = np.multiply.outer([1.0, -3.0, 6000.0, np.nan], np.ones((50, 3)))
    score = example("falling_body").score(estimates, 0.0)
    assert (score["diverged"], score["altitude"]) == (2, 2.0)


@pytest.mark.slow
def test_second_order_filters_tie_and_beat_the_ekf(experiment):
    table = experiment("falling_body", runs=20)
    assert not table["diverged"].any()
    late = table["last 20 s"]
    tied = late.drop(["EKF", "EKF, continuous", "SOKF, continuous"])
    assert tied.max() < 1.1 * tied.min()
    assert tied.max() < late["SOKF, continuous"] < late["EKF"]
    assert late["EKF, continuous"] == pytest.approx(late["EKF"], rel=0.01)
    assert late["SOKF, finite differences"] == pytest.approx(late["SOKF"], rel=1e-4)


@pytest.mark.parametrize("form", ["discrete", "continuous"])
def test_the_textbook_sokf_with_complex_steps_equals_the_generated_one(form, example):
    body, textbook = example("falling_body"), example("falling_body_steps")
    zs = body.fall(2)[1][:, :12]  # through the hardest braking
    expand = partial(textbook.expansion, cs45, 1e-4)
    expected = textbook.textbook_sokf(getattr(textbook, form), expand, zs)
    track = body.make(sokf, continuous=form == "continuous").run(zs, dt=1.0)
    np.testing.assert_allclose(track.x[..., :2], expected[..., :2], rtol=1e-5)


def test_at_the_published_step_only_finite_differences_diverge(experiment, example):
    forms = [example("falling_body_steps").discrete]
    table = experiment("falling_body_steps", runs=4, steps=[1e-4], forms=forms)
    diverged = table.set_index("derivatives")["diverged"].to_dict()
    assert diverged == {"complex step": 0, "finite differences": 4}


@pytest.mark.slow
def test_complex_points_make_dd2_more_stable_and_about_as_accurate(experiment):
    size = {"runs": 20, "angles": [0, 90], "squares": [2, 25], "noises": [1e5]}
    by_interval, by_noise = experiment("falling_body_sweeps", **size)
    wide = by_interval[by_interval["h²"] == 25].set_index("angle")["diverged"]
    noisy = by_noise[by_noise["R"] == 1e5].set_index("angle")["diverged"]
    assert wide[90] == 0
    assert wide[0] >= 10
    assert noisy[90] < noisy[0] / 2
    real, imaginary = by_interval[by_interval["h²"] == 2]["altitude"]
    assert imaginary == pytest.approx(real, rel=0.05)


def test_the_gain_is_taken_on_the_runs_that_both_filters_survive(example):
    real, rotated = (
        np.multiply.outer(errors, np.ones((50, 3))) for errors in ([10, np.nan], [9, 400])
    )
    found = example("falling_body_gains").gains(real, rotated, 0.0)
    assert (found["speed"], found["dd2 diverged"], found["cdd2 diverged"]) == (10, 1, 0)


def test_complex_dd2_gains_less_than_published(example):
    [row] = example("falling_body_gains").main(1000, [1], [1e4]).to_dict("records")
    assert 0 < row["altitude"] < 5
    assert 0 < row["speed"] < 12
