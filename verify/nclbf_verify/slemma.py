"""S-lemma certificates: comparisons p <= 0 contradict each other if a weighted sum of the
quadratics p is positive. The weights come from floats, and are checked exactly."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

from .algebra import degree, quadratic_matrix, varying
from .clock import Clock
from .exact import SMOOTH
from .formula import FALSE, Atom, all_of, required
from .interval import Floats, Interval, quiet
from .lemmas import X
from .matrices import Exact, approximate, positive_definite
from .reduction import reduced
from .roots import System
from .rules import Bounds, bounds, limits, null_space, span
from .witness import Examiner, Witness

MOST_WEIGHTS = 200


def s_lemma(examiner: Examiner, clock: Clock) -> Iterator[Witness | bool | None]:
    formula = examiner.case.formula
    parts = [p for p in required(formula, "<", "<=", "==") if degree(p.expression) <= 2]
    parts += [Atom(-p.expression, "<=") for p in parts if p.relation == "=="]
    curved = [part for part in parts if degree(part.expression) == 2]
    if not curved:
        return
    curved += _sectors(varying(*(part.expression for part in curved)), bounds(formula))
    ends = {(variable, side): end for variable, side, end in limits(formula)}
    products = [
        Atom((v - ends[v, -1]) * (v - end), "<=")
        for (v, side), end in ends.items()
        if side > 0 and (v, -1) in ends
    ]
    everything = tuple(dict.fromkeys([*products, *parts, *curved]))
    for chosen in dict.fromkeys([tuple(curved)[-MOST_WEIGHTS:], everything[-MOST_WEIGHTS:]]):
        clock.check()
        basis = varying(*(part.expression for part in chosen))
        matrices = [quadratic_matrix(part.expression, basis) for part in chosen]
        weights, moments, margin = _best_weights(np.array([approximate(m) for m in matrices]))
        if margin > -1e-7 and (found := _certificate(chosen, matrices, weights)):
            total, strict = found
            # A solution would make the sum zero, and so lie in the null space of its matrix.
            rest = FALSE if strict else all_of([formula, null_space(total, basis)])
            if not reduced(rest, examiner.case.variables, clock):
                yield True
        if set(basis) >= set(examiner.case.variables):
            order = [basis.index(variable) for variable in examiner.case.variables]
            if witness := examiner.best_of(examiner.landscape.projected(_draws(moments)[:, order])):
                yield witness


def _sectors(kernels: Sequence[sp.Expr], box: Bounds) -> Iterator[Atom]:
    """For each f(a), the quadratic which says that (f(a) - f(0)) / a lies between two slopes."""
    for kernel in kernels:
        if type(kernel).__name__ not in SMOOTH or degree(inner := kernel.args[0]) != 1:
            continue
        origin = Interval([0.0])
        slopes = System([kernel.func(X)], [X]).mean_slopes(origin, span(inner, box).hull(origin))
        if np.abs([slopes.lo, slopes.hi]).max() < 1e9:
            lo, hi = math.floor(4096 * slopes.lo[0, 0]), math.ceil(4096 * slopes.hi[0, 0])
            rise = kernel - kernel.func(0)
            yield Atom((rise - lo * inner / 4096) * (rise - hi * inner / 4096), "<=")


def _certificate(
    parts: Sequence[Atom], matrices: Sequence[Exact], weights: Floats
) -> tuple[Exact, bool] | None:
    """A semidefinite weighted sum, and whether a strict comparison is part of it.

    The weights are rounded coarsely first: where a claim is tight, only the exact ones work.
    """
    ratios = [sp.Rational(weight / weights.max()) for weight in weights]
    attempts = [tuple(r.limit_denominator(10**digits) for r in ratios) for digits in (2, 4, 6, 30)]
    for exact in dict.fromkeys(attempts):
        used = [k for k, weight in enumerate(exact) if weight > 0]
        total = np.full(matrices[0].shape, sp.S.Zero, dtype=object)
        for k in used:
            total[matrices[k] != 0] += matrices[k][matrices[k] != 0] * exact[k]
        strict = any(parts[k].relation == "<" for k in used)
        if positive_definite(total, semi=True):
            return total, strict
    return None


@quiet
def _best_weights(matrices: Floats) -> tuple[Floats, Floats, float]:
    """Maximise the least eigenvalue of a convex combination, by a barrier method.

    Returns the weights, the dual matrix (second moments of near-solutions) and the eigenvalue.
    """
    matrices = np.nan_to_num(matrices, posinf=0, neginf=0)
    count, n, _ = matrices.shape
    units = np.ones(n)
    for _ in range(4):
        scaled = matrices * np.outer(units, units)
        norms = np.maximum(np.abs(scaled).max((1, 2)), 1e-150)
        scaled /= norms[:, None, None]
        sizes = np.abs(scaled).max((0, 1))
        frame, units = units, units / np.sqrt(np.where(sizes > 0, sizes, 1))
    pencil = np.concatenate([scaled, -np.eye(n)[None]])
    z = np.append(np.full(count, 1 / count), -n - 1.0)  # the weights, then the eigenvalue bound
    total, inverse = np.append(np.ones(count), 0), np.eye(n)
    try:
        for sharpness in 10.0 ** np.arange(13):
            for _ in range(40):
                inverse = np.linalg.inv(np.linalg.cholesky(np.tensordot(z, pencil, 1)))
                whitened = (inverse @ pencil @ inverse.T).reshape(count + 1, -1)
                barrier = np.append(1 / z[:-1], 0)
                gradient = whitened[:, :: n + 1].sum(1) + np.append(barrier[:-1], sharpness)
                hessian = whitened @ whitened.T + np.diag(barrier**2)
                free, normal = np.linalg.solve(hessian, np.stack([gradient, total], 1)).T
                step = free - normal * (total @ free) / (total @ normal)
                decrement = np.sqrt(abs(step @ hessian @ step))
                if not decrement > 0.1:
                    break
                z = z + step / (1 + decrement)
            gap = (n + count) / sharpness
            if abs(z[-1]) > 20 * gap:
                break
    except np.linalg.LinAlgError:
        pass  # as sharp as floats allow
    return np.abs(z[:-1]) / norms, inverse * frame, float(z[-1])


@quiet
def _draws(root: Floats) -> Floats:
    """Random points whose second moments, in homogeneous coordinates, are root' root."""
    draws = np.random.default_rng(0).standard_normal((64, len(root))) @ root
    points = draws[:, :-1] / draws[:, -1:]
    scaled = points[:8, None] * 2.0 ** np.arange(-30, 4, 2)[:, None]
    together: Floats = np.concatenate([points, *scaled])
    return np.nan_to_num(together, posinf=0, neginf=0)
