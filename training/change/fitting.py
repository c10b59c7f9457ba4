"""Training the change method, from a recipe to a flight model. It needs no labels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...edge import FlightModel, InputError, Sensor
from ...edge.change import change_graph
from ...edge.modelfile import array_bytes
from ...export.vectors import SAMPLE
from ...firmware_sim.feed import Feed
from ...firmware_sim.progress import track
from ...scenes import Scene, Window, open_scene
from ...scenes.labels import UNLABELLED, Labels, open_labels
from ...scenes.outlines import read_outline
from ..appraisal import Appraisal, Mask, strips_within
from ..fidelity import Fidelity
from ..fields import Recipe, label_files
from ..networks.checkpoints import Checkpoints
from ..provenance import provenance
from .clusters import MOST_PIXELS, two_clusters
from .recipe import PairFiles, Plan
from .reference import ChangeReference, changes, front_for


@dataclass(frozen=True, eq=False)
class _Pair:
    scene: Scene
    area: Mask | None
    labels: Labels | None
    strips: list[Window]
    files: tuple[Path, ...]

    @classmethod
    def of(cls, plan: Plan, files: PairFiles, bands: Sequence[str] | None) -> _Pair:
        scene = open_scene(files.image, bands, before=files.before, units=files.units or plan.units)
        grid, source = scene.grid, plan.label_source(files.labels)
        area = read_outline(files.area, grid).mask if files.area else None
        labels = source and open_labels(source, grid, plan.classes, files.area, files.attribute)
        read = (*scene.files, *label_files(source), *filter(None, [files.area]))
        return cls(scene, area, labels or None, strips_within(grid, area), read)

    def inside(self, strip: Window) -> NDArray[np.bool_]:
        return self.area(strip) if self.area else np.ones(strip.shape, bool)


def fit(recipe: Recipe[Plan], _checkpoints: Checkpoints) -> FlightModel:
    plan, settings = recipe.plan, recipe.plan.change
    first = _Pair.of(plan, plan.scene[0], plan.bands)
    bands = first.scene.channels[: len(first.scene.channels) // 2]
    pairs = [first, *(_Pair.of(plan, files, bands) for files in plan.scene[1:])]
    tests = [_Pair.of(plan, files, bands) for files in plan.test]
    parts = [(pair, strip) for pair in pairs for strip in pair.strips]
    stride = sum(math.prod(strip.shape) for _, strip in parts) // (4 * MOST_PIXELS) + 1

    planes = [
        pair.scene.amplitude(strip)[:, pair.inside(strip)][:, ::stride] for pair, strip in parts
    ]
    if not planes or not np.isfinite(sample := np.hstack(planes)).any():
        raise InputError(f"{first.scene.name}: the two dates share no data; check `area`")
    typical = np.nanmedian(sample[len(bands) :], 1)
    front = front_for(first.scene, typical, settings, plan.gain)
    values = [
        changes(front, settings.difference, pair.scene, strip)[:, pair.inside(strip)][:, ::stride]
        for pair, strip in track(parts, "Taking the difference")
    ]
    clusters = two_clusters(first.scene.name, np.hstack(values).T, plan.seed)
    learnt = front, settings.difference, clusters["centres"], settings.neighbours
    sensor = Sensor(
        bands,
        front.gain,
        plan.units or first.scene.units,
        before=True,
        pixel_metres=round(first.scene.grid.pixel_size(), 2),
        typical_words=tuple(channel.fill for channel in front.channels[: len(bands)]),
    )
    files = ChangeReference(*learnt).attachments()
    model = FlightModel(change_graph(*learnt), sensor, plan.classes, "change", attachments=files)

    card, maps = _appraised(model, tests or pairs)
    card["quantisation"]["on"] = "test" if tests else "training"
    read = [path for pair in pairs + tests for path in pair.files]
    origin = provenance(recipe, read, {"change": settings.model_dump()})
    card |= {"clusters": {"change": clusters}, "provenance": {**origin, "preset": plan.preset}}
    middle = first.strips[len(first.strips) // 2]
    piece = Window(middle.top, middle.top + 128, middle.left, middle.left + 1024)
    words = array_bytes(Feed(sensor, first.scene).words(piece))
    return replace(model, card=card, attachments={**files, **maps, SAMPLE: words})


def _appraised(model: FlightModel, pairs: list[_Pair]) -> tuple[dict[str, Any], dict[str, bytes]]:
    fidelity, appraisal = Fidelity(model), Appraisal(pairs[0].scene.grid)
    for pair in pairs:
        for window in pair.strips:
            for strip, ideal, fixed in fidelity.maps(pair.scene, pair.labels, window):
                truth = pair.labels(strip) if pair.labels else np.full_like(ideal, UNLABELLED)
                appraisal.add(truth, {"float": ideal, "fixed": fixed})
                if pair is pairs[0]:
                    appraisal.show(strip, truth, ideal, fixed, pair.scene.amplitude(strip)[0])
    return {"quantisation": fidelity.result(), "scores": appraisal.scores()}, appraisal.files()
