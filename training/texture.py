"""Training the texture method, from a recipe to a flight model."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..edge import FlightModel, InputError
from ..export.onnx import FLOAT_MODELS
from ..firmware_sim.devices import find_device
from ..firmware_sim.progress import task as step
from . import card
from .dataset import Dataset
from .fields import Recipe
from .float_model import Reference, Stage, combined, reference_of
from .float_onnx import MOST_NODES, float_onnx
from .learners import Fitted
from .metrics import confusion, summary
from .networks.checkpoints import Checkpoints
from .quantise import quantise
from .recipe import Plan
from .selection import Search
from .study import Choice, Study
from .validation import Task, validate

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _Trained:
    """A stage, with its metrics, its float ONNX file and, if new, its held-out answers."""

    stage: Stage
    metrics: Mapping[str, Any]
    files: Mapping[str, bytes]
    answers: NDArray[np.intp] | None = None


def fit(recipe: Recipe[Plan], checkpoints: Checkpoints) -> FlightModel:
    plan, device = recipe.plan, find_device(recipe.plan.device)
    study = Study(recipe, checkpoints=checkpoints)
    if not plan.features.prune:
        return finished(study, study.written)
    search = Search(study, device, plan.width, plan.device_share)
    return finished(study, search.fitted(search.pruned()).choice, search.log())


def retrained(
    recipe: Recipe[Plan], checkpoints: Checkpoints, base: FlightModel | None, only: str | None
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
            {k: v for k, v in base.attachments.items() if k.startswith(FLOAT_MODELS + name)},
        )
        for name, stage in stages.items()
        if name != only
    }
    study = Study(recipe, base, checkpoints)
    model = finished(study, study.written, kept=kept)
    model.card["provenance"]["retrained"] = {"stage": only, "base": base.graph.checksum}
    return model


def finished(
    study: Study,
    choice: Choice,
    selection: Sequence[Mapping[str, Any]] = (),
    kept: Mapping[str, _Trained] | None = None,
) -> FlightModel:
    """Fit a choice on all the labelled pixels, quantise it, and fill in its card."""
    data, survey, classes = study.dataset(choice.bits), study.survey, study.recipe.plan.classes
    parts = [
        (kept or {}).get(t.name) or _fitted(t, data, choice.names) for t in study.tasks(choice)
    ]
    columns = {name: data.columns[name] for name in choice.names}
    reference = Reference(study.front, columns, tuple(part.stage for part in parts))
    files = reference.attachments() | {k: v for part in parts for k, v in part.files.items()}
    with step("Quantising"):
        model = FlightModel(quantise(reference), study.sensor, classes, attachments=files)

    validation: dict[str, Any] = {
        "by": survey.by,
        "folds": survey.folds,
        "block": survey.block,
        "pixels": survey.counts.tolist(),
        "stages": {part.stage.name: part.metrics for part in parts},
    }
    if not kept:
        found = combined([part.answers for part in parts if part.answers is not None])
        matrix = confusion(data.labels, found, len(classes), data.weights)
        validation["overall"] = summary(matrix, classes)
        files |= card.held_out_maps(data, found)
    fidelity, maps = card.quantisation(model, data, study.tests)
    record = {
        "validation": validation,
        "selection": list(selection),
        "quantisation": fidelity,
        "provenance": card.origin(study, choice),
    }
    return replace(model, card=record, attachments=files | maps)


def _fitted(task: Task, data: Dataset, features: Sequence[str]) -> _Trained:
    result, files = validate(task, data, features, permute=True), {}
    with step(f"Fitting {task.name}"):
        fitted = task.fit(data, features)
        stage = task.stage(data, features, fitted, result.rule)
    if isinstance(fitted, Fitted) and len(stage.trees[0].value) <= MOST_NODES:
        name = f"{FLOAT_MODELS}{task.name}_{stage.classifier}.onnx"
        files[name] = float_onnx(fitted, [data.columns[f] for f in features], task.classes)
    elif stage.trees:
        _log.info("the %s trees are too many for a float ONNX file", task.name)
    metrics = card.stage_metrics(task, data, features, result, fitted)
    return _Trained(stage, metrics, files, result.rule.answer(result.scores))
