"""Sensors with tables of their own, forecasts and saved states."""

import json
import re
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import formulagen as fg
from formulagen.cli.tracking import estimates
from formulagen.generated import ekf

MODEL = """
del h, R, measurements
inputs = {"push": ["a", "b"], "mix": ["gain", "sigma"]}
f = lambda x, dt, push: x + dt * np.sin(push[0] - push[1] * x)
Q = lambda dt: dt
sensors = {
    "near": dict(h=lambda x: x, R=lambda r: r, measurements="z"),
    "far": dict(h=lambda x, mix, w: mix[0] * x + w, R=lambda mix: mix[1], measurements=["y"]),
}
"""
ROWS, READINGS = np.arange(0, 60, 10), np.array([-5, 0, 3, 20, 24, 27, 50, 51, 52])
rng = np.random.default_rng(0)
MAIN, FAR = rng.normal(size=(6, 4)).round(2), rng.uniform(0.5, 2, (9, 3)).round(2)
BOTH = "--time t --sensor far=far.csv"
STAMPS = {
    "plain": lambda k: f"{k / 10}",
    "large": lambda k: f"{Decimal(10**18) + Decimal(int(k)) / 10}",
    "nanoseconds": lambda k: f"{Decimal('1700000000.123456789') + Decimal(int(k)) / 10}",
    "dates": lambda k: f"{np.datetime64('2024-03-01T00:00:00.000000001') + k * 10**8}Z",
    "clock": lambda k: f"12:00:{10 + k / 10:04.1f}",
}


def table(header, stamp, times, values):
    rows = (",".join([STAMPS[stamp](t), *map(str, v)]) for t, v in zip(times, values, strict=True))
    return "\n".join([header, *rows]) + "\n"


@pytest.fixture
def both(run):
    def both(command, stamp="plain", rows=slice(None), extra=""):
        Path("far.csv").write_text(table("t,y,gain,sigma", stamp, READINGS, FAR))
        main = table("t,z,a,b,w", stamp, ROWS[rows], MAIN[rows])
        return run(f"{command} {BOTH}", main, MODEL + extra)

    return both


def library(**options):
    """The same filter and its arguments. There are as many readings as rows."""
    sensors = {
        "near": ekf.Sensor(lambda x: x, lambda r: r, **options),
        "far": ekf.Sensor(lambda x, mix, w: mix[0] * x + w, lambda mix: mix[1]),
    }
    f, Q = lambda x, dt, push: x + dt * np.sin(push[0] - push[1] * x), lambda dt: dt
    flt = ekf.Filter(f, Q=Q, x0=0, P0=1, params={"r": 1.0}, sensors=sensors)
    return flt, {
        "zs": {"near": MAIN[:, 0], "far": FAR[1:7, 0]},
        "times": ROWS / 10,
        "sensor_times": {"far": READINGS[1:7] / 10},
        "inputs": {"push": MAIN[:, 1:3], "mix": FAR[1:7, 1:], "w": MAIN[[0, 1, 2, 3, 3, 5], 3]},
    }


def columns(track):
    return np.c_[track.x, track.P[:, 0] ** 0.5]


@pytest.mark.parametrize("stamp", STAMPS)
def test_a_sensor_on_its_own_clock(both, stamp):
    outcome, (flt, given) = both("filter --innovations nu.csv", stamp), library()
    track = flt.run(**given)
    assert_allclose(outcome.table.iloc[:, 1:], columns(track), rtol=1e-12)
    assert "left out: 1 before the start, and 2 after the last row of data.csv" in outcome.err
    found = pd.read_csv("nu.csv", dtype={"t": str})
    assert "".join(name[0] for name in found["sensor"]) == "nffnnfffnnnf"
    assert list(found["t"][found["sensor"] == "far"]) == [*map(STAMPS[stamp], READINGS[1:7])]
    for name, own in track.sensors.items():
        expected = np.c_[own.innovation, own.S[:, 0] ** 0.5, own.nis, own.gated]
        assert_allclose(found[found["sensor"] == name].iloc[:, 3:], expected, rtol=1e-11)
        counts = f"Readings of {name}: 6 (0 missing, 0 gated)"
        assert f"{counts}\n  Mean NIS: {own.nis.mean():.4f}" in outcome.err


@pytest.mark.parametrize("stamp", STAMPS)
def test_a_log_in_parts_is_one_run(both, stamp):
    extra = "Q = lambda dt, t: dt * (2 + np.sin(t))" * (stamp in ("plain", "dates", "clock"))
    parts = [both("filter --save-state s.json", stamp, slice(3), extra).table]
    for rows in slice(3, 4), slice(4, 5), slice(5, 6):
        parts.append(both("filter --state s.json --save-state s.json", stamp, rows, extra).table)
    whole = both("filter", stamp, extra=extra).table
    assert_allclose(np.vstack([p.iloc[:, 1:] for p in parts]), whole.iloc[:, 1:], rtol=1e-12)
    flt, _ = library()
    flt.state = json.loads(Path("s.json").read_text())
    assert flt.x == parts[-1]["level"][0]


def test_a_state_without_times(run):
    extra = "f = lambda x, t: x + t\nfirst = 'update'"
    run("filter --dt 2 --save-state s.json", "z\n1\n2\n", extra)
    rest = run("filter --dt 2 --state s.json", "z\n3\n", extra)
    assert rest.out.split()[-1] == run("filter --dt 2", "z\n1\n2\n3\n", extra).out.split()[-1]


@pytest.mark.parametrize("rows", [1, 2, 4])
def test_sensors_in_stretches(both, monkeypatch, rows):
    whole = both("filter --forecast 3")
    monkeypatch.setattr(estimates, "_MAX_ENTRIES", 3 * rows)
    cut = both("filter --forecast 3")
    assert_allclose(cut.table, whole.table, rtol=1e-13)
    assert cut.err == whole.err


def test_compiled_with_a_part_in_which_a_sensor_is_silent(both, monkeypatch):
    monkeypatch.setenv("CFLAGS", "-O0")
    both("filter --save-state s.json", rows=slice(4))
    flags = "filter --state s.json --forecast 2"
    fast, slow = (both(f"{flags} {how}", rows=slice(4, 5)) for how in ("--compile", ""))
    assert_allclose(fast.table, slow.table, rtol=1e-12)


def test_the_iterated_smoother(both):
    flt, given = library()
    expected = columns(flt.smooth(**given, iterations=4))
    assert_allclose(both("filter --smooth-iterations 4").table.iloc[:, 1:], expected, rtol=1e-10)
    assert not np.allclose(expected, columns(flt.smooth(**given)))


@pytest.mark.parametrize("stamp", STAMPS)
def test_a_forecast(both, stamp):
    outcome, (flt, given) = both("filter --forecast 2 --save-state s.json", stamp), library()
    flt.state = flt.run(**given).state
    ahead = flt.forecast(2, dt=1, inputs={"push": MAIN[[-1, -1], 1:3]})
    assert_allclose(outcome.table.iloc[6:, 1:3], columns(ahead), rtol=1e-12)
    assert list(outcome.table["forecast"]) == [0] * 6 + [1] * 2
    label = outcome.out.splitlines()[-1].split(",")[0]
    assert label.removesuffix(".0") == STAMPS[stamp](70).removesuffix(".0")
    assert_allclose(json.loads(Path("s.json").read_text())["x"], flt.x, rtol=1e-12)


def test_a_robust_fit(both):
    extra = "sensors['near']['robust'] = 'huber'"
    outcome = both("fit --positive r --no-compile", extra=extra)
    flt, given = library(robust="huber")
    assert outcome.out.startswith(str(fg.fit(flt, start={"r": 1}, positive="r", **given)))
    assert re.search(r"of near: .*\n  Median NIS", outcome.out)


def test_both_gates_in_the_innovations(run):
    extra = "measurements, h = [*'ab'], [[1], [1]]\nQ = P0 = 0\ngate, gate_each = 0.9, 0.999\nf = 1"
    outcome = run("filter --innovations nu.csv --plot p.svg", "a,b\n1,9\n3,9\n2,2\n0,\n", extra)
    assert list(pd.read_csv("nu.csv")["gated"]) == [0, 1, 1, 1, 1, 1, 0]
    assert "Mean NIS: 0.5000" in outcome.err


@pytest.mark.parametrize(
    ("flags", "far", "extra", "message"),
    [
        ("--time t", "", "", "no column 'y'.*give --sensor far=FILE"),
        ("--sensor far=far.csv", "", "", "needs --time"),
        ("--time t --sensor gps=far.csv", "", "", "sensors are 'near', 'far'"),
        ("--time t --sensor far", "", "", "as in gps=gps.csv"),
        (f"{BOTH} -o far.csv", "", "", "Cannot write far.csv"),
        (BOTH, "9,1,1,1", "", "No reading of far.csv, from 9 to 9, lies within data.csv"),
        (BOTH, "2024-01-01,1,1,1", "", "are dates with no zone, but those of data.csv are numbers"),
        (BOTH, "0,1,1,1\n0.5,1,1,", "", "far.csv, line 3, where column 'sigma' is missing"),
        (BOTH, "0,1,1,1", "inputs['mix'][1] = 'b'", "only part of the input mix: it lacks 'b'"),
        (
            BOTH,
            "0,1,1,1",
            "sensors['far']['gait'] = 1",
            r"In sensors\['far'\]: .* no option 'gait'",
        ),
        (BOTH, "0,1,1,-1", "", "line 22: At .*far.csv, line 2: In the sensor 'far': R is not"),
        (BOTH, "0,1,1,1", "Q = lambda sigma: sigma", "Q takes sigma, but there is no such"),
        (BOTH, "0,1,1,1", "sensors['twin'] = sensors['near']", "count twice"),
        (BOTH, "0,1,1,1", "robust = 'huber'", "line 26: robust is an option of the filter's own h"),
        (BOTH, "0,1,1,1", "inputs = {'push': 'a'}", "inputs must be a dict"),
        (f"{BOTH} --state far.csv", "0,1,1,1", "", "far.csv is not a state"),
        (f"{BOTH} --forecast -1", "", "", "--forecast must be a whole number"),
        (f"{BOTH} --innovations -", "", "", "Only one table"),
    ],
)
def test_refusals(run, flags, far, extra, message):
    Path("far.csv").write_text(f"t,y,gain,sigma\n{far}\n")
    outcome = run(f"filter {flags}", table("t,z,a,b,w", "plain", ROWS, MAIN), MODEL + extra)
    assert outcome.code == 2 and re.search(message, outcome.err), outcome.err


@pytest.mark.parametrize("extra", ["", "gate = 0.999", "gate_each = 0.999"])
def test_the_advice_to_fit_allows_for_a_gate(run, extra):
    advice = "can estimate them" + ", with the gates left out" * bool(extra) + "."
    assert advice in run("filter", "z\n0\n0\n", extra).err


def test_an_archive_without_a_sensors_column_suggests_a_table_for_it(both, cli):
    both("filter")
    with zipfile.ZipFile("logs.zip", "w") as archive:
        for name in "a.csv", "b.csv":
            archive.write("data.csv", name)
    code, _, err = cli("filter", "model.py", "logs.zip", "--time", "t")
    assert code == 2 and re.search("None of the 2 tables.*'y'.*give --sensor far=FILE", err), err


def test_a_state_must_come_before_the_table_and_on_its_clock(both):
    both("filter --save-state s.json")
    assert "s.json is 5 later than the table's first time" in both("filter --state s.json").err
    assert "s.json holds a number" in both("filter --state s.json", "dates").err


def test_firmware_has_the_sensors_and_the_vectors(both, cli, monkeypatch):
    monkeypatch.setenv("CFLAGS", "-O0")
    both("filter")
    command = "emit --filter ekf --target c model.py --precision float32 -o c"
    code, _, err = cli(*command.split())
    assert code == 0, err
    header = Path("c/model_ekf.h").read_text()
    assert "const float push[2]" in header and "MEASUREMENTS_FAR 1 /* y */" in header
    assert re.search(r"update_far\(.*const float mix\[2\], float w", header)
    for path in "c", "c/model_ekf.c", "c/model_ekf.h":
        assert "verify cannot check without its model" in cli("verify", path)[2]
