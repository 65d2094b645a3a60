"""Complex-step derivative formulas: derived exactly, emitted as numpy code, checked with mpmath."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

# In a checkout, generated/ and templates/ sit beside this package, not inside it.
if not (Path(__file__).parent / "generated").is_dir():
    __path__.append(str(Path(__file__).parent.parent))

# Public name -> the module that defines it. Each is imported on first use, since sympy is slow to
# load. Type checkers read the imports below instead; a test holds the two lists together.
_PUBLIC = {
    "DerivativeWarning": "runtime.errors",
    "FitWarning": "runtime.errors",
    "FormulagenError": "runtime.errors",
    "IMM": "runtime.filters.imm",
    "Stencil": "symbolic.stencil",
    "analytic": "runtime.model.continuation",
    "audit": "symbolic.auditing.audit",
    "build": "codegen.emit",
    "compile": "native.engine",
    "derivative": "numeric.derivatives",
    "derive": "symbolic.derive",
    "energy": "numeric.energy",
    "export": "native.export",
    "fit": "numeric.fit",
    "gradient": "numeric.derivatives",
    "hessian": "numeric.derivatives",
    "jacobian": "numeric.derivatives",
    "prepare": "prepared.function",
    "search": "symbolic.search",
}
__all__ = sorted(_PUBLIC)

if TYPE_CHECKING:
    from .codegen.emit import build as build
    from .native.engine import compile as compile
    from .native.export import export as export
    from .numeric.derivatives import derivative as derivative
    from .numeric.derivatives import gradient as gradient
    from .numeric.derivatives import hessian as hessian
    from .numeric.derivatives import jacobian as jacobian
    from .numeric.energy import energy as energy
    from .numeric.fit import fit as fit
    from .prepared.function import prepare as prepare
    from .runtime.errors import DerivativeWarning as DerivativeWarning
    from .runtime.errors import FitWarning as FitWarning
    from .runtime.errors import FormulagenError as FormulagenError
    from .runtime.filters.imm import IMM as IMM
    from .runtime.model.continuation import analytic as analytic
    from .symbolic.auditing.audit import audit as audit
    from .symbolic.derive import derive as derive
    from .symbolic.search import search as search
    from .symbolic.stencil import Stencil as Stencil
else:

    def __getattr__(name: str) -> object:
        if name not in _PUBLIC:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f".{_PUBLIC[name]}", __name__), name)
        return value

    def __dir__() -> list[str]:
        return list(__all__)
