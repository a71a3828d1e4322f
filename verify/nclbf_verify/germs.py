"""The leading behaviour of an expression along a ray, as the distance t from its start tends to 0.

This shows that a jump or an infinite slope is real. All coefficients are exact.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import sympy as sp

from .exact import sign
from .formula import SIGNS, Formula, fold
from .lemmas import X
from .substitution import replaced
from .translate import truth


class Unclear(Exception):
    """The leading terms do not settle it."""


class Germ(NamedTuple):
    """limit + lead t^order + o(t^order). The order is infinite for a constant."""

    limit: sp.Expr
    lead: sp.Expr = sp.S.Zero
    order: sp.Expr = sp.oo


Ray = Mapping[sp.Symbol, Germ]


def certain_sign(constant: sp.Expr) -> int:
    if (known := sign(constant)) is None:
        raise Unclear
    return known


def _sign(value: Germ) -> int:
    known = certain_sign(value.limit) or certain_sign(value.lead)
    if not known and value.order != sp.oo:
        raise Unclear
    return known


def holds_along(formula: Formula, ray: Ray) -> bool:
    return fold(formula, lambda p: _sign(germ(p.expression, ray)) in SIGNS[p.relation], all, any)


def _sum(a: Germ, b: Germ) -> Germ:
    order = min(a.order, b.order)
    return Germ(a.limit + b.limit, sp.Add(*(g.lead for g in (a, b) if g.order == order)), order)


def _product(a: Germ, b: Germ) -> Germ:
    parts = [Germ(a.limit * b.limit, a.lead * b.lead, a.order + b.order)]
    for one, other in ((a, b), (b, a)):
        if certain_sign(one.limit):
            parts.append(Germ(sp.S.Zero, one.limit * other.lead, other.order))
    return reduce(_sum, parts)


def _smooth(function: sp.Expr, inner: Germ) -> Germ:
    """An expression in X of a germ, at whose limit it is analytic."""
    limit, slope = replaced(function, {X: inner.limit}), function
    certain_sign(limit)
    if inner.order == sp.oo:
        return Germ(limit)
    for count in (1, 2):
        slope = slope.diff(X) / count
        if certain_sign(coefficient := replaced(slope, {X: inner.limit})):
            break
    return Germ(limit, coefficient * inner.lead**count, count * inner.order)


def _size(value: Germ) -> Germ:
    side = certain_sign(value.limit) or certain_sign(value.lead)
    return Germ(side * value.limit, side * value.lead, value.order)


def germ(node: sp.Expr, ray: Ray) -> Germ:
    """The germ of an expression that is defined along the ray."""
    if not node.args:
        return ray[node] if node.is_Symbol else Germ(sp.Rational(node) if node.is_Float else node)
    if isinstance(node, sp.Piecewise):
        for value, condition in node.args:
            if holds_along(truth(condition), ray):
                return germ(value, ray)
        raise Unclear
    if isinstance(node, sp.Min | sp.Max):
        return _extremum([germ(part, ray) for part in node.args], 1 if node.func is sp.Max else -1)
    parts = [germ(part, ray) for part in node.args]
    if node.is_Add or node.is_Mul:
        return reduce(_sum if node.is_Add else _product, parts)
    inner = parts[0]
    if isinstance(node, sp.sign):
        return Germ(sp.Integer(_sign(inner)))
    if isinstance(node, sp.Abs):
        return _size(inner)
    if node.is_Pow:
        return _power(*parts)
    if isinstance(node, sp.asin | sp.acos | sp.acosh) and not certain_sign(inner.limit**2 - 1):
        end = certain_sign(inner.limit)
        side = -end if isinstance(node, sp.asin) else end
        return Germ(
            node.func(end),
            side * sp.sqrt(2 * _size(inner._replace(limit=sp.S.Zero)).lead),
            inner.order / 2,
        )
    return _smooth(node.func(X), inner)


def _power(base: Germ, exponent: Germ) -> Germ:
    power = exponent.limit
    if exponent.order != sp.oo:
        return _smooth(sp.exp(X), _product(exponent, _smooth(sp.log(X), base)))
    if certain_sign(base.limit):
        return _smooth(X**power, base)
    if not (power.is_Rational and power > 0):
        raise Unclear
    return Germ(sp.S.Zero, base.lead**power, base.order * power)


def _extremum(parts: list[Germ], side: int) -> Germ:
    def better(a: Germ, b: Germ) -> Germ:
        difference = _sum(a, Germ(-b.limit, -b.lead, b.order))
        if known := certain_sign(difference.limit) or certain_sign(difference.lead):
            return a if known == side else b
        return a if a.order <= b.order else b  # they agree up to the lower order

    return reduce(better, parts)
