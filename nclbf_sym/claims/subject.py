"""What every claim is about, with the work that claims share done once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from nclbf_sym.claims.loop import Loop
from nclbf_sym.claims.verdicts import Finding
from nclbf_sym.derivation import Derivation
from nclbf_sym.derivation.numeric import Array
from nclbf_verify import Claim, Result

FREE_SCOPE = "the domain, outside the buffers"
BUFFER_SCOPE = "the whole buffer"
DESIGN = "`nclbf design` searches for one"


def zero(expressions: Sequence[sp.Expr]) -> tuple[sp.Basic, ...]:
    return tuple(sp.Eq(entry, 0, evaluate=False) for entry in expressions if entry != 0)


@dataclass(frozen=True)
class Subject:
    derivation: Derivation

    @cached_property
    def loop(self) -> Loop:
        return Loop(self.derivation)

    @property
    def states(self) -> tuple[sp.Symbol, ...]:
        return self.derivation.problem.states

    @property
    def domain(self) -> dict[sp.Symbol, tuple[sp.Expr, sp.Expr]]:
        return dict(zip(self.states, self.derivation.problem.domain, strict=True))

    @property
    def at_goal(self) -> sp.Basic:
        goal = self.derivation.problem.goal
        return sp.And(*zero([x - g for x, g in zip(self.states, goal, strict=True)]))

    @property
    def decreasing(self) -> sp.Basic:
        """The drift lowers L, unless the state is the goal."""
        return sp.Or(sp.Lt(self.derivation.L_f, 0, evaluate=False), self.at_goal)

    def allowed(self, u: Sequence[sp.Expr]) -> tuple[sp.Basic, ...]:
        """The conditions for an input to lie within the limits."""
        return tuple(
            sp.Le(low, high, evaluate=False)
            for entry, (lo, hi) in zip(u, self.derivation.problem.limits or (), strict=False)
            for low, high in ((lo, entry), (entry, hi))
            if not (low.is_infinite or high.is_infinite)
        )

    def when_free(
        self, holds: sp.Basic, given: Sequence[sp.Basic] = (), extra: Sequence[sp.Symbol] = ()
    ) -> Claim:
        """The claim over the domain, outside the buffers."""
        conditions = (*given, *self.derivation.free_region)
        return Claim((*self.states, *extra), holds, conditions, self.domain)

    def in_buffer(self, index: int, holds: sp.Basic, given: Sequence[sp.Basic] = ()) -> Claim:
        """The claim over one closed buffer, also where it sticks out of the domain."""
        box = dict(zip(self.states, self.derivation.barriers[index].surface.bounds(), strict=True))
        return Claim(self.states, holds, (*given, *self.derivation.buffer_region(index)), box)

    def named(self, point: Sequence[float] | Array) -> dict[str, float]:
        return {x.name: float(value) + 0.0 for x, value in zip(self.states, point, strict=True)}

    def finding(self, result: Result, scope: str, advice: str) -> Finding:
        point = [result.witness[x] for x in self.states] if result.witness else result.point
        refuted = result.verdict == "refuted"
        return Finding(
            verdict=result.verdict,
            method=result.method,
            scope=scope,
            witness=self.named(point) if refuted and point is not None else None,
            reason=result.reason,
            advice=advice if refuted else "",
        )

    def refutation(self, point: Array, scope: str, advice: str, reason: str = "") -> Finding:
        """A point found in floats, which the caller has confirmed by intervals."""
        result = Result("refuted", "search, checked by intervals", None, reason, tuple(point))
        return self.finding(result, scope, advice)
