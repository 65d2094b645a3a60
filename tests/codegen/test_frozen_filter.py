"""The package that release 0.1.0 wrote for `emit --filter sokf --theta 45 --depth 1`."""

import json
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

FROZEN = Path(__file__).parent / "frozen" / "filter-format-1.tar.xz"
FALLING_BODY = """
import json, sys
import numpy as np
sys.modules["formulagen"] = None
from released_sokf import Filter

def drift(x):
    return np.array([-x[1], -np.exp(-5e-5 * x[0]) * x[1] ** 2 * x[2], 0 * x[2]])

def fall(x, h=1 / 8):
    for _ in range(8):
        k1 = drift(x)
        k2 = drift(x + h / 2 * k1)
        k3 = drift(x + h / 2 * k2)
        x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + drift(x + h * k3))
    return x

x0, P0, zs = json.load(sys.stdin)
track = Filter(fall, lambda x: np.sqrt(1e10 + (x[:1] - 1e5) ** 2), 0, 1e4, x0, P0).run(zs)
print(json.dumps([track.x[-1].tolist(), track.P[-1].diagonal().tolist()]))
"""


@pytest.fixture
def package(tmp_path):
    with tarfile.open(FROZEN) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (tmp_path / member.name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    return tmp_path / "released_sokf"


def assert_tracks_the_falling_body(package, data):
    model, expected = data["model"], data["filters"]["sokf"]
    given = json.dumps(
        [model["initial_estimate"], model["initial_covariance"], data["measurements"]]
    )
    command = [sys.executable, "-c", FALLING_BODY]
    done = subprocess.run(command, input=given, cwd=package.parent, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert_allclose(found, [expected["final_state"], expected["final_cov_diag"]], rtol=1e-8)


def files_in(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.py")}


def test_it_filters_without_formulagen(package, reference):
    assert_tracks_the_falling_body(package, reference("falling_body"))


def test_it_passes_verify(package, cli):
    status, out, err = cli("verify", package.name)
    assert status == 0, out + err


def test_emit_replaces_it_and_keeps_the_users_files(package, cli, reference):
    before = files_in(package / "runtime")
    (package / "notes.txt").write_text("mine")
    for name in (package.name, "fresh"):
        status, _, err = cli(
            "emit", "--filter", "sokf", "--theta", "45", "--depth", "1", "-o", name
        )
        assert status == 0, err
    fresh = package.parent / "fresh"
    assert (package / "__init__.py").read_bytes() == (fresh / "__init__.py").read_bytes()
    assert files_in(package / "runtime") == files_in(fresh / "runtime") != before
    assert (package / "notes.txt").read_text() == "mine"
    assert_tracks_the_falling_body(package, reference("falling_body"))
