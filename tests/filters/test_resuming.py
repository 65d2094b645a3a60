"""A series in two parts, with the state passed through JSON, equals one run."""

import copy
import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import formulagen as fg
from formulagen import rotations
from formulagen.generated import ekf, ukf

from .models import PENDULUM, WALK, close, readings, same, swing

ROWS = 8
GAPS = np.cumsum(np.arange(ROWS) % 3 + 1)
NOON = np.datetime64("2024-03-31T12:00:00")
LAYOUT = {"state_quaternions": [0], "quaternions": [0], "state_angles": [4]}
CLOCKS = {
    "dt": ({"dt": GAPS / 50}, {"t0": 3.0}),
    "floats": ({"times": 1.7e9 + GAPS / 10}, {}),
    "integers": ({"times": 1_700_000_000_000_000_001 + GAPS}, {}),
    "dates": ({"times": NOON + GAPS.astype("m8[ms]")}, {}),
    "dated t0": ({"times": NOON + GAPS.astype("m8[s]")}, {"t0": NOON}),
    "zoned": ({"times": pd.date_range("2024-03-31", periods=ROWS, freq="1s", tz="CET")}, {}),
    "skip": ({"dt": GAPS / 50}, {"first": "skip"}),
    "update": ({"dt": GAPS / 50}, {"first": "update"}),
}


def through_json(state):
    return json.loads(json.dumps(state, allow_nan=False))


def forced(x, dt, t):
    return x * np.exp(-dt) + np.sin(t % 1000) * dt


def timed(x, t):
    return x + np.cos(t % 1000)


def turning(x, dt):
    return np.r_[rotations.multiply(x[:4], rotations.exp(x[4:] * dt)), x[4:]]


ATTITUDE = (turning, lambda x: x[4:], 1e-2, 1.0, [1, 0, 0, 0, 0.3, 0, 1], 0.1)


def in_parts(flt, zs, cuts, **keywords):
    state, tracks = None, []
    for part in map(slice, [0, *cuts], [*cuts, None]):
        given = {name: values[part] for name, values in keywords.items()}
        tracks.append(flt.run(zs[part], state=state, **given))
        state = through_json(tracks[-1].state)
    return tracks


def test_two_parts_equal_one_run_bit_for_bit(make, name):
    flt, zs, dt = make(name, *PENDULUM), readings(ROWS), np.full(ROWS, 0.125)
    whole, parts = flt.run(zs, dt=dt), in_parts(flt, zs, [3], dt=dt)
    assert np.array_equal(np.concatenate([part.P for part in parts]), whole.P)
    assert parts[-1].state == whole.state


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("cuts", [[1], [0, 4, 4], [5, ROWS]], ids=str)
def test_every_kind_of_clock(clock, cuts):
    keywords, options = CLOCKS[clock]
    flt, zs = ekf.Filter(forced, timed, lambda dt: dt, 1, 0, 1, **options), readings(ROWS)
    whole, parts = flt.run(zs, **keywords), in_parts(flt, zs, cuts, **keywords)
    close(np.concatenate([part.x for part in parts]), whole.x, 1e-13)
    close(sum(part.log_likelihood for part in parts), whole.log_likelihood, 1e-13)
    assert parts[-1].state["t"] == pytest.approx(whole.state["t"], rel=0, abs=1e-13)


def test_an_hour_that_daylight_saving_skips_does_not_pass():
    night = datetime(2024, 3, 31, 1, tzinfo=ZoneInfo("Europe/Berlin"))
    flt = ekf.Filter(lambda x, dt: x + dt, same, 0, 1, 0, 0)
    assert flt.run([0, 0], times=[night, night + timedelta(hours=2)]).x[-1] == 3600


@pytest.mark.parametrize("start", [0.0, NOON])
def test_sensors_on_their_own_clocks(start):
    def at(seconds):
        return start + (np.multiply(seconds, 1000).astype("m8[ms]") if start else np.array(seconds))

    flt = ekf.Filter(forced, Q=lambda dt: dt, x0=0, P0=1, sensors={"a": ekf.Sensor(timed, 1)})
    rows, own, zs = at([0, 1, 2, 3]), at([0.5, 1, 1.25, 2.5]), readings(4)
    whole = flt.run({"a": zs}, times=rows, sensor_times={"a": own})
    state = through_json(flt.run({"a": zs[:2]}, times=rows[:2], sensor_times={"a": own[:2]}).state)
    rest = flt.run({"a": zs[2:]}, times=rows[2:], sensor_times={"a": own[2:]}, state=state)
    close(rest.x, whole.x[2:], 1e-14)


def test_between_online_use_and_runs_and_backends(make):
    flt = make("ukf", *ATTITUDE, state_quaternions=[0])
    other, zs = ukf.Filter(*ATTITUDE, state_quaternions=[0]), readings(6, 3)
    whole = other.run(zs, dt=0.5)
    flt.state = saved = through_json(other.run(zs[:2], dt=0.5).state)
    assert flt.state == saved
    for z in zs[2:4]:
        flt.predict(0.5)
        flt.update(z)
    assert flt.t == 2
    close(other.run(zs[4:], dt=0.5, state=through_json(flt.state)).P, whole.P[4:])
    assert pickle.loads(pickle.dumps(whole)).state == whole.state
    assert copy.deepcopy(flt).state == flt.state


def test_the_clock_can_be_set_and_edits_are_saved():
    flt = ekf.Filter(lambda x, t: x + t, same, 0, 1, 0, 1)
    close(flt.run([1, 2], times=[5, 6], state=flt.state).x, flt.run([1, 2], times=[5, 6]).x)
    flt.t, flt.P = 10, 4
    flt.x[0] = 1
    flt.predict(2.0)
    assert (flt.t, flt.state["x"], flt.state["factor"]) == (12, [11], [[2]])
    flt.t = NOON
    flt.predict(1.5)
    assert flt.run([np.nan], times=[NOON + 2], state=flt.state).state["dt"] == 0.5


def test_a_clock_of_whole_numbers_keeps_its_digits_online():
    flt, start = ekf.Filter(forced, *WALK[1:]), 1_700_000_000_000_000_001
    flt.state = through_json(flt.run([1.0], times=[start]).state)
    flt.predict(3)
    assert flt.t == start + 3
    assert flt.run([1.0], times=[start + 5], state=through_json(flt.state)).state["dt"] == 2


def test_a_smoothed_track_has_the_filters_state_and_can_start_from_one():
    flt, zs = ekf.Filter(*PENDULUM), readings(2, ROWS, 1)
    state = flt.run(zs[:, :3], dt=0.1).state
    assert flt.smooth(zs[:, :3], dt=0.1, iterations=3).state == state
    close(flt.smooth(zs[:, 3:], dt=0.1, state=state).x, flt.smooth(zs, dt=0.1).x[:, 3:])
    alone = flt.smooth(zs[1, 3:], dt=0.1, state=state[1], iterations=3)
    close(flt.smooth(zs[:, 3:], dt=0.1, state=state, iterations=3).x[1], alone.x)


@pytest.mark.parametrize("clock", ["dt", "times"])
def test_each_track_of_a_batch_resumes_by_itself(make, all_in_c, clock):
    all_in_c.append("the track that fails")
    flt = make("ekf", lambda x, dt, t, u: forced(x, dt, t) + u, timed, 1, 1, 0, 1)
    zs, u, times = readings(3, ROWS, 1), np.zeros((3, ROWS)), np.outer([1, 2, 3], GAPS / 10)
    zs[2, 2], u[0, 1] = np.nan, np.nan

    def run(part, **more):
        return flt.run(zs[:, part], inputs={"u": u[:, part]}, **{clock: times[:, part]}, **more)

    with ThreadPoolExecutor(2) as pool:
        whole, state = run(np.s_[:]), through_json(run(np.s_[:3], workers=pool).state)
        rest = run(np.s_[3:], state=state, workers=pool)
    assert rest.failed.tolist() == [True, False, False]
    assert state[0]["x"] is rest.state[0]["x"] is None
    close(rest.x, whole.x[:, 3:], 1e-13)
    close(rest.P, whole.P[:, 3:], 1e-13)
    with pytest.raises(fg.FormulagenError, match="track that failed"):
        flt.state = state[0]


def test_the_energy_of_a_later_part(make):
    flt, zs = make("ekf", same, same, 1, lambda r: r, 0, 1, params={"r": 2.0}), readings(2, 6, 1)
    zs[0, 2] = np.nan
    state = flt.run(zs[:, :3]).state
    found = fg.energy(flt, zs[:, 3:], {"r": 2.0}, state=state)
    starts = (ekf.Filter(same, same, 1, lambda r: r, s["x"], s["factor"][0][0] ** 2) for s in state)
    each = [fg.energy(start, z, {"r": 2.0}) for start, z in zip(starts, zs[:, 3:], strict=True)]
    close(found.hessian, sum(energy.hessian for energy in each))
    close(fg.energy(flt, zs[:, 3:], {"r": 2.0}, 0, state=state).value, found.value)


def test_the_frozen_state_still_opens():
    saved = json.loads((Path(__file__).parent / "frozen" / "state_1.json").read_text())
    flt = ekf.Filter(lambda x, dt: x, same, 0, 1, [1, 0, 0, 0, 0], 1, **LAYOUT)
    flt.state = saved
    assert flt.state == saved
    assert (flt.t, flt.x[4], flt.P[3, 3]) == (90.5, -3, 25)
    track = flt.run(np.full((1, 5), np.nan), times=[NOON + 100], state=saved)
    assert (track.state["dt"], track.state["t"]) == (9.5, 100)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "format 2"),
        ({"x": [1.0]}, "another model"),
        ({"factor": np.eye(3)}, "another model"),
        ({"angles": [0]}, 'another model: its "angles"'),
        ({"manifold": True}, "another model"),
        ({"x": [0, -1]}, "outside the bounds"),
        ({"x": [0, None]}, "must be finite"),
        ({"factor": [[1, 1], [0, 1]]}, "lower triangular"),
        ({"t": "soon"}, "t must be a finite number"),
        ({"date": "soon"}, "must be a date"),
        ({"date": "2024-01-01"}, "together"),
        ({"P": 1}, "holds 'P'"),
        (None, "must be a dict"),
    ],
)
def test_a_bad_state_is_refused_and_changes_nothing(change, message):
    flt = ekf.Filter(*PENDULUM, bounds={1: (0, None)})
    before = flt.state
    bad = change and before | {"x": [2, 2], "t": 5} | change
    with pytest.raises(fg.FormulagenError, match=message):
        flt.state = bad
    with pytest.raises(fg.FormulagenError, match=message):
        flt.run([1], dt=1, state=bad or "{}")
    assert flt.state == before


def test_times_must_follow_the_state():
    flt = ekf.Filter(swing, *PENDULUM[1:])
    state = flt.run([1, 1], times=[1, 2]).state
    for given, times, message in [
        (state, [1.5], "earlier than the time before"),
        (state, [NOON], "both be dates"),
        (state | {"t": None}, [3], "has no time"),
        ([state], [3], "a single series"),
    ]:
        with pytest.raises(fg.FormulagenError, match=message):
            flt.run([1], times=times, state=given)


def test_a_subclass_keeps_its_own_t_and_state():
    class Counting(ekf.Filter):
        def __init__(self):
            self.t, self.state = 0, "searching"
            super().__init__(lambda x, t: x + t, *WALK[1:])

        def predict(self, dt):
            self.t += 100
            super().predict(dt)

    class Plain(ekf.Filter):
        def load(self, saved):
            self.state = saved

    flt, plain = Counting(), Plain(*WALK)
    flt.predict(1.0)
    flt.predict(1.0)
    flt.state = "tracking"
    assert (flt.t, flt.state, flt.x[0]) == (200, "tracking", 1)
    plain.load(plain.state | {"x": [7]})
    plain.t = 3
    assert (plain.x[0], plain.state["t"]) == (7, 3)
