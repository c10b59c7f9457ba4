"""The recipe of the texture method."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    PositiveFloat,
    PositiveInt,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ...export.job import DEFAULT_DEVICE, DEFAULT_WIDTH
from ...firmware_sim.runtime.settings import Settings
from ..classifier import ClassifierName, StageSettings
from ..features.settings import FeatureSettings
from ..recipes import (
    Bands,
    ClassPlan,
    Listed,
    Lower,
    Reading,
    SceneFiles,
    Share,
    Units,
    located,
    lower,
    lower_keys,
)
from .presets import CNN, PRESETS, preset_for


class ValidationSettings(Settings):
    """`[validation]`."""

    by: Annotated[Literal["auto", "block", "scene"], Lower] = "auto"
    folds: Annotated[int, Field(ge=2, le=20)] = 4
    block: Annotated[int, Field(ge=16, le=1024)] = 128


class TexturePlan(ClassPlan, Reading):
    """A recipe's keys, with its preset filled in."""

    method: Annotated[Literal["texture"], Lower] = "texture"
    preset: Annotated[Literal["flight", "reference"], Lower] = "flight"
    bands: Bands = ("vv", "vh")
    units: Units | None = None
    gain: PositiveFloat | None = None
    classifier: ClassifierName | None = None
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


def _pool(features: Any) -> int:
    """The recipe's `pool`, read as validation will read it."""
    try:
        return TypeAdapter(PositiveInt).validate_python(lower_keys(features)["pool"])
    except (AttributeError, KeyError, ValidationError):
        return 1


def _with_preset(written: dict[str, Any]) -> dict[str, Any]:
    """Lay the recipe over its preset. What is malformed is left for validation to name."""
    table = lower_keys(written)
    name, pool = str(lower(table.get("preset"))), _pool(table.get("features"))
    preset = preset_for(name if name in PRESETS else "flight", pool)
    for section in ("features", "validation", "detect", "identify"):
        given = table.get(section, {})
        if not isinstance(given, dict):
            continue
        given, defaults = lower_keys(given), preset[section]
        if section in ("detect", "identify"):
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
