"""`design` from end to end. benchmarks/designs.py does the same for more problems."""

import numpy as np
import pytest
from support import EXAMPLES

from nclbf_sym import ProblemError, design, load
from nclbf_sym.problem import loads


def plant(x1, x2, rest=""):
    return loads(
        f"""
        inputs = ["u"]
        dynamics = {{x1 = "{x1}", x2 = "{x2}"}}
        domain = {{x1 = [-3, 3], x2 = [-3, 3]}}
        {rest}
        """
    )


def test_the_second_order_benchmark_is_repaired():
    labels = []
    given = load(EXAMPLES / "second_order.toml")
    result = design(given, budget=900, progress=lambda done, total, label: labels.append(label))
    assert (result.exit_status, result.obstruction) == (0, "")
    assert result.verification.exit_status == 0
    assert loads(result.text) == result.problem
    assert any("barrier-drift" in change for change in result.changes)
    assert any("sweeping" in label for label in labels)

    (obstacle,), (x1, x2) = result.problem.obstacles, given.states
    assert obstacle.region.subs({x1: 0.5, x2: 0.699})
    assert not obstacle.region.subs({x1: 0.5, x2: 0.701})
    angles = np.linspace(0, 2 * np.pi, 720)
    ball = 0.5 + 0.2 * np.column_stack([np.cos(angles), np.sin(angles)])
    offsets = ball - np.array(obstacle.center, float)
    assert np.sum(offsets @ np.array(obstacle.shape, float) * offsets, axis=1).max() < 1


def test_a_goal_that_cannot_be_held_is_named():
    result = design(plant("x2 + 1", "u"), budget=900)
    assert (result.problem, result.exit_status, result.text) == (None, 1, "")
    assert "`equilibrium`" in result.obstruction


def test_a_goal_in_the_hull_of_an_unsafe_set_is_named():
    horseshoe = "x1^2 + x2^2 > 1 and x1^2 + x2^2 < 2 and x1 > -0.5"
    result = design(plant("x2", "u", f'obstacles = [{{region = "{horseshoe}"}}]'), budget=900)
    assert (result.problem, result.exit_status) == (None, 1)
    assert "obstacle 1 at x1 = 0, x2 = 0: the goal is in the convex hull" in result.obstruction


def test_a_spent_budget_is_inconclusive():
    result = design(load(EXAMPLES / "second_order.toml"), budget=1e-3)
    assert (result.problem, result.exit_status) == (None, 3)
    assert "budget" in result.obstruction


@pytest.mark.parametrize("option", [{"budget": 0}, {"budget": float("nan")}, {"seed": -1}])
def test_bad_options_are_refused(option):
    with pytest.raises(ProblemError, match=next(iter(option))):
        design(plant("x2", "u"), **option)
