"""Training the unrest method, from a recipe to a flight model. Only the baseline shapes it."""

from __future__ import annotations

import logging
import math
from dataclasses import replace

import numpy as np

from ...edge import FlightModel, Sensor
from ...edge.modelfile import array_bytes
from ...edge.ops import Ints
from ...edge.unrest import unrest_graph
from ...export.monitor import START
from ...export.vectors import SAMPLE
from ...firmware_sim.monitor_engines import open_monitor
from ...firmware_sim.progress import task
from ...firmware_sim.watching import updates
from ...scenes.insar.series import Series, open_series
from ..fields import Recipe
from ..networks.checkpoints import Checkpoints
from ..provenance import provenance
from .baseline import baseline_files, baseline_of, learn
from .detector import SUMMED, agreement, watch_in_float
from .recipe import Plan
from .sources import Sources, find_sources

_log = logging.getLogger(__name__)

_SAMPLES = 3


def monitor_for(plan: Plan, series: Series) -> tuple[FlightModel, Sources]:
    ground, days, summed = baseline_of(series, plan.baseline, plan.pixels)
    interferograms = np.diff(summed, axis=0)
    sources = find_sources(interferograms, plan.sources, plan.seed)
    baseline = learn(ground, days, summed, sources.maps, plan.detector)
    # Steps far finer than the noise, in a word that holds four times the baseline's largest.
    step = max(np.median(baseline.spread) / 256, np.abs(interferograms).max() / 8192)
    gain = 2.0 ** -math.ceil(math.log2(step))
    graph, size = unrest_graph(baseline, gain), plan.pixel_metres or series.grid.pixel_size()
    sensor = Sensor(tuple(graph.inputs), gain, wavelength=plan.wavelength, pixel_metres=size)
    files = {SUMMED: array_bytes(np.c_[days, summed].astype(np.float32))}
    files |= ground.attachments() | baseline_files(baseline)
    return FlightModel(graph, sensor, ("quiet", "unrest"), "unrest", attachments=files), sources


def fit(recipe: Recipe[Plan], _checkpoints: Checkpoints) -> FlightModel:
    plan = recipe.plan
    series = open_series(plan.series, plan.units, plan.wavelength)
    for note in series.notes:
        _log.info("%s", note)
    model, sources = monitor_for(plan, series)
    files, samples = dict(model.attachments), list[Ints]()
    with open_monitor(model) as update:
        for taken, _, state in updates(model, series, update):
            if state.rows[-1]["learning"]:
                start = state
            elif len(samples) < _SAMPLES:
                samples.append(taken[: 2 + model.graph.pixels])
    files[START] = array_bytes(start.values.astype(np.int32))
    files |= {SAMPLE: array_bytes(np.array(samples, np.int32))} if samples else {}
    rows = list(state.rows)
    with task("Comparing with float"):
        cost = {**agreement(watch_in_float(model, series), rows), "on": "the recipe's"}
        found = {"quality": sources.quality, "points": sources.embedding(plan.seed)}
    settings = plan.model_dump(mode="json", include={"sources", "detector"})
    card = {
        "sources": {"method": plan.sources.method, "count": len(sources.maps), **found},
        "rule": {"name": plan.detector.rule, "threshold": plan.detector.threshold},
        "rows": rows,
        "quantisation": cost,
        "provenance": provenance(recipe, series.files, settings),
    }
    return replace(model, card=card, attachments=files)
