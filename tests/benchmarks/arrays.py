"""Large tables, stacks and solves inside f, against the same work written the quick way."""

import tracemalloc

import numpy as np
from timing import best_time

import formulagen as fg


def interpolation(n):
    knots, points = np.linspace(0, 2, n), np.random.default_rng(0).uniform(0.1, 0.9, n)
    heights = np.sin(knots)

    def quick(a):
        i = np.searchsorted(knots, 0.7 * points) - 1
        slopes = (heights[i + 1] - heights[i]) / (knots[i + 1] - knots[i])
        return np.sum(heights[i] + slopes * (a * points - knots[i]))

    return lambda a: np.sum(np.interp(a * points, knots, heights)), quick


def stacking(n):
    row = np.ones(3)

    def pieces(a):
        return [a * row * k for k in range(n)]

    return lambda a: np.stack(pieces(a)).sum(), lambda a: np.concatenate(pieces(a)).sum()


def solving(n):
    A, b = np.random.default_rng(0).normal(size=(n, n)) + n * np.eye(n), np.ones(n)

    def f(a):
        return np.linalg.solve(A + a * np.eye(n), b).sum()

    # The quick way is LAPACK on bare complex numbers, with as many calls of f.
    calls = fg.derivative(f, 0.7).evaluations
    return f, lambda: [f(0.7 + 1e-20j) for _ in range(calls)]


def measure(label, make, sizes):
    for n in sizes:
        f, quick = make(n)
        ours = best_time(lambda f=f: fg.derivative(f, 0.7))
        theirs = best_time(quick if make is solving else lambda g=quick: fg.derivative(g, 0.7))
        tracemalloc.start()
        method = fg.derivative(f, 0.7).method
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(
            f"{label}, n = {n}: {1e3 * ours:.1f} ms and {peak:.1f} MB by {method}; "
            f"{ours / theirs:.1f} times the quick way"
        )


if __name__ == "__main__":
    measure("np.interp at n points in a table of n", interpolation, (3000, 30000))
    measure("np.stack of n pieces", stacking, (1000, 10000))
    measure("an n × n solve", solving, (200, 632))
