import pytest
from numpy.testing import assert_allclose

from formulagen.cli.tracking import engine
from formulagen.native import engine as compiled

DATA = "z,u\n1,0\nNA,1\n4,2\n-1,0\n"
UNTRACEABLE = "def h(x):\n    return x * int(x[0] / 99 + 1.5)\n"


@pytest.fixture
def compilations(monkeypatch):
    """Let compiling pay from four rows on, and list the filters that are compiled."""
    seen, compile = [], compiled.compile
    monkeypatch.setattr(engine, "_BREAK_EVEN_STEPS", 4)
    monkeypatch.setattr(compiled, "compile", lambda flt: seen.append(flt) or compile(flt))
    return seen


def test_only_long_work_is_compiled(run, compilations):
    run("filter", "z\n1\n")
    slow = run("filter --no-compile", DATA)
    assert not compilations
    assert_allclose(run("filter", DATA).table, slow.table, rtol=1e-12)
    assert len(compilations) == 1


def test_a_compiled_fit_is_the_same(run, compilations):
    fast, slow = run("fit --positive r", DATA), run("fit --positive r --no-compile", DATA)
    assert compilations and (fast.code, fast.out) == (0, slow.out)


def test_what_cannot_be_compiled_runs_in_numpy(run, compilations):
    outcome = run("filter", DATA, UNTRACEABLE)
    assert len(outcome.table) == 4 and "Note: running in numpy" in outcome.err
    assert run("filter --compile", DATA, UNTRACEABLE).code == 2
