"""Intervals against exact fractions and mpmath."""

import operator
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp

from nclbf_verify import Interval, enclosure, find_root

x, y = sp.symbols("x y", real=True)
EXTREMES = [0.0, 5e-324, 1e-300, 1e-160, 0.1, 1.0, 3.0, 1e160, 1.7e308]


def awkward(seed, count=600):
    rng = np.random.default_rng(seed)
    ends = np.sort(rng.choice(EXTREMES, (2, count)) * rng.choice([-1, -0.7, 0.3, 1], (2, count)), 0)
    unbounded = rng.random((2, count)) < 0.15
    return Interval(*np.where(unbounded, [[-np.inf], [np.inf]], ends)), ends


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_arithmetic_holds_the_exact_result(operation):
    (a, lefts), (b, rights) = awkward(1), awkward(2)
    result = operation(a, b)
    for k, (lo, hi) in enumerate(zip(result.lo.tolist(), result.hi.tolist(), strict=True)):
        for left in lefts[:, k]:
            for right in rights[:, k]:
                if right or operation is not operator.truediv:
                    assert lo <= operation(Fraction(left), Fraction(right)) <= hi


def test_squares_and_roots_hold_the_exact_result():
    a, ends = awkward(3)
    squares, roots = a.square(), abs(a).sqrt()
    for k, end in enumerate(map(Fraction, ends[0])):
        assert 0 <= float(squares.lo[k]) <= end**2 <= float(squares.hi[k])
        assert Fraction(roots.lo[k]) ** 2 <= abs(end)
        assert np.isinf(roots.hi[k]) or abs(end) <= Fraction(roots.hi[k]) ** 2


def ends(interval):
    return float(interval.lo), float(interval.hi)


def test_zero_and_infinity():
    assert ends(Interval(1.0) / Interval(0.0, 1.0)) == (-np.inf, np.inf)
    assert ends(Interval(0.0) * Interval(-np.inf, np.inf)) == (0, 0)
    assert (np.array([2.0]) * Interval(0.0, 1.0)).lo == 0


def test_exact_numbers():
    lo, hi = ends(Interval.of(sp.Rational(1, 10)))
    assert lo < Fraction(1, 10) < hi < lo + 1e-16
    assert ends(Interval.of(sp.Rational(3, 8))) == (0.375, 0.375)
    assert ends(Interval.of(sp.Integer(10) ** 400))[1] == np.inf


FUNCTIONS = "sin cos tan asin acos atan sinh cosh tanh exp log sqrt Abs sign cot asinh atanh acosh"


@pytest.mark.parametrize(
    "expression",
    [getattr(sp, name)(x) for name in FUNCTIONS.split()]
    + [x**3, x**-2, x ** sp.Rational(2, 3), 2**x, sp.Max(x, 1 - x, 0), sp.Min(x, x**2)]
    + [sp.Piecewise((-x, (x < 0) | (x > 2)), (sp.sqrt(x) + 1, True)), sp.sin(1 / x)],
    ids=str,
)
def test_enclosures_hold_the_true_values(expression):
    rng = np.random.default_rng(0)
    lo = rng.normal(size=60) * rng.choice([0.3, 3, 1000], 60)
    hi = lo + rng.choice([0, 1e-9, 0.3, 4], 60)
    (values,) = enclosure([expression], [x])([Interval(lo, hi)])
    assert np.isfinite(values.hi - values.lo).any()
    function = sp.lambdify(x, expression, "mpmath")
    with mpmath.workdps(60):
        for k in range(len(lo)):
            for point in np.linspace(lo[k], hi[k], 5):
                value = function(mpmath.mpf(point))
                if mpmath.im(value):
                    assert ends(values[k]) == (-np.inf, np.inf)
                else:
                    assert float(values.lo[k]) <= value <= float(values.hi[k])


def test_even_powers_and_norms_stay_at_zero():
    box = [Interval(-1.0, 1.0)] * 2
    for value in enclosure([x**2, x**4 + y**2, sp.sqrt(x**2 + y**2)], [x, y])(box):
        assert value.lo == 0
        assert value.hi < 2.001


def test_a_bounded_function_does_not_hide_a_pole():
    assert ends(enclosure([sp.tanh(1 / x)], [x])([Interval(-1.0, 1.0)])[0]) == (-np.inf, np.inf)


def test_a_root_is_enclosed():
    first, second = find_root([sp.sin(x), y * abs(y) - 2], [x, y], [3.1415926, 1.4142135])
    with mpmath.workdps(60):
        assert float(first.lo) < mpmath.pi < float(first.hi) < first.lo + 1e-13
        assert float(second.lo) < mpmath.sqrt(2) < float(second.hi)


@pytest.mark.parametrize(
    "equation",
    [
        x**2 + sp.Rational(1, 10**30),
        x - 1,
        x + sp.sign(x) / 10**9 + sp.Rational(1, 10**10),
        x + sp.Piecewise((2e-9, x > 0), (0, True)) - sp.Piecewise((1e-10, x > 0), (1e-9, True)),
        x + sp.Mul(x**2, 1 / x, evaluate=False),
    ],
    ids=str,
)
def test_no_root_is_invented(equation):
    assert find_root([equation], [x], [0.0]) is None


def test_a_short_float_is_not_rounded_in_the_jacobian():
    tenth = sp.Float("0.1", 3)
    (root,) = find_root([tenth * x**3 - sp.Rational(tenth)], [x], [1 + 3e-7])
    assert root.lo <= 1 <= root.hi
