"""Interferograms: real ones from files, and generated ones."""

from ..synthetic.interferograms import Generator, Ranges
from .dislocations import mogi, okada
from .files import Interferogram, Patches, open_interferograms, read_terrains
from .heights import with_heights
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
    "with_heights",
]
