"""Ellipsoids with exact entries."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp
from flint import arb_mat

from .exact import float_bounds, precision
from .interval import Floats, Interval, up
from .matrices import Exact, balls, exact_array, positive_definite


@dataclass(frozen=True)
class Ellipsoid:
    """The closed set (x - center)' shape (x - center) <= level, for a positive definite shape.

    It is a point if the level is 0, and empty below that.
    """

    center: tuple[sp.Expr, ...]
    shape: sp.ImmutableMatrix
    level: sp.Expr

    def form(self, x: Sequence[sp.Expr]) -> sp.Expr:
        """The quadratic (x - center)' shape (x - center)."""
        offset = [a - c for a, c in zip(x, self.center, strict=True)]
        entries = self.shape.todok().items()
        return sp.Add(*(sp.Mul(entry, offset[i], offset[j]) for (i, j), entry in entries))

    def bounds(self) -> tuple[tuple[sp.Rational, sp.Rational], ...]:
        """A rational box around the set; around the centre if the set is empty."""
        center, half_widths, _ = extent(self)
        box = center + Interval(-half_widths, half_widths)
        return tuple(
            (_short(lo, width, sp.floor), _short(hi, width, sp.ceiling))
            for lo, hi, width in zip(box.lo, box.hi, box.hi - box.lo, strict=True)
        )


def _short(end: float, width: float, rounding: type[sp.Function]) -> sp.Rational:
    """Round to nine digits of the width: short numbers keep exact arithmetic quick."""
    unit = sp.Integer(10) ** (int(np.log10(width or 1)) - 9)
    return rounding(sp.Rational(float(end)) / unit) * unit


def extent(ellipsoid: Ellipsoid) -> tuple[Interval, Floats, float]:
    """The centre, and upper bounds on the half-widths and on the longest semi-axis."""
    ends = np.array([float_bounds(sp.sympify(c, strict=True)) for c in ellipsoid.center])
    reach = (Interval.of(ellipsoid.level) * _inverse_bounds(ellipsoid.shape)).sqrt().hi
    return Interval(ends[:, 0], ends[:, 1]), reach[:-1], float(reach[-1])


@lru_cache(maxsize=2048)
def symmetric_shape(shape: sp.ImmutableMatrix) -> Exact:
    """The entries of a shape, once it is known to be positive definite."""
    entries = exact_array(shape)
    if not positive_definite(entries):
        raise ValueError(f"an ellipsoid's shape must be positive definite: {shape}")
    return entries if (entries == entries.T).all() else (entries + entries.T) / 2


@lru_cache(maxsize=2048)
def _inverse_bounds(shape: sp.ImmutableMatrix) -> Floats:
    """Upper bounds on the diagonal of the inverse and, last, on its largest eigenvalue."""
    entries = symmetric_shape(shape)
    for bits in (128, 4096):
        with precision(bits):
            identity = arb_mat(np.eye(len(entries)).tolist())
            rows = balls(entries).solve(identity, nonstop=True).tolist()
            sizes = [row[k] for k, row in enumerate(rows)] + [sum(map(abs, row)) for row in rows]
            if all(size.rel_accuracy_bits() > 50 for size in sizes):
                break
    bounds = np.fmin(np.nextafter([float(size.upper()) for size in sizes], np.inf), np.inf)
    return up(np.append(bounds[: len(rows)], bounds[len(rows) :].max()))
