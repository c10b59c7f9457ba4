"""The `hls` engine: the exported hls4ml project, in C simulation."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...edge import Graph
from ...edge.interpreter import Words
from ...edge.monitor import Monitor
from ...edge.ops import Ints
from ...export import Export
from ...export.hls.monitor import dot_products
from ...export.hls.project import LIBRARY, PROJECT
from ..runtime.toolchain import require, run_tool
from .base import TRACE_SOURCE, Outputs, Parameters, address
from .compiled import CompiledEngine


class HlsEngine(CompiledEngine):
    """hls4ml's C simulation: its own `build_lib.sh`, called through its own bridge."""

    target = "hls"

    def __init__(self, graph: Graph, export: Export, *, traced: bool = False) -> None:
        super().__init__(graph, export, traced=traced)
        self.tile = (export.lines - 2 * graph.halo, export.width - 2 * graph.halo)
        if graph.pixels:
            self.unchecked = "the rest of the update; HLS has only the projection onto the sources"

    def tools(self) -> list[str]:
        require("g++", "hls4ml's C simulation")
        return []

    def build(self, folder: Path) -> Path:
        if self.traced:
            top = folder / "firmware" / f"{PROJECT}.cpp"
            text = top.read_text(encoding="utf-8")
            top.write_text(f"#define LAPILLI_TRACE\n{text}\n{TRACE_SOURCE}", encoding="utf-8")
        run_tool(["bash", "build_lib.sh"], folder, str(self.folder))
        return folder / LIBRARY

    def run_tile(self, words: Words, parameters: Parameters, outputs: list[NDArray[Any]]) -> None:
        frame, (rows, columns) = (self.export.lines, self.export.width), outputs[0].shape
        spare = [(0, 0), *((0, n - have) for n, have in zip(frame, words.shape[1:], strict=True))]
        pixels = np.ascontiguousarray(np.moveaxis(np.pad(words, spare, "edge"), 0, -1), np.float64)
        control = np.array([self.export.lines, *parameters.values()], np.float64)
        result = np.zeros((*map(self.graph.interior, frame), len(outputs)))
        self.library[f"{PROJECT}_double"](address(pixels), address(control), address(result))
        for k, output in enumerate(outputs):
            output[:] = result[:rows, :columns, k]

    def update(self, monitor: Monitor, row: Ints) -> Outputs:
        """The project gives the dot products, and the interpreter all the rest."""
        filled, dots = monitor.probes(row)["filled"].astype(np.float64), dot_products(self.graph)
        self.library[f"{PROJECT}_double"](address(filled), address(sums := np.zeros(len(dots))))
        return monitor.probes(row, dict(zip(dots, sums.astype(np.int64)[:, None], strict=True)))
