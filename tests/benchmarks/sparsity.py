"""Calls, time and memory of sparse derivatives. Run: python tests/benchmarks/sparsity.py"""

import tracemalloc
import warnings

import numpy as np
from scipy import sparse
from scipy.optimize._numdiff import approx_derivative
from timing import best_time

import formulagen as fg


def band(n):
    return sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def bratu(u):
    return np.diff(u, 2, prepend=0, append=0) + np.exp(u)


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def rosenbrock_hessian(x):
    diagonal = np.r_[1200 * x[:-1] ** 2 - 400 * x[1:] + 2, 0] + np.r_[0, np.full(len(x) - 1, 200)]
    return sparse.diags_array([-400 * x[:-1], diagonal, -400 * x[:-1]], offsets=[-1, 0, 1])


def arrowhead(x):
    return x[0] * np.sum(x[1:] ** 2)


def arrowhead_hessian(x):
    edge = sparse.csr_array(2 * x[None, 1:])
    return sparse.block_array([[None, edge], [edge.T, 2 * x[0] * sparse.eye_array(len(x) - 1)]])


def black_box(f):
    return lambda x: f(np.frombuffer(memoryview(x), float).reshape(x.shape))


def measure(label, derivative, f, exact):
    """Prints the figures of `derivative(f)`, and returns its time."""
    calls = []
    tracemalloc.start()
    found = derivative(lambda x: calls.append(None) or f(x))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    seconds = best_time(lambda: derivative(f), 2)
    error = abs(found - exact).max() / abs(exact.tocsr()).max()
    print(f"{label}: {len(calls)} calls, {seconds:.3f} s, {peak / 1e6:.0f} MB, error {error:.0e}")
    return seconds


def jacobians(n=10_000):
    x, pattern = np.random.default_rng(0).uniform(0, 1, n), band(n)
    exact = pattern + sparse.diags_array(np.exp(x))
    print(f"Tridiagonal Jacobian, n = {n:,} (target: 40 calls and 200 MB with a pattern)")
    peer = measure(
        "  scipy's 3-point differences, as in least_squares",
        lambda f: approx_derivative(f, x, sparsity=pattern),
        bratu,
        exact,
    )
    for kind, f in (("numpy", bratu), ("black box", black_box(bratu))):
        for name, sparsity in (("given", pattern), ("detected", "detect")):
            ours = measure(
                f"  {kind}, {name}",
                lambda f, sparsity=sparsity: fg.jacobian(f, x, sparsity=sparsity).value,
                f,
                exact,
            )
            print(f"    {ours / peer:.1f} times scipy's time")


def hessians():
    for label, f, exact, n, given in (
        ("Rosenbrock", rosenbrock, rosenbrock_hessian, 3000, False),
        ("Arrowhead", arrowhead, arrowhead_hessian, 3000, False),
        ("Rosenbrock as a black box", black_box(rosenbrock), rosenbrock_hessian, 300, True),
    ):
        x, sparsity = np.random.default_rng(0).uniform(0, 1, n), band(n) if given else "detect"
        measure(
            f"Hessian of {label}, n = {n:,}",
            lambda f, x=x, sparsity=sparsity: fg.hessian(f, x, sparsity=sparsity).value,
            f,
            exact(x),
        )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "f cannot be traced")
    jacobians()
    hessians()
