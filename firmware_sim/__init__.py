"""Runs flight models and their exports, compares them, and says what they cost."""

from .comparison import compare_engines
from .detection import Detection, detect
from .devices import find_device
from .engine import Drive
from .feasibility import assess
from .registry import ENGINES, open_engine
from .simulation import simulate, simulate_strips
from .tables import classify
from .watching import watch

__all__ = [
    "ENGINES",
    "Detection",
    "Drive",
    "assess",
    "classify",
    "compare_engines",
    "detect",
    "find_device",
    "open_engine",
    "simulate",
    "simulate_strips",
    "watch",
]
