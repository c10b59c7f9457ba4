"""Every method that a recipe can name: reading its recipe, and training it."""

from __future__ import annotations

import os
from importlib import import_module
from pathlib import Path
from typing import Any

from ..edge import FlightModel, InputError
from ..firmware_sim.settings import suggestion, validated
from ..scenes.text import parse_toml, read_text
from .fields import Recipe, lower
from .networks.checkpoints import Checkpoints

METHODS = {
    "texture": (".recipe", ".texture"),
    "change": (".change.recipe", ".change.fitting"),
    "fusion": (".fusion.recipe", ".fusion.fitting"),
    "unrest": (".unrest.recipe", ".unrest.fitting"),
    "deformation": (".deformation.recipe", ".deformation.fitting"),
}
"""For each, the module with its `Plan` and the one with its `fit`."""


def load_recipe(path: str | os.PathLike[str]) -> Recipe[Any]:
    """Read and check a TOML recipe."""
    file = Path(path)
    text = read_text(file, fallback="cp1252")
    table = parse_toml(text, file)
    method = str(next((lower(table[key]) for key in table if lower(key) == "method"), "texture"))
    if method not in METHODS:
        raise InputError(f"{file}: unknown method {method!r}; {suggestion(method, METHODS)}")
    kind = import_module(METHODS[method][0], __package__).Plan
    return Recipe(file, text, validated(kind, table, file))


def train(
    recipe: str | os.PathLike[str] | Recipe[Any],
    *,
    base: FlightModel | None = None,
    only: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> FlightModel:
    """Fit, quantise and score. The same recipe and seed give the same model.

    With a `base` model of the texture method, `only` names the stage to fit again, "detect" or
    "identify". The other stage, the features and their codes stay as they are.

    Networks save their progress in the folder `checkpoint`, and resume from what is there.
    """
    recipe = recipe if isinstance(recipe, Recipe) else load_recipe(recipe)
    module = import_module(METHODS[recipe.plan.method][1], __package__)
    checkpoints = Checkpoints(None if checkpoint is None else Path(checkpoint))
    if base is None and only is None:
        return module.fit(recipe, checkpoints)  # type: ignore[no-any-return]
    if recipe.plan.method != "texture":
        raise InputError(f"{recipe.path}: this method has no stages; leave out --base and --only")
    return module.retrained(recipe, checkpoints, base, only)  # type: ignore[no-any-return]
