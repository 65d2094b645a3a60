"""Every result in every format."""

import json
import re
import shutil
import subprocess
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import pytest

import formulagen as fg
from formulagen.symbolic.auditing.published import audit_published

# A label is skipped by the parser, and so may hold anything.
HOSTILE = r"f″(x) = (f(x+h) − 3f(x) + f(x−h))/h² \label{<script>%#_^~`é\input x}"
RESULTS = {
    "pairs": lambda: fg.derive(theta=60, order=2, depth=1, ratio="3/2"),
    "symbolic": lambda: fg.derive(theta="any", order=2),
    "points": lambda: fg.derive(points="1+i,-1-i,pi", order=2, part="complex"),
    "long": lambda: fg.derive(theta=45, order=2, depth=5, ratio="101/97"),
    "mixed": lambda: fg.derive(theta=60, depth=1, operator="xy"),
    "biharmonic": lambda: fg.derive(grid="-3..3", operator="biharmonic"),
    "compact": lambda: fg.derive(points="-α,0,h_1", implicit="-α,h_1"),
    "elsewhere": lambda: fg.derive(grid="0,1", at="1/2,1/4,1/3", order=0),
    "wrong": lambda: fg.audit(HOSTILE),
    "zero": lambda: fg.audit("f(x) - f(x)"),
    "search": lambda: fg.search(2, [1, 2]),
    "errata": audit_published,
}


@cache
def result(name):
    return RESULTS[name]()


@cache
def page(name):
    return result(name).report("html")


def test_the_text_of_a_derivation_has_all_that_is_known_of_it():
    text = fg.derive(theta=60, order=2, depth=1).report(steps=True)
    for expected in [
        "2 (16 Im[f(x + wh/2) + f(x - wh/2)] - Im[f(x + wh) + f(x - wh)]) / (3*sqrt(3) h^2)",
        "formula - true = -h^6 f^(8)(x) / 64512",
        "4 evaluations of f",
        "Best step  h = 0.0",
        "observed order 6.000 and constant -1.5501e-5",
        "vanishes: sin(6 theta) = 0 at this angle",
        "D1(h) = (4 D0(h/2) - D0(h)) / 3",
    ]:
        assert expected in text
    assert "at theta = 0, 90 degrees (modulo 180)" in str(result("symbolic"))


def test_latex_spells_the_same_formula():
    expected = r"\frac{2\, \mathrm{Im}[f(x + w h) + f(x - w h)]}{\sqrt{3}\, h^{2}}"
    assert expected in fg.derive(theta=60, order=2).report("latex")


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (
            {"grid": "-1..1", "operator": "xy"},
            "f_xy ~ [f(x + h, y + h) - f(x + h, y - h) - f(x - h, y + h) + f(x - h, y - h)] / (4",
        ),
        ({"grid": "-1..1", "operator": "xy"}, "= h^2 f_xxxy / 6 + h^2 f_xyyy / 6 + ..."),
        ({"theta": 45, "operator": "xw"}, "f(x + vh, y, z, w + vh)"),
        ({"theta": 45, "operator": "xy"}, "f_xy ~ (1/2) D[1, 1] - (1/2) D[1, 0] - (1/2) D[0, 1]"),
        ({"arc": 6, "operator": "xy"}, "f_{x^11 y}"),
        ({"points": "-1..2", "at": "1/2", "order": 0}, "f(x + h/2) ~ (9 [f(x) + f(x + h)] - ["),
        (
            {"points": "-1..1", "implicit": "-1,1"},
            "(1/4) f'(x - h) + f'(x) + (1/4) f'(x + h) ~ 3 [f(x + h) - f(x - h)] / (4 h)",
        ),
        ({"points": "-a,0,b"}, "- (b/(a*(a + b))) f(x - a h)"),
        ({"points": "-2..2", "minimise": "noise"}, "squared weights add up to 1/10"),
        ({"points": "-3/2..3/2", "order": 2}, "0 was added to those given; --part real leaves"),
        ({"points": "-1,1", "order": 2}, "0 was added to those given, which are too few"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_formulas_are_written_as_people_write_them(options, expected):
    assert expected in fg.derive(**options).report(steps=True)


def test_a_stencil_in_two_variables_is_drawn_with_y_upwards():
    text = str(fg.derive(points="(0,0),(2,0),(0,1)", operator="x+3y"))
    assert "Weights of f, times 1 / (2 h):" in text
    rows = [line.split() for line in text.splitlines() if line.startswith("  y")]
    assert rows == [["y", "+", "h", "6", "."], ["y", "-7", "1"]]


def test_the_equation_alone_has_no_document():
    expected = (
        "\\begin{equation*}\nf'(x) \\approx \\frac{\\mathrm{Im}[f(x + i h)]}{h}\n\\end{equation*}\n"
    )
    assert fg.derive(theta=90).report("equation") == expected
    with pytest.raises(fg.FormulagenError, match="no formula"):
        result("search").report("equation")


def test_a_weight_too_long_for_a_line_keeps_its_digits():
    stencil = result("long")
    latex = stencil.report("latex").replace(r" \allowbreak ", "").replace(" ", "")
    weight = abs(stencil.terms[0].weight)
    assert weight.q > 10**100
    assert f"({weight.p}/{weight.q}" in latex


def test_a_denominator_of_one_number_has_no_brackets():
    assert "[f(x + h) + f(x - h)] / 2\n" in str(fg.audit("(f(x+h) + f(x-h))/2"))


def test_the_errata_count_each_source_by_itself():
    rows = json.loads(result("errata").report("json"))["formulas"]
    wrong = [row["source"] for row in rows if not row["as_printed"]]
    assert wrong == ["Lai 2006"] * 10 + ["Lai et al. 2005"] * 3


def test_the_errata_in_the_manual_are_the_computed_ones():
    def rows(text):
        return [line for line in text.splitlines() if re.match(r"\| (\d|table)", line)]

    manual = (Path(__file__).parents[2] / "docs/errata.md").read_text(encoding="utf-8")
    computed = rows(result("errata").report("markdown"))
    assert rows(manual) == [row for row in computed if "right as printed" not in row]


@pytest.mark.parametrize("name", RESULTS)
def test_json_markdown_and_notebook(name):
    found = result(name)
    title = str(found).splitlines()[0]
    assert json.loads(found.report("json", steps=True))["format"] in (1, 2)
    markdown = found._repr_markdown_()
    assert markdown.startswith(f"## {title}")
    assert markdown.count("$") % 2 == 0
    fragment = ElementTree.fromstring(found._repr_html_().replace("<wbr>", ""))
    assert fragment.find("h1").text == title
    assert fragment.find(".//math") is not None
    assert not any("\\" in "".join(math.itertext()) for math in fragment.iter("math"))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("name", RESULTS)
def test_latex_compiles_and_fits_the_page(name, tmp_path):
    latex = result(name).report("latex", steps=True)
    if name in ("pairs", "mixed", "biharmonic", "compact"):
        end = r"\end{document}"
        latex = latex.replace(end, result(name).report("equation") + end)
    (tmp_path / "report.tex").write_text(latex, "ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "report.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-1000:]
    assert "Overfull" not in run.stdout


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("pairs", ["Derivation", "Re z", "predicted truncation", "central difference"]),
        ("biharmonic", ['class="matrix"', "offset in y", "error of the formula"]),
        ("symbolic", ["angle θ", "45°"]),
        ("wrong", ["step by step", "as given", "predicted round-off", "&lt;script&gt;"]),
        ("search", ["accuracy of f", "formulagen emit --theta 45"]),
    ],
)
def test_a_page_holds_its_pictures_and_needs_nothing_else(name, words):
    html = page(name)
    assert all(word in html for word in words)
    assert not re.search(r"https?:|<script|<link|src=|@import", html)
    ids = re.findall(r' id="([^"]*)"', html)
    assert len(ids) == len(set(ids))


def test_an_unknown_format_is_refused():
    with pytest.raises(fg.FormulagenError, match="text, json, latex, markdown, html"):
        result("pairs").report("pdf")
