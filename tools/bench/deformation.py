"""The deformation network, on generated interferograms and on real ones."""

import csv
import time
from collections.abc import Iterator
from itertools import pairwise, product
from typing import Any

import numpy as np

from ...firmware_sim import detect
from ...firmware_sim.inputs.patch import open_detector, views
from ...scenes.files.arrays import open_arrays
from ...scenes.grid import Floats
from ...scenes.insar import Patches, mogi, open_interferograms, open_series, with_heights
from ...scenes.insar.dislocations import SENTINEL_1_WAVELENGTH, line_of_sight
from ..demo import recipe_text
from .harness import Bench, Rows

_FORMS = ("fixed", "float")


def generated(bench: Bench) -> Rows:
    """Over terrain that training never saw."""
    yield "figure", "integer", "in float"
    keys = 'dems = "DATA/insar/dems.npz"\nvalidation.generated = 2000'
    card = bench.written("generated", f'method = "deformation"\n{keys}').card
    for key in ("accuracy", "box_error", "box_error_found"):
        yield key, *(f"{card['validation']['generated'][form][key]:.3f}" for form in _FORMS)


def real(bench: Bench) -> Rows:
    """On patches of groups left out, and on a steep cone with no event of known date."""
    heads = "ROC area", "in float", "balanced accuracy", "in float", "Lengai", "with --dem"
    yield "seed", *heads, "training, s"
    text = recipe_text("deformation")
    for seed in range(3):
        start, recipe = time.perf_counter(), f"seed = {seed}\n{text}"
        model = bench.written(f"deformation-{seed}", recipe)
        took, scores = time.perf_counter() - start, model.card["validation"]["real"]
        figures = (
            scores[form][key] for key in ("roc_area", "balanced_accuracy") for form in _FORMS
        )
        path = bench.data / "insar/series/lengai.npz"
        runs = (detect(model, open_interferograms(path), dem=dem) for dem in (None, path))
        flagged = (f"{np.mean([x.kind > 0 for x in found if x]):.0%}" for found in runs)
        yield str(seed), *(f"{x:.3f}" for x in figures), *flagged, f"{took:.0f}"


def heights(bench: Bench) -> Rows:
    """What `--dem` does to false alarms, and to sources."""
    model = bench.written("deformation-0", f"seed = 0\n{recipe_text('deformation')}")
    yield "flagged", "of", "without", "delay taken out", "and faint boxes dropped"
    for title, patches, dem in _cases(bench):
        plain, ready = detect(model, patches), with_heights(patches, dem)
        with open_detector(model) as detector:
            corrected = [detector(view.cycles) for view in views(model, ready)]
        counts = (
            sum(bool(x and x.kind) for x in f) for f in (plain, corrected, detect(model, ready))
        )
        yield title, str(len(patches)), *(f"{n} ({n / len(patches):.0%})" for n in counts)


def _cases(bench: Bench) -> Iterator[tuple[str, Patches, Floats]]:
    def stack(cycles: Any) -> Patches:
        return Patches("", np.asarray(cycles), np.copy, wrapped=True)

    def site(name: str) -> tuple[Patches, Floats]:
        path = bench.data / f"insar/series/{name}.npz"
        return Patches.of(open_series(path)), open_arrays(path)["dem_m"]

    lengai, dem = site("lengai")
    yield "Lengai", lengai, dem
    yield (
        "Lengai, wrapped, with the other sign",
        stack([-lengai[k] % 1 for k in range(len(lengai))]),
        dem,
    )
    for name in ("erta-ale", "erta-ale-ascending"):
        track, heights = site(name)
        spans = [*enumerate(pairwise(map(str, track.dates)))]
        yield f"{name}, from 2019", stack([track[k] for k, x in spans if x[0] > "2019"]), heights
        dyke = (track[k] for k, (start, end) in spans if start < "2017-01-21" < end)
        yield f"{name}, the dyke", stack([*dyke]), heights

    rng, known = np.random.default_rng(1), np.isfinite(lengai[0])
    places: dict[str, Any] = {
        "under the cone": [np.unravel_index(np.nanargmax(dem), dem.shape)],
        "anywhere": np.argwhere(known[30:-30, 30:-30]) + 30,
    }
    for (place, centres), size in product(places.items(), (30, 50, 100, 200)):
        made = []
        for k in rng.integers(len(lengai), size=60):
            south, east = 111.0 * (np.indices(dem.shape).T - rng.choice(centres)).T
            shape = line_of_sight(mogi(east, -south, rng.uniform(1500, 4000), 1), 39, -12)
            fringes = rng.choice([-2, 2]) * size / 1000 / SENTINEL_1_WAVELENGTH
            made.append(lengai[k] + fringes * shape / shape[known].max())
        yield f"Lengai with a source of {size} mm {place}", stack(made), dem

    # These have no heights, so level ground shows only what dropping faint boxes costs.
    real = open_arrays(bench.data / "insar/patches/patches.npz")["phase"] / 256
    with (bench.data / "insar/patches/labels.csv").open() as stream:
        labels = np.array([row["label"] for row in csv.DictReader(stream)])
    for label in np.unique(labels):
        yield f"real patches: {label}", stack(real[labels == label]), np.zeros(real.shape[1:])
