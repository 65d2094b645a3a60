"""`fg.export`: vector inputs, sensors and single precision, on this machine and on a Cortex-M4."""

import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

import formulagen as fg
from formulagen import rotations
from formulagen.generated import cdd2, ekf, ukf
from formulagen.native import export

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Wdouble-promotion", "-Werror"]
MAIN = """
#include <math.h>
#include <stdio.h>
#include "att.h"

int main(void)
{
    att_filter filter;
    att_report_tilt tilt;
    att_report_top_camera camera;
    const REAL gyro[] = {0.5, -1, 2}, down[] = {1, 0, 30}, pose[] = {0.96875, 0, 0, 0.25};
    att_init(&filter);
    for (int k = 0; k < 4; k++)
        if (att_predict(&filter, 0.125, gyro) || att_update_tilt(&filter, down, &tilt)
            || att_update_top_camera(&filter, pose, &camera))
            return 1;
    for (int i = 0; i < ATT_STATES; i++)
        printf("%.17g\\n", (double)filter.x[i]);
    printf("%.17g\\n%.17g\\n", (double)tilt.nis, (double)camera.S[2][2]);
    return ATT_ERRORS != 4 || ATT_MEASUREMENTS_TOP_CAMERA != 4;
}
"""


@pytest.fixture(autouse=True)
def _quick_builds(monkeypatch):
    monkeypatch.setenv("CFLAGS", "-O0")


def attitude():
    def f(x, dt, gyro):
        return np.r_[rotations.multiply(x[:4], rotations.exp(gyro * x[4] * dt)), x[4]]

    def tilt(x):
        return rotations.rotate(rotations.conjugate(x[:4]), [0, 0, 9.8])

    sensors = {
        "tilt": ekf.Sensor(tilt, 1, robust="huber"),
        "top camera": ekf.Sensor(lambda x: x[:4], 0.01, quaternions=[0], iterations=2),
    }
    options = {"state_quaternions": [0], "bounds": {4: (0.9, 1.1)}, "sensors": sensors}
    return ekf.Filter(f, Q=1e-3, x0=[1, 0, 0, 0, 1], P0=0.01, **options)


def output_of(folder, name, main, *flags):
    (folder / "main.c").write_text(main)
    command = ["cc", *STRICT, *flags, "main.c", f"{name}.c", "-lm", "-o", "main"]
    subprocess.run(command, cwd=folder, check=True)
    return np.loadtxt(subprocess.check_output(folder / "main").splitlines())


@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 1e-8), ("float32", 1e-3)])
def test_sensors_rotations_bounds_and_a_vector_input(precision, tolerance, tmp_path):
    flt = attitude()
    result = fg.export(flt, tmp_path, "att", precision, {"gyro": 3})
    assert result.rows == 100 and "Verified" in str(result) and result.header.name == "att.h"
    assert ("float32 stays within" in str(result)) == (precision == "float32")
    for _ in range(4):
        flt.predict(0.125, inputs={"gyro": [0.5, -1, 2]})
        nis = flt.update([1, 0, 30], sensor="tilt").nis
        S = flt.update([0.96875, 0, 0, 0.25], sensor="top camera").S
    real = "-DREAL=" + ("float" if precision == "float32" else "double")
    found = output_of(tmp_path, "att", MAIN, real)
    assert flt.x[4] == pytest.approx(0.9)
    assert_allclose(found, [*flt.x, nis, S[2, 2]], rtol=tolerance, atol=tolerance / 10)


@pytest.mark.parametrize(
    ("module", "options"), [(ukf, {"continuous": True}), (cdd2, {"angles": [0], "gate": 0.999})]
)
@pytest.mark.slow
def test_single_precision_holds_no_double(module, options, tmp_path):
    def f(x):
        return np.array([x[1], -np.sin(x[0]) - 0.1 * abs(x[1]) ** 1.5])

    def Q(dt):
        return np.array([[2, 1], [1, 2]]) * dt / 100

    flt = module.Filter(f, lambda x: np.arctan2(x[1], 3 + x[0]), Q, 0.01, [1, 0.5], 0.01, **options)
    result = fg.export(flt, tmp_path, precision="float32")
    assert 0 < result.drift < 0.01
    example = result.header.read_text().split("#if 0")[1].split("#endif")[0]
    assert len(output_of(tmp_path, "kalman", example, "-Wfloat-conversion")) == 3


def test_an_input_that_is_broadcast_is_one_number_with_a_warning(tmp_path):
    flt = ekf.Filter(lambda x, dt, gyro: x + dt * gyro, np.eye(3), 1, 1, np.zeros(3), 1)
    with pytest.warns(UserWarning, match="gyro is exported as one number"):
        assert "double dt, double gyro)" in fg.export(flt, tmp_path).header.read_text()


def test_an_index_and_a_matrix_as_inputs(tmp_path):
    def h(x, k, places):
        return np.linalg.norm(places[k] - x)

    flt = ekf.Filter(np.eye(2), h, 0.01, 1, [3, 4], 1)
    result = fg.export(flt, tmp_path, inputs={"places": (3, 2)})
    assert "double k, const double places[6]" in result.header.read_text() and result.rows == 100


def test_positions_from_the_earths_centre_are_too_fine_for_float32(tmp_path):
    flt = ekf.Filter(np.eye(2), np.eye(2), 1, 4, [6.4e6, 100], 4)
    with pytest.warns(UserWarning, match=r"deviation of x\[0\] is too small for float32"):
        fg.export(flt, tmp_path, precision="float32")


def test_the_check_can_fail(tmp_path, monkeypatch):
    def faulty(*arguments, original=export.firmware):
        found = original(*arguments)
        return found._replace(source=found.source.replace("0.875", "0.87"))

    monkeypatch.setattr(export, "firmware", faulty)
    with pytest.raises(fg.FormulagenError, match="parts from numpy's"):
        fg.export(ekf.Filter(lambda x: 0.875 * x, 1, 1, 1, 5, 1), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": None}, "one number for each of u. Declare"),
        ({"inputs": {"v": 2}}, "inputs holds v, which no function"),
        ({"inputs": {"u": 0}}, "length of the input u must be a whole number"),
        ({"name": "a-b"}, "must be a name in C"),
        ({"precision": "half"}, "float32 or float64"),
        ({"precision": "float32"}, "too large for float32"),
    ],
)
def test_bad_input_writes_nothing(options, message, tmp_path):
    flt = ekf.Filter(lambda x, u: x + u[1], 1, 1, 1, 0, 1e90)
    with pytest.raises(fg.FormulagenError, match=message):
        fg.export(flt, tmp_path / "out", **{"inputs": {"u": 2}} | options)
    assert not (tmp_path / "out").exists()


@pytest.mark.skipif(not shutil.which("arm-none-eabi-gcc"), reason="needs arm-none-eabi-gcc")
@pytest.mark.parametrize("level", ["-O2", "-Os"])
@pytest.mark.slow
def test_the_navigator_on_a_cortex_m4(level, tmp_path):
    pytest.importorskip("unicorn")
    from tests.benchmarks import firmware

    flt = firmware.navigator()
    fg.export(flt, tmp_path, "nav", "float32", {"force": 3, "rate": 3})
    board = firmware.settled(tmp_path, "float32", level)  # which any warning would fail
    assert "sqrtf" in board.needs
    assert not [name for name in board.needs if name.startswith("__aeabi_d") or "2d" in name]
    for _ in range(5):
        flt.predict(0.01, inputs={"force": [0.1, 0.5, 9.8], "rate": [0.01, -0.02, 0.1]})
        flt.update([0.5, -0.3, 0.2])
    assert_allclose(board.state("float32"), flt.x, rtol=1e-4, atol=1e-6)
