"""Fitting a stage with scikit-learn or XGBoost, and reading its trees back out."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..edge.trees import level_order
from ..firmware_sim.progress import task
from ..firmware_sim.toolchain import usable_cores
from ..scenes.grid import Floats
from .float_model import Column, FloatTrees, Rule, Stage
from .recipe import StageSettings

Codes = NDArray[np.unsignedinteger]
LIMITS = {"forest": 0.5, "xgboost": 4.0, "cnn": 4.0}
"""Scores are held within these: a forest's is its probability less a half, the others' a logit."""
_TREES_A_STEP = 10


class _Tree(NamedTuple):
    """As a library keeps one: `left` is -1 at a leaf; `last_left` is the last code to go left."""

    left: NDArray[np.integer]
    right: NDArray[np.integer]
    feature: NDArray[np.integer]
    last_left: Floats
    leaf: Floats


def probabilities(classifier: str, scores: Floats) -> Floats:
    """Class probabilities as (classes, pixels)."""
    if classifier == "forest":
        shares = np.clip(scores + 0.5, 1e-12, 1)
        shares = np.concatenate([1 - shares, shares]) if len(scores) == 1 else shares
    else:
        shares = np.exp(np.concatenate([0 * scores, scores]) if len(scores) == 1 else scores)
    return np.asarray(shares / shares.sum(0))


@dataclass(frozen=True, eq=False)
class Fitted:
    """A library's estimator. It saw the classes `seen`, of `count`; a fold may lack some."""

    settings: StageSettings
    estimator: Any
    seen: NDArray[np.integer]
    count: int

    def scores(self, codes: Codes) -> Floats:
        """As (scores, pixels): one score for two classes, otherwise one for each."""
        full = np.full((self.count, len(codes)), -LIMITS[self.settings.classifier])
        if len(self.seen) < 2:
            full[self.seen] *= -1
        elif self.settings.classifier == "forest":
            # Threads take rows and not trees, so that votes are always added in the same order.
            parts = np.array_split(codes, min(usable_cores(), len(codes)))
            with ThreadPoolExecutor(len(parts)) as pool:
                shares = np.concatenate(list(pool.map(self.estimator.predict_proba, parts)))
            full[self.seen] = shares.T - 0.5
        else:
            margin = self.estimator.predict(codes, output_margin=True).T
            full[self.seen] = margin if margin.ndim > 1 else [-margin, margin]
        return full[1:] if self.count == 2 else full

    def stage(self, name: str, columns: Sequence[Column], rule: Rule) -> Stage:
        """The same trees over features in real units."""
        wanted = [1] if self.count == 2 else range(self.count)
        forest = self.settings.classifier == "forest"
        trees = tuple(
            _joined(self._forest(k) if forest else self._boosted(k), columns) for k in wanted
        )
        # XGBoost's base score is fitted, and its stored form varies by version, so it is measured.
        origin = np.array([[column.offset] for column in columns])
        given = self.scores(np.zeros((1, len(columns)), np.uint8))[:, 0]
        biases = [
            0.0 if forest else s - t.score(origin)[0] for s, t in zip(given, trees, strict=True)
        ]
        features = tuple(column.feature.name for column in columns)
        kind, bits = self.settings.classifier, self.settings.leaf_bits
        return Stage(name, kind, features, trees, tuple(map(float, biases)), rule, bits)

    def record(self) -> dict[str, Any]:
        importance = self.estimator.feature_importances_.astype(float).tolist()
        return {
            "trees": self.settings.trees,
            "depths": self.depths(),
            "impurity_importance": importance,
        }

    def depths(self) -> list[int]:
        if self.settings.classifier == "forest":
            return [member.get_depth() for member in self.estimator.estimators_]
        dumps = self.estimator.get_booster().get_dump()
        return [max(line.count("\t") for line in dump.splitlines()) for dump in dumps]

    def _forest(self, k: int) -> Iterable[_Tree]:
        for member in self.estimator.estimators_:
            tree, votes = member.tree_, len(self.estimator.estimators_)
            leaf = (tree.value[:, 0, k] / tree.value[:, 0].sum(1) - 0.5) / votes
            sides = tree.children_left, tree.children_right
            yield _Tree(*sides, tree.feature, np.floor(tree.threshold), leaf)  # left if x <= t

    def _boosted(self, k: int) -> Iterable[_Tree]:
        saved = json.loads(self.estimator.get_booster().save_raw("json"))
        model = saved["learner"]["gradient_booster"]["model"]
        for tree, group in zip(model["trees"], model["tree_info"], strict=True):
            if self.count == 2 or group == k:
                keys = ("left_children", "right_children", "split_indices", "split_conditions")
                left, right, feature, value = (np.array(tree[key]) for key in keys)
                yield _Tree(left, right, feature, np.ceil(value) - 1, value)  # left if x < t


def real_thresholds(
    columns: Sequence[Column], feature: NDArray[np.integer], last_left: Floats
) -> Floats:
    """Half a step above the last code that goes left: where the real feature rounds upwards."""
    scale, offset = np.array([(column.scale, column.offset) for column in columns]).T
    return np.asarray((last_left + 0.5) * scale[feature] + offset[feature])


def _joined(trees: Iterable[_Tree], columns: Sequence[Column]) -> FloatTrees:
    roots, parts = [0], []
    for tree in trees:
        order = level_order(tree.left, tree.right)
        branch = tree.left[order] >= 0
        feature = np.where(branch, tree.feature[order], -1)
        value = np.where(
            branch, real_thresholds(columns, feature, tree.last_left[order]), tree.leaf[order]
        )
        child = np.where(branch, roots[-1] + 2 * np.cumsum(branch) - 1, 0)
        parts.append((feature.astype(np.int32), value, child.astype(np.int32)))
        roots.append(roots[-1] + len(order))
    return FloatTrees(
        np.array(roots[:-1], np.int32), *map(np.concatenate, zip(*parts, strict=True))
    )


def balanced_rows(
    settings: StageSettings, labels: NDArray[np.integer], rng: np.random.Generator
) -> tuple[NDArray[np.intp], int]:
    """Undersample: the rows to keep, and the size that SMOTE should raise each class to."""
    counts = np.bincount(labels)
    counts = counts[counts > 0]
    target = min(settings.samples, int(counts.max(initial=0)))
    if (
        settings.balance == "smote"
        and settings.classifier == "forest"
        and 0 < target < settings.samples
    ):
        # The published forest raises one class and lowers the other. With fewer pixels than it
        # had, the two still meet in between.
        target = math.isqrt(int(counts.min()) * int(counts.max()))
    kept = [rng.permutation(np.flatnonzero(labels == k))[:target] for k in np.unique(labels)]
    return np.sort(np.concatenate([np.zeros(0, np.intp), *kept])), target


def fit(
    settings: StageSettings, codes: Codes, labels: NDArray[np.integer], count: int, seed: int
) -> Fitted:
    """Balance the classes and fit."""
    from sklearn.utils.class_weight import compute_sample_weight

    rows, target = balanced_rows(settings, labels, np.random.default_rng(seed))
    seen, y = np.unique(labels[rows], return_inverse=True)
    if len(seen) < 2:
        return Fitted(settings, None, seen, count)
    x = codes[rows].astype(np.float32)
    if settings.balance == "smote":
        x, y = _smote(x, y, target, seed)
    grow = _grow_forest if settings.classifier == "forest" else boost
    weights = compute_sample_weight("balanced", y) if np.ptp(np.bincount(y)) else None
    return Fitted(settings, grow(settings, x, y, weights, seed), seen, count)


def _smote(x: Any, y: Any, target: int, seed: int) -> tuple[Any, Any]:
    from imblearn.over_sampling import SMOTE

    counts = np.bincount(y)
    short = {k: target for k, count in enumerate(counts) if 1 < count < target}
    if not short:
        return x, y
    neighbours = min(5, min(counts[k] for k in short) - 1)
    with task("Raising rare classes with SMOTE"):
        smote = SMOTE(sampling_strategy=short, k_neighbors=int(neighbours), random_state=seed)
        x, y = smote.fit_resample(x, y)
    return np.round(x), y  # whole codes, as in flight


def _grow_forest(settings: StageSettings, x: Any, y: Any, weights: Any, seed: int) -> Any:
    from sklearn.ensemble import RandomForestClassifier

    forest = RandomForestClassifier(
        max_depth=settings.depth or None,
        min_samples_leaf=min(settings.min_samples_leaf, max(len(y) // 50, 1)),
        # The published inputs are the features and their logarithms. A tree splits both alike,
        # so all that the copies change is how many columns each split tries.
        max_features=min(math.isqrt(2 * x.shape[1]), x.shape[1]),
        random_state=seed,
        n_jobs=usable_cores(),
        warm_start=True,
    )
    step = max(_TREES_A_STEP, usable_cores())
    sizes = [*range(step, settings.trees, step), settings.trees]
    with task("Growing the forest", len(sizes)) as advance:
        for size in sizes:
            forest.set_params(n_estimators=size).fit(x, y, weights)
            advance()
    return forest.set_params(n_jobs=1)


def boost(settings: StageSettings, x: Any, y: Any, weights: Any, seed: int) -> Any:
    from xgboost import XGBClassifier

    shared = (
        "learning_rate",
        "gamma",
        "colsample_bytree",
        "colsample_bynode",
        "reg_alpha",
        "reg_lambda",
    )
    booster = XGBClassifier(
        n_estimators=settings.trees,
        max_depth=settings.depth,
        # A small training set must still be able to split.
        min_child_weight=min(settings.min_child_weight, len(y) / 200),
        importance_type="total_gain",
        random_state=seed,
        n_jobs=usable_cores(),
        **settings.model_dump(include=set(shared)),
    )
    return booster.fit(x, y, sample_weight=weights)
