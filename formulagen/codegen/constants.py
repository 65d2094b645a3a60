"""The offsets and weights of a Python module, read from its text with every digit."""

import ast
import re
from typing import Any

from ..symbolic.evidence import WeightedPoints
from ..symbolic.numbers import precision
from .module import function_name
from .record import PROBE_STEP, Record, assignments


def read_weights(source: str, record: Record) -> dict[int, WeightedPoints]:
    """The offsets and weights of each order in a Python module."""
    context, lines = precision(record.digits + 10), source.encode().splitlines()

    def number(line: int, start: int, end: int) -> Any:
        text = lines[line - 1][start:end].decode()
        return context.mpc(0, text[:-1]) if text[-1] in "jJ" else context.mpc(text)

    tree = ast.parse(source)
    names = {function_name(claim.order): claim.order for claim in record.claims}
    scope = {"__builtins__": {}, "_number": number, "math": context}
    if record.format == 1:
        by_order = _listed_weights(tree, scope)
    else:
        _run(_formulas(tree, names), scope)
        by_order = {
            n: _weights_of(scope[name], n, context, record.whole) for name, n in names.items()
        }
    if by_order.keys() != set(names.values()) or not all(by_order.values()):
        raise ValueError("the record and the formulas differ")
    return by_order


class _AllDigits(ast.NodeTransformer):
    """Replaces each literal number by a call that reads it from the text."""

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        if not isinstance(node.value, int | float | complex):
            return node
        place = (node.lineno, node.col_offset, node.end_col_offset)
        return ast.Call(ast.Name("_number", ast.Load()), [ast.Constant(n) for n in place], [])


def _run(statements: list[ast.stmt], scope: dict[str, Any]) -> None:
    tree = ast.fix_missing_locations(_AllDigits().visit(ast.Module(statements, [])))
    exec(compile(tree, "<formulas>", "exec"), scope)


def _listed_weights(tree: ast.Module, scope: dict[str, Any]) -> dict[int, WeightedPoints]:
    """Format 1 lists offsets and weights, in which the offsets are named _Z0, _Z1 and so on."""
    assigned, by_order = assignments(tree), dict[int, WeightedPoints]()

    def define(name: str, value: ast.expr) -> Any:
        _run([ast.Assign([ast.Name(name, ast.Store())], value)], scope)
        return scope[name]

    for name in filter(re.compile(r"_Z\d+").fullmatch, assigned):
        define(name, assigned[name])
    for key, call in zip(assigned["_STENCILS"].keys, assigned["_STENCILS"].values, strict=True):
        fields = {keyword.arg: keyword.value for keyword in call.keywords}
        columns = (define(field, fields[field]) for field in ("offsets", "weights"))
        by_order[ast.literal_eval(key)] = list(zip(*columns, strict=True))
    return by_order


def _formulas(tree: ast.Module, names: dict[str, int]) -> list[ast.stmt]:
    """The functions with these names, without annotations, and the constants before them."""
    statements: list[ast.stmt] = []
    for node in tree.body:
        match node:
            case ast.Assign(targets=[ast.Name(id=name)]) if re.fullmatch("[A-Z][A-Z0-9]*", name):
                statements.append(node)
            case ast.FunctionDef(name=name) if name in names:
                node.returns = None
                for argument in node.args.args:
                    argument.annotation = None
                statements.append(node)
    return statements


def _weights_of(formula: Any, order: int, context: Any, whole: bool) -> WeightedPoints:
    """Run a formula on unknown values of f, and collect their weights."""
    offsets: list[Any] = []
    step = context.mpc(PROBE_STEP)

    def f(offset: Any) -> _Linear:
        offsets.append(offset / step)
        return _Linear({(len(offsets), "real"): context.mpc(1), (len(offsets), "imag"): context.j})

    weights = formula(f, context.mpc(0), step).weights

    def weight(k: int, offset: Any) -> Any:  # a Re f + b Im f = Re((a - ib) f)
        a, b = (weights.get((k, part), context.mpc(0)) for part in ("real", "imag"))
        return a if whole or not offset.imag else a - context.j * b

    return [(offset, weight(k, offset) * step**order) for k, offset in enumerate(offsets, 1)]


class _Linear:
    """A weighted sum of the real and imaginary parts of f's values."""

    def __init__(self, weights: dict[tuple[int, str], Any]) -> None:
        self.weights = weights

    def __add__(self, other: "_Linear") -> "_Linear":
        added = {key: self.weights.get(key, 0) + w for key, w in other.weights.items()}
        return _Linear(self.weights | added)

    def __rmul__(self, factor: Any) -> "_Linear":
        return _Linear({key: factor * w for key, w in self.weights.items()})

    __mul__ = __rmul__

    def __neg__(self) -> "_Linear":
        return -1 * self

    def __sub__(self, other: "_Linear") -> "_Linear":
        return self + -other

    def __truediv__(self, divisor: Any) -> "_Linear":
        return self.__rmul__(1 / divisor)

    @property
    def real(self) -> "_Linear":
        return _Linear({key: w.real for key, w in self.weights.items()})

    @property
    def imag(self) -> "_Linear":
        return _Linear({key: w.imag for key, w in self.weights.items()})
