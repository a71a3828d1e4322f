"""Turns a promising point into a counterexample, checked on the original formula."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial

import numpy as np
import sympy as sp

from .algebra import modulo, size, tidy
from .calculus import symbols_of
from .enclosures import enclosure
from .exact import float_bounds
from .formula import FALSE, TRUE, Atom, Formula, fold, substitute
from .interval import Floats, Interval
from .landscape import Landscape, independent, linearised, newton, numeric
from .reduction import Case
from .roots import find_root
from .rules import limits, simplified
from .substitution import replaced

Point = Mapping[sp.Symbol, sp.Expr]
# Among points at least this deep, the smallest and simplest is the best witness.
DEEP_ENOUGH = 0.5


@dataclass(frozen=True)
class Witness:
    """A solution in floats, and exactly unless it is only known to exist."""

    floats: dict[sp.Symbol, float]
    exact: Point | None


class Examiner:
    """Takes points of a reduced case, and accepts only what solves the formula it came from."""

    def __init__(self, original: Formula, case: Case, exact: bool = False) -> None:
        """With `exact`, it is not enough to know that a solution exists near a point."""
        self.original, self.case, self._exact = original, case, exact

    @cached_property
    def landscape(self) -> Landscape:
        return Landscape(self.case.formula, self.case.variables)

    def exactly(self, point: Point) -> Witness | None:
        if substitute(self.case.formula, point) != TRUE:
            return None
        whole = self._completed(point)
        ends = {variable: float_bounds(value) for variable, value in whole.items()}
        if not np.isfinite(list(ends.values())).all() or substitute(self.original, whole) != TRUE:
            return None
        return Witness(
            {variable: float(value.evalf(30)) for variable, value in whole.items()}, whole
        )

    def best_of(self, points: Floats, tries: int = 2) -> Witness | None:
        """A witness near one of the deepest points."""
        depths = self.landscape.depth(points)
        order = np.lexsort((np.abs(points).max(1), -np.minimum(depths, DEEP_ENOUGH)))[:tries]
        return next((w for k in order if depths[k] > 0 and (w := self.near(points[k]))), None)

    def near(self, point: Floats) -> Witness | None:
        """The simplest witness near a point that lies about as deep."""
        options = [*_roundings(point), self._on_bounds(point)]
        floats = np.array([point, *([float(value) for value in option] for option in options)])
        depths = self.landscape.depth(floats)
        # Next to the boundary, floats cannot tell; the exact check does.
        enough = min(depths[0], DEEP_ENOUGH) / 2 if depths[0] > 1e-9 else -1e-9
        for option, depth in zip(options, depths[1:], strict=True):
            if depth > enough:
                values = dict(zip(self.case.variables, option, strict=True))
                if witness := self.exactly(values):
                    return witness
        if self._exact:
            return None
        branch = self.landscape.branch(point)
        values = dict(zip(self.landscape.atoms, self.landscape.values(point), strict=True))
        equalities = [part for part in branch if part.relation == "=="]
        tight = [part for part in branch if part.relation == "<=" and abs(values[part]) < 1e-8]
        attempts = [equalities] * bool(equalities) + [equalities + tight] * bool(tight)
        return next((w for parts in attempts if (w := self._at_root(point, parts))), None)

    def _on_bounds(self, point: Floats) -> tuple[sp.Expr, ...]:
        """The point, with each coordinate that is next to a bound exactly on it."""
        values = {v: _decimal(x, 17) for v, x in zip(self.case.variables, point, strict=True)}
        for variable, _, end in limits(self.case.formula):
            if math.isclose(float_bounds(end)[0], values[variable], rel_tol=1e-9):
                values[variable] = end
        return tuple(values.values())

    def _completed(self, point: Point) -> Point:
        return {**point, **{v: replaced(value, point) for v, value in self.case.solved.items()}}

    def _at_root(self, point: Floats, parts: Sequence[Atom]) -> Witness | None:
        """Fix some coordinates, and prove that the equalities have a root in the others."""
        variables = self.case.variables
        candidates = sorted((part.expression for part in parts), key=size)
        rows, columns = independent(linearised(numeric(candidates, variables), point)[1])
        free = [variables[k] for k in columns]
        for digits in (2, 6, 16) if 0 < len(free) < len(variables) else (16,) * bool(free):
            fixed = {
                v: _decimal(x, digits)
                for v, x in zip(variables, point, strict=True)
                if v not in free
            }
            equations = [tidy(replaced(candidates[row], fixed)) for row in rows]
            far = np.full(len(free), np.inf)
            guess = newton(numeric(equations, free), point[None, columns], -far, far)[0]
            if root := find_root(equations, free, guess.tolist()):
                whole = self._completed({**fixed, **{v: v for v in free}})
                sides = enclosure(list(whole.values()), free)(root)
                middles = [
                    float(side.lo / 2 + side.hi / 2)
                    for side in sides
                    if np.isfinite(side.hi - side.lo)
                ]
                if len(middles) == len(sides) and _holds_at_root(
                    substitute(self.original, whole), equations, dict(zip(free, root, strict=True))
                ):
                    floats = dict(zip(whole, middles, strict=True))
                    return Witness(
                        floats | {v: float(x) for v, x in whole.items() if x.is_Rational}, None
                    )
        return None


def _holds_at_root(
    formula: Formula, equations: Sequence[sp.Expr], root: Mapping[sp.Symbol, Interval]
) -> bool:
    """Whether a formula holds at every root of the equations in a box."""

    box = {variable: (float(side.lo), float(side.hi)) for variable, side in root.items()}

    def holds(part: Atom, rewrites: int = 4) -> bool:
        if not symbols_of(part.expression):
            return False
        (value,) = enclosure([part.expression], list(root))(list(root.values()))
        if not value.holds_zero():
            return part.relation == "!=" or part.relation != "==" and bool(value.hi < 0)
        if part.relation not in ("==", "<="):
            return False
        if not modulo(part.expression, equations):
            return True
        # The equations may come from this one by a rule, as h = 0 does from tanh(h) = 0.
        zeros = simplified(Atom(part.expression, "=="), box) if rewrites else FALSE
        return fold(zeros, partial(holds, rewrites=rewrites - 1), all, any)

    return fold(formula, holds, all, any)


def _decimal(value: float, digits: int) -> sp.Rational:
    return sp.Rational(*Fraction(f"{value:.{digits - 1}e}").as_integer_ratio())


def _roundings(point: Floats) -> Iterator[tuple[sp.Expr, ...]]:
    """Exact points near a float one, the simplest first."""
    scale = np.abs(point).max(initial=0)
    options = [[sp.Integer(round(x)) for x in point]]
    options += [
        [_decimal(x * (abs(x) > scale * 10.0**-digits), digits) for x in point]
        for digits in (1, 2, 3, 5)
    ]
    options += [[_recognised(x) for x in point]]
    options += [[_decimal(x, digits) for x in point] for digits in (8, 12, 17)]
    return iter(dict.fromkeys(map(tuple, options)))


def _recognised(value: float) -> sp.Expr:
    """A simple fraction, or a simple multiple of pi, that a float may stand for."""
    for unit, scale, limit in ((sp.S.One, 1.0, 1000), (sp.pi, math.pi, 12)):
        simple = Fraction(value / scale).limit_denominator(limit)
        if abs(simple * scale - value) < 1e-6:
            return sp.Rational(*simple.as_integer_ratio()) * unit
    return _decimal(value, 6)
