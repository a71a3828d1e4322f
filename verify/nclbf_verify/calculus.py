"""Real derivatives, with kinks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import sympy as sp

from .claim import Unsupported


@lru_cache(maxsize=65536)
def symbols_of(expression: sp.Basic) -> frozenset[sp.Symbol]:
    """`free_symbols`, remembered for every subexpression."""
    if expression.is_Symbol:
        return frozenset([expression])
    return frozenset().union(*map(symbols_of, expression.args))


@lru_cache(maxsize=65536)
def derivative(expression: sp.Expr, variable: sp.Symbol, piecewise: bool = False) -> sp.Expr:
    """A derivative whose enclosure on a box holds every slope there.

    A kink gives `sign`, whose enclosure spans both sides. A jump gives a term that is
    undefined on it, so a finite enclosure of all derivatives also shows continuity.
    With `piecewise`, jumps are ignored and a root has slope 0 where it is singular: along any
    line, that is the derivative at all but finitely many points.
    """
    if variable not in symbols_of(expression):
        return sp.S.Zero
    if expression == variable:
        return sp.S.One
    if isinstance(expression, sp.Piecewise):
        edges = [r.lhs - r.rhs for r in expression.atoms(sp.core.relational.Relational)]
        slopes = sp.Piecewise(
            *((derivative(e, variable, piecewise), when) for e, when in expression.args),
            evaluate=False,
        )
        return slopes if piecewise else sp.Add(slopes, *map(_undefined_on, edges))
    parts = expression.args
    inner = [derivative(part, variable, piecewise) for part in parts]
    if expression.is_Add:
        return sp.Add(*inner)
    if expression.is_Mul:
        return sp.Add(*(sp.Mul(*parts[:k], d, *parts[k + 1 :]) for k, d in enumerate(inner) if d))
    if expression.is_Pow:
        base, exponent = parts
        along_exponent = expression * sp.log(base) * inner[1] if inner[1] else 0
        slope = exponent * base ** (exponent - 1) * inner[0] + along_exponent
        return _zero_on(base, slope) if piecewise and not exponent.is_Integer else slope
    if isinstance(expression, sp.Abs):
        return _sign(parts[0]) * inner[0]
    if isinstance(expression, sp.sign):
        return sp.S.Zero if piecewise else _undefined_on(parts[0])
    if isinstance(expression, sp.Min | sp.Max):
        rest = expression.func(*parts[1:])
        side = _sign(parts[0] - rest) * (1 if isinstance(expression, sp.Max) else -1)
        return ((1 + side) * inner[0] + (1 - side) * derivative(rest, variable, piecewise)) / 2
    if isinstance(expression, sp.Function) and len(parts) == 1:
        slope = expression.fdiff() * inner[0]
        ends = piecewise and isinstance(expression, sp.asin | sp.acos | sp.acosh)
        return _zero_on(1 - parts[0] ** 2, slope) if ends else slope
    raise Unsupported(f"{type(expression).__name__} is not supported")


def _sign(expression: sp.Expr) -> sp.Expr:
    return sp.sign(expression, evaluate=False)


def _zero_on(edge: sp.Expr, value: sp.Expr) -> sp.Expr:
    return sp.Piecewise((0, sp.Eq(edge, 0, evaluate=False)), (value, True), evaluate=False)


def _undefined_on(edge: sp.Expr) -> sp.Expr:
    """Zero where `edge` is not, and undefined where it is; sympy cannot cancel it."""
    return sp.Piecewise((0, sp.Ne(edge, 0, evaluate=False)), evaluate=False)


def jacobian(expressions: Sequence[sp.Expr], variables: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """The derivatives, row by row."""
    return [derivative(expression, v) for expression in expressions for v in variables]
