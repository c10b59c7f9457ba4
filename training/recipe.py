"""The recipe of the texture method."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ..export.target import DEFAULT_WIDTH
from ..firmware_sim.devices import DEFAULT_DEVICE
from ..firmware_sim.settings import Settings
from .fields import (
    Bands,
    ClassPlan,
    Distinct,
    File,
    Files,
    LabelFiles,
    Listed,
    Lower,
    Share,
    Side,
    Units,
    located,
    lower,
    lower_keys,
)
from .presets import CNN, PRESETS

Classifier = Annotated[Literal["forest", "xgboost", "cnn"], Lower]
Property = Literal["contrast", "dissimilarity", "homogeneity", "asm", "entropy", "correlation"]
Statistic = Literal[
    "power", "ratio", "ndi", "cv",
    "backscatter", "variation", "detail", "polarisation", "roughness",
    "change", "difference", "decorrelation",
]  # fmt: skip


class SceneFiles(Settings):
    """One `[[scene]]` or `[[test]]`."""

    image: Files
    before: Annotated[tuple[File, ...], Listed] = ()
    labels: LabelFiles
    attribute: str | None = None
    area: File | None = None
    units: Units | None = None


class FeatureSettings(Settings):
    """`[features]`."""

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
    prune: bool
    inputs: Annotated[Literal["both", "bands", "features"], Lower] = "both"
    keep: Annotated[tuple[Annotated[Literal[Property, Statistic], Lower], ...], Listed] = ()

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


class StageSettings(Settings):
    """`[detect]` or `[identify]`. A `depth` of 0 is unlimited."""

    classifier: Classifier
    trees: Annotated[int, Field(ge=1, le=5000)] = 1
    depth: Annotated[int, Field(ge=0)] = 0
    samples: Annotated[int, Field(ge=10)]
    balance: Annotated[Literal["smote", "undersample"], Lower]
    smoothing: Annotated[tuple[Side, ...], Listed, Distinct, Field(min_length=1)]
    tune_threshold: bool
    leaf_bits: Annotated[int, Field(ge=2, le=20)]
    min_samples_leaf: PositiveInt = 1
    learning_rate: PositiveFloat = 0.2
    gamma: NonNegativeFloat = 0
    colsample_bytree: Share = 1
    colsample_bynode: Share = 1
    reg_alpha: NonNegativeFloat = 0
    reg_lambda: NonNegativeFloat = 1
    min_child_weight: NonNegativeFloat = 1
    channels: Annotated[tuple[Annotated[int, Field(ge=1, le=64)], ...], Listed] = ()
    kernels: Annotated[tuple[Annotated[Side, Field(le=7)], ...], Listed, Field(max_length=12)] = ()
    steps: PositiveInt = 1
    weight_decay: NonNegativeFloat = 0
    weight_bits: Annotated[int, Field(ge=2, le=8)] = 8
    activation_bits: Annotated[int, Field(ge=2, le=8)] = 8

    @model_validator(mode="after")
    def _layers_match(self) -> Self:
        if len(self.channels) != len(self.kernels):
            raise ValueError(
                f"`channels` has {len(self.channels)} entries and `kernels` {len(self.kernels)}; "
                "give both, with one for each hidden layer"
            )
        return self

    @property
    def rim(self) -> int:
        """The pixels of features that a score needs on each side."""
        return sum(kernel // 2 for kernel in self.kernels) if self.classifier == "cnn" else 0


class ValidationSettings(Settings):
    """`[validation]`."""

    by: Annotated[Literal["auto", "block", "scene"], Lower] = "auto"
    folds: Annotated[int, Field(ge=2, le=20)] = 4
    block: Annotated[int, Field(ge=16, le=1024)] = 128


class Plan(ClassPlan):
    """A recipe's keys, with its preset filled in."""

    method: Annotated[Literal["texture"], Lower] = "texture"
    preset: Annotated[Literal["flight", "reference"], Lower] = "flight"
    bands: Bands = ("vv", "vh")
    units: Units | None = None
    gain: PositiveFloat | None = None
    classifier: Classifier | None = None
    cascade: bool = True
    device: str = DEFAULT_DEVICE
    width: PositiveInt = DEFAULT_WIDTH
    device_share: Share = 0.9
    features: FeatureSettings
    detect: StageSettings
    identify: StageSettings
    validation: ValidationSettings = ValidationSettings()
    scene: Annotated[tuple[SceneFiles, ...], Listed, Field(min_length=1)]
    test: Annotated[tuple[SceneFiles, ...], Listed] = ()

    @model_validator(mode="before")
    @classmethod
    def _over_preset(cls, table: Any) -> Any:
        return _with_preset(table) if isinstance(table, dict) else table

    @field_validator("device")
    @classmethod
    def _device_file(cls, device: str, info: ValidationInfo) -> str:
        return str(located(device, info)) if device.lower().endswith(".toml") else device

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.features.bits > 8 and any(s.classifier == "cnn" for s in self.stages.values()):
            raise ValueError("a cnn takes features of up to 8 bits; lower `bits` in [features]")
        for files in (*self.scene, *self.test):
            if bool(files.before) != bool(self.scene[0].before):
                raise ValueError("only some scenes have `before`; give it to all or to none")
            self.label_source(files.labels)
        return self

    @property
    def stages(self) -> dict[str, StageSettings]:
        """The stages that these classes need."""
        if self.cascade and len(self.classes) > 2:
            return {"detect": self.detect, "identify": self.identify}
        return {"detect": self.detect}


def _with_preset(written: dict[str, Any]) -> dict[str, Any]:
    """Lay the recipe over its preset. What is malformed is left for validation to name."""
    table = lower_keys(written)
    preset = PRESETS.get(str(lower(table.get("preset"))), PRESETS["flight"])
    for section in ("features", "detect", "identify"):
        given = table.get(section, {})
        if not isinstance(given, dict):
            continue
        given, defaults = lower_keys(given), preset[section]
        if section != "features":
            named = given.get("classifier") or table.get("classifier") or defaults["classifier"]
            defaults = {**defaults, **preset.get(str(lower(named)), {}), "classifier": named}
        table[section] = {**defaults, **given}
    if isinstance(features := table["features"], dict) and lower(features.get("inputs")) == "bands":
        # With no window features, a network needs more context of its own.
        for section in ("detect", "identify"):
            stage = table[section]
            if isinstance(stage, dict) and stage.get("kernels") is CNN["kernels"]:
                stage["kernels"] = [5] * len(CNN["channels"])
    return table
