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
