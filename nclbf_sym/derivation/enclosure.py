"""The ball or ellipsoid that the controller keeps out of, given or found."""

import sympy as sp

from nclbf_sym.problem.model import Problem
from nclbf_verify import Ellipsoid


def enclosing_ellipsoid(problem: Problem, index: int) -> Ellipsoid:
    obstacle = problem.obstacles[index]
    identity = sp.ImmutableMatrix(sp.eye(len(problem.states)))
    if obstacle.center is not None and obstacle.shape is not None:
        return Ellipsoid(obstacle.center, obstacle.shape, sp.S.One)
    if obstacle.center is not None and obstacle.radius is not None:
        return Ellipsoid(obstacle.center, identity, obstacle.radius**2)
    assert obstacle.box is not None and obstacle.region is None
    center = tuple((lo + hi) / 2 for lo, hi in obstacle.box)
    return Ellipsoid(center, identity, sum(((hi - lo) / 2) ** 2 for lo, hi in obstacle.box))
