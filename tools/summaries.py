"""The results of training, running and verifying, in words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

from ..edge import NO_DATA, FlightModel
from ..firmware_sim.comparison import Comparison

MAP_NAMES = {
    "fused": "fused SVM",
    "float": "the result, in float",
    "fixed": "the result, in flight",
}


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
    return "\n".join([*lines, f"Fixed point: {fixed_point(model.card['quantisation'])}"])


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
    return "\n".join([*lines, f"Fixed point: {fixed_point(card['quantisation'])}"])


def alerts(rows: Sequence[Mapping[str, Any]]) -> str:
    runs = [list(run) for raised, run in groupby(rows, itemgetter("alert")) if raised]
    spans = [run[0]["end"] + f" to {run[-1]['end']}" * (len(run) > 1) for run in runs]
    watched = sum(not row["learning"] for row in rows)
    found = f"Alerts on {', '.join(spans)}" if spans else "No alert"
    return f"{found}, in {watched} interferograms after {len(rows) - watched} of learning."


def _monitor(model: FlightModel) -> str:
    sources, cost = model.card["sources"], fixed_point(model.card["quantisation"])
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
    return "\n".join([*lines, f"Fixed point: {fixed_point(cost)}"])


def trials(rows: Sequence[Mapping[str, Any]]) -> str:
    def note(trial: Mapping[str, Any]) -> str:
        return "best" if trial["best"] else "fits" if trial["fits"] else "too large"

    body = [(t["step"], f"{t['f1']:.4f}", round(t["lut"]), t["bram"], note(t)) for t in rows]
    return table([("trial", "validated F1", "LUT, estimated", "RAM", ""), *body])


def fixed_point(cost: Mapping[str, Any]) -> str:
    text = f"{cost['agreement']:.2%} of {cost.get('unit', 'pixels')} agree with float"
    if "accuracy_change" in cost:
        text += "; accuracy is {accuracy_fixed:.4f} against {accuracy_float:.4f}".format_map(cost)
    if "f1_change" in cost:
        text += "; F1 is {f1_fixed:.4f} against {f1_float:.4f} ({f1_change:+.4f})".format_map(cost)
    return text


def verification(comparison: Comparison, fidelity: Mapping[str, Any]) -> str:
    unit = fidelity.get("unit", "pixels")
    lines = _pixel_errors(fidelity) if "features" in fidelity else _patch_errors(fidelity)
    lines.append(f"float: {fixed_point(fidelity)}")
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
