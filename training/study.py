"""A recipe with its scenes opened and its front end calibrated: what every trial shares."""

from __future__ import annotations

import logging
import threading
from dataclasses import dataclass

import numpy as np

from ..edge import FlightModel, InputError
from ..edge.features import Feature
from .calibration import calibrate_columns, calibrate_front
from .catalogue import candidates
from .dataset import Dataset
from .fields import Recipe
from .float_model import reference_of
from .networks import require_torch
from .networks.checkpoints import Checkpoints
from .recipe import Plan, StageSettings
from .survey import Survey, open_labelled
from .validation import Task, tasks_of

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Choice:
    """What a search can vary: the features, the width of their codes, and each stage's trees."""

    features: tuple[Feature, ...]
    bits: int
    stages: tuple[StageSettings, ...]

    @property
    def names(self) -> list[str]:
        return [feature.name for feature in self.features]


class Study:
    """With a `base` model, the front end and the features are taken from it as they are."""

    def __init__(
        self,
        recipe: Recipe[Plan],
        base: FlightModel | None = None,
        checkpoints: Checkpoints | None = None,
    ) -> None:
        self.lock = threading.Lock()
        self.recipe, self.checkpoints, plan = recipe, checkpoints or Checkpoints(), recipe.plan
        if any(stage.classifier == "cnn" for stage in plan.stages.values()):
            require_torch()
        self.scenes = [open_labelled(plan, files) for files in plan.scene]
        self.tests = [open_labelled(plan, files) for files in plan.test]
        for note in dict.fromkeys(n for item in self.scenes + self.tests for n in item.scene.notes):
            _log.info("%s", note)
        self.survey = Survey(recipe, self.scenes)
        self._columns = reference_of(base).columns if base else None
        self._datasets: dict[int, Dataset] = {}
        if base and self._columns:
            self.sensor, self.front = base.sensor, reference_of(base).front
            features = [column.feature for column in self._columns.values()]
        else:
            features = candidates(plan.features, plan.bands, bool(plan.scene[0].before))
            if not features:
                raise InputError(
                    f"{recipe.path}: no feature suits these bands; add to `statistics`"
                )
            self.sensor, self.front = calibrate_front(plan, self.survey)
        self.written = Choice(tuple(features), plan.features.bits, tuple(plan.stages.values()))

    def dataset(self, bits: int) -> Dataset:
        """Every feature of the recipe, in codes of `bits`."""
        if bits not in self._datasets:
            parts, plan = (self.survey, self.sensor, self.front), self.recipe.plan
            columns = self._columns or calibrate_columns(*parts, self.written.features, bits)
            rim = max(stage.rim for stage in self.written.stages)
            margin = max(max(stage.smoothing) for stage in self.written.stages) // 2 + rim
            data = self._datasets[bits] = Dataset(*parts, columns, margin, rim)
            if len(lost := np.setdiff1d(range(len(plan.classes)), data.labels)):
                raise InputError(
                    f"{self.recipe.path}: every pixel labelled {plan.classes[lost[0]]!r} "
                    "is no data; check `labels`"
                )
        return self._datasets[bits]

    def tasks(self, choice: Choice) -> list[Task]:
        return tasks_of(
            self.recipe.plan, choice.stages, self.dataset(choice.bits), self.checkpoints
        )
