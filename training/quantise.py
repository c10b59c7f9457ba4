"""From the float reference to the integer graph."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..edge import Ensemble, Graph
from ..edge.cascade import Head, classifier_graph
from ..edge.features import Coding, Feature
from .float_model import Column, FloatTrees, Reference, Rule, Stage
from .learners import LIMITS, Fitted

NETWORK_STEP = 1 / 16
"""One step of a network's logit."""


def quantise(reference: Reference) -> Graph:
    heads = [quantise_stage(stage, reference.columns) for stage in reference.stages]
    used = set(reference.used)
    codings = {c.feature: c.coding for c in reference.columns.values() if c.feature in used}
    return classifier_graph(reference.front, codings, heads, reference.support)


def _leaf_ends(trees: FloatTrees) -> tuple[np.ndarray, np.ndarray]:
    leaves = np.where(trees.feature < 0, trees.value, np.nan)
    return np.fmin.reduceat(leaves, trees.roots), np.fmax.reduceat(leaves, trees.roots)


def quantise_stage(stage: Stage, columns: Mapping[str, Column]) -> Head:
    """Leaves share one step. Each tree is centred on 0 first, so that no bit is spent on a bias."""
    rule = stage.rule.limit, stage.rule.smoothing, stage.rule.threshold
    if stage.integer:
        return Head(stage.name, stage.features, (), (), NETWORK_STEP, *rule, stage.integer)
    ends = [_leaf_ends(trees) for trees in stage.trees]
    widest = max(float(np.max(hi - lo)) for lo, hi in ends)
    step = (widest or stage.rule.limit) / (2**stage.leaf_bits - 2)
    # Trees that barely differ must not push the scores beyond the 24 bits of a parameter.
    step = max(step, stage.rule.limit / 2**21)
    scale = np.array([columns[name].scale for name in stage.features])
    offset = np.array([columns[name].offset for name in stage.features])
    ensembles, biases = [], []
    for trees, (lo, hi), bias in zip(stage.trees, ends, stage.biases, strict=True):
        centres = np.repeat((lo + hi) / 2, np.diff(trees.roots, append=len(trees.value)))
        # Each threshold lies half-way between two codes; the lower one is the last to go left.
        limits = np.floor((trees.value - offset[trees.feature]) / scale[trees.feature])
        value = np.where(trees.feature < 0, np.round((trees.value - centres) / step), limits)
        ensembles.append(Ensemble(trees.roots, trees.feature, value.astype(np.int32), trees.child))
        biases.append(round((bias + float(np.sum(lo + hi)) / 2) / step))
    return Head(stage.name, stage.features, tuple(ensembles), tuple(biases), step, *rule)


def plain_columns(count: int) -> list[Column]:
    return [Column(Feature(f"x{k}", "", ""), Coding(0, 0, 0), 1, 0) for k in range(count)]


def integer_trees(fitted: Fitted, count: int, leaf_bits: int | None = None) -> tuple[Ensemble, int]:
    """Trees of two classes that were fitted to `count` plain integers, and their bias."""
    columns = plain_columns(count)
    stage = fitted.stage("trees", columns, Rule(LIMITS[fitted.settings.classifier]))
    stage = replace(stage, leaf_bits=leaf_bits or stage.leaf_bits)
    head = quantise_stage(stage, {column.feature.name: column for column in columns})
    return head.ensembles[0], head.biases[0]
