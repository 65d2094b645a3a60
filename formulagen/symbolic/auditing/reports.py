"""The formula and the claims in a whole report of `derive`, as text, Markdown or LaTeX."""

import re

from ...runtime.errors import FormulagenError

_FORMULAS = (
    r"\\begin\{formula\}(.*?)\\end\{formula\}",
    r"\A\s*## [^\n]*\s+(\$\$.*?\$\$(?:\s+where [^\n]*)?)",
    r"\A\s*[A-Z][a-z]+ [^\n=~]*\n\s*\n(  \S.*?)(?:\n\s*\n|\Z)",
)
_ACCURACY = r"Accuracy[\s:*}&$]+O\(h(?:\^\{?([0-9]{1,9}))?"
_ERROR = (
    r"(?:formula|right)\}? - (?:\\text\{)?(?:true|left)\}? =(.{0,20000}?)\+\s+(?:\.\.\.|\\cdots)"
)


def unwrapped(text: str) -> tuple[str, int | None]:
    """The formula with its error after it, and the stated accuracy. Other text stays as it is."""
    if re.match(r"(?i)\s*<(?:!doctype|html|math|div)", text):
        raise FormulagenError(
            "HTML and MathML are not supported. Give text, LaTeX or stencil JSON."
        )
    formula = next(filter(None, (re.search(pattern, text, re.S) for pattern in _FORMULAS)), None)
    if not formula:
        return text, None
    rest = text[formula.end() :]
    accuracy, error = re.search(_ACCURACY, rest), re.search(_ERROR, rest, re.S)
    stated = f", formula - true = {error[1]}" if error else ""
    return formula[1].strip() + stated, int(accuracy[1] or 1) if accuracy else None
