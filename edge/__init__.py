"""What flies: the integer graph, its builders, its interpreter and the model file."""

from .builder import Builder, Signal
from .cascade import NO_DATA
from .errors import InputError
from .graph import Graph
from .interpreter import interpret
from .model import FlightModel, Sensor
from .modelfile import load_model, save_model
from .network import Conv, Network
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
    "Sensor",
    "Signal",
    "interpret",
    "load_model",
    "save_model",
]
