"""docs/reference.md names all that is public, and the manual names every flag."""

import re
from pathlib import Path

import pytest
import typer

import formulagen as fg
from formulagen import cli, rotations
from formulagen.generated import cs60, ekf
from formulagen.runtime.filters import Options

ROOT = Path(__file__).resolve().parents[1]
COMMANDS = typer.main.get_command(cli.application()).commands


def test_every_public_name_is_in_the_reference():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "reference.md").read_text("utf-8")))
    flt = ekf.Filter(1, 1, 1, 1, 0, 1)
    objects = flt, flt.run([1.0]), flt.update(1.0), flt.forecast(1), fg.derivative(abs, 1)
    names = {name for each in objects for name in dir(each)}
    names |= {path.stem for path in (ROOT / "generated").glob("*.py")}
    names |= {*fg.__all__, *rotations.__all__, *cs60.__all__, *ekf.__all__}
    names |= {*COMMANDS, *Options.__annotations__}
    assert {name for name in names if not name.startswith("_")} <= listed


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_in_the_manual(command):
    manual = " ".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    flags = (option.opts for option in COMMANDS[command].params if option.opts[0][0] == "-")
    assert not [names for names in flags if not any(name in manual for name in names)]
