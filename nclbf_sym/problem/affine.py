"""Splitting a right-hand side into f + g u, without expanding what holds no input."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import sympy as sp

from nclbf_sym.problem.algebra import Algebra, is_partial
from nclbf_sym.problem.mistakes import Mistake, shown

Polynomial = dict[tuple[int, ...], sp.Expr]  # sorted indices of inputs: their coefficient
_HIGHEST_DEGREE = 4  # of terms that are still given the chance to cancel
_MOST_TERMS = 500


def split(side: sp.Expr, inputs: Sequence[sp.Symbol], algebra: Algebra) -> list[sp.Expr]:
    """The entry of f, then the row of g. `algebra` is the one that built `side`."""
    for operation in sorted(algebra.partial_operations(), key=sp.default_sort_key):
        if operation.has(*inputs):
            raise _not_affine(operation, inputs)
    terms = _polynomial(side, {u: j for j, u in enumerate(inputs)}, algebra)
    for monomial, coefficient in terms.items():
        if len(monomial) > 1 and not _vanishes(coefficient):
            raise _not_affine(sp.Mul(*(inputs[j] for j in monomial)), inputs)
    return [terms.get(key, sp.S.Zero) for key in [(), *((j,) for j in range(len(inputs)))]]


def vanished(written: Iterable[sp.Expr], entries: Iterable[sp.Expr]) -> tuple[sp.Expr, ...]:
    """The partial operations whose conditions no operation left in `entries` imposes."""
    left = {e for entry in entries for e in sp.preorder_traversal(entry) if is_partial(e)}
    imposed = set().union(*map(_conditions, left))
    guards = []
    for operation in sorted(written, key=sp.default_sort_key):
        if not _conditions(operation) <= imposed:
            guards.append(operation)
    return tuple(guards)


def _conditions(operation: sp.Expr) -> set[tuple[str, sp.Expr]]:
    if not (operation.is_Pow and operation.exp.is_Rational):
        return {("defined", operation)}
    needs = {"nonzero": operation.exp.p < 0, "nonnegative": operation.exp.q > 1}
    return {(need, operation.base) for need, applies in needs.items() if applies}


def _not_affine(part: sp.Expr, inputs: Iterable[sp.Symbol]) -> Mistake:
    name = next(u.name for u in inputs if part.has(u))
    text = shown(sp.sstr(part, order="none").replace("**", "^"))
    return Mistake(
        f"not affine in the inputs, because of {text}; "
        f"make {name} a state, and its rate of change a new input"
    )


def _polynomial(expr: sp.Expr, index: dict[sp.Symbol, int], algebra: Algebra) -> Polynomial:
    if expr in index:
        return {(index[expr],): sp.S.One}
    if index.keys().isdisjoint(expr.free_symbols):
        return {(): expr}
    if expr.is_Add:
        parts = [_polynomial(term, index, algebra) for term in expr.args]
        return _collect((item for part in parts for item in part.items()), algebra)
    if expr.is_Mul:
        factors = expr.args
    elif expr.is_Pow and expr.exp.is_Integer and expr.exp.p > 0:
        factors = (expr.base,) * expr.exp.p
    else:
        raise _not_affine(expr, index)
    plain = [factor for factor in factors if index.keys().isdisjoint(factor.free_symbols)]
    product: Polynomial = {(): sp.S.One}
    for factor in (f for f in factors if not index.keys().isdisjoint(f.free_symbols)):
        other = _polynomial(factor, index, algebra)
        degree = max(map(len, product)) + max(map(len, other))
        if degree > _HIGHEST_DEGREE or len(product) * len(other) > _MOST_TERMS:
            raise _not_affine(expr, index)
        pairs = (
            (m + n, algebra.multiply([a, b])) for m, a in product.items() for n, b in other.items()
        )
        product = _collect(pairs, algebra)
    return {monomial: algebra.multiply([*plain, c]) for monomial, c in product.items()}


def _collect(terms: Iterable[tuple[tuple[int, ...], sp.Expr]], algebra: Algebra) -> Polynomial:
    groups = defaultdict(list)
    for monomial, coefficient in terms:
        groups[tuple(sorted(monomial))].append(coefficient)
    return {monomial: algebra.add(group) for monomial, group in groups.items()}


def _vanishes(coefficient: sp.Expr) -> bool:
    """Whether it is 0 as a polynomial in its functions and symbols, if that is cheap to see."""
    opaque: dict[sp.Expr, sp.Dummy] = {}

    def count_terms(expr: sp.Expr) -> int:
        if expr.is_Add or expr.is_Mul:
            counts = map(count_terms, expr.args)
            return sum(counts) if expr.is_Add else math.prod(counts)
        if expr.is_Pow and not is_partial(expr):
            return int(count_terms(expr.base) ** expr.exp.p)
        if not expr.is_Atom:
            opaque[expr] = sp.Dummy()
        return 1

    return count_terms(coefficient) <= _MOST_TERMS and coefficient.xreplace(opaque).expand() == 0
