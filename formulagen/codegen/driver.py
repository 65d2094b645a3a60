"""The files of runtime/stencil as one text, for a module that must need only numpy."""

import ast
from collections import defaultdict
from functools import cache
from graphlib import TopologicalSorter
from importlib.resources import files
from typing import NamedTuple

from ..runtime import stencil


class JoinedDriver(NamedTuple):
    standard_imports: list[str]
    numpy_imports: list[str]
    sections: list[tuple[str, str]]  # each file's docstring and code, after the files it imports


@cache
def joined_driver() -> JoinedDriver:
    sections, needs = {}, {}
    plain: set[str] = set()
    named: dict[str, set[str]] = defaultdict(set)
    for path in sorted(files(stencil).iterdir(), key=lambda path: path.name):
        stem = path.name.removesuffix(".py")
        if stem in (path.name, "__init__"):
            continue
        source = path.read_text("utf-8")
        tree, needs[stem], end = ast.parse(source), list[str](), 0
        for node in tree.body:
            match node:
                case ast.Import():
                    plain.add(ast.unparse(node))
                case ast.ImportFrom(module=str(module), level=0):
                    named[module].update(alias.name for alias in node.names)
                case ast.ImportFrom(module=str(module)):
                    needs[stem].append(module)
                case _:
                    continue
            end = node.end_lineno or node.lineno
        sections[stem] = ast.get_docstring(tree) or "", "\n".join(source.split("\n")[end:]).strip()
    imports = sorted(plain) + [
        f"from {module} import {', '.join(sorted(names))}"
        for module, names in sorted(named.items())
    ]
    standard = [line for line in imports if "numpy" not in line]
    order = TopologicalSorter(needs).static_order()
    others = [line for line in imports if line not in standard]
    return JoinedDriver(standard, others, [sections[stem] for stem in order])
