"""Nodes as C statements."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from ...runtime.arrays.ufuncs import MATH_NAMES, SLOPES
from ...runtime.graph.nodes import TRUTHS, Node, ordered

Spelling = Callable[[Node], str]
Run = tuple[str, int, int]  # an operation, its first slot, and the one past its last

_REAL_VALUED = TRUTHS | {"real", "imag"}
_COSTLY = {*SLOPES, "arctan2", "power"} - {"fabs", "sqrt"}  # calls of libm
_WIDTH = 48  # a longer expression gets a name
_CHOICE, _LOGIC, _SUM, _PRODUCT, _SIGN, _ATOM = range(6)  # how tightly each binds
_ARITHMETIC = {
    "add": ("+", _SUM),
    "subtract": ("-", _SUM),
    "multiply": ("*", _PRODUCT),
    "divide": ("/", _PRODUCT),
}
_LOGICAL = {
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
    "logical_and": "&",
    "logical_or": "|",
}
# Those of C, and of C++ for the header; lower-case macros; and names in the embedded interface.
_KEYWORDS = """
    alignas alignof and_eq asm auto bitand bitor bool case catch char class compl complex concept
    const consteval constexpr constinit decltype default delete do double enum errno explicit export
    extern false filter float friend goto i386 imaginary inline int linux long mask math_errhandling
    mutable namespace new noexcept not_eq nullptr operator or_eq plain private protected public real
    register report requires restrict short signed sizeof static static_assert stderr stdin stdout
    struct switch template this thread_local throw true typedef typeid typename typeof union unix
    unsigned using virtual void volatile xor xor_eq z
"""


class Tape(NamedTuple):
    """Each node has a slot in an array t, which the statements fill by playing these tables."""

    constants: list[str]  # of the first slots
    runs: list[Run]
    operands: list[tuple[int, ...]]  # of each slot
    arities: dict[str, int]


class Routine(NamedTuple):
    """The statements of a C function, with what does not change kept out of its loop."""

    before: list[str]
    inside: list[str]
    calls: list[str]  # the operations that it uses
    length: int  # in nodes
    tape: Tape | None

    @classmethod
    def of(
        cls, nodes: list[Node], before: list[str], inside: list[str], tape: Tape | None = None
    ) -> "Routine":
        return cls(before, inside, sorted({n.op for n in nodes}), len(nodes), tape)


class _Text(NamedTuple):
    code: str
    binding: int = _ATOM

    def within(self, binding: int) -> str:
        return self.code if self.binding >= binding else f"({self.code})"


def identifier(name: str) -> str:
    """A user's name, changed if C might take it for a keyword or a macro."""
    safe = re.sub(r"\W", lambda match: f"u{ord(match[0]):x}", name, flags=re.ASCII)
    taken = safe in _KEYWORDS.split() or re.fullmatch(r"I|[A-Z][A-Z_]\w*|[\d_].*|arg_.*", safe)
    return f"arg_{safe}" if taken or safe != name else safe


def literal(value: float) -> str:
    if math.isfinite(value):
        return repr(float(value))
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"


def c_name(op: str) -> str:
    return MATH_NAMES.get(op, op)


def routine(
    once: Mapping[str, Node],
    repeated: Mapping[str, Node] | None = None,
    *,
    looping: Collection[Node] = (),
    spell: Spelling,
    doubles: bool = True,
) -> Routine:
    """Statements that assign each node to its target.

    looping: the inputs that change in the loop, where the `repeated` targets are assigned.
    spell: gives the C for an input.
    doubles: whether a `real` is a double, on which all of C's operators work.
    """
    repeated = repeated or {}
    outputs = [*once.values(), *repeated.values()]
    nodes = ordered(outputs)
    uses = Counter([*outputs, *(a for node in nodes for a in node.args)])
    inside, printer = set(looping), _Printer(spell, doubles)
    inside.update(node for node in nodes if not inside.isdisjoint(node.args))
    hoisted = {a for node in inside for a in node.args}.union(repeated.values()) - inside

    branches = _branches(nodes, outputs) if doubles else {}
    before: list[str] = []
    loop: list[str] = []
    for node in nodes:
        lines = loop if node in inside else before
        if node.op == "vector":
            lines += printer.array(node)
            continue
        text = printer.add(node)
        if node.op in _COSTLY and (branch := branches.get(node)):
            condition, side = branch
            if condition.number < node.number and (node in inside or condition not in inside):
                text = printer.only_if(node, condition, side)
        if node.args and (uses[node] > 1 or node in hoisted or len(text) > _WIDTH):
            lines.append(printer.declare(node))
    for lines, targets in ((before, once), (loop, repeated)):
        lines += [f"{target} = {printer.real(node).code};" for target, node in targets.items()]
    return Routine.of(nodes, before, loop)


def _branches(nodes: list[Node], outputs: list[Node]) -> dict[Node, tuple[Node, bool] | None]:
    """For each node that only one side of a `where` needs, the condition and that side."""
    found: dict[Node, tuple[Node, bool] | None] = dict.fromkeys(outputs)
    for node in reversed(nodes):
        for place, a in enumerate(node.args):
            branch = (node.args[0], place == 1) if node.op == "where" and place else found[node]
            found[a] = branch if found.get(a, branch) == branch else None
    return found


def expression(node: Node, spell: Spelling, doubles: bool) -> str:
    printer = _Printer(spell, doubles)
    for each in ordered([node]):
        printer.add(each)
    return printer.real(node).code


class _Printer:
    def __init__(self, spell: Spelling, doubles: bool) -> None:
        self.spell, self.doubles = spell, doubles
        self.imaginary: set[Node] = set()  # the nodes that are complex
        self.texts: dict[Node, _Text] = {}
        self.declared = 0

    def add(self, node: Node) -> str:
        inherits = node.op not in _REAL_VALUED and not self.imaginary.isdisjoint(node.args)
        if inherits or node.op == "complex":
            self.imaginary.add(node)
        self.texts[node] = self._spell(node)
        return self.texts[node].code

    def only_if(self, node: Node, condition: Node, side: bool) -> str:
        """It is not computed where the condition makes it needless."""
        sides = (self.texts[node].code, "0.0")[:: 1 if side else -1]
        test = self.texts[condition].within(_SUM)
        self.texts[node] = _Text("{} ? {} : {}".format(test, *sides), _CHOICE)
        return self.texts[node].code

    def declare(self, node: Node) -> str:
        code, name = self.texts[node].code, self._name(node)
        numbers = "double complex" if node in self.imaginary else "real"
        return f"const {'mask' if node.op in TRUTHS else numbers} {name} = {code};"

    def array(self, node: Node) -> list[str]:
        """Its declaration, unless the entries already lie side by side."""
        entries = [self.real(a).code for a in node.args]
        if first := re.fullmatch(r"(\w+\[)(\d+)([^[]*\])", entries[0]):
            row, start, rest = first[1], int(first[2]), first[3]
            if node.args[0].op == "input" and all(
                entry == f"{row}{i}{rest}" for i, entry in enumerate(entries, start)
            ):
                self.texts[node] = _Text(f"&{entries[0]}")
                return []
        static = all(a.is_constant for a in node.args)
        if static and not self.doubles:
            entries = [f"ENTRY({self.texts[a].code})" for a in node.args]
        lines = [f"    {', '.join(entries[i : i + 4])}," for i in range(0, len(entries), 4)]
        return [f"{'static ' * static}const real {self._name(node)}[] = {{", *lines, "};"]

    def _name(self, node: Node) -> str:
        self.texts[node] = _Text(f"t{self.declared}")
        self.declared += 1
        return self.texts[node].code

    def real(self, node: Node) -> _Text:
        """A truth or a constant is converted to the type of the numbers."""
        text = self.texts[node]
        if node.op in TRUTHS:
            cast = _Text(f"(real){text.within(_ATOM)}", _SIGN)
            return cast if self.doubles else _Text(f"as_real({text.code})")
        return _Text(f"constant({text.code})") if node.is_constant and not self.doubles else text

    def _spell(self, node: Node) -> _Text:
        op, args = node.op, [self.real(a) for a in node.args]
        if op == "input":
            return _Text(self.spell(node))
        if op == "complex":
            return _Text(f"{args[0].within(_SUM)} + I * {args[1].within(_ATOM)}", _SUM)
        if op in ("real", "imag"):
            return _call(f"c{op}", *args)
        if op == "constant":
            return _Text(literal(node.value), _SIGN if node.value < 0 else _ATOM)
        if op == "negative":
            return _Text(f"-{args[0].within(_ATOM)}", _SIGN)
        if op in _ARITHMETIC:
            return self._arithmetic(node, *args)
        if op in _LOGICAL:
            return self._logic(node, *args)
        if op == "where":
            condition, a, b = self.texts[node.args[0]], *args[1:]
            if not self.doubles:
                return _call("choose", condition, a, b)
            joined = node.args[0].op.startswith("logical")  # clang warns of a | b ? c : d
            parts = condition.within(_LOGIC + joined), a.within(_LOGIC), b.within(_LOGIC)
            return _Text("{} ? {} : {}".format(*parts), _CHOICE)
        if node.args[0].op == "vector":
            return _call(op, _Text(str(len(node.args[0].args))), *args)
        return _call("c" * (node in self.imaginary and op != "angle_between") + c_name(op), *args)

    def _arithmetic(self, node: Node, a: _Text, b: _Text) -> _Text:
        sign, binding = _ARITHMETIC[node.op]
        if binding == _PRODUCT and not self.doubles:  # only a constant factor acts lane by lane
            factor = node.args[node.op == "divide"]
            if not factor.is_constant:
                return _call("mul" if node.op == "multiply" else "quotient", a, b)
            a, b = (self.texts[factor], b) if node.op == "multiply" else (a, self.texts[factor])
        return _Text(f"{a.within(binding)} {sign} {b.within(binding + 1)}", binding)

    def _logic(self, node: Node, a: _Text, b: _Text) -> _Text:
        sign = _LOGICAL[node.op]
        if node.op.startswith("logical"):
            a, b = (self.texts[arg] for arg in node.args)
        elif not self.doubles:
            return _call("compare", a, _Text(sign), b)
        return _Text(f"{a.within(_SUM)} {sign} {b.within(_SUM)}", _LOGIC)


def _call(function: str, *args: _Text) -> _Text:
    return _Text(f"{function}({', '.join(a.code for a in args)})")
