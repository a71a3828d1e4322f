"""Certificates of definiteness, at a cost polynomial in the size."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy as sp
from flint import arb_mat, fmpq_mat
from numpy.typing import NDArray

from .exact import ball, float_bounds, fraction, precision, sign
from .interval import Floats, Interval, quiet

Exact = NDArray[Any]  # of sympy numbers
LARGEST_SYMBOLIC = 8


def exact_array(matrix: Any) -> Exact:
    rows = matrix.tolist() if hasattr(matrix, "tolist") else matrix
    return np.array([[exact_number(entry) for entry in row] for row in rows], dtype=object)


def exact_number(number: Any) -> sp.Expr:
    """A sympy number in which a float stands for its exact binary value."""
    number = sp.sympify(number, strict=True)
    if number.is_Rational:
        return number
    return number.xreplace({part: sp.Rational(part) for part in number.atoms(sp.Float)})


def approximate(array: Exact) -> Floats:
    return np.array([float_bounds(entry)[0] for entry in array.flat]).reshape(array.shape)


def balls(matrix: Exact) -> arb_mat:
    return arb_mat([[ball(entry) for entry in row] for row in matrix])


def positive_definite(matrix: Any, semi: bool = False) -> bool:
    """Whether x'Mx is proved positive for all x but 0 (with `semi`, never negative)."""
    entries = exact_array(matrix)
    if not entries.size:
        return True
    if entries.shape[0] != entries.shape[1]:
        raise ValueError(f"a square matrix is needed, not one of shape {entries.shape}")
    if (entries != entries.T).any():
        entries = entries + entries.T
    signs = [sign(entry) for entry in entries.diagonal()]
    if not all(s == 1 or semi and s == 0 for s in signs):
        return False
    coupled = (entries != 0).sum(1) > (entries.diagonal() != 0)
    entries = entries[coupled][:, coupled]
    if not entries.size or _dominant_after_congruence(entries):
        return True
    if all(entry.is_Rational for entry in entries.flat):
        # The eigenvalues are real, so the signs of the characteristic polynomial settle theirs.
        negated = fmpq_mat([[-fraction(entry) for entry in row] for row in entries])
        return all(c > 0 or semi and c == 0 for c in negated.charpoly().coeffs())
    return len(entries) <= LARGEST_SYMBOLIC and _pivots_positive(entries, semi)


@quiet
def _dominant_after_congruence(entries: Exact) -> bool:
    """Whether T M T' is diagonally dominant, for T from a float Cholesky factor of M."""
    try:
        guess = np.linalg.inv(np.linalg.cholesky(approximate(entries)))
    except np.linalg.LinAlgError:
        return False
    with precision(128):
        change = arb_mat(guess.tolist())
        rows = (change * balls(entries) * change.transpose()).tolist()
        return all(2 * row[k] > sum(map(abs, row)) for k, row in enumerate(rows))


def _pivots_positive(entries: Exact, semi: bool) -> bool:
    while entries.size:
        pivot, row, entries = entries[0, 0], entries[0, 1:], entries[1:, 1:]
        if sign(pivot) == 1:
            entries = entries - np.outer(row, row / pivot)
        elif not (semi and all(sign(entry) == 0 for entry in (pivot, *row))):
            return False
    return True


def nearby_rationals(value: float) -> list[sp.Rational]:
    """Simple fractions that a float may stand for, then the float itself."""
    precise = sp.Rational(value)
    simple = (precise.limit_denominator(limit) for limit in (10**2, 10**4, 10**7))
    return list(
        dict.fromkeys([*(s for s in simple if abs(s - precise) <= 1e-6 * abs(value)), precise])
    )


def product(left: Floats, right: Interval) -> Interval:
    """Matrix products over the last two axes."""
    terms = (right[..., k : k + 1, :] * left[..., :, k : k + 1] for k in range(left.shape[-1]))
    return sum(terms, Interval(0.0))


@quiet
def approximate_inverse(matrices: Interval) -> Floats:
    centre = np.nan_to_num(matrices.lo / 2 + matrices.hi / 2, posinf=0, neginf=0)
    rows = np.maximum(np.abs(centre).max(-1, keepdims=True), 1e-150)
    inverse: Floats = np.linalg.pinv(centre / rows) / np.swapaxes(rows, -1, -2)
    return np.nan_to_num(inverse)


@quiet
def all_regular(matrix: Interval) -> bool:
    """Whether every matrix within these finite bounds is proved invertible."""
    n = len(matrix)
    rest, weights = abs(np.eye(n) - product(approximate_inverse(matrix), matrix)).hi, np.ones(n)
    for _ in range(30):  # towards the weighted norm in which `rest` is smallest
        weights = rest @ weights / weights.max() + 1e-6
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
def all_definite(matrix: Interval) -> bool:
    """Whether every symmetric matrix within these finite bounds is proved positive definite."""
    middle = matrix.lo / 2 + matrix.hi / 2
    radii = abs(matrix - middle).hi
    spread = Interval(np.maximum(radii, radii.T)).sum().hi
    if not np.isfinite(spread).all() or np.linalg.eigvalsh(middle - np.diag(spread))[0] <= 0:
        return False
    return positive_definite(exact_array(middle) - exact_array(np.diag(spread)))
