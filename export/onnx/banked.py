"""Trees and layers that take their numbers from the input `bank` of a reloadable build."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from onnx import TensorProto

from ...edge.graph import Node
from ...edge.network import Conv
from ..reload.bank import WEIGHT_BITS, Products, Walkers
from .arithmetic import Arithmetic


class Banked(Arithmetic):
    def _banked(self, places: ArrayLike, width: int = 0) -> str:
        """Words of the bank. With a `width` they are signed, and moved up by half their range."""
        words = self._op("Gather", "bank", self._constant(places, np.int32))
        if not width:
            return words
        moved = self._op("Add", words, self._constant(2 ** (width - 1), np.int32))
        return self._op("Mod", moved, self._constant(2**width, np.int32))

    def _banked_layer(self, x: str, zero: int, layer: Conv, plan: Products, head: int) -> str:
        weights = self._banked(plan.weight_places(), WEIGHT_BITS)
        sums = self._convolved(x, zero, layer, self._op("Cast", weights, to=TensorProto.UINT8))
        bias = self._banked(plan.bias_places()[:, None, None], plan.biases.bits)
        step = self._op(
            "Gather", self._constant(2 ** np.arange(30), np.int32), self._banked(head + plan.shift)
        )
        half = self._op("Div", step, self._constant(2, np.int32))
        lifted = self._op("Add", half, self._constant(-(2 ** (plan.biases.bits - 1)), np.int32))
        sums = self._op("Add", sums, self._op("Add", bias, lifted))
        # Div rounds towards zero, so the remainder goes first.
        return self._op("Div", self._op("Sub", sums, self._op("Mod", sums, step)), step)

    def _banked_trees(self, node: Node, walkers: Walkers, features: Sequence[str]) -> str:
        """Every tree takes a step down at once. Its first feature, 0, always goes left."""

        def number(value: ArrayLike) -> str:
            return self._constant(value, np.int32)

        floors = (number(self.graph.nodes[arg].lo) for arg in node.args)
        narrow = [self._op("Cast", x, to=TensorProto.INT32) for x in features]
        codes = [
            self._op("Sub", *pair) for pair in [(narrow[0],) * 2, *zip(narrow, floors, strict=True)]
        ]
        table = self._op(
            "Concat", *(self._op("Unsqueeze", x, self._constant([0])) for x in codes), axis=0
        )
        rounds, which = np.divmod(
            np.arange(walkers.rounds * len(walkers.levels)), len(walkers.levels)
        )
        starts = np.array([[section.start for section in levels] for levels in walkers.levels])[
            which
        ]
        row = self._op(
            "Add",
            self._op("Unsqueeze", codes[0], self._constant([0])),
            number(rounds[:, None, None]),
        )
        *levels, leaves = (number(start[:, None, None]) for start in starts.T)
        for start in levels:
            word, size = (
                self._op("Gather", "bank", self._op("Add", row, start)),
                number(2**walkers.limit_bits),
            )
            x = self._op("GatherElements", table, self._op("Div", word, size))
            turn = self._op(
                "Cast", self._op("Greater", x, self._op("Mod", word, size)), to=TensorProto.INT32
            )
            row = self._op("Add", self._op("Add", row, row), turn)
        found = self._op("Gather", "bank", self._op("Add", row, leaves))
        return self._op("ReduceSum", found, self._constant([0]), keepdims=0)

    def _convolved(self, x: str, zero: int, layer: Conv, weights: str) -> str:
        # Both sides are unsigned, since some processors saturate a product of mixed signs.
        lifted = self._op("Add", x, self._constant(zero, np.int32)) if zero else x
        return self._op(
            "ConvInteger",
            self._op("Cast", lifted, to=TensorProto.UINT8),
            weights,
            *(self._constant(point, np.uint8) for point in (zero, 128)),
            strides=[layer.stride] * 2,
            pads=[layer.pad] * 4,
        )
