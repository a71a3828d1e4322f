"""Expressions as polynomials in their kernels: the variables, and whatever is not a sum, product
or whole power. Flint does the arithmetic."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq_mpoly, fmpq_mpoly_ctx

from .calculus import symbols_of
from .claim import Unsupported
from .exact import fraction, rational, sign
from .matrices import Exact
from .substitution import applied, replaced, sealed

Monomial = tuple[tuple[sp.Expr, int], ...]
Terms = dict[Monomial, sp.Expr]
# A power with more terms or a higher degree than this stays a kernel.
MOST_TERMS, HIGHEST_POWER = 5000, 64


def as_power(node: sp.Expr) -> tuple[sp.Expr, int]:
    """A node as a positive whole power of a sum, a product or a kernel."""
    if not (node.is_Pow and node.exp.is_Rational) or not 0 < abs(node.exp.p) <= HIGHEST_POWER:
        return node, 1
    count = abs(int(node.exp.p))
    if node.exp != count:
        return sp.Pow(node.base, node.exp / count, evaluate=False), count
    if count > 2 and math.comb(len(terms(node.base)) + count - 1, count) > MOST_TERMS:
        return node, 1
    return node.base, count


@lru_cache(maxsize=65536)
def kernels(node: sp.Expr) -> frozenset[sp.Expr]:
    if node.is_Rational:
        return frozenset()
    if node.is_Add or node.is_Mul:
        return frozenset().union(*map(kernels, node.args))
    if node in (sp.I, sp.zoo, sp.nan, sp.oo, -sp.oo):
        raise Unsupported(f"{node} is not a real number")
    base, count = as_power(node)
    return kernels(base) if count > 1 else frozenset([node])


@lru_cache(maxsize=65536)
def _rank(kernel: sp.Expr) -> tuple[Any, ...]:
    return not symbols_of(kernel), kernel.is_Symbol, sp.default_sort_key(kernel)


def polynomials(
    expressions: Sequence[sp.Expr],
) -> tuple[list[fmpq_mpoly], Callable[[fmpq_mpoly], Terms]]:
    """Expressions in one polynomial ring, and the way back from that ring."""
    names = sorted(frozenset().union(*map(kernels, expressions)), key=_rank)
    ring = fmpq_mpoly_ctx.get(("k", len(names) + 1), "lex")
    places = {name: place for place, name in enumerate(names)}
    moving = sum(bool(symbols_of(name)) for name in names)

    @cache
    def convert(node: sp.Expr) -> fmpq_mpoly:
        if node in places:
            return ring.gen(places[node])
        if node.is_Rational:
            return ring.constant(fraction(node))
        if node.is_Add or node.is_Mul:
            return (sum if node.is_Add else math.prod)(map(convert, node.args))
        base, count = as_power(node)
        return convert(base) ** count

    def back(polynomial: fmpq_mpoly) -> Terms:
        found: dict[Monomial, list[sp.Expr]] = {}
        for powers, coefficient in polynomial.terms():
            used = [(k, int(power)) for k, power in enumerate(powers) if power]
            constants = [_power(names[k], power) for k, power in used if k >= moving]
            monomial = tuple((names[k], power) for k, power in used if k < moving)
            found.setdefault(monomial, []).append(sp.Mul(rational(coefficient), *constants))
        sums = {monomial: sp.Add(*parts) for monomial, parts in found.items()}
        return {monomial: total for monomial, total in sums.items() if sign(total) != 0}

    return [convert(expression) for expression in expressions], back


def _power(kernel: sp.Expr, count: int) -> sp.Expr:
    return kernel.base ** (kernel.exp * count) if kernel.is_Pow else kernel**count


@lru_cache(maxsize=4096)
def terms(expression: sp.Expr) -> Terms:
    """Each monomial in the kernels that vary, with its constant coefficient."""
    (polynomial,), back = polynomials([expression])
    return back(polynomial)


def assemble(parts: Terms) -> sp.Expr:
    return sp.Add(*(sp.Mul(c, *(_power(*factor) for factor in m)) for m, c in parts.items()))


@lru_cache(maxsize=4096)
def degree(expression: sp.Expr) -> int:
    return max((sum(power for _, power in monomial) for monomial in terms(expression)), default=0)


def is_affine(expression: sp.Expr) -> bool:
    return degree(expression) <= 1 and all(kernel.is_Symbol for kernel in varying(expression))


@lru_cache(maxsize=65536)
def size(expression: sp.Basic) -> int:
    return sum(map(size, expression.args)) or 1


@lru_cache(maxsize=4096)
def tidy(expression: sp.Expr) -> sp.Expr:
    """Expand where that cancels something. Otherwise the given form suits intervals better."""
    compound = [k for k in kernels(expression) if k.args]
    changes = {k: sealed(applied(k.func, *map(tidy, k.args))) for k in compound}
    if changes := {k: new for k, new in changes.items() if new != k}:
        expression = replaced(expression, changes)
    parts = terms(expression)
    left = {kernel for monomial in parts for kernel, _ in monomial}
    cancelled = any(symbols_of(kernel) for kernel in kernels(expression) - left)
    if degree(expression) <= 1 or cancelled or len(parts) <= min(size(expression) / 2, 100):
        return assemble(parts)
    return expression


@lru_cache(maxsize=4096)
def factors(expression: sp.Expr) -> list[sp.Expr]:
    """The distinct irreducible factors, one of which vanishes exactly where the whole does."""
    (polynomial,), back = polynomials([expression])
    if not 0 < len(polynomial) <= MOST_TERMS // 10:
        return [expression]
    found = polynomial.factor()[1]
    if len(found) == 1 and found[0][1] == 1:
        return [expression]
    return [assemble(back(factor)) for factor, _ in found]


def modulo(expression: sp.Expr, equations: Sequence[sp.Expr]) -> Terms:
    """What division by some equations leaves: equal to the expression wherever they vanish."""
    (target, *divisors), back = polynomials([tidy(expression), *equations])

    def remainder(polynomial: fmpq_mpoly, basis: list[fmpq_mpoly]) -> fmpq_mpoly:
        before = None
        while before is None or before != polynomial:
            before = polynomial
            for divisor in basis:
                polynomial = polynomial % divisor
        return polynomial

    basis: list[fmpq_mpoly] = []
    for divisor in divisors:
        if not (rest := remainder(divisor, basis)).is_zero():
            basis.append(rest)
    return back(remainder(target, basis))


def quadratic_matrix(expression: sp.Expr, basis: Sequence[sp.Expr]) -> Exact:
    """The symmetric M with expression = (z, 1)' M (z, 1), for the kernels z of `basis`."""
    places = {kernel: place for place, kernel in enumerate(basis)}
    matrix = np.full((len(basis) + 1,) * 2, sp.S.Zero, dtype=object)
    for monomial, coefficient in terms(expression).items():
        i, j = ([places[kernel] for kernel, power in monomial for _ in range(power)] + [-1, -1])[:2]
        matrix[i, j] = matrix[j, i] = coefficient if i == j else coefficient / 2
    return matrix


def varying(*expressions: sp.Expr) -> list[sp.Expr]:
    """The kernels that vary, in a fixed order."""
    return sorted({k for e in expressions for monomial in terms(e) for k, _ in monomial}, key=_rank)
