"""What every engine offers, and the NumPy one."""

import ctypes
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...edge import InputError
from ...edge.graph import Graph
from ...edge.interpreter import Words, evaluate, interior_shape, interpret
from ...edge.monitor import Monitor
from ...edge.ops import Ints
from ...export.integers import input_type, output_type
from ...export.job import UnsupportedError
from ...scenes.grid import Window

Parameters = Mapping[str, int]
Outputs = dict[str, NDArray[Any]]
Trace = dict[str, NDArray[np.int64]]

UNKNOWN = np.iinfo(np.int64).min
"""Marks a place in a trace for which the engine gave no value."""

TRACE_SOURCE = """
#include <stdint.h>
void (*lapilli_listener)(const char *, int32_t, int32_t, int64_t);
int32_t lapilli_trace_side;
#ifdef __cplusplus
extern "C"
#endif
void lapilli_trace(const char *probe, int32_t y, int32_t x, int64_t value)
{
    if (y >= 0 && y < lapilli_trace_side && x >= 0 && x < lapilli_trace_side) {
        lapilli_listener(probe, y, x, value);
    }
}
"""
_Listener = ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_int32, ctypes.c_int32, ctypes.c_int64)


class ProtocolError(InputError):
    """An engine broke a rule, such as one of its interface, so that its results cannot be taken."""


@dataclass(frozen=True)
class Drive:
    """How a test bench treats the RTL.

    `stall_in` and `stall_out` are the chances that a side waits on a clock. Each tile is sent as
    `frames` frames, back to back. With `reset`, a frame is first cut short by one. `waveform` is a
    VCD file for the start of the first tile.
    """

    stall_in: float = 0.0
    stall_out: float = 0.0
    frames: int = 1
    reset: bool = False
    seed: int = 1
    waveform: Path | None = None

    def __post_init__(self) -> None:
        if not all(0 <= chance <= 0.99 for chance in (self.stall_in, self.stall_out)):
            raise InputError("a stall is a chance for each clock; give 0 to 0.99")


HARSH = Drive(stall_in=0.15, stall_out=0.2, frames=2, reset=True)


class Engine(ABC):
    """Runs a graph, cutting the input into tiles of at most `tile` pixels, halo aside.

    `unchecked` says what a run of it does not show, where its name would suggest more.
    """

    tile = (256, 1024)
    unchecked: str | None = None

    def __init__(self, graph: Graph) -> None:
        self.graph, self.output_count = graph, len(graph.outputs)

    def run(self, words: Words, parameters: Parameters | None = None) -> Outputs:
        """The output of each cell, for words of (inputs, rows, columns) padded by the halo.

        A monitor's frame is one row, of an interferogram and the state before it.
        """
        if self.graph.pixels:
            self.graph.parameter_values(parameters)
            return self.update(Monitor(self.graph), words.astype(np.int64))
        shape, stride = interior_shape(self.graph, words), self.graph.stride
        words = np.ascontiguousarray(words, input_type(self.graph))
        values = self.graph.parameter_values(parameters)
        outputs = [np.empty(shape, output_type(self.graph, k)) for k in range(self.output_count)]

        # A line need not end with a cell, and an engine built for such lines is given them.
        spare = min(self.tile[1] % self.graph.period, stride - 1)

        def work(tile: Window) -> None:
            rows = slice(tile.top * stride, self.graph.frame(tile.bottom))
            part = words[:, rows, tile.left * stride : self.graph.frame(tile.right) + spare]
            self.run_tile(part, values, [output[tile.slices] for output in outputs])

        self.each_tile(work, shape)
        return dict(zip(self.graph.outputs, outputs, strict=False))

    def update(self, monitor: Monitor, row: Ints) -> Outputs:
        raise UnsupportedError("this engine cannot run a monitor; use numpy, c99, onnx or hls")

    def account(self) -> str:
        """What the engine measured while it ran, if anything."""
        return ""

    def each_tile(self, work: Callable[[Window], None], shape: tuple[int, int]) -> None:
        for tile in tiles(shape, self.tile_counts(shape), self.step):
            work(tile)

    @property
    def step(self) -> int:
        """Tiles start at multiples of this many outputs."""
        return self.graph.period // self.graph.stride

    def tile_counts(self, shape: tuple[int, int]) -> list[int]:
        most = (side // self.graph.period * self.step for side in self.tile)
        return [-(-n // each) for n, each in zip(shape, most, strict=True)]

    @abstractmethod
    def run_tile(self, words: Words, parameters: Parameters, outputs: list[NDArray[Any]]) -> None:
        """Fill `outputs` from one tile."""

    @abstractmethod
    def trace(self, words: Words, parameters: Parameters) -> Trace:
        """The probes on the square of words that gives one output, by their cells in it."""


class NumpyEngine(Engine):
    """The interpreter, which the other engines are held to."""

    def update(self, monitor: Monitor, row: Ints) -> Outputs:
        return monitor.probes(row)

    def run_tile(self, words: Words, parameters: Parameters, outputs: list[NDArray[Any]]) -> None:
        results = interpret(self.graph, words, parameters)
        for output, name in zip(outputs, self.graph.outputs, strict=True):
            output[:] = results[name]

    def trace(self, words: Words, parameters: Parameters) -> Trace:
        values = dict(evaluate(self.graph, words, parameters))
        return {
            name: placed(values[probe.node], self.graph, probe.node)
            for name, probe in self.graph.probes.items()
            if self.graph.nodes[probe.node].op not in ("const", "param")
        }


class AuditedEngine(NumpyEngine):
    """The interpreter, held to what every back end assumes of it. It cuts other tiles too."""

    unchecked = "any firmware; only that values keep their proven ranges, and that tiles agree"

    def each_tile(self, work: Callable[[Window], None], shape: tuple[int, int]) -> None:
        for tile in tiles(shape, [2 + n * self.graph.stride // 200 for n in shape], self.step):
            work(tile)

    def run_tile(self, words: Words, parameters: Parameters, outputs: list[NDArray[Any]]) -> None:
        self._audit(evaluate(self.graph, words, parameters))
        super().run_tile(words, parameters, outputs)

    def update(self, monitor: Monitor, row: Ints) -> Outputs:
        self._audit(enumerate(monitor.values(row)))
        return super().update(monitor, row)

    def _audit(self, values: Iterable[tuple[int, Ints]]) -> None:
        for node, found in ((self.graph.nodes[index], x) for index, x in values):
            if not node.lo <= found.min() <= found.max() <= node.hi:
                raise ProtocolError(f"a {node.op} in {node.stage} leaves {node.lo}..{node.hi}")


def tiles(shape: tuple[int, int], counts: list[int], step: int = 1) -> Iterator[Window]:
    """Cut a rectangle into at most `counts` near-equal parts each way, at multiples of `step`."""
    edges = (
        sorted({min(-(-n // step) * k // parts * step, n) for k in range(parts + 1)})
        for n, parts in zip(shape, counts, strict=True)
    )
    for (top, bottom), (left, right) in product(*map(pairwise, edges)):
        yield Window(top, bottom, left, right)


def traced_side(graph: Graph) -> int:
    """The side of the square of words that is traced."""
    return 2 * graph.halo + graph.period


def placed(values: NDArray[Any], graph: Graph, index: int) -> NDArray[np.int64]:
    """A node's values over its region, in their place on the traced square."""
    region, stride = graph.regions[index], graph.nodes[index].stride or 1
    plane, cells = np.full((traced_side(graph),) * 2, UNKNOWN), graph.period // stride
    part = plane[graph.halo // stride + region.top :, graph.halo // stride + region.left :]
    if values.shape == (region.bottom - region.top + cells, region.right - region.left + cells):
        part[: values.shape[0], : values.shape[1]] = values
    return plane


def listen(library: Path, side: int, run: Callable[[], object]) -> Trace:
    """Collect what a library that was built with `TRACE_SOURCE` reports while `run` runs."""
    planes: Trace = defaultdict(lambda: np.full((side, side), UNKNOWN))

    def record(probe: bytes, y: int, x: int, value: int) -> None:
        planes[probe.decode()][y, x] = value

    loaded, listener = ctypes.CDLL(str(library)), _Listener(record)
    ctypes.c_int32.in_dll(loaded, "lapilli_trace_side").value = side
    address = ctypes.cast(listener, ctypes.c_void_p).value
    ctypes.c_void_p.in_dll(loaded, "lapilli_listener").value = address
    run()
    return dict(planes)


def address(array: NDArray[Any]) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)
