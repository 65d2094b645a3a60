"""The check of a generated filter: one step of it, against the textbook formulas in mpmath."""

import importlib.util
import math
import re
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from ..files import read_text
from ..runtime.errors import FormulagenError
from ..runtime.stencil.casts import with_warning_filter
from . import textbook
from .filters import (
    FALLBACK,
    FORMAT,
    MODULES,
    REAL_PAIR,
    FilterSpec,
    differences,
    recipe_of,
    required_order,
    spec_of,
)
from .lowering import lower
from .record import UNREADABLE, record_fields
from .verify import Check, load, verify

_ROUNDING = 1e-11  # allowed for one step of a filter on a model of unit size
_SHORT_STEP = 5e-4  # about the longest that a filter's stencil takes on that model
_MARGIN = 100  # between the error that the stencil's model expects and one that fails


def is_filter(path: Path) -> bool:
    return path.is_dir() or "filter" in _record(read_text(path))


def verify_built(module: ModuleType, source: str) -> list[Check]:
    """Check a filter that was made in memory from this source."""
    return _moments(module, _record(source))


def verify_filter(subject: Path) -> list[Check]:
    """Check an emitted package, or a shipped filter's file. This runs it."""
    start = subject / "__init__.py" if subject.is_dir() else subject
    record = _record(read_text(start)) if start.is_file() else {}
    if "filter" not in record or not isinstance(record.get("stencil"), dict):
        raise FormulagenError(
            f"{subject} is not a filter from formulagen emit: it has no readable record. "
            "Emit it again."
        )
    if record.get("format") != FORMAT:
        raise FormulagenError(
            f"{subject} has format {record.get('format')!r}, and this version reads format "
            f"{FORMAT}. Upgrade formulagen."
        )
    spec_of(record["filter"])
    checks = []
    try:
        with _imported(start) as module:
            checks += _moments(module, record)
    except Exception as error:
        return [Check("import and run", False, f"raised {error!r}")]
    for stem in _imported_modules(start):
        found = verify(start.parent / f"{stem}.py")
        failed = [f"{check.subject}: {check.finding}" for check in found if not check.passed]
        finding = failed[0] if failed else f"passes its own {len(found)} checks"
        checks.append(Check(f"{stem}.py", not failed, finding))
    return checks


def _imported_modules(start: Path) -> list[str]:
    """A package may take its weights from derivative modules beside it, as the first ones did."""
    lines = re.findall(r"^from \. import (.+)$", read_text(start), re.MULTILINE)
    return [name for line in lines for name in line.split(", ")]


def _record(source: str) -> dict[str, Any]:
    """Read without running anything. Empty if there is none."""
    try:
        return dict(record_fields(source))
    except UNREADABLE:
        return {}


@contextmanager
def _imported(start: Path) -> Iterator[ModuleType]:
    """A package is run from a copy, so that no bytecode is read from it or left in it."""
    name = f"formulagen_under_test_{uuid.uuid4().hex}"
    if start.name != "__init__.py":
        yield load(read_text(start), name)
        return
    with tempfile.TemporaryDirectory() as folder:
        for path in [*start.parent.glob("*.py"), *start.parent.glob("runtime/**/*.py")]:
            copy = Path(folder, path.relative_to(start.parent))
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
        spec = importlib.util.spec_from_file_location(name, Path(folder, start.name))
        assert spec and spec.loader
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
            yield module
        finally:
            for loaded in [key for key in sys.modules if key.startswith(name)]:
                del sys.modules[loaded]


# With these the model takes no complex numbers, so the filter must fall back.
_REAL_ONLY = SimpleNamespace(sin=lambda x: math.sin(float(x)), exp=lambda x: math.exp(float(x)))


def _untraceable_sine(x: Any) -> Any:
    """No trace gets through int(), so the filter must apply its stencil. The factor is 1."""
    return np.sin(x) * int(np.tanh(x) / 4 + 1.5)


def _moments(module: ModuleType, record: Mapping[str, Any]) -> list[Check]:
    spec, stencil = spec_of(record["filter"]), record["stencil"]
    options = {k: v for k, v in textbook.OPTIONS.items() if k in (o.name for o in spec.options)}

    def errors(library: Any, points: Mapping[str, Any]) -> list[float]:
        f, h = (lambda x: textbook.f(x, library)), (lambda x: textbook.h(x, library))
        flt = module.Filter(f, h, textbook.Q, textbook.R, textbook.X0, textbook.P0, **options)
        flt.predict()
        found = [flt.x, flt.P]
        step = flt.update(textbook.Z)
        found += [step.innovation, step.S, flt.x, flt.P]
        own, used = (spec.pair and differences(recipe_of(spec, p)) for p in (stencil, points))
        setting = textbook.Setting(options, spec.order, own or None, used or None)
        exact = textbook.step(spec.definition, setting)
        return [
            float(np.abs(ours.ravel() - np.array(list(theirs), float)).max())
            for ours, theirs in zip(found, exact, strict=True)
        ]

    def check(subject: str, error: float, tolerance: float) -> Check:
        return Check(subject, error <= tolerance, f"error {error:.0e}, allowed {tolerance:.0e}")

    subjects = "predicted x", "predicted P", "innovation", "S", "updated x", "updated P"
    allowed = _tolerance(spec, stencil)
    untraced = SimpleNamespace(sin=_untraceable_sine, exp=np.exp)
    checks = [
        check(*pair, allowed) for pair in zip(subjects, errors(untraced, stencil), strict=True)
    ]
    checks.append(check("traced model", float(np.max(errors(np, stencil))), allowed))
    if any(z.imag for z in lower(required_order(recipe_of(spec, stencil), 1)).offsets):
        real = REAL_PAIR if spec.pair else MODULES[FALLBACK]
        # It warns that the model refuses complex numbers.
        found = with_warning_filter("ignore", Warning, lambda: errors(_REAL_ONLY, real))
        checks.append(check("real fallback", float(np.max(found)), _tolerance(spec, real)))
    return checks


def _tolerance(spec: FilterSpec, stencil: Mapping[str, Any]) -> float:
    """Rounding, and for an expansion what the stencil's error model expects at a short step."""
    if spec.takes_points:
        return _ROUNDING
    recipe = recipe_of(spec, stencil)
    models = [lower(required_order(recipe, d + 1)).model for d in range(spec.order)]
    step = min(models[-1].best_step(), _SHORT_STEP)
    return _ROUNDING + _MARGIN * float(sum(model.total(step) for model in models))
