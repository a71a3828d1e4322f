"""A polynomial formula that has a solution whenever the given one has.

Each function value becomes a new variable, tied to its argument by true statements. For
quotients, roots and kinks these say everything; for the rest, more are added on demand.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import product

import numpy as np
import sympy as sp

from . import lemmas
from .algebra import as_power
from .calculus import symbols_of
from .claim import Unsupported
from .exact import SMOOTH, Sealed, ball, float_bounds, precision
from .formula import Formula, all_of, atom, either, negation, rewrite
from .interval import Interval, quiet
from .lemmas import X, at_most, equal, less, when
from .substitution import replaced

HIGHEST_ROOT, HIGHEST_ORDER, MOST_PAIRS, MOST_BITS = 8, 9, 6, 1024
_IN_OTHER_TERMS: dict[type, Callable[[sp.Expr], sp.Expr]] = {
    sp.acos: lambda x: sp.pi / 2 - sp.asin(x),
    sp.cot: lambda x: sp.cos(x) / sp.sin(x),
    sp.coth: lambda x: 1 / sp.tanh(x),
    sp.acosh: lambda x: sp.log(x + sp.sqrt(x**2 - 1)),
}


@dataclass
class _Application:
    """y = function(x), where `function` is an expression in X."""

    function: sp.Expr
    argument: sp.Expr
    x: sp.Expr
    y: sp.Symbol
    orders: dict[sp.Expr, int] = field(default_factory=dict)  # of Taylor bounds, by anchor
    misses: int = 0


class Abstraction:
    def __init__(self, formula: Formula, linear: bool = False) -> None:
        """With `linear`, refinement adds linear statements only."""
        self.facts: list[Formula] = []
        self._linear = linear
        self._pure: dict[sp.Expr, sp.Expr] = {}
        self._applications: list[_Application] = []
        self._constants: dict[sp.Expr, sp.Symbol] = {}
        self._bits, self._count = 24, 0
        self.formula = rewrite(formula, lambda p: atom(self.pure(p.expression), p.relation))
        arguments = [a.argument for a in self._applications if not symbols_of(a.argument)]
        self._anchors = arguments  # f(c) in a claim suggests that it is tight at c
        self._relate()

    @property
    def is_exact(self) -> bool:
        """Whether the facts say everything, so that no solution is spurious."""
        return not self._applications and sp.pi not in self._pure

    @property
    def meanings(self) -> dict[sp.Symbol, sp.Expr]:
        """The term that each new variable stands for."""
        return {y: node for node, y in reversed(self._pure.items()) if y.is_Dummy}

    def pure(self, node: sp.Expr) -> sp.Expr:
        """A polynomial with rational coefficients that stands for an expression."""
        if node.is_Symbol or node.is_Rational:
            return node
        if node not in self._pure:
            base, count = as_power(node)
            if node.is_Add or node.is_Mul:
                self._pure[node] = node.func(*map(self.pure, node.args))
            elif count > 1 or node.is_Pow and node.exp.is_Integer and node.exp >= 0:
                base, count = (base, count) if count > 1 else node.args
                self._pure[node] = self.pure(base) ** count
            elif isinstance(node, Sealed):
                self._pure[node] = self.pure(node.term)
            elif node.func in _IN_OTHER_TERMS:
                self._pure[node] = self.pure(_IN_OTHER_TERMS[node.func](*node.args))
            else:
                self._count += 1
                self._pure[node] = y = sp.Dummy(f"f{self._count}", real=True)
                self._define(node, y)
        return self._pure[node]

    def _define(self, node: sp.Expr, y: sp.Symbol) -> None:
        radical = node.is_Pow and node.exp.is_Rational and node.exp.q <= HIGHEST_ROOT
        if not symbols_of(node) and self._bound(node, y) and not radical:
            self._constants[node] = y
        if node is sp.pi:
            return
        if node is sp.E:
            self._apply(sp.exp(X), sp.S.One, y)
        elif node.is_Pow:
            self._define_power(node.base, node.exp, y)
        elif type(node).__name__ in SMOOTH:
            self._apply(node.func(X), node.args[0], y)
        else:
            self.facts.append(_kink(node, [self.pure(part) for part in node.args], y))

    def _define_power(self, base: sp.Expr, exponent: sp.Expr, y: sp.Symbol) -> None:
        x = self.pure(base)
        if exponent.is_Rational and exponent.q <= HIGHEST_ROOT:
            power = y**exponent.q
            p = exponent.p
            relation = equal(power, x**p) if p > 0 else equal(power * x**-p, 1)
            if exponent.q == 1:
                self.facts.append(when([negation(equal(x, 0))], relation))
            else:
                self.facts.append(
                    when([(at_most if p > 0 else less)(0, x)], at_most(0, y), relation)
                )
            return
        logarithm = sp.log(base, evaluate=not symbols_of(base) and base != 0)
        value = self.pure(sp.exp(exponent * logarithm, evaluate=False))
        self.facts.append(when([less(0, x)], equal(y, value)))
        self.facts.append(when([equal(x, 0), less(0, self.pure(exponent))], equal(y, 0)))

    def _apply(self, function: sp.Expr, argument: sp.Expr, y: sp.Symbol) -> None:
        x = self.pure(argument)
        self._applications.append(_Application(function, argument, x, y))
        self.facts.append(lemmas.basics(function.func, x, y, self.pure))

    def _bound(self, constant: sp.Expr, y: sp.Symbol) -> bool:
        with precision(4 * self._bits):
            value = ball(constant)
        if not value.is_finite():
            return False
        with precision(self._bits):
            ends = [end.man_exp() for end in (value.lower(), value.upper())]
        if all(abs(shift) < 2**20 for _, shift in ends):  # exp(10^12) would fill the memory
            lo, hi = (int(mantissa) * sp.Integer(2) ** int(shift) for mantissa, shift in ends)
            self.facts += [at_most(lo, y), at_most(y, hi)]
        return True

    def _relate(self) -> None:
        """Identities between the functions that occur."""
        present = {(a.function.func, a.argument): a for a in self._applications}
        for k, ((function, argument), a) in enumerate(present.items()):
            for identity, partners in _IDENTITIES.get(function, ()):
                if any((partner, argument) in present for partner in partners):
                    parts = [self._value(partner, argument) for partner in partners]
                    self.facts.append(identity(a.y, *parts))
            siblings = [b for b in present.values() if b.function == a.function]
            if len(siblings) > MOST_PAIRS:
                continue
            for b in list(present.values())[:k]:
                if b.function == a.function:
                    self.facts.append(lemmas.pair(function, a.x, a.y, b.x, b.y))
            self.facts += self._addition_law(
                a, [b.argument for b in present.values()][: MOST_PAIRS * 2]
            )

    def _addition_law(self, a: _Application, arguments: list[sp.Expr]) -> Iterator[Formula]:
        """Tie sin(2x), sin(x - y) or exp(x + y) to the values at x and y, if those occur too."""
        function = a.function.func
        pieces = [term.as_coeff_Mul() for term in sp.Add.make_args(a.argument)]
        pieces = [(1, c) if rest == 1 else (c, rest) for c, rest in pieces]
        pieces = [
            (-c, -rest) if -rest in arguments and rest.is_number else (c, rest)
            for c, rest in pieces
        ]
        for other, factor in product(arguments, (-1, 2, -2, 3, 4)):
            if a.argument == factor * other:
                pieces = [(factor, other)]
        if function not in (sp.sin, sp.cos, sp.exp) or pieces == [(1, a.argument)]:
            return
        if all(c == int(c) and abs(c) <= 4 and rest in arguments for c, rest in pieces):
            names = {sp.Dummy(real=True): piece for piece in pieces}
            whole = function(sp.Add(*(c * name for name, (c, _) in names.items())))
            if function is sp.exp:
                value = sp.Mul(*(self._value(sp.exp, rest) ** c for c, rest in pieces))
                top, bottom = sp.fraction(value)
                yield equal(a.y * bottom, top)
                return
            waves = {
                wave(name): self._value(wave, rest)
                for name, (_, rest) in names.items()
                for wave in (sp.sin, sp.cos)
            }
            yield equal(a.y, sp.expand_trig(whole).xreplace(waves))
            for name in names:
                yield equal(waves[sp.sin(name)] ** 2 + waves[sp.cos(name)] ** 2, 1)

    def _value(self, function: type, argument: sp.Expr) -> sp.Expr:
        """A function's value for use in an identity, which must hold also where the argument is
        undefined. So exp(log(x)/10) must not become x^(1/10), which is 0 at x = 0."""
        partial = argument.has(sp.log, sp.asin, sp.acos, sp.atan, sp.asinh, sp.acosh, sp.atanh)
        return self.pure(function(argument, evaluate=not (partial and symbols_of(argument))))

    @quiet
    def refine(self, value: Callable[[sp.Expr], float]) -> bool:
        """Add facts that a spurious model breaks; False if there is nothing more to say."""
        before = len(self.facts)
        moving = [a for a in self._applications if symbols_of(a.argument)]
        for a, at, claimed in [(a, value(a.x), value(a.y)) for a in moving]:
            at, a.misses = float(np.clip(at, -1e100, 1e100)), a.misses + 1
            cut = lemmas.cut(a.function, a.x, a.y, at, float(np.clip(claimed, -1e200, 1e200)))
            if cut is not None:
                self.facts.append(cut)
            if abs(at) > 2 and a.function.func in lemmas.INCREASING:
                self.facts.append(lemmas.tails(a.function, a.x, a.y, at))
            if a.function == sp.tan(X) and a.misses == 2:
                sine, cosine = (self._value(f, a.argument) for f in (sp.sin, sp.cos))
                self.facts.append(_tangent(a.y, sine, cosine))
            for anchor in self._anchors_for(a, at):
                self._expand(a, anchor, at)
        self.facts[before:] = [f for f in self.facts[before:] if f not in self.facts[:before]]
        stuck = len(self.facts) == before
        slow = self._bits < 48 and any(a.misses > 8 for a in moving)
        if self._bits < MOST_BITS and (stuck or slow):
            self._bits *= 2
            for constant, y in self._constants.items():
                self._bound(constant, y)
        return len(self.facts) > before

    def _anchors_for(self, a: _Application, at: float) -> list[sp.Expr]:
        """Exact points at which the claim may be tight: the one nearest to a model, or all of
        them if the function outgrows every window."""
        kind = a.function.func
        anchors = [sp.S(int(kind is sp.log)), *self._anchors]
        if kind in (sp.exp, sp.sinh, sp.cosh) and abs(at) > 4:
            return anchors[:3]
        # Models that keep closing in on a special value point to one that sympy has evaluated.
        specials = [sp.Rational(round(2 * at), 2), *self._constants]
        if kind in (sp.sin, sp.cos, sp.tan):
            specials.insert(0, round(12 * at / math.pi) * sp.pi / 12)
        if a.misses > 6 and abs(at) < 100 and len(a.orders) < 4:
            anchors += [c for c in specials if _distance(c, at) < 1e-3 and _is_special(a, c)]
        if sp.pi in self._constants and kind in (sp.sin, sp.cos, sp.tan) and abs(at) < 100:
            anchors.append(round(2 * at / math.pi) * sp.pi / 2)
        return [min([*anchors, *a.orders], key=lambda anchor: _distance(anchor, at))]

    def _expand(self, a: _Application, anchor: sp.Expr, at: float) -> None:
        """Raise the order of the Taylor bounds at an anchor, if they can reach the model."""
        centre, order = Interval.of(anchor), a.orders.get(anchor, 0) + 1
        if not all(np.isfinite(lemmas.derivative_range(a.function, k, centre).hi) for k in (0, 1)):
            return
        distance = _distance(anchor, at)
        unbounded = a.function.func in (sp.exp, sp.sinh, sp.cosh) and distance > 4
        if distance > 0.5 and not unbounded and a.misses < 2 * order - 1:
            return
        a.orders[anchor] = order
        if self._linear:
            order, widths = 1, [2.0 ** (2 - order)] * (order < 12)
        else:
            widths = [math.inf, 0.5] * (order <= HIGHEST_ORDER)
        for width in widths:
            self.facts.append(lemmas.taylor(a.function, a.x, a.y, anchor, order, width, self.pure))


def _distance(anchor: sp.Expr, at: float) -> float:
    return abs(float_bounds(anchor)[0] - at)


def _is_special(a: _Application, point: sp.Expr) -> bool:
    return not replaced(a.function, {X: point}).has(a.function.func)


def _tangent(t: sp.Expr, s: sp.Expr, c: sp.Expr) -> Formula:
    return all_of([when([negation(equal(c, 0))], equal(t * c, s)), equal(s**2 + c**2, 1)])


def _kink(node: sp.Expr, parts: list[sp.Expr], y: sp.Symbol) -> Formula:
    if isinstance(node, sp.sign):
        (x,) = parts
        cases = [(less(0, x), 1), (equal(x, 0), 0), (less(x, 0), -1)]
        return all_of(when([condition], equal(y, value)) for condition, value in cases)
    if not isinstance(node, sp.Abs | sp.Min | sp.Max):
        raise Unsupported(f"{node} is not supported")
    parts = [parts[0], -parts[0]] if isinstance(node, sp.Abs) else parts
    side = -1 if isinstance(node, sp.Min) else 1
    reached = either(equal(y, part) for part in parts)
    return all_of([reached, *(at_most(side * part, side * y) for part in parts)])


# For a function: statements about its value and those of its partners at the same argument.
_IDENTITIES: dict[type, list[tuple[Callable[..., Formula], tuple[type, ...]]]] = {
    sp.sin: [(lambda s, c: equal(s**2 + c**2, 1), (sp.cos,))],
    sp.tan: [(_tangent, (sp.sin, sp.cos))],
    sp.sinh: [
        (lambda s, c: equal(c**2 - s**2, 1), (sp.cosh,)),
        (lambda s, e: equal(2 * s * e, e**2 - 1), (sp.exp,)),
    ],
    sp.cosh: [(lambda c, e: equal(2 * c * e, e**2 + 1), (sp.exp,))],
    sp.tanh: [
        (lambda t, s, c: all_of([equal(t * c, s), equal(c**2 - s**2, 1)]), (sp.sinh, sp.cosh)),
        (lambda t, e: equal(t * (e**2 + 1), e**2 - 1), (sp.exp,)),
    ],
}
