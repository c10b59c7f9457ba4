"""Change detection, against loops over the pixels."""

import json
from itertools import product

import numpy as np
import pytest
from sklearn.cluster import KMeans

from lapilli.edge import InputError, load_model
from lapilli.firmware_sim import simulate
from lapilli.scenes import Scene, open_scene
from lapilli.training import train
from lapilli.training.change.recipe import ChangeSettings
from lapilli.training.change.reference import changes, front_for, without_isolated
from support.commands import lapilli
from support.files import read_raster, ring, write_polygon, write_raster

FLOW = np.s_[20:70, 30:90]
RECIPE = 'method = "change"\nunits = "power"\n{}\n[[scene]]\nimage = "b.tif"\nbefore = "a.tif"\n'


def pair(folder, decibels, flow=FLOW, keys="change = { smoothing = 7 }", looks=8):
    rng = np.random.default_rng(0)
    before, after = rng.gamma(looks, np.reshape([0.1, 0.02], (2, 1, 1)) / looks, (2, 2, 96, 128))
    truth = np.zeros((96, 128), np.uint8)
    truth[flow] = 1
    after *= 10 ** (truth * np.asarray(decibels) / 10)
    after[:, 40, 50] = after[:, :9, :9] = np.nan
    write_raster(folder / "a.tif", before[::-1], ("VH", "VV"))
    write_raster(folder / "b.tif", after, ("VV", "VH"))
    (folder / "change.toml").write_text(RECIPE.format(keys))
    return truth, open_scene(folder / "b.tif", before=folder / "a.tif", units="power")


@pytest.mark.parametrize(("linear", "magnitude"), [(False, False), (True, True)])
def test_the_difference_follows_its_definition(linear, magnitude):
    amplitude = np.random.default_rng(1).uniform(0.5, 1.5, (2, 9, 11))
    amplitude[0, 4, 5] = amplitude[1, :4, :4] = np.nan
    keys = {"window": 3, "smoothing": 3, "linear": linear, "magnitude": magnitude}
    settings = ChangeSettings(despeckle="directional", **keys)
    scene = Scene.from_amplitude(amplitude, ("vv", "vv_before"))
    front = front_for(scene, np.array([1.0]), settings)
    padded = np.pad(amplitude, [(0, 0), (3, 3), (3, 3)], "reflect")
    missing = np.isnan(padded).any(0)
    padded[:, missing] = 1
    near = list(product((-1, 0, 1), repeat=2))

    def despeckled(x, i, j):
        means = [
            (x[i + a, j + b] + x[i - a, j - b]) / 2 for a, b in ((0, 1), (1, 0), (1, 1), (1, -1))
        ]
        return min(means, key=lambda mean: abs(mean - x[i, j]))

    def change(i, j):
        a, b = (np.mean([despeckled(x, i + k, j + n) for k, n in near]) for x in padded)
        db = 8.685889638 * (a - b) if linear else 20 * np.log10(a / b)
        return abs(db) if magnitude else db

    expected = np.full((9, 11), np.nan)
    for i, j in np.ndindex(9, 11):
        if not missing[i + 3, j + 3] and missing[i + 1 : i + 6, j + 1 : j + 6].sum() <= 12:
            expected[i, j] = np.mean([change(i + 3 + k, j + 3 + n) for k, n in near])
    found = changes(front, settings.difference, scene, scene.grid.whole)
    np.testing.assert_allclose(found[0], expected, atol=1e-7)


@pytest.mark.parametrize("neighbours", [0, 1, 4])
def test_isolated_pixels_go(neighbours):
    flags = np.random.default_rng(2).random((14, 14)) < 0.3
    expected = [
        [
            flags[i, j] and flags[i - 1 : i + 2, j - 1 : j + 2].sum() > neighbours
            for j in range(1, 13)
        ]
        for i in range(1, 13)
    ]
    assert without_isolated(flags, neighbours).tolist() == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("decibels", "flow"),
    [(5, FLOW), (-5, FLOW), (-5, np.s_[:, 25:]), (np.where(np.arange(128) < 60, 3, -5), FLOW)],
    ids=["brighter", "darker", "most of the scene", "both"],
)
@pytest.mark.parametrize("keys", ["", "change = { smoothing = 7 }"], ids=["modes", "k-means"])
def test_the_changed_cluster_is_the_flow(tmp_path, decibels, flow, keys):
    truth, scene = pair(tmp_path, decibels, flow, keys)
    found = simulate(train(tmp_path / "change.toml"), scene, engine="numpy")
    assert found[40, 50] == found[3, 3] == 255
    assert np.mean(found == truth) > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("decibels", [6, -6])
def test_the_published_form_is_k_means_of_the_difference(tmp_path, decibels):
    keys = 'preset = "reference"\nchange = { despeckle = "none", neighbours = 0 }'
    truth, scene = pair(tmp_path, decibels, keys=keys)
    vv, vh, *before = scene.amplitude()
    db = (20 * np.log10(np.divide([vv, vh], before))).reshape(2, -1).T
    known = ~np.isnan(db[:, 0])
    labels = KMeans(2, n_init=3, random_state=1).fit_predict(db[known])
    labels = labels == round(labels[truth.ravel()[known] == 1].mean())
    assert (
        np.mean(simulate(train(tmp_path / "change.toml"), scene).ravel()[known] == labels) > 0.995
    )


def test_no_change_is_said_to_be_none(tmp_path, caplog):
    pair(tmp_path, 0, keys='preset = "reference"')
    assert not train(tmp_path / "change.toml").card["clusters"]["change"]["clear"]
    assert "may just halve the speckle" in caplog.text
    (tmp_path / "same.toml").write_text(RECIPE.format("").replace("a.tif", "b.tif"))
    with pytest.raises(InputError, match="are the same"):
        train(tmp_path / "same.toml")


@pytest.mark.slow
def test_every_verb_and_engine(tmp_path):
    pair(tmp_path, -5, keys='change = { despeckle = "directional" }')
    flow = write_polygon(tmp_path / "flow.geojson", ring(20, 70, 30, 90), crs="EPSG:32633")
    with (tmp_path / "change.toml").open("a") as recipe:
        recipe.write('labels = { lava = "flow.geojson" }')
    model, images = tmp_path / "model", (tmp_path / "b.tif", "--before", tmp_path / "a.tif")
    assert "ACC" in lapilli("train", tmp_path / "change.toml", "--out", model).stdout
    result = json.loads(lapilli("verify", model, *images, "--labels", flow, "--json").stdout)
    assert {name: c["mismatches"] for name, c in result["engines"].items()} == dict.fromkeys(
        ("c", "c99", "onnx", "hls", "rtl"), 0
    )
    assert result["float"]["agreement"] > 0.99 and result["float"]["f1_fixed"] > 0.95
    lapilli("report", model, "--out", tmp_path / "report.html")
    assert "run-time parameters</caption>" in (tmp_path / "report.html").read_text()

    graph, out = load_model(model).graph, tmp_path / "map.tif"
    swap = {"unchanged": "changed", "changed": "unchanged"}
    centres = graph.parameter_values()
    centres = {name: x for name, x in centres.items() if name[3:] in swap}
    assert len(centres) == 4
    lapilli("simulate", model, *images, "--out", out, "--polygons", tmp_path / "flow.gpkg")
    plain = read_raster(out)
    settings = [f"--set={n[:2]}_{swap[n[3:]]}={value}" for n, value in centres.items()]
    lapilli("simulate", model, *images, "--out", out, *settings)
    assert np.mean(read_raster(out) + plain == 1) > 0.98
