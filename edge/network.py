"""Integer convolutional networks: the data of the graph's `network` operation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .errors import InputError

Range = tuple[int, int]
_SETTINGS = ("shift", "bits", "relu", "stride", "pad")
_WIDEST_KERNEL, _WIDEST_PATCH, _NARROW_KERNEL = 255, 1023, 15


def _require(holds: bool, rule: str) -> None:
    if not holds:
        raise InputError(f"invalid network: {rule}")


@dataclass(frozen=True, eq=False)
class Conv:
    """A square convolution, as `floor((weights . x + bias) / 2 ** shift + 1/2)`.

    The result saturates at the limits of `bits`: unsigned with `relu`, otherwise signed. `weights`
    are (filters, channels, kernel, kernel). `pad` rings of zeros are laid round the input.
    """

    weights: NDArray[np.signedinteger]
    bias: NDArray[np.signedinteger]
    shift: int
    bits: int
    relu: bool = True
    stride: int = 1
    pad: int = 0

    def __post_init__(self) -> None:
        for name, usual, wide in (("weights", np.int8, np.int16), ("bias", np.int32, np.int64)):
            array = np.asarray(getattr(self, name))
            dtype = usual if np.array_equal(array.astype(usual), array) else wide
            held = np.ascontiguousarray(array, dtype)
            _require(np.array_equal(array, held), f"{name} must fit in {np.dtype(dtype)}")
            object.__setattr__(self, name, held)
        _require(np.abs(self.bias.astype(float)).max(initial=0) < 2**50, "a bias is too large")
        shape = self.weights.shape
        _require(
            len(shape) == 4 and min(shape) > 0 and self.bias.shape == shape[:1],
            "weights are (filters, channels, kernel, kernel), with a bias for each filter",
        )
        _require(
            shape[2] == shape[3] <= _WIDEST_KERNEL and shape[2] % 2 == 1,
            f"a kernel is square, odd, and at most {_WIDEST_KERNEL} wide",
        )
        _require(0 <= self.shift <= 28 and 2 <= self.bits <= 15, "shift or width out of range")
        _require(
            1 <= self.stride <= self.kernel and 0 <= self.pad <= self.kernel // 2,
            "a stride is at most the kernel, and padding at most half of it",
        )

    @property
    def filters(self) -> int:
        return len(self.weights)

    @property
    def channels(self) -> int:
        return int(self.weights.shape[1])

    @property
    def kernel(self) -> int:
        return int(self.weights.shape[2])

    @property
    def limits(self) -> Range:
        half = 1 << self.bits - 1
        return (0, 2 * half - 1) if self.relu else (-half, half - 1)

    def side(self, length: int) -> int:
        """The length of a side of the result."""
        return (length + 2 * self.pad - self.kernel) // self.stride + 1

    def sums(self, inputs: Sequence[Range]) -> list[Range]:
        """For each filter, a range that holds its accumulator at every step."""
        ends = np.array([(min(lo, 0), max(hi, 0)) for lo, hi in inputs]).T
        products = self.weights.astype(np.int64) * ends[:, None, :, None, None]
        lows = products.min(0).sum((1, 2, 3)) + np.minimum(self.bias, 0)
        highs = products.max(0).sum((1, 2, 3)) + np.maximum(self.bias, 0)
        return list(zip(lows.tolist(), highs.tolist(), strict=True))

    def apply(self, planes: NDArray[np.int64]) -> NDArray[np.int64]:
        """From (channels, rows, columns) to (filters, rows, columns)."""
        # Doubles hold these sums exactly, and their products are many times faster than integers'.
        padded = np.pad(planes.astype(np.float64), [(0, 0), *[(self.pad, self.pad)] * 2])
        windows = sliding_window_view(padded, (self.kernel, self.kernel), (1, 2))
        windows = windows[:, :: self.stride, :: self.stride]
        sums = np.zeros((self.filters, *windows.shape[1:3]))
        for y, x in np.argwhere(self.weights.any((0, 1))):
            sums += np.tensordot(self.weights[:, :, y, x].astype(np.float64), windows[..., y, x], 1)
        total = np.asarray(sums, np.int64) + self.bias[:, None, None] + (1 << self.shift >> 1)
        return np.asarray(np.clip(total >> self.shift, *self.limits))


@dataclass(frozen=True, eq=False)
class Network:
    """Convolutions in a row.

    With no `grid` it slides: it has neither strides nor padding, and answers at every pixel.
    Otherwise it takes one patch, as `grid` x `grid` samples that are `step` pixels apart. Its
    answer is then the cell of the last layer whose first channel is greatest, or the first such:
    that cell's channels, followed by its row and its column.
    """

    layers: tuple[Conv, ...]
    grid: int = 0
    step: int = 1

    def __post_init__(self) -> None:
        _require(len(self.layers) > 0, "it has no layer")
        for layer, following in pairwise(self.layers):
            _require(layer.filters == following.channels, "a layer takes what the last one gives")
        if self.grid:
            _require(self.step > 0 and 0 < self.span <= _WIDEST_PATCH, "its patch is too large")
            _require(self.span % 2 == 1, "its patch has no centre")
            _require(min(self.sides(self.grid)) > 0, "its patch is too small for its layers")
        else:
            plain = all((layer.stride, layer.pad) == (1, 0) for layer in self.layers)
            _require(plain and self.step == 1, "one that slides has no stride and no padding")

    @property
    def span(self) -> int:
        """The side of the square of pixels that one answer depends on."""
        if self.grid:
            return (self.grid - 1) * self.step + 1
        return 1 + sum(layer.kernel - 1 for layer in self.layers)

    @property
    def outputs(self) -> int:
        return self.layers[-1].filters + 2 * bool(self.grid)

    @property
    def size(self) -> int:
        """The number of weights and biases."""
        return sum(layer.weights.size + layer.filters for layer in self.layers)

    def sides(self, length: int) -> list[int]:
        """The side of each layer's input, and then of the last one's result."""
        sides = [length]
        for layer in self.layers:
            sides.append(layer.side(sides[-1]))
        return sides

    def accumulators(self, inputs: Sequence[Range]) -> list[Range]:
        """The range of each layer's sums, given that of each input."""
        ranges = []
        for layer in self.layers:
            lows, highs = zip(*layer.sums(inputs), strict=True)
            ranges.append((min(lows), max(highs)))
            inputs = [layer.limits] * layer.filters
        return ranges

    def narrow(self, inputs: Sequence[Range]) -> bool:
        """Whether it is 8-bit throughout, with small kernels and sums of 30 bits.

        One that takes a patch must be. Any other is written out where a back end needs this.
        """
        ends = [0, *(end for pair in inputs for end in pair)]
        return (
            max(ends) - min(ends) <= 255
            and all(layer.bits <= 8 for layer in self.layers[:-1])
            and all(x.weights.dtype == np.int8 and x.kernel <= _NARROW_KERNEL for x in self.layers)
            and max(max(-lo, hi) for lo, hi in self.accumulators(inputs)) < 2**29
        )

    def bounds(self, inputs: Sequence[Range]) -> Range:
        """Check that the network can take these inputs, and return the range of its answers."""
        _require(len(inputs) == self.layers[0].channels, "it takes another number of inputs")
        _require(all(max(-lo, hi) < 2**16 for lo, hi in inputs), "its inputs must fit in 16 bits")
        _require(not self.grid or self.narrow(inputs), "one that takes a patch has 8-bit values")
        widest = max(max(-lo, hi) for lo, hi in self.accumulators(inputs))
        _require(widest < 2**52, "its sums need more than 53 bits")
        lo, hi = self.layers[-1].limits
        return lo, max(hi, self.sides(self.grid)[-1] - 1) if self.grid else hi

    def apply(self, planes: NDArray[np.int64]) -> NDArray[np.int64]:
        """From (inputs, rows, columns) to the answers of the interior, or of the one patch."""
        planes = planes[:, :: self.step, :: self.step]
        for layer in self.layers:
            planes = layer.apply(planes)
        if not self.grid:
            return planes
        row, column = divmod(int(planes[0].argmax()), planes.shape[2])
        return np.array([*planes[:, row, column], row, column])[:, None, None]

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Everything about the network, as plain arrays."""
        settings = [[getattr(layer, name) for name in _SETTINGS] for layer in self.layers]
        arrays: dict[str, NDArray[Any]] = {
            "patch": np.array([self.grid, self.step], np.int32),
            "layers": np.array(settings, np.int32),
        }
        for k, layer in enumerate(self.layers):
            arrays |= {f"weights{k}": layer.weights, f"bias{k}": layer.bias}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Network:
        settings, patch = (
            arrays[name].astype(np.int64, casting="safe").tolist() for name in ("layers", "patch")
        )
        layers = (
            Conv(arrays[f"weights{k}"], arrays[f"bias{k}"], shift, bits, bool(relu), stride, pad)
            for k, (shift, bits, relu, stride, pad) in enumerate(settings)
        )
        return cls(tuple(layers), *patch)


def all_narrow(nodes: Sequence[Any]) -> bool:
    """Whether every network among a graph's nodes is `narrow`."""
    return all(
        node.data.narrow([(nodes[arg].lo, nodes[arg].hi) for arg in node.args])
        for node in nodes
        if isinstance(node.data, Network)
    )
