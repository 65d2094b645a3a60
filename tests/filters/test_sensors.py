"""Named sensors, against the same readings given one at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import formulagen as fg
from formulagen.generated import ekf

Sensor = ekf.Sensor

TIMES, PUSH = np.array([0.0, 1, 2, 3]), np.array([0.0, 1, -1, 0.5])
SPEED, FIXES, FIX_TIMES = [1.0, 1.9, np.nan, 1.6], [0.1, 0.6, 2.9, 3.1, 3.3], [0, 0.4, 2, 2, 2.5]
READINGS, KEYWORDS = {"speed": SPEED, "fix": FIXES}, {"times": TIMES, "inputs": {"push": PUSH}}


def f(x, dt, push):
    return np.array([x[0] + dt * x[1], x[1] + dt * (push - 0.1 * np.sin(x[0]))])


def model(r=0.1):
    sensors = {
        "speed": Sensor(lambda x: x[1] + 0.01 * x[1] ** 2, r),
        "fix": Sensor(lambda x, t: x[0] + 0.01 * t, 0.2),
    }
    return {"f": f, "Q": lambda dt: 0.1 * dt, "x0": [0, 1], "P0": 1, "sensors": sensors}


def test_readings_between_rows_split_the_interval(make, name):
    flt = make(name, **model())
    track = flt.run(READINGS, sensor_times={"fix": FIX_TIMES}, **KEYWORDS)
    events = [(t, 0, z) for t, z in zip(TIMES, SPEED, strict=True)]
    events += [(t, 1, z) for t, z in zip(FIX_TIMES, FIXES, strict=True)]
    now, found, states = 0.0, {"speed": [], "fix": []}, {}
    for t, which, z in sorted(events, key=lambda event: event[:2]):
        if t > now:
            flt.predict(t - now, inputs={"push": PUSH[np.searchsorted(TIMES, t)]})
        sensor, now = ("speed", "fix")[which], t
        found[sensor].append(flt.update(z, sensor=sensor))
        states[t] = flt.x, flt.P
    assert_allclose(track.x, [states[t][0] for t in TIMES], atol=1e-10)
    assert_allclose(track.P, [states[t][1] for t in TIMES], atol=1e-10)
    for sensor, updates in found.items():
        for field in "innovation", "S", "nis":
            expected = [getattr(update, field) for update in updates]
            assert_allclose(getattr(track.sensors[sensor], field), expected, atol=1e-10)
    total = sum(update.log_likelihood for updates in found.values() for update in updates)
    assert track.log_likelihood == pytest.approx(total)
    assert track.innovation.shape == (4, 0)


def test_the_smoother_equals_that_of_the_merged_rows(make, make_numpy, rule):
    fix_times = [0.4, 2, 2.5]
    found = make(rule, **model()).smooth(
        {"speed": SPEED, "fix": FIXES[:3]}, sensor_times={"fix": fix_times}, **KEYWORDS
    )
    nan, times = np.nan, [0, 0.4, 1, 2, 2.5, 3]
    zs = {"speed": [1, nan, 1.9, nan, nan, 1.6], "fix": [nan, 0.1, nan, 0.6, 2.9, nan]}
    inputs = {"push": PUSH[np.searchsorted(TIMES, times)]}
    expected = make_numpy(rule, **model()).smooth(zs, times=times, inputs=inputs)
    assert_allclose(found.x, expected.x[[0, 2, 3, 5]], atol=1e-9)
    assert_allclose(found.P, expected.P[[0, 2, 3, 5]], atol=1e-9)


@pytest.mark.parametrize("iterations", [1, 3])
@pytest.mark.slow
def test_each_track_of_a_batch_may_have_its_own_clock(make, iterations):
    flt, clocks = make("ekf", **model()), np.array([FIX_TIMES, [0.5, 0.6, 0.7, 1, 3]])
    batch = {name: np.reshape([z, z], (2, -1, 1)) for name, z in READINGS.items()}
    keywords = KEYWORDS | {"iterations": iterations}
    found = flt.smooth(batch, sensor_times={"fix": clocks}, **keywords)
    for i, clock in enumerate(clocks):
        expected = flt.smooth(READINGS, sensor_times={"fix": clock}, **keywords)
        assert_allclose(found.x[i], expected.x, atol=1e-10)
        assert_allclose(found.sensors["fix"].nis[i], expected.sensors["fix"].nis, atol=1e-10)


def test_dates_steps_and_rounded_times_give_the_same():
    flt = ekf.Filter(**model(), first="update")
    expected = flt.run(READINGS, sensor_times={"fix": FIX_TIMES}, **KEYWORDS)

    def dates(times):
        return np.datetime64("2030-01-01") + (np.array(times) * 1e3).astype("m8[ms]")

    for clock, own in (
        ({"times": dates(TIMES)}, dates(FIX_TIMES)),
        ({"dt": 1.0}, FIX_TIMES),
        ({"times": TIMES}, np.array(FIX_TIMES) * (1 + 1e-15)),
    ):
        found = flt.run(READINGS, sensor_times={"fix": own}, inputs={"push": PUSH}, **clock)
        assert_allclose(found.x, expected.x, atol=1e-12)


def test_satellites_come_and_go_with_their_positions(make):
    rng = np.random.default_rng(2)
    places = rng.normal(size=(3, 5, 2)) * 100
    places[0, 3:] = places[2, 1] = np.nan
    ranges = np.linalg.norm(places - [3, 4], axis=-1)
    sensors = {"gnss": Sensor(lambda x, places: np.linalg.norm(places - x, axis=1), 1e-4)}
    flt = make("ekf", np.eye(2), Q=lambda dt: dt, x0=[0, 0], P0=100, sensors=sensors)
    clocks = {"times": np.arange(7), "sensor_times": {"gnss": [0.5, 3, 5.5]}}
    track = flt.run({"gnss": ranges}, inputs={"places": places}, **clocks)
    assert_allclose(track.x[-1], [3, 4], atol=1e-4)
    assert (np.isnan(track.sensors["gnss"].innovation) == np.isnan(ranges)).all()


def test_a_sensors_own_input_goes_by_its_readings_even_if_the_counts_are_equal():
    sensors = {"a": Sensor(lambda x, offset: x + offset, 1)}
    flt = ekf.Filter(1, Q=lambda dt: dt, x0=0, P0=1, sensors=sensors)
    keywords = {"times": [0, 1], "sensor_times": {"a": [0.2, 0.4]}, "inputs": {"offset": [5, 7]}}
    assert not flt.run({"a": [5, 7]}, **keywords).x.any()


def test_a_quaternion_sensor_may_read_nothing():
    sensors = {"a": Sensor(np.eye(4), 1, quaternions=[0])}
    model = {"Q": lambda dt: dt, "x0": [1, 0, 0, 0], "P0": 1, "state_quaternions": [0]}
    flt = ekf.Filter(np.eye(4), sensors=sensors, **model)
    assert np.isnan(flt.update(np.nan).nis)
    track = flt.run({"a": []}, times=[0, 1], sensor_times={"a": []})
    assert_allclose(track.P[-1], 2 * np.eye(3))


def test_a_fit_takes_sensors_and_their_clocks(make):
    flt = make("ekf", **model(lambda r: r), params={"r": 0.1})
    keywords = KEYWORDS | {"sensor_times": {"fix": FIX_TIMES}}
    found = fg.energy(flt, READINGS, {"r": 0.1}, order=1, **keywords)
    low, high = (flt.with_params({"r": r}).run(READINGS, **keywords) for r in (0.09999, 0.10001))
    slope = (low.log_likelihood - high.log_likelihood) / 2e-5
    assert np.ravel(found.gradient)[0] == pytest.approx(slope, rel=1e-5)


def test_the_filters_own_sensor_stands_beside_named_ones(make):
    flt = make("ekf", 1, 1, 1, 1, 0, 1, sensors={"other": Sensor(1, 4)})
    track = flt.run({None: [1.0], "other": [2.0]})
    assert_allclose(track.x, ekf.Filter(1, [[1], [1]], 1, [1, 4], 0, 1).run([[1, 2]]).x)
    assert track.innovation.tolist() == [[1]] and list(track.sensors) == ["other"]
    assert flt.update(1.0, sensor="other", R=9).S.item() == pytest.approx(10)


@pytest.mark.parametrize(
    ("zs", "clock", "message"),
    [
        ({"sped": SPEED}, None, "no sensor 'sped'. Its sensors are 'speed', 'fix'"),
        (SPEED, None, "Say which sensor"),
        (READINGS, None, "one for every row"),
        (READINGS, [-1, 0, 1, 2, 3], "1 before the start"),
        (READINGS, [0, 1, 2, 3, 3.5], "0.5 after the last row"),
        (READINGS, [0, 2, 1, 3, 3], "earlier than the time before it, or missing, at reading 2"),
        (READINGS, [0, 1], "has 5 readings"),
        ({"speed": np.ones((4, 2))}, None, "In the sensor 'speed': h returned shape"),
    ],
)
def test_bad_readings_are_refused(zs, clock, message):
    with pytest.raises(fg.FormulagenError, match=message):
        ekf.Filter(**model()).run(zs, sensor_times=clock and {"fix": clock}, **KEYWORDS)


def test_what_has_no_meaning_is_refused():
    sensors = {"a": Sensor(1, 1)}
    with pytest.raises(fg.FormulagenError, match="neither f nor Q takes dt"):
        flt = ekf.Filter(0.5, Q=1, x0=0, P0=1, sensors=sensors)
        flt.run({"a": [1.0]}, times=[0, 1], sensor_times={"a": [0.5]})
    with pytest.raises(fg.FormulagenError, match="gate is an option of the filter's own h"):
        ekf.Filter(1, Q=1, x0=0, P0=1, sensors=sensors, gate=0.9)
    with pytest.raises(fg.FormulagenError, match="both h and R, or else sensors"):
        ekf.Filter(1, Q=1, x0=0, P0=1)
