"""A document as LaTeX, Markdown or HTML: a template lays out the blocks, a function each span."""

import html
import re
import unicodedata
from collections.abc import Callable

from ..render import render
from ..runtime.errors import FormulagenError
from .document import BREAK, Document, Equation, Math, Picture, Prose, Span, Tabular, Verbatim
from .text import plain

_PAGE_LINE, _SCREEN_LINE = 100, 140  # the characters of LaTeX that one line of a display holds
_LONGEST_CELL = 40  # characters of a column that does not wrap


def as_latex(document: Document) -> str:
    return _laid_out("report.tex", document, _latex, columns=_columns)


def as_equation(document: Document) -> str:
    """The first equation in LaTeX, to paste into a document that uses amsmath."""
    equation = next((block for block in document.blocks if isinstance(block, Equation)), None)
    if equation is None:
        raise FormulagenError("This report has no formula to write alone. Use the format latex.")
    latex = equation.math.latex
    if equation.where:
        latex += f",{BREAK}\\qquad {equation.where.latex}"
    return f"\\begin{{equation*}}\n{_aligned(latex, _PAGE_LINE)}\n\\end{{equation*}}\n"


def as_markdown(document: Document) -> str:
    def display(math: Math) -> str:
        return _aligned(_for_markdown(math.latex), _SCREEN_LINE)

    return _laid_out("report.md", document, _markdown, display=display, fence=_fence)


def as_html(document: Document) -> str:
    """One page that needs no script, font or network."""
    from .plots import inline_svg

    pictures = (block for block in document.blocks if isinstance(block, Picture))
    drawings = {id(p): inline_svg(p.draw(), f"picture{k}") for k, p in enumerate(pictures)}
    return _laid_out("page.html", document, _html, drawing=lambda picture: drawings[id(picture)])


def as_html_fragment(document: Document) -> str:
    """For a notebook, whose colours it takes. It has no pictures, so that it shows at once."""
    return _laid_out("fragment.html", document, _html, drawing=None)


def _laid_out(name: str, document: Document, spell: Callable[[Span], str], **more: object) -> str:
    def prose(spans: Prose) -> str:
        return "".join(map(spell, spans))

    return render(
        f"report/{name}.jinja",
        title=document.title,
        blocks=[(type(block).__name__, block) for block in document.blocks],
        spell=spell,
        prose=prose,
        cells=lambda row: list(map(prose, row)),
        **more,
    )


def _html(span: Span) -> str:
    if isinstance(span, Math):  # a browser breaks lines only between elements
        first, *rest = span.latex.split(BREAK)
        return "<wbr>".join(map(_mathml, [first, *(f"{{}} {piece}" for piece in rest)]))
    return (
        f"<code>{html.escape(span.text)}</code>"
        if isinstance(span, Verbatim)
        else html.escape(span)
    )


# Where browsers would set MathML otherwise than TeX does: primes, slashes and brackets.
_AS_IN_TEX = {
    r"<math[^>]*>": "<math>",
    r"<msup>(<mi>f</mi>)<m[io]>(&#x0203[234];)</m[io]></msup>": r"\1<mtext>&#x2009;\2</mtext>",
    r"<mo>(?:/|&#x0002F;)</mo>": "<mtext>/</mtext>",
    r"<mo>([][()])</mo>": r'<mo stretchy="false">\1</mo>',
}


def _mathml(latex: str) -> str:
    from latex2mathml.converter import convert

    markup = convert(latex)
    for pattern, replacement in _AS_IN_TEX.items():
        markup = re.sub(pattern, replacement, markup)
    return markup


def _markdown(span: Span) -> str:
    if isinstance(span, Math):
        return f"${_for_markdown(span.latex.replace(BREAK, ' '))}$"
    if isinstance(span, Verbatim):
        ticks = _fence(span.text, 1)
        return ticks + span.text + ticks
    return re.sub(r"([\\`*_\[\]<>|$#&])", r"\\\1", span)


def _for_markdown(latex: str) -> str:
    """GitHub reads a backslash before a comma as Markdown's own escape."""
    return re.sub(r"\\, ?", " ", latex).strip()


def _fence(text: str, least: int = 3) -> str:
    return "`" * max([least, *(len(run) + 1 for run in re.findall("`+", text))])


def _aligned(latex: str, width: int) -> str:
    """Displays do not break by themselves."""
    lines = [""]
    for piece in latex.split(BREAK):
        if lines[-1] and len(lines[-1] + piece) > width:
            lines.append("")
        lines[-1] += f" {piece}"
    if len(lines) == 1:
        return lines[0].strip()
    return "\\begin{aligned}\n&" + " \\\\\n& \\qquad".join(lines) + "\n\\end{aligned}"


def _columns(table: Tabular) -> str:
    """The last column wraps, as does any other with a long entry."""
    if table.matrix:
        return "l" + "c" * (len(table.header) - 1)
    *others, _ = zip(table.header, *table.rows, strict=True)
    long = [any(len(plain(cell)) > _LONGEST_CELL for cell in column) for column in others]
    share = 0.25 if len(long) > 4 or any(long) else 0.5
    kinds = [r"P{0.56\linewidth}" if wraps else "l" for wraps in long]
    return "".join(kinds) + rf"P{{{share}\linewidth}}"


def _latex(span: Span) -> str:
    if isinstance(span, Math):
        return "$" + span.latex.replace(BREAK, r" \allowbreak ") + "$"
    if isinstance(span, Verbatim):  # in a typewriter font each ASCII sign is at its own code
        return r"\texttt{" + re.sub(r"[^A-Za-z0-9 ]", _typewritten, span.text) + "}"
    words = re.sub(r"[^A-Za-z0-9 .,:;()/='+!?-]", lambda m: rf"\texttt{{{_typewritten(m)}}}", span)
    words = re.sub(r"\bf\\texttt{\\symbol\{94\}}(\(\d+\))", r"$f^{\1}$", words)
    return re.sub(r"\bf'+(?![s'])", r"$\g<0>$", words)  # primes, and not quotation marks


_SYMBOLS = {"√": r"\surd", "−": "-", "≈": r"\approx", "×": r"\times", "·": r"\cdot", "ℑ": r"\Im"}
_SYMBOLS |= {"ℜ": r"\Re", "′": "'", "″": "''", "‴": "'''", "°": r"{}^\circ", "∂": r"\partial"}
_SYMBOLS |= {"π": r"\pi", "θ": r"\theta", "ξ": r"\xi", "ω": r"\omega", "Δ": r"\Delta"}
_SYMBOLS |= {sign: f"{{}}^{digit}" for digit, sign in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}


def _typewritten(match: re.Match[str]) -> str:
    """Any character, in a form that pdflatex sets and cannot take for a command."""
    sign = match[0]
    if sign in _SYMBOLS:
        return f"${_SYMBOLS[sign]}$"
    sign = unicodedata.normalize("NFKC", sign)
    if len(sign) > 1 or not " " < sign <= "~":
        return f"[U+{ord(match[0]):04X}]"
    if sign in "+*/,":
        return sign + r"\allowbreak{}"
    return sign if sign.isalnum() or sign in "().=-" else rf"\symbol{{{ord(sign)}}}"
