"""Filters for any points: emitted, built and verified."""

import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest

import formulagen as fg
from formulagen.codegen.catalogue import generated_folder
from formulagen.codegen.filters import FILTERS
from formulagen.codegen.package import emit_package
from formulagen.codegen.verify_filter import verify_filter
from formulagen.generated import cdd2, dd2

MODEL = (np.sin, np.cos, 0.1, 0.1, [0.3, 1], 0.2)


def python(*arguments, folder=None):
    return subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)


@pytest.fixture(scope="module")
def emitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("emitted")
    emit_package(folder / "mine", "cdd2", {"theta": 45})
    return folder / "mine"


@pytest.fixture
def package(emitted, tmp_path):
    return shutil.copytree(emitted, tmp_path / "mine")


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), "utf-8")


@pytest.mark.parametrize("name", FILTERS)
def test_shipped_filters_pass(name):
    assert all(check.passed for check in verify_filter(generated_folder() / f"{name}.py"))


def test_a_package_needs_only_numpy(package):
    script = (
        "import sys; import numpy as np\n"
        "sys.modules.update(dict.fromkeys('formulagen scipy sympy mpmath rich pandas'.split()))\n"
        "import mine\n"
        "flt = mine.Filter(np.sin, np.cos, 0.1, 0.1, [0.3, 1], 0.2)\n"
        "print(flt.smooth([[1, 0]]).log_likelihood)"
    )
    found = python("-c", script, folder=package.parent)
    built = fg.build(filter="cdd2", theta=45).Filter(*MODEL)
    assert float(found.stdout) == pytest.approx(built.run([[1, 0]]).log_likelihood, rel=1e-12)


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("__init__.py", "0.353553390", "0.353553490"),
        ("__init__.py", "self.omega / 2", "self.omega / 3"),
        ("__init__.py", "  -0.5,", "  -0.4,"),
        ("runtime/filters/spaces.py", "x + error", "x - error"),
        ("runtime/filters/steps.py", "import numpy", "import nothing"),
    ],
)
def test_verify_notices_an_edit(package, file, old, new):
    edit(package / file, old, new)
    assert not all(check.passed for check in verify_filter(package))


def test_the_exit_status_of_verify(package, cli):
    edit(package / "__init__.py", "0.353553390", "0.353553490")
    status, out, _ = cli("verify", str(package))
    assert status == 1
    assert "FAIL predicted P" in out


def test_verify_refuses_a_later_format_and_a_strange_folder(package):
    edit(package / "__init__.py", '"format": 1', '"format": 2')
    with pytest.raises(fg.FormulagenError, match="Upgrade"):
        verify_filter(package)
    with pytest.raises(fg.FormulagenError, match="not a filter"):
        verify_filter(package.parent)


def test_emitting_again_keeps_the_users_files(package):
    (package / "notes.txt").write_text("mine")
    emit_package(package, "ekf", {})
    assert (package / "notes.txt").read_text() == "mine"
    assert "extended Kalman" in (package / "__init__.py").read_text("utf-8")
    assert [path.name for path in package.parent.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("output", "name", "options", "message"),
    [
        ("new", "kalman", {}, "no filter 'kalman'"),
        ("new", "sokf", {"points": "0,1"}, "needs derivative 2"),
        ("new", "dd2", {"theta": "any"}, "numerical angle"),
        ("new.py", "ekf", {}, "a folder, not one file"),
        ("no/where", "ekf", {}, "does not exist"),
        (".", "ekf", {}, "--force"),
    ],
)
def test_a_refusal_writes_nothing(tmp_path, output, name, options, message):
    (tmp_path / "__init__.py").write_text("mine")
    with pytest.raises(fg.FormulagenError, match=message):
        emit_package(tmp_path / output, name, options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(("name", "theta", "twin"), [("cdd2", 0, dd2), ("dd2", 90, cdd2)])
def test_the_two_divided_difference_filters_differ_in_angle_alone(name, theta, twin):
    ours = fg.build(filter=name, theta=theta).Filter(*MODEL, interval=1.5)
    expected = twin.Filter(*MODEL, interval=1.5).run([[1, 0]])
    np.testing.assert_array_equal(ours.run([[1, 0]]).P, expected.P)


def test_a_built_filter_opens_in_another_process(tmp_path):
    flt = fg.build(filter="sokf", points="-1,0,1").Filter(*MODEL)
    (tmp_path / "saved").write_bytes(pickle.dumps(flt))
    script = "import pickle; print(pickle.load(open('saved', 'rb')).run([[1, 0]]).log_likelihood)"
    assert float(python("-c", script, folder=tmp_path).stdout) == flt.run([[1, 0]]).log_likelihood
