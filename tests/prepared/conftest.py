import pytest

from formulagen import toolchain
from formulagen.native import cache
from formulagen.prepared import runners, traced


@pytest.fixture(autouse=True)
def on_tapes(monkeypatch):
    """One build serves all tapes, so only the tests of straight code pay for one of their own."""
    monkeypatch.setattr(runners, "MOST_WRITTEN_OUT", 0)


@pytest.fixture
def no_libraries(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "_loaded", {})
    monkeypatch.setenv("FORMULAGEN_CACHE", str(tmp_path))


@pytest.fixture(params=["compiled code", "compiled tape", "Python code", "adaptive"])
def method(request, monkeypatch):
    """Each in turn is the quickest that is left."""
    if request.param == "compiled code":
        monkeypatch.setattr(runners, "MOST_WRITTEN_OUT", 2500)
    elif request.param == "Python code":
        request.getfixturevalue("no_libraries")
        if toolchain.compilers():
            monkeypatch.setenv("CC", "no-such-compiler")
    elif request.param == "adaptive":
        monkeypatch.setattr(traced, "MAX_NODES", 3)
    return request.param
