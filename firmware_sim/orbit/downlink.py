"""Class maps to packets and back, and what they cost to send."""

import logging
import math
import os
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine

from ...edge import NO_DATA, InputError, packets
from ...edge.modelfile import json_bytes
from ...edge.packets import DEFAULT_APID, TILE, Packet, Product, Summary, Tally
from ...edge.regions import Limits, Region, Regions
from ...edge.tilecoder import Tile
from ...scenes import Grid, SceneError, Window
from ...scenes.files.atomic import staged_file
from ...scenes.files.limits import parse_json, read_bytes
from ...scenes.raster.datasets import MOST_PIXELS, MOST_SIDE
from ...scenes.raster.maps import open_class_map
from ...scenes.raster.writing import write_class_map
from ..runtime.progress import track

_log = logging.getLogger(__name__)

LINK_BITS = 520e6
"""Sentinel-1's two X-band channels, in bits a second."""
MOST_BYTES = 2**31
_MOST_TEXT, _LEAST_SHARE = 2**22, 1e-3
_TAGS = ("MODEL", "FALSE_ALARMS", "REGION_LIMITS")


@dataclass(frozen=True)
class Downlink:
    """What a file of packets holds. `lost` are the indices of the tiles that it lacks."""

    product: Product
    size: int
    summary: Summary | None
    classes: tuple[str, ...]
    lost: tuple[int, ...] = ()
    regions: Regions | None = None
    limits: Limits | None = None
    grid: Grid | None = None


def map_tags(checksum: str, false_alarms: float, limits: Limits) -> dict[str, str]:
    """What a map remembers of its model, so that `pack` gives the verdict that `simulate` gave."""
    values = checksum, f"{false_alarms:.6f}", f"{limits.doubtful} {limits.sure}"
    return dict(zip(_TAGS, values, strict=True))


def _rule(path: Path, tags: dict[str, str]) -> tuple[int, Limits | None]:
    """False alarms in parts per million, and the limits, which the first release's maps lack."""
    rate, limits = tags.get("FALSE_ALARMS", "0"), tags.get("REGION_LIMITS", "0 0")
    with suppress(ValueError):
        doubtful, sure = map(int, limits.split())
        if 0 <= float(rate) <= 1 and 0 <= min(doubtful, sure) <= max(doubtful, sure) < 2**64:
            ppm = round(1e6 * float(rate))
            if "REGION_LIMITS" in tags or not ppm:
                return ppm, Limits(doubtful, sure)
            _log.warning(
                "%s: has no region limits, so its verdict goes by the share that is flagged, "
                "which quiet ground dilutes; run `lapilli simulate` again",
                path,
            )
            return ppm, None
    raise InputError(
        f"{path}: its tag FALSE_ALARMS or REGION_LIMITS is damaged; run `lapilli simulate` again"
    )


def placed(region: Region, grid: Grid) -> dict[str, Any]:
    """A region with its true area, and the middle of its box in the grid's own coordinates."""
    row, column = (region.top + region.bottom) / 2, (region.left + region.right) / 2
    area = x = y = math.nan
    if grid.transform is not None or grid.gcps:
        # Georeferencing that came in packets may be nonsense, and the pixels still say where.
        with suppress(ValueError, RuntimeError), np.errstate(all="ignore"):
            x, y = (float(v[0]) for v in grid.to_map(np.array([column]), np.array([row])))
            pixel = Window(int(row), int(row) + 1, int(column), int(column) + 1)
            area = region.pixels * float(grid.pixel_areas(pixel)[0, 0])
    ground = {"area_m2": area, "x": x, "y": y}
    return region._asdict() | {k: v if math.isfinite(v) else None for k, v in ground.items()}


def _described(grid: Grid, classes: tuple[str, ...], tags: dict[str, str]) -> bytes:
    about = {
        "classes": classes,
        "crs": grid.crs and (":".join(grid.crs.to_authority(100) or ()) or grid.crs.to_wkt()),
        "transform": grid.transform and grid.transform[:6],
        "gcps": [[p.row, p.col, p.x, p.y, p.z] for p in grid.gcps],
        "tags": tags,
    }
    return zlib.compress(json_bytes(about), 9)


def _description(product: Product, body: bytes) -> tuple[Grid, tuple[str, ...], dict[str, str]]:
    from rasterio.control import GroundControlPoint
    from rasterio.crs import CRS

    about = parse_json(zlib.decompressobj().decompress(body, _MOST_TEXT))
    place = about["transform"] and Affine(*map(float, about["transform"]))
    points = tuple(GroundControlPoint(*(float(x or 0) for x in p)) for p in about["gcps"])
    # Not `from_user_input`, which would take the text for a file or an address to open.
    text = about["crs"] or ""
    authority = text.partition(":")[::2] if text.replace(":", "", 1).isalnum() else None
    crs = CRS.from_authority(*authority) if authority else CRS.from_wkt(text) if text else None
    grid = Grid(product.rows, product.columns, place or None, crs, points)
    tags = {key: str(about["tags"][key]) for key in _TAGS if key in about["tags"]}
    classes = tuple(map(str, about["classes"]))[:NO_DATA]
    "".join([*classes, *tags.values()]).encode()  # half of a surrogate pair could not be written
    return grid, classes, tags


def _bands(product: Product) -> list[Window]:
    return list(Window(0, product.rows, 0, product.columns).strips(1, TILE))


def pack_map(
    path: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    apid: int = DEFAULT_APID,
    number: int | None = None,
) -> Downlink:
    """Write the summary, the description, each tile, the description again, and the regions.

    `number` tells this map's packets from others'; by default it is the CRC-32 of its pixels.
    """
    mapped, tally, crc, area = open_class_map(Path(path)), Tally(), 0, 0.0
    grid = mapped.grid
    product = Product(apid, 0, grid.rows, grid.columns)
    if number is not None and not 0 <= number < 2**32:
        raise InputError(f"{number} cannot number a map; give 0 to {2**32 - 1}")
    ppm, limits = _rule(Path(path), mapped.tags)
    for band in _bands(product):
        tally.add(rows := mapped.read(band))
        crc = zlib.crc32(rows.tobytes(), crc)
    if grid.located:
        middle = Window(
            grid.rows // 2, grid.rows // 2 + 1, grid.columns // 2, grid.columns // 2 + 1
        )
        area = float(np.nan_to_num(grid.pixel_areas(middle)[0, 0], posinf=0))
    product = product._replace(number=crc if number is None else number)
    summary = tally.summary(round(area * 1e4), ppm, limits)
    regions = tally.regions if limits else None
    description = Packet(
        product, packets.DESCRIPTION, _described(grid, mapped.classes, mapped.tags)
    )

    def stream() -> Iterator[Packet]:
        yield from (Packet(product, packets.SUMMARY, summary.body()), description)
        for k, band in enumerate(track(_bands(product), "Packing")):
            rows = mapped.read(band)
            for index in range(k * product.across, (k + 1) * product.across):
                yield packets.tile_packet(product, index, rows[:, product.place(index)[1]])
        yield description
        if regions and limits:
            yield packets.regions_packet(product, regions, limits)

    with staged_file(Path(out)) as draft, draft.open("wb") as file:
        size = sum(file.write(packets.packet_bytes(p, count)) for count, p in enumerate(stream()))
    return Downlink(product, size, summary, mapped.classes, (), regions, limits, grid)


def _received(path: Path, number: int | None) -> tuple[Product, list[Packet], int]:
    try:
        found = list(packets.read_packets(content := read_bytes(path, MOST_BYTES)))
    except SceneError as error:
        raise InputError(str(error)) from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    products = Counter(p.product for p in found if number in (None, p.product.number))
    if not products:
        raise InputError(
            f"{path}: holds no whole packet of that map; give a file from `lapilli pack`"
        )
    (product, count), *others = products.most_common()
    if others:
        numbers = ", ".join(str(other.number) for other, _ in others[:8])
        _log.warning("%s: also holds the maps %s; choose one with --number", path, numbers)
    sides = product.rows, product.columns
    if not 0 < min(sides) <= max(sides) <= MOST_SIDE or math.prod(sides) > MOST_PIXELS:
        raise InputError(
            f"{path}: claims a map of {sides[1]:,} x {sides[0]:,}; get the packets again"
        )
    if count < _LEAST_SHARE * product.tiles:
        raise InputError(f"{path}: has {count} packets of {product.tiles:,}; wait for more of them")
    return product, [packet for packet in found if packet.product == product], len(content)


def unpack_map(
    path: str | os.PathLike[str], out: str | os.PathLike[str], *, number: int | None = None
) -> Downlink:
    """Write the map that packets give, in any order. A tile that is lost or damaged is no data."""
    product, found, size = _received(Path(path), number)
    tiles = {packets.tile_index(packet): packet for packet in found}
    summaries = (Summary.of(p.body) for p in found if p.kind == packets.SUMMARY)
    grid, classes, tags = Grid(product.rows, product.columns), tuple[str, ...](), dict[str, str]()
    for packet in (p for p in found if p.kind == packets.DESCRIPTION):
        with suppress(
            ValueError, LookupError, TypeError, AttributeError, ArithmeticError, zlib.error
        ):
            grid, classes, tags = _description(product, packet.body)
            break
    else:
        _log.warning("%s: has no description, so the map has no georeferencing or names", path)
    lost: list[int] = []

    def strips() -> Iterator[tuple[Window, Tile]]:
        for k, band in enumerate(track(_bands(product), "Unpacking")):
            rows = np.full(band.shape, NO_DATA, np.uint8)
            for index in range(k * product.across, (k + 1) * product.across):
                if index in tiles and (tile := packets.tile_of(tiles[index])) is not None:
                    rows[:, product.place(index)[1]] = tile
                else:
                    lost.append(index)
            yield band, rows

    write_class_map(Path(out), grid, classes, strips(), tags)
    if lost:
        _log.warning("%s: %d of %d tiles are lost, and are no data", path, len(lost), product.tiles)
    summary = next(filter(None, summaries), None)
    regions, limits = next(filter(None, map(packets.regions_in, found)), (None, None))
    return Downlink(product, size, summary, classes, tuple(lost), regions, limits, grid)


def link_cost(size: float, pixels: int, bands: int = 1, rate: float = LINK_BITS) -> dict[str, Any]:
    """`size` bytes of packets, against the scene's words of 16 bits."""
    raw = 2 * pixels * bands
    return {
        "bytes": round(size),
        "seconds": 8 * size / rate,
        "raw_bytes": raw,
        "raw_seconds": 8 * raw / rate,
        "ratio": raw / size,
        "bits_a_second": rate,
    }
