import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from formulagen import toolchain
from formulagen.cli import main
from formulagen.native import engine
from formulagen.runtime.filters.engine import Engine
from formulagen.runtime.filters.online import Online

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

CHECKOUT = Path(__file__).resolve().parents[1]
# The Python processes that tests start must run this checkout too, installed or not.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(CHECKOUT), os.getenv("PYTHONPATH")]))


@pytest.fixture(scope="session")
def reference():
    """Reads the values in tests/reference, which were computed without formulagen."""
    return lambda name: json.loads((CHECKOUT / "tests" / "reference" / f"{name}.json").read_bytes())


@pytest.fixture(scope="session")
def public_data():
    """The folder of other people's data sets, which are not in the repository."""
    folder = CHECKOUT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"the public data sets are not in {folder}")
    return folder


@pytest.fixture(scope="session", autouse=True)
def builds(tmp_path_factory):
    """Keep compiled filters out of the user's own cache, or skip at a build with no compiler."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "compiled"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FORMULAGEN_CACHE", str(folder))
        if not toolchain.compilers():
            patch.setattr(toolchain, "build", lambda *_: pytest.skip("needs a C compiler"))
        yield


@pytest.fixture
def all_in_c(monkeypatch):
    """numpy takes over wherever C fails, which would hide a fault in C. Here it may only raise.

    Gives a list to which a test adds anything, to allow that for what is documented to use numpy.
    """
    allowed = []

    def forbid(owner, name, applies=lambda *_: True):
        original = getattr(owner, name)

        def guarded(*args, **options):
            found = original(*args, **options)
            if applies(*args) and not allowed:
                pytest.fail(f"numpy did a step of a compiled filter, in {name}")
            return found

        monkeypatch.setattr(owner, name, guarded)

    forbid(engine, "run_in_numpy")
    forbid(Engine, "execute", lambda self, *_: isinstance(self, engine.CompiledEngine))
    forbid(Online, "_in_numpy", lambda self, *_: isinstance(self, engine.CompiledOnline))
    return allowed


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in an empty folder: gives the exit status, the output and the errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        return stop.value.code, *capsys.readouterr()

    return run
