"""How each method is presented. One that has no entry here is given the plain presentation."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from ...edge import FlightModel
from ...training.cards import Scores
from .summaries import MAP_NAMES, alerts, fixed_point, stage_size, table

if TYPE_CHECKING:
    from ...training.change.fitting import ChangeCard
    from ...training.deformation.fitting import DeformationCard
    from ...training.imported.card import ImportedCard
    from ...training.landforms.fitting import LandformCard, ObjectValidation
    from ...training.texture.model_card import TextureCard
    from ...training.unrest.fitting import UnrestCard

CURVE_NAMES = {"fixed": "fixed point", "float": "float", "jartool": "JARtool's method"}
_IN_THE_RECIPE = "{stage} takes an estimated {stage_share:.0%} of them. In the recipe, {remedy}."


class Presentation(NamedTuple):
    """`summary` gives lines from the card, and `remedy` words a piece of the report's advice."""

    summary: Callable[[FlightModel, Any], Iterable[str]] = lambda model, card: ()
    template: str | None = None
    remedy: str = _IN_THE_RECIPE


def _f1(scores: Scores) -> str:
    return ", ".join(f"{n} {f1:.3f}" for n, f1 in zip(scores["classes"], scores["f1"], strict=True))


def _texture(model: FlightModel, card: TextureCard) -> Iterator[str]:
    validation, cost, side = card["validation"], card["quantisation"], model.graph.stride
    for name, stage in validation["stages"].items():
        yield (
            f"{name}: {stage['classifier']}, {stage_size(stage)} on {len(stage['features'])} "
            f"features{f' of {side} x {side} cells' * (side > 1)}, "
            f"smoothed over {stage['smoothing'] * side} px"
        )
        if "permutation_f1" in stage:
            lost = stage["permutation_f1"]
            first = sorted(zip(lost["mean"], stage["features"], strict=True), reverse=True)[:3]
            named = ", ".join(f"{feature} {f1:.3f}" for f1, feature in first)
            yield f"  F1 lost by shuffling, over {lost['repeats']} repeats: {named}"
    whole = [(validation["overall"], validation.get("spread"))] if "overall" in validation else []
    for scores, spread in whole or [(s, s.get("spread")) for s in validation["stages"].values()]:
        yield f"F1 on {validation['folds']} folds by {validation['by']}: {_f1(scores)}"
        by_class = zip(scores["classes"], spread["f1"] if spread else (), strict=False)
        if each := [
            f"{n} {x['mean']:.3f} +- {x['std']:.3f}" for n, x in by_class if x["folds"] > 1
        ]:
            yield f"  mean and standard deviation over folds: {', '.join(each)}"
    if cost["on"] == "test" and "fixed" in cost:
        yield f"F1 on the test scenes, in fixed point: {_f1(cost['fixed'])}"


def _clustered(_model: FlightModel, card: ChangeCard) -> Iterator[str]:
    for name, found in card["clusters"].items():
        unchanged, changed = (", ".join(f"{db:.2f}" for db in x) for x in found["centres"])
        yield f"{name}: centres at {unchanged} dB, and at {changed} dB for the change"
    keys, scores = ("f1", "acc", "ppv", "tpr"), card["scores"].items()
    if rows := [(MAP_NAMES.get(n, n), *(f"{s[k]:.3f}" for k in keys)) for n, s in scores]:
        yield table([(f"on {card['quantisation']['on']} ground", *map(str.upper, keys)), *rows])


def _deformation(model: FlightModel, card: DeformationCard) -> Iterator[str]:
    size = sum(network.size for network in model.graph.networks.values())
    yield f"A network of {size:,} parameters, for {model.sensor.phase} phase"
    if real := card["validation"].get("real"):
        yield (
            "On {count} real patches, each from a group left out: ROC area {fixed[roc_area]:.3f}, "
            "balanced accuracy {fixed[balanced_accuracy]:.3f}".format_map(real)
        )
    yield (
        "On {count} generated interferograms: accuracy {fixed[accuracy]:.3f}, "
        "box error {fixed[box_error]:.0f} px^2".format_map(card["validation"]["generated"])
    )


def found_rows(validation: ObjectValidation) -> list[list[str]]:
    """The share of the objects that is found, at some rates of false alarms."""
    curves, fixed = validation["curves"], validation["curves"]["fixed"]
    rates = sorted({0.2, 1.0, 5.0, 20.0, validation["false_alarms"]})
    places = [fixed["false_alarms"].index(rate) for rate in rates]
    shares = {name: curves[key]["found"] for key, name in CURVE_NAMES.items()}
    for name, count in validation["categories"].items():
        shares[f"fixed point, category {name or 'unstated'} ({count})"] = fixed["by_category"][name]
    rows = ([name, *(f"{found[k]:.3f}" for k in places)] for name, found in shares.items())
    return [["false alarms in 1,000 km2", *(f"{rate:g}" for rate in rates)], *rows]


def _landforms(_model: FlightModel, card: LandformCard) -> Iterator[str]:
    found = card["validation"]
    yield "The share found of {objects:,} objects on {km2:,.0f} km2, in {folds} folds:".format(
        **found
    )
    yield table(found_rows(found))
    yield (
        "At thresholds chosen on the other folds: {found:.3f} found, "
        "with {false_alarms:.2f} false alarms in 1,000 km2".format_map(found["operating"])
    )
    if found["radius_error"] is not None:
        yield f"The median error of a radius is {found['radius_error']:.0%}"


def _unrest(model: FlightModel, card: UnrestCard) -> Iterator[str]:
    sources = card["sources"]
    quality = ", ".join(f"{iq:.2f}" for iq in sources["quality"] or ())
    found = f"{sources['count']} sources by {sources['method']}, on {model.graph.pixels:,} pixels"
    yield from (f"{found}{quality and f'; Iq {quality}'}", alerts(card["rows"]))


def _imported_network(card: ImportedCard) -> Iterator[str]:
    source, cost, losses = card["source_model"], card["quantisation"], card["losses"]
    mixed = cost.get("agreement_on_mixed")
    yield (
        f"{source['kind']}: {source['weights']:,} weights, "
        f"in words of {card['provenance']['settings']['bits']} bits\n"
        f"onnxruntime's class on {cost['agreement']:.2%} of {cost['compared']:,} calibration "
        f"{cost['unit']}{'' if mixed is None else f', and {mixed:.2%} of others mixed from them'}"
    )
    kept = [1.0, *(loss["agreement"] for loss in losses)]
    drops = [before - after for before, after in pairwise(kept)]
    rows = [(x["name"], f"{x['error']:.2%}", f"{x['agreement']:.2%}") for x in losses]
    yield table([("in integers up to", "error of its values", "classes kept"), *rows])
    if max(drops) > 0:
        yield f"Most is lost in {losses[drops.index(max(drops))]['name']}"


def _imported(model: FlightModel, card: ImportedCard) -> Iterator[str]:
    if "losses" in card:
        yield from _imported_network(card)
        return
    source, settings, cost = (
        card["source_model"],
        card["provenance"]["settings"],
        card["quantisation"],
    )
    whose = "Its library's" if source.get("checked", True) else "The float trees'"
    yield (
        f"{source['kind']}: {source['trees']:,} trees on {len(model.sensor.columns):,} features, "
        f"with words of up to {settings['bits']} bits and leaves of up to {settings['leaf_bits']}\n"
        f"{whose} class on {cost['agreement']:.2%} of the calibration rows, "
        f"and {cost['agreement_on_mixed']:.2%} of rows mixed from them"
    )


PRESENTATIONS = {
    "texture": Presentation(
        _texture,
        "texture.html",
        remedy=_IN_THE_RECIPE + " `lapilli explore` searches for a model that fits.",
    ),
    "change": Presentation(_clustered, "maps.html"),
    "fusion": Presentation(_clustered, "maps.html"),
    "deformation": Presentation(_deformation, "deformation.html"),
    "landforms": Presentation(
        _landforms,
        "landforms.html",
        remedy="{stage} takes an estimated {stage_share:.0%} of them. In the recipe, raise `pool`, "
        "or ask for less in [network] or [trees].",
    ),
    "unrest": Presentation(_unrest, "unrest.html"),
    "imported": Presentation(
        _imported,
        "imported.html",
        remedy="import it again with lower --bits or, for trees, --leaf-bits; or train less of it.",
    ),
}


def presented(model: FlightModel) -> Presentation:
    return PRESENTATIONS.get(model.method, Presentation())


def card_summary(model: FlightModel) -> str:
    return "\n".join(presented(model).summary(model, model.card))


def training_summary(model: FlightModel) -> str:
    cost = model.card.get("quantisation")
    lost = cost and f"Fixed point, on {cost['on']} data: {fixed_point(cost)}"
    return "\n".join(filter(None, [card_summary(model), lost]))
