"""Feature stacks: the published one, or the one that a model uses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...edge import Builder, FlightModel, InputError, Sensor
from ...edge.builder import WORD_MAX
from ...edge.features.frontend import Channel, FrontEnd, Streams
from ...edge.features.kinds import Feature, measure
from ...firmware_sim.engines.registry import open_engine
from ...firmware_sim.inputs.words import SceneWords
from ...firmware_sim.runtime.progress import track
from ...scenes import Scene, Window
from ...scenes.grid import Floats
from ..evaluation.quantisation_error import STRIP_PIXELS
from ..features.names import candidates
from ..features.reference import (
    FloatFeatures,
    on_pixels,
    reach,
    scene_thresholds,
    trained_thresholds,
)
from ..features.settings import FeatureSettings
from .presets import PRESETS
from .reference import reference_of

_ENGINES = ("c", "numpy", "onnx")
_LEAST_TYPICAL_WORD = 1000


@dataclass(frozen=True, eq=False)
class Stack:
    """Features of one scene. `published` adds the grey values, and gives powers linear units."""

    feed: SceneWords
    front: FrontEnd
    features: Sequence[Feature]
    published: bool

    @property
    def names(self) -> list[str]:
        names = []
        for band in self._levels:
            names += [
                f"{band}_level",
                *(f.name for f in self.features if f.offsets and f.band == band),
            ]
        return names + [feature.name for feature in self.features if feature.name not in names]

    @property
    def _levels(self) -> Sequence[str]:
        return self.feed.sensor.bands if self.published else ()

    def strips(self, engine: str | None = None) -> Iterator[tuple[Window, Floats]]:
        """Yield (features, rows, columns) in real units, with NaN for no data.

        They are on the image's grid: with `pool`, each pixel has its cell's values.
        """
        if engine not in (None, "float", *_ENGINES):
            raise InputError(
                f"{engine!r} cannot give features; choose from float, {', '.join(_ENGINES)}"
            )
        strips = list(self.feed.scene.grid.whole.strips(STRIP_PIXELS, 64))
        source = self._float(strips) if engine == "float" else self._fixed(strips, engine)
        for strip, planes in zip(track(strips, "Computing features"), source, strict=True):
            for feature in self.features if self.published else ():
                if feature.kind in ("power", "ratio"):
                    planes[feature.name] = 10 ** (planes[feature.name] / 10)
            present = np.logical_and(planes["present"], planes["cell_present"])
            yield strip, np.where(present, [planes[name] for name in self.names], np.nan)

    def _float(self, strips: list[Window]) -> Iterator[dict[str, np.ndarray]]:
        scene, rim = self.feed.scene, reach(self.front, self.features)
        per_scene, pool = self.feed.sensor.scene_levels, self.front.pool
        thresholds = (
            scene_thresholds(self.front, scene) if per_scene else trained_thresholds(self.front)
        )
        for strip in strips:
            block = scene.amplitude(strip.aligned(pool).grown(rim * pool))
            image = FloatFeatures(self.front, block, thresholds)
            planes = {
                "cell_present": image.cell_present,
                **{f"{band}_level": image.grey(band) for band in self._levels},
                **{feature.name: image(feature) for feature in self.features},
            }
            pixels = image.present[rim * pool + strip.top % pool :, rim * pool :]
            found = {n: on_pixels(x[rim:-rim, rim:-rim], pool, strip) for n, x in planes.items()}
            yield found | {"present": pixels[: strip.shape[0], : strip.shape[1]]}

    def _fixed(self, strips: list[Window], engine: str | None) -> Iterator[dict[str, np.ndarray]]:
        streams = Streams(Builder(), self.front)
        signals = {f"{band}_level": streams.level(band) for band in self._levels}
        for feature in self.features:
            raw = measure(streams, feature)
            signals[feature.name] = raw.signal.named(feature.name, raw.offset)
        graph = streams.builder.finish(cell_present=streams.cell_present, **signals)
        parameters = self.feed.parameters(graph)
        with open_engine(FlightModel(graph, self.feed.sensor, ()), engine) as runner:
            for strip in strips:
                frame, probes = self.feed.frame(graph, strip), graph.probes
                yield {
                    name: frame.on_grid(graph, x * probes[name].scale + probes[name].offset, strip)
                    for name, x in runner.run(frame.words, parameters).items()
                } | {"present": frame.within(graph, strip).min(0) > 0}


def published_stack(scene: Scene) -> Stack:
    """The thesis's features, with grey levels from the scene itself and no despeckling."""
    settings, sample = FeatureSettings(**PRESETS["reference"]["features"]), scene.sample()
    if not sample.size:
        raise InputError(f"{scene.name}: every pixel is marked as no data; check its no-data tag")
    typical = np.median(sample, 1)
    # The brightest pixel fills the word, unless that would leave too few steps for the rest.
    full_scale = min(sample.max(), typical.max() * WORD_MAX / _LEAST_TYPICAL_WORD or np.inf)
    sensor = Sensor(scene.channels, WORD_MAX / float(full_scale or 1), scene_levels=True)
    channels = (
        Channel(name, fill, 0, (WORD_MAX,) * (settings.levels - 1))
        for name, fill in zip(scene.channels, sensor.words(typical).tolist(), strict=True)
    )
    spacing = 255 // (settings.levels - 1)
    front = FrontEnd(tuple(channels), sensor.gain, spacing=spacing, fraction=settings.fraction_bits)
    return Stack(
        SceneWords(sensor, scene), front, candidates(settings, scene.channels, False), True
    )


def model_stack(model: FlightModel, scene: Scene) -> Stack:
    """The columns of a model's classifiers."""
    reference = reference_of(model)
    features = [column.feature for column in reference.columns.values()]
    return Stack(SceneWords(model.sensor, scene), reference.front, features, False)
