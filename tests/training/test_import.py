"""Imported trees, against the libraries that trained them."""

import json
import pickle

import numpy as np
import onnxmltools
import onnxruntime
import pandas as pd
import pytest
import skl2onnx
import skops.io
import xgboost
from onnxmltools.convert.common.data_types import FloatTensorType
from sklearn import ensemble
from sklearn.datasets import make_classification
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer
from sklearn.tree import DecisionTreeClassifier

from lapilli.edge import InputError, load_model, save_model
from lapilli.firmware_sim import classify
from lapilli.training import import_model
from support.commands import lapilli
from support.files import read_raster, write_raster

FIT, HELD = np.s_[:1500], np.s_[1500:]
MODELS = {
    "tree": lambda: DecisionTreeClassifier(max_depth=7, class_weight="balanced", random_state=0),
    "forest": lambda: ensemble.RandomForestClassifier(10, random_state=0),
    "weighted forest": lambda: ensemble.RandomForestClassifier(
        8, max_depth=5, class_weight={0: 1, 1: 3.5}, random_state=0
    ),
    "extra trees": lambda: ensemble.ExtraTreesClassifier(9, min_samples_leaf=3, random_state=0),
    "boosting": lambda: ensemble.GradientBoostingClassifier(n_estimators=15, random_state=0),
    "histograms": lambda: ensemble.HistGradientBoostingClassifier(max_iter=12, random_state=0),
    "adaboost": lambda: ensemble.AdaBoostClassifier(n_estimators=15, random_state=0),
    "xgboost": lambda: xgboost.XGBClassifier(n_estimators=12, max_depth=4),
    "dart": lambda: xgboost.XGBClassifier(n_estimators=8, booster="dart", rate_drop=0.3),
    "xgboost forest": lambda: xgboost.XGBRFClassifier(n_estimators=6, max_depth=4),
}


def rows(classes=2, whole=False, gaps=False):
    """Unbalanced classes. One feature is constant, and the others' scales are far apart."""
    shares = [0.7, *[0.3 / (classes - 1)] * (classes - 2)]
    x, y = make_classification(
        6000, 7, n_informative=5, n_classes=classes, weights=shares, flip_y=0.05, random_state=1
    )
    x = (
        np.round(3 * x)
        if whole
        else np.c_[x[:, :5] * [1e-3, 1, 1, 40, 1e5] + 0.02, np.exp(x[:, 5:])]
    )
    if gaps:
        x[np.random.default_rng(0).random(x.shape) < np.where(y, 0.2, 0.05)[:, None]] = np.nan
    return np.c_[x, np.full(len(x), 5)], y


def agreement(model, library, x):
    return np.mean(classify(model, x, engine="numpy") == library)


@pytest.mark.slow
@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("name", MODELS)
def test_imported_models_give_their_library_s_class(name, classes):
    for whole in (False, True):
        x, y = rows(classes, whole, gaps=classes == 3 and name not in ("boosting", "adaboost"))
        trained = MODELS[name]().fit(x[FIT], y[FIT])
        model = import_model(trained, x[:600], leaf_bits=24 if whole else None)
        assert agreement(model, trained.predict(x[HELD]), x[HELD]) >= (1 if whole else 0.999)


@pytest.mark.parametrize("name", ["forest", "xgboost", "histograms"])
def test_values_at_a_threshold_and_beyond_every_one(name):
    """Tenths are no float32, and thresholds lie on them or half-way between."""
    x, y = rows(whole=True)
    trained = MODELS[name]().fit(x[FIT] / 10, y[FIT])
    model, far = import_model(trained, x[FIT] / 10, leaf_bits=24), x[HELD] * 1e9
    for table in (x[HELD] / 10, far):
        assert agreement(model, trained.predict(table), table) == 1


def test_a_float64_value_is_rounded_as_the_library_rounds_it():
    tree = DecisionTreeClassifier().fit([[2.0**24], [2.0**24 + 2]], [0, 1])
    x = 2.0**24 + np.array([[0], [1], [1.25], [2]])
    assert classify(import_model(tree, x), x).tolist() == tree.predict(x).tolist() == [0, 0, 1, 1]


def test_labels_keep_their_names_and_single_leaves_vote():
    x, y = rows(3)
    for labels in (np.array(["pdc", "ash", "lava"]), np.array([40, -1, 7])):
        forest = ensemble.RandomForestClassifier(15, max_samples=3, random_state=0)
        model = import_model(forest.fit(x, labels[y]), x[:300])
        assert any(tree.get_n_leaves() == 1 for tree in forest.estimators_)
        found = np.array(model.classes)[classify(model, x)]
        assert np.mean(found == forest.predict(x).astype(str)) >= 0.999
    stump = DecisionTreeClassifier(min_samples_leaf=5000).fit(x, y == 0)
    assert classify(import_model(stump, x[:50]), x[:50]).tolist() == [1] * 50


@pytest.mark.parametrize("suffix", [".json", ".ubj"])
@pytest.mark.parametrize("classes", [2, 4])
def test_xgboost_s_files_with_a_base_score_and_early_stopping(tmp_path, suffix, classes):
    x, y = rows(classes, whole=True, gaps=True)
    trained = xgboost.XGBClassifier(learning_rate=0.9, early_stopping_rounds=15)
    trained.fit(x[:500], y[:500], eval_set=[(x[500:900], y[500:900])], verbose=False)
    every = trained.predict(x, iteration_range=(0, trained.get_booster().num_boosted_rounds()))
    assert np.any(every != trained.predict(x))
    trained.save_model(tmp_path / f"m{suffix}")
    model = import_model(tmp_path / f"m{suffix}", x[:500], leaf_bits=24)
    assert agreement(model, trained.predict(x), x) == 1


def test_xgboost_s_own_missing_value():
    x, y = rows(whole=True)
    trained = xgboost.XGBClassifier(n_estimators=8, missing=0).fit(x, y)
    assert agreement(import_model(trained, x[:500], leaf_bits=24), trained.predict(x), x) == 1


@pytest.mark.slow
@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("name", ["tree", "extra trees", "boosting", "histograms", "xgboost"])
def test_skops_and_onnx_files(tmp_path, name, classes):
    x, y = rows(classes, whole=True)
    trained, x = MODELS[name]().fit(x[FIT], y[FIT]), x.astype(np.float32)
    if name == "xgboost":
        converted = onnxmltools.convert_xgboost(
            trained, initial_types=[("X", FloatTensorType([None, 8]))]
        )
    else:
        skops.io.dump(trained, tmp_path / "m.skops")
        model = import_model(tmp_path / "m.skops", x[:500], leaf_bits=24)
        assert agreement(model, trained.predict(x), x) == 1
        if name == "histograms":
            return
        converted = skl2onnx.to_onnx(trained, x[:1])
    (tmp_path / "m.onnx").write_bytes(converted.SerializeToString())
    expected = onnxruntime.InferenceSession(tmp_path / "m.onnx").run(None, {"X": x})[0]
    assert agreement(import_model(tmp_path / "m.onnx", x[:500]), expected, x) >= 0.999


def test_a_library_that_takes_no_missing_values_gives_no_class():
    x, y = rows()
    model = import_model(MODELS["boosting"]().fit(x[FIT], y[FIT]), x[FIT])
    assert classify(model, np.full((1, 8), np.nan)).tolist() == [255]


def test_what_cannot_be_converted_is_refused_by_name(tmp_path):
    x, y = (part[:300] for part in rows(whole=True))
    scaled = make_pipeline(Normalizer(), MODELS["tree"]()).fit(x, y)
    kinds = pd.DataFrame({"kind": pd.Categorical((x[:, 0] % 5).astype(int))})
    (tmp_path / "scaled.onnx").write_bytes(
        skl2onnx.to_onnx(scaled, x[:1].astype("f4")).SerializeToString()
    )
    (tmp_path / "noise.json").write_text('{"learner": 3}')
    (tmp_path / "empty.onnx").touch()
    skops.io.dump({"call": json.loads}, tmp_path / "call.skops")
    for source, cause in [
        (LogisticRegression(max_iter=999).fit(x, y), "a LogisticRegression cannot be converted"),
        (ensemble.RandomForestRegressor(2).fit(x, y), "a RandomForestRegressor cannot"),
        (MODELS["forest"](), "is not fitted"),
        (MODELS["forest"]().fit(x, np.c_[y, y]), "several outputs"),
        (scaled, "Normalizer cannot be converted"),
        (xgboost.XGBRegressor(n_estimators=2).fit(x, y), "reg:squarederror gives no class"),
        (xgboost.XGBClassifier(n_estimators=2, booster="gblinear").fit(x, y), "gblinear"),
        (xgboost.XGBClassifier(enable_categorical=True).fit(kinds, y), "categorical splits"),
        (tmp_path / "scaled.onnx", "a node of type Normalizer"),
        (tmp_path / "noise.json", "XGBoost cannot read it"),
        (tmp_path / "empty.onnx", "it is empty"),
        (tmp_path / "call.skops", "holds a json.loads, which is not loaded"),
    ]:
        with pytest.raises(InputError, match=cause):
            import_model(source, x)


def test_a_pickle_is_never_opened(tmp_path):
    class Touch:
        def __reduce__(self):
            return (tmp_path / "touched").touch, ()

    for protocol in (0, 5):
        (tmp_path / "m.json").write_bytes(pickle.dumps(Touch(), protocol))
        with pytest.raises(InputError, match="it is a pickle" if protocol else "no model"):
            import_model(tmp_path / "m.json", np.zeros((3, 3)))
    assert not (tmp_path / "touched").exists()


@pytest.fixture(scope="module")
def imported(tmp_path_factory):
    folder, (x, y) = tmp_path_factory.mktemp("imported"), rows(3, gaps=True)
    frame = pd.DataFrame(x, columns=["Ø */", "int", "=a", "A b", "a_b", "&amp;", "x", "y"])
    trained = xgboost.XGBClassifier(n_estimators=3, max_depth=3).fit(frame, y)
    trained.save_model(folder / "m.json")
    np.save(folder / "x.npy", x[:1500])
    options = ("--calibrate", folder / "x.npy", "--classes", "none,=lava,pdc", "--bits", 20)
    lapilli("import", folder / "m.json", *options, "--out", folder / "model")
    return folder, frame[:1500], trained.predict(frame[:1500])


@pytest.mark.slow
def test_an_imported_model_has_every_engine_and_a_report(imported, tmp_path):
    folder, _, _ = imported
    result = json.loads(lapilli("verify", folder / "model", folder / "x.npy", "--json").stdout)
    checks = {name: (c["compared"], c["mismatches"]) for name, c in result["engines"].items()}
    assert checks == dict.fromkeys(("c", "c99", "onnx", "hls", "rtl"), (1500, 0))
    assert result["float"]["agreement"] >= 0.999
    said = lapilli("report", folder / "model", "--json", "--out", tmp_path / "a.html").stdout
    assert json.loads(said)["fits"] and "Against its library" in (tmp_path / "a.html").read_text()
    save_model(load_model(folder / "model"), tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == (folder / "model").read_bytes()


def test_arrays_spreadsheets_and_rasters_give_the_same_classes(imported, tmp_path):
    folder, frame, expected = imported
    mixed = frame[frame.columns[::-1]].assign(note="text")
    mixed.to_csv(tmp_path / "a.csv", sep=";", decimal=",", encoding="utf-16")
    frame.to_csv(tmp_path / "b.csv", header=False, index=False, na_rep="NA")
    planes = frame.to_numpy().T.reshape(8, 30, 50)
    write_raster(tmp_path / "c.tif", planes[::-1], tuple(frame.columns[::-1]))
    for table in (folder / "x.npy", tmp_path / "a.csv", tmp_path / "b.csv"):
        lapilli("simulate", folder / "model", table, "--out", tmp_path / "out.npy")
        np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), expected)
    lapilli("simulate", folder / "model", tmp_path / "c.tif", "--out", tmp_path / "map.tif")
    np.testing.assert_array_equal(read_raster(tmp_path / "map.tif").ravel(), expected)
    lapilli("simulate", folder / "model", folder / "x.npy", "--out", tmp_path / "out.csv")
    assert "1,'=lava" in (tmp_path / "out.csv").read_text()
    np.save(tmp_path / "few.npy", np.zeros((4, 7)))
    said = lapilli(
        "simulate", folder / "model", tmp_path / "few.npy", "--out", tmp_path / "o", status=2
    )
    assert "has 7 columns or bands, and the model takes 8" in said.stderr
