"""Float features against scikit-image and plain loops; integer features against float."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from lapilli.edge import Sensor
from lapilli.edge.features.frontend import Channel, FrontEnd
from lapilli.edge.features.kinds import KINDS
from lapilli.firmware_sim.inputs.words import SceneWords
from lapilli.scenes import Scene
from lapilli.training.features.glcm import Cooccurrence
from lapilli.training.features.names import candidates
from lapilli.training.features.settings import FeatureSettings
from lapilli.training.texture.presets import PRESETS
from lapilli.training.texture.stack import Stack, published_stack
from support.texture import skimage_properties, skimage_property

ANGLES = {"0": 0, "45": np.pi / 4, "90": np.pi / 2, "135": 3 * np.pi / 4}
PUBLISHED = ["contrast", "dissimilarity", "homogeneity", "asm"]
POWER = np.random.default_rng(0).gamma(4.4, [[[0.04]], [[0.008]]], (2, 8, 10))


def planes(stack, engine):
    ((_, values),) = stack.strips(engine)
    return dict(zip(stack.names, values, strict=True))


def published(power, engine):
    return planes(published_stack(Scene.from_amplitude(np.sqrt(power), ("vv", "vh"))), engine)


def test_the_published_stack_equals_scikit_image_to_its_borders():
    found = published(POWER, "float")
    levels, counts = np.unique(found["vh_level"], return_counts=True)
    assert (levels.tolist(), set(counts)) == (list(range(0, 256, 17)), {5})
    assert np.all(np.diff(found["vh_level"].ravel()[np.argsort(POWER[1].ravel())]) >= 0)
    expected = skimage_properties(found["vh_level"], PUBLISHED, list(ANGLES.values()))
    for name in PUBLISHED:
        for angle, plane in zip(ANGLES, expected[name], strict=True):
            np.testing.assert_allclose(found[f"vh_{name}_{angle}"], plane, 1e-9)
        np.testing.assert_allclose(found[f"vh_{name}_mean"], expected[name].mean(0), 1e-9)


@pytest.mark.parametrize(("offset", "side"), [((0, 1), 3), ((1, -1), 5), ((2, 2), 7), ((-1, 3), 7)])
@pytest.mark.parametrize("name", [*PUBLISHED, "entropy", "correlation"])
def test_every_property_at_other_windows_and_offsets(name, offset, side):
    grey, rim = np.random.default_rng(2).integers(0, 5, (10, 12)), side // 2
    grey[:7, :7] = 3
    found = getattr(Cooccurrence(np.pad(grey, rim, "reflect"), offset, side), name)()
    expected = skimage_property(grey, name, offset, side)
    np.testing.assert_allclose(found[rim:-rim, rim:-rim], expected, 1e-9, 1e-12)


def test_the_basic_features_follow_their_formulas():
    found, (vv, vh) = published(POWER, "float"), POWER
    windows = sliding_window_view(np.pad(vv, (2, 1), "reflect"), (4, 4))
    expected = {"vv": vv, "vh": vh, "ratio": vh / vv, "ndi": (vv - vh) / (vv + vh)}
    expected["vv_cv"] = windows.std((2, 3)) / windows.mean((2, 3))
    assert len(found) == 48
    for name, plane in expected.items():
        np.testing.assert_allclose(found[name], plane, 1e-9)


def test_the_integer_stack_is_in_the_same_units_and_keeps_gaps():
    # No two amplitudes share a sensor word, so the two engines rank the pixels alike.
    rng = np.random.default_rng(0)
    power = np.array([rng.permutation(np.linspace(0.1, top, 80)) for top in (0.7, 0.3)]) ** 2
    power = power.reshape(2, 8, 10)
    power[0, 4, 4] = np.nan
    ideal, fixed = published(power, "float"), published(power, "numpy")
    for name, plane in ideal.items():
        assert np.argwhere(np.isnan(plane)).tolist() == [[4, 4]]
        np.testing.assert_allclose(
            fixed[name], plane, 0.01, 2e-3 if name == "ndi" else 1e-4, err_msg=name
        )


@pytest.mark.parametrize(("lee_window", "pool"), [(0, 1), (3, 1), (0, 4), (3, 3), (0, 32)])
def test_every_kind_of_feature_follows_its_float_twin(lee_window, pool):
    rng = np.random.default_rng(3)
    patch = min(5 * pool, 17)
    ground = rng.gamma(3, 1, (6, 6)).repeat(patch, 0).repeat(patch, 1)
    amplitude = np.sqrt(ground * rng.gamma(4.4, 0.01, (4, *ground.shape)))
    if pool > 1:
        amplitude[0, : 2 * pool - 1, : pool + 1] = np.nan
    names = ("vv", "vh", "vv_before", "vh_before")
    thresholds = tuple(range(1200, 8000, 1000))
    channels = tuple(Channel(name, 3000, 5, thresholds) for name in names)
    front = FrontEnd(channels, 10_000, lee_window, pool=pool)
    everything = {
        "statistics": [kind for kind in KINDS if KINDS[kind][0] != "glcm"],
        "properties": [kind for kind in KINDS if KINDS[kind][0] == "glcm"],
        "offsets": [[0, 1], [1, 1]],
        "windows": [9] if pool == 1 else [1, 3],
        "pool": pool,
    }
    settings = FeatureSettings(**{**PRESETS["flight"]["features"], **everything})
    features = candidates(settings, names[:2], True)
    sensor = replace(Sensor(names[:2], 10_000), before=True)
    stack = Stack(
        SceneWords(sensor, Scene.from_amplitude(amplitude, names)), front, features, False
    )
    ideal, fixed = planes(stack, "float"), planes(stack, "numpy")
    assert {feature.kind for feature in features} == set(KINDS)
    for feature in features:
        error, spread = (
            np.nanmean(np.abs(fixed[feature.name] - ideal[feature.name])),
            np.nanstd(ideal[feature.name]),
        )
        assert np.array_equal(np.isnan(fixed[feature.name]), np.isnan(ideal[feature.name]))
        in_decibels = not feature.offsets and feature.kind not in ("ndi", "cv")
        # Cells differ far less than pixels do, and are rounded before their windows.
        rounding = (0.003 + 0.01 * np.nanmean(np.abs(ideal[feature.name]))) * (pool > 1)
        decibels = 0.1 if pool == 1 else 0.15
        assert error < (decibels if in_decibels else 0.12 * spread + rounding), feature.name
