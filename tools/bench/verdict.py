"""The scene verdict on eruptions and on quiet ground, and as the quiet ground grows."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from ...edge import FlightModel, RegionFinder
from ...edge.regions import evidence_of
from ...firmware_sim import simulate_strips
from ...firmware_sim.cost.designs import SWATH_COLUMNS, SWATH_ROWS
from ...scenes import Grid, Scene, Window, open_scene
from ...scenes.grid import Floats
from ...scenes.synthetic.volcano import generate_volcano
from ...training import map_verdict, scene_verdict
from ..demo import SIZE
from .harness import Bench, Rows

_PAIRS = ("la-palma-swath", "la-palma-pair")
_FLOW, _QUIET = ("12-21", "09-16"), ("12-21", "12-15")
_HEADS = "largest region, pixels", "verdict", "by the flagged share"


def _judged(model: FlightModel, scene: Scene) -> tuple[str, str, str]:
    finder = RegionFinder()
    for _, classes in simulate_strips(model, scene):
        finder.add(classes)
    largest = max((region.pixels for region in finder.regions.largest), default=0)
    by_share = scene_verdict(model, finder.counts[: len(model.classes)])
    return f"{largest:,}", map_verdict(model, finder).deposit, by_share.deposit


def _la_palma(bench: Bench, *dates: str) -> Scene:
    image, *before = (bench.data / f"la-palma/s1/2021-{date}.jpg" for date in dates)
    return open_scene(image, before=before, units="power")


def _generated(seed: int, quiet: bool) -> Scene:
    power = generate_volcano(seed, SIZE, SIZE, quiet).power
    return Scene.from_amplitude(np.sqrt(power), ("vv", "vh"))


def _cases(bench: Bench) -> Iterator[tuple[str, FlightModel, str, Scene]]:
    pairs = [_FLOW, ("10-10", "09-16"), ("09-28", "09-16"), _QUIET, _QUIET[::-1]]
    singles = [("12-21",), ("09-16",)]
    for name in (*_PAIRS, "la-palma-single"):
        model = bench.real(name)
        for dates in pairs if model.sensor.before else singles:
            yield name, model, " against ".join(dates), _la_palma(bench, *dates)
    model = bench.real("floods")
    for path in sorted(bench.data.glob("floods/*_S1Hand.tif")):
        scene = open_scene(path, model.sensor.bands, units="db")
        yield "floods", model, path.name.partition("_")[0], scene


def cases(bench: Bench) -> Rows:
    yield "model", "no up to", "yes from", "scene", *_HEADS
    for name, model, title, scene in _cases(bench):
        limits = (f"{pixels:,}" if pixels else "-" for pixels in evidence_of(model).limits)
        yield name, *limits, title, *_judged(model, scene)


def _mosaic(quiet: Scene, middle: Scene, rows: int, columns: int) -> Scene:
    """`quiet`, repeated, with `middle` in place of one copy."""
    ground, centre = quiet.amplitude(), middle.amplitude()
    height, width = ground.shape[1:]

    def read(window: Window) -> Floats:
        y, x = (np.arange(*ends) for ends in window.ranges)
        values = ground.take(y % height, 1).take(x % width, 2)
        inside = y // height == rows // height // 2, x // width == columns // width // 2
        part = centre.take(y[inside[0]] % height, 1).take(x[inside[1]] % width, 2)
        values[:, np.outer(*inside)] = part.reshape(len(part), -1)
        return np.asarray(values)

    return replace(
        Scene.from_amplitude(ground, quiet.channels), grid=Grid(rows, columns), read=read
    )


def quiet_ground(bench: Bench) -> Rows:
    """Each mosaic goes through the simulator whole, seams and all."""
    flow, quiet = _la_palma(bench, *_FLOW), _la_palma(bench, *_QUIET)
    height, width = quiet.grid.whole.shape
    sizes = [(height * y, width * x) for y, x in ((1, 1), (2, 2), (4, 4), (6, 8))]
    yield "model", "tiles", "middle tile", *_HEADS
    for name in _PAIRS:
        for rows, columns in (*sizes, (SWATH_ROWS, SWATH_COLUMNS)):
            tiles = f"{rows * columns / height / width:.0f}"
            for title, middle in (("the flow", flow), ("quiet", quiet)):
                scene = _mosaic(quiet, middle, rows, columns)
                yield name, tiles, title, *_judged(bench.real(name), scene)


def generated(bench: Bench) -> Rows:
    """Repeated ground repeats its false regions. Here every volcano is another."""
    model = bench.unpooled_demo()
    yield "volcanoes", "count", "largest region, pixels", "no", "uncertain", "yes"
    for quiet, counts in ((True, (1, 4, 16, 64)), (False, (16,))):
        found = [_judged(model, _generated(1000 + seed, quiet)) for seed in range(counts[-1])]
        for count in counts:
            sizes, verdicts, _ = zip(*found[:count], strict=True)
            largest = max(sizes, key=lambda size: (len(size), size))
            tallies = (str(verdicts.count(verdict)) for verdict in ("no", "uncertain", "yes"))
            yield "quiet" if quiet else "erupted", str(count), largest, *tallies


def speed(_bench: Bench) -> Rows:
    """Finding the regions of a whole swath, in strips of 128 rows."""
    rng, shape = np.random.default_rng(0), (128, SWATH_COLUMNS)
    field = gaussian_filter(rng.normal(size=shape), 12, mode="wrap")
    cells = (rng.random((16, SWATH_COLUMNS // 8 + 1)) < 0.1).repeat(8, 0).repeat(8, 1)
    maps = {
        "nothing": np.zeros(shape, bool),
        "0.5%, in blobs": field > np.quantile(field, 0.995),
        "10%, in blobs": field > np.quantile(field, 0.9),
        "10%, in cells of 8 x 8": cells[:, :SWATH_COLUMNS],
    }
    yield "flagged", "CPU seconds"
    for name, flagged in maps.items():
        finder, strip, start = RegionFinder(), flagged.astype(np.uint8), time.process_time()
        for top in range(0, SWATH_ROWS, len(strip)):
            finder.add(strip[: SWATH_ROWS - top])
        yield name, f"{time.process_time() - start:.2f}"
