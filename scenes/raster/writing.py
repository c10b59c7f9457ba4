"""Writing class maps and stacks of float bands, as GeoTIFFs on a scene's grid."""

import io
import json
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..files.atomic import staged_file
from ..files.limits import usable_cores
from ..grid import Grid, Window
from .datasets import LARGE, open_dataset
from .maps import UNLABELLED, class_colour

BLOCK_ROWS = 16
"""A large map is compressed as it comes if its strips are multiples of this; otherwise later."""
_GEOTIFF = {"driver": "GTiff", "compress": "deflate", "bigtiff": "if_safer"}


class _Disk:
    """Opens files for GDAL and keeps their errors, which GDAL would only print."""

    def __init__(self) -> None:
        self.errors: list[BaseException] = []

    def open(self, path: str, mode: str = "rb") -> io.FileIO:
        errors = self.errors

        class File(io.FileIO):
            def write(self, data: Any) -> int:
                rest = whole = memoryview(data).cast("B")
                try:
                    while rest and not errors:
                        rest = rest[super().write(rest) :]
                except OSError as error:
                    errors.append(error)
                return len(whole)

            def close(self) -> None:
                try:
                    super().close()
                except OSError as error:
                    errors.append(error)

        return File(path, mode.replace("t", ""))

    @contextmanager
    def keeping_interrupts(self) -> Iterator[None]:
        """Ctrl-C within one of GDAL's calls to Python would be lost, and a write with it."""
        usual = signal.getsignal(signal.SIGINT)
        if not callable(usual) or threading.current_thread() is not threading.main_thread():
            yield
            return

        def interrupt(number: int, frame: Any) -> None:
            try:
                usual(number, frame)
            except BaseException as error:
                self.errors.append(error)
                raise

        signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)

    def check(self) -> None:
        if self.errors:
            raise self.errors[0]


@contextmanager
def _geotiff(path: Path, profile: Mapping[str, Any]) -> Iterator[tuple[Any, _Disk]]:
    disk = _Disk()
    with staged_file(path, ".tif") as draft, disk.keeping_interrupts():
        try:
            with open_dataset(draft, "w", opener=disk.open, **profile) as dataset:
                yield dataset, disk
        finally:
            disk.check()


def write_class_map(
    path: Path,
    grid: Grid,
    classes: Sequence[str],
    strips: Iterable[tuple[Window, NDArray[np.uint8]]],
    tags: Mapping[str, str] | None = None,
) -> None:
    """Write class indices, with 255 for no data, a colour table and the class names."""
    profile = {**_GEOTIFF, **grid.profile, "count": 1, "dtype": "uint8", "nodata": UNLABELLED}
    if grid.rows * grid.columns > LARGE:
        profile |= {"blockysize": BLOCK_ROWS, "num_threads": usable_cores()}
    with _geotiff(path, profile) as (dataset, disk):
        dataset.write_colormap(1, {i: (*class_colour(i), 255) for i in range(len(classes))})
        dataset.set_band_description(1, "class")
        dataset.update_tags(CLASSES=json.dumps(list(classes), ensure_ascii=False), **(tags or {}))
        dataset.update_tags(1, **{f"CLASS_{i}": name for i, name in enumerate(classes)})
        for window, values in strips:
            dataset.write(values, 1, window=window.ranges)
            disk.check()


def write_stack(
    path: Path,
    grid: Grid,
    names: Sequence[str],
    strips: Iterable[tuple[Window, NDArray[Any]]],
    tags: Mapping[str, str] | None = None,
    *,
    tiled: bool = False,
) -> None:
    """Write named float32 bands, with NaN for no data."""
    bands = {"count": len(names), "dtype": "float32", "nodata": np.nan, "interleave": "band"}
    profile = {**_GEOTIFF, "zlevel": 1, "tiled": tiled, **grid.profile, **bands}
    with _geotiff(path, profile) as (dataset, disk):
        dataset.descriptions = tuple(names)
        dataset.update_tags(**(tags or {}))
        for window, values in strips:
            dataset.write(values.astype(np.float32, copy=False), window=window.ranges)
            disk.check()
