"""The ground side: recipes, float references, fitting, quantising and metrics."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..edge.moved import former

if TYPE_CHECKING:
    from .evaluation.scoring import score_map as score_map
    from .evaluation.verdict import map_verdict as map_verdict, scene_verdict as scene_verdict
    from .fusion.reference import open_sources as open_sources
    from .imported.importing import import_model as import_model
    from .methods import (
        compare_with_float as compare_with_float,
        load_recipe as load_recipe,
        train as train,
    )
    from .region_growing import grow as grow
    from .roughness.bands import DigitalNumbers as DigitalNumbers, roughness_map as roughness_map
    from .texture.search.explore import explore as explore
    from .unrest.inversion import fit_source as fit_source

_HOMES = {
    "DigitalNumbers": "roughness.bands",
    "compare_with_float": "methods",
    "explore": "texture.search.explore",
    "fit_source": "unrest.inversion",
    "grow": "region_growing",
    "import_model": "imported.importing",
    "load_recipe": "methods",
    "map_verdict": "evaluation.verdict",
    "open_sources": "fusion.reference",
    "roughness_map": "roughness.bands",
    "scene_verdict": "evaluation.verdict",
    "score_map": "evaluation.scoring",
    "train": "methods",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    """Each is imported when first used, so that `simulate` does not wait for the learners."""
    if name not in _HOMES:
        return former(__name__, name)
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
