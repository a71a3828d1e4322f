"""Substitution that sympy's floating-point guesses cannot spoil.

Sympy evaluates Abs, sign, Max and much else by a few digits of a constant. It takes
log(cosh(1e-6)) for 0, because it rounds the argument first. Such constants are sealed.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache, lru_cache

import sympy as sp

from .calculus import symbols_of
from .exact import SMOOTH, Sealed, ball, precision, sign

# Sympy tracks the error of the other four.
_UNTRACKED = frozenset(SMOOTH) - {"exp", "sin", "cos", "atan"}
MOST_BITS_LOST = 12


def replaced(expression: sp.Expr, values: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    """`xreplace`, with each delicate constant sealed before anything is built on it."""

    @cache
    def walk(node: sp.Expr) -> sp.Expr:
        if node in values:
            return sealed(values[node])
        new = _rebuilt(node, walk)
        return sealed(new) if node.is_Function else new

    return walk(expression)


@lru_cache(maxsize=65536)
def sealed(expression: sp.Expr) -> sp.Expr:
    """The same value, with the function values that rounding would spoil left to Arb."""
    node = _rebuilt(expression, sealed)
    if type(node).__name__ not in _UNTRACKED or symbols_of(node):
        return node
    with precision(64):
        delicate = ball(node).rel_accuracy_bits() < 64 - MOST_BITS_LOST
    return Sealed(node) if delicate and sign(node) != 0 else node


def _rebuilt(node: sp.Expr, change: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    if isinstance(node, sp.CRootOf):
        return node
    parts = tuple(map(change, node.args))
    return node if parts == node.args else applied(node.func, *parts)


def applied(function: Callable[..., sp.Expr], *parts: sp.Expr) -> sp.Expr:
    """A function's value, left as it stands if sympy fails at a comparison on the way."""
    try:
        return function(*parts)
    except (ValueError, TypeError, AttributeError):  # as in Max(log(-exp(x)), x)
        return function(*parts, evaluate=False)
