"""Derive, check, fit and export models of outbreaks.

The names in `__all__` are the public API. Every module inside the package is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from epiderive.core.errors import AnalysisError, InputError
    from epiderive.numeric.verifying.verify import verify
    from epiderive.report.export import export
    from epiderive.symbolic.derive import derive

__version__ = "0.1.0"
__all__ = ["AnalysisError", "InputError", "derive", "export", "verify"]

# Loaded on first use, so that a command pays only for the libraries that it needs.
_MODULES = {
    "AnalysisError": "core.errors",
    "InputError": "core.errors",
    "derive": "symbolic.derive",
    "export": "report.export",
    "verify": "numeric.verifying.verify",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'epiderive' has no attribute '{name}'")
    return getattr(import_module(f"epiderive.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
