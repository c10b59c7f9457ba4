"""ONNX's operators, each as layers."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import erf, expit

from .layers import Join, Product, Upsample, Values
from .tensors import Tensor, UnfitError

MOST_STRIDE = 64


@dataclass(frozen=True)
class Call:
    """A node, with its operands as tensors or constants, and the shapes of its trial results."""

    op: str
    operands: list[Any]
    settings: dict[str, Any]
    shapes: list[tuple[int, ...]]
    opset: int
    approximations: list[str]

    @property
    def x(self) -> Tensor:
        if [isinstance(x, Tensor) for x in self.operands].count(True) > 1 or not isinstance(
            self.operands[0], Tensor
        ):
            raise UnfitError("has weights or settings that depend on the image")
        return self.operands[0]

    def get(self, name: str, default: Any = None, place: int | None = None) -> Any:
        """A setting, which later versions of ONNX may have moved to the operand at `place`."""
        given = self.operands[place] if place and place < len(self.operands) else None
        return self.settings.get(name, default) if given is None else given


def _gelu(x: Values, approximate: str = "none") -> Any:
    if approximate == "tanh":
        return x * (1 + np.tanh(math.sqrt(2 / math.pi) * (x + 0.044715 * x**3))) / 2
    return x * (1 + erf(x / math.sqrt(2))) / 2


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "Relu": lambda x: np.maximum(x, 0),
    "LeakyRelu": lambda x, alpha=0.01: np.where(x < 0, alpha * x, x),
    "ThresholdedRelu": lambda x, alpha=1.0: np.where(x > alpha, x, 0),
    "Elu": lambda x, alpha=1.0: np.where(x < 0, alpha * np.expm1(x), x),
    "Celu": lambda x, alpha=1.0: np.where(x < 0, alpha * np.expm1(x / alpha), x),
    "Selu": lambda x, alpha=1.67326319, gamma=1.05070102: (
        gamma * np.where(x < 0, alpha * np.expm1(x), x)
    ),
    "Gelu": _gelu,
    "Softplus": lambda x: np.logaddexp(x, 0),
    "Softsign": lambda x: x / (1 + np.abs(x)),
    "Mish": lambda x: x * np.tanh(np.logaddexp(x, 0)),
    "Swish": lambda x, alpha=1.0: x * expit(alpha * x),
    "HardSwish": lambda x: x * np.clip(x / 6 + 0.5, 0, 1),
    "HardSigmoid": lambda x, alpha=0.2, beta=0.5: np.clip(alpha * x + beta, 0, 1),
    "Sigmoid": expit,
    "Erf": erf,
    "Not": np.logical_not,
    **{"Tanh": np.tanh, "Abs": np.abs, "Neg": np.negative, "Exp": np.exp, "Log": np.log},
    **{"Sqrt": np.sqrt, "Reciprocal": np.reciprocal},
}
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    **{"Add": np.add, "Sub": np.subtract, "Mul": np.multiply, "Div": np.divide, "Pow": np.power},
    "Sum": lambda *x: reduce(np.add, x),
    "Max": lambda *x: reduce(np.maximum, x),
    "Min": lambda *x: reduce(np.minimum, x),
    "PRelu": lambda x, slope: np.where(x < 0, slope * x, x),
    **{"Greater": np.greater, "GreaterOrEqual": np.greater_equal, "Where": np.where},
    **{"Less": np.less, "LessOrEqual": np.less_equal},
}


def _function(call: Call) -> Tensor:
    function, settings = _FUNCTIONS[call.op], call.settings
    return call.x.mapped(lambda x: function(x, **settings))


def _clip(call: Call) -> Tensor:
    lo, hi = float(call.get("min", -np.inf, 1)), float(call.get("max", np.inf, 2))
    return call.x.mapped(lambda x: np.clip(x, lo, hi))


def _affine(x: Tensor, gain: Any, offset: Any) -> Tensor:
    gain, offset = (x.per_channel(np.asarray(part, float)) for part in (gain, offset))
    return x.mapped(lambda values: values * gain + offset)


def _batch_normalisation(call: Call) -> Tensor:
    shape = (-1, *[1] * (call.x.index.ndim - 2))
    gain, bias, mean, variance = (part.astype(float).reshape(shape) for part in call.operands[1:])
    if call.get("training_mode"):
        raise UnfitError("is in training mode; export the network after calling `eval()`")
    gain = gain / np.sqrt(variance + call.get("epsilon", 1e-5))
    return _affine(call.x, gain, bias - mean * gain)


def _scaler(call: Call) -> Tensor:
    gain, offset = np.array(call.get("scale")), np.array(call.get("offset"))
    return _affine(call.x, gain, -offset * gain)


def _arithmetic(call: Call) -> Tensor:
    first, *others = (x for x in call.operands if isinstance(x, Tensor))
    if all(x.root()[0] is first.root()[0] and np.array_equal(x.index, first.index) for x in others):
        parts = [
            x.root()[1] if isinstance(x, Tensor) else first.per_channel(x) for x in call.operands
        ]
        operation = _ARITHMETIC[call.op]

        def function(x: Values) -> Any:
            return operation(*(part(x) if callable(part) else part for part in parts))

        known = zip(call.operands, parts, strict=True)
        values = operation(*(x.values if isinstance(x, Tensor) else part for x, part in known))
        layer = replace(first.mapped(lambda x: x).layer, function=function)  # type: ignore[call-arg]
        return replace(first, layer=layer, values=values.astype(np.float32))
    if call.op not in ("Add", "Sub", "Sum", "Mul") or len(others) + 1 < len(call.operands):
        raise UnfitError("combines two maps, which may only be added, subtracted or multiplied")
    return reduce(lambda a, b: _combined(call.op, a, b), others, first)


def _aligned(tensors: list[Tensor]) -> list[Tensor]:
    tensors = [x.cropped() for x in tensors]
    if len({(x.size, x.layer.stride) for x in tensors}) > 1:
        raise UnfitError("combines maps of different sizes or rates, which a stream cannot")
    return tensors


def _combined(op: str, a: Tensor, b: Tensor) -> Tensor:
    a, b = _aligned([a, b])
    (image, first, y, x), (_, second, *others) = (
        np.unravel_index(index, tensor.values.shape)
        for tensor, index in zip((a, b), np.broadcast_arrays(a.index, b.index), strict=True)
    )
    if not np.array_equal(others, (y, x)):
        raise UnfitError("combines pixels from different places")
    codes = first * b.channels + second
    pairs = np.flatnonzero(np.bincount(codes.ravel()))
    left, right = np.divmod(pairs, b.channels)
    if op == "Mul":
        result = a.picked(left).then(Product, others=(b.picked(right),))
    else:
        weights = np.c_[np.eye(a.channels)[left], np.eye(b.channels)[right] * (-1) ** (op == "Sub")]
        result = a.then(Join, others=(b,)).convolved(weights[:, :, None, None])
    return result.at(image, np.searchsorted(pairs, codes), y, x)


def _concat(call: Call) -> Tensor:
    if not all(isinstance(x, Tensor) for x in call.operands):
        raise UnfitError("joins a constant to a map")
    first, *others = tensors = _aligned(call.operands)
    starts, axis = np.cumsum([0, *(x.channels for x in tensors)]), call.get("axis")
    parts = [np.array(x.places()) for x in tensors]
    for part, start in zip(parts, starts, strict=False):
        part[1] += start
    image, channel, y, x = np.concatenate(parts, axis % first.index.ndim + 1)
    if any(np.ptp(place, axis).any() for place in (image, y, x)):
        raise UnfitError("joins along another axis than the channels")
    return first.then(Join, others=tuple(others)).at(image, channel, y, x)


def _step(call: Call) -> int:
    down, across = call.get("strides", (1, 1))
    if down != across:
        raise UnfitError(f"has strides of {down} and {across}, which must be equal")
    return int(down)


def _pads(call: Call, x: Tensor, size: Any) -> tuple[Values, Values]:
    """Before and after the rows and columns."""
    rule, step = call.get("auto_pad", "NOTSET"), _step(call)
    if not rule.startswith("SAME"):
        pads = np.array(call.get("pads", (0,) * 4))
        return pads[:2], pads[2:]
    total = np.maximum((np.array(call.shapes[0][2:]) - 1) * step + size - x.size, 0)
    before = (total + (rule == "SAME_LOWER")) // 2
    return before, total - before


def _dense_kernel(call: Call, weights: Values) -> Values:
    """With zeros between the groups, and between the taps of a dilated kernel."""
    groups, (down, across) = call.get("group", 1), call.get("dilations", (1, 1))
    first, second, rows, columns = weights.shape
    dense = np.zeros((first, second * groups, (rows - 1) * down + 1, (columns - 1) * across + 1))
    for k, group in enumerate(np.split(weights, groups)):
        places = np.s_[k * len(group) : (k + 1) * len(group), k * second : (k + 1) * second]
        dense[places][:, :, ::down, ::across] = group
    return dense


def _conv(call: Call) -> Tensor:
    image, channel, y, column = call.x.places()
    if y.ndim == 4 and y.shape[2] > 1 and (apart := int(y[0, 0, 1, 0] - y[0, 0, 0, 0])) > 1:
        # TensorFlow dilates a kernel by dealing the pixels out among several images.
        dilated = replace(call, settings={**call.settings, "dilations": (apart, apart)})
        weights, (*_, rows, columns) = _dense_kernel(dilated, call.operands[1]), call.shapes[0]
        result = call.x.picked(channel[0, :, 0, 0]).convolved(weights, call.get("", 0.0, 2))
        image, y, column = (place[:, :1, :rows, :columns] for place in (image, y, column))
        return result.at(image, np.arange(len(weights))[:, None, None], y, column)
    x, weights = call.x.planar(), _dense_kernel(call, call.operands[1])
    padded = x.padded(*_pads(call, x, weights.shape[2:]))
    return padded.convolved(weights, call.get("", 0.0, 2), _step(call))


def _upsampled(x: Tensor, factor: int, sparse: bool = False) -> Tensor:
    if x.layer.stride % factor:
        raise UnfitError("gives more values than the image has pixels")
    return x.then(Upsample, factor, sparse) if factor > 1 else x


def _transposed(x: Tensor, weights: Values, bias: Any, step: int, cut: Any, size: Any) -> Tensor:
    """Zeros between the values, and then the mirrored kernel. `cut` rows and columns go first."""
    kernel, spread = np.array(weights.shape[2:]), _upsampled(x, step, sparse=True)
    padded = spread.padded(kernel - 1 - cut, np.add(size, cut) - spread.size)
    return padded.convolved(weights.swapaxes(0, 1)[:, :, ::-1, ::-1], bias)


def _conv_transpose(call: Call) -> Tensor:
    x, weights, step = call.x.planar(), _dense_kernel(call, call.operands[1]), _step(call)
    size, rule = call.shapes[0][2:], call.get("auto_pad", "NOTSET")
    cut = np.array(call.get("pads", (0,) * 4)[:2])
    if rule.startswith("SAME") or call.get("output_shape"):
        whole = step * (np.array(x.size) - 1) + call.get("output_padding", 0) + weights.shape[2:]
        cut = (np.maximum(whole - size, 0) + (rule != "SAME_UPPER")) // 2
    return _transposed(x, weights, call.get("", 0.0, 2), step, cut, size)


def _depth_to_space(call: Call) -> Tensor:
    side, index = call.get("blocksize"), call.x.index
    if np.ptp(call.x.places()[2], 1).any():  # the pixels that were dealt out come back
        index = index.reshape(len(index), side, side, -1, *index.shape[2:])
        return replace(call.x, index=index.transpose(0, 3, 4, 1, 5, 2).reshape(call.shapes[0]))
    x = call.x.planar()
    if call.get("mode", "DCR") == "CRD":
        weights = np.eye(x.channels).reshape(x.channels, -1, side, side)
    else:
        weights = np.eye(x.channels).reshape(x.channels, side, side, -1).transpose(0, 3, 1, 2)
    return _transposed(x, weights, 0.0, side, np.zeros(2, int), call.shapes[0][2:])


def _pool(call: Call) -> Tensor:
    x, size, step = call.x.planar(), tuple(call.get("kernel_shape")), _step(call)
    if np.any(np.array(call.get("dilations", 1)) > 1):
        raise UnfitError("is dilated")
    before, after = _pads(call, x, size)
    # Rounding up gives one more window, which hangs over the edge.
    over = np.maximum((np.array(call.shapes[0][2:]) - 1) * step + size - x.size - before - after, 0)
    if call.shapes[0][2:] == (1, 1) and x.layer.stride * step > MOST_STRIDE:
        step = 1
    if call.op == "MaxPool":
        over = np.maximum(over, (step - 1) * call.get("ceil_mode", 0) * (size == (step, step)))
        return x.padded(before, after + over, -np.inf).pooled(size, step, True)
    sums = x.padded(before, after + over).pooled(size, step)
    counted = call.get("count_include_pad", 0)
    if not np.any(over) and (counted or not np.any((before, after))):
        return sums.mapped(lambda total: total / math.prod(size))
    ones = x.picked(np.zeros(1, int)).mapped(np.ones_like).padded(before, after, float(counted))
    share = ones.padded((0, 0), over).pooled(size, step).mapped(lambda n: 1 / np.maximum(n, 1))
    return _combined("Mul", sums, share)


def _reduce(call: Call) -> Tensor:
    """Over a box of pixels of each channel."""
    x = call.x.cropped()
    axes = tuple(call.get("axes", (), 1)) if call.op.startswith("Reduce") else (2, 3)
    places = np.array(x.places())
    inner = tuple(axis % x.index.ndim + 1 for axis in axes or range(x.index.ndim))
    least, spread = places.min(inner), np.ptp(places, inner).reshape(4, -1).max(1)
    if spread[:2].any():
        raise UnfitError("reduces over images or channels, and only pixels can be pooled")
    size = int(spread[2]) + 1, int(spread[3]) + 1
    pooled = x.pooled(size, 1, "Max" in call.op)
    if "Mean" in call.op or "Average" in call.op:
        pooled = pooled.mapped(lambda total: total / math.prod(size))
    return pooled.at(*least.reshape(4, *call.shapes[0]))


def _dense(call: Call) -> Tensor:
    """A convolution whose kernel covers all that one row of the operand holds."""
    if not isinstance(call.operands[0], Tensor) or call.get("transA"):
        raise UnfitError("must take the features on its left, and the weights on its right")
    x, matrix = call.x.cropped(), call.operands[1].astype(float) * call.get("alpha", 1.0)
    matrix = (matrix.T if call.get("transB") else matrix).reshape(x.index.shape[-1], -1)
    image, channel, y, column = (place.reshape(-1, len(matrix)) for place in x.places())
    top, left = y.min(1, keepdims=True), column.min(1, keepdims=True)
    taps = channel[0], (y - top)[0], (column - left)[0]
    weights = np.zeros((x.channels, taps[1].max() + 1, taps[2].max() + 1, matrix.shape[1]))
    np.add.at(weights, taps, matrix)
    bias = np.ravel(call.get("", 0.0, 2)) * call.get("beta", 1.0)
    result = x.convolved(np.moveaxis(weights, 3, 0), bias)
    result = result.at(*np.broadcast_arrays(image[:, :1], np.arange(matrix.shape[1]), top, left))
    return replace(result, index=result.index.reshape(call.shapes[0]))


def _pad(call: Call) -> Tensor:
    x, mode = call.x, call.get("mode", "constant")
    widths = np.zeros((2, x.index.ndim), int)
    widths[:, call.get("", slice(None), 3)] = np.reshape(call.get("pads", None, 1), (2, -1))
    if not widths.any():
        return x
    if mode not in ("constant", "edge", "reflect"):
        raise UnfitError(f"pads by {mode}")
    fill = float(np.ravel(call.get("value", 0.0, 2))[0]) if mode == "constant" else mode
    for order in ((0, 1, 2, 3), (0, 3, 1, 2)) if x.index.ndim == 4 else ():
        if not widths[:, order[:2]].any():
            try:
                planar = replace(x, index=x.index.transpose(order)).planar()
            except UnfitError:
                continue
            padded = planar.padded(widths[0, order[2:]], widths[1, order[2:]], fill)
            return replace(padded, index=padded.index.transpose(np.argsort(order)))
    raise UnfitError("pads another axis than the rows and columns")


def _resize(call: Call) -> Tensor:
    x, mode = call.x.planar(), call.get("mode", "nearest")
    old = "asymmetric" if call.opset < 11 else "half_pixel"
    rule, size = call.get("coordinate_transformation_mode", old), call.shapes[0][2:]
    factor, fewer = size[0] // x.size[0], x.size[0] // size[0]
    if mode == "nearest" and np.array_equal(np.multiply(size, fewer), x.size):
        return x.pooled((1, 1), fewer)
    if not np.array_equal(np.multiply(x.size, factor), size) or mode == "cubic":
        raise UnfitError(
            f"goes from {x.size[0]} x {x.size[1]} to {size[0]} x {size[1]} by {mode} "
            "interpolation, and only nearest or bilinear by a whole factor can be converted"
        )
    x = _upsampled(x, factor)
    if mode == "nearest" or factor == 1:
        return x
    if rule == "align_corners":
        call.approximations.append(
            "aligns corners, which depends on the size of the image, and is taken not to"
        )
    # A moving mean of repeated values is a line between them. A second one centres an even one.
    centred = rule != "asymmetric"
    twice, before = centred and factor % 2 == 0, factor // 2 * centred
    x = x.padded([before] * 2, [factor - 1 + twice - before] * 2, "edge").pooled((factor,) * 2, 1)
    x = x.pooled((2, 2), 1) if twice else x
    return x.mapped(lambda total: total / (factor * (1 + twice)) ** 2)


def _moved(call: Call) -> Tensor:
    index = call.x.index
    if call.op == "Transpose":
        index = index.transpose(call.get("perm"))
    elif call.op == "Gather":
        index = index.take(call.operands[1], call.get("axis", 0))
    elif call.op == "Slice":
        starts, ends = call.get("starts", None, 1), call.get("ends", None, 2)
        axes, steps = call.get("axes", range(len(starts)), 3), call.get("", [1] * len(starts), 4)
        for axis, *cut in zip(axes, starts, ends, steps, strict=True):
            index = index.take(np.arange(index.shape[axis])[slice(*cut)], axis)
    elif call.op == "Tile":
        index = np.tile(index, call.operands[1])
    elif call.op == "Expand":
        index = np.broadcast_to(index, call.shapes[0])
    elif call.op == "SpaceToDepth":
        side, (count, channels, rows, _) = call.get("blocksize"), index.shape
        index = index.reshape(count, channels, rows // side, side, -1, side)
        index = index.transpose(0, 3, 5, 1, 2, 4)
    return _unrepeated(replace(call.x, index=index.reshape(call.shapes[0])))


def _unrepeated(x: Tensor) -> Tensor:
    """Keras upsamples by tiling the rows, and then the columns."""
    if x.index.ndim != 4 or x.index.size <= x.values.size:
        return x
    image, channel, *places = x.places()
    axes = [int(np.argmax([np.ptp(place, axis).max() for axis in range(4)])) for place in places]
    factor, fine = x.index.shape[axes[0]] // x.size[0], np.indices(x.index.shape)[axes]
    if factor < 2 or not np.array_equal(fine // factor, places):
        return x
    return _upsampled(x, factor).at(image, channel, *fine)


def _split(call: Call) -> list[Tensor]:
    axis = call.get("axis", 0)
    ends = np.cumsum([shape[axis] for shape in call.shapes])[:-1]
    return [replace(call.x, index=part) for part in np.split(call.x.index, ends, axis)]


MOVES = (
    *("Identity", "Cast", "CastLike", "Dropout", "Reshape", "Flatten", "Squeeze", "Unsqueeze"),
    *("Transpose", "Slice", "Gather", "Tile", "Expand", "SpaceToDepth"),
)
OPERATORS: dict[str, Callable[[Call], Tensor | list[Tensor]]] = {
    **dict.fromkeys(_FUNCTIONS, _function),
    **dict.fromkeys(_ARITHMETIC, _arithmetic),
    **dict.fromkeys(MOVES, _moved),
    **dict.fromkeys(("MaxPool", "AveragePool"), _pool),
    **dict.fromkeys(("GlobalAveragePool", "GlobalMaxPool"), _reduce),
    **dict.fromkeys(("ReduceMean", "ReduceMax", "ReduceSum"), _reduce),
    **dict.fromkeys(("Gemm", "MatMul"), _dense),
    **dict.fromkeys(("Resize", "Upsample"), _resize),
    **{"Conv": _conv, "ConvTranspose": _conv_transpose, "DepthToSpace": _depth_to_space},
    **{"BatchNormalization": _batch_normalisation, "Scaler": _scaler, "Clip": _clip},
    **{"Concat": _concat, "Split": _split, "Pad": _pad},
}
