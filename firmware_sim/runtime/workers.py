"""Running many jobs side by side, in processes here or on a Dask cluster."""

import logging
import multiprocessing
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from threading import get_ident
from typing import Any, Generic, TypeVar

from ...edge import InputError
from ...scenes import SceneError
from ...scenes.errors import first_line
from .toolchain import usable_cores

Job = TypeVar("Job")
Result = TypeVar("Result")
Scheduler = str | int | None
"""A number of local processes, or a Dask scheduler's address or file. None is a process a core."""
_CONNECT_SECONDS = 15


@dataclass(frozen=True)
class Outcome(Generic[Result]):
    """What the job at `index` gave, or why it failed; and the level and text of what it logged."""

    index: int
    result: Result | None = None
    error: str | None = None
    notes: tuple[tuple[int, str], ...] = ()


class _Listener(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.notes, self._thread = list[tuple[int, str]](), get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.notes.append((record.levelno, record.getMessage()))


def _attempt(work: Callable[[Job], Result], index: int, job: Job) -> Outcome[Result]:
    logger, listener = logging.getLogger("lapilli"), _Listener()
    logger.setLevel(logging.INFO)
    logger.propagate = False
    logger.addHandler(listener)
    try:
        return Outcome(index, work(job), notes=tuple(listener.notes))
    except (InputError, SceneError) as error:
        return Outcome(index, error=str(error))
    except Exception as error:  # whatever befalls one job, the others go on
        return Outcome(index, error=f"{type(error).__name__}: {first_line(error)}")
    finally:
        logger.removeHandler(listener)


def _share_cores(cores: int) -> None:
    os.environ["LAPILLI_THREADS"] = str(cores)


class Workers:
    """Jobs and their results must be picklable, and every worker must see the same files."""

    def __init__(self, processes: int = 1, cluster: Executor | None = None) -> None:
        self._processes, self._cluster = processes, cluster
        self._pool: Executor | None = None

    def run(self, work: Callable[[Job], Result], jobs: Sequence[Job]) -> Iterator[Outcome[Result]]:
        """Yield each job's outcome as it comes."""
        lost = yield from self._round(work, dict(enumerate(jobs)))
        # A process that dies takes its whole pool along, so each job gets one more try alone.
        for index in lost:
            if (yield from self._round(work, {index: jobs[index]})):
                yield Outcome(index, error="its process died; it may need more memory")

    def _round(
        self, work: Callable[[Job], Result], jobs: dict[int, Job]
    ) -> Generator[Outcome[Result], None, list[int]]:
        """Returns the jobs that were lost with their pool."""
        if jobs and not (self._cluster or self._pool):
            cores = max(usable_cores() // min(self._processes, len(jobs)), 1)
            spawn = multiprocessing.get_context("spawn")  # OpenMP and GDAL do not survive a fork
            self._pool = ProcessPoolExecutor(self._processes, spawn, _share_cores, (cores,))
        pool, lost = self._cluster or self._pool, []
        futures = {pool.submit(partial(_attempt, work), k, jobs[k]): k for k in jobs if pool}
        for future in as_completed(futures):
            if isinstance(error := future.exception(), BrokenExecutor):
                lost.append(futures[future])
            else:
                yield (
                    Outcome(futures[future], error=first_line(error)) if error else future.result()
                )
        if lost:
            self.close()
        return sorted(lost)

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
        self._pool = None


@contextmanager
def open_workers(scheduler: Scheduler = None) -> Iterator[Workers]:
    text = str(usable_cores() if scheduler in (None, "local") else scheduler).strip()
    if text.lstrip("-").isdecimal():
        if not 0 < int(text) <= 1024:
            raise InputError(f"--scheduler {text} will not do; give 1 to 1024 processes")
        workers = Workers(int(text))
        try:
            yield workers
        finally:
            workers.close()
        return
    with _connected(text) as client:
        yield Workers(cluster=client.get_executor(pure=False))


def _connected(address: str) -> Any:
    filed = address.lower().endswith(".json")
    if not (Path(address).is_file() if filed else ":" in address):
        raise InputError(
            f"--scheduler {address} will not do; give a number of processes, "
            "a Dask address such as tcp://HOST:8786, or its scheduler file"
        )
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("a cluster needs Dask; run `pip install 'lapilli[cluster]'`") from error
    where: dict[str, Any] = {"scheduler_file" if filed else "address": address}
    try:
        return Client(**where, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({first_line(error)}); start one there"
        ) from error
