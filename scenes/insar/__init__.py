"""Interferograms: real ones from files, and generated ones."""

from .dislocations import mogi, okada
from .files import Interferogram, Patches, open_interferograms, read_terrains
from .generator import Generator, Ranges

__all__ = [
    "Generator",
    "Interferogram",
    "Patches",
    "Ranges",
    "mogi",
    "okada",
    "open_interferograms",
    "read_terrains",
]
