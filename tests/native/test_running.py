"""Failures, threads, processes and interruptions."""

import _thread
import copy
import pickle
import signal
import threading
import time

import numpy as np
import pytest

import formulagen as fg
from formulagen.generated import cdd2, ekf
from formulagen.native import engine, job
from formulagen.runtime.filters import engine_of
from formulagen.runtime.filters.passes import forward_scan
from formulagen.runtime.filters.reading import read_series
from tests.filters.models import PENDULUM, close, readings, same, same_track


def test_nan_times_zero_is_still_nan_and_stays_in_its_track():
    flt = ekf.Filter(lambda x: x + 0 * np.sqrt(x), same, 1, 0.01, 1, 1)
    zs = np.ones((6, 5, 1))
    zs[2, 1] = -5
    track = fg.compile(flt).run(zs)
    assert track.failed.tolist() == [False, False, True, False, False, False]
    same_track(track, flt.run(zs))


def test_a_parameter_may_turn_nan():
    flt = ekf.Filter(lambda x, k: x + np.isnan(k), same, 1, 1, 0, 1, params={"k": 1.0})
    fast, change = fg.compile(flt), {"k": np.nan}
    fast.run([1.0])
    same_track(fast.with_params(change).run([1.0]), flt.with_params(change).run([1.0]))


def test_a_bearing_on_the_cut_keeps_its_side():
    def bearings(x):
        return np.arctan2(np.array([0 - x[1], -x[1] + 0, -x[1]]), x[0])

    flt = ekf.Filter(same, bearings, 1, 1, [-1, 0], 1)
    close(fg.compile(flt).update([0, 0, 0]).innovation, -bearings(np.array([-1.0, 0.0])))


def test_an_integer_that_no_double_holds_is_refused():
    fast = fg.compile(ekf.Filter(lambda x, k: x + k, same, 1, 1, 0, 1))
    with pytest.raises(fg.FormulagenError, match=r"2\*\*53"):
        fast.run([0, 0], inputs={"k": [0, 2**53 + 1]})


@pytest.mark.parametrize("table", [np.array([3.0, 5, 7]), [3, 5, 7]])
def test_an_input_as_an_index(table, all_in_c):
    fast = fg.compile(ekf.Filter(lambda x, k: x + table[k], same, 1, 1, 0, 1))
    close(fast.run([np.nan] * 3, inputs={"k": [2, 0, 1]}).x[:, 0], [7, 10, 15])
    fast.predict(inputs={"k": 1})
    close(fast.x, [5])
    with pytest.raises((fg.FormulagenError, IndexError), match="In predict, at step 1"):
        fast.predict(inputs={"k": 3})


def test_an_input_as_a_key_gets_its_cure():
    fast = fg.compile(ekf.Filter(lambda x, k: x + {0: 1, 1: 1}[k], same, 1, 1, 0, 1))
    with pytest.raises(fg.FormulagenError, match="Cure: look the entry up"):
        fast.run([0, 0], inputs={"k": [0, 1]})


def test_a_row_that_only_numpy_can_do_is_done_there(monkeypatch):
    """C has no complex root of zero, which cdd2 meets in the first row, forward and back."""
    rows, in_numpy = [], engine.run_in_numpy
    monkeypatch.setattr(engine, "run_in_numpy", lambda *a, stop: rows.append(in_numpy(*a, stop)))
    flt = cdd2.Filter(lambda x: x + np.sqrt(x * x) / 2, same, 1, 1, 0, 1, first="skip")
    same_track(fg.compile(flt).smooth(readings(4)), flt.smooth(readings(4)))
    assert len(rows) == 2


def test_complex_points_at_a_kink(all_in_c):
    flt = cdd2.Filter(lambda x: x + abs(x) / 2 + (x > 0) * x**2, same, 1, 1, 0, 1, first="skip")
    same_track(fg.compile(flt).smooth(readings(4)), flt.smooth(readings(4)))


def test_pieces_and_threads_change_no_bit(monkeypatch):
    fast, zs = fg.compile(ekf.Filter(*PENDULUM)), readings(21, 40, 1)
    whole = fast.smooth(zs, dt=0.1)
    monkeypatch.setattr(job, "_WORTH_THREADS", 0)
    monkeypatch.setattr(job, "_PIECE", 1e-6)
    monkeypatch.setattr(job, "cores", lambda: 3)
    same_track(fast.smooth(zs, dt=0.1), whole, 0)
    same_track(fast.smooth(zs, dt=0.1, workers=2), whole, 0)


def test_a_study_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    fast, zs = fg.compile(ekf.Filter(*PENDULUM)), readings(5, 10, 1)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(processes=False, **options) as client:
        same_track(fast.smooth(zs, dt=0.1, workers=client), fast.smooth(zs, dt=0.1), 0)


@pytest.mark.parametrize(
    "duplicate", [lambda f: pickle.loads(pickle.dumps(f)), copy.deepcopy, copy.copy]
)
def test_a_filter_of_lambdas_pickles_with_its_state(duplicate, all_in_c):
    fast = fg.compile(ekf.Filter(lambda x: x / 2, lambda x: x, 1, 1, 4, 1))
    fast.predict()
    other = duplicate(fast)
    other.predict()
    assert type(other) is type(fast)
    assert isinstance(other, ekf.Filter)
    close([fast.x, other.x], [[2], [1]])


class Tracker:
    def __init__(self):
        self.gain, self.history = 0.5, []
        self.fast = fg.compile(ekf.Filter(self.f, same, 1, 1, 4, 1))

    def f(self, x):
        return self.gain * x

    def step(self):
        self.fast.predict()
        self.history.append(self.fast.x.item())


@pytest.mark.parametrize("duplicate", [lambda t: pickle.loads(pickle.dumps(t)), copy.deepcopy])
def test_an_object_may_own_both_the_model_and_its_filter(duplicate, all_in_c):
    tracker = Tracker()
    for _ in range(12):
        tracker.step()
    other = duplicate(tracker)
    other.gain = 2**12
    other.step()
    close(other.history[-2:], [2**-10, 4])


def test_an_update_with_an_r_of_its_own_runs_in_c(all_in_c):
    flt = ekf.Filter(*PENDULUM)
    fast = fg.compile(flt)
    for R in (0.5, None, [[2.0]]):
        close(fast.update(0.3, R=R).S, flt.update(0.3, R=R).S)
    close(fast.P, flt.P)


def test_a_long_run_can_be_interrupted(request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    options = {"continuous": True, "substeps": 10_000}
    fast = fg.compile(ekf.Filter(lambda x: -np.sin(x), same, 1, 1, 1, 1, **options))
    timer, start = threading.Timer(0.1, _thread.interrupt_main), time.process_time()
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        fast.run(np.zeros(100_000), dt=1)  # minutes of work
    assert time.process_time() - start < 10


@pytest.mark.parametrize("x", [np.zeros((1, 3, 3)), np.zeros((1, 2, 2)), np.zeros((1, 3, 2), int)])
def test_no_pointer_to_an_array_of_another_shape_or_type(x):
    compiled = engine_of(fg.compile(ekf.Filter(*PENDULUM)))
    series = read_series(compiled.model, readings(3), dt=0.1)
    with pytest.raises(TypeError, match="shape"):
        compiled.execute(forward_scan(series, np.ones((1, 2)), np.eye(2)[None], {"x": x}), False)


def test_only_filters_compile():
    with pytest.raises(fg.FormulagenError, match="needs a filter"):
        fg.compile(same)
