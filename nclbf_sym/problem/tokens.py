"""Cutting an expression into numbers, names and operators, however it was typed or pasted."""

import re
import unicodedata
from typing import NamedTuple

import sympy as sp

from nclbf_sym.problem import limits
from nclbf_sym.problem.algebra import NOT_A_DOUBLE, check_rational
from nclbf_sym.problem.mistakes import Mistake, at_most, shown

KEYWORDS = ("and", "or", "not")
MINUS_SIGNS = "\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d"
INVISIBLE = "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"
_PASTED = str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-")
    | dict.fromkeys(INVISIBLE, "")
    | dict.fromkeys("·⋅∙•×∗", "*")
    | dict.fromkeys("÷∕", "/")
    | dict.fromkeys("≤⩽", "<=")
    | dict.fromkeys("≥⩾", ">=")
    | {"ˆ": "^"}
)
_SUPERSCRIPT = re.compile("[⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
NUMBER = re.compile(rf"[-+]?{_NUMBER}")
_NAME = re.compile(r"[^\W\d][\w\u0300-\u036f]*")
_OPERATOR = re.compile(r"\*\*|\.?[*/^]|[<>]=?|&&?|\|\||[-+(),]")
_WORD = re.compile(rf"{_NUMBER}|{_NAME.pattern}|{_OPERATOR.pattern}|\S")
_SPELLINGS = {"**": "^", ".^": "^", ".*": "*", "./": "/", "&": "and", "&&": "and", "||": "or"}
_ADVICE = {
    ".": "write names without a prefix or an attribute: sin(x), not np.sin(x)",
    "|": "write abs(x) for |x|, and 'or' between inequalities",
    "=": "write only the right-hand side of an equation, and only < <= > >= in a region",
    "√": "write sqrt(...)",
    "°": "angles are in radians: write 30*pi/180",
    "\\": "write plain text, not LaTeX",
    "'": "a derivative needs a state of its own",
    **dict.fromkeys("[]{}", "use round brackets, and names such as x1 for states"),
}


class Token(NamedTuple):
    kind: str  # "number", "name", "end", or the operator itself
    text: str


def normal(text: str) -> str:
    """One spelling for what looks alike: x₁ is x1, and the micro sign is mu."""
    if text.isascii():
        return text.strip()
    raised = _SUPERSCRIPT.sub(lambda match: f"^({match[0]})", text)
    return unicodedata.normalize("NFKC", raised).translate(_PASTED).strip()


def is_name(text: str) -> bool:
    return bool(_NAME.fullmatch(text)) and text.isidentifier() and text not in KEYWORDS


def tokenize(text: str) -> list[Token]:
    words = _WORD.findall(normal(text))
    tokens = {word: Token(_kind(word, text), word) for word in dict.fromkeys(words)}
    return [*map(tokens.__getitem__, words), Token("end", "")]


def _kind(word: str, text: str) -> str:
    if word in KEYWORDS or _OPERATOR.fullmatch(word):
        return _SPELLINGS.get(word, word)
    if NUMBER.fullmatch(word):
        return "number"
    if _NAME.fullmatch(word):
        return "name"
    advice = _ADVICE.get(word, "use numbers, names, functions and + - * / ^ ( )")
    raise Mistake(f"'{shown(word)}' cannot stand in \"{shown(text)}\"; {advice}")


def exact(decimal: str) -> sp.Rational:
    """The exact value of text that matches NUMBER."""
    mantissa, _, exponent = decimal.lower().partition("e")
    whole, _, fraction = mantissa.partition(".")
    at_most(len(whole + fraction), limits.MAX_DIGITS, "digits in a number")
    if len(exponent) > 6 or abs(int(exponent or 0)) > 2 * limits.MAX_DIGITS:
        raise Mistake(NOT_A_DOUBLE)
    digits, shift = int(whole + fraction), int(exponent or 0) - len(fraction)
    return check_rational(sp.Rational(digits * 10 ** max(shift, 0), 10 ** max(-shift, 0)))
