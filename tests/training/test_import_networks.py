"""Imported networks, against onnxruntime."""

import json
import warnings

import numpy as np
import onnx
import pytest
import skl2onnx
from onnx import helper, numpy_helper
from scipy.ndimage import gaussian_filter
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from lapilli.edge import InputError, load_model
from lapilli.firmware_sim import classify, compare_engines
from lapilli.firmware_sim.inputs import table
from lapilli.firmware_sim.runtime.toolchain import onnx_session
from lapilli.training import compare_with_float, import_model
from support.commands import lapilli
from support.files import read_raster, write_raster


class Written:
    """A network in ONNX, node by node. An array among a node's inputs becomes an initializer."""

    def __init__(self, *shape):
        self.shape, self.nodes, self.stored = shape, [], []
        self.rng = np.random.default_rng(0)

    def __call__(self, op, *inputs, **settings):
        names = []
        for x in inputs:
            if not isinstance(x, str):
                x = np.asarray(x, np.int64 if np.asarray(x).dtype.kind == "i" else np.float32)
                self.stored.append(numpy_helper.from_array(x, f"w{len(self.stored)}"))
            names.append(x if isinstance(x, str) else self.stored[-1].name)
        name = f"{op.lower()}{len(self.nodes)}"
        self.nodes.append(helper.make_node(op, names, [name], name, **settings))
        return name

    def weights(self, *shape):
        return self.rng.normal(size=shape) / np.sqrt(np.prod(shape[1:]))

    def conv(self, x, *shape, op="Conv", **settings):
        filters = shape[op != "Conv"]
        return self(op, x, self.weights(*shape), self.rng.normal(0, 0.3, filters), **settings)

    def same(self, x, filters, channels):
        return self.conv(x, filters, channels, 3, 3, pads=[1] * 4)

    def model(self):
        given = helper.make_tensor_value_info("x", 1, self.shape)
        answer = onnx.ValueInfoProto(name=self.nodes[-1].name)
        graph = helper.make_graph(self.nodes, "net", [given], [answer], self.stored)
        return helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])


def images(count, rows=16, columns=24, seed=0):
    noise = np.random.default_rng(seed).normal(size=(count, 2, rows, columns))
    return (3 * gaussian_filter(noise, (0, 0, 0.8, 0.8))).astype(np.float32)


def runtime(model, x):
    content = (
        model.SerializeToString() if isinstance(model, onnx.ModelProto) else model.read_bytes()
    )
    session = onnx_session(content)
    name = session.get_inputs()[0].name
    return np.concatenate([session.run(None, {name: one[None]})[0] for one in x])


def twice(n, x, **settings):
    return n("Resize", x, "", [1.0, 1, 2, 2], **settings)


def halved(n, x, op="MaxPool"):
    return n(op, x, kernel_shape=[2, 2], strides=[2, 2])


def tiled(n, x):
    """Keras's UpSampling2D."""
    x = n("Tile", n("Unsqueeze", n("Transpose", x, perm=[0, 2, 3, 1]), [2]), [1, 1, 2, 1, 1])
    x = n("Tile", n("Unsqueeze", n("Reshape", x, [1, 16, 12, 4]), [3]), [1, 1, 1, 2, 1])
    return n("Transpose", n("Reshape", x, [1, 16, 24, 4]), perm=[0, 3, 1, 2])


def dealt(n, x):
    """TensorFlow's dilated convolution."""
    x = n("Transpose", n("Pad", x, [0, 0, 2, 2] * 2), perm=[1, 0, 2, 3])
    x = n.conv(n("Transpose", n("SpaceToDepth", x, blocksize=2), perm=[1, 0, 2, 3]), 4, 4, 3, 3)
    x = n("DepthToSpace", n("Transpose", x, perm=[1, 0, 2, 3]), blocksize=2)
    return n("Transpose", x, perm=[1, 0, 2, 3])


NORMS = [1.5, -0.7, 1, -2], [0.3, 0, -1, 2], [0.1, 0.2, 0, 0], [1, 2, 0.5, 1.0]
MIDDLES = {
    "relu": lambda n, x: n("Relu", x),
    "relu6": lambda n, x: n("Clip", x, 0.0, 0.6),
    "leaky": lambda n, x: n("LeakyRelu", x, alpha=0.2),
    "prelu": lambda n, x: n("PRelu", x, np.reshape([0.1, -0.5, 0.3, 1], (4, 1, 1))),
    "swish": lambda n, x: n("Mul", x, n("Sigmoid", x)),
    "norm, relu": lambda n, x: n("Relu", n("BatchNormalization", x, *NORMS)),
    "relu, norm, pool": lambda n, x: n(
        "MaxPool", n("BatchNormalization", n("Relu", x), *NORMS), kernel_shape=[3, 3], pads=[1] * 4
    ),
    "dilated groups": lambda n, x: n.conv(
        x, 4, 2, 3, 3, group=2, dilations=[8, 2], pads=[8, 2] * 2
    ),
    "even kernel": lambda n, x: n.conv(x, 4, 4, 2, 4, auto_pad="SAME_UPPER"),
    "stride": lambda n, x: twice(n, n.conv(x, 4, 4, 3, 3, strides=[2, 2], auto_pad="SAME_UPPER")),
    "bilinear": lambda n, x: twice(n, halved(n, x, "AveragePool"), mode="linear"),
    "old bilinear": lambda n, x: twice(
        n, halved(n, x), mode="linear", coordinate_transformation_mode="asymmetric"
    ),
    "transposed": lambda n, x: n.conv(
        halved(n, halved(n, x)), 4, 4, 6, 6, op="ConvTranspose", strides=[4, 4], pads=[1] * 4
    ),
    "shuffle": lambda n, x: n("DepthToSpace", n.same(halved(n, x), 16, 4), blocksize=2, mode="CRD"),
    "mean within the edge": lambda n, x: n("AveragePool", x, kernel_shape=[3, 3], pads=[1] * 4),
    "reflected": lambda n, x: n.conv(n("Pad", x, [0, 0, 2, 2] * 2, mode="reflect"), 4, 4, 5, 5),
    "residual": lambda n, x: n("Relu", n("Sub", x, n.same(n("Relu", x), 4, 4))),
    "gate": lambda n, x: n("Mul", x, n("Sigmoid", n.same(x, 1, 4))),
    "skip": lambda n, x: n(
        "Concat", n("Slice", x, [2], [4], [1]), twice(n, n.same(halved(n, x), 2, 4)), axis=1
    ),
    "tiled": lambda n, x: tiled(n, halved(n, x)),
    "dealt": dealt,
}


def segmenter(middle, shape=(1, 2, 16, 24)):
    n = Written(*shape)
    scores = n.same(MIDDLES[middle](n, n.same("x", 4, 2)), 3, 4)
    usual = runtime(n.model(), images(2)).mean((0, 2, 3), keepdims=True)
    n("Softmax", n("Sub", scores, usual), axis=1)
    return n.model()


@pytest.mark.parametrize("middle", MIDDLES)
def test_each_layer_keeps_its_classes_up_to_the_edge(middle):
    """The images are small, so a quarter of the pixels see the padding."""
    net, fresh = segmenter(middle), images(12, seed=1)
    expected = runtime(net, fresh).argmax(1)
    assert np.bincount(expected.ravel()).max() < 0.97 * expected.size
    found = classify(import_model(net, images(12), bits=12), fresh, engine="numpy")
    assert np.mean(found == expected) >= 0.997


def test_a_scene_of_any_size_with_gaps_in_strips(monkeypatch):
    """Exported for 16 x 24. What is missing, and what rounds the scene up to cells, counts as 0."""
    model, scene = (
        import_model(segmenter("skip"), images(12), bits=12, missing=-99),
        images(1, 201, 37),
    )
    scene[0, 0, 50:60, 5:9], scene[0, 1, 100] = np.nan, -99
    gaps = (np.isnan(scene) | (scene == -99)).any(1)
    filled = np.pad(
        np.nan_to_num(np.where(scene == -99, 0, scene)), [(0, 0), (0, 0), (0, 1), (0, 1)]
    )
    expected = runtime(segmenter("skip", (1, 2, "h", "w")), filled).argmax(1)[:, :-1, :-1]
    whole = classify(model, scene[0], engine="numpy")
    assert np.mean(whole == np.where(gaps, 255, expected)) >= 0.998
    monkeypatch.setattr(table, "_PICTURE_PIXELS", 1)
    np.testing.assert_array_equal(classify(model, scene[0], engine="numpy"), whole)
    assert compare_with_float(model, table.table_for(model, scene[0]))["agreement"] >= 0.998


@pytest.mark.parametrize("size", [(16, 24), (17, 23)])
def test_a_smaller_and_coarser_map_lies_in_the_middle(size):
    n = Written("n", 2, "h", "w")
    n.conv(halved(n, n("Relu", n.conv("x", 4, 2, 5, 5))), 1, 4, 1, 1)
    model, fresh = import_model(n.model(), images(12), bits=12), images(6, *size, seed=1)
    coarse = runtime(n.model(), fresh)[:, 0] > 0
    expected = np.full((6, *size), 255)
    expected[:, 2:, 2:][:, : 2 * coarse.shape[1], : 2 * coarse.shape[2]] = np.kron(
        coarse, [[1, 1]] * 2
    )
    assert 0.02 < coarse.mean() < 0.98
    assert np.mean(classify(model, fresh, engine="numpy") == expected) >= 0.995


def classifier(head):
    """With its channels last, as Keras exports it."""
    n = Written("n", 8, 12, 2)
    x = n("Relu", n.same(halved(n, n.same(n("Transpose", "x", perm=[0, 3, 1, 2]), 4, 2)), 4, 4))
    if head == "flatten":
        x = n("Reshape", n("Transpose", x, perm=[0, 2, 3, 1]), [-1, 96])
    else:
        x = n("Flatten", n(head, x))
    features = runtime(n.model(), images(50, 8, 12).transpose(0, 2, 3, 1))
    weights = n.weights(features.shape[1], 3)
    n("Softmax", n("Add", n("MatMul", x, weights), -features.mean(0) @ weights))
    return n.model()


@pytest.mark.slow
@pytest.mark.parametrize("head", ["flatten", "GlobalAveragePool", "GlobalMaxPool"])
def test_a_classifier_of_patches(head):
    net, patches = classifier(head), images(600, 8, 12).transpose(0, 2, 3, 1)
    model, fresh = import_model(net, patches[:200], bits=12), patches[200:]
    found = classify(model, fresh, engine="numpy")
    assert len(set(found)) == 3 and np.mean(found == runtime(net, fresh).argmax(1)) >= 0.99
    scene = np.block([[x.transpose(2, 0, 1) for x in row] for row in (fresh[:3], fresh[3:6])])
    painted = np.kron(found[:6].reshape(2, 3), np.ones((8, 12), int))
    np.testing.assert_array_equal(classify(model, scene, engine="numpy"), painted)
    with pytest.raises(InputError, match="its images are 8 x 10; give 8 x 12"):
        classify(model, fresh[:, :, :10], engine="numpy")


@pytest.mark.parametrize("labels", [["ash", "lava"], [7, 3, 5]])
def test_scikit_learn_s_perceptron(labels):
    x = np.random.default_rng(0).normal(size=(3000, 4)).astype(np.float32)
    y, x = (
        np.array(labels)[np.abs(x[:, : len(labels)]).argmax(1)],
        x * np.float32([1, 1e3, 1e-3, 1]) + 5,
    )
    trained = make_pipeline(StandardScaler(), MLPClassifier((8, 4), solver="lbfgs", random_state=0))
    with warnings.catch_warnings(action="ignore"):
        net = skl2onnx.to_onnx(trained.fit(x[:500], y[:500]), x[:1])
    model = import_model(net, x[:500])
    found = np.array(model.classes)[classify(model, x[500:], engine="numpy")]
    assert np.mean(found == trained.predict(x[500:]).astype(str)) >= 0.995
    assert classify(model, [[np.nan, 0, 0, 0]], engine="numpy").tolist() == [255]


def test_what_cannot_be_converted_is_refused_with_its_node(tmp_path):
    def network(last):
        n = Written(1, 2, 16, 24)
        last(n, n.same("x", 2, 2))
        return n.model()

    unknown = network(lambda n, x: n("Sin", n("InstanceNormalization", x, [1.0, 1], [0.0, 0])))
    with pytest.raises(
        InputError, match=r"InstanceNormalization \(node 'instancen.*Sin \(node 'sin2'"
    ):
        import_model(unknown, tmp_path / "not opened.npy")
    for last, cause in [
        (
            lambda n, x: n("Mul", x, n("GlobalAveragePool", x)),
            "Mul of node 'mul2'.*different sizes",
        ),
        (lambda n, x: n("Add", x, np.arange(24.0)), "'add1'.*differs from pixel to pixel"),
        (lambda n, x: n.conv(x, 2, 2, 3, 3, strides=[1, 2]), "'conv1'.*strides of 1 and 2"),
        (lambda n, x: twice(n, x), "'resize1'.*more values than the image has pixels"),
        (lambda n, x: twice(n, halved(n, x), mode="cubic"), "'resize2'.*cubic"),
        (lambda n, x: n("Concat", x, x, axis=2), "'concat1'.*another axis"),
        (lambda n, x: n("Softmax", x, axis=3), "'softmax1' is not over the classes"),
    ]:
        with pytest.raises(InputError, match=cause):
            import_model(network(last), images(2))
    with pytest.raises(InputError, match="takes 2 channels"):
        import_model(segmenter("relu"), np.zeros((3, 16, 24)))


def test_a_large_network_is_not_compiled_unless_asked(caplog):
    n = Written(1, 2, 16, 24)
    n.same(n("Relu", n.same(n("Relu", n.same("x", 24, 2)), 24, 24)), 2, 24)
    model, fresh = import_model(n.model(), images(8), bits=12), images(4, seed=1)
    with caplog.at_level("INFO", "lapilli"):
        assert np.mean(classify(model, fresh) == runtime(n.model(), fresh).argmax(1)) >= 0.995
    assert "NumPy runs them" in caplog.text and "needs a large device" in caplog.text


def test_a_calibration_that_shows_no_range_is_warned_of(caplog):
    import_model(segmenter("relu"), images(2) * [[[1]], [[0]]])
    assert "band or column 2 never varies" in caplog.text


def test_the_layer_that_loses_is_named():
    """A small difference of two large values is beyond 8 bits, so the default is wider."""
    n = Written(1, 2, 16, 24)
    twins = n.weights(1, 2, 3, 3) * 30 + n.weights(2, 2, 3, 3)
    x = n("Conv", n("Relu", n.same("x", 2, 2)), twins, pads=[1] * 4)
    n("Conv", x, np.reshape([1.0, -1], (1, 2, 1, 1)))
    losses = import_model(n.model(), images(20), bits=8).card["losses"]
    drops = -np.diff([1, *(loss["agreement"] for loss in losses)])
    assert losses[drops.argmax()]["name"] == "conv2" and drops.max() > 0.01
    card = import_model(n.model(), images(20)).card
    assert card["provenance"]["settings"]["bits"] > 8 and card["quantisation"]["agreement"] > 0.995


@pytest.mark.slow
def test_a_pytorch_network_through_every_verb_and_engine(tmp_path):
    torch = pytest.importorskip("torch")
    nn = torch.nn

    class UNet(nn.Module):
        def __init__(self):
            super().__init__()
            self.first = nn.Sequential(nn.Conv2d(2, 2, 3, padding=1), nn.BatchNorm2d(2), nn.ReLU())
            self.low = nn.Sequential(
                nn.MaxPool2d(2), nn.LeakyReLU(), nn.ConvTranspose2d(2, 1, 2, 2)
            )
            self.head = nn.Conv2d(3, 1, 1)

        def forward(self, x):
            x = self.first(x)
            return torch.sigmoid(self.head(torch.cat([x, self.low(x)], 1)))

    torch.manual_seed(0)
    net, scene, file = UNet().eval(), images(1, 40, 56), tmp_path / "net.onnx"
    net.head.bias.data -= net(torch.from_numpy(scene)).logit().median().detach()
    with warnings.catch_warnings(action="ignore"):
        axes = {"input_names": ["x"], "dynamic_axes": {"x": {2: "h", 3: "w"}}}
        torch.onnx.export(net, (torch.zeros(1, 2, 8, 8),), file, dynamo=False, **axes)
    expected = runtime(file, scene) > 0.5
    onnx.save(onnx.load(file), file, save_as_external_data=True, size_threshold=0, location="w")
    write_raster(raster := tmp_path / "scene.tif", scene[0], ("VV", "VH"))
    model = tmp_path / "model"
    said = lapilli("import", file, "--calibrate", raster, "--classes", "land,water", "--out", model)
    assert "onnxruntime's class on" in said.stdout and "/head/Conv" in said.stdout
    lapilli("simulate", model, raster, "--out", tmp_path / "map.tif")
    assert np.mean(read_raster(tmp_path / "map.tif") == expected) >= 0.995
    result = json.loads(lapilli("verify", model, raster, "--json").stdout)
    wrong = {name: check["mismatches"] for name, check in result["engines"].items()}
    assert wrong == dict.fromkeys(("c", "c99", "onnx", "hls", "rtl"), 0)
    lapilli("report", model, "--out", tmp_path / "report.html")
    assert "/head/Conv" in (tmp_path / "report.html").read_text()
    lapilli("export", model, "--to", "c", "--out", tmp_path / "export")
    assert "gcd(row, column, 2)" in (tmp_path / "export/c/README.md").read_text()
    assert load_model(model).classes == ("land", "water")
    (tmp_path / "w").unlink()
    with pytest.raises(InputError, match="its weights are in another file"):
        import_model(file, scene)


@pytest.mark.parametrize("bits", [8, 14])
def test_narrow_and_wide_weights_in_onnx(bits):
    n = Written(1, 2, 16, 24)
    n.same("x", 2, 2)
    model = import_model(n.model(), images(4), bits=bits)
    assert compare_engines(model, table.table_for(model, images(2)), ["onnx"]).passed
