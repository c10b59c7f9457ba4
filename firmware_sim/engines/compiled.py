"""Engines that build exported files, exactly as they lie on disk."""

import ctypes
import shutil
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ...edge.graph import Graph
from ...edge.interpreter import Words
from ...export import Export
from ...export.job import UnsupportedError
from ...export.reload.upload import Upload
from ..runtime.toolchain import cached, digest
from .base import Engine, Parameters, Trace, listen


class Swap(NamedTuple):
    """Whether the firmware agreed to switch after an upload; then the next frame, and its model."""

    agreed: bool
    classes: NDArray[Any]
    model: int


class CompiledEngine(Engine):
    """An export that is built in a copy of its folder. `upload` is what it is to be sent first."""

    target: str
    upload: Upload | None = None

    def __init__(self, graph: Graph, export: Export, *, traced: bool = False) -> None:
        super().__init__(graph)
        self.export, self.traced, self.folder = export, traced, export.folder / self.target
        key = digest([self.target, str(traced), *self.tools(), *self.sources()])
        self.path = cached(f"{self.target}-{key}", self._build_copy)

    @cached_property
    def library(self) -> ctypes.CDLL:
        return ctypes.CDLL(str(self.path))

    def sources(self) -> list[Path]:
        suffixes = (".c", ".cpp", ".h", ".sh", ".v", ".vlt")
        return sorted(path for path in self.folder.rglob("*") if path.suffix in suffixes)

    @abstractmethod
    def tools(self) -> list[str]:
        """Check that the tools are there, and return whatever else decides the build."""

    @abstractmethod
    def build(self, folder: Path) -> Path:
        """Build it in `folder` and return its path."""

    def swaps(self, words: Words, uploads: Sequence[bytes]) -> list[Swap]:
        """Send a reloadable build each upload in turn, sound or not, and run a frame after each."""
        raise UnsupportedError("this engine takes no uploads; use c99 or rtl")

    def _build_copy(self, scratch: Path) -> Path:
        return self.build(Path(shutil.copytree(self.folder, scratch / self.target)))

    def trace(self, words: Words, parameters: Parameters) -> Trace:
        twin = type(self)(self.graph, self.export, traced=True)
        return listen(twin.path, words.shape[1], lambda: twin.run(words, parameters))
