"""Trees as people save them: in LightGBM's files, in wrappers, and with a fill for no data."""

import json
import subprocess
import sys

import lightgbm
import numpy as np
import onnxruntime
import pandas as pd
import pytest
import skl2onnx
import skops.io
import xgboost
from imblearn import over_sampling, pipeline
from sklearn import ensemble, model_selection, preprocessing
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.datasets import make_classification
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline

from lapilli.edge import InputError, load_model, save_model
from lapilli.firmware_sim import classify, compare_engines
from lapilli.firmware_sim.inputs.table import table_for
from lapilli.training import compare_with_float, import_model
from support.commands import lapilli

FIT, HELD = np.s_[:900], np.s_[900:]
TREES = {
    "forest": lambda: ensemble.RandomForestClassifier(5, max_depth=4, random_state=0),
    "boosting": lambda: ensemble.GradientBoostingClassifier(n_estimators=6, random_state=0),
    "adaboost": lambda: ensemble.AdaBoostClassifier(n_estimators=8, random_state=0),
    "xgboost": lambda: xgboost.XGBClassifier(n_estimators=6, max_depth=3, n_jobs=1),
    "lightgbm": lambda **more: lightgbm.LGBMClassifier(
        **{"n_estimators": 8, "num_leaves": 8, "verbose": -1, "n_jobs": 1} | more
    ),
}


def rows(classes=2, fill=None):
    shares = [0.7, *[0.3 / (classes - 1)] * (classes - 2)]
    x, y = make_classification(
        5000, 6, n_informative=4, n_classes=classes, weights=shares, flip_y=0.1, random_state=2
    )
    x = np.c_[x[:, :3] * [0.01, 1, 300] + 7, np.round(3 * x[:, 3:])]
    if fill is not None:
        x[np.random.default_rng(0).random(x.shape) < np.where(y, 0.25, 0.05)[:, None]] = fill
    return x, y


def agreement(model, expected, x):
    found = np.array([*model.classes, *[""] * 256])[classify(model, x, engine="numpy")]
    return np.mean(found == np.asarray(expected).astype(str))


def through_skops(trained, x, tmp_path, **options):
    skops.io.dump(trained, tmp_path / "m.skops")
    return import_model(tmp_path / "m.skops", x, **options)


@pytest.mark.parametrize(
    ("classes", "fill", "options"),
    [
        (2, None, {}),
        (3, np.nan, {}),
        (2, 0, {"zero_as_missing": True}),
        (3, None, {"objective": "multiclassova", "min_child_samples": 400}),
        (2, None, {"boosting_type": "rf", "subsample": 0.5, "subsample_freq": 1}),
    ],
)
def test_lightgbm_s_objects_and_files(tmp_path, classes, fill, options):
    x, y = rows(classes, fill)
    trained = TREES["lightgbm"](**options).fit(x[FIT], y[FIT])
    x[900::7, 1] = np.nan  # even where training had none
    trained.booster_.save_model(tmp_path / "m.txt")
    (tmp_path / "m.json").write_text(json.dumps(trained.booster_.dump_model()))
    (tmp_path / "windows").write_text(trained.booster_.model_to_string(), "utf-16", newline="\r\n")
    for source in (trained, *(tmp_path / name for name in ("m.txt", "m.json", "windows"))):
        model = import_model(source, x[FIT], bits=16, leaf_bits=16)
        assert agreement(model, trained.predict(x[HELD]), x[HELD]) >= 0.9995


@pytest.mark.slow
def test_lightgbm_s_files_need_no_lightgbm(tmp_path):
    x, y = rows()
    TREES["lightgbm"]().fit(x, y).booster_.save_model(tmp_path / "m.txt")
    np.save(tmp_path / "x.npy", x[:200])
    code = "import sys; sys.modules['lightgbm'] = None; import lapilli.training as t; "
    subprocess.run(
        [sys.executable, "-c", code + "t.import_model('m.txt', 'x.npy')"], cwd=tmp_path, check=True
    )


def test_lightgbm_s_names_may_have_had_spaces():
    x, y = rows()
    frame = pd.DataFrame(x, columns=["vv mean", "vh_mean", "c", "d", "e", "f"])
    trained, turned = TREES["lightgbm"]().fit(frame, y), frame[frame.columns[::-1]]
    assert agreement(import_model(trained, turned[FIT]), trained.predict(frame), turned) >= 0.998


def test_what_cannot_be_read_or_folded_is_refused(tmp_path):
    x, y = rows()
    text = TREES["lightgbm"]().fit(x, y).booster_.model_to_string()
    (tmp_path / "short").write_text(text[: len(text) // 3])
    (tmp_path / "circle").write_text(text.replace("left_child=", "left_child=0 ", 1))
    for source, cause in [
        (tmp_path / "short", "cut short"),
        (tmp_path / "circle", "damaged LightGBM"),
        (TREES["lightgbm"](linear_tree=True).fit(x, y), "linear"),
        (TREES["lightgbm"]().fit(np.abs(x), y, categorical_feature=[3, 4, 5]), "categorical"),
        (lightgbm.LGBMRegressor(n_estimators=2, verbose=-1).fit(x, y), "regression gives no class"),
        (make_pipeline(PCA(), TREES["forest"]()).fit(x, y), "PCA cannot be converted"),
        (CalibratedClassifierCV(TREES["forest"]()), "holds no fitted model"),
    ]:
        with pytest.raises(InputError, match=cause):
            import_model(source, x)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "classes", "method", "several"),
    [
        ("forest", 2, "sigmoid", True),
        ("forest", 2, "isotonic", False),
        ("forest", 3, "isotonic", True),
        ("xgboost", 2, "isotonic", True),
        ("xgboost", 3, "sigmoid", True),
        ("boosting", 3, "sigmoid", False),
        ("adaboost", 3, "sigmoid", True),
        ("lightgbm", 2, "sigmoid", False),
    ],
)
def test_calibrations(tmp_path, name, classes, method, several):
    x, y = rows(classes)
    wrapper = CalibratedClassifierCV(TREES[name](), method=method, cv=3, ensemble=several)
    expected = wrapper.fit(x[FIT], y[FIT]).predict(x[HELD])
    assert np.any(expected != wrapper.calibrated_classifiers_[0].estimator.predict(x[HELD]))
    save_model(through_skops(wrapper, x[FIT], tmp_path), tmp_path / "model")
    model = load_model(tmp_path / "model")
    assert agreement(model, expected, x[HELD]) >= 0.998
    if (name, classes) == ("xgboost", 3):
        assert compare_with_float(model, table_for(model, x))["agreement"] >= 0.998
        assert compare_engines(model, table_for(model, x), ["c", "onnx"]).passed


WRAPPERS = {
    "random search": lambda: model_selection.RandomizedSearchCV(
        make_pipeline(preprocessing.MinMaxScaler(), TREES["forest"]()),
        {"randomforestclassifier__max_depth": [3, 4, 5]},
        n_iter=2,
        cv=model_selection.KFold(2),
        scoring="f1",
        random_state=0,
    ),
    "tuned threshold": lambda: model_selection.TunedThresholdClassifierCV(TREES["forest"](), cv=2),
    "fixed threshold": lambda: model_selection.FixedThresholdClassifier(
        TREES["xgboost"](), threshold=0.3
    ),
    "frozen": lambda: CalibratedClassifierCV(FrozenEstimator(TREES["boosting"]().fit(*rows()))),
    "sampler": lambda: pipeline.make_pipeline(
        over_sampling.SMOTE(random_state=0), preprocessing.RobustScaler(), TREES["lightgbm"]()
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WRAPPERS)
def test_wrappers_in_skops_files(tmp_path, name):
    x, y = rows()
    trained = WRAPPERS[name]().fit(x[FIT], y[FIT])
    model = through_skops(trained, x[FIT], tmp_path)
    assert agreement(model, trained.predict(x[HELD]), x[HELD]) >= 0.998


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_scaler_keeps_values_that_lie_on_a_threshold(dtype):
    """XGBoost's thresholds are scaled values themselves, so the scaler's rounding decides."""
    x, y = rows()
    x = np.round(x * [300, 3, 0.01, 1, 1, 1]).astype(dtype)
    trained = make_pipeline(preprocessing.StandardScaler(), TREES["xgboost"]()).fit(x, y)
    assert agreement(import_model(trained, x[FIT], leaf_bits=24), trained.predict(x), x) == 1


@pytest.mark.slow
def test_a_pipeline_that_fills_moves_and_drops_named_columns(tmp_path):
    x, y = rows(3, np.nan)
    frame = pd.DataFrame(x, columns=list("abcdef"))
    filled = make_pipeline(SimpleImputer(), preprocessing.StandardScaler())
    columns = make_column_transformer((filled, ["e", "c"]), (SimpleImputer(), ["b", "a", "f"]))
    trained = make_pipeline(columns, SelectKBest(k=4), TREES["boosting"]()).fit(frame, y)
    model = through_skops(trained, frame[FIT], tmp_path)
    assert agreement(model, trained.predict(frame), frame[list("fedcba")]) >= 0.998


def test_a_pipeline_in_onnx():
    x, y = rows(2, np.nan)
    steps = SimpleImputer(), preprocessing.StandardScaler(), TREES["forest"]()
    x = x.astype(np.float32)
    converted = skl2onnx.to_onnx(make_pipeline(*steps).fit(x, y), x[:1])
    expected = onnxruntime.InferenceSession(converted.SerializeToString()).run(None, {"X": x})[0]
    assert agreement(import_model(converted, x[FIT]), expected, x) >= 0.998


@pytest.mark.slow
@pytest.mark.parametrize(
    "last", [TREES["forest"], lambda: MLPClassifier(4, solver="lbfgs", tol=0.1, random_state=0)]
)
def test_onnx_with_an_input_for_each_column(last):
    x, y = rows()
    frame = pd.DataFrame(x.astype(np.float32), columns=list("abcdef"))
    scaled = (preprocessing.StandardScaler(), ["c", "a"]), ("passthrough", ["d", "b"])
    trained = make_pipeline(make_column_transformer(*scaled), last()).fit(frame[FIT], y[FIT])
    model = import_model(skl2onnx.to_onnx(trained, frame[:1]), frame[FIT])
    assert agreement(model, trained.predict(frame), frame[list("fedcba")]) >= 0.997


@pytest.mark.slow
def test_a_fill_that_xgboost_s_file_forgets(tmp_path):
    x, y = rows(2, -9999)
    trained = TREES["xgboost"]().set_params(missing=-9999).fit(x[FIT], y[FIT])
    trained.save_model(tmp_path / "m.json")
    np.save(tmp_path / "x.npy", x[FIT])
    words = (
        "import",
        tmp_path / "m.json",
        "--calibrate",
        tmp_path / "x.npy",
        "--out",
        tmp_path / "m",
    )
    assert "give --missing -9999" in " ".join(lapilli(*words).stderr.split())
    assert agreement(load_model(tmp_path / "m"), trained.predict(x), x) < 0.99
    assert "9999" not in lapilli(*words, "--missing", "-9999").stderr
    assert agreement(load_model(tmp_path / "m"), trained.predict(x), x) >= 0.998


@pytest.mark.parametrize("trained_on", [-9999, np.nan])
def test_a_fill_goes_where_it_went_in_training(trained_on):
    (x, y), (filled, _) = rows(2, trained_on), rows(2, -9999)
    trained = TREES["forest"]().fit(x[FIT], y[FIT])
    model = import_model(trained, filled[FIT], missing=-9999)
    assert agreement(model, trained.predict(x), filled) >= 0.998
    assert agreement(model, trained.predict(x), rows(2, np.nan)[0]) >= 0.998


def test_the_leaves_are_as_narrow_as_keeps_the_decisions():
    x, y = rows()
    boosted = xgboost.XGBClassifier(n_estimators=30, max_depth=3, n_jobs=1).fit(x[FIT], y[FIT])
    model = import_model(boosted, x[FIT])
    chosen = model.card["provenance"]["settings"]["leaf_bits"]
    assert 4 < chosen < 14
    assert agreement(model, boosted.predict(x[HELD]), x[HELD]) >= 0.999
    coarse = import_model(boosted, x[FIT], leaf_bits=chosen - 3)
    assert agreement(coarse, boosted.predict(x[HELD]), x[HELD]) < 0.999
    votes = ensemble.RandomForestClassifier(4, random_state=0).fit(x[:200], y[:200])
    assert import_model(votes, x[:200]).card["provenance"]["settings"]["leaf_bits"] == 1
