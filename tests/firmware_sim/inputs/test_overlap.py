"""The fast simulator as it runs down a scene on threads, and its trees."""

import threading
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import rasterio

from lapilli.edge import NO_DATA, Builder, FlightModel, Sensor, interpret
from lapilli.firmware_sim import simulate, simulate_strips
from lapilli.firmware_sim.engines.simd import FastEngine
from lapilli.firmware_sim.inputs import words as feed
from lapilli.scenes import SceneError, Window, open_scene
from lapilli.scenes.raster import datasets, writing
from support.files import read_raster, write_raster
from support.graphs import extreme_words, random_ensemble, random_graph, rates_graph

BANDS = ("vv", "vh")
STORED = np.random.default_rng(0).integers(1, 4000, (2, 203, 811)).astype(np.uint16)
STORED[0, 40:44, 100:300] = STORED[1, :, -3:] = 0


def small_model(pool):
    builder = Builder()
    a, b = builder.input("vv"), builder.input("vh").tap(-1, 0)
    a, b = (x.pool(pool) if pool > 1 else x for x in (a, b))
    graph = builder.finish(classes=a.box(7) >= b.tap(2, -1).box(7))
    return FlightModel(graph, Sensor(BANDS), ("land", "lava"))


@pytest.fixture(autouse=True)
def short_strips(monkeypatch):
    monkeypatch.setattr(feed, "_STRIP_PIXELS", 1)
    monkeypatch.setenv("LAPILLI_THREADS", "3")


@pytest.mark.slow
@pytest.mark.parametrize("shape", [None, ([2, 3], 1, 0), ([4], 0, 2)])
def test_frames_that_go_on_from_the_last_give_the_bits_of_the_whole(shape):
    graph = rates_graph(3, *shape) if shape else random_graph(10, 1)
    words, period = extreme_words(3, graph, rows=12, columns=1300 // graph.stride), graph.period
    cuts = [0, period, 2 * period, 7 * period, 8 * period, 12 * period]
    frames = [words[:, a : b + 2 * graph.halo] for a, b in pairwise(cuts)]
    found = np.concatenate([x["result"] for x in FastEngine(graph).run_down(frames, {})])
    expected = interpret(graph, words)["result"]
    np.testing.assert_array_equal(found, expected[: 12 * period // graph.stride])


@pytest.mark.parametrize("pool", [1, 3])
def test_the_map_of_a_large_file_is_that_of_the_plain_way(tmp_path, monkeypatch, pool):
    for module in (datasets, writing):
        monkeypatch.setattr(module, "LARGE", 0)
    model, out = small_model(pool), tmp_path / "map.tif"
    scene = open_scene(write_raster(tmp_path / "a.tif", STORED, tiled=True, compress="lzw"), BANDS)
    padded = scene.amplitude(scene.grid.whole.aligned(pool).grown(model.graph.halo))
    cells = interpret(model.graph, model.sensor.words(padded))["classes"]
    expected = np.kron(cells, np.ones((pool, pool), int))[:203, :811]
    expected[(STORED == 0).any(0) & (pool > 1)] = NO_DATA
    writing.write_class_map(out, scene.grid, model.classes, simulate_strips(model, scene))
    np.testing.assert_array_equal(read_raster(out)[0], expected)
    with rasterio.open(out) as file:
        assert (file.nodata, file.profile["compress"]) == (NO_DATA, "deflate")
        assert file.colorinterp[0].name == "palette"
    part = Window(50, 170, 7, 800)
    np.testing.assert_array_equal(simulate(model, scene, window=part), expected[part.slices])


def test_a_file_that_fails_midway_leaves_no_map_and_no_thread(tmp_path):
    model, threads = small_model(1), threading.active_count()
    scene = open_scene(path := write_raster(tmp_path / "a.tif", STORED), BANDS)

    def read(window):
        if window.bottom > 150:
            raise SceneError("cut short")
        return scene.read(window)

    strips = simulate_strips(model, replace(scene, read=read))
    with pytest.raises(SceneError, match="cut short"):
        writing.write_class_map(tmp_path / "map.tif", scene.grid, model.classes, strips)
    assert (list(tmp_path.iterdir()), threading.active_count()) == ([path], threads)


def test_only_a_few_strips_are_read_ahead_and_a_caller_may_stop(tmp_path):
    scene, threads = (
        open_scene(write_raster(tmp_path / "a.tif", STORED), BANDS),
        threading.active_count(),
    )
    lowest = []
    watched = replace(scene, read=lambda window: lowest.append(window.bottom) or scene.read(window))
    strips = simulate_strips(small_model(1), watched)
    assert next(strips)[0].bottom == 16
    assert max(lowest) < 64
    strips.close()
    assert threading.active_count() == threads


@pytest.mark.slow
@pytest.mark.parametrize(("leaf", "flags"), [(3, None), (2**29, None), (700, ())])
def test_trees_on_features_of_every_width(leaf, flags):
    builder, rng = Builder(), np.random.default_rng(leaf)
    a, b = builder.input("a"), builder.input("b")
    features = [
        a >= 900,
        a.shift(9),
        b.clamp(100, 355),
        b.tap(1, -1) - 30_000,
        a * (b.shift(3) - 77),
    ]
    features += [builder.const(4), builder.parameter("p", 3, -9, 9), a.mask(2)]
    trees = random_ensemble(rng, [(x.lo, x.hi) for x in features], 12, 5, leaf)
    graph = builder.finish(result=builder.trees(features, trees))
    words = extreme_words(0, graph, columns=600)
    found = FastEngine(graph, flags=flags).run(words)["result"]
    np.testing.assert_array_equal(found, interpret(graph, words)["result"])
