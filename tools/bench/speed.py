"""The fast simulator against other tools."""

import contextlib
import importlib.util
import shutil
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...edge import Builder
from ...edge.features.glcm import PROPERTIES, Pairs
from ...edge.features.levels import grey_level, word_thresholds
from ...firmware_sim.cost.designs import SENSOR_RATE
from ...firmware_sim.engines.simd import FastEngine
from ...firmware_sim.inputs.words import SceneWords
from ...firmware_sim.runtime.toolchain import onnx_session, run_tool
from ...scenes import Window, open_scene
from ...scenes.raster.datasets import open_dataset
from ...scenes.synthetic.volcano import generate_volcano
from ...training.features.deviation import mean_deviation
from ...training.texture.presets import PRESETS
from ...training.trees.quantise import plain_scales
from ...training.trees.to_onnx import float_onnx
from ..demo import BEFORE, LAVA
from .harness import Bench, BoostedTrees, Rows, seconds

_SIDE = 1024
_GRASS = """
import subprocess, time
subprocess.run("r.in.gdal -o input=grey.tif output=grey --quiet".split(), check=True)
subprocess.run("g.region raster=grey".split(), check=True)
start = time.perf_counter()
command = "r.texture -s input=grey output=t size=5 method=asm,contrast,idm"
subprocess.run(command.split(), check=True)
print(time.perf_counter() - start)
"""
_ORFEO = "otbcli_HaralickTextureExtraction"


def _grass(folder: Path) -> float:
    command = ["grass", "--tmp-location", "XY", "--exec", sys.executable, "-c", _GRASS]
    return float(run_tool(command, folder, "GRASS"))


def _orfeo(folder: Path) -> float:
    def run() -> None:
        for dy, dx in PRESETS["reference"]["features"]["offsets"]:
            keys = {"xrad": 2, "yrad": 2, "xoff": dx, "yoff": dy, "min": 0, "max": 15, "nbbin": 16}
            command = ["env", "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS=1", _ORFEO, "-in", "grey.tif"]
            command += [x for key, n in keys.items() for x in (f"-parameters.{key}", str(n))]
            run_tool([*command, "-texture", "simple", "-out", "texture.tif"], folder, "Orfeo")

    return seconds(run, 1)


def texture(_bench: Bench) -> Rows:
    """5 x 5 GLCM at 16 levels in four directions, on one core."""
    from skimage.feature import graycomatrix, graycoprops

    volcano, published = generate_volcano(0, _SIDE, _SIDE), PRESETS["reference"]["features"]
    words = np.clip(np.nan_to_num(volcano.power[:1]) ** 0.5 * 8000, 1, 65535).astype(np.uint16)
    thresholds, builder = word_thresholds(np.bincount(words.ravel()), 16), Builder()
    level = grey_level(builder.input("vv"), "vv", thresholds)
    outputs = {
        f"{name}_{k}": PROPERTIES[name](Pairs(level, offset, 5))
        for name in published["properties"]
        for k, offset in enumerate(published["offsets"])
    }
    engine = FastEngine(builder.finish(**outputs), threads=1)
    padded = np.pad(words, [(0, 0), (2, 2), (2, 2)], "reflect")
    ours = _SIDE**2 / seconds(lambda: engine.run(padded), 20)
    yield "tool", "maps", "Mpx/s", "lapilli is faster by"
    yield "lapilli, from sensor words", str(len(outputs)), f"{ours / 1e6:.0f}", ""

    grey = np.digitize(words[0], thresholds).astype(np.uint8)
    with tempfile.TemporaryDirectory() as scratch:
        folder, grid = Path(scratch), volcano.grid
        with open_dataset(folder / "grey.tif", "w", count=1, dtype="uint8", **grid.profile) as out:
            out.write(grey, 1)
        for name, maps, program, timed in (
            ("GRASS `r.texture -s`", "12", "grass", _grass),
            ("Orfeo, a direction at a time", "32", _ORFEO, _orfeo),
        ):
            if shutil.which(program):
                rate = _SIDE**2 / min(timed(folder) for _ in range(2))
                yield name, maps, f"{rate / 1e6:.2f}", f"{ours / rate:,.0f}"
            else:
                yield name, maps, "not installed", ""

    def windows() -> None:
        for x in range(100, 600):
            matrix = graycomatrix(
                grey[:5, x : x + 5], [1], np.arange(4) * np.pi / 4, 16, True, True
            )
            for name in ("contrast", "dissimilarity", "homogeneity", "ASM"):
                graycoprops(matrix, name)

    rate = 500 / seconds(windows, 3)
    yield "scikit-image, a window at a time", "16", f"{rate / 1e6:.4f}", f"{ours / rate:,.0f}"


def trees(_bench: Bench) -> Rows:
    """The same boosted trees on one core. Each tool gets its rows in the layout that it prefers."""
    case = BoostedTrees.make(2**20)
    planes = np.ascontiguousarray(case.rows.T).reshape(16, 1024, 1024)
    engine = FastEngine(case.flight(PRESETS["flight"]["detect"]["leaf_bits"]).graph, threads=1)
    ours = len(case.rows) / seconds(lambda: engine.run(planes), 20)
    yield "tool", "million rows/s", "agrees with XGBoost", "lapilli is faster by"
    yield "lapilli", f"{ours / 1e6:.0f}", case.agreement(engine.run(planes)["classes"]), ""

    table = case.rows.astype(np.float32)
    session = onnx_session(float_onnx(case.fitted, plain_scales(16), "01"))
    case.fitted.estimator.set_params(n_jobs=1)
    peers: dict[str, Callable[[], Any]] = {
        "onnxruntime": lambda: session.run(None, {"features": table})[0],
        "XGBoost": lambda: case.fitted.estimator.predict(table),
    }
    if importlib.util.find_spec("tl2cgen"):
        peers |= _tl2cgen(case, table)
    for name, predict in peers.items():
        rate = len(table) / seconds(predict, 3)
        yield name, f"{rate / 1e6:.1f}", case.agreement(predict()), f"{ours / rate:.0f}"
    if not importlib.util.find_spec("tl2cgen"):
        yield "tl2cgen", "not installed", "", ""


def _tl2cgen(case: BoostedTrees, table: NDArray[np.float32]) -> dict[str, Callable[[], Any]]:
    """Compiled as it comes, and with each of its two optimisations."""
    import tl2cgen
    import treelite

    model = treelite.frontend.from_xgboost(case.fitted.estimator.get_booster())
    matrix = tl2cgen.DMatrix(table)
    with tempfile.TemporaryDirectory() as scratch:

        def compiled(**params: Any) -> Callable[[], Any]:
            library = Path(tempfile.mkdtemp(dir=scratch), "trees.so")
            with contextlib.redirect_stdout(None):
                tl2cgen.export_lib(model, "gcc", library, params)
            predictor = tl2cgen.Predictor(library, nthread=1)
            return lambda: predictor.predict(matrix, pred_margin=True) > 0

        counts = Path(scratch, "branches.json")
        tl2cgen.annotate_branch(model, matrix, counts)
        return {
            "tl2cgen": compiled(),
            "tl2cgen, with branch counts": compiled(annotate_in=str(counts)),
            "tl2cgen, with integer thresholds too": compiled(annotate_in=str(counts), quantize=1),
        }


def start_up(bench: Bench) -> Rows:
    """Whole commands. The best of five is never the first, which compiles."""
    bench.real("la-palma-pair")
    model, image = bench.folder / "la-palma-pair-flight.lapilli", bench.data / LAVA[0]
    simulate = ["simulate", model, image, "--before", bench.data / BEFORE]
    commands: dict[str, list[Any]] = {
        "`lapilli --help`": ["-m", "lapilli.tools", "--help"],
        "`lapilli simulate`, the La Palma pair": [
            *("-m", "lapilli.tools", *simulate, "--out", bench.folder / "map.tif")
        ],
        "Python, importing rasterio alone": ["-c", "import rasterio"],
    }
    yield "command", "seconds"
    for name, arguments in commands.items():
        command = [sys.executable, *map(str, arguments)]
        yield name, f"{seconds(partial(run_tool, command, Path(), name)):.2f}"


def pipeline(bench: Bench) -> Rows:
    """The demo's two-stage VV and VH model, from sensor words in memory to classes."""
    (pooled, path), area = bench.demo(), Window(0, 2048, 0, 8192)
    yield "model", "threads", "Mpx/s", f"against Sentinel-1's {SENSOR_RATE / 1e6:.1f} Mpx/s"
    for name, model in (("pooled", pooled), ("unpooled", bench.unpooled_demo())):
        words = SceneWords(model.sensor, open_scene(path)).frame(model.graph, area).words
        for threads in (1, 2):
            run = partial(FastEngine(model.graph, threads).run, words)
            rate = area.bottom * area.right / seconds(run)
            yield name, str(threads), f"{rate / 1e6:.0f}", f"{rate / SENSOR_RATE:.1f} times"


def roughness(_bench: Bench) -> Rows:
    """41 x 41, on one core. NumPy goes a line at a time, or it would need gigabytes."""
    db = np.random.default_rng(0).normal(-12, 2, (240, 1064))

    def sliding() -> Any:
        lines = sliding_window_view(db, (41, 41))
        return np.array([np.abs(x - x.mean((1, 2), keepdims=True)).mean((1, 2)) for x in lines])

    yield "tool", "Mpx/s", "peak memory, MB", "largest difference, dB", "lapilli is faster by"
    expected, times = sliding(), []
    for name, work in (
        ("lapilli", lambda: mean_deviation(db, 41, threads=1)),
        ("NumPy, a sliding window", sliding),
    ):
        times.append(seconds(work, 3))
        tracemalloc.start()
        error, peak = np.abs(work() - expected).max(), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rate, lead = expected.size / times[-1] / 1e6, f"{times[-1] / times[0]:.0f}"
        yield name, f"{rate:.2g}", f"{peak / 1e6:.0f}", f"{error:.0e}", lead * (len(times) > 1)
