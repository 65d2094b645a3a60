"""What is traced, what is frozen, and what is refused."""

import dataclasses
import functools
import itertools
import types

import numpy as np
import pytest
from scipy.special import gammainc

import formulagen as fg
from formulagen.generated import ekf, ukf
from formulagen.native import online
from formulagen.runtime.errors import NotCompilable
from tests.filters.models import close, readings, same, same_track

GAIN = 0.5


def walk(f=same, h=same, Q=1, **options):
    return ukf.Filter(f, h, Q, 1, 1.0, 1, **options)


def looping(x):
    while x[0] > 1:
        x = x / 2
    return x


def swallowing(x):
    try:
        return x * int(x[0])
    except Exception:
        return x


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"f": looping}, r"f cannot be compiled.*128 paths.*line \d+.*while x\[0\] > 1.*np\.where"),
        ({"f": swallowing}, "branches"),
        ({"h": lambda x: gammainc(2, abs(x))}, r"h cannot be compiled.*gammainc.*line \d+"),
        ({"h": lambda x: np.array([float(x[0])])}, "float"),
        ({"Q": lambda x: float(x[0])}, "Q cannot be compiled"),
    ],
)
def test_what_cannot_be_traced_is_refused_with_its_line(model, message):
    with pytest.raises(NotCompilable, match=message):
        fg.compile(walk(**model))


def test_a_branch_on_the_type_is_caught_by_the_check():
    def f(x):
        return abs(x) if isinstance(x, np.ndarray) else x  # the same where the filter starts

    with pytest.raises(NotCompilable, match=r"at x = .* another result than for a plain array"):
        fg.compile(walk(f))


def test_so_is_one_in_the_noise():
    with pytest.raises(NotCompilable, match="Q cannot be compiled: it gives another result"):
        fg.compile(walk(Q=lambda q: q if np.isscalar(q) else 2 * q, params={"q": 1.0}))


def test_a_model_with_a_memory_is_refused():
    count = itertools.count()
    with pytest.raises(NotCompilable, match="two results"):
        fg.compile(walk(lambda x: x + 1e-12 * next(count)))


def test_inputs_must_be_numbers():
    fast = fg.compile(walk(lambda x, mode=None: x))
    with pytest.raises(NotCompilable, match="only real numbers"):
        fast.run([1.0], inputs={"mode": "fast"})


def test_bits_of_a_number_are_not_taken_for_truths():
    fast = fg.compile(walk(lambda x, flags: x + (flags & 1)))
    with pytest.raises(NotCompilable, match="bitwise"):
        fast.run([1.0, 1.0], inputs={"flags": [1, 2]})


def test_a_huge_model_is_refused_at_once():
    with pytest.raises(NotCompilable, match="up to 256"):
        fg.compile(ekf.Filter(same, same, 1, 1, np.zeros(300), 1))


def test_new_parameters_inputs_and_constants_build_nothing(built, all_in_c):
    def f(x, a, b, u):
        return a * x**b + u

    fast = fg.compile(walk(f, params={"a": 0.5, "b": 2}))
    fast.run(readings(3), inputs={"u": 1})
    changed = {"a": -0.1, "b": 3}
    found = fast.with_params(changed).run(readings(4), inputs={"u": readings(4)})
    same_track(found, walk(f, params=changed).run(readings(4), inputs={"u": readings(4)}))
    fg.compile(walk(f, Q=7, params=changed))
    assert len(built) == 1


def test_only_the_parameter_that_steers_the_code_is_frozen(built, all_in_c):
    def f(x, rounds, a):
        for _ in range(rounds):
            x = a * x
        return x

    fast = fg.compile(walk(f, params={"rounds": 2, "a": 0.5}))
    for params, expected, count in [({"a": 3.0}, 9, 1), ({"rounds": 3}, 0.125, 2)]:
        close(fast.with_params(params).run([np.nan]).x, [[expected]])
        assert len(built) == count


def test_a_changed_global_is_seen_before_and_after_compiling(monkeypatch, all_in_c):
    def f(x):
        return np.where(x > 100, x, GAIN * x)

    fast = fg.compile(walk(f))
    close(fast.run([np.nan]).x, [[0.5]])
    monkeypatch.setitem(globals(), "GAIN", 0.25)
    close(fast.run([np.nan]).x, [[0.25]])
    close(fg.compile(walk(f)).run([np.nan]).x, [[0.25]])
    monkeypatch.setitem(globals(), "GAIN", 0.5)
    fast.predict()
    close(fast.x, [0.5])


def test_a_value_that_changes_at_each_online_step_is_left_to_numpy(built, monkeypatch):
    monkeypatch.setattr(online, "_MOST_CHANGES", 2)
    push = [0.0]
    fast = fg.compile(walk(lambda x: x + push[0]))
    for push[0] in range(1, 6):
        fast.predict()
    close(fast.x, [16])
    assert len(built) == 3


def changes():
    """Functions of the state, each with a change that it feels."""
    array, table, space = np.ones(1), {"a": {"b": 1.0}}, types.SimpleNamespace(g=1.0)
    settings, source = functools.cache(lambda: {"a": 0.9}), [0.9]
    cached = functools.cache(lambda: source[0])
    plant = dataclasses.make_dataclass("Plant", ["gain"])(1.0)

    def refill():
        source[0] = 0.5
        cached.cache_clear()

    return {
        "array": (lambda x: x * array, lambda: array.fill(2)),
        "dict": (lambda x: x * table["a"]["b"], lambda: table["a"].update(b=2.0)),
        "attribute": (lambda x: x * space.g, lambda: setattr(space, "g", 2.0)),
        "dataclass": (lambda x: x * plant.gain, lambda: setattr(plant, "gain", 2.0)),
        "cached dict": (lambda x: settings()["a"] * x, lambda: settings().update(a=0.5)),
        "cleared cache": (lambda x: cached() * x, refill),
        "threshold": (lambda x: np.minimum(x, 9 * source[0]), lambda: source.insert(0, 0.15)),
    }


@pytest.mark.parametrize("case", changes())
def test_a_change_is_seen_by_the_next_series_and_the_next_step(case, all_in_c):
    f, change = changes()[case]
    fast, stepped = fg.compile(walk(f)), fg.compile(walk(f))
    before = fast.run(np.ones(5))
    stepped.predict()
    change()
    same_track(fast.run(np.ones(5)), after := walk(f).run(np.ones(5)))
    assert after.x[-1] != before.x[-1]
    stepped.x, stepped.P = 1, 1
    stepped.predict()
    close(stepped.P, walk(f).run([np.nan]).P[0])


def test_a_frozen_filter_does_not_call_the_model_again(all_in_c):
    calls = []
    fast = fg.compile(walk(lambda x: calls.append(x) or x / 2), frozen=True)
    calls.clear()
    fast.run([1.0])
    fast.predict()
    fast.update(1.0)
    assert not calls
    with pytest.raises(fg.FormulagenError, match="frozen must be"):
        fg.compile(walk(), frozen="no")
