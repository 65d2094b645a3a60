"""Generated code for users: written to a file by `emit`, or imported at once by `build`."""

import hashlib
import linecache
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from ..files import write_file
from ..render import refuse_to_replace
from ..runtime.errors import FormulagenError
from ..symbolic.derive import derive
from ..symbolic.families import Points
from ..symbolic.stencil import Stencil, is_plain
from .languages import PYTHON, Language
from .lowering import require_numbers
from .module import bare_source, module_source, plan_module
from .package import build_filter
from .single import single_source
from .straightline import StraightLine
from .trial import NoCompiler
from .verify import load, require_passed, verify_source


class Emitted(NamedTuple):
    source: str
    unverified: str | None  # why it could not be verified on this machine


def checked_source(
    stencil: Stencil, language: Language = PYTHON, output: Path | None = None, bare: bool = False
) -> Emitted:
    """The code for a stencil, once it has passed `verify`. Other languages are always bare."""
    name = language.name_for(output)
    write = _writer(stencil, language, bare)
    language.refuse_clash(name, write)
    source = write(name)
    try:
        checks = verify_source(source, "the new code")
    except NoCompiler as reason:
        return Emitted(source, str(reason))
    require_passed(checks, "code")
    return Emitted(source, None)


def _writer(stencil: Stencil, language: Language, bare: bool) -> Callable[[str], str]:
    """What gives the source, from the name that the code is to have."""
    require_numbers(stencil)
    if stencil.implicit:
        raise FormulagenError(
            "A compact scheme gives no derivative by itself: it needs closures at the ends of a "
            "grid and a linear solve, which emit does not write. Take its weights from "
            "derive --format json, or leave out --implicit."
        )
    family = stencil.recipe and stencil.recipe.family
    if not is_plain(stencil) or (isinstance(family, Points) and family.accuracy):
        return partial(single_source, StraightLine([stencil]), language)
    if bare or language is not PYTHON:
        return partial(bare_source, plan_module(stencil), language)
    return lambda name: module_source(stencil)


def emit(
    output: Path, language: Language, *, bare: bool = False, force: bool = False, **options: Any
) -> Emitted:
    """Write the code for `derive`'s options."""
    language.name_for(output)  # a bad name is refused before any work
    if not force:
        refuse_to_replace(output)
    emitted = checked_source(derive(**options), language, output, bare)
    write_file(output, emitted.source)
    return emitted


def filter_options(options: dict[str, Any]) -> dict[str, Any]:
    """`derive`'s options, less those that mean nothing to a filter, which must not be given."""
    others = ("grid", "operator", "at", "implicit", "minimise")
    for name in others:
        if options.get(name) is not None:
            raise FormulagenError(
                f"A filter takes derivatives at x along its own directions, so it has no use for "
                f"{name}. Leave that out, and choose points with theta, points or arc."
            )
    kept = {name: value for name, value in options.items() if name not in others}
    return kept | {"order": 1 if options["order"] is None else options["order"]}


def build(
    *,
    filter: str | None = None,
    theta: Any = None,
    points: str | Iterable[Any] | None = None,
    arc: int | None = None,
    grid: str | Iterable[Any] | None = None,
    order: int | None = None,
    operator: Any = None,
    at: Any = None,
    depth: int | None = None,
    accuracy: int | None = None,
    minimise: str | None = None,
    ratio: Any = 2,
    part: str = "auto",
) -> ModuleType:
    """The module that `formulagen emit` would write, already imported. See `derive` for options.

    With `filter`, such as "sokf", it is that filter on these points, or else on its usual ones.

    >>> build(theta=50, depth=1).derivative(lambda x: x**3, 2.0, order=2).round(9)
    np.float64(12.0)
    """
    options = {"theta": theta, "points": points, "arc": arc, "order": order}
    options |= {"depth": depth, "accuracy": accuracy, "ratio": ratio, "part": part}
    options |= {"grid": grid, "operator": operator, "at": at, "minimise": minimise}
    if filter is not None:
        if isinstance(points, Iterator):  # the options are read more than once
            options["points"] = list(points)
        return build_filter(filter, filter_options(options))
    source = checked_source(derive(**options)).source
    name = f"formulagen_built_{hashlib.sha256(source.encode()).hexdigest()[:12]}"
    if name not in sys.modules:
        # Tracebacks and inspect.getsource find the text here.
        linecache.cache[f"{name}.py"] = (len(source), None, source.splitlines(True), f"{name}.py")
        sys.modules[name] = load(source, name)
    return sys.modules[name]
