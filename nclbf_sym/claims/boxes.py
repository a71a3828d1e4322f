"""Interval evaluation of the law's steps, and branch and bound over batches of boxes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from nclbf_sym.derivation import Law
from nclbf_sym.derivation.numeric import Array
from nclbf_sym.derivation.steps import without_norms
from nclbf_verify import Interval, Prover, enclosure

Mask = NDArray[np.bool_]
Values = Mapping[sp.Expr, Interval]


@dataclass(frozen=True)
class Boxes:
    """A batch of boxes, one to a row, each with the index of the obstacle that it concerns."""

    lo: Array
    hi: Array
    obstacle: NDArray[np.intp]

    @classmethod
    def at(cls, points: Array, obstacle: int | NDArray[np.intp] = 0) -> "Boxes":
        return cls(points, points, np.broadcast_to(obstacle, len(points)))

    def __len__(self) -> int:
        return len(self.lo)

    def __getitem__(self, rows: slice | Mask) -> "Boxes":
        return Boxes(self.lo[rows], self.hi[rows], self.obstacle[rows])

    @property
    def sides(self) -> list[Interval]:
        return [Interval(lo, hi) for lo, hi in zip(self.lo.T, self.hi.T, strict=True)]

    @property
    def centers(self) -> "Boxes":
        return Boxes.at((self.lo + self.hi) / 2, self.obstacle)

    def halves(self, scale: Array) -> "Boxes":
        """Each box cut across the side that is longest compared with `scale`."""
        widths = (self.hi - self.lo) / scale
        cut = np.arange(widths.shape[1]) == widths.argmax(axis=1)[:, None]
        middle = self.centers.lo
        return Boxes(
            np.concatenate([self.lo, np.where(cut, middle, self.lo)]),
            np.concatenate([np.where(cut, middle, self.hi), self.hi]),
            np.tile(self.obstacle, 2),
        )


def cover(boxes: Boxes, settled: Callable[[Boxes], Mask], budget: int, prover: Prover) -> bool:
    """Whether the boxes can be cut into pieces that are all settled, within `budget` pieces.

    The budget counts boxes, not seconds, so that a verdict does not depend on the machine unless
    the prover's time runs out.
    """
    scale = np.maximum((boxes.hi - boxes.lo).max(axis=0), 1e-300)
    for _ in range(40 * len(scale)):
        # A call costs much the same for one box as for hundreds.
        while len(boxes) < 256:
            boxes = boxes.halves(scale)
        budget -= len(boxes)
        if budget < 0 or prover.remaining <= 0:
            return False
        batches = (boxes[start : start + 8192] for start in range(0, len(boxes), 8192))
        boxes = boxes[~np.concatenate([settled(batch) for batch in batches])]
        if not len(boxes):
            return True
        if not settled(boxes[:256].centers).all():
            return False
        boxes = boxes.halves(scale)
    return False


def total(left: Sequence[Interval], right: Sequence[Interval]) -> Interval:
    return sum((a * b for a, b in zip(left, right, strict=True)), Interval(0.0))


def length(vector: Sequence[Interval]) -> Interval:
    return sum((entry.square() for entry in vector), Interval(0.0)).sqrt()


def column(numbers: Sequence[sp.Expr]) -> Interval:
    parts = [Interval.of(number) for number in numbers]
    return Interval([part.lo for part in parts], [part.hi for part in parts])


class LawRanges:
    """Encloses expressions in the law's steps over boxes, one step at a time."""

    def __init__(self, law: Law) -> None:
        self._law = law
        self._bounds = dict(law.bounds)
        self._table = [column([row[k] for row in law.table]) for k in range(len(law.columns))]
        self._compiled: dict[sp.Expr, Callable[[Values], Interval]] = {}

    def __call__(
        self, outputs: Sequence[sp.Expr], boxes: Boxes, known: Values | None = None
    ) -> list[Interval]:
        """`known` holds bounds on steps that are true of the states that the caller cares about."""
        values = dict(zip(self._law.states, boxes.sides, strict=True))
        if self._law.table:
            rows = (entries[boxes.obstacle] for entries in self._table)
            values.update(zip(self._law.columns, rows, strict=True))
        for symbol, formula in self._law.steps_for(outputs):
            value = self._evaluate(formula, values)
            if symbol in self._bounds:
                low, high = (self._evaluate(end, values) for end in self._bounds[symbol])
                value = clipped(value, Interval(low.lo), Interval(high.hi))
            if known and symbol in known:
                value = clipped(value, Interval(known[symbol].lo), Interval(known[symbol].hi))
            values[symbol] = value
        everywhere = np.zeros(len(boxes), dtype=bool)
        return [self._evaluate(output, values).unbounded_where(everywhere) for output in outputs]

    def _evaluate(self, formula: sp.Expr, values: Values) -> Interval:
        if formula not in self._compiled:
            self._compiled[formula] = _compile(formula)
        return self._compiled[formula](values)


def clipped(value: Interval, low: Interval, high: Interval) -> Interval:
    return Interval(np.clip(value.lo, low.lo, high.lo), np.clip(value.hi, low.hi, high.hi))


def _compile(formula: sp.Expr) -> Callable[[Values], Interval]:
    symbols = list(formula.free_symbols)
    if not isinstance(formula, sp.Piecewise) or not isinstance(formula.args[0].cond, sp.Ne):
        plain = enclosure([without_norms(formula)], symbols)
        return lambda values: plain([values[symbol] for symbol in symbols])[0]

    # A guarded quotient keeps its sign where the divisor nears zero, which plain division loses.
    (quotient, guard), (otherwise, _) = formula.args
    bottom = guard.lhs - guard.rhs
    parts = enclosure([without_norms(e) for e in (quotient * bottom, bottom, otherwise)], symbols)

    def divide(values: Values) -> Interval:
        top, divisor, fallback = parts([values[symbol] for symbol in symbols])
        value = top / divisor
        signed = Interval(
            np.where((divisor.lo >= 0) & (top.lo >= 0), np.maximum(value.lo, 0), value.lo),
            np.where((divisor.lo >= 0) & (top.hi <= 0), np.minimum(value.hi, 0), value.hi),
        )
        either, near_zero = signed.hull(fallback), divisor.holds_zero()
        return Interval(
            np.where(near_zero, either.lo, signed.lo), np.where(near_zero, either.hi, signed.hi)
        )

    return divide
