"""Spatial k-fold validation of one stage, which also chooses its smoothing and threshold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..firmware_sim.progress import track
from ..scenes.grid import Floats
from .dataset import Dataset
from .float_model import Rule, Stage
from .learners import LIMITS, Fitted, fit
from .metrics import confusion, f1_scores
from .recipe import Plan, StageSettings

_WIDER_MUST_GAIN = 0.002
_THRESHOLDS = 81
_PERMUTED_PIXELS = 2000


@dataclass(frozen=True, eq=False)
class Task:
    """What a stage learns: a class of `classes` for each labelled pixel that `applies`."""

    name: str
    settings: StageSettings
    classes: tuple[str, ...]
    applies: NDArray[np.bool_]
    targets: NDArray[np.integer]
    seed: int

    def fit(self, data: Dataset, features: Sequence[str], without: int | None = None) -> Fitted:
        """Fit on every pixel, or on those whose windows do not touch the fold `without`."""
        chosen = self.applies if without is None else self.applies & (data.near >> without & 1 == 0)
        table = data.table(data.rows[chosen], features)
        return fit(self.settings, table, self.targets[chosen], len(self.classes), self.seed)

    def stage(self, data: Dataset, features: Sequence[str], fitted: Fitted, rule: Rule) -> Stage:
        return fitted.stage(self.name, [data.columns[name] for name in features], rule)

    def merit(self, matrices: Floats) -> Floats:
        """Mean F1 from confusion matrices. Finding the background is no merit in a detector."""
        return np.asarray(f1_scores(matrices)[..., int(self.name == "detect") :].mean(-1))


def tasks_of(plan: Plan, data: Dataset) -> list[Task]:
    everywhere, deposit = np.ones(len(data.labels), bool), data.labels > 0
    if "identify" not in plan.stages:
        return [Task("detect", plan.detect, plan.classes, everywhere, data.labels, plan.seed)]
    either = (plan.classes[0], "deposit")
    return [
        Task("detect", plan.detect, either, everywhere, deposit.astype(np.uint8), plan.seed),
        Task(
            "identify", plan.identify, plan.classes[1:], deposit, data.labels - deposit, plan.seed
        ),
    ]


@dataclass(frozen=True, eq=False)
class Validation:
    """`scores` are smoothed, and each comes from a model that did not see the pixel's fold."""

    rule: Rule
    merit: float
    scores: Floats
    permutation: Floats


def validate(
    task: Task, data: Dataset, features: Sequence[str], *, permute: bool = False
) -> Validation:
    count, limit = len(task.classes), LIMITS[task.settings.classifier]
    raw, drops = np.zeros((1 if count == 2 else count, len(data.codes))), []
    for fold in track(range(data.survey.folds), f"Validating {task.name}"):
        fitted, rows = task.fit(data, features, fold), data.fold_rows(fold)
        raw[:, rows] = fitted.scores(data.table(rows, features))
        if permute and np.any(held := task.applies & (data.folds == fold)):
            drops.append(_permutation_drops(task, data, features, fitted, held))
    permutation = np.mean(drops, 0) if drops else np.zeros(len(features))
    best = None
    for side in sorted(task.settings.smoothing):
        scores = data.smoothed(raw, Rule(limit, side))
        rule, merit = _best_rule(task, Rule(limit, side), scores[:, task.applies], data.weights)
        if best is None or merit > best.merit + _WIDER_MUST_GAIN:
            best = Validation(rule, merit, scores, permutation)
    assert best is not None
    return best


def _best_rule(task: Task, rule: Rule, scores: Floats, weights: Floats) -> tuple[Rule, float]:
    truth, weights = task.targets[task.applies], weights[task.applies]
    if len(scores) > 1 or not task.settings.tune_threshold:
        matrix = confusion(truth, rule.answer(scores), len(task.classes), weights)
        return rule, float(task.merit(matrix))
    thresholds = np.linspace(-0.8, 0.8, _THRESHOLDS) * rule.limit
    passed = np.clip(np.ceil((scores[0] - thresholds[0]) / np.diff(thresholds)[0]), 0, _THRESHOLDS)
    counts = confusion(truth, passed.astype(np.intp), _THRESHOLDS + 1, weights)[:2]
    below = np.cumsum(counts, 1)[:, :-1].T
    merits = task.merit(np.stack([below, counts.sum(1) - below], -1))
    # The middle of the plateau carries over to new scenes better than its highest bump.
    good = np.flatnonzero(merits >= merits.max() - _WIDER_MUST_GAIN)
    pick = good[len(good) // 2]
    return Rule(rule.limit, rule.smoothing, round(float(thresholds[pick]), 6)), float(merits[pick])


def _permutation_drops(
    task: Task, data: Dataset, features: Sequence[str], fitted: Fitted, held: NDArray[np.bool_]
) -> Floats:
    """The accuracy lost by shuffling each feature, on a balanced sample of a held-out fold."""
    rng = np.random.default_rng(task.seed)
    groups = (np.flatnonzero(held & (task.targets == k)) for k in range(len(task.classes)))
    pixels = np.concatenate([rng.permutation(group)[:_PERMUTED_PIXELS] for group in groups])
    tables = np.repeat(data.table(data.rows[pixels], features)[None], len(features) + 1, 0)
    for k in range(len(features)):
        tables[k + 1, :, k] = rng.permutation(tables[0, :, k])
    answers = Rule(0).answer(fitted.scores(tables.reshape(-1, len(features))))
    accuracy = np.mean(answers.reshape(len(tables), -1) == task.targets[pixels], 1)
    return np.asarray(accuracy[0] - accuracy[1:])
