import numpy as np
import pytest

from lapilli.edge import InputError
from lapilli.firmware_sim import simulate
from lapilli.firmware_sim.inputs import words as feed
from lapilli.firmware_sim.runtime import toolchain
from lapilli.scenes import Scene, open_scene


@pytest.fixture(scope="module")
def amplitude(volcano):
    return open_scene(volcano / "test.tif").amplitude()[:, :, 20:]


def classes(model, amplitude, **options):
    return simulate(model, Scene.from_amplitude(amplitude, ("vv", "vh")), **options)


def test_strips_give_the_bits_of_the_whole_scene(model, amplitude, monkeypatch):
    whole = classes(model, amplitude, engine="numpy")
    monkeypatch.setattr(feed, "_STRIP_PIXELS", 1)
    np.testing.assert_array_equal(classes(model, amplitude), whole)


@pytest.mark.slow
def test_a_large_scene_s_grey_levels_are_those_that_numpy_finds(model, amplitude, monkeypatch):
    words = feed.SceneWords(model.sensor, Scene.from_amplitude(amplitude, ("vv", "vh")))
    expected = words.scene_thresholds(model.graph)
    monkeypatch.setattr(feed, "LARGE", 0)
    assert words.scene_thresholds(model.graph) == expected != {}


def test_one_bad_pixel_blanks_only_itself(model, amplitude):
    holed = amplitude.copy()
    holed[1, 100, 100] = np.nan
    found = classes(model, holed)
    assert np.argwhere(found == 255).tolist() == [[100, 100]]
    assert np.sum(found != classes(model, amplitude)) < 20


def test_a_lone_pixel_in_a_gap_gets_no_class(model, amplitude):
    holed = amplitude.copy()
    holed[:, 50:90] = np.nan
    holed[:, 70, 70] = amplitude[:, 70, 70]
    assert np.flatnonzero((classes(model, holed) == 255).any(1)).tolist() == list(range(50, 90))
    assert (classes(model, holed)[50:90] == 255).all()


@pytest.mark.parametrize("shape", [(1, 1), (2, 40), (40, 3)])
def test_a_scene_smaller_than_the_halo(model, amplitude, shape):
    part = amplitude[:, : shape[0], : shape[1]]
    np.testing.assert_array_equal(classes(model, part), classes(model, part, engine="numpy"))
    assert classes(model, part).shape == shape


def test_the_threshold_is_a_run_time_parameter(model, amplitude):
    limits = model.graph.parameters["detect_threshold"]
    assert not classes(model, amplitude, parameters={"detect_threshold": limits.hi}).any()
    assert classes(model, amplitude, parameters={"detect_threshold": limits.lo}).all()


def test_with_no_compiler_numpy_runs_and_says_so(model, amplitude, monkeypatch, caplog):
    compiled = classes(model, amplitude)
    monkeypatch.setenv("CC", "no-such-compiler")
    np.testing.assert_array_equal(classes(model, amplitude), compiled)
    assert "no C compiler was found, so NumPy runs" in caplog.text


def test_the_simulator_is_compiled_once(model, amplitude, monkeypatch):
    first = classes(model, amplitude)
    monkeypatch.setattr(toolchain, "run_tool", lambda *_: pytest.fail("compiled again"))
    np.testing.assert_array_equal(classes(model, amplitude), first)


def test_an_earlier_image_that_the_model_does_not_take_is_refused(model, volcano):
    with pytest.raises(InputError, match="the model takes vv, vh; leave out --before"):
        simulate(model, open_scene(volcano / "test.tif", before=volcano / "test.tif"))
