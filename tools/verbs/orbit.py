"""The commands for a design review: upsets, and the downlink."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ...edge import NO_DATA, InputError, load_model
from ...edge.regions import Limits
from ...firmware_sim import inject_upsets
from ...firmware_sim.orbit.downlink import Downlink, link_cost, pack_map, placed, unpack_map
from ...firmware_sim.orbit.upsets import require_map
from ..console import say, say_json
from ..text import findings, summaries
from ..text.regions import regions_table
from .options import Given, check_output, hardening, noted


def upsets(path: Path, given: Given, harden: str | None, as_json: bool, **options: Any) -> None:
    model = load_model(path)
    require_map(model)
    result = inject_upsets(
        model, noted(given.feed(model).source), harden=hardening(harden), **options
    )
    if as_json:
        say_json(result)
    else:
        say(_upsets(result))


def _upsets(result: Mapping[str, Any]) -> str:
    def share(hits: int, runs: int, ends: list[float]) -> str:
        return f"{hits / runs:.0%} ({ends[0]:.1%} to {ends[1]:.1%})" if runs else "-"

    def row(name: str, x: Mapping[str, Any]) -> tuple[Any, ...]:
        spread = "{:,.0f} to {:,.0f}".format(*x["mean_pixels_interval"])
        return (
            *(name, x["bits"], x["runs"]),
            share(x["corrupted_runs"], x["runs"], x["corrupted_interval"]),
            f"{x['mean_pixels']:,.0f} ({spread})" if x["corrupted_runs"] else "-",
            share(x["recovered_runs"], x["corrupted_runs"], x["recovered_interval"]),
        )

    heads = ("", "bits", "runs", "corrupt the map", "mean wrong pixels", "right by the next frame")
    rows = [row(name, kind) for name, kind in result["kinds"].items()]
    day, frame = result["a_day"], result["frame"]
    counted = f" The core counted {result['counted_runs']:,}." * (result["harden"] != "none")
    return (
        f"{summaries.table([heads, *rows, row('all', result)])}\n"
        f"{result['corrupted_runs']:,} of {result['runs']:,} runs were corrupted, in frames of "
        f"{frame['width']} x {frame['lines']} words.{counted} Intervals are of 95%.\n"
        f"At {result['rate']:.2g} a bit a day, a day of running has {day['upsets']:.2g} upsets, "
        f"{day['bad_frames']:.2g} bad frames (at most {day['bad_frames_interval'][1]:.2g}) and "
        f"{day['bad_pixels']:.2g} bad pixels.\n{result['caveat']}"
    )


def _told(link: Downlink, out: Path, as_json: bool, mbits: float = 520, bands: int = 1) -> None:
    cost = link_cost(link.size, link.product.rows * link.product.columns, bands, mbits * 1e6)
    extents = link.summary.extents if link.summary else ()
    if as_json:
        summary = link.summary and {
            **asdict(link.summary),
            "extents": [x._asdict() for x in extents],
        }
        about = {**link.product._asdict(), "tiles": link.product.tiles, "lost_tiles": link.lost}
        regions = None
        if link.regions and link.limits and link.grid:
            largest = [placed(region, link.grid) for region in link.regions.largest]
            regions = {**link.limits._asdict(), "crowded": link.regions.crowded, "largest": largest}
        say_json({**about, **cost, "classes": link.classes, "summary": summary, "regions": regions})
        return
    names = {**dict(enumerate(link.classes)), NO_DATA: "no data"}
    rows = [
        (
            names.get(x.value, x.value),
            x.pixels,
            x.area_m2 / 1e6,
            f"{x.top}:{x.bottom}",
            f"{x.left}:{x.right}",
        )
        for x in extents
    ]
    if link.summary:
        say(summaries.table([("", "pixels", "km2", "rows", "columns"), *rows]))
    lines = ""
    if link.regions and link.limits and link.grid:
        lines = regions_table(link.regions, link.limits, link.grid, link.classes)
    if link.summary:
        kind = f", {names.get(link.summary.kind, link.summary.kind)}" * bool(link.summary.kind)
        unknown = link.summary.verdict == "uncertain" and link.limits == Limits()
        why = " (no validation says how large its false regions are)" * unknown
        lines += f"Deposit: {link.summary.verdict}{kind}{why}\n"
    say(f"{lines}{findings.downlink(cost)}\nWrote {out}")


def pack(
    path: Path, out: Path, apid: int, number: int | None, mbits: float, bands: int, as_json: bool
) -> None:
    check_output(out, path)
    if not (mbits > 0 and bands > 0):
        raise InputError("give a --link and --bands above 0")
    _told(pack_map(path, out, apid=apid, number=number), out, as_json, mbits, bands)


def unpack(path: Path, out: Path, number: int | None, as_json: bool) -> None:
    check_output(out, path)
    _told(unpack_map(path, out, number=number), out, as_json)
