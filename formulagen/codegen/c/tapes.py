"""A very long routine as a table of operations, since C compilers take minutes over its text."""

import itertools
from collections.abc import Collection, Mapping

from ...runtime.errors import NotCompilable
from ...runtime.graph import Graph, Node, ordered
from .printing import Routine, Spelling, Tape, expression, literal, routine

MOST_WRITTEN_OUT = 2500  # nodes
_MOST_UNTAPED = 20_000  # in the few routines that a tape cannot hold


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


def _taped(
    nodes: list[Node],
    once: Mapping[str, Node],
    repeated: Mapping[str, Node],
    inside: set[Node],
    spell: Spelling,
) -> Routine:
    """Nodes of one depth and operation make a run: a tight loop with nothing to wait for."""
    depths: dict[Node, int] = {}
    for node in nodes:
        depths[node] = max((depths[a] + 1 for a in node.args), default=0)
        if not inside.isdisjoint(node.args):
            inside.add(node)

    def run_of(node: Node) -> tuple[bool, int, str]:
        return node in inside, depths[node], node.op

    nodes = sorted(nodes, key=run_of)  # the constants come first
    slots = {node: i for i, node in enumerate(nodes)}
    runs: list[tuple[str, int, int]] = []
    sections: list[list[str]] = []
    for looped, targets in ((False, once), (True, repeated)):
        members, first = [node for node in nodes if (node in inside) == looped], len(runs)
        for (_, _, op), group in itertools.groupby((m for m in members if m.args), run_of):
            places = [slots[node] for node in group]
            runs.append((op, places[0], places[-1] + 1))
        lines = [f"t[{slots[node]}] = {spell(node)};" for node in members if node.op == "input"]
        lines += [f"play(runs + {first}, {len(runs) - first}, operands, t);"] * (len(runs) > first)
        sections.append(lines + [f"{name} = t[{slots[node]}];" for name, node in targets.items()])

    constants = [literal(node.value) for node in nodes if node.is_constant]
    operands = [[slots[a] for a in node.args] or [0] for node in nodes]
    arities = {node.op: len(node.args) for node in nodes if node.args}
    return Routine.of(
        nodes,
        sections[0],
        sections[1],
        Tape(constants, runs, operands, dict(sorted(arities.items()))),
    )
