"""Speed of the exact engine. Run: python tests/benchmarks/stencils_derive.py"""

from itertools import product
from math import prod

import sympy as sp
from sympy.core.cache import clear_cache
from sympy.polys.matrices import DomainMatrix
from timing import best_time, compare

import formulagen as fg
from formulagen.symbolic import moments, numbers, operators, stencil

GAUSSIAN = [sp.Rational(k - 5, 1 + k % 3) + sp.I * sp.Rational(1 + k % 5, 2) for k in range(12)]


def afresh(**options):
    """Derive with nothing remembered from an earlier run."""
    clear_cache()
    for module in (moments, numbers, operators, stencil):
        for function in vars(module).values():
            if hasattr(function, "cache_clear"):
                function.cache_clear()
    return fg.derive(**options)


def sympy_weights(points):
    clear_cache()
    return sp.finite_diff_weights(2, points, 0)[2][-1]


def sympy_laplacian():
    """The weights alone on a 5 x 5 x 5 grid, from its 125 moment conditions."""
    points, powers = list(product(range(-2, 3), repeat=3)), list(product(range(5), repeat=3))
    matrix = [[prod(map(pow, z, b)) for z in points] for b in powers]
    targets = [[2 * (sorted(b) == [0, 0, 2])] for b in powers]
    return DomainMatrix.from_list(matrix, sp.QQ).lu_solve(DomainMatrix.from_list(targets, sp.QQ))


def main():
    afresh(theta=60)
    pairs = [
        {"theta": theta, "order": order, "depth": 4}
        for theta in (0, 37, 37.5, 45, 60, 90, "pi/7", "any")
        for order in (1, 2, 3, 4)
    ]
    cases = {
        "the slowest of 32 pair formulas at depth 4": pairs,
        "the same with both parts": [{**pair, "part": "both"} for pair in pairs],
        "an arc of 16 points": [{"arc": 16, "order": 2}],
        "12 Gaussian-rational points, the slowest part": [
            {"points": GAUSSIAN, "order": 2, "part": part} for part in ("auto", "both", "complex")
        ],
    }
    for label, choices in cases.items():
        slowest = max(best_time(lambda c=c: afresh(**c), 2) for c in choices)
        print(f"{label}: {1e3 * slowest:.0f} ms (target 250)")
    compare(
        "8 complex points (target 50)",
        lambda: afresh(points=GAUSSIAN[:8], order=2, part="complex"),
        lambda: sympy_weights(GAUSSIAN[:8]),
        "sympy.finite_diff_weights",
        repeats=3,
    )
    for kind, offsets in {"grid": "-2..2", "points": "(-2..2, -2..2, -2..2)"}.items():
        compare(
            f"the Laplacian on 5 x 5 x 5 points, as {kind} (target 2 s)",
            lambda choice={kind: offsets}: afresh(**choice, operator="xx+yy+zz"),
            sympy_laplacian,
            "sympy's exact LU",
            repeats=2,
        )


if __name__ == "__main__":
    main()
