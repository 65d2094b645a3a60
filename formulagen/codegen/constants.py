"""What an emitted file claims, and the constants of a Python one, read with every digit."""

import ast
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from ..runtime.errors import FormulagenError
from ..symbolic.evidence import Table
from ..symbolic.numbers import precision
from .languages import LANGUAGES, PYTHON, Language, is_identifier
from .module import function_name
from .source import FORMAT

_MOST_DIGITS, _MOST_ORDERS, _MOST_ACCURACY = 1000, 1000, 10_000  # past these a record is damaged
DOUBLE_DIGITS = 16
PROBE_STEP = 0.5  # at which weights are read: not 1, so that a wrong power of h shows
_COMMENTED_RECORD = re.compile(r"^( \*|!|%) _RECORD = \{$.*?^\1 \}$", re.MULTILINE | re.DOTALL)
_UNREADABLE = (SyntaxError, ValueError, KeyError, TypeError, RecursionError, MemoryError)


class Claim(NamedTuple):
    """What a module says of one order."""

    order: int
    accuracy: int
    coefficient: Any  # of the leading error term
    tolerance: float  # of a float64 result, for an f whose derivatives are at most 1


class Single(NamedTuple):
    """What a file of one formula says of it. Partials are keyed by their multi-indices."""

    order: int
    at: list[Any]
    operator: dict[tuple[int, ...], Any]
    error: dict[tuple[int, ...], Any]
    grid: tuple[int, tuple[int, ...]] | None  # cells in a step, and the spans of the points


class Record(NamedTuple):
    format: int
    language: Language
    name: str  # by which code in another language is called
    digits: int
    whole: bool  # the real part is not taken
    off_axis: bool
    claims: list[Claim]  # of a module
    single: Single | None


def read_record(source: str, name: str) -> Record:
    """Nothing is run here, so a file that emit did not write is refused unrun."""
    try:
        found = _COMMENTED_RECORD.search(source)
        text = re.sub(rf"(?m)^{re.escape(found[1])} ", "", found[0]) if found else source
        fields = ast.literal_eval(_assigned(ast.parse(text))["_RECORD"])
        version = fields["format"]
    except _UNREADABLE:
        raise FormulagenError(
            f"{name} is not a module from formulagen emit: it has no readable record of its "
            "stencils. Emit it again."
        ) from None
    if version not in range(1, FORMAT + 1):
        raise FormulagenError(
            f"{name} has format {version!r}, and this version reads formats up to {FORMAT}. "
            "Upgrade formulagen."
        )
    with refusing_damage(name):
        return _record(fields)


@contextmanager
def refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (*_UNREADABLE, AttributeError, NameError, ArithmeticError):
        raise FormulagenError(
            f"The record or the constants of {name} are damaged. Emit it again."
        ) from None


def _record(fields: Any) -> Record:
    language = LANGUAGES[fields["target"]] if fields["format"] > 1 else PYTHON
    digits = min(int(fields.get("digits", DOUBLE_DIGITS)), _MOST_DIGITS)
    number = precision(digits + 10).mpmathify
    claims = [
        Claim(int(n), int(accuracy), number(constant), float(limit))
        for n, (accuracy, constant, limit) in fields.get("orders", {}).items()
    ]
    single = None
    if not claims:
        operator, error = (
            {b: number(c) for b, c in fields[key].items()} for key in ("operator", "error")
        )
        at, grid = [number(z) for z in fields["at"]], fields["grid"]
        grid = grid and (int(grid[0]), tuple(map(int, grid[1])))
        single = Single(int(fields["order"]), at, operator, error, grid)
        if {len(b) for b in (*operator, *error)} != {len(at)}:
            raise ValueError("the numbers of variables differ")
    name = fields.get("name", language.name_for(None))
    sound = all(0 < c.order < _MOST_ORDERS and 0 < c.accuracy < _MOST_ACCURACY for c in claims)
    if not sound or not is_identifier(name):
        raise ValueError("out of range")
    flags = bool(fields["whole"]), bool(fields.get("off_axis"))
    return Record(fields["format"], language, name, digits, *flags, claims, single)


def _assigned(tree: ast.Module) -> dict[str, Any]:
    return {
        target.id: node.value
        for node in tree.body
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value
        for target in (node.targets if isinstance(node, ast.Assign) else [node.target])
        if isinstance(target, ast.Name)
    }


def read_tables(source: str, record: Record) -> dict[int, Table]:
    """The offsets and weights of each order in a Python module."""
    context, lines = precision(record.digits + 10), source.encode().splitlines()

    def number(line: int, start: int, end: int) -> Any:
        text = lines[line - 1][start:end].decode()
        return context.mpc(0, text[:-1]) if text[-1] in "jJ" else context.mpc(text)

    tree = ast.parse(source)
    names = {function_name(claim.order): claim.order for claim in record.claims}
    scope = {"__builtins__": {}, "_number": number, "math": context}
    if record.format == 1:
        tables = _listed_tables(tree, scope)
    else:
        _run(_formulas(tree, names), scope)
        tables = {n: _table_of(scope[name], n, context, record.whole) for name, n in names.items()}
    if tables.keys() != set(names.values()) or not all(tables.values()):
        raise ValueError("the record and the formulas differ")
    return tables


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


def _listed_tables(tree: ast.Module, scope: dict[str, Any]) -> dict[int, Table]:
    """Format 1 lists offsets and weights, in which the offsets are named _Z0, _Z1 and so on."""
    assigned, tables = _assigned(tree), dict[int, Table]()

    def define(name: str, value: ast.expr) -> Any:
        _run([ast.Assign([ast.Name(name, ast.Store())], value)], scope)
        return scope[name]

    for name in filter(re.compile(r"_Z\d+").fullmatch, assigned):
        define(name, assigned[name])
    for key, call in zip(assigned["_STENCILS"].keys, assigned["_STENCILS"].values, strict=True):
        fields = {keyword.arg: keyword.value for keyword in call.keywords}
        columns = (define(field, fields[field]) for field in ("offsets", "weights"))
        tables[ast.literal_eval(key)] = list(zip(*columns, strict=True))
    return tables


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


def _table_of(formula: Any, order: int, context: Any, whole: bool) -> Table:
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
