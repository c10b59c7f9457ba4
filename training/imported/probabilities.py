"""A calibration of trees on the integer graph: a table for each score, and then their mean."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ...edge import Signal
from ...edge.builder import total
from ...scenes.grid import Floats
from ..trees.ensemble import Forest

_MOST_BITS, _FLAT = 16, 1e-5


def calibrated(scores: Sequence[Signal], forest: Forest, leaf_bits: int) -> list[Signal]:
    """The scores of `Forest.scores`. The tables are as fine as the leaves."""
    assert forest.curves is not None
    bits, width = min(leaf_bits + 3, _MOST_BITS), len(forest.classes)
    members = [scores[k : k + width] for k in range(0, len(scores), width)]
    if forest.rules.softmax:
        scores = [x for member in members for x in _log_softmax(member, bits)]
    shares = [_along(x, curve, bits) for x, curve in zip(scores, forest.curves, strict=True)]
    if width == 2:
        return [total(shares) - (len(shares) << bits - 1)]
    members = [shares[k : k + width] for k in range(0, len(shares), width)]
    if len(members) > 1:
        members = [[x * _inverse(total(member), bits) for x in member] for member in members]
    return [total(column) for column in zip(*members, strict=True)]


def _index(x: Signal, lo: float, hi: float, bits: int) -> Signal:
    """`x` between two real values, in at most `bits`."""
    x = x.clamp(int(np.floor(lo / x.scale)), int(np.ceil(hi / x.scale))).worth(x.scale)
    return x.shift(max((x.hi - x.lo + 1).bit_length() - bits, 0))


def _along(score: Signal, curve: Floats, bits: int) -> Signal:
    knots, shares = curve
    first, last = ((np.abs(x - x[0]) > _FLAT).argmax() for x in (shares, shares[::-1]))
    index = _index(score, knots[max(first - 1, 0)], knots[min(-last, -1)], bits)
    return index.table(lambda code: np.interp(code * index.scale, knots, shares), 2.0**-bits)


def _log_softmax(scores: Sequence[Signal], bits: int) -> list[Signal]:
    """By log(e^a + e^b) = max(a, b) + log(1 + e^-|a - b|)."""
    step = scores[0].scale

    def added(a: Signal, b: Signal) -> Signal:
        gap = _index(abs(a - b).worth(step), 0, 0.7 * bits, bits)
        return a.max(b) + gap.table(lambda code: np.log1p(np.exp(-code * gap.scale)), step)

    whole = reduce(added, scores)
    return [(score - whole).worth(step) for score in scores]


def _inverse(x: Signal, bits: int) -> Signal:
    index = _index(x.worth(1.0), 0, x.hi, bits)
    return index.table(lambda code: 4.0**bits / np.maximum(code * index.scale, 1))
