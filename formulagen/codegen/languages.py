"""The languages of `emit --target`, and the names that each allows a file."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Literal, NamedTuple

from ..runtime.errors import FormulagenError
from . import printers

_DEFAULT_NAME = "stencil"  # on standard output, where no file gives one
_IDENTIFIER = r"[A-Za-z][A-Za-z0-9_]*"
_LONGEST_NAME = 63  # in Fortran and MATLAB
_MATLAB_KEYWORDS = """break case catch classdef continue do else elseif end end_try_catch
    end_unwind_protect endarguments endclassdef endenumeration endevents endfor endfunction endif
    endmethods endparfor endproperties endspmd endswitch endwhile for function global if otherwise
    parfor persistent return spmd switch try until unwind_protect unwind_protect_cleanup while"""


class Language(NamedTuple):
    target: str  # as --target has it, and its folder under templates/
    title: str
    suffixes: tuple[str, ...]  # the usual one first
    printer: type[printers.Printer]
    comment: str  # what starts each line of a long comment
    array_order: Literal["C", "F"]  # in memory, as numpy names it
    reserved: str = ""

    def template(self, stem: str) -> str:
        return f"{self.target}/stencil/{stem}{self.suffixes[0]}.jinja"

    def name_for(self, output: Path | None) -> str:
        """What the code calls itself: C's prefix, Fortran's module or MATLAB's function."""
        if output is None or self is PYTHON:
            return _DEFAULT_NAME
        if output.suffix.lower() not in self.suffixes:
            raise FormulagenError(
                f"The name of a {self.title} file ends in {self.suffixes[0]}. "
                f"Use -o {output.stem or _DEFAULT_NAME}{self.suffixes[0]}."
            )
        if not is_identifier(output.stem):
            raise FormulagenError(
                f"The {self.title} code takes its name from the file, and {output.stem!r} cannot "
                f"be one. Use a letter, then letters, digits and _, up to {_LONGEST_NAME} in all."
            )
        return output.stem

    def refuse_clash(self, name: str, write: Callable[[str], str]) -> None:
        """A Fortran module or MATLAB function must not hide a name that its own code uses.

        C uses the name only as a prefix.
        """
        if self is PYTHON or name == _DEFAULT_NAME:
            return
        code = re.sub(rf"{self.comment}.*|'[^'\n]*'", "", write(_DEFAULT_NAME))
        taken = self.reserved.split() + ([] if self is C else re.findall(rf"\b{_IDENTIFIER}", code))
        if name in taken or (self is FORTRAN and name.lower() in taken):
            raise FormulagenError(
                f"The {self.title} code takes its name from the file, and {name!r} already has a "
                f"meaning there. Use another, such as my_{name}{self.suffixes[0]}."
            )


def is_identifier(name: str) -> bool:
    return bool(re.fullmatch(_IDENTIFIER, name)) and len(name) <= _LONGEST_NAME


PYTHON = Language("python", "Python", (".py",), printers.Printer, "#", "C")
C = Language("c", "C", (".h",), printers.C, " *", "C", "m M")  # M_PI is in math.h
FORTRAN = Language("fortran", "Fortran", (".f90", ".f08"), printers.Fortran, "!", "F")
MATLAB = Language("matlab", "MATLAB", (".m",), printers.Matlab, "%", "F", _MATLAB_KEYWORDS)
LANGUAGES = {language.target: language for language in (PYTHON, C, FORTRAN, MATLAB)}


def language_of(target: str) -> Language:
    if target not in LANGUAGES:
        raise FormulagenError(f"--target must be python, c, fortran or matlab, not {target!r}.")
    return LANGUAGES[target]
