"""Containment and overlap of ellipsoids and boxes, by exact certificates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from .claim import Claim, Result
from .ellipsoid import Ellipsoid, extent, symmetric_shape
from .exact import sign
from .interval import Floats, Interval, quiet
from .matrices import Exact, approximate, exact_number, nearby_rationals, positive_definite

MOST_CORNERS = 2**12
# A tangency that no rational multiplier certifies goes to the general prover, if it is small.
TANGENCY_STATES, TANGENCY_SECONDS = 4, 3.0
_UNDECIDED = Result("unknown", "certificate", reason="the sets touch, or nearly so")


def inside(inner: Ellipsoid, outer: Ellipsoid, strict: bool = False) -> Result:
    """Whether `inner` lies in `outer`; with `strict`, in its interior."""
    return _keeps_to_side(inner, outer, -1, strict)


def overlaps(ellipsoids: Sequence[Ellipsoid]) -> list[tuple[int, int, Result]]:
    """The pairs i < j that are not proved disjoint; "refuted" comes with a common point."""
    if not ellipsoids:
        return []
    centers, widths, radii = zip(*map(extent, ellipsoids), strict=True)
    center = Interval([c.lo for c in centers], [c.hi for c in centers])
    width, radius = Interval(widths), Interval(radii)
    found = []
    for i, first in enumerate(ellipsoids[:-1]):
        gap = abs(center[i + 1 :] - center[i])
        near = i + 1 + np.flatnonzero(~(gap.lo > (width[i + 1 :] + width[i]).hi).any(1))
        if near.size:
            distance = gap[near - i - 1].square().sum().sqrt()
            near = near[~(distance.lo > (radius[near] + radius[i]).hi)]
        for j in near.tolist():
            result = _keeps_to_side(first, ellipsoids[j], 1, strict=True)
            if result.verdict != "proved":
                found.append((i, j, result))
    return found


def box_inside(box: Sequence[tuple[sp.Expr, sp.Expr]], outer: Ellipsoid) -> Result:
    """Whether a closed box, one (lo, hi) for each coordinate, lies in `outer`."""
    shape, (lo, hi) = symmetric_shape(outer.shape), map(_vector, zip(*box, strict=True))
    if any(sign(width) == -1 for width in hi - lo):
        return Result("proved", "certificate")
    half, offset = (hi - lo) / 2, (hi + lo) / 2 - _vector(outer.center)
    # At the corner with signs s, the form is constant + s'linear + s'coupling s.
    coupling, linear = shape * np.outer(half, half), 2 * half * (shape @ offset)
    slack = exact_number(outer.level) - offset @ shape @ offset
    if _passes(slack - sp.Add(*map(_size, [*linear, *coupling.flat]))):
        return Result("proved", "certificate")
    corners, complete = _corners(approximate(linear), approximate(coupling))
    excess = ((_enclose(coupling) * corners[:, None, :]).sum() + _enclose(linear)) * corners
    excess = excess.sum() - Interval.of(slack)
    for k in sorted(np.flatnonzero(excess.hi > 0), key=lambda k: -excess.hi[k]):
        corner = np.where(corners[k] > 0, hi, lo)
        passes = _passes(-_excess(outer, corner))
        if passes is False:
            return _refuted(corner)
        complete &= passes is True
    if complete:
        return Result("proved", "certificate")
    return Result("unknown", "certificate", reason="not every corner could be checked")


def _corners(linear: Floats, coupling: Floats) -> tuple[Floats, bool]:
    """Signs of the corners to check, and whether these are all of them."""
    n = len(linear)
    if 2**n <= MOST_CORNERS:
        return 1.0 - 2 * (np.arange(2**n)[:, None] >> np.arange(n) & 1), True
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (16, n))
    coupling = coupling - np.diag(coupling.diagonal())
    for k in list(range(n)) * 10:
        signs[:, k] = np.where(linear[k] + 2 * signs @ coupling[k] >= 0, 1, -1)
    return signs, False


def _keeps_to_side(one: Ellipsoid, other: Ellipsoid, side: int, strict: bool) -> Result:
    """Whether side * (form - level) of `other` is positive, or not negative, all over `one`."""
    one, other = (
        replace(e, center=tuple(_vector(e.center)), level=exact_number(e.level))
        for e in (one, other)
    )
    shapes = symmetric_shape(one.shape), symmetric_shape(other.shape)
    center, size = _vector(one.center), sign(one.level)
    if size is None or sign(other.level) is None:
        return _UNDECIDED
    if size < 0 or side > 0 and sign(other.level) == -1:
        return Result("proved", "certificate")
    at_center = _passes(side * _excess(other, center), strict)
    if at_center is False:
        return _refuted(center)
    if size == 0:
        return Result("proved", "certificate") if at_center else _UNDECIDED
    ratio = shapes[1][0, 0] / shapes[0][0, 0]
    holds = None
    if at_center and all(
        sign(b - ratio * a) == 0 for a, b in zip(*(s.flat for s in shapes), strict=True)
    ):
        # Balls in one metric, with these squares for the distance and the two radii.
        distance, small, large = (
            _excess(other, center) + other.level,
            ratio * one.level,
            other.level,
        )
        spare = large - distance - small if side < 0 else distance - small - large
        cross = 4 * small * (distance if side < 0 else large)
        holds = _passes(spare, strict) and _passes(spare**2 - cross, strict)
    if holds:
        return Result("proved", "certificate")
    worst, multiplier = _extreme(one, other, side)
    if holds is None and any(
        positive_definite(matrix, semi=not strict)
        for matrix in _s_lemma(one, other, side, multiplier)
    ):
        return Result("proved", "S-lemma")
    for point in _pulled_in(one, other, worst):
        if _passes(-_excess(one, point)) and _passes(side * _excess(other, point), strict) is False:
            return _refuted(point)
    if holds is False:
        return Result("refuted", "certificate", point=tuple((approximate(center) + worst).tolist()))
    return _decide_tangency(one, other, side, strict)


@quiet
def _extreme(one: Ellipsoid, other: Ellipsoid, side: int) -> tuple[Floats, float]:
    """Where side * form is least on `one`, from its centre, and a multiplier for the S-lemma."""
    level, target = float(one.level), side * approximate(symmetric_shape(other.shape))
    scales, axes = np.linalg.eigh(_finite(approximate(symmetric_shape(one.shape))))
    frame = np.nan_to_num(axes * np.sqrt(level / np.abs(scales)))  # takes the unit ball to `one`
    curvature, turn = np.linalg.eigh(_finite(frame.T @ target @ frame))
    frame, offset = frame @ turn, approximate(_vector(one.center) - _vector(other.center))
    slope, floor = frame.T @ target @ offset, max(0.0, -curvature[0])
    lo, hi = 0.0, float(np.linalg.norm(slope)) + 1e-300
    for _ in range(100):
        middle = (lo + hi) / 2
        outside = np.linalg.norm(slope / (curvature + floor + middle)) > 1
        lo, hi = (middle, hi) if outside else (lo, middle)
    y = np.nan_to_num(-slope / (curvature + floor + hi))
    if side < 0:
        y[0] = np.copysign(np.sqrt(max(0.0, 1 - y[1:] @ y[1:])), y[0])
    least = (offset + frame @ y) @ target @ (offset + frame @ y) - side * float(other.level)
    # Half of the margin goes to making the certificate's matrix definite.
    return frame @ y, float(np.nan_to_num((floor + hi + max(least, 0) / 2) / level))


def _s_lemma(one: Ellipsoid, other: Ellipsoid, side: int, multiplier: float) -> Iterator[Exact]:
    """Matrices of side * (form - level of other) + multiplier * (form - level of one)."""
    shape, offset = symmetric_shape(other.shape), _vector(one.center) - _vector(other.center)
    n = len(offset)
    goal, limit = np.full((2, n + 1, n + 1), sp.S.Zero, dtype=object)
    goal[:n, :n], goal[n, n] = shape, _excess(other, _vector(one.center))
    goal[n, :n] = goal[:n, n] = shape @ offset
    limit[:n, :n], limit[n, n] = symmetric_shape(one.shape), -one.level
    floats = side * approximate(goal)
    with np.errstate(all="ignore"):
        least = np.linalg.eigvalsh(_finite(floats + multiplier * approximate(limit)))[0]
    if least > -1e-6 * np.abs(floats).max():  # otherwise spare the exact test
        for weight in nearby_rationals(max(multiplier, 0.0)):
            yield side * goal + limit * weight


def _pulled_in(one: Ellipsoid, other: Ellipsoid, step: Floats) -> Iterator[Exact]:
    """Points that approach centre + step from within `one`; simple ones first."""
    center = approximate(_vector(one.center))
    for margin, digits in ((0.1, 2), (1e-2, 4), (1e-4, 7), (1e-8, 11), (1e-13, 16), (0, 9)):
        point = _finite(center + (1 - margin) * _finite(step))
        yield _vector([sp.Rational(f"{x:.{digits}e}") for x in point])
    yield _vector(other.center)


def _decide_tangency(one: Ellipsoid, other: Ellipsoid, side: int, strict: bool) -> Result:
    if len(one.center) > TANGENCY_STATES:
        return _UNDECIDED
    from .prover import Prover

    # Adding up a form would round the floats of a shape.
    one, other = (
        replace(e, shape=sp.ImmutableMatrix(symmetric_shape(e.shape))) for e in (one, other)
    )
    x = sp.symbols(f"x:{len(one.center)}", real=True)
    margin = side * (other.form(x) - other.level)
    claim = Claim(x, margin > 0 if strict else margin >= 0, (one.form(x) <= one.level,))
    result = Prover(TANGENCY_SECONDS).decide(claim)
    if result.witness:
        return replace(result, witness=None, point=tuple(result.witness[v] for v in x))
    return result if result.verdict == "proved" else _UNDECIDED


def _vector(numbers: Sequence[sp.Expr]) -> Exact:
    return np.array([exact_number(number) for number in numbers], dtype=object)


def _finite(guess: Floats) -> Floats:
    """Floats only make suggestions here, so what has overflowed may as well be 0."""
    return np.nan_to_num(guess, posinf=0, neginf=0)


def _enclose(array: Exact) -> Interval:
    return Interval(approximate(array), -approximate(-array))


def _size(number: sp.Expr) -> sp.Expr:
    known = sign(number)
    return sp.Abs(number, evaluate=False) if known is None else known * number


def _excess(ellipsoid: Ellipsoid, point: Exact) -> sp.Expr:
    offset = point - _vector(ellipsoid.center)
    return offset @ symmetric_shape(ellipsoid.shape) @ offset - exact_number(ellipsoid.level)


def _passes(margin: sp.Expr, strict: bool = False) -> bool | None:
    known = sign(margin)
    return None if known is None else known > 0 or known == 0 and not strict


def _refuted(point: Exact) -> Result:
    return Result("refuted", "certificate", point=tuple(map(float, point)))
