"""The ground side: recipes, float references, fitting, quantising and metrics."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .exploration import explore
    from .fidelity import compare_with_float
    from .imported.importing import import_model
    from .methods import load_recipe, train
    from .scoring import score_map
    from .verdict import scene_verdict

__all__ = [
    "compare_with_float",
    "explore",
    "import_model",
    "load_recipe",
    "scene_verdict",
    "score_map",
    "train",
]
_HOMES = {
    "compare_with_float": "fidelity",
    "explore": "exploration",
    "import_model": "imported.importing",
    "load_recipe": "methods",
    "scene_verdict": "verdict",
    "score_map": "scoring",
    "train": "methods",
}


def __getattr__(name: str) -> Any:
    """Each is imported when first used, so that `simulate` does not wait for the learners."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
