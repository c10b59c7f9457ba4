"""Raster files as scenes, and an account of how one is read."""

import logging
import os
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.enums import MaskFlags

from ..crs import body_of, crs_text
from ..errors import SceneError
from ..files.gdal import holder
from ..files.paths import dates_in
from ..files.pds import one_of_each, with_label
from ..files.stated import UNSTATED, Stated
from ..grid import Grid, Window
from ..scene import BEFORE, Scene
from .adapters import alphas
from .bands import Band, open_bands
from .choosing import match, polarisations, title, usable
from .legends import listed
from .maps import class_entry, few_values
from .reader import Channel, Reader

_log = logging.getLogger(__name__)

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
_COMPARED_PIXELS, _COMPARED_STRIPS = 2**20, 8


def open_scene(
    images: Paths,
    bands: Sequence[str] | None = None,
    *,
    before: Paths = (),
    units: str | None = None,
    expected_units: str | None = None,
    grid: Grid | None = None,
    stated: Stated = UNSTATED,
) -> Scene:
    """Open one file with all bands, or a file a band. Pixels are read when they are asked for.

    Bands are matched by description or file name; unnamed ones are taken in the order of `bands`.
    With no `bands`, every polarisation is taken. `units` and `stated` override what the files say,
    and `expected_units` holds where they leave it open. `grid` replaces that of the first band.
    """
    notes: list[str] = []
    later, earlier = _opened(images, stated), _opened(before, stated)
    if not (found := usable(later, notes)):
        raise SceneError("no image was given; name one file with all bands, or a file a band")
    names = tuple(bands or polarisations(found))
    chosen, channels = match(found, names, notes), names
    if earlier:
        chosen += match(usable(earlier, notes), names, notes)
        channels += tuple(name + BEFORE for name in names)
    own, grid = grid is None, grid or Grid.of(chosen[0].dataset)
    views, kinds = [band.on(grid) for band in chosen], []
    for band, view in zip(chosen, views, strict=True):
        kind, why = band.units_reason(units, expected_units)
        kinds.append(kind)
        if view is not band.dataset:
            other = chosen[0].path.name if own else "the first image"
            notes.append(f"{band.path}: resampled to the grid of {other}")
        if why == "default":
            notes.append(f"{band.product}: nothing says its units, so they are taken as {kind}")
        elif units is None and kind != expected_units:
            notes.append(f"{band.product}: read as {kind}, going by {why}")
        notes += _assumed(band)
    flags = [band for product in later + earlier for band in product if band.described.clear]
    masks = [(band, band.on(grid)) for band in flags if band not in chosen]
    notes += [f"{band.path}: the pixels that {title(band)} flags are left out" for band, _ in masks]

    read = Reader(list(map(Channel, chosen, views, kinds)), masks)
    counts = all(band.counts for band in chosen) and set(kinds) == {"amplitude"}
    files = tuple(
        dict.fromkeys(holder(x) for band in chosen + flags for x in with_label(band.path))
    )
    said = tuple(dict.fromkeys(notes))
    scene = Scene(str(chosen[0].product), channels, grid, read, kinds[0], counts, files, said)
    _warn_of_dates(chosen[: len(names)], chosen[len(names) :])
    _warn_of_twins(scene, chosen)
    return scene


def _opened(paths: Paths, stated: Stated) -> list[list[Band]]:
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    return [open_bands(path, stated) for path in one_of_each(map(Path, listed))]


def _assumed(band: Band) -> list[str]:
    notes, ((scale, offset), why) = [], band.rescaling_reason
    if band.zero_tag_hides_data:
        notes.append("0 is tagged as no data, but scattered zeros are kept unless --no-data is 0")
    if band.counts and band.described.role == "backscatter" and band.described.units:
        notes.append(band.described.evidence)
    if why in ("its product", "the model's recipe"):
        notes.append(f"the scale {scale:g} and offset {offset:g} are of {why}; --scale overrules")
    if why == "its values":
        notes.append("it holds decibels already, so the scale of the model's recipe is not applied")
    return [f"{band.path}: {note}" for note in notes]


def _warn_of_dates(later: Sequence[Band], earlier: Sequence[Band]) -> None:
    now, then = (
        sorted({d for b in bands for d in b.label.dates[:1]}) for bands in (later, earlier)
    )
    for dates, bands in ((now, later), (then, earlier)):
        if dates[1:]:
            _log.warning(
                "%s: its bands are of %s; check the files", bands[0].path, " and ".join(dates)
            )
    if now and then and then[0] > now[-1]:
        _log.warning(
            "%s: is of %s, after the image's %s; check which is --before",
            *(earlier[0].path, then[0], now[-1]),
        )


def _warn_of_twins(scene: Scene, bands: Sequence[Band]) -> None:
    """Speckle makes any two images differ at once, so little is read unless two are the same."""
    if not (pairs := list(combinations(range(len(bands)), 2))):
        return
    row, column, varied = scene.grid.rows // 2, scene.grid.columns // 2, False
    middle = scene.grid.clipped(Window(row, row + 32, column, column + 32))
    strips = list(scene.grid.whole.strips(_COMPARED_PIXELS))
    for window in (middle, *strips[:: -(-len(strips) // _COMPARED_STRIPS)]):
        values = scene.read(window)
        values = values[:, ~np.isnan(values).any(0)]
        if not (pairs := [(a, b) for a, b in pairs if np.allclose(values[a], values[b], 1e-4, 0)]):
            return
        varied |= bool(values.size and np.ptp(values[pairs[0][0]]))
    if varied:
        a, b = pairs[0]
        dated = scene.channels[a].endswith(BEFORE) != scene.channels[b].endswith(BEFORE)
        _log.warning(
            "%s: %s has the same pixels as %s of %s, %s; check that it is the right file",
            *(bands[b].product, scene.channels[b], scene.channels[a], bands[a].product),
            "so no change can show" if dated else "as no two polarisations do",
        )


def account(path: Path, units: str | None = None, stated: Stated = UNSTATED) -> dict[str, Any]:
    """How `open_scene` reads a raster and why, as JSON values. What it would refuse is a note."""
    bands, notes, used = open_bands(path, stated), list[str](), list[Band]()
    first, kind = bands[0], "radar image" if any(band.backscatter for band in bands) else "raster"
    place = first.path, first.dataset, first.index
    if len(bands) == 1 and first.backscatter and (entry := class_entry(*place)):
        kind, entries = "classes", [{"name": title(first), "number": first.index, **entry}]
    else:
        try:
            found = usable([bands], notes)
            used = match(found, polarisations(found), notes)
        except SceneError as error:
            notes.append(str(error))
        entries = [_entry(band, band in used, units, notes) for band in bands]
        if len(bands) == 1 and first.backscatter and (values := few_values(*place)):
            notes.append(f"it holds only {listed(values)}, so it may be labels and not an image")
    grid, dates = Grid.of(first.dataset), {date for b in bands for date in b.label.dates}
    metres = grid.pixel_metres()
    return {
        "kind": kind,
        "product": next(filter(None, (band.described.product for band in bands)), None),
        "grid": {
            "rows": grid.rows,
            "columns": grid.columns,
            "crs": crs_text(grid.crs) if grid.crs else None,
            "pixel_metres": metres and list(metres),
            **_whereabouts(grid),
        },
        "dates": sorted(dates or set(dates_in(first.path.name))),
        "bands": entries,
        "notes": list(dict.fromkeys(notes)),
    }


def _whereabouts(grid: Grid) -> dict[str, Any]:
    """Off the Earth: the body, and the longitude and latitude of the middle."""
    if not (body := grid.located and body_of(grid.crs)) or body.name == "Earth":
        return {}
    middle = np.ravel(grid.to_degrees(*np.array([[grid.columns], [grid.rows]]) / 2))
    return {
        "body": body.name,
        "radius_km": body.radius / 1000,
        "middle": middle.tolist() if np.isfinite(middle).all() else None,
    }


def _entry(band: Band, used: bool, given: str | None, notes: list[str]) -> dict[str, Any]:
    (role, why), dataset = band.role_reason, band.dataset
    (scale, offset), scaled = band.rescaling_reason
    missing, declared = band.no_data_reason
    units = band.described.units or dataset.units[band.index - 1] or None
    evidence = [
        band.described.evidence,
        "backscatter, as nothing says otherwise" if why == "default" else f"{role}, going by {why}",
        scaled != "default" and f"scale {scale:g} and offset {offset:g}, going by {scaled}",
        missing and f"no data is {', '.join(f'{x:g}' for x in set(missing))}, going by {declared}",
    ]
    flags = set(dataset.mask_flag_enums[band.index - 1])
    if alphas(dataset) or flags not in ({MaskFlags.all_valid}, {MaskFlags.nodata}):
        evidence.append("the file's mask or alpha band marks no data")
    if band.backscatter or used:
        try:
            units, why = band.units_reason(given, None)
            if why == "default":
                raise SceneError(f"{band.path}: {title(band)} seems to hold no data")
            evidence.append(f"{units}, going by {why}")
        except SceneError as error:
            units = None
            notes.append(str(error))
        if not band.zero_is_valid:
            missing = [*missing, 0.0]
            evidence.append("0 is no data, as are NaN and fills such as -9999")
        elif not np.isnan(band.stated.no_data or 0):
            evidence.append("0 is a value, unless it fills a border or a square of 17")
        notes += _assumed(band)
    return {
        "name": title(band),
        "number": band.index,
        "role": role,
        "polarisation": band.polarisation,
        "units": units,
        "scale": scale,
        "offset": offset,
        "no_data": missing[0] if missing and np.isfinite(missing[0]) else None,
        "dates": list(band.label.dates),
        "used": used,
        "evidence": list(filter(None, evidence)),
    }
