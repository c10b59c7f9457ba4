"""Training the unrest method, from a recipe to a flight model. Only the baseline shapes it."""

import logging
import math
from dataclasses import replace

import numpy as np
from typing_extensions import TypedDict

from ...edge import FlightModel, Sensor
from ...edge.detectors.unrest import unrest_graph
from ...edge.modelfile import array_bytes
from ...edge.monitor import START
from ...edge.ops import Ints
from ...export.vectors import SAMPLE
from ...firmware_sim.engines.registry import open_engine
from ...firmware_sim.inputs.ground import Ground
from ...firmware_sim.inputs.series import SeriesFeed, first_state
from ...firmware_sim.inputs.state import Row
from ...firmware_sim.runtime.progress import task
from ...scenes.insar.series import Expected, Series, open_series
from ..cards import Card
from ..networks.checkpoints import Checkpoints
from ..provenance import provenance
from ..recipes import Recipe
from .baseline import baseline_files, baseline_of, learn
from .icasar import SourceMaps, find_sources
from .recipe import UnrestPlan
from .reference import SUMMED, agreement, watch_in_float

_log = logging.getLogger(__name__)

_SAMPLES, _YEAR = 3, 365


class FoundSources(TypedDict):
    method: str
    count: int
    quality: list[float] | None
    points: list[list[float]]


class AlertRule(TypedDict):
    name: str
    threshold: float


class UnrestCard(Card):
    sources: FoundSources
    rule: AlertRule
    rows: list[Row]


def monitor_for(plan: UnrestPlan, series: Series) -> tuple[FlightModel, SourceMaps]:
    ground, days, summed = baseline_of(series, plan.baseline, plan.pixels)
    interferograms = np.diff(summed, axis=0)
    sources = find_sources(interferograms, plan.sources, plan.seed)
    baseline = learn(ground, days, summed, sources.maps, plan.detector)
    # Steps far finer than the noise, in a word that holds four times the baseline's largest.
    # The prompt rule gives an eruption's size, so its word reaches further.
    fineness = 64 if baseline.prompt else 256
    step = max(np.median(baseline.spread) / fineness, np.abs(interferograms).max() / 8192)
    gain = 2.0 ** -math.ceil(math.log2(step))
    graph, size = unrest_graph(baseline, gain), plan.pixel_metres or series.grid.pixel_size()
    wavelength, stated = series.wavelength or plan.wavelength, plan.stated().kept
    sensor = Sensor(
        tuple(graph.inputs), gain, wavelength=wavelength, pixel_metres=size, stated=stated
    )
    ground = replace(ground, units=plan.units or "", insist=plan.states_wavelength)
    files = {SUMMED: array_bytes(np.c_[days, summed].astype(np.float32))}
    files |= ground.attachments() | baseline_files(baseline)
    return FlightModel(graph, sensor, ("quiet", "unrest"), "unrest", attachments=files), sources


def fit(recipe: Recipe[UnrestPlan], _checkpoints: Checkpoints) -> FlightModel:
    plan = recipe.plan
    expected = Expected(insist=plan.states_wavelength)
    series = open_series(plan.series, plan.units, plan.wavelength, plan.stated(), expected=expected)
    for note in series.notes:
        _log.info("%s", note)
    model, sources = monitor_for(plan, series)
    ground = Ground.of(model)
    if (days := (ground.last - ground.first).days) < _YEAR:
        _log.info("the baseline spans %d days, so a season that it has not seen may alert", days)
    files, samples = dict(model.attachments), list[Ints]()
    feed, state = SeriesFeed(model, series), first_state(model, series.dates[0])
    with open_engine(model) as engine:
        for taken, state in feed.updates(lambda frame: engine.run(frame.words), state):  # noqa: B020
            if state.rows[-1]["learning"]:
                start = state
            elif len(samples) < _SAMPLES:
                samples.append(taken[: 2 + model.graph.pixels])
    files[START] = array_bytes(start.values.astype(np.int32))
    files |= {SAMPLE: array_bytes(np.array(samples, np.int32))} if samples else {}
    rows = list(state.rows)
    with task("Comparing with float"):
        cost, points = agreement(watch_in_float(model, series), rows), sources.embedding(plan.seed)
    settings = plan.model_dump(mode="json", include={"sources", "detector"})
    card: UnrestCard = {
        "sources": {
            "method": plan.sources.method,
            "count": len(sources.maps),
            "quality": sources.quality,
            "points": points,
        },
        "rule": {"name": plan.detector.rule, "threshold": plan.detector.threshold},
        "rows": rows,
        "quantisation": {**cost, "on": "the recipe's"},
        "provenance": provenance(recipe, series.files, settings),
    }
    return replace(model, card=card, attachments=files)
