"""An ONNX file whose classifier is one `TreeEnsembleClassifier`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray

from ...edge import InputError
from ...firmware_sim.runtime.toolchain import onnx_session, usable_cores
from ...scenes.errors import first_line
from ...scenes.grid import Floats
from .ensemble import MOST_CLASSES, MOST_FEATURES, Conventions, Forest, LibraryModel, Tree
from .scaling import Transform, unscaled

_TREES = "TreeEnsembleClassifier"
_HARMLESS = ("Identity", "Cast", "ZipMap", "Constant")
_STEPS = ("Scaler", "Imputer", "Concat", "Gather", "ArrayFeatureExtractor")
_TABLE = "lapilli/table"
_MODES = {
    b"BRANCH_LEQ": (False, False),
    b"BRANCH_LT": (True, False),
    b"BRANCH_GT": (False, True),
    b"BRANCH_GTE": (True, True),
}
"""Whether a tie goes to the higher side, and whether that is the true one."""


def _classifier(graph: onnx.GraphProto) -> tuple[onnx.NodeProto, bool]:
    """The trees, and whether scalers or the like come before them.

    What follows the trees may rework their probabilities.
    """
    found: list[onnx.NodeProto] = [node for node in graph.node if node.op_type == _TREES]
    if len(found) > 1:
        raise InputError(f"it has {len(found)} classifiers; give one {_TREES}, or a skops file")
    wanted, before = {found[0].input[0]} if found else set(), []
    for node in reversed(graph.node):
        if not found or wanted.intersection(node.output):
            wanted.update(node.input)
            before += [node.op_type] * (node.op_type not in _HARMLESS)
    if (other := [op for op in before if op not in _STEPS]) or not found:
        what = f"a node of type {other[-1]}" if other else "no classifier"
        raise InputError(f"it has {what}, which cannot be converted; give one {_TREES} alone")
    return found[0], bool(before)


def _preparation(model: onnx.ModelProto, result: str) -> Transform:
    """From any number of rows to the tensor `result`."""
    part = onnx.ModelProto()
    part.CopyFrom(model)
    del part.graph.output[:], part.graph.value_info[:]
    part.graph.output.add().name = result
    part.graph.input[0].type.tensor_type.shape.dim[0].dim_param = "rows"
    session, name = onnx_session(part.SerializeToString()), part.graph.input[0].name
    return lambda rows: np.asarray(session.run(None, {name: rows})[0])


def with_one_input(model: onnx.ModelProto) -> tuple[onnx.ModelProto, list[str]]:
    """skl2onnx gives each column of a data frame an input. They become one table, with names."""
    inputs = list(model.graph.input)
    shapes = [[dim.dim_value for dim in x.type.tensor_type.shape.dim][1:] for x in inputs]
    kinds = [x.type.tensor_type.elem_type for x in inputs]
    if len(inputs) < 2 or any(shape != [1] for shape in shapes) or onnx.TensorProto.STRING in kinds:
        return model, []
    joined, make = onnx.ModelProto(), onnx.helper.make_node
    joined.CopyFrom(model)
    del joined.graph.input[:], joined.graph.node[:]
    kind = onnx.TensorProto.DOUBLE if onnx.TensorProto.DOUBLE in kinds else onnx.TensorProto.FLOAT
    joined.graph.input.append(onnx.helper.make_tensor_value_info(_TABLE, kind, [None, len(inputs)]))
    for k, (given, own) in enumerate(zip(inputs, kinds, strict=True)):
        place, column = f"{_TABLE}/place{k}", f"{_TABLE}/column{k}"
        joined.graph.initializer.append(onnx.numpy_helper.from_array(np.array([k]), place))
        joined.graph.node.append(make("Gather", [_TABLE, place], [column], axis=1))
        joined.graph.node.append(make("Cast", [column], [given.name], to=own))
    joined.graph.node.extend(model.graph.node)
    return joined, [x.name for x in inputs]


def _attributes(node: onnx.NodeProto) -> dict[str, NDArray[Any]]:
    found = {}
    for attribute in node.attribute:
        value = onnx.helper.get_attribute_value(attribute)
        tensor = isinstance(value, onnx.TensorProto)
        if tensor and value.data_location == onnx.TensorProto.EXTERNAL:
            raise InputError("its trees are kept in another file; save the model as one file")
        name = attribute.name.removesuffix("_as_tensor")
        found[name] = onnx.numpy_helper.to_array(value) if tensor else np.array(value)
    return found


def _trees(given: dict[str, NDArray[Any]], scores: int, flipped: bool) -> Iterator[Tree]:
    missing = given.get("nodes_missing_value_tracks_true", np.zeros(len(given["nodes_modes"])))
    for number in np.unique(given["nodes_treeids"]):
        own, paying = given["nodes_treeids"] == number, given["class_treeids"] == number
        ids = given["nodes_nodeids"][own]
        order, leaf = np.argsort(ids), given["nodes_modes"][own] == b"LEAF"
        true, false, paid = (
            order[np.searchsorted(ids, wanted, sorter=order).clip(max=len(ids) - 1)]
            for wanted in (
                given["nodes_truenodeids"][own],
                given["nodes_falsenodeids"][own],
                given["class_nodeids"][paying],
            )
        )
        leaves = np.zeros((len(ids), scores))
        np.add.at(
            leaves, (paid, given["class_ids"][paying] % scores), given["class_weights"][paying]
        )
        left, right = (
            np.where(leaf, -1, side) for side in ((false, true) if flipped else (true, false))
        )
        split = given["nodes_featureids"][own], given["nodes_values"][own]
        yield Tree(left, right, *split, (missing[own] != 0) != flipped, leaves)


def read_onnx(content: bytes) -> LibraryModel:
    try:
        model, names = with_one_input(onnx.load_model_from_string(content))
        graph, content = model.graph, model.SerializeToString()
        (node, prepared), (given,) = _classifier(graph), graph.input
        attributes, tensor = _attributes(node), given.type.tensor_type
        dtype = onnx.helper.tensor_dtype_to_np_dtype(tensor.elem_type)
        width = tensor.shape.dim[-1].dim_value
        forest, labels = _forest(attributes, 0 if prepared else width, dtype)
        if prepared:
            names = names or [""] * (width or len(forest.names))
            forest = unscaled(forest, _preparation(model, node.input[0]), names, dtype)
        session = onnx_session(content, usable_cores())
    except InputError:
        raise
    except Exception as error:  # protobuf and onnxruntime have no common type of error
        raise InputError(
            f"it is no model that can be read ({first_line(error)}); "
            "give ONNX, skops, or a file of XGBoost or LightGBM"
        ) from error

    def predict(table: Floats) -> NDArray[Any]:
        rows = table.astype(dtype)
        parts = np.split(rows, len(rows)) if tensor.shape.dim[0].dim_value == 1 else [rows]
        found = (session.run([graph.output[0].name], {given.name: x})[0] for x in parts)
        return np.asarray(np.argmax(np.concatenate([*map(np.ravel, found)])[:, None] == labels, 1))

    return LibraryModel(forest, f"ONNX {_TREES}", predict, ["onnx", "onnxruntime"])


def _forest(given: dict[str, NDArray[Any]], width: int, dtype: Any) -> tuple[Forest, NDArray[Any]]:
    labels = given.get("classlabels_int64s")
    if labels is None:
        labels = np.array([name.decode() for name in given["classlabels_strings"].tolist()])
    width = width or int(given["nodes_featureids"].max()) + 1
    if len(labels) > MOST_CLASSES or width > MOST_FEATURES:
        raise InputError(
            f"it has {len(labels):,} classes and {width:,} features; give a model of 2 to "
            f"{MOST_CLASSES} classes and up to {MOST_FEATURES:,} features"
        )
    modes = set(given["nodes_modes"].tolist()) - {b"LEAF"} or {b"BRANCH_LEQ"}
    if len(modes) > 1 or not modes <= _MODES.keys():
        raise InputError(
            f"its trees branch by {' and '.join(sorted(mode.decode() for mode in modes))}; "
            "give trees that all compare with a threshold in one way"
        )
    (strict, flipped), weights = _MODES[modes.pop()], given["class_weights"]
    lone = len(labels) == 2 and len(np.unique(given["class_ids"])) == 1
    scores, base = 1 if lone else len(labels), given.get("base_values", np.zeros(0))
    trees, bias = (
        list(_trees(given, scores, flipped)),
        np.zeros(scores) + (base[-scores:] if len(base) else 0),
    )
    plain = given.get("post_transform", b"NONE") == b"NONE"
    votes = bool(plain and weights.min() >= 0 and weights.max() * len(trees) < 1.001)
    # With one score and no negative weight, onnxruntime takes the score for a probability.
    bias -= 0.5 * (lone and weights.min() >= 0)
    if votes:
        trees = [tree._replace(leaves=tree.leaves * len(trees)) for tree in trees]
        bias *= len(trees)
    rules = Conventions(strict, dtype == np.float32, votes)
    return Forest.of(trees, labels.tolist(), [""] * width, rules, bias), labels
