"""Raster files as scenes."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .datasets import on_grid, open_dataset, read_band
from .errors import SceneError
from .grid import Floats, Grid, Window
from .scene import BEFORE, Scene
from .units import choose_units, named_units, to_amplitude

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
POLARISATIONS = ("vv", "vh", "hh", "hv")
_STAND_IN = {"vv": "hh", "vh": "hv", "hh": "vv", "hv": "vh"}
_FILL_BELOW = -999
_FILL_ABOVE = 1e30
_PREVIEW = 512


@dataclass(frozen=True, eq=False)
class _Band:
    """One band of one file."""

    path: Path
    dataset: Any
    index: int
    polarisation: str | None

    @cached_property
    def preview(self) -> Floats:
        """A thinned copy of the stored values that are plainly valid."""
        stored = read_band(self.dataset, self.index, self.path, most=_PREVIEW)
        return np.extract((stored > _FILL_BELOW) & (stored < _FILL_ABOVE) & (stored != 0), stored)

    @cached_property
    def rescaling(self) -> tuple[float, float]:
        return self.dataset.scales[self.index - 1], self.dataset.offsets[self.index - 1]

    @property
    def counts(self) -> bool:
        return self.dataset.dtypes[self.index - 1] == "uint16" and self.rescaling == (1, 0)

    @cached_property
    def zero_is_valid(self) -> bool:
        """Zero is a value like any other in 8 bits or in whole decibels; elsewhere it is a fill."""
        whole = self.preview.size > 0 and np.all(self.preview == np.round(self.preview))
        small = not self.counts and self.preview.max(initial=0) <= 255
        return bool(whole and (small or self.preview.min() < 0))

    def units(self, given: str | None, expected: str | None) -> str:
        tags = {**self.dataset.tags(), **self.dataset.tags(self.index)}
        texts = [
            self.dataset.units[self.index - 1],
            self.dataset.descriptions[self.index - 1],
            *(text for key, text in tags.items() if re.search("UNIT|EXPRESSION", key.upper())),
        ]
        tagged = next(filter(None, (named_units(text or "") for text in texts)), None)
        if self.counts and expected in (None, "db"):
            expected = "amplitude"
        scale, offset = self.rescaling
        return choose_units(str(self.path), self.preview * scale + offset, given, tagged, expected)

    def amplitude(self, view: Any, window: Window, units: str) -> Floats:
        values = read_band(view, self.index, self.path, window)
        scale, offset = self.rescaling
        fill = (values == -32768) | (values == -9999) | (values > _FILL_ABOVE)
        if not self.zero_is_valid:
            fill |= values == 0
        if (scale, offset) != (1, 0):
            values = values * scale + offset
        values[fill | (values <= _FILL_BELOW)] = np.nan
        return to_amplitude(values, units)


def open_scene(
    images: Paths,
    bands: Sequence[str] | None = None,
    *,
    before: Paths = (),
    units: str | None = None,
    expected_units: str | None = None,
) -> Scene:
    """Open one file with all bands, or a file a band. Pixels are read when they are asked for.

    Bands are matched by description or file name; unnamed ones are taken in the order of `bands`.
    With no `bands`, every polarisation is taken. `units` overrides what the files say, and
    `expected_units` holds where they leave it open.
    """
    notes: list[str] = []
    found = _bands_of(images)
    if not found:
        raise SceneError("no image was given; name one file with all bands, or a file a band")
    names = tuple(bands or _polarisations(found))
    chosen, channels = _match(found, names, notes), names
    if earlier := _bands_of(before):
        chosen += _match(earlier, names, notes)
        channels += tuple(name + BEFORE for name in names)
    grid = Grid.of(chosen[0].dataset)
    views = [on_grid(band.dataset, grid, band.path) for band in chosen]
    kinds = [band.units(units, expected_units) for band in chosen]
    for band, view, kind in zip(chosen, views, kinds, strict=True):
        if view is not band.dataset:
            notes.append(f"{band.path}: resampled to the grid of {chosen[0].path.name}")
        if units is None and kind != expected_units:
            notes.append(f"{band.path}: read as {kind}")

    def read(window: Window) -> Floats:
        parts = zip(chosen, views, kinds, strict=True)
        return np.stack([band.amplitude(view, window, kind) for band, view, kind in parts])

    counts = all(band.counts for band in chosen) and set(kinds) == {"amplitude"}
    files = tuple(dict.fromkeys(band.path for band in chosen))
    said = tuple(dict.fromkeys(notes))
    return Scene(str(files[0]), channels, grid, read, kinds[0], counts, files, said)


def _named(text: str) -> list[str]:
    return [word for word in re.findall(r"[a-z]+", text.lower()) if word in POLARISATIONS]


def _bands_of(paths: Paths) -> list[_Band]:
    found = []
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        dataset = open_dataset(path)
        if any("complex" in dtype for dtype in dataset.dtypes):
            raise SceneError(f"{path}: holds complex samples; give a detected image, such as a GRD")
        indices = _distinct_indices(dataset, path)
        names = [_named(dataset.descriptions[index - 1] or "") for index in indices]
        in_title = list(dict.fromkeys(_named(path.stem)))
        if not any(names) and len(in_title) == len(indices):
            names = [[name] for name in in_title]
        for index, name in zip(indices, names, strict=True):
            found.append(_Band(path, dataset, index, name[0] if len(set(name)) == 1 else None))
    return found


def _distinct_indices(dataset: Any, path: Path) -> list[int]:
    """The bands with data of their own: not alpha, nor a grey picture's green and blue."""
    indices = [i for i in dataset.indexes if dataset.colorinterp[i - 1].name != "alpha"]
    if len(indices) == 3:
        red, *others = (read_band(dataset, i, path, most=_PREVIEW) for i in indices)
        if all(np.array_equal(red, other, equal_nan=True) for other in others):
            return indices[:1]
    if not indices:
        raise SceneError(f"{path}: has no raster bands; save the image as a GeoTIFF")
    return indices


def _polarisations(found: list[_Band]) -> list[str]:
    named = {band.polarisation for band in found}
    names = [name for name in POLARISATIONS if name in named]
    if None in named and len(found) <= 2:
        names = list(POLARISATIONS[2:] if {"hh", "hv"} & named else POLARISATIONS)[: len(found)]
    if not 0 < len(names) <= 2:
        raise SceneError(
            f"{found[0].path}: has {len(found)} bands; give one or two polarisations, "
            "or describe the two to use as VV and VH"
        )
    return names


def _match(found: list[_Band], wanted: Sequence[str], notes: list[str]) -> list[_Band]:
    named = {band.polarisation: band for band in found if band.polarisation}
    unnamed = [band for band in found if band.polarisation is None]
    if len(named) + len(unnamed) < len(found):
        raise SceneError(f"{found[-1].path}: a polarisation is given twice; give each band once")
    chosen = []
    for name in wanted:
        other = _STAND_IN.get(name)
        if name in named:
            chosen.append(named[name])
        elif other in named and other not in wanted:
            chosen.append(named[other])
            notes.append(f"{named[other].path}: {other.upper()} stands in for {name.upper()}")
        elif unnamed:
            chosen.append(unnamed.pop(0))
        else:
            raise SceneError(
                f"{found[0].path}: has no {name.upper()} band; give "
                f"{' and '.join(wanted).upper()}, in one file or in a file each"
            )
    if unnamed and not named:
        notes.append(
            f"{found[0].path}: has {len(found)} unnamed bands; using the first {len(chosen)}"
        )
    return chosen
