"""Finding a goal outside the domain, and a goal or a start inside an obstacle."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from nclbf_sym.problem import numeric
from nclbf_sym.problem.mistakes import Mistakes, shown
from nclbf_sym.problem.model import Obstacle, Vector


def check_goal(
    goal: Vector,
    domain: Mapping[str, tuple[sp.Expr, sp.Expr]],
    obstacles: Mapping[int, Obstacle],
    states: Sequence[str],
    mistakes: Mistakes,
) -> None:
    for name, x in zip(states, goal, strict=True):
        low, high = domain.get(name, (x, x))
        if numeric.compare(x, low) < 0 or numeric.compare(x, high) > 0:
            cause = f"is outside the domain in {shown(name)}; widen the domain or set [goal]"
            mistakes.add("goal", f"{_text(goal)} {cause}")
    for _, place in _collisions([goal], obstacles, states, closed=True):
        mistakes.add("goal", f"{_text(goal)} is inside or on {place}; move one of them")


def check_starts(
    starts: Sequence[Vector],
    obstacles: Mapping[int, Obstacle],
    states: Sequence[str],
    mistakes: Mistakes,
) -> None:
    for index, place in _collisions(starts, obstacles, states, closed=False):
        cause = f"start {index + 1} {_text(starts[index])} is inside {place}; move or remove it"
        mistakes.add("simulation.starts", cause)


def _text(point: Vector) -> str:
    return "(" + shown(", ".join(f"{numeric.approximate(x):g}" for x in point)) + ")"


def _collisions(
    points: Sequence[Vector],
    obstacles: Mapping[int, Obstacle],
    states: Sequence[str],
    *,
    closed: bool,
) -> Iterator[tuple[int, str]]:
    if not points:
        return
    symbols = [sp.Symbol(name, real=True) for name in states]
    rounded = _floats(points)
    for count, obstacle in obstacles.items():
        for index in np.flatnonzero(_may_hold(obstacle, rounded)).tolist():
            if part := _holder(obstacle, dict(zip(symbols, points[index], strict=True)), closed):
                yield index, f"the {part} of obstacle {count}"


def _floats(rows: Sequence[Sequence[sp.Expr]]) -> Any:
    return np.array([[numeric.approximate(entry) for entry in row] for row in rows])


@np.errstate(all="ignore")
def _may_hold(obstacle: Obstacle, points: Any) -> Any:
    """False where floats show the point to be well outside, which spares the exact test."""
    near = np.full(len(points), obstacle.region is not None)
    if obstacle.box is not None:
        low, high = _floats(obstacle.box).T
        near |= ((low <= points) & (points <= high)).all(axis=1)
    if obstacle.center is not None:
        center = _floats([obstacle.center])
        if obstacle.shape is None:
            shape = np.eye(center.size) / _floats([[obstacle.radius]]) ** 2
        else:
            shape = _floats(obstacle.shape.tolist())
        offset, size = points - center, abs(points) + abs(center)
        rounding = 1e-12 * (size @ abs(shape) * size).sum(axis=1)
        near |= ~((offset @ shape * offset).sum(axis=1) > 1 + rounding)
    return near


def _holder(obstacle: Obstacle, point: numeric.Point, closed: bool) -> str | None:
    edge = 0 if closed else -1
    if obstacle.box is not None and all(
        numeric.compare(low, x) <= edge and numeric.compare(x, high) <= edge
        for x, (low, high) in zip(point.values(), obstacle.box, strict=True)
    ):
        return "box"
    if obstacle.region is not None and numeric.holds(obstacle.region, point, closed=closed):
        return "region"
    if obstacle.center is not None and (
        numeric.side([*point.values()], obstacle.center, obstacle.radius, obstacle.shape) <= edge
    ):
        return "ball" if obstacle.shape is None else "ellipsoid"
    return None
