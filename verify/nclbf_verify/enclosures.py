"""Sympy expressions compiled to interval arithmetic."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import sympy as sp

from .claim import Unsupported
from .elementary import FUNCTIONS, integer_power, outside_domain, real_power
from .interval import Interval, Mask, quiet
from .program import program


class Range(NamedTuple):
    """An expression's values where it is defined, and whether it may be undefined anywhere.

    A formula's values are 0 for false and 1 for true.
    """

    values: Interval
    doubtful: Mask


def enclosure(
    expressions: Sequence[sp.Expr], variables: Sequence[sp.Symbol]
) -> Callable[[Sequence[Interval]], list[Interval]]:
    """A function from one Interval for each variable to one for each expression.

    A result is (-inf, inf) wherever its expression may be undefined.
    """
    evaluate = ranges(expressions, variables)
    return lambda box: [values.unbounded_where(doubtful) for values, doubtful in evaluate(box)]


def ranges(
    expressions: Sequence[sp.Expr], variables: Sequence[sp.Symbol]
) -> Callable[[Sequence[Interval]], list[Range]]:
    run = program(expressions, variables, _operation)

    @quiet
    def evaluate(box: Sequence[Interval]) -> list[Range]:
        nowhere = np.zeros(np.broadcast_shapes(*{side.lo.shape for side in box}), dtype=bool)
        return [
            Range(values.unbounded_where(nowhere), doubtful | nowhere)  # gives all one shape
            for values, doubtful in run([Range(side, _NEVER) for side in box])
        ]

    return evaluate


_NEVER = np.zeros((), dtype=bool)


def _least(a: Interval, b: Interval) -> Interval:
    return Interval(np.minimum(a.lo, b.lo), np.minimum(a.hi, b.hi))


def _greatest(a: Interval, b: Interval) -> Interval:
    return -_least(-a, -b)


def _compare(relation: str, a: Interval, b: Interval) -> Interval:
    if relation in ("==", "!="):
        equal = _least(_compare("<=", a, b), _compare(">=", a, b))
        return equal if relation == "==" else _negate(equal)
    a, b = (b, a) if relation[0] == ">" else (a, b)
    less = operator.le if relation.endswith("=") else operator.lt
    return Interval(less(a.hi, b.lo), less(a.lo, b.hi))


def _negate(truth: Interval) -> Interval:
    return Interval(1 - truth.hi, 1 - truth.lo)


_FOLDS: dict[type, Callable[[Interval, Interval], Interval]] = {
    sp.Add: operator.add,
    sp.Mul: operator.mul,
    sp.Min: _least,
    sp.Max: _greatest,
    sp.And: _least,
    sp.Or: _greatest,
}


def _lift(
    function: Callable[..., Interval], undefined: Callable[..., Mask] | None = None
) -> Callable[..., Range]:
    def operation(*operands: Range) -> Range:
        values = [operand.values for operand in operands]
        doubts = [operand.doubtful for operand in operands if operand.doubtful is not _NEVER]
        doubts += [undefined(*values)] if undefined else []
        return Range(function(*values), reduce(operator.or_, doubts) if doubts else _NEVER)

    return operation


def _operation(node: sp.Basic) -> tuple[Callable[..., Range], Sequence[sp.Basic]]:
    name = type(node).__name__
    if node is sp.true or node is sp.false:
        return _lift(lambda: Interval(float(bool(node)))), ()
    if node.is_Symbol:
        raise ValueError(f"{node} is not among the variables")
    if not node.args:
        value = Interval.of(node)
        if node.is_Rational or np.isfinite(value.hi):
            return _lift(lambda: value), ()
        return lambda: Range(Interval(-np.inf, np.inf), ~_NEVER), ()
    if node.is_Mul and len(node.args) == 2 and node.args[0] is sp.S.NegativeOne:
        return _lift(operator.neg), node.args[1:]
    if type(node) in _FOLDS:
        return _lift(lambda *terms: reduce(_FOLDS[type(node)], terms)), node.args
    if node.is_Pow:
        return _power(node)
    if name in FUNCTIONS:
        return _lift(FUNCTIONS[name], partial(outside_domain, name)), node.args
    if node.is_Relational:
        return _lift(partial(_compare, node.rel_op)), node.args
    if isinstance(node, sp.Not):
        return _lift(_negate), node.args
    if isinstance(node, sp.ITE):
        return _lift(lambda truth: truth), [node.to_nnf(simplify=False)]
    if isinstance(node, sp.Piecewise):
        return _piecewise, [part for branch in node.args for part in branch.args]
    raise Unsupported(f"{name} is not supported")


def _power(node: sp.Pow) -> tuple[Callable[..., Range], Sequence[sp.Basic]]:
    exponent = node.exp
    if exponent.is_Integer:
        pole = Interval.holds_zero if exponent < 0 else None
        return _lift(partial(integer_power, exponent=int(exponent)), pole), [node.base]
    if exponent.is_Rational and exponent.q == 2:
        outside = operator.lt if exponent > 0 else operator.le
        return _lift(
            lambda x: integer_power(x.sqrt(), int(exponent.p)), lambda x: outside(x.lo, 0)
        ), [node.base]

    def power(x: Interval, y: Interval) -> Interval:
        # A variable exponent can be an integer, and sympy then gives a negative base a value.
        return real_power(x, y).unbounded_where((x.lo < 0) & (not exponent.is_Rational))

    return _lift(power, lambda x, y: (x.lo < 0) | (x.lo == 0) & (y.lo <= 0)), node.args


def _piecewise(*parts: Range) -> Range:
    """The hull of the branches that may apply."""
    hull, doubtful, unsettled = Interval(np.inf, -np.inf), _NEVER, ~_NEVER
    for branch, condition in zip(parts[::2], parts[1::2], strict=True):
        applies = unsettled & ((condition.values.hi > 0) | condition.doubtful)
        wider = hull.hull(branch.values)
        hull = Interval(np.where(applies, wider.lo, hull.lo), np.where(applies, wider.hi, hull.hi))
        doubtful = doubtful | applies & (branch.doubtful | condition.doubtful)
        unsettled = unsettled & ((condition.values.lo < 1) | condition.doubtful)
    return Range(hull.unbounded_where(hull.lo > hull.hi), doubtful | unsettled)
