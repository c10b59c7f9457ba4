"""Folding what comes before the trees, such as a scaler, into their thresholds."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .ensemble import Forest

Transform = Callable[[NDArray[Any]], NDArray[Any]]
_FAR = 1e25


def _flipped(bits: NDArray[Any]) -> NDArray[Any]:
    """Between the bits of floats and integers that sort as the floats do, either way."""
    return np.where(bits < 0, np.iinfo(bits.dtype).min - bits, bits)


def unscaled(forest: Forest, transform: Transform, names: Sequence[str], dtype: Any) -> Forest:
    """The forest that does to plain rows what `forest` does to `transform(rows)`.

    Each output of `transform` must rise with one input, or be constant. A threshold becomes the
    greatest `dtype` that goes left, found by bisection, so the transform's own rounding is kept.
    """
    count, integer = len(names), np.dtype(f"i{np.dtype(dtype).itemsize}")

    def seen(rows: NDArray[Any]) -> NDArray[Any]:
        with np.errstate(all="ignore"):
            return forest.seen(transform(np.array(rows, dtype)))

    goes_left = np.less if forest.rules.strict else np.less_equal
    probes = seen(np.r_[np.full((1, count), -_FAR), (2 * np.eye(count) - 1) * _FAR])
    source = (probes[1:] != probes[0]).argmax(0)
    branch = np.flatnonzero(forest.feature >= 0)
    pairs, which = np.unique(
        np.c_[source[forest.feature[branch]], forest.feature[branch], forest.threshold[branch]],
        axis=0,
        return_inverse=True,
    )
    (inputs, outputs), cuts = pairs[:, :2].T.astype(int), pairs[:, 2]
    # The cuts on each input take a row each, so that one table tries them all.
    row = np.arange(len(cuts)) - np.searchsorted(inputs, inputs)
    table = np.zeros((row.max(initial=0) + 1, count), dtype)
    lo, hi = (_flipped(np.full(len(cuts), end, dtype).view(integer)) for end in (-_FAR, _FAR))
    for _ in range(8 * integer.itemsize):
        middle = (lo >> 1) + (hi >> 1) + (lo & hi & 1)
        table[row, inputs] = _flipped(middle).view(dtype)
        left = goes_left(seen(table)[row, outputs], cuts)
        lo, hi = np.where(left, middle, lo), np.where(left, hi, middle)
    last = _flipped(lo).view(dtype).astype(np.float64)
    feature, threshold = forest.feature.copy(), forest.threshold.copy()
    feature[branch] = inputs[which.ravel()]
    threshold[branch] = np.where(np.abs(last) > _FAR / 2, np.sign(last) * 1e38, last)[which.ravel()]

    try:  # an imputer sends a missing value wherever its stand-in goes
        filled = seen(np.full((1, count), np.nan))[0, forest.feature]
    except ValueError:
        filled, takes_missing = np.full(len(feature), np.nan), False
    else:
        takes_missing = forest.rules.takes_missing or not np.isnan(filled[branch]).any()
    left = np.where(np.isnan(filled), forest.missing_left, goes_left(filled, forest.threshold))
    single = np.dtype(dtype) == np.float32
    rules = replace(forest.rules, strict=False, single=single, takes_missing=takes_missing)
    nodes: dict[str, Any] = {"feature": feature, "threshold": threshold, "missing_left": left}
    return replace(forest, names=tuple(names), rules=rules, **nodes)
