"""The main job on real radar, scored on ground that training never saw."""

import numpy as np
import pytest

from lapilli.firmware_sim import assess, compare_engines, simulate_strips
from lapilli.scenes import open_scene
from lapilli.scenes.labels import open_labels
from lapilli.scenes.maps import write_class_map
from lapilli.training import compare_with_float, score_map, train

LAVA = ("la-palma/outlines/ems-2021-12-18.shp", "la-palma/test-area.geojson")
CASES = {
    "la-palma-pair": ("la-palma/s1/2021-12-21.jpg", ["la-palma/s1/2021-09-16.jpg"], *LAVA, 0.75),
    "floods": (
        "floods/Nigeria_812045_S1Hand.tif",
        [],
        "floods/Nigeria_812045_LabelHand.tif",
        None,
        0.92,
    ),
}


@pytest.mark.parametrize("recipe", CASES)
def test_a_recipe_flies(data, recipe, tmp_path):
    image, before, labels, area, least_f1 = CASES[recipe]
    labels, area = data / labels, area and data / area
    model = train(data.parent / f"recipes/{recipe}.toml")
    earlier = [data / path for path in before]
    scene = open_scene(data / image, model.sensor.bands, before=earlier, units=model.sensor.units)
    write_class_map(tmp_path / "map.tif", scene.grid, model.classes, simulate_strips(model, scene))
    assert score_map(tmp_path / "map.tif", labels, area)["f1"] >= least_f1
    assert assess(model)["fits"]

    checks = compare_engines(model, scene).engines
    pixels = scene.grid.rows * scene.grid.columns
    assert set(checks) == {"c", "c99", "onnx", "hls", "rtl"}
    assert {(check.compared, check.mismatches) for check in checks.values()} == {(pixels, 0)}
    fidelity = compare_with_float(model, scene, open_labels(labels, scene.grid, 2, area))
    assert fidelity["agreement"] >= 0.99
    assert fidelity["f1_change"] >= -0.01


def test_the_final_outline_has_its_published_area(data):
    grid = open_scene(data / "la-palma/s1/2021-12-21.jpg", units="power").grid
    lava = open_labels(data / LAVA[0], grid, 2)(grid.whole)
    assert np.sum(lava * grid.pixel_areas(grid.whole)) / 1e6 == pytest.approx(12.41, abs=0.03)
