"""A stand-in for the smooth CLBF that the paper compares with, whose parameters it omits."""

from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp

from nclbf_sym.derivation import Derivation, derive
from nclbf_sym.derivation.steps import dot
from nclbf_sym.errors import ProblemError
from nclbf_sym.problem import Problem, number
from nclbf_sym.runs.bodies import Bodies
from nclbf_sym.runs.results import Simulation
from nclbf_sym.runs.sampled import sampled_run
from nclbf_sym.runs.setup import prepare
from nclbf_sym.runs.simulation import run_all, starting_points


def smooth_baseline(
    problem: Problem | Derivation,
    starts: Any = None,
    *,
    half_width: float = 1.5,
    height: float = 1000,
) -> Simulation:
    """Sampled runs of Sontag's law on W: L plus a smooth bump in a box round each obstacle.

    A bump is height * exp(-sum_j 1 / (1 - ((x_j - c_j) / half_width)^2)). Traces hold W as V.
    """
    derivation = derive(problem)
    x, W = derivation.problem.states, derivation.L
    width, peak = number(str(half_width), "half_width"), number(str(height), "height")
    if width <= 0:
        raise ProblemError(f"half_width: must be positive, not {half_width}")
    gradient = sp.Matrix([W.diff(state) for state in x])
    for barrier in derivation.barriers:
        rooms = [
            1 - ((a - c) / width) ** 2 for a, c in zip(x, barrier.center, strict=True)
        ]
        bump, inside = peak * sp.exp(-sum(1 / room for room in rooms)), sp.Min(*rooms) > 0
        W += sp.Piecewise((bump, inside), (0, True))
        gradient += sp.Matrix([sp.Piecewise((bump.diff(state), inside), (0, True)) for state in x])
    # Without obstacles the controller is Sontag's law on L, so W can take L's place in it.
    plain = derive(replace(derivation.problem, obstacles=()))
    terms, g = plain.law.terms, derivation.problem.g
    swaps = {terms.L: W, terms.L_f: dot(gradient, derivation.f)}
    swaps |= {symbol: dot(gradient, g.col(j)) for j, symbol in enumerate(terms.L_g)}
    steps = tuple((symbol, swaps.get(symbol, value)) for symbol, value in plain.law.steps)
    smooth = replace(plain, law=replace(plain.law, steps=steps))
    obstacles = Bodies.of([barrier.obstacle for barrier in derivation.barriers], len(x))
    setup = replace(prepare(smooth, None, None), obstacles=obstacles)
    points = starting_points(derivation, setup, starts)
    return run_all(smooth, setup, points, partial(sampled_run, setup))
