"""The shape of the package: its public names, its import arrows and what gets installed."""

import ast
import subprocess
import sys
import tomllib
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
}
HEAVY = {"sympy", "jinja2", "mpmath", "scipy", "pandas", "matplotlib"}


def folder_of(layer):
    return ROOT / layer if layer == "generated" else ROOT / "formulagen" / layer


def imported_by(path, package):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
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


def test_numerical_code_loads_nothing_heavy():
    modules = [
        f"formulagen.generated.{path.stem}" for path in (ROOT / "generated").glob("[!_]*.py")
    ]
    code = f"import formulagen as fg, {', '.join(modules)}; fg.derivative(abs, 1), fg.fit"
    assert not loaded_by(code) & HEAVY


def test_help_loads_nothing_heavy():
    assert not loaded_by("from formulagen.cli import main; main(['--help'])") & HEAVY


def test_the_public_names_are_those_promised_and_type_checkers_see_them():
    promised = """DerivativeWarning FitWarning FormulagenError Stencil analytic audit build compile
        derivative derive energy fit gradient hessian jacobian search"""
    assert formulagen.__all__ == promised.split()
    assert all(callable(getattr(formulagen, name)) for name in formulagen.__all__)
    imports = set(imported_by(Path(formulagen.__file__), "formulagen"))
    assert {f"formulagen.{module}.{name}" for name, module in formulagen._PUBLIC.items()} <= imports


def test_every_package_is_installed():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    folders = {path.parent.relative_to(ROOT) for path in (ROOT / "formulagen").rglob("*.py")}
    assert {".".join(f.parts) for f in folders} <= set(settings["tool"]["setuptools"]["packages"])
