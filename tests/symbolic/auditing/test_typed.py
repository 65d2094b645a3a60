"""Formulas in the ways that people copy them, and text that is no formula."""

import builtins
from contextlib import suppress

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import formulagen as fg

# (order, accuracy, leading error coefficient) -> spellings of that formula.
SPELLINGS = {
    (1, 2, "-1/6"): [
        "Im(f(x+I*h))/h",
        "Im f(x + ih) / h",
        "Imf(x+ih)/h",
        "Im 2 f(x+ih)/2h",
        "f(x+1j*h).imag/h",
        "np.imag(f(x + 1j*h)) / h",
        "𝑓′(𝑥) ≈ ℑ[𝑓(𝑥 + 𝑖ℎ)]/ℎ",
        "(f(x+ih) - conj(f(x+ih)))/(2ih)",
        r"f'(x) = \lim_{h\to 0} \frac{\mathfrak{Im}\,f(x+\mathrm{i}h)}{h}",
    ],
    (1, 4, "-1/120"): [
        "Im(f(x + h*exp(I*pi/3)) − f(x − h*exp(I*pi/3)))/(√3 h)",
        "f'(x) = Im(f(x + i^(2/3)h) - f(x + i^(8/3)h))/√3h",
        "Im(f(x+h(1+i√3)/2)-f(x-h(1+i√3)/2))/(h√3)",
        "Im[f(x+wh) - f(x-wh)]/(2h sin θ), w = e^(iθ), θ = 60°",
        r"\frac{\Im\left\{f(x+e^{i\pi/3}h)-f(x-e^{i\pi/3}h)\right\}}{\sqrt3\,h}, \tag{3.30}",
    ],
    (2, 4, "-1/360"): [
        "f''(x) = Im{f(x + i^(1/2) h) + f(x + i^(5/2) h)}/h**2",
        "f″(x) ≈ Im[f(x+√2/2(1+i)h) + f(x−√2/2(1+i)h)]/h² + O(h⁴)   (3.24)",
    ],
    (1, 2, "1/6"): [
        "D(h) = (f(x+h) - f(x-h))/2h",
        "0.5*(f[i+1] - f[i-1])/h",
        "f'(x₀) = (f₁ − f₋₁)/(2h)",
        "f'(x_i) = 1/2h [f(x_{i+1}) - f(x_{i-1})]",
        "du/dt = (u(t+Δt) - u(t-Δt))/(2Δt)",
        "f'(a) = ½(f(a+h) - f(a-h))/h - h^2/6 f^(3)(ξ)",
        "(f(x+h) - f(x-h))/(2h) = f'(x) + h^2 f'''(x)/6 + ...",
    ],
    (2, 2, "1/12"): [
        "d^2f/dx^2 = (f(x+dx) - 2f(x) + f(x-dx))/dx^2",
        "h^2 u''_i ≈ u_{i+1} - 2u_i + u_{i-1}",
        r"$$\frac{\partial^2 f}{\partial x^2} \approx \frac{f_{1}-2f_0+f_{-1}}{\Delta x^2}.$$",
        r"f^{\prime\prime}(x) = h^{-2}\bigl(f(x+h) - 2\cdot f(x) + f(x-h)\bigr) + \mathcal{O}(h^2)",
    ],
}


@pytest.mark.parametrize(
    ("text", "expected"), [(text, key) for key, texts in SPELLINGS.items() for text in texts]
)
def test_every_spelling_gives_the_same_verdict(text, expected):
    verdict = fg.audit(text)
    assert verdict.passed
    assert (verdict.order, verdict.accuracy, str(verdict.error[0].coefficient)) == expected


@pytest.mark.parametrize(
    ("text", "complaint", "place"),
    [
        ("f(x+h)*f(x)/h", "not linear", "*f(x)"),
        ("f(x+h)^2/h", "not linear", "^2"),
        ("1/f(x+h)", "not linear", "/f"),
        ("sin(f(x+h))/h", "not linear", "sin"),
        ("f(f(x))", "not linear", "f(x))"),
        ("(f(x+h)-f(x)+1)/h", "not linear", "+1"),
        ("(f(x+h)-g(x))/h", "Unknown name 'g'", "g(x)"),
        (r"f″(x) \approx \frac{q f(x+h)}{h}", "Unknown name 'q'", "q f"),
        ("(f(x+h)-f(x)/h", "never closed", "(f(x+h)-"),
        ("f(x+h)-f(x))/h", "closes nothing", ")/h"),
        ("(f(x+h^2)-f(x))/h", "multiple of h", "f(x+h^2"),
        ("x f(x+h)/h", "only inside f", "x f"),
        ("f(x+h)/(1+h)", "whole power", "/(1"),
        ("f(x+h)/(h-h)", "divides by zero", "/(h"),
        ("f(x+e^iθ h)/h", "exponent", "iθ"),
        ("f(x+h)/(2.5!h)", "factorial", "!h"),
        ("f(x+h)/h, h = 0.1", "Leave h a symbol", " 0.1"),
        ("9^9^9 f(x)", "too large", "^9^9"),
        ("2 + 3", "values of f", "2"),
    ],
)
def test_a_message_points_at_the_place(text, complaint, place):
    with pytest.raises(fg.FormulagenError, match=complaint) as caught:
        fg.audit(text)
    *_, quoted, caret = str(caught.value).splitlines()
    assert quoted[caret.index("^") :].startswith(place)


def test_nothing_typed_is_executed(tmp_path, monkeypatch):
    target = tmp_path / "written"
    monkeypatch.setattr(sp, "sympify", None)
    monkeypatch.setattr(builtins, "open", lambda *_: target.touch())
    for text in ["open('a', 'w')", "f(x).__class__", "__import__('os')", "(lambda: open(0))()"]:
        with pytest.raises(fg.FormulagenError):
            fg.audit(text)
    assert not target.exists()


PIECES = "f ( ) [ } x h + - * / ^ Im i 0 2 0.333 √ θ pi exp O = , ' f(x) f''(x) \\frac _ ² ° w"
TEXTS = [text for texts in SPELLINGS.values() for text in texts]


@settings(max_examples=150)
@given(
    st.sampled_from(TEXTS),
    st.integers(0, 60),
    st.integers(0, 3),
    st.sampled_from(["", *PIECES.split()]) | st.text(max_size=3),
)
def test_a_garbled_formula_gets_a_verdict_or_a_message(text, place, dropped, inserted):
    with suppress(fg.FormulagenError):
        verdict = fg.audit(text[:place] + inserted + text[place + dropped :])
        assert verdict.consistent or verdict.faults
        assert "the audit" in str(verdict)


@pytest.mark.parametrize("text", ["(" * 500 + "f(x)", "f(x)+" * 5000, "f(x+1e400h)", "f(x)/h^999"])
def test_input_past_a_limit_is_refused(text):
    with pytest.raises(fg.FormulagenError, match=r"limit|nested|1e240"):
        fg.audit(text)
