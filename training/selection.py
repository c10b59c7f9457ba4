"""Keeping the features that earn their cost, and sizing the model to the device."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..export.rtl.pipeline import Pipeline
from ..firmware_sim.devices import Device, Resources
from ..firmware_sim.estimate import estimate
from ..firmware_sim.progress import task, track
from . import moves
from .float_model import Reference
from .quantise import quantise
from .study import Choice, Study
from .validation import validate

_log = logging.getLogger(__name__)

DEVICE_WORTH = 0.05
"""The F1 that a whole device's LUTs and RAM must buy."""
NOISE = 0.001
"""A difference in validated F1 that means nothing."""


@dataclass(frozen=True, eq=False)
class Design:
    """A choice with its validated F1 and its estimated cost. `step` is how it was reached."""

    step: str
    choice: Choice
    merit: float
    used: Resources
    shares: dict[str, float]
    smoothing: tuple[int, ...]

    @property
    def load(self) -> float:
        return max(self.shares.values())

    @property
    def size(self) -> float:
        return (self.shares["lut"] + self.shares["bram"]) / 2

    @property
    def worth(self) -> float:
        return self.merit - DEVICE_WORTH * self.size


class Search:
    """Tries choices for `share` of a device, and remembers each."""

    def __init__(self, study: Study, device: Device, width: int, share: float) -> None:
        self.study, self.device, self.width, self.share = study, device, width, share
        self.keep = study.recipe.plan.features.keep
        self.designs: dict[Choice, Design] = {}
        self.taken: set[Choice] = set()

    def measured(self, step: str, choice: Choice) -> Design:
        data, tasks = self.study.dataset(choice.bits), self.study.tasks(choice)
        results = [validate(stage, data, choice.names) for stage in tasks]
        stages = tuple(
            stage.stage(data, choice.names, stage.fit(data, choice.names), result.rule)
            for stage, result in zip(tasks, results, strict=True)
        )
        pipeline = Pipeline(quantise(Reference(self.study.front, data.columns, stages)))
        used = Resources.total(estimate(pipeline, self.device, self.width).values())
        merit = float(np.mean([result.merit for result in results]))
        sides = tuple(result.rule.smoothing for result in results)
        return Design(step, choice, merit, used, self.device.shares(used), sides)

    def try_all(self, choices: Mapping[str, Choice]) -> list[Design]:
        """The design of each choice, by the step that leads to it. None depends on another."""
        for step, choice in track(choices.items(), "Trying models"):
            if choice not in self.designs:
                self.designs[choice] = self.measured(step, choice)
        return [self.designs[choice] for choice in choices.values()]

    def design(self, step: str, choice: Choice) -> Design:
        return self.try_all({step: choice})[0]

    def _better(self, best: Design, step: str, move: moves.Move) -> Design:
        best = max(best, self.design(step, move(best.choice)), key=lambda design: design.worth)
        self.taken.add(best.choice)
        return best

    def pruned(self) -> Design:
        """Backward elimination: first the widest windows, then each kind of feature.

        Boosted trees stand in for a network here, since they are far quicker to fit.
        """
        written = self.study.written
        start = moves.trees_for_networks(written)
        best = self.design("as the recipe stands" if start == written else "with trees", start)
        with task("Pruning windows"):
            while True:
                step = f"without the window of {max(f.footprint for f in best.choice.features)}"
                if best is (best := self._better(best, step, moves.without_widest)):
                    break
        for step, move in track(moves.dropping_kinds(self.keep).items(), "Pruning features"):
            best = self._better(best, step, move)
        best = self.design("with the network", replace(best.choice, stages=written.stages))
        self.taken |= {start, best.choice}
        return best

    def fitted(self, best: Design) -> Design:
        """Take the steps that lose least for what they save of the scarcest resource."""
        while best.load > self.share:
            scarcest, prices = max(best.shares, key=best.shares.__getitem__), {}
            options = moves.cheaper(self.keep)
            choices = {f"{step}, to fit": move(best.choice) for step, move in options.items()}
            for step, trial in zip(options, self.try_all(choices), strict=True):
                if (saving := best.shares[scarcest] - trial.shares[scarcest]) > 0:
                    prices[step] = (max(best.merit - trial.merit, 0) + NOISE) / saving
            if not prices:
                _log.warning("no model was found that fits %s", self.device.name)
                break
            # The cheapest few are taken together, since each round of trials is slow.
            order = sorted(prices, key=prices.__getitem__)
            for step in order[: -(-len(order) // 2)]:
                if best.load > self.share:
                    best = self.design(f"{step}, to fit", options[step](best.choice))
                    self.taken.add(best.choice)
        return best

    def log(self) -> list[dict[str, Any]]:
        return [
            {"step": d.step, "f1": d.merit, "shares": d.shares, "kept": d.choice in self.taken}
            for d in self.designs.values()
        ]
