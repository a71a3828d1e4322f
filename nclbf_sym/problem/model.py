"""What the user states: a plant, a goal, obstacles and settings, all exact."""

from dataclasses import dataclass, field

import sympy as sp

Vector = tuple[sp.Expr, ...]
Box = tuple[tuple[sp.Expr, sp.Expr], ...]
LAWS = ("circulating", "weighted", "printed")


@dataclass(frozen=True, kw_only=True)
class Obstacle:
    """An unsafe set (`box`, `region` or their union), a ball or ellipsoid around it, or both.

    What is left as None is chosen by the derivation.
    """

    center: Vector | None = None
    radius: sp.Expr | None = None
    shape: sp.ImmutableMatrix | None = None
    box: Box | None = None
    region: sp.Basic | None = None
    eta1: sp.Expr | None = None
    eta2: sp.Expr | None = None
    w: sp.Expr | None = None
    gain: Vector | None = None


@dataclass(frozen=True, kw_only=True)
class Wording:
    """The parameters and equations as the user wrote them, and the plant that they gave."""

    parameters: tuple[tuple[str, str], ...]
    equations: tuple[str, ...]
    plant: tuple[object, ...]  # states, inputs, f, g and guards


@dataclass(frozen=True, kw_only=True)
class Problem:
    """The plant x' = f(x) + g(x) u with parameters put in, in the user's own coordinates."""

    states: tuple[sp.Symbol, ...]
    inputs: tuple[sp.Symbol, ...]
    f: sp.ImmutableMatrix
    g: sp.ImmutableMatrix
    domain: Box
    goal: Vector
    limits: Box | None = None  # one interval for each input; an open end is infinite
    obstacles: tuple[Obstacle, ...] = ()
    gamma: sp.Expr = sp.S.One
    law: str = LAWS[0]
    lyapunov: str | sp.ImmutableMatrix = "norm"
    sample_time: sp.Expr | None = None
    starts: tuple[Vector, ...] = ()
    horizon: sp.Expr = sp.Integer(60)
    tolerance: sp.Expr = sp.Rational(1, 100)
    name: str = ""
    # Quotients, roots, logarithms and the like that were written but cancelled from f and g.
    # The plant is defined only where each of them is.
    guards: tuple[sp.Expr, ...] = ()
    wording: Wording | None = field(default=None, compare=False, repr=False)
    source: str = field(default="", compare=False)  # the file's name, for messages
