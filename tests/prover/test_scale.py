"""Claims in many variables, of the kinds that control problems give."""

import numpy as np
import pytest
import sympy as sp
from sympy import Rational as R

from nclbf_verify import Claim, Prover


def pendulums(gravity, coupling, stiffness, reach, count=10):
    """At rest with no input, the chain can only be at the origin."""
    angles, rates = (sp.symbols(f"{name}:{count}", real=True) for name in "av")
    torques = [
        gravity * sp.sin(a)
        - rates[i] / 10
        + sum(stiffness * coupling(angles[j] - a) for j in (i - 1, i + 1) if 0 <= j < count)
        for i, a in enumerate(angles)
    ]
    states, flow = angles + rates, [*rates, *torques]
    jerks = [sum(t.diff(s) * f for s, f in zip(states, flow, strict=True)) for t in torques]
    drift = sum(s * f for s, f in zip(states, flow, strict=True))
    holds = sp.Or(drift < 0, sp.And(*(sp.Eq(s, 0) for s in states)))
    box = dict.fromkeys(angles, (-reach, reach)) | dict.fromkeys(rates, (-5, 5))
    return Claim(states, holds, tuple(sp.Eq(e, 0) for e in [*rates, *torques, *jerks]), box)


G = R(981, 100)


@pytest.mark.parametrize(
    ("gravity", "coupling", "stiffness", "reach", "verdict"),
    [
        (-G, sp.Id, 2, 3, "proved"),
        (-G, sp.sin, R(1, 2), 3, "proved"),
        (-G, sp.sin, 5, 1, "proved"),
        (-G, sp.sin, 5, 3, "refuted"),
        (G, sp.Id, 2, 1, "proved"),
        (G, sp.Id, R(1, 2), 3, "refuted"),
        (G, sp.sin, 5, 1, "refuted"),
    ],
)
def test_chain_of_ten_pendulums(gravity, coupling, stiffness, reach, verdict):
    claim = pendulums(gravity, coupling, stiffness, reach)
    result = Prover(30).decide(claim)
    assert result.verdict == verdict
    if result.witness:
        assert max(map(abs, result.witness.values())) > 0.01
        assert all(abs(e.lhs.xreplace(result.witness)) < 1e-9 for e in claim.given)


def linear_plant(n, shift):
    """States, x'Ax for a dense A whose symmetric part is shift - (a singular square), and rows."""
    rng = np.random.default_rng(n)
    x = sp.symbols(f"x:{n}", real=True)
    root, skew = rng.integers(-3, 4, (n - 4, n)), rng.integers(-9, 10, (n, n))
    matrix = sp.Matrix(skew - skew.T - root.T @ root) + shift * sp.eye(n)
    drift = sp.Add(*(a * b for a, b in zip(x, matrix * sp.Matrix(x), strict=True)))
    return x, drift, list(sp.Matrix(rng.integers(-9, 10, (2, n))) * sp.Matrix(x))


@pytest.mark.parametrize(("shift", "verdict"), [(0, "proved"), (R(1, 10**4), "refuted")])
def test_sign_of_a_quadratic_form_on_a_subspace(shift, verdict, n=24):
    x, drift, rows = linear_plant(n, shift)
    claim = Claim(x, drift <= 0, tuple(sp.Eq(row, 0) for row in rows), dict.fromkeys(x, (-5, 5)))
    assert Prover(30).decide(claim).verdict == verdict


@pytest.mark.parametrize(("inner", "verdict"), [(R(11, 10), "proved"), (R(9, 10), "refuted")])
def test_quadratic_on_a_shell(inner, verdict, n=20):
    x = sp.symbols(f"x:{n}", real=True)
    size = sum(v**2 for v in x)
    given = (sp.Eq(x[1] + 2 * x[2], x[3]), size >= inner, size + x[4] <= 4)
    assert Prover(30).decide(Claim(x, x[0] - size - x[5] ** 2 <= 0, given)).verdict == verdict


@pytest.mark.parametrize(("centre", "verdict"), [(0, "proved"), (3, "refuted")])
def test_a_hundred_side_conditions(centre, verdict):
    x, y = sp.symbols("x y", real=True)
    outside = [(x - 2 - k % 10 * 3) ** 2 + (y - k // 10 * 3) ** 2 >= 1 for k in range(100)]
    holds = (x - 2) ** 2 + (y - centre / sp.S(2)) ** 2 >= R(1, 4)
    claim = Claim((x, y), holds, (sp.Eq(x - 2, y - centre / sp.S(2)), *outside))
    assert Prover(30).decide(claim).verdict == verdict


@pytest.mark.parametrize(
    ("spring", "reach", "verdict"),
    [
        (sp.sin, 1, "proved"),
        (sp.sin, 3, "proved"),
        (sp.sin, 6, "refuted"),
        (lambda a: a**3 + a, 3, "proved"),
    ],
)
def test_strict_decrease_of_a_chain(spring, reach, verdict, n=10):
    x = sp.symbols(f"x:{n}", real=True)
    drift = sum(a * (x[k - 1] - a - spring(a)) for k, a in enumerate(x))
    holds = sp.Or(drift < 0, sp.And(*(sp.Eq(a, 0) for a in x)))
    claim = Claim(x, holds, box=dict.fromkeys(x, (-reach, reach)))
    assert Prover(30).decide(claim).verdict == verdict
