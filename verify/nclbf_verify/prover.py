"""Claims in, verdicts out."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import sympy as sp
from sympy.logic.boolalg import Boolean

from .algebra import size
from .calculus import symbols_of
from .claim import Claim, Result, Unsupported
from .clock import Clock
from .falsify import sample_points
from .formula import Formula, all_of, atoms, conjuncts
from .landscape import Landscape, numeric
from .regularity import Regularity
from .search import Outcome, search
from .smt import Archive
from .translate import put, truth, within

MANY_CONDITIONS = 6
SAMPLES = 512
# Writing claims may add this share to the time. The rate, in symbols and numbers, is cautious.
EXPORT_SHARE, EXPORTED_PER_SECOND = 0.05, 20_000
Box = Mapping[sp.Symbol, tuple[sp.Expr, sp.Expr]]


class Prover:
    """Decides claims in this process, within `seconds` of its creation for all calls together.

    The deadline is soft: sympy and z3 can overrun it. Run inside a `Worker` for a hard one.
    In the folder `smtlib`, each claim is written to `name`-claim-k.smt2, and z3's queries to
    `name`-k.smt2.
    """

    def __init__(self, seconds: float, smtlib: Path | None = None, name: str = "query") -> None:
        self._clock = Clock(seconds)
        self._archive = Archive(None if smtlib is None else Path(smtlib), name)
        self._export_seconds = EXPORT_SHARE * seconds if smtlib is not None else 0.0

    @property
    def remaining(self) -> float:
        """The seconds left."""
        return self._clock.remaining

    def decide(self, claim: Claim, seconds: float | None = None) -> Result:
        """Prove a claim or find a counterexample, in at most `seconds` of the time left."""
        clock = self._clock.capped(seconds)

        def run(parts: list[sp.Basic], variables: list[sp.Symbol], box: Formula) -> Result:
            given = all_of([box, *map(truth, parts[1:])])
            fails = truth(parts[0], False)
            result = self._decide(box, given, fails, variables, clock)
            if self._export_seconds > 0:
                self._export(all_of([given, fails]), variables, result)
            return result

        return _over_reals(run, [claim.holds, *claim.given], claim.variables, claim.box)

    def well_defined(
        self,
        expressions: Iterable[sp.Expr],
        variables: Sequence[sp.Symbol],
        box: Box,
        given: Sequence[Boolean] = (),
        seconds: float | None = None,
        guards: Sequence[sp.Expr] = (),
    ) -> Result:
        """Whether the expressions are defined and locally Lipschitz within `box` and `given`.

        The `guards` must be defined there too, but may jump or be infinitely steep.
        """
        clock = self._clock.capped(seconds)
        first, last = len(given), len(given) + len(guards)

        def run(parts: list[sp.Basic], variables: list[sp.Symbol], box: Formula) -> Result:
            region = all_of([box, *map(truth, parts[:first])])
            regularity = Regularity(region, variables, clock, self._archive)
            return regularity.check(parts[last:], parts[first:last])

        return _over_reals(run, [*given, *guards, *expressions], variables, box)

    def _export(self, formula: Formula, variables: list[sp.Symbol], result: Result) -> None:
        """Write a decided claim on an allowance of its own, so that later claims lose no time."""
        start = time.monotonic()
        if sum(size(part.expression) for part in atoms(formula)) < (
            EXPORTED_PER_SECOND * self._export_seconds
        ):
            # A term without a polynomial form, or a number too long to print, costs only the file.
            with contextlib.suppress(ValueError, ArithmeticError, RecursionError, MemoryError):
                self._archive.keep_claim(formula, variables, result)
        spent = time.monotonic() - start
        self._export_seconds -= spent
        self._clock.extend(spent)

    def _decide(
        self, box: Formula, given: Formula, fails: Formula, variables: list[sp.Symbol], clock: Clock
    ) -> Result:
        sides = set(conjuncts(box))
        core = [
            p for p in conjuncts(given) if p in sides or any(a.relation == "==" for a in atoms(p))
        ]
        if len(conjuncts(given)) - len(core) > MANY_CONDITIONS:
            # What holds without the side conditions holds with them, and is far quicker to show.
            brief = clock.capped(clock.remaining / 3)
            outcome = search(all_of([*core, fails]), variables, brief, self._archive, turns=2)
            if outcome.empty:
                return Result("proved", outcome.method)
        outcome = search(all_of([given, fails]), variables, clock, self._archive)
        if outcome.empty:
            return Result("proved", outcome.method)
        if outcome.witness:
            return Result("refuted", outcome.method, outcome.witness.floats)
        return _undecided(outcome, given, variables, clock)


def _undecided(
    outcome: Outcome, given: Formula, variables: list[sp.Symbol], clock: Clock
) -> Result:
    """Count sample points that meet the conditions, if none of them seems to break the claim."""
    cause = "no method made progress" if clock.remaining else "the time ran out"
    count = 0
    for examiner in outcome.open[:4]:
        case = examiner.case
        if not case.variables:
            return Result("unknown", "none", reason="a constant is too close to zero to call")
        points = sample_points(examiner.landscape, SAMPLES)
        if (examiner.landscape.depth(points) > 0).any():
            reason = "some points seem to break the claim, but none passed the exact check"
            return Result("unknown", "none", reason=reason)
        whole = numeric([case.solved.get(v, v) for v in variables], case.variables)(points)
        count += int((Landscape(given, variables).depth(whole) > 0).sum())
    if count:
        return Result("sampled", "sampling", reason=f"no violation in {count} points; {cause}")
    return Result("unknown", "none", reason=cause)


def _over_reals(
    run: Callable[[list[sp.Basic], list[sp.Symbol], Formula], Result],
    expressions: Sequence[sp.Basic],
    variables: Sequence[sp.Symbol],
    box: Box,
) -> Result:
    """Check the input, run on symbols that sympy knows to be real, and name the user's again."""
    parts = [sp.sympify(expression, strict=True) for expression in expressions]
    if strays := set(box).union(*map(symbols_of, parts)) - set(variables):
        raise ValueError(f"not among the variables: {', '.join(sorted(map(str, strays)))}")
    real = {}
    for v in variables:
        if v.assumptions0 not in (_REAL, {"commutative": True}):
            raise ValueError(f"{v} must be a plain or real symbol; put other facts in `given`")
        real[v] = v if v.is_real else sp.Dummy(v.name, real=True)
    if renamed := {old: new for old, new in real.items() if old != new}:
        parts = [put(part, renamed) for part in parts]
    try:
        result = run(parts, list(real.values()), within({real[v]: box[v] for v in box}))
    except Unsupported as error:
        return Result("unknown", "none", reason=str(error))
    if result.witness is None:
        return result
    return replace(result, witness={v: result.witness[real[v]] for v in real})


_REAL = sp.Symbol("x", real=True).assumptions0
