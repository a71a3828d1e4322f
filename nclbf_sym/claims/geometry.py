"""Claims about where the unsafe sets, obstacles and surfaces lie."""

from dataclasses import replace

import sympy as sp

from nclbf_sym.claims.subject import DESIGN, Subject
from nclbf_sym.claims.verdicts import STRENGTH, Finding
from nclbf_sym.derivation.choices import highest_level
from nclbf_verify import Claim, Ellipsoid, Prover, Result, box_inside, inside, overlaps

EVERYWHERE = "all states"


def _goal_outside(s: Subject, prover: Prover, margin: sp.Expr) -> Result:
    """Whether a constant is positive; the goal is the witness if it is not."""
    if margin.is_Rational:
        result = Result("proved" if margin > 0 else "refuted", "exact evaluation")
    else:
        result = prover.decide(Claim((), sp.Gt(margin, 0, evaluate=False)))
    goal = tuple(float(entry) for entry in s.derivation.problem.goal)
    return replace(result, witness=None, point=goal)


def eta1(s: Subject, prover: Prover, index: int) -> Finding:
    """Some eta2 fits: eta1 (q(goal) - r) exceeds L on the closed obstacle."""
    b = s.derivation.barriers[index]
    room = b.q(b.goal) - b.r
    result = _goal_outside(s, prover, room)
    if result.verdict != "proved":
        advice = f"The obstacle's enclosure covers the goal, so it needs a tighter one; {DESIGN}."
        return s.finding(result, EVERYWHERE, advice)
    result = inside(b.obstacle, Ellipsoid(b.goal, b.P, b.eta1 * room), strict=True)
    least = float(highest_level(b.obstacle, b.P, b.goal) / room)
    advice = f"Raise eta1 above {least:.6g}, or leave it out or to `nclbf design`."
    return s.finding(result, EVERYWHERE, advice)


def eta2(s: Subject, prover: Prover, index: int) -> Finding:
    """B < 0 at the goal, and B >= L on the closed obstacle."""
    b = s.derivation.barriers[index]
    result = _goal_outside(s, prover, -b.B(b.goal))
    if result.verdict == "proved":
        result = inside(b.obstacle, b.surface)
    low = float(b.eta1 * b.r + highest_level(b.obstacle, b.P, b.goal))
    high = float(b.eta1 * b.q(b.goal))
    mend = f"Put eta2 between {low:.6g} and {high:.6g}" if low < high else "Mend eta1 first"
    return s.finding(result, EVERYWHERE, f"{mend}, or leave both out or to `nclbf design`.")


def disjoint(s: Subject, prover: Prover) -> list[Finding]:
    barriers = s.derivation.barriers
    advice = (
        "Lower eta2 or raise eta1 to draw the surfaces in; "
        "`nclbf design` does so, and merges obstacles that are too close."
    )
    doubts = [
        replace(s.finding(result, EVERYWHERE, advice), obstacles=(i + 1, j + 1))
        for i, j, result in overlaps([b.surface for b in barriers])
    ]
    apart = s.finding(Result("proved", "separation certificates"), EVERYWHERE, "")
    return doubts or [replace(apart, obstacles=tuple(range(1, len(barriers) + 1)))]


def enclosure(s: Subject, prover: Prover, index: int) -> Finding:
    given, b = s.derivation.problem.obstacles[index], s.derivation.barriers[index]
    results = []
    if given.box is not None:
        results.append(box_inside(given.box, b.obstacle))
    if given.region is not None:
        # Strict, because the obstacle is open: a run may touch its boundary.
        within = sp.Lt(b.q(s.states), b.r, evaluate=False)
        results.append(prover.decide(Claim(s.states, within, (given.region,))))
    itself = Result("proved", "the obstacle is the unsafe set")
    result = min(results, key=lambda r: STRENGTH.index(r.verdict), default=itself)
    advice = f"This unsafe state is not covered, so a larger enclosure is needed; {DESIGN}."
    return s.finding(result, EVERYWHERE, advice)
