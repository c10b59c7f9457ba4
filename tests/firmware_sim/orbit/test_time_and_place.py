"""Packets of version 2, products that share a file, and catalogues."""

import csv
import json
import struct
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
import rasterio
from affine import Affine
from pyproj import Transformer
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from spacepackets.ccsds.spacepacket import SpacePacketHeader
from spacepackets.ccsds.time import CdsShortTimestamp

from lapilli.edge import InputError
from lapilli.edge.packets import Product, Stamp, map_packets, sizes
from lapilli.firmware_sim import pack_catalogue, pack_map, unpack_catalogue, unpack_map
from lapilli.firmware_sim.mission.file import find_mission
from lapilli.scenes import Grid
from support.commands import lapilli
from support.files import read_raster
from support.packets import LA_PALMA, TIME, VENUS, flows, split, write_map

QUIET = np.zeros((140, 270), np.uint8)
PLACES = {
    "utm": (LA_PALMA, "EPSG:4326", 6_378_137, 32628),
    "antimeridian": (
        (Affine(1e-3, 0, 179.9, 0, -1e-3, 52), "EPSG:4326"),
        "EPSG:4326",
        6_378_137,
        4326,
    ),
    "pole": ((Affine(30, 0, -4000, 0, -30, 2000), "EPSG:3031"), "EPSG:4326", 6_378_137, 3031),
    "venus": (VENUS, "+proj=longlat +R=6051800", 6_051_800, 0),
}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def packets_of(tmp_path, classes, place=LA_PALMA, **options):
    link = pack_map(write_map(tmp_path / "map.tif", classes, place), "sent", **options)
    return link, split((tmp_path / "sent").read_bytes())


def received(tmp_path, packets, **options):
    (tmp_path / "received").write_bytes(b"".join(packets))
    return unpack_map("received", "back.tif", **options)


@pytest.mark.parametrize("name", PLACES)
def test_each_packet_says_when_and_where(name, tmp_path):
    (transform, crs), degrees, radius, code = PLACES[name]
    _, packets = packets_of(
        tmp_path, flows(), (transform, crs), time="2021-12-21T20:14:05.25+01:00"
    )
    to_degrees = Transformer.from_crs(crs, degrees, always_xy=True).transform
    for k, packet in enumerate(packets):
        assert SpacePacketHeader.unpack(packet).sec_header_flag and packet[51:54] == b"LP\2"
        when = CdsShortTimestamp.unpack(packet[6:13]).as_datetime()
        assert when == datetime(2021, 12, 21, 19, 14, 5, 250_000, UTC)
        top, left = (128 * x for x in divmod(k - 2, 3))
        rows, columns = (top, min(top + 128, 140)), (left, min(left + 128, 270))
        if not 2 <= k < 8:
            rows, columns = (0, 140), (0, 270)
        wanted = [to_degrees(*transform @ (x, y)) for y in rows for x in columns]
        *body, corners = *struct.unpack(">IH", packet[13:19]), np.frombuffer(packet[19:51], ">i4")
        assert body == [radius, code] and np.abs(corners).max() <= 180e7
        assert np.abs((corners / 1e7 - np.ravel(wanted) + 180) % 360 - 180).max() < 6e-8
    link = received(tmp_path, packets[::-1])
    assert (link.passage.version, link.passage.time) == (2, "2021-12-21T19:14:05.250Z")
    assert link.passage.place["body"] == ("Venus" if name == "venus" else "Earth")
    with rasterio.open("map.tif") as a, rasterio.open("back.tif") as b:
        assert a.profile == b.profile and np.array_equal(a.read(), b.read())


@pytest.mark.parametrize("name", PLACES)
def test_one_tile_alone_is_put_in_its_place(name, tmp_path, caplog):
    (transform, crs), degrees, *_ = PLACES[name]
    link = received(tmp_path, packets_of(tmp_path, flows(), (transform, crs), time=TIME)[1][3:4])
    assert "placed by its packets' corners" in caplog.text and len(link.lost) == 5
    np.testing.assert_array_equal(read_raster("back.tif")[0, :128, 128:256], flows()[:128, 128:256])
    with rasterio.open("back.tif") as back:
        found = Grid.of(back).to_degrees(np.array([150.0]), np.array([70.0]))
    x, y = Transformer.from_crs(degrees, crs, always_xy=True).transform(*found)
    x = x % 360 if name == "antimeridian" else x
    assert ~transform @ (x[0], y[0]) == pytest.approx((150, 70), abs=0.05)


def test_a_grid_of_control_points_has_a_place_and_a_bare_one_has_none(tmp_path, caplog):
    points = [(y, x, -18 + x / 1e4 + y / 1e5, 28 - y / 1e4) for y in (0, 140) for x in (0, 270)]
    gcps = tuple(GroundControlPoint(*point, 0) for point in points)
    link, _ = packets_of(
        tmp_path, QUIET, Grid(140, 270, None, CRS.from_epsg(4326), gcps), time=TIME
    )
    assert link.passage.place["bottom_right"] == pytest.approx(points[-1][2:], abs=1e-6)
    link, packets = packets_of(tmp_path, QUIET, Grid(140, 270), time=TIME)
    assert "carry no place" in caplog.text and packets[0][13:51] == bytes(38)
    assert received(tmp_path, packets).passage[:3] == (2, TIME, None)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"time": "yesterday"}, "is no time"),
        ({"time": "1957-12-31T23:59:59Z"}, "from 1958 to 2136"),
        ({"time": "2140-01-01T00:00:00Z"}, "from 1958 to 2136"),
        ({"count": 16384}, "0 to 16,383"),
        ({"count": -1}, "0 to 16,383"),
        ({"apid": 2047}, "0 to 2,046"),
        ({"number": 2**32}, "0 to 4,294,967,295"),
        ({"number": 1.5}, "cannot hold 1.5"),
    ],
)
def test_what_does_not_fit_is_refused(options, said, tmp_path):
    with pytest.raises(InputError, match=said):
        packets_of(tmp_path, QUIET, **options)
    assert not (tmp_path / "sent").exists()


def test_quiet_maps_of_other_places_or_times_stay_apart(tmp_path, caplog):
    elsewhere = Affine.translation(300_000, 0) @ LA_PALMA[0], LA_PALMA[1]
    cases = [(LA_PALMA, None), (elsewhere, None), (LA_PALMA, TIME), (elsewhere, TIME)]
    cases.append((LA_PALMA, "2022-01-02T19:14:05Z"))
    sent = [packets_of(tmp_path, QUIET, place, time=time) for place, time in cases]
    stream = [packet for _, packets in sent for packet in packets]
    assert len(received(tmp_path, stream).passage.others) == 4 and "also holds" in caplog.text
    for (link, _), (place, time) in zip(sent, cases, strict=True):
        back = received(tmp_path, stream, number=link.product.number)
        assert (back.grid.transform, back.passage.time) == (place[0], time)


def test_maps_that_were_given_one_number_are_told_apart_or_reported(tmp_path, caplog):
    times = TIME, "2022-01-02T19:14:05Z"
    first, second = (
        packets_of(tmp_path, classes, time=time, number=1)[1]
        for classes, time in zip((flows(), QUIET), times, strict=True)
    )
    for classes, time in zip((flows(), QUIET), times, strict=True):
        received(tmp_path, first + second, time=time)
        np.testing.assert_array_equal(read_raster("back.tif")[0], classes)
    assert not caplog.text
    received(tmp_path, first + second)
    assert "also holds another map with the number 1" in caplog.text


def test_the_count_runs_on_from_map_to_map_and_shows_a_loss(tmp_path):
    write_map(tmp_path / "a.tif", flows())
    lapilli("pack", "a.tif", "--out", "a", "--time", TIME, "--count", 16380)
    later = "--time", "2022-01-02T19:14:05Z"
    said = json.loads(
        lapilli("pack", "a.tif", "--out", "b", *later, "--after", "a", "--json").stdout
    )
    packets = split((tmp_path / "a").read_bytes() + (tmp_path / "b").read_bytes())
    counts = [SpacePacketHeader.unpack(packet).seq_count for packet in packets]
    assert (counts, said["next_count"]) == ([*range(16380, 16384), *range(16)], 16)
    assert received(tmp_path, packets).passage.lost_packets == 0
    assert received(tmp_path, packets[:8] + packets[11:]).passage.lost_packets == 3
    text = lapilli("unpack", "a", "--out", "back.tif").stdout
    assert f"Time: {TIME}" in text and "on Earth" in text


def landforms(count):
    """x, y, radius, score and detected, all in whole steps."""
    rng = np.random.default_rng(count)
    table = rng.integers([0, 0, 0, -2000], [270 * 16, 140 * 16, 999, 2000], (count, 4))
    return np.c_[table / [16, 16, 16, 256], table[:, 3] > 0]


def write_catalogue(table):
    with Path("found.csv").open("w", newline="") as file:
        rows = (
            [x, y, score, int(detected), radius, "a"] for x, y, radius, score, detected in table
        )
        csv.writer(file).writerows([["x", "y", "score", "detected", "radius", "note"], *rows])


def read_catalogue():
    with Path("back.csv").open(newline="") as file:
        headings, *rows = csv.reader(file)
    return headings, np.array(rows, float).reshape(-1, len(headings))


@pytest.mark.parametrize("count", [0, 1, 32, 70])
@pytest.mark.parametrize("time", [None, TIME])
def test_a_catalogue_comes_back_and_costs_what_is_stated(count, time):
    write_catalogue(table := landforms(count))
    size = pack_catalogue("found.csv", "sent", time=time).size
    assert size == sizes.catalogue_bytes(count, stamped=bool(time))
    assert unpack_catalogue("sent", "back.csv").lost == 0
    headings, back = read_catalogue()
    assert headings == ["x", "y", "radius", "score", "detected"] and np.array_equal(back, table)


def test_a_catalogue_on_venus_with_a_lost_packet(tmp_path):
    write_catalogue(table := landforms(150))
    image, table = write_map(tmp_path / "image.tif", QUIET, VENUS), table[table[:, 4] == 1]
    lapilli("pack", "found.csv", "--out", "sent", "--image", image, "--time", TIME, "--detected")
    first, _, *rest = split((tmp_path / "sent").read_bytes())
    (tmp_path / "sent").write_bytes(b"".join([*rest, first]))
    said = json.loads(lapilli("unpack", "sent", "--out", "back.csv", "--json").stdout)
    assert (said["lost_landforms"], said["lost_packets"], said["place"]["body"]) == (32, 1, "Venus")
    back = read_catalogue()[1]
    np.testing.assert_array_equal(back[:, :5], np.delete(table, np.s_[32:64], 0))
    east, north = VENUS[0] @ (back[:, 0] + 0.5, back[:, 1] + 0.5)
    latitude = north / 6_051_800
    longitude = np.degrees(east / 6_051_800 / np.cos(latitude)) - 28
    np.testing.assert_allclose(back[:, 5:], np.c_[longitude, np.degrees(latitude)], 0, 1e-7)
    assert "unpacks to a .csv" in lapilli("unpack", "sent", "--out", "x.tif", status=2).stderr


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("x,y,score\n1,2,3", "one column called detected"),
        ("x,y,score,detected\n-1,2,3,1", "cannot hold -1 as a landform's column"),
        ("x,y,score,detected\n1,2,40000,1", "cannot hold 40000 as a landform's score"),
        ("x,y,score,detected\n1,2,,1", "cannot hold nan"),
        ("x,y,score,detected\n1,2,3,0.5", "cannot hold 0.5"),
        ("x,y,score,detected\n270,2,3,1", "outside an image of 270 x 140"),
    ],
)
def test_a_catalogue_that_does_not_fit_is_refused(text, said, tmp_path):
    (tmp_path / "found.csv").write_text(text)
    with pytest.raises(InputError, match=said):
        pack_catalogue("found.csv", "sent", image=write_map(tmp_path / "image.tif", QUIET))
    assert not (tmp_path / "sent").exists()


def test_the_stated_sizes_are_those_of_real_packets(tmp_path):
    classes = np.resize(np.array([0, 1, 2, 255], np.uint8), (20, 21))
    packets = packets_of(tmp_path, classes, time=TIME)[1]
    # By the manual's layout: 71 bytes round each body, then four classes and eight regions.
    alert = (71 + 14 + 4 * 33) + (71 + 17 + 8 * 25)
    assert len(packets[0] + packets[-1]) == alert <= find_mission("sentinel-1").alert.bytes
    old, new = (
        map_packets(Product(0, 0, 20, 21), classes, 0, 0, None, x) for x in (None, Stamp(0, 0))
    )
    assert len(new) - len(old) == 2 * sizes.STAMP_BYTES == 90
