"""Results in words, for the terminal and for the top of the report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

from ..edge import NO_DATA, FlightModel
from ..firmware_sim.comparison import Comparison

RESOURCE_NAMES = {"lut": "LUTs", "ff": "flip-flops", "bram": "RAM blocks", "dsp": "DSP blocks"}
MAP_NAMES = {
    "fused": "fused SVM",
    "float": "the result, in float",
    "fixed": "the result, in flight",
}
_LEAST_AGREEMENT, _MOST_F1_LOSS = 0.99, 0.01


class Finding(NamedTuple):
    """One of the three questions of a feasibility study."""

    question: str
    good: bool
    answer: str
    detail: str


def table(rows: Sequence[Sequence[Any]]) -> str:
    """Indented columns: the first to the left and the rest to the right."""

    def text(value: Any) -> str:
        if isinstance(value, int) or (isinstance(value, float) and abs(value) >= 1000):
            return f"{value:,.0f}"
        return f"{value:.4g}" if isinstance(value, float) else "-" if value is None else str(value)

    cells = [[text(value) for value in row] for row in rows]
    first, *rest = (max(map(len, column)) for column in zip(*cells, strict=True))
    return "\n".join(
        "  ".join(["", name.ljust(first), *map(str.rjust, values, rest)]) for name, *values in cells
    )


def classes(model: FlightModel, counts: Sequence[int]) -> str:
    """`counts` are of each value from 0 to 255."""
    return table([*zip(model.classes, counts, strict=False), ("no data", counts[NO_DATA])])


def imported(model: FlightModel) -> str:
    source, settings = model.card["source_model"], model.card["provenance"]["settings"]
    cost = model.card["quantisation"]
    return (
        f"{source['kind']}: {source['trees']:,} trees on {len(model.sensor.columns):,} features, "
        f"with words of up to {settings['bits']} bits and leaves of up to {settings['leaf_bits']}\n"
        f"Its library's class on {cost['agreement']:.2%} of the calibration rows, "
        f"and {cost['agreement_on_mixed']:.2%} of rows mixed from them"
    )


def _f1(scores: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} {f1:.3f}" for name, f1 in zip(scores["classes"], scores["f1"], strict=True)
    )


def stage_size(stage: Mapping[str, Any]) -> str:
    return f"{stage['trees']} trees" if "trees" in stage else f"{stage['weights']:,} parameters"


def _detector(model: FlightModel) -> str:
    validation, size = model.card["validation"], sum(n.size for n in model.graph.networks.values())
    lines = [f"A network of {size:,} parameters, for {model.sensor.phase} phase"]
    if real := validation.get("real"):
        lines.append(
            "On {count} real patches, each from a group left out: ROC area {fixed[roc_area]:.3f}, "
            "balanced accuracy {fixed[balanced_accuracy]:.3f}".format_map(real)
        )
    lines.append(
        "On {count} generated interferograms: accuracy {fixed[accuracy]:.3f}, "
        "box error {fixed[box_error]:.0f} px^2".format_map(validation["generated"])
    )
    return "\n".join([*lines, f"Fixed point: {_fixed_point(model.card['quantisation'])}"])


def _unvalidated(model: FlightModel) -> str:
    card, lines = model.card, []
    for name, found in card["clusters"].items():
        unchanged, changed = (
            ", ".join(f"{db:.2f}" for db in centre) for centre in found["centres"]
        )
        lines.append(f"{name}: centres at {unchanged} dB, and at {changed} dB for the change")
    keys = ("f1", "acc", "ppv", "tpr")
    rows = [
        (MAP_NAMES.get(n, n), *(f"{s[k]:.3f}" for k in keys)) for n, s in card["scores"].items()
    ]
    heads = (f"on {card['quantisation']['on']} ground", *map(str.upper, keys))
    lines += [table([heads, *rows])] if rows else []
    return "\n".join([*lines, f"Fixed point: {_fixed_point(card['quantisation'])}"])


def alerts(rows: Sequence[Mapping[str, Any]]) -> str:
    runs = [list(run) for raised, run in groupby(rows, itemgetter("alert")) if raised]
    spans = [run[0]["end"] + f" to {run[-1]['end']}" * (len(run) > 1) for run in runs]
    watched = sum(not row["learning"] for row in rows)
    found = f"Alerts on {', '.join(spans)}" if spans else "No alert"
    return f"{found}, in {watched} interferograms after {len(rows) - watched} of learning."


def _monitor(model: FlightModel) -> str:
    sources, cost = model.card["sources"], _fixed_point(model.card["quantisation"])
    quality = ", ".join(f"{iq:.2f}" for iq in sources["quality"] or ())
    found = f"{sources['count']} sources by {sources['method']}, on {model.graph.pixels:,} pixels"
    return (
        f"{found}{quality and f'; Iq {quality}'}\n{alerts(model.card['rows'])}\nFixed point: {cost}"
    )


def training(model: FlightModel) -> str:
    if model.method == "unrest":
        return _monitor(model)
    if "clusters" in model.card:
        return _unvalidated(model)
    if model.method == "deformation":
        return _detector(model)
    validation, cost = model.card["validation"], model.card["quantisation"]
    lines = [
        f"{name}: {stage['classifier']}, {stage_size(stage)} on {len(stage['features'])} "
        f"features, smoothed over {stage['smoothing']} px"
        for name, stage in validation["stages"].items()
    ]
    for scores in (
        [validation["overall"]] if "overall" in validation else validation["stages"].values()
    ):
        lines.append(f"F1 on {validation['folds']} folds by {validation['by']}: {_f1(scores)}")
    if cost["on"] == "test" and "fixed" in cost:
        lines.append(f"F1 on the test scenes, in fixed point: {_f1(cost['fixed'])}")
    return "\n".join([*lines, f"Fixed point: {_fixed_point(cost)}"])


def trials(rows: Sequence[Mapping[str, Any]]) -> str:
    def note(trial: Mapping[str, Any]) -> str:
        return "best" if trial["best"] else "fits" if trial["fits"] else "too large"

    body = [(t["step"], f"{t['f1']:.4f}", round(t["lut"]), t["bram"], note(t)) for t in rows]
    return table([("trial", "validated F1", "LUT, estimated", "RAM", ""), *body])


def _fixed_point(cost: Mapping[str, Any]) -> str:
    text = f"{cost['agreement']:.2%} of {cost.get('unit', 'pixels')} agree with float"
    if "accuracy_change" in cost:
        text += "; accuracy is {accuracy_fixed:.4f} against {accuracy_float:.4f}".format_map(cost)
    if "f1_change" in cost:
        text += "; F1 is {f1_fixed:.4f} against {f1_float:.4f} ({f1_change:+.4f})".format_map(cost)
    return text


def verification(comparison: Comparison, fidelity: Mapping[str, Any]) -> str:
    unit = fidelity.get("unit", "pixels")
    lines = _pixel_errors(fidelity) if "features" in fidelity else _patch_errors(fidelity)
    lines.append(f"float: {_fixed_point(fidelity)}")
    for name, check in comparison.engines.items():
        lines.append(f"{name}: {check.mismatches:,} of {check.compared:,} {unit} differ from numpy")
        lines += [f"  {cause}" for cause in (check.first, check.fault) if cause]
    lines += [f"{name}: not run: {reason}" for name, reason in comparison.skipped.items()]
    if not comparison.engines:
        return "\n".join([*lines, "No engine was compared."])
    return "\n".join([*lines, "PASS" if comparison.passed else "FAIL"])


def _patch_errors(fidelity: Mapping[str, Any]) -> list[str]:
    names = {"sigma": "sigma", "score": "score, logit", "box": "box edges, px"}
    rows = [(name, *fidelity[key].values()) for key, name in names.items() if key in fidelity]
    return [table([("against float", "rms error", "max error"), *rows])] if rows else []


def _pixel_errors(fidelity: Mapping[str, Any]) -> list[str]:
    rows = [
        (name, e["step"], e["rms_error"], e["max_error"], f"{e['clamped']:.2%}")
        for name, e in {**fidelity["features"], **fidelity["scores"]}.items()
    ]
    lines = [table([("against float", "step", "rms error", "max error", "clamped"), *rows])]
    lines += [
        f"{name}: {share:.2%} of words saturate"
        for name, share in fidelity["saturated_words"].items()
        if share
    ]
    return lines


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
    return Finding(
        "Does it keep up with Sentinel-1?",
        swath["keeps_up"],
        "Yes" if swath["keeps_up"] else "No",
        f"{swath['mpx_per_second']:.3g} Mpx/s against {swath['sensor_mpx_per_second']:.3g}, "
        f"at {clock['mhz']:.4g} MHz ({basis}). It needs {swath['least_clock_mhz']:.1f} MHz.",
    )


def findings(data: Mapping[str, Any]) -> list[Finding]:
    device, scarcest = data["device"], max(data["shares"], key=data["shares"].get)
    frame = "For the projection"
    if side := data.get("width"):
        frame = f"For patches of {side} x {side}" if data["patch"] else f"At {side:,}-pixel lines"
    found = [
        Finding(
            f"Does it fit the {device['name'].upper()}?",
            data["fits"],
            "Yes" if data["fits"] else "No",
            f"{frame} it takes {data['resources'][scarcest]:,} of "
            f"{device[scarcest]:,} {RESOURCE_NAMES[scarcest]}, the scarcest resource "
            f"({data['source']} by {data['tool']}).",
        ),
        _pace(data),
    ]
    if cost := data.get("quantisation"):
        loss = -cost.get("f1_change", cost.get("accuracy_change", 0))
        found.append(
            Finding(
                "What did fixed point cost?",
                cost["agreement"] >= _LEAST_AGREEMENT and loss <= _MOST_F1_LOSS,
                f"{1 - cost['agreement']:.2%} of {cost.get('unit', 'pixels')}",
                f"{_fixed_point(cost)}, on {cost['on']} data.",
            )
        )
    return found


def remedies(data: Mapping[str, Any]) -> list[str]:
    """For each resource that runs out: the stage to blame, and what to change."""
    if "monitor" in data:
        return [] if data["fits"] else ["In the recipe, lower `pixels`, or `count` in [sources]."]
    if "source_model" in data:
        return [
            f"Too many {RESOURCE_NAMES[entry['resource']]}: import it again with lower "
            "--leaf-bits or --bits, or train fewer or shallower trees."
            for entry in data["advice"]
        ]
    return [
        f"Too many {RESOURCE_NAMES[entry['resource']]}: {entry['stage'].replace('_', ' ')} "
        f"takes an estimated {entry['stage_share']:.0%} of them. In the recipe, {entry['remedy']}"
        + (f"; or use --width {entry['fitting_width']}" if entry["fitting_width"] else "")
        + (
            "."
            if data["patch"] or "clusters" in data
            else ". `lapilli explore` searches for a model that fits."
        )
        for entry in data["advice"]
    ]


def estimate_caveat(data: Mapping[str, Any]) -> str:
    if not (error := data.get("estimate", {}).get("error")):
        return "The estimate was not calibrated for this family or kind of model; take it as rough."
    return (
        "Against Yosys, on {designs} designs that it was not fitted to, the estimate was off by "
        "at most {lut:.0%} in LUTs, {ff:.0%} in flip-flops and {bram:.0%} in RAM."
    ).format_map(error)


def downlink(cost: Mapping[str, Any]) -> str:
    return (
        "{bytes:,} bytes of packets take {seconds:.2g} s at {rate:g} Mbit/s. The 16-bit scene is "
        "{ratio:,.0f} times as large, and takes {raw_seconds:.3g} s."
    ).format(rate=cost["bits_a_second"] / 1e6, **cost)


def _orbit(data: Mapping[str, Any]) -> list[str]:
    rows = [
        (level, *row["resources"].values(), "fits" if row["fits"] else "too large")
        for level, row in data.get("hardening", {}).items()
    ]
    lines = (
        [table([("hardening, estimated", "LUT", "FF", "RAM", "DSP", ""), *rows])] if rows else []
    )
    lines += [f"A full swath: {downlink(data['downlink'])}"] if data.get("downlink") else []
    return lines + [
        "{about}: {code_bytes:,} bytes of code, {constant_bytes:,} of constants, {static_bytes:,} "
        "of static memory; ".format_map(row)
        + ("it gives the vectors" if row["vectors_reproduced"] else "IT FAILS THE VECTORS")
        for row in data.get("processors", ())
    ]


def feasibility(data: Mapping[str, Any]) -> str:
    lines = [f"{finding.question} {finding.answer}. {finding.detail}" for finding in findings(data)]
    if "monitor" in data:
        took = f"Latency of the projection: {data['latency_cycles']:,} cycles, estimated"
        return "\n".join([*lines, *remedies(data), took, *_orbit(data)])
    rows = [(name, *part.values()) for name, part in data["stages"].items()]
    rows += [("total, estimated", *data["estimate"]["resources"].values())]
    for row in ([data] if data["source"] != "estimated" else []) + data["vitis"]:
        rows += [(f"total, {row['source']} by {row['tool']}", *row["resources"].values())]
    rows += [(data["device"]["name"], *(data["device"][name] for name in RESOURCE_NAMES))]
    latency = (
        f"Latency: {data['latency_cycles']:,} cycles, {data['latency_lines']:.1f} lines, "
        f"{data['latency_seconds'] * 1e3:.3f} ms"
    )
    stages = table([("estimated by stage", "LUT", "FF", "RAM", "DSP"), *rows])
    if data["layers"]:
        keys = ("name", "parameters", "multiplies", "memory_bits", "latency_cycles", "reuse_factor")
        each = "a patch" if data["patch"] else "a pixel"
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
        [*lines, *remedies(data), stages, estimate_caveat(data), latency, *_orbit(data)]
    )
