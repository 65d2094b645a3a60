"""Quaternions and other manifolds, against a multiplicative EKF written with scipy's Rotation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import formulagen as fg
from formulagen import rotations
from formulagen.generated import ekf

DT, DOWN, NORTH = 0.1, np.array([0, 0, 9.8]), np.array([1.0, 0, 2])
X0 = np.r_[rotations.exp([0.3, -0.2, 1.0]), 0, 0, 0]
Q, R, P0 = np.repeat([1e-4, 1e-6], 3), np.repeat([0.04, 0.01], 3), np.repeat([0.01, 1e-4], 3)


def turned(x, dt, gyro):
    return np.r_[rotations.multiply(x[:4], rotations.exp((gyro - x[4:]) * dt)), x[4:]]


def seen(x):
    back = rotations.conjugate(x[:4])
    return np.r_[rotations.rotate(back, DOWN), rotations.rotate(back, NORTH)]


ATTITUDE = turned, seen, Q, R, X0, P0


def as_rotation(q):
    return Rotation.from_quat(np.roll(q, -1, axis=-1))


def simulated(rows=12):
    rng, x = np.random.default_rng(1), np.r_[rotations.exp([0.4, -0.25, 0.9]), 0.01, 0, -0.01]
    gyro = rng.normal(size=(rows, 3)) * 3
    truth = np.array([x := turned(x, DT, rate) for rate in gyro])
    zs = np.array([*map(seen, truth)]) + rng.normal(size=(rows, 6)) * np.sqrt(R)
    return truth, zs, {"dt": DT, "inputs": {"gyro": gyro}}


def skew(v):
    return np.cross(np.eye(3), v)


def right_jacobian(v):
    angle, K = np.linalg.norm(v), skew(v)
    return (
        np.eye(3) - (1 - np.cos(angle)) / angle**2 * K + (angle - np.sin(angle)) / angle**3 * K @ K
    )


def by_hand(zs, gyro, turn=None, Q=lambda dt: np.diag(Q), R=R, P0=P0, fields=(DOWN, NORTH), dt=DT):
    turn, bias, P, total = turn or as_rotation(X0[:4]), np.zeros(3), np.diag(P0), 0
    for z, rate in zip(zs, gyro, strict=True):
        step, F = Rotation.from_rotvec((rate - bias) * dt), np.eye(6)
        F[:3, :3], F[:3, 3:] = step.as_matrix().T, -dt * right_jacobian((rate - bias) * dt)
        turn, P = turn * step, F @ P @ F.T + Q(dt)
        expected = turn.inv().apply(fields)
        H = np.c_[np.vstack([*map(skew, expected)]), np.zeros((6, 3))]
        S, innovation = H @ P @ H.T + np.diag(R), z - expected.ravel()
        K = np.linalg.solve(S, H @ P).T
        shift, G = K @ innovation, np.eye(6)
        G[:3, :3] = right_jacobian(shift[:3])
        turn, bias = turn * Rotation.from_rotvec(shift[:3]), bias + shift[3:]
        P = G @ (P - K @ S @ K.T) @ G.T
        total -= (
            innovation @ np.linalg.solve(S, innovation) + np.linalg.slogdet(2 * np.pi * S)[1]
        ) / 2
    return turn, bias, P, total


@pytest.mark.by_turns
def test_every_filter_is_near_the_multiplicative_ekf(make, name):
    truth, zs, keywords = simulated()
    flt = make(name, *ATTITUDE, state_quaternions=[0])
    track, (turn, bias, P, total) = flt.run(zs, **keywords), by_hand(zs, **keywords["inputs"])
    tolerance = 1e-9 if name in ("ekf", "xhf") else 0.1
    error = np.r_[(turn.inv() * as_rotation(track.x[-1, :4])).as_rotvec(), track.x[-1, 4:] - bias]
    assert np.abs(error / np.sqrt(P.diagonal())).max() < tolerance
    assert_allclose(track.P[-1], P, atol=tolerance * P.max())
    assert track.log_likelihood == pytest.approx(total, abs=10 * tolerance)
    assert_allclose(np.linalg.norm(track.x[:, :4], axis=1), 1, rtol=1e-14)
    assert 1 < track.nees(truth).mean() < 15
    for z, rate in zip(zs, keywords["inputs"]["gyro"], strict=True):
        flt.predict(DT, inputs={"gyro": rate})
        flt.update(z)
    assert_allclose(flt.x, track.x[-1], atol=1e-10)


@pytest.mark.by_turns
def test_plus_and_minus_give_what_the_option_gives(make, rule):
    def plus(x, error):
        return np.r_[rotations.multiply(x[:4], rotations.exp(error[:3])), x[4:] + error[3:]]

    def minus(y, x):
        turn = rotations.multiply(rotations.conjugate(x[:4]), y[:4])
        return np.r_[rotations.log(turn), y[4:] - x[4:]]

    truth, zs, keywords = simulated(5)
    found = make(rule, *ATTITUDE, plus=plus, minus=minus).smooth(zs, **keywords)
    module = getattr(fg.generated, rule)
    expected = module.Filter(*ATTITUDE, state_quaternions=[0]).smooth(zs, **keywords)
    assert_allclose(found.x, expected.x, atol=1e-9)
    assert_allclose(found.P, expected.P, atol=1e-10)
    assert_allclose(found.nees(truth), expected.nees(truth), rtol=1e-6)


@pytest.mark.by_turns
def test_a_batch_equals_its_tracks(make, make_numpy, rule):
    _, zs, keywords = simulated(4)
    batch = np.stack([zs, zs[:, ::-1] * 0.01 + zs, np.where(zs > 3, np.nan, zs)])
    found = make(rule, *ATTITUDE, state_quaternions=[0]).smooth(batch, **keywords)
    for i, one in enumerate(batch):
        expected = make_numpy(rule, *ATTITUDE, state_quaternions=[0]).smooth(one, **keywords)
        assert_allclose(found.x[i], expected.x, atol=1e-9)
        assert_allclose(found.P[i], expected.P, atol=1e-10)


def test_a_measured_quaternion_has_no_sign_and_is_missing_whole(make, name):
    """About one axis, rotations add as numbers do."""
    angles = np.array([3.0, 3.2, np.nan, 3.3])
    zs = np.c_[[1.0, 2, 3, 4], rotations.exp(np.outer(np.nan_to_num(angles), [0, 0, 1]))]
    zs[1, 1:] *= -1
    zs[2, 3] = np.nan
    x0 = np.r_[0, rotations.exp([0, 0, 2.9])]
    model = np.eye(5), np.eye(5), [1, 1e-10, 1e-10, 0.01], 0.02, x0, [1, 1e-10, 1e-10, 0.04]
    flt = make(name, *model, state_quaternions=[1], quaternions=[1])
    plain = ekf.Filter(np.eye(2), np.eye(2), [1, 0.01], 0.02, [0, 2.9], [1, 0.04])
    found, expected = flt.smooth(zs), plain.smooth(np.c_[zs[:, 0], angles])
    turns = rotations.exp(np.outer(expected.x[:, 1], [0, 0, 1]))
    assert_allclose(found.x, np.c_[expected.x[:, 0], turns], atol=1e-8)
    assert_allclose(found.P[:, ::3, ::3], expected.P, atol=1e-8)
    assert_allclose(found.innovation[:, ::3], expected.innovation, atol=1e-8)
    assert np.isnan(found.innovation[2, 1:]).all()


@pytest.mark.parametrize("substeps", [None, 40])
@pytest.mark.by_turns
def test_a_continuous_spin_of_more_than_a_turn(make, rule, substeps):
    def spin(x):
        return rotations.multiply(x, np.array([0, 0, 0, 7.0])) / 2

    start = np.array([1e-4, 4e-4, 9e-4])
    options = {"continuous": True, "substeps": substeps, "state_quaternions": [0]}
    flt = make(rule, spin, lambda x: x[:1], 1e-4, 1, X0[:4], start, **options)
    flt.predict(1.0)
    step = Rotation.from_rotvec([0, 0, 7])
    assert_allclose(rotations.matrix(flt.x), (as_rotation(X0[:4]) * step).as_matrix(), atol=1e-5)
    F = step.as_matrix().T
    assert_allclose(flt.P, F * start @ F.T + 1e-4 * np.eye(3), atol=1e-6)


def test_noise_that_goes_through_the_gyro(make, rule):
    def f(x, noise):
        return rotations.multiply(x, rotations.exp(noise * 0.5))

    flt = make(rule, f, lambda x: x[:1], 4e-4, 1, X0[:4], 1e-4, state_quaternions=[0])
    flt.predict()
    assert_allclose(flt.P, 2e-4 * np.eye(3), atol=1e-7)


def test_the_energy_has_exact_derivatives(make, rule):
    _, zs, keywords = simulated(3)
    model = turned, seen, Q, lambda r: r * R, X0, P0
    flt = make(rule.replace("cdd2", "dd2"), *model, state_quaternions=[0], params={"r": 1.0})
    found = fg.energy(flt, zs, {"r": 1.0}, order=1, **keywords)
    ends = [flt.with_params({"r": r}).run(zs, **keywords).log_likelihood for r in (0.9999, 1.0001)]
    assert "dual" in found.method
    assert np.ravel(found.gradient)[0] == pytest.approx((ends[0] - ends[1]) / 2e-4, rel=1e-5)


def test_a_model_that_does_not_trace(make_numpy, rule):
    def with_scipy(x):
        return as_rotation(np.array([float(v) for v in x[:4]])).inv().apply([DOWN, NORTH]).ravel()

    _, zs, keywords = simulated(3)
    expected = make_numpy(rule, *ATTITUDE, state_quaternions=[0]).run(zs, **keywords)
    flt = make_numpy(rule, turned, with_scipy, *ATTITUDE[2:], state_quaternions=[0])
    with pytest.warns() if rule != "ukf" else np.errstate():
        found = flt.run(zs, **keywords)
    assert_allclose(found.x, expected.x, atol=1e-3 if rule == "cdd2" else 1e-7)


def test_the_imu_trial(public_data):
    """Laidig et al., BROAD, Data 6(7), 2021. The figures are those of a filter written by hand."""
    from scipy.io import loadmat

    data = loadmat(public_data / "broad" / "07_undisturbed_fast_rotation_B.mat", squeeze_me=True)
    acc, mag = (data[name].astype(float) for name in ("imu_acc", "imu_mag"))
    a0, m0 = acc[:500].mean(axis=0), mag[:500].mean(axis=0)
    up = a0 / np.linalg.norm(a0)
    east = np.cross(m0, up) / np.linalg.norm(np.cross(m0, up))
    C0 = np.array([east, np.cross(up, east), up])

    def h(x):
        back = rotations.matrix(x[:4]).T
        return np.r_[back @ (C0 @ a0), back @ (C0 @ m0)]

    def Q(dt):
        return np.repeat([(0.02 * dt) ** 2, 1e-8 * dt], 3)

    x0 = np.r_[np.roll(Rotation.from_matrix(C0).as_quat(), 1), 0, 0, 0]
    P0 = np.repeat([0.05**2, 0.01**2], 3)
    flt = ekf.Filter(turned, h, Q, np.repeat([4, 64], 3), x0, P0, state_quaternions=[0])
    keywords = {"dt": 1 / float(data["sampling_rate"]), "inputs": {"gyro": data["imu_gyr"]}}
    track = fg.compile(flt).run(np.c_[acc, mag], **keywords)
    used = data["movement"].astype(bool) & np.isfinite(data["opt_quat"]).all(axis=1)
    errors = as_rotation(track.x[used, :4]).inv() * as_rotation(data["opt_quat"][used])
    assert np.degrees(np.mean(errors.magnitude() ** 2) ** 0.5) == pytest.approx(1.75245, abs=1e-5)
    assert track.log_likelihood == pytest.approx(-822089.431, abs=1e-2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x0": np.ones(7)}, "position 0 of x0 has length 2, but must be of unit length"),
        ({"P0": np.eye(7)}, "P0 has shape .7, 7.*of the error, which has 6 entries, not 7"),
        ({"Q": np.ones(7)}, "Q has shape .7,.*of the error"),
        ({"state_quaternions": [4]}, "do not fit"),
        ({"state_angles": [2]}, "overlapping"),
        ({"bounds": {1: (0, 1)}}, "part of a quaternion"),
        ({"plus": np.add, "minus": np.subtract}, "no meaning beside"),
        ({"plus": np.add, "state_quaternions": None}, "must both be given"),
        ({"plus": np.add, "minus": lambda y, x: x - y, "state_quaternions": None}, "inverse"),
    ],
)
def test_a_bad_model_is_refused(changes, message):
    model = dict(zip(("f", "h", "Q", "R", "x0", "P0"), ATTITUDE, strict=True))
    with pytest.raises(fg.FormulagenError, match=message):
        ekf.Filter(**model | {"state_quaternions": [0]} | changes)


def test_a_reading_or_a_state_that_is_no_rotation_changes_nothing():
    flt = ekf.Filter(np.eye(4), np.eye(4), 1, 1, X0[:4], 1, state_quaternions=[0], quaternions=[0])
    for call in (
        lambda: flt.update([1, 1, 0, 0]),
        lambda: flt.run([[1, 0, 0, 0], [0, 0, 0, 0]]),
        lambda: setattr(flt, "x", [2, 0, 0, 0]),
    ):
        with pytest.raises(fg.FormulagenError, match="unit length"):
            call()
    assert_allclose(flt.x, X0[:4])
