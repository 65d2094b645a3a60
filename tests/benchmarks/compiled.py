"""Compiled filters against dynamax (JAX), filterpy and the numpy filters.

python tests/benchmarks/compiled.py [speed] [build] [chain]

Steps are timed by the wall clock, since both sides may use several cores.
"""

import functools
import os
import subprocess
import sys
import tempfile
import time
from unittest import mock

import numpy as np

import formulagen as fg
from formulagen import toolchain
from formulagen.generated import ekf, ukf

with mock.patch.object(sys, "argv", sys.argv[:1]):
    import filters as models

STEPS, FEW_STEPS, TRACKS, BATCH_STEPS, FIT_STEPS = 10_000, 1000, 1000, 200, 2000

FRESH_PROCESS = """
import os, time, formulagen as fg, filters as models
flt = models.ours(models.{module}, models.{model}())
cpu = lambda: time.process_time() + sum(os.times()[2:4])  # with the compiler's
start = cpu()
fg.compile(flt)
print(cpu() - start)
"""


def microseconds(work, steps, seconds=0.5):
    """For each step: the best of the runs that fit in this time, after one to warm up."""
    work()
    times = []
    while sum(times) < seconds or len(times) < 2:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return 1e6 * min(times) / steps


def report(label, mine, theirs, peer, target=None):
    goal = f" (target {target})" if target else ""
    print(f"  {label:<24}{mine:8.3f} us; {peer:<9}{theirs:8.2f} us; {theirs / mine:6.1f}x{goal}")


def dynamax_functions(make):
    """The same model, with jax.numpy for numpy, in dynamax's filters."""
    import jax
    from dynamax import nonlinear_gaussian_ssm as ssm

    jax.config.update("jax_enable_x64", True)
    model = make()

    def in_jax(function):
        def traced(x):
            with mock.patch.object(models, "np", jax.numpy):
                return function(x)

        return traced

    # dynamax starts with an update, as first="update" does.
    params = ssm.ParamsNLGSSM(
        model.x0, model.P0, in_jax(model.f), model.Q, in_jax(model.h), model.R
    )
    stored = ["filtered_means", "filtered_covariances"]

    def extended(zs):
        return ssm.extended_kalman_filter(params, zs, output_fields=stored)

    def unscented(zs):
        points = ssm.UKFHyperParams(1.0, 2, 0)
        return ssm.unscented_kalman_filter(params, zs, points, output_fields=stored)

    def energy(scales, zs):
        Q, R = scales[0] * model.Q, scales[1] * model.R
        scaled = params._replace(dynamics_covariance=Q, emission_covariance=R)
        return -ssm.extended_kalman_filter(scaled, zs, output_fields=[]).marginal_loglik

    def waiting(function):
        compiled = jax.jit(function)
        return lambda *args: jax.block_until_ready(compiled(*args))

    return map(waiting, (extended, unscented, jax.vmap(extended), jax.value_and_grad(energy)))


def speed(make):
    model = make()
    zs = models.simulate(model, STEPS)
    extended, unscented, batched, gradient = dynamax_functions(make)
    print(f"{model.name}, per step:")
    for module, peer, slow in ((ekf, extended, models.peer_ekf), (ukf, unscented, models.peer_ukf)):
        fast = fg.compile(models.ours(module, model, first="update"), frozen=True)
        name = module.__name__[-3:]
        np.testing.assert_allclose(fast.run(zs).x, peer(zs).filtered_means, rtol=1e-3, atol=1e-3)
        mine = microseconds(lambda fast=fast: fast.run(zs), STEPS)
        report(name, mine, microseconds(lambda peer=peer: peer(zs), STEPS), "dynamax", 10)
        report("", mine, microseconds(lambda slow=slow: slow(model, zs[:500]), 500), "filterpy")
        runs = (functools.partial(run, zs[:FEW_STEPS]) for run in (fast.run, peer))
        report(f"{name}, {FEW_STEPS} steps", *(microseconds(r, FEW_STEPS) for r in runs), "dynamax")

    fast = fg.compile(models.ours(ekf, model), frozen=True)
    batch = np.tile(zs[:BATCH_STEPS], (TRACKS, 1, 1))
    times = (
        microseconds(lambda run=run: run(batch), batch[..., 0].size) for run in (fast.run, batched)
    )
    report(f"ekf, {TRACKS} tracks", *times, "vmap", 3)

    noise = (lambda q: q * model.Q), (lambda r: r * model.R)
    at, short = {"q": 1.0, "r": 1.0}, zs[:FIT_STEPS]
    fitted = ekf.Filter(model.f, model.h, *noise, model.x0, model.P0, params=at)
    fitted = fg.compile(fitted, frozen=True)
    mine = microseconds(lambda: fg.energy(fitted, short, at, order=1), FIT_STEPS)
    theirs = microseconds(lambda: gradient(np.ones(2), short), FIT_STEPS)
    report("energy and gradient", mine, theirs, "jax", 10)

    mine, theirs = (
        microseconds(lambda flt=flt: models.online(flt.with_params({}), zs[:500]), 500)
        for flt in (fg.compile(models.ours(ekf, model)), models.ours(ekf, model))
    )
    report("ekf, online, not frozen", mine, theirs, "numpy")


def build():
    print("fg.compile in a new process, CPU time (targets: 1 s, and 50 ms from the cache):")
    for model in ("pendulum", "turn"):
        for module in ("ekf", "ukf"):
            command = [sys.executable, "-c", FRESH_PROCESS.format(module=module, model=model)]
            first, again = (
                float(subprocess.check_output(command, cwd=os.path.dirname(__file__) or "."))
                for _ in range(2)
            )
            print(f"  {model} {module}: {first:.2f} s, cached {1e3 * again:.0f} ms")


def masses(x, dt=0.01):
    """A chain of masses on stiffening springs."""
    position, velocity = x[::2], x[1::2]
    stretch = np.diff(position, prepend=0.0, append=0.0)
    force = np.diff(stretch + 0.1 * stretch**3) - 0.1 * np.sin(velocity)
    return np.stack([position + dt * velocity, velocity + dt * force], axis=1).ravel()


def chain():
    print("a chain with each position measured, per step:")
    for n in (10, 30, 100):
        zs = np.random.default_rng(0).normal(0, 0.3, (6000 // n, n // 2))
        for module in (ekf, ukf):
            flt = module.Filter(masses, lambda x: x[::2], 1e-3, 0.1, np.sin(np.arange(n)), 0.1)
            start = time.perf_counter()
            with mock.patch.object(toolchain, "build", wraps=toolchain.build) as building:
                fast = fg.compile(flt, frozen=True)
            seconds = time.perf_counter() - start
            lines = "".join(building.call_args.args[0]).count("\n")
            np.testing.assert_allclose(fast.run(zs).x, flt.run(zs).x, atol=1e-9)
            times = (microseconds(lambda f=f, zs=zs: f.run(zs), len(zs), 0.2) for f in (fast, flt))
            report(f"{n} states, {module.__name__[-3:]}", *times, "numpy", 1)
            print(f"  {'':<24}{lines} lines of C, built in {seconds:.2f} s")


if __name__ == "__main__":
    chosen = sys.argv[1:] or ["build", "chain", "speed"]
    with tempfile.TemporaryDirectory() as cold:
        os.environ["FORMULAGEN_CACHE"] = cold
        if "build" in chosen:
            build()
        if "chain" in chosen:
            chain()
        if "speed" in chosen:
            speed(models.pendulum)
            speed(models.turn)
