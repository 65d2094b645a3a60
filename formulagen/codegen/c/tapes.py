"""A very long routine as a table of operations, since C compilers take minutes over its text."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import NamedTuple

from ...runtime.errors import NotCompilable
from ...runtime.graph import Graph, Node, ordered
from .printing import Routine, Run, Spelling, Tape, expression, literal, routine

MOST_WRITTEN_OUT = 2500  # nodes
_MOST_UNTAPED = 20_000  # in the few routines that a tape cannot hold
# A vector is a copy of its entries into adjacent slots. These take its length as a third operand.
OF_VECTORS = {
    "dot": "dot((*at)[2], t + (*at)[0], t + (*at)[1])",
    "search": "search((*at)[2], t + (*at)[0], t[(*at)[1]])",
    "lookup": "lookup((*at)[2], t + (*at)[0], t[(*at)[1]])",
    "vector": "t[(*at)[0]]",
}


class Layout(NamedTuple):
    slots: dict[Node, int]
    constants: list[float]  # of the first slots
    runs: tuple[list[Run], list[Run]]  # before the loop, and inside it
    operands: list[tuple[int, ...]]  # three for each slot


def bounded_routine(
    once: Mapping[str, Node],
    repeated: Mapping[str, Node] | None = None,
    *,
    looping: Collection[Node] = (),
    spell: Spelling,
    doubles: bool = True,
) -> Routine:
    """As `routine`, in a form that compiles quickly whatever its length."""
    nodes = ordered([*once.values(), *(repeated or {}).values()])
    count = sum(bool(node.args) for node in nodes)
    if count > MOST_WRITTEN_OUT and all(node.op not in ("vector", "complex") for node in nodes):
        return _taped(nodes, once, repeated or {}, set(looping), spell)
    if count > _MOST_UNTAPED:
        raise NotCompilable(
            f"The model comes to {count} operations, too many to compile with complex points, "
            "dense matrices or long tables. Use the numpy filter."
        )
    return routine(once, repeated, looping=looping, spell=spell, doubles=doubles)


def cases(arities: Mapping[str, int], doubles: bool) -> dict[str, str]:
    """For each operation and its number of arguments, the C that does it on the slots `at`."""
    graph, found = Graph(), {}
    slots = [graph.input(i, finite=False) for i in range(3)]
    truths = [graph.apply("not_equal", slot, 0) for slot in slots]
    for op, count in arities.items():
        logical = count if op.startswith("logical") else op == "where"
        node = graph.apply(op, *truths[:logical], *slots[logical:count])
        found[op] = expression(node, lambda slot: f"t[(*at)[{slot.value[0]}]]", doubles)
    return found


def lay_out(nodes: list[Node], inside: Collection[Node] = ()) -> Layout:
    """Nodes of one depth and operation make a run: a tight loop with nothing to wait for.

    The nodes come each after its `operands`. Constants get the first slots, and then the inputs,
    in their order. The nodes `inside` a loop come last.
    """
    depths: dict[Node, int] = {}
    groups: dict[tuple[bool, int, str], list[Node]] = defaultdict(list)
    for node in nodes:
        args = operands(node)
        depth = depths[node] = max([depths[a] for a in args]) + 1 if args else 0
        groups[
            node in inside, depth, node.op if node.op != "vector" or args else "constant"
        ].append(node)

    layout = Layout({}, [], ([], []), [])
    slots, constants, runs, table = layout
    for (looped, depth, op), group in sorted(groups.items()):
        first = len(table)
        for node in group:
            slots[node] = len(table)
            if op == "constant":
                constants += [a.value for a in node.args or [node]]
                table += [(0, 0, 0)] * (len(constants) - len(table))
            elif op == "vector":
                table += [(slots[a], 0, 0) for a in node.args]
            else:
                length = len(node.args[0].args) if op in OF_VECTORS else 0
                table.append((*[slots[a] for a in node.args], length, 0, 0)[:3])
        if depth:
            section = runs[looped]
            if section and section[-1][0] == op:  # a run goes in order, so it can hold a long sum
                first = section.pop()[1]
            section.append((op, first, len(table)))
    return layout


def operands(node: Node) -> tuple[Node, ...]:
    """The arguments that need slots of their own, as the entries of a constant vector do not."""
    return () if node.op == "vector" and all(a.is_constant for a in node.args) else node.args


def _taped(
    nodes: list[Node],
    once: Mapping[str, Node],
    repeated: Mapping[str, Node],
    inside: set[Node],
    spell: Spelling,
) -> Routine:
    inside.update(node for node in nodes if not inside.isdisjoint(node.args))
    slots, constants, (before, looped), table = lay_out(nodes, inside)

    def section(targets: Mapping[str, Node], in_loop: bool, first: int, count: int) -> list[str]:
        inputs = (node for node in slots if node.op == "input" and (node in inside) == in_loop)
        return [
            *(f"t[{slots[node]}] = {spell(node)};" for node in inputs),
            *[f"play(runs + {first}, {count}, operands, t);"] * (count > 0),
            *(f"{name} = t[{slots[node]}];" for name, node in targets.items()),
        ]

    arities = {node.op: len(node.args) for node in nodes if node.args}
    return Routine.of(
        nodes,
        section(once, False, 0, len(before)),
        section(repeated, True, len(before), len(looped)),
        Tape(list(map(literal, constants)), before + looped, table, dict(sorted(arities.items()))),
    )
