"""The few kinds of layer that every network is read into. They are also its float reference.

Values are (images, channels, rows, columns); a row of a table is an image of one pixel. No layer
but `Pad` pads, so every edge is explicit.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ....edge import NO_DATA

Values = NDArray[Any]
Pair = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Layer:
    """`name` is that of its ONNX node."""

    name: str
    sources: tuple[Layer, ...]

    @cached_property
    def stride(self) -> int:
        """The pixels between its values."""
        return self.sources[0].stride if self.sources else 1

    @cached_property
    def lost(self) -> Pair:
        """Along each axis of n pixels, it has a value j wherever `j * stride + lost < n`."""
        rows, columns = zip(*(source.lost for source in self.sources or ()), strict=True)
        return max(rows), max(columns)

    def apply(self, *values: Values) -> Values:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Input(Layer):
    lost = (0, 0)


@dataclass(frozen=True, eq=False)
class Pointwise(Layer):
    """A function of each value alone, which may differ between channels."""

    function: Callable[[Values], Values]

    def apply(self, *values: Values) -> Values:
        with np.errstate(all="ignore"):
            return np.asarray(self.function(values[0]), values[0].dtype)


@dataclass(frozen=True, eq=False)
class Sliding(Layer):
    """It reads a window of `size`, at every `step`-th place."""

    size: Pair
    step: int

    @cached_property
    def stride(self) -> int:
        return self.sources[0].stride * self.step

    @cached_property
    def lost(self) -> Pair:
        (source,), (rows, columns) = self.sources, self.size
        return (
            source.lost[0] + (rows - 1) * source.stride,
            source.lost[1] + (columns - 1) * source.stride,
        )

    def windows(self, x: Values) -> Values:
        return sliding_window_view(x, self.size, (2, 3))[:, :, :: self.step, :: self.step]


@dataclass(frozen=True, eq=False)
class Convolution(Sliding):
    """`weights` are (filters, channels, *size). Dense layers and additions are such too."""

    weights: Values
    bias: Values

    def apply(self, *values: Values) -> Values:
        windows, weights = self.windows(values[0]), self.weights.astype(values[0].dtype)
        sums = np.zeros((len(self.bias), len(windows), *windows.shape[2:4]), windows.dtype)
        for y, x in np.argwhere(weights.any((0, 1))):
            sums += np.tensordot(weights[:, :, y, x], windows[..., y, x], (1, 1))
        return np.asarray(sums.swapaxes(0, 1) + self.bias[:, None, None].astype(sums.dtype))


@dataclass(frozen=True, eq=False)
class Pool(Sliding):
    """The sum of each window, or its `greatest` value."""

    greatest: bool

    def apply(self, *values: Values) -> Values:
        windows, join = self.windows(values[0]), np.maximum if self.greatest else np.add
        return np.asarray(reduce(join, (windows[..., y, x] for y, x in np.ndindex(self.size))))


@dataclass(frozen=True, eq=False)
class Pad(Layer):
    """`fill` is a number, "edge" or "reflect". Where a width is negative, it crops."""

    before: Pair
    after: Pair
    fill: float | str = 0.0

    @cached_property
    def lost(self) -> Pair:
        rows, columns = np.add(self.before, self.after) * self.stride
        return self.sources[0].lost[0] - int(rows), self.sources[0].lost[1] - int(columns)

    def apply(self, *values: Values) -> Values:
        widths = np.array([(0, 0), (0, 0), *zip(self.before, self.after, strict=True)])
        how: Any = {"mode" if isinstance(self.fill, str) else "constant_values": self.fill}
        x = np.pad(values[0], widths.clip(0), **how)
        return np.asarray(x[tuple(slice(-a, b or None) for a, b in widths.clip(max=0))])


@dataclass(frozen=True, eq=False)
class Upsample(Layer):
    """Each value over a cell of `factor` x `factor`; or, if `sparse`, first among zeros."""

    factor: int
    sparse: bool = False

    @cached_property
    def stride(self) -> int:
        return self.sources[0].stride // self.factor

    @cached_property
    def lost(self) -> Pair:
        """Such a network is given whole cells."""
        (rows, columns), cell = self.sources[0].lost, self.sources[0].stride
        return rows // cell * cell, columns // cell * cell

    def apply(self, *values: Values) -> Values:
        cell = np.ones((self.factor, self.factor), values[0].dtype)
        cell.flat[1:] = not self.sparse
        return np.kron(values[0], cell)


@dataclass(frozen=True, eq=False)
class Join(Layer):
    """The sources' channels one after another, or just those that are `picked`."""

    picked: tuple[int, ...] | None = None

    def apply(self, *values: Values) -> Values:
        joined = np.concatenate(_common(values), 1)
        return joined if self.picked is None else joined[:, self.picked]


@dataclass(frozen=True, eq=False)
class Product(Layer):
    def apply(self, *values: Values) -> Values:
        return np.asarray(np.multiply(*_common(values)))


def _common(values: tuple[Values, ...]) -> list[Values]:
    rows, columns = np.min([x.shape[2:] for x in values], 0)
    return [x[:, :, :rows, :columns] for x in values]


@dataclass(frozen=True, eq=False)
class Net:
    """The class is that of the greatest channel of `scores`, or 1 where a lone one is above 0.

    `patch` is the size of the images that it gives one answer for, if it is such a network.
    """

    scores: Layer
    patch: Pair | None = None

    @cached_property
    def layers(self) -> list[Layer]:
        """From the input on, each after its sources."""
        done: dict[Layer, None] = {}
        waiting = [self.scores]
        while waiting:
            if needed := [x for x in waiting[-1].sources if x not in done]:
                waiting.append(needed[0])
            else:
                done[waiting.pop()] = None
        return list(done)

    @cached_property
    def strides(self) -> list[int]:
        return sorted({layer.stride for layer in self.layers})

    @cached_property
    def cell(self) -> int:
        """An image is made a multiple of this, so that what is upsampled fits what it joins."""
        return self.strides[-1] if any(isinstance(x, Upsample) for x in self.layers) else 1

    @property
    def origin(self) -> Pair:
        """The cell at which the first score is put, so that the scores lie in the middle."""
        rows, columns = self.patch or self.scores.lost
        return rows // 2 // self.scores.stride, columns // 2 // self.scores.stride

    def values(self, images: Values, given: Mapping[Layer, Values] = {}) -> dict[Layer, Values]:
        """Of every layer, but for those that are `given`."""
        found = {self.layers[0]: images, **given}
        for layer in self.layers:
            if layer not in found:
                found[layer] = layer.apply(*(found[source] for source in layer.sources))
        return found

    def whole(self, images: Values) -> Values:
        """In whole cells, with 0 for what is missing."""
        widths = [(0, 0), (0, 0), *((0, -side % self.cell) for side in images.shape[2:])]
        return np.pad(np.where(np.isnan(images), 0, images).astype(np.float32), widths)

    def placed(self, scores: Values, shape: tuple[int, ...]) -> NDArray[np.uint8]:
        """Each patch's class; or maps of `shape`, with no class where there is no score."""
        classes = (scores.argmax(1) if scores.shape[1] > 1 else scores[:, 0] > 0).astype(np.uint8)
        if self.patch:
            return np.asarray(classes[:, 0, 0])
        stride = self.scores.stride
        for axis, side, first in zip((1, 2), shape, self.origin, strict=True):
            cells = np.arange(side) // stride - first
            classes = classes.take(cells, axis, mode="clip") if classes.size else classes
            np.moveaxis(classes, axis, 0)[(cells < 0) | (cells >= scores.shape[axis + 1])] = NO_DATA
        return np.asarray(classes)

    def answers(self, images: Values) -> NDArray[np.uint8]:
        last = {source: layer for layer in self.layers for source in layer.sources}
        live = {self.layers[0]: self.whole(images)}
        if any(np.any(np.less_equal(live[self.layers[0]].shape[2:], x.lost)) for x in self.layers):
            return np.full((len(images), *images.shape[2:]), NO_DATA, np.uint8)  # too small
        for layer in self.layers[1:]:
            live[layer] = layer.apply(*(live[source] for source in layer.sources))
            live = {x: values for x, values in live.items() if last.get(x) is not layer}
        return self.placed(live[self.scores], images.shape[2:])
