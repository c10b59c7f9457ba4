"""A class map as CCSDS space packets (133.0-B): a summary, a description, tiles and regions.

Every packet names its map and the map's size and ends in a CRC, so each stands alone.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .errors import InputError
from .model import NO_DATA
from .regions import Limits, Region, RegionFinder, Regions
from .tilecoder import Tile, decode_tile, encode_tile

VERSION, DEFAULT_APID, TILE = 1, 100, 128
SUMMARY, DESCRIPTION, CODED, RAW, REGIONS = range(5)
VERDICTS = ("no", "uncertain", "yes")
_MAGIC, _WHOLE = b"LP", 0b11 << 14
_PRIMARY, _HEAD = struct.Struct(">3H"), struct.Struct(">2sBB3I")
_LEAD, _ENTRY, _INDEX = struct.Struct(">BBQI"), struct.Struct(">BQQ4I"), struct.Struct(">I")
_RULE, _REGION = struct.Struct(">QQ?"), struct.Struct(">BQ4I")
MOST_BODY = 2**16 - _HEAD.size - 4
_LEAST_PPM = 1000


class Product(NamedTuple):
    """`number` tells one map's packets from another's."""

    apid: int
    number: int
    rows: int
    columns: int

    @property
    def across(self) -> int:
        return -(-self.columns // TILE)

    @property
    def tiles(self) -> int:
        return self.across * -(-self.rows // TILE)

    def place(self, index: int) -> tuple[slice, slice]:
        top, left = (TILE * k for k in divmod(index, self.across))
        return np.s_[top : min(top + TILE, self.rows), left : min(left + TILE, self.columns)]


class Packet(NamedTuple):
    product: Product
    kind: int
    body: bytes


class Extent(NamedTuple):
    """One class. Its box covers rows `top` to `bottom` - 1, and likewise the columns."""

    value: int
    pixels: int
    area_m2: int
    top: int
    bottom: int
    left: int
    right: int


@dataclass(frozen=True)
class Summary:
    """`kind` is the class of the largest region, or 0 if the verdict is no."""

    verdict: str
    kind: int
    pixel_cm2: int
    false_alarm_ppm: int
    extents: tuple[Extent, ...]

    def body(self) -> bytes:
        lead = VERDICTS.index(self.verdict), self.kind, self.pixel_cm2, self.false_alarm_ppm
        return _LEAD.pack(*lead) + b"".join(_ENTRY.pack(*extent) for extent in self.extents)

    @classmethod
    def of(cls, body: bytes) -> Summary | None:
        try:
            verdict, kind, size, ppm = _LEAD.unpack_from(body)
            extents = tuple(Extent(*entry) for entry in _ENTRY.iter_unpack(body[_LEAD.size :]))
            return cls(VERDICTS[verdict], kind, size, ppm, extents)
        except (struct.error, IndexError):
            return None


def judged_by_share(counts: Sequence[int], false_alarm_ppm: int) -> tuple[str, int]:
    """The first release's verdict and commonest deposit class, for its maps and its callers.

    A flagged share above the false alarms' is uncertain, and twice theirs is a deposit.
    """
    flagged, valid = 10**6 * sum(counts[1:]), sum(counts)
    if flagged <= max(false_alarm_ppm, _LEAST_PPM) * valid:
        return "no", 0
    verdict = "yes" if flagged >= 2 * false_alarm_ppm * valid else "uncertain"
    return verdict, 1 + int(np.argmax(counts[1:]))


class Tally(RegionFinder):
    """Gathers a summary from a map's rows, in order."""

    def summary(
        self, pixel_cm2: int, false_alarm_ppm: int, limits: Limits | None = None
    ) -> Summary:
        extents = tuple(
            Extent(value, count, count * pixel_cm2 // 10_000, *box)
            for value, count, *box in self.classes
        )
        verdict = (
            self.regions.judged(limits)
            if limits
            else judged_by_share(self.counts[:NO_DATA], false_alarm_ppm)
        )
        return Summary(*verdict, pixel_cm2, false_alarm_ppm, extents)


def regions_packet(product: Product, regions: Regions, limits: Limits) -> Packet:
    entries = (_REGION.pack(*region) for region in regions.largest)
    return Packet(product, REGIONS, _RULE.pack(*limits, regions.crowded) + b"".join(entries))


def regions_in(packet: Packet) -> tuple[Regions, Limits] | None:
    if packet.kind != REGIONS or len(packet.body) % _REGION.size != _RULE.size:
        return None
    *limits, crowded = _RULE.unpack_from(packet.body)
    largest = tuple(Region(*entry) for entry in _REGION.iter_unpack(packet.body[_RULE.size :]))
    return Regions(largest, crowded), Limits(*limits)


def packet_bytes(packet: Packet, count: int) -> bytes:
    """Unsegmented telemetry with no secondary header. `count` is its place in the stream."""
    if not 0 <= packet.product.apid < 2047 or len(packet.body) > MOST_BODY:
        raise InputError(f"a packet has an APID of 0 to 2046, and up to {MOST_BODY:,} bytes")
    data = _HEAD.pack(_MAGIC, VERSION, packet.kind, *packet.product[1:]) + packet.body
    whole = _PRIMARY.pack(packet.product.apid, _WHOLE | count % 2**14, len(data) + 3) + data
    return whole + zlib.crc32(whole).to_bytes(4)


def tile_packet(product: Product, index: int, tile: Tile) -> Packet:
    coded = encode_tile(tile)
    kind, content = (CODED, coded) if len(coded) < tile.size else (RAW, tile.tobytes())
    return Packet(product, kind, _INDEX.pack(index) + content)


def tile_index(packet: Packet) -> int | None:
    if packet.kind not in (CODED, RAW) or len(packet.body) <= _INDEX.size:
        return None
    (index,) = _INDEX.unpack_from(packet.body)
    return index if index < packet.product.tiles else None


def tile_of(packet: Packet) -> Tile | None:
    rows, columns = (
        part.stop - part.start for part in packet.product.place(tile_index(packet) or 0)
    )
    content = packet.body[_INDEX.size :]
    if packet.kind == CODED:
        return decode_tile(content, (rows, columns))
    return (
        np.frombuffer(content, np.uint8).reshape(rows, -1)
        if len(content) == rows * columns
        else None
    )


def read_packets(stream: bytes) -> Iterator[Packet]:
    """Every whole packet. It is sought by its mark, so a damaged length misleads nothing."""
    at, view = _PRIMARY.size, memoryview(stream)
    while (at := stream.find(_MAGIC, at)) >= 0:
        start = at - _PRIMARY.size
        apid, sequence, length = _PRIMARY.unpack_from(stream, start)
        end, at = at + length + 1, at + 1
        if apid >> 11 or sequence < _WHOLE or length < _HEAD.size + 3 or end > len(stream):
            continue
        if zlib.crc32(view[start : end - 4]) != int.from_bytes(view[end - 4 : end]):
            continue
        _, version, kind, *product = _HEAD.unpack_from(stream, start + _PRIMARY.size)
        if version > VERSION:
            raise InputError(f"its packets are of version {version}; upgrade lapilli")
        yield Packet(Product(apid, *product), kind, stream[at - 1 + _HEAD.size : end - 4])
        at = end + _PRIMARY.size


def map_packets(
    product: Product,
    classes: Tile,
    pixel_cm2: int,
    false_alarm_ppm: int,
    limits: Limits | None = None,
) -> bytes:
    """The summary and the tiles of a map that is held whole."""
    (tally := Tally()).add(classes)
    summary = Packet(product, SUMMARY, tally.summary(pixel_cm2, false_alarm_ppm, limits).body())
    tiles = (tile_packet(product, k, classes[product.place(k)]) for k in range(product.tiles))
    return b"".join(packet_bytes(packet, k) for k, packet in enumerate([summary, *tiles]))
