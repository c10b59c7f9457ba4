"""Sentinel-1 GRD products, from digital numbers to gamma0."""

from .preparation import Prepared, prepare

__all__ = ["Prepared", "prepare"]
