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
    parts = () if isinstance(expression, sp.CRootOf) else expression.args
    return frozenset().union(*map(symbols_of, parts))


def jacobian(expressions: Sequence[sp.Expr], variables: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """Derivatives, row by row, whose enclosures on a box hold every slope there.

    A kink gives `sign`, whose enclosure spans both sides. A row is undefined where its
    expression may jump.
    """
    rows = []
    for expression in expressions:
        edges = [sp.Add(r.lhs, -r.rhs, evaluate=False) for r in expression.atoms(sp.Rel)]
        edges += [switch.args[0] for switch in expression.atoms(sp.sign)]
        gaps = [sp.Piecewise((0, sp.Ne(e, 0, evaluate=False)), evaluate=False) for e in edges]
        rows += [sp.Add(derivative(expression, variable), *gaps) for variable in variables]
    return rows


@lru_cache(maxsize=65536)
def derivative(expression: sp.Expr, variable: sp.Symbol, total: bool = False) -> sp.Expr:
    """The derivative between jumps. With `total`, a root has slope 0 where it is singular.

    Along any line, the total form is right at all but finitely many points.
    """
    if variable not in symbols_of(expression) or isinstance(expression, sp.sign):
        return sp.S.Zero
    if expression == variable:
        return sp.S.One
    parts = expression.args
    if isinstance(expression, sp.Piecewise):
        slopes = ((derivative(value, variable, total), when) for value, when in parts)
        return sp.Piecewise(*slopes, evaluate=False)
    inner = [derivative(part, variable, total) for part in parts]
    if expression.is_Add:
        return sp.Add(*inner)
    if expression.is_Mul:
        moving = [(k, slope) for k, slope in enumerate(inner) if slope != 0]
        return sp.Add(*(sp.Mul(*parts[:k], slope, *parts[k + 1 :]) for k, slope in moving))
    if expression.is_Pow:
        base, exponent = parts
        along_exponent = expression * sp.log(base) * inner[1] if inner[1] != 0 else 0
        slope = exponent * base ** (exponent - 1) * inner[0] + along_exponent
        return _zero_on(base, slope) if total and not exponent.is_Integer else slope
    if isinstance(expression, sp.Abs):
        return sp.sign(parts[0], evaluate=False) * inner[0]
    if isinstance(expression, sp.Min | sp.Max):
        rest = expression.func(*parts[1:], evaluate=False) if parts[2:] else parts[1]
        side = sp.sign(parts[0] - rest, evaluate=False) * (1 if expression.func is sp.Max else -1)
        return ((1 + side) * inner[0] + (1 - side) * derivative(rest, variable, total)) / 2
    if isinstance(expression, sp.Function) and len(parts) == 1:
        slope = expression.fdiff() * inner[0]
        has_ends = isinstance(expression, sp.asin | sp.acos | sp.acosh)
        return _zero_on(1 - parts[0] ** 2, slope) if total and has_ends else slope
    raise Unsupported(f"{type(expression).__name__} is not supported")


def _zero_on(edge: sp.Expr, value: sp.Expr) -> sp.Expr:
    return sp.Piecewise((0, sp.Eq(edge, 0, evaluate=False)), (value, True), evaluate=False)
