"""Names that are options now, and that the first model files could use for anything."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from formulagen import rotations
from formulagen.generated import ekf

DATA = "z\n1\n30\n2\n"


@pytest.mark.parametrize(
    "extra",
    [
        "sensors = 4",
        "sensors = ['a', 'b']\nQ = len(sensors) / 2",
        "def plus(a, b): return a + b\nh = lambda x: plus(x, 0)",
        "bounds = (-99, 99)\nh = lambda x: np.clip(x, *bounds)",
        "inputs = np.ones(3)\nQ = inputs[0]",
        "rtol = 1e-3\nQ = 1000 * rtol",
        "bound, sensor, robust = 3, 'a', None",
    ],
)
def test_a_name_in_the_files_own_use_changes_nothing(run, extra):
    assert run("filter", DATA, extra) == run("filter", DATA)


@pytest.mark.parametrize(
    ("extra", "warning"),
    [
        ("bounds = {0: (0, 1)}\nQ = bounds[0][1]", "bounds is not taken as an option"),
        ("iterations = 2\nQ = iterations / 2", "iterations is not taken as an option"),
        ("plus, minus = np.add, np.subtract\nQ = plus(1, 0)", "minus is not taken as an option"),
        ("bounds = (0, 1)", "bounds is ignored. As an option it is a dict"),
        ("plus = lambda x, d: x + d", "plus is ignored"),
        ("robust = 'hubert'", "robust is ignored"),
        ("rtol = 1e-6", "rtol is ignored"),
        ("inputs = {'imu': ['a', 'b']}", "inputs is ignored"),
        ("sensors = {'a': dict(h=h, R=1)}", "sensors is ignored"),
        ("bound = {0: (0, 1)}", "nothing uses bound. Is it meant to be bounds?"),
    ],
)
def test_what_may_be_meant_as_an_option_is_not_passed_over_in_silence(run, extra, warning):
    outcome = run("filter", DATA, extra)
    assert outcome.out == run("filter", DATA).out
    assert f"line 17: {warning}" in outcome.err


def test_a_name_that_comes_with_a_star_may_be_in_use(run, tmp_path):
    (tmp_path / "star_base.py").write_text("bounds = {0: (0, 1)}\nQ = bounds[0][1]")
    outcome = run("filter", DATA, "from star_base import *")
    assert outcome.out == run("filter", DATA).out and "bounds is not taken" in outcome.err


@pytest.mark.parametrize(
    ("extra", "options"),
    [
        ("bounds = {}\nbounds[0] = (0, 3)", {"bounds": {0: (0, 3)}}),
        ("robust = 'huber'", {"robust": "huber"}),
        ("gate_each = 0.99", {"gate_each": 0.99}),
        ("iterations = 5", {"iterations": 5}),
        ("continuous, rtol = True, 0.1", {"continuous": True, "rtol": 0.1}),
    ],
)
def test_an_option_is_the_librarys(run, extra, options):
    outcome = run("filter --dt 1", DATA, f"f, h, x0 = np.sin, np.sinh, 1\n{extra}")
    track = ekf.Filter(np.sin, np.sinh, 1, 1, 1, 1, **options).run([1, 30, 2], dt=1)
    assert_allclose(outcome.table["level"], track.x[:, 0], rtol=1e-13)
    assert "Warning" not in outcome.err


def test_a_rotations_deviations_are_its_error_angles(run):
    extra = (
        "states, measurements = [*'awxyzb'], [*'pqrs']\nstate_quaternions, quaternions = [1], [0]\n"
        "x0, P0, h = [0, 1, 0, 0, 0, 0], [1, 4, 9, 16, 25], lambda x: x[1:5]\nf = np.eye(6)\nQ = 0"
    )
    data = "p,q,r,s\n" + ",".join(map(str, rotations.exp([0, 0.2, 0]))) + "\n1,,0,0\n"
    table = run("filter --plot out.svg --innovations nu.csv", data, extra).table
    assert list(table)[6:] == ["a_std", "x_angle_std", "y_angle_std", "z_angle_std", "b_std"]
    assert_allclose(table.iloc[0, 6:], np.sqrt([1, 4 / 5, 9 / 10, 16 / 17, 25]), rtol=0.01)
    found = pd.read_csv("nu.csv")
    assert list(found["measurement"]) == ["q_angle", "r_angle", "s_angle"]
    assert_allclose(found["innovation"], [0, 0.2, 0], atol=1e-15)
    assert "data.csv, line 4: The quaternion" in run("filter", data + "2,0,0,0\n", extra).err


def test_another_manifold_has_numbered_errors(run):
    extra = (
        "plus = lambda x, d: x * np.exp(d)\nminus = lambda y, x: np.log(y / x)\nx0 = 2\n"
        "h, Q = np.log, 0"
    )
    table = run("filter --plot out.svg", f"z\n{np.log(8)}\n", extra).table
    assert list(table) == ["level", "error0_std"]
    assert_allclose(table.iloc[0], [4, 0.5**0.5])
