"""The recipe of the change method."""

import logging
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PositiveFloat, model_validator

from ...edge.detectors.change import Difference
from ...edge.ops import MOST_STRIDE
from ...firmware_sim.runtime.settings import Settings
from ..recipes import (
    Bands,
    Files,
    LabelFiles,
    Listed,
    Lower,
    Reading,
    SceneFiles,
    Side,
    TwoClassPlan,
    Units,
    lower,
    lower_keys,
    odd,
)

_log = logging.getLogger(__name__)

_WINDOW, _SMOOTHING, PATTERN = 3, 21, 51
"""In pixels."""
_FEWEST_CELLS = 3
_PUBLISHED = {
    "despeckle": "directional",
    "window": 1,
    "linear": False,
    "magnitude": False,
    "smoothing": 1,
}


class PairFiles(SceneFiles):
    """Labels only score the result."""

    before: Files
    labels: LabelFiles | None = None  # type: ignore[assignment]


class ChangeSettings(Settings):
    """`[change]`. See `Difference`."""

    despeckle: Annotated[Literal["none", "directional", "lee"], Lower] = "none"
    lee_window: Annotated[Side, Field(ge=3, le=15)] = 5
    looks: Annotated[float, Field(ge=0.5, le=1000)] = 4.4
    window: Side = _WINDOW
    linear: bool = True
    magnitude: bool = True
    smoothing: Side = _SMOOTHING
    neighbours: Annotated[int, Field(ge=0, le=8)] = 1

    @property
    def difference(self) -> Difference:
        return Difference(self.window, self.linear, self.magnitude, self.smoothing)


class Pooling(Settings):
    """`[features]`, where recipes of the texture method have `pool` too."""

    pool: Annotated[int, Field(ge=1, le=MOST_STRIDE)] = 1


class DetectorSettings(ChangeSettings, Pooling):
    """`[change]` of the change method. Windows count cells, and those left out follow `pool`.

    Under the rule "modes", training chooses a `smoothing` that is left out.
    """

    rule: Annotated[Literal["modes", "k-means"], Lower] = "modes"
    pattern: Annotated[int, Field(ge=0, le=127), AfterValidator(lambda n: n and odd(n))] = 0

    @model_validator(mode="before")
    @classmethod
    def _following(cls, written: Any) -> Any:
        if not isinstance(written, dict):
            return written
        table = lower_keys(written)
        # A recipe that was tuned before there was a `rule` keeps the one that it was tuned for.
        older = sorted({"linear", "magnitude"} & table.keys())
        tuned = older or ("smoothing" in table and not {"pool", "pattern"} & table.keys())
        rule = lower(table.get("rule", "k-means" if tuned else "modes"))
        if tuned and not older and "rule" not in table:
            _log.info('`smoothing` is taken to ask for k-means; `rule = "modes"` overrules')
        if rule == "modes" and older:
            raise ValueError(f'`{older[0]}` is for `rule = "k-means"`; leave one of them out')
        if rule == "k-means" and table.get("pattern"):
            raise ValueError('`pattern` is for `rule = "modes"`; leave it out')
        pool = table.get("pool", 1)
        pool = pool if isinstance(pool, int) and pool > 0 else 1
        defaults: dict[str, Any] = {"rule": rule, "window": in_cells(_WINDOW, pool)}
        if rule == "modes":
            defaults |= {"linear": False, "pattern": in_cells(PATTERN, pool, _FEWEST_CELLS)}
        else:
            defaults["smoothing"] = in_cells(_SMOOTHING, pool)
        return {**written, **{key: x for key, x in defaults.items() if key not in table}}


def in_cells(pixels: int, pool: int, least: int = 1) -> int:
    """The odd number of cells that is nearest to a length."""
    return max(pixels // pool // 2 * 2 + 1, least)


class DifferencePlan(TwoClassPlan):
    """The keys that the change and fusion methods share."""

    preset: Annotated[Literal["flight", "reference"], Lower] = "flight"
    change: ChangeSettings = ChangeSettings()

    @model_validator(mode="before")
    @classmethod
    def _over_preset(cls, written: Any) -> Any:
        table = lower_keys(written)
        given = table.get("change", {})
        if lower(table.get("preset")) != "reference" or not isinstance(given, dict):
            return written
        return {**table, "change": {**_PUBLISHED, **lower_keys(given)}}


class ChangePlan(DifferencePlan, Reading):
    method: Annotated[Literal["change"], Lower]
    change: DetectorSettings = DetectorSettings.model_validate({})
    features: Pooling = Pooling()
    bands: Bands | None = None
    units: Units | None = None
    gain: PositiveFloat | None = None
    scene: Annotated[tuple[PairFiles, ...], Listed, Field(min_length=1)]
    test: Annotated[tuple[PairFiles, ...], Listed] = ()

    @model_validator(mode="before")
    @classmethod
    def _one_pool(cls, written: Any) -> Any:
        table = lower_keys(written)
        features, change = table.get("features"), table.get("change", {})
        if not isinstance(features, dict) or not isinstance(change, dict):
            return written
        if (pool := lower_keys(features).get("pool")) is None:
            return written
        if lower_keys(change).get("pool", pool) != pool:
            raise ValueError("[features] and [change] have different values of `pool`; keep one")
        return {**table, "change": {**lower_keys(change), "pool": pool}}

    @model_validator(mode="after")
    def _labels_named(self) -> Self:
        for files in (*self.scene, *self.test):
            self.label_source(files.labels)
        return self
