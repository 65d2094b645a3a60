"""Prepared functions beside JAX, CasADi and autograd: the CPU time of one call, and the ratio.

Every result is first compared with an independent one. A problem is f(x, xp), where xp stands for
numpy. Run it on one BLAS thread, since idle ones count as CPU time:

    OPENBLAS_NUM_THREADS=1 python tests/benchmarks/prepared.py [orbit rosenbrock ...]
"""

import os
import sys
import tempfile
import time
from types import SimpleNamespace

import autograd.numpy
import casadi
import jax
import numpy as np
import scipy.sparse as sp
from scipy import optimize
from timing import best_time, best_times, digits

import formulagen as fg

jax.config.update("jax_enable_x64", True)


def race(label, exact, ours, **peers):
    """Each contender is a function of no arguments, or a pair of one and what makes it dense."""
    works = {}
    for name, entry in {"formulagen": ours, **peers}.items():
        work, unpack = entry if isinstance(entry, tuple) else (entry, np.asarray)
        assert digits(unpack(work()), exact) > (4 if "L-BFGS" in label else 11), name
        start = time.perf_counter()
        work()
        works[name] = work, max(1, int(0.005 / (time.perf_counter() - start)))

    def repeated(work, count):
        def run():
            for _ in range(count):
                work()

        return run

    times = best_times(*(repeated(*pair) for pair in works.values()))
    times /= [count for _, count in works.values()]
    print(label)
    for name, seconds in zip(works, times, strict=True):
        print(f"  {name:14}{1e6 * seconds:12.2f} µs   ratio {seconds / times[0]:.2f}")


def prepared(f, x, kind, **options):
    """The call, and one without `frozen`."""
    calls = []
    for frozen in (True, False):
        start = time.process_time()
        method = getattr(p := fg.prepare(f, x, frozen=frozen, **options), kind)
        method(x)
        if frozen:
            print(f"{p.method}, set up in {time.process_time() - start:.2f} s and the compiler's")
        calls.append(lambda method=method: method(x))
    return calls


def in_jax(f, operator):
    function = jax.jit(operator(lambda x: f(x, jax.numpy)))
    return lambda x: np.asarray(function(x))


def in_casadi(f, x0, kind):
    """Its virtual machine, called through its buffers, which is its quickest call from Python."""

    def concatenate(parts, axis=0):
        return (casadi.horzcat if axis else casadi.vertcat)(*parts)

    xp = SimpleNamespace(sum=casadi.sum1, concatenate=concatenate, sqrt=casadi.sqrt)
    x = casadi.SX.sym("x", len(x0))
    d = getattr(casadi, kind)(f(x, xp), x)
    d = d[0] if kind == "hessian" else d
    function = casadi.Function("f", [x], [d])
    (memory, run), slots, y = function.buffer(), x0.copy(), np.zeros(d.nnz())
    memory.set_arg(0, memoryview(slots))
    memory.set_res(0, memoryview(y))

    def work(keep=(memory, function)):
        slots[:] = x0
        run()
        return y

    places = d.sparsity().get_triplet()
    return work, lambda y: sp.coo_array((y, places), shape=d.shape).toarray().squeeze()


def rosen(x, xp=np):
    return xp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def orbit():
    def f(x, xp=np):  # two bodies and J2
        q = xp.sum(x[:3] ** 2)
        k, z = 1.5 * 1.08263e-3 * 6378.137**2 / q, 5 * x[2] ** 2 / q
        pull = -398600.4 / q / xp.sqrt(q)
        plane, axis = pull * (1 + k * (1 - z)) * x[:2], pull * (1 + k * (3 - z)) * x[2:3]
        return xp.concatenate([x[3:], plane, axis])

    x = np.array([7000.0, 100, 1200, 0.1, 7.4, 1])
    (ours, unfrozen), peer = prepared(f, x, "jacobian"), in_jax(f, jax.jacfwd)
    peers = {"JAX": lambda: peer(x), "CasADi": in_casadi(f, x, "jacobian")}
    race("Jacobian of an orbit", peer(x), ours, **peers, unfrozen=unfrozen)
    report_plain(f, x)


def report_plain(f, x):
    print(f"  {'f itself':14}{1e4 * best_time(lambda: [f(x) for _ in range(100)]):12.2f} µs")


def rosenbrock():
    x = np.random.default_rng(0).uniform(0.5, 1.5, 1000)
    (ours, unfrozen), peer = prepared(rosen, x, "gradient"), in_jax(rosen, jax.grad)
    peers = {"CasADi": in_casadi(rosen, x, "gradient"), "JAX": lambda: peer(x)}
    race("Rosenbrock's gradient", optimize.rosen_der(x), ours, **peers, unfrozen=unfrozen)
    report_plain(rosen, x)

    ours, peer = prepared(rosen, x, "hessian", sparse=True)[0], in_jax(rosen, jax.hessian)
    peers = {"CasADi": in_casadi(rosen, x, "hessian"), "JAX": lambda: peer(x)}
    race("its sparse Hessian", optimize.rosen_hess(x), (ours, sp.csr_array.toarray), **peers)


def bratu(m=100):
    def f(x, xp=np):
        u, edge = x.reshape((m, m)), np.zeros((1, m))
        a, b = xp.concatenate([edge, u, edge], 0), xp.concatenate([edge.T, u, edge.T], 1)
        r = 4 * u - a[2:] - a[:-2] - b[:, 2:] - b[:, :-2] - 6 / (m + 1) ** 2 * xp.exp(u)
        return r.ravel()

    x, probe = np.random.default_rng(0).random((2, m * m))
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(m, m))
    exact = sp.csr_array(sp.kronsum(line, line) - sp.diags_array(6 / (m + 1) ** 2 * np.exp(x)))
    rows, columns = exact.nonzero()
    colours = (np.arange(m * m) // m + 2 * (np.arange(m * m) % m)) % 5  # the fewest possible
    seeds, picks = 1.0 * (colours == np.arange(5)[:, None]), colours[columns] * m * m + rows

    def coloured(f):
        push = jax.vmap(lambda x, v: jax.jvp(f, (x,), (v,))[1], (None, 0))
        return lambda x: push(x, seeds).ravel()[picks]

    (ours, unfrozen), peer = prepared(f, x, "jacobian", sparse=True), in_jax(f, coloured)
    race(
        "Sparse Jacobian of Bratu's problem",
        exact @ probe,
        (ours, lambda J: J @ probe),
        JAX=(lambda: peer(x), lambda values: sp.coo_array((values, (rows, columns))) @ probe),
        unfrozen=(unfrozen, lambda J: J @ probe),
    )
    report_plain(f, x)


def minimize():
    x = np.full(100, 0.5)

    def solving(f, jac):
        return lambda: optimize.minimize(f, x, method="L-BFGS-B", jac=jac).x

    p, gradient = fg.prepare(rosen, x, frozen=True), in_jax(rosen, jax.grad)
    both = in_jax(rosen, lambda f: lambda x: jax.numpy.append(jax.grad(f)(x), f(x)))
    peers = {
        "JAX": solving(rosen, gradient),
        "JAX, one call": solving(lambda x: ((y := both(x))[-1], y[:-1]), True),
        "f in numpy": solving(rosen, p.gradient),
    }
    race("A whole run of L-BFGS-B", np.ones(100), solving(p.value, p.gradient), **peers)


def logistic():
    rng = np.random.default_rng(0)
    X, x = rng.normal(size=(10_000, 20)), rng.normal(size=20) / 4
    y = 1.0 * (rng.random(len(X)) < 1 / (1 + np.exp(-X @ x)))

    def f(x, xp=np):
        s = xp.dot(X, x)
        return xp.sum(xp.log1p(xp.exp(s)) - s * y)

    (ours, unfrozen), peer = prepared(f, x, "gradient"), in_jax(f, jax.grad)
    reverse = autograd.grad(lambda x: f(x, autograd.numpy))
    peers = {
        "complex steps": lambda: fg.gradient(f, x, method="complex").value,
        "fg.gradient": lambda: fg.gradient(f, x).value,
        "JAX": lambda: peer(x),
        "autograd": lambda: reverse(x),
    }
    exact = (1 / (1 + np.exp(-X @ x)) - y) @ X
    race("Gradient of a logistic likelihood", exact, ours, **peers, unfrozen=unfrozen)
    report_plain(f, x)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["FORMULAGEN_CACHE"]:
        for name in sys.argv[1:] or ["orbit", "rosenbrock", "bratu", "minimize", "logistic"]:
            globals()[name]()
