"""Permutation importance and the spread over folds, in the card and in the report."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from sklearn.inspection import permutation_importance

from lapilli.tools.report import report_data, report_page
from lapilli.training import load_recipe
from lapilli.training.texture.cross_validation import permutation_drops
from lapilli.training.texture.training_data import TrainingData


@pytest.mark.slow
def test_the_f1_that_shuffling_loses_is_scikit_learns(volcano):
    training = TrainingData(load_recipe(volcano / "small.toml"))
    data, names = training.dataset(8), training.written.names
    task, held = training.tasks(training.written)[0], np.zeros(len(data.rows), bool)
    for label in (0, 1):
        members = np.flatnonzero((data.folds == 0) & (task.targets == label))
        held[np.random.default_rng(0).choice(members, 800, replace=False)] = True
    fitted, table = task.fit(data, names, 0), data.table(data.rows[held], names)
    ours = permutation_drops(task, data, names, fitted, held)[..., 1]
    theirs = permutation_importance(
        fitted.estimator, table, task.targets[held], scoring="f1", n_repeats=10, random_state=0
    )
    assert ours.shape == theirs.importances.shape and ours.mean(1).max() > 0.05
    np.testing.assert_allclose(ours.mean(1), theirs.importances_mean, atol=0.012)


def test_the_spread_is_that_of_the_cards_own_folds(model):
    stage = model.card["validation"]["stages"]["detect"]
    first, second = (fold["f1"][1] for fold in stage["folds"])
    expected = {"mean": (first + second) / 2, "std": abs(first - second) / 2**0.5, "folds": 2}
    assert stage["spread"]["f1"][1] == pytest.approx(expected)
    assert stage["permutation_f1"]["repeats"] == 10


@pytest.mark.slow
def test_the_report_shows_them_and_a_card_without_them_still_has_one(model):
    card = copy.deepcopy(model.card)
    del card["validation"]["spread"]
    for stage in card["validation"]["stages"].values():
        del stage["spread"], stage["permutation_f1"]
    new, old = (report_page(m, report_data(m), "x") for m in (model, replace(model, card=card)))
    for words in ("The spread over folds", "over 10 repeats"):
        assert (words in new, words in old) == (True, False)
    assert "Permutation importance" in old
