"""A short run of the soundness benchmark, and what a verdict promises."""

import runpy

import pytest
import sympy as sp
from support import ROOT

from nclbf_verify import Claim, Prover

BENCHMARK = runpy.run_path(str(ROOT / "benchmarks" / "soundness.py"))
x, y = sp.symbols("x y", real=True)


@pytest.mark.parametrize("seed", range(33))
def test_generated_claims_get_their_verdict_and_cvc5_concurs(seed, tmp_path):
    _, claim, verdict = BENCHMARK["generated"](seed)
    result = Prover(30, tmp_path).decide(claim)
    assert result.verdict == verdict
    queries = tmp_path.glob("query-[0-9]*")
    opinions = [BENCHMARK["cvc5_opinion"](None, path) for path in queries]
    assert "contradicts" not in opinions
    assert opinions or not (verdict == "proved" and "z3" in result.method)


def test_cvc5_notices_a_wrong_status(tmp_path):
    Prover(30, tmp_path, "sine").decide(Claim((x,), x * sp.sin(x) <= x**2))
    query = tmp_path / "sine-1.smt2"
    assert BENCHMARK["cvc5_opinion"](None, query) == "agrees"
    query.write_text(query.read_text().replace(":status unsat", ":status sat"))
    assert BENCHMARK["cvc5_opinion"](None, query) == "contradicts"


def test_a_spurious_model_is_no_contradiction(tmp_path):
    close = Claim((x,), sp.sin(x) < sp.Rational(17, 20), box={x: (0, 1)})
    Prover(30, tmp_path, "close").decide(close)
    claim = tmp_path / "close-claim-1.smt2"
    assert ":status unknown" in claim.read_text()
    assert BENCHMARK["cvc5_opinion"](None, claim) == "undecided"
    claim.write_text(claim.read_text().replace(":status unknown", ":status unsat"))
    assert BENCHMARK["cvc5_opinion"](None, claim) == "contradicts"


def test_a_thin_violation_is_located():
    drift = x**2 * (sp.Rational(1, 10**8) - (x - 1) ** 2)
    witness = Prover(30).decide(Claim((x, y), drift <= 0, (sp.Eq(y, 0),))).witness
    assert witness == pytest.approx({x: 1, y: 0}, abs=1e-4)


def test_a_witness_is_simple_and_well_inside():
    claim = Claim((x, y), (x - 1) ** 2 + (y - 2) ** 2 >= 1, box={x: (-3, 5), y: (-3, 5)})
    assert Prover(30).decide(claim).witness == {x: 1, y: 2}


def test_sampling_never_proves():
    identity = sp.Eq(sp.atan(x) + sp.atan(1 / x), sp.pi / 2)
    result = Prover(0.5).decide(Claim((x,), identity, box={x: (1, 2)}))
    assert result.verdict in ("sampled", "unknown")


def test_no_time_gives_no_verdict():
    prover = Prover(30)
    assert prover.decide(Claim((x,), sp.exp(x) > x), seconds=0).verdict == "unknown"
    assert prover.remaining > 0


def test_an_unknown_function_is_named():
    result = Prover(30).decide(Claim((x,), sp.floor(x) < x + 2))
    assert (result.verdict, result.reason) == ("unknown", "floor is not supported")


def test_variables_must_be_declared_and_unrestricted():
    with pytest.raises(ValueError, match="not among the variables: y"):
        Prover(30).decide(Claim((x,), x < y))
    positive = sp.Symbol("p", positive=True)
    with pytest.raises(ValueError, match="plain or real"):
        Prover(30).decide(Claim((positive,), positive > 1))


@pytest.mark.parametrize(
    "hidden",
    [
        sp.sqrt(abs(x) + 1 - sp.sign(x) ** 2) + sp.sign(x) ** 2,
        sp.sign(x + 1 - sp.sign(x) ** 2) + sp.sign(x) ** 2,
    ],
    ids=str,
)
def test_a_jump_cannot_hide_another_fault(hidden):
    assert Prover(2).well_defined([hidden], [x], {x: (-1, 1)}).verdict != "proved"


@pytest.mark.parametrize(
    "exponent", [2 * sp.Piecewise((1, y > 0), (2, True)) + 1, sp.log(27) / sp.log(3)], ids=str
)
def test_a_disguised_whole_exponent_admits_a_negative_base(exponent):
    assert Prover(0.3).decide(Claim((x, y), x**exponent >= 0)).verdict != "proved"
    box = {x: (-1, 1), y: (1, 2)}
    assert Prover(0.3).well_defined([x**exponent], (x, y), box).verdict != "refuted"


def test_identities_hold_where_their_argument_is_undefined():
    angle = sp.atan(sp.sqrt(x))
    thin = (abs(2 * x + 1) < sp.Rational(1, 500)) & (abs(sp.exp(y) + y - 3) < 1e-14)
    either = thin | (sp.exp(angle) + sp.sin(2 * angle) > 100)
    unsplit = [(x < y) | (y > 7), (x < y + 1) | (y > 8), (x < 2 * y) | (y > 9)]
    assert Prover(0.5).decide(Claim((x, y), sp.false, (either, *unsplit))).verdict != "proved"


def test_a_constant_too_delicate_for_arb_is_not_left_to_sympy():
    gap = sp.asinh(sp.atanh(x)) - sp.pi / 2
    pinned = sp.Eq(x, 1 - sp.Rational(1, 10**3000))
    claim = Claim((x,), sp.Min(1, sp.atan(sp.atanh(x))) < sp.atan(sp.atanh(x)), (pinned,))
    assert Prover(5).decide(claim).verdict != "refuted"
    assert Prover(5).decide(Claim((x,), sp.sqrt(gap**2) + gap > 0, (pinned,))).verdict != "refuted"


def test_a_logarithm_keeps_its_base():
    three = sp.Eq(sp.log(8, 2, evaluate=False), 3, evaluate=False)
    assert Prover(5).decide(Claim((x,), three)).verdict != "refuted"


def test_an_undefined_part_of_a_maximum_is_no_error():
    claim = Claim((x, y), sp.Max(sp.log(y), x) > 0, (sp.Eq(y, -sp.exp(x)),))
    assert Prover(5).decide(claim).verdict == "proved"


def test_a_huge_constant_is_not_written_out():
    claim = Claim((x,), sp.exp(10**12) * x**2 + sp.cosh(x) >= 1 + sp.sin(x) ** 2 / 4)
    assert Prover(0.5).decide(claim).verdict != "refuted"


def test_floats_hide_no_fault():
    jump = sp.Piecewise((1, sp.sign(sp.cos(x) - 1.5 * x) > sp.S.Half), (0, True))
    assert Prover(1).well_defined([jump], [x], {x: (-1, 1)}).verdict != "proved"
    to_the_end = {x: (0, 1 / sp.Rational(0.7))}
    assert Prover(5).well_defined([sp.asin(0.7 * x)], [x], to_the_end).verdict == "refuted"


def test_a_sealed_constant_may_be_too_long_to_print():
    claim = Claim((x,), sp.Min(0, sp.tan(x**-2)) <= 0, (sp.Eq(x, sp.Rational(1, 10**3000)),))
    assert Prover(5).decide(claim).verdict != "refuted"
