"""The ground side: recipes, float references, fitting, quantising and metrics."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .exploration import explore
    from .fidelity import compare_with_float
    from .fusion.reference import open_sources
    from .growing import grow
    from .imported.importing import import_model
    from .methods import load_recipe, train
    from .roughness.bands import DigitalNumbers, roughness_map
    from .scoring import score_map
    from .unrest.inversion import fit_source
    from .verdict import scene_verdict

__all__ = [
    "DigitalNumbers",
    "compare_with_float",
    "explore",
    "fit_source",
    "grow",
    "import_model",
    "load_recipe",
    "open_sources",
    "roughness_map",
    "scene_verdict",
    "score_map",
    "train",
]
_HOMES = {
    "DigitalNumbers": "roughness.bands",
    "compare_with_float": "fidelity",
    "explore": "exploration",
    "fit_source": "unrest.inversion",
    "grow": "growing",
    "import_model": "imported.importing",
    "load_recipe": "methods",
    "open_sources": "fusion.reference",
    "roughness_map": "roughness.bands",
    "scene_verdict": "verdict",
    "score_map": "scoring",
    "train": "methods",
}


def __getattr__(name: str) -> Any:
    """Each is imported when first used, so that `simulate` does not wait for the learners."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
