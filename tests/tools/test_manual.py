"""The manual's commands, recipes, code and links, taken from its pages as they stand."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pyogrio.raw
import pytest
import typer

from lapilli.edge import load_model
from lapilli.firmware_sim import assess
from lapilli.scenes import open_scene
from lapilli.scenes.vector.labels import open_labels
from lapilli.tools.bench.__main__ import BENCHMARKS
from lapilli.tools.cli import app
from lapilli.training import compare_with_float, score_map
from support.commands import lapilli
from support.files import read_raster
from support.recipes import FEW

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))]


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.MULTILINE | re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line)[1:] for line in lines if line.startswith("lapilli ")]


@pytest.mark.slow
def test_the_walk_through(data, tmp_path, monkeypatch):
    page = "docs/la-palma.md"
    monkeypatch.chdir(tmp_path)
    Path("data").symlink_to(data / "la-palma")
    Path("lava.toml").write_text(blocks(page, "toml")[0])
    said = {command[0]: lapilli(*command).stdout for command in commands(page)}
    assert said["verify"].endswith(blocks(page, "text")[0])
    assert np.array_equal(read_raster("back.tif"), read_raster("map.tif"))
    assert 2 * read_raster("map.tif").size / Path("map.packets").stat().st_size > 200

    model, truth = load_model("lava.lapilli"), "data/outlines/ems-2021-12-18.shp"
    assert score_map("map.tif", truth, "data/test-area.geojson")["f1"] >= 0.75
    assert assess(model)["fits"]
    scene = open_scene("data/s1/2021-12-21.jpg", before=["data/s1/2021-09-16.jpg"], units="power")
    labels = open_labels(Path(truth), scene.grid, 2, Path("data/test-area.geojson"))
    fidelity = compare_with_float(model, scene, labels)
    assert fidelity["agreement"] >= 0.99
    assert fidelity["f1_change"] >= -0.01


@pytest.mark.slow
def test_the_walk_through_on_venus(data, tmp_path, monkeypatch):
    """On four of its images, with less to learn, and short of the engines and of synthesis."""
    pytest.importorskip("torch")
    monkeypatch.chdir(tmp_path)
    Path("data/images").mkdir(parents=True)
    Path("data/volcanoes.csv").symlink_to(data / "venus/volcanoes.csv")
    for name in (f"images/img00{k}.png" for k in (1, 2, 3, 9)):
        Path("data", name).symlink_to(data / "venus" / name)
    less = "network.steps = 500\nvalidation.folds = 2\n"
    Path("venus.toml").write_text(less + blocks("docs/venus.md", "toml")[0])
    for command in commands("docs/venus.md")[:3]:
        lapilli(*command)
    curves = load_model("venus.lapilli").card["validation"]["curves"]
    assert min(curve["found"][-1] for curve in curves.values()) > 0.6
    assert Path("found.packets").stat().st_size < 3000


@pytest.fixture
def own_scenes(volcano, tmp_path, monkeypatch):
    """The files that the manual supposes a user to have."""
    monkeypatch.chdir(tmp_path)
    for name in ("train.tif", "train-labels.tif"):
        shutil.copy(volcano / name, name)
    shutil.copy(volcano / "test.tif", "scene.tif")
    Path("recipe.toml").write_text(FEW)


@pytest.mark.slow
def test_the_readmes_five_verbs(own_scenes):
    said = {command[0]: lapilli(*command).stdout for command in commands("README.md")}
    assert said["verify"].endswith("PASS\n")
    assert "synthesised" in Path("report.html").read_text(encoding="utf-8")
    assert Path("firmware/rtl/lapilli_top.v").is_file()


@pytest.mark.slow
def test_the_readmes_recipe(own_scenes, volcano):
    lapilli("polygons", volcano / "test-labels.tif", "--out", "all.geojson")
    meta, _, shapes, _ = pyogrio.raw.read("all.geojson", where="class = 'lava'")
    pyogrio.raw.write("lava.shp", shapes, [], [], crs=meta["crs"], geometry_type="Polygon")
    Path("recipe.toml").write_text(blocks("README.md", "toml")[0])
    lapilli("train", "recipe.toml", "--out", "lava.lapilli")
    lapilli("simulate", "lava.lapilli", "scene.tif", "--out", "map.tif")
    assert score_map("map.tif", "lava.shp")["f1"] > 0.7


@pytest.mark.slow
def test_the_python_example(own_scenes):
    names = {}
    exec(blocks("docs/commands.md", "python")[0], names)
    assert names["classes"].shape == read_raster("scene.tif")[0].shape


def test_every_command_parses():
    verbs = typer.main.get_command(app).commands
    shown = [command for page in PAGES for command in commands(page)]
    assert len(shown) > 20
    for verb, *arguments in shown:
        verbs[verb].make_context(verb, arguments)


def test_every_verb_is_listed_and_every_named_option_exists():
    verbs = typer.main.get_command(app).commands
    assert set(re.findall(r"`lapilli ([a-z]+)", text_of("docs/commands.md"))) == set(verbs)
    known = {
        name for verb in verbs.values() for p in verb.params for name in p.opts + p.secondary_opts
    }
    named = {x for page in PAGES for x in re.findall(r"[`\[ ](--[a-z][a-z-]*)", text_of(page))}
    assert named - known == {"--help", "--no-deps", "--cores-root", "--target"}  # pip's, FuseSoC's


def test_every_benchmark_is_in_the_manual():
    assert {
        name for name in BENCHMARKS if f"`{name}`" not in text_of("docs/benchmarks.md")
    } == set()


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", text_of(page)):
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.is_file()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles}
