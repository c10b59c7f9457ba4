"""What a recipe can say of its features."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ...edge.features.glcm import PROPERTIES
from ...edge.features.kinds import KINDS
from ...edge.ops import MOST_STRIDE
from ...firmware_sim.runtime.settings import Settings
from ..recipes import Distinct, Listed, Lower, Side

Property: Any = Literal[*PROPERTIES]
Statistic: Any = Literal[*(kind for kind in KINDS if kind not in PROPERTIES)]
AnyKind: Any = Literal[*KINDS]


class FeatureSettings(Settings):
    """`[features]`."""

    pool: Annotated[int, Field(ge=1, le=MOST_STRIDE)] = 1
    statistics: Annotated[tuple[Annotated[Statistic, Lower], ...], Listed, Distinct]
    windows: Annotated[tuple[Side, ...], Listed, Distinct, Field(min_length=1)]
    properties: Annotated[tuple[Annotated[Property, Lower], ...], Listed, Distinct]
    glcm_windows: Annotated[
        tuple[Annotated[Side, Field(ge=3, le=15)], ...], Listed, Distinct, Field(min_length=1)
    ]
    offsets: Annotated[tuple[tuple[int, int], ...], Distinct, Field(min_length=1)]
    each_direction: bool
    levels: Annotated[int, Field(ge=2, le=64)]
    spread_levels: bool
    thresholds: Annotated[Literal["trained", "scene"], Lower]
    despeckle: Annotated[Literal["none", "lee", "directional", "refined-lee"], Lower]
    lee_window: Annotated[Side, Field(ge=3, le=15)] = 5
    looks: Annotated[float, Field(ge=0.5, le=1000)] = 4.4
    bits: Annotated[int, Field(ge=3, le=16)]
    fraction_bits: Annotated[int, Field(ge=3, le=9)]
    prune: bool | Annotated[Literal["to-fit"], Lower]
    inputs: Annotated[Literal["both", "bands", "features"], Lower] = "both"
    keep: Annotated[tuple[Annotated[AnyKind, Lower], ...], Listed] = ()

    @model_validator(mode="after")
    def _offsets_fit(self) -> Self:
        side = min(self.glcm_windows)
        for dy, dx in self.offsets:
            if not 0 < max(abs(dy), abs(dx)) < side:
                raise ValueError(
                    f"the offset [{dy}, {dx}] makes no pair in a window of {side}; "
                    f"use [rows, columns] of up to {side - 1}, not both 0"
                )
            if (-dy, -dx) in self.offsets:
                raise ValueError(f"the offset [{dy}, {dx}] and its opposite are one; keep either")
        return self
