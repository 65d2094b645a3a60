"""Derivatives in the parameters, against those of numpy's dual numbers."""

import numpy as np
import pytest

import formulagen as fg
from formulagen.generated import cdd2, ckf, ekf, sokf, xhf
from formulagen.runtime.errors import NotCompilable
from formulagen.runtime.filters import engine_of
from formulagen.runtime.filters.reading import read_series
from tests.filters.models import close, readings, same

PARAMS = {"g": 9.0, "q": 0.1, "r": np.array([0.1, 0.2]), "start": 1.2}


def f(x, dt, g):
    return np.array([x[0] + dt * x[1], x[1] - dt * g * np.sin(x[0]) - 0.01 * x[1] * abs(x[1])])


def h(x, start):
    return np.array([np.arctan2(x[0], 2 + x[1] / 9), (4 + np.tanh(x[1])) ** start / 5])


def Q(dt, q):
    return q * np.outer([dt / 2, 1], [dt / 2, 1])  # of rank 1


MODEL = f, h, Q, lambda r: r, lambda start: np.array([start, 0.1]), lambda q: q**2


def native(flt, zs, params, order=2, **keywords):
    engine = engine_of(fg.compile(flt).with_params(params))
    return engine.energy(read_series(engine.model, zs, **keywords), list(params), order)


@pytest.mark.parametrize(
    ("module", "options"),
    [
        (ekf, {"angles": [0]}),
        (ckf, {}),
        (sokf, {}),
        (xhf, {"gamma": 0.1}),
        (ekf, {"continuous": True}),
        (ckf, {"continuous": True, "substeps": 2}),
    ],
)
@pytest.mark.slow
def test_parameters_in_every_part(module, options):
    flt, zs = module.Filter(*MODEL, params=PARAMS, **options), readings(2, 4, 2)
    zs[0, 1], zs[1, 2, 0] = np.nan, np.nan
    zs = zs[1, :3] if "continuous" in options else zs
    expected = fg.energy(flt, zs, PARAMS, dt=0.01)
    value, gradient, hessian = native(flt, zs, PARAMS, dt=0.01)
    assert expected.method == "dual"
    close(value, expected.value)
    close(gradient, expected.gradient)
    close(hessian, expected.hessian)
    close(native(flt, zs, PARAMS, 1, dt=0.01)[1], gradient, 1e-14)


@pytest.mark.usefixtures("optimised")
def test_a_fit():
    flt = ekf.Filter(same, same, lambda q: q, lambda r: r, 0, 1)
    zs = readings(40, seed=1).cumsum() + 8 * readings(40)
    fits = [fg.fit(f, zs, {"q": 1, "r": 1}, positive=["q", "r"]) for f in (fg.compile(flt), flt)]
    close(list(fits[0].params.values()), list(fits[1].params.values()), 1e-6)
    close(fits[0].covariance, fits[1].covariance, 1e-5)


@pytest.mark.parametrize(
    ("module", "f", "Q"),
    [
        (ekf, same, lambda p: p),  # a variance of zero
        (ekf, lambda x, p: x + abs(p), 1),
        (cdd2, lambda x, p: x + p, 1),
    ],
)
def test_no_exact_derivative_is_claimed_where_there_is_none(module, f, Q):
    assert native(module.Filter(f, same, Q, 1, 0, 1, params={"p": 0.0}), [1.0], {"p": 0.0}) is None


def test_a_frozen_parameter_cannot_be_fitted():
    flt = ekf.Filter(lambda x, a: a * x * int(a + 1), same, 1, 1, 0, 1, params={"a": 0.5})
    with pytest.raises(NotCompilable, match=r"holds a fixed.*line \d+"):
        fg.energy(fg.compile(flt), [1.0], {"a": 0.7})
