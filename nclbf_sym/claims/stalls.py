"""Rest away from the goal on L_g = 0, where Sontag's law can jump."""

import sympy as sp

from nclbf_sym.claims.detectability import is_smooth
from nclbf_sym.claims.subject import DESIGN, FREE_SCOPE, Subject, zero
from nclbf_sym.claims.verdicts import Finding
from nclbf_sym.derivation.steps import dot, times
from nclbf_verify import Prover, Result, positive_definite


def no_stall(s: Subject, prover: Prover) -> Finding:
    advice = f'The closed loop rests here, so another L is needed, such as "lqr"; {DESIGN}.'
    return s.finding(_decide(s, prover), FREE_SCOPE, advice)


def _decide(s: Subject, prover: Prover) -> Result:
    d = s.derivation

    def decide(holds: sp.Basic, given: tuple[sp.Basic, ...], *u: sp.Symbol) -> Result:
        return prover.decide(s.when_free(holds, given, u), seconds=prover.remaining / 2)

    # At rest L is constant, so L_f = 0 there.
    result = decide(s.decreasing, zero(d.L_g))
    if result.verdict == "proved":
        return result
    result = decide(s.at_goal, zero([*d.L_g, *d.f]))
    if result.verdict == "refuted":
        return result

    u = [sp.Dummy(f"u{j}", real=True) for j in range(len(d.hold))]
    field = [a + b for a, b in zip(d.f, times(d.problem.g.tolist(), u), strict=True)]
    allowed = [
        sp.Le(low, high, evaluate=False)
        for v, hold, (lo, hi) in zip(u, d.hold, d.problem.limits or (), strict=False)
        for low, high in ((lo, hold + v), (hold + v, hi))
        if not (low.is_infinite or high.is_infinite)
    ]
    held = (*zero([*d.L_g, *field]), *allowed)
    result = decide(s.at_goal, held, *u)
    if result.verdict == "proved":
        return result

    # With L_f = slope . L_g + rest and rest <= 0, the law's limits near L_g = 0 lie in the ball
    # whose diameter runs from 0 to -2 slope. The loop rests where the holding input is in it.
    undecided = Result("unknown", "", reason="some input holds the plant still on L_g = 0")
    if not all(entry.free_symbols for entry in d.L_g) or (allowed and len(u) > 1):
        return undecided
    slope, rest = sp.reduced(sp.expand(d.L_f), [sp.expand(entry) for entry in d.L_g])
    slope = slope or [sp.S.Zero] * len(u)  # sympy gives no quotients for L_f = 0
    if any(entry.has(sp.sign) for entry in slope):
        return undecided
    if rest != 0 and decide(sp.Le(rest, 0, evaluate=False), ()).verdict != "proved":
        return undecided
    outside = dot(u, [v + 2 * k for v, k in zip(u, slope, strict=True)])
    result = decide(sp.Or(sp.Gt(outside, 0, evaluate=False), s.at_goal), held, *u)
    if result.verdict == "refuted" and not (is_smooth(rest) and _fills_ball(s)):
        return undecided
    return result


def _fills_ball(s: Subject) -> bool:
    """Whether L_g takes every direction near its zeros, so that the law's limits span the ball."""
    jacobian = sp.ImmutableMatrix(s.derivation.L_g).jacobian(s.states)
    return not jacobian.free_symbols and positive_definite(jacobian * jacobian.T)
