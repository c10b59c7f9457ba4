"""Graphs of several rates: the interpreter against plain loops, and each back end against it."""

import ctypes
import subprocess
from collections import Counter

import numpy as np
import pytest

from lapilli.edge import Builder, InputError, interpret, load_model, save_model
from lapilli.edge.builder import total
from lapilli.export import export_model
from lapilli.export.rtl.pipeline import Pipeline
from lapilli.export.schedule import RowSchedule
from lapilli.firmware_sim import open_engine
from lapilli.firmware_sim.engines.base import (
    HARSH,
    UNKNOWN,
    AuditedEngine,
    Drive,
    NumpyEngine,
    address,
    traced_side,
)
from lapilli.firmware_sim.engines.registry import TARGET_OF
from support.graphs import as_model, extreme_words, random_network, rates_graph

SHAPES = {
    "pooled": ([8], 0, 0),
    "out of step": ([5], 0, 2),
    "twice": ([2, 3], 0, 0),
    "there and back": ([3], 1, 0),
    "part of the way back": ([2, 2], 1, 1),
    "all the way back": ([2, 2], 2, 0),
}
SEEDS = {"numpy": 2, "c": 1, "c99": 3, "onnx": 3, "hls": 1, "rtl": 1}
COSTLY = ("pooled", "out of step", "all the way back")


def check(graph, engine, folder, seed=0):
    """Neither the frame nor the input is of whole cells, and there are seams between tiles."""
    model, words, rim = as_model(graph), extreme_words(seed, graph, 5, 23), 2 * graph.halo
    export, frame = None, {"width": rim + 5 * graph.period - 1, "lines": rim + 3 * graph.period + 1}
    if engine in TARGET_OF:
        export = export_model(model, folder, [TARGET_OF[engine]], **frame)
    with open_engine(model, engine, export, HARSH) as runner:
        found = (AuditedEngine(graph) if engine == "numpy" else runner).run(words)["result"]
        if engine == "rtl":
            runner.drive, runner.counts = Drive(), Counter()
            runner.run(words[:, : graph.frame(1), : export.width])
            assert runner.counts["latency_cycles"] == Pipeline(graph).latency_cycles(
                runner.counts["line"]
            )
    np.testing.assert_array_equal(found, interpret(graph, words)["result"])


@pytest.mark.parametrize(("rows", "columns"), [(24, 30), (25, 32), (29, 35)])
def test_pool_sample_and_repeat_against_loops(rows, columns):
    builder, words = Builder(), np.random.default_rng(rows).integers(0, 999, (1, rows, columns))
    x = builder.input("x")
    cells = x.tap(-1, 0).pool(3).tap(1, -1) + 1000 * x.sample(3)
    coarse, fine = builder.finish(coarse=cells), builder.finish(fine=cells.repeat(3).tap(1, -2) + x)

    def cell(y, x):
        y, x = y - y % 3, x - x % 3
        return words[0, y + 2 : y + 5, x - 3 : x].sum() + 1000 * words[0, y, x]

    def inside(graph):
        ends = (n - graph.halo - graph.stride + 1 for n in (rows, columns))
        return (range(graph.halo, end, graph.stride) for end in ends)

    down, across = inside(coarse)
    assert interpret(coarse, words)["coarse"].tolist() == [
        [cell(y, x) for x in across] for y in down
    ]
    down, across = inside(fine)
    expected = [[cell(y + 1, x - 2) + words[0, y, x] for x in across] for y in down]
    assert interpret(fine, words)["fine"].tolist() == expected


def test_rates_that_do_not_go_together_are_refused():
    x = (builder := Builder()).input("x")
    with pytest.raises(InputError, match="add mixes cells of 1 and 2; pool or repeat"):
        x + x.pool(2)
    with pytest.raises(InputError, match="less than a pixel"):
        x.pool(2).repeat(4)
    with pytest.raises(InputError, match="its outputs mix cells of 1 and 2"):
        builder.finish(a=x, b=x.pool(2))
    with pytest.raises(InputError, match="change the rate a step at a time"):
        builder.finish(c=x.pool(4) + x.pool(2).sample(2))


def test_a_model_of_cells_is_saved_and_loaded(tmp_path):
    graph = rates_graph(0, [2, 3], 1)
    save_model(as_model(graph), tmp_path / "model")
    loaded, words = load_model(tmp_path / "model").graph, extreme_words(0, graph, 2, 3)
    assert (loaded.checksum, loaded.stride, loaded.period) == (graph.checksum, 2, 6)
    np.testing.assert_array_equal(*(interpret(g, words)["result"] for g in (graph, loaded)))


def test_sums_that_end_out_of_step_wait_as_cells_and_not_as_lines():
    x = (builder := Builder()).input("x")
    schedule = RowSchedule(builder.finish(result=(x.tap(2, 0) + x).pool(8)))
    assert schedule.early(8) == 6
    assert sum(schedule.line_depths.values()) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("engine", "shape", "seed"),
    [
        (engine, shape, seed)
        for engine, seeds in SEEDS.items()
        for shape in (COSTLY if engine in ("hls", "rtl") else SHAPES)
        for seed in range(seeds)
    ],
)
def test_random_graph(engine, shape, seed, tmp_path):
    check(rates_graph(seed, *SHAPES[shape]), engine, tmp_path, seed)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["c", "onnx", "hls"])
@pytest.mark.parametrize("chained", [False, True])
def test_networks_on_cells(engine, chained, tmp_path):
    rng, builder = np.random.default_rng(1), Builder()
    a, b = (builder.input(name).pool(2).shift(11) - 60 for name in "ab")
    with builder.stage("first_network"):
        planes = builder.network([a, b], random_network(rng, 2, [3]))
    if chained:
        with builder.stage("second_network"):
            risen = [x.shift(6).repeat(2) for x in planes[:2]]
            planes = builder.network(risen, random_network(rng, 2, [1]))
    extra = builder.input("a") if chained else a.box(3) * builder.parameter("p", 3, 0, 9)
    check(builder.finish(result=total([*planes, extra])), engine, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("target", ["c", "rtl"])
def test_the_export_of_a_pooled_map_passes_its_own_test(target, tmp_path):
    x = (builder := Builder()).input("vv")
    classes = builder.finish(classes=(x.pool(4).box(3) >= 144 * 32_000) * 2)
    export_model(as_model(classes, ("a", "b", "c")), tmp_path, [target], width=151, lines=30)
    done = subprocess.run(["make", "test"], cwd=tmp_path / target, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "PASS: 0 of 175 pixels differ" in done.stdout
    assert "warning" not in done.stderr.lower()


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["c", "c99", "onnx", "hls", "rtl"])
def test_a_trace_has_each_signal_at_its_own_rate(engine):
    x = (builder := Builder()).input("x")
    cells = abs(x - x.tap(-1, 0)).named("gap").pool(3).named("sum")
    graph = builder.finish(result=cells.box(3).named("window").shift(9))
    side = traced_side(graph)
    square = np.random.default_rng(0).integers(0, 65536, (1, side, side), np.uint16)
    with open_engine(as_model(graph), engine) as runner:
        found = runner.trace(square, {})
    for name, plane in NumpyEngine(graph).trace(square, {}).items():
        known = plane != UNKNOWN
        assert known.any()
        np.testing.assert_array_equal(found[name][known], plane[known], name)


def test_the_flight_c_puts_cells_back_on_the_scenes_grid():
    builder = Builder()
    graph = builder.finish(classes=(builder.input("a") + builder.input("b")).pool(3) >= 9)
    cells, words, row = np.uint8([1, 0, 255]), np.ones((2, 8), np.uint16), np.zeros(8, np.uint8)
    words[0, 1] = words[1, 4] = 0
    with open_engine(as_model(graph), "c99") as engine:
        repeat = engine.library.lapilli_repeat_row
        repeat(address(cells), None, 8, address(row))
        assert row.tolist() == [1, 1, 1, 0, 0, 0, 255, 255]
        repeat(address(cells), (ctypes.c_void_p * 2)(*map(address, words)), 8, address(row))
        assert row.tolist() == [1, 255, 1, 0, 255, 0, 255, 255]
