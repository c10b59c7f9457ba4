"""Importing a model: reading it, choosing its words, and checking it against its library."""

import logging
import math
import os
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...edge import NO_DATA, FlightModel, Graph, InputError, Sensor, interpret
from ...edge.modelfile import array_bytes
from ...export.vectors import SAMPLE
from ...firmware_sim.runtime.progress import task, track
from ...scenes.grid import Floats
from ...scenes.raster.tables import FeatureTable, open_table
from ..evaluation.metrics import Agreement
from ..provenance import digest_of, versions
from ..trees.ensemble import LibraryModel
from .card import ImportedCard
from .conversion import WIDE_LEAF_BITS, forest_graph, sensor_for
from .missing import likely_fill, with_missing
from .reference import forest_files
from .sources import is_network, opened, read_trees

_log = logging.getLogger(__name__)

_WIDTHS = (8, 10, 12, 14, 16, 20, 24)
_ROWS, _AGREEMENT, _CLOSE = 10_000, 0.9997, 1e-4


def import_model(
    model: Any,
    calibration: str | os.PathLike[str] | ArrayLike | FeatureTable,
    *,
    classes: Sequence[str] | None = None,
    bits: int | None = None,
    leaf_bits: int | None = None,
    missing: float | None = None,
) -> FlightModel:
    """A flight model from a network in ONNX, or from scikit-learn's, XGBoost's or LightGBM's trees.

    `model` is a file or an object. `calibration` holds typical inputs: rows of features, or images.
    They choose the narrowest words and leaves that keep the library's answers, unless `bits` and
    `leaf_bits` are given. `classes` renames the classes, in the library's order. `missing` is the
    value that stood for no data.
    """
    if not (bits is None or 3 <= bits <= _WIDTHS[-1]) or not (
        leaf_bits is None or 1 <= leaf_bits <= WIDE_LEAF_BITS
    ):
        raise InputError(
            f"give words of 3 to {_WIDTHS[-1]} bits, and leaves of 1 to {WIDE_LEAF_BITS}"
        )
    if missing is not None and math.isinf(missing):
        raise InputError("--missing must be a finite number; turn infinities into NaN")
    missing = None if missing is None or math.isnan(missing) else float(missing)
    name = model if isinstance(model, str | os.PathLike) else "the model"
    with _reading(name):
        found = opened(model)
    if is_network(found):
        flight = _import_network(name, found, calibration, bits, leaf_bits, missing, classes)
    else:
        flight = _import_trees(name, found, calibration, bits, leaf_bits, missing, classes)
    files = [Path(x) for x in (model, calibration) if isinstance(x, str | os.PathLike)]
    flight.card["provenance"]["inputs"] = {x.name: digest_of(x) for x in files if x.is_file()}
    return flight


@contextmanager
def _reading(name: object) -> Iterator[None]:
    try:
        with task("Reading the model"):
            yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def _import_network(
    name: object,
    model: Any,
    calibration: Any,
    bits: int | None,
    leaf_bits: int | None,
    missing: float | None,
    classes: Sequence[str] | None,
) -> FlightModel:
    from .networks.importing import WIDTHS, import_network, read_for
    from .networks.reading import OnnxNetwork

    with _reading(name):
        source = OnnxNetwork(model)
        if leaf_bits or not 4 <= (bits or 4) <= WIDTHS[-1]:
            raise InputError(f"a network has no leaves, and words of 4 to {WIDTHS[-1]} bits")
        reading, table = read_for(source, calibration)
    names = _renamed(reading.classes, classes)
    return replace(import_network(reading, table, bits, missing), classes=names)


def _import_trees(
    name: object,
    model: Any,
    calibration: Any,
    bits: int | None,
    leaf_bits: int | None,
    missing: float | None,
    classes: Sequence[str] | None,
) -> FlightModel:
    with _reading(name):
        source = read_trees(model, np.float64)
    table = _features(calibration, source)
    if table.layout.get("type") == "float32" and not source.forest.rules.single:
        source = read_trees(model, np.float32)  # a scaler rounds in the type of its rows
    for note in table.notes:
        _log.info("%s", note)
    rows = table.sample(_ROWS)
    if missing is not None and missing != source.forest.rules.missing:
        source = with_missing(source, missing, rows)
    elif source.forest.rules.missing is None and (fill := likely_fill(rows)) is not None:
        _log.warning(
            "%s: %.9g recurs far from the other values, and is taken as a number; "
            "if it stood for no data in training, give --missing %.9g",
            *(table.name, fill, fill),
        )
    forest = replace(
        source.forest, classes=_renamed(source.forest.classes, classes), names=table.names
    )
    rows[np.isnan(forest.seen(rows))] = np.nan
    if not forest.rules.takes_missing:
        rows = rows[~np.isnan(rows).any(1)]
    if not len(rows := rows[~np.isinf(forest.seen(rows)).any(1)]):
        raise InputError(f"{table.name}: has no row without gaps; give some complete rows")
    trials = np.r_[rows, _mixed(rows)]
    theirs, ideal = _checked(name, source, trials)

    @cache
    def built(width: int, leaves: int) -> tuple[Sensor, Graph, Any]:
        sensor = sensor_for(forest, rows, width)
        graph = forest_graph(forest, sensor, rows, leaves)
        return sensor, graph, interpret(graph, sensor.table_words(trials.T)[:, None])["classes"][0]

    for width in track(_WIDTHS if bits is None else [bits], "Choosing the words"):
        wide = built(width, WIDE_LEAF_BITS)[2]
        if np.mean(wide == ideal) >= _AGREEMENT:
            break
    with task("Choosing the leaves"):
        leaf_bits = leaf_bits or 1 + bisect_left(
            range(1, WIDE_LEAF_BITS),
            True,
            key=lambda n: np.mean(built(width, n)[2] == wide) >= _AGREEMENT,
        )
    sensor, graph, found = built(width, leaf_bits)
    if (agreement := np.mean(found == ideal)) < 0.999:
        _log.warning(
            "only %.2f%% of the trial rows keep their class; raise --bits or --leaf-bits, "
            "or take the logarithm of a feature with a long tail",
            100 * agreement,
        )
    card: ImportedCard = {
        "source_model": {
            "kind": source.kind,
            "trees": len(forest.roots),
            "nodes": len(forest.feature),
            "checked": source.checked,
        },
        "quantisation": {
            **Agreement().add(theirs[: len(rows)], found[: len(rows)]).result(),
            "agreement_on_mixed": float(np.mean((found == theirs)[len(rows) :])),
            "unit": "rows",
            "on": "calibration",
        },
        "provenance": {
            "settings": {
                "bits": max(c.top.bit_length() for c in sensor.columns),
                "leaf_bits": leaf_bits,
            },
            "generated": False,
            "versions": versions(source.packages),
        },
    }
    sample = sensor.table_words(rows[np.arange(16 * 256) % len(rows)].T).reshape(-1, 16, 256)
    attachments = {**forest_files(forest), SAMPLE: array_bytes(sample)}
    return FlightModel(graph, sensor, forest.classes, "imported", card, attachments)


def _features(calibration: Any, source: LibraryModel) -> FeatureTable:
    """LightGBM puts underscores for the spaces in a name, so the table's own names are found."""
    names = source.forest.names
    if source.kind.startswith("LightGBM") and any("_" in name for name in names):
        own = {
            name.replace(" ", "_"): name
            for name in open_table(calibration, None).names  # type: ignore[arg-type]
        }
        names = tuple(own.get(name, name) for name in names)
    return open_table(calibration, names)


def _renamed(own: tuple[str, ...], classes: Sequence[str] | None) -> tuple[str, ...]:
    if classes is None:
        return own
    if len(set(filter(None, classes))) != len(classes) or len(classes) != len(own):
        raise InputError(f"the model's classes are {', '.join(own)}; give each one name")
    return tuple(classes)


def _mixed(rows: Floats) -> Floats:
    """New rows between the given ones, since thresholds keep clear of the rows they were fit to."""
    rng = np.random.default_rng(0)
    a, b = rows[rng.integers(len(rows), size=(2, _ROWS))]
    between = np.where(np.isnan(b), a, a + (b - a) * rng.uniform(-0.1, 0.6, (_ROWS, 1)))
    whole = np.all(np.isnan(rows) | (rows == np.round(rows)), 0)
    return np.asarray(np.where(whole, np.round(between), between))


def _checked(name: object, source: LibraryModel, rows: Floats) -> tuple[Any, Any]:
    """The library's answers, and those of the trees as read. Only a near tie may part them."""
    with task("Checking against the library"):
        theirs, ideal = source.predict(rows), source.forest.answers(rows)
        scores = source.forest.scores(rows[(theirs != ideal) & (ideal != NO_DATA)])
    ranked = np.sort(scores if scores.shape[1] > 1 else np.c_[scores, 0 * scores], 1)
    if wrong := int(
        np.sum(ranked[:, -1] - ranked[:, -2] > _CLOSE * len(source.forest.roots) ** 0.5)
    ):
        raise InputError(
            f"{name}: this {source.kind} does more than sum its trees, and {wrong:,} of "
            f"{len(rows):,} rows would change class; give the plain trees, in another format"
        )
    return theirs, ideal
