"""Derive, prove, simulate and generate safe stabilising controllers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nclbf_sym.claims import verify
    from nclbf_sym.codegen import export
    from nclbf_sym.derivation import derive
    from nclbf_sym.errors import ProblemError
    from nclbf_sym.problem import Obstacle, Problem, load, make_problem
    from nclbf_sym.runs import simulate, sweep
    from nclbf_sym.search import design

__version__ = "0.1.0"
__all__ = [
    "Obstacle",
    "Problem",
    "ProblemError",
    "__version__",
    "derive",
    "design",
    "export",
    "load",
    "make_problem",
    "simulate",
    "sweep",
    "verify",
]

# Each name is imported on first use, so that `nclbf --help` loads no mathematics.
_HOMES = {
    "Obstacle": "problem",
    "Problem": "problem",
    "ProblemError": "errors",
    "derive": "derivation",
    "design": "search",
    "export": "codegen",
    "load": "problem",
    "make_problem": "problem",
    "simulate": "runs",
    "sweep": "runs",
    "verify": "claims",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return list(__all__)
