"""One suite for every implementation: each test's filters come from `make`."""

import warnings
import zlib
from importlib import import_module

import pytest

import formulagen as fg

from .models import NAMES

BACKENDS = {"numpy": lambda flt: flt, "compiled": lambda flt: fg.compile(flt)}
RULES = ["ekf", "sokf", "cdd2", "ukf"]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The filters take turns at a case that costs a build or is marked so. The others are slow."""
    for item in items:
        if not _has_its_turn(item):
            item.add_marker(pytest.mark.slow)


def _has_its_turn(item):
    params = getattr(getattr(item, "callspec", None), "params", {})
    chosen = params.get("name") or params.get("rule")
    by_turns = params.get("make") == "compiled" or item.get_closest_marker("by_turns")
    if not by_turns or "make" not in params or chosen is None:
        return True
    choices = NAMES if "name" in params else RULES
    case = item.name.replace(chosen, "", 1)
    return chosen == choices[zlib.crc32(case.encode()) % len(choices)]


def numpy_filter(name, *model, **options):
    """`name` is a shipped filter's, or a module. An H∞ filter has γ = 0 unless told otherwise."""
    module = import_module(f"formulagen.generated.{name}") if isinstance(name, str) else name
    bound = {"gamma": 0} if name in ("xhf", "uhf") else {}
    return module.Filter(*model, **bound | options)


@pytest.fixture(params=BACKENDS)
def make(request, all_in_c):
    """A compiled filter fails the test if numpy does any of its steps."""
    backend = BACKENDS[request.param]
    return lambda *args, **options: backend(numpy_filter(*args, **options))


@pytest.fixture(scope="session")
def make_numpy():
    """For models that only the numpy filters take, such as those that call float()."""
    return numpy_filter


@pytest.fixture(params=NAMES)
def name(request):
    return request.param


@pytest.fixture(params=RULES)
def rule(request):
    """One filter for each way of sampling a function."""
    return request.param


@pytest.fixture(autouse=True)
def _quick_builds(monkeypatch):
    monkeypatch.setenv("CFLAGS", "-O0")


@pytest.fixture(autouse=True)
def _no_unexpected_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield
