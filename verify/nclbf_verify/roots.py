"""Existence and uniqueness of the roots of a square system, by interval Jacobians."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy as sp

from .calculus import jacobian
from .enclosures import enclosure, ranges
from .interval import Floats, Interval, quiet
from .matrices import approximate_inverse, product
from .translate import without_floats

PIECES = 32


def stack(entries: Sequence[Interval]) -> Interval:
    """One batch with the entries along a new last axis."""
    return Interval(np.stack([e.lo for e in entries], -1), np.stack([e.hi for e in entries], -1))


def sides(boxes: Interval) -> list[Interval]:
    return [boxes[..., k] for k in range(boxes.lo.shape[-1])]


class System:
    """Enclosures of some expressions and their Jacobian. A box's sides lie on its last axis."""

    def __init__(self, equations: Sequence[sp.Expr], variables: Sequence[sp.Symbol]) -> None:
        self.shape = len(equations), len(variables)
        self._ranges = ranges(equations, variables)
        self._slopes = enclosure(jacobian(equations, variables), variables)

    def values(self, box: Interval) -> Interval:
        return stack([r.values.unbounded_where(r.doubtful) for r in self._ranges(sides(box))])

    def slopes(self, box: Interval) -> Interval:
        flat = stack(self._slopes(sides(box)))
        shape = flat.lo.shape[:-1] + self.shape
        return Interval(flat.lo.reshape(shape), flat.hi.reshape(shape))

    @quiet
    def krawczyk(self, box: Interval) -> tuple[Interval, Floats]:
        """A box that holds every root in `box`, and the factor by which the Newton map contracts.

        With a factor below 1 there is at most one root. The equations must be defined on `box`.
        """
        middle = np.clip(box.lo / 2 + box.hi / 2, box.lo, box.hi)
        slopes = self.slopes(box)
        inverse = approximate_inverse(slopes)
        rest = np.eye(self.shape[1]) - product(inverse, slopes)
        step = (self.values(Interval(middle))[..., None, :] * inverse).sum()
        image = middle - step + (rest * (box - middle)[..., None, :]).sum()
        smooth = np.isfinite(slopes.hi - slopes.lo).all((-1, -2))
        factor = np.where(smooth, abs(rest).sum().hi.max(-1), np.inf)
        return image.unbounded_where(np.expand_dims(~smooth, -1)), factor

    @quiet
    def mean_slopes(self, start: Interval, box: Interval) -> Interval:
        """Holds an M with F(x) - F(start) = M (x - start), for each x of a box around `start`.

        M is the mean Jacobian on the way to x, which varies far less than the Jacobian does.
        """
        shares = np.arange(1, PIECES + 1)[:, None] / PIECES
        slopes = self.slopes((start + (box - start) * shares).hull(start).meet(box))
        mean = sum((slopes[k] for k in range(PIECES)), Interval(0.0)) / PIECES
        doubts = [result.doubtful for result in self._ranges(sides(box))]
        return mean.unbounded_where(np.asarray(any(doubts)))


@quiet
def find_root(
    equations: Sequence[sp.Expr],
    variables: Sequence[sp.Symbol],
    guess: Sequence[float],
    radius: float = 1e-6,
) -> list[Interval] | None:
    """Tight intervals that are certain to hold a root, within `radius` of `guess`; else None.

    Each equation is an expression that must vanish, or an Eq. The radius is relative for
    coordinates beyond 1.
    """
    if not len(equations) == len(variables) == len(guess):
        raise ValueError("find_root needs as many equations and guesses as variables")
    differences = [
        sp.Add(e.lhs, -e.rhs, evaluate=False) if isinstance(e, sp.Eq) else e
        for e in map(without_floats, equations)  # a derivative would round them
    ]
    system, start = System(differences, variables), np.array(guess, dtype=float)
    if not np.isfinite(start).all():
        return None
    for scale in (1.0, 1e-3, 1e-6):
        reach = scale * radius * np.maximum(np.abs(start), 1)
        box = Interval(start - reach, start + reach)
        values = system.values(box)
        image, factor = system.krawczyk(box)
        inner = (image.lo > box.lo) & (image.hi < box.hi)
        if factor < 1 and inner.all() and np.isfinite(values.hi - values.lo).all():
            for _ in range(2):
                image = image.meet(system.krawczyk(image)[0])
            return [image[k] for k in range(len(start))]
    return None
