"""A network as a stage of the texture method."""

import json
import logging
import subprocess
import sys

import numpy as np
import onnxruntime
import pytest

from lapilli.edge import InputError, save_model
from lapilli.export import export_model
from lapilli.firmware_sim import assess, compare_engines
from lapilli.scenes import open_scene
from lapilli.scenes.vector.labels import open_labels
from lapilli.training import compare_with_float, load_recipe, train
from lapilli.training.networks.checkpoints import Checkpoints
from lapilli.training.networks.reference import FloatNetwork, Shape
from support.recipes import CNN

torch = pytest.importorskip("torch")
modules = pytest.importorskip("lapilli.training.networks.modules")
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def recipe(volcano):
    (volcano / "cnn.toml").write_text(CNN)
    return volcano / "cnn.toml"


@pytest.fixture(scope="module")
def cnn(recipe):
    return train(recipe)


def test_pytorch_its_onnx_and_its_integer_network_compute_the_same():
    rng, shapes = np.random.default_rng(0), [Shape(5, 3, 2, 1), Shape(4, 3), Shape(2, 1)]
    codes = rng.integers(-99, 99, (6, 3, 11, 11))
    net = modules.FloatNet(shapes, np.zeros(3), rng.normal(0, 0.02, (3, 3)), 0, normalised=True)
    net(modules.images(codes))  # which moves the normalisation off its start
    with torch.no_grad():
        expected = net.eval()(modules.images(codes)).numpy()
        twin = modules.IntegerNet(net.folded(), modules.images(codes), 8, 8, 1 / 512, 12)
        rounded = twin(modules.images(codes)).numpy()
    reference = FloatNetwork.of(net.folded(), dict.fromkeys("abc", (0.5, 3.0)), "xy")
    np.testing.assert_allclose(reference(codes * 0.5 + 3), expected, atol=1e-4)
    np.testing.assert_allclose(rounded, expected, atol=0.02)
    planes = codes[0]
    for layer in twin.network(11, 2).layers:
        planes = layer.apply(planes)
    np.testing.assert_array_equal(planes, rounded[0] * 512)


def test_it_maps_deposits_and_every_engine_agrees(cnn, volcano, tmp_path):
    scene = open_scene(volcano / "test.tif", cnn.sensor.bands)
    cost = compare_with_float(cnn, scene, open_labels(volcano / "test-labels.tif", scene.grid, 3))
    assert cost["fixed"]["f1"][0] > 0.9 and cost["f1_fixed"] > 0.6
    assert cost["agreement"] > 0.985 and cost["f1_change"] > -0.01
    export = export_model(cnn, tmp_path, ["onnx", "c", "hls"], width=256, lines=128)
    checks = compare_engines(cnn, scene, export=export).engines
    assert {k: check.mismatches for k, check in checks.items()} == dict.fromkeys(
        ("c", "c99", "onnx", "hls"), 0
    )
    assert "nnet::conv_2d_cl<" in (tmp_path / "hls/firmware/lapilli_hls.cpp").read_text()
    session = onnxruntime.InferenceSession(tmp_path / "onnx/detect_cnn.onnx")
    assert "vv_contrast_mean" in json.loads(session.get_modelmeta().custom_metadata_map["features"])


def test_the_report_counts_each_layer(cnn):
    inputs = len(cnn.card["validation"]["stages"]["detect"]["features"])
    result = assess(cnn)
    assert [row["multiplies"] for row in result["layers"]] == [inputs * 4, 4 * 9 * 2, 2]
    assert [row["latency_cycles"] // 1024 for row in result["layers"]] == [0, 1, 0]
    assert result["layers"][1]["memory_bits"] > 2 * 1024 * 4 * 7
    assert 0 < sum(r["resources"]["lut"] for r in result["layers"]) < result["resources"]["lut"]


def test_training_that_was_stopped_resumes_to_the_same_model(
    cnn, recipe, tmp_path, monkeypatch, caplog
):
    save, count = Checkpoints.save, iter(range(99))

    def failing(*arguments):
        save(*arguments)
        if next(count) == 26:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoints, "save", failing)
        train(recipe, checkpoint=tmp_path)
    with caplog.at_level(logging.INFO):
        resumed = train(recipe, checkpoint=tmp_path)
    assert "without fold 2: resuming at step 70 of 200" in caplog.text
    assert resumed.graph.checksum == cnn.graph.checksum
    assert resumed.card == cnn.card


def test_only_training_needs_pytorch(cnn, recipe, volcano, tmp_path):
    save_model(cnn, tmp_path / "cnn")
    script = f"""
import sys
sys.modules["torch"] = None
from lapilli.tools.cli import app
for verb in (
    ["simulate", "cnn", {str(volcano / "test.tif")!r}, "--engine", "float", "--out", "map.tif"],
    ["verify", "cnn", {str(volcano / "test.tif")!r}, "--engine", "onnx"],
    ["export", "cnn", "--to", "onnx,c,hls", "--width", "64", "--out", "export"],
    ["report", "cnn", "--out", "report.html"],
    ["train", {str(recipe)!r}, "--out", "again"],
):
    print("status", app(verb, standalone_mode=False))
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    statuses = [line for line in done.stdout.decode().splitlines() if line.startswith("status")]
    assert statuses == ["status None"] * 4 + ["status 2"], done.stderr
    assert b"pip install 'lapilli[cnn]'" in done.stderr
    assert "detect, rounded" in (tmp_path / "report.html").read_text()


def test_a_network_of_the_bands_alone(volcano):
    text = CNN.replace("prune = false", 'inputs = "Bands"').replace("steps = 200", "steps = 20")
    (volcano / "bands.toml").write_text(text.replace("channels = [4, 2], kernels = [1, 3], ", ""))
    model = train(volcano / "bands.toml")
    features = model.card["validation"]["stages"]["detect"]["features"]
    assert features == ["vv_backscatter_1", "vh_backscatter_1"]
    assert [network.span for network in model.graph.networks.values()] == [9]


def test_layers_that_do_not_match_are_refused(volcano):
    (volcano / "odd.toml").write_text(CNN.replace("[4, 2]", "[4]"))
    with pytest.raises(InputError, match="`channels` has 1 entries and `kernels` 2"):
        load_recipe(volcano / "odd.toml")
