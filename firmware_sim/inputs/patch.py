"""Running a deformation detector: over patches, or over an interferogram of any size."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...edge import FlightModel, InputError
from ...edge.detectors.deformation import EDGES, SCORE_STEP
from ...scenes import Window
from ...scenes.files.stated import Stated
from ...scenes.grid import Floats
from ...scenes.insar import Interferogram, Patches, open_interferograms, with_heights
from ...scenes.insar.heights import Dem, height_delay
from ..engines.base import Outputs
from ..engines.registry import open_engine
from ..runtime.progress import track
from .feed import Feed, Frame, Runner, only_file

_log = logging.getLogger(__name__)

_SLACK = 8
"""Pixels that may be cut from a patch that is a little too large."""
_LEAST_DATA, _SAME_SOURCE, _RESAMPLE_BEYOND, _EDGE = 0.02, 0.3, 1.4, 0.2
_MOST_BARE, _LEAST_BOX = 0.1, 0.25


@dataclass(frozen=True)
class Detection:
    """A class index, and its box in the input's pixels. Class 0 has no box and a score below 0."""

    kind: int
    score: float
    box: Window | None

    @property
    def probability(self) -> float:
        """Of deformation. It reaches a half at the detector's threshold."""
        return 0.5 + math.tanh(self.score / 2) / 2


_NOTHING = Detection(0, -math.inf, None)
Detector = Callable[[Floats], Detection]
"""From one patch of the model's size, in cycles."""


@dataclass(frozen=True, eq=False)
class View:
    """One patch for the model. It lies on `item` of the input, at these `rows` and `columns`."""

    item: int
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    shape: tuple[int, int]
    tiled: bool
    cycles: Floats

    def answers_for(self, found: Detection) -> bool:
        """A source near an edge is left to the patch beyond, which sees it whole."""
        if found.box is None:
            return True
        places = zip((self.rows, self.columns), found.box.ranges, self.shape, strict=True)
        for indices, ends, size in places:
            centre = sum(ends) / 2 / len(indices)
            if self.tiled and (
                (centre < _EDGE and indices[0] > 0)
                or (centre > 1 - _EDGE and indices[-1] < size - 1)
            ):
                return False
        return True

    def faint(self, box: Window) -> bool:
        """Whether the box holds under about a fringe, apart from a ramp.

        Its unit phasors then add up to over half their number, once the best ramp is taken out.
        """
        cycles = self.cycles[box.slices]
        if (known := np.isfinite(cycles)).mean() < _LEAST_BOX:
            return False
        phasors = np.exp(2j * np.pi * np.nan_to_num(cycles)) * known
        sums = np.fft.fft2(phasors, [4 * n for n in box.shape])
        return bool(np.abs(sums).max() > known.sum() / 2)

    def placed(self, found: Detection) -> Detection:
        if found.box is None:
            return found
        ends: list[int] = []
        places = zip((self.rows, self.columns), found.box.ranges, self.shape, strict=True)
        for indices, (start, stop), size in places:
            first = min(max(int(indices[start]), 0), size - 1)
            ends += [first, min(max(int(indices[stop - 1]) + 1, first + 1), size)]
        return Detection(found.kind, found.score, Window(*ends))


def patch_words(model: FlightModel, cycles: Floats) -> NDArray[np.uint16]:
    return model.sensor.phase_words(cycles)[None]


def _detection(outputs: Outputs) -> Detection:
    found = {name: x.item() for name, x in outputs.items()}
    box = Window(*(found[edge] for edge in EDGES)) if found["classes"] else None
    return Detection(found["classes"], found["score"] * SCORE_STEP, box)


@contextmanager
def open_detector(
    model: FlightModel, engine: str | None = None, parameters: Mapping[str, int] | None = None
) -> Iterator[Detector]:
    with open_engine(model, engine) as runner:
        yield lambda cycles: _detection(runner.run(patch_words(model, cycles), parameters))


def _lines(size: int, side: int, zoom: float, margin: int) -> list[NDArray[np.intp]]:
    """The rows, or the columns, of each patch along one axis. Neighbours overlap by half."""
    length = size / zoom
    if length <= side + _SLACK:
        starts = np.array([(length - side) // 2])
    else:
        count = math.ceil((length + 2 * margin - side) / (side // 2)) + 1
        starts = np.linspace(-margin, length + margin - side, count).round()
    return [np.floor((start + np.arange(side) + 0.5) * zoom).astype(np.intp) for start in starts]


def views(model: FlightModel, source: Patches | Interferogram) -> Iterator[View]:
    """The patches that cover the input. Those with next to no data are left out."""
    sensor, side, zoom = model.sensor, model.graph.patch, [1.0, 1.0]
    if source.wrapped and sensor.phase != "wrapped":
        raise InputError(
            f"{source.name}: its phase is wrapped, and the model takes unwrapped phase; "
            'unwrap it, or train with `phase = "wrapped"`'
        )
    count, shape = len(source) if isinstance(source, Patches) else 1, source.grid.whole.shape
    scene = isinstance(source, Interferogram) or bool(source.dates)
    for axis, metres in enumerate((scene and source.grid.pixel_metres()) or ()):
        if not 1 / _RESAMPLE_BEYOND < sensor.pixel_metres / metres < _RESAMPLE_BEYOND:
            zoom[axis] = sensor.pixel_metres / metres
    if zoom != [1, 1]:
        _log.info("%s: resampled to the model's pixels of %g m", source.name, sensor.pixel_metres)
    # Sources are learnt best near the middle of a patch, so patches overhang a scene's edges.
    tiled, bare = scene and max(np.divide(shape, zoom)) > side + _SLACK, list[float]()
    margin = int(side * _EDGE) if tiled else 0
    down, across = (_lines(n, side, z, margin) for n, z in zip(shape, zoom, strict=True))
    for item, rows, columns in track(list(product(range(count), down, across)), "Detecting"):
        inside = [(x >= 0) & (x < n) for x, n in zip((rows, columns), shape, strict=True)]
        y, x = rows[inside[0]], columns[inside[1]]
        cycles = np.full((side, side), np.nan)
        if len(y) and len(x):
            held = Window(int(y[0]), int(y[-1]) + 1, int(x[0]), int(x[-1]) + 1)
            part = source[item][held.slices] if isinstance(source, Patches) else source.read(held)
            cycles[np.ix_(*inside)] = part[np.ix_(y - y[0], x - x[0])]
        if (known := np.isfinite(cycles)).mean() < _LEAST_DATA:
            continue
        if source.heights:
            heights = np.full((side, side), np.nan)
            heights[np.ix_(*inside)] = source.heights(item, held)[np.ix_(y - y[0], x - x[0])]
            cycles -= height_delay(cycles, heights, sensor.wavelength)
            bare.append(np.isnan(heights[known]).mean())
        yield View(item, rows, columns, shape, tiled, cycles)
    if bare and (share := np.mean(bare)) > _MOST_BARE:
        _log.warning(
            "%s: %.0f%% of its phase has no height, and there the delay is only guessed",
            *(source.name, 100 * share),
        )


class PatchFeed(Feed[Patches | Interferogram, Detection | None]):
    """Its results are those of `detect`."""

    kind, sources = "patch", (Patches, Interferogram)

    @staticmethod
    def read(
        model: FlightModel,
        files: Sequence[Path],
        before: Sequence[Path],
        units: str | None,
        stated: Stated,
    ) -> Patches | Interferogram:
        path = only_file(files, before, "patches, or one interferogram")
        return open_interferograms(path, units, model.sensor.wavelength, stated)

    def results(self, run: Runner) -> Iterator[Detection | None]:
        def answer(view: View) -> Detection:
            centre = int(view.rows[len(view.rows) // 2]), int(view.columns[len(view.rows) // 2])
            return _detection(run(Frame(patch_words(self.model, view.cycles), centre)))

        return self.detections(answer)

    def detections(self, answer: Callable[[View], Detection]) -> Iterator[Detection | None]:
        found, source, faint = [], self.source, 0
        beside = source.origin.contents.others if source.origin and not source.heights else ()
        if any(layer.about.role == "height" for layer in beside):
            _log.info(
                "%s: holds heights; give it as --dem too, for fewer false alarms", source.name
            )
        for view in views(self.model, source):
            one = answer(view)
            # With the delay out, the network takes any small cloud for a source.
            if source.heights and one.box and view.faint(one.box):
                one, faint = Detection(0, -SCORE_STEP, None), faint + 1
            found.append((view.item, view.placed(one if view.answers_for(one) else _NOTHING)))
        if faint:
            _log.info("%s: boxes that hold under a fringe are dropped: %d", source.name, faint)
        found.sort(key=lambda pair: -pair[1].score)
        if isinstance(source, Patches):
            return map(dict(reversed(found)).get, range(len(source)))
        if not found:
            _log.warning("%s: holds too little data to judge", source.name)
        kept: list[Detection] = []
        for _, one in found:
            if one.box and all(_overlap(one.box, k.box) < _SAME_SOURCE for k in kept if k.box):
                kept.append(one)
        return iter(kept)


def detect(
    model: FlightModel,
    source: Patches | Interferogram,
    *,
    engine: str | Detector | None = None,
    parameters: Mapping[str, int] | None = None,
    dem: Dem | None = None,
) -> list[Detection | None]:
    """For patches, the answer for each, or None where it has no data.

    For one interferogram, each source that was found, the surest first. With a `dem`, as
    `with_heights` takes it, the host first takes out the delay that follows height, and afterwards
    drops a box that holds under about a fringe.
    """
    feed = PatchFeed(model, source if dem is None else with_heights(source, dem), parameters)
    return [
        *(feed.detections(lambda x: engine(x.cycles)) if callable(engine) else feed.run(engine))
    ]


def _overlap(a: Window, b: Window) -> float:
    """The share of the smaller box that lies in the other."""
    sides = (
        max(min(p[1], q[1]) - max(p[0], q[0]), 0) for p, q in zip(a.ranges, b.ranges, strict=True)
    )
    return math.prod(sides) / min(math.prod(a.shape), math.prod(b.shape))
