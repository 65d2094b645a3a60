"""`workers`: the same result, bit for bit, wherever f runs."""

import math
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import formulagen as fg

pytestmark = pytest.mark.filterwarnings("error::formulagen.DerivativeWarning")

X = np.linspace(0.5, 2, 6)
CALLS = [
    lambda w: fg.gradient(lambda v: np.sum(np.sin(v) * np.abs(v)), X, workers=w),
    lambda w: fg.hessian(lambda v: math.exp(v[0] * v[1]), X[:2], workers=w),
    lambda w: fg.jacobian(lambda v: np.cos(v * v[0]), X, vectorized=True, workers=w),
    lambda w: fg.derivative(np.tan, X, 2, workers=w),
]


def record(r):
    return r.value.tobytes(), r.error.tobytes(), r.evaluations, r.method


def assert_like_serial(workers):
    for call in CALLS:
        assert record(call(workers)) == record(call(None))


@pytest.mark.parametrize("workers", [2, map])
def test_processes_and_maps(workers):
    assert_like_serial(workers)


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_executors(kind):
    with kind(2) as executor:
        assert_like_serial(executor)


@pytest.mark.slow
def test_a_dask_cluster_even_if_a_worker_dies(tmp_path):
    distributed = pytest.importorskip("distributed")
    home, marker = os.getpid(), tmp_path / "died"

    def fatal(v):
        if os.getpid() != home and v[4] != X[4] and not marker.exists():
            marker.touch()
            os._exit(1)
        return math.fsum(np.sin(v))

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert record(CALLS[0](client)) == record(CALLS[0](None))
        survived = fg.gradient(fatal, X, workers=client)
    assert marker.exists()
    assert record(survived) == record(fg.gradient(fatal, X))
