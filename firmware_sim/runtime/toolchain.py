"""Outside tools: finding them, running them, and caching what they build."""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from ... import edge, export
from ...edge import InputError
from ...scenes.files.limits import usable_cores as usable_cores


class MissingToolError(InputError):
    """A tool is not installed. The message says how to get it."""


class BuildError(InputError):
    """A tool refused an artefact."""


def c_compiler() -> list[str]:
    """The command in `CC`, or else the first usual compiler on the path."""
    chosen = shlex.split(os.environ.get("CC", ""))
    for command in [chosen] if chosen else [["gcc"], ["cc"], ["clang"]]:
        if shutil.which(command[0]):
            return command
    raise MissingToolError("no C compiler was found; install gcc or clang, or set CC")


def require(tool: str, purpose: str) -> None:
    if not shutil.which(tool):
        raise MissingToolError(f"{purpose} needs {tool}, which was not found; install {tool}")


def run_tool(command: Sequence[str | Path], folder: Path, subject: str) -> str:
    """Run a command in `folder` and return its output. A failure is reported against `subject`."""
    done = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, errors="replace", check=False
    )
    if done.returncode:
        lines = (done.stderr + done.stdout).splitlines() or [f"exit status {done.returncode}"]
        cause = next((line for line in lines if "error" in line.lower()), lines[-1])
        raise BuildError(
            f"{subject}: the build failed ({cause.strip()[:200]}); check the tool, or export again"
        )
    return done.stdout


def digest(parts: Iterable[str | Path]) -> str:
    """A cache key from texts and the contents of files."""
    key = hashlib.sha256()
    for part in parts:
        content = part.read_bytes() if isinstance(part, Path) else part.encode()
        key.update(hashlib.sha256(content).digest())
    return key.hexdigest()[:32]


@cache
def generator_version() -> str:
    """Changes whenever the code that writes C or Verilog does, so a stale build is never used."""
    folders = (Path(package.__file__ or "").parent for package in (edge, export))
    return digest(sorted(p for f in folders for p in f.rglob("*") if p.suffix in (".py", ".j2")))


def cached(name: str, build: Callable[[Path], Path]) -> Path:
    """The cache's file `name`. If it is missing, `build(scratch)` makes it and returns its path."""
    folder = cache_folder()
    target = folder / name
    if not target.exists():
        with tempfile.TemporaryDirectory(prefix="build-", dir=folder) as scratch:
            build(Path(scratch)).replace(target)
    return target


def cache_folder() -> Path:
    """`LAPILLI_CACHE`, or the user's cache folder; a temporary one if that cannot be written."""
    try:
        usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "lapilli"
        folder = Path(os.environ.get("LAPILLI_CACHE") or usual).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    except (OSError, RuntimeError):
        pass
    return Path(_fallback().name)


@cache
def _fallback() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="lapilli-cache-")


def onnx_session(content: bytes, threads: int = 1) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = threads, 4
    return onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])


def shared_library(name: str, source: Callable[[], str], flags: Sequence[str], key: str) -> Path:
    """C, compiled once. `key` stands for the source, which may be slow to write."""
    command = [*c_compiler(), *flags, "-shared", "-fPIC"]

    def build(scratch: Path) -> Path:
        (scratch / "source.c").write_text(source(), encoding="utf-8")
        run_tool([*command, "source.c", "-o", "library.so"], scratch, f"the {name}")
        return scratch / "library.so"

    return cached(f"{name}-{digest([key, platform.machine(), *command])}.so", build)
