"""`formulagen verify`"""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

from ..files import read_text
from ..runtime.errors import FormulagenError

EXAMPLES = ["formulagen verify cs60.py", "formulagen verify cs60.f90", "formulagen verify my_sokf"]


def command(
    file: Annotated[Path, Argument(metavar="PATH", help="A file or a filter that emit wrote.")],
) -> None:
    """Check emitted code against mpmath.

    The code is run, as importing it would. C needs a C compiler, Fortran needs gfortran, and
    MATLAB needs octave. The exit status is 1 if a check fails.
    """
    from ..codegen.trial import NoCompiler
    from ..codegen.verify import verify
    from ..codegen.verify_filter import is_filter, verify_filter

    if _is_firmware(file):
        raise FormulagenError(
            f"{file} is a filter in C, which verify cannot check without its model. emit checks it "
            "against numpy as it writes it, and reports the result then."
        )
    try:
        checks = verify_filter(file) if is_filter(file) else verify(file)
    except NoCompiler as reason:
        raise FormulagenError(f"Cannot verify {file}, because {reason}. Install it.") from None
    width = max(len(check.subject) for check in checks)
    for subject, passed, finding in checks:
        print(f"{'ok' if passed else 'FAIL':<5}{subject:<{width}}  {finding}")
    failures = sum(not check.passed for check in checks)
    if failures:
        print(f"{file} fails {failures} of {len(checks)} checks. Emit it again.")
        raise Exit(1)
    print(f"{file} passes all {len(checks)} checks.")


def _is_firmware(path: Path) -> bool:
    """Whether this is an exported filter's source or header, or their folder."""
    if path.is_dir():
        return not (path / "__init__.py").exists() and any(map(_is_firmware, path.glob("*.h")))
    start = r"\A/\* .*formulagen[\s\S]*^void (\w+)_init\(\1_filter \*"
    return path.suffix in (".c", ".h") and bool(re.search(start, read_text(path), re.MULTILINE))
