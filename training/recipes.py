"""The kinds of value that recipes are made of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator

from ..firmware_sim.runtime.settings import Settings, suggestion
from ..scenes import Scene, open_scene
from ..scenes.files.paths import find_path
from ..scenes.files.stated import Stated
from ..scenes.raster.maps import Labels
from ..scenes.vector.labels import open_labels


def lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def lower_keys(table: dict[str, Any]) -> dict[str, Any]:
    return {lower(key): value for key, value in table.items()}


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if len(set(values)) < len(values):
        raise ValueError("has the same entry twice; list each once")
    return values


def odd(side: int) -> int:
    if side % 2 == 0:
        raise ValueError(f"a window of {side} has no centre; use {side - 1} or {side + 1}")
    return side


def _not_zero(scale: float) -> float:
    if not scale:
        raise ValueError("a scale of 0 leaves nothing; give the worth of one stored step")
    return scale


def _not_endless(no_data: float) -> float:
    if math.isinf(no_data):
        raise ValueError("infinities are always missing; give a number, or nan to keep every 0")
    return no_data


def located(path: Any, info: ValidationInfo) -> Path:
    if not isinstance(path, str | Path):
        raise ValueError(f"{path!r} is not a path; put a file name in quotes")
    return find_path(str(path), Path(info.context or ""))


def _label_files(labels: Any, info: ValidationInfo) -> Path | dict[str, Path]:
    if isinstance(labels, dict):
        return {name: located(path, info) for name, path in labels.items()}
    return located(labels, info)


Lower = BeforeValidator(lower)
Listed = BeforeValidator(_listed)
Distinct = AfterValidator(_distinct)
File = Annotated[Path, BeforeValidator(located)]
Files = Annotated[tuple[File, ...], Listed, Field(min_length=1)]
Bands = Annotated[
    tuple[Annotated[Literal["vv", "vh", "hh", "hv"], Lower], ...],
    Listed,
    Distinct,
    Field(min_length=1, max_length=2),
]
Side = Annotated[int, Field(ge=1, le=127), AfterValidator(odd)]
LabelFiles = Annotated[Path | dict[str, Path], BeforeValidator(_label_files)]
Share = Annotated[float, Field(gt=0, le=1)]
Units = Annotated[Literal["db", "power", "amplitude"], Lower]


class Reading(Settings):
    """How to read stored numbers, whatever the files say: `stored * scale + offset`."""

    scale: Annotated[float, AfterValidator(_not_zero)] | None = None
    offset: float | None = None
    no_data: Annotated[float, Field(allow_inf_nan=True), AfterValidator(_not_endless)] | None = None

    def stated(self, otherwise: "Reading | None" = None) -> Stated:
        """A scale or an offset here replaces both of those in `otherwise`."""
        own = Stated(self.scale, self.offset, self.no_data)
        return own.over(otherwise.stated()) if otherwise else own


class SceneFiles(Reading):
    """One `[[scene]]` or `[[test]]`."""

    image: Files
    before: Annotated[tuple[File, ...], Listed] = ()
    labels: LabelFiles
    attribute: str | None = None
    area: File | None = None
    units: Units | None = None


class BasePlan(Settings):
    """The keys that every method has."""

    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    generated: bool = False


class ClassPlan(BasePlan):
    """The keys of a method that names classes. The first is the background."""

    classes: Annotated[tuple[str, ...], Distinct, Field(min_length=2, max_length=254)]

    @field_validator("classes")
    @classmethod
    def _named(cls, classes: tuple[str, ...]) -> tuple[str, ...]:
        if not all(name.strip() for name in classes):
            raise ValueError("a class has no name; name each one")
        return classes

    def class_index(self, name: str) -> int:
        folded = [known.strip().casefold() for known in self.classes]
        if name in self.classes:
            return self.classes.index(name)
        if name.strip().casefold() not in folded:
            raise ValueError(f"{name!r} is not in `classes`; {suggestion(name, self.classes)}")
        return folded.index(name.strip().casefold())

    def label_source(self, labels: Any) -> Any:
        """`labels` as `open_labels` takes them."""
        if isinstance(labels, dict):
            return {self.class_index(name): path for name, path in labels.items()}
        return labels


class TwoClassPlan(ClassPlan):
    classes: Annotated[tuple[str, ...], Distinct, Field(min_length=2, max_length=2)] = (
        "background",
        "lava",
    )


def label_files(source: Path | dict[int, Path] | None) -> list[Path]:
    return list(source.values()) if isinstance(source, dict) else [source] if source else []


P = TypeVar("P", bound=BasePlan, covariant=True)


@dataclass(frozen=True)
class Recipe(Generic[P]):
    """A recipe file: where it is, what it says, and what that comes to."""

    path: Path
    text: str
    plan: P


@dataclass(frozen=True, eq=False)
class Labelled:
    """A scene and its truth. `files` are all that it was read from."""

    scene: Scene
    labels: Labels
    files: tuple[Path, ...]


def open_labelled(plan: Any, files: SceneFiles, bands: Sequence[str] | None = None) -> Labelled:
    """With no labels, every pixel is unlabelled."""
    units, source = files.units or plan.units, plan.label_source(files.labels)
    scene = open_scene(
        files.image,
        bands or plan.bands,
        before=files.before,
        units=units,
        stated=files.stated(plan),
    )
    labels = open_labels(source, scene.grid, plan.classes, files.area, files.attribute)
    read = (*scene.files, *label_files(source), *filter(None, [files.area]))
    return Labelled(scene, labels, read)
