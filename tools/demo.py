"""The demo's inputs: two generated volcanoes and a recipe."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..scenes.atomic import staged_folder
from ..scenes.maps import write_class_map, write_stack
from ..scenes.volcano import CLASSES, generate_volcano

SIZE = 640
_SEEDS = {"train": 1, "test": 2}
_RECIPE = """\
# Lava and pyroclastic density currents on a generated volcano.
method = "texture"
preset = "flight"
classes = ["background", "lava", "pdc"]
bands = ["vv", "vh"]
units = "db"
generated = true

[features]
windows = [5, 11]
prune = false  # keep every published texture feature, whether or not it earns its cost

[detect]
classifier = "forest"
smoothing = [5, 11, 21]

[identify]
classifier = "xgboost"
depth = 4
smoothing = [5, 11, 21]

[[scene]]
image = "train.tif"
labels = "train-labels.tif"

[[test]]
image = "test.tif"
labels = "test-labels.tif"
"""


def write_inputs(folder: Path, size: int = SIZE) -> tuple[Path, Path, Path]:
    """Write the scenes and the recipe. Returns the recipe, the test scene and its labels."""
    with staged_folder(folder) as draft:
        for name, seed in _SEEDS.items():
            volcano = generate_volcano(seed, size, size)
            grid, decibels = volcano.grid, 10 * np.log10(volcano.power)
            write_stack(draft / f"{name}.tif", grid, ("VV", "VH"), [(grid.whole, decibels)])
            write_class_map(
                draft / f"{name}-labels.tif", grid, CLASSES, [(grid.whole, volcano.labels)]
            )
        (draft / "demo.toml").write_text(_RECIPE, encoding="utf-8")
    return folder / "demo.toml", folder / "test.tif", folder / "test-labels.tif"
