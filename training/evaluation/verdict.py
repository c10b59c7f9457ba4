"""The scene verdict: is there a deposit, and of which type?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...edge import NO_DATA, FlightModel, InputError
from ...edge.packets import judged_by_share
from ...edge.regions import Evidence, RegionFinder, Regions, evidence_of
from .metrics import quotient

_CLEAR_LEAD = 2


@dataclass(frozen=True)
class Verdict:
    """`deposit` is "yes", "uncertain" or "no". It rests on `regions`, against `evidence`.

    `kind` is the class of the largest region, and `clear` whether that is twice any listed region
    of another class. `share` of the valid pixels is flagged, and validation leads one to expect
    `false_alarms`.
    """

    deposit: str
    kind: str | None
    clear: bool
    share: float
    false_alarms: float
    regions: Regions | None = None
    evidence: Evidence | None = None

    def __str__(self) -> str:
        kind = self.kind if self.clear else f"more than one type, mostly {self.kind}"
        finding = {"yes": f"{kind}", "uncertain": f"uncertain, perhaps {kind}", "no": "no deposit"}
        return f"{finding[self.deposit]} ({self.share:.1%} of the scene is flagged{self._why()})"

    def _why(self) -> str:
        if not (self.regions and self.evidence):
            return f"; false alarms alone would flag about {self.false_alarms:.1%}"
        if not self.regions.largest:
            return ""
        if self.evidence.lacks:
            return f"; {self.evidence.lacks}"
        return (
            f"; the largest region has {'at least ' * self.regions.crowded}"
            f"{self.regions.largest[0].pixels:,} pixels, and the largest false one in validation "
            f"had {self.evidence.false_pixels:,}"
        )


def false_alarm_rate(model: FlightModel) -> float:
    stages = model.card.get("validation", {}).get("stages")
    matrix = stages["detect"]["confusion"] if stages else [[1]]
    return float(quotient(sum(matrix[0][1:]), sum(matrix[0])))


def map_verdict(model: FlightModel, classes: NDArray[np.uint8] | RegionFinder) -> Verdict:
    """Judge a scene by the regions of its class map, or of the strips that a finder was given."""
    if isinstance(classes, RegionFinder):
        finder = classes
    elif classes.ndim == 2 and classes.dtype == np.uint8:
        (finder := RegionFinder()).add(classes)
    else:
        raise InputError("a class map is rows and columns of uint8; give what `simulate` returns")
    regions, evidence, counts = finder.regions, evidence_of(model), finder.counts[:NO_DATA]
    if any(counts[len(model.classes) :]):
        raise InputError("the map has classes that the model lacks; give the model that made it")
    deposit, kind = regions.judged(evidence.limits)
    rivals = [region.pixels for region in regions.largest if kind and region.value != kind]
    clear = not rivals or regions.largest[0].pixels >= _CLEAR_LEAD * rivals[0]
    name, share = model.classes[kind] if kind else None, quotient(sum(counts[1:]), sum(counts))
    return Verdict(deposit, name, clear, float(share), false_alarm_rate(model), regions, evidence)


def scene_verdict(model: FlightModel, counts: Sequence[int]) -> Verdict:
    """Judge a scene from the number of its pixels in each class, as the first release did.

    Counts show no regions, so this goes by the flagged share, which quiet ground dilutes.
    Use `map_verdict`.
    """
    false_alarms = false_alarm_rate(model)
    share = float(quotient(sum(counts[1:]), sum(counts)))
    deposit, kind = judged_by_share([*map(int, counts)], round(1e6 * false_alarms))
    runner_up, leader = sorted([0, 0, *counts[1:]])[-2:]
    clear = not kind or bool(leader >= _CLEAR_LEAD * runner_up)
    return Verdict(deposit, model.classes[kind] if kind else None, clear, share, false_alarms)
