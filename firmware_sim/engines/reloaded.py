"""A reloadable export, as it lies on disk, with another model loaded into it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...edge import Graph
from ...edge.interpreter import Words, interior_shape
from .base import Engine, Outputs, Parameters, Trace


class ReloadedEngine(Engine):
    """`build` runs the export, and has been given the model's upload.

    A build's windows may be wider than the model's. What the model does not read is filled with
    the words at its frame's edge.
    """

    def __init__(self, graph: Graph, build: Engine) -> None:
        super().__init__(graph)
        self.build, self.unchecked = build, build.unchecked

    def run(self, words: Words, parameters: Parameters | None = None) -> Outputs:
        interior_shape(self.graph, words)
        more, values = (
            self.build.graph.halo - self.graph.halo,
            self.graph.parameter_values(parameters),
        )
        padded = np.pad(words, [(0, 0), (more, more), (more, more)], "edge")
        return self.build.run(
            padded, {k: x for k, x in values.items() if k in self.build.graph.parameters}
        )

    def account(self) -> str:
        return self.build.account()

    def run_tile(self, words: Words, parameters: Parameters, outputs: list[NDArray[Any]]) -> None:
        for output, found in zip(outputs, self.run(words, parameters).values(), strict=False):
            output[:] = found

    def trace(self, words: Words, parameters: Parameters) -> Trace:
        """None, since a build's signals are not the model's."""
        return {}
