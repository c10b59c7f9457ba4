"""A recipe with its scenes opened and its front end calibrated: what every trial shares."""

import logging
import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...edge import FlightModel, InputError
from ...edge.features.kinds import Feature
from ..classifier import StageSettings
from ..features.names import candidates
from ..networks import require_torch
from ..networks.checkpoints import Checkpoints
from ..provenance import file_digests
from ..recipes import Recipe, open_labelled
from .calibration import calibrate_columns, calibrate_front
from .cross_validation import Task, tasks_of
from .dataset import Dataset
from .folds import SpatialFolds
from .recipe import TexturePlan
from .reference import reference_of

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Hyperparameters:
    """What a search can vary: the features, the width of their codes, and each stage's trees."""

    features: tuple[Feature, ...]
    bits: int
    stages: tuple[StageSettings, ...]

    @property
    def names(self) -> list[str]:
        return [feature.name for feature in self.features]


class TrainingData:
    """With a `base` model, the front end and the features are taken from it as they are."""

    def __init__(
        self,
        recipe: Recipe[TexturePlan],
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
        self.split = SpatialFolds(recipe, self.scenes)
        self._columns = reference_of(base).columns if base else None
        self._datasets: dict[int, Dataset] = {}
        if base and self._columns:
            self.sensor, self.front = base.sensor, reference_of(base).front
            if self.front.pool != plan.features.pool:
                raise InputError(
                    f"{recipe.path}: its `pool` is not the base model's; "
                    f"set pool = {self.front.pool} in [features]"
                )
            features = [column.feature for column in self._columns.values()]
        else:
            features = candidates(plan.features, plan.bands, bool(plan.scene[0].before))
            if not features:
                raise InputError(
                    f"{recipe.path}: no feature suits these bands; add to `statistics`"
                )
            self.sensor, self.front = calibrate_front(plan, self.split)
        self.written = Hyperparameters(
            tuple(features), plan.features.bits, tuple(plan.stages.values())
        )

    @cached_property
    def identity(self) -> str:
        """All that a trial's result rests on, besides its own settings."""
        digests = file_digests(self.recipe, (file for item in self.scenes for file in item.files))
        settings = self.recipe.plan.model_dump(exclude={"scene", "test", "device"})
        return repr((self.recipe.text, settings, digests))

    def dataset(self, bits: int) -> Dataset:
        """Every feature of the recipe, in codes of `bits`."""
        if bits not in self._datasets:
            parts, plan = (self.split, self.sensor, self.front), self.recipe.plan
            columns = self._columns or calibrate_columns(*parts, self.written.features, bits)
            rim = max(stage.rim for stage in self.written.stages)
            margin = max(max(stage.smoothing) for stage in self.written.stages) // 2 + rim
            data = self._datasets[bits] = Dataset(*parts, columns, margin, rim)
            if len(lost := np.setdiff1d(range(len(plan.classes)), data.labels)):
                raise InputError(
                    f"{self.recipe.path}: every pixel labelled {plan.classes[lost[0]]!r} "
                    "is no data; check `labels`"
                )
            if len(lost := np.setdiff1d(data.labels, data.labels[data.leads])):
                raise InputError(
                    f"{self.recipe.path}: {plan.classes[lost[0]]!r} is the main class of no cell "
                    f"of {data.pool} x {data.pool} pixels; lower `pool` in [features]"
                )
        return self._datasets[bits]

    def tasks(self, choice: Hyperparameters) -> list[Task]:
        return tasks_of(
            self.recipe.plan, choice.stages, self.dataset(choice.bits), self.checkpoints
        )
