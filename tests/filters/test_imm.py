"""Interacting multiple models, against filterpy and against the filters that they are made of."""

import copy
import pickle

import numpy as np
import pytest
from scipy import stats

import formulagen as fg
from formulagen import rotations
from formulagen.generated import ekf, ukf

from .models import PENDULUM, WALK, close, random_linear, readings, same, same_track

SWITCHING = [[0.9, 0.1], [0.3, 0.7]]


def walks(make=lambda _, *model, **options: ekf.Filter(*model, **options), **options):
    return [make("ekf", same, same, Q, 1, 0, 0, **options) for Q in (0.01, 100)]


def test_it_matches_filterpy(make, name):
    peer = pytest.importorskip("filterpy.kalman")
    models, theirs, zs = [random_linear(seed, 3, 2) for seed in (1, 2)], [], readings(12, 2)
    for model in models:
        theirs.append(flt := peer.KalmanFilter(3, 2))
        flt.F, flt.H, flt.Q, flt.R, flt.x, flt.P = copy.deepcopy(model)
    reference = peer.IMMEstimator(theirs, [0.2, 0.8], np.array(SWITCHING))
    filters = [make(name, *models[0]), ukf.Filter(*models[1])]
    before, imm = [flt.state for flt in filters], fg.IMM(filters, SWITCHING, [0.2, 0.8])
    track, total = imm.run(zs), 0
    for k, z in enumerate(zs):
        chances = reference.cbar.copy()
        for each in reference, imm:
            each.predict()
            update = each.update(z)
        close(update.log_likelihood, np.log(chances @ reference.likelihood))
        total += update.log_likelihood
        for ours, field in ("x", "x"), ("P", "P"), ("probabilities", "mu"):
            close(getattr(imm, ours), getattr(reference, field))
            close(getattr(track, ours)[k], getattr(reference, field))
    close(track.log_likelihood, total)
    assert [flt.state for flt in filters] == before


def test_copies_of_one_filter_are_that_filter_on_any_clocks(make):
    sensors = {"a": ekf.Sensor(lambda x, t: x[:1] + t, 1), "b": ekf.Sensor(same, 1, gate=0.999)}
    flt = make(
        "ekf", lambda x, dt, t, u: x + dt * np.sin(t + u), Q=1, x0=[0, 0], P0=1, sensors=sensors
    )
    zs = {"a": readings(2, 3, 1), "b": readings(2, 4, 2)}
    zs["b"][0, 1], zs["b"][1, 2, 0], zs["b"][1, 1] = np.nan, np.nan, 99
    given = {
        "times": [0, 1, 2, 3],
        "sensor_times": {"a": [0.5, 1, 2.2]},
        "inputs": {"u": np.arange(4.0)},
    }
    found, expected = fg.IMM([flt, flt], SWITCHING).run(zs, **given), flt.run(zs, **given)
    same_track(found, expected)
    for name, own in expected.sensors.items():
        for field, values in vars(own).items():
            close(getattr(found.sensors[name], field), values)
    assert found.probabilities.shape == (2, 4, 2)


def test_angles_and_quaternions_mix_the_short_way():
    def at(turn, sign):
        x0 = np.r_[sign * rotations.exp([0, 0, turn]), turn]
        return ukf.Filter(same, lambda x: x[4:], 0, 1, x0, 0.01, **layout)

    layout = {"state_quaternions": [0], "state_angles": [4], "angles": [0]}
    imm = fg.IMM([at(np.pi - 0.1, 1), at(np.pi + 0.1, -1)], np.full((2, 2), 0.5))
    assert imm.update(0.0).S[0, 0] == pytest.approx(1.02)
    imm = fg.IMM([at(np.pi - 0.1, 1), at(np.pi + 0.1, -1)], np.full((2, 2), 0.5))
    imm.predict()
    close(np.abs(imm.x), [0, 0, 0, 1, np.pi])
    close(imm.P[2:, 2:], [[0.02, 0.01], [0.01, 0.02]])


def test_likelihoods_far_below_the_smallest_float():
    track = fg.IMM(walks(), SWITCHING).run([1e4])
    assert track.probabilities.tolist() == [[0, 1]]
    close(track.log_likelihood, np.log(0.4) + stats.norm.logpdf(1e4, scale=101**0.5))


@pytest.mark.parametrize("gate", ["gate", "gate_each"])
def test_only_what_every_gate_rejects_is_left_out(make, gate):
    imm = fg.IMM(walks(make, **{gate: 0.99}), SWITCHING)
    track, expected = imm.run([8, 1e3]), fg.IMM(walks(), SWITCHING).run([8, np.nan])
    assert track.gated.tolist() == [False, True]
    for field in "x", "P", "probabilities", "log_likelihood":
        close(getattr(track, field), getattr(expected, field))
    close(track.probabilities[1], track.probabilities[0] @ SWITCHING)


def test_a_model_that_cannot_occur_takes_no_part():
    flt, broken, zs = ekf.Filter(*WALK), ekf.Filter(lambda x: x * np.nan, *WALK[1:]), readings(4)
    same_track(fg.IMM([flt, broken], np.eye(2), [1, 0]).run(zs), flt.run(zs))


def test_a_failed_call_changes_nothing_and_a_batch_goes_on():
    driven = ekf.Filter(lambda x, u: x + u, *WALK[1:])
    imm = fg.IMM([ekf.Filter(*WALK), driven], SWITCHING)
    imm.predict(inputs={"u": 1})
    before = copy.copy(imm)
    with pytest.raises(fg.FormulagenError, match=r"In model 1.*argument u is NaN"):
        imm.predict(inputs={"u": np.nan})
    with pytest.raises(fg.FormulagenError, match="no function of the model takes"):
        imm.update(1.0, inputs={"v": 1})
    assert (imm.x, imm.P, *imm.probabilities) == (before.x, before.P, *before.probabilities)
    track = imm.run(np.ones((2, 3, 1)), inputs={"u": [[0, np.nan, 0], [0, 0, 0]]})
    assert track.failed.tolist() == [True, False]
    assert np.isnan(track.probabilities[:, :, 0]).tolist() == [[False, True, True], [False] * 3]


def test_it_can_be_pickled():
    imm = fg.IMM(walks(), SWITCHING)
    imm.predict()
    assert pickle.loads(pickle.dumps(imm)).update(3.0).nis == imm.update(3.0).nis


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transition": np.transpose(SWITCHING)}, "Row 0 of transition sums to 1.2"),
        ({"transition": [[1.5, -0.5], [0, 1]]}, "cannot be negative"),
        ({"transition": np.eye(3)}, "2 filters need"),
        ({"probabilities": [1, 1]}, "must sum to 1"),
        ({"filters": [ekf.Filter(*WALK), ekf.Filter(*PENDULUM)]}, "number of states"),
        ({"filters": [ekf.Filter(*WALK), ekf.Filter(*WALK, state_angles=[0])]}, "state's angles"),
        ({"filters": [ekf.Filter(*WALK), ekf.Filter(*WALK, t0=1)]}, "t0"),
        ({"filters": [1, 2]}, "needs a filter"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(fg.FormulagenError, match=message):
        fg.IMM(**{"filters": walks(), "transition": SWITCHING} | change)
