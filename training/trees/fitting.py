"""Fitting a stage with scikit-learn or XGBoost, and reading its trees back out."""

import json
import math
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...firmware_sim.runtime.progress import task
from ...firmware_sim.runtime.toolchain import usable_cores
from ...scenes.grid import Floats
from ..classifier import LIMITS, StageSettings
from .ensemble import Conventions, Forest, Tree, last_left

Codes = NDArray[np.unsignedinteger]
Scales = Mapping[str, tuple[float, float]]
"""For each feature, the scale and the offset that turn its code into real units."""
_TREES_A_STEP = 10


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
                shares = np.concatenate(list(pool.map(self._votes, parts)))
            full[self.seen] = shares.T - 0.5
        else:
            margin = self.estimator.predict(codes, output_margin=True).T
            full[self.seen] = margin if margin.ndim > 1 else [-margin, margin]
        return full[1:] if self.count == 2 else full

    def _votes(self, codes: NDArray[Any]) -> NDArray[Any]:
        """The forest's own `predict_proba` changes the warning filters, which threads share."""
        rows, trees = codes.astype(np.float32), self.estimator.estimators_
        return np.asarray(sum(x.predict_proba(rows, check_input=False) for x in trees) / len(trees))

    def in_real_units(self, scales: Scales) -> tuple[tuple[Forest, ...], tuple[float, ...]]:
        """The trees of each score, and its bias."""
        forests, boosted = [], self.settings.classifier != "forest"
        for k in [1] if self.count == 2 else range(self.count):
            x = Forest.of(self._trees(k), "01", [*scales], Conventions(), [0])
            limits = real_thresholds(scales, x.feature, last_left(x.threshold, boosted))
            value = np.where(x.feature >= 0, limits, x.leaves[:, 0])
            forests.append(Forest.unpacked(x.roots, x.feature, value, x.child))
        # XGBoost's base score is fitted, and its stored form varies by version, so it is measured.
        origin = np.array([[offset for _, offset in scales.values()]])
        given = self.scores(np.zeros((1, len(scales)), np.uint8))[:, 0]
        gaps = (s - x.scores(origin).item() for s, x in zip(given, forests, strict=True))
        return tuple(forests), tuple(float(gap) if boosted else 0.0 for gap in gaps)

    def _trees(self, k: int) -> Iterable[Tree]:
        from .from_sklearn import sklearn_tree, vote_shares
        from .from_xgboost import boosted_trees

        if self.settings.classifier == "forest":
            members = self.estimator.estimators_
            return (sklearn_tree(x, (vote_shares(x)[:, [k]] - 0.5) / len(members)) for x in members)
        saved = json.loads(self.estimator.get_booster().save_raw("json"))
        trees = boosted_trees(saved["learner"]["gradient_booster"], np.float64)
        return (tree._replace(first=0) for tree in trees if self.count == 2 or tree.first == k)

    def record(self) -> dict[str, Any]:
        if self.settings.classifier == "forest":
            depths = [member.get_depth() for member in self.estimator.estimators_]
        else:
            dumps = self.estimator.get_booster().get_dump()
            depths = [max(line.count("\t") for line in dump.splitlines()) for dump in dumps]
        importance = self.estimator.feature_importances_.astype(float).tolist()
        return {"trees": self.settings.trees, "depths": depths, "impurity_importance": importance}


def real_thresholds(scales: Scales, feature: NDArray[np.integer], codes: Floats) -> Floats:
    """Half a step above the last code that goes left: where the real feature rounds upwards."""
    scale, offset = np.array([*scales.values()]).T
    return np.asarray((codes + 0.5) * scale[feature] + offset[feature])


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

    shared = ("learning_rate", "gamma", "reg_alpha", "reg_lambda")
    booster = XGBClassifier(
        n_estimators=settings.trees,
        max_depth=settings.depth,
        # A small training set must still be able to split.
        min_child_weight=min(settings.min_child_weight, len(y) / 200),
        importance_type="total_gain",
        random_state=seed,
        n_jobs=usable_cores(),
        **settings.model_dump(include={*shared, "colsample_bytree", "colsample_bynode"}),
    )
    return booster.fit(x, y, sample_weight=weights)
