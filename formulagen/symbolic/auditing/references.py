"""Each mention of f in a formula: which derivative it is, and at which point.

A derivative is written with primes, dots, subscripts, Leibniz's quotient or ∇. Its point is given
by arguments, grid indices, a time level or an evaluation bar. `find_references` reads them all
into one `Reference`, and leaves ∂(k) in the text for the k-th, followed by its arguments.
"""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy as sp

from ...runtime.errors import FormulagenError
from ..brackets import closing, split
from ..parser import parse
from .text import SUBSCRIPT, WORDS, TrackedText

REFERENCE = "∂"
PRIME, NABLA = "'", "∇"  # among a reference's variables: the only one; half a Laplacian
UNIT_VECTOR = r"e_(?:\{\s*(\w)\s*\}|([^\W_]))"

_POWER = r"(?:\^\{?[0-9]{1,2}\}?|\*\*[0-9]|[²³⁴-⁹]|[2-9](?![0-9.]))"
_VARIABLE = r"[^\W\d_²³⁴-⁹](?:_\{\w\}|_[^\W_])?"
_LETTER = r"[^\W\d_²³⁴-⁹]"
_LEVEL = r"\^(?:\{\s*\(?[j-n][-+0-9./ ]*\)?\s*\}|\([j-n][-+0-9./ ]*\)|[j-n](?![a-z]))"
_INDEX_LETTERS = "ijklmnIJKMN"
_FUNCTIONS = "fugFφψvUTVΦΨpqρwyx"  # in this order of preference
_NUMERALS = {"i": 1, "ii": 2, "iii": 3, "iv": 4, "v": 5, "vi": 6, "vii": 7, "viii": 8}
_DECORATION = re.compile(
    r"⟨(?P<variables>[^⟩]*)⟩"
    r"|\s*(?P<primes>'+)"
    r"|\^(?P<brace>\{)?\((?P<order>[0-9]{1,3}(?:, ?[0-9]{1,2})*|(?i:[iv]{1,4}))\)(?(brace)\})"
    r"|\^\{(?P<numeral>(?i:iv|vi?))\}"
    rf"|(?P<level>{_LEVEL})"
    r"|\s*@\{(?P<point>(?:[^{}]|\{[^{}]*\})*)\}"
    r"|_(?P<subscript>\{(?:[^{}]|\{\w+\})*\}|\([^()]*\)|-?[0-9]+|[A-Za-z]+)"
    r"|(?P<digit>[0-9])"
    rf"|(?P<indices>\[[-+0-9./, {_INDEX_LETTERS}]+\]"
    rf"|\((?:\s*[i-n](?:\s*[-+]\s*[0-9./]+)?\s*,?)+\))"
)


class GridIndex(NamedTuple):
    """A grid index such as i+1/2. A plain number has the letter ""."""

    letter: str
    shift: sp.Expr


@dataclass
class Reference:
    place: int  # in the typed text
    variables: list[str] = field(default_factory=list)  # of differentiation, with repeats
    indices: list[GridIndex] = field(default_factory=list)
    level: GridIndex | None = None  # the n+1 of u^{n+1}
    arguments: list[str] = field(default_factory=list)
    somewhere: bool = False  # at a point such as ξ, as in a remainder


def find_references(text: TrackedText) -> tuple[TrackedText, list[Reference]]:
    text = _with_marks(text)
    f = _function(text.plain)
    text = _with_operators(text, f)
    labels = {"".join(label) for label in re.findall(UNIT_VECTOR, text.plain)}
    references: list[Reference] = []
    edits = [(0, 0, "")]
    for match in re.finditer(rf"{WORDS}|{SUBSCRIPT}|[Δδd][xyzt]|(?P<f>{f})", text.plain):
        if match["f"] and match.start() >= edits[-1][1]:
            reference, end, point = _reference(text, match.start(), labels)
            edits.append((match.start(), end, f" {REFERENCE}({len(references)}){point}"))
            references.append(reference)
    return text.edited(edits), references


def parse_index(typed: str) -> GridIndex | None:
    """i+1, n-1/2, N or -2, if it is one of these."""
    found = re.fullmatch(rf"\s*(?:([{_INDEX_LETTERS}])\s*(?=[-+]|$))?([-+0-9./⁄() ]*)", typed)
    if not found or not typed.strip():
        return None
    try:
        return GridIndex(found[1] or "", parse(found[2].strip() or "0"))
    except FormulagenError:
        return None


def _with_marks(text: TrackedText) -> TrackedText:
    """Leibniz's quotients and Newton's dots as marks after the function, such as u⟨x x y⟩."""
    top = rf"d(?P<order>{_POWER})?\s*(?:(?P<f>{_LETTER})(?P<rest>(?:[^{{}}/=]|\{{[^{{}}]*\}})*?))?"
    bottom = rf"(?P<bottom>(?:d ?{_VARIABLE}{_POWER}?[\s*]*?)+)"

    def leibniz(match: re.Match[str]) -> str:
        variables = _repeated(re.sub(r"(?<![_{])d", " ", match["bottom"]))
        order = _exponent(match["order"])
        if len(variables) not in (1, order):
            raise text.error(match.start(), "The orders above and below the line differ.")
        mark = f"⟨{' '.join(variables * (order // len(variables)))}⟩"
        return f" {match['f']}{mark}{match['rest'].strip()}" if match["f"] else f" {mark}"

    text = text.replaced(rf"frac\s*\{{\s*{top}\s*\}}\s*\{{\s*{bottom}\s*\}}", leibniz)
    point = rf"(?P<rest>(?:{SUBSCRIPT})?(?:\([^()]*\))?)"
    inline = rf"(?<![a-z])d(?P<order>{_POWER})? ?(?P<f>{_LETTER})?{point}\s*/\s*"
    text = text.replaced(rf"{inline}(?P<open>\()?{bottom}(?(open)\))", leibniz)
    dotted = rf"(?P<dots>d+)ot\s*(?P<open>\{{)?\s*(?P<f>{_LETTER})(?(open)\s*\}})"
    text = text.replaced(dotted, lambda match: f"{match['f']}⟨{'t ' * len(match['dots'])}⟩")
    return text.replaced("\u0307", "⟨t⟩").replaced("\u0308", "⟨t t⟩")


def _exponent(power: str | None) -> int:
    return int(unicodedata.normalize("NFKC", power or "1").strip("^*{}"))


def _repeated(word: str) -> list[str]:
    """The variables of x^2 y or x_p x_q, with repeats. Each x_p goes by its label, p."""
    found = re.findall(rf"({_VARIABLE}|[0-9])({_POWER})?", word)
    return [name.strip("}")[-1] for name, power in found for _ in range(_exponent(power))]


def _function(text: str) -> str:
    """The function's letter: one that is differentiated, or else one that is indexed or called."""
    text = re.sub(WORDS, " ", text)
    marked = rf"(?:{SUBSCRIPT}|0)?(?:⟨|\s*'|\^\{{?\([0-9]+\)|_\{{?[xyzt]+\b)"
    used = rf"(?:[_\[0-9]|{_LEVEL}|\s*[({{\[]\s*[-+ih0-9]*\s*[axtyzi-n])"
    tries = [*((f, marked) for f in _FUNCTIONS), *((f, used) for f in _FUNCTIONS[:-1])]
    found = (f for f, after in tries if re.search(rf"(?<![_Δδ]){f}{after}", text))
    other = re.search(r"([A-Za-z])(?:⟨|')", text)
    return next(found, other[1] if other else "f")


def _with_operators(text: TrackedText, f: str) -> TrackedText:
    """What stands before f, or after a bracket around it, as marks that follow f itself."""

    def partial(match: re.Match[str]) -> str:
        variables = _repeated(match["variables"][1:])
        order = _exponent(match["before"] or match["after"])
        return f"⟨{' '.join(variables * order if len(variables) == 1 else variables)}⟩"

    def nabla(match: re.Match[str]) -> str:
        halves = _exponent(match["before"] or match["after"]) * (2 if match[0][0] == "Δ" else 1)
        return f"⟨{f'{NABLA} ' * halves}⟩"

    def bar(match: re.Match[str]) -> str:
        inside = match["inside"][1:].removeprefix("{").removesuffix("}")
        if all(map(parse_index, _index_pieces(inside.strip("()")))):
            return f"_{{{inside.strip('()')}}}"
        inside = re.sub(rf"{_LETTER}\s*=|^\s*\([a-z, ]*\)\s*=", "", inside).strip()
        return f"@{{{inside[1:-1] if inside.startswith('(') and inside.endswith(')') else inside}}}"

    def distributed(match: re.Match[str]) -> str:
        each = re.sub(rf"({WORDS}|{SUBSCRIPT})|{f}", lambda m: m[1] or f + match[2], match[1])
        return f"({each})" if each != match[1] else match[0]

    powers = rf"(?P<before>{_POWER})?%s(?P<after>{_POWER})?"
    several = re.search(rf"{f}[_(\[][^=)}}\]]*,|{f}_\{{?ij|\]\[|{UNIT_VECTOR}", text.plain)
    laplacian = "[∇Δ]" if several and not re.search(r"[-+]\s*\w?Δ\s*[,)]", text.plain) else "∇"
    text = text.replaced("d" + powers % f"(?P<variables>{SUBSCRIPT})", partial)
    operator = laplacian + powers % r"(?:_\{?[h59]\}?)?"
    text = text.replaced(rf"{operator}(?=\s*[({{]?[∇{f}])", nabla)
    if re.search(UNIT_VECTOR, text.plain):  # an entry of the Hessian
        text = text.replaced(r"H(?:_\{?|[(\[])(\w),? ?(\w)[})\]]?", rf"{f}⟨\1 \2⟩")
    text = text.replaced(r"\s*\|(?P<inside>_(?:\{(?:[^{}]|\{[^{}]*\})*\}|\([^()]*\)|\w+))", bar)
    text = text.replaced(r"⟩\s*⟨", " ").replaced(r"\(\s*(⟨[^⟩]*⟩)\s*\)", r"\1")
    text = text.replaced(
        rf"(⟨[^⟩]*⟩)\s*(?P<open>[(\[])?\s*{f}(?(open)(⟨[^⟩]*⟩)?\s*[)\]])", rf" {f}\1\3"
    )
    place = rf"(?:{SUBSCRIPT}|_[a-z]+|{_LEVEL}|@\{{(?:[^{{}}]|\{{[^{{}}]*\}})*\}})+"
    text = text.replaced(rf"[(\[]((?:[^()\[\]=]|\([^()]*\))*)[)\]]({place})", distributed)
    if not re.search(r"[-+]\s*\w?[Δδ]\s*[,)]", text.plain):  # which would make it the step
        text.refuse(
            rf"[Δδμ](?:{SUBSCRIPT}|{_POWER}|[_^][-+])*\s*\[?{f}",
            "Difference operators such as Δf and δ²f are not supported. Write out the values of f.",
        )
    text.refuse(r"⟨(?<![^\s(+=-]⟨)", "Only f itself may be differentiated, as in d^2f/dxdy.")
    return text


def _reference(text: TrackedText, start: int, labels: set[str]) -> tuple[Reference, int, str]:
    """The reference at `start`, the end of what it replaces, and the point that a bar gave it."""
    found, end, point = Reference(text.places[start]), start + 1, ""
    unread = None
    while mark := _DECORATION.match(text.plain, end):
        end = mark.end()
        if order := mark["order"] or mark["numeral"]:
            counts = [_NUMERALS.get(count.lower()) or count for count in order.split(",")]
            if not all(str(count).strip().isdigit() for count in counts):
                raise text.error(mark.start(), "Write the order as a number, as in f^(4)(x).")
            names = PRIME if len(counts) == 1 else "xyzw"
            found.variables += [
                v for v, n in zip(names, counts, strict=False) for _ in range(int(n))
            ]
        elif mark["level"]:
            found.level = parse_index(mark["level"].strip("^{}() "))
            if not found.level:
                raise text.error(mark.start(), "Write a time level as in u^{n+1}.")
        elif mark["point"]:
            point = f"({mark['point']})"
        elif subscript := mark["subscript"] or mark["digit"] or mark["indices"]:
            inside = subscript[1:-1] if subscript[0] in "{([" else subscript
            if not _read_subscript(inside, labels, found):
                unread = mark
        else:
            found.variables += (mark["variables"] or "").split() + list(mark["primes"] or "")
    # On a derivative, a subscript without digits names the method, as in f'_{CS}.
    if unread and (not found.variables or re.search(r"[0-9,±]", unread[0])):
        raise text.error(
            unread.start(),
            "This subscript is not supported. Write grid indices as in u_{i+1,j}, "
            "and partial derivatives as in u_{xy}.",
        )
    given, after = _arguments(text, end, found)
    if not (given or point or found.variables or found.indices or found.level):
        name = text.plain[start]
        raise text.error(start, f"{name} is a function: write {name}(...).")
    arguments = point[1:-1] or given
    if found.level and given and not found.indices:
        raise text.error(start, "Write the order as a number, as in f^(4)(x).")
    if not point and text.plain[end:].startswith("[") and re.search(rf"x{SUBSCRIPT}\s*,", given):
        raise text.error(start, "Divided differences are not supported. Write out the values of f.")
    found.somewhere = bool(
        found.variables and re.search(r"(?:^|,)\s*[ξζημ]|^\s*c(?:_\w)?\s*$", arguments)
    )
    if found.somewhere and not re.fullmatch(r"(?:[-+*/,\s\w(){}](?<!f))*", arguments):
        raise text.error(end, "Write the point of a remainder as in f''(ξ) or u_xx(ξ, y).")
    if found.somewhere:
        return found, after, ""
    found.arguments = split(arguments, ",") if arguments else []
    return found, after if point else end, point


def _index_pieces(subscript: str) -> list[str]:
    """The indices of i+1,j, which print may also run together, as in ij."""
    return re.split(r",|(?<=[A-Za-z0-9])\s*(?=[i-n])", subscript)


def _read_subscript(subscript: str, labels: set[str], found: Reference) -> bool:
    """Add its variables and indices to `found`, if it holds nothing else."""
    letters = "".join(["xyzwtr", *labels])
    variables: list[str] = []
    indices: list[GridIndex | None] = []
    for piece in subscript.lstrip(", ").split(","):
        if re.fullmatch(rf"(?:\s*[{letters}](?:_\{{?\w\}}?)?{_POWER}?)+\s*", piece):
            variables += _repeated(piece)
        else:
            indices += map(parse_index, _index_pieces(piece))
    if None in indices:
        return False
    found.variables += variables
    found.indices += filter(None, indices)
    return True


def _arguments(text: TrackedText, start: int, found: Reference) -> tuple[str, int]:
    """What the brackets at `start` hold, and their end; nothing if they are a factor."""
    opening = re.compile(r"\s*[(\[{]").match(text.plain, start)
    if not opening:
        return "", start
    end = closing(text.plain, opening.end() - 1)
    if end == len(text.plain):
        raise text.error(opening.end() - 1, "This bracket is never closed.")
    inside = text.plain[opening.end() : end]
    is_point = re.fullmatch(
        rf"\s*(?:[xyztξζημ](?!{SUBSCRIPT}\s*-\s*[xyzt]).*|[ac0]\s*)", inside, re.S
    )
    if is_point or not (
        found.indices or found.level or (found.variables and opening[0][0].isspace())
    ):
        if re.search(r"…", inside):
            raise text.error(
                opening.end(),
                "Arguments with dots are not supported. Write f(x + h e_j) or f(x + h, y).",
            )
        return inside or " ", end + 1
    return "", start
