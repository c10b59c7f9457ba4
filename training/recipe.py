"""Recipes: what to train on, and how."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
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
from ..firmware_sim.settings import Settings, suggestion, validated
from ..scenes.text import parse_toml, read_text
from .presets import PRESETS


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if len(set(values)) < len(values):
        raise ValueError("has the same entry twice; list each once")
    return values


def _odd(side: int) -> int:
    if side % 2 == 0:
        raise ValueError(f"a window of {side} has no centre; use {side - 1} or {side + 1}")
    return side


def _located(path: Any, info: ValidationInfo) -> Path:
    if not isinstance(path, str | Path):
        raise ValueError(f"{path!r} is not a path; put a file name in quotes")
    found = Path(info.context or "") / Path(path).expanduser()
    portable = Path(info.context or "") / str(path).replace("\\", "/")
    return found if found.exists() else portable


def _label_files(labels: Any, info: ValidationInfo) -> Path | dict[str, Path]:
    if isinstance(labels, dict):
        return {name: _located(path, info) for name, path in labels.items()}
    return _located(labels, info)


Lower = BeforeValidator(_lower)
Listed = BeforeValidator(_listed)
Distinct = AfterValidator(_distinct)
File = Annotated[Path, BeforeValidator(_located)]
Side = Annotated[int, Field(ge=1, le=127), AfterValidator(_odd)]
Share = Annotated[float, Field(gt=0, le=1)]
Units = Annotated[Literal["db", "power", "amplitude"], Lower]
Classifier = Annotated[Literal["forest", "xgboost"], Lower]
Property = Literal["contrast", "dissimilarity", "homogeneity", "asm", "entropy", "correlation"]
Statistic = Literal[
    "power", "ratio", "ndi", "cv",
    "backscatter", "variation", "detail", "polarisation",
    "change", "difference", "decorrelation",
]  # fmt: skip


class SceneFiles(Settings):
    """One `[[scene]]` or `[[test]]`."""

    image: Annotated[tuple[File, ...], Listed, Field(min_length=1)]
    before: Annotated[tuple[File, ...], Listed] = ()
    labels: Annotated[Path | dict[str, Path], BeforeValidator(_label_files)]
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
    despeckle: Annotated[Literal["none", "lee", "refined-lee"], Lower]
    lee_window: Annotated[Side, Field(ge=3, le=15)] = 5
    looks: Annotated[float, Field(ge=0.5, le=1000)] = 4.4
    bits: Annotated[int, Field(ge=3, le=16)]
    fraction_bits: Annotated[int, Field(ge=3, le=9)]
    prune: bool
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
    trees: Annotated[int, Field(ge=1, le=5000)]
    depth: Annotated[int, Field(ge=0)]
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


class ValidationSettings(Settings):
    """`[validation]`."""

    by: Annotated[Literal["auto", "block", "scene"], Lower] = "auto"
    folds: Annotated[int, Field(ge=2, le=20)] = 4
    block: Annotated[int, Field(ge=16, le=1024)] = 128


class Plan(Settings):
    """A recipe's keys, with its preset filled in."""

    method: Annotated[Literal["texture"], Lower] = "texture"
    preset: Annotated[Literal["flight", "reference"], Lower] = "flight"
    classes: Annotated[tuple[str, ...], Distinct, Field(min_length=2, max_length=254)]
    bands: Annotated[
        tuple[Annotated[Literal["vv", "vh", "hh", "hv"], Lower], ...],
        Listed,
        Distinct,
        Field(min_length=1, max_length=2),
    ] = ("vv", "vh")
    units: Units | None = None
    gain: PositiveFloat | None = None
    classifier: Classifier | None = None
    cascade: bool = True
    device: str = DEFAULT_DEVICE
    width: PositiveInt = DEFAULT_WIDTH
    device_share: Share = 0.9
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    generated: bool = False
    features: FeatureSettings
    detect: StageSettings
    identify: StageSettings
    validation: ValidationSettings = ValidationSettings()
    scene: Annotated[tuple[SceneFiles, ...], Listed, Field(min_length=1)]
    test: Annotated[tuple[SceneFiles, ...], Listed] = ()

    @field_validator("device")
    @classmethod
    def _device_file(cls, device: str, info: ValidationInfo) -> str:
        return str(_located(device, info)) if device.lower().endswith(".toml") else device

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not all(name.strip() for name in self.classes):
            raise ValueError("a class has no name; name each one")
        for files in (*self.scene, *self.test):
            if bool(files.before) != bool(self.scene[0].before):
                raise ValueError("only some scenes have `before`; give it to all or to none")
            for name in files.labels if isinstance(files.labels, dict) else ():
                self.class_index(name)
        return self

    def class_index(self, name: str) -> int:
        folded = [known.strip().casefold() for known in self.classes]
        if name in self.classes:
            return self.classes.index(name)
        if name.strip().casefold() not in folded:
            raise ValueError(f"{name!r} is not in `classes`; {suggestion(name, self.classes)}")
        return folded.index(name.strip().casefold())

    @property
    def stages(self) -> dict[str, StageSettings]:
        """The stages that these classes need."""
        if self.cascade and len(self.classes) > 2:
            return {"detect": self.detect, "identify": self.identify}
        return {"detect": self.detect}


@dataclass(frozen=True)
class Recipe:
    """A recipe file: where it is, what it says, and what that comes to."""

    path: Path
    text: str
    plan: Plan


def load_recipe(path: str | os.PathLike[str]) -> Recipe:
    """Read and check a TOML recipe."""
    file = Path(path)
    text = read_text(file)
    return Recipe(file, text, validated(Plan, _with_preset(parse_toml(text, file)), file))


def _lowered(table: dict[str, Any]) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in table.items()}


def _with_preset(written: dict[str, Any]) -> dict[str, Any]:
    """Lay the recipe over its preset. What is malformed is left for validation to name."""
    table = _lowered(written)
    preset = PRESETS.get(str(_lower(table.get("preset"))), PRESETS["flight"])
    for section in ("features", "detect", "identify"):
        given = table.get(section, {})
        if not isinstance(given, dict):
            continue
        given, defaults = _lowered(given), preset[section]
        if section != "features":
            named = given.get("classifier") or table.get("classifier") or defaults["classifier"]
            defaults = {**defaults, **preset.get(str(_lower(named)), {}), "classifier": named}
        table[section] = {**defaults, **given}
    return table
