"""The ground side: recipes, float references, fitting, quantising and metrics."""

from .exploration import explore
from .fidelity import compare_with_float
from .recipe import load_recipe
from .scoring import score_map
from .texture import train
from .verdict import scene_verdict

__all__ = ["compare_with_float", "explore", "load_recipe", "scene_verdict", "score_map", "train"]
