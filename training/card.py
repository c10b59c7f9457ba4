"""The record that a model keeps of its training: metrics, maps and provenance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..edge import FlightModel
from ..edge.modelfile import array_bytes
from ..export.target import ensembles
from ..export.vectors import SAMPLE
from ..firmware_sim.feed import Feed
from ..scenes import Grid, Window
from ..scenes.labels import UNLABELLED
from .dataset import Dataset
from .fidelity import Fidelity
from .learners import probabilities
from .metrics import confusion, probability_metrics, summary
from .provenance import provenance
from .study import Choice, Study
from .survey import Labelled
from .validation import Learner, Task, Validation

_PREVIEW = (1024, 1536)
_SLOW_PREVIEW = (384, 512)
_SAMPLE = (128, 1024)


def stage_metrics(
    task: Task, data: Dataset, features: Sequence[str], result: Validation, fitted: Learner
) -> dict[str, Any]:
    """Everything that the published evaluation lists, from held-out folds."""
    truth, folds = task.targets[task.applies], data.folds[task.applies]
    weights = data.weights[task.applies]
    scores, count = result.scores[:, task.applies], len(task.classes)
    found = result.rule.answer(scores)
    matrices = [
        confusion(truth[folds == k], found[folds == k], count, weights[folds == k])
        for k in range(data.survey.folds)
    ]
    return {
        **summary(np.sum(matrices, 0), task.classes),
        **probability_metrics(truth, probabilities(task.settings.classifier, scores), weights),
        "classifier": task.settings.classifier,
        **fitted.record(),
        "smoothing": result.rule.smoothing,
        "threshold": result.rule.threshold,
        "folds": [summary(matrix, task.classes) for matrix in matrices],
        "features": list(features),
        "permutation_importance": result.permutation.tolist(),
    }


def held_out_maps(data: Dataset, found: NDArray[np.uint8]) -> dict[str, bytes]:
    """The truth and the held-out classes of the scene with the most deposit."""
    index, window = _showcase(data, _PREVIEW)
    maps = np.full((2, *window.shape), UNLABELLED, np.uint8)
    ends = np.cumsum([known.sum() for known in data.known])
    for tile, known, end in zip(data.survey.tiles, data.known, ends, strict=True):
        y, x = np.nonzero(known) + np.array(
            [[tile.window.top - window.top], [tile.window.left - window.left]]
        )
        inside = (
            (tile.scene == index)
            & (y >= 0)
            & (y < window.shape[0])
            & (x >= 0)
            & (x < window.shape[1])
        )
        pixels = np.arange(end - len(y), end)[inside]
        maps[:, y[inside], x[inside]] = data.labels[pixels], found[pixels]
    return {"maps/held_out.npy": array_bytes(maps)}


def _around(grid: Grid, centre: tuple[float, float], most: tuple[int, int]) -> Window:
    ends: list[int] = []
    for size, middle, side in zip((grid.rows, grid.columns), centre, most, strict=True):
        start = max(min(round(middle - side / 2), size - side), 0)
        ends += [start, min(start + side, size)]
    return Window(*ends)


def _showcase(data: Dataset, most: tuple[int, int]) -> tuple[int, Window]:
    """The scene with the most deposit, and a window around its most mixed tile."""
    tiles = data.survey.tiles
    index = int(np.bincount([t.scene for t in tiles], [t.counts[1:].sum() for t in tiles]).argmax())
    tile = max((t for t in tiles if t.scene == index), key=lambda t: np.sqrt(t.counts).sum())
    centre = (tile.window.top + tile.window.bottom) / 2, (tile.window.left + tile.window.right) / 2
    return index, _around(data.survey.scenes[index].scene.grid, centre, most)


def quantisation(
    model: FlightModel, data: Dataset, tests: Sequence[Labelled]
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Fixed point against float on the test scenes, or else on part of a training scene."""
    quick = all(trees.unrollable for trees in ensembles(model.graph).values())
    index, window = _showcase(data, _PREVIEW if quick else _SLOW_PREVIEW)
    shown = tests[0] if tests else data.survey.scenes[index]
    grid, fidelity = shown.scene.grid, Fidelity(model)
    if tests:
        window = _around(grid, (grid.rows / 2, grid.columns / 2), _PREVIEW)
    maps = np.empty((3, *window.shape), np.uint8)
    maps[0] = shown.labels(window)
    for strip, *classes in fidelity.maps(shown.scene, shown.labels, None if tests else window):
        rows = np.arange(max(strip.top, window.top), min(strip.bottom, window.bottom))
        columns = slice(window.left - strip.left, window.right - strip.left)
        maps[1:, rows - window.top] = np.array(classes)[:, rows - strip.top, columns]
    for item in tests[1:]:
        fidelity.add(item.scene, item.labels)

    words = Feed(model.sensor, shown.scene).words(window)[len(model.sensor.bands) - 1]
    grey = np.minimum(words / max(np.percentile(words, 99), 1), 1) * 63
    source = Feed(model.sensor, data.survey.scenes[index].scene)
    files = {
        "maps/classes.npy": array_bytes(maps),
        "maps/backscatter.npy": array_bytes(grey.astype(np.uint8)),
        SAMPLE: array_bytes(source.words(_showcase(data, _SAMPLE)[1])),
    }
    names = [item.scene.files[0].name for item in tests or [shown]]
    return {**fidelity.result(), "on": "test" if tests else "training", "scenes": names}, files


def origin(study: Study, choice: Choice) -> dict[str, Any]:
    plan, stages = (
        study.recipe.plan,
        dict(zip(study.recipe.plan.stages, choice.stages, strict=True)),
    )
    settings = {
        **plan.model_dump(mode="json", include={"features", "validation"}),
        **{name: stage.model_dump(mode="json") for name, stage in stages.items()},
        "feature_bits": choice.bits,
    }
    files = (path for item in study.scenes + study.tests for path in item.files)
    packages = ["imbalanced-learn", "xgboost", "xgboost-cpu"]
    packages += ["torch"] * any(stage.classifier == "cnn" for stage in choice.stages)
    return {**provenance(study.recipe, files, settings, packages), "preset": plan.preset}
