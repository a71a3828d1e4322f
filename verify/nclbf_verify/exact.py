"""Rigorous values and exact signs of constant expressions."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, reduce

import sympy as sp
from flint import arb, ctx, fmpq, fmpz_poly

from .claim import Unsupported

_ANGULAR = ("sin", "cos", "tan", "cot", "asin", "acos", "atan")
SMOOTH = ("exp", "log", *_ANGULAR, *(name + "h" for name in _ANGULAR))
KINKED = ("Abs", "sign", "Min", "Max")
MOST_BITS = 2**20


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Set Arb's working precision. It affects only how tight a ball is, never its truth."""
    before, ctx.prec = ctx.prec, bits
    try:
        yield
    finally:
        ctx.prec = before


class Sealed(sp.AtomicExpr):  # type: ignore[misc]
    """A constant that sympy cannot look into, and whose digits it gets from Arb."""

    term: sp.Expr
    is_number = is_real = is_commutative = True

    def __new__(cls, term: sp.Expr) -> Sealed:
        self: Sealed = super().__new__(cls)
        self.term = term
        return self

    def _hashable_content(self) -> tuple[sp.Expr]:
        return (self.term,)

    def _eval_is_zero(self) -> bool | None:
        return False if sign(self.term) else None

    def sort_key(self, order: str | None = None) -> tuple[object, ...]:
        # Not by its text, as an atom's is: Python refuses to print very long integers.
        return self.class_key(), (1, (self.term.sort_key(order),)), sp.S.One.sort_key(), sp.S.One

    def _sympystr(self, _: object) -> str:
        return str(self.term)

    def _eval_evalf(self, bits: int) -> sp.Float | None:
        for spare in (64, 512, 8192):
            with precision(bits + spare):
                value = ball(self.term)
                if value.rel_accuracy_bits() > bits:
                    mantissa, shift = map(int, value.mid().man_exp())
                    return sp.Float(mantissa, precision=bits) * sp.Float(2, precision=bits) ** shift
        return None


def fraction(number: sp.Rational) -> fmpq:
    return fmpq(int(number.p), int(number.q))


def rational(number: fmpq) -> sp.Rational:
    return sp.Rational(int(number.p), int(number.q))


def ball(constant: sp.Expr) -> arb:
    """An Arb ball around a constant; not finite where that may be undefined."""
    if constant.is_Rational:
        return arb(fraction(constant))
    if constant.is_Float:
        return ball(sp.Rational(constant))
    if isinstance(constant, Sealed):
        return ball(constant.term)
    if constant is sp.pi:
        return arb.pi()
    if constant is sp.E:
        return arb(1).exp()
    if constant in (sp.nan, sp.zoo, sp.I, sp.oo, -sp.oo):
        return arb.nan()
    if isinstance(constant, sp.CRootOf):
        roots = fmpz_poly(_integer_coefficients(constant)).complex_roots()
        real = sorted(root.real for root, _ in roots if root.imag.is_zero())
        return real[constant.index] if constant.index < len(real) else arb.nan()
    name = type(constant).__name__
    if name not in (*SMOOTH, "Add", "Mul", "Pow", *KINKED):
        raise Unsupported(f"{constant} is not supported")
    parts = [ball(part) for part in constant.args]
    if not all(part.is_finite() for part in parts):
        return arb.nan()
    if constant.is_Add:
        return sum(parts)
    if constant.is_Mul:
        return math.prod(parts)
    if constant.is_Pow:
        return _power(parts[0], parts[1], constant)
    if name in ("Min", "Max"):
        return reduce(getattr(arb, name.lower()), parts)
    return abs(parts[0]) if name == "Abs" else getattr(parts[0], name.replace("sign", "sgn"))()


def _integer_coefficients(root: sp.CRootOf) -> list[int]:
    return [int(c) for c in reversed(root.poly.clear_denoms()[1].all_coeffs())]


def _power(base: arb, exponent: arb, power: sp.Pow) -> arb:
    if base > 0 or (power.exp.is_Integer and base < 0):
        return base**exponent
    if power.exp.is_Integer and power.exp >= 0:
        return arb(0, base.abs_upper() ** exponent)
    return arb(0) if exponent > 0 and not base < 0 and sign(power.base) == 0 else arb.nan()


@lru_cache(maxsize=8192)
def float_bounds(constant: sp.Expr) -> tuple[float, float]:
    """Floats on both sides of a constant: equal if it is a float, infinite if it is undefined."""
    if constant in (sp.oo, -sp.oo):
        return float(constant), float(constant)
    with precision(192):
        value = ball(constant)
        if not value.is_finite():
            return -math.inf, math.inf
        lo = hi = float(value.mid())
        if not arb(lo) <= value:
            lo = math.nextafter(float(value.lower()), -math.inf)
        if not arb(hi) >= value:
            hi = math.nextafter(float(value.upper()), math.inf)
        return lo, hi


def sign(constant: sp.Expr) -> int | None:
    """-1, 0 or 1 when that is certain; None if the constant is undefined or too close to call."""
    if constant.is_Rational:
        return int(constant.p > 0) - int(constant.p < 0)
    return _irrational_sign(constant)


@lru_cache(maxsize=8192)
def _irrational_sign(constant: sp.Expr) -> int | None:
    for bits in (64, 512, 8192):
        with precision(bits):
            value = ball(constant)
        if value > 0 or value < 0 or value.is_zero():
            return int(value > 0) - int(value < 0)
    if not value.is_finite():
        return None
    bits = _separation(constant)
    if bits <= MOST_BITS:
        with precision(2 * bits + 8192):
            value = ball(constant)
            if value > 0 or value < 0 or abs(value) < arb(2) ** -bits:
                return int(value > 0) - int(value < 0)
    expanded = sp.expand(constant)
    if expanded.has(sp.cos):
        expanded = sp.expand(
            expanded.replace(
                lambda e: e.is_Pow and isinstance(e.base, sp.cos) and e.exp.is_even,
                lambda e: (1 - sp.sin(e.base.args[0]) ** 2) ** (e.exp / 2),
            )
        )
    return sign(expanded) if expanded.is_Rational else None


def _separation(constant: sp.Expr) -> int:
    """A number b such that an algebraic expression is 0 or at least 2^-b in size.

    The expression is U/L for algebraic integers whose conjugates are below 2^u and 2^l. The
    conjugates of a nonzero U, at most `degree` of them, multiply to an integer.
    """
    roots: set[tuple[sp.Expr, int]] = set()

    def sizes(part: sp.Expr) -> tuple[int, int]:
        if part.is_Rational:
            return int(part.p).bit_length(), int(part.q).bit_length()
        if isinstance(part, sp.CRootOf):
            roots.add((part, part.poly.degree()))
            bits = max(c.bit_length() for c in _integer_coefficients(part))
            return bits + 1, bits
        if isinstance(part, sp.Abs):
            return sizes(part.args[0])
        if part.is_Pow and part.exp.is_Rational:
            (up, low), p, q = sizes(part.base), int(part.exp.p), int(part.exp.q)
            roots.add((part.base, q))
            up = -(-(up + (q - 1) * low) // q)
            return (p * up, p * low) if p > 0 else (-p * low, -p * up)
        if not (part.is_Add or part.is_Mul):
            return MOST_BITS, MOST_BITS
        pairs = [sizes(term) for term in part.args]
        low = sum(pair[1] for pair in pairs)
        if part.is_Mul:
            return sum(pair[0] for pair in pairs), low
        return max(u - v for u, v in pairs) + low + len(pairs).bit_length(), low

    up, low = sizes(constant)
    degree = math.prod(q for _, q in roots)
    return low + (degree - 1) * up + 1
