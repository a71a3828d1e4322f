"""The derivation: every function and set of the method, as sympy expressions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from nclbf_sym.derivation.barrier import Barrier, quadratic
from nclbf_sym.derivation.choices import choose_barriers
from nclbf_sym.derivation.goal import holding_input, lyapunov_matrix
from nclbf_sym.derivation.law import Law, build_law
from nclbf_sym.derivation.numeric import Controller
from nclbf_sym.derivation.steps import dot, times
from nclbf_sym.problem.model import Problem, Vector


@dataclass(frozen=True)
class Derivation:
    """Methods that take `index` count obstacles from 0, as `barriers` does."""

    problem: Problem
    P: sp.ImmutableMatrix
    hold: Vector  # the input that holds the plant at its goal
    barriers: tuple[Barrier, ...]
    law: Law

    @cached_property
    def f(self) -> Vector:
        """The drift with the holding input applied."""
        held = times(self.problem.g.tolist(), self.hold)
        return tuple(a + b for a, b in zip(self.problem.f, held, strict=True))

    @cached_property
    def L(self) -> sp.Expr:
        return quadratic(self.P, self.problem.states, self.problem.goal)

    @cached_property
    def L_f(self) -> sp.Expr:
        return self.law.closed_form([self.law.terms.L_f])[0]

    @cached_property
    def L_g(self) -> Vector:
        return self.law.closed_form(self.law.terms.L_g)

    def B(self, index: int) -> sp.Expr:
        return self.barriers[index].B(self.problem.states)

    def B_f(self, index: int) -> sp.Expr:
        return self.law.closed_form([self.law.terms.B_f], index)[0]

    def B_g(self, index: int) -> Vector:
        return self.law.closed_form(self.law.terms.B_g, index)

    @property
    def V(self) -> sp.Expr:
        return sp.Max(self.L, *map(self.B, range(len(self.barriers))), evaluate=False)

    @cached_property
    def free_region(self) -> tuple[sp.Basic, ...]:
        """The conditions for the free region and the surfaces, one for each obstacle."""
        indices = range(len(self.barriers))
        return tuple(sp.Le(self.B(index), self.L, evaluate=False) for index in indices)

    def buffer_region(self, index: int) -> tuple[sp.Basic, ...]:
        """The conditions for one closed buffer, from the obstacle's boundary to the surface."""
        barrier = self.barriers[index]
        return (
            sp.Ge(self.B(index), self.L, evaluate=False),
            sp.Ge(barrier.q(self.problem.states), barrier.r, evaluate=False),
        )

    def upper_derivative(self, index: int) -> sp.Expr:
        """The upper generalized derivative of V near one obstacle, in the states and inputs."""
        u = [a - b for a, b in zip(self.problem.inputs, self.hold, strict=True)]
        buffer = self.B_f(index) + dot(self.B_g(index), u)
        free = self.L_f + dot(self.L_g, u)
        return sp.Piecewise(
            (buffer, sp.Gt(self.B(index), self.L, evaluate=False)),
            (free, sp.Lt(self.B(index), self.L, evaluate=False)),
            (sp.Max(buffer, free, evaluate=False), True),
            evaluate=False,
        )

    def controller(self) -> Controller:
        """A fresh in-process controller."""
        return Controller(self.problem, self.law)

    def to_json(self) -> dict[str, Any]:
        """Everything, with formulas as strings and numbers both exact and as floats."""
        from nclbf_sym.derivation.display_json import as_json

        return as_json(self)

    def latex(self) -> str:
        """Paragraphs and equations for a LaTeX document that loads amsmath."""
        from nclbf_sym.derivation.display import display

        return display(self).latex()

    def _repr_latex_(self) -> str:
        from nclbf_sym.derivation.display import display

        return display(self).notebook()

    def __str__(self) -> str:
        from nclbf_sym.derivation.display import display

        return display(self).text()


def derive(problem: Problem | Derivation) -> Derivation:
    """Choose what the problem leaves out, and derive its controller."""
    if isinstance(problem, Derivation):
        return problem
    P, hold = lyapunov_matrix(problem), holding_input(problem)
    barriers = choose_barriers(problem, P, hold)
    return Derivation(problem, P, hold, barriers, build_law(problem, P, hold, barriers))
