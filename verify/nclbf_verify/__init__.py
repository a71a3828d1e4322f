"""Decides claims of the form "for all x in this set, this holds"."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .budget import prove
    from .claim import Claim, Result
    from .ellipsoid import Ellipsoid
    from .enclosures import enclosure
    from .geometry import box_inside, inside, overlaps
    from .interval import Interval
    from .matrices import positive_definite
    from .prover import Prover
    from .roots import find_root
    from .worker import Worker

__all__ = [
    "Claim",
    "Ellipsoid",
    "Interval",
    "Prover",
    "Result",
    "Worker",
    "box_inside",
    "enclosure",
    "find_root",
    "inside",
    "overlaps",
    "positive_definite",
    "prove",
]

# A name's module is imported on first use, so that nobody pays for z3 who does not need it.
_HOMES = {
    "Claim": "claim",
    "Ellipsoid": "ellipsoid",
    "Interval": "interval",
    "Prover": "prover",
    "Result": "claim",
    "Worker": "worker",
    "box_inside": "geometry",
    "enclosure": "enclosures",
    "find_root": "roots",
    "inside": "geometry",
    "overlaps": "geometry",
    "positive_definite": "matrices",
    "prove": "budget",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
