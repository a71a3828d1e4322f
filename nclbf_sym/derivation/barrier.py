"""One obstacle with every number settled, and the geometry of its surface."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from nclbf_sym.derivation.steps import dot, times
from nclbf_sym.problem.model import Vector
from nclbf_verify import Ellipsoid


def quadratic(shape: sp.ImmutableMatrix, x: Sequence[sp.Expr], center: Vector) -> sp.Expr:
    offset = [a - b for a, b in zip(x, center, strict=True)]
    return dot(offset, times(shape.tolist(), offset))


def is_identity(matrix: sp.ImmutableMatrix) -> bool:
    return bool(matrix.todok() == {(k, k): 1 for k in range(matrix.rows)})


@dataclass(frozen=True, kw_only=True)
class Barrier:
    """B = eta2 - eta1 q around the obstacle q < r, with q = (x - center)' shape (x - center)."""

    center: Vector
    shape: sp.ImmutableMatrix
    r: sp.Expr
    eta1: sp.Expr
    eta2: sp.Expr
    gain: Vector
    softening: sp.Expr  # added to |B_g|^2 in the circulating law's gain term
    goal: Vector
    P: sp.ImmutableMatrix

    def q(self, x: Sequence[sp.Expr]) -> sp.Expr:
        return quadratic(self.shape, x, self.center)

    def B(self, x: Sequence[sp.Expr]) -> sp.Expr:
        return self.eta2 - self.eta1 * self.q(x)

    def gradient(self, x: Sequence[sp.Expr]) -> Vector:
        offset = [a - b for a, b in zip(x, self.center, strict=True)]
        return tuple(-2 * self.eta1 * entry for entry in times(self.shape.tolist(), offset))

    @property
    def obstacle(self) -> Ellipsoid:
        return Ellipsoid(self.center, self.shape, self.r)

    @cached_property
    def round(self) -> bool:
        """The paper's case: a ball, with L the squared distance to the goal."""
        return is_identity(self.shape) and is_identity(self.P)

    @cached_property
    def surface(self) -> Ellipsoid:
        """The set B >= L, whose boundary is the surface. Its level is rbar for a sphere."""
        away = [c - g for c, g in zip(self.center, self.goal, strict=True)]
        pull = [self.eta1 * entry / (1 + self.eta1) for entry in times(self.shape.tolist(), away)]
        if self.round:
            shape, shift = self.shape, pull
        else:
            shape = (self.P + self.eta1 * self.shape) / (1 + self.eta1)
            shift = list(shape.LUsolve(sp.Matrix(pull)))
        level = self.B(self.goal) / (1 + self.eta1) + dot(shift, pull)
        center = tuple(g + s for g, s in zip(self.goal, shift, strict=True))
        return Ellipsoid(center, shape, level)

    @property
    def phi(self) -> sp.Expr:
        """Tangents from the goal touch the surface where surface.shape's form about it is phi."""
        return -self.B(self.goal) / (1 + self.eta1)

    def cap(self, x: Sequence[sp.Expr]) -> sp.Expr:
        """On the surface: negative on the near cap, zero at the contact points."""
        return quadratic(self.surface.shape, x, self.goal) - self.phi
