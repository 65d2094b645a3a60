import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import formulagen as fg
from formulagen import toolchain
from formulagen.generated import ekf
from formulagen.native import cache
from formulagen.runtime.errors import NotCompilable
from tests.filters.models import WALK, close

SCRIPT = """
import sys, formulagen as fg
from formulagen.generated import ekf
fast = fg.compile(ekf.Filter(lambda x: x, lambda x: x, 1, 1, 0, 1))
print(round(fast.run([1.0]).x.item(), 4), "jinja2" in sys.modules, "sympy" in sys.modules)
"""


def answer(description="a library"):
    source = "int answer(void) { return 42; }"
    return cache.library(description, lambda: toolchain.build([source])).answer()


@pytest.mark.skipif(not toolchain.compilers(), reason="needs a C compiler")
def test_processes_that_build_at_once_then_share_one_private_entry(built, tmp_path):
    def run(_=None):
        return subprocess.check_output([sys.executable, "-c", SCRIPT], text=True).split()

    with ThreadPoolExecutor(2) as pool:
        assert [words[0] for words in pool.map(run, range(2))] == ["0.6667"] * 2
    assert run() == ["0.6667", "False", "False"]
    (entry,) = (tmp_path / "cache" / "native").iterdir()
    assert not (entry.stat().st_mode | entry.parent.stat().st_mode) & 0o077


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:999], lambda b: b[:-1] + b"?"])
def test_a_damaged_entry_is_built_again(damage, built, tmp_path):
    answer()
    (entry,) = (tmp_path / "cache" / "native").iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert answer() == 42  # the loaded copy is unharmed
    for _ in range(2):
        cache._loaded.clear()
        assert (answer(), len(built)) == (42, 2)


def test_a_folder_that_others_can_write_to_is_not_used(built, tmp_path):
    answer()
    (tmp_path / "cache" / "native").chmod(0o777)
    cache._loaded.clear()
    assert (answer(), len(built)) == (42, 2)


def test_no_cache_folder_is_no_obstacle(built, tmp_path):
    (tmp_path / "cache").write_text("a file in its place")
    assert answer() == 42


def test_the_oldest_entries_go(built, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MOST_ENTRIES", 2)
    for description in "abc":
        answer(description)
    assert len(os.listdir(tmp_path / "cache" / "native")) == 2


@pytest.mark.parametrize("compiler", ["", "false", "no-such-compiler"])
def test_without_a_compiler_the_error_says_how_to_get_one(compiler, built, monkeypatch):
    monkeypatch.setenv("CC", compiler)
    monkeypatch.setattr("shutil.which", lambda _: None)
    monkeypatch.setitem(sys.modules, "ziglang", None)
    with pytest.raises(NotCompilable, match="pip install ziglang"):
        fg.compile(ekf.Filter(*WALK))


@pytest.mark.parametrize("flags", ["-O2 -ffast-math", "-funsafe-math-optimizations", '"'])
def test_bad_flags_are_named(flags, monkeypatch):
    monkeypatch.setenv("CFLAGS", flags)
    with pytest.raises(NotCompilable, match="CFLAGS"):
        fg.compile(ekf.Filter(*WALK))


def test_threads_wait_for_one_build(built):
    fast = fg.compile(ekf.Filter(*WALK))
    with ThreadPoolExecutor(4) as pool:
        close([track.x for track in pool.map(fast.smooth, [[1, None]] * 4)], [[[2 / 3]] * 2] * 4)
    assert len(built) == 2


def test_the_compiler_from_pip(built, monkeypatch, tmp_path):
    pytest.importorskip("ziglang")
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("ZIG_GLOBAL_CACHE_DIR", str(tmp_path))
    close(fg.compile(ekf.Filter(*WALK)).run([[[1.0]]] * 2).x, [[[2 / 3]]] * 2)
