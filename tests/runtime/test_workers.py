import multiprocessing
import os
import pickle
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import formulagen as fg
from formulagen import FormulagenError
from formulagen.runtime.workers import mapper

# Work that falls back on this process warns, and must not pass for the work of workers.
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def scaled(workers, factor=3):
    with mapper(workers) as pool:
        assert pool.size >= 1
        return pool.map(lambda item: factor * item, range(40))


@pytest.mark.parametrize("workers", [None, 1, 2, np.int64(2), -1, map])
def test_a_closure_is_mapped_in_order(workers):
    assert scaled(workers) == list(range(0, 120, 3))


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor, multiprocessing.Pool])
def test_the_users_pool_takes_a_closure_and_stays_open(kind):
    with kind(2) as pool:
        assert scaled(pool) == scaled(pool.map) == scaled(None)


def test_processes_follow_a_change_of_function():
    with mapper(2) as pool:
        ids = pool.map(lambda _: os.getpid(), range(4))
        assert pool.map(lambda item: -item, [1, 2]) == [-1, -2]
    assert os.getpid() not in ids


def test_a_worker_serves_the_next_call_but_keeps_no_code_or_environment(tmp_path, monkeypatch):
    def report(_):
        import on_disk

        return os.getpid(), on_disk.value, os.environ.get("SETTING")

    def call(value):
        (tmp_path / "on_disk.py").write_text(f"value = {value}")
        with mapper(2) as pool:
            return pool.map(report, [0])[0]

    monkeypatch.syspath_prepend(tmp_path)
    pid, *_ = call(1)
    assert call(22) == (pid, 22, None)
    monkeypatch.setenv("SETTING", "new")
    assert call(22)[2] == "new"


@pytest.mark.parametrize("ending", ["", "os._exit(0)"])
def test_no_worker_outlives_the_program(ending, tmp_path):
    script = f"""
        import os, threading, time
        from formulagen.runtime.workers import mapper

        with mapper(2) as pool:
            pool.map(lambda t: threading.Thread(target=time.sleep, args=[t]).start(), [999, 999])
        {ending}
    """
    assert run_script(tmp_path, script=script) == ""  # it waits for all who hold standard error


def test_an_exception_reaches_the_caller():
    with mapper(2) as pool, pytest.raises(ZeroDivisionError):
        pool.map(lambda item: 1 / item, [1, 0])


def test_a_dead_process_is_reported():
    with mapper(2) as pool, pytest.raises(FormulagenError, match="died"):
        pool.map(lambda _: os._exit(1), [1])


def test_a_function_that_cannot_travel_is_explained():
    lock = threading.Lock()
    with (
        mapper(lambda function, items: pickle.dumps(function)) as pool,
        pytest.raises(FormulagenError, match="cannot be sent"),
    ):
        pool.map(lambda _: lock.locked(), [1])


@pytest.mark.parametrize("workers", [0, -2, 10**6, 2.0, "2", True, lambda function, items: []])
def test_bad_workers_are_refused(workers):
    with pytest.raises(FormulagenError, match="workers"):
        scaled(workers)


def test_an_item_that_cannot_travel_is_explained():
    with mapper(2) as pool, pytest.raises(FormulagenError, match="cannot be sent"):
        pool.map(str, [(k for k in [0])])


def test_an_exception_stops_the_work_and_leaves_the_workers_usable():
    start = time.monotonic()
    with mapper(2) as pool:
        with pytest.raises(ZeroDivisionError):
            pool.map(lambda item: time.sleep(100 * item) or 1 / item, [0, 1])
        assert pool.map(lambda _: os.getpid(), [0]) != [os.getpid()]
    assert time.monotonic() - start < 100


def test_a_function_that_cannot_travel_runs_here():
    steps = (k for k in [0])
    with pytest.warns(RuntimeWarning, match="without workers.*generator") as caught:
        found = fg.gradient(lambda x: x @ x + steps.gi_running, [1.0, 2.0], workers=2)
    assert found.value == pytest.approx([2, 4]) and len(caught) == 1


def test_a_setting_inside_a_library_is_not_lost(monkeypatch):
    monkeypatch.setattr(textwrap, "scale", 3.0, raising=False)
    with pytest.warns(RuntimeWarning, match="another value"):
        found = fg.gradient(lambda x: getattr(textwrap, "scale", 1) * x @ x, [1.0, 2.0], workers=2)
    assert found.value == pytest.approx([6, 12])


def test_every_core_means_those_that_the_process_may_use(monkeypatch):
    for count in 3, 384:
        monkeypatch.setattr(os, "sched_getaffinity", lambda _, n=count: range(n), raising=False)
        with mapper(-1) as pool, mapper(count) as same:
            assert pool.size == same.size == count


def test_a_cluster_gets_the_function_once():
    distributed = pytest.importorskip("distributed")
    sent, data = [], np.ones(250_000)

    class Table:
        def __reduce__(self):
            sent.append(1)
            return np.array, (data,)

        def __getitem__(self, index):
            return data[index]

    table = Table()
    options = {"processes": False, "n_workers": 2, "dashboard_address": None}
    with distributed.Client(**options) as client:
        found = fg.gradient(
            lambda x: table[0] * x @ x, np.arange(6.0), workers=client, method="complex"
        )
    assert found.value == pytest.approx(2 * np.arange(6)) and len(sent) == 1


def run_script(folder, **files):
    for name, text in files.items():
        (folder / f"{name}.py").write_text(textwrap.dedent(text))
    command = [sys.executable, "-W", "error::RuntimeWarning", "script.py"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=50)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_script_needs_no_guard_and_workers_see_its_modules_as_they_are_now(tmp_path):
    model = """
        import dataclasses, enum, functools, xml.dom
        print("imported")
        gain = shift = 1

        class Mode(enum.Enum):
            ON = 1

        @dataclasses.dataclass
        class Settings:
            mode: Mode = Mode.ON
            power = 1

            @functools.cached_property
            def exponent(self):
                return self.power

        def f(x):
            import settings
            print("called")
            one = xml.dom.Node.ELEMENT_NODE
            return gain * x ** Settings().exponent + settings.offset + shift * one
    """
    script = """
        import os, model, settings
        from formulagen.runtime.workers import mapper

        def g(x):
            model.shift = x
            return model.f(x)

        os.fork = None
        for model.gain, model.Settings.power, settings.offset in (2, 2, 100), (3, 3, 200):
            with mapper(2) as pool:
                print(pool.map(g, [2, 3]))
    """
    output = run_script(tmp_path, model=model, settings="offset = 0", script=script)
    assert output == "imported\n[110, 121]\n[226, 284]\n"


def test_caches_go_with_their_entries_and_locks_are_made_anew(tmp_path):
    script = """
        import functools, os, threading
        from formulagen.runtime.workers import mapper

        lock = threading.RLock()

        @functools.cache
        def settings():
            return {"gain": 1}

        @functools.lru_cache(typed=True)
        def origin(name, *, scale):
            return os.getpid()

        @functools.lru_cache
        def factorial(n):
            return n * factorial(n - 1) if n else 1

        def f(n):
            with lock:
                return settings()["gain"] * factorial(n), origin("a", scale=2) == os.getppid()

        settings()["gain"] = 10
        f(2)
        with lock, mapper(2) as pool:
            print(pool.map(f, [2, 4]))
    """
    assert run_script(tmp_path, script=script) == "[(20, True), (240, True)]\n"


def test_built_modules_go_to_workers():
    forward, built = fg.build(points="0,1,2"), fg.build(filter="ekf", points="0,1")

    def f(x):
        track = built.Filter(1, 1, 1, 1, 0, 1).run([x])
        return forward.derivative(lambda t: t * t, x), track.x.item()

    with mapper(2) as pool:
        assert pool.map(f, [3.0]) == [f(3.0)]


def test_a_lock_that_another_thread_holds_does_not_reach_the_workers(monkeypatch):
    monkeypatch.setattr(textwrap, "lock", threading.Lock(), raising=False)
    with textwrap.lock, mapper(2) as pool:
        assert pool.map(lambda _: hasattr(textwrap, "lock"), [0]) == [False]


def test_an_emitted_filter_has_workers_with_numpy_alone(cli, tmp_path):
    assert not cli("emit", "--filter", "ekf", "-o", "mine")[0]
    script = """
        import sys
        sys.modules["cloudpickle"] = sys.modules["formulagen"] = None
        import numpy as np, mine

        def f(x):
            return gain * np.sin(x)

        gain, zs = 0.9, np.arange(12.0).reshape(4, 3, 1)
        flt = mine.Filter(f, lambda x: x, 1, 1, 0, 1)
        print(np.array_equal(flt.run(zs, workers=2).x, flt.run(zs).x))
    """
    assert run_script(tmp_path, script=script) == "True\n"
