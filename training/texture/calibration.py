"""Choosing the gain, the grey levels and each feature's code from the training pixels."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...edge import Builder, Graph, InputError, Sensor
from ...edge.builder import WORD_MAX
from ...edge.detectors.cascade import feature_codes
from ...edge.features.frontend import AMPLITUDE_MAX, Channel, FrontEnd, Streams
from ...edge.features.kinds import Coding, Feature, measure
from ...edge.features.levels import word_thresholds
from ...firmware_sim.engines.base import Engine, NumpyEngine, Outputs
from ...firmware_sim.inputs.feed import Frame
from ...firmware_sim.inputs.words import SceneWords
from ...firmware_sim.runtime.progress import track
from ...scenes.raster.maps import UNLABELLED
from .folds import LabelledTile, SpatialFolds
from .recipe import TexturePlan
from .reference import CodedFeature

_BRIGHT = 99.5
"""The percentile of amplitude that the 8-bit range should reach."""
_BRIGHT_SHIFT = 5
"""Puts that percentile at word 8,160, which leaves 18 dB for brighter targets."""
_CODED = (0.05, 99.95)
_TILES = 48


def _chosen(split: SpatialFolds) -> list[LabelledTile]:
    picks = np.linspace(0, len(split.tiles) - 1, min(_TILES, len(split.tiles))).round()
    return [split.tiles[int(k)] for k in picks]


def _known(split: SpatialFolds, tile: LabelledTile) -> NDArray[np.bool_]:
    return np.asarray(split.scenes[tile.scene].labels(tile.window) != UNLABELLED)


def run_tiles(
    split: SpatialFolds,
    sensor: Sensor,
    engine: Engine,
    tiles: Sequence[LabelledTile],
    margin: int = 0,
) -> Iterator[tuple[LabelledTile, Frame, Outputs]]:
    """An engine's outputs on each tile and `margin` cells round it, with its scene's parameters."""
    feeds, graph = [SceneWords(sensor, item.scene) for item in split.scenes], engine.graph
    parameters = {k: feeds[k].parameters(graph) for k in {tile.scene for tile in tiles}}
    for tile in track(tiles, "Computing features"):
        frame = feeds[tile.scene].frame(graph, tile.window.grown(margin * graph.stride))
        yield tile, frame, engine.run(frame.words, parameters[tile.scene])


def _gathered(split: SpatialFolds, sensor: Sensor, graph: Graph) -> dict[str, NDArray[np.integer]]:
    """Each output but the first over a spread of tiles, at labelled places where that is 1."""
    present, *names = graph.outputs
    parts: dict[str, list[NDArray[np.integer]]] = {name: [] for name in names}
    for tile, _, outputs in run_tiles(split, sensor, NumpyEngine(graph), _chosen(split)):
        kept = (tile.by_cell(_known(split, tile), graph.stride).any(-1)) & (outputs[present] > 0)
        for name in names:
            parts[name].append(outputs[name][kept])
    if not any(part.size for part in parts[names[0]]):
        raise InputError(
            f"{split.scenes[0].scene.name}: no labelled cell has data in more than half of its "
            "pixels; lower `pool`, or check the no-data value"
        )
    return {name: np.concatenate(parts.pop(name)) for name in names}


def calibrate_front(plan: TexturePlan, split: SpatialFolds) -> tuple[Sensor, FrontEnd]:
    settings, first = plan.features, split.scenes[0].scene
    sensor = Sensor(
        plan.bands,
        units=plan.units or first.units,
        before=bool(plan.scene[0].before),
        stated=plan.scene[0].stated(plan).kept,
        refined_lee_looks=settings.looks if settings.despeckle == "refined-lee" else 0.0,
        scene_levels=settings.thresholds == "scene",
    )
    blocks = [
        split.scenes[tile.scene].scene.amplitude(tile.window)[:, _known(split, tile)]
        for tile in _chosen(split)
    ]
    sample = np.concatenate(blocks, 1)[: len(plan.bands)]
    sample = sample[:, ~np.isnan(sample[0])]
    if not sample.size or not np.percentile(sample, _BRIGHT, 1).all():
        raise InputError(
            f"{first.name}: the labelled pixels hold no data; check `labels` and `area`"
        )
    typical, bright = np.percentile(sample, [50, _BRIGHT], 1)
    counts = all(item.scene.counts for item in split.scenes)
    gain = plan.gain or (1.0 if counts else (AMPLITUDE_MAX << _BRIGHT_SHIFT) / float(bright.max()))
    sensor = replace(sensor, gain=gain)
    sizes = [size for item in split.scenes if (size := item.scene.grid.pixel_size())]
    sensor = replace(
        sensor,
        pixel_metres=round(float(np.median(sizes)), 2) if sizes else 0.0,
        typical_words=tuple(sensor.words(typical).tolist()),
    )

    # An earlier image takes its band's settings, so that differences between the two mean change.
    fills, shifts = sensor.words(typical).tolist(), np.log2(bright * gain / AMPLITUDE_MAX)
    channels = [
        Channel(
            name,
            fills[k % len(fills)],
            min(max(math.ceil(shifts[k % len(fills)] - 0.25), 0), 8),
            (),
        )
        for k, name in enumerate(first.channels)
    ]
    front = FrontEnd(
        tuple(channels),
        gain,
        settings.lee_window if settings.despeckle == "lee" else 0,
        settings.looks,
        255 // (settings.levels - 1) if settings.spread_levels else 1,
        settings.fraction_bits,
        settings.despeckle == "directional",
        settings.pool,
    )
    streams = Streams(Builder(), front)
    outputs = {f"{band}_word": streams.word(band) for band in plan.bands}
    words = _gathered(split, sensor, streams.builder.finish(present=streams.present, **outputs))
    for k, name in enumerate(outputs):
        histogram = np.bincount(words[name], minlength=WORD_MAX + 1)
        channels[k] = replace(channels[k], thresholds=word_thresholds(histogram, settings.levels))
    return sensor, replace(front, channels=tuple(channels))


def calibrate_columns(
    split: SpatialFolds, sensor: Sensor, front: FrontEnd, features: Sequence[Feature], bits: int
) -> dict[str, CodedFeature]:
    """Give each feature the finest code that covers all but its rarest values."""
    streams = Streams(Builder(), front)
    measures = {feature: measure(streams, feature) for feature in features}
    outputs = {feature.name: raw.signal for feature, raw in measures.items()}
    graph = streams.builder.finish(cell_present=streams.cell_present, **outputs)
    values = _gathered(split, sensor, graph)
    columns = {}
    for feature, raw in measures.items():
        lo, hi = np.percentile(values[feature.name], _CODED, method="nearest").tolist()
        coding = Coding.covering(lo, hi, bits)
        code = coding.apply(raw)
        columns[feature.name] = CodedFeature(feature, coding, code.signal.scale, code.offset)
    return columns


def codes_graph(front: FrontEnd, columns: Mapping[str, CodedFeature]) -> Graph:
    """The features exactly as they will fly, and whether each cell is present."""
    streams = Streams(Builder(), front)
    codes = feature_codes(streams, {column.feature: column.coding for column in columns.values()})
    return streams.builder.finish(cell_present=streams.cell_present, **codes)
