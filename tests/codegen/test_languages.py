"""Bare Python, C, Fortran and MATLAB: built strictly, run as their examples say, and verified."""

import re
import runpy
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess
from scipy.signal import savgol_filter

from formulagen.codegen import trial

SUFFIXES = {"python": ".py", "c": ".h", "fortran": ".f90", "matlab": ".m"}
PROGRAMS = {"c": "cc", "fortran": "gfortran", "matlab": "octave-cli"}
STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror"]
FROZEN = Path(__file__).parent / "frozen"
CS60 = "--theta 60 --depth 1"
LAPLACIAN = "--grid=-1..1 --operator xx+yy"


@pytest.fixture(params=SUFFIXES)
def target(request):
    if request.param in PROGRAMS and not shutil.which(PROGRAMS[request.param]):
        pytest.skip(f"needs {PROGRAMS[request.param]}")
    return request.param


@pytest.fixture(scope="module")
def emitted():
    """Each file is emitted and verified once, and later tests get a copy."""
    return {}


@pytest.fixture
def emit(cli, emitted, tmp_path, monkeypatch):
    monkeypatch.setenv("CFLAGS", "-O0")

    def run(flags, target="python"):
        path = tmp_path / f"mine{SUFFIXES[target]}"
        if (flags, target) not in emitted:
            found = cli("emit", *flags.split(), "--bare", "--target", target, "-o", path.name)
            assert found == (0, f"Verified and wrote {path.name}\n", "")
            emitted[flags, target] = path.read_bytes()
        path.write_bytes(emitted[flags, target])
        return path

    return run


def run_program(target, path, program):
    """What `program` prints, after a build in which any warning is an error."""
    main = path.with_name(f"main{'.c' if target == 'c' else path.suffix}")
    imports = "import numpy as np\nfrom mine import *\n" * (target == "python")
    main.write_text(imports + program)
    c_flags = ["-std=c99", "-O2", *STRICT, "-Wshadow", "-Wconversion"]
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
@pytest.mark.slow
def test_a_module_builds_and_its_example_runs(emit, target, flags):
    path = emit(flags, target)
    if target != "python":
        check_example(target, path)


@pytest.mark.parametrize(
    "flags", [LAPLACIAN, "--theta 60 --operator xy", "--points=-1..2 --at 1/2 --order 0"]
)
@pytest.mark.slow
def test_a_single_formula_builds_and_its_example_runs(emit, target, flags):
    check_example(target, emit(flags, target))


@pytest.mark.parametrize(
    ("flags", "old", "new", "subject"),
    [
        (CS60, r"(math\.)?sqrt\(3.*?\)|1\.7320508075688772", "1.73205080757", "order 1"),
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


GIVEN_STEPS = {  # each prints the calls of f = exp(x + 2y), J(2) and H(1, 2) at 0
    "python": """
calls = []
_, J, H = expand(lambda x: calls.append(0) or np.exp(x[0] + 2 * x[1]), [0, 0], step=[0.5, 0.125])
print(len(calls), J[1], H[0, 1])
""",
    "c": """#include <stdio.h>
#include "mine.h"
static void f(const double complex *x, double complex *y, void *calls)
{ ++*(int *)calls; *y = cexp(x[0] + 2 * x[1]); }
int main(void) {
    double x[] = {0, 0}, step[] = {0.5, 0.125}, y, J[2], H[4];
    int calls = 0;
    if (mine_expand(f, &calls, 2, 1, x, step, &y, J, H)) return 1;
    printf("%d %.17g %.17g", calls, J[1], H[1]);
}
""",
    "fortran": """module model
integer :: calls = 0
contains
subroutine f(x, fx)
complex(kind(1d0)), intent(in) :: x(:)
complex(kind(1d0)), intent(out) :: fx(:)
calls = calls + 1
fx = exp(x(1) + 2 * x(2))
end subroutine
end module
program main
use mine
use model
double precision :: y(1), jac(1, 2), hess(1, 2, 2)
call expand(f, [0d0, 0d0], y, jac, hess, [0.5d0, 0.125d0])
print *, calls, jac(1, 2), hess(1, 1, 2)
end program
""",
    "matlab": """global calls; calls = 0;
function y = f(x), global calls; calls += 1; y = exp(x(1) + 2 * x(2)); end
[~, J, H] = mine(@f, [0, 0], [0.5; 0.125]);
printf('%d %.17g %.17g', calls, J(2), H(1, 1, 2));
""",
}


def test_given_steps_are_used_as_given_and_shared(emit, target):
    path = emit("--theta 90", target)
    mixed = (np.cos(0.5) + np.cos(0.25) - np.cos(0.75) - 1) / (0.5 * 0.125)
    expected = [4, np.sin(0.25) / 0.125, mixed]
    assert run_program(target, path, GIVEN_STEPS[target]) == pytest.approx(expected, rel=1e-12)


def test_a_stored_file_of_format_2_still_passes(cli, target):
    """These files are never to be regenerated: users hold others like them."""
    for kind in ("module", "single"):
        assert cli("verify", str(FROZEN / f"{kind}-format-2-{target}.txt"))[0] == 0


def test_code_that_does_not_run_fails(cli, emit, target):
    path = emit("--points 0,1", target)
    path.write_text(path.read_text().replace(") / h", ") / undefined"))
    status, output, error = cli("verify", path.name)
    if target == "python":  # its formulas are read before it is imported
        assert (status, "damaged" in error) == (2, True)
    else:
        assert (status, "FAIL build and run" in output) == (1, True)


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
        ("--target c -o m.h", "already has a meaning"),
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
    u = np.random.default_rng(0).normal(size=20)
    path = emit("--points=-3..3 --accuracy 4 --minimise noise")
    found = runpy.run_path(path)["apply_to_samples"](u, 0.1)
    np.testing.assert_allclose(found, savgol_filter(u, 7, 4, deriv=1, delta=0.1)[3:-3], 1e-10)
