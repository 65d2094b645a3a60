"""`formulagen emit --target c`, from a C main under the sanitizers."""

import functools
import shutil
import subprocess

import numpy as np
import pytest

from formulagen import FormulagenError
from formulagen.cli.embedded import emit_c
from formulagen.cli.modelfile import load_model
from tests.filters.models import close

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]

MODEL = """
import numpy as np
states, measurements = ["angle */ oops", "rate??/"], ["height", "bearing"]
params = {"g": 9.81, "gains": np.array([1.0, 0.5])}
def f(x, dt, a, g): return x + dt * np.array([x[1], a - g * np.sin(x[0]) - abs(x[1])])
def h(x, t, gains): return gains * np.array([np.sin(x[0] + t), np.arctan2(x[1], 3 + x[0])])
def Q(dt): return np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
R, x0, P0 = [0.1, 0.2], [1.0, 0.1], 0.1
angles, state_angles, gate, gamma = [1], [0], 0.999, 0.01
"""
ZS = np.array([[0.8, 0.1], [np.nan, 0.0], [50.0, 0.0], [np.nan, np.nan], [0.5, -0.3]])
MAIN = """
#include <math.h>
#include <stdio.h>
#include <string.h>
#include "NAME.h"

int main(void)
{
    static const double zs[][2] = ROWS;
    NAME_filter filter, before;
    NAME_report report;
    double P[2][2];
    NAME_init(&filter);
    filter.params.g = 9;
    for (int k = 0; k < 5; k++) {
        if (NAME_predict(&filter, 0.1, 0.5) || NAME_update(&filter, zs[k], 0.1 * (k + 1), &report))
            return 1;
        NAME_covariance(&filter, P);
        printf("%.17g %.17g %.17g %d %.17g\\n", filter.x[1], P[0][1], report.S[1][1], report.gated,
               report.log_likelihood);
    }
    before = filter;
    return !NAME_predict(&filter, 0.1, NAN) || memcmp(&before, &filter, sizeof filter);
}
"""


@pytest.fixture(autouse=True)
def _quick_builds(monkeypatch):
    monkeypatch.setenv("CFLAGS", "-O0")


@functools.cache
def sanitizers():
    """Those that this machine can link."""
    command = ["cc", *SANITIZERS, "-x", "c", "-", "-o", "/dev/null"]
    linked = subprocess.run(command, input=b"int main(void) {}", capture_output=True)
    return SANITIZERS if linked.returncode == 0 else []


def emitted(folder, method="ekf", text=MODEL, force=False):
    (folder / "model.py").write_text(text)
    emit_c(folder / "model.py", folder / "out", filter=method, force=force)
    return folder / "out" / f"model_{method}.c"


def output_of(main, source, *flags):
    source.with_name("main.c").write_text(main)
    command = ["cc", *STRICT, *flags, "main.c", source.name, "-lm", "-o", "main"]
    subprocess.run(command, cwd=source.parent, check=True)
    return subprocess.check_output(source.with_name("main"), env={"ASAN_OPTIONS": "detect_leaks=0"})


@pytest.mark.parametrize(
    ("method", "more"),
    [
        ("ekf", "h = lambda x, t, gains: np.interp(x + t, [-9, 0, 9], np.uint16([0, 10, 1]))"),
        ("cdd2", ""),
        ("uhf", "beta, kappa = 0, -0.5"),
        ("sokf", "continuous = True"),
    ],
)
@pytest.mark.slow
def test_the_c_filter_is_the_numpy_one(method, more, tmp_path):
    source = emitted(tmp_path, method, MODEL + more)
    rows = str(ZS.tolist()).translate(str.maketrans("[]", "{}")).replace("nan", "NAN")
    main = MAIN.replace("NAME", source.stem).replace("ROWS", rows)
    found = np.loadtxt(output_of(main, source, *sanitizers()).splitlines())

    flt = load_model(tmp_path / "model.py").filter(method).with_params({"g": 9.0})
    track = flt.run(ZS, dt=0.1, inputs={"a": 0.5})
    close(found[:, :4].T, [track.x[:, 1], track.P[:, 0, 1], track.S[:, 1, 1], track.gated])
    close(found[:, 4].sum(), track.log_likelihood)
    assert "alloc" not in source.read_text()


@pytest.mark.parametrize("more", ["", "continuous = True"])
@pytest.mark.slow
def test_the_smallest_model_builds_without_a_warning(more, tmp_path):
    text = f"f = h = lambda x: x\nQ = R = P0 = 1\nx0 = 0\nmeasurements = ['z']\n{more}"
    source = emitted(tmp_path, text=text)
    for compiler in filter(shutil.which, ["gcc", "clang"]):
        command = [compiler, *STRICT, "-O2", "-DSCRATCH=static", "-c", source.name]
        subprocess.run(command, cwd=source.parent, check=True)


def test_the_usage_example_runs_whatever_the_names(tmp_path):
    text = """
h, Q, R, x0, P0, measurements = 1, 1, 1, 0, 1, ["z"]
params = {"math_errhandling": 1.0, "stdin": 1.0, "virtual": 1.0}
def f(x, math_errhandling, stdin, virtual): return x * math_errhandling * stdin * virtual
"""
    source = emitted(tmp_path, text=text)
    example = source.with_suffix(".h").read_text().split("#if 0")[1].split("#endif")[0]
    assert len(output_of(example, source, "-O2").split()) == 3
    assert "double arg_virtual;" in source.with_suffix(".h").read_text()  # C++ reads it too


def test_a_users_own_file_is_not_replaced(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "model_ekf.h").write_text("mine")
    with pytest.raises(FormulagenError, match="--force"):
        emitted(tmp_path)
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["model_ekf.h"]
    assert emitted(tmp_path, force=True).exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("def h(x, gains): return x * int(x[0])", "line 10"),
        ("def h(x, gains): return x[:1]", "length 2"),
    ],
)
def test_a_bad_model_writes_nothing(line, message, tmp_path):
    with pytest.raises(FormulagenError, match=message):
        emitted(tmp_path, text=MODEL + line)
    assert not (tmp_path / "out").exists()
