"""From real leaves to integer ones.

All leaves share one step. Each tree counts from a zero of its own, which the bias takes up, so
that no bit is spent on what all of a tree's leaves have in common.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...edge import Ensemble
from ...scenes.grid import Floats
from ..classifier import LIMITS
from .ensemble import Forest
from .fitting import Fitted, Scales

_VOTE = 720_720
"""Steps in a vote. Every number up to 16 divides it, so that shares which tie still do."""


def _counted(forest: Forest, zeros: Floats, step: float) -> NDArray[np.int64]:
    above = forest.leaves - np.repeat(zeros, np.diff(forest.roots, append=len(forest.feature)), 0)
    return np.round(np.where(forest.feature[:, None] < 0, above, 0) / step).astype(np.int64)


def centred_trees(
    forests: Sequence[Forest], biases: Sequence[float], scales: Scales, bits: int, limit: float
) -> tuple[tuple[Ensemble, ...], tuple[int, ...], float]:
    """Trees that were fitted to codes, their biases and the step. Scores end at +-`limit`."""
    ends, (scale, offset) = [*map(Forest.leaf_ends, forests)], np.array([*scales.values()]).T
    step = (max(float(np.max(hi - lo)) for lo, hi in ends) or limit) / (2**bits - 2)
    # Trees that barely differ must not push the scores beyond the 24 bits of a parameter.
    step, ensembles, counts = max(step, limit / 2**21), [], []
    for x, (lo, hi), bias in zip(forests, ends, biases, strict=True):
        # Each threshold lies half-way between two codes; the lower one is the last to go left.
        limits = np.floor((x.threshold - offset[x.feature]) / scale[x.feature])
        value = np.where(x.feature < 0, _counted(x, (lo + hi) / 2, step)[:, 0], limits)
        ensembles.append(Ensemble(x.roots, x.feature, value.astype(np.int32), x.child))
        counts.append(round((bias + float(np.sum(lo + hi)) / 2) / step))
    return tuple(ensembles), tuple(counts), step


def plain_scales(count: int) -> Scales:
    return {f"x{k}": (1, 0) for k in range(count)}


def integer_trees(fitted: Fitted, count: int, leaf_bits: int | None = None) -> tuple[Ensemble, int]:
    """Trees of two classes that were fitted to `count` plain integers, and their bias."""
    scales, settings = plain_scales(count), fitted.settings
    rounding = leaf_bits or settings.leaf_bits, LIMITS[settings.classifier]
    (trees,), (bias,), _ = centred_trees(*fitted.in_real_units(scales), scales, *rounding)
    return trees, bias


def exact_leaves(forest: Forest, bits: int) -> tuple[NDArray[np.int64], NDArray[np.int64], float]:
    """Another library's leaves, its biases and the step. Votes that tie there still do."""
    least, most = forest.leaf_ends()
    step = ((most - least).max() or max(np.abs(least).max(), 1)) / (2**bits - 1)
    if forest.rules.votes:  # a whole vote stays whole; in a lone score it runs from -1 to 1
        against = -1 if len(forest.classes) == 2 else 0
        vote = 1 - against
        step = 1 / _VOTE if step <= 1 / _VOTE else vote / math.floor(vote / step + 1e-9)
        least = against + np.round((least - against) / step) * step
    bias, width = forest.bias / step, least.shape[1]
    for first, floor in zip(forest.first.tolist(), least / step, strict=True):
        bias[first : first + width] += floor
    if len(bias) == 1 and forest.curves is None:  # a cut between two whole scores must stay there
        bias = np.floor(bias + 1e-3) if forest.rules.tie else np.ceil(bias - 1e-3)
    counts, biases = _counted(forest, least, step), np.round(bias).astype(np.int64)
    # Fully grown trees give whole votes, which then take one bit.
    common = int(np.gcd.reduce(np.r_[counts.ravel(), biases])) or 1
    return counts // common, biases // common, float(step * common)
