"""The answers of a feasibility study in words, for the terminal and the top of the report."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ...edge import FlightModel
from ...training.evaluation.metrics import near_float
from .budget import ANSWERS, RESOURCE_NAMES as RESOURCE_NAMES, amount, binding, budget_text, cures
from .methods import presented
from .regions import rule
from .summaries import fixed_point, table
from .vendors import vendor_text

_MOST_F1_LOSS = 0.01


class Finding(NamedTuple):
    """One of the questions of a feasibility study."""

    question: str
    good: bool
    answer: str
    detail: str


def _pace(data: Mapping[str, Any]) -> Finding:
    clock = data["clock"]
    if cost := data.get("monitor"):
        return Finding(
            "What does an interferogram cost?",
            True,
            f"{cost['operations'] / 1e6:.1f} million operations",
            f"It needs {cost['map_bytes']:,} bytes of maps and {cost['state_bytes']:,} of state. "
            f"At {clock['mhz']:.4g} MHz a processor takes {cost['seconds']:.2g} s (estimated).",
        )
    swath, basis = data["swath"], " by ".join(filter(None, (clock["source"], clock["tool"])))
    each = data.get("patch_cycles")
    other = "budget" in data and data["budget"]["mission"] != "Sentinel-1"
    patches = f" It takes {clock['mhz'] * 1e6 / each:,.0f} patches a second." if each else ""
    return Finding(
        f"Does it keep up with {'the sensor' if other else 'Sentinel-1'}?",
        swath["keeps_up"],
        "Yes" if swath["keeps_up"] else "No",
        f"{swath['mpx_per_second']:.3g} Mpx/s against {swath['sensor_mpx_per_second']:.3g}, "
        f"at {clock['mhz']:.4g} MHz ({basis}). It needs {swath['least_clock_mhz']:.3g} MHz."
        + patches,
    )


def _fit(data: Mapping[str, Any]) -> Finding:
    device, scarcest = data["device"], max(data["shares"], key=data["shares"].get)
    frame = "For the projection"
    if side := data.get("width"):
        frame = f"For patches of {side} x {side}" if data["patch"] else f"At {side:,}-pixel lines"
    cells = ", ".join(f"{count:,} {name}" for name, count in data.get("uncounted", {}).items())
    return Finding(
        f"Does it fit the {device['name'].upper()}?",
        data["fits"] and not cells,
        "No" if not data["fits"] else "Perhaps" if cells else "Yes",
        f"{frame} it takes {data['resources'][scarcest]:,} of "
        f"{device[scarcest]:,} {RESOURCE_NAMES[scarcest]}, the scarcest resource "
        f"({data['source']} by {data['tool']})."
        + f" Not counted: {cells}. The totals are lower bounds."
        * bool(cells),
    )


def findings(data: Mapping[str, Any]) -> list[Finding]:
    found = [_fit(data), _pace(data)]
    if budget := data.get("budget"):
        good, answer = budget["verdict"] == "yes", ANSWERS[budget["verdict"]]
        found.insert(0, Finding("Can the spacecraft carry it?", good, answer, binding(budget)))
    if cost := data.get("quantisation"):
        loss = -cost.get("f1_change", cost.get("accuracy_change", 0))
        found.append(
            Finding(
                "What did fixed point cost?",
                near_float(cost) and loss <= _MOST_F1_LOSS,
                f"{1 - cost['agreement']:.2%} of {cost.get('unit', 'pixels')}",
                f"{fixed_point(cost)}, on {cost['on']} data.",
            )
        )
    return found


def remedies(model: FlightModel, data: Mapping[str, Any]) -> list[str]:
    """What would cure each short line; and for a resource that runs out, the stage to blame."""
    lines = list(cures(data["budget"])) if "budget" in data else []
    if model.kind == "series":
        smaller = "In the recipe, lower `pixels`, or `count` in [sources]."
        return lines if data["fits"] else [*lines, smaller]
    for x in data["advice"]:
        remedy = x["remedy"] + f"; or use --width {x['fitting_width']}" * bool(x["fitting_width"])
        words = x | {"stage": x["stage"].replace("_", " "), "remedy": remedy}
        lines.append(
            f"Too many {RESOURCE_NAMES[x['resource']]}: {presented(model).remedy.format_map(words)}"
        )
    return lines


def estimate_caveat(data: Mapping[str, Any]) -> str:
    if not (error := data.get("estimate", {}).get("error")):
        return "The estimate was not calibrated for this family or kind of model; take it as rough."
    *most, last = (f"{error[k]:.0%} in {name}" for k, name in RESOURCE_NAMES.items() if k in error)
    return (
        f"Against Yosys for the {data['device']['family']} family, on {error['designs']} designs "
        f"that it was not fitted to, the estimate was off by at most {', '.join(most)} and {last}."
    )


def downlink(cost: Mapping[str, Any]) -> str:
    packed, raw = (amount(cost[key], "s") for key in ("seconds", "raw_seconds"))
    return (
        f"{cost['bytes']:,} bytes of packets take {packed} at {cost['bits_a_second'] / 1e6:g} "
        f"Mbit/s. The 16-bit scene is {cost['ratio']:,.0f} times as large, and takes {raw}."
    )


def builds(data: Mapping[str, Any]) -> list[tuple[Any, ...]]:
    """Wired and reloadable side by side, under a row of heads."""
    rows = [
        (
            name,
            *(f"{amount:,}" for amount in row["resources"].values()),
            "yes" if row["fits"] else "no",
            f"{row['mpx_per_second']:.3g}",
            f"{row['upload_bytes']:,} bytes" if row["capacity"] else "a new bitstream",
        )
        for name, row in data["builds"].items()
    ]
    return [("build, estimated", "LUT", "FF", "RAM", "DSP", "fits", "Mpx/s", "a new model"), *rows]


def _orbit(data: Mapping[str, Any]) -> list[str]:
    rows = [
        (level, *row["resources"].values(), "fits" if row["fits"] else "too large")
        for level, row in data.get("hardening", {}).items()
    ]
    lines = (
        [table([("hardening, estimated", "LUT", "FF", "RAM", "DSP", ""), *rows])] if rows else []
    )
    lines += [f"The verdict on a scene: {rule(data['verdict'])}"] if data.get("verdict") else []
    return lines + [
        "{about}: {code_bytes:,} bytes of code, {constant_bytes:,} of constants, {static_bytes:,} "
        "of static memory; ".format_map(row)
        + ("it gives the vectors" if row["vectors_reproduced"] else "IT FAILS THE VECTORS")
        for row in data.get("processors", ())
    ]


def feasibility(model: FlightModel, data: Mapping[str, Any]) -> str:
    lines = [f"{finding.question} {finding.answer}. {finding.detail}" for finding in findings(data)]
    lines += remedies(model, data)
    lines += ["", *budget_text(data), ""] if "budget" in data else []
    if model.kind == "series":
        took = f"Latency of the projection: {data['latency_cycles']:,} cycles, estimated"
        return "\n".join([*lines, took, *_orbit(data), *vendor_text(data)])
    rows = [(name, *part.values()) for name, part in data["stages"].items()]
    rows += [("total, estimated", *data["estimate"]["resources"].values())]
    if data["source"] != "estimated":
        rows += [(f"total, {data['source']} by {data['tool']}", *data["resources"].values())]
    rows += [(data["device"]["name"], *(data["device"][name] for name in RESOURCE_NAMES))]
    latency = (
        f"Latency: {data['latency_cycles']:,} cycles, {data['latency_lines']:.1f} lines, "
        f"{data['latency_seconds'] * 1e3:.3f} ms"
    )
    stages = table([("estimated by stage", "LUT", "FF", "RAM", "DSP"), *rows])
    if data["layers"]:
        keys = ("name", "parameters", "multiplies", "memory_bits", "latency_cycles", "reuse_factor")
        each = "a patch" if data["patch"] else "a cell" if data["pool"] > 1 else "a pixel"
        heads = (
            "estimated by layer",
            "parameters",
            f"multiplies {each}",
            "bits",
            "cycles",
            "reuse",
        )
        stages += "\n\n" + table([heads, *([row[key] for key in keys] for row in data["layers"])])
    return "\n".join(
        [
            *lines,
            stages,
            estimate_caveat(data),
            latency,
            table(builds(data)),
            *_orbit(data),
            *vendor_text(data),
        ]
    )
