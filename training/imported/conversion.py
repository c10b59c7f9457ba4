"""From a forest of real thresholds and leaves to the integer graph."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...edge import NO_DATA, Builder, Ensemble, Graph, Sensor, Signal
from ...edge.builder import total
from ...edge.detectors.cascade import argmax
from ...edge.model import Column
from ...edge.trees import LEAF
from ...scenes.grid import Floats
from ..trees.ensemble import Forest, last_left
from ..trees.quantise import exact_leaves
from .probabilities import calibrated

WIDE_LEAF_BITS = 24
_PARAMETER_BITS = 23


def sensor_for(forest: Forest, rows: Floats, bits: int) -> Sensor:
    """Each feature's word covers its thresholds and no more, in steps of a power of two."""
    columns, rules = [], forest.rules
    for k, (name, values) in enumerate(zip(forest.names, forest.seen(rows).T, strict=True)):
        cuts, values = forest.threshold[forest.feature == k], values[np.isfinite(values)]
        if (
            len(values) and rules.missing is not None
        ):  # a cut on the way to the fill parts no values
            half = (rules.missing + values[np.abs(values - rules.missing).argmin()]) / 2
            far = np.abs(half - values).min() > np.ptp(values)
            cuts = cuts[~(far & (np.abs(cuts - half) < np.abs(rules.missing - half) / 2))]
        if not len(cuts := cuts[np.abs(cuts) < 1e30]):
            columns.append(Column(name, 1.0, 0, 1))
            continue
        whole = len(values) > 0 and bool(np.all(values == np.round(values)))
        spread = 0 if whole or not len(values) else float(np.ptp(np.percentile(values, [25, 75])))
        span = max(float(np.ptp(cuts)), spread, float(np.abs(cuts).max()) * 2**-20, 2**-60)
        step = max(2.0 ** math.ceil(math.log2(span / (2**bits - 5))), float(whole))
        zero = math.floor(cuts.min() / step + 0.5) - 2
        columns.append(Column(name, step, zero, math.floor(cuts.max() / step + 0.5) + 1 - zero))
    names = tuple(identifier(k, name) for k, name in enumerate(forest.names))
    return Sensor(names, columns=tuple(columns), single=rules.single, missing=rules.missing)


def identifier(index: int, name: str) -> str:
    """The index comes first, so that no name is a keyword or another's."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    return "_".join([f"f{index}", *re.findall("[a-z0-9]+", plain[:40])])


def _last_left(forest: Forest, sensor: Sensor, rows: Floats) -> NDArray[np.int64]:
    """The greatest word that goes left at each branch.

    Whole numbers go exactly as they did. Otherwise a threshold's own word goes where most of the
    rows with that word went, or else as the threshold itself would.
    """
    step, zero, top = np.array([column[1:] for column in sensor.columns])[forest.feature].T
    seen, strict = forest.seen(rows), forest.rules.strict
    steps = np.clip(forest.threshold, -1e30, 1e30) / step
    own, lead = np.floor(steps + 0.5), np.zeros(len(steps))
    for k, values in enumerate(np.sort(seen.T)):
        at = forest.feature == k
        start, end = (np.searchsorted(values, (own[at] + half) * step[at]) for half in (-0.5, 0.5))
        cut = np.searchsorted(values, forest.threshold[at], "left" if strict else "right")
        lead[at] = (end - cut) - (cut - start)
    exact = np.all(np.isnan(seen) | (seen == np.round(seen)), 0)[forest.feature] & (step == 1)
    last = (
        np.where(exact, last_left(steps, strict), own - np.where(lead == 0, strict, lead > 0))
        - zero
    )
    return np.asarray(np.clip(last, 0, top), np.int64)


def _pruned(
    roots: NDArray[np.int32],
    feature: NDArray[np.integer],
    value: NDArray[np.int64],
    child: NDArray[np.int32],
) -> Ensemble:
    """Just the trees at `roots`, less the branches whose two sides score alike."""
    feature, value, levels = feature.copy(), value.copy(), [roots]
    while len(branches := levels[-1][feature[levels[-1]] != LEAF]):
        levels.append(np.r_[child[branches], child[branches] + 1])
    kept = np.zeros(len(feature), bool)
    kept[np.concatenate(levels)] = True
    for level in reversed(levels):
        branches = level[feature[level] != LEAF]
        left, right = child[branches], child[branches] + 1
        idle = (feature[left] == LEAF) & (feature[right] == LEAF) & (value[left] == value[right])
        feature[branches[idle]], value[branches[idle]] = LEAF, value[left[idle]]
        kept[left[idle]] = kept[right[idle]] = False
    place = np.cumsum(kept) - 1
    children = np.where(feature == LEAF, 0, place[child])
    arrays = place[roots], feature[kept], value[kept], children[kept]
    return Ensemble(*(array.astype(np.int32) for array in arrays))


def forest_graph(forest: Forest, sensor: Sensor, rows: Floats, leaf_bits: int) -> Graph:
    builder, count = Builder(), len(sensor.columns)
    words = [builder.input(n, 0, c.top) for n, c in zip(sensor.bands, sensor.columns, strict=True)]
    branch, feature = forest.feature != LEAF, forest.feature
    if forest.rules.takes_missing:
        # A missing value is word 0, which goes left. Branches that send it right read a copy.
        with builder.stage("missing_values"):
            words += [(x >= 1).select(x, x.hi + 1).named(f"{x.node.name}_high") for x in words]
        feature = np.where(branch & ~forest.missing_left, feature + count, feature)
    limits, (leaves, biases, step) = (
        _last_left(forest, sensor, rows),
        exact_leaves(forest, leaf_bits),
    )
    scores = []
    for k, bias in enumerate(biases.tolist()):
        column, suffix = k % leaves.shape[1], f"_{k}" * (len(biases) > 1)
        value = np.where(branch, limits, leaves[:, column])
        trees = _pruned(forest.roots[forest.first == k - column], feature, value, forest.child)
        with builder.stage("trees"):
            votes = builder.trees(words, trees, step)
            scores.append((votes + bias).worth(step).named(f"score{suffix}"))
    with builder.stage("decision"):
        if forest.curves is not None:
            scores = calibrated(scores, forest, leaf_bits)
        answer = argmax(scores) if len(scores) > 1 else above(scores[0], 1 - forest.rules.tie)
        if not forest.rules.takes_missing:
            answer = where_present(answer, [words[k] for k in np.unique(feature[branch]).tolist()])
        return builder.finish(classes=answer.worth(1.0))


def above(score: Signal, least: int) -> Signal:
    """`score >= least`, through a run-time threshold in coarser steps that is exact at 0."""
    places = max((score - least).bits + 1 - _PARAMETER_BITS, 0)
    margin = (score - (least + (1 << places) // 2)).shift(places)
    lo, hi = min(margin.lo, 0), max(margin.hi + 1, 0)
    return margin >= score.builder.parameter("threshold", 0, lo, hi)


def where_present(answer: Signal, words: Sequence[Signal]) -> Signal:
    if not words:
        return answer
    return (total(word >= 1 for word in words) >= len(words)).select(answer, NO_DATA)
