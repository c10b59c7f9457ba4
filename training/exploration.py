"""Accuracy against cost: a search for the best model that fits a device, or a share of one."""

from __future__ import annotations

import os
from contextlib import nullcontext
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ..edge import FlightModel, InputError
from ..firmware_sim.devices import DEFAULT_DEVICE, Device, find_device
from ..firmware_sim.workers import Scheduler, open_workers
from ..scenes.ledger import Ledger
from . import moves
from .fields import Recipe
from .methods import load_recipe
from .selection import NOISE, Design, Search
from .study import Study
from .texture import finished
from .trials import SharedSearch


@dataclass(frozen=True, eq=False)
class Exploration:
    """Every design that was tried, as plain values, and the best that fits, if any does."""

    device: Device
    share: float
    width: int
    trials: list[dict[str, Any]]
    model: FlightModel | None


def explore(
    recipe: str | os.PathLike[str] | Recipe[Any],
    device: str | os.PathLike[str] | Device = DEFAULT_DEVICE,
    *,
    share: float | None = None,
    width: int | None = None,
    scheduler: Scheduler = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Exploration:
    """Vary features, windows, code and leaf widths, and tree sizes, judged on validation folds.

    Each way to be cheaper is first tried alone. They are then taken together, cheapest in F1 first,
    which traces the trade-off; and that goes on until a model fits. `share` and `width` default to
    the recipe's.

    With a `scheduler`, a number of processes or a Dask address, trials run side by side. Each is
    kept in the folder `checkpoint`, and not run again.
    """
    recipe, chosen = (
        recipe if isinstance(recipe, Recipe) else load_recipe(Path(recipe).absolute()),
        find_device(device),
    )
    if recipe.plan.method != "texture":
        raise InputError(f"{recipe.path}: only the texture method is explored; use `train`")
    share = recipe.plan.device_share if share is None else share
    if not 0 < share <= 1:
        raise InputError(f"a share of {share} will not do; give a fraction above 0 and up to 1")
    with open_workers(scheduler) if scheduler is not None else nullcontext() as workers:
        ledger = None if checkpoint is None else Ledger(Path(checkpoint))
        width = width or recipe.plan.width
        search = SharedSearch(Study(recipe), chosen, width, share, workers, ledger)
        _walk(search)
    best = _best([design for design in search.designs.values() if design.load <= share])
    search.taken = {best.choice} if best else set()
    trials = [_described(design, share, design is best) for design in search.designs.values()]
    model = finished(search.study, best.choice, search.log()) if best else None
    return Exploration(chosen, share, search.width, trials, model)


def _walk(search: Search) -> None:
    written, options = search.study.written, moves.cheaper(search.keep)
    first = {"as the recipe stands": written, "more trees": moves.more_trees(written)}
    start, _, *trials = search.try_all(first | {s: move(written) for s, move in options.items()})
    prices = {
        step: (max(start.merit - trial.merit, 0) + NOISE) / (start.size - trial.size)
        for step, trial in zip(options, trials, strict=True)
        if trial.size < start.size
    }
    path, choice = {start.step: written}, written
    for step in sorted(prices, key=prices.__getitem__):
        choice = path[f"and {step}"] = options[step](choice)
    search.fitted(search.try_all(path)[-1])


def _best(designs: list[Design]) -> Design | None:
    """The smallest of those that are as accurate as any."""
    top = max((design.merit for design in designs), default=0)
    return min((d for d in designs if d.merit >= top - NOISE), key=lambda d: d.size, default=None)


def _described(design: Design, share: float, best: bool) -> dict[str, Any]:
    choice = design.choice
    return {
        "step": design.step,
        "f1": round(design.merit, 4),
        **{name: round(amount, 1) for name, amount in asdict(design.used).items()},
        "fits": design.load <= share,
        "best": best,
        "kinds": sorted({feature.kind for feature in choice.features}),
        "windows": sorted({feature.footprint for feature in choice.features}),
        "bits": choice.bits,
        **{
            key: [getattr(s, key) for s in choice.stages]
            for key in ("classifier", "trees", "depth", "leaf_bits", "channels", "weight_bits")
        },
        "smoothing": list(design.smoothing),
    }
