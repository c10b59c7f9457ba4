"""The `c99` engine: the exported flight C."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...edge import Graph
from ...edge.interpreter import Words
from ...edge.monitor import Monitor
from ...edge.ops import Ints
from ...export import Export
from ...export.integers import result_type
from ..runtime.toolchain import BuildError, c_compiler, run_tool
from .base import TRACE_SOURCE, Outputs, Parameters, address
from .compiled import CompiledEngine

_C_DRIVER = """
#include "lapilli.h"
int lapilli_frame(const lapilli_word *words, int32_t lines, int32_t width,
                  const int32_t *parameters, lapilli_result *out)
{
    static lapilli_state state;
    const int32_t cells = (width - 2 * LAPILLI_HALO) / POOL;
    const int status = lapilli_start(&state, width, parameters);
    for (int64_t y = 0; y < lines && status == LAPILLI_OK; ++y) {
        const lapilli_word *rows[LAPILLI_INPUTS];
        for (int64_t band = 0; band < LAPILLI_INPUTS; ++band) {
            rows[band] = words + (band * lines + y) * width;
        }
        out += lapilli_push_row(&state, rows, out) * LAPILLI_OUTPUTS * cells;
    }
    return status;
}
"""


class FlightCEngine(CompiledEngine):
    """The portable C, fed a row at a time."""

    target = "c"

    def __init__(self, graph: Graph, export: Export, *, traced: bool = False) -> None:
        super().__init__(graph, export, traced=traced)
        self.tile = (4096, export.width - 2 * graph.halo)

    def tools(self) -> list[str]:
        return [*c_compiler(), _C_DRIVER]

    def build(self, folder: Path) -> Path:
        driver = "" if self.graph.pixels else _C_DRIVER.replace("POOL", str(self.graph.stride))
        (folder / "driver.c").write_text(driver + TRACE_SOURCE, encoding="utf-8")
        flags = ["-std=c99", "-O2", "-shared", "-fPIC", *["-DLAPILLI_TRACE"] * self.traced]
        command = [*c_compiler(), *flags, "lapilli.c", "driver.c", "-o", "flight.so"]
        run_tool(command, folder, str(self.folder))
        return folder / "flight.so"

    def run_tile(self, words: Words, parameters: Parameters, outputs: list[NDArray[Any]]) -> None:
        words, (rows, columns) = np.ascontiguousarray(words), outputs[0].shape
        result = np.zeros((rows, len(outputs), columns), result_type(self.graph))
        values = np.array([*parameters.values(), 0], np.int32)
        frame = address(words), *words.shape[1:], address(values), address(result)
        if status := self.library.lapilli_frame(*frame):
            raise BuildError(f"{self.folder}: lapilli_start gave status {status}; export again")
        for k, output in enumerate(outputs):
            output[:] = result[:, k]

    def update(self, monitor: Monitor, row: Ints) -> Outputs:
        words = row[monitor.taken["word"]].astype(np.uint16)
        given = np.r_[np.zeros(len(monitor.results)), row[-monitor.state_size :]].astype(np.int32)
        state = given[len(monitor.results) :]
        self.library.lapilli_update(
            address(state), address(words), *row[:2].tolist(), address(given)
        )
        return {name: given[place] for name, place in monitor.given.items()}
