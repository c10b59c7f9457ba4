"""The flight rule of change detection: two modes or one, the pattern, and cells."""

import json
from itertools import product

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage.filters import threshold_otsu

from lapilli.edge import FlightModel, InputError, Sensor, load_model
from lapilli.edge.detectors.change import Difference, Level, Pattern, change_graph
from lapilli.firmware_sim import assess, simulate
from lapilli.scenes import Scene, Window
from lapilli.tools.bench.change import SITES, Pair, generated_pair, la_palma, site
from lapilli.tools.bench.harness import Bench
from lapilli.training import compare_with_float, load_recipe
from lapilli.training.change.modes import nearest_mode, two_modes
from lapilli.training.change.recipe import ChangeSettings
from lapilli.training.change.reference import Cells, ChangeReference, front_for
from support.commands import lapilli
from support.files import read_raster, write_raster

SCENE = '\n[[scene]]\nimage = "after.tif"\nbefore = "before.tif"\n'
FLOW = np.s_[60:160, 70:190]


def recipe(folder, keys, planes=None):
    for name, plane in zip(("after", "before"), np.eye(2)[:, None] if planes is None else planes):  # noqa: B905
        write_raster(folder / f"{name}.tif", plane)
    (folder / "a.toml").write_text(f'method = "change"\nunits = "amplitude"\n{keys}{SCENE}')
    return folder / "a.toml"


def resurfaced():
    """New ground in `FLOW`, which is as bright and as rough as the old."""
    rng = np.random.default_rng(0)
    old, new = gaussian_filter(rng.normal(size=(2, 251, 333)), (0, 2, 2)) * 2
    truth = np.zeros(old.shape, bool)
    truth[FLOW] = True
    speckle = np.sqrt(rng.gamma(4, 1 / 4, (2, *old.shape)))
    return Pair("", np.exp([np.where(truth, new, old), old]) * speckle, truth)


def test_two_modes_are_split_where_otsu_splits_them():
    rng = np.random.default_rng(0)
    sizes = np.abs(np.r_[rng.normal(0, 1.3, 20_000), rng.normal(7, 1.5, 5_000)])
    split = two_modes(sizes)
    assert split.threshold == pytest.approx(threshold_otsu(sizes, 2048), abs=0.03)
    low, high = sizes[sizes < split.threshold], sizes[sizes >= split.threshold]
    assert split.separation == pytest.approx((high.mean() - low.mean()) / (low.std() + high.std()))


def test_a_mode_too_small_for_otsu_is_found():
    rng = np.random.default_rng(0)
    sizes = np.abs(np.r_[rng.normal(0, 1, 100_000), rng.normal(8, 1, 200)])
    assert threshold_otsu(sizes) < 2 and 4 < two_modes(sizes).threshold < 5


@pytest.mark.parametrize("law", ["normal", "laplace", "uniform", "logistic"])
def test_one_mode_is_not_split(law):
    assert two_modes(np.abs(getattr(np.random.default_rng(0), law)(0, 8, 50_000))) is None
    assert two_modes(np.ones(100)) is two_modes(np.arange(3.0)) is None


@pytest.mark.parametrize(("share", "expected"), [(0.3, 0.5), (0.95, 0.5), (0.03, 7)])
def test_the_gain_is_the_nearest_mode_of_enough_ground(share, expected):
    rng = np.random.default_rng(0)
    decibels = rng.normal(np.where(rng.random(20_000) < share, 0.5, 7))
    assert nearest_mode(decibels) == pytest.approx(expected, abs=0.2)


def test_level_and_pattern_follow_their_definitions():
    amplitude = np.random.default_rng(1).uniform(0.5, 3, (2, 36, 36))
    scene = Scene.from_amplitude(amplitude, ("vv", "vv_before"))
    front = front_for(scene, np.array([2.0, 1.0]), ChangeSettings(), pool=4)
    cells = Cells(front, scene, Window(16, 17, 16, 17), 2)
    near = list(product((-1, 0, 1), repeat=2))

    def decibels(side, i, j, floor):
        means = amplitude[:, i * side : (i + 1) * side, j * side : (j + 1) * side].mean((1, 2))
        return 20 * np.log10(means / [2, 1] + floor)

    level = abs(np.mean([np.subtract(*decibels(4, 4 + i, 4 + j, 0.1)) for i, j in near]))
    assert cells.on_grid(cells.changes(Level(1, 3))).item() == pytest.approx(level)
    a, b = np.transpose(
        [
            decibels(2, i, j, 1) - np.mean([decibels(2, i + k, j + n, 1) for k, n in near], 0)
            for i, j in product(range(6, 12), repeat=2)
        ]
    )
    sizes = cells.on_grid(cells.pattern(Pattern(2, 1, 3, 3, 0))).ravel()
    assert sizes == pytest.approx([np.mean(abs(a - b)), np.mean(abs(a + b))])


@pytest.mark.parametrize(
    ("pool", "how", "pattern"),
    [
        (1, Level(3, 3), Pattern(1, 3, 7, 9, 1.2)),
        (6, Level(1, 3), Pattern(3, 1, 3, 3, 1.2)),
        (5, Level(1, 1), None),
        (4, Difference(1, True, True, 3), None),
        (3, Difference(3, False, False, 1), None),
    ],
)
def test_the_graph_follows_the_float_reference(pool, how, pattern):
    after, before = resurfaced().amplitudes[:, 30:101, 30:125]
    planes = np.array([2 * after, after[::-1], before, before[::-1]])
    planes[:, :11, :14] = planes[:, 40, 50] = np.nan
    scene = Scene.from_amplitude(planes, ("vv", "vh", "vv_before", "vh_before"))
    typical = np.array([2.0, 1, 1, 1] if isinstance(how, Level) else [1.0])
    front = front_for(scene, typical, ChangeSettings(), pool=pool)
    centres = [[0, 0], [4, 4]] if isinstance(how, Level) else [[7, 0], [10, 2]]
    parts = front, how, centres, 1, pattern
    sensor = Sensor(("vv", "vh"), front.gain, before=True)
    files = ChangeReference(*parts).attachments()
    model = FlightModel(change_graph(*parts), sensor, ("a", "b"), "change", attachments=files)
    cost = compare_with_float(model, scene)
    assert cost["agreement"] > 0.98 and len(cost["features"]) == (4 if pattern else 2)
    assert max(x["max_error"] for x in cost["features"].values()) < 0.07
    found = simulate(model, scene, engine="numpy")
    assert found[40, 50] == found[3, 3] == 255 and 0.02 < np.mean(found == 1) < 0.9


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"looks": (1, 4)},
        {"looks": (1, 1)},
        {"gain": 8},
        {"gain": -5, "decibels": 6},
        {"share": 0.7},
    ],
)
def test_a_change_is_found_and_its_absence_too(keys):
    pair = generated_pair(7, size=160, **keys)
    assert pair.score(pair.in_float()) > 0.75
    calm = generated_pair(7, size=160, **keys | {"share": 0})
    assert calm.in_float().mean() < 0.02 < 0.2 < calm.baseline().mean()


@pytest.mark.parametrize(("windy", "flagged"), [(0.55, False), (1, True)])
def test_water_that_stays_dark_has_not_changed(windy, flagged):
    pair = generated_pair(0, share=0, size=160)
    pair.amplitudes[:, :, :40] *= np.reshape([windy, 0.25], (2, 1, 1))
    assert (pair.in_float()[:, :40].mean() > 0.5) == flagged


def test_new_ground_of_the_same_brightness_is_found_by_its_pattern():
    pair = resurfaced()
    found = pair.in_float()
    assert found[85:135, 95:165].mean() > 0.95 and found[~pair.truth].mean() < 0.005
    assert pair.score(found) > pair.score(pair.baseline())


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("", {"rule": "modes", "pool": 1, "window": 3, "pattern": 51}),
        ("features = { pool = 8 }", {"pool": 8, "window": 1, "pattern": 7}),
        ("Change = { POOL = 8, window = 3 }", {"pool": 8, "window": 3, "pattern": 7}),
        ("change = { smoothing = 5 }", {"rule": "k-means"}),
        ("change = { smoothing = 5, pool = 2 }", {"rule": "modes", "smoothing": 5}),
        ("change = { linear = true }", {"rule": "k-means", "smoothing": 21, "pattern": 0}),
        ('change = { rule = "k-means", pool = 8 }', {"linear": True, "smoothing": 3}),
        ('preset = "reference"\nfeatures = { pool = 2 }', {"rule": "k-means", "pool": 2}),
    ],
)
def test_defaults_follow_the_rule_and_the_pool(tmp_path, keys, expected):
    assert load_recipe(recipe(tmp_path, keys)).plan.change.model_dump().items() >= expected.items()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("features = { pool = 8 }\nchange = { pool = 4 }", "different values of `pool`"),
        ("features = { pool = 0 }", "pool: 0 will not do"),
        ("change = { pattern = 50 }", "change.pattern: a window of 50 has no centre"),
        ('change = { rule = "modes", linear = true }', "`linear` is for"),
        ('change = { rule = "k-means", pattern = 31 }', "`pattern` is for"),
        ("no_data = inf", "infinities are always missing"),
    ],
)
def test_keys_that_do_not_go_together(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        load_recipe(recipe(tmp_path, keys))


@pytest.mark.slow
def test_a_recipe_can_say_that_zero_is_a_value(tmp_path):
    planes = np.random.default_rng(0).integers(80, 120, (2, 96, 96), np.uint8)
    planes[0, 30:60, 30:60] = 0
    model, out = tmp_path / "model", tmp_path / "map.tif"
    images = (tmp_path / "after.tif", "--before", tmp_path / "before.tif")
    for keys, expected in (("", 255), ("no_data = nan", 1)):
        said = lapilli("train", recipe(tmp_path, keys, planes), "--out", model).stderr
        assert ("say `no_data = nan`" in said) == (not keys)
        lapilli("simulate", model, *images, "--engine", "numpy", "--out", out)
        assert (read_raster(out)[0, 32:58, 32:58] == expected).all()


@pytest.mark.slow
def test_cells_in_every_engine_and_on_a_whole_swath(tmp_path):
    pair, model = resurfaced(), tmp_path / "model"
    lapilli("train", recipe(tmp_path, "[features]\npool = 8", pair.amplitudes), "--out", model)
    images = (tmp_path / "after.tif", "--before", tmp_path / "before.tif")
    result = json.loads(lapilli("verify", model, *images, "--json").stdout)
    assert {name: c["mismatches"] for name, c in result["engines"].items()} == dict.fromkeys(
        ("c", "c99", "onnx", "hls", "rtl"), 0
    )
    assert pair.score(pair.flown(load_model(model))) > 0.5
    assert assess(load_model(model), width=26_102)["fits"]


@pytest.mark.slow
def test_real_pairs(data, tmp_path):
    bench = Bench(data, tmp_path)
    pairs = [site(bench, name) for name in SITES]
    assert np.mean([pair.score(pair.in_float()) for pair in pairs]) > 0.86
    flow = la_palma(bench, "12-21", "09-16", "la-palma/outlines/ems-2021-12-18.shp")
    model, calm = flow.trained(bench, "pool = 8"), la_palma(bench, "12-21", "12-15")
    assert flow.score(flow.flown(model)) > 0.3 and calm.flown(model).mean() < 0.02
    assert calm.in_float().mean() < 0.02
