"""A prepared function among changing arguments, globals, threads and processes."""

import copy
import errno
import functools
import os
import pickle
import tempfile
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import formulagen as fg
from formulagen.prepared import runners

TAPE = "compiled tape"
GAIN = 2.0


def counted(f):
    def wrapper(*args):
        wrapper.calls += 1
        return f(*args)

    wrapper.calls = 0
    return wrapper


@pytest.mark.parametrize("frozen", [False, True])
def test_new_numbers_in_args_cost_at_most_a_plain_call(frozen):
    f = counted(lambda x, k, w, n: k * w @ x**2 + n * x[0])
    p = fg.prepare(f, [1, 1], (1.0, np.ones(2), 1), frozen=frozen)
    f.calls = 0
    assert p.gradient([1, 2], 3.0, np.array([1.0, 2]), 5).tolist() == [11, 24]
    assert p.gradient([1, 2]).tolist() == [3, 4]
    assert f.calls == (0 if frozen else 2)


def test_other_arguments_trace_again():
    def f(x, w, count, how, settings):
        for _ in range(count):
            x = x * settings["gain"]
        return np.sum(w) * (x[0] if how == "first" else x[1])

    settings = {"gain": 2.0}
    p = fg.prepare(f, [0, 0], ([1.0], 1, "first", settings), frozen=True)
    assert p.gradient([0, 0]).tolist() == [2, 0]
    assert p.gradient([0, 0], [1.0, 2.0], 1, "first", settings).tolist() == [6, 0]
    assert p.gradient([0, 0], [1.0], 3, "first", settings).tolist() == [8, 0]
    assert p.gradient([0, 0], [1.0], 1, "last", settings).tolist() == [0, 2]
    settings["gain"] = 5.0
    assert p.gradient([0, 0]).tolist() == [5, 0] and p.method == TAPE


def test_indices_and_missing_numbers_in_args():
    def f(x, chosen, y):
        return np.nansum((x[chosen] - y) ** 2)

    chosen = np.array([0, 1])
    p = fg.prepare(f, np.zeros(3), (chosen, np.ones(2)), frozen=True)
    chosen[0] = 2
    assert p.gradient(np.zeros(3)).tolist() == [0, -2, -2]
    assert p.gradient(np.zeros(3), chosen, np.array([np.nan, 2])).tolist() == [0, -4, 0]


class Model:
    __slots__ = ("gain",)

    def __call__(self, x):
        return self.scaled(x)

    def scaled(self, x):
        return self.gain * x[0]


def test_a_changed_slope_is_noticed_although_the_value_stays(monkeypatch):
    gain, array, items, model, module = 2.0, np.array([2.0]), [2.0], Model(), types.ModuleType("m")
    model.gain = module.gain = 2.0
    functions = [
        lambda x: GAIN * x[0],
        lambda x: gain * x[0],
        lambda x: array @ x,
        functools.partial(lambda k, x: k[0] * x[0], items),
        model,
        lambda x: module.gain * x[0],
    ]
    prepared = [fg.prepare(f, [0.0]) for f in functions]
    assert [p.gradient([0])[0] for p in prepared] == [2] * 6
    monkeypatch.setitem(globals(), "GAIN", 3.0)
    gain = array[0] = items[0] = model.gain = module.gain = 3.0
    assert [(p.gradient([0])[0], p.method) for p in prepared] == [(3, TAPE)] * 6


def test_state_out_of_sight_shows_in_the_value(monkeypatch):
    monkeypatch.setenv("TEST_GAIN", "2")
    p = fg.prepare(lambda x: int(os.environ["TEST_GAIN"]) * x[0], [1.0])
    assert p.gradient([1]) == 2
    monkeypatch.setenv("TEST_GAIN", "3")
    assert p.gradient([1]) == 3 and p.method == TAPE


def test_rounding_at_a_root_is_not_taken_for_a_change():
    rng = np.random.default_rng(0)
    A, x = 1e9 * rng.normal(size=(30, 30)), rng.normal(size=30)
    b = A @ x
    p = fg.prepare(f := counted(lambda x: A @ x - b), x)
    f.calls = 0
    assert (p.jacobian(x) == A).all() and (f.calls, p.method) == (1, TAPE)


def test_a_test_of_type_is_not_traced():
    p = fg.prepare(lambda x: x[0] ** 2 if type(x) is np.ndarray else x[0], [0.0], frozen=True)
    assert_allclose(p.gradient([3.0]), [6])
    assert p.method == "adaptive"


def test_a_full_disk_leaves_python(no_libraries, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryDirectory", full)
    p = fg.prepare(np.prod, [1, 1])
    assert p.gradient([2, 3]).tolist() == [3, 2] and p.method == "Python code"


@pytest.mark.parametrize("duplicate", [lambda p: pickle.loads(pickle.dumps(p)), copy.deepcopy])
def test_a_lambda_survives_pickling(duplicate):
    p = duplicate(fg.prepare(lambda x, k: k * GAIN * x**2, [1.0], 5.0, sparse=True))
    assert p.jacobian([3.0]).toarray() == 60 and p.method == TAPE


def test_threads_get_their_own_fresh_results(monkeypatch):
    monkeypatch.setattr(runners, "_LONG", 0)  # so that the runs overlap
    p = fg.prepare(lambda x, k: k * np.sum(np.sin(x)), np.zeros(600), 1.0)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda k: p.gradient(np.full(600, k), k), np.arange(400.0)))
    for k, found in enumerate(results):
        assert_allclose(found, k * np.cos(k), 1e-14)
    assert p.method == TAPE


def test_f_may_overwrite_x_and_reuse_its_result():
    out = np.zeros(2)

    def f(x):
        x *= 2
        out[:] = x * x
        return out

    x = np.array([1.0, 2])
    p = fg.prepare(f, x)
    first = p.value(x)
    assert_allclose(p.jacobian(2 * x), np.diag(16 * x))
    assert first.tolist() == [4, 16] and x.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda p: p.jacobian(np.ones(3)), "prepared for shape"),
        (lambda p: p.jacobian(1.0), "prepared for shape"),
        (lambda p: p.jvp([1, 1], [1]), "v has shape"),
        (lambda p: p.jvp([1, 1], [1, np.nan]), "v must hold finite"),
        (lambda p: p.jacobian([1, np.inf]), "finite"),
        (lambda p: p.jacobian(np.array([1j, 1])), "real numbers"),
        (lambda p: p.gradient([1, 1]), "scalar f"),
        (lambda p: p.hessian([1, 1]), "scalar f"),
        (lambda p: fg.prepare(3, [1]), "must be a function"),
        (lambda p: fg.prepare(np.sin, []), "one or more"),
        (lambda p: fg.prepare(np.sin, [1], sparse="detect"), "True or False"),
        (lambda p: fg.prepare(lambda x: None, [1]), "returned None"),
    ],
)
def test_bad_input(misuse, message):
    with pytest.raises(fg.FormulagenError, match=message):
        misuse(fg.prepare(lambda x: 2 * x, [1, 1], sparse=True, frozen=True))
