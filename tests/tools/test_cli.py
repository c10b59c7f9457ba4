"""The commands as a user types them."""

import csv
import json
import re
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
import rasterio

from lapilli.edge import save_model
from support.commands import lapilli
from support.files import read_raster
from support.recipes import FEW


def test_simulate_then_score(model_file, volcano, tmp_path):
    said = lapilli(
        "simulate", model_file, volcano / "test.tif", "--out", tmp_path / "map.tif"
    ).stdout
    assert re.search("Verdict: .*(lava|pdc)", said)
    with rasterio.open(tmp_path / "map.tif") as made, rasterio.open(volcano / "test.tif") as scene:
        assert (made.crs, made.transform, made.shape) == (scene.crs, scene.transform, scene.shape)
        assert (made.dtypes, made.nodata, made.tags(1)["CLASS_2"]) == (("uint8",), 255, "pdc")
        assert len({made.colormap(1)[k] for k in range(3)}) == 3
        found, missing = made.read(1), np.isnan(scene.read(1))
    assert np.all(found[missing] == 255)
    truth = read_raster(volcano / "test-labels.tif")[0][found != 255] > 0
    hits = np.sum(truth & (found[found != 255] > 0))
    score = lapilli(
        "score", tmp_path / "map.tif", "--labels", volcano / "test-labels.tif", "--json"
    )
    assert json.loads(score.stdout)["recall"] == pytest.approx(hits / truth.sum())


@pytest.mark.slow
def test_verify_gives_one_json_object_and_status_1_on_a_mismatch(model_file, volcano, tmp_path):
    lapilli("export", model_file, "--to", "c", "--width", 128, "--out", tmp_path)
    command = ("verify", model_file, volcano / "test.tif", "--export", tmp_path, "--engine", "c")
    result = json.loads(lapilli(*command, "--labels", volcano / "test-labels.tif", "--json").stdout)
    assert {name: e["mismatches"] for name, e in result["engines"].items()} == {"c": 0, "c99": 0}
    assert result["float"]["agreement"] > 0.99
    assert abs(result["float"]["f1_change"]) < 0.01

    source = tmp_path / "c/lapilli.c"
    source.write_text(source.read_text().replace("sum += (int64_t)s_identify", "sum -= s_identify"))
    assert (
        "first at stage identify_trees, signal identify_votes" in lapilli(*command, status=1).stdout
    )


@pytest.mark.slow
def test_features_are_named_float32_bands(volcano, tmp_path):
    lapilli("features", volcano / "test.tif", "--out", tmp_path / "f.tif")
    with rasterio.open(tmp_path / "f.tif") as stack:
        assert stack.descriptions[:3] == ("vv_level", "vv_contrast_0", "vv_contrast_45")
        assert stack.descriptions[-6:] == ("vv", "vh", "ratio", "ndi", "vv_cv", "vh_cv")
        assert set(stack.dtypes) == {"float32"}
        np.testing.assert_allclose(
            10 * np.log10(stack.read(43)), read_raster(volcano / "test.tif")[0], atol=0.03
        )


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.text += text


@pytest.mark.slow
def test_the_report_stands_alone_and_keeps_names_as_text(model, tmp_path):
    name = "<script>$x^$</script>"
    card = json.loads(json.dumps(model.card).replace('"pdc"', json.dumps(name)))
    save_model(replace(model, classes=("ground", "lava", name), card=card), tmp_path / "m")
    result = json.loads(
        lapilli("report", tmp_path / "m", "--out", tmp_path / "r.html", "--json").stdout
    )
    assert (result["fits"], result["source"], result["pixels_per_clock"]) == (True, "estimated", 1)
    assert sum(s["lut"] for s in result["stages"].values()) == pytest.approx(
        result["resources"]["lut"], 0.01
    )
    page = Page((tmp_path / "r.html").read_text())
    assert "script" not in page.tags
    assert len(page.links) == 17
    assert all(link.startswith("data:image/") for link in page.links)
    for text in (name, "generated data", "XQRKU060", f"{result['latency_cycles']:,} cycles"):
        assert text in page.text
    assert page.text.index("Does it fit") < page.text.index("Resources")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train {tmp}/none.toml --out {out}", r"none\.toml: cannot read"),
        ("simulate {scene} {scene} --out {out}", r"test\.tif: not a lapilli model.*before any"),
        ("simulate {model} {model} --out {out}", r"small\.lapilli: not a raster"),
        ("simulate {model} {tmp}/none.tif --out {out}", r"none\.tif: no such file"),
        ("simulate {model} {tmp}/cut.tif --out {out}", r"cut\.tif: .*(copy the file|not a raster)"),
        ("simulate {model} {scene} --units power --out {out}", r"test\.tif: .*negative"),
        ("simulate {model} {scene} --engine vhdl --out {out}", "--engine vhdl is unknown"),
        ("simulate {model} {scene} --set gain=2 --out {out}", "no parameter 'gain'"),
        ("simulate {model} {scene} --out {scene}", "is also an input"),
        ("simulate {model} {scene} --out {tmp}", "is a folder"),
        ("simulate {model} {scene} --stall-in 0.2 --out {out}", "add --engine rtl"),
        ("report {model} --device rt4g150 --synth", "Yosys cannot synthesise for rt4g150"),
        ("report {model} --vitis {tmp}", "holds no report from Vitis"),
        ("export {model} --to vhdl --out {out}", "unknown target 'vhdl'"),
        ("export {model} --width 9 --out {out}", "lines of 9 pixels do not suit"),
        ("report {model} --device big --out {out}", "unknown device 'big'"),
        ("score {scene} --labels {scene}", "not one band of class indices"),
    ],
)
def test_bad_input_gets_one_line_status_2_and_no_output(
    model_file, volcano, tmp_path, command, message
):
    (tmp_path / "cut.tif").write_bytes((volcano / "test.tif").read_bytes()[:90_000])
    places = {
        "tmp": tmp_path,
        "out": tmp_path / "out",
        "model": model_file,
        "scene": volcano / "test.tif",
    }
    result = lapilli(*(word.format(**places) for word in command.split()), status=2)
    assert re.fullmatch(f"error: [^\n]*{message}[^\n]*\n", result.stderr)
    assert (result.stdout, [path.name for path in tmp_path.iterdir()]) == ("", ["cut.tif"])


@pytest.mark.slow
def test_explore_writes_its_trials_and_the_best_model_that_fits(volcano, tmp_path):
    (volcano / "few.toml").write_text(FEW)
    lapilli("explore", volcano / "few.toml", "--share", 0.04, "--out", tmp_path)
    with (tmp_path / "trials.csv").open() as stream:
        trials = list(csv.DictReader(stream))
    for key in ("windows", "kinds", "bits", "trees", "depth", "leaf_bits"):
        assert len({trial[key] for trial in trials}) > 1, key
    fitting = [trial for trial in trials if trial["fits"] == "True"]
    (best,) = (trial for trial in trials if trial["best"] == "True")
    assert 0 < len(fitting) < len(trials)
    assert float(best["f1"]) >= max(float(trial["f1"]) for trial in fitting) - 0.0011
    result = json.loads(lapilli("report", tmp_path / "best.lapilli", "--json").stdout)
    assert result["resources"]["bram"] <= 0.04 * 140
    assert result["resources"]["lut"] == pytest.approx(float(best["lut"]), abs=1)
    assert (tmp_path / "trials.png").read_bytes().startswith(b"\x89PNG")


def test_a_model_that_does_not_fit_is_told_what_to_change(model_file):
    said = lapilli("report", model_file, "--width", 16384).stdout
    assert re.search(r"Too many RAM blocks: \w[\w ]+ takes .* In the recipe, .*--width 8192", said)


def test_help_loads_no_heavy_library():
    code = "import sys, lapilli.tools.cli; print({'numpy', 'rasterio'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_an_output_whose_name_promises_another_format_is_warned_of(model_file, volcano, tmp_path):
    command = "simulate", model_file, volcano / "test.tif", "--out"
    said = lapilli(*command, tmp_path / "map.png", "--picture", tmp_path / "a.JPG").stderr
    assert "map.png is written as GeoTIFF, and not as PNG; end its name in .tif" in said
    assert "a.JPG is written as PNG, and not as JPEG" in said
    assert (tmp_path / "map.png").read_bytes().startswith(b"II")
    assert "written as" not in lapilli(*command, tmp_path / "map.TIFF").stderr


def test_the_help_cuts_no_verb_short():
    assert "..." not in lapilli("--help").stdout.split("Commands:")[1]


def test_export_says_what_lines_the_firmware_takes(model_file, tmp_path):
    said = lapilli("export", model_file, "--to", "c", "--out", tmp_path).stdout
    assert "lines of up to 1,024 words" in said
