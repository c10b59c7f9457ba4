"""Every mapping method on La Palma: learnt on the training strips, and scored on the others."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

from ...edge import FlightModel
from ...firmware_sim import assess, classify, simulate
from ...scenes import Grid, open_scene
from ...scenes.labels import open_labels
from ...scenes.maps import write_class_map
from ...training import compare_with_float, grow, open_sources, score_map
from ...training.stack import model_stack
from .accuracy import BEFORE, LAVA
from .harness import Bench, Rows

_TRAINING = "la-palma/train-area.geojson"
_LABELS = f'labels = "DATA/{LAVA[1]}"\narea = "DATA/{_TRAINING}"\n'
_ONE = f'[[scene]]\nimage = "DATA/{LAVA[0]}"\n{_LABELS}'
_CHANGE = f'method = "change"\nunits = "power"\n{_ONE}before = "DATA/{BEFORE}"\n'
_ROUGHNESS = f"""classes = ["background", "lava"]
bands = ["vv"]
units = "power"
features = {{ statistics = ["roughness"], properties = [], windows = [41], prune = false }}
{_ONE}"""
_FUSION = f"""method = "fusion"
{_LABELS}test_area = "DATA/{LAVA[2]}"
[[source]]
kind = "sar"
units = "power"
before = "DATA/{BEFORE}"
after = "DATA/{LAVA[0]}"
[[source]]
kind = "sentinel-2"
bands = ["red"]
before = "DATA/la-palma/s2-red/before.tif"
after = "DATA/la-palma/s2-red/after.tif"
"""
_DIGITISED = """[[source]]
kind = "sentinel-2"
name = "colour"
before = "DATA/la-palma/digitised/s2_2021-08-26_rgb.tif"
after = "DATA/la-palma/digitised/s2_2022-01-03_rgb.tif"
"""


def _scores(bench: Bench, grid: Grid, classes: Any) -> list[str]:
    path = bench.folder / "map.tif"
    write_class_map(path, grid, ("background", "lava"), [(grid.whole, classes)])
    scores = score_map(path, bench.data / LAVA[1], bench.data / LAVA[2])
    return [f"{scores[key]:.3f}" for key in ("f1", "acc", "ppv", "tpr")]


def _flown(bench: Bench, name: str, model: FlightModel) -> list[str]:
    if model.method == "fusion":
        source: Any = open_sources(model, bench.folder / f"{name}.toml")
        classes = classify(model, source)
    else:
        before = [bench.data / BEFORE] * model.sensor.before
        source = open_scene(bench.data / LAVA[0], before=before, units="power")
        classes = simulate(model, source)
    agreement = f"{compare_with_float(model, source)['agreement']:.2%}"
    used = assess(model)["resources"]
    sizes = (f"{used[key]:,}" for key in ("lut", "bram", "dsp"))
    return [*_scores(bench, source.grid, classes), agreement, *sizes]


def _known_lava(bench: Bench, grid: Grid) -> tuple[Path, list[Any]]:
    """The lava of the training strips as the reference, with a seed inside each large patch."""
    import shapely

    from ...scenes.polygons import write_polygons

    truth = open_labels(bench.data / LAVA[1], grid, 2, bench.data / _TRAINING)(grid.whole)
    mapped, path = bench.folder / "known.tif", bench.folder / "known.geojson"
    write_class_map(mapped, grid, ("background", "lava"), [(grid.whole, truth)])
    write_polygons(mapped, path, 100_000)
    patches = (
        shapely.geometry.shape(x["geometry"]) for x in json.loads(path.read_text())["features"]
    )
    return path, [patch.representative_point().coords[0] for patch in patches]


def compared(bench: Bench) -> Rows:
    yield "method", "F1", "ACC", "PPV", "TPR", "agrees with float", "LUT", "RAM", "DSP"
    for title, recipe, classifier in (
        ("texture, one image", "la-palma-single", ""),
        ("texture, a pair", "la-palma-pair", ""),
        ("texture, a pair, CNN", "la-palma-pair", "cnn"),
    ):
        yield title, *_flown(bench, recipe, bench.real(recipe, classifier=classifier))
    for title, name, text in (
        ("change, as published", "change-reference", f'preset = "reference"\n{_CHANGE}'),
        ("change, flight preset", "change", _CHANGE),
        ("fusion: VV and Sentinel-2 red", "fusion", _FUSION),
        ("fusion, with digitised colour too", "fusion-digitised", _FUSION + _DIGITISED),
        ("trees on 41 x 41 roughness alone", "roughness", _ROUGHNESS),
    ):
        yield title, *_flown(bench, name, bench.written(name, text))
    image = bench.data / LAVA[0]
    grid = open_scene(image, units="power").grid
    reference, seeds = _known_lava(bench, grid)
    for title, dem in (("grow", None), ("grow, downhill on a digitised DEM", "digitised/dem.tif")):
        grown = grow(image, reference, seeds, dem=dem and bench.data / "la-palma" / dem)
        yield title, *_scores(bench, grid, np.asarray(grown.classes)), "ground only", "", "", ""


def roughness_error(bench: Bench) -> Rows:
    """The flight feature against float over the whole scene, as shares of its range there."""
    scene = open_scene(bench.data / LAVA[0], units="power")
    stack = model_stack(bench.written("roughness", _ROUGHNESS), scene)
    ideal, fixed = (np.hstack([x for _, x in stack.strips(e)]) for e in ("float", None))
    errors = np.abs(fixed - ideal) / np.ptp(ideal)
    yield "range, dB", "RMS error", "worst error"
    yield f"{np.ptp(ideal):.2f}", f"{np.sqrt(np.mean(errors**2)):.2%}", f"{errors.max():.2%}"


def sources(bench: Bench) -> Rows:
    """Each voter of the fusion, where it has data."""
    yield "map", "F1", "ACC", "PPV", "TPR"
    for name, scores in bench.written("fusion", _FUSION).card["scores"].items():
        yield name, *(f"{scores[key]:.3f}" for key in ("f1", "acc", "ppv", "tpr"))
