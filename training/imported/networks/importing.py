"""Importing a network: calibrating it, choosing its width, and saying what each layer lost."""

import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import onnx

from ....edge import NO_DATA, FlightModel, InputError, Sensor, interpret
from ....edge.interpreter import Words, evaluate
from ....edge.modelfile import array_bytes, json_bytes
from ....export.vectors import SAMPLE
from ....firmware_sim.inputs.pictures import Mosaic, image_shape, open_images
from ....firmware_sim.inputs.table import MOST_COMPILED, weights_of
from ....firmware_sim.runtime.progress import task, track
from ....scenes import Window
from ....scenes.raster.tables import FeatureTable, open_table
from ...evaluation.metrics import Agreement
from ...provenance import versions
from ..card import ImportedCard, LayerLoss
from ..missing import likely_fill
from .conversion import Conversion
from .layers import Convolution, Input, Join, Layer, Net, Pad, Pair, Pointwise, Upsample, Values
from .reading import OnnxNetwork, Reading
from .reference import ABOUT, FILE, deciding

_log = logging.getLogger(__name__)

WIDTHS = (8, 10, 12, 14)
_AGREEMENT, _LEAST_GAIN, _DOUBTFUL = 0.998, 0.0005, 0.995
_SIDE, _PIXELS, _ROWS, _VALUES, _MIXED = 256, 2**19, 20_000, 2**26, 10_000


def _sizes(size: Pair) -> Iterator[Pair]:
    """Those to try for a network of any size: the image's own, and then rounder ones."""
    size = min(size[0], _SIDE), min(size[1], _SIDE)
    found = [(size[0] // k * k, size[1] // k * k) for k in (1, 2, 4, 8, 16, 32, 64, 48)]
    yield from (x for x in dict.fromkeys([*found, (64, 64), (_SIDE, _SIDE)]) if min(x))


def read_for(source: OnnxNetwork, calibration: Any) -> tuple[Reading, FeatureTable]:
    """The network, at a size that both it and the calibration have; and the calibration."""
    layouts = source.layouts()
    if not layouts or (fixed := [(last, n, size) for last, n, size in layouts if size]):
        reading = source.read(fixed if layouts else [])
        names = source.names or [""] * reading.channels
        if len(source.dims) == 2:
            return reading, open_table(calibration, names)
        return reading, open_images(calibration, names, reading.channels_last)
    last, channels, _ = layouts[0]
    table = open_images(calibration, [""] * channels, last)
    reading = source.read((last, channels, size) for size in _sizes(image_shape(table)))
    size, cell = reading.size, reading.net.cell
    if any(side % cell for side in size):  # it ran, but may have cropped or padded to do so
        rows, columns = (max(side // cell, 1) * cell for side in size)
        reading = source.read([(last, channels, (rows, columns)), (last, channels, size)])
    if reading.net.patch:
        _log.info("it pools all of an image, so its patches are taken to be %d x %d", *size)
    return reading, table


def _crops(table: FeatureTable, size: Pair, most: int) -> Values:
    """Up to `most` images of `size`, spread evenly over the calibration's."""
    shape = image_shape(table)
    tops, lefts = (
        np.unique(np.minimum(np.arange(0, n, side), max(n - side, 0)))
        for n, side in zip(shape, size, strict=True)
    )
    counts, crops = (table.grid.rows // shape[0], len(tops), len(lefts)), []
    for k in np.random.default_rng(0).permutation(math.prod(counts))[: 8 * most]:
        image, row, column = np.unravel_index(k, counts)
        top, left = int(image * shape[0] + tops[row]), int(lefts[column])
        rows, columns = map(min, shape, size)
        planes = table.planes(Window(top, top + rows, left, left + columns))
        if not np.isnan(planes).all():
            widths = [(0, 0), (0, size[0] - rows), (0, size[1] - columns)]
            crops.append(np.pad(planes, widths, constant_values=np.nan))
        if len(crops) == most:
            break
    return np.array(crops).reshape(-1, len(table.names), *size)


def _calibration(reading: Reading, table: FeatureTable, missing: float | None) -> Values:
    """Images, with NaN for what is missing. A table's rows are images of one pixel."""
    net, size = reading.net, reading.size
    if len(reading.source.dims) == 2:
        images = table.sample(_ROWS)[:, :, None, None]
    else:
        each = sum(len(x.bias) / x.stride**2 for x in net.layers if isinstance(x, Convolution))
        pixels = min(_PIXELS * (4 if net.patch else 1), _VALUES / (3 * each + 1))
        images = _crops(table, size, max(int(pixels / math.prod(size)), 1))
    with np.errstate(over="ignore"):
        images = images.astype(np.float32)
    images[np.isinf(images) | (images == missing)] = np.nan
    if missing is None and (
        fill := likely_fill(np.moveaxis(images, 1, 3).reshape(-1, images.shape[1]))
    ):
        _log.warning(
            "%s: %.9g recurs far from the other values, and is taken as a number; "
            "if it stands for no data, give --missing %.9g",
            *(table.name, fill, fill),
        )
    whole = np.asarray(~np.isnan(images).any(1))
    if not whole.any():
        raise InputError(f"{table.name}: has nothing without gaps; give some complete data")
    images = images[whole.any((1, 2))]
    for k in np.flatnonzero(np.nanmin(images, (0, 2, 3)) == np.nanmax(images, (0, 2, 3)))[:1]:
        _log.warning(
            "%s: band or column %d never varies, so the model will take no other value for it; "
            "if it can vary, give more data",
            *(table.name, k + 1),
        )
    return images


def _with_mixed(images: Values) -> Values:
    """Few rows or patches cannot show a loss of one in 500, so more are mixed from them."""
    rng = np.random.default_rng(0)
    count = max(min(_MIXED, 2 * _PIXELS // images[0, 0].size) - len(images), 0)
    a, b = images[rng.integers(len(images), size=(2, count))]
    between = a + (b - a) * rng.uniform(0, 0.5, (count, 1, 1, 1)).astype(np.float32)
    whole = np.all(np.isnan(images) | (images == np.round(images)), (0, 2, 3), keepdims=True)
    return np.concatenate([images, np.where(whole, np.round(between), between)])


@dataclass(frozen=True, eq=False)
class _Trial:
    """The calibration, and the class that onnxruntime gives each of its pixels, rows or patches."""

    net: Net
    images: Values
    theirs: Values

    def counted(self, classes: Values) -> Agreement:
        gaps = np.isnan(self.images).any(1) if classes.ndim > 1 else False
        return Agreement().add(self.theirs, classes, (self.theirs != NO_DATA) & ~np.array(gaps))

    def share(self, classes: Values) -> float:
        return self.counted(classes).result()["agreement"]

    def first(self, count: int) -> "_Trial":
        return _Trial(self.net, self.images[:count], self.theirs[:count])

    def frame(self, made: Conversion) -> tuple[Words, Mosaic | None]:
        if not made.sensor.cell:
            return made.sensor.table_words(self.images[:, :, 0, 0].T)[:, None], None
        mosaic = Mosaic(made.graph, made.sensor, self.images.shape)
        return mosaic.words(self.images), mosaic

    def classes(self, made: Conversion) -> Values:
        found, count = [], max(2**16 // self.images[0, 0].size, 1)
        for start in range(0, len(self.images), count):
            part = _Trial(self.net, self.images[start : start + count], self.theirs)
            words, mosaic = part.frame(made)
            classes = interpret(made.graph, words)["classes"]
            found.append(mosaic.classes(classes) if mosaic else classes.reshape(-1, 1, 1))
        return np.concatenate(found)


def _integer_values(
    trial: _Trial, made: Conversion, floats: Mapping[Layer, Values]
) -> dict[Layer, Values]:
    """Each layer's values as the graph has them. What it never computes stays in float."""
    (words, mosaic), graph = trial.frame(made), made.unpruned
    users: dict[int, list[tuple[Layer, int]]] = {}
    for layer, planes in made.planes.items():
        for k, code in enumerate(planes.codes):
            users.setdefault(code.index, []).append((layer, k))
    found = {layer: values.copy() for layer, values in floats.items()}
    for index, codes in evaluate(graph, words):
        for layer, k in users.get(index, ()) if graph.nodes[index].stride else ():
            planes, target, region = made.planes[layer], found[layer][:, k], graph.regions[index]
            top, pitch = (
                n // layer.stride for n in ((mosaic.top, mosaic.pitch) if mosaic else (0, 1))
            )
            image, y, x = np.asarray(np.indices(target.shape))
            y += planes.origin[0] - region.top - top
            x += planes.origin[1] - region.left + image * pitch
            held = (y >= 0) & (y < len(codes)) & (x >= 0) & (x < codes.shape[1])
            target[held] = codes[y[held], x[held]] * planes.step[k] + planes.offset[k]
    return found


def _losses(trial: _Trial, made: Conversion) -> list[LayerLoss]:
    net, shape = trial.net, trial.images.shape[2:]
    floats = net.values(net.whole(trial.images))
    fixed, losses = _integer_values(trial, made, floats), dict[str, LayerLoss]()
    for k, layer in enumerate(track(net.layers, "Measuring each layer")):
        readers = made.readers[layer]
        # A convolution saturates where its ReLU would, so the two are measured together.
        joined = len(readers) == 1 and isinstance(readers[0], Pointwise)
        if isinstance(layer, Pad | Join | Upsample) or (joined and not isinstance(layer, Input)):
            continue
        scores = net.values(fixed[net.layers[0]], {x: fixed[x] for x in net.layers[: k + 1]})
        error = np.sqrt(np.mean((fixed[layer] - floats[layer]) ** 2)) / (floats[layer].std() or 1)
        source = layer.sources[0] if isinstance(layer, Pointwise) else layer
        named = source if made.readers[source] == [layer] and source.sources else layer
        losses[named.name] = {
            "name": named.name if named.sources else "the input",
            "stage": f"layer{net.layers.index(named)}",
            "error": float(np.nan_to_num(error)),
            "agreement": trial.share(net.placed(scores[net.scores], shape)),
        }
    return list(losses.values())


def import_network(
    reading: Reading, table: FeatureTable, bits: int | None, missing: float | None
) -> FlightModel:
    source = reading.source
    for note in (*table.notes, *reading.approximations):
        (_log.info if note in table.notes else _log.warning)("%s", note)
    given, tabular = _calibration(reading, table, missing), len(source.dims) == 2
    images = _with_mixed(given) if tabular or reading.net.patch else given
    with task("Running onnxruntime"):
        scores = reading.runtime(np.nan_to_num(images))
    threshold = _threshold(source, scores)
    net = deciding(reading, threshold)
    trial = _Trial(net, images, net.placed(scores - threshold, reading.size))
    values = net.values(net.whole(given))
    about = Sensor(
        (),
        single=True,
        missing=missing,
        cell=net.cell * (not tabular),
        patch=net.patch or (),
        channels_last=reading.channels_last,
    )
    best: tuple[Conversion, Values] | None = None
    for width in track([bits] if bits else WIDTHS, "Choosing the words"):
        made = Conversion(net, values, about, table.names, width)
        found = trial.classes(made)
        if (
            best is None
            or trial.share(found) > trial.share(best[1]) + _LEAST_GAIN
            or trial.share(found) >= _AGREEMENT
        ):
            best = made, found
        if trial.share(found) >= _AGREEMENT:
            break
    assert best
    made, found = best
    del values
    cost = (
        trial.first(len(given))
        .counted(found[: len(given)])
        .result("patches" if net.patch else "rows" if tabular else "pixels")
    )
    if len(images) > len(given):
        cost["agreement_on_mixed"] = _Trial(
            net, images[len(given) :], trial.theirs[len(given) :]
        ).share(found[len(given) :])
    if trial.share(found) < _DOUBTFUL:
        _log.warning(
            "only %.2f%% keep their class; %ssee which layer loses them",
            *(100 * trial.share(found), "raise --bits, or " * bool(bits)),
        )
    sample = trial.first(max(2**14 // images[0, 0].size, 1)).frame(made)[0][:, :128, :512]
    model = FlightModel(made.graph, made.sensor, reading.classes, "imported")
    if weights_of(model) > MOST_COMPILED:
        _log.warning(
            "each of its %s weights becomes logic, so it needs a large device, "
            "and `report`, `verify` and `export` will be slow",
            f"{weights_of(model):,}",
        )
    card: ImportedCard = {
        "source_model": {"kind": "ONNX network", "weights": weights_of(model)},
        "quantisation": {**cost, "on": "calibration"},
        "losses": _losses(trial.first(len(given)), made),
        "provenance": {
            "settings": {"bits": made.bits},
            "generated": False,
            "versions": versions(["onnx", "onnxruntime"]),
        },
    }
    attachments = {
        FILE: source.model.SerializeToString(),
        ABOUT: json_bytes({"size": reading.size, "threshold": threshold}),
        SAMPLE: array_bytes(sample),
    }
    return replace(model, card=card, attachments=attachments)


def _threshold(source: OnnxNetwork, scores: Values) -> float:
    """What a lone output must be above. Any guess at what the outputs mean is said."""
    node: onnx.NodeProto | None = source.decision
    if scores.shape[1] > 1:
        if node is not None and node.op_type == "Sigmoid":
            _log.info("it has a sigmoid for each class, and the greatest is taken")
        return 0.0
    if node is not None:
        return 0.0
    threshold = 0.5 * bool(scores.min() >= 0 and scores.max() <= 1)
    _log.info("it ends with no sigmoid, so its one output is taken as class 1 above %g", threshold)
    return threshold
