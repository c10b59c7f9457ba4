"""Deployable artefacts from a flight model: one sub-package for each target."""

from .bundle import TARGETS, Export, export_model, open_export, uplink

__all__ = ["TARGETS", "Export", "export_model", "open_export", "uplink"]
