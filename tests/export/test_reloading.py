"""One build runs many models, and says exactly what it has no room for."""

import json
import subprocess

import numpy as np
import onnxruntime
import pytest
from spacepackets.ccsds.spacepacket import PacketType, SpacePacketHeader

from lapilli.edge import InputError, interpret, save_model
from lapilli.export import export_model, open_export, uplink
from lapilli.export.reload.loading import as_built, loaded
from lapilli.firmware_sim import open_engine
from lapilli.firmware_sim.engines.base import HARSH
from lapilli.firmware_sim.engines.registry import TARGET_OF
from support.commands import lapilli
from support.graphs import as_model, extreme_words, network_graph
from support.reloading import ROOM, scene_words, sibling

TREES = [
    {"seed": 1, "trees": 12, "smoothing": 5, "used": (2, 0)},
    {"seed": 2, "trees": 3, "depth": 2, "smoothing": 1, "used": (1,)},
    {"seed": 7, "used": (0, 1, 2)},
]
NETWORKS = [{"seed": 1, "filters": 5, "smoothing": 1}, {"seed": 2, "filters": 3, "smoothing": 5}]
FAMILIES = {
    "trees on cells": ({"pool": 2}, TREES, {}),
    "trees on pixels": ({"pool": 1}, TREES, {"pace": 3}),
    "a network": ({"pool": 2, "filters": 5}, NETWORKS, {}),
}


def models(family):
    base, others, room = FAMILIES[family]
    return [sibling(**{"seed": 0} | base | changes) for changes in ({}, *others)], ROOM | room


@pytest.mark.parametrize("family", FAMILIES)
def test_a_loaded_build_is_the_model(family):
    (first, *others), capacity = models(family)
    build, room = as_built(first, True, capacity)
    words, maps = scene_words(build.graph, 20, 20), []
    for model in (first, *others):
        rim = build.graph.halo - model.graph.halo
        own = words[:, rim : words.shape[1] - rim, rim : words.shape[2] - rim]
        maps.append(interpret(model.graph, own)["classes"])
        np.testing.assert_array_equal(
            interpret(loaded(build, model, room), words)["classes"], maps[-1]
        )
        assert set(np.unique(maps[-1])) == {0, 1, 255}
    assert len({x.tobytes() for x in maps}) == len(maps)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["c99", "onnx", "rtl"])
@pytest.mark.parametrize("family", FAMILIES)
def test_one_build_runs_every_model_and_is_left_as_it_was(family, engine, tmp_path):
    siblings, capacity = models(family)
    options = {"width": 45, "lines": 40, "reloadable": True, "capacity": capacity}
    export = export_model(siblings[0], tmp_path, [TARGET_OF[engine]], **options)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    for model in siblings:
        words = scene_words(model.graph, 8, 20)
        with open_engine(model, engine, open_export(tmp_path), HARSH) as runner:
            for changes in ({}, {"detect_threshold": 9}):
                expected = interpret(model.graph, words, changes)["classes"]
                np.testing.assert_array_equal(runner.run(words, changes)["classes"], expected)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    if engine != "onnx" and family == "trees on cells":
        folder = export.folder / TARGET_OF[engine]
        done = subprocess.run(["make", "test"], cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("engine", "reloadable"), [("rtl", False), *((e, True) for e in ("c99", "onnx", "rtl"))]
)
def test_a_network_that_takes_patches(engine, reloadable, tmp_path):
    model = as_model(network_graph(3, patch=True))
    harden = None if reloadable else "tmr"  # the plain core is in test_networks.py
    export = export_model(
        model, tmp_path, [TARGET_OF[engine]], reloadable=reloadable, harden=harden
    )
    with open_engine(model, engine, export, HARSH) as runner:
        for seed in range(3):
            words = np.random.default_rng(seed).integers(
                0, 65536, extreme_words(0, model.graph, 1, 1).shape
            )
            found, expected = runner.run(words), interpret(model.graph, words)
            assert {k: x.item() for k, x in found.items()} == {
                k: x.item() for k, x in expected.items()
            }


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    folder = tmp_path_factory.mktemp("build")
    return export_model(sibling(0), folder, ["onnx"], width=45, reloadable=True, capacity=ROOM)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        (
            {"trees": 13, "depth": 4},
            "needs trees=13, and the build has trees=12; detect needs depth=4",
        ),
        ({"smoothing": 7}, "detect is smoothed over 7 cells, and the build has window=5"),
        ({"pool": 4}, "it has pool = 4, and the build pool = 2"),
        ({"filters": 2}, "it has a network where the build has trees"),
        ({"shift": 7}, "reads vv_backscatter_1, vv_backscatter_3, which the build lacks"),
    ],
)
def test_what_does_not_fit_is_named(build, changes, said):
    with pytest.raises(InputError, match=said):
        uplink(sibling(1, **changes), build)


def test_a_wired_export_takes_no_upload_and_a_capacity_is_checked(tmp_path):
    export_model(sibling(0), tmp_path, ["onnx"], width=45)
    with pytest.raises(InputError, match="wired in; export it with --reloadable"):
        uplink(sibling(1), tmp_path)
    for capacity, said in (({"trees": 2}, "needs trees=6"), ({"leaves": 1}, "no 'leaves'; choose")):
        with pytest.raises(InputError, match=said):
            export_model(sibling(0), tmp_path, reloadable=True, capacity=capacity)


def test_an_upload_is_of_ccsds_telecommands(build):
    packets = uplink(sibling(1, trees=12), build).packets(apid=77)
    for count, packet in enumerate(packets):
        header = SpacePacketHeader.unpack(packet)
        assert (header.packet_type, header.apid, header.seq_count) == (PacketType.TC, 77, count)
        assert header.packet_len == len(packet) <= 512
        assert header.seq_flags == (count == 0) + 2 * (count + 1 == len(packets))


@pytest.mark.slow
def test_a_triplicated_core_reloads(tmp_path):
    (first, other, *_), capacity = models("trees on cells")
    options = {"width": 45, "reloadable": True, "capacity": capacity, "harden": "tmr"}
    export, words = export_model(first, tmp_path, ["rtl"], **options), scene_words(other.graph)
    with open_engine(other, "rtl", export, HARSH) as runner:
        found = runner.run(words)["classes"]
    np.testing.assert_array_equal(found, interpret(other.graph, words)["classes"])


@pytest.mark.slow
def test_the_commands(tmp_path):
    first, other = tmp_path / "first", tmp_path / "other"
    for path, seed in ((first, 0), (other, 1)):
        save_model(sibling(seed), path)
    build = "--reloadable", "--capacity", "trees=12, depth=3"
    said = lapilli(
        "export", first, *build, "--to", "onnx", "--width", 80, "--out", tmp_path / "build"
    )
    assert "room for trees=12, depth=3, leaf_bits=8, window=27, pace=5" in said.stdout
    given = other, "--export", tmp_path / "build", "--out"
    about = json.loads(lapilli("uplink", *given, tmp_path / "up", "--json").stdout)
    assert (about["model"], about["bytes"]) == (
        sibling(1).graph.checksum[:8],
        (tmp_path / "up").stat().st_size,
    )

    lapilli("uplink", *given, tmp_path / "up.npz")
    words = np.load(tmp_path / "build/vectors/input.npy")
    session = onnxruntime.InferenceSession(tmp_path / "build/onnx/pipeline.onnx")
    (found,) = session.run(None, {"words": words, **np.load(tmp_path / "up.npz")})
    rim = (words.shape[2] - sibling(1).graph.frame(found.shape[1])) // 2
    expected = interpret(sibling(1).graph, words[:, rim:-rim, rim:-rim])["classes"]
    np.testing.assert_array_equal(found, expected)

    builds = json.loads(lapilli("report", other, *build, "--json").stdout)["builds"]
    assert (builds["wired"]["upload_bytes"], builds["reloadable"]["capacity"]["trees"]) == (
        None,
        12,
    )
    assert builds["wired"]["mpx_per_second"] > 4 * builds["reloadable"]["mpx_per_second"] > 4 * 17.4
