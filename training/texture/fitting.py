"""Training the texture method, from a recipe to a flight model."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...edge import FlightModel, InputError
from ...export.onnx import FLOAT_MODELS
from ...firmware_sim.cost.devices import find_device
from ...firmware_sim.runtime.progress import task as step
from ..evaluation.metrics import fold_matrices, fold_spread, summary
from ..networks.checkpoints import Checkpoints
from ..recipes import Recipe
from ..trees.fitting import Fitted
from ..trees.to_onnx import MOST_NODES, float_onnx
from . import model_card
from .cross_validation import Task, validate
from .dataset import Dataset
from .quantise import quantise
from .recipe import TexturePlan
from .reference import Stage, TextureReference, combined, reference_of, scales_of
from .search.pruning import Search, TrialRecord
from .training_data import Hyperparameters, TrainingData

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _Trained:
    """A stage, with its metrics, its float ONNX file and, if new, its held-out answers."""

    stage: Stage
    metrics: model_card.StageScores
    files: Mapping[str, bytes]
    answers: NDArray[np.intp] | None = None


def fit(recipe: Recipe[TexturePlan], checkpoints: Checkpoints) -> FlightModel:
    plan, device = recipe.plan, find_device(recipe.plan.device)
    training = TrainingData(recipe, checkpoints=checkpoints)
    if not plan.features.prune:
        return finished(training, training.written)
    search = Search(training, device, plan.width, plan.device_share)
    start = search.as_written() if plan.features.prune == "to-fit" else search.pruned()
    return finished(training, search.fitted(start).choice, search.log())


def retrained(
    recipe: Recipe[TexturePlan],
    checkpoints: Checkpoints,
    base: FlightModel | None,
    only: str | None,
) -> FlightModel:
    plan = recipe.plan
    if base is None or only not in plan.stages:
        raise InputError(
            f"{recipe.path}: to fit one stage again, give --base MODEL "
            f"and --only {' or '.join(plan.stages)}"
        )
    stages = {stage.name: stage for stage in reference_of(base).stages}
    if (base.classes, base.sensor.bands, [*stages]) != (plan.classes, plan.bands, [*plan.stages]):
        raise InputError(
            f"{recipe.path}: its classes or bands are not the base model's; match them"
        )
    kept = {
        name: _Trained(
            stage,
            base.card["validation"]["stages"][name],
            {
                path: content
                for path, content in base.attachments.items()
                if path.startswith(FLOAT_MODELS + name)
                or (name, path) == ("detect", model_card.HELD_OUT)
            },
        )
        for name, stage in stages.items()
        if name != only
    }
    training = TrainingData(recipe, base, checkpoints)
    model = finished(training, training.written, kept=kept)
    model.card["provenance"]["retrained"] = {"stage": only, "base": base.graph.checksum}
    return model


def finished(
    training: TrainingData,
    choice: Hyperparameters,
    selection: Sequence[TrialRecord] = (),
    kept: Mapping[str, _Trained] | None = None,
) -> FlightModel:
    """Fit a choice on all the labelled pixels, quantise it, and fill in its card."""
    data, split, classes = (
        training.dataset(choice.bits),
        training.split,
        training.recipe.plan.classes,
    )
    parts = [
        (kept or {}).get(t.name) or _fitted(t, data, choice.names) for t in training.tasks(choice)
    ]
    columns = {name: data.columns[name] for name in choice.names}
    reference = TextureReference(training.front, columns, tuple(part.stage for part in parts))
    files = reference.attachments() | {k: v for part in parts for k, v in part.files.items()}
    with step("Quantising"):
        model = FlightModel(quantise(reference), training.sensor, classes, attachments=files)

    validation: model_card.FoldValidation = {
        "by": split.by,
        "folds": split.count,
        "block": split.block,
        "pixels": split.counts.tolist(),
        "stages": {part.stage.name: part.metrics for part in parts},
    }
    if not kept:
        found = combined([part.answers for part in parts if part.answers is not None])
        matrices = fold_matrices(
            data.folds, data.labels, found, len(classes), data.weights, split.count
        )
        validation["overall"] = summary(matrices.sum(0), classes)
        validation["spread"] = fold_spread(matrices)
        files |= model_card.held_out_maps(data, found)
    elif parts[0].answers is not None:  # The verdict needs only where deposits were found.
        files |= model_card.held_out_maps(data, combined([parts[0].answers]))
    cost, maps = model_card.quantisation(model, reference, data, training.tests)
    record: model_card.TextureCard = {
        "validation": validation,
        "selection": list(selection),
        "quantisation": cost,
        "provenance": model_card.origin(training, choice),
    }
    return replace(model, card=record, attachments=files | maps)


def _fitted(task: Task, data: Dataset, features: Sequence[str]) -> _Trained:
    result, files = validate(task, data, features, permute=True), {}
    with step(f"Fitting {task.name}"):
        fitted = task.fit(data, features)
        stage = task.stage(data, features, fitted, result.rule)
    if isinstance(fitted, Fitted) and len(stage.trees[0].feature) <= MOST_NODES:
        name = f"{FLOAT_MODELS}{task.name}_{stage.classifier}.onnx"
        files[name] = float_onnx(fitted, scales_of(data.columns, features), task.classes)
    elif stage.trees:
        _log.info("the %s trees are too many for a float ONNX file", task.name)
    metrics = model_card.stage_metrics(task, data, features, result, fitted)
    return _Trained(stage, metrics, files, result.rule.answer(result.scores))
