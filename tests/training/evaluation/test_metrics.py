from statistics import mean, stdev

import numpy as np
import pytest
from sklearn import metrics

from lapilli.edge import FlightModel
from lapilli.scenes import Grid
from lapilli.scenes.raster.writing import write_class_map
from lapilli.training import scene_verdict, score_map
from lapilli.training.evaluation.metrics import (
    confusion,
    fold_matrices,
    fold_spread,
    probability_metrics,
    summary,
)
from support.files import UTM, ring, write_polygon

RNG = np.random.default_rng(0)


def test_the_summary_equals_scikit_learn():
    truth = RNG.integers(0, 3, 500)
    found = np.where(RNG.random(500) < 0.6, truth, RNG.integers(0, 3, 500))
    result = summary(confusion(truth, found, 3), "abc")
    assert result["confusion"] == metrics.confusion_matrix(truth, found).tolist()
    assert result["accuracy"] == pytest.approx(metrics.accuracy_score(truth, found))
    assert result["kappa"] == pytest.approx(metrics.cohen_kappa_score(truth, found))
    assert result["f1"] == pytest.approx(metrics.f1_score(truth, found, average=None))


def test_probability_metrics_equal_scikit_learn():
    p = RNG.random(500)
    truth = (RNG.random(500) < p).astype(int)
    result = probability_metrics(truth, np.array([1 - p, p]), np.ones(500))
    assert result["mae"] == pytest.approx(metrics.mean_absolute_error(truth, p))
    assert result["rmse"] == pytest.approx(metrics.root_mean_squared_error(truth, p))
    assert result["curves"][0]["roc_area"] == pytest.approx(metrics.roc_auc_score(truth, p))
    assert result["curves"][0]["pr_area"] == pytest.approx(
        metrics.average_precision_score(truth, p)
    )


def test_a_map_against_an_outline(tmp_path):
    grid, classes = Grid(20, 30, **UTM), np.zeros((20, 30), np.uint8)
    classes[:10, :10], classes[:10, 10:12], classes[0, 5:10] = 1, 2, 255
    write_class_map(tmp_path / "map.tif", grid, ("land", "lava", "pdc"), [(grid.whole, classes)])
    outline = write_polygon(tmp_path / "truth.geojson", ring(0, 10, 5, 25), crs=UTM["crs"])
    result = score_map(tmp_path / "map.tif", outline)
    hit, mapped, true = 65, 115, 195
    expected = {
        "f1": 2 * hit / (mapped + true),
        "iou": hit / 245,
        "acc": (hit / 245) ** 0.5,
        "ppv": (hit / mapped) ** 0.5,
        "tpr": (hit / true) ** 0.5,
        "area_km2": mapped * 1e-4 / 0.9996**2,  # UTM's scale on its central meridian
        "labelled_area_km2": true * 1e-4 / 0.9996**2,
    }
    assert {name: result[name] for name in expected} == pytest.approx(expected, 1e-5)
    assert score_map(tmp_path / "map.tif", outline, only="PDC")["precision"] == 1


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([960, 30, 10], ("no", None, True)),
        ([930, 60, 10], ("uncertain", "lava", True)),
        ([700, 100, 200], ("yes", "pdc", True)),
        ([700, 160, 140], ("yes", "lava", False)),
    ],
)
def test_the_verdict_allows_for_false_alarms(counts, expected):
    card = {"validation": {"stages": {"detect": {"confusion": [[95, 5], [2, 8]]}}}}
    verdict = scene_verdict(FlightModel(None, None, ("ground", "lava", "pdc"), card=card), counts)
    assert (verdict.deposit, verdict.kind, verdict.clear) == expected


def test_the_spread_over_folds_leaves_out_a_class_that_a_fold_lacks():
    rng = np.random.default_rng(0)
    folds, truth = np.arange(600) % 4, rng.integers(0, 2, 600)
    truth[folds == 3] = 0
    p, ones = np.clip(0.3 * truth + 0.7 * rng.random(600), 0, 1), np.ones(600)
    found, parts = (p > 0.5) * 1, [folds == k for k in range(4)]
    shares = np.array([1 - p, p])
    spread = fold_spread(
        fold_matrices(folds, truth, found, 2, ones, 4),
        [probability_metrics(truth[k], shares[:, k], ones[k], partial=True) for k in parts],
    )
    for ours, values in (
        (spread["accuracy"], [metrics.accuracy_score(truth[k], found[k]) for k in parts]),
        (spread["rmse"], [metrics.mean_squared_error(truth[k], p[k]) ** 0.5 for k in parts]),
        (spread["f1"][1], [metrics.f1_score(truth[k], found[k]) for k in parts[:3]]),
        (spread["roc_area"][0], [metrics.roc_auc_score(truth[k], p[k]) for k in parts[:3]]),
    ):
        expected = {"mean": mean(values), "std": stdev(values), "folds": len(values)}
        assert ours == pytest.approx(expected)
