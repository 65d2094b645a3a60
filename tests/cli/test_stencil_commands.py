"""derive, emit, verify and regenerate, as a user runs them."""

import json
import runpy
import shlex
import subprocess
import sys

import numpy as np
import pytest

from formulagen.codegen import catalogue


@pytest.fixture
def run(cli):
    """Run a command line, check its status, and return what it printed."""

    def run(line, status=0):
        code, out, err = cli(*shlex.split(line))
        assert code == status, out + err
        return err if status == 2 else out

    return run


def test_derive_prints_formula_error_cost_step_and_evidence(run):
    text = run("derive --theta 60 --order 2")
    for piece in (
        "2 Im[f(x + wh) + f(x - wh)] / (sqrt(3) h^2)",
        "-h^2 f^(4)(x) / 12",
        "2 evaluations",
        "h = 1.1e-5",
        "50 digits, observed order 2.000 and constant -0.083333",
    ):
        assert piece in text


def test_derive_shows_its_steps(run):
    text = run("derive --theta 45 --order 2 --depth 1 --ratio 3/2 --steps")
    assert "vanishes: sin(4 theta) = 0" in text
    assert "(81 D0(2h/3) - 16 D0(h)) / 65" in text


def test_derive_writes_json(run, tmp_path):
    run("derive --points -1,0,1 --order 2 --format json -o central.json")
    record = json.loads((tmp_path / "central.json").read_text())
    assert {t["offset"]: t["weight"] for t in record["terms"]} == {"-1": "1", "0": "-2", "1": "1"}


@pytest.mark.parametrize("command", ["derive", "emit"])
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--theta sixty", "Cannot read theta"),
        ("--theta 9^9^9", "limit is 1000"),
        ("--points 1,1", "Duplicate"),
        ("--theta 90 --ratio 1", "ratio of 1"),
        ("--theta 90 -o missing/out.py", "Cannot write"),
    ],
)
def test_bad_input_gets_one_message_and_no_file(run, tmp_path, command, flags, message):
    error = run(f"{command} {flags}", 2)
    assert message in error
    assert error.count("Error") == 1
    assert not list(tmp_path.iterdir())


def test_an_emitted_file_needs_only_numpy(run, tmp_path):
    run("emit --theta 90 -o mine.py")
    code = (
        "import sys, mine; print(mine.derivative(lambda x: x**3, 2)); "
        "sys.exit(any(m in sys.modules for m in ('formulagen', 'sympy', 'mpmath', 'scipy')))"
    )
    result = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert (result.returncode, float(result.stdout)) == (0, 12)


@pytest.mark.parametrize(
    "flags",
    [
        "--theta 33.3333333 --part real",
        "--theta 100/3 --part imag --ratio 3/2 --accuracy 4",
        "--points '-1, exp(i*pi/5)' --order 2",
    ],
)
def test_the_command_in_the_header_gives_the_same_bytes(run, flags):
    source = run(f"emit {flags}")
    command = source.partition("Made by: formulagen ")[2].partition("\n")[0]
    assert run(command) == source


def test_emit_replaces_only_its_own_files_unless_forced(run, tmp_path):
    path = tmp_path / "mine.py"
    path.write_text("work = 'precious'\n")
    assert "--force" in run("emit --theta 0 -o mine.py", 2)
    assert path.read_text() == "work = 'precious'\n"
    run("emit --theta 0 -o mine.py --force")
    run("emit --points 0,1 -o mine.py")
    assert runpy.run_path(path)["derivative"](np.square, 1, step=1) == 3


def test_verify_reads_the_file_itself(run, tmp_path):
    path = tmp_path / "mine.py"
    run("emit --theta 0 -o mine.py")
    assert "passes all" in run("verify mine.py")
    path.write_text(path.read_text().replace("(2 * h)", "(2.0000001 * h)"))
    assert "FAIL order 1 constants" in run("verify mine.py", 1)
    assert "Cannot read" in run("verify absent.py", 2)


def test_the_shipped_files_are_fresh(run):
    assert "up to date" in run("regenerate --check")


def test_regenerate_finds_and_mends_stale_files(run, tmp_path, monkeypatch):
    folder = tmp_path / "generated"
    folder.mkdir()
    monkeypatch.setattr(catalogue, "generated_folder", lambda: folder)
    monkeypatch.setattr(catalogue, "CATALOGUE", {"cs90.py": catalogue.CATALOGUE["cs90.py"]})
    run("regenerate")
    fresh = (folder / "cs90.py").read_text()
    (folder / "cs90.py").write_text(fresh.replace("order=1", "order=3"))
    (folder / "leftover.py").write_text(fresh)
    report = run("regenerate --check", 1)
    assert "-        first, _SAMPLING, order=3" in report
    assert "Stale: cs90.py, leftover.py. Run: formulagen regenerate" in report
    run("regenerate")
    assert (folder / "cs90.py").read_text() == fresh
    assert not (folder / "leftover.py").exists()
