"""The record that a model keeps of its training: metrics, maps and provenance."""

from collections.abc import Sequence
from typing import NotRequired, cast

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypedDict

from ...edge import FlightModel
from ...edge.modelfile import array_bytes
from ...export.job import ensembles
from ...export.vectors import SAMPLE
from ...firmware_sim.inputs.words import SceneWords
from ...scenes import Grid, Window
from ...scenes.raster.maps import UNLABELLED
from ..cards import (
    Card,
    FixedPointCost,
    FoldSpread,
    LearningCurve,
    ProbabilityScores,
    Provenance,
    Scores,
)
from ..evaluation.metrics import deviation, fold_matrices, fold_spread, probability_metrics, summary
from ..evaluation.quantisation_error import QuantisationError
from ..provenance import provenance
from ..recipes import Labelled
from ..trees.fitting import probabilities
from .cross_validation import Learner, Task, Validation
from .dataset import Dataset
from .reference import TextureReference
from .search.pruning import TrialRecord
from .training_data import Hyperparameters, TrainingData

HELD_OUT = "maps/held_out.npy"
_PREVIEW = (1024, 1536)
_SLOW_PREVIEW = (384, 512)
_SAMPLE = (128, 1024)


class Importance(TypedDict):
    """The F1 that shuffling each feature loses, with its standard deviations."""

    repeats: int
    mean: list[float]
    over_repeats: list[float]
    over_folds: list[float]


class StageScores(Scores, ProbabilityScores, total=False):
    """`weights` and `learning` are of a network; `trees`, `depths` and impurity of trees.

    `permutation_importance` is in accuracy. `smoothing` counts cells.
    """

    classifier: str
    trees: int
    depths: list[int]
    impurity_importance: list[float]
    weights: int
    learning: list[LearningCurve]
    smoothing: int
    threshold: float
    folds: list[Scores]
    features: list[str]
    permutation_importance: list[float]
    permutation_f1: Importance
    spread: FoldSpread


class FoldValidation(TypedDict):
    by: str
    folds: int
    block: int
    pixels: list[int]
    stages: dict[str, StageScores]
    overall: NotRequired[Scores]
    spread: NotRequired[FoldSpread]


class TextureCard(Card):
    validation: FoldValidation
    selection: list[TrialRecord]


def stage_metrics(
    task: Task, data: Dataset, features: Sequence[str], result: Validation, fitted: Learner
) -> StageScores:
    """Everything that the published evaluation lists, from held-out folds."""
    truth, folds = task.targets[task.applies], data.folds[task.applies]
    weights = data.weights[task.applies]
    scores, count = result.scores[:, task.applies], len(task.classes)
    found = result.rule.answer(scores)
    matrices = fold_matrices(folds, truth, found, count, weights, data.split.count)
    shares, (accuracy, f1) = probabilities(task.settings.classifier, scores), result.permutation.T
    by_fold = [
        probability_metrics(truth[held], shares[:, held], weights[held], partial=True)
        for held in (folds == fold for fold in np.unique(folds))
    ]
    return {
        **summary(np.sum(matrices, 0), task.classes),
        **probability_metrics(truth, shares, weights),
        "classifier": task.settings.classifier,
        **cast(StageScores, fitted.record()),
        "smoothing": result.rule.smoothing,
        "threshold": result.rule.threshold,
        "folds": [summary(matrix, task.classes) for matrix in matrices],
        "spread": fold_spread(matrices, by_fold),
        "features": list(features),
        "permutation_importance": accuracy.mean((0, 2)).tolist(),
        "permutation_f1": {
            "repeats": len(f1),
            "mean": f1.mean((0, 2)).tolist(),
            "over_repeats": deviation(f1.mean(2)).tolist(),
            "over_folds": deviation(f1.mean(0).T).tolist(),
        },
    }


def held_out_maps(data: Dataset, found: NDArray[np.uint8]) -> dict[str, bytes]:
    """The truth and the held-out classes of the scene with the most deposit."""
    index, window = _showcase(data, _PREVIEW)
    item, held = data.split.scenes[index], np.full(window.shape, UNLABELLED, np.uint8)
    for k, tile in enumerate(data.split.tiles):
        if tile.scene == index:
            y, x = np.indices(tile.window.shape)
            y, x = y + tile.window.top - window.top, x + tile.window.left - window.left
            inside = (y >= 0) & (y < window.shape[0]) & (x >= 0) & (x < window.shape[1])
            held[y[inside], x[inside]] = data.painted(k, found)[inside]
    maps = np.array([item.labels(window), held])
    maps[:, (maps == UNLABELLED).any(0) | np.isnan(item.scene.amplitude(window)[0])] = UNLABELLED
    return {HELD_OUT: array_bytes(maps)}


def _around(grid: Grid, centre: tuple[float, float], most: tuple[int, int]) -> Window:
    ends: list[int] = []
    for size, middle, side in zip((grid.rows, grid.columns), centre, most, strict=True):
        start = max(min(round(middle - side / 2), size - side), 0)
        ends += [start, min(start + side, size)]
    return Window(*ends)


def _showcase(data: Dataset, most: tuple[int, int]) -> tuple[int, Window]:
    """The scene with the most deposit, and a window around its most mixed tile."""
    tiles = data.split.tiles
    index = int(np.bincount([t.scene for t in tiles], [t.counts[1:].sum() for t in tiles]).argmax())
    tile = max((t for t in tiles if t.scene == index), key=lambda t: np.sqrt(t.counts).sum())
    centre = (tile.window.top + tile.window.bottom) / 2, (tile.window.left + tile.window.right) / 2
    return index, _around(data.split.scenes[index].scene.grid, centre, most)


def quantisation(
    model: FlightModel, reference: TextureReference, data: Dataset, tests: Sequence[Labelled]
) -> tuple[FixedPointCost, dict[str, bytes]]:
    """Fixed point against float on the test scenes, or else on part of a training scene."""
    quick = all(trees.unrollable for trees in ensembles(model.graph).values())
    index, window = _showcase(data, _PREVIEW if quick else _SLOW_PREVIEW)
    shown = tests[0] if tests else data.split.scenes[index]
    grid, error = shown.scene.grid, QuantisationError(model, reference)
    if tests:
        window = _around(grid, (grid.rows / 2, grid.columns / 2), _PREVIEW)
    maps = np.empty((3, *window.shape), np.uint8)
    maps[0] = shown.labels(window)
    for strip, *classes in error.maps(shown.scene, shown.labels, None if tests else window):
        rows = np.arange(max(strip.top, window.top), min(strip.bottom, window.bottom))
        columns = slice(window.left - strip.left, window.right - strip.left)
        maps[1:, rows - window.top] = np.array(classes)[:, rows - strip.top, columns]
    for item in tests[1:]:
        error.add(item.scene, item.labels)

    words = SceneWords(model.sensor, shown.scene).words(window)[len(model.sensor.bands) - 1]
    grey = np.minimum(words / max(np.percentile(words, 99), 1), 1) * 63
    source = SceneWords(model.sensor, data.split.scenes[index].scene)
    files = {
        "maps/classes.npy": array_bytes(maps),
        "maps/backscatter.npy": array_bytes(grey.astype(np.uint8)),
        SAMPLE: array_bytes(source.words(_showcase(data, _SAMPLE)[1])),
    }
    names = [item.scene.files[0].name for item in tests or [shown]]
    return {**error.result(), "on": "test" if tests else "training", "scenes": names}, files


def origin(training: TrainingData, choice: Hyperparameters) -> Provenance:
    plan = training.recipe.plan
    stages = dict(zip(plan.stages, choice.stages, strict=True))
    settings = {
        **plan.model_dump(mode="json", include={"features", "validation"}),
        **{name: stage.model_dump(mode="json") for name, stage in stages.items()},
        "feature_bits": choice.bits,
    }
    files = (path for item in training.scenes + training.tests for path in item.files)
    packages = ["imbalanced-learn", "xgboost", "xgboost-cpu"]
    packages += ["torch"] * any(stage.classifier == "cnn" for stage in choice.stages)
    return {**provenance(training.recipe, files, settings, packages), "preset": plan.preset}
