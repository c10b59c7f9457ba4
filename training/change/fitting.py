"""Training the change method, from a recipe to a flight model. It needs no labels."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NotRequired, Self

import numpy as np
from numpy.typing import NDArray

from ...edge import FlightModel, InputError, Sensor
from ...edge.builder import WORD_MAX
from ...edge.detectors.change import change_graph
from ...edge.modelfile import array_bytes
from ...export.vectors import SAMPLE
from ...firmware_sim.inputs.words import SceneWords
from ...scenes import Window
from ...scenes.vector.outlines import read_outline
from ..cards import Card, FixedPointCost
from ..evaluation.previews import MapScores, Mask, strips_within
from ..evaluation.quantisation_error import QuantisationError
from ..networks.checkpoints import Checkpoints
from ..provenance import provenance
from ..recipes import Labelled, Recipe, open_labelled
from .clusters import Clusters, two_clusters
from .ground import Ground
from .modes import by_modes
from .recipe import ChangePlan, PairFiles
from .reference import ChangeReference, changes, front_for

_log = logging.getLogger(__name__)

_FEW_MISSING = 0.02


class ChangeCard(Card):
    scores: dict[str, dict[str, float]]
    clusters: dict[str, Clusters]
    pattern_threshold: NotRequired[float]


@dataclass(frozen=True, eq=False)
class _Pair(Labelled):
    area: Mask | None
    strips: list[Window]

    @classmethod
    def of(cls, plan: ChangePlan, files: PairFiles, bands: Sequence[str] | None) -> Self:
        x = open_labelled(plan, files, bands)
        area = read_outline(files.area, x.scene.grid).mask if files.area else None
        return cls(x.scene, x.labels, x.files, area, strips_within(x.scene.grid, area))

    def inside(self, strip: Window) -> NDArray[np.bool_]:
        return self.area(strip) if self.area else np.ones(strip.shape, bool)


def fit(recipe: Recipe[ChangePlan], _checkpoints: Checkpoints) -> FlightModel:
    plan, settings = recipe.plan, recipe.plan.change
    first = _Pair.of(plan, plan.scene[0], plan.bands)
    bands = first.scene.channels[: len(first.scene.channels) // 2]
    pairs = [first, *(_Pair.of(plan, files, bands) for files in plan.scene[1:])]
    tests = [_Pair.of(plan, files, bands) for files in plan.test]
    ground = Ground([(pair.scene, x, pair.inside(x)) for pair in pairs for x in pair.strips])
    sample = ground.sample("Reading", lambda scene, strip: scene.amplitude(strip))
    if not sample.size:
        raise InputError(f"{first.scene.name}: the two dates share no data; check `area`")
    if np.array_equal(sample[: len(bands)], sample[len(bands) :]):
        raise InputError(f"{first.scene.name}: the two dates are the same; check `before`")
    missing = 1 - sample.shape[1] / ground.sampled
    if missing > _FEW_MISSING and plan.scene[0].stated(plan).no_data is None:
        _log.warning(
            "%s: %.0f%% of the pair is taken as no data, and is not mapped; if that is dark ground "
            "of value 0, say `no_data = nan` in the recipe",
            *(first.scene.name, 100 * missing),
        )
    medians = np.median(sample[len(bands) :], 1)
    if settings.rule == "modes":
        reference, clusters = by_modes(ground, settings, plan.gain)
    else:
        front = front_for(first.scene, medians, settings, plan.gain, settings.pool)
        values = ground.sample(
            "Taking the difference", partial(changes, front, settings.difference)
        )
        clusters = two_clusters(first.scene.name, values.T, plan.seed)
        centres = clusters["centres"]
        reference = ChangeReference(front, settings.difference, centres, settings.neighbours)
    front, how, pattern = reference.front, reference.difference, reference.pattern
    sensor = Sensor(
        bands,
        front.gain,
        plan.units or first.scene.units,
        before=True,
        stated=plan.scene[0].stated(plan).kept,
        pixel_metres=round(first.scene.grid.pixel_size(), 2),
        typical_words=tuple(int(np.clip(round(x * front.gain), 1, WORD_MAX)) for x in medians),
    )
    files = reference.attachments()
    graph = change_graph(front, how, reference.centres, settings.neighbours, pattern)
    model = FlightModel(graph, sensor, plan.classes, "change", attachments=files)

    cost, scored = _scored(model, reference, tests or pairs)
    read = [path for pair in pairs + tests for path in pair.files]
    chosen = {"smoothing": how.smoothing, "pattern": pattern.window if pattern else 0}
    origin = provenance(recipe, read, {"change": settings.model_dump() | chosen})
    card: ChangeCard = {
        "quantisation": {**cost, "on": "test" if tests else "training"},
        "scores": scored.scores(),
        "clusters": {"change": clusters},
        "provenance": {**origin, "preset": plan.preset},
    }
    if pattern:
        card["pattern_threshold"] = pattern.threshold
    middle = first.strips[len(first.strips) // 2]
    piece = Window(middle.top, middle.top + 128, middle.left, middle.left + 1024)
    words = array_bytes(SceneWords(sensor, first.scene).words(piece))
    return replace(model, card=card, attachments={**files, **scored.files(), SAMPLE: words})


def _scored(
    model: FlightModel, reference: ChangeReference, pairs: list[_Pair]
) -> tuple[FixedPointCost, MapScores]:
    error, tally = QuantisationError(model, reference), MapScores(pairs[0].scene.grid)
    for pair in pairs:
        for window in pair.strips:
            for strip, ideal, fixed in error.maps(pair.scene, pair.labels, window):
                truth = pair.labels(strip)
                tally.add(truth, {"float": ideal, "fixed": fixed})
                if pair is pairs[0]:
                    tally.show(strip, truth, ideal, fixed, pair.scene.amplitude(strip)[0])
    return error.result(), tally
