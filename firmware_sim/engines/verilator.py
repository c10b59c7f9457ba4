"""The `rtl` engine: the exported Verilog and its test bench, under Verilator."""

import re
import shlex
import shutil
import subprocess
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...edge.graph import Graph
from ...edge.interpreter import Words
from ...export import Export
from ...export.job import CLOCK_NS, shortest_line
from ...export.rtl.pipeline import AHEAD, Pipeline
from ...scenes.files.atomic import staged_file
from ...scenes.grid import Window
from ..runtime.toolchain import MissingToolError, require, run_tool
from .base import Drive, Outputs, Parameters, ProtocolError, Trace, placed
from .compiled import CompiledEngine, Swap

_WAVE_LINES, _WAVE_COLUMNS = 3, 32


def verilator() -> str:
    if found := shutil.which("verilator"):
        return found
    raise MissingToolError(
        "the rtl engine needs Verilator 5, which was not found; install verilator "
        "with apt, Homebrew or conda-forge"
    )


class RtlEngine(CompiledEngine):
    """`counts` holds the clocks that were counted; its latency is that of the first tile."""

    target = "rtl"

    def __init__(
        self, graph: Graph, export: Export, drive: Drive | None = None, *, traced: bool = False
    ) -> None:
        super().__init__(graph, export, traced=traced)
        self.drive, self.counts = drive or Drive(), Counter[str]()
        self.tile = (2**20, export.width - 2 * graph.halo)
        self.output_count = len(graph.outputs) if graph.patch else 1
        others = ", ".join(graph.outputs[self.output_count :])
        self.unchecked = f"{others}; the core gives only its first output" if others else None

    def tools(self) -> list[str]:
        for tool in ("make", "g++"):
            require(tool, "the rtl engine")
        return [verilator()]

    def build(self, folder: Path) -> Path:
        program = "run_wave" if self.traced else "run_bench"
        options = [f"VERILATOR={shlex.quote(verilator())}", *["OPTIMISE=-O0"] * self.traced]
        run_tool(["make", program, *options], folder, str(self.folder))
        return folder / program

    def run(self, words: Words, parameters: Parameters | None = None) -> Outputs:
        if self.drive.waveform and not self.counts:
            rows, columns = map(self.graph.frame, (_WAVE_LINES, _WAVE_COLUMNS))
            corner = words[:, :rows, : min(columns, self.export.width)]
            with staged_file(self.drive.waveform) as draft:
                self._wave(corner, self.graph.parameter_values(parameters), self.drive, draft)
        return super().run(words, parameters)

    def each_tile(self, work: Callable[[Window], None], shape: tuple[int, int]) -> None:
        """Full-width strips, as on board, and then what is left."""
        cells = self.tile[1] // self.graph.period * self.step
        for left in range(0, shape[1], cells):
            work(Window(0, shape[0], left, min(left + cells, shape[1])))

    def run_tile(self, words: Words, parameters: Parameters, outputs: list[NDArray[Any]]) -> None:
        frames, counts = self._bench(words, parameters, self.drive)
        if len(differs := np.argwhere(frames != frames[0])):
            frame, row, column, _ = differs[0]
            raise ProtocolError(
                f"frame {frame + 1} differs from the first at row {row}, column {column}"
            )
        for k, output in enumerate(outputs):
            output[:] = frames[0, :, : output.shape[1], k]
        if self.upload and counts.pop("model") != self.upload.model:
            raise ProtocolError("the results name another model than the one that was loaded")
        first = {"latency_cycles": counts.pop("latency_cycles"), "line": words.shape[2]}
        self.counts.update(counts if self.counts else counts | first)

    def swaps(self, words: Words, uploads: Sequence[bytes], suffix: str = "") -> list[Swap]:
        """Each upload comes in the middle of a frame, which must end as it began.

        With the `suffix` ".words", they are a bank's words, which only the core can check.
        """
        with tempfile.TemporaryDirectory(prefix="lapilli-") as scratch:
            np.save(Path(scratch, "input.npy"), np.ascontiguousarray(words))
            names = [f"{k}{suffix}" for k in range(len(uploads))]
            for name, upload in zip(names, uploads, strict=True):
                Path(scratch, name).write_bytes(upload)
            options = f"frames={len(names) + 1}", f"uploads={','.join(names)}", "stall_out=20"
            said = self.ask(Path(scratch), *options, "results=results.bin")
            frames = np.fromfile(Path(scratch, "results.bin"), np.int64)
        frames = frames.reshape(len(names) + 1, *map(self.graph.interior, words.shape[1:]), -1)
        agreed, models = (re.findall(rf"{key}=(\d+)", said) for key in ("switched", "model"))
        return [
            Swap(answer == "1", frame[..., 0], int(model))
            for answer, frame, model in zip(agreed, frames[1:], models[1:], strict=True)
        ]

    def account(self) -> str:
        counts = self.counts
        return (
            f"the core took {counts['words']:,} words in {counts['input_cycles']:,} cycles, "
            f"{counts['words'] / counts['input_cycles']:.3f} a clock; the first class came "
            f"{counts['latency_cycles']:,} cycles after the first word of a "
            f"{counts['line']:,}-word line"
        )

    def _bench(
        self, words: Words, parameters: Parameters, drive: Drive, *extra: str
    ) -> tuple[NDArray[np.int64], dict[str, int]]:
        graph, short = self.graph, max(shortest_line(self.graph) - words.shape[2], 0)
        words = np.pad(words, [(0, 0), (0, 0), (0, short)], "edge")
        midway = int((graph.patch / 2 or graph.frame(1) + 1.5) * words.shape[2])
        loaded = graph.parameter_values() if self.upload else {}
        options = {
            "stall_in": round(100 * drive.stall_in),
            "stall_out": round(100 * drive.stall_out),
            "frames": drive.frames,
            # Results are already coming out when the reset falls, in the middle of a line.
            "reset_at": midway * drive.reset,
            "seed": drive.seed,
            "results": "results.bin",
            **{
                f"p{k}": x
                for k, (name, x) in enumerate(parameters.items())
                if x != loaded.get(name)
            },
            **({"load": "upload.bin"} if self.upload else {}),
        }
        with tempfile.TemporaryDirectory(prefix="lapilli-") as scratch:
            np.save(Path(scratch, "input.npy"), np.ascontiguousarray(words))
            if self.upload:
                Path(scratch, "upload.bin").write_bytes(b"".join(self.upload.packets()))
            arguments = [*(f"{name}={value}" for name, value in options.items()), *extra]
            said = self.ask(Path(scratch), *arguments)
            results = np.fromfile(Path(scratch, "results.bin"), np.int64)
        counts = {name: int(value) for name, value in re.findall(r"(\w+)=(\d+)", said)}
        return results.reshape(
            drive.frames, -1, graph.interior(words.shape[2]), self.output_count
        ), counts

    def ask(self, vectors: Path, *options: str) -> str:
        """Run the test bench in a folder of vectors."""
        command = [str(self.path), ".", *options]
        done = subprocess.run(command, cwd=vectors, capture_output=True, text=True, check=False)
        if done.returncode:
            raise ProtocolError((done.stdout + done.stderr).strip().rpartition("FAIL: ")[2])
        return done.stdout

    def _wave(self, words: Words, parameters: Parameters, drive: Drive, path: Path) -> None:
        twin = RtlEngine(self.graph, self.export, traced=True)
        twin._bench(words, parameters, drive, f"wave={path.absolute()}")

    def trace(self, words: Words, parameters: Parameters) -> Trace:
        """Read the probes off a waveform, at the steps that the schedule gives."""
        schedule = Pipeline(self.graph).schedule
        graph, trace = schedule.graph, {}
        steps = {name: p.node for name, p in graph.probes.items() if p.node in schedule.steps}
        suffixes = {stride: str(stride) * (stride > 1) for stride in graph.strides}
        marks = {mark + end for end in suffixes.values() for mark in ("step", "run", "column")}
        with tempfile.TemporaryDirectory(prefix="lapilli-") as scratch:
            self._wave(words, parameters, Drive(), path := Path(scratch, "trace.vcd"))
            series = _sampled(path, {*marks, *map(schedule.names.get, steps.values())})
        for name, index in steps.items():
            if schedule.names[index] in series:
                region, node, halo = graph.regions[index], graph.nodes[index], schedule.halo(index)
                step, run, column = (
                    series[m + suffixes[node.stride]] for m in ("step", "run", "column")
                )
                clocks = np.flatnonzero(step[2:]) + 2  # before the reset, anything is there
                lines = np.flatnonzero(run[clocks] & (column[clocks] == 0)) + AHEAD
                more = graph.period // node.stride
                y, x = np.ogrid[
                    region.top : region.bottom + more, region.left : region.right + more
                ]
                starts = lines.take(y + halo + schedule.row_lags[index], mode="clip")
                at = clocks.take(starts + x + halo + schedule.column_lags[index], mode="clip")
                sign = (node.lo < 0) << node.bits - 1
                trace[name] = placed(
                    (series[schedule.names[index]][at] ^ sign) - sign, graph, index
                )
        return trace


def _sampled(path: Path, names: set[Any]) -> dict[str, NDArray[np.int64]]:
    """The named signals of a VCD file, as they stand before each rising edge."""
    codes: dict[str, str] = {}
    now: dict[str, int] = {}
    rows = []
    for line in _lines(path):
        words = line.split()
        if words[0] == "$var" and words[4] in names:
            codes.setdefault(words[4], words[3])
            now[words[3]] = 0
        elif line[0] == "#" and int(line[1:]) // (500 * CLOCK_NS) % 2:
            rows.append([now[code] for code in codes.values()])
        elif line[0] in "b01" and (code := words[1] if line[0] == "b" else words[0][1:]) in now:
            now[code] = int(words[0][1:] if line[0] == "b" else line[0], 2)
    return dict(zip(codes, np.array(rows).T, strict=True))


def _lines(path: Path) -> Iterator[str]:
    with path.open(encoding="ascii") as stream:
        yield from filter(str.strip, stream)
