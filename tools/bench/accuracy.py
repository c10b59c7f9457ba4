"""Accuracy on real radar that training never saw."""

from __future__ import annotations

from ...firmware_sim import assess
from ...scenes import open_scene
from ...scenes.labels import open_labels
from ...training import compare_with_float
from .harness import Bench, Rows

_LAVA = (
    "la-palma/s1/2021-12-21.jpg",
    "la-palma/outlines/ems-2021-12-18.shp",
    "la-palma/test-area.geojson",
)
_CASES = {
    "la-palma-single": _LAVA,
    "la-palma-pair": _LAVA,
    "floods": ("floods/Nigeria_812045_S1Hand.tif", "floods/Nigeria_812045_LabelHand.tif", ""),
}
_BEFORE = "la-palma/s1/2021-09-16.jpg"


def flight(bench: Bench) -> Rows:
    return _scores(bench, "flight")


def reference(bench: Bench) -> Rows:
    return _scores(bench, "reference")


def _scores(bench: Bench, preset: str) -> Rows:
    yield "recipe", "F1, integer", "F1, float", "agreement", "fits an XC7Z020, estimated"
    if not bench.data.is_dir():
        yield f"not run: {bench.data} is absent", "", "", "", ""
        return
    for name, (image, labels, area) in _CASES.items():
        model = bench.real(name, preset)
        sensor = model.sensor
        before = [bench.data / _BEFORE] if sensor.before else []
        scene = open_scene(bench.data / image, sensor.bands, before=before, units=sensor.units)
        truth = open_labels(bench.data / labels, scene.grid, 2, bench.data / area if area else None)
        cost = compare_with_float(model, scene, truth)
        scores = (f"{cost[key]:.3f}" for key in ("f1_fixed", "f1_float"))
        yield name, *scores, f"{cost['agreement']:.2%}", "yes" if assess(model)["fits"] else "no"
