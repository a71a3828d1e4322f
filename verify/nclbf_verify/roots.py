"""Existence and uniqueness of the roots of a square system, by interval Jacobians."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy as sp

from .calculus import jacobian
from .enclosures import enclosure
from .interval import Floats, Interval, quiet
from .matrices import exact_array, positive_definite

PIECES = 32


def stack(entries: Sequence[Interval]) -> Interval:
    """One batch with the entries along a new last axis."""
    return Interval(np.stack([e.lo for e in entries], -1), np.stack([e.hi for e in entries], -1))


def product(left: Floats, right: Interval) -> Interval:
    """Matrix products over the last two axes."""
    terms = (right[..., k : k + 1, :] * left[..., :, k : k + 1] for k in range(left.shape[-1]))
    return sum(terms, Interval(0.0))


class System:
    """Enclosures of some expressions and their Jacobian. A box's sides lie on its last axis."""

    def __init__(self, equations: Sequence[sp.Expr], variables: Sequence[sp.Symbol]) -> None:
        self.shape = len(equations), len(variables)
        self._values = enclosure(equations, variables)
        self._slopes = enclosure(jacobian(equations, variables), variables)

    def values(self, box: Interval) -> Interval:
        return stack(self._values([box[..., k] for k in range(self.shape[1])]))

    def slopes(self, box: Interval) -> Interval:
        flat = stack(self._slopes([box[..., k] for k in range(self.shape[1])]))
        shape = flat.lo.shape[:-1] + self.shape
        return Interval(flat.lo.reshape(shape), flat.hi.reshape(shape))

    @quiet
    def krawczyk(self, box: Interval) -> tuple[Interval, Floats]:
        """A box that holds every root in `box`, and the factor by which the Newton map contracts.

        With a factor below 1 there is at most one root. The equations must be defined on `box`.
        """
        middle = np.clip(box.lo / 2 + box.hi / 2, box.lo, box.hi)
        slopes = self.slopes(box)
        inverse = _approximate_inverse(slopes)
        rest = np.eye(self.shape[1]) - product(inverse, slopes)
        step = (self.values(Interval(middle))[..., None, :] * inverse).sum()
        image = middle - step + (rest * (box - middle)[..., None, :]).sum()
        smooth = np.isfinite(slopes.hi - slopes.lo).all((-1, -2))
        factor = np.where(smooth, abs(rest).sum().hi.max(-1), np.inf)
        return image.unbounded_where(np.expand_dims(~smooth, -1)), factor

    @quiet
    def has_no_other_root(self, root: Interval, box: Interval) -> bool:
        """Whether a known root, which `root` encloses, is the only one in a box around it.

        At any x the equations are M (x - root), where M is their mean Jacobian on the way to x.
        """
        shares = np.arange(1, PIECES + 1)[:, None] / PIECES
        slopes = self.slopes((root + (box - root) * shares).hull(root).meet(box))
        mean = sum((slopes[k] for k in range(PIECES)), Interval(0.0)) / PIECES
        values = self.values(box)
        finite = np.isfinite(values.hi - values.lo).all() and np.isfinite(mean.hi - mean.lo).all()
        return bool(finite) and _is_regular(mean)


def _approximate_inverse(matrices: Interval) -> Floats:
    centre = np.nan_to_num(matrices.lo / 2 + matrices.hi / 2, posinf=0, neginf=0)
    rows = np.maximum(np.abs(centre).max(-1, keepdims=True), 1e-150)
    inverse: Floats = np.linalg.pinv(centre / rows) / np.swapaxes(rows, -1, -2)
    return np.nan_to_num(inverse)


def _is_regular(matrix: Interval) -> bool:
    """Whether every matrix within these bounds is invertible."""
    n, inverse = len(matrix), _approximate_inverse(matrix)
    rest, weights = abs(np.eye(n) - product(inverse, matrix)).hi, np.ones(n)
    for _ in range(30):  # towards the weighted norm in which `rest` is smallest
        weights = rest @ weights / max(weights.max(), 1) + 1
    if ((Interval(rest) * weights).sum().hi < weights).all():
        return True
    # Or else the middle's least singular value must exceed the norm of the radii.
    middle = matrix.lo / 2 + matrix.hi / 2
    radii = abs(matrix - middle).hi
    norm = (Interval(Interval(radii).sum().hi.max()) * Interval(radii.T).sum().hi.max()).hi
    if not np.linalg.svd(middle, compute_uv=False)[-1] ** 2 > norm:
        return False
    exact = exact_array(middle)
    return positive_definite(exact.T @ exact - exact_array(norm * np.eye(n)))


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
    sides = [
        sp.Add(e.lhs, -e.rhs, evaluate=False) if isinstance(e, sp.Eq) else e for e in equations
    ]
    system, start = System(sides, variables), np.array(guess, dtype=float)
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
