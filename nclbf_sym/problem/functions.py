"""The functions that an expression may call."""

from collections.abc import Callable, Sequence

import sympy as sp

from nclbf_sym.problem.algebra import Algebra
from nclbf_sym.problem.mistakes import Mistake

_DIRECT = {
    name: getattr(sp, name)
    for name in ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log")
} | {"abs": sp.Abs, "sign": sp.sign}
_EXTREMES = {"min": sp.Min, "max": sp.Max}
_ALIASES = {
    "ln": "log",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "fabs": "abs",
    "sgn": "sign",
    "minimum": "min",
    "maximum": "max",
}


def _quotient(algebra: Algebra, top: sp.Expr, function: type, argument: sp.Expr) -> sp.Expr:
    return algebra.multiply([top, algebra.power(algebra.apply(function, argument), -sp.S.One)])


_DERIVED: dict[str, Callable[[Algebra, sp.Expr], sp.Expr]] = {
    "sqrt": lambda a, x: a.power(x, sp.S.Half),
    "cbrt": lambda a, x: a.power(x, sp.Rational(1, 3)),
    "sec": lambda a, x: _quotient(a, sp.S.One, sp.cos, x),
    "csc": lambda a, x: _quotient(a, sp.S.One, sp.sin, x),
    "cot": lambda a, x: _quotient(a, a.apply(sp.cos, x), sp.sin, x),
    "log2": lambda a, x: _quotient(a, a.apply(sp.log, x), sp.log, sp.Integer(2)),
    "log10": lambda a, x: _quotient(a, a.apply(sp.log, x), sp.log, sp.Integer(10)),
}
FUNCTIONS = (*_DIRECT, *_DERIVED, *_EXTREMES, "pow", *_ALIASES)


def call(algebra: Algebra, written: str, arguments: Sequence[sp.Expr]) -> sp.Expr:
    """Apply one of FUNCTIONS, named in any case."""
    name = _ALIASES.get(written.lower(), written.lower())
    if name in _EXTREMES:
        if len(arguments) < 2:
            raise Mistake(f"{written} takes two arguments or more")
        return algebra.extreme(_EXTREMES[name], arguments)
    if len(arguments) != (2 if name == "pow" else 1):
        wanted = "two arguments" if name == "pow" else "one argument"
        raise Mistake(
            f"{written} takes {wanted}, not {len(arguments)}; for a decimal comma, write a point"
        )
    if name == "pow":
        return algebra.power(*arguments)
    if name in _DERIVED:
        return _DERIVED[name](algebra, arguments[0])
    return algebra.apply(_DIRECT[name], arguments[0])
