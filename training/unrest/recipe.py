"""The recipe of the unrest method."""

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PositiveFloat

from ...firmware_sim.runtime.settings import Settings
from ...scenes.insar.dislocations import SENTINEL_1_WAVELENGTH
from ..recipes import BasePlan, Files, Lower, Reading

LEAST_BASELINE = 6
_THRESHOLDS = {"prompt": 4.0, "persistent": 4.0, "published": 3.0}


def _count_or_date(value: Any) -> Any:
    if isinstance(value, date) or (type(value) is int and LEAST_BASELINE <= value < 10_000):
        return value
    try:
        return date.fromisoformat(str(value).strip())
    except ValueError as error:
        raise ValueError(
            f"{value!r} will not do; give {LEAST_BASELINE} interferograms or more, "
            "or the last date as YYYY-MM-DD"
        ) from error


class SourceSettings(Settings):
    """`[sources]`."""

    method: Annotated[Literal["ica", "pca", "temporal-ica", "nmf"], Lower] = "ica"
    count: Annotated[int, Field(ge=1, le=16)] = 6
    runs: Annotated[int, Field(ge=10, le=1000)] = 200


class DetectorSettings(Settings):
    """`[detector]`."""

    rule: Annotated[Literal["prompt", "persistent", "published"], Lower] = "prompt"
    sigma: Annotated[float, Field(ge=0.5, le=30)] | None = None
    share: Annotated[float, Field(gt=0, le=0.5)] = 0.005

    @property
    def threshold(self) -> float:
        return self.sigma or _THRESHOLDS[self.rule]


class UnrestPlan(BasePlan, Reading):
    method: Annotated[Literal["unrest"], Lower]
    series: Files
    baseline: Annotated[int | date, BeforeValidator(_count_or_date)] = 20
    units: str | None = None
    wavelength: Annotated[float, Field(ge=0.005, le=1)] = SENTINEL_1_WAVELENGTH
    pixel_metres: PositiveFloat | None = None
    pixels: Annotated[int, Field(ge=100, le=2**16)] = 2**16
    sources: SourceSettings = SourceSettings()
    detector: DetectorSettings = DetectorSettings()

    @property
    def states_wavelength(self) -> bool:
        return "wavelength" in self.model_fields_set
