"""Running emitted code on the test functions of `verify`, in whichever language it is written.

Code in another language is built with a main program, templates/*/stencil/trial, that prints one
labelled complex number on each line. A probe is an f that is 1 or i at one call and 0 at the rest,
so the result is that sample's weight.
"""

import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from itertools import count
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from .. import toolchain
from ..render import render
from ..runtime.errors import FormulagenError, NotCompilable
from .languages import FORTRAN, MATLAB, C
from .record import PROBE_STEP, FormulaRecord, Record

Results = dict[str, list[complex]]

RATES = (0.5, -0.25, 0.375, 0.3125)  # small, so that no derivative along any direction exceeds 1
POINT = (0.3, -0.6, 0.1, 0.7)
_SECONDS = 300  # for a build or a run


class NoCompiler(FormulagenError):
    """This machine cannot build or run code in that language."""


class TrialFailed(Exception):
    """The code did not build, or did not run to its end."""


def scalar_function(x: Any, library: Any = np) -> Any:
    return library.exp(x) + library.sin(x)


def vector_function(x: Any, library: Any = np) -> Any:
    phase = sum(rate * coordinate for rate, coordinate in zip(RATES, x, strict=False))
    return [library.exp(phase), library.sin(phase) + x[0] * x[1] / 4]


def grid_shape(single: FormulaRecord) -> tuple[int, ...]:
    """Of the array of samples, whose axes leave results of different lengths."""
    assert single.grid is not None
    return tuple(span + 2 + axis for axis, span in enumerate(single.grid[1]))


def grid_samples(single: FormulaRecord, order: Any = "C") -> Any:
    shape = grid_shape(single)
    return np.sin(np.arange(1, np.prod(shape) + 1)).reshape(shape, order=order)


def run_single(module: ModuleType, record: Record) -> Results:
    """What the other languages' main programs print, for a Python file of one formula."""
    single, found = record.single, defaultdict[str, list[complex]](list)
    assert single is not None
    point, calls = POINT[: len(single.at)], list[Any]()
    for chosen in count(1):
        for label, value in (("real", 1.0), ("imaginary", 1j)):

            def probe(*z: Any, chosen: int = chosen, value: complex = value) -> complex:
                calls.append(z)
                return value * (len(calls) == chosen)

            calls.clear()
            found[label].append(module.apply(probe, *[0.0] * len(point), PROBE_STEP))
        found["offsets"] += calls[chosen - 1]
        if chosen == len(calls):
            break
    found["apply"] = [module.apply(lambda *x: np.exp(np.dot(RATES[: len(x)], x)), *point, 1.0)]
    if single.grid:
        found["samples"] = list(module.apply_to_samples(grid_samples(single), PROBE_STEP).ravel())
    return dict(found)


def run_compiled(source: str, record: Record) -> Results:
    """Build and run a file in C, Fortran or MATLAB."""
    language, single = record.language, record.single
    main = render(
        language.template("trial"),
        name=record.name,
        whole=record.whole,
        is_complex=record.whole or record.off_axis,
        orders=[claim.order for claim in record.claims],
        variables=len(single.at) if single else 1,
        single=single,
        shape=grid_shape(single) if single and single.grid else None,
        rates=RATES,
        point=POINT,
        step=PROBE_STEP,
    )
    with tempfile.TemporaryDirectory(prefix="formulagen-", ignore_cleanup_errors=True) as folder:
        output = _RUNNERS[language](source, main, record.name, Path(folder))
    found = defaultdict[str, list[complex]](list)
    try:
        for label, real, imaginary in map(str.split, output.splitlines()):
            found[label].append(complex(float(real), float(imaginary)))
    except ValueError:
        raise TrialFailed("it printed something of its own") from None
    return dict(found)


def _run_c(source: str, main: str, name: str, folder: Path) -> str:
    """The toolchain builds libraries, and one is called in a process of its own."""
    try:
        library = toolchain.build([source + main])
    except NotCompilable as error:
        try:
            toolchain.build(["int trial;"])
        except NotCompilable:
            raise NoCompiler("there is no working C compiler, such as gcc or clang") from None
        raise TrialFailed(str(error).partition("(")[2].rpartition(").")[0] or error) from None
    (path := folder / "trial.so").write_bytes(library)
    call = "import ctypes, sys; ctypes.CDLL(sys.argv[1]).formulagen_trial()"
    return _run([sys.executable, "-I", "-S", "-c", call, str(path)], folder)


def _run_fortran(source: str, main: str, name: str, folder: Path) -> str:
    compiler = _find("gfortran")
    (folder / "trial.f90").write_text(source + main, "utf-8")
    _run([compiler, "-ffp-contract=off", "trial.f90", "-o", "trial.exe"], folder)
    return _run([str(folder / "trial.exe")], folder)


def _run_matlab(source: str, main: str, name: str, folder: Path) -> str:
    octave = _find("octave-cli", "octave")
    (folder / f"{name}.m").write_text(source, "utf-8")
    (folder / "trial.txt").write_text(main, "utf-8")
    return _run([octave, "--norc", "--no-history", "--quiet", "trial.txt"], folder)


_RUNNERS: dict[object, Callable[[str, str, str, Path], str]] = {
    C: _run_c,
    FORTRAN: _run_fortran,
    MATLAB: _run_matlab,
}


def _find(*programs: str) -> str:
    for path in filter(None, map(shutil.which, programs)):
        return path
    raise NoCompiler(f"{programs[-1]} is not installed")


def _run(command: list[str], folder: Path) -> str:
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_SECONDS,
        )
    except OSError as error:
        raise NoCompiler(f"{Path(command[0]).name} cannot be run ({error.strerror})") from None
    except subprocess.TimeoutExpired:
        raise TrialFailed(f"it did not finish in {_SECONDS} s") from None
    if done.returncode:
        raise TrialFailed(done.stderr.strip()[:1000] or f"its exit status was {done.returncode}")
    return done.stdout
