"""The command line. Each command is a thin file that imports what it needs only when it runs."""

import io
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from ..runtime.errors import FormulagenError

# Each is a module of this package with a function `command`, whose docstring is its help, and
# `EXAMPLES`, a list of command lines.
COMMANDS = [
    "derive",
    "emit",
    "verify",
    "audit",
    "search",
    "plot",
    "diff",
    "filter",
    "fit",
    "regenerate",
]


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import PackageNotFoundError, version

        try:
            print("formulagen", version("formulagen"))
        except PackageNotFoundError:
            print("formulagen, from a checkout that is not installed")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Derive complex-step derivative formulas exactly, and generate code and filters from them."""


def _epilog(examples: Sequence[str]) -> str:
    # A paragraph that starts with \b keeps its line breaks.
    return "\n".join(["\b", "Examples:", *(f"  {example}" for example in examples)])


def application() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    modules = {name: import_module(f".{name}", __name__) for name in COMMANDS}
    app.callback(epilog=_epilog([module.EXAMPLES[0] for module in modules.values()]))(_root)
    for name, module in modules.items():
        app.command(name, epilog=_epilog(module.EXAMPLES))(module.command)
    return app


def _as_argument(word: str) -> str:
    """A formula may start with a minus sign. After a space it is not read as flags."""
    return f" {word}" if re.match(r"-(?![-o]).*[(x]", word) else word


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: 0 if done, 1 if a check failed, 2 on bad input, 130 on Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if arguments is None else arguments
    try:
        application()(args=list(map(_as_argument, words)), prog_name="formulagen")
    except FormulagenError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
