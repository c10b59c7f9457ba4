"""`inspect` on products as their makers wrote them. Each expected value is the maker's own."""

import json

import numpy as np
import pytest
import rasterio

from lapilli.edge import save_model
from support.commands import lapilli
from support.files import ring, write_polygon, write_raster


def inspected(*arguments, status=0):
    return json.loads(lapilli("inspect", *arguments, "--json", status=status).stdout)["files"]


@pytest.mark.parametrize(
    ("pattern", "kind", "dates", "band"),
    [
        ("ICEYE_GRD_*", "radar image", ["2021-04-27"], {"units": "amplitude", "no_data": 0}),
        ("hyp3/insar_los_disp.tif", "interferogram", [], {"units": "m", "sign": 1, "no_data": 0}),
        ("hyp3/insar_unw_phase.tif", "interferogram", [], {"units": "radians", "wrapped": False}),
        ("hyp3/insar_wrapped_phase.tif", "interferogram", [], {"wrapped": True, "sign": -1}),
        ("hyp3/insar_corr.tif", "auxiliary layer", [], {"role": "coherence", "used": False}),
        ("hyp3/insar_lv_theta.tif", "auxiliary layer", [], {"role": "angle", "units": "radians"}),
        ("hyp3/insar_water_mask.tif", "auxiliary layer", [], {"role": "mask"}),
        ("hyp3/insar_amp.tif", "radar image", [], {"units": "power"}),
        ("hyp3/rtc_VH.tif", "radar image", [], {"polarisation": "vh", "no_data": 0}),
        (
            "pyrate/*20180106-20180130*",
            "interferogram",
            ["2018-01-06", "2018-01-30"],
            {"units": "radians", "wrapped": False, "no_data": 0},
        ),
        ("temporalCoherence_des.h5", "auxiliary layer", None, {"role": "coherence"}),
        ("sentinel-1-aws-layout.zip", "GRD product", ["2022-11-30"], {"polarisation": "hh"}),
        ("sentinel-2/*.xml", "optical metadata", ["2022-04-13"], {"scale": 1e-4, "offset": -0.1}),
        (
            "landsat/*MTL.txt",
            "optical metadata",
            ["2015-07-10"],
            {"scale": 2.75e-5, "offset": -0.2},
        ),
    ],
)
def test_a_real_product(data, pattern, kind, dates, band):
    (found,) = inspected(*(data / "products").glob(pattern))
    assert found["kind"] == kind and dates in (None, found["dates"])
    assert {key: found["bands"][0][key] for key in band} == pytest.approx(band)
    assert found["bands"][0]["evidence"]


def test_every_real_product_has_an_account_in_words(data):
    files = [path for path in (data / "products").rglob("*") if path.is_file()]
    said = lapilli("inspect", *files).stdout
    assert len(files) > 40 and [file for file in files if f"{file}: " not in said] == []


def test_it_shows_what_the_options_overrule(tmp_path):
    stored = np.random.default_rng(0).integers(-200, -20, (20, 20), np.int16)
    file = write_raster(tmp_path / "a.tif", stored, ["VH"], rescale=(0.5, 1), nodata=-7)
    keys = ("polarisation", "units", "scale", "offset", "no_data")
    for options, expected in (
        ((), ["vh", "db", 0.5, 1, -7]),
        (("--scale", 0.1, "--no-data", -200), ["vh", "db", 0.1, 0, -200]),
    ):
        (band,) = inspected(file, *options)[0]["bands"]
        assert [band[key] for key in keys] == expected
    assert "going by --scale" in lapilli("inspect", file, "--scale", 0.1).stdout


def test_a_bad_file_does_not_hide_the_others(tmp_path):
    outline = write_polygon(tmp_path / "a.geojson", ring(0, 9, 0, 9), crs="EPSG:32633")
    (table := tmp_path / "b.csv").write_text("x;y\n1,5;2\n3,5;4\n")
    found = inspected(outline, tmp_path / "none.tif", table, status=2)
    assert [x.get("kind") for x in found] == ["outlines", None, "table"]
    assert "no such file" in found[1]["error"] and found[2]["rows"] == 2
    assert "a.geojson: outlines" in lapilli("inspect", outline, "none.tif", status=2).stdout


def test_each_bad_file_has_a_line_of_its_own():
    lines = lapilli("inspect", "a.tif", "b.tif", status=2).stderr.splitlines()
    assert [line.split(": ")[:2] for line in lines] == [["error", "a.tif"], ["error", "b.tif"]]


@pytest.mark.parametrize("named", [True, False])
def test_labels_with_names_or_colours_are_classes(tmp_path, named):
    classes = np.resize(np.array([0, 2, 2, 0], np.uint8), (20, 20))
    with rasterio.open(file := write_raster(tmp_path / "a.tif", classes), "r+") as dataset:
        if named:
            dataset.update_tags(1, CLASS_0="land", CLASS_1="ash", CLASS_2="lava")
        else:
            dataset.write_colormap(1, {0: (0, 0, 0, 255), 2: (255, 0, 0, 255)})
    (found,) = inspected(file)
    assert found["kind"] == "classes" and found["bands"][0]["values"] == [0, 2]
    assert found["bands"][0]["classes"] == ["land", "ash", "lava"] * named


@pytest.mark.parametrize(("count", "doubted"), [(3, True), (200, False)])
def test_a_plain_raster_of_few_values_may_be_labels(tmp_path, count, doubted):
    values = np.resize(np.arange(count, dtype=np.uint8), (20, 20))
    notes = inspected(write_raster(tmp_path / "a.tif", values))[0]["notes"]
    assert ("it holds only 0, 1, 2, so it may be labels and not an image" in notes) == doubted


def test_a_model_says_what_it_takes_whatever_its_name(model, tmp_path):
    save_model(model, tmp_path / "model.zip")
    (found,) = inspected(tmp_path / "model.zip")
    assert (found["kind"], found["takes"], found["inputs"]) == ("model", "image", ["vv", "vh"])
    assert found["classes"] == ["background", "lava", "pdc"]
    assert found["checksum"] == model.graph.checksum
