"""Input that is too large is refused before anything of its size squared is allocated."""

import tracemalloc

import numpy as np
import pytest

import formulagen as fg
from formulagen.generated import ekf, ukf

LONG = np.ones(20_000)


def walk(module=ekf, **changes):
    parts = {"f": lambda x: x, "h": lambda x: x, "Q": 1, "R": 1, "x0": 0, "P0": 1}
    return module.Filter(**parts | changes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: walk().run(LONG[None]), r"20,000 measurements.*10,000.*transposed"),
        (lambda: walk(ukf).smooth(LONG[None, None]), "transposed"),
        (lambda: fg.energy(walk(R=lambda r: r), LONG[None], {"r": 1}), "transposed"),
        (lambda: walk().update(LONG), "20,000 measurements"),
        (lambda: walk().update(LONG * np.nan), "20,000 measurements"),
        (lambda: walk(ukf, x0=LONG), "20,000 states.*smaller"),
        (lambda: walk(x0=np.ones((2, 20_000))), "states.*transposed"),
        (lambda: walk(R=LONG), "R has 20,000"),
        (lambda: walk(Q=lambda: LONG, f=lambda x, noise: x + noise[0]).predict(), "Q has 20,000"),
        (lambda: fg.gradient(np.sum, np.ones(1_000_001)), "1,000,000"),
        (lambda: fg.jacobian(np.sin, LONG), "400,000,000 entries.*use derivative"),
        (lambda: fg.hessian(np.sum, LONG), "5,000"),
        (lambda: fg.hessian(np.sin, LONG[:1000]), "entries"),
    ],
)
def test_too_large(call, message):
    tracemalloc.start()
    try:
        with pytest.raises(fg.FormulagenError, match=message):
            call()
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_many_tracks_and_many_points_are_no_large_model():
    assert walk(x0=LONG[:, None]).run(LONG[:, None, None]).x.shape == (20_000, 1, 1)
    assert fg.derivative(np.sin, LONG).value == pytest.approx(np.cos(LONG))
