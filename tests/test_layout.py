"""The shape of the package: its public names, its import arrows and what gets installed."""

import ast
import subprocess
import sys
import tomllib
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import formulagen

ROOT = Path(__file__).resolve().parents[1]
# Each layer, and the others that it may import.
ARROWS = {
    "runtime": set(),
    "generated": {"runtime"},
    "numeric": {"generated", "runtime"},
    "tables": {"runtime", "files"},
    "symbolic": {"runtime", "files"},
    "report": {"symbolic", "runtime", "files", "render"},
    "codegen": {"report", "symbolic", "generated", "runtime", "files", "render", "toolchain"},
    "native": {"codegen", "runtime", "files", "render", "toolchain"},
    "prepared": {"native", "codegen", "numeric", "runtime", "render"},
}
HEAVY = {"sympy", "jinja2", "mpmath", "scipy", "pandas", "matplotlib"}
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted((ROOT / "formulagen").rglob("*.py"))
}
# Documented in spite of the underscore: by namedtuple, by os and sys, and by sympy's Float.
NOT_PRIVATE = {"_replace", "_asdict", "_fields", "_make", "_exit", "_getframe", "_prec"}


def folder_of(layer):
    return ROOT / layer if layer == "generated" else ROOT / "formulagen" / layer


@cache
def read(path):
    """A file's import statements and its uses of others' private names, from one parse."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    imports = [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    return imports, foreign_private_names(nodes)


def imported_by(path, package):
    for node in read(path)[0]:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        else:
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)


def loaded_by(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.parametrize("layer", ARROWS)
def test_imports_run_one_way(layer):
    folder = folder_of(layer)
    for path in folder.rglob("*.py"):
        package = ".".join(["formulagen", layer, *path.parent.relative_to(folder).parts])
        names = [name.split(".") for name in imported_by(path, package)]
        layers = {parts[1] for parts in names if parts[0] == "formulagen" and parts[1:]}
        assert layers <= ARROWS[layer] | {layer}, path


def imports_of(module):
    """The package's own (module, name) that it imports, anywhere in the file."""
    package = ".".join(SOURCES[module].parent.relative_to(ROOT).parts)
    for name in imported_by(SOURCES[module], package):
        owner, _, last = name.rpartition(".")
        if name in SOURCES or owner in SOURCES:
            yield (name, "") if name in SOURCES else (owner, last)


def test_no_imports_run_in_a_circle():
    graph = {module: {owner for owner, _ in imports_of(module)} for module in SOURCES}
    TopologicalSorter(graph).prepare()  # its error lists the circle


def foreign_private_names(nodes):
    """Uses of obj._name, unless obj is self or cls, or a class of this file has that name."""
    attributes = [n for n in nodes if isinstance(n, ast.Attribute) and is_private(n.attr)]
    foreign = [a for a in attributes if ast.unparse(a.value) not in ("self", "cls", "super()")]
    own = {attribute.attr for attribute in set(attributes) - set(foreign)}
    for body in (node.body for node in nodes if isinstance(node, ast.ClassDef)):
        own |= {node.name for node in body if isinstance(node, ast.FunctionDef)}
        own |= {node.target.id for node in body if isinstance(node, ast.AnnAssign)}
    return [ast.unparse(attribute) for attribute in foreign if attribute.attr not in own]


def is_private(name):
    return name.startswith("_") and not name.endswith("_") and name not in NOT_PRIVATE


def test_a_private_name_is_told_from_ones_own():
    code = "def same(self, other): return self._x == other._x, other._y, other._replace()"
    assert foreign_private_names(list(ast.walk(ast.parse(code)))) == ["other._y"]


def test_nothing_reaches_into_private_names():
    found = []
    for module, path in SOURCES.items():
        found += [f"{module}: {use}" for use in read(path)[1]]
        found += [f"{module}: {name}" for _, name in imports_of(module) if is_private(name)]
    assert not found, "\n".join(found)


def test_numerical_code_loads_nothing_heavy():
    modules = [
        f"formulagen.generated.{path.stem}" for path in (ROOT / "generated").glob("[!_]*.py")
    ]
    code = f"import formulagen as fg, {', '.join(modules)}; fg.derivative(abs, 1), fg.fit"
    assert not loaded_by(code) & HEAVY


def test_help_loads_nothing_heavy():
    assert not loaded_by("from formulagen.cli import main; main(['--help'])") & HEAVY


def test_the_public_names_are_those_promised_and_type_checkers_see_them():
    promised = """DerivativeWarning FitWarning FormulagenError IMM Stencil analytic audit build
        compile derivative derive energy export fit gradient hessian jacobian prepare search"""
    assert formulagen.__all__ == promised.split()
    assert all(callable(getattr(formulagen, name)) for name in formulagen.__all__)
    imports = set(imported_by(Path(formulagen.__file__), "formulagen"))
    assert {f"formulagen.{module}.{name}" for name, module in formulagen._PUBLIC.items()} <= imports


def test_every_package_is_installed():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    folders = {path.parent.relative_to(ROOT) for path in (ROOT / "formulagen").rglob("*.py")}
    assert {".".join(f.parts) for f in folders} <= set(settings["tool"]["setuptools"]["packages"])
