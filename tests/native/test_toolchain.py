"""Other systems and a full disk, through mocks and compilers that only pretend."""

import errno
import os
from pathlib import Path
from types import SimpleNamespace

import pytest

import formulagen as fg
from formulagen import toolchain
from formulagen.generated import ekf
from tests.filters.models import WALK

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the compilers are shell scripts")


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(toolchain, "sys", SimpleNamespace(platform="win32"))


@pytest.fixture
def compiler(monkeypatch, tmp_path):
    def install(script):
        path = tmp_path / "my compiler"
        path.write_text(f"#!/bin/sh\n{script}\n")
        path.chmod(0o700)
        monkeypatch.setenv("CC", str(path))

    return install


def fill_the_disk(monkeypatch):
    def write(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_text", write)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (r"C:\msys64\ucrt64\bin\gcc.exe", [r"C:\msys64\ucrt64\bin\gcc.exe"]),
        (r'"C:\Program Files\clang.exe" -m64', [r"C:\Program Files\clang.exe", "-m64"]),
        (r"C:\O'Neil\C#\gcc", [r"C:\O'Neil\C#\gcc"]),
    ],
)
def test_windows_paths(text, words, windows, monkeypatch):
    monkeypatch.setenv("CC", text)
    assert toolchain.compilers() == [words]


def test_posix_words(monkeypatch):
    monkeypatch.setenv("CC", r"ccache /my\ own/cc '-DA=b c'")
    assert toolchain.compilers() == [["ccache", "/my own/cc", "-DA=b c"]]


def test_clang_for_msvc(windows, compiler):
    compiler(
        "for word; do case $word in -fPIC|-lm) exit 1;; *.so) out=$word;; esac; done\n"
        'echo ok >"$out"'
    )
    assert toolchain.build([""]) == b"ok\n"


@pytest.mark.parametrize(
    ("variable", "text", "targets"),
    [("CFLAGS", "-march=native", 2), ("CC", "cc -mcpu=native", 2), ("CFLAGS", "-O3", 1)],
)
def test_only_native_builds_are_kept_apart(variable, text, targets, monkeypatch, tmp_path):
    monkeypatch.setenv(variable, text)
    monkeypatch.setattr(toolchain, "_CPU_INFO", tmp_path / "cpuinfo")
    found = set()
    for speed, instructions in (1, "sse2"), (2, "sse2"), (2, "sse2 bmi2"):
        (tmp_path / "cpuinfo").write_text(f"cpu MHz\t: {speed}\nflags\t\t: {instructions}\n")
        found.add(toolchain.target())
    assert len(found) == targets


def test_unsafe_arithmetic_is_refused_in_cc_too(monkeypatch):
    monkeypatch.setenv("CC", "cc -Ofast")
    with pytest.raises(fg.FormulagenError, match="-Ofast out of CC"):
        toolchain.flags()


def test_a_full_disk_is_named(built, monkeypatch):
    fill_the_disk(monkeypatch)
    with pytest.raises(fg.FormulagenError, match="Free some disk space"):
        fg.compile(ekf.Filter(*WALK))


def test_a_disk_that_fills_under_the_compiler_is_named(compiler):
    compiler(f"echo 'ld: final link failed: {os.strerror(errno.ENOSPC)}' >&2; exit 1")
    with pytest.raises(fg.FormulagenError, match="Free some disk space"):
        toolchain.build([""])


def test_a_fit_goes_on_in_numpy_when_the_disk_fills(built, monkeypatch):
    fast = fg.compile(ekf.Filter(1, 1, 0, lambda r: r, 0, 0, params={"r": 1.0}))
    fill_the_disk(monkeypatch)
    with pytest.warns(RuntimeWarning, match="in numpy.*disk"):
        fit = fg.fit(fast, [1.0, -3.0, 1.0, 1.0], {"r": 1}, positive=["r"])
    assert fit.params["r"] == pytest.approx(3)


def test_the_command_goes_on_in_numpy_when_the_disk_is_full(built, cli, monkeypatch):
    Path("model.py").write_text(
        'f = h = lambda x: x\nQ = R = P0 = 1\nx0 = 0\nmeasurements = ["z"]\n'
    )
    Path("z.csv").write_text("z\n1\n")
    monkeypatch.setattr("formulagen.cli.tracking.engine._BREAK_EVEN_STEPS", 0)
    fill_the_disk(monkeypatch)
    status, output, errors = cli("filter", "model.py", "z.csv", "-o", "out.csv")
    assert not status and "disk space" in output + errors, errors
    assert "0.6666" in Path("out.csv").read_text()
