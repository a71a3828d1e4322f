"""Rewriting of single comparisons. Each rule keeps the solutions at which the atom is defined."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from .algebra import (
    Monomial,
    assemble,
    degree,
    factors,
    is_affine,
    quadratic_matrix,
    terms,
    tidy,
    varying,
)
from .calculus import symbols_of
from .enclosures import ranges
from .exact import float_bounds, sign
from .formula import FALSE, TRUE, Atom, Formula, all_of, atom, either, negation, required
from .interval import Interval
from .matrices import Exact, approximate, positive_definite
from .substitution import applied

Bounds = Mapping[sp.Symbol, tuple[float, float]]
MOST_PERIODS = 4
_SAME_ZEROS = (sp.Abs, sp.sign)
# Increasing functions: the inverse, and the ends of the range, which are not attained.
_INVERSES = {
    sp.exp: (sp.log, 0, None),
    sp.log: (sp.exp, None, None),
    sp.sinh: (sp.asinh, None, None),
    sp.asinh: (sp.sinh, None, None),
    sp.tanh: (sp.atanh, -1, 1),
    sp.atanh: (sp.tanh, None, None),
    sp.atan: (sp.tan, -sp.pi / 2, sp.pi / 2),
}


def limits(formula: Formula) -> list[tuple[sp.Symbol, int, sp.Expr]]:
    """The bounds that a formula sets on single variables: -1 for a lower one, 1 for an upper."""
    found = []
    for part in required(formula, "<", "<="):
        if len(symbols_of(part.expression)) == 1 and degree(part.expression) == 1:
            (variable, *others), parts = varying(part.expression), terms(part.expression)
            slope = parts[((variable, 1),)]
            if variable.is_Symbol and not others and (side := sign(slope)):
                found.append((variable, side, -parts.get((), sp.S.Zero) / slope))
    return found


def bounds(formula: Formula) -> Bounds:
    """A box around the solutions, rounded outward."""
    box: dict[sp.Symbol, tuple[float, float]] = {}
    for variable, side, end in limits(formula):
        (lo, hi), (below, above) = box.get(variable, (-math.inf, math.inf)), float_bounds(end)
        box[variable] = (lo, min(hi, above)) if side > 0 else (max(lo, below), hi)
    return box


def span(expression: sp.Expr, box: Bounds) -> Interval:
    variables = list(symbols_of(expression))
    sides = [Interval(*box.get(variable, (-math.inf, math.inf))) for variable in variables]
    return ranges([expression], variables)(sides)[0].values


def simplified(part: Atom, box: Bounds) -> Formula:
    """An equivalent formula within `box`. Rules that need the box leave its bounds alone."""
    plain = atom(tidy(part.expression), part.relation)
    if not isinstance(plain, Atom) or not terms(plain.expression):
        return plain
    expression, relation = plain.expression, plain.relation
    if is_affine(expression):
        return plain
    if relation in ("==", "!="):
        zeros = _zeros(expression, box)
        return zeros if relation == "==" else negation(zeros)
    if relation == "<=" and (touching := _zeros_if_nonnegative(expression, 1)) is not None:
        return touching
    if relation == "<" and _zeros_if_nonnegative(expression, 1) is not None:
        return FALSE
    if (touching := _zeros_if_nonnegative(expression, -1)) is not None:
        return TRUE if relation == "<=" else negation(touching)
    return plain


def _zeros(expression: sp.Expr, box: Bounds) -> Formula:
    if len(parts := factors(expression)) != 1 or parts[0] != expression:
        return either(atom(factor, "==") for factor in parts)
    if not span(expression, box).holds_zero():
        return FALSE
    if degree(expression) == 1 and len(kernels := varying(expression)) == 1:
        value = -terms(expression).get((), sp.S.Zero) / terms(expression)[((kernels[0], 1),)]
        if sign(value) is not None and (found := _preimage(kernels[0], value, box)) is not None:
            return found
    for side in (1, -1):
        if (touching := _zeros_if_nonnegative(expression, side)) is not None:
            return touching
    return Atom(expression, "==")


def _preimage(kernel: sp.Expr, value: sp.Expr, box: Bounds) -> Formula | None:
    """Where a function takes a value, if that can be said without the function."""
    if kernel.is_Symbol:
        return None
    inner = kernel.args[0]
    if value == 0 and isinstance(kernel, _SAME_ZEROS):
        return atom(inner, "==")
    if value == 0 and kernel.is_Pow and kernel.exp.is_Rational:
        return atom(inner, "==") if kernel.exp > 0 else FALSE
    if kernel.func in _INVERSES:
        inverse, lo, hi = _INVERSES[kernel.func]
        if (lo is None or sign(value - lo) == 1) and (hi is None or sign(hi - value) == 1):
            return atom(inner - applied(inverse, value), "==")
    if isinstance(kernel, sp.sin | sp.cos) and sign(1 - value**2) in (0, 1):
        reach = span(inner, box)
        if max(-reach.lo, reach.hi) > MOST_PERIODS * math.pi:
            return None
        first = applied(sp.asin if isinstance(kernel, sp.sin) else sp.acos, value)
        second = sp.pi - first if isinstance(kernel, sp.sin) else -first
        turns = range(-MOST_PERIODS, MOST_PERIODS + 1)
        roots = [root + 2 * k * sp.pi for k in sorted(turns, key=abs) for root in (first, second)]
        return either(atom(inner - r, "==") for r in roots if (reach - r).holds_zero())
    return None


def _zeros_if_nonnegative(expression: sp.Expr, side: int) -> Formula | None:
    """Where an expression vanishes, if side * expression is plainly never negative."""
    parts = terms(expression)
    # A sum of terms that are never negative vanishes only if each does. Sines count as 1 + sin.
    waves = {m: s for m, c in parts.items() if _is_wave(m) and (s := sign(c))}
    rest = {m: c for m, c in parts.items() if m not in waves}
    rest[()] = parts.get((), 0) - side * sp.Add(*(parts[m] * s for m, s in waves.items()))
    if sign(rest[()]) == 0:
        del rest[()]
    if all(_nonnegative(m) and sign(coefficient) == side for m, coefficient in rest.items()):
        troughs = [atom(m[0][0] + side * s, "==") for m, s in waves.items()]
        return all_of([*(either(_kernel_zeros(kernel) for kernel, _ in m) for m in rest), *troughs])
    high = {m: c for m, c in parts.items() if sum(power for _, power in m) > 2}
    if high and len(high) < len(parts) and all(map(_nonnegative, high)):
        pieces = high, {m: c for m, c in parts.items() if m not in high}
        zeros = [_zeros_if_nonnegative(assemble(piece), side) for piece in pieces]
        return None if None in zeros else all_of(z for z in zeros if z is not None)
    if degree(expression) != 2:
        return None
    basis = varying(expression)
    if any(sign(parts.get(((kernel, 2),), sp.S.Zero)) != side for kernel in basis):
        return None
    matrix = quadratic_matrix(expression, basis)
    floats = np.nan_to_num(side * approximate(matrix))
    if np.linalg.eigvalsh(floats)[0] < -1e-9 * np.abs(floats).max():
        return None
    matrix = side * matrix
    return null_space(matrix, basis) if positive_definite(matrix, semi=True) else None


def null_space(matrix: Exact, basis: Sequence[sp.Expr]) -> Formula:
    """Where the form (z, 1)' M (z, 1) of a semidefinite M vanishes, for the kernels z."""
    if positive_definite(matrix):
        return FALSE
    if positive_definite(matrix[:-1, :-1]) and not (matrix[-1] != 0).any():
        return all_of(atom(kernel, "==") for kernel in basis)
    monomials: list[Monomial] = [*(((kernel, 1),) for kernel in basis), ()]
    return all_of(atom(assemble(dict(zip(monomials, row, strict=True))), "==") for row in matrix)


def _is_wave(monomial: Monomial) -> bool:
    return [(kernel.func in (sp.sin, sp.cos), power) for kernel, power in monomial] == [(True, 1)]


def _kernel_zeros(kernel: sp.Expr) -> Formula:
    return FALSE if isinstance(kernel, sp.exp | sp.cosh) else atom(kernel, "==")


def _nonnegative(monomial: Monomial) -> bool:
    return all(
        power % 2 == 0
        or isinstance(kernel, sp.Abs | sp.exp | sp.cosh)
        or (kernel.is_Pow and kernel.exp.is_Rational and not kernel.exp.is_Integer)
        for kernel, power in monomial
    )
