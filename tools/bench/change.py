"""Change detection beside its plain baseline: where something changed, and where nothing did."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self
from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter, uniform_filter

from ...edge import FlightModel
from ...firmware_sim import assess, simulate
from ...scenes import Scene, open_scene
from ...scenes.files.stated import Stated
from ...scenes.grid import Floats
from ...scenes.vector.labels import open_labels
from ...training.change import modes, recipe, reference
from ...training.change.ground import Ground
from ...training.evaluation.metrics import confusion, summary
from ..demo import LAVA
from .harness import Bench, Rows

Flags = NDArray[np.bool_]
SITES = ("ottawa", "bern", "san-francisco")
_ERUPTION, _QUIET = ("12-21", "09-16"), ("12-21", "12-15")
_OPERA = "OPERA_L2_RTC-S1_T009-019294-IW2_20240123T084748Z_20240123T162136Z_S1A_30_v1.0_VH"
_SWATH = 26_102


@dataclass(frozen=True, eq=False)
class Pair:
    """Amplitudes after and before, and what truly changed."""

    name: str
    amplitudes: Floats
    truth: Flags

    @classmethod
    def quiet(cls, name: str, amplitudes: Floats) -> Self:
        return cls(name, amplitudes, np.zeros(amplitudes.shape[1:], bool))

    @property
    def scene(self) -> Scene:
        return Scene.from_amplitude(self.amplitudes, ("vv", "vv_before"))

    def trained(self, bench: Bench, keys: str = "") -> FlightModel:
        name = "".join(filter(str.isalnum, f"change{self.name}{keys}"))
        for date, plane in zip("ab", self.amplitudes, strict=True):
            np.save(bench.folder / f"{name}-{date}.npy", plane.astype(np.float32))
        text = f'method = "change"\nunits = "amplitude"\nno_data = nan\nchange = {{ {keys} }}\n'
        return bench.written(
            name, f'{text}[[scene]]\nimage = "{name}-a.npy"\nbefore = "{name}-b.npy"\n'
        )

    def flown(self, model: FlightModel) -> Flags:
        return np.asarray(simulate(model, self.scene) == 1)

    def in_float(self, pool: int = 1) -> Flags:
        scene, settings = self.scene, recipe.DetectorSettings.model_validate({"pool": pool})
        ground = Ground([(scene, scene.grid.whole, np.ones(self.truth.shape, bool))])
        run = modes.by_modes(ground, settings, None)[0].over(scene, False)
        return np.asarray(run(scene.grid.whole)[0] == 1)

    def baseline(self) -> Flags:
        """The log ratio of 7 x 7 means, each raised by 3 grey levels in 255, and Otsu's split."""
        from skimage.filters import threshold_otsu

        planes = np.nan_to_num(self.amplitudes)
        after, before = uniform_filter(planes, (1, 7, 7)) + planes.max() / 85
        return np.asarray((x := np.abs(np.log(after / before))) > threshold_otsu(x))

    def score(self, flags: Flags) -> float:
        """Kappa, or of a quiet pair the share that is flagged."""
        if not self.truth.any():
            return float(flags.mean())
        matrix = confusion(self.truth.view(np.uint8).ravel(), flags.view(np.uint8).ravel(), 2)
        return summary(matrix, ("same", "changed"))["kappa"]

    def shown(self, *scores: float) -> list[str]:
        return [f"{x:.3f}" if self.truth.any() else f"{x:.2%}" for x in scores]


def site(bench: Bench, name: str) -> Pair:
    after, before, mask = (
        bench.data / f"sar-change/{name}/{x}.png" for x in ("after", "before", "mask")
    )
    scene = open_scene(after, before=before, units="amplitude", stated=Stated(no_data=np.nan))
    truth = open_labels(mask, scene.grid, 2)(scene.grid.whole) == 1
    return Pair(name.replace("-", " ").title(), scene.amplitude(), truth)


def la_palma(bench: Bench, after: str, before: str, outline: str = "") -> Pair:
    later, earlier = (bench.data / f"la-palma/s1/2021-{day}.jpg" for day in (after, before))
    scene = open_scene(later, before=earlier, units="power", stated=Stated(no_data=np.nan))
    pair = Pair.quiet(f"La Palma, {before} to {after}", scene.amplitude())
    if not outline:
        return pair
    return replace(
        pair, truth=open_labels(bench.data / outline, scene.grid, 2)(scene.grid.whole) == 1
    )


def _quiet_pairs(bench: Bench) -> Iterator[Pair]:
    """The eruption ended on 13 December, and the flow hardly grew in that month."""
    yield la_palma(bench, *_QUIET)
    for after, before in (("12-15", "12-09"), ("12-21", "12-09"), ("12-09", "12-03")):
        yield la_palma(bench, after, before)
    whole = la_palma(bench, *_ERUPTION)
    yield Pair.quiet(f"{whole.name}, north of the flow", whole.amplitudes[:, :200])
    smooth, raw = (bench.data / f"opera-rtc/{_OPERA}{x}_cropped.tif" for x in ("_tv", ""))
    planes = open_scene(smooth, before=raw, units="power").amplitude()
    yield Pair.quiet("OPERA, one image and itself despeckled", planes)


def _row(bench: Bench, pair: Pair) -> list[float]:
    rules = ('rule = "k-means"', "", "pool = 8")
    maps = [pair.baseline(), *(pair.flown(pair.trained(bench, keys)) for keys in rules)]
    return [pair.score(flags) for flags in maps]


def changed(bench: Bench) -> Rows:
    yield "kappa", "baseline", "k-means", "flight", "flight, pool 8"
    rows = []
    for pair in (site(bench, name) for name in SITES):
        rows.append(_row(bench, pair))
        yield pair.name, *pair.shown(*rows[-1])
    yield "mean of the three", *pair.shown(*np.mean(rows, 0))
    for pair in (
        la_palma(bench, *_ERUPTION, LAVA[1]),
        la_palma(bench, "11-15", "09-16", "la-palma/outlines/ems-2021-11-15.shp"),
    ):
        yield pair.name, *pair.shown(*_row(bench, pair))


def quiet(bench: Bench) -> Rows:
    """Models from elsewhere get the pair at the brightness that they were trained on."""
    others = [la_palma(bench, *_ERUPTION), *(site(bench, name) for name in SITES)]
    models = [pair.trained(bench) for pair in others]
    names = ("the eruption", *(pair.name for pair in others[1:]))
    yield (
        "flagged",
        "baseline",
        "k-means",
        "flight",
        "flight, pool 8",
        *(f"from {x}" for x in names),
    )
    for pair in _quiet_pairs(bench):
        scores = _row(bench, pair)
        for other, model in zip(others, models, strict=True):
            ours, theirs = (np.nanquantile(x.amplitudes[1], 0.75) for x in (pair, other))
            scaled = replace(pair, amplitudes=pair.amplitudes * theirs / ours)
            scores.append(pair.score(scaled.flown(model)))
        yield pair.name, *pair.shown(*scores)


def pooled(bench: Bench) -> Rows:
    yield "pool", "kappa", "quiet pair flagged", "LUT", "RAM blocks", "DSP", "fits"
    pairs = la_palma(bench, *_ERUPTION, LAVA[1]), la_palma(bench, *_QUIET)
    for keys in ("", *(f"pool = {side}" for side in (2, 4, 8, 16))):
        scores = [x.shown(x.score(x.flown(x.trained(bench, keys))))[0] for x in pairs]
        cost = assess(pairs[0].trained(bench, keys), width=_SWATH)
        used = (f"{cost['resources'][key]:,}" for key in ("lut", "bram", "dsp"))
        yield keys[7:] or "1", *scores, *used, "yes" if cost["fits"] else "no"


def generated_pair(
    seed: int,
    looks: tuple[int, int] = (4, 4),
    decibels: float = -6,
    share: float = 0.1,
    gain: float = 0,
    size: int = 256,
    blur: float = 0.6,
) -> Pair:
    """Textured ground, 0.5 dB of weather, and speckle that is correlated over `blur` pixels."""
    rng = np.random.default_rng(seed)

    def field(sigma: float) -> Floats:
        x = gaussian_filter(rng.normal(size=(size, size)), sigma, mode="wrap")
        return np.asarray(x / x.std())

    ground, patches = 2 * field(10) + 1.5 * field(2), field(8)
    truth = patches > np.quantile(patches, 1 - share)
    levels = np.array([ground + gain + decibels * truth + 0.5 * field(12), ground])
    speckle = [np.mean([field(blur) ** 2 for _ in range(2 * n)], 0) for n in looks]
    return Pair("generated", np.sqrt(10 ** (levels / 10) * speckle), truth)


def generated(_bench: Bench) -> Rows:
    """In float, as the mean of three seeds. Each case is also run with nothing changed."""
    yield "pair", "kappa, baseline", "kappa, flight", "quiet, baseline", "quiet, flight", "at worst"
    cases: dict[str, list[Any]] = {
        "looks": [(4, 4), (1, 1), (1, 4), (16, 16)],
        "decibels": [-3, -4, 6, -12],
        "share": [0.005, 0.02, 0.4, 0.7],
        "gain": [-6, 2, 10],
        "size": [64, 512],
        "blur": [0, 1.5],
    }
    for key, value in ((key, value) for key, values in cases.items() for value in values):
        scores = np.zeros((2, 3, 2))
        for k, seed in product(range(2), range(3)):
            keys: dict[str, Any] = {key: value} | ({"share": 0} if k else {})
            pair = generated_pair(seed, **keys)
            scores[k, seed] = pair.score(pair.baseline()), pair.score(pair.in_float())
        shares = (f"{x:.2%}" for x in (*scores[1].mean(0), scores[1, :, 1].max()))
        yield f"{key} {value}", *(f"{x:.3f}" for x in scores[0].mean(0)), *shares


_CONSTANTS: list[tuple[str, Any, str, list[Any]]] = [
    ("floor of the level", reference, "LEVEL_FLOOR", [0.05, 0.2]),
    ("lit", modes, "LIT", [0.6, 0.9]),
    ("separation", modes, "SEPARATION", [1.5, 2]),
    ("least change, dB", modes, "LEAST_DB", [2, 3]),
    ("most weather, dB", modes, "MOST_DB", [8, 12]),
    ("rare share", modes, "RARE", [0.0005, 0.005]),
    ("unchanged share", modes, "UNCHANGED", [0.05, 0.3]),
    ("floor of the pattern", reference, "PATTERN_FLOOR", [0.5, 2]),
    ("surround", modes, "SURROUND", [9, 21]),
    ("pattern window", recipe, "PATTERN", [35, 71]),
    ("pattern margin", modes, "PATTERN_MARGIN", [1.15, 1.25]),
    ("unrelated", reference, "UNRELATED", [(7, 10), (9, 10)]),
]


def constants(bench: Bench) -> Rows:
    """In float, with one constant at a time moved down and then up. La Palma is in cells of 8."""
    yield "constant", "values", "kappa, three sites", "kappa, La Palma", "quiet pair flagged"
    pairs = [site(bench, name) for name in SITES]
    pairs += [la_palma(bench, *_ERUPTION, LAVA[1]), la_palma(bench, *_QUIET)]

    pools = [1] * len(SITES) + [8, 8]

    def figures(moved: AbstractContextManager[Any]) -> list[str]:
        with moved:
            *sites, lava, calm = (x.score(x.in_float(k)) for x, k in zip(pairs, pools, strict=True))
        return [f"{np.mean(sites):.3f}", f"{lava:.2f}", f"{calm:.1%}"]

    yield "as they stand", "", *figures(nullcontext())
    for title, module, name, values in _CONSTANTS:
        found = [figures(patch.object(module, name, value)) for value in values]
        low, high, own = (
            x[0] / x[1] if isinstance(x, tuple) else x for x in (*values, getattr(module, name))
        )
        yield title, f"{low:g}, **{own:g}**, {high:g}", *map(", ".join, zip(*found, strict=True))
