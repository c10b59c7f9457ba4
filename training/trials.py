"""A search whose trials run side by side, and are kept for a rerun."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from ..edge import InputError
from ..firmware_sim.devices import Device, Resources
from ..firmware_sim.progress import task
from ..firmware_sim.workers import Workers
from ..scenes.ledger import Ledger
from .fields import Recipe
from .provenance import file_digests
from .recipe import Plan
from .selection import Design, Search
from .study import Choice, Study


@dataclass(frozen=True)
class _Trial:
    recipe: Recipe[Plan]
    identity: str
    device: Device
    width: int
    choice: Choice


_studies: dict[str, Study] = {}
"""A worker computes the features once, for all its trials."""


def _run(trial: _Trial) -> dict[str, Any]:
    if (study := _studies.get(trial.identity)) is None:
        study = Study(trial.recipe)
        _studies.clear()
        _studies[trial.identity] = study
    with study.lock:  # a Dask worker may have several threads, and open rasters bear only one
        return _figures(Search(study, trial.device, trial.width, 1).design("", trial.choice))


def _figures(design: Design) -> dict[str, Any]:
    return {"merit": design.merit, "used": asdict(design.used), "smoothing": design.smoothing}


class SharedSearch(Search):
    """Without `workers` the trials run in this process, and without a `ledger` none is kept."""

    def __init__(
        self,
        study: Study,
        device: Device,
        width: int,
        share: float,
        workers: Workers | None,
        ledger: Ledger | None,
    ) -> None:
        super().__init__(study, device, width, share)
        self._workers, self._ledger = workers, ledger
        files = [file for item in study.survey.scenes for file in item.files]
        settings = study.recipe.plan.model_dump(exclude={"scene", "test", "device"})
        self._identity = repr((study.recipe.text, settings, file_digests(study.recipe, files)))

    def try_all(self, choices: Mapping[str, Choice]) -> list[Design]:
        known = {c: self._kept(c) for c in choices.values() if c not in self.designs}
        wanted = [choice for choice, figures in known.items() if figures is None]
        trial = _Trial(
            self.study.recipe, self._identity, self.device, self.width, self.study.written
        )
        with task("Trying models", len(wanted)) as advance:
            if self._workers:
                errors = []
                for outcome in self._workers.run(_run, [replace(trial, choice=c) for c in wanted]):
                    errors += [outcome.error] if outcome.error else []
                    known[wanted[outcome.index]] = self._keep(wanted[outcome.index], outcome.result)
                    advance()
                if errors:
                    raise InputError(f"a trial failed ({errors[0]}); run again to go on from there")
            for choice in () if self._workers else wanted:
                known[choice] = self._keep(choice, _figures(self.measured("", choice)))
                advance()
        for step, choice in choices.items():
            if choice not in self.designs and (figures := known[choice]):
                used, sides = Resources(**figures["used"]), tuple(figures["smoothing"])
                shares = self.device.shares(used)
                self.designs[choice] = Design(step, choice, figures["merit"], used, shares, sides)
        return [self.designs[choice] for choice in choices.values()]

    def _key(self, choice: Choice) -> object:
        return self._identity, self.device, self.width, choice

    def _kept(self, choice: Choice) -> Any:
        return self._ledger.get(self._key(choice)) if self._ledger else None

    def _keep(self, choice: Choice, figures: Any) -> Any:
        if self._ledger and figures:
            self._ledger.put(self._key(choice), figures)
        return figures
