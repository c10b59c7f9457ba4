"""Interferograms: real ones from files, and generated ones."""

from .dislocations import mogi, okada
from .files import Interferogram, Patches, open_interferograms, read_terrains
from .generator import Generator, Ranges
from .series import Series, open_series

__all__ = [
    "Generator",
    "Interferogram",
    "Patches",
    "Ranges",
    "Series",
    "mogi",
    "okada",
    "open_interferograms",
    "open_series",
    "read_terrains",
]
