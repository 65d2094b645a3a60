"""Every example in the README, the manual and the docstrings runs as it is written.

A page runs from top to bottom, in one namespace and in a folder that holds a copy of docs/:

python: executed, or saved as a file if its first line is `# NAME.py`.
pycon: a doctest.
sh: each `formulagen` line must exit with 0, unless it ends in `# exits with N`.
console: the same after `$ `, and the text below must match the output. `...` matches anything.
"""

import doctest
import importlib
import inspect
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from formulagen import toolchain

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
DOCUMENTED = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "formulagen").rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


def require_tools(examples):
    # doctest would take the usual skip for a failure.
    if re.search(r"^[^#\n`]*(?<!re\.)compile\(", examples, re.M) and not toolchain.compilers():
        pytest.skip("needs a C compiler")


def run_command(line, cli):
    code, out, err = cli(*shlex.split(line, comments=True)[1:])
    printed = out + err
    stated = re.search(r"# exits with (\d)", line)
    assert code == (int(stated[1]) if stated else 0), f"{line}\n{printed}"
    return printed


def run_block(language, text, namespace, cli):
    require_tools(text)
    importlib.invalidate_caches()
    if language == "python" and (file := re.match(r"# (\w+\.py)\n", text)):
        Path(file[1]).write_text(text, encoding="utf-8")
    elif language == "python":
        exec(text, namespace)
    elif language == "pycon":
        test = doctest.DocTestParser().get_doctest(text, namespace, "page", None, 0)
        assert not doctest.DocTestRunner(optionflags=FLAGS).run(test, clear_globs=False).failed
        namespace.update(test.globs)
    elif language == "sh":
        for line in re.findall(r"^formulagen .*", text.replace("\\\n", " "), re.M):
            run_command(line, cli)
    elif language == "console":
        transcript = text.replace("\\\n", " ")
        for line, shown in re.findall(r"^\$ (formulagen .*)\n((?:(?!\$ ).*\n)*)", transcript, re.M):
            printed = run_command(line, cli)
            assert doctest.OutputChecker().check_output(shown, printed, FLAGS), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_of_a_page_run(page, folder, cli, monkeypatch):
    if page.stem == "tutorial":
        monkeypatch.setenv("CFLAGS", "-O0")  # at its size, optimising costs more than it saves
    namespace = {"__name__": "page"}
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        run_block(language, text, namespace, cli)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_of_a_page_lead_somewhere(page):
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_examples_in_docstrings_run(name, folder):
    module = importlib.import_module(name)
    require_tools(inspect.getsource(module))
    failed, tried = doctest.testmod(module, optionflags=FLAGS)
    assert tried
    assert not failed
