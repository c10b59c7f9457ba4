"""The deformation detector, from a small recipe to its boxes."""

import csv
import json
import subprocess
from itertools import pairwise

import numpy as np
import pytest
import shapely
from affine import Affine
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

from lapilli.edge import InputError, Sensor, interpret, save_model
from lapilli.edge.detectors.deformation import EDGES, FRINGE_STEP, fringe_graph
from lapilli.firmware_sim import assess, compare_engines, detect
from lapilli.firmware_sim.inputs.patch import View
from lapilli.scenes import Window
from lapilli.scenes.insar import Generator, open_interferograms
from lapilli.scenes.insar.dislocations import line_of_sight, opening_plane
from lapilli.scenes.synthetic.interferograms import random_field
from lapilli.training import compare_with_float, load_recipe, train
from lapilli.training.deformation.patches import deal_folds, read_patches
from lapilli.training.deformation.reference import float_fringes
from lapilli.training.deformation.scores import real_scores
from lapilli.training.deformation.synthetic_batches import Example, Examples
from support.commands import lapilli
from support.files import write_raster
from support.recipes import DEFORMATION

TO_CYCLES = 2 / 0.05546576
KINDS = ["none", "dyke", "sill"] * 8


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With a trained model, and generated patches that are stored as real ones are."""
    folder, rng = tmp_path_factory.mktemp("deformation"), np.random.default_rng(9)
    generator = Generator(side=67, pixel_metres=250, seed=9)
    cycles = np.array([generator.interferogram(rng, kind).metres for kind in KINDS]) * TO_CYCLES
    cycles = np.where(np.isnan(cycles), rng.random(cycles.shape), cycles)
    np.savez(folder / "patches.npz", phase=(cycles % 1 * 256).astype(np.uint8))
    rows = [f"{k},{kind},site {k // 4}\n" for k, kind in enumerate(KINDS)]
    (folder / "labels.csv").write_text("".join(["index,label,group\n", *rows]))
    (folder / "recipe.toml").write_text(DEFORMATION)
    return folder


@pytest.fixture(scope="module")
def detector(folder):
    model = train(folder / "recipe.toml")
    save_model(model, folder / "model")
    return model


@pytest.mark.parametrize("phase", ["wrapped", "unwrapped"])
def test_fringe_features_follow_float_whatever_the_phase_s_zero(phase):
    generator, sensor = Generator(side=65, pixel_metres=250), Sensor(("phase",), 256, phase=phase)
    cycles = generator.interferogram(np.random.default_rng(3), "dyke").metres * TO_CYCLES
    expected = float_fringes(cycles.astype(float), phase == "wrapped")
    assert expected.std((1, 2)).min() > 0.1
    for zero in (0, 17.3):
        found = interpret(fringe_graph(phase == "wrapped"), sensor.phase_words(cycles + zero)[None])
        features = np.array(list(found.values()))[:, ::4, ::4] * FRINGE_STEP
        np.testing.assert_allclose(features, expected, atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("phase", ["wrapped", "unwrapped"])
def test_turning_features_is_turning_the_patch(tmp_path, phase):
    (tmp_path / "a.toml").write_text(DEFORMATION.replace("700, t", "1, t") + f'phase = "{phase}"')
    generator, sensor = Generator(side=65, pixel_metres=250), Sensor(("phase",), 256, phase=phase)
    examples = Examples(load_recipe(tmp_path / "a.toml").plan, sensor, generator)
    metres, _, box = generator.interferogram(np.random.default_rng(3), "dyke")
    batch = examples.batch([Example(metres * TO_CYCLES, 1, box)])
    expected = examples.batch([Example(-metres.T * TO_CYCLES, 1, (*box[2:], *box[:2]))])
    found = examples.reversed(examples.transposed(batch))
    np.testing.assert_allclose(found.features, expected.features, atol=2)
    np.testing.assert_array_equal(found.boxes, expected.boxes)


@pytest.mark.slow
def test_it_learns_classes_and_boxes(detector):
    scores = detector.card["validation"]["generated"]
    assert scores["fixed"]["accuracy"] > 0.8 and scores["fixed"]["box_error_found"] < 80
    assert detector.card["quantisation"]["agreement"] > 0.97
    assert detector.card["learning"][0]["loss"][-1] < detector.card["learning"][0]["loss"][0] / 2


@pytest.mark.slow
def test_the_heads_never_contradict_each_other(detector, folder):
    rng, side, seen = np.random.default_rng(0), detector.graph.patch, set()
    patches = open_interferograms(folder / "patches.npz")
    for k in range(len(patches)):
        words = detector.sensor.phase_words(patches[k][:side, :side] * rng.uniform(-3, 3))[None]
        found = interpret(detector.graph, words, {"threshold": int(rng.integers(-300, 300))})
        kind, score, top, bottom, left, right = (
            found[n].item() for n in ("classes", "score", *EDGES)
        )
        assert (kind > 0) == (score >= 0)
        if kind:
            assert 0 <= top < bottom <= side and 0 <= left < right <= side
        else:
            assert top == bottom == left == right == 0
        seen.add(kind)
    assert seen == {0, 1, 2}


@pytest.mark.slow
def test_every_engine_gives_the_same_integers(detector, folder):
    patches = open_interferograms(folder / "patches.npz")
    result = compare_engines(detector, patches)
    assert {name: (c.compared, c.mismatches) for name, c in result.engines.items()} == (
        dict.fromkeys(("c", "c99", "onnx", "hls", "rtl"), (len(KINDS), 0))
    )
    assert compare_with_float(detector, patches)["score"]["rms_error"] < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("reader", ["SIMULATION", "__SYNTHESIS__"])
def test_hls_weights_are_the_model_s_for_synthesis_too(detector, folder, tmp_path, reader):
    lapilli("export", folder / "model", "--to", "hls", "--out", tmp_path)
    (tmp_path / "show.cpp").write_text(
        '#include <cstdio>\n#define conv1_weight_t double\n#include "hls/firmware/weights/w4.h"\n'
        'int main() { for (double x : w4) std::printf("%.12f\\n", x); }\n'
    )
    subprocess.run(["g++", f"-D{reader}", "show.cpp", "-o", "show"], cwd=tmp_path, check=True)
    found = np.sort(np.array(subprocess.check_output(tmp_path / "show").split(), float))
    (network,) = detector.graph.networks.values()
    expected = np.sort(network.layers[0].weights, None)
    np.testing.assert_allclose(found / found[-1], expected / expected[-1], atol=1e-6)


@pytest.mark.slow
def test_verify_finds_a_wrong_weight(detector, folder, tmp_path):
    lapilli("export", folder / "model", "--to", "c", "--out", tmp_path)
    source = tmp_path / "c/lapilli.c"
    source.write_text(
        source.read_text().replace("_bias7[7] = {\n    ", "_bias7[7] = {\n    999 + ")
    )
    options = ("--export", tmp_path, "--engine", "c99")
    said = lapilli("verify", folder / "model", folder / "patches.npz", *options, status=1).stdout
    assert "first at stage network, signal logit" in said


@pytest.mark.slow
def test_patches_give_a_table(detector, folder, tmp_path):
    lapilli("simulate", folder / "model", folder / "patches.npz", "--out", tmp_path / "a.csv")
    with (tmp_path / "a.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    assert np.mean([row["class"] == kind for row, kind in zip(rows, KINDS, strict=True)]) > 0.7
    for row in rows:
        assert (row["class"] != "none") == (float(row["p_deformation"]) >= 0.5) == bool(row["top"])


@pytest.mark.slow
@pytest.mark.parametrize("pixel", [250, 100])
def test_a_large_masked_geotiff_gives_boxes_where_its_sources_are(
    detector, folder, tmp_path, pixel
):
    north, east = np.mgrid[40_000:0:-pixel, 0:60_000:pixel].astype(float)
    centres = [(12_000, 27_000), (41_000, 12_000)]
    sills = (opening_plane(east - x, north - y, 2000, 30, 0, 3500, 3500, 0.4) for x, y in centres)
    radians = 2 * np.pi * TO_CYCLES * line_of_sight(sum(sills), 35, -12) + 1
    radians[(east > 48_000) | (north > 37_000)] = -9999
    corner = Affine(pixel, 0, 500_000, 0, -pixel, 40_000)
    place = {"crs": "EPSG:32631", "transform": corner}
    image = write_raster(tmp_path / "a.tif", radians, place=place, nodata=-9999)
    lapilli("simulate", folder / "model", image, "--out", tmp_path / "boxes.geojson")
    features = json.loads((tmp_path / "boxes.geojson").read_text())["features"]
    boxes = sorted(
        (shapely.geometry.shape(f["geometry"]) for f in features), key=lambda b: b.bounds
    )
    assert [f["properties"]["class"] for f in features] == ["sill", "sill"]
    for box, (x, y) in zip(boxes, centres, strict=True):
        assert box.exterior.is_ccw and box.bounds[2] - box.bounds[0] < 0.15
        assert box.contains(shapely.Point(3 + x / 111_280, y / 110_530))
    assert (tmp_path / "boxes.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_patch_without_data_has_no_answer(detector, tmp_path):
    np.save(tmp_path / "a.npy", [np.full((40, 90), np.nan), np.full((40, 90), 0.4)])
    empty, flat = detect(detector, open_interferograms(tmp_path / "a.npy"))
    assert empty is None and flat.kind == 0


@pytest.mark.slow
def test_the_report_gives_every_layer(detector, folder, tmp_path):
    said = lapilli("report", folder / "model", "--json", "--out", tmp_path / "a.html")
    report = json.loads(said.stdout)
    assert report["layers"][0]["multiplies"] == 8 * 8 * (3 * 3 * 8) * 8
    widths = [8, 8, 12, 12, 16, 16, 16]
    hidden = sum((9 * inputs + 1) * filters for inputs, filters in pairwise(widths))
    assert sum(row["parameters"] for row in report["layers"]) == hidden + (16 + 1) * 7
    assert "Learning curves" in (tmp_path / "a.html").read_text()
    small = tmp_path / "small.toml"
    small.write_text("lut = 90000\nff = 90000\nbram = 200\ndsp = 24\n")
    assert (
        assess(detector, small)["layers"][1]["reuse_factor"] > report["layers"][1]["reuse_factor"]
    )


REAL = 'classes = ["none", "deformation"]\n[[patches]]\ndata = "patches.npz"\nlabels = "{}"\n'


@pytest.mark.slow
def test_real_patches_mix_in_and_are_validated_by_group(folder):
    text = (folder / "labels.csv").read_text().replace("dyke", "Deformation").replace("sill", "1")
    (folder / "two.csv").write_text(text.replace(",", ";"), "utf-16")
    path = folder / "real.toml"
    path.write_text(DEFORMATION.replace("700, t", "30, t") + REAL.format("two.csv"))
    recipe = load_recipe(path)
    patches = read_patches(recipe.plan, recipe.plan.patches[0])
    assert [patch.label for patch in patches] == [0, 1, 1] * 8
    folds = deal_folds(recipe, patches)
    assert np.all(folds.reshape(6, 4) == folds[::4, None]) and np.bincount(folds).tolist() == [
        12,
        12,
    ]
    real = train(recipe).card["validation"]["real"]
    assert (real["count"], real["groups"], np.sum(real["fixed"]["confusion"])) == (24, 6, 24)


def test_scores_of_real_patches_are_scikit_learn_s():
    rng = np.random.default_rng(0)
    truth = np.tile(rng.random(150) < 0.3, 2)
    logits = np.tile(rng.normal(0, 2, 150), 2) + 6 * truth - 5
    scores = real_scores(truth, logits, np.repeat([0, 1], 150), ["none", "deformation"])
    assert scores["roc_area"] == pytest.approx(roc_auc_score(truth, logits))
    assert scores["balanced_accuracy"] == pytest.approx(
        balanced_accuracy_score(truth, logits > -2), abs=0.03
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("index,label\n0,nothing\n", "row 2: 'nothing' is not in `classes`"),
        ("index,label\n0,none\n0,none\n", "row 3: index '0' will not do"),
        ("label\nnone\n", "has 1 rows for 24 patches"),
        ("index,name\n0,none\n", "heading `label`"),
        ("index,label,group\n0,none,a\n1,deformation,b\n", "two groups or more"),
    ],
)
def test_a_bad_table_is_named(folder, table, cause):
    (folder / "bad.csv").write_text(table)
    (folder / "bad.toml").write_text(DEFORMATION + REAL.format("bad.csv"))
    with pytest.raises(InputError, match=cause):
        train(folder / "bad.toml")


@pytest.mark.slow
def test_a_model_of_unwrapped_phase_refuses_wrapped(folder):
    text = DEFORMATION.replace("700, t", "20, t").replace("= 90", "= 6") + 'phase = "unwrapped"'
    (folder / "unwrapped.toml").write_text(text)
    with pytest.raises(InputError, match="its phase is wrapped"):
        detect(train(folder / "unwrapped.toml"), open_interferograms(folder / "patches.npz"))


@pytest.mark.slow
def test_a_dem_clears_a_cone_of_its_delay_and_keeps_a_source(detector, folder, tmp_path):
    y, x = np.indices((65, 65)) - 32
    gullies = random_field(np.random.default_rng(0), 65, 4, 11 / 3)
    dem = 2500 * (1 + (x**2 + y**2) / 12**2) ** -1.5 + 15 * gullies / gullies.std()
    sill = line_of_sight(
        opening_plane(x * 250.0, y * -250.0, 2000, 30, 0, 4000, 3000, 0.5), 39, -12
    )
    metres = np.cumsum([0 * dem + 1, dem * 6e-5, sill + dem * 2e-5], axis=0)
    path, out = tmp_path / "series.npz", tmp_path / "a.csv"
    np.savez(path, cum_m=metres, dates=["2020-01-01", "2020-01-13", "2020-01-25"], dem_m=dem)

    def flagged(*options):
        said = lapilli("simulate", folder / "model", path, "--out", out, *options).stderr
        rows = csv.DictReader(out.read_text().splitlines())
        return [row["end"] for row in rows if row["class"] != "none"], "--dem" in said

    assert flagged() == (["2020-01-13", "2020-01-25"], True)
    assert flagged("--dem", path) == flagged("--dem", path, "--engine", "float")
    assert flagged("--dem", path) == (["2020-01-25"], False)
    found = detect(detector, open_interferograms(path), engine="numpy", dem=dem)
    assert [one.kind > 0 for one in found] == [False, True]
    lapilli("verify", folder / "model", path, "--dem", path, "--engine", "onnx")


def test_a_box_of_under_a_fringe_is_faint_whatever_the_ramp():
    y, x = np.indices((40, 40)) - 20
    bump, box, lines = np.exp(-(x**2 + y**2) / 150), Window(0, 40, 0, 40), np.arange(40)
    for cycles, faint in ((0.4 * bump, True), (1.5 * bump, False), (bump * np.nan, False)):
        for given in (cycles, (cycles + 0.083 * x) % 1):
            assert View(0, lines, lines, (40, 40), False, given).faint(box) == faint
