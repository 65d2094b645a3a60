import pytest

from formulagen import toolchain
from formulagen.native import cache


@pytest.fixture(autouse=True)
def _quick_builds(monkeypatch):
    monkeypatch.setenv("CFLAGS", "-O0")


@pytest.fixture
def optimised(monkeypatch):
    """As users build."""
    monkeypatch.delenv("CFLAGS")


@pytest.fixture
def built(monkeypatch, tmp_path):
    """The sources that get built, with a cache that starts empty."""
    sources, build = [], toolchain.build
    monkeypatch.setenv("FORMULAGEN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_loaded", {})
    monkeypatch.setattr(toolchain, "build", lambda s: sources.append("".join(s)) or build(s))
    return sources
