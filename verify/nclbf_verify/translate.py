"""From sympy's formulas to ours, with the conditions for being defined made explicit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

import sympy as sp
from sympy.logic.boolalg import Boolean, BooleanFunction

from .claim import Unsupported
from .exact import KINKED, SMOOTH
from .formula import FALSE, TRUE, Formula, Relation, all_of, atom, either, negation
from .matrices import exact_number

POLE, DOMAIN_ERROR = "pole", "domain error"


def truth(condition: Boolean | bool, value: bool = True) -> Formula:
    """Where a condition has this truth value. A comparison with an undefined side has none."""
    condition = sp.sympify(condition, strict=True)
    if condition is sp.true or condition is sp.false:
        return TRUE if bool(condition) == value else FALSE
    if isinstance(condition, sp.Not):
        return truth(condition.args[0], not value)
    if isinstance(condition, sp.And | sp.Or):
        join = all_of if isinstance(condition, sp.And) == value else either
        return join(truth(part, value) for part in condition.args)
    if isinstance(condition, BooleanFunction):
        return truth(condition.to_nnf(simplify=False), value)
    if not condition.is_Relational:
        raise Unsupported(f"{condition} is not a comparison")
    sides, relation = condition.args, condition.rel_op
    if relation[0] == ">":
        sides, relation = sides[::-1], relation.replace(">", "<")
    return either(
        all_of([guard, *map(defined, plain), _comparison(plain, relation, value)])
        for guard, plain in branches(sides)
    )


def _comparison(sides: Sequence[sp.Expr], relation: Relation, value: bool) -> Formula:
    comparison = atom(exact_number(sides[0]) - exact_number(sides[1]), relation)
    return comparison if value else negation(comparison)


def branches(expressions: Sequence[sp.Expr]) -> Iterator[tuple[Formula, Sequence[sp.Expr]]]:
    """The forms that some expressions take without Piecewise, each with where it applies."""
    switch = next((found for e in expressions if (found := _first_switch(e)) is not None), None)
    if switch is None:
        yield TRUE, expressions
        return
    earlier: Formula = TRUE
    for value, condition in switch.args:
        guard = all_of([earlier, truth(condition)])
        for inner, plain in branches([put(e, {switch: value}) for e in expressions]):
            yield all_of([guard, inner]), plain
        earlier = all_of([earlier, truth(condition, False)])


@lru_cache(maxsize=65536)
def _first_switch(expression: sp.Expr) -> sp.Piecewise | None:
    if isinstance(expression, sp.Piecewise):
        return expression
    return next((s for s in map(_first_switch, expression.args) if s is not None), None)


def put(expression: sp.Basic, values: Mapping[sp.Basic, sp.Basic]) -> sp.Basic:
    """Replace parts and evaluate nothing, so that no pole is cancelled."""
    if expression in values:
        return values[expression]
    parts = tuple(put(part, values) for part in expression.args)
    if parts == expression.args:
        return expression
    if isinstance(expression, sp.Tuple | BooleanFunction):
        return expression.func(*parts)
    return expression.func(*parts, evaluate=False)


def without_floats(expression: sp.Expr) -> sp.Expr:
    """Each float as its exact value, with nothing evaluated."""
    floats = expression.atoms(sp.Float)
    return put(expression, {f: sp.Rational(f) for f in floats}) if floats else expression


def defined(expression: sp.Expr) -> Formula:
    """Where an expression without Piecewise is defined."""
    return all_of(condition for condition, _, _ in hazards(expression))


@lru_cache(maxsize=65536)
def hazards(node: sp.Expr) -> tuple[tuple[Formula, str, sp.Expr], ...]:
    """What must hold for each part to be defined, the fault otherwise, and the part.

    Inner parts come first, so each condition is itself defined once the earlier ones hold.
    """
    found = dict.fromkeys(hazard for part in node.args for hazard in hazards(part))
    return (*found, *((c, fault, node) for c, fault in _conditions(node) if c != TRUE))


def _conditions(node: sp.Expr) -> list[tuple[Formula, str]]:
    name = type(node).__name__
    if node.is_Symbol or node.is_Rational or node.is_Add or node.is_Mul or name in KINKED:
        return []
    if node.is_Float or node in (sp.pi, sp.E):
        return []
    if node.is_Pow:
        base, exponent = map(exact_number, node.args)
        if exponent.is_Integer:
            return [(atom(base, "!="), POLE)] if exponent < 0 else []
        nonzero = either([atom(-exponent, "<"), atom(base, "!=")])
        # A constant can be whole without looking so, as what is left of a Piecewise can.
        whole = FALSE if exponent.is_Rational else atom(sp.sin(sp.pi * exponent), "==")
        return [(either([atom(-base, "<="), whole]), DOMAIN_ERROR), (nonzero, POLE)]
    if name not in SMOOTH or len(node.args) > 1:
        raise Unsupported(f"{name if node.args else node} is not supported")
    x = exact_number(node.args[0])
    if name in ("tan", "cot", "coth"):
        return [(atom({"tan": sp.cos, "cot": sp.sin, "coth": sp.sinh}[name](x), "!="), POLE)]
    if name in ("asin", "acos", "atanh"):
        relation: Relation = "<" if name == "atanh" else "<="
        return [(atom(end, relation), DOMAIN_ERROR) for end in (x - 1, -1 - x)]
    if name == "log":
        return [(atom(-x, "<"), DOMAIN_ERROR)]
    return [(atom(1 - x, "<="), DOMAIN_ERROR)] if name == "acosh" else []


def within(box: Mapping[sp.Symbol, tuple[sp.Expr, sp.Expr]]) -> Formula:
    return all_of(
        atom(side * (variable - exact_number(end)), "<=")
        for variable, ends in box.items()
        for side, end in zip((-1, 1), ends, strict=True)
        if end != side * sp.oo
    )
