"""True statements about y = f(x) in polynomial terms. x and y are z3's view of the two sides.

Each holds for every x, whatever value y is given where f is undefined.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np
import sympy as sp

from .enclosures import enclosure
from .formula import TRUE, Formula, all_of, atom, either, negation
from .interval import Interval
from .substitution import replaced

X = sp.Symbol("x", real=True)
# Rationals just below and just above pi.
PI_BELOW, PI_ABOVE = sp.Rational(333, 106), sp.Rational(355, 113)
INCREASING = (sp.exp, sp.tanh, sp.atan, sp.sinh, sp.asinh)


def less(a: sp.Expr, b: sp.Expr) -> Formula:
    return atom(sp.S(a - b), "<")


def at_most(a: sp.Expr, b: sp.Expr) -> Formula:
    return atom(sp.S(a - b), "<=")


def equal(a: sp.Expr, b: sp.Expr) -> Formula:
    return atom(sp.S(a - b), "==")


def when(conditions: Sequence[Formula], *conclusions: Formula) -> Formula:
    return either([*map(negation, conditions), all_of(conclusions)])


def _odd(x: sp.Expr, y: sp.Expr, positive: Callable[..., Formula]) -> Formula:
    return all_of([when([equal(x, 0)], equal(y, 0)), positive(x, y), positive(-x, -y)])


def _sine(x: sp.Expr, y: sp.Expr) -> Formula:
    rising = when([less(0, x)], less(y, x), less(-x, y))
    return all_of([rising, at_most(y, 1), when([less(0, x), at_most(x, PI_BELOW)], less(0, y))])


def _saturating(limit: sp.Expr | None) -> Callable[..., Formula]:
    return lambda x, y: when(
        [less(0, x)], less(0, y), less(y, x), less(y, limit) if limit else TRUE
    )


def _steepening(reach: sp.Expr | None) -> Callable[..., Formula]:
    return lambda x, y: when([less(0, x), less(x, reach) if reach else TRUE], less(x, y))


def basics(function: type, x: sp.Expr, y: sp.Expr, pure: Callable[..., sp.Expr]) -> Formula:
    """Range, sign and the sector through the origin. `pure` names a constant."""
    if function is sp.sin:
        return _odd(x, y, _sine)
    if function is sp.cos:
        peak = [when([equal(x, 0)], equal(y, 1)), at_most(-1, y), at_most(y, 1)]
        return all_of([*peak, when([less(-PI_BELOW / 2, x), less(x, PI_BELOW / 2)], less(0, y))])
    if function in (sp.tanh, sp.asinh):
        return _odd(x, y, _saturating(1 if function is sp.tanh else None))
    if function is sp.atan:
        return _odd(x, y, _saturating(pure(sp.pi) / 2))
    if function in (sp.sinh, sp.atanh, sp.tan):
        return _odd(x, y, _steepening({sp.atanh: 1, sp.tan: PI_BELOW / 2}.get(function)))
    if function is sp.asin:
        quarter = pure(sp.pi) / 2
        return _odd(
            x,
            y,
            lambda x, y: all_of(
                [
                    when(
                        [less(0, x), less(x, 1)],
                        less(x, y),
                        less(y, quarter),
                        less(y, x * PI_ABOVE / 2),
                    ),
                    when([equal(x, 1)], equal(y, quarter)),
                ]
            ),
        )
    if function is sp.exp:
        sides = [when([less(x, 0)], less(y, 1), less(1 + x, y)), when([less(0, x)], less(1 + x, y))]
        return all_of([less(0, y), when([equal(x, 0)], equal(y, 1)), *sides])
    if function is sp.log:
        tangents = when([less(0, x), negation(equal(x, 1))], less(y, x - 1), less(x - 1, x * y))
        return all_of([tangents, when([equal(x, 1)], equal(y, 0)), when([less(1, x)], less(0, y))])
    if function is sp.cosh:
        return all_of([at_most(1, y), at_most(1 + x**2 / 2, y), when([equal(x, 0)], equal(y, 1))])
    return TRUE


def pair(function: type, x: sp.Expr, y: sp.Expr, other_x: sp.Expr, other_y: sp.Expr) -> Formula:
    """What relates two values of one function: equality, order and slope."""
    run, rise = x - other_x, y - other_y
    domain = [less(0, x), less(0, other_x)] if function is sp.log else []

    def forward(run: sp.Expr, rise: sp.Expr) -> Formula:
        rising = less(0, rise) if function in (*INCREASING, sp.log) else TRUE
        gentle = function in (sp.sin, sp.cos, sp.tanh, sp.atan, sp.asinh)
        return when([less(0, run)], rising, *([less(rise, run), less(-run, rise)] * gentle))

    return when(domain, _odd(run, rise, forward))


@cache
def _derivative(function: sp.Expr, order: int) -> sp.Expr:
    return sp.diff(_derivative(function, order - 1), X) if order else function


@cache
def _enclosed(function: sp.Expr, order: int) -> Callable[[Sequence[Interval]], list[Interval]]:
    return enclosure([_derivative(function, order)], [X])


def derivative_range(function: sp.Expr, order: int, window: Interval) -> Interval:
    """The range of a derivative of an expression in X; unbounded where it is singular."""
    return _enclosed(function, order)([window])[0]


def _short(value: float, slack: float, rounding: Callable[[sp.Rational], int]) -> sp.Rational:
    """A short binary fraction within `slack` of a value, on the side that `rounding` picks."""
    unit = sp.Integer(2) ** math.floor(math.log2(max(slack, 1e-300)))
    return rounding(sp.Rational(float(value)) / unit) * unit


def _between(y: sp.Expr, factor: sp.Expr, values: Interval, slack: float) -> Iterator[Formula]:
    """y lies in factor * values, for a factor that is not negative."""
    if np.isfinite(values.lo):
        yield at_most(_short(float(values.lo), slack, math.floor) * factor, y)
    if np.isfinite(values.hi):
        yield at_most(y, _short(float(values.hi), slack, math.ceil) * factor)


def taylor(
    function: sp.Expr,
    x: sp.Expr,
    y: sp.Expr,
    anchor: sp.Expr,
    order: int,
    width: float,
    pure: Callable[..., sp.Expr],
) -> Formula:
    """Taylor's theorem on both sides of an exact point of the domain, with exact coefficients.

    The bounds close in on the function at that point, so claims that are tight there follow.
    """
    offset, centre = x - pure(anchor), Interval.of(anchor)
    rest = y - sp.Add(
        *(
            pure(replaced(_derivative(function, k), {X: anchor})) * offset**k / math.factorial(k)
            for k in range(order)
        )
    )
    found = []
    for side in (1, -1):
        window = centre.hull(centre + side * Interval(0.0, width))
        values = derivative_range(function, order, window)
        values = values if side**order > 0 else -values
        slack = min(float(values.hi - values.lo) / 16, 2.0**-6)
        near = at_most(side * offset, sp.Rational(width)) if width < math.inf else TRUE
        remainder = _between(rest, (side * offset) ** order / math.factorial(order), values, slack)
        found.append(when([at_most(0, side * offset), near], *remainder))
    return all_of(found)


def cut(function: sp.Expr, x: sp.Expr, y: sp.Expr, at: float, claimed: float) -> Formula | None:
    """Linear bounds, over as wide a window as possible, that rule out y = claimed at x = at."""
    true = derivative_range(function, 0, Interval(at))
    error = max(float(true.lo) - claimed, claimed - float(true.hi))
    if not 1e-14 * abs(claimed) + 1e-200 < error < math.inf:
        return None
    above = claimed > true.hi
    # Windows on a binary grid, from wide to narrow, each with a line through its middle.
    radii = 2.0 ** (math.ceil(math.log2(max(abs(at), 1))) + 2 - np.arange(120))
    middles = np.round(4 * at / radii) * radii / 4
    centre = Interval(middles)
    window, reach = centre + Interval(-radii, radii), Interval(-radii, radii)
    value, slope = derivative_range(function, 0, centre), derivative_range(function, 1, centre)
    grid = 2.0 ** np.floor(np.log2(error / 16 / radii))
    rounded = np.nan_to_num(np.round(slope.lo / grid) * grid, posinf=0, neginf=0)
    curved = (
        value
        + (slope - rounded) * reach
        + derivative_range(function, 2, window) * reach.square() * 0.5
    )
    options = [(np.zeros_like(radii), derivative_range(function, 0, window)), (rounded, curved)]
    found = []
    for slopes, offsets in options:
        bound = (offsets.hi if above else offsets.lo) + slopes * (at - middles)
        fits = (claimed - bound if above else bound - claimed) > error / 2
        found += [(k, slopes[k], offsets[k]) for k in np.flatnonzero(fits)[:1]]
    if not found:
        return None
    k, tilt, offsets = min(found, key=lambda option: option[0])
    shifted, radius = x - sp.Rational(middles[k]), sp.Rational(radii[k])
    bounds = _between(y - sp.Rational(tilt) * shifted, sp.S.One, offsets, error / 16)
    return when([at_most(-radius, shifted), at_most(shifted, radius)], *bounds)


def tails(function: sp.Expr, x: sp.Expr, y: sp.Expr, at: float) -> Formula:
    """The function's range on either side of a point near `at`."""
    edge, found = float(np.clip(np.round(at), -256, 256)), []
    for side in (1, -1):
        values = derivative_range(function, 0, Interval(edge) + side * Interval(0.0, math.inf))
        slack = 2.0**-8 * max(float(abs(values).lo), 2.0**-100)
        found.append(
            when([at_most(0, side * (x - int(edge)))], *_between(y, sp.S.One, values, slack))
        )
    return all_of(found)
