"""An imported network's own layers, read again from the ONNX file that its model keeps."""

from collections.abc import Iterator

import numpy as np
import onnx
from numpy.typing import NDArray

from ....edge import NO_DATA, FlightModel
from ....firmware_sim.inputs.image import Strip
from ....firmware_sim.inputs.table import TableFeed
from ....scenes.grid import Floats
from ....scenes.raster.maps import Labels
from ...cards import FixedPointCost
from ...evaluation.reference import TableReference, stored
from .layers import Convolution, Net, Pointwise
from .reading import OnnxNetwork, Reading

FILE, ABOUT = "reference/network.onnx", "reference/network.json"


def deciding(reading: Reading, threshold: float) -> Net:
    """The network with the same classes, and without what all its scores have in common."""
    net, last = reading.net, reading.net.scores
    if threshold:
        return Net(Pointwise(last.name, (last,), lambda x: x - threshold), net.patch)
    if not isinstance(last, Convolution) or len(last.bias) == 1:
        return net
    weights, bias = (
        np.diff(x, axis=0) if len(x) == 2 else x - x.mean(0) for x in (last.weights, last.bias)
    )
    return Net(Convolution(last.name, last.sources, last.size, last.step, weights, bias), net.patch)


class NetworkReference(TableReference):
    def __init__(self, model: FlightModel) -> None:
        about, sensor = stored(model, ABOUT), model.sensor
        source = OnnxNetwork(onnx.load_model_from_string(model.attachments[FILE]))
        reading = source.read([(sensor.channels_last, len(sensor.columns), tuple(about["size"]))])
        self.net = deciding(reading, about["threshold"])

    def answers(self, block: Floats) -> NDArray[np.uint8]:
        classes = self.net.answers(block[:, :, None, None]).ravel()
        return np.where(np.isnan(block).any(1), NO_DATA, classes).astype(np.uint8)

    def run(self, feed: TableFeed) -> Iterator[Strip]:
        if not feed.model.sensor.cell:
            return super().run(feed)
        return feed.pictured(lambda images, _: self.net.answers(images))

    def compare(self, feed: TableFeed, labels: Labels | None = None) -> FixedPointCost:
        cost = super().compare(feed, labels)
        if "images" in feed.source.layout:
            cost["unit"] = "patches" if self.net.patch else "pixels"
        return cost
