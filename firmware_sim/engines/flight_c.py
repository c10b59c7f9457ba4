"""The `c99` engine: the exported flight C."""

import ctypes
from collections.abc import Sequence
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
from .base import TRACE_SOURCE, Outputs, Parameters, ProtocolError, address
from .compiled import CompiledEngine, Swap

_C_DRIVER = """
#include "lapilli.h"
static lapilli_state state;
#ifdef LAPILLI_BUILD
static lapilli_banks banks;
#define lapilli_start(s, width, parameters) lapilli_start_frame(s, &banks, width, parameters)
void lapilli_restart(void)
{
    lapilli_banks_start(&banks);
}
/* Whatever became of the packets, it asks for the switch, as a careless operator might. */
int lapilli_send(const uint8_t *bytes, uint32_t count)
{
    for (uint32_t k = 0, length; k + 6 <= count; k += length) {
        length = 256u * bytes[k + 4] + bytes[k + 5] + 7u;
        (void)lapilli_receive(&banks, bytes + k, length < count - k ? length : count - k);
    }
    return lapilli_switch(&banks, banks.upload.model) == LAPILLI_OK;
}
uint32_t lapilli_last_model(void)
{
    return lapilli_model(&state);
}
#endif
int lapilli_frame(const lapilli_word *words, int32_t lines, int32_t width,
                  const int32_t *parameters, lapilli_result *out)
{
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
        if self.upload:
            self.library.lapilli_restart()
            if not self._send(b"".join(self.upload.packets())):
                raise ProtocolError("the upload was refused")
        own = self.upload and parameters == self.graph.parameter_values()
        result = self._frame(words, None if own else parameters)
        for k, output in enumerate(outputs):
            output[:] = result[:, k]

    def swaps(self, words: Words, uploads: Sequence[bytes]) -> list[Swap]:
        self.library.lapilli_restart()
        self.library.lapilli_last_model.restype = ctypes.c_uint32
        return [
            Swap(
                self._send(upload),
                self._frame(words, None)[:, 0],
                self.library.lapilli_last_model(),
            )
            for upload in uploads
        ]

    def _send(self, upload: bytes) -> bool:
        return bool(self.library.lapilli_send(upload, len(upload)))

    def _frame(self, words: Words, parameters: Parameters | None) -> NDArray[Any]:
        """With no `parameters`, those of the bank."""
        words, (rows, columns) = (
            np.ascontiguousarray(words),
            map(self.graph.interior, words.shape[1:]),
        )
        result = np.zeros((rows, len(self.graph.outputs), columns), result_type(self.graph))
        values = np.array([*(parameters or {}).values(), 0], np.int32)
        given = None if parameters is None else address(values)
        frame = address(words), *words.shape[1:], given, address(result)
        if status := self.library.lapilli_frame(*frame):
            raise BuildError(f"{self.folder}: lapilli_start gave status {status}; export again")
        return result

    def update(self, monitor: Monitor, row: Ints) -> Outputs:
        words = row[monitor.taken["word"]].astype(np.uint16)
        given = np.r_[np.zeros(len(monitor.results)), row[-monitor.state_size :]].astype(np.int32)
        state = given[len(monitor.results) :]
        self.library.lapilli_update(
            address(state), address(words), *row[:2].tolist(), address(given)
        )
        return {name: given[place] for name, place in monitor.given.items()}
