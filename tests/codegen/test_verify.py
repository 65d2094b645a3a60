from pathlib import Path

import pytest

from formulagen import FormulagenError
from formulagen.codegen.catalogue import generated_folder
from formulagen.codegen.verify import verify, verify_source

FROZEN = Path(__file__).parent / "frozen" / "module-format-1.txt"


def failures(checks):
    assert checks
    return [check.subject for check in checks if not check.passed]


def edited(old, new):
    source = FROZEN.read_text()
    assert old in source
    return verify_source(source.replace(old, new, 1), "edited.py")


@pytest.mark.parametrize("name", ["cs90", "cs45", "cs60", "arc8", "central"])
def test_every_shipped_module_passes(name):
    assert failures(verify(generated_folder() / f"{name}.py")) == []


def test_a_stored_format_1_module_still_passes():
    """The file, from emit --theta 60, is never to be regenerated: users hold others like it."""
    assert failures(verify(FROZEN)) == []


@pytest.mark.parametrize(
    ("old", "new", "subject"),
    [
        ("-0.5773502691", "-0.5783502691", "order 1 float64"),
        ("-0.5773502691", "-0.5783502691", "order 1 convergence"),
        (
            "-0.577350269189625764509148780501",
            "-0.577350269189625764509148780502",
            "order 1 constants",
        ),
        ("0.5 + 0.8660254037844386467", "0.5 + 0.8660254037844386468", "order 2 constants"),
        ('(2, "-0.0833333333333"', '(2, "0.0833333333333"', "order 2 convergence"),
        ('(2, "-0.0833333333333"', '(4, "-0.0833333333333"', "order 2 constants"),
        ("(2 * h[i])", "(4 * h[i])", "hessian"),
        ("import numpy as np", "import no_such_library as np", "import"),
    ],
)
def test_an_edit_fails(old, new, subject):
    assert subject in failures(edited(old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 3', "Upgrade"),
        ("_RECORD:", "_OTHER:", "no readable record"),
        ("def derivative(", "def derivative((", "no readable record"),
        ("_Z0, _Z1,", "_Z0,", "damaged"),
    ],
)
def test_an_unreadable_module_is_refused(old, new, message):
    with pytest.raises(FormulagenError, match=message):
        edited(old, new)


def test_a_file_that_emit_did_not_write_is_not_run():
    with pytest.raises(FormulagenError, match="not a module from formulagen emit"):
        verify_source("raise SystemExit", "script.py")


@pytest.mark.parametrize(
    ("old", "new", "subject"),
    [
        (
            "32 * (f3 - f4).imag -",
            "32.00000000000000000001 * (f3 - f4).imag -",
            "order 1 constants",
        ),
        ("W = 1 / 2 +", "W = 0.50000000000000000001 +", "order 2 constants"),
        ("-1.2316805742712016j", "-1.2316805743j", "order 1 constants"),
        ("0.877262660868293j", "0.8772626609j", "order 2 constants"),
        ("/ h**8", "/ h**7", "order 8 constants"),
        ("eighth, _SAMPLING", "lambda f, x, h: 0 * eighth(f, x, h), _SAMPLING", "order 8 float64"),
        ("second, _SAMPLING", "fourth, _SAMPLING", "hessian"),
    ],
)
def test_an_edit_of_a_formula_or_of_what_applies_it_fails(old, new, subject):
    source = (generated_folder() / "cs60.py").read_text()
    assert old in source
    assert subject in failures(verify_source(source.replace(old, new, 1), "edited.py"))


def test_emit_replaces_a_format_1_module(cli, tmp_path):
    (tmp_path / "mine.py").write_text(FROZEN.read_text())
    assert cli("emit", "--theta", "60", "-o", "mine.py")[0] == 0
    assert "def first(" in (tmp_path / "mine.py").read_text()
