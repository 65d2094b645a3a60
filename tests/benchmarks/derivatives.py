"""`derivative` and its relatives beside numdifftools, scipy.differentiate, statsmodels and fdm."""

import functools
import json
import math
import time
import warnings
from pathlib import Path
from types import SimpleNamespace

import fdm
import numdifftools as nd
import numpy as np
from scipy import differentiate
from scipy.optimize import rosen_der, rosen_hess
from statsmodels.tools import numdiff
from timing import best_time, best_times, compare, digits

import formulagen as fg

PROBLEMS = Path(__file__).resolve().parents[1] / "reference" / "derivative_problems.json"
MATH = SimpleNamespace(**vars(math), arctan=math.atan)


class Counted:
    """Counts the points at which f is evaluated."""

    def __init__(self, f, size=1):
        self.f, self.size, self.points = f, size, 0

    def __call__(self, x):
        self.points += np.size(x) // self.size
        return self.f(x)


def with_scipy(f, x, order):
    inner = f if order == 1 else lambda t: differentiate.derivative(f, t).df
    return differentiate.derivative(inner, x).df


def with_statsmodels(f, x, order):
    rule = numdiff.approx_fprime_cs if order == 1 else numdiff.approx_hess_cs
    return rule(np.array([x]), lambda v: f(v[0])).item()


# Name -> the highest order, the library that f is written in, and the call.
LIBRARIES = {
    "formulagen": (4, np, fg.derivative),
    "formulagen, complex stencils": (4, np, functools.partial(fg.derivative, method="complex")),
    "formulagen, real numbers only": (4, MATH, fg.derivative),
    "numdifftools": (4, np, lambda f, x, order: nd.Derivative(f, n=order)(x)),
    "scipy.differentiate": (2, np, with_scipy),
    "statsmodels": (2, np, with_statsmodels),
    "fdm": (4, np, lambda f, x, order: fdm.central_fdm(order + 4, order)(f, x)),
}


def accuracy(problems, order):
    for name, (highest, library, derivative) in LIBRARIES.items():
        if order > highest:
            continue
        rows = []
        for problem in problems:
            f = eval(f"lambda x: {problem['expr']}", {"np": library})
            f = Counted(f if library is np else lambda x, f=f: f(float(x)))
            exact, result = float(problem[f"d{order}"]), derivative(f, problem["x"], order)
            correct = np.clip(np.nan_to_num(digits(result, exact)), 0, 16)
            margin = getattr(result, "error", np.nan) / abs(exact) * 10**correct
            rows.append((correct, getattr(result, "evaluations", f.points), margin))
        correct, points, margin = np.transpose(rows)
        honesty = f"; estimate covers {np.mean(margin >= 1):.0%}, median {np.median(margin):.0f}x"
        print(
            f"order {order}, {name}: median {np.median(correct):.1f} digits, worst "
            f"{correct.min():.1f}, {np.median(points):.0f} evaluations (at most {points.max():.0f})"
            + honesty
            * name.startswith("formulagen")
        )


def one_second_derivative(problems):
    times = []
    for problem in problems:
        f, x = eval(f"lambda x: {problem['expr']}", {"np": np}), problem["x"]
        ours = functools.partial(fg.derivative, f, x, 2)
        times.append(best_times(ours, lambda f=f, x=x: nd.Derivative(f, n=2)(x), seconds=0.1))
    ours, peer = 1e3 * np.transpose(times)
    print(
        f"One f'': median {np.median(ours):.2f} ms; numdifftools {np.median(peer):.2f} ms; "
        f"ratio {np.median(peer / ours):.2f}, at least {np.min(peer / ours):.2f}"
    )


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2, axis=0)


def many_variables():
    x = np.random.default_rng(0).uniform(-2, 2, 100)
    gradients = {
        "formulagen": lambda f: fg.gradient(f, x),
        "formulagen, complex stencils": lambda f: fg.gradient(f, x, method="complex"),
        "numdifftools": lambda f: nd.Gradient(f)(x),
        "scipy.differentiate": lambda f: differentiate.jacobian(f, x).df,
        "statsmodels": lambda f: numdiff.approx_fprime_cs(x, f),
        "fdm": lambda f: fdm.gradient(f)(x),
    }
    hessians = {
        "formulagen": lambda f: fg.hessian(f, x),
        "formulagen, complex stencils": lambda f: fg.hessian(f, x, method="complex"),
        "numdifftools": lambda f: nd.Hessian(f)(x),
        "statsmodels": lambda f: numdiff.approx_hess_cs(x, f),
    }
    for what, calls, exact in ("gradient", gradients, rosen_der), ("Hessian", hessians, rosen_hess):
        for name, call in calls.items():
            f = Counted(rosenbrock, len(x))
            correct = digits(call(f), exact(x))
            seconds = best_time(lambda call=call: call(rosenbrock), 1 if f.points > 1e5 else 3)
            print(
                f"Rosenbrock {what}, {name}: {correct:.1f} digits, {f.points} evaluations, "
                f"{1e3 * seconds:.0f} ms"
            )


def converted_argument():
    """np.asarray(x) should cost nothing. Each run has a new function, with nothing remembered."""

    def converting():
        return lambda x: rosenbrock(np.asarray(x))

    for n in (100, 1000):
        x = np.random.default_rng(0).uniform(-2, 2, n)
        compare(
            f"Rosenbrock gradient after np.asarray, n = {n}",
            lambda x=x: fg.gradient(converting(), x),
            lambda x=x: fg.gradient(rosenbrock, x),
            "without it",
        )


def many_points():
    x = np.linspace(0.1, 10, 100_000)
    cases = {
        "sin(x)": (np.sin, -np.sin(x)),
        "exp(x)": (np.exp, np.exp(x)),
        "exp(x) sin(x)": (lambda t: np.exp(t) * np.sin(t), 2 * np.exp(x) * np.cos(x)),
        "exp(-x^2)": (lambda t: np.exp(-(t**2)), (4 * x**2 - 2) * np.exp(-(x**2))),
    }
    for name, (f, exact) in cases.items():
        ours, peer = (lambda f=f: fg.derivative(f, x, 2)), (lambda f=f: nd.Derivative(f, n=2)(x))
        label = f"f'' of {name} at 100,000 points ({digits(ours(), exact):.1f} digits)"
        compare(label, ours, peer, f"numdifftools ({digits(peer(), exact):.1f} digits)")


def beside_the_stencils():
    """Large and awkward sizes, at which Taylor arithmetic should be no slower."""
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(10_000, 20))

    def logistic(b):
        return np.sum(np.log1p(np.exp(rows @ b)))

    def pendulum(angle):
        speed = 0.0
        for _ in range(500):
            speed = speed - 0.1 * np.sin(angle)
            angle = angle + 0.1 * speed
        return angle

    cases = {
        "Rosenbrock gradient, n = 1,000": (fg.gradient, rosenbrock, rng.uniform(-2, 2, 1000)),
        "Rosenbrock gradient, n = 5,000": (fg.gradient, rosenbrock, rng.uniform(-2, 2, 5000)),
        "Vectorized Hessian, n = 200": (fg.hessian, rosenbrock, rng.uniform(-2, 2, 200), (), True),
        "Logistic gradient, 10,000 by 20": (fg.gradient, logistic, rng.normal(size=20) / 10),
        "500 steps of a pendulum": (fg.derivative, pendulum, 1.0),
    }
    for label, call in cases.items():
        ours = functools.partial(*call)
        compare(label, ours, functools.partial(ours, method="complex"), "stencils", repeats=4)


def two_workers():
    def slow(x):
        time.sleep(0.02)
        return rosenbrock(x)

    def elapsed(n, workers):
        start = time.perf_counter()
        fg.gradient(slow, np.linspace(0.5, 2, n), workers=workers, method="complex")
        return time.perf_counter() - start

    print(f"Gradient in 2 variables, which starts the workers: {elapsed(2, 2):.2f} s")
    for n in (20, 100):
        speed_up = elapsed(n, None) / elapsed(n, 2)
        print(f"Gradient in {n} variables of a 20 ms f, by stencils: two workers {speed_up:.2f}x")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    problems = json.loads(PROBLEMS.read_text())
    for order in range(1, 5):
        accuracy(problems, order)
    one_second_derivative(problems)
    many_variables()
    converted_argument()
    many_points()
    beside_the_stencils()
    two_workers()
