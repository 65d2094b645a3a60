"""Bare Python, C, Fortran and MATLAB: built strictly, run as their examples say, and verified."""

import re
import runpy
import shutil
import subprocess
import sys
import textwrap

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

from formulagen.codegen import trial

SUFFIXES = {"python": ".py", "c": ".h", "fortran": ".f90", "matlab": ".m"}
PROGRAMS = {"c": "cc", "fortran": "gfortran", "matlab": "octave-cli"}
STRICT = ["-O2", "-Wall", "-Wextra", "-pedantic", "-Werror"]
CS60 = "--theta 60 --depth 1"
LAPLACIAN = "--grid=-1..1 --operator xx+yy"


@pytest.fixture(params=SUFFIXES)
def target(request):
    if request.param in PROGRAMS and not shutil.which(PROGRAMS[request.param]):
        pytest.skip(f"needs {PROGRAMS[request.param]}")
    return request.param


@pytest.fixture
def emit(cli, tmp_path):
    def run(flags, target="python"):
        path = tmp_path / f"mine{SUFFIXES[target]}"
        found = cli("emit", *flags.split(), "--bare", "--target", target, "-o", path.name)
        assert found == (0, f"Verified and wrote {path.name}\n", "")
        return path

    return run


def run_program(target, path, program):
    """What `program` prints, after a build in which any warning is an error."""
    main = path.with_name(f"main{'.c' if target == 'c' else path.suffix}")
    imports = "import numpy as np\nfrom mine import *\n" * (target == "python")
    main.write_text(imports + program)
    c_flags = ["-std=c99", *STRICT, "-Wshadow", "-Wconversion"]
    commands = {
        "python": [[sys.executable, "-Werror", main]],
        "c": [["cc", *c_flags, main, "-o", "main", "-lm"], ["./main"]],
        "fortran": [["gfortran", "-std=f2008", *STRICT, path, main, "-o", "main"], ["./main"]],
        # Octave warns of syntax that MATLAB lacks when it reads a file.
        "matlab": [["octave-cli", "--norc", "--no-history", "--eval", OCTAVE]],
    }
    for command in commands[target]:
        done = subprocess.run(command, cwd=path.parent, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert "warning" not in done.stderr.lower()
    return [float(word) for word in re.findall(r"-?\d[\d.]*(?:[eE][-+]?\d+)?", done.stdout)]


OCTAVE = """warning('on', 'Octave:language-extension'); nargin('mine');
warning('off', 'Octave:language-extension'); main"""


def check_example(target, path):
    text = re.sub(r"(?m)^( \*|!|%) ?", "", path.read_text())
    program = textwrap.dedent(re.search(r"Example.*:\n((?:\n| .*\n)+)", text)[1])
    expected = [float(word) for word in re.search("about (.*)", program)[1].split()]
    printed = [value for value in run_program(target, path, program) if abs(value) > 1e-4]
    assert printed == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    "flags", [CS60, "--theta 90", "--points 0,1", "--points 1,i,-1,-i --part complex"]
)
def test_a_module_builds_and_its_example_runs(emit, target, flags):
    path = emit(flags, target)
    if target != "python":
        check_example(target, path)


@pytest.mark.parametrize(
    "flags", [LAPLACIAN, "--theta 60 --operator xy", "--points=-1..2 --at 1/2 --order 0"]
)
def test_a_single_formula_builds_and_its_example_runs(emit, target, flags):
    check_example(target, emit(flags, target))


@pytest.mark.parametrize(
    ("flags", "old", "new", "subject"),
    [
        ("--theta 60", r"(math\.)?sqrt\(3.*?\)|1\.7320508075688772", "1.73205080757", "order 1"),
        (LAPLACIAN, r"\(f3 - f0\)", "(f2 - f0)", "the formula's"),
    ],
)
def test_verify_fails_on_a_changed_weight(cli, emit, target, flags, old, new, subject):
    path = emit(flags, target)
    new += "_dp" * (target == "fortran" and new[0] == "1")
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(x if re.match(r" \*|[!%]", x) else re.sub(old, new, x) for x in lines))
    status, output, _ = cli("verify", path.name)
    assert status == 1
    assert f"FAIL {subject} constants" in output


def test_code_that_does_not_run_fails(cli, emit, target):
    path = emit("--points 0,1", target)
    path.write_text(path.read_text().replace(") / h", ") / undefined"))
    status, output, error = cli("verify", path.name)
    assert (status, "FAIL build and run" in output) == (1, True) or "damaged" in error


def test_without_a_compiler_emit_says_so_and_verify_refuses(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(trial.shutil, "which", lambda program: None)
    assert cli("emit", "--points", "0,1", "--target", "fortran", "-o", "mine.f90") == (
        0,
        "Wrote mine.f90\n",
        "The code was not verified, because gfortran is not installed.\n",
    )
    status, _, error = cli("verify", "mine.f90")
    assert status == 2
    assert "gfortran" in error


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--target c -o 60.h", "takes its name from the file"),
        ("--target matlab -o my-file.m", "takes its name from the file"),
        ("--target matlab -o zeros.m", "already has a meaning"),
        ("--target matlab -o while.m", "already has a meaning"),
        ("--target fortran -o Jacobian.f90", "already has a meaning"),
        ("--target fortran -o mine.f", "ends in .f90"),
        ("--target rust -o mine.rs", "python, c, fortran or matlab"),
        ("--implicit=-1,1 -o mine.py", "compact scheme"),
        ("--points=-a,0,b -o mine.py", "Give each letter a value"),
        ("--filter ekf --bare -o mine", "is for formulas"),
        ("--filter ekf --at 1/2 -o mine", "no use for at"),
    ],
)
def test_what_cannot_be_written_is_refused(cli, tmp_path, flags, message):
    status, _, error = cli("emit", "--points=-1,0,1", *flags.split())
    assert status == 2
    assert message in " ".join(error.split())
    assert not list(tmp_path.iterdir())


def test_a_bare_module_is_short_and_shares_its_evaluations(emit):
    path = emit(CS60)
    assert len(path.read_text().splitlines()) < 200
    bare, x, points = runpy.run_path(path), np.array([0.7, -1.3, 21.0]), []

    def f(point):
        points.append(tuple(point))
        return rosen(point)

    value, gradient, hessian = bare["expand"](f, x)
    assert len(points) == len(set(points)) == 1 + 4 * 6
    assert value == rosen(x)
    np.testing.assert_allclose(gradient, rosen_der(x), 1e-12)
    np.testing.assert_allclose(hessian, rosen_hess(x), atol=1e-8)


def test_samples_on_a_grid_against_the_exact_laplacian(emit):
    x, y = np.meshgrid(np.arange(6), np.arange(5), indexing="ij")
    u = (x**3 + 4 * x * y**2).astype(np.uint16)
    found = runpy.run_path(emit(LAPLACIAN))["apply_to_samples"](u.max() - u, spacing=0.5)
    np.testing.assert_array_equal(found, -4 * 14 * x[1:-1, 1:-1])


def test_least_noise_is_savitzky_and_golays_filter(emit):
    from scipy.signal import savgol_filter

    u = np.random.default_rng(0).normal(size=20)
    path = emit("--points=-3..3 --accuracy 4 --minimise noise")
    found = runpy.run_path(path)["apply_to_samples"](u, 0.1)
    np.testing.assert_allclose(found, savgol_filter(u, 7, 4, deriv=1, delta=0.1)[3:-3], 1e-10)
