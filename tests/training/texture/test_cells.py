"""Texture models that decide once for each cell."""

import numpy as np
import pytest
from skimage.feature import graycoprops
from sklearn.metrics import confusion_matrix, f1_score

from lapilli.edge import InputError, Sensor, load_model, save_model
from lapilli.edge.features.frontend import Channel, FrontEnd
from lapilli.edge.features.kinds import Feature
from lapilli.edge.modelfile import array_from
from lapilli.firmware_sim import simulate
from lapilli.firmware_sim.inputs.words import SceneWords
from lapilli.scenes import Scene, Window, open_scene
from lapilli.scenes.raster.writing import write_class_map
from lapilli.training import load_recipe, train
from lapilli.training.methods import float_strips
from lapilli.training.texture.reference import reference_of
from lapilli.training.texture.stack import Stack, model_stack
from support.files import read_raster
from support.recipes import CNN, HEAD, SCENE, SMALL
from support.texture import skimage_properties

POOLED = SMALL.replace("windows = [7]", "pool = 5\nwindows = [1, 3]").replace(
    "smoothing = 5", "smoothing = 3"
)
OFFSETS = ((0, 1), (1, 0), (1, 1), (1, -1))
WORDS = np.random.default_rng(0).integers(1, 256, (2, 18, 24))


def written(volcano, text):
    (path := volcano / "cells.toml").write_text(text)
    return path


@pytest.fixture(scope="module")
def pooled(volcano):
    """Its cells of 5 divide neither the scene nor its blocks."""
    return train(written(volcano, POOLED))


def plane(feature, engine, words=WORDS):
    """A feature of cells of 6, where a word is an amplitude and a level is a quarter of them."""
    names = ("vv", "vv_before")
    front = FrontEnd(
        tuple(Channel(name, 100, 0, (64, 128, 192)) for name in names), 1, fraction=9, pool=6
    )
    feed = SceneWords(Sensor(("vv",), before=True), Scene.from_amplitude(words * 1.0, names))
    ((_, (values,)),) = Stack(feed, front, [feature], False).strips(engine)
    return values


@pytest.mark.parametrize("engine", ["float", "numpy"])
@pytest.mark.parametrize("kind", ["contrast", "dissimilarity", "homogeneity", "correlation"])
def test_a_cell_has_the_property_of_its_own_matrix(kind, engine):
    grey, matrix = WORDS[0] // 64, np.zeros((4, 4, 1, 1))
    for y, x in np.ndindex(6, 6):
        y, x = y + 6, x + 12
        at, left, above, corner = grey[y, x], grey[y, x - 1], grey[y - 1, x], grey[y - 1, x - 1]
        for i, j in ((at, left), (at, above), (at, corner), (left, above)):
            matrix[i, j] += 1
            matrix[j, i] += 1
    found = plane(Feature("x", kind, "vv", offsets=OFFSETS), engine)
    np.testing.assert_allclose(found[6:12, 12:18], graycoprops(matrix, kind).item(), atol=0.004)


@pytest.mark.parametrize("engine", ["float", "numpy"])
@pytest.mark.parametrize("kind", ["asm", "entropy"])
def test_a_sliding_property_is_averaged_over_the_windows_that_end_in_the_cell(kind, engine):
    expected = skimage_properties(WORDS[0] // 64, [kind], [0], 3)[kind][0, 5:11, 11:17].mean()
    found = plane(Feature("x", kind, "vv", offsets=((0, 1),), sliding=3), engine)
    np.testing.assert_allclose(found[6:12, 12:18], expected, atol=0.003)


@pytest.mark.parametrize("engine", ["float", "numpy"])
@pytest.mark.parametrize("kind", ["backscatter", "variation", "decorrelation", "mismatch"])
def test_a_window_averages_its_cells_and_its_centre_stands_in_for_a_missing_one(kind, engine):
    words = WORDS.astype(float)
    words[0, :6, 6:8] = words[1, :6, 8] = np.nan  # half of a cell
    steps = WORDS - np.roll(WORDS, 2, -1)

    def of_cell(y, x):
        a, b, da, db = (z[6 * y : 6 * y + 6, 6 * x : 6 * x + 6] for z in (*WORDS, *steps))
        return 10 * np.log10(
            {
                "backscatter": (a.mean() + 1) ** 2,
                "variation": (a.var() + 1) / (a.mean() + 1) ** 2,
                "decorrelation": ((a - b).var() + 1) / (a.var() + b.var() + 1),
                "mismatch": ((abs(da - db).mean() + 1) / ((abs(da) + abs(db)).mean() + 1)) ** 2,
            }[kind]
        )

    cells = [of_cell(y, x) for y in range(3) for x in range(1, 4)]
    cells[0] = cells[4]
    found = plane(Feature("x", kind, "vv", 3, "vv_before"), engine, words)
    np.testing.assert_allclose(found[6:12, 12:18], np.mean(cells), atol=0.02)
    assert np.isnan(found[:6, 6:12]).all() and np.isnan(found).sum() == 36


@pytest.mark.parametrize(
    ("pool", "windows", "smoothing"),
    [
        (1, (5, 11, 21, 31), (1, 5, 11, 21, 35, 51)),
        (8, (1, 3, 5), (1, 3, 5, 7)),
        (32, (1,), (1, 3)),
    ],
)
def test_the_presets_windows_follow_the_cell(volcano, pool, windows, smoothing):
    plan = load_recipe(written(volcano, f"{HEAD}[features]\nPool = {pool}\n{SCENE}")).plan
    assert (plan.features.windows, plan.detect.smoothing) == (windows, smoothing)
    assert ("asm" in plan.features.properties) == (pool == 1)


@pytest.mark.parametrize("pool", ["0", "65", "2.5", '"many"', "[8]"])
def test_a_pool_that_is_no_side_is_refused(volcano, pool):
    with pytest.raises(InputError, match=r"features\.pool"):
        load_recipe(written(volcano, f"{HEAD}[features]\npool = {pool}\n{SCENE}"))


def test_validation_counts_pixels(pooled, volcano):
    truth, found = array_from(pooled.attachments["maps/held_out.npy"])
    scored, labels = truth != 255, read_raster(volcano / "train-labels.tif")[0]
    np.testing.assert_array_equal(truth[scored], labels[scored])
    assert scored.mean() > 0.9
    counted = confusion_matrix(truth[scored], found[scored]).tolist()
    assert pooled.card["validation"]["overall"]["confusion"] == counted


def test_the_card_tells_the_truth_about_the_test_scene(pooled, volcano, tmp_path):
    save_model(pooled, tmp_path / "model")
    model, scene = load_model(tmp_path / "model"), open_scene(volcano / "test.tif")
    fixed, truth = simulate(model, scene), read_raster(volcano / "test-labels.tif")[0]
    ideal = np.concatenate([classes for _, classes in float_strips(model, scene)])
    np.testing.assert_array_equal(fixed == 255, ideal == 255)
    mapped, card = fixed != 255, model.card["quantisation"]
    f1 = f1_score(truth[mapped], fixed[mapped], labels=[1, 2], average="macro")
    agreement = np.mean(fixed[mapped] == ideal[mapped])
    assert (model.graph.stride, f1 > 0.5, agreement > 0.98) == (5, True, True)
    assert (card["f1_fixed"], card["agreement"]) == pytest.approx((f1, agreement))


def test_a_window_that_cuts_cells_has_the_whole_scenes_classes(pooled, volcano):
    run = reference_of(pooled).over(open_scene(volcano / "test.tif"), False)
    whole, part = run(Window(0, 224, 0, 224))[0], Window(33, 161, 7, 198)
    assert len(np.unique(whole[part.slices])) > 1
    np.testing.assert_array_equal(run(part)[0], whole[part.slices])


def test_a_models_features_are_on_the_images_grid(pooled, volcano):
    stack = model_stack(pooled, open_scene(volcano / "test.tif"))
    ((_, fixed),), ((_, ideal),) = stack.strips(), stack.strips("float")
    assert fixed.shape == (len(stack.names), 224, 224)
    np.testing.assert_array_equal(np.isnan(fixed), np.isnan(ideal))
    assert np.nanmean(np.abs(fixed - ideal)) < 0.1


def test_a_class_that_fills_no_cell_is_named(volcano):
    labels, grid = (
        read_raster(volcano / "train-labels.tif")[0],
        open_scene(volcano / "train.tif").grid,
    )
    labels[labels == 2] = 0
    labels[::5, 100] = 2
    write_class_map(
        volcano / "thin.tif", grid, ("background", "lava", "pdc"), [(grid.whole, labels)]
    )
    with pytest.raises(InputError, match="'pdc' is the main class of no cell of 5 x 5 pixels"):
        train(written(volcano, POOLED.replace("train-labels", "thin")))


@pytest.mark.slow
def test_one_stage_can_be_fitted_again_on_the_same_cells(pooled, volcano):
    recipe = written(volcano, POOLED.replace("trees = 8", "trees = 2"))
    again, scene = train(recipe, base=pooled, only="identify"), open_scene(volcano / "test.tif")
    old, new = simulate(pooled, scene), simulate(again, scene)
    np.testing.assert_array_equal(old > 0, new > 0)
    assert np.any(old != new)
    assert again.attachments["maps/held_out.npy"] == pooled.attachments["maps/held_out.npy"]
    with pytest.raises(InputError, match="set pool = 5"):
        train(written(volcano, SMALL), base=pooled, only="identify")


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        CNN.replace("windows = [7]", 'pool = 4, windows = [3], despeckle = "lee"'),
        f'{HEAD}preset = "reference"\nvalidation.folds = 2\n'
        "features = { pool = 3, offsets = [[1, 1]], glcm_windows = 3, levels = 8 }\n"
        f"detect = {{ trees = 30, samples = 1000 }}\nidentify.trees = 20\n{SCENE}",
    ],
    ids=["network", "reference"],
)
def test_other_models_take_cells(volcano, text):
    model = train(written(volcano, text))
    assert model.graph.stride > 1
    assert model.card["quantisation"]["agreement"] > 0.97
    assert model.card["validation"]["stages"]["detect"]["f1"][1] > 0.5
