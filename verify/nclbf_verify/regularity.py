"""Whether expressions are defined and locally Lipschitz on a region."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice, product

import sympy as sp

from .algebra import degree, quadratic_matrix, terms, varying
from .calculus import derivative, symbols_of
from .claim import Result
from .clock import Clock
from .exact import sign
from .formula import Formula, all_of, either, negation
from .germs import Germ, Unclear, certain_sign, germ, holds_along
from .matrices import exact_number, positive_definite
from .rules import bounds
from .search import Outcome, search
from .smt import Archive
from .translate import branches, defined, hazards, put, truth, without_floats
from .witness import Point

STEEPEST = sp.Integer(10) ** 12


class Regularity:
    """Only signs, the conditions of a Piecewise, roots and the ends of asin and its kin can spoil
    a defined expression. Each such part is singular where its edge, an expression, is zero."""

    def __init__(
        self, region: Formula, variables: Sequence[sp.Symbol], clock: Clock, archive: Archive
    ) -> None:
        self._region, self._variables = region, variables
        self._clock, self._archive = clock, archive
        self._methods: dict[str, None] = {}
        self._find = cache(self._search)

    def check(self, expressions: Sequence[sp.Expr], guards: Sequence[sp.Expr]) -> Result:
        """The first fault, or else the first doubt. Guards need only be defined."""
        stages = (self._defined, [*expressions, *guards]), (self._lipschitz, expressions)
        for test, subjects in stages:
            doubt = None
            for result in map(test, dict.fromkeys(subjects)):
                if result and result.verdict == "refuted":
                    return result
                doubt = doubt or result
            if doubt:
                return doubt
        return Result("proved", " + ".join(self._methods) or "structure")

    def _search(self, condition: Formula, extra: tuple[sp.Symbol, ...] = ()) -> Outcome:
        clock = self._clock.capped(self._clock.remaining / 2)
        formula, variables = all_of([self._region, condition]), [*self._variables, *extra]
        outcome = search(formula, variables, clock, self._archive)
        if outcome.empty:
            self._methods.update(dict.fromkeys(outcome.method.split(" + ")))
        return outcome

    def _defined(self, expression: sp.Expr) -> Result | None:
        doubt, guards = None, []
        tests: list[tuple[Formula, str]] = []
        for guard, (plain,) in branches([expression]):
            guards.append(guard)
            for condition, fault, part in hazards(plain):
                # A witness must be a fault in this part, so the parts within it are defined there.
                fails = all_of([guard, *map(defined, part.args), negation(condition)])
                tests.append((fails, f"{fault} of {part}"))
        if expression.has(sp.Piecewise):
            tests.append((negation(either(guards)), f"domain error of {expression}"))
        for fails, fault in tests:
            outcome = self._find(fails)
            if outcome.witness:
                return Result("refuted", outcome.method, outcome.witness.floats, f"a {fault}")
            if not outcome.empty:
                doubt = Result("unknown", "none", reason=f"could not rule out a {fault}")
        return doubt

    def _lipschitz(self, expression: sp.Expr) -> Result | None:
        parts = self._singular_parts(expression)
        if not parts:
            return None
        for edge, part in parts:
            for point in self._points_on(edge, part, expression):
                if fault := self._fault_at(point, expression):
                    witness = {variable: float(value) for variable, value in point.items()}
                    return Result("refuted", "expansion", witness, f"{fault} of {part}")
        # Edges hold no floats, and the parts within an edge must be recognised in the whole.
        if self._tame(without_floats(expression)):
            return None
        reason = f"could not rule out a jump or an infinite slope of {parts[0][1]}"
        return Result("unknown", "none", reason=reason)

    def _singular_parts(self, expression: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
        """The edges that may vanish in the region, each with its part."""
        return [(e, part) for e, part in _edges(expression) if not self._find(_zero(e)).empty]

    def _points_on(self, edge: sp.Expr, part: sp.Expr, expression: sp.Expr) -> Iterator[Point]:
        """Exact points of an edge; first one at which the part's value matters."""
        other = sp.true if part.is_Relational else part + 1
        changes = [put(expression, {part: other})]
        changes += [put(expression, {part: sp.false})] if part.is_Relational else []
        matters = either(truth(sp.Ne(e, expression, evaluate=False)) for e in changes)
        for condition in (all_of([_zero(edge), matters]), _zero(edge)):
            formula = all_of([self._region, condition])
            witness = search(
                formula, self._variables, self._clock, self._archive, turns=1, exact=True
            ).witness
            if witness and witness.exact is not None:
                yield witness.exact

    def _fault_at(self, point: Point, expression: sp.Expr) -> str | None:
        moving = [variable for variable in self._variables if variable in symbols_of(expression)]
        axes = [{variable: side} for variable in moving for side in (1, -1)]
        corners = islice(product((1, -1), repeat=len(moving)), 16)
        still = {variable: Germ(value) for variable, value in point.items()}
        for direction in axes + [dict(zip(moving, sides, strict=True)) for sides in corners]:
            ray = still | {v: Germ(point[v], sp.S(side), sp.S.One) for v, side in direction.items()}
            with contextlib.suppress(Unclear):
                if holds_along(self._region, ray):
                    near = germ(expression, ray)
                    if certain_sign(near.limit - germ(expression, still).limit):
                        return "a jump"
                    if near.order < 1 and certain_sign(near.lead):
                        return "an infinite slope"
        return None

    def _tame(self, expression: sp.Expr) -> bool:
        """Whether an expression is proved locally Lipschitz: part by part, or else as a whole."""
        parts = self._singular_parts(expression)
        if not parts:
            return True
        if not expression.has(sp.Piecewise) and expression != parts[-1][1]:
            rough = [part for part in expression.args if not self._tame(part)]
            if not rough:
                return True
            if expression.is_Add and len(rough) == 1:
                return False
        # Past a jump an edge can come arbitrarily near zero and not reach it, so all count here.
        edges = _edges(expression)
        switches = [(e, part) for e, part in edges if part.is_Relational or part.func is sp.sign]
        return (not switches or self._continuous(expression, switches)) and (
            len(switches) == len(edges) or self._bounded_slope(expression)
        )

    def _continuous(self, expression: sp.Expr, switches: list[tuple[sp.Expr, sp.Expr]]) -> bool:
        """Whether the value stays the same whichever way the switches on their edges fall."""
        signs = {edge: sp.Dummy(real=True) for edge, _ in switches}
        values = {
            part: part.func(signs[edge], 0) if part.is_Relational else signs[edge]
            for edge, part in switches
        }
        conditions = []
        for edge, side in signs.items():
            moved = put(edge, values)
            agrees = truth(sp.Eq(side, sp.sign(moved, evaluate=False), evaluate=False))
            nonzero = truth(sp.Ne(moved, 0, evaluate=False))
            falls = either(_zero(side - value) for value in (1, -1))
            conditions.append(either([agrees, all_of([negation(nonzero), falls])]))
        same = truth(sp.Eq(put(expression, values), expression, evaluate=False))
        on_edge = either(_zero(edge) for edge in signs)
        return self._find(all_of([on_edge, *conditions, negation(same)]), (*signs.values(),)).empty

    def _bounded_slope(self, expression: sp.Expr) -> bool:
        box = bounds(self._region)
        moving = [variable for variable in self._variables if variable in symbols_of(expression)]
        far = [v**2 for v in moving if not max(map(abs, box.get(v, (sp.oo,)))) < sp.oo]
        limit = STEEPEST * (1 + sp.Add(*far)) ** 3
        slopes = [derivative(exact_number(expression), v, total=True) for v in moving]
        return all(
            self._find(
                negation(truth(sp.Le(sp.Abs(s, evaluate=False), limit, evaluate=False)))
            ).empty
            for s in slopes
        )


def _zero(expression: sp.Expr) -> Formula:
    return truth(sp.Eq(expression, 0, evaluate=False))


def _edges(expression: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    nodes = [node for node in dict.fromkeys(sp.postorder_traversal(expression)) if symbols_of(node)]
    return [(edge, node) for node in nodes if (edge := _edge(node)) is not None]


def _edge(node: sp.Basic) -> sp.Expr | None:
    if node.is_Relational:
        return exact_number(node.lhs) - exact_number(node.rhs)
    if isinstance(node, sp.sign):
        return node.args[0]
    if isinstance(node, sp.asin | sp.acos | sp.acosh):
        return 1 - exact_number(node.args[0]) ** 2
    if not node.is_Pow:
        return None
    base, exponent = map(exact_number, node.args)
    if not symbols_of(exponent) and (sign(exponent - 1) in (0, 1) or sign(exponent) in (0, -1)):
        return None
    return None if exponent.is_Rational and _is_norm(base, exponent) else base


def _is_norm(base: sp.Expr, exponent: sp.Rational) -> bool:
    """Whether base^exponent is a norm of Lipschitz functions of the kernels, or a power of one."""

    def gentle(kernel: sp.Expr, k: int) -> bool:
        # The kernel of u^(4/3) is the cube root, which is steep although the power is not.
        root = kernel.exp if kernel.is_Pow and kernel.exp.is_Rational and kernel.exp > 0 else 1
        return k * min(root, 1) * exponent >= 1 and (k % 2 == 0 or kernel.func is sp.Abs)

    if all(
        sign(coefficient) == 1 and all(gentle(*factor) for factor in monomial)
        for monomial, coefficient in terms(base).items()
    ):
        return True
    if 2 * exponent < 1 or degree(base) != 2:
        return False
    return positive_definite(quadratic_matrix(base, varying(base)), semi=True)
