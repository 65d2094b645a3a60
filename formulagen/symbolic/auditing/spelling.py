"""LaTeX, Python and text copied from a PDF, rewritten in one plain notation."""

import re
import unicodedata

from ..brackets import closing, top_level
from ..parser import MAX_LENGTH
from .text import WORDS, Replacement, TrackedText

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
GREEK = {name: chr(ord("α") + place) for place, name in enumerate(_GREEK_NAMES.split())}
_LETTERS = GREEK | {f"var{name}": GREEK[name] for name in ("epsilon", "phi", "theta", "rho")}
_LETTERS |= {"Phi": "Φ", "Psi": "Ψ", "ell": "l"}
_PREFIXES = {"Delta": "Δ", "delta": "δ", "partial": "d", "nabla": "∇", "triangle": "Δ"}
_COMMANDS = {"cdot": "*", "times": "*", "approx": "=", "simeq": "=", "cong": "=", "prime": "'"}
_COMMANDS |= {"lbrace": "{", "rbrace": "}", "imath": " i ", "circ": "°", "cdots": "…", "dots": "…"}
_COMMANDS |= {"ldots": "…", "dfrac": " frac", "tfrac": " frac", "quad": "  ", "qquad": "  "}
_COMMANDS |= {"jmath": " j ", "sum": "∑", "in": "∈", "ne": "≠", "neq": "≠", "le": "<", "leq": "<"}
_COMMANDS |= dict.fromkeys(["equiv", "sim", "doteq", "approxeq", "coloneqq"], "=")
_COMMANDS |= dict.fromkeys(["vert", "rvert", "mid"], "|")
_SIGNS = {"’": "'", "′": "'", "″": "''", '"': "''", "”": "''", "‴": "'''", "⁗": "''''", "ʹ": "'"}
_SIGNS |= {"−": "-", "–": "-", "‐": "-", "‑": "-", "∂": "d", "∆": "Δ", "ℑ": "Im", "ℜ": "Re"}
_SIGNS |= {"⋯": "…", "…": "…", "⁽": "^(", "⁾": ")", "\u200b": "", "\ufeff": "", "Σ": "∑"}
_SIGNS |= {"≡": "=", "≤": "<", "ẏ": "y\u0307", "ÿ": "y\u0308", "ẋ": "x\u0307", "ẍ": "x\u0308"}
_SIGNS |= {"ḟ": "f\u0307", "ü": "u\u0308", "ê": "e"}
_SIGNS |= dict.fromkeys("\u2061\u2062", "")  # MathML's invisible operators
_FONT = r"\\(?:operatorname|math[a-z]+|text[a-z]*|boldsymbol|bm|mbox)"

_UNSUPPORTED = {
    r"\\begin\{(?:[pbBvV]?matrix|array)\}": "A stencil drawn as a matrix is not supported. "
    "Write its terms out, as in (u_{i+1,j} - 2u_{i,j} + ...)/h^2.",
    r"\\begin\{cases\}": "Cases are not supported. Audit each case by itself.",
    r"\\(?:pm|mp)(?![a-z])|[±∓]": "The sign ± is not supported. Audit each sign by itself.",
    r"\\o?i+nt(?![a-z])|[∫∮]": "Integrals are not supported. Write the sum that stands for it.",
    r"\\prod|∏": "Products over an index are not supported. Write the weights out.",
    r"\\(?:wide)?(?:hat|tilde)(?! ?\{?\s*(?:\\\w+ ?\{?)?[ex]\b|\s*\{?e_)": "Hats and tildes are "
    "not supported. Drop one if it only marks an approximation.",
    r"\\over(?![a-z])": "\\over is not supported. Write \\frac{a}{b}.",
    r"(?<![A-Za-z\\])o(?:\\left)?\(": "Little o is not supported. State the order as O(h^2).",
}


def plain(typed: str) -> TrackedText:
    text = TrackedText.of(typed)
    for pattern, problem in _UNSUPPORTED.items():
        text.refuse(pattern, problem)
    if box := re.search(r"\\boxed\s*\{|^[\s$]*\{(?=\\(?:display|text)style)", typed):
        end = min(closing(typed, box.end() - 1), len(typed) - 1)
        text = text.edited([(*box.span(), ""), (end, end + 1, "")])
    for pattern, replacement in _NOTATION:
        text = text.replaced(pattern, replacement)
    while "∑" in text.plain:
        text = _written_out(text, text.plain.index("∑"))
    return text


def _character(match: re.Match[str]) -> str:
    """Italic and wide letters, as a PDF gives them, become plain; ½ becomes (1/2)."""
    sign = match[0]
    kind = unicodedata.decomposition(sign).partition(" ")[0]
    plain = unicodedata.normalize("NFKC", sign)
    if sign in _SIGNS:
        return _SIGNS[sign]
    if kind == "<fraction>":
        return f"({plain})"
    return _SIGNS.get(plain, plain) if kind in ("<font>", "<wide>", "<compat>") else sign


def _script(pattern: str) -> Replacement:
    """Raised or lowered characters as plain ones, in `pattern`."""
    return lambda match: pattern % unicodedata.normalize("NFKC", match[0])


def _command(match: re.Match[str]) -> str:
    """A LaTeX command. Any that is not listed is read as a name, as \\sqrt and \\sin are."""
    name = match[1]
    if name in _PREFIXES:  # these join the letter that follows
        return _PREFIXES[name]
    return _COMMANDS.get(name) or f" {_LETTERS.get(name, name)} "


def _fractions(match: re.Match[str]) -> str:
    return re.sub(r"frac\s*\{([0-9]+)\}\s*\{([0-9]+)\}", r"\1/\2", match[0])


_NOTATION: list[tuple[str, Replacement]] = [
    (r"\s{3,}", "  "),  # long runs would make the patterns below slow
    (r"⁽[⁰¹²³⁴-⁹]+⁾", _script("^%s")),
    (r"ⁿ(?:[⁺⁻][¹²³])?", _script("^{%s}")),
    (r"[₀-₉₊₋ᵢⱼₖₙₓᵧₜ](?:,?[₀-₉₊₋ᵢⱼₖₙₓᵧₜ])*", _script("_{%s}")),
    (r"_\{[xγ]+\}", lambda match: match[0].replace("γ", "y")),  # Unicode has no lowered y
    (r'[^\x00-\x7f]|"', _character),
    (r"(?<=where)~", " "),
    (r"(?<=[0-9]) ?\\allowbreak ?(?=[0-9])", ""),  # within a long number
    (r"\\(?:begin|end|label|tag\*?)\{[^{}]*\}|\\\\(?:\[\w+\])?|\\[][()]|[$&]", " "),
    (
        r"\\(?:left|right|[bB]igg?[lr]?)(?![a-z])\.?|\\(?:displaystyle|textstyle|nonumber|notag|limits|!)",
        "",
    ),
    (r"\\[,;: ]|\\allowbreak|\\hspace\{[^{}]*\}", " "),
    (r"\\?lim_?\s*[{(][^{}()]*[})]", ""),
    (r"\\mathfrak\s*\{?([IR])[me]?\}?", lambda match: " Im" if match[1] == "I" else " Re"),
    (r"(\\[A-Za-z]+)(?=\\)", r"\1 "),  # so that it joins no letter when its neighbour goes
    (r"(?<![_^}])(?<!frac)\{\s*\\(?:math[a-z]+|cal|rm|bf)\s+([A-Za-z]+)\s*\}", r"\1"),
    (rf"(?<=[_^]){_FONT}\s*(?=\{{)", ""),
    (rf"{_FONT}\s*\{{([^{{}}]*)\}}", r"\1"),
    (rf"(?:{_FONT}|\\(?:cal|rm|bf))(?![A-Za-z]) ?", ""),
    (r"\\(?:vec|hat) ?(?:\{\s*([ex])\s*\}|([ex]))", r"\1\2"),
    (r"\\\|", "|"),
    (r"\\([{}])", r"\1"),
    (r"\\[dt]?frac\s*([0-9h])\s*([0-9h])", r"\\frac{\1}{\2}"),
    (r"\\[dt]?frac\s*([0-9h])\s*\{", r"\\frac{\1}{"),
    (r"\\sqrt\s*([0-9])", r"\\sqrt{\1}"),
    (r"\\([A-Za-z]+) ?", _command),
    (
        rf"(?<![A-Za-z])(?:{'|'.join(_LETTERS | _PREFIXES)})(?![A-Za-z])",
        lambda match: (_LETTERS | _PREFIXES)[match[0]],
    ),
    (r"([Δδ]) ?(?:\{([xyzt])\}|([xyzt]))", r"\1\2\3"),
    (r"(?<![_^}a-z])\{\s*([^\W\d])\s*\}(?=[_^'])", r"\1"),  # {u}_{i}, from equation editors
    (r"\s+(?=[_^])|(?<=[_^])\s+", ""),
    (r"(?:_|\^(?=\{[a-z] ?[-+]))\{(?:[^{}]|\{[0-9]+\})*\}", _fractions),
    (r"\^\{\s*((?:' ?)+)\}|\^(')", lambda match: "'" * match[0].count("'")),
    (r"\^\{?°\}?", "°"),
    (r"([0-9.]+)\s*°", r"(\1*pi/180)"),
    (r"\b(?:np|numpy|math|cmath|sp|sympy|mp)\.", ""),
    (r"(sin|cos|tan)\s*([0-9]*\s*θ)", r"\1(\2)"),
    (r"[~≈≃≅≐:=]=|[~≈≃≅≐]", "="),
    (r"\.\.\.", "…"),
    (r"\b[Ll]ap(?:lacian)?\b", "∇²"),
    (r"(?<![0-9.a-gi-z])e([1-4])(?![0-9.])", r"e_\1"),  # a unit vector, as a program names it
    # What follows a displayed equation: its number, the ranges of ξ and of the indices,
    # punctuation, and the dots of a series.
    (r"(?:[,.]\s|\s\s)\s*\([A-Z]?[0-9.]+[a-z]?\)\s*$", ""),
    (r"(?:[,;]|\bfor\b|\bwhere\b)(?:[^,;=∈<≠]*[∈<≠][^=]*|[a-z,\s]*=[^=]*,\s*…[^=]*)$", ""),
    (r",?\s*\bas\s+\S+\s*(?:to|→|->|rightarrow)\s*0", ""),
    (r"(?:(?<![0-9.])\.|[,;])\s*$", ""),
    (r"[-+]\s*(?:…|H\.?O\.?T\.?|h\.o\.t\.?)\s*(?=$|[,;]|where)", ""),
]

_LIMITS = re.compile(
    r"∑_[{(]\s*(?P<index>[a-z])\s*=\s*(?P<first>-?[0-9]{1,3})\s*[})]"
    r"\^(?:[{(]\s*(?P<last>[-+]?[0-9]{1,3})\s*[})]|(?P<digit>[0-9]+))"
)


def _written_out(text: TrackedText, start: int) -> TrackedText:
    """With the sum at `start` as its terms. The summand ends at the next + or - of its level."""
    limits = _LIMITS.match(text.plain, start)
    if not limits:
        raise text.error(
            start,
            "A sum is supported only between whole numbers, as in \\sum_{k=-2}^{2}. "
            "Put in its limits, or write its terms out.",
        )
    ends = (
        place
        for place, sign in top_level(text.plain, limits.end())
        if sign in "=,;)]}"
        or text.plain.startswith("where", place)
        or (sign in "+-" and text.plain[limits.end() : place].rstrip()[-1:] not in "^*/")
    )
    end = next(ends, len(text.plain))
    summand = text.plain[limits.end() : end]
    values = range(int(limits["first"]), int(limits["last"] or limits["digit"]) + 1)
    if not values or len(text.plain) + len(values) * len(summand) > MAX_LENGTH:
        raise text.error(
            start, f"This sum is empty, or past the limit of {MAX_LENGTH:,} characters."
        )

    def term(value: int) -> str:
        def put_in(match: re.Match[str]) -> str:
            return match[1] or (f"_{{{value}}}" if match[0][0] == "_" else f"({value})")

        index = limits["index"]
        return re.sub(rf"({WORDS})|_\{{{index}\}}|_?{index}", put_in, summand)

    return text.edited([(start, end, f"({' + '.join(map(term, values))}) ")])
