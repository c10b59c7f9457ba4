"""An ONNX tensor as a view of a layer, so that transposes and reshapes cost nothing.

Exporters move axes about freely. Each tensor therefore keeps, for each of its elements on a trial
input, the place of that element among its layer's values.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .layers import Convolution, Join, Layer, Pad, Pair, Pointwise, Pool, Values


class UnfitError(Exception):
    """Why a node cannot be converted, in words that follow its name."""


@dataclass(frozen=True, eq=False)
class Tensor:
    """The tensor is `values.flat[index]`, where `values` are the layer's on the trial input.

    `name` is the node that is being read, which new layers are named after.
    """

    name: str
    layer: Layer
    values: Values
    index: Values

    @classmethod
    def of(cls, layer: Layer, values: Values) -> Tensor:
        return cls(layer.name, layer, values, np.arange(values.size).reshape(values.shape))

    def then(self, kind: type[Layer], *settings: Any, others: tuple[Tensor, ...] = ()) -> Tensor:
        """A new layer on this one's, and on those of `others`, in the order of its own axes."""
        layer = kind(self.name, tuple(x.layer for x in (self, *others)), *settings)
        return Tensor.of(layer, layer.apply(*(x.values for x in (self, *others))))

    @property
    def channels(self) -> int:
        return int(self.values.shape[1])

    @property
    def size(self) -> Pair:
        return self.values.shape[2], self.values.shape[3]

    def places(self) -> tuple[Values, ...]:
        """The image, the channel, the row and the column of each element."""
        return np.unravel_index(self.index, self.values.shape)

    def at(self, *places: Any) -> Tensor:
        return replace(self, index=np.ravel_multi_index(places, self.values.shape))

    def cropped(self) -> Tensor:
        """The same tensor, on a layer that has no more rows and columns than it shows."""
        image, channel, y, x = self.places()
        before = -int(y.min()), -int(x.min())
        after = int(y.max()) + 1 - self.size[0], int(x.max()) + 1 - self.size[1]
        if not any((*before, *after)):
            return self
        return self.then(Pad, before, after).at(image, channel, y + before[0], x + before[1])

    def picked(self, channels: Values) -> Tensor:
        """A layer of just these channels, in the order of its own axes."""
        if np.array_equal(channels, np.arange(self.channels)):
            return Tensor.of(self.layer, self.values).named(self.name)
        return self.then(Join, tuple(channels.tolist()))

    def named(self, name: str) -> Tensor:
        return replace(self, name=name)

    def planar(self) -> Tensor:
        """A tensor of (images, channels, rows, columns), as a layer's own values."""
        if self.index.ndim != 4:
            raise UnfitError(f"takes {self.index.ndim} axes, and only images of 4 can be converted")
        whole = self.cropped()
        channels = whole.places()[1][0, :, 0, 0]
        if not np.array_equal(whole.index, Tensor.of(whole.layer, whole.values).index[:, channels]):
            raise UnfitError("takes pixels that have been reordered or thinned")
        return whole.picked(channels)

    def per_channel(self, constant: Values) -> Values:
        """A constant that meets this tensor, as (channels, 1, 1)."""
        channel, found = self.places()[1], np.ones(self.channels)
        if np.broadcast_shapes(channel.shape, constant.shape) == channel.shape:
            found[channel] = constant
            if np.all(found[channel] == constant):
                return found[:, None, None]
        raise UnfitError("has a constant that differs from pixel to pixel")

    def root(self) -> tuple[Layer, Callable[[Values], Values]]:
        """The layer that this is a pointwise function of, and the function."""
        if isinstance(self.layer, Pointwise):
            return self.layer.sources[0], self.layer.function
        return self.layer, lambda x: x

    def mapped(self, function: Callable[[Values], Values]) -> Tensor:
        """Pointwise functions in a row become one, which is rounded once."""
        root, earlier = self.root()
        with np.errstate(all="ignore"):
            values = np.asarray(function(self.values), self.values.dtype)
        layer = Pointwise(self.name, (root,), lambda x: function(earlier(x)))
        return replace(self, layer=layer, values=values)

    def convolved(self, weights: Values, bias: Any = 0.0, step: int = 1) -> Tensor:
        offsets = np.zeros(len(weights)) + bias
        return self.then(Convolution, weights.shape[2:], step, weights.astype(float), offsets)

    def pooled(self, size: Pair, step: int, greatest: bool = False) -> Tensor:
        return self.then(Pool, size, step, greatest)

    def padded(self, before: Any, after: Any, fill: float | str = 0.0) -> Tensor:
        widths = [tuple(map(int, side)) for side in (before, after)]
        return self.then(Pad, *widths, fill) if np.any(widths) else self
