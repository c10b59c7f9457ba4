"""Keeping the features that earn their cost, and sizing the model to the device."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace

from typing_extensions import TypedDict

from ....firmware_sim.cost.devices import Device, Resources
from ....firmware_sim.runtime.progress import task, track
from ....firmware_sim.runtime.workers import Workers
from ....scenes.files.resume import Ledger
from ..training_data import Hyperparameters, TrainingData
from . import reductions
from .measuring import measure_all

_log = logging.getLogger(__name__)

DEVICE_WORTH = 0.05
"""The F1 that a whole device's LUTs and RAM must buy."""
NOISE = 0.001
"""A difference in validated F1 that means nothing."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A choice with its validated F1 and its estimated cost. `step` is how it was reached."""

    step: str
    choice: Hyperparameters
    f1: float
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
        return self.f1 - DEVICE_WORTH * self.size


class TrialRecord(TypedDict):
    step: str
    f1: float
    shares: dict[str, float]
    kept: bool


class Search:
    """Tries choices for `share` of a device: here or on `workers`, and kept in any `ledger`."""

    def __init__(
        self,
        training: TrainingData,
        device: Device,
        width: int,
        share: float,
        workers: Workers | None = None,
        ledger: Ledger | None = None,
    ) -> None:
        self.training, self.device, self.width, self.share = training, device, width, share
        self.keep, self._workers, self._ledger = training.recipe.plan.features.keep, workers, ledger
        self.trials: dict[Hyperparameters, Trial] = {}
        self.taken: set[Hyperparameters] = set()

    def try_all(self, choices: Mapping[str, Hyperparameters]) -> list[Trial]:
        """The trial of each choice, by the step that leads to it. None depends on another."""
        steps = {choice: step for step, choice in [*choices.items()][::-1]}
        wanted = [choice for choice in dict.fromkeys(choices.values()) if choice not in self.trials]
        found = measure_all(
            self.training, self.device, self.width, wanted, self._workers, self._ledger
        )
        for choice, figures in zip(wanted, found, strict=True):
            used, sides = Resources(**figures["used"]), tuple(figures["smoothing"])
            self.trials[choice] = Trial(
                steps[choice], choice, figures["f1"], used, self.device.shares(used), sides
            )
        return [self.trials[choice] for choice in choices.values()]

    def trial(self, step: str, choice: Hyperparameters) -> Trial:
        return self.try_all({step: choice})[0]

    def _better(self, best: Trial, step: str, move: reductions.Move) -> Trial:
        best = max(best, self.trial(step, move(best.choice)), key=lambda trial: trial.worth)
        self.taken.add(best.choice)
        return best

    def as_written(self) -> Trial:
        self.taken.add(self.training.written)
        return self.trial("as the recipe stands", self.training.written)

    def pruned(self) -> Trial:
        """Backward elimination: first the widest windows, then each kind of feature.

        Boosted trees stand in for a network here, since they are far quicker to fit.
        """
        written = self.training.written
        start = reductions.trees_for_networks(written)
        best = self.trial("as the recipe stands" if start == written else "with trees", start)
        with task("Pruning windows"):
            while True:
                step = f"without the window of {max(f.footprint for f in best.choice.features)}"
                if best is (best := self._better(best, step, reductions.without_widest)):
                    break
        for step, move in track(reductions.dropping_kinds(self.keep).items(), "Pruning features"):
            best = self._better(best, step, move)
        best = self.trial("with the network", replace(best.choice, stages=written.stages))
        self.taken |= {start, best.choice}
        return best

    def fitted(self, best: Trial) -> Trial:
        """Take the steps that lose least for what they save of the scarcest resource."""
        while best.load > self.share:
            scarcest, prices = max(best.shares, key=best.shares.__getitem__), {}
            options = reductions.cheaper(self.keep)
            choices = {f"{step}, to fit": move(best.choice) for step, move in options.items()}
            for step, trial in zip(options, self.try_all(choices), strict=True):
                if (saving := best.shares[scarcest] - trial.shares[scarcest]) > 0:
                    prices[step] = (max(best.f1 - trial.f1, 0) + NOISE) / saving
            if not prices:
                _log.warning("no model was found that fits %s", self.device.name)
                break
            # The cheapest few are taken together, since each round of trials is slow.
            order = sorted(prices, key=prices.__getitem__)
            for step in order[: -(-len(order) // 2)]:
                if best.load > self.share:
                    best = self.trial(f"{step}, to fit", options[step](best.choice))
                    self.taken.add(best.choice)
        return best

    def log(self) -> list[TrialRecord]:
        return [
            {"step": d.step, "f1": d.f1, "shares": d.shares, "kept": d.choice in self.taken}
            for d in self.trials.values()
        ]
