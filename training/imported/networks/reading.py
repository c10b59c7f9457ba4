"""From an ONNX file to layers. onnxruntime runs it once, for its shapes and to check each node."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import onnx
import onnx.inliner

from ....edge import InputError
from ....firmware_sim.runtime.toolchain import onnx_session
from ....scenes.errors import first_line
from ...trees.ensemble import MOST_CLASSES, MOST_FEATURES
from ...trees.from_onnx import with_one_input
from .layers import Convolution, Input, Net, Pair, Values
from .operators import MOST_STRIDE, MOVES, OPERATORS, Call
from .tensors import Tensor, UnfitError

_DECISIONS = ("Softmax", "LogSoftmax", "Sigmoid", "ArgMax")
_LABELLING = ("ZipMap", "ArrayFeatureExtractor", "Normalizer")
_SHAPES = ("Shape", "Size")
_MOST_TRIAL, _WIDEST_KERNEL = 2**22, 255


def _title(node: onnx.NodeProto) -> str:
    return str(node.name or node.output[0])


def _settings(node: onnx.NodeProto) -> dict[str, Any]:
    found = {x.name: onnx.helper.get_attribute_value(x) for x in node.attribute}
    return {name: x.decode() if isinstance(x, bytes) else x for name, x in found.items()}


@dataclass(frozen=True, eq=False)
class Reading:
    """A network as read at one size of image. `scores` views the tensor that decides the class."""

    source: OnnxNetwork
    net: Net
    scores: Tensor
    channels: int
    size: Pair
    channels_last: bool
    approximations: tuple[str, ...]

    @property
    def classes(self) -> tuple[str, ...]:
        count, labels = max(self.scores.channels, 2), self.source.labels
        return tuple(labels if len(labels) == count else map(str, range(count)))

    def runtime(self, images: Values) -> Values:
        """onnxruntime's scores for images of that size, in the order of the layers' axes."""
        source, count = self.source, len(self.scores.values)
        session = source.session([source.scores])
        found = np.empty((-(-len(images) // count), *self.scores.values.shape), np.float32)
        for k, scores in enumerate(found):
            batch = images.take(range(k * count, (k + 1) * count), 0, mode="wrap")
            scores.flat[self.scores.index] = source.run(session, batch, self.channels_last)[0]
        return found.reshape(-1, *found.shape[2:])[: len(images)]


class OnnxNetwork:
    """Making one refuses, before anything is run, every operator that cannot be converted."""

    def __init__(self, model: onnx.ModelProto) -> None:
        model, self.names = with_one_input(model)
        self.model = onnx.inliner.inline_local_functions(model) if model.functions else model
        graph = self.model.graph
        if any(x.data_location == onnx.TensorProto.EXTERNAL for x in graph.initializer):
            raise InputError("its weights are in another file; give the path of the ONNX file")
        stored = {x.name for x in graph.initializer}
        inputs = [x for x in graph.input if x.name not in stored]
        if len(inputs) != 1 or not graph.output:
            raise InputError(
                f"its inputs are {', '.join(x.name for x in inputs) or 'none':.200}; "
                "export it with an output, and one input that stacks its bands or features"
            )
        self.input, tensor = inputs[0].name, inputs[0].type.tensor_type
        self.dims = [max(dim.dim_value, 0) for dim in tensor.shape.dim]
        self.opset = max(
            (x.version for x in model.opset_import if x.domain != "ai.onnx.ml"), default=0
        )
        self.makers = {name: node for node in graph.node for name in node.output}
        self.varying = {self.input}
        for node in graph.node:
            reads = node.input[:1] if node.op_type == "CastLike" else node.input
            branches = any(x.HasField("g") for x in node.attribute)
            if branches or (node.op_type not in _SHAPES and self.varying.intersection(reads)):
                self.varying.update(filter(None, node.output))
        self.scores, self.decision = self._scores(graph.output[0].name)
        self.nodes = self._needed()
        if unknown := [x for x in self.nodes if x.op_type not in OPERATORS]:
            firsts = {x.op_type: _title(x) for x in reversed(unknown)}
            listed = ", ".join(f"{op} (node {name!r})" for op, name in reversed(firsts.items()))
            raise InputError(
                f"it has operators that cannot be converted: {listed:.400}; export it without them"
            )
        if len(self.dims) not in (2, 4) or self.scores not in self.varying or not tensor.elem_type:
            raise InputError(
                f"its input has {len(self.dims)} axes; give a network of (rows, features), or of "
                "images with their channels first or last"
            )
        self.dtype = onnx.helper.tensor_dtype_to_np_dtype(tensor.elem_type)

    def _scores(self, output: str) -> tuple[str, onnx.NodeProto | None]:
        """The tensor before the last softmax, sigmoid or argmax, and that node."""
        name, found = output, (output, None)
        for _ in self.makers:
            if name not in self.varying or (node := self.makers.get(name)) is None:
                break
            sources = [x for x in node.input if x in self.varying]
            if node.op_type in _DECISIONS:
                found = sources[0], node
                if node.op_type != "ArgMax":
                    break
            elif node.op_type == "Concat" and self._complement(*sources):
                sources = sources[1:]
            elif node.op_type not in (*MOVES, *_LABELLING):
                break
            name = sources[0]
        return found

    def _complement(self, *names: str) -> bool:
        """Whether they are 1 - p and p, as scikit-learn gives two classes."""
        node = self.makers.get(names[0])
        return node is not None and node.op_type == "Sub" and list(node.input[1:]) == [*names[1:]]

    def _needed(self) -> list[onnx.NodeProto]:
        wanted, nodes = {self.scores}, []
        for node in reversed(self.model.graph.node):
            if wanted.intersection(node.output) & self.varying:
                wanted.update(node.input)
                nodes.append(node)
        return nodes[::-1]

    @property
    def labels(self) -> list[str]:
        """The classes' names, where scikit-learn's converter kept them."""
        stored = {x.name: x for x in self.model.graph.initializer}
        for node in self.model.graph.node:
            if node.op_type == "ArrayFeatureExtractor" and node.input[0] in stored:
                names = onnx.numpy_helper.to_array(stored[node.input[0]]).ravel().tolist()
                return [str(name) for name in names]
        return []

    def layouts(self) -> list[tuple[bool, int, Pair | None]]:
        """Whether the channels are last, their count, and any fixed size; the likelier first."""
        if len(self.dims) == 2:
            return [(False, self.dims[1], (1, 1))] * bool(self.dims[1])
        _, a, b, c = self.dims
        both = [(False, a, (b, c) if b and c else None), (True, c, (a, b) if a and b else None)]
        if not a and not c and self.nodes[0].op_type == "Conv":
            stored = {x.name: x.dims for x in self.model.graph.initializer}
            both = [(False, stored.get(self.nodes[0].input[1], (0, 0))[1], None)]
        return sorted((x for x in both if 0 < x[1] <= MOST_FEATURES), key=lambda x: x[1])

    def session(self, outputs: Iterable[str]) -> Any:
        """It states no shape but the input's, since exporters leave stale ones."""
        model = onnx.ModelProto()
        model.CopyFrom(self.model)
        del model.graph.output[:], model.graph.value_info[:]
        model.graph.output.extend(onnx.ValueInfoProto(name=name) for name in outputs)
        try:
            return onnx_session(model.SerializeToString())
        except Exception as error:  # onnxruntime has no common type of error
            raise InputError(
                f"onnxruntime cannot load it ({first_line(error):.300}); export it again"
            ) from error

    def laid_out(self, images: Values, last: bool) -> Values:
        return (
            images[:, :, 0, 0] if len(self.dims) == 2 else np.moveaxis(images, 1, 3 if last else 1)
        )

    def run(self, session: Any, images: Values, last: bool) -> list[Values]:
        given = np.ascontiguousarray(self.laid_out(images, last), self.dtype)
        try:
            return list(session.run(None, {self.input: given}))
        except Exception as error:
            raise InputError(
                f"onnxruntime cannot run it on an input of {given.shape} "
                f"({first_line(error):.300}); calibrate it with what it takes"
            ) from error

    def read(self, tries: Iterable[tuple[bool, int, Pair]]) -> Reading:
        """In the first layout and size that suit it. Failing all, the first fault is told."""
        faults = []
        for last, channels, size in tries:
            try:
                return self._read(last, channels, size)
            except InputError as error:
                faults.append(error)
        raise next(iter(faults), InputError("its input has no fixed number of channels; state it"))

    def _read(self, last: bool, channels: int, size: Pair) -> Reading:
        shape = (self.dims[0] or 1, channels, *size)
        if np.prod(shape, dtype=float) > _MOST_TRIAL:
            raise InputError(f"its input of {shape} is too large; export it for smaller images")
        names = {name for node in self.nodes for name in (*node.input, *node.output) if name}
        stored = {x.name: x for x in self.model.graph.initializer}
        asked = sorted(names - stored.keys() - {self.input})
        trial = np.random.default_rng(0).uniform(0.1, 1 if self.dtype.kind == "f" else 99, shape)
        trial = trial.astype(self.dtype).astype(np.float32)
        known = dict(zip(asked, self.run(self.session(asked), trial, last), strict=True))
        known |= {name: onnx.numpy_helper.to_array(stored[name]) for name in names & stored.keys()}
        first = Tensor.of(Input(self.input, ()), trial)
        tensors = {self.input: replace(first, index=self.laid_out(first.index, last))}
        approximations: list[str] = []
        for node in self.nodes:
            try:
                tensors.update(self._converted(node, tensors, known, approximations))
            except (UnfitError, ValueError, TypeError, LookupError) as error:
                why = error if isinstance(error, UnfitError) else "has settings that are not known"
                raise InputError(
                    f"the {node.op_type} of node {_title(node)!r} cannot be converted: it {why}"
                ) from error
        scores = self._settled(tensors[self.scores])
        patch = size if scores.size == (1, 1) != size else None
        net = Net(scores.layer, patch)
        if any(b % a for a, b in pairwise(net.strides)) or net.strides[-1] > MOST_STRIDE:
            raise InputError(
                f"its layers are {', '.join(map(str, net.strides))} pixels apart; each such stride "
                f"must divide the next, and be at most {MOST_STRIDE}"
            )
        for layer in net.layers:
            if isinstance(layer, Convolution) and max(layer.size) > _WIDEST_KERNEL:
                raise InputError(f"node {layer.name!r} is over {_WIDEST_KERNEL} wide; pool first")
        return Reading(self, net, scores, channels, size, last, tuple(approximations))

    def _converted(
        self,
        node: onnx.NodeProto,
        tensors: dict[str, Tensor],
        known: dict[str, Values],
        approximations: list[str],
    ) -> Iterator[tuple[str, Tensor]]:
        reads = node.input[:1] if node.op_type == "CastLike" else node.input
        if any(name in self.varying and name not in tensors for name in reads):
            raise UnfitError("reads a second output of another node")
        operands = [tensors[x].named(_title(node)) if x in tensors else known.get(x) for x in reads]
        shapes = [known[name].shape for name in node.output if name]
        call = Call(node.op_type, operands, _settings(node), shapes, self.opset, [])
        with np.errstate(all="ignore"):
            results = OPERATORS[node.op_type](call)
        approximations += [f"node {_title(node)!r} {how}" for how in call.approximations]
        for name, x in zip(
            node.output, results if isinstance(results, list) else [results], strict=False
        ):
            theirs = known[name].astype(np.float32)
            if x.index.shape != theirs.shape:
                raise ValueError("another shape")
            size = np.abs(theirs[np.isfinite(theirs)]).max(initial=1e-3)
            error = size * (0.05 if known[name].dtype == np.float16 else 2e-3)
            ours = x.values.take(x.index)
            if not call.approximations and not np.allclose(ours, theirs, 0, error, equal_nan=True):
                raise ValueError("other values")
            x = replace(x, values=x.values.copy())
            x.values.flat[x.index] = theirs  # so that each node is checked alone
            yield name, x

    def _settled(self, scores: Tensor) -> Tensor:
        """On a layer that has just the classes' channels, in their order."""
        scores, node = scores.cropped(), self.decision
        image, channel, y, x = scores.places()
        order = channel[(image == 0) & (y == 0) & (x == 0)]
        if node is not None and node.op_type != "Sigmoid":
            usual = 0 if node.op_type == "ArgMax" else -1 if self.opset >= 13 else 1
            axis = _settings(node).get("axis", usual) % channel.ndim
            axes = range(axis, axis + 1 if self.opset >= 13 or not usual else channel.ndim)
            if not np.ptp(channel, tuple(axes)).all():
                raise InputError(
                    f"the {node.op_type} of node {_title(node)!r} is not over the classes; "
                    "export it with the axis of the channels"
                )
        if channel.size != len(order) * scores.values[:, 0].size or len(order) > MOST_CLASSES:
            raise InputError(f"its output is no map or list of up to {MOST_CLASSES} class scores")
        place = np.zeros(scores.channels, int)
        place[order] = np.arange(len(order))
        return scores.picked(order).at(image, place[channel], y, x)
