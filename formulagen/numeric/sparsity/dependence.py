"""The patterns of a graph's Jacobian and Hessian, from the variables that each node depends on.

These are the index domains and nonlinear interactions of Walther, ACM TOMS 34, 2008. They hold for
every x, and take in both sides of each `where`.
"""

import itertools
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from ...runtime.errors import FormulagenError
from ...runtime.graph import Node, ordered
from ...runtime.graph.calculus import PIECEWISE_CONSTANT
from .colouring import Pattern, pattern_of

Domain = frozenset[int]

MAX_ENTRIES = 20_000_000  # of a sparse result
_LARGEST_COPIED = 16  # a larger domain is referred to, or a sum of n terms would take n² steps
_LINEAR = frozenset({"add", "subtract", "negative", "where", "vector", "lookup", "floor"})
# A floor counts as its argument, since it may only round something smooth.
_CONSTANT = PIECEWISE_CONSTANT - {"floor"}
_BILINEAR = frozenset({"multiply", "chain_product", "dot"})


def jacobian_pattern(outputs: Sequence[Node], x: Sequence[Node]) -> Pattern:
    domains = _Domains(outputs, x)
    rows, variables = domains.factored([domains.of[node] for node in outputs])
    return _product(rows, variables)


def hessian_pattern(outputs: Sequence[Node], x: Sequence[Node]) -> Pattern:
    """The union of the outputs' patterns."""
    domains = _Domains(outputs, x)
    pairs = {(domains.of[a], domains.of[b]) for node in domains.of for a, b in _interactions(node)}
    rows, variables = domains.factored([side for pair in pairs if all(pair) for side in pair])
    half = _product(variables.T, _product(rows[::2].T @ rows[1::2], variables))
    return (half + half.T).tocsr().sorted_indices()


def require_sparse(entries: int) -> None:
    if entries > MAX_ENTRIES:
        raise FormulagenError(
            f"The pattern has over {MAX_ENTRIES:,} entries, which is the limit for a sparse "
            "result. Look for a sum, mean or norm that ties all the variables together."
        )


class _Domains:
    """A member of a domain is a variable's position or, from n on, stands for a large domain."""

    def __init__(self, outputs: Sequence[Node], x: Sequence[Node]) -> None:
        self._n = len(x)
        self._large: list[Domain] = []
        self.of = {node: frozenset([i]) for i, node in enumerate(x)}
        for node in ordered(outputs, _differentiable_arguments):
            if node not in self.of:
                self.of[node] = self._union(self.of[a] for a in _differentiable_arguments(node))

    def _union(self, parts: Iterable[Domain]) -> Domain:
        union: Domain = frozenset()
        for part in parts:
            union = part if union <= part else union if part <= union else union | part
        if len(union) <= _LARGEST_COPIED:
            return union
        self._large.append(union)
        return frozenset([self._n + len(self._large) - 1])

    def factored(self, domains: Sequence[Domain]) -> tuple[Pattern, Pattern]:
        """The members of each domain, and the variables of each member."""
        members = _incidence(domains, self._n + len(self._large))
        used = np.unique(members.indices)
        variables: dict[int, Collection[int]] = {}
        entries = 0
        for member in used.tolist():
            variables[member] = self._variables(member, variables)
            require_sparse(entries := entries + len(variables[member]))
        return members[:, used], _incidence(list(variables.values()), self._n)

    def _variables(self, member: int, known: dict[int, Collection[int]]) -> Collection[int]:
        found, pending = {member}, [member]
        while pending:
            if (each := pending.pop()) in known:
                found.update(known[each])
            elif each >= self._n:
                fresh = self._large[each - self._n] - found
                found |= fresh
                pending += fresh
        return [each for each in found if each < self._n]


def _differentiable_arguments(node: Node) -> tuple[Node, ...]:
    if node.op in _CONSTANT or (node.op == "multiply" and node.graph.zero in node.args):
        return ()
    return node.args[1:] if node.op == "where" else node.args


def _interactions(node: Node) -> Iterable[tuple[Node, ...]]:
    """The pairs of arguments in which its second derivative is not zero."""
    args = _differentiable_arguments(node)
    if node.op in _LINEAR or not args:
        return ()
    if node.op in _BILINEAR:
        return [args]
    if node.op == "divide":
        return [args, (args[1], args[1])]
    return itertools.combinations_with_replacement(args, 2)


def _incidence(sets: Sequence[Collection[int]], width: int) -> Pattern:
    rows = np.repeat(np.arange(len(sets)), np.fromiter(map(len, sets), int))
    columns = np.fromiter(itertools.chain.from_iterable(sets), int, len(rows))
    return pattern_of(rows, columns, (len(sets), width))


def _product(a: Pattern, b: Pattern) -> Pattern:
    """A row of it is no shorter than any that it joins, so one too large is refused beforehand."""
    a, b = a.tocsr(), b.tocsr()
    longest = np.zeros(a.shape[0], int)
    np.maximum.at(longest, a.tocoo().row, np.diff(b.indptr)[a.indices])
    require_sparse(longest.sum())
    return (a @ b).sorted_indices()
