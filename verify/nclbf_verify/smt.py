"""Queries to z3. It reads the same SMT-LIB text that a user can give to another solver."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import sympy as sp
import z3

from .abstraction import Abstraction
from .algebra import degree, size
from .claim import Result
from .clock import Clock
from .formula import TRUE, Atom, Formula, conjuncts, fold, required, rewrite
from .landscape import numeric
from .witness import Examiner, Witness

# For each turn: the most refinements, and the seconds that the turn may take.
TURNS = ((12, 0.3), (40, 1.0), (100, 3.0), (200, 12.0), (400, 60.0))
LONGEST_LABEL = 20


class Archive:
    """Writes SMT-LIB files for another solver to check."""

    def __init__(self, folder: Path | None, name: str) -> None:
        self._folder, self._name = folder, name
        self._counts: Counter[str] = Counter()

    def keep(self, query: str, logic: str, status: str, kind: str = "") -> None:
        if self._folder is not None:
            self._counts[kind] += 1
            self._folder.mkdir(parents=True, exist_ok=True)
            text = f"(set-logic {logic})\n(set-info :status {status})\n{query}\n(check-sat)\n"
            path = self._folder / f"{self._name}{kind}-{self._counts[kind]}.smt2"
            path.write_text(text, encoding="utf-8")

    def keep_claim(self, formula: Formula, variables: Sequence[sp.Symbol], result: Result) -> None:
        """Write the conditions for a counterexample, unreduced.

        A counterexample solves any abstraction, but a proof rules out only an exact one's models.
        """
        abstraction, script = Abstraction(formula), _Script(variables)
        script.add([abstraction.formula, *abstraction.facts])
        certain = {"refuted": "sat", "proved": "unsat" if abstraction.is_exact else "unknown"}
        model = "is a counterexample" if abstraction.is_exact else "may be spurious"
        lines = [
            f"; The prover's verdict: {result.verdict} ({result.method}).",
            f"; unsat proves the claim, and a model {model}.",
            *(
                f"; {script.names[y]} stands for {str(term)!a}"
                for y, term in abstraction.meanings.items()
                if y in script.names and size(term) <= LONGEST_LABEL
            ),
            script.text(),
        ]
        self.keep("\n".join(lines), script.logic, certain.get(result.verdict, "unknown"), "-claim")


class _Script:
    """SMT-LIB commands for a growing list of polynomial formulas."""

    def __init__(self, variables: Sequence[sp.Symbol]) -> None:
        self.names = {variable: f"x{k}" for k, variable in enumerate(variables, 1)}
        self.linear = True
        self._assertions: list[str] = []

    @property
    def logic(self) -> str:
        return "QF_LRA" if self.linear else "QF_NRA"

    def add(self, formulas: Iterable[Formula]) -> None:
        for formula in formulas:
            for part in conjuncts(formula):
                text = fold(part, self._atom, partial(_join, "and"), partial(_join, "or"))
                self._assertions.append(f"(assert {text})")

    def text(self) -> str:
        declarations = [
            f"(declare-const {name} Real)" + ("" if symbol.is_Dummy else f" ; {symbol.name!a}")
            for symbol, name in self.names.items()
        ]
        return "\n".join(declarations + self._assertions)

    def _atom(self, part: Atom) -> str:
        self.linear &= _is_linear(part.expression)
        relation = {"==": "=", "!=": "distinct"}.get(part.relation, part.relation)
        return f"({relation} {self._term(part.expression)} 0.0)"

    def _term(self, node: sp.Expr) -> str:
        if node.is_Symbol:
            return self.names.setdefault(node, f"t{len(self.names) + 1}")
        if node.is_Rational:
            size = f"{abs(node.p)}.0" if node.q == 1 else f"(/ {abs(node.p)}.0 {node.q}.0)"
            return f"(- {size})" if node.p < 0 else size
        if node.is_Pow:
            return f"(let ((b {self._term(node.base)})) (*{' b' * int(node.exp)}))"
        return f"({'+' if node.is_Add else '*'} {' '.join(map(self._term, node.args))})"


def _join(word: str, parts: Iterable[str]) -> str:
    text = " ".join(parts)
    return f"({word} {text})" if text else {"and": "true", "or": "false"}[word]


@lru_cache(maxsize=65536)
def _is_linear(node: sp.Expr) -> bool:
    if node.is_Mul and sum(not part.is_Rational for part in node.args) > 1:
        return False
    return not node.is_Pow and all(map(_is_linear, node.args))


def _linear_part(formula: Formula) -> Formula:
    return rewrite(formula, lambda part: part if _is_linear(part.expression) else TRUE)


def has_linear_core(examiner: Examiner) -> bool:
    """Whether there are enough equalities that are linear in the function values to try alone."""
    equalities = required(examiner.case.formula, "==")
    return sum(degree(part.expression) == 1 for part in equalities) > 2


def solving(
    examiner: Examiner, clock: Clock, archive: Archive, linear: bool = False
) -> Iterator[Witness | bool | None]:
    """Ask z3, and refine at each spurious model. With `linear`, drop all that is not linear."""
    variables = examiner.case.variables
    abstraction, script = Abstraction(examiner.case.formula, linear), _Script(variables)
    keep: Callable[[Formula], Formula] = _linear_part if linear else lambda formula: formula
    script.add([keep(abstraction.formula)])
    written, timeouts, point = 0, 0, None
    for refinements, seconds in TURNS:
        turn = clock.capped(min(seconds, 0.6 * clock.remaining))
        for _ in range(refinements):
            script.add(map(keep, abstraction.facts[written:]))
            written, query = len(abstraction.facts), script.text()
            status, solver = _check(query, script.linear, timeouts, turn.remaining)
            if status == "unknown":
                timeouts += 1
                break
            if status == "unsat":
                archive.keep(query, script.logic, status)
                yield True
            model = solver.model()
            values = {s: model.eval(z3.Real(name), True) for s, name in script.names.items()}
            floats = {symbol: _approximate(value) for symbol, value in values.items()}
            point = np.array([floats[variable] for variable in variables])
            witness = examiner.best_of(examiner.landscape.projected(point[None]))
            refined = witness is None and abstraction.refine(partial(_evaluate, floats))
            if not refined:
                archive.keep(query, script.logic, status)
                exact = {variable: _exact(values[variable]) for variable in variables}
                yield witness or examiner.exactly(exact) or examiner.near(point)
                return
            if not turn.remaining:
                break
        yield None if point is None else examiner.near(point)


def _check(query: str, linear: bool, timeouts: int, seconds: float) -> tuple[str, z3.Solver]:
    """One query. After a timeout, another procedure or order of variables gets its turn."""
    if linear or timeouts % 3 == 1:
        solver = z3.SimpleSolver()
    else:
        tactic = z3.With("qfnra-nlsat", shuffle_vars=timeouts > 0, seed=timeouts)
        solver = tactic.solver()
    solver.set(timeout=max(1, int(1000 * seconds)), ctrl_c=False)
    solver.from_string(query)
    try:
        return str(solver.check()), solver
    except z3.Z3Exception:
        return "unknown", solver


def _evaluate(model: dict[sp.Symbol, float], polynomial: sp.Expr) -> float:
    if polynomial in model:
        return model[polynomial]
    symbols = list(polynomial.free_symbols)
    return float(numeric([polynomial], symbols)(np.array([model.get(s, 0.0) for s in symbols]))[0])


def _rational(value: z3.RatNumRef) -> sp.Rational:
    return sp.Rational(*value.as_fraction().as_integer_ratio())


def _approximate(value: z3.ExprRef) -> float:
    near = value.approx(40) if z3.is_algebraic_value(value) else value
    return float(np.clip(float(near.as_decimal(120).rstrip("?")), -1e300, 1e300))


def _exact(value: z3.ExprRef) -> sp.Expr:
    if not z3.is_algebraic_value(value):
        return _rational(value)
    polynomial = sp.Poly([_rational(c) for c in reversed(value.poly())], sp.Symbol("root"))
    return sp.rootof(polynomial, value.index() - 1, radicals=polynomial.degree() == 2)
