"""Spatial k-fold validation of one stage, which also chooses its smoothing and threshold."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from ...edge import Builder
from ...firmware_sim.engines.registry import default_engine
from ...firmware_sim.runtime.progress import track
from ...scenes.grid import Floats
from ..classifier import LIMITS, StageSettings
from ..evaluation.metrics import confusion, f1_scores
from ..networks.checkpoints import Checkpoints
from ..trees.fitting import Codes, Fitted, balanced_rows, fit
from .cnn import FittedNetwork, fit_network
from .dataset import Dataset
from .quantise import quantise_stage
from .recipe import TexturePlan
from .reference import Rule, Stage, scales_of

_WIDER_MUST_GAIN = 0.002
_FINE_LEAF_BITS = 6
"""Leaves this wide score as the float ones do, so validation need not round them."""
_THRESHOLDS = 81
_SCORED_AT_ONCE = 2**18
_PERMUTED = 4000
"""The samples of each class, over all folds, on which features are shuffled."""
REPEATS = 10
Learner = Fitted | FittedNetwork


@dataclass(frozen=True, eq=False)
class Task:
    """What a stage learns: a class of `classes` for each entry of the dataset that `applies`."""

    name: str
    settings: StageSettings
    classes: tuple[str, ...]
    applies: NDArray[np.bool_]
    targets: NDArray[np.integer]
    seed: int
    checkpoints: Checkpoints

    def table(self, data: Dataset, rows: NDArray[np.integer], features: Sequence[str]) -> Codes:
        """What the classifier takes for each row: its codes, or those of its window."""
        if self.settings.classifier == "cnn":
            return data.windows(rows, features, self.settings.rim)
        return data.table(rows, features)

    def fit(self, data: Dataset, features: Sequence[str], without: int | None = None) -> Learner:
        """Fit on every cell, or on those whose windows do not touch the fold `without`."""
        chosen = self.applies & data.leads
        if without is not None:
            chosen &= data.near >> without & 1 == 0
        if self.settings.classifier != "cnn" or not chosen.any():
            table = data.table(data.rows[chosen], features)
            return fit(self.settings, table, self.targets[chosen], len(self.classes), self.seed)
        pixels, rng = np.flatnonzero(chosen), np.random.default_rng(self.seed)
        pixels = pixels[balanced_rows(self.settings, self.targets[pixels], rng)[0]]
        return fit_network(
            self.settings,
            scales_of(data.columns, features),
            self.table(data, data.rows[pixels], features),
            self.targets[pixels],
            self.classes,
            title=self.name if without is None else f"{self.name} without fold {without + 1}",
            seed=self.seed,
            checkpoints=self.checkpoints,
            rounded=without is None,
        )

    def stage(self, data: Dataset, features: Sequence[str], fitted: Learner, rule: Rule) -> Stage:
        about = self.name, self.settings.classifier, tuple(features)
        if isinstance(fitted, FittedNetwork):
            return Stage(*about, (), (), rule, 0, fitted.network, fitted.integer)
        trees = fitted.in_real_units(scales_of(data.columns, features))
        return Stage(*about, *trees, rule, self.settings.leaf_bits)

    def f1(self, matrices: Floats) -> Floats:
        """Mean F1 from confusion matrices. A detector gets no credit for the background."""
        return np.asarray(f1_scores(matrices)[..., int(self.name == "detect") :].mean(-1))


def tasks_of(
    plan: TexturePlan, stages: Sequence[StageSettings], data: Dataset, checkpoints: Checkpoints
) -> list[Task]:
    shared = plan.seed, checkpoints
    everywhere, deposit = np.ones(len(data.labels), bool), data.labels > 0
    if len(stages) == 1:
        return [Task("detect", stages[0], plan.classes, everywhere, data.labels, *shared)]
    either = (plan.classes[0], "deposit")
    return [
        Task("detect", stages[0], either, everywhere, deposit.astype(np.uint8), *shared),
        Task("identify", stages[1], plan.classes[1:], deposit, data.labels - deposit, *shared),
    ]


@dataclass(frozen=True, eq=False)
class Validation:
    """`scores` are smoothed, and each comes from a model that did not see the pixel's fold.

    `permutation` is what shuffling loses, as (folds, features, repeats, accuracy and F1).
    """

    rule: Rule
    f1: float
    scores: Floats
    permutation: Floats


def validate(
    task: Task, data: Dataset, features: Sequence[str], *, permute: bool = False
) -> Validation:
    count, limit = len(task.classes), LIMITS[task.settings.classifier]
    raw = np.zeros((1 if count == 2 else count, len(data.codes)))
    drops: dict[int, list[Floats]] = defaultdict(list)
    for fold in track(range(data.split.count), f"Validating {task.name}"):
        fitted, rows = task.fit(data, features, fold), data.fold_rows(fold)
        if isinstance(fitted, FittedNetwork):
            rim = [(0, 0), *[(task.settings.rim,) * 2] * 2]
            tiles = (np.pad(fitted.planes(x[None])[0], rim) for x in data.planes(fold, features))
            raw[:, rows] = np.concatenate([tile.reshape(len(raw), -1) for tile in tiles], 1)
        elif task.settings.leaf_bits < _FINE_LEAF_BITS and len(fitted.seen) == count:
            raw[:, rows] = _flown(task, data, features, fitted, data.table(rows, features))
        else:
            for part in np.array_split(rows, -(-len(rows) // _SCORED_AT_ONCE)):
                raw[:, part] = fitted.scores(data.table(part, features))
        if permute and np.any(held := task.applies & data.leads & (data.folds == fold)):
            drops[len(np.unique(task.targets[held]))].append(
                permutation_drops(task, data, features, fitted, held)
            )
    # A fold that lacks a class says little of its F1, so it counts only if they all do.
    permutation = np.array(drops[max(drops)] if drops else [])

    def smoothed(side: int) -> Validation:
        scores = data.smoothed(raw, Rule(limit, side))
        rule, f1 = _best_rule(task, Rule(limit, side), scores[:, task.applies], data.weights)
        return Validation(rule, f1, scores, permutation)

    return reduce(
        lambda best, wider: wider if wider.f1 > best.f1 + _WIDER_MUST_GAIN else best,
        map(smoothed, sorted(task.settings.smoothing)),
    )


def _flown(
    task: Task, data: Dataset, features: Sequence[str], fitted: Fitted, codes: Codes
) -> Floats:
    """The scores with rounded leaves."""
    stage, builder = (
        task.stage(data, features, fitted, Rule(LIMITS[task.settings.classifier])),
        Builder(),
    )
    head = quantise_stage(stage, data.columns)
    inputs = [builder.input(name, 0, data.columns[name].coding.top) for name in features]
    sums = {f"sum{k}": builder.trees(inputs, trees) for k, trees in enumerate(head.ensembles)}
    outputs = default_engine(builder.finish(**sums)).run(codes.T[:, None])
    votes = np.concatenate(list(outputs.values())) + np.array(head.biases)[:, None]
    return np.asarray(votes * head.step)


def _best_rule(task: Task, rule: Rule, scores: Floats, weights: Floats) -> tuple[Rule, float]:
    truth, weights = task.targets[task.applies], weights[task.applies]
    if len(scores) > 1 or not task.settings.tune_threshold:
        matrix = confusion(truth, rule.answer(scores), len(task.classes), weights)
        return rule, float(task.f1(matrix))
    thresholds = np.linspace(-0.8, 0.8, _THRESHOLDS) * rule.limit
    passed = np.clip(np.ceil((scores[0] - thresholds[0]) / np.diff(thresholds)[0]), 0, _THRESHOLDS)
    counts = confusion(truth, passed.astype(np.intp), _THRESHOLDS + 1, weights)[:2]
    below = np.cumsum(counts, 1)[:, :-1].T
    f1s = task.f1(np.stack([below, counts.sum(1) - below], -1))
    # The middle of the plateau carries over to new scenes better than its highest bump.
    good = np.flatnonzero(f1s >= f1s.max() - _WIDER_MUST_GAIN)
    pick = good[len(good) // 2]
    return Rule(rule.limit, rule.smoothing, round(float(thresholds[pick]), 6)), float(f1s[pick])


def permutation_drops(
    task: Task, data: Dataset, features: Sequence[str], fitted: Learner, held: NDArray[np.bool_]
) -> Floats:
    """What each shuffle of each feature loses, before smoothing, on a balanced held-out sample."""
    rng, count = np.random.default_rng(task.seed), len(task.classes)
    groups = (np.flatnonzero(held & (task.targets == k)) for k in range(count))
    picks = [rng.permutation(group)[: _PERMUTED // data.split.count] for group in groups]
    weights = np.concatenate([np.ones(len(pick)) / max(len(pick), 1) for pick in picks])
    entries = np.concatenate(picks)
    table, truth = task.table(data, data.rows[entries], features), task.targets[entries]

    def scored(copies: Codes) -> Floats:
        answers = Rule(0).answer(fitted.scores(np.concatenate(copies))).reshape(len(copies), -1)
        matrices = np.array([confusion(truth, found, count, weights) for found in answers])
        return np.stack([np.trace(matrices, 0, 1, 2) / weights.sum(), task.f1(matrices)], 1)

    def shuffled(feature: int) -> Codes:
        copies = np.repeat(table[None], REPEATS, 0)
        copies[:, :, feature] = [rng.permutation(table[:, feature]) for _ in range(REPEATS)]
        return copies

    whole = scored(table[None])
    return np.array([whole - scored(shuffled(k)) for k in range(len(features))])
