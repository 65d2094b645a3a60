"""What the plots draw, against values worked out here."""

import numpy as np
import pytest

import formulagen as fg
from formulagen.report import comparing
from formulagen.report.curves import Curve
from formulagen.report.measuring import SampleFunction


def test_measured_errors_are_those_of_the_formula_in_float64():
    sample = SampleFunction("exp(x)", 1.0)
    h = sample.steps
    expected = abs((np.exp(1 + h) - np.exp(1)) / h / np.e - 1)
    found = sample.measured(Curve.audited("", fg.audit("(f(x+h) - f(x))/h")))
    assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("text", ["log(x)", "abs(x - 3)^2.5", "gamma(x)"])
def test_predictions_meet_the_measurements(text):
    sample, curve = SampleFunction(text, 2.0), Curve.of("", fg.derive(theta=45, order=2))
    measured, h = sample.measured(curve), sample.steps
    assert measured[h == 2**-5] == pytest.approx(sample.truncation(curve)[h == 2**-5], rel=0.01)
    assert 0.03 < np.mean((measured / sample.roundoff(curve))[h < 1e-6]) < 30


def test_a_formula_in_several_variables_is_measured_along_a_line():
    sample, curve = SampleFunction("exp(x)", 0.0), Curve.of("", fg.derive(theta=60, operator="xy"))
    h = 2.0**-6
    assert sample.measured(curve)[sample.steps == h] == pytest.approx(7 / 12 * h**2, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"points": "-1..1"}, np.sin),
        ({"points": "-1..1", "implicit": "-1,1"}, lambda k: 3 * np.sin(k) / (2 + np.cos(k))),
        ({"points": "-1..1", "order": 2}, lambda k: 2 - 2 * np.cos(k)),
        ({"points": "0,1", "at": "1/2"}, lambda k: 2 * np.sin(k / 2)),
        ({"points": "-1,0"}, lambda k: np.sin(k) - 1j * (1 - np.cos(k))),
        ({"theta": 90}, np.sinh),
    ],
)
def test_modified_wavenumbers_are_the_textbook_ones(options, expected):
    [axes] = comparing.wavenumbers([Curve.of("it", fg.derive(**options))]).axes
    (kh, real), *imaginary = (line.get_data() for line in axes.lines[:-1])
    assert real + sum(1j * y for _, y in imaginary) == pytest.approx(expected(kh))


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["x", "--wavenumber"], "either a function"),
        (["x", "--points", "0,1", "--implicit", "1", "--order", "1"], "--wavenumber"),
        (["--wavenumber", "--implicit", "1"], "belongs to one --points"),
        (["--wavenumber", "--points", "0,a"], "without letters"),
        (["--wavenumber", "--formula", "f'(x) = (f(x+h) - f(x))/h^2"], "no modified wavenumber"),
    ],
)
def test_what_cannot_be_drawn_is_explained(arguments, complaint, cli, tmp_path):
    code, _, err = cli("plot", *arguments, "-o", str(tmp_path / "a.png"))
    assert code == 2
    assert complaint in err


def test_each_taylor_term_is_drawn_against_the_angle():
    for order, axes, special in zip(
        (1, 2), comparing.angles(None, None, "2").axes, (60, 45), strict=True
    ):
        degrees, sizes = axes.lines[0].get_data()
        theta, n = np.radians(degrees), order + 2
        assert sizes == pytest.approx(
            abs(np.sin(n * theta) / np.sin(order * theta)) / (n * (n - 1))
        )
        assert [label.get_text() for label in axes.texts] == [f"{special}°"]


@pytest.mark.parametrize(("text", "x"), [("log(x)", -1), ("1/x", 0), ("abs(x)", 0), ("√x", 0)])
def test_a_point_with_no_derivative_is_refused(text, x):
    with pytest.raises(fg.FormulagenError, match="Move the point"):
        SampleFunction(text, x).check_smooth(1)


def test_a_derivative_that_is_zero_is_told_from_one_that_is_small():
    assert SampleFunction("x^3", 0.0).derivative(1) == 0
    assert float(SampleFunction("1 + 1e-12 x", 3.0).derivative(1)) == pytest.approx(1e-12, 1e-9, 0)
    assert float(SampleFunction("log(x)", 1e20).derivative(2)) == pytest.approx(-1e-40, 1e-9, 0)
    assert float(SampleFunction("exp(x)", 1e-100).derivative(2)) == pytest.approx(1)
