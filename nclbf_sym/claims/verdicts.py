"""Verdicts on single claims, and what they add up to."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

STRENGTH = ("refuted", "unknown", "sampled", "proved")


@dataclass(frozen=True, kw_only=True)
class RestPoint:
    state: tuple[float, ...]
    kind: str  # "attracting", "repelling" or "neutral"


@dataclass(frozen=True, kw_only=True)
class Finding:
    """The verdict on one claim. Obstacles count from 1."""

    name: str = ""
    obstacles: tuple[int, ...] = ()
    verdict: str
    method: str = ""
    statement: str = ""  # the claim in plain words
    supports: tuple[str, ...] = ()  # "safety", "convergence"; neither if it is only reported
    scope: str = ""
    witness: Mapping[str, float] | None = None
    reason: str = ""
    advice: str = ""
    rest_points: tuple[RestPoint, ...] = ()
    largest_sample_time: float | None = None
    seconds: float = 0.0

    def to_json(self) -> dict[str, Any]:
        always = {
            "name": self.name,
            "obstacles": list(self.obstacles),
            "verdict": self.verdict,
            "method": self.method,
            "statement": self.statement,
            "supports": list(self.supports),
            "seconds": round(self.seconds, 4),
        }
        optional = {
            "scope": self.scope,
            "witness": dict(self.witness or {}),
            "reason": self.reason,
            "advice": self.advice,
            "rest_points": [{"state": list(p.state), "kind": p.kind} for p in self.rest_points],
            "largest_sample_time": self.largest_sample_time,
        }
        return always | {key: value for key, value in optional.items() if value}


def weakest(verdicts: Iterable[str]) -> str:
    return min(verdicts, key=STRENGTH.index, default="proved")


@dataclass(frozen=True, kw_only=True)
class Verification:
    claims: tuple[Finding, ...]
    safety: str
    convergence: str
    largest_sample_time: float | None = None  # the longest at which safety is proved
    notes: tuple[str, ...] = ()  # what the two verdicts do and do not cover

    @property
    def exit_status(self) -> int:
        """0: safety proved and no deciding claim refuted. 1: one is refuted. 3: inconclusive."""
        if any(claim.supports and claim.verdict == "refuted" for claim in self.claims):
            return 1
        return 0 if self.safety == "proved" else 3

    def named(self, name: str) -> tuple[Finding, ...]:
        return tuple(claim for claim in self.claims if claim.name == name)

    def to_json(self) -> dict[str, Any]:
        return {
            "format": 1,
            "safety": self.safety,
            "convergence": self.convergence,
            "largest_sample_time": self.largest_sample_time,
            "notes": list(self.notes),
            "claims": [claim.to_json() for claim in self.claims],
        }
