"""The command line. Each command is a thin file that imports what it needs only when it runs."""

import io
import os
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import Annotated, NoReturn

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
    if sys.stdout is None:  # closed by the shell; writing to it is to fail, and not be lost
        sys.stdout = os.fdopen(os.open(os.devnull, os.O_RDONLY), "w")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if arguments is None else arguments
    try:
        _run(list(map(_as_argument, words)))
    except FormulagenError as error:
        _fail(str(error))
    except BrokenPipeError:
        _fail("The output is cut short: the pipe was closed by the program that reads it.")
    except OSError as error:
        action = f"use {error.filename}" if error.filename else "write the output"
        _fail(f"Cannot {action}: {error.strerror or error}.")
    except KeyboardInterrupt:
        sys.exit(130)


def _run(words: list[str]) -> None:
    try:
        application()(args=words, prog_name="formulagen")
    except SystemExit as stop:
        if isinstance(stop.__context__, BrokenPipeError):  # which typer makes a failed check
            raise stop.__context__ from None
        sys.stdout.flush()  # now, while a failure can still be reported
        raise


def _fail(message: str) -> NoReturn:
    with suppress(OSError):
        print(f"Error: {message}", file=sys.stderr)
    for stream in (sys.stdout, sys.stderr):
        try:
            if stream is not None:
                stream.flush()
        except OSError:  # what it still holds would fail again at exit, with a traceback
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    sys.exit(2)
