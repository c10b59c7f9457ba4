"""Properties of the symmetric, normalised grey-level co-occurrence matrix, with no matrix."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, product

import numpy as np

from ..builder import Signal, total
from .arithmetic import log2, mean, power_of_two

Offset = tuple[int, int]


@dataclass(frozen=True)
class Pairs:
    """The pixel pairs at one offset inside a square window.

    `level` counts from 0, and the grey value of a level is `level * spacing`. A pair sits at the
    top left of its bounding box, so the pairs of a window fill a `rows` x `columns` rectangle.
    `fraction` is the number of fraction bits in tables and logarithms.
    """

    level: Signal
    offset: Offset
    window: int
    spacing: int = 1
    fraction: int = 8

    @property
    def rows(self) -> int:
        return self.window - abs(self.offset[0])

    @property
    def columns(self) -> int:
        return self.window - abs(self.offset[1])

    @property
    def count(self) -> int:
        return self.rows * self.columns

    @property
    def ends(self) -> tuple[Signal, Signal]:
        dy, dx = self.offset
        y, x = max(-dy, 0), max(-dx, 0)
        return self.level.tap(y, x), self.level.tap(y + dy, x + dx)

    @property
    def gap(self) -> Signal:
        a, b = self.ends
        return abs(a - b)

    @property
    def code(self) -> Signal:
        """Equal for two pairs exactly when they fall in the same two cells of the matrix."""
        a, b = self.ends
        return a.min(b) * (1 << self.level.bits) + self.gap

    @property
    def weight(self) -> Signal:
        """2 for a pair on the diagonal, which counts twice in one cell; otherwise 1."""
        return self.gap.equals(0) + 1

    def mean(self, x: Signal, unit: float = 1.0) -> Signal:
        """The mean over the window's pairs of `x`, in which one step is worth `unit`."""
        start = -(self.window // 2)
        return x.run(0, start, self.rows).run(1, start, self.columns).worth(unit / self.count)


class _LastPair(Pairs):
    """The one pair whose bounding box ends at this pixel. It waits for no later line."""

    @property
    def ends(self) -> tuple[Signal, Signal]:
        dy, dx = self.offset
        y, x = min(-dy, 0), min(-dx, 0)
        return self.level.tap(y, x), self.level.tap(y + dy, x + dx)

    def mean(self, x: Signal, unit: float = 1.0) -> Signal:
        return x.worth(unit)


def contrast(pairs: Pairs) -> Signal:
    return pairs.mean(pairs.gap.table(np.square), pairs.spacing**2)


def dissimilarity(pairs: Pairs) -> Signal:
    return pairs.mean(pairs.gap, pairs.spacing)


def homogeneity(pairs: Pairs) -> Signal:
    # Spaced grey values make all terms but the first tiny, so they get more fraction bits.
    step = 1 / (2 ** (pairs.fraction + 2 * (pairs.spacing - 1).bit_length()) - 1)
    return pairs.mean(pairs.gap.table(lambda gap: 1 / (1 + (gap * pairs.spacing) ** 2), step), step)


def asm(pairs: Pairs) -> Signal:
    """The angular second moment: weighted ordered couples of equal pairs, over `2 count ** 2`.

    A couple `a` rows and `b` columns apart fits in `(rows - a) x (columns - b)` places of a
    window. So each displacement is compared once a pixel, and nested sums do the rest.
    """
    code, weight = pairs.code, pairs.weight

    def couples(a: int, b: int) -> Signal:
        """Those whose bounding box ends at this pixel. Each counts in both orders."""
        if a == b == 0:
            return weight
        found = code.equals(code.tap(-a, -b)).select(weight * 2, 0)
        if a and b:
            found += code.tap(0, -b).equals(code.tap(-a, 0)).select((weight * 2).tap(0, -b), 0)
        return found

    def nested(terms: list[Signal], back: Callable[[Signal], Signal]) -> Signal:
        """The sum of each `terms[k]` over this pixel and the `len(terms) - k - 1` before it."""
        result, *partial_sums = accumulate(terms)
        for partial in partial_sums:
            result = partial + back(result)
        return result

    by_height = [
        nested([couples(a, b) for b in range(pairs.columns)], lambda x: x.tap(0, -1))
        for a in range(pairs.rows)
    ]
    start = -(pairs.window // 2)
    summed = nested(by_height, lambda x: x.tap(-1, 0))
    return summed.tap(start + pairs.rows - 1, start + pairs.columns - 1).worth(0.5 / pairs.count**2)


def entropy(pairs: Pairs) -> Signal:
    """In nats: the mean, over the pairs, of -ln of the probability of the pair's own cell."""
    code, start = pairs.code, -(pairs.window // 2)
    places = list(product(range(pairs.rows), range(pairs.columns)))
    step = 2.0**-pairs.fraction
    terms = []
    for i, j in places:
        by_row = (
            total(code.equals(code.tap(y - i, x - j)) for x in range(pairs.columns))
            for y in range(pairs.rows)
        )
        cell = (total(by_row) * pairs.weight).clamp(1, 2 * pairs.count)
        surprise = cell.table(lambda n: np.log(2 * pairs.count / n), step)
        terms.append(surprise.tap(start + i, start + j))
    return total(terms).worth(step / pairs.count)


def correlation(pairs: Pairs) -> Signal:
    """1 - contrast / (2 variance), which holds for a symmetric matrix. A flat window gives 1."""
    a, b = pairs.ends
    sums, squares = pairs.mean(a + b), pairs.mean(a.table(np.square) + b.table(np.square))
    variance = squares * (2 * pairs.count) - sums * sums
    return _correlation(contrast(pairs), variance, pairs.count, pairs.fraction)


def _correlation(spread: Signal, variance: Signal, count: int, fraction: int) -> Signal:
    exponent = log2(spread * (2 * count), fraction) - log2(variance, fraction)
    step = 2.0**-fraction
    one = math.floor(1 / step)
    return spread.equals(0).select(one, one - power_of_two(exponent, step / 2, 2.0, step))


PROPERTIES: dict[str, Callable[[Pairs], Signal]] = {
    function.__name__: function
    for function in (contrast, dissimilarity, homogeneity, asm, entropy, correlation)
}
SLIDING = ("asm", "entropy")
"""The properties that are no sum over pairs. A cell's own would need its whole matrix."""


def of_cell(kind: str, directions: Sequence[Pairs], side: int) -> Signal:
    """A property of the matrix of all the pairs that end in a cell, in any of these directions.

    A `SLIDING` one is instead the mean over the windows that end in the cell.
    """
    last = [_LastPair(**vars(pairs)) for pairs in directions]
    if kind == "correlation":
        ends, count = [end for pair in last for end in pair.ends], len(last) * side**2
        sums, squares = total(ends).pool(side), total(x.table(np.square) for x in ends).pool(side)
        spread = total(map(contrast, last)).pool(side)
        variance = squares * (2 * count) - sums * sums
        return _correlation(spread, variance, count, last[0].fraction)
    rim = directions[0].window // 2 if kind in SLIDING else 0
    value = mean([PROPERTIES[kind](pairs) for pairs in (directions if rim else last)])
    return value.tap(-rim, -rim).pool(side).worth(value.scale / side**2)
