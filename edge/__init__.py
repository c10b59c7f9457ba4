"""What flies: the integer graph, its builders, its interpreter and the model file."""

from . import moved  # noqa: F401
from .builder import Builder, Signal
from .errors import InputError
from .graph import Graph
from .interpreter import interpret
from .model import NO_DATA, FlightModel, Sensor
from .modelfile import load_model, save_model
from .network import Conv, Network
from .regions import RegionFinder
from .trees import Ensemble

__all__ = [
    "NO_DATA",
    "Builder",
    "Conv",
    "Ensemble",
    "FlightModel",
    "Graph",
    "InputError",
    "Network",
    "RegionFinder",
    "Sensor",
    "Signal",
    "interpret",
    "load_model",
    "save_model",
]
