"""Time and memory of whole commands, on scenes as wide as a Sentinel-1 product."""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...edge import FlightModel
from ...edge.features.levels import threshold_names
from ...firmware_sim.cost.designs import SENSOR_RATE, SWATH_COLUMNS, SWATH_ROWS
from ...scenes import Grid, open_scene
from ...scenes.raster.datasets import open_dataset
from ...scenes.raster.maps import open_class_map
from ...scenes.raster.writing import write_class_map
from ..demo import BEFORE, LAVA, recipe_text
from .harness import Bench, Rows

_LAPILLI = (sys.executable, "-m", "lapilli.tools")
_GRASS_ROWS, _FORM_ROWS = 320, 4096
_TILES = {"tiled": True, "blockxsize": 512, "blockysize": 512, "compress": "deflate", "zlevel": 1}
# It writes the first lines of a real map over and over. A larger cache would only slow it.
_FILES_ALONE = """
import rasterio, sys
like, out, *images = sys.argv[1:]
with rasterio.Env(GDAL_CACHEMAX=2**26), rasterio.open(like) as real:
    classes = real.read(window=((0, 512), (0, real.width)))
    scenes = [rasterio.open(image) for image in images]
    with rasterio.open(out, "w", **real.profile) as copy:
        step = max(scenes[0].block_shapes[0][0], 64)
        for y in range(0, real.height, step):
            rows = min(step, real.height - y)
            window = (y, y + rows), (0, real.width)
            for scene in scenes:
                scene.read(window=window)
            copy.write(classes[:, y % 512 :][:, :rows], window=window)
"""
_GRASS = """
r.in.gdal -o input={folder}/scene.tif band={number} output=word --quiet
g.region raster=word
r.mapcalc "grey = {level}" --quiet
r.texture input=grey output=t size=5 method=asm,contrast,idm --quiet
for name in ASM Contr IDM; do
    r.out.gdal -c input=t_$name output={folder}/{number}-$name.tif --quiet
done
"""


class _Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def _measured(*commands: Sequence[str | Path]) -> _Run:
    """Processes that run side by side. The peak memory is that of the first."""
    start, before, peak = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN), 0
    with tempfile.TemporaryFile() as log:
        children = [subprocess.Popen(command, stdout=log, stderr=log) for command in commands]
        # getrusage would count the memory of this process too, from before the child's exec.
        while children[0].poll() is None:
            lines = Path(f"/proc/{children[0].pid}/status").read_text().splitlines()
            peak = max([peak, *(int(x.split()[1]) for x in lines if x.startswith("VmHWM"))])
            time.sleep(0.02)
        if any([child.wait() for child in children]):  # noqa: C419
            log.seek(0)
            raise RuntimeError(f"a command failed:\n{log.read().decode(errors='replace')}")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return _Run(time.perf_counter() - start, sum(after[:2]) - sum(before[:2]), peak / 1e3)


def _repeated(
    path: Path, chip: NDArray[Any], like: Grid, rows: int, names: Sequence[str], **options: Any
) -> Path:
    """A chip of (bands, rows, columns), repeated. `units` and `scale` become tags."""
    grid, units = Grid(rows, SWATH_COLUMNS, like.transform, like.crs), options.pop("units")
    wide, scale = chip[:, :, np.arange(grid.columns) % like.columns], options.pop("scale", 1)
    profile = {"count": len(chip), "dtype": chip.dtype, **grid.profile, **options}
    with open_dataset(path, "w", **profile) as out:
        out.descriptions, out.scales = names, [scale] * len(chip)
        out.update_tags(UNITS=units)
        for strip in grid.whole.strips(1, 512):
            out.write(wide[:, np.arange(*strip.ranges[0]) % like.rows], window=strip.ranges)
    os.sync()  # or the disk would still be busy in the first run
    return path


def _like_a_grd(model: FlightModel, chip: Path, folder: Path, rows: int) -> Path:
    """The demo's scene, as 16-bit amplitudes in plain strips."""
    scene, tags = open_scene(chip), {"units": "amplitude", "scale": 1 / model.sensor.gain}
    words = model.sensor.words(scene.amplitude())
    return _repeated(folder / "scene.tif", words, scene.grid, rows, ("VV", "VH"), **tags)


def _both(
    model: Path, folder: Path, images: Sequence[Path], before: Sequence[Path] = ()
) -> tuple[_Run, _Run]:
    """`simulate`, and its files alone: the best of two each."""
    out, earlier = folder / "map.tif", [f"--before={path}" for path in before]
    simulate: list[str | Path] = [*_LAPILLI, "simulate", model, *images, *earlier, "--out", out]
    files = out, folder / "copy.tif", *images, *before
    alone: list[str | Path] = [sys.executable, "-c", _FILES_ALONE, *files]
    runs = [(_measured(simulate), _measured(alone)) for _ in range(2)]
    return min(ours for ours, _ in runs), min(files for _, files in runs)


def _grass(model: FlightModel, folder: Path) -> _Run:
    """A process for each band, since `r.texture` uses one core."""
    commands, defaults = [], model.graph.parameter_values()
    for number, band in enumerate(model.sensor.bands, 1):
        level = " + ".join(f"(word >= {defaults[name]})" for name in threshold_names(band, 15))
        script = _GRASS.format(folder=folder, number=number, level=level)
        commands.append(["grass", "--tmp-location", "XY", "--exec", "sh", "-ec", script])
    return _measured(*commands)


def full_scene(bench: Bench) -> Rows:
    """From start-up to the written map, beside the files alone and GRASS."""
    (_, chip), unpooled = bench.demo(), bench.unpooled_demo()
    yield (
        *("command", "lines", "seconds", "CPU seconds", "Mpx/s", "times the sensor's rate"),
        *("times its files alone", "times as fast as GRASS", "peak memory, MB"),
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder, grass_rate = Path(scratch), 0.0

        def row(name: str, rows: int, run: _Run, files: _Run | None = None) -> Sequence[str]:
            rate = rows * SWATH_COLUMNS / run.seconds
            return (
                *(name, f"{rows:,}", f"{run.seconds:.1f}", f"{run.cpu_seconds:.1f}"),
                *(f"{rate / 1e6:.3g}", f"{rate / SENSOR_RATE:.2g}"),
                f"{run.seconds / files.seconds:.1f}" if files else "",
                f"{rate / grass_rate:.0f}" if files and grass_rate else "",
                f"{run.megabytes:,.0f}" if run.megabytes else "",
            )

        if shutil.which("grass"):
            _like_a_grd(unpooled, chip, folder, _GRASS_ROWS)
            run = _grass(unpooled, folder)._replace(megabytes=0)
            grass_rate = _GRASS_ROWS * SWATH_COLUMNS / run.seconds
            yield row("GRASS `r.texture`", _GRASS_ROWS, run)
        scene = _like_a_grd(unpooled, chip, folder, SWATH_ROWS)
        for kind, name in (("pooled", "demo"), ("unpooled", "demo-unpooled")):
            path = bench.folder / f"{name}.lapilli"
            _measured((*_LAPILLI, "simulate", path, chip, "--out", folder / "compiled.tif"))
            ours, files = _both(path, folder, [scene])
            yield row(f"`simulate`, {kind}", SWATH_ROWS, ours, files)
            yield row(f"its files alone, {kind}", SWATH_ROWS, files)


def file_forms(bench: Bench) -> Rows:
    """`simulate` on other files than a GRD's, and with models of a pair."""
    (model, chip), lava = (
        bench.demo(),
        [open_scene(bench.data / x, units="power") for x in (LAVA[0], BEFORE)],
    )
    bench.real("la-palma-pair")
    bench.real("la-palma-swath")
    scene = open_scene(chip)
    amplitude, bands = scene.amplitude(), ("VV", "VH")
    yield (
        "model",
        "files",
        "seconds",
        "CPU seconds",
        "Mpx/s",
        "times its files alone",
        "peak memory, MB",
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)

        def row(title: str, name: str, form: str, *paths: Sequence[Path]) -> Sequence[str]:
            ours, files = _both(bench.folder / f"{name}.lapilli", folder, *paths)
            rate, times = _FORM_ROWS * SWATH_COLUMNS / ours.seconds, ours.seconds / files.seconds
            figures = f"{ours.seconds:.1f}", f"{ours.cpu_seconds:.1f}", f"{rate / 1e6:.0f}"
            return title, form, *figures, f"{times:.1f}", f"{ours.megabytes:,.0f}"

        def each(values: NDArray[Any], **options: Any) -> list[Path]:
            return [
                _repeated(folder / f"{x}.tif", plane[None], scene.grid, _FORM_ROWS, [x], **options)
                for x, plane in zip(bands, values, strict=True)
            ]

        demo = "the demo's, pooled", "demo"
        counts = each(
            model.sensor.words(amplitude / 8), units="amplitude", scale=8 / model.sensor.gain
        )
        yield row(*demo, "16-bit strips with another gain, a file a band", counts)
        db = (20 * np.log10(amplitude)).astype(np.float32)
        stack = _repeated(folder / "db.tif", db, scene.grid, _FORM_ROWS, bands, units="db")
        yield row(*demo, "float32 dB in strips, one file", [stack])
        power = each((amplitude**2).astype(np.float32), units="power", nodata=np.nan, **_TILES)
        yield row(*demo, "float32 power in deflated tiles, a file a band", power)
        pair = [
            [
                _repeated(
                    folder / f"{k}.tif", grey, x.grid, _FORM_ROWS, ["VV"], units="power", **_TILES
                )
            ]
            for k, x in enumerate(lava)
            for grey in [np.round(np.nan_to_num(x.amplitude()) ** 2).astype(np.uint8)]
        ]
        for kind, name in (
            ("pooled", "la-palma-swath-flight"),
            ("unpooled", "la-palma-pair-flight"),
        ):
            yield row(f"La Palma's pair, {kind}", name, "8-bit power in deflated tiles", *pair)


def training_memory(bench: Bench) -> Rows:
    """`train`, on the demo's scene and labels repeated to a whole product."""
    (_, chip), unpooled = bench.demo(), bench.unpooled_demo()
    labels = open_class_map(chip.with_name("test-labels.tif"))
    yield "recipe", "lines", "seconds", "peak memory, MB"
    with tempfile.TemporaryDirectory() as scratch:
        folder, small = Path(scratch), labels.grid
        _like_a_grd(unpooled, chip, folder, SWATH_ROWS)
        grid = Grid(SWATH_ROWS, SWATH_COLUMNS, small.transform, small.crs)
        truth = labels.read(small.whole)[:, np.arange(grid.columns) % small.columns]
        strips = ((strip, truth[: strip.shape[0]]) for strip in grid.whole.strips(1, small.rows))
        write_class_map(folder / "labels.tif", grid, labels.classes, strips)
        scenes = '[[scene]]\nimage = "scene.tif"\nlabels = "labels.tif"\nunits = "amplitude"'
        for kind, name in (("pooled", "generated"), ("unpooled", "generated-unpooled")):
            (recipe := folder / "whole.toml").write_text(
                recipe_text(name).partition("[[scene]]")[0] + scenes
            )
            run = _measured((*_LAPILLI, "train", recipe, "--out", folder / "model"))
            yield (
                f"the demo's, {kind}",
                f"{SWATH_ROWS:,}",
                f"{run.seconds:.0f}",
                f"{run.megabytes:,.0f}",
            )
