"""The fast simulator: vectorised C from the graph, compiled once and threaded over tiles."""

import ctypes
import re
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...edge.graph import Graph
from ...edge.interpreter import Words, interior_shape
from ...export.c.simd import simulator_source, tile_columns, walked_ensembles
from ...export.integers import input_type, output_type
from ...scenes.grid import Window
from ..runtime.toolchain import generator_version, shared_library, usable_cores
from .base import TRACE_SOURCE, Engine, Outputs, Parameters, Trace, address, listen, tiles

_FLAGS = (
    *("-O2", "-ftree-vectorize", "-fno-strict-aliasing", "-w"),
    # Lanes beyond the end of a row hold anything, so signed overflow there has to be harmless.
    "-fwrapv",
    # GCC 12 can mistake its own rewritten addresses for null, and then drop the whole loop.
    "-fno-delete-null-pointer-checks",
)
_ALIGNMENT = 64
_NARROWEST_TILE, _FRAMES_AHEAD = 384, 2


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
            self._local.state = self._new_state()
        self._compute(self._local.state, words, 0, parameters, outputs)

    def run_down(self, frames: Iterable[Words], parameters: Parameters) -> Iterator[Outputs]:
        """As `run` on each frame, where each one's outputs lie just below those of the last.

        Each tile keeps its rows from frame to frame, so no halo is computed twice. The threads work
        a few frames ahead, while the caller's own makes the frames and takes the outputs.
        """
        graph, values, done = self.graph, self.graph.parameter_values(parameters), 0
        states: dict[int, NDArray[np.uint8]] = defaultdict(self._new_state)
        running: deque[tuple[Outputs, list[Future[None]]]] = deque()

        def after(earlier: Future[None] | None, *arguments: Any) -> None:
            if earlier:
                earlier.result()  # it left the queue first, so it is running or has ended
            self._compute(*arguments)

        def oldest() -> Outputs:
            outputs, tasks = running.popleft()
            for task in tasks:
                task.result()
            return outputs

        pool = ThreadPoolExecutor(self.threads)
        try:
            for frame in frames:
                shape = interior_shape(graph, frame)
                words, tasks = np.ascontiguousarray(frame, input_type(graph)), []
                outputs = [np.empty(shape, output_type(graph, k)) for k in range(self.output_count)]
                shared = min(self.threads, shape[1] * graph.stride // _NARROWEST_TILE)
                across = max(self.tile_counts(shape)[1], shared)
                for k, tile in enumerate(tiles(shape, [1, across], self.step)):
                    part = words[:, :, tile.left * graph.stride : graph.frame(tile.right)]
                    work = states[k], part, done, values, [x[tile.slices] for x in outputs]
                    tasks.append(pool.submit(after, running[-1][1][k] if running else None, *work))
                running.append((dict(zip(graph.outputs, outputs, strict=False)), tasks))
                done += shape[0] * graph.stride
                if len(running) > _FRAMES_AHEAD:
                    yield oldest()
            while running:
                yield oldest()
        finally:
            pool.shutdown(cancel_futures=True)

    def _new_state(self) -> NDArray[np.uint8]:
        space = np.zeros(self._library.lapilli_state_size() + _ALIGNMENT, np.uint8)
        return space[-space.ctypes.data % _ALIGNMENT :]

    def _compute(
        self,
        state: NDArray[np.uint8],
        words: Words,
        done: int,
        parameters: Parameters,
        outputs: list[NDArray[Any]],
    ) -> None:
        values = np.array(list(parameters.values()), np.int64)
        self._library.lapilli_tile(
            address(state),
            address(words),
            *(ctypes.c_ssize_t(stride // words.itemsize) for stride in words.strides[:2]),
            *words.shape[1:],
            done,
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
