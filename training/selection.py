"""Keeping the features that earn their cost, and sizing the trees to the device."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..edge.features import Feature
from ..edge.frontend import FrontEnd
from ..export.rtl.pipeline import Pipeline
from ..firmware_sim.devices import Device, Resources
from ..firmware_sim.estimate import estimate
from ..firmware_sim.progress import task as progress
from ..firmware_sim.progress import track
from .dataset import Dataset
from .float_model import Reference
from .quantise import quantise
from .recipe import Plan
from .validation import Task, validate

_log = logging.getLogger(__name__)

DEVICE_WORTH = 0.05
"""The F1 that a whole device's LUTs and RAM must buy."""
_COSTLIEST_FIRST = (
    *("entropy", "asm", "correlation", "decorrelation", "variation", "cv"),
    *("contrast", "homogeneity", "dissimilarity", "detail", "difference"),
)
_LEAST_TREES = 4


@dataclass(frozen=True, eq=False)
class Design:
    """A choice of features and trees, with its validated merit and its estimated cost."""

    features: tuple[str, ...]
    tasks: tuple[Task, ...]
    merit: float
    shares: dict[str, float]

    @property
    def worth(self) -> float:
        return self.merit - DEVICE_WORTH * (self.shares["lut"] + self.shares["bram"]) / 2


class Search:
    """Backward elimination, by groups of features that share their hardware."""

    def __init__(self, plan: Plan, data: Dataset, front: FrontEnd, device: Device) -> None:
        self.plan, self.data, self.front, self.device = plan, data, front, device
        self.log: list[dict[str, Any]] = []

    def design(self, features: Sequence[str], tasks: Sequence[Task]) -> Design:
        data = self.data
        results = [validate(task, data, features) for task in tasks]
        stages = tuple(
            task.stage(data, features, task.fit(data, features), result.rule)
            for task, result in zip(tasks, results, strict=True)
        )
        pipeline = Pipeline(quantise(Reference(self.front, data.columns, stages)))
        used = Resources.total(estimate(pipeline, self.device, self.plan.width).values())
        merit = float(np.mean([result.merit for result in results]))
        return Design(tuple(features), tuple(tasks), merit, self.device.shares(used))

    def run(self, tasks: Sequence[Task]) -> Design:
        best, share = self.design(list(self.data.columns), tasks), self.plan.device_share
        self._record("all features", best, True)
        with progress("Pruning windows"):
            while (trial := self._tried(best, *self._groups(best)[0])) is not best:
                best = trial
        for group in track(self._groups(best)[1:], "Pruning features"):
            best = self._tried(best, *group)
        while max(best.shares.values()) > share and (smaller := self._smaller(best)):
            label, best = smaller
            self._record(label, best, True)
        if max(best.shares.values()) > share:
            _log.warning("no model was found that fits %s; see `lapilli report`", self.device.name)
        return best

    def _tried(self, best: Design, label: str, member: Callable[[Feature], bool]) -> Design:
        """The better of a design and the same without one group."""
        if not (rest := self._without(best, member)):
            return best
        trial = self.design(rest, best.tasks)
        self._record(f"without {label}", trial, trial.worth > best.worth)
        return max(best, trial, key=lambda design: design.worth)

    def _record(self, label: str, design: Design, kept: bool) -> None:
        self.log.append({"step": label, "f1": design.merit, "shares": design.shares, "kept": kept})

    def _features(self, design: Design) -> list[Feature]:
        return [self.data.columns[name].feature for name in design.features]

    def _without(self, design: Design, member: Callable[[Feature], bool]) -> list[str]:
        """The features that would remain; none if that is all of them, or nothing."""
        rest = [feature.name for feature in self._features(design) if not member(feature)]
        return rest if len(rest) < len(design.features) else []

    def _groups(self, design: Design) -> list[tuple[str, Callable[[Feature], bool]]]:
        features = self._features(design)
        widest = max(feature.footprint for feature in features)
        groups: list[tuple[str, Callable[[Feature], bool]]] = [
            (f"the window of {widest}", lambda feature: feature.footprint == widest)
        ]
        for kind in _COSTLIEST_FIRST:
            if kind not in self.plan.features.keep and any(f.kind == kind for f in features):
                groups.append((kind, lambda feature, kind=kind: feature.kind == kind))  # type: ignore[misc]
        return groups

    def _smaller(self, design: Design) -> tuple[str, Design] | None:
        """The step that loses least for what it saves of the scarcest resource."""
        scarcest = max(design.shares, key=design.shares.__getitem__)
        options = [
            (f"without {label}, to fit", self.design(rest, design.tasks))
            for label, member in track(self._groups(design), "Shrinking to fit")
            if (rest := self._without(design, member))
        ]
        if scarcest in ("lut", "ff") and max(t.settings.trees for t in design.tasks) > _LEAST_TREES:
            fewer = [_changed(t, trees=max(t.settings.trees * 2 // 3, 1)) for t in design.tasks]
            options.append(("fewer trees, to fit", self.design(design.features, fewer)))
        if scarcest == "bram" and max(max(t.settings.smoothing) for t in design.tasks) > 1:
            narrower = [
                _changed(t, smoothing=(max(t.settings.smoothing) // 2 | 1,)) for t in design.tasks
            ]
            options.append(("less smoothing, to fit", self.design(design.features, narrower)))

        def saving(option: tuple[str, Design]) -> float:
            return design.shares[scarcest] - option[1].shares[scarcest]

        useful = [option for option in options if saving(option) > 0]
        return min(
            useful, key=lambda o: (design.merit - o[1].merit + 1e-3) / saving(o), default=None
        )


def _changed(task: Task, **settings: Any) -> Task:
    return replace(task, settings=task.settings.model_copy(update=settings))
