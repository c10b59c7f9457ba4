"""Logarithms, quotients and means, with no divider."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..builder import Signal, total

DB_PER_OCTAVE = 10 * math.log10(2)


def log2(x: Signal, fraction: int) -> Signal:
    """log2 of the integer `x`, in steps of `2 ** -fraction`. Values below 1 count as 1."""
    # The leading one and the bits after it are a straight line between powers of two. A table
    # of the mantissa bends that line onto the curve, and puts back the half step that was cut off.
    line = x.clamp(1, max(x.hi, 1)).log2(fraction)
    steps = 2**fraction
    curve = line.mask(fraction).table
    return line + curve(lambda m: np.log2(1 + (m + 0.5) / steps) - m / steps, 1 / steps)


def power_of_two(exponent: Signal, least: float, most: float, step: float) -> Signal:
    """`2 ** exponent`, held to `least..most`, in steps of `step`."""
    lo = math.floor(math.log2(least) / exponent.scale)
    hi = math.ceil(math.log2(most) / exponent.scale)
    table = exponent.clamp(lo, hi).table
    return table(lambda code: np.minimum(2.0 ** (code * exponent.scale), most), step)


def scatter(x: Signal, side: int, summed: Callable[[Signal, int], Signal] = Signal.box) -> Signal:
    """The variance over a window, or with `Signal.pool` a cell, times the square of its area."""
    sums = summed(x, side)
    return summed(abs(x) * abs(x), side) * side**2 - abs(sums) * abs(sums)


def divided(x: Signal, divisor: int) -> Signal:
    """`x / divisor` by a multiplication and a shift, to within one step."""
    places = x.bits + 1
    return (x * round((1 << places) / divisor)).shift(places).worth(x.scale)


def narrowed(x: Signal, width: int) -> Signal:
    """`x` rounded to at most `width` bits."""
    places = max(x.bits - width, 0)
    while x.shift(places).bits > width:
        places += 1
    return x.shift(places)


def mean(terms: Sequence[Signal]) -> Signal:
    """The mean of signals at unlike scales, with whole weights that are right to 1 in 10,000."""
    groups: dict[float, list[Signal]] = {}
    for term in terms:
        groups.setdefault(term.scale, []).append(term)
    ratios = np.array(list(groups)) / min(groups)
    factor = next(
        k for k in range(1, 5002) if np.allclose(np.round(ratios * k), ratios * k, 1e-4, 0)
    )
    weights = np.round(ratios * factor).astype(int).tolist()
    weighted = (total(group) * w for group, w in zip(groups.values(), weights, strict=True))
    return total(weighted).worth(min(groups) / factor / len(terms))
