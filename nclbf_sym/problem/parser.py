"""The grammar of expressions and regions. The text is never evaluated as code.

From loosest to tightest: or, and, not, comparisons, + -, * /, a sign, ^ (from the right).
"""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import sympy as sp

from nclbf_sym.problem import limits, numeric
from nclbf_sym.problem.algebra import Algebra
from nclbf_sym.problem.functions import FUNCTIONS, call
from nclbf_sym.problem.mistakes import Mistake, at_most, shown, suggestion
from nclbf_sym.problem.tokens import Token, exact, tokenize

_RELATIONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge}
_OPPOSITES = {sp.Lt: sp.Ge, sp.Le: sp.Gt, sp.Gt: sp.Le, sp.Ge: sp.Lt, sp.And: sp.Or, sp.Or: sp.And}
_CONSTANTS = {"pi": sp.pi, "π": sp.pi}
_MOST_UNKNOWN = 10
_RATE = 'name the state alone under [dynamics]: x = "v" means d/dt x = v'
_TIME = "hold the term constant as a parameter, or add states that generate it"


@dataclass(frozen=True)
class Scope:
    """What names mean in one place. A value of None is a parameter whose own text is wrong."""

    values: Mapping[str, sp.Expr | None] = field(default_factory=dict)
    barred: Mapping[str, str] = field(default_factory=dict)  # name: why it cannot stand here


def parse_expression(text: str, scope: Scope, algebra: Algebra | None = None) -> sp.Expr:
    return _quantity(_Parser(text, scope, algebra or Algebra()).parse())


def parse_region(text: str, scope: Scope) -> sp.Basic:
    """Inequalities joined by And and Or alone."""
    at_most(text.count("<") + text.count(">"), limits.MAX_COMPARISONS, "comparisons")
    region = _condition(_Parser(text, scope, Algebra()).parse())
    if region in (sp.true, sp.false):
        raise Mistake(f"it holds {'everywhere' if region else 'nowhere'}; check the inequalities")
    return region


def _quantity(value: sp.Basic) -> sp.Expr:
    if not isinstance(value, sp.Expr):
        raise Mistake("a comparison stands where a number is needed; for a switch, use sign or max")
    return value


def _condition(value: sp.Basic) -> sp.Basic:
    if isinstance(value, sp.Expr):
        raise Mistake("an inequality is needed, such as x1^2 + x2^2 < 1")
    return value


def _negate(condition: sp.Basic) -> sp.Basic:
    if condition in (sp.true, sp.false):
        return ~condition
    opposite = _OPPOSITES[type(condition)]
    if condition.is_Relational:
        return opposite(*condition.args, evaluate=False)
    return opposite(*map(_negate, condition.args))


class _Parser:
    def __init__(self, text: str, scope: Scope, algebra: Algebra) -> None:
        self.text = text
        self.tokens = tokenize(text)
        self.scope = scope
        self.algebra = algebra
        self.position = 0
        self.depth = -1

    def parse(self) -> sp.Basic:
        causes = list(itertools.islice(self._wrong_names(), _MOST_UNKNOWN))
        if causes:
            raise Mistake(*dict.fromkeys(causes))
        value = self._nested(self._any)
        self._expect("end")
        return value

    def _wrong_names(self) -> Iterator[str]:
        pairs = itertools.pairwise(self.tokens)
        uses = {
            (a.text, b.kind if b.kind in ("(", "^") else ""): 0
            for a, b in pairs
            if a.kind == "name"
        }
        return filter(None, itertools.starmap(self._misuse, uses))

    def _misuse(self, name: str, following: str) -> str | None:
        known = name in self.scope.values or name in _CONSTANTS
        is_function, word = name.lower() in FUNCTIONS, shown(name)
        if following == "(":
            if is_function:
                return None
            if known:
                return f"'{word}(' is ambiguous; write {word}*(...) for a product, or {word} alone"
            listed = "the functions are " + ", ".join(FUNCTIONS[: FUNCTIONS.index("pow") + 1])
            return f"unknown function '{word}'; {suggestion(name, FUNCTIONS, listed)}"
        if name in self.scope.barred:
            return f"'{word}' {self.scope.barred[name]}"
        if known or (name, following) == ("e", "^"):
            return None
        if is_function:
            return f"'{word}' is a function; write {word}(x), and {word}(x)^2 for its square"
        if name in ("t", "time"):
            return f"'{name}' is not declared, and nothing may depend on time; {_TIME}"
        for rate in (f"{name}_dot", f"{name}dot", f"d{name}", f"d{name}_dt", f"d{name}dt"):
            if getattr(self.scope.values.get(rate), "is_Symbol", False):
                return f"unknown name '{word}'; if '{shown(rate)}' is its rate, {_RATE}"
        for cut in range(1, min(len(name), 20)):
            if name[:cut] in self.scope.values and name[cut:] in self.scope.values:
                return f"unknown name '{word}'; for a product, write {name[:cut]}*{name[cut:]}"
        declare = "declare it under [parameters] or in inputs"
        return f"unknown name '{word}'; {suggestion(name, [*self.scope.values, 'pi'], declare)}"

    def _take(self, *kinds: str) -> Token | None:
        token = self.tokens[self.position]
        if token.kind not in kinds:
            return None
        self.position += 1
        return token

    def _expect(self, kind: str) -> None:
        if self._take(kind):
            return
        before, token = self.tokens[self.position - 1 : self.position + 1]
        if token.kind == ",":
            cause = "a comma stands outside a function; for a decimal comma, write a point"
        elif token.kind in ("number", "name", "("):
            left, right = shown(before.text), shown(token.text)
            cause = (
                f"no operator between '{left}' and '{right}'; write {left}*{right} for a product"
            )
        elif token.kind == "end":
            cause = "a '(' is never closed"
        else:
            cause = "a ')' has no '('" if token.kind == ")" else f"'{token.text}' is out of place"
        raise Mistake(f'in "{shown(self.text)}", {cause}')

    def _nested(self, rule: Callable[[], sp.Basic]) -> sp.Basic:
        self.depth += 1
        at_most(self.depth, limits.MAX_NESTING, "levels of nesting")
        value = rule()
        self.depth -= 1
        return value

    def _joined(self, word: str, join: type, rule: Callable[[], sp.Basic]) -> sp.Basic:
        parts = [rule()]
        while self._take(word):
            parts.append(rule())
        return parts[0] if len(parts) == 1 else join(*map(_condition, parts))

    def _any(self) -> sp.Basic:
        return self._joined("or", sp.Or, lambda: self._joined("and", sp.And, self._comparison))

    def _comparison(self) -> sp.Basic:
        if self._take("not"):
            return _negate(_condition(self._nested(self._comparison)))
        left, links = self._sum(), []
        while token := self._take(*_RELATIONS):
            sides = _quantity(left), _quantity(left := self._sum())
            link = _RELATIONS[token.kind](*sides, evaluate=False)
            is_constant = all(self.algebra.measure(side).constant for side in sides)
            links.append(sp.sympify(numeric.holds(link, {})) if is_constant else link)
        if not links:
            return left
        return links[0] if len(links) == 1 else sp.And(*links)

    def _sum(self) -> sp.Basic:
        terms = [self._product()]
        while self.tokens[self.position].kind in ("+", "-"):
            terms.append(self._product())
        return terms[0] if len(terms) == 1 else self.algebra.add([_quantity(t) for t in terms])

    def _signs(self) -> list[sp.Expr]:
        negative = False
        while token := self._take("+", "-"):
            negative ^= token.kind == "-"
        return [sp.S.NegativeOne] if negative else []

    def _multiply(self, factors: list[sp.Basic]) -> sp.Basic:
        if len(factors) == 1:
            return factors[0]
        return self.algebra.multiply([_quantity(factor) for factor in factors])

    def _product(self) -> sp.Basic:
        factors = [*self._signs(), self._power()]
        while token := self._take("*", "/"):
            factors += [*self._signs(), self._power()]
            if token.kind == "/":
                factors[-1] = self.algebra.power(_quantity(factors[-1]), sp.S.NegativeOne)
        return self._multiply(factors)

    def _power(self) -> sp.Basic:
        base = self._atom()
        if not self._take("^"):
            return base
        exponent = self._multiply([*self._signs(), self._nested(self._power)])
        return self.algebra.power(_quantity(base), _quantity(exponent))

    def _atom(self) -> sp.Basic:
        if token := self._take("number"):
            return exact(token.text)
        if token := self._take("name"):
            return self._call(token.text) if self._take("(") else self._value(token.text)
        if self._take("("):
            inner = self._nested(self._any)
            self._expect(")")
            return inner
        found = self.tokens[self.position].text
        place = f"before '{found}'" if found else "at the end"
        raise Mistake(f'in "{shown(self.text)}", a number or a name is missing {place}')

    def _call(self, name: str) -> sp.Expr:
        arguments = [self._nested(self._any)]
        while self._take(","):
            at_most(len(arguments) + 1, limits.MAX_ARGUMENTS, f"arguments of {name}")
            arguments.append(self._nested(self._any))
        self._expect(")")
        return call(self.algebra, name, [_quantity(argument) for argument in arguments])

    def _value(self, name: str) -> sp.Expr:
        value = self.scope.values.get(name, _CONSTANTS.get(name, sp.E))
        if value is None:
            raise Mistake
        return value
