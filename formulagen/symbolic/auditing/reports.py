"""The formula and the claims in a whole report of `derive`, as text, Markdown or LaTeX."""

import re
from typing import NamedTuple

from ...runtime.errors import FormulagenError

_FORMULAS = (
    r"\\begin\{formula\}(.*?)\\end\{formula\}",
    r"\A\s*## [^\n]*\s+(\$\$.*?\$\$(?:\s+where [^\n]*)?)",
    r"\A\s*[A-Z][a-z]+ [^\n=~]*\n\s*\n(  \S.*?)(?:\n\s*\n|\Z)",
)
_TITLE = (
    r"(?m)(?:^|\{|^## )(?:The operator (\S+)|[A-Z][\w ]+?)(?: at (.+?))? from (?:an? |pairs |[0-9])"
)
_ACCURACY = r"Accuracy[\s:*}&$]+O\(h(?:\^\{?([0-9]{1,9}))?"
_ERROR = (
    r"(?:formula|right)\}? - (?:\\text\{)?(?:true|left)\}? =(.{0,20000}?)\+\s+(?:\.\.\.|\\cdots)"
)


class Unwrapped(NamedTuple):
    formula: str  # with its error after it
    accuracy: int | None = None
    operator: str | None = None  # if the title spells it out
    at: str | None = None


def unwrapped(text: str) -> Unwrapped:
    """What a report states. Other text stays as it is."""
    if re.match(r"(?i)\s*<(?:!doctype|html|math|div)", text):
        raise FormulagenError(
            "HTML and MathML are not supported. Give text, LaTeX or stencil JSON."
        )
    formula = next(filter(None, (re.search(pattern, text, re.S) for pattern in _FORMULAS)), None)
    if not formula:
        return Unwrapped(text)
    rest = text[formula.end() :]
    accuracy, error = re.search(_ACCURACY, rest), re.search(_ERROR, rest, re.S)
    stated = f", formula - true = {error[1]}" if error else ""
    title = re.search(_TITLE, _without_escapes(text[: formula.start(1)]))
    power = int(accuracy[1] or 1) if accuracy else None
    return Unwrapped(formula[1].strip() + stated, power, *(title.groups() if title else ()))


def _without_escapes(words: str) -> str:
    """Undo what LaTeX and Markdown need around signs such as * and _."""
    words = re.sub(r"\\symbol\{([0-9]{1,3})\}", lambda code: chr(int(code[1])), words)
    return re.sub(r"\\texttt\{(.)(?:\\allowbreak\{\})?\}|\\([*_])", r"\1\2", words)
