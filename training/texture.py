"""Training the texture method, from a recipe to a flight model."""

from __future__ import annotations

import logging
import os
from dataclasses import replace
from typing import Any

import numpy as np

from ..edge import FlightModel, InputError
from ..export.onnx.folder import FLOAT_MODELS
from ..firmware_sim.devices import find_device
from ..firmware_sim.progress import task as step
from . import card
from .calibration import calibrate_columns, calibrate_front
from .catalogue import candidates
from .dataset import Dataset
from .float_model import Reference, Stage, combined, reference_of
from .float_onnx import MOST_NODES, float_onnx
from .metrics import confusion, summary
from .quantise import quantise
from .recipe import Recipe, load_recipe
from .selection import Search
from .survey import Survey, open_labelled
from .validation import Task, tasks_of, validate

_log = logging.getLogger(__name__)


def train(
    recipe: str | os.PathLike[str] | Recipe,
    *,
    base: FlightModel | None = None,
    only: str | None = None,
) -> FlightModel:
    """Fit, quantise and score. The same recipe and seed give the same model.

    With a `base` model, `only` names the stage to fit again, "detect" or "identify". The other
    stage, the features and their codes stay as they are.
    """
    recipe = recipe if isinstance(recipe, Recipe) else load_recipe(recipe)
    plan, old = recipe.plan, _reusable(recipe, base, only)
    device = find_device(plan.device)
    scenes, tests = ([open_labelled(plan, f) for f in files] for files in (plan.scene, plan.test))
    for note in dict.fromkeys(note for item in (*scenes, *tests) for note in item.scene.notes):
        _log.info("%s", note)
    survey = Survey(recipe, scenes)

    if base is not None and old is not None:
        sensor, front, columns = base.sensor, old.front, old.columns
    else:
        wanted = candidates(plan.features, plan.bands, bool(plan.scene[0].before))
        if not wanted:
            raise InputError(f"{recipe.path}: no feature suits these bands; add to `statistics`")
        sensor, front = calibrate_front(plan, survey)
        columns = calibrate_columns(survey, sensor, front, wanted, plan.features.bits)
    margin = max(max(stage.smoothing) for stage in plan.stages.values()) // 2
    data = Dataset(survey, sensor, front, columns, margin)
    if lost := [plan.classes[k] for k in np.setdiff1d(range(len(plan.classes)), data.labels)]:
        raise InputError(f"{recipe.path}: every {lost[0]!r} pixel is no data; check `labels`")

    tasks, features = tasks_of(plan, data), list(columns)
    search = Search(plan, data, front, device)
    if plan.features.prune and old is None:
        design = search.run(tasks)
        tasks, features = list(design.tasks), list(design.features)

    stages, metrics, answers, files = {}, {}, [], dict[str, bytes]()
    for task in tasks:
        if base is not None and old is not None and task.name != only:
            stages[task.name] = next(stage for stage in old.stages if stage.name == task.name)
            metrics[task.name] = base.card["validation"]["stages"][task.name]
            prefix = FLOAT_MODELS + task.name
            files |= {name: v for name, v in base.attachments.items() if name.startswith(prefix)}
        else:
            stages[task.name], metrics[task.name], answer = _fit_stage(task, data, features, files)
            answers.append(answer)

    reference = Reference(front, {name: columns[name] for name in features}, tuple(stages.values()))
    with step("Quantising"):
        model = FlightModel(
            quantise(reference), sensor, plan.classes, attachments=reference.attachments()
        )
    validation: dict[str, Any] = {"by": survey.by, "folds": survey.folds, "block": survey.block}
    validation |= {"pixels": survey.counts.tolist(), "stages": metrics}
    if len(answers) == len(tasks):
        found = combined(answers)
        matrix = confusion(data.labels, found, len(plan.classes), data.weights)
        validation["overall"] = summary(matrix, plan.classes)
        files |= card.held_out_maps(data, found)
    fidelity, maps = card.quantisation(model, data, tests)
    record: dict[str, Any] = {
        "validation": validation,
        "selection": search.log,
        "quantisation": fidelity,
        "provenance": card.provenance(recipe, [*scenes, *tests]),
    }
    if base is not None:
        record["provenance"]["retrained"] = {"stage": only, "base": base.graph.checksum}
    return replace(model, card=record, attachments={**model.attachments, **files, **maps})


def _fit_stage(
    task: Task, data: Dataset, features: list[str], files: dict[str, bytes]
) -> tuple[Stage, dict[str, Any], Any]:
    """The stage fitted on all pixels, its metrics and its held-out answers. Adds its ONNX file."""
    result = validate(task, data, features, permute=True)
    with step(f"Fitting {task.name}"):
        fitted = task.fit(data, features)
        stage = task.stage(data, features, fitted, result.rule)
    if len(stage.trees[0].value) <= MOST_NODES:
        columns = [data.columns[name] for name in features]
        name = f"{FLOAT_MODELS}{task.name}_{stage.classifier}.onnx"
        files[name] = float_onnx(fitted, columns, task.classes)
    else:
        _log.info("the %s trees are too many for a float ONNX file", task.name)
    metrics = card.stage_metrics(task, data, features, result, fitted)
    return stage, metrics, result.rule.answer(result.scores)


def _reusable(recipe: Recipe, base: FlightModel | None, only: str | None) -> Reference | None:
    if base is None and only is None:
        return None
    plan = recipe.plan
    if base is None or only not in plan.stages:
        raise InputError(
            f"{recipe.path}: to fit one stage again, give --base MODEL "
            f"and --only {' or '.join(plan.stages)}"
        )
    old = reference_of(base)
    if (base.classes, base.sensor.bands, len(old.stages)) != (
        plan.classes,
        plan.bands,
        len(plan.stages),
    ):
        raise InputError(
            f"{recipe.path}: its classes, bands or stages are not the base model's; match them"
        )
    return old
