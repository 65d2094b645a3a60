"""A stencil that the user chose is applied as chosen, in numpy and in C."""

import numpy as np
import pytest

import formulagen as fg

from .models import PENDULUM, close, readings, same, same_track


def test_a_forward_difference_shows_its_truncation_error(make):
    """At 0 it gives x² the slope h, where the exact one is 0."""
    flt = make(fg.build(filter="ekf", points="0,1"), lambda x: x**2, same, 0, 1, 0, 1)
    flt.predict()
    assert 1e-9 < np.sqrt(flt.P.item()) < 1e-7


def test_so_does_a_one_sided_second_difference(make):
    """On x³ at 0, the points 0, h and 2h give f' = −2h² and f'' = 6h."""
    flt = make(fg.build(filter="sokf", points="0,1,2"), lambda x: x**3, same, 0, 1, 0, 1)
    flt.predict()
    h = flt.x.item() / 3
    assert 1e-7 < h < 1e-4
    close(flt.P, [[(2 * h * h) ** 2 + (6 * h) ** 2 / 2]])


@pytest.mark.parametrize(
    "options",
    [
        {"filter": "ekf", "theta": 45},
        {"filter": "ekf", "points": "-2,-1,1,2"},
        {"filter": "sokf", "theta": 45, "depth": 1},
    ],
)
def test_it_agrees_with_the_exact_derivative(make, make_numpy, options):
    module, zs = fg.build(**options), readings(2, 4, 1)
    exact = make_numpy(options["filter"], *PENDULUM)
    same_track(make(module, *PENDULUM).smooth(zs, dt=0.1), exact.smooth(zs, dt=0.1), 1e-8)

    kinked = make(module, lambda x: np.maximum(x, 0), same, 0, 1, 0, 1)
    kinked.predict()
    if "theta" in options:
        close(kinked.P, [[0.25]])

    vague = make(module, same, np.sin, 0, 0, 1, 1e10)
    close(
        vague.update(0).S,
        make_numpy(options["filter"], same, np.sin, 0, 0, 1, 1e10).update(0).S,
        1e-5,
    )
