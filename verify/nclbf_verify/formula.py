"""Formulas without negation: comparisons with zero, joined by "all" and "either"."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, TypeVar

import sympy as sp

from .calculus import symbols_of
from .exact import sign
from .substitution import replaced

T = TypeVar("T")
Relation = Literal["<", "<=", "==", "!="]
SIGNS: dict[Relation, tuple[int, ...]] = {"<": (-1,), "<=": (-1, 0), "==": (0,), "!=": (-1, 1)}


@dataclass(frozen=True)
class Atom:
    """`expression relation 0`. Whoever builds one sets the conditions that define it beside it."""

    expression: sp.Expr
    relation: Relation


@dataclass(frozen=True)
class All:
    parts: tuple[Formula, ...]


@dataclass(frozen=True)
class Either:
    parts: tuple[Formula, ...]


Formula = Atom | All | Either
TRUE, FALSE = All(()), Either(())


def atom(expression: sp.Expr, relation: Relation) -> Formula:
    """A comparison with zero, settled at once if it is constant."""
    if not symbols_of(expression) and (known := sign(expression)) is not None:
        return TRUE if known in SIGNS[relation] else FALSE
    return Atom(expression, relation)


def all_of(parts: Iterable[Formula]) -> Formula:
    """A conjunction. It reads no further than a false part, which may guard the later ones."""
    return _join(All, FALSE, parts)


def either(parts: Iterable[Formula]) -> Formula:
    return _join(Either, TRUE, parts)


def _join(kind: type[All | Either], decisive: Formula, parts: Iterable[Formula]) -> Formula:
    kept: dict[Formula, None] = {}
    for part in parts:
        if part == decisive:
            return decisive
        kept.update(dict.fromkeys(part.parts if isinstance(part, kind) else [part]))
    return next(iter(kept)) if len(kept) == 1 else kind(tuple(kept))


def fold(
    formula: Formula,
    leaf: Callable[[Atom], T],
    conjunction: Callable[[Iterable[T]], T],
    disjunction: Callable[[Iterable[T]], T],
) -> T:
    if isinstance(formula, Atom):
        return leaf(formula)
    join = conjunction if isinstance(formula, All) else disjunction
    return join(fold(part, leaf, conjunction, disjunction) for part in formula.parts)


def rewrite(formula: Formula, rule: Callable[[Atom], Formula]) -> Formula:
    return fold(formula, rule, all_of, either)


def substitute(formula: Formula, values: Mapping[sp.Symbol, sp.Expr]) -> Formula:
    def put(part: Atom) -> Formula:
        if symbols_of(part.expression).isdisjoint(values):
            return part
        return atom(replaced(part.expression, values), part.relation)

    return rewrite(formula, put)


def negation(formula: Formula) -> Formula:
    def opposite(part: Atom) -> Formula:
        if part.relation in ("==", "!="):
            return Atom(part.expression, "!=" if part.relation == "==" else "==")
        return Atom(-part.expression, "<" if part.relation == "<=" else "<=")

    return fold(formula, opposite, either, all_of)


def conjuncts(formula: Formula) -> tuple[Formula, ...]:
    return formula.parts if isinstance(formula, All) else (formula,)


def required(formula: Formula, *relations: Relation) -> list[Atom]:
    """The atoms with these relations that hold wherever the formula does."""
    return [p for p in conjuncts(formula) if isinstance(p, Atom) and p.relation in relations]


def atoms(formula: Formula) -> Iterator[Atom]:
    if isinstance(formula, Atom):
        yield formula
    else:
        for part in formula.parts:
            yield from atoms(part)


def variables_in(formula: Formula) -> frozenset[sp.Symbol]:
    return frozenset().union(*(symbols_of(part.expression) for part in atoms(formula)))
