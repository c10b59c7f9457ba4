"""Runs flight models and their exports, compares them, and says what they cost."""

from .comparison import compare_engines
from .detection import Detection, detect
from .devices import find_device
from .downlink import pack_map, unpack_map
from .engine import Drive
from .feasibility import assess
from .processors import flight_processors
from .registry import ENGINES, open_engine
from .simulation import simulate, simulate_strips
from .tables import classify
from .upsets import inject_upsets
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
    "flight_processors",
    "inject_upsets",
    "open_engine",
    "pack_map",
    "simulate",
    "simulate_strips",
    "unpack_map",
    "watch",
]
