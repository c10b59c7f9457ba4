"""The fast simulator: vectorised C from the graph, compiled once and threaded over tiles."""

import ctypes
import re
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...edge.graph import Graph
from ...edge.interpreter import Words
from ...export.c.simd import simulator_source, tile_columns, walked_ensembles
from ...scenes.grid import Window
from ..runtime.toolchain import generator_version, shared_library, usable_cores
from .base import TRACE_SOURCE, Engine, Parameters, Trace, address, listen, tiles

_FLAGS = (
    *("-O2", "-ftree-vectorize", "-fno-strict-aliasing", "-w"),
    # Lanes beyond the end of a row hold anything, so signed overflow there has to be harmless.
    "-fwrapv",
    # GCC 12 can mistake its own rewritten addresses for null, and then drop the whole loop.
    "-fno-delete-null-pointer-checks",
)
_ALIGNMENT = 64


class FastEngine(Engine):
    """`flags` replace the compiler flags that choose the instruction set."""

    def __init__(
        self,
        graph: Graph,
        threads: int | None = None,
        flags: tuple[str, ...] | None = None,
        *,
        traced: bool = False,
    ) -> None:
        super().__init__(graph)
        self.threads, self.tile = threads or usable_cores(), (2**30, tile_columns(graph))
        self._flags = instruction_set() if flags is None else flags
        self._path = _compiled(graph, self._flags, traced)
        self._library = ctypes.CDLL(str(self._path))
        self._library.lapilli_state_size.restype = ctypes.c_size_t
        self._local = threading.local()
        self._arrays = [
            (trees.roots, np.column_stack([trees.feature, trees.value, trees.child]))
            for trees in walked_ensembles(graph)
        ]
        self._forests = np.array(
            [(len(roots), roots.ctypes.data, nodes.ctypes.data) for roots, nodes in self._arrays],
            [("trees", np.int64), ("roots", np.uintp), ("nodes", np.uintp)],
        )

    def each_tile(self, work: Callable[[Window], None], shape: tuple[int, int]) -> None:
        across = self.tile_counts(shape)[1]
        # Tiles run the full height, since a cut repeats the halo; rows are cut only to share work.
        uneven = across % self.threads and across < 4 * self.threads
        down = min(self.threads, shape[0]) if uneven else 1
        parts = list(tiles(shape, [down, across], self.step))
        if self.threads == 1 or len(parts) == 1:
            for part in parts:
                work(part)
            return
        with ThreadPoolExecutor(self.threads) as pool:
            list(pool.map(work, parts))

    def run_tile(self, words: Words, parameters: Parameters, outputs: list[NDArray[Any]]) -> None:
        if not hasattr(self._local, "state"):
            space = np.zeros(self._library.lapilli_state_size() + _ALIGNMENT, np.uint8)
            self._local.state = space[-space.ctypes.data % _ALIGNMENT :]
        values = np.array(list(parameters.values()), np.int64)
        self._library.lapilli_tile(
            address(self._local.state),
            address(words),
            *(ctypes.c_ssize_t(stride // words.itemsize) for stride in words.strides[:2]),
            *words.shape[1:],
            (ctypes.c_void_p * len(outputs))(*map(address, outputs)),
            ctypes.c_ssize_t(outputs[0].strides[0] // outputs[0].itemsize),
            address(values),
            address(self._forests),
        )

    def trace(self, words: Words, parameters: Parameters) -> Trace:
        twin = FastEngine(self.graph, 1, self._flags, traced=True)
        return listen(twin._path, words.shape[1], lambda: twin.run(words, parameters))


@cache
def instruction_set() -> tuple[str, ...]:
    """AVX2 where the processor has it; otherwise the 16-byte vectors that all 64-bit ones have."""
    try:
        has_avx2 = re.search(r"\bavx2\b", Path("/proc/cpuinfo").read_text(encoding="utf-8"))
    except OSError:
        return ()
    return ("-mavx2",) if has_avx2 else ()


def _compiled(graph: Graph, flags: tuple[str, ...], traced: bool) -> Path:
    key = graph.checksum + generator_version() + repr(dict(graph.probes)) * traced
    options = [*_FLAGS, *flags, *["-DLAPILLI_TRACE"] * traced]
    return shared_library(
        "simulator", lambda: simulator_source(graph) + TRACE_SOURCE * traced, options, key
    )
