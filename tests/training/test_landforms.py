"""Landforms, from labelled circles to packets, on generated cones."""

import csv
import ctypes
import json
import subprocess

import numpy as np
import pytest
import rasterio
from affine import Affine
from pydantic import TypeAdapter
from pyproj import Geod

from lapilli.edge import Builder, InputError, interpret, load_model
from lapilli.edge.detectors.landforms import is_peak
from lapilli.export import export_model
from lapilli.scenes import Grid
from lapilli.training import train
from lapilli.training.landforms.fitting import LandformCard
from lapilli.training.landforms.points import Circles, Image, read_points
from lapilli.training.landforms.scoring import Outcome
from support.commands import lapilli

SIDE, VENUS = 256, "+proj=sinu +lon_0=332 +R=6051800"
RECIPE = """method = "landforms"
units = "db"
scale = 0.2
offset = -20.2
bands = ["hh"]
pixel_metres = 75
images = "images"
points = "cones.csv"
validation = {folds = 2, false_alarms = 5}
"""
LEARNERS = {
    "xgboost": "trees = {trees = 12, depth = 3, filters = 3, kernel = 5, samples = 2000}",
    "cnn": "network = {channels = [4, 3], kernels = [3, 3], steps = 300}",
}


def write_cones(path, seed, **place):
    """Each is bright towards the radar and dark away from it. Gives their x, y and radius."""
    rng, (y, x) = np.random.default_rng(seed), np.indices((SIDE, SIDE))
    cones = [
        (left + rng.uniform(20, 44), top + rng.uniform(20, 44), rng.uniform(6, 11))
        for top in range(0, SIDE, 64)
        for left in range(0, SIDE, 64)
        if rng.random() < 0.6
    ]
    slopes = sum((a - x) / r * np.exp(-((x - a) ** 2 + (y - b) ** 2) / r**2) for a, b, r in cones)
    pixels = np.clip(rng.normal(100 + 70 * slopes, 8), 1, 255).astype(np.uint8)
    with rasterio.open(path, "w", "GTiff", SIDE, SIDE, 1, dtype="uint8", **place) as file:
        file.write(pixels, 1)
    return np.array(cones)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("cones"), ["image,x,y,radius,category"]
    (folder / "images").mkdir()
    for k in range(4):
        place = {"crs": VENUS, "transform": Affine(75, 0, 20_000 * k, 0, -75, 3e6)}
        cones = write_cones(folder / f"images/{k}.tif", k, **place)
        rows += [f"{k}.tif,{x},{y},{r},{1 + (r < 8)}" for x, y, r in cones]
    (folder / "cones.csv").write_text("\n".join(rows))
    np.save(folder / "new.npy", write_cones(folder / "new.tif", 9, **place))
    return folder


@pytest.fixture(scope="module", params=["xgboost", pytest.param("cnn", marks=pytest.mark.slow)])
def finder(request, folder):
    if request.param == "cnn":
        pytest.importorskip("torch")
    recipe, out = folder / f"{request.param}.toml", folder / f"{request.param}.lapilli"
    recipe.write_text(f'{RECIPE}classifier = "{request.param}"\n{LEARNERS[request.param]}')
    assert "JARtool's method" in lapilli("train", recipe, "--out", out).stdout
    return out


def table(path):
    with path.open() as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}


def catalogue(finder, out, *options):
    lapilli("simulate", finder, finder.with_name("new.tif"), "--out", out, *options)
    return table(out)


def test_a_peak_is_the_first_greatest_score_of_its_square():
    builder, scores = Builder(), np.random.default_rng(0).integers(1, 30, (20, 23))
    graph = builder.finish(peak=is_peak(builder.input("a"), 2))
    wanted = [[scores[y : y + 5, x : x + 5].argmax() == 12 for x in range(19)] for y in range(16)]
    assert np.sum(wanted) > 3
    np.testing.assert_array_equal(interpret(graph, scores[None].astype(np.uint16))["peak"], wanted)


def test_objects_are_scored_by_their_best_peak_within_reach():
    x, radius = np.array([0.0, 100, 200]), np.array([2.0, 40, 10])
    circles = Circles(x, 0 * x, radius, np.array(["a", "a", "b"]))
    # In the least reach; twice on one object; beyond the most reach; and on nothing.
    places, scores = np.c_[[4.5, 195, 205, 116, 50], np.zeros(5)], np.array([3.0, 1, 5, 4, 2])
    curve = Outcome.of(places, scores, circles, (5, 15), 2000).curve([0.1, 0.5, 1])
    assert curve["found"] == pytest.approx([1 / 3, 2 / 3, 2 / 3])
    assert curve["by_category"] == {"a": [0, 0.5, 0.5], "b": [1, 1, 1]}


@pytest.mark.parametrize("engine", ["c", "float"])
def test_it_finds_the_cones_of_a_new_image(finder, engine, tmp_path):
    found = catalogue(finder, tmp_path / "found.csv", "--engine", engine)
    cones, sure = np.load(finder.with_name("new.npy")), found["detected"] == 1
    gaps = np.hypot(found["x"][sure, None] - cones[:, 0], found["y"][sure, None] - cones[:, 1])
    assert np.all(gaps.min(0) < 6)
    assert np.sum(gaps.min(1) > 11) <= 5
    assert np.median(abs(found["radius"][sure][gaps.argmin(0)] / cones[:, 2] - 1)) < 0.25
    assert found["score"][~sure].max(initial=-99) < found["score"][sure].min()


def test_the_card_has_its_methods_type(finder):
    cards, kind = [load_model(finder).card], TypeAdapter(list[LandformCard])
    assert kind.validate_json(json.dumps(cards), strict=True) == cards


def test_areas_and_distances_are_those_of_venus(finder, tmp_path):
    km2 = load_model(finder).card["validation"]["km2"]
    assert km2 == pytest.approx(4 * (SIDE * 0.075) ** 2, 1e-3)
    found = catalogue(finder, tmp_path / "found.csv")
    ends = found["y"].argmin(), found["y"].argmax()
    metres = Geod(a=6051800, b=6051800).line_length(*(found[k][[*ends]] for k in ("lon", "lat")))
    pixels = np.hypot(*(np.diff(found[k][[*ends]])[0] for k in "xy"))
    assert metres == pytest.approx(75 * pixels, 0.01)


def test_a_catalogue_survives_its_packets(finder, tmp_path):
    sent, packets = catalogue(finder, tmp_path / "found.csv"), tmp_path / "found.packets"
    stamp = "--time", "1991-03-02T04:05:06Z", "--image", finder.with_name("new.tif")
    lapilli("pack", tmp_path / "found.csv", "--out", packets, *stamp)
    assert "on Venus" in lapilli("unpack", packets, "--out", tmp_path / "back.csv").stdout
    for name, values in table(tmp_path / "back.csv").items():
        np.testing.assert_allclose(values, sent[name], atol=1e-6)


def test_the_report_budgets_a_list(finder, tmp_path):
    page = tmp_path / "report.html"
    said = lapilli("report", finder, "--mission", "magellan", "--out", page, "--json").stdout
    assert "a list of detections" in said
    assert json.loads(said)["validation"]["categories"].keys() == {"1", "2"}
    assert "category 2" in page.read_text()


@pytest.mark.slow
def test_every_engine_gives_the_same_catalogue(finder):
    found = json.loads(lapilli("verify", finder, finder.with_name("new.tif"), "--json").stdout)
    assert found["engines"].keys() | found["skipped"].keys() >= {"c", "c99", "onnx", "hls", "rtl"}
    assert {x["mismatches"] for x in found["engines"].values()} == {0}
    assert found["float"]["agreement"] > 0.7


@pytest.mark.slow
def test_a_network_is_reloadable_and_trees_say_that_they_are_not(finder, tmp_path):
    export = "export", finder, "--reloadable", "--to", "c,onnx", "--width", 256, "--out", tmp_path
    if finder.stem == "xgboost":
        assert 'train with classifier = "cnn"' in lapilli(*export, status=2).stderr
        return
    lapilli(*export)
    command = "verify", finder, finder.with_name("new.tif"), "--export", tmp_path, "--json"
    found = json.loads(lapilli(*command).stdout)["engines"]
    assert [found[name]["mismatches"] for name in ("c99", "onnx")] == [0, 0]


def test_the_flight_c_lists_the_same_peaks(finder, tmp_path):
    model = load_model(finder)
    export_model(model, tmp_path, ["c"], width=200, lines=200)
    subprocess.run(["cc", "-shared", "-fPIC", "packets.c"], cwd=tmp_path / "c", check=True)
    listing = ctypes.CDLL(str(tmp_path / "c/a.out")).lapilli_list_peaks
    words = np.load(tmp_path / "vectors/output.npy")
    wanted = [
        [64 * x + 24, 64 * y + 24, 16 * (word % 64), 16 * (word // 64 % 512 - 256), word // 2**15]
        for (y, x), word in zip(np.argwhere(words).tolist(), words[words > 0].tolist(), strict=True)
    ]
    assert {row[4] for row in wanted} == {0, 1}
    for only, room in ((0, 999), (1, 999), (0, 2)):
        found, total = np.zeros((999, 5), np.int32), 0
        for y, row in enumerate(words):
            total = listing(row.ctypes, len(row), y, only, found.ctypes, total, room)
        assert found[:total].tolist() == [row for row in wanted if row[4] >= only][:room]


@pytest.mark.parametrize(
    "text",
    [
        "x,y,radius\n10.5,20,4\n",
        "\ufeffY;X;Diameter (km)\r\n20;10,5;0,6\r\n",
        "file\tcolumn\trow\tradius_m\nC:\\data\\A.PNG\t10.5\t20\t300\n",
    ],
)
def test_points_in_other_forms(text, tmp_path):
    (tmp_path / "points.csv").write_bytes(text.encode())
    image = Image(tmp_path / "a.png", Grid(99, 99), 75)
    (circles,) = read_points(tmp_path / "points.csv", [image], None)
    assert np.ravel(circles[:3]) == pytest.approx([10.5, 20, 4])


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ("x,y\n5,5", "add a column `image`"),
        ("image,x,y\n0.tif,5,900", "is outside 0.tif"),
        ("image,x,y\nother.tif,5,5", "none of its 1 objects"),
        ("image,x,y\n0.tif,50,50", "none can be held out"),
    ],
)
def test_bad_points_are_named(folder, points, cause, tmp_path):
    (tmp_path / "images").symlink_to(folder / "images")
    (tmp_path / "cones.csv").write_text(points)
    (tmp_path / "bad.toml").write_text(f'{RECIPE}classifier = "xgboost"')
    with pytest.raises(InputError, match=cause):
        train(tmp_path / "bad.toml")
